"""A model, its forcing and a criterion as one pure function of the parameters."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.criteria.base import NOISE_KEY, Criterion, or_worst
from hydrojax.criteria.internal import error_model_of, fold_of, is_streaming, penalised_value_of, working_bytes
from hydrojax.data.catchment import Catchment
from hydrojax.data.window import Window
from hydrojax.engine import hardware
from hydrojax.engine.members import ceil_div
from hydrojax.engine.random import RawKey, stream
from hydrojax.engine.timeloop import flow_series, fold_flow, plan_chunks
from hydrojax.models.assembly import Forcing, assemble, forcing_of, lag_lengths, padded_forcing
from hydrojax.models.base import Model
from hydrojax.residuals.observed import Observed


class Objective(eqx.Module):
    """All data are array leaves, so records of one shape share a compilation.

    Attributes:
        prepared: the criterion's form of the observations. If it streams, they are padded with gaps to
            cover the warm-up and to fill the last chunk.
        skip: scored steps' worth of warm-up, for a criterion that does not stream.
        months: if calendar months are scored, the number of each scored row's month, and zeros for their totals.
        live: how many of the `chunks` hold any of the record, or None for all.
    """

    model: Model
    criterion: Criterion
    forcing: Forcing
    prepared: Any
    fixed: dict[str, Any]
    live: Any
    dt: float
    group: int
    skip: int
    chunks: int
    months: tuple[Array | np.ndarray, Array | np.ndarray] | None = None

    @classmethod
    def of(
        cls,
        model: Model,
        criterion: Criterion,
        data: Catchment,
        window: Window,
        prepared: Any,
        fixed: dict[str, float],
        any_length: bool,
        spare: int = 0,
        wide_gradient: bool = False,
    ) -> "Objective":
        """The objective of the `window` of `data`, with these `fixed` parameters.

        Args:
            any_length: pad the record of a criterion that streams to a standard size, which many records can share.
            spare: for a criterion that does not, the steps of padding that it has been `prepared` for.
            wide_gradient: arrange the run for the gradients of many members.
        """
        forcing = forcing_of(model, data, window.start, window.stop)
        values = {name: np.asarray(value, dtype=float) for name, value in fixed.items()}
        if window.edges:
            rows = window.first_rows
            months = np.searchsorted(rows, np.arange(window.first, window.stop), side="right") - 1, np.zeros(len(rows))
            skip = window.first - window.start
            return cls(model, criterion, forcing, prepared, values, None, data.dt, 1, skip, 1, months)
        if not is_streaming(criterion):
            forcing = padded_forcing(forcing, spare * window.group)
            return cls(model, criterion, forcing, prepared, values, None, data.dt, window.group, window.skip, 1)
        flow = window.flow(data)
        totals = window.skip + len(flow)
        size, chunks = plan_chunks(totals, window.group, lag_lengths(model, data.dt), any_length, wide_gradient)
        filling = size * chunks - totals
        forcing = padded_forcing(forcing, filling * window.group)
        observed = Observed.of(np.pad(flow, (window.skip, filling), constant_values=np.nan), data.dt * window.group)
        live = np.asarray(ceil_div(totals, size)) if any_length else None
        return cls(model, criterion, forcing, observed, values, live, data.dt, window.group, 0, chunks)

    @property
    def streams(self) -> bool:
        """Whether the criterion is summed inside the model's loop, which needs totals of one length."""
        return is_streaming(self.criterion) and self.months is None

    def flow(self, values: dict[str, Any]) -> tuple[Array, Any]:
        """One member's scored flow, and whether its parameters are admissible."""
        member = assemble(self.model, self.fixed | values, self.dt)
        flow = flow_series(member.dynamics, member.state, self.forcing, self.group)[1][self.skip :]
        if self.months is not None:
            flow = jnp.asarray(self.months[1], flow.dtype).at[self.months[0]].add(flow, indices_are_sorted=True)
        return flow, member.admissible()

    def __call__(self, values: dict[str, Any]) -> Array:
        """The criterion for one member; the worst value if the run fails."""
        p = self.fixed | values
        if not self.streams:
            flow, admissible = self.flow(values)
            return or_worst(self.criterion, penalised_value_of(self.criterion, p, self.prepared, flow), admissible)
        member, fold = assemble(self.model, p, self.dt), fold_of(self.criterion, p, self.prepared)
        dynamics = member.dynamics._replace(pooled=type(self.model).outlet is Model.outlet)
        value = fold_flow(dynamics, member.state, self.forcing, fold, self.group, self.chunks, self.live)
        return or_worst(self.criterion, value, member.admissible())

    def member_bytes(self, gradient: bool = False) -> int:
        steps = len(self.forcing["precip"])
        stored = 0 if self.streams else working_bytes(self.criterion, self.prepared, steps)
        stored += 16 * steps * _infers_power(self.criterion)
        return 4 * stored + 400 * steps // self.chunks if gradient else stored


def _infers_power(criterion: Criterion) -> bool:
    error_model = error_model_of(criterion)
    return error_model is not None and bool(error_model.transform.parameters)


def value_kernel(shared: tuple[Objective, dict, RawKey], own: dict) -> Array:
    """For a criterion that draws noise, `own` holds each member's number under `NOISE_KEY`."""
    noise = {} if shared[2] is None else {NOISE_KEY: stream(shared[2], own.get(NOISE_KEY, 0))}
    return shared[0](shared[1] | own | noise)


def gradient_kernel(shared: tuple[Objective, dict, tuple[str, ...]], own: dict) -> tuple[Array, dict]:
    objective, values, names = shared[0], shared[1] | own, shared[2]
    free = {name: jnp.asarray(values[name], dtype=float) for name in names}
    with hardware.for_gradients(reverse_only=hardware.current().tuning.host):
        return jax.value_and_grad(lambda free: objective(values | free))(free)
