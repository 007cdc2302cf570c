"""Run a model on many basins side by side, each with its own forcing, and find the gradient of each one's loss.

Only one batch of basins is on the devices at a time, so memory does not grow with their number.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from hydrojax.data.catchment import Catchment
from hydrojax.data.window import Window
from hydrojax.engine import hardware
from hydrojax.engine.lengths import ceil_div
from hydrojax.engine.members import Ensemble
from hydrojax.engine.timeloop import plan_chunks
from hydrojax.engine.trees import split_arrays
from hydrojax.models.assembly import bind, forcing_of, lag_lengths
from hydrojax.models.base import Model
from hydrojax.regional import kernels
from hydrojax.regional.kernels import BasinRecord, BasinRows, ModelUnits, SharedByBasins

# The number of basins in a batch.
BATCH = 64
# A CPU takes no more basins side by side, so that a piece of their gradient stays in its cache.
_WIDEST_BLOCK = 32
# The working memory of a basin for each step of its record, and what each of its units adds to that.
_BYTES_PER_STEP = 64
_BYTES_PER_STEP_OF_A_UNIT = 32

_KernelOutput = TypeVar("_KernelOutput")


class RandomStretch(NamedTuple):
    """Asks for at most so many `steps` of each basin, warm-up included, from a start that `rng` draws."""

    steps: int
    rng: np.random.Generator

    def within(self, window: Window) -> Window:
        """Draw such a part of a window. Its warm-up is as long as the window's."""
        latest_shift = max(window.stop - window.start - self.steps, 0)
        shift = int(self.rng.integers(latest_shift + 1))
        start = window.start + shift
        return Window(start, window.first + shift, min(start + self.steps, window.stop))


class BasinGradients(NamedTuple):
    """Each basin's loss, summed over its mixtures, and the gradient of that with respect to the basin's units."""

    losses: Float[np.ndarray, " basin"]
    gradients: ModelUnits


def _variance(flow: Float[np.ndarray, " time"]) -> float:
    """Compute the variance of the observed flows. It is NaN if they do not vary, since there is then no NSE."""
    observed = flow[~np.isnan(flow)]
    return float(observed.var()) if len(observed) > 1 and np.ptp(observed) > 0 else np.nan


class BasinRuns:
    """A model on many basins. A basin is named by its row, and its misfit is 1 − NSE on its observed steps.

    The methods take some `rows`, and `units` that have an entry for each of those rows, in the same order.

    Args:
        model: it takes from each record what it would take in `simulate`.
        fixed: the values of the parameters that no unit sets.
        catchments: the record of each basin. All must have the same step.
        windows: for each basin, the steps to run and to score.
    """

    def __init__(
        self, model: Model, fixed: Mapping[str, float], catchments: Sequence[Catchment], windows: Sequence[Window]
    ) -> None:
        self.catchments = catchments
        self.windows = windows
        bound_models = [bind(model, data) for data in catchments]
        dt = catchments[0].dt
        fixed_values = {name: np.asarray(value, float) for name, value in fixed.items()}
        piece_steps, _ = plan_chunks(1, 1, lag_lengths(bound_models[0], dt), any_length=True)
        self._shared = SharedByBasins(bound_models[0], fixed_values, dt, piece_steps)
        arrays_by_basin = [arrays for arrays, _ in map(split_arrays, bound_models)]
        self._model_arrays = [np.stack(of_all_basins) for of_all_basins in zip(*arrays_by_basin, strict=True)]
        self._forcing = [forcing_of(model, data) for data in catchments]
        self._variances = np.array(
            [_variance(window.flow(data)) for data, window in zip(catchments, windows, strict=True)]
        )
        self._longest_run = max(window.stop - window.start for window in windows)

    def __len__(self) -> int:
        return len(self.catchments)

    def flows(self, rows: BasinRows, units: ModelUnits) -> Iterator[Float[np.ndarray, "mixture time"]]:
        """Yield the flows of one basin after another, in mm per step from the start of its warm-up."""
        windows = self._windows_of(rows)
        batches = self._run_in_batches(kernels.basin_flows, rows, units, windows, self._longest_run)
        padded_flows = (flows for batch in batches for flows in np.asarray(batch))
        for window, flows in zip(windows, padded_flows, strict=True):
            yield flows[:, : window.stop - window.start].astype(float)

    def misfits(self, rows: BasinRows, units: ModelUnits) -> Float[np.ndarray, "basin mixture"]:
        """Compute 1 − NSE. It is NaN for a basin whose observed flow does not vary, and infinite for a failed run."""
        batches = self._run_in_batches(kernels.basin_misfits, rows, units, self._windows_of(rows), self._longest_run)
        misfits = np.concatenate(list(batches)).astype(float)
        misfits = np.where(np.isnan(misfits), np.inf, misfits)
        return np.where(self._variances[rows, None] > 0, misfits, np.nan)

    def slopes(self, rows: BasinRows, units: ModelUnits, stretch: RandomStretch | None = None) -> BasinGradients:
        """Compute each basin's loss and its gradient, over its whole window or over a random `stretch` of that.

        A failed run has an infinite loss and a gradient of zero.
        """
        windows = self._windows_of(rows)
        steps = self._longest_run
        if stretch is not None and stretch.steps < steps:
            windows = [stretch.within(window) for window in windows]
            steps = stretch.steps
        batches = self._run_in_batches(kernels.basin_loss_and_gradient, rows, units, windows, steps)
        losses, gradients = jax.tree.map(lambda *of_batches: np.concatenate(of_batches), *batches)

        has_failed = ~np.isfinite(losses)
        for gradient in jax.tree.leaves(gradients):
            has_failed |= ~np.isfinite(gradient).reshape(len(rows), -1).all(axis=1)
        for gradient in jax.tree.leaves(gradients):
            gradient[has_failed] = 0.0
        return BasinGradients(np.where(has_failed, np.inf, losses), gradients)

    def _windows_of(self, rows: BasinRows) -> list[Window]:
        return [self.windows[row] for row in rows]

    def _stacked_records(self, rows: BasinRows, windows: Sequence[Window], steps: int) -> BasinRecord:
        """Stack the data of some basins over at least so many `steps`, in the precision in use.

        Each basin starts at the start of its own window. A shorter one goes on unscored, with its last weather.
        """
        piece_steps = self._shared.piece_steps
        shape = (len(rows), ceil_div(steps, piece_steps) * piece_steps)
        dtype = jnp.result_type(float)
        forcing = {name: np.empty(shape, dtype) for name in self._forcing[0]}
        observed = np.full(shape, np.nan, dtype)
        for position, (row, window) in enumerate(zip(rows, windows, strict=True)):
            length = window.stop - window.start
            for name, series in self._forcing[row].items():
                forcing[name][position, :length] = series[window.start : window.stop]
                forcing[name][position, length:] = series[window.stop - 1]
            if self._variances[row] > 0:
                observed[position, window.skip : length] = self.catchments[row].flow[window.first : window.stop]

        is_scored = ~np.isnan(observed)
        observed[~is_scored] = 0.0
        scored_steps = np.maximum(is_scored.sum(axis=1), 1)
        weight_by_basin = np.nan_to_num(1 / (scored_steps * self._variances[rows])).astype(dtype)
        model_arrays = [array[rows] for array in self._model_arrays]
        return BasinRecord(model_arrays, forcing, observed, weights=is_scored * weight_by_basin[:, None])

    def _run_in_batches(
        self,
        kernel: Callable[[SharedByBasins, tuple[BasinRecord, ModelUnits]], _KernelOutput],
        rows: BasinRows,
        units: ModelUnits,
        windows: Sequence[Window],
        steps: int,
    ) -> Iterator[_KernelOutput]:
        """Yield the outputs of `kernel` for each batch, stacked over its basins. All batches share one program."""
        batch_size = min(BATCH, len(self))
        basin_bytes = steps * (_BYTES_PER_STEP + _BYTES_PER_STEP_OF_A_UNIT * units.shares.shape[-1])
        tuning = hardware.current().tuning
        if tuning.is_cpu:
            tuning = replace(tuning, block=_WIDEST_BLOCK)
        with hardware.tuned(tuning):
            run_batch = Ensemble(kernel, self._shared, batch_size, basin_bytes)
        for first in range(0, len(rows), batch_size):
            batch = slice(first, first + batch_size)
            yield run_batch((self._stacked_records(rows[batch], windows[batch], steps), units.of(batch)))
