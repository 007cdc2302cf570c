"""A user's own function of observed and simulated flow as a criterion."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from hydrojax.criteria.base import Criterion, check_record
from hydrojax.errors import InputError
from hydrojax.residuals.base import Params
from hydrojax.residuals.observed import Observed

ScoreFunction = Callable[[Array, Array], Array]


class _Scored(NamedTuple):
    """The observed `flow` without its gaps, and the `rows` that it comes from."""

    flow: Array | np.ndarray
    rows: np.ndarray


def _more_is_better(function: ScoreFunction, flow: np.ndarray) -> bool | None:
    """Whether `function` is higher for a perfect simulation of `flow` than for poor ones; None if that is unclear."""
    poor = (0.3 * flow[::-1], 3 * flow[::-1] + flow.mean())
    perfect, *others = (float(function(jnp.asarray(flow), jnp.asarray(sim))) for sim in (flow, *poor))
    if all(perfect > other for other in others):
        return True
    return False if all(perfect < other for other in others) else None


class CustomScore(Criterion):
    """A score from a function in `jax.numpy`. Wherever a criterion is asked for, the plain function will do too.

    Args:
        function: `function(obs, sim)` gives one number for two series `(time,)` in mm per step. Steps with no observed
            flow are left out of both.
        maximize: whether more is better. By default that is found by trying a perfect simulation and two poor ones.

    Example:
        >>> def peak_error(obs, sim):
        ...     return jnp.abs(sim.max() - obs.max())
        >>> hj.calibrate(hj.Problem("gr4j", data, peak_error))
    """

    name = "custom"
    function: ScoreFunction
    maximize: bool  # type: ignore[misc]

    def __init__(self, function: ScoreFunction, maximize: bool | None = None) -> None:
        self.function = function
        if maximize is None:
            flow = np.random.default_rng(0).lognormal(size=730)
            self._check_function(len(flow), " If it needs series of one length, give CustomScore(f, maximize=...).")
            if (maximize := _more_is_better(function, flow)) is None:
                raise InputError(
                    f"{self.label} is neither highest nor lowest for a perfect simulation. If it has a sign, as a bias "
                    "does, take its absolute value. Otherwise give hydrojax.criteria.CustomScore(f, maximize=...)."
                )
        self.maximize = bool(maximize)

    @property
    def label(self) -> str:
        """The name of the function."""
        return getattr(self.function, "__name__", self.name).strip("<>")

    def _check_function(self, steps: int, remedy: str = "") -> None:
        try:
            shape = jax.eval_shape(lambda obs, sim: jnp.asarray(self.function(obs, sim)), *np.ones((2, steps))).shape
        except (TypeError, ValueError, IndexError, AttributeError) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(
                f"{self.label}(obs, sim) cannot be compiled ({cause}). Write it in "
                f"jax.numpy, with jnp.where in place of `if` and of selecting by a condition.{remedy}"
            ) from error
        if shape:
            raise InputError(f"{self.label}(obs, sim) gives an array of shape {shape}. Have it give one number.")

    def _prepare(
        self, observed: Observed, precip: np.ndarray | None = None, time: pd.DatetimeIndex | None = None
    ) -> _Scored:
        check_record(self, observed, fewest=1, varied=False)
        rows = np.flatnonzero(observed.mask)
        self._check_function(len(rows))
        return _Scored(observed.flow[rows], rows)

    def _record_warnings(self, observed: Observed) -> list[str]:
        if _more_is_better(self.function, observed.values) in (None, self.maximize):
            return []
        return [f"On this record {self.label} rates poor simulations above a perfect one. Check it, and maximize."]

    def _value(self, p: Params, prepared: _Scored, sim: Array) -> Array:
        return jnp.asarray(self.function(jnp.asarray(prepared.flow), sim[prepared.rows]), dtype=float)
