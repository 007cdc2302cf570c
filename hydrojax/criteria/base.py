"""What a criterion is: a comparison of two flow series that knows whether more is better.

To add a built-in criterion, write its class in a new file and list it in `catalogue.py`. It then works by name in
Python, on the command line and in saved files. Export it from `__init__.py` only if users should import the class too.

The class needs a `name`, and a docstring whose first line `hydrojax list` shows. Its fields are its options, and each
needs a default. Set `kind` and `maximize` unless it is a score for which more is better. Then write one of two hooks:

- Subclass `Criterion` and write `_value`, which judges one member's whole series. This is all that it takes::

      class PeakError(Criterion):
          '''The absolute error of the highest flow, in mm per step. The best is 0.'''

          name = "peak_error"
          maximize = False

          def _value(self, p: Params, prepared: Observed, sim: Float[Array, " time"]) -> Scalar:
              highest_obs = jnp.max(prepared.flow * prepared.mask)
              highest_sim = jnp.max(sim * prepared.mask)
              return jnp.where(jnp.isfinite(sim).all(), jnp.abs(highest_sim - highest_obs), jnp.nan)

- Or, if it is a sum over the steps, subclass `Streaming` and write `_fold`. That is faster, since it runs inside the
  model's own loop and no series is stored. `robust.py` is an example.

Both are traced by JAX, so write them in `jax.numpy`, with `jnp.where` in place of an `if` on a flow or a parameter.
They must leave out the steps at which the observations' `mask` is false. If a simulated flow is not finite, the
value must not be either, so that the run counts as failed. The other hooks have defaults. Override:

- `__check_init__`, to refuse wrong options.
- `_prepare`, to make demands on the observations, or to do work that all members share.
- `_error_model`, if it has one. That brings its parameters, and the noise of its predictions.
- `_parameters` and `_called_with`, if it has other parameters than its error model declares.
- `_penalised_value`, to add a penalty or noise in a calibration, and `_smoothed` if that has jumps.
- `_record_warnings` and `_best_run_warnings`, to warn of unsuitable observations or of a doubtful fit.
- `_needs_concurrent_flow` and `_prepare_direct_call`, if it can do without flows of the simulated period.
- `_allows_padding` and `_prepare_padded`, if it does not stream but records of several lengths can share a program.
- `_working_bytes` and `_runs_members_singly`, if it needs much more memory than a few copies of the series.

The hooks start with an underscore to keep them out of the users' sight. Other packages reach them through
`internal.py`.
"""

import abc
from collections.abc import Mapping
from typing import ClassVar, NamedTuple, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.core import Tracer
from jaxtyping import Bool, Float, Scalar
from numpy.typing import ArrayLike

from hydrojax.annotations import AnyArray, PyTree
from hydrojax.data.codes import refuse_codes
from hydrojax.data.dated import paired, step_in_days
from hydrojax.engine.members import run_members
from hydrojax.engine.random import raw_key
from hydrojax.engine.timeloop import Fold
from hydrojax.errors import InputError
from hydrojax.parameters import Parameter, resolve_values
from hydrojax.registry import name_of
from hydrojax.residuals.base import WORKING_BYTES_PER_STEP, ErrorModel, add_noise, error_values
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.transforms import Params, Transform

# The kinds of criterion. Each method says which of them it suits.
SCORE = "score"
LIKELIHOOD = "likelihood"
DISTANCE = "distance"

# A criterion that draws noise finds its random key under this name among the parameters.
NOISE_KEY = "noise key"

# What a criterion's `_prepare` returns. Each has its own type for it, and all other code only hands it back.
Prepared: TypeAlias = PyTree

# A simulated flow of this size, in mm per step, comes from a run that has gone wrong and not from a missing-value code.
_RUNAWAY_FLOW = 1e6


class Criterion(eqx.Module):
    """A way to judge simulated flow against observed flow. It is the base class of all criteria.

    Give a criterion, or its name, to a `Problem` to calibrate by it. Call it as `criterion(obs, sim, params)` to judge
    series that you already have. For a score of your own, a plain function will do: see `CustomScore`.

    Attributes:
        name: the name by which `create`, the command line and saved files know the criterion.
        kind: "score", "likelihood" or "distance", which decides the methods that suit it.
        maximize: whether a higher value is better.

    Example:
        >>> nse = hj.criteria.create("nse")
        >>> float(nse([1.0, 2.0, 3.0], [1.0, 2.0, 4.0]))
        0.5
    """

    name: ClassVar[str]
    kind: ClassVar[str] = SCORE
    maximize: ClassVar[bool] = True

    def __call__(
        self,
        obs: ArrayLike | None,
        sim: ArrayLike,
        params: Mapping[str, ArrayLike] | None = None,
        *,
        dt: float | None = None,
    ) -> Float[Array, "*member"]:
        """Judge one simulation or several against the observations. It works under `jit`, `grad` and `vmap`.

        Series of pandas or xarray that have dates are paired by date, over the span that they share.

        Args:
            obs: the observed flow in mm per step, of shape `(time,)`, with NaN in its gaps. It may be None for a
                criterion that has a reference or targets of its own.
            sim: the simulated flow in mm per step, of shape `(time,)` or `(members, time)`.
            params: the parameters of the error model by name, if the criterion has any. Each is a number or has the
                shape `(members,)`. Names that do not start with `error_` are ignored.
            dt: the length of a step in days. The default is that of the dates, or 1 if there are none.

        Returns:
            One value, or one for each member. A simulation that is not finite gets the value `worst`.

        Raises:
            InputError: if the shapes do not fit, a parameter is missing, or the criterion has no meaning for these
                observations.
        """
        observed, flow, time = self._checked_series(obs, sim, dt)
        steps = flow.shape[-1]
        prepared = self._prepare_direct_call(observed, steps, time)

        given = error_values(dict(params or {}))
        declared = self._called_with(observed)
        shared_values, own_values = resolve_values(declared, given if declared else {})
        if flow.ndim == 1:
            shared_values = shared_values | {"sim": flow}
        elif any(np.shape(values) != (len(flow),) for values in own_values.values()):
            raise InputError(f"sim has {len(flow)} members and params another number. Give the same for both.")
        else:
            own_values = own_values | {"sim": flow}

        call = _DirectCall(self, prepared, shared_values)
        member_bytes = self._working_bytes(prepared, steps)
        return run_members(_value_of_member, call, own_values, member_bytes, self._runs_members_singly)

    def sample(
        self, sim: ArrayLike, params: Mapping[str, ArrayLike], *, seed: int = 0
    ) -> Float[np.ndarray, "*member time"]:
        """Draw flows that might be observed, by adding the criterion's error model to a simulation.

        Args:
            sim: the simulated flow in mm per step, of shape `(time,)` or `(members, time)`.
            params: the parameters of the error model by name. Each is a number or has the shape `(members,)`. Names
                that do not start with `error_` are ignored.
            seed: the seed of the random numbers. The default is 0.

        Returns:
            Flows in mm per step with the shape of `sim`. Each member has a fresh draw of the errors.

        Raises:
            InputError: if the criterion has no error model, as a score has not, or if the shapes do not fit.
        """
        error_model = self._error_model
        if error_model is None:
            raise InputError(f"{name_of(self)} has no error model to draw from. Use one that has, such as btl.")
        flow = np.asarray(sim, dtype=float)
        declared = error_model.parameters(Observed.of([np.nan]))
        shared_values, own_values = resolve_values(declared, error_values(dict(params)))
        if flow.ndim not in (1, 2) or any(np.shape(values) != flow.shape[:-1] for values in own_values.values()):
            raise InputError(
                f"sim has shape {flow.shape}. Give (time,), or (members, time) with as many members as params."
            )
        noisy = add_noise(error_model, shared_values, own_values, np.atleast_2d(flow), raw_key(seed))
        return noisy.reshape(flow.shape)

    @property
    def worst(self) -> float:
        """The value that a failed run gets: −∞ if more is better, and +∞ otherwise."""
        return -np.inf if self.maximize else np.inf

    def _checked_series(
        self, obs: ArrayLike | None, sim: ArrayLike, dt: float | None
    ) -> tuple[Observed, Float[AnyArray, "*member time"], pd.DatetimeIndex | None]:
        """Pair and check the series of a direct call. Return the observations, the simulation and any dates."""
        if self._needs_concurrent_flow:
            obs, sim, time = paired(obs, sim)
        else:
            _, sim, time = paired(None, sim)
        if dt is None:
            dt = step_in_days(time)
        flow = sim if isinstance(sim, Tracer) else np.asarray(sim, dtype=float)
        if obs is None and not self._needs_concurrent_flow:
            obs = np.full(flow.shape[-1], np.nan)

        obs_shape = () if obs is None else np.shape(obs)
        lengths_differ = self._needs_concurrent_flow and obs_shape != flow.shape[-1:]
        if obs is None or len(obs_shape) != 1 or flow.ndim not in (1, 2) or lengths_differ:
            raise InputError(
                f"obs has shape {obs_shape} and sim {flow.shape}. Give obs as (time,), and sim as "
                "(time,) or (members, time) over the same steps."
            )

        observed = Observed.of(obs, dt)
        refuse_codes("obs", observed.values)
        if flow.ndim == 1 and isinstance(flow, np.ndarray):
            # Only negative codes are looked for. A huge value is left to fail as a run that has gone wrong.
            refuse_codes("sim", flow[np.abs(flow) < _RUNAWAY_FLOW].clip(max=0))
        return observed, flow, time

    # The value. In these hooks `p` holds one member's parameters, and `sim` is its flow at the scored steps.

    @abc.abstractmethod
    def _value(self, p: Params, prepared: Prepared, sim: Float[Array, " time"]) -> Scalar:
        """The criterion's value for one member. The callers replace a value that is not finite by `worst`."""

    def _penalised_value(self, p: Params, prepared: Prepared, sim: Float[Array, " time"]) -> Scalar:
        """What a calibration optimises: the value, with any penalty. A criterion that streams cannot have one."""
        return self._value(p, prepared, sim)

    @property
    def _streams(self) -> bool:
        """Whether `_fold` is written, so that a problem need store no series."""
        return False

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        """The value as sums that the model's time loop carries along.

        In a calibration `prepared` is always the observations, whatever `_prepare` returns. The warm-up and any padding
        are gaps in them.
        """
        raise NotImplementedError

    def _smoothed(self) -> "Criterion":
        """The form of the criterion that a gradient method should follow."""
        return self

    # The observations.

    @property
    def _needs_concurrent_flow(self) -> bool:
        """Whether the criterion needs flows that were observed during the simulated period."""
        return True

    def _prepare(
        self, observed: Observed, precip: Float[np.ndarray, " time"] | None = None, time: pd.DatetimeIndex | None = None
    ) -> Prepared:
        """Check the observations, and work out once all that does not depend on the simulation.

        This runs outside the compiled program, so it may use NumPy and raise `InputError`.

        Args:
            observed: the flows of the scored steps.
            precip: the precipitation of those steps in mm per step, if it is known.
            time: the dates of those steps, if they are known.

        Returns:
            What the other hooks are given as `prepared`. The default is `observed` itself.
        """
        check_record(self, observed)
        return observed

    def _prepare_direct_call(self, observed: Observed, steps: int, time: pd.DatetimeIndex | None) -> Prepared:
        """Like `_prepare`, when a user calls the criterion on a simulation of so many `steps`."""
        return self._prepare(observed)

    @property
    def _allows_padding(self) -> bool:
        """Whether `_prepare_padded` is written. A periodogram cannot be padded: its frequencies follow the length."""
        return False

    def _prepare_padded(
        self, observed: Observed, precip: Float[np.ndarray, " time"], time: pd.DatetimeIndex, spare: int
    ) -> Prepared:
        """Like `_prepare`, for simulations that run on for `spare` steps. Those steps must not change the value."""
        raise NotImplementedError

    # The criterion's own parameters.

    @property
    def _error_model(self) -> ErrorModel | None:
        """The criterion's model of the residuals, or None if it has none."""
        return None

    def _parameters(self, observed: Observed) -> tuple[Parameter, ...]:
        """The parameters that are calibrated with the runoff model's. Their bounds may follow the `observed` flows."""
        return self._error_model.parameters(observed) if self._error_model else ()

    def _called_with(self, observed: Observed) -> tuple[Parameter, ...]:
        """The parameters that a user must give, or leave at their fixed values, in a direct call."""
        return self._parameters(observed)

    # Warnings, each a whole message with its remedy.

    def _record_warnings(self, observed: Observed) -> list[str]:
        """Doubts about using the criterion on these observations."""
        return []

    def _best_run_warnings(self, prepared: Prepared, sim: Float[np.ndarray, " time"]) -> list[str]:
        """Doubts about the best simulation that a calibration has found."""
        return []

    # Memory.

    def _working_bytes(self, prepared: Prepared, steps: int) -> int:
        """The memory that one member of so many `steps` needs. It decides how many members run at once."""
        return WORKING_BYTES_PER_STEP * steps

    @property
    def _runs_members_singly(self) -> bool:
        """Whether one member alone fills a processor's cache, so that members are best run one at a time."""
        return False


class Streaming(Criterion):
    """A criterion that is a reduction over time, such as a sum of squares. A subclass writes `_fold`.

    It runs inside the model's own loop, where the warm-up is one more gap in the observations.
    """

    @property
    def _streams(self) -> bool:
        return True

    def _value(self, p: Params, prepared: Observed, sim: Float[Array, " time"]) -> Scalar:
        return self._fold(p, prepared).over(sim)


def or_worst(criterion: Criterion, value: Scalar, admissible: Bool[AnyArray, ""] | bool = True) -> Scalar:
    """The `value`, or the criterion's worst if it is not finite or the member's parameters are not `admissible`."""
    return jnp.where(jnp.isfinite(value) & admissible, value, criterion.worst)


class _DirectCall(NamedTuple):
    """What all members share when a user calls a criterion. A single simulation is among the `values`, as "sim"."""

    criterion: Criterion
    prepared: Prepared
    values: Params


def _value_of_member(call: _DirectCall, own_values: Params) -> Scalar:
    values = {**call.values, **own_values}
    return or_worst(call.criterion, call.criterion._value(values, call.prepared, jnp.asarray(values["sim"])))


def check_record(criterion: Criterion, observed: Observed, fewest: int = 2, varied: bool = True) -> None:
    """Raise `InputError` for observations on which the criterion has no meaning.

    Args:
        criterion: the criterion. If it has a `transform` and no `censor`, the flows must suit that transform.
        observed: the flows of the scored steps.
        fewest: the smallest number of observed flows that will do.
        varied: whether to refuse a record in which every flow is the same.
    """
    name = name_of(criterion)
    values = observed.values
    count = int(np.sum(observed.mask))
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
    """Raise `InputError` if the `transform` leaves its Box-Cox power to be inferred, as "boxcox:fit" does."""
    if transform.parameters:
        raise InputError(
            "The Box-Cox power cannot be inferred here. Give a number, such as 'boxcox:0.2', or calibrate with btl, "
            "bsl, generalized or signatures, which can infer it."
        )
