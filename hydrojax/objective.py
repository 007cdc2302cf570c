"""A model, its forcing and a criterion as one pure function of the parameters.

The criterion may score *totals* of several steps, such as days from 6-hourly forcing. A criterion that *streams* is
summed inside the model's time loop, so that no series is stored. Any other is given the whole simulated series.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, Scalar

from hydrojax.annotations import AnyArray, PyTree
from hydrojax.criteria.base import NOISE_KEY, Criterion, or_worst
from hydrojax.criteria.internal import error_model_of, fold_of, is_streaming, penalised_value_of, working_bytes
from hydrojax.data.catchment import Catchment
from hydrojax.data.window import Window
from hydrojax.engine import hardware
from hydrojax.engine.lengths import ceil_div
from hydrojax.engine.random import RawKey, stream
from hydrojax.engine.timeloop import flow_series, fold_flow, plan_chunks
from hydrojax.models.assembly import Forcing, assemble, forcing_of, lag_lengths, padded_forcing
from hydrojax.models.base import Model
from hydrojax.residuals.observed import Observed

# Some or all of one member's parameter values, by name.
_MemberValues: TypeAlias = Mapping[str, Float[AnyArray, ""]]

# Estimates of one member's working memory. A calibrated transform gives each member its own transformed observations.
_BYTES_PER_STEP_OF_TRANSFORM = 16
# A gradient needs several times the memory of what is stored, and the model's inner values for every step of a chunk.
_GRADIENT_MEMORY_FACTOR = 4
_BYTES_PER_STEP_OF_GRADIENT = 400


class _MonthlyTotals(NamedTuple):
    """What is needed to add steps up to calendar months, which differ in length.

    Attributes:
        month_of_step: for each scored step, the number of its month, counted from 0.
        zeros: a zero for each month, to which its steps are added.
    """

    month_of_step: Int[AnyArray, " time"]
    zeros: Float[AnyArray, " month"]

    @classmethod
    def of(cls, window: Window) -> "_MonthlyTotals":
        """Find the months of a `window` that scores them."""
        scored_rows = np.arange(window.first, window.stop)
        month_of_step = np.searchsorted(window.first_rows, scored_rows, side="right") - 1
        return cls(month_of_step, np.zeros(len(window.first_rows)))

    def add_up(self, flow: Float[Array, " time"]) -> Float[Array, " month"]:
        """Return each month's total of the `flow` in the scored steps."""
        return jnp.asarray(self.zeros, flow.dtype).at[self.month_of_step].add(flow, indices_are_sorted=True)


class ScoredFlow(NamedTuple):
    """One member's `flow` in mm for each scored total, and whether its parameters are `admissible` for the model."""

    flow: Float[Array, " time"]
    admissible: Bool[Array, ""]


class Objective(eqx.Module):
    """The criterion as a function of one member's parameters. `Objective.of` makes one.

    All data are array leaves, so records of one shape share a compilation.

    Attributes:
        model: the model, bound to the record.
        criterion: what judges a run.
        forcing: the model's forcing from the start of the warm-up, with any padding at its end.
        prepared: the criterion's form of the observations. If it streams, they are padded with gaps to
            cover the warm-up and to fill the last chunk.
        fixed: the values of the parameters that are not calibrated.
        live_chunks: how many of the `chunks` hold any of the record, or None for all.
        dt: the model's step in days.
        group: the steps in a total. It is 1 if calendar months are scored.
        skip: the length of the warm-up in totals of `group` steps, for a criterion that does not stream.
        chunks: the number of equal chunks in which the record is run, for a criterion that streams.
        months: how to add up calendar months, if those are scored.
        wide_gradient: whether the run is arranged for the gradients of many members at once.
    """

    model: Model
    criterion: Criterion
    forcing: Forcing
    prepared: PyTree
    fixed: dict[str, Float[AnyArray, ""]]
    live_chunks: Int[AnyArray, ""] | None = eqx.field(default=None, kw_only=True)
    dt: float
    group: int = 1
    skip: int = 0
    chunks: int = 1
    months: _MonthlyTotals | None = None
    wide_gradient: bool = False

    @classmethod
    def of(
        cls,
        model: Model,
        criterion: Criterion,
        data: Catchment,
        window: Window,
        prepared: PyTree,
        fixed: Mapping[str, float],
        any_length: bool,
        spare: int = 0,
        wide_gradient: bool = False,
    ) -> "Objective":
        """Make the objective for one window of a record.

        Args:
            model: the model, bound to the record.
            criterion: what judges a run.
            data: the whole record.
            window: the steps that are run and those that are scored.
            prepared: the criterion's form of the scored observations.
            fixed: the values of the parameters that are not calibrated.
            any_length: whether to pad the record to a standard length that many records share, if the criterion
                streams.
            spare: the totals of padding that the criterion has been `prepared` for, if it does not stream.
            wide_gradient: whether to arrange the run for the gradients of many members at once, if the criterion
                streams.
        """
        forcing = forcing_of(model, data, window.start, window.stop)
        fixed_arrays: dict[str, AnyArray] = {name: np.asarray(value, dtype=float) for name, value in fixed.items()}
        group = window.group
        if window.edges:  # Calendar months are scored.
            warmup_steps = window.first - window.start
            months = _MonthlyTotals.of(window)
            return cls(model, criterion, forcing, prepared, fixed_arrays, data.dt, skip=warmup_steps, months=months)
        if not is_streaming(criterion):
            forcing = padded_forcing(forcing, spare * group)
            return cls(model, criterion, forcing, prepared, fixed_arrays, data.dt, group, skip=window.skip)

        flow = window.flow(data)
        totals = window.skip + len(flow)
        chunk_size, chunks = plan_chunks(totals, group, lag_lengths(model, data.dt), any_length, wide_gradient)
        padding = chunk_size * chunks - totals
        forcing = padded_forcing(forcing, padding * group)
        observed = Observed.of(np.pad(flow, (window.skip, padding), constant_values=np.nan), data.dt * group)
        live = np.asarray(ceil_div(totals, chunk_size)) if any_length else None
        whole = cls(model, criterion, forcing, observed, fixed_arrays, data.dt, group)
        return replace(whole, chunks=chunks, live_chunks=live, wide_gradient=wide_gradient)

    @property
    def streams(self) -> bool:
        """Whether the criterion is summed inside the model's loop, which needs totals of one length."""
        return is_streaming(self.criterion) and self.months is None

    def flow(self, values: _MemberValues) -> ScoredFlow:
        """Run one member, whose free parameters have these `values`. It is for a criterion that does not stream."""
        member = assemble(self.model, {**self.fixed, **values}, self.dt)
        run = flow_series(member.dynamics, member.state, self.forcing, self.group)
        flow = run.flow[self.skip :]
        if self.months is not None:
            flow = self.months.add_up(flow)
        return ScoredFlow(flow, member.admissible())

    def __call__(self, values: _MemberValues) -> Scalar:
        """Return the criterion for one member's `values` of the free parameters, or its worst if the run fails."""
        params = {**self.fixed, **values}
        if not self.streams:
            flow, admissible = self.flow(values)
            value = penalised_value_of(self.criterion, params, self.prepared, flow)
            return or_worst(self.criterion, value, admissible)

        member = assemble(self.model, params, self.dt)
        fold = fold_of(self.criterion, params, self.prepared)
        # The default outlet only adds the routed fluxes up, so they can be routed together.
        has_default_outlet = type(self.model).outlet is Model.outlet
        dynamics = member.dynamics._replace(pooled=has_default_outlet)
        value = fold_flow(dynamics, member.state, self.forcing, fold, self.group, self.chunks, self.live_chunks)
        return or_worst(self.criterion, value, member.admissible())

    def member_bytes(self, gradient: bool = False) -> int:
        """Estimate the working memory of one member, with or without its `gradient`."""
        steps = len(self.forcing["precip"])
        stored = 0 if self.streams else working_bytes(self.criterion, self.prepared, steps)
        if _calibrates_transform(self.criterion):
            stored += _BYTES_PER_STEP_OF_TRANSFORM * steps
        if not gradient:
            return stored
        return _GRADIENT_MEMORY_FACTOR * stored + _BYTES_PER_STEP_OF_GRADIENT * steps // self.chunks


def _calibrates_transform(criterion: Criterion) -> bool:
    """Whether the criterion's transform of the flow has a parameter, such as the power of Box-Cox."""
    error_model = error_model_of(criterion)
    return error_model is not None and bool(error_model.transform.parameters)


def value_kernel(shared: tuple[Objective, _MemberValues, RawKey | None], own_values: _MemberValues) -> Scalar:
    """Return the criterion for one member of an ensemble.

    Args:
        shared: the objective, the values that all members share, and a key if the criterion draws noise.
        own_values: the member's own values. If there is a key, they hold the member's number under `NOISE_KEY`.
    """
    objective, shared_values, key = shared
    values = {**shared_values, **own_values}
    if key is not None:
        values[NOISE_KEY] = stream(key, own_values.get(NOISE_KEY, 0))
    return objective(values)


def gradient_kernel(
    shared: tuple[Objective, _MemberValues, tuple[str, ...]], own_values: _MemberValues
) -> tuple[Scalar, dict[str, Scalar]]:
    """Return the criterion for one member of an ensemble, and its derivative for each free parameter.

    Args:
        shared: the objective, the values that all members share, and the names of the free parameters.
        own_values: the member's own values.
    """
    objective, shared_values, free_names = shared
    values = {**shared_values, **own_values}
    free_values = {name: jnp.asarray(values[name], dtype=float) for name in free_names}
    with hardware.for_gradients(reverse_only=hardware.current().tuning.is_cpu, wide=objective.wide_gradient):
        return jax.value_and_grad(lambda free: objective(values | free))(free_values)
