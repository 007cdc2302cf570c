"""What the rest of hydrojax may ask of a criterion. It is no part of the public interface.

A criterion answers through methods whose names start with an underscore, so that they stay out of the users' sight.
Other packages call the functions here, and never those methods.
"""

import numpy as np
import pandas as pd
from jax import Array

from hydrojax.annotations import AnyArray, PyTree
from hydrojax.criteria.base import Criterion
from hydrojax.criteria.signatures import Signatures
from hydrojax.data.window import Window
from hydrojax.engine.timeloop import Fold
from hydrojax.parameters import Parameter
from hydrojax.residuals.base import ErrorModel, Params
from hydrojax.residuals.observed import Observed


def needs_concurrent_flow(criterion: Criterion) -> bool:
    """Whether the criterion needs flows that were observed during the simulated period."""
    return criterion._concurrent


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
    return criterion._serial


def allows_padding(criterion: Criterion) -> bool:
    """Whether `prepare_padded` works for the criterion."""
    return criterion._allows_padding


def check_window(criterion: Criterion, window: Window) -> None:
    """Raise `InputError` if the criterion cannot score this choice of steps."""
    criterion._check_window(window)


def prepare(
    criterion: Criterion, observed: Observed, precip: np.ndarray | None = None, time: pd.DatetimeIndex | None = None
) -> PyTree:
    """Check the observations, and work out once all that does not depend on the simulation."""
    return criterion._prepare(observed, precip, time)


def prepare_padded(
    criterion: Criterion, observed: Observed, precip: np.ndarray, time: pd.DatetimeIndex, spare: int
) -> PyTree:
    """Like `prepare`, for simulations that run on for `spare` steps after the last observation."""
    return criterion._prepare_padded(observed, precip, time, spare)


def record_warnings(criterion: Criterion, observed: Observed) -> list[str]:
    """Doubts about using the criterion on these observations."""
    return criterion._warnings(observed)


def best_run_warnings(criterion: Criterion, prepared: PyTree, sim: np.ndarray) -> list[str]:
    """Doubts about the best simulation that a calibration has found."""
    return criterion._review(prepared, sim)


def fold_of(criterion: Criterion, p: Params, prepared: PyTree) -> Fold:
    """A streaming criterion as sums that the model's time loop carries along."""
    return criterion._fold(p, prepared)


def value_of(criterion: Criterion, p: Params, prepared: PyTree, sim: Array) -> Array:
    """The criterion's value for one member."""
    return criterion._value(p, prepared, sim)


def penalised_value_of(criterion: Criterion, p: Params, prepared: PyTree, sim: Array) -> Array:
    """What a calibration optimises for one member: the criterion's value, with any penalty."""
    return criterion._objective(p, prepared, sim)


def smoothed(criterion: Criterion) -> Criterion:
    """The form of the criterion that a gradient method should follow. Most are their own."""
    return criterion._smoothed()


def working_bytes(criterion: Criterion, prepared: PyTree, steps: int) -> int:
    """The memory that the criterion needs for one member of so many steps."""
    return criterion._bytes(prepared, steps)


def noisy_distances(criterion: Signatures, p: Params, prepared: PyTree, sim: Array) -> Array:
    """How far each signature of one member falls from its target, after a draw of the error model is added."""
    return criterion._noisy_distances(p, prepared, sim)


def combined_distance(criterion: Signatures, distances: AnyArray) -> AnyArray:
    """The largest or the mean of the signatures' `distances` along their last axis, as the criterion says."""
    return criterion._combined(distances)
