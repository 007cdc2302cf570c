"""What a criterion is: a comparison of two flow series that knows whether more is better."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from hydrojax.data.codes import refuse_codes
from hydrojax.data.dated import paired, step_in_days
from hydrojax.data.window import Window
from hydrojax.engine.members import is_traced, run_members
from hydrojax.engine.random import raw_key
from hydrojax.engine.timeloop import Fold
from hydrojax.errors import InputError
from hydrojax.parameters import Parameter, resolve_values
from hydrojax.registry import name_of
from hydrojax.residuals.base import ErrorModel, Params, add_noise
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.transforms import Transform, parse_transform

SCORE, LIKELIHOOD, DISTANCE = "score", "likelihood", "distance"
# Among the parameters of a criterion that draws noise, the key for it.
NOISE_KEY = "noise key"


def transform_field(default: str) -> Any:
    return eqx.field(default=default, converter=parse_transform)


class Criterion(eqx.Module):
    """A way to judge simulated flow against observed flow. Call it as `criterion(obs, sim, params)`.

    Attributes:
        kind: "score", "likelihood" or "distance", which decides the methods that suit it.
        maximize: whether more is better.
    """

    name: ClassVar[str]
    kind: ClassVar[str] = SCORE
    maximize: ClassVar[bool] = True
    _serial: ClassVar[bool] = False  # Whether one member alone fills a processor's cache.

    def __call__(
        self, obs: Any, sim: Any, params: Mapping[str, Any] | None = None, *, dt: float | None = None
    ) -> Array:
        """The value for `sim`, of shape `(time,)` or `(members, time)`. NaN in `obs` marks a gap.

        Series of pandas or xarray with dates are paired by date, over the span that they share. `params` are those
        of an error model. `dt` is the step in days: by default that of the dates, or else 1. A simulation that is
        not finite gets the worst value.
        """
        obs, sim, time = paired(obs, sim) if self._concurrent else (obs, *paired(None, sim)[1:])
        dt = step_in_days(time) if dt is None else dt
        sim = sim if is_traced(sim) else np.asarray(sim, dtype=float)
        if obs is None and not self._concurrent:
            obs = np.full(sim.shape[-1], np.nan)
        if np.ndim(obs) != 1 or sim.ndim not in (1, 2) or (self._concurrent and len(obs) != sim.shape[-1]):
            raise InputError(
                f"obs has shape {np.shape(obs)} and sim {sim.shape}. Give obs as (time,), and sim as "
                "(time,) or (members, time) over the same steps."
            )
        observed = Observed.of(obs, dt)
        refuse_codes("obs", observed.values)
        if sim.ndim == 1 and not is_traced(sim):  # A huge value is left to fail as a run that has gone wrong.
            refuse_codes("sim", sim[np.abs(sim) < 1e6].clip(max=0))
        prepared = self._prepare_call(observed, sim.shape[-1], time)
        given = {k: v for k, v in dict(params or {}).items() if k.startswith("error_")}
        declared = self._called_with(observed)
        shared, own = resolve_values(declared, given if declared else {})
        if own and sim.ndim == 2 and len(next(iter(own.values()))) != len(sim):
            raise InputError(f"sim has {len(sim)} members and params another number. Give the same for both.")
        sims = ({"sim": sim}, {}) if sim.ndim == 1 else ({}, {"sim": sim})
        return run_members(
            _direct,
            (self, prepared, shared | sims[0]),
            own | sims[1],
            self._bytes(prepared, sim.shape[-1]),
            self._serial,
        )

    def sample(self, sim: Any, params: Mapping[str, Any], *, seed: int = 0) -> np.ndarray:
        """`sim`, `(time,)` or `(members, time)`, with a fresh draw of the error model for each series."""
        if self._error_model is None:
            raise InputError(f"{name_of(self)} has no error model to draw from. Use one that has, such as btl.")
        sim = np.asarray(sim, dtype=float)
        declared = self._error_model.parameters(Observed.of([np.nan]))
        shared, own = resolve_values(declared, {k: v for k, v in dict(params).items() if k.startswith("error_")})
        if sim.ndim not in (1, 2) or any(values.shape != sim.shape[:-1] for values in own.values()):
            raise InputError(
                f"sim has shape {sim.shape}. Give (time,), or (members, time) with as many members as params."
            )
        return add_noise(self._error_model, shared, own, np.atleast_2d(sim), raw_key(seed)).reshape(sim.shape)

    @property
    def worst(self) -> float:
        return -np.inf if self.maximize else np.inf

    @property
    def _concurrent(self) -> bool:
        """Whether it needs flows observed during the simulated period."""
        return True

    @property
    def _error_model(self) -> ErrorModel | None:
        return None

    @property
    def _streams(self) -> bool:
        """Whether `_fold` exists, so that a problem need store no series."""
        return False

    def _parameters(self, observed: Observed) -> tuple[Parameter, ...]:
        return self._error_model.parameters(observed) if self._error_model else ()

    def _called_with(self, observed: Observed) -> tuple[Parameter, ...]:
        """The parameters that a direct call needs."""
        return self._parameters(observed)

    def _check_window(self, window: Window) -> None:
        """Refuse a choice of steps that it cannot honour."""
        if (window.unscored or window.edges) and not self._concurrent:
            raise InputError(
                f"{name_of(self)} compares the whole simulation with figures that have no dates in it, so it cannot "
                "honour several periods, exclude, months or monthly steps. Give one period and a step of one length."
            )

    def _prepare(self, observed: Observed, precip: np.ndarray | None = None, time: Any = None) -> Any:
        """Check the observations, and work out once what does not depend on the simulation."""
        check_record(self, observed)
        return observed

    @property
    def _allows_padding(self) -> bool:
        """Whether `_prepare_padded` exists. A periodogram has none, since its frequencies depend on the length."""
        return False

    def _prepare_padded(self, observed: Observed, precip: np.ndarray, time: pd.DatetimeIndex, spare: int) -> Any:
        """`_prepare` for simulations that run on for `spare` steps, which must not change the value."""
        raise NotImplementedError

    def _prepare_call(self, observed: Observed, steps: int, time: Any) -> Any:
        return self._prepare(observed)

    def _warnings(self, observed: Observed) -> list[str]:
        """Doubts about using this criterion on these observations."""
        return []

    def _review(self, prepared: Any, sim: np.ndarray) -> list[str]:
        """Doubts about a best simulation."""
        return []

    def _fold(self, p: Params, prepared: Any) -> Fold:
        raise NotImplementedError

    @abc.abstractmethod
    def _value(self, p: Params, prepared: Any, sim: Array) -> Array:
        """The value for one member."""

    def _objective(self, p: Params, prepared: Any, sim: Array) -> Array:
        """What a calibration optimises: the value, with any penalty."""
        return self._value(p, prepared, sim)

    def _smoothed(self) -> "Criterion":
        """The form that a gradient method should follow."""
        return self

    def _bytes(self, prepared: Any, steps: int) -> int:
        """The working memory of one member."""
        return 100 * steps


class Streaming(Criterion):
    """A criterion that is a reduction over time, for which a gap and the warm-up are the same thing."""

    @property
    def _streams(self) -> bool:
        return True

    def _value(self, p: Params, prepared: Any, sim: Array) -> Array:
        return self._fold(p, prepared).over(sim)


def or_worst(criterion: Criterion, value: Array, admissible: Any = True) -> Array:
    return jnp.where(jnp.isfinite(value) & admissible, value, criterion.worst)


def _direct(shared: tuple[Criterion, Any, dict], own: dict) -> Array:
    criterion, prepared, values = shared[0], shared[1], shared[2] | own
    return or_worst(criterion, criterion._value(values, prepared, values["sim"]))


def check_record(criterion: Criterion, observed: Observed, fewest: int = 2, varied: bool = True) -> None:
    """Refuse observations on which `criterion` has no meaning."""
    name, values, count = name_of(criterion), observed.values, int(np.sum(observed.mask))
    if count < fewest:
        raise InputError(
            f"{name} needs at least {fewest} observed flows, and the scored period has {count}. "
            "Choose a longer period, or one with more observations."
        )
    if not np.isfinite(values).all():
        raise InputError("An observed flow is infinite. Correct it, or mark it as missing with NaN.")
    if varied and values.size and values.min() == values.max():
        raise InputError(
            f"Every observed flow is {values[0]:g}, and {name} is undefined for a constant series. "
            "Choose a period in which the flow varies, or use rmse."
        )
    transform = getattr(criterion, "transform", None)
    if isinstance(transform, Transform) and getattr(criterion, "censor", None) is None:
        transform.check(values)


def check_fixed(transform: Transform) -> None:
    if transform.parameters:
        raise InputError("Only a likelihood can infer the Box-Cox power. Give a number, such as 'boxcox:0.2'.")
