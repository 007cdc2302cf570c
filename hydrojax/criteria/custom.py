"""A user's own function of observed and simulated flow as a criterion."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float, Int, Scalar

from hydrojax.annotations import AnyArray
from hydrojax.criteria.base import Criterion, check_record
from hydrojax.errors import InputError
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.transforms import Params

# A function of the observed and the simulated flow, in that order.
ScoreFunction: TypeAlias = Callable[[Float[Array, " time"], Float[Array, " time"]], Scalar]

# The length of the made-up record on which a function is tried, to see whether more is better.
_TRIAL_STEPS = 730


class _ObservedRows(NamedTuple):
    """The observed `flow` without its gaps, and the `rows` of the record that it comes from."""

    flow: Float[AnyArray, " observation"]
    rows: Int[AnyArray, " observation"]


def _more_is_better(function: ScoreFunction, flow: Float[np.ndarray, " time"]) -> bool | None:
    """Whether `function` is higher for a perfect simulation of `flow` than for poor ones; None if that is unclear."""

    def score_of(sim: Float[np.ndarray, " time"]) -> float:
        return float(function(jnp.asarray(flow), jnp.asarray(sim)))

    # The poor simulations run backwards, so that their timing is wrong too.
    too_low = 0.3 * flow[::-1]
    too_high = 3 * flow[::-1] + flow.mean()
    perfect_score = score_of(flow)
    poor_scores = [score_of(too_low), score_of(too_high)]
    if all(perfect_score > score for score in poor_scores):
        return True
    if all(perfect_score < score for score in poor_scores):
        return False
    return None


class CustomScore(Criterion):
    """A score from a function of your own, written in `jax.numpy`.

    Its value is `function(obs, sim)`. Wherever a criterion is asked for, the plain function will do too, so this class
    is needed only to set `maximize` or to call the score with gaps or with many members.

    Args:
        function: gives one number for the observed and the simulated flow, each of shape `(time,)` in mm per step.
            Steps with no observed flow are left out of both.
        maximize: whether a higher value is better. By default that is found by trying a perfect simulation and two
            poor ones.

    Raises:
        InputError: if `maximize` is left out, and the function cannot be compiled or has no clear direction.

    Example:
        >>> def peak_error(obs, sim):
        ...     return abs(sim.max() - obs.max())
        >>> hj.criteria.CustomScore(peak_error).maximize
        False
        >>> problem = hj.Problem("gr4j", river, peak_error)
    """

    name = "custom"
    function: ScoreFunction
    maximize: bool  # type: ignore[misc]  # Other criteria have it as a constant of the class.

    def __init__(self, function: ScoreFunction, maximize: bool | None = None) -> None:
        self.function = function
        if maximize is None:
            remedy = " If it needs series of one length, give CustomScore(f, maximize=...)."
            self._check_function(_TRIAL_STEPS, remedy)
            trial_flow = np.random.default_rng(0).lognormal(size=_TRIAL_STEPS)
            maximize = _more_is_better(function, trial_flow)
            if maximize is None:
                raise InputError(
                    f"{self.label} is neither highest nor lowest for a perfect simulation. If it has a sign, as a bias "
                    "does, take its absolute value. Otherwise give hydrojax.criteria.CustomScore(f, maximize=...)."
                )
        self.maximize = bool(maximize)

    @property
    def label(self) -> str:
        """The name of the function, by which messages and tables call the score."""
        return getattr(self.function, "__name__", self.name).strip("<>")

    def _check_function(self, steps: int, remedy: str = "") -> None:
        """Raise `InputError` unless JAX can trace the function on series of so many `steps`, to get one number."""
        series = np.ones(steps)
        try:
            shape = jax.eval_shape(lambda obs, sim: jnp.asarray(self.function(obs, sim)), series, series).shape
        except (TypeError, ValueError, IndexError, AttributeError) as error:
            first_line, _, _ = str(error).partition("\n")
            raise InputError(
                f"{self.label}(obs, sim) cannot be compiled ({first_line}). Write it in "
                f"jax.numpy, with jnp.where in place of `if` and of selecting by a condition.{remedy}"
            ) from error
        if shape:
            raise InputError(f"{self.label}(obs, sim) gives an array of shape {shape}. Have it give one number.")

    def _prepare(
        self, observed: Observed, precip: Float[np.ndarray, " time"] | None = None, time: pd.DatetimeIndex | None = None
    ) -> _ObservedRows:
        check_record(self, observed, fewest=1, varied=False)
        rows = np.flatnonzero(observed.mask)
        self._check_function(len(rows))
        return _ObservedRows(observed.flow[rows], rows)

    def _value(self, p: Params, prepared: _ObservedRows, sim: Float[Array, " time"]) -> Scalar:
        return jnp.asarray(self.function(jnp.asarray(prepared.flow), sim[prepared.rows]), dtype=float)

    def _record_warnings(self, observed: Observed) -> list[str]:
        if _more_is_better(self.function, observed.values) in (None, self.maximize):
            return []
        return [f"On this record {self.label} rates poor simulations above a perfect one. Check it, and maximize."]
