"""Run a model on many basins side by side, each with its own forcing, and find the gradient of each one's misfit.

Only one batch of basins is on the devices at a time, so memory does not grow with their number.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from hydrojax.annotations import AnyArray
from hydrojax.data.catchment import Catchment
from hydrojax.data.window import Window
from hydrojax.engine import hardware
from hydrojax.engine.loops import map_few
from hydrojax.engine.members import Ensemble, Kernel, ceil_div, split_arrays
from hydrojax.engine.timeloop import flow_in_pieces, plan_chunks
from hydrojax.models.assembly import assemble, bind, forcing_of, lag_lengths
from hydrojax.models.base import Model

Rows = Int[np.ndarray, " basin"]

BATCH = 64
# A CPU takes no more basins side by side, so that a piece of their gradient stays in its cache.
_WIDEST_BLOCK = 32
# The loss of a basin is the logarithm of this plus its misfit, so that neither the worst nor the best basins rule.
_LOSS_OFFSET = 0.2


class Units(NamedTuple):
    """Copies of the model that run in parallel on a basin. Each array has a first axis of basins.

    Attributes:
        values: the parameters of each unit, `(basin, unit)`.
        factors: by which each unit multiplies its "precip" or its "pet", `(basin, unit)`.
        shares: `(basin, mixture, unit)`. Each mixture is a prediction: the sum of the units' flows times their shares.
    """

    values: Mapping[str, AnyArray]
    factors: Mapping[str, AnyArray]
    shares: AnyArray

    @classmethod
    def plain(cls, values: Mapping[str, AnyArray]) -> "Units":
        """The model as it is, with these `values` for each basin."""
        count = len(next(iter(values.values())))
        return cls({name: x[:, None] for name, x in values.items()}, {}, np.ones((count, 1, 1)))

    def of(self, rows: Rows | slice) -> "Units":
        """The units of some basins."""
        return jax.tree.map(lambda x: np.asarray(x)[rows], self)


class _Shared(NamedTuple):
    model: Model
    fixed: dict[str, np.ndarray]
    dt: float
    piece: int


class _Record(NamedTuple):
    """One basin's. `options` are the arrays that the model takes from a record, and `weights` are 0 in gaps."""

    options: list[AnyArray]
    forcing: dict[str, AnyArray]
    observed: AnyArray
    weights: AnyArray


def _flows(shared: _Shared, basin: tuple[_Record, Units]) -> Float[Array, "mixture time"]:
    record, units = basin
    model = split_arrays(shared.model)[1].fill(record.options)

    def of_unit(unit: tuple[Mapping[str, AnyArray], Mapping[str, AnyArray]]) -> Array:
        values, factors = unit
        member = assemble(model, {**shared.fixed, **values}, shared.dt)

        def step(state: dict, now: dict[str, Array]) -> tuple[dict, dict]:
            return member.dynamics.step(state, {name: x * factors.get(name, 1) for name, x in now.items()})

        return flow_in_pieces(member.dynamics._replace(step=step), member.state, record.forcing, shared.piece)

    return jnp.sum(units.shares[:, :, None] * map_few(of_unit, (units.values, units.factors)), axis=1)


def _misfits(shared: _Shared, basin: tuple[_Record, Units]) -> Float[Array, " mixture"]:
    return jnp.sum(basin[0].weights * (_flows(shared, basin) - basin[0].observed) ** 2, axis=1)


def loss_of(misfits: AnyArray) -> Array:
    """What training lowers."""
    return jnp.log(_LOSS_OFFSET + misfits)


def _slopes(shared: _Shared, basin: tuple[_Record, Units]) -> tuple[Array, Units]:
    with hardware.for_gradients():
        return jax.value_and_grad(lambda units: loss_of(_misfits(shared, (basin[0], units))).sum())(basin[1])


class BasinRuns:
    """A model on many basins. A basin is named by its row, and its misfit is 1 − NSE on its observed steps.

    Args:
        model: it takes from each record what it would take in `simulate`.
        fixed: the values of the parameters that no unit sets.
        catchments: all at one step.
        windows: for each, the steps to run and to score.
    """

    def __init__(
        self, model: Model, fixed: Mapping[str, float], catchments: Sequence[Catchment], windows: Sequence[Window]
    ) -> None:
        self.catchments, self.windows = catchments, windows
        models = [bind(model, data) for data in catchments]
        dt, constants = catchments[0].dt, {name: np.asarray(value, float) for name, value in fixed.items()}
        self._shared = _Shared(models[0], constants, dt, plan_chunks(1, 1, lag_lengths(models[0], dt), True)[0])
        self._options = [np.stack(x) for x in zip(*(split_arrays(own)[0] for own in models), strict=True)]
        self._forcing = [forcing_of(model, data) for data in catchments]
        self._variances = np.array([_variance(x.flow(data)) for data, x in zip(catchments, windows, strict=True)])
        self._longest = max(window.stop - window.start for window in windows)

    def __len__(self) -> int:
        return len(self.catchments)

    def _records(self, rows: Rows, windows: Sequence[Window], steps: int) -> _Record:
        """Stacked. Each run starts with its window. A short one goes on unscored, with its last weather."""
        shape, dtype = (len(rows), ceil_div(steps, self._shared.piece) * self._shared.piece), jnp.result_type(float)
        forcing, flow = {name: np.empty(shape, dtype) for name in self._forcing[0]}, np.full(shape, np.nan, dtype)
        for place, (row, window) in enumerate(zip(rows, windows, strict=True)):
            length = window.stop - window.start
            for name, series in self._forcing[row].items():
                forcing[name][place, :length] = series[window.start : window.stop]
                forcing[name][place, length:] = series[window.stop - 1]
            if self._variances[row] > 0:
                flow[place, window.skip : length] = self.catchments[row].flow[window.first : window.stop]
        seen = ~np.isnan(flow)
        flow[~seen] = 0.0
        each = np.nan_to_num(1 / (np.maximum(seen.sum(axis=1), 1) * self._variances[rows])).astype(dtype)
        return _Record([x[rows] for x in self._options], dict(forcing), flow, seen * each[:, None])

    def _batches(self, kernel: Kernel, rows: Rows, units: Units, windows: Sequence[Window], steps: int) -> Iterator:
        """The results of `kernel` for each batch of `rows`. All batches have one shape, and share one program."""
        size = min(BATCH, len(self))
        tuning = hardware.current().tuning
        with hardware.tuned(replace(tuning, block=_WIDEST_BLOCK) if tuning.host else tuning):
            run = Ensemble(kernel, self._shared, size, 8 * steps * (8 + 4 * units.shares.shape[-1]))
        for first in range(0, len(rows), size):
            batch = slice(first, first + size)
            yield run((self._records(rows[batch], windows[batch], steps), units.of(batch)))

    def _whole(self, kernel: Kernel, rows: Rows, units: Units) -> Iterator:
        return self._batches(kernel, rows, units, [self.windows[row] for row in rows], self._longest)

    def flows(self, rows: Rows, units: Units) -> Iterator[Float[np.ndarray, "mixture time"]]:
        """For each of the `rows`, with its entry of `units`, the flows from the start of its warm-up."""
        each = (flows for batch in self._whole(_flows, rows, units) for flows in batch)
        for row, flows in zip(rows, each, strict=True):
            yield flows[:, : self.windows[row].stop - self.windows[row].start].astype(float)

    def misfits(self, rows: Rows, units: Units) -> Float[np.ndarray, "basin mixture"]:
        """Those of the `rows`. It is NaN where no flow varies, and infinite for a failed run."""
        found = np.concatenate(list(self._whole(_misfits, rows, units))).astype(float)
        return np.where(self._variances[rows, None] > 0, np.where(np.isnan(found), np.inf, found), np.nan)

    def slopes(
        self, rows: Rows, units: Units, stretch: tuple[int, np.random.Generator] | None = None
    ) -> tuple[Float[np.ndarray, " basin"], Units]:
        """The loss of each of the `rows`, summed over its mixtures, and its gradient with respect to the `units`.

        A failed run has an infinite loss and no slope. With a `stretch`, at most so many steps of each basin are run,
        warm-up included, from a start that the generator draws.
        """
        windows, steps = [self.windows[row] for row in rows], self._longest
        if stretch and stretch[0] < steps:
            windows, steps = [_random_part(window, *stretch) for window in windows], stretch[0]
        parts = self._batches(_slopes, rows, units, windows, steps)
        losses, slopes = jax.tree.map(lambda *x: np.concatenate(x), *parts)
        finite = np.all(
            [np.isfinite(x).reshape(len(rows), -1).all(axis=1) for x in jax.tree.leaves((losses, slopes))], 0
        )
        for leaf in jax.tree.leaves(slopes):
            leaf[~finite] = 0.0
        return np.where(finite, losses, np.inf), slopes


def _variance(flow: np.ndarray) -> float:
    seen = flow[~np.isnan(flow)]
    return float(seen.var()) if len(seen) > 1 and np.ptp(seen) > 0 else np.nan


def _random_part(window: Window, steps: int, generator: np.random.Generator) -> Window:
    shift = int(generator.integers(max(window.stop - window.start - steps, 0) + 1))
    return Window(window.start + shift, window.first + shift, min(window.start + shift + steps, window.stop))
