"""The formulas of the built-in signatures, for one series of flow that may have gaps.

To add a signature, write a function of a `MaskedFlow`, enter it in `FORMULAS`, and describe it in `indices.names`.
"""

import calendar
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Bool, Float, Int, Scalar
from numpy.typing import ArrayLike

from hydrojax.annotations import AnyArray
from hydrojax.engine.loops import scan
from hydrojax.engine.maths import log
from hydrojax.engine.sorting import sort
from hydrojax.errors import InputError
from hydrojax.residuals.observed import Observed

# The non-exceedance probabilities of the flow duration curve, in falling order (Fenicia et al. 2018, eq. 12).
FDC_PROBABILITIES = 1 - (np.arange(2, 22) / 22) ** 2
# The month in which the water year starts, unless a signature's name says otherwise.
OCTOBER = 10
# A water year counts if at least this share of it is observed.
_LEAST_SHARE_OF_YEAR = 0.9
# The memory of the baseflow filter fades by this factor in a day.
_BASEFLOW_MEMORY = 0.925
# A flow is high above this multiple of the median, and low below this share of the mean.
_HIGH_FLOW_FACTOR = 9
_LOW_FLOW_SHARE = 0.2


class WaterYears(NamedTuple):
    """The water years of a record that are nearly whole.

    Attributes:
        steps: the indexes of the steps in each year's first 365 days. Beyond the record's end they repeat its last.
        counted: whether each of those steps lies within the record and is observed.
    """

    steps: Int[AnyArray, "year step"]
    counted: Bool[AnyArray, "year step"]

    @classmethod
    def of(cls, time: ArrayLike | None, observed: Observed, month: int) -> "WaterYears":
        """Find the years that start on the first day of `month`, in a record with the dates `time`."""
        if time is None:
            raise InputError("half_flow_date needs dates. Give `time`, or flows as a pandas Series.")
        dates = pd.DatetimeIndex(time)
        years = range(dates[0].year, dates[-1].year + 1)
        first_days = pd.DatetimeIndex([f"{year}-{month}-01" for year in years], tz=dates.tz)
        first_steps = dates.searchsorted(first_days[first_days >= dates[0]])
        steps_per_year = max(round(365 / observed.dt), 1)
        steps = first_steps[:, None] + np.arange(steps_per_year)

        in_record = steps < len(observed.mask)
        steps = np.minimum(steps, len(observed.mask) - 1)
        counted = in_record & observed.mask[steps]
        nearly_whole = counted.mean(axis=1) >= _LEAST_SHARE_OF_YEAR
        if not nearly_whole.any():
            raise InputError(
                f"half_flow_date needs a nearly whole year from 1 {calendar.month_name[month]}. Give a longer record."
            )
        return cls(steps[nearly_whole], counted[nearly_whole])


class SignatureContext(NamedTuple):
    """What the signatures need to know besides the flow. It is the same for all members.

    Attributes:
        mask: whether each step counts.
        follows_counted: whether each step counts, and the one before it does too.
        counted_steps: the indexes of the steps that count, which are all that need be sorted. If it is None, any gaps
            are sorted too, so that no array's shape depends on them.
        dt: the length of a step in days.
        rain: the mean precipitation of the steps that count, in mm per step, or 0 if it is unknown.
        water_years: the water years, by the month in which they start.
    """

    mask: Bool[AnyArray, " time"]
    follows_counted: Bool[AnyArray, " time"]
    counted_steps: Int[AnyArray, " counted"] | None
    dt: float
    rain: Float[AnyArray, ""]
    water_years: dict[int, WaterYears]

    @classmethod
    def of(
        cls, observed: Observed, rain: float | None, time: ArrayLike | None, first_months: Iterable[int]
    ) -> "SignatureContext":
        """The context of the `observed` steps, with water years from each of the `first_months`."""
        return cls(
            mask=observed.mask,
            follows_counted=observed.with_history(1),
            counted_steps=None if observed.mask.all() else np.flatnonzero(observed.mask),
            dt=observed.dt,
            rain=np.asarray(rain or 0.0),
            water_years={month: WaterYears.of(time, observed, month) for month in first_months},
        )


class MaskedFlow:
    """One series of flow with zeros in its gaps. Its mean and its sorted values are worked out at most once.

    Args:
        flow: the flow in mm per step. What it holds in the gaps is ignored.
        context: the gaps, and all else that the signatures need.
        sort_in_float32: whether to sort in single precision, which is twice as fast.
    """

    def __init__(self, flow: Float[AnyArray, " time"], context: SignatureContext, sort_in_float32: bool) -> None:
        self.flow = jnp.where(context.mask, flow, 0.0).astype(float)  # The time loops need one precision.
        self.context = context
        self._sort_in_float32 = sort_in_float32

    def average(self, values: Float[Array, " time"] | Bool[Array, " time"]) -> Scalar:
        """The mean of `values` over the steps that count. For a condition, that is the share on which it holds."""
        return jnp.sum(jnp.where(self.context.mask, values, 0), dtype=float) / jnp.sum(self.context.mask)

    @cached_property
    def mean(self) -> Scalar:
        """The mean flow."""
        return self.average(self.flow)

    @cached_property
    def _sorted(self) -> Float[Array, " rank"]:
        """The flows that count in rising order, followed by infinities for any gaps that were sorted with them."""
        if self.context.counted_steps is None:
            values = jnp.where(self.context.mask, self.flow, np.inf)
        else:
            values = self.flow[self.context.counted_steps]
        return sort(values.astype(jnp.float32) if self._sort_in_float32 else values)

    def quantile(self, probability: ArrayLike) -> Float[Array, "*probability"]:
        """The flow that is not exceeded with each `probability`, interpolated linearly between the sorted flows."""
        last = jnp.sum(self.context.mask) - 1
        # `np.array` makes a copy, since JAX remembers the precision in which it first met an array.
        position = np.array(probability) * last
        below = jnp.minimum(position.astype(int), last - 1)
        return self._sorted[below] * (1 - (position - below)) + self._sorted[below + 1] * (position - below)


def _safe_ratio(numerator: Scalar, denominator: Scalar) -> Scalar:
    """The ratio, with a `denominator` of 0 taken as 1, so that a river that never flows has the value 0."""
    return numerator / jnp.where(denominator == 0, 1.0, denominator)


class _FlashinessSums(NamedTuple):
    """The latest `flow`, and the sums so far of the sizes of its changes and of the flows that they led to."""

    flow: Scalar
    total_change: Scalar
    total_flow: Scalar


def _flashiness(series: MaskedFlow) -> Scalar:
    """Σ|q_t − q_{t−1}|/Σq_t, over the steps whose predecessor is known.

    A time loop reads a block's flows as they are stored. For `jnp.sum`, XLA would first transpose them, which is slow.
    """

    def step(last: _FlashinessSums, now: tuple[Scalar, Bool[AnyArray, ""]]) -> tuple[_FlashinessSums, None]:
        flow, follows_counted = now
        total_change = last.total_change + follows_counted * jnp.abs(flow - last.flow)
        total_flow = last.total_flow + follows_counted * flow
        return _FlashinessSums(flow, total_change, total_flow), None

    zero = jnp.zeros(())
    final, _ = scan(step, _FlashinessSums(zero, zero, zero), (series.flow, series.context.follows_counted))
    return _safe_ratio(final.total_change, final.total_flow)


class _BaseflowFilter(NamedTuple):
    """The state of the baseflow filter: the latest `baseflow` and `flow`, and the `total` of the baseflow so far."""

    baseflow: Scalar
    flow: Scalar
    total: Scalar


def _baseflow_index(series: MaskedFlow) -> Scalar:
    """The share of the flow that is baseflow, by one forward pass of the filter of Lyne and Hollick.

    The baseflow equals the flow at the start of the record and after each gap.
    """
    memory = _BASEFLOW_MEMORY**series.context.dt

    def step(last: _BaseflowFilter, now: tuple[Scalar, Bool[AnyArray, ""]]) -> tuple[_BaseflowFilter, None]:
        flow, follows_counted = now
        filtered = memory * last.baseflow + (1 - memory) / 2 * (last.flow + flow)
        baseflow = jnp.where(follows_counted, jnp.minimum(flow, filtered), flow)
        return _BaseflowFilter(baseflow, flow, last.total + baseflow), None

    zero = jnp.zeros(())
    final, _ = scan(step, _BaseflowFilter(zero, zero, zero), (series.flow, series.context.follows_counted))
    return _safe_ratio(final.total, series.flow.sum())


def _autocorrelation(series: MaskedFlow) -> Scalar:
    """The correlation between the flows of successive steps."""
    paired = series.context.follows_counted[1:]

    def centred(flow: Float[Array, " pair"]) -> Float[AnyArray, " pair"]:
        mean = jnp.sum(paired * flow) / jnp.maximum(paired.sum(), 1)
        return paired * (flow - mean)

    earlier, later = map(centred, (series.flow[:-1], series.flow[1:]))
    return _safe_ratio(jnp.sum(earlier * later), jnp.sqrt(jnp.sum(earlier * earlier) * jnp.sum(later * later)))


def _fdc_slope(series: MaskedFlow) -> Scalar:
    """The slope of the log of the flow duration curve, between the flows that are exceeded 66 and 33 % of the time."""
    quantiles = series.quantile([0.34, 0.67])
    floor = 0.01 * series.mean + 1e-30  # It keeps the logarithm of a dry river finite.
    log_low, log_high = log(jnp.maximum(quantiles, floor))
    return (log_high - log_low) / 0.33


def half_flow_date(series: MaskedFlow, month: int = OCTOBER) -> Scalar:
    """The mean number of days in which half the flow of a water year has passed, if that starts with `month`."""
    years = series.context.water_years[month]
    flow_so_far = jnp.cumsum(series.flow[years.steps] * years.counted, axis=1)
    steps_below_half = jnp.sum(flow_so_far < flow_so_far[:, -1:] / 2, axis=1, dtype=float)
    return (steps_below_half.mean() + 1) * series.context.dt


FORMULAS: dict[str, Callable[[MaskedFlow], Array]] = {
    "fdc": lambda series: series.quantile(FDC_PROBABILITIES),
    "flashiness": _flashiness,
    "baseflow_index": _baseflow_index,
    "runoff_ratio": lambda series: series.mean / series.context.rain,
    "fdc_slope": _fdc_slope,
    "autocorrelation": _autocorrelation,
    "high_flow_frequency": lambda series: series.average(series.flow > _HIGH_FLOW_FACTOR * series.quantile(0.5)),
    "low_flow_frequency": lambda series: series.average(series.flow < _LOW_FLOW_SHARE * series.mean),
    "dry_share": lambda series: series.average(series.flow <= 0),
    "half_flow_date": half_flow_date,
}
