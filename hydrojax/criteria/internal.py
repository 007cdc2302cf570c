"""What the rest of hydrojax may ask of a criterion. It is no part of the public interface.

A criterion answers through methods whose names start with an underscore, so that they stay out of the users' sight.
Other packages call the functions here, and never those methods.

Throughout, `p` holds one member's parameter values, `sim` is its flow at the scored steps in mm per step, and
`prepared` is what `prepare` returned for the same criterion.
"""

import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float, Scalar

from hydrojax.annotations import AnyArray
from hydrojax.criteria.base import Criterion, Prepared
from hydrojax.criteria.signatures import Signatures
from hydrojax.data.window import Window
from hydrojax.engine.timeloop import Fold
from hydrojax.errors import InputError
from hydrojax.parameters import Parameter
from hydrojax.registry import name_of
from hydrojax.residuals.base import ErrorModel
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.transforms import Params


def needs_concurrent_flow(criterion: Criterion) -> bool:
    """Whether the criterion needs flows that were observed during the simulated period."""
    return criterion._needs_concurrent_flow


def error_model_of(criterion: Criterion) -> ErrorModel | None:
    """The criterion's model of the residuals, or None if it has none."""
    return criterion._error_model


def parameters_of(criterion: Criterion, observed: Observed) -> tuple[Parameter, ...]:
    """The criterion's own parameters, which are calibrated with the model's. Their bounds may follow the flows."""
    return criterion._parameters(observed)


def is_streaming(criterion: Criterion) -> bool:
    """Whether the criterion can be summed inside the model's time loop, so that no series need be stored."""
    return criterion._streams


def runs_members_singly(criterion: Criterion) -> bool:
    """Whether one member alone fills a processor's cache, so that members are best run one at a time."""
    return criterion._runs_members_singly


def allows_padding(criterion: Criterion) -> bool:
    """Whether `prepare_padded` works for the criterion."""
    return criterion._allows_padding


def check_window(criterion: Criterion, window: Window) -> None:
    """Raise `InputError` if the criterion cannot score this choice of steps."""
    if (window.unscored or window.edges) and not criterion._needs_concurrent_flow:
        raise InputError(
            f"{name_of(criterion)} compares the whole simulation with figures that have no dates in it, so it cannot "
            "honour several periods, exclude, months or monthly steps. Give one period and a step of one length."
        )


def prepare(
    criterion: Criterion,
    observed: Observed,
    precip: Float[np.ndarray, " time"] | None = None,
    time: pd.DatetimeIndex | None = None,
) -> Prepared:
    """Check the observations, and work out once all that does not depend on the simulation.

    `precip` in mm per step and the dates `time` cover the same steps as `observed`. Only a few criteria read them.
    """
    return criterion._prepare(observed, precip, time)


def prepare_padded(
    criterion: Criterion, observed: Observed, precip: Float[np.ndarray, " time"], time: pd.DatetimeIndex, spare: int
) -> Prepared:
    """Like `prepare`, for simulations that run on for `spare` steps after the last observation."""
    return criterion._prepare_padded(observed, precip, time, spare)


def record_warnings(criterion: Criterion, observed: Observed) -> list[str]:
    """Doubts about using the criterion on these observations."""
    return criterion._record_warnings(observed)


def best_run_warnings(criterion: Criterion, prepared: Prepared, sim: Float[np.ndarray, " time"]) -> list[str]:
    """Doubts about the best simulation that a calibration has found."""
    return criterion._best_run_warnings(prepared, sim)


def fold_of(criterion: Criterion, p: Params, prepared: Prepared) -> Fold:
    """A streaming criterion as sums that the model's time loop carries along.

    Here `prepared` must be an `Observed` that covers every step of the loop, with the warm-up as a gap.
    """
    return criterion._fold(p, prepared)


def value_of(criterion: Criterion, p: Params, prepared: Prepared, sim: Float[Array, " time"]) -> Scalar:
    """The criterion's value for one member."""
    return criterion._value(p, prepared, sim)


def penalised_value_of(criterion: Criterion, p: Params, prepared: Prepared, sim: Float[Array, " time"]) -> Scalar:
    """What a calibration optimises for one member: the criterion's value, with any penalty."""
    return criterion._penalised_value(p, prepared, sim)


def smoothed(criterion: Criterion) -> Criterion:
    """The form of the criterion that a gradient method should follow. For most it is the criterion itself."""
    return criterion._smoothed()


def working_bytes(criterion: Criterion, prepared: Prepared, steps: int) -> int:
    """The memory that the criterion needs for one member of so many steps."""
    return criterion._working_bytes(prepared, steps)


def noisy_distances(
    criterion: Signatures, p: Params, prepared: Prepared, sim: Float[Array, " time"]
) -> Float[Array, " signature"]:
    """How far each signature of one member falls from its target, after a draw of the error model is added."""
    return criterion._noisy_distances(p, prepared, sim)


def combined_distance(
    criterion: Signatures, distances: Float[AnyArray, "*member signature"]
) -> Float[AnyArray, "*member"]:
    """The largest or the mean of the signatures' `distances` along their last axis, as the criterion says."""
    return criterion._combined(distances)
