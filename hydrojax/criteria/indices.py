"""Hydrological signatures: numbers that describe a flow regime without regard to dates."""

import calendar
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from hydrojax.data.clocks import without_zone
from hydrojax.data.codes import refuse_codes
from hydrojax.data.dated import Dated, step_in_days
from hydrojax.engine.maths import log
from hydrojax.engine.members import is_traced, run_members
from hydrojax.engine.sorting import sort
from hydrojax.engine.timeloop import scan
from hydrojax.errors import InputError, unknown
from hydrojax.residuals.observed import Observed

__all__ = ["FDC_PROBABILITIES", "compute", "names"]

# Non-exceedance probabilities, in falling order (Fenicia et al. 2018, eq. 12).
FDC_PROBABILITIES = 1 - (np.arange(2, 22) / 22) ** 2
# One forward pass of the filter of Lyne and Hollick, whose memory fades by this factor in a day.
_BASEFLOW_FILTER = 0.925
# The month in which the water year starts may follow the name. It is October otherwise.
_HALF_FLOW_DATE = re.compile(r"half_flow_date(?::(1[0-2]|0?[1-9]))?")
_QUANTILE = re.compile(r"q(100|\d\d?(\.\d+)?)")
Signature = str | Callable[[Array], Array]


class Frame(NamedTuple):
    """What signatures know besides the flow.

    Attributes:
        mask: the steps that count. `paired` are those whose predecessor counts too.
        seen: their indexes, or None to sort the gaps too, so that no shape depends on them.
        rain: the mean precipitation of those steps.
        years: by the month in which water years start, the indexes of each one's steps, and which of them count.
    """

    mask: Any
    paired: Any
    seen: Any
    dt: float
    rain: Any
    years: Any

    @classmethod
    def of(cls, observed: Observed, wanted: Sequence[Signature], rain: float | None, time: Any) -> "Frame":
        mask = observed.mask
        if mask.sum() < 2:
            raise InputError("Signatures need at least two observed flows. Give a longer record.")
        if "runoff_ratio" in wanted and not rain:
            raise InputError("runoff_ratio needs precipitation. Give it with the flows, or leave that signature out.")
        months = filter(None, map(_first_month, wanted))
        years = {month: _water_years(time, mask, observed.dt, month) for month in months}
        seen = None if mask.all() else np.flatnonzero(mask)
        return cls(mask, mask & (observed.run >= 1), seen, observed.dt, np.asarray(rain or 0.0), years)


def _first_month(signature: Signature) -> int | None:
    """That of the water year, for a half-flow date; None for any other signature."""
    found = _HALF_FLOW_DATE.fullmatch(signature) if isinstance(signature, str) else None
    return int(found[1] or 10) if found else None


def _water_years(time: Any, mask: np.ndarray, dt: float, month: int) -> tuple[np.ndarray, np.ndarray]:
    """The years from the start of `month` that are nine tenths observed."""
    if time is None:
        raise InputError("half_flow_date needs dates. Give `time`, or flows as a pandas Series.")
    time = pd.DatetimeIndex(time)
    firsts = pd.DatetimeIndex([f"{year}-{month}-01" for year in range(time[0].year, time[-1].year + 1)], tz=time.tz)
    rows = time.searchsorted(firsts[firsts >= time[0]])[:, None] + np.arange(max(round(365 / dt), 1))
    counts = (rows < len(mask)) & mask[rows := np.minimum(rows, len(mask) - 1)]
    if not (whole := counts.mean(axis=1) >= 0.9).any():
        raise InputError(
            f"half_flow_date needs a nearly whole year from 1 {calendar.month_name[month]}. Give a longer record."
        )
    return rows[whole], counts[whole]


class _Series:
    """One series with zeros in its gaps, which is sorted at most once."""

    def __init__(self, flow: Array, frame: Frame, rough: bool) -> None:
        self.flow, self.frame, self._rough = jnp.where(frame.mask, flow, 0.0), frame, rough

    def share(self, values: Array) -> Array:
        return jnp.sum(jnp.where(self.frame.mask, values, 0), dtype=float) / jnp.sum(self.frame.mask)

    @cached_property
    def mean(self) -> Array:
        return self.share(self.flow)

    @cached_property
    def _ordered(self) -> Array:
        seen = jnp.where(self.frame.mask, self.flow, np.inf) if self.frame.seen is None else self.flow[self.frame.seen]
        return sort(seen.astype(jnp.float32) if self._rough else seen)

    def quantile(self, probability: Any) -> Array:
        last = jnp.sum(self.frame.mask) - 1
        # A copy, since JAX remembers the precision in which it first met an array.
        position = np.array(probability) * last
        below = jnp.minimum(position.astype(int), last - 1)
        return self._ordered[below] * (1 - (position - below)) + self._ordered[below + 1] * (position - below)


def _ratio(top: Array, bottom: Array) -> Array:
    """A river that never flows has the value 0."""
    return top / jnp.where(bottom == 0, 1.0, bottom)


def _flashiness(s: _Series) -> Array:
    paired = s.frame.paired[1:]
    return _ratio(jnp.sum(paired * jnp.abs(jnp.diff(s.flow))), jnp.sum(paired * s.flow[1:]))


def _baseflow_index(s: _Series) -> Array:
    memory = _BASEFLOW_FILTER**s.frame.dt

    def step(last: tuple[Array, ...], now: tuple[Array, Array]) -> tuple[tuple[Array, ...], None]:
        (base, previous, total), (flow, paired) = last, now
        filtered = memory * base + (1 - memory) / 2 * (previous + flow)
        base = jnp.where(paired, jnp.minimum(flow, filtered), flow)
        return (base, flow, total + base), None

    return _ratio(scan(step, (jnp.zeros(()),) * 3, (s.flow, s.frame.paired))[0][2], s.flow.sum())


def _autocorrelation(s: _Series) -> Array:
    paired = s.frame.paired[1:]
    a, b = (paired * (x - jnp.sum(paired * x) / jnp.maximum(paired.sum(), 1)) for x in (s.flow[:-1], s.flow[1:]))
    return _ratio(jnp.sum(a * b), jnp.sqrt(jnp.sum(a * a) * jnp.sum(b * b)))


def _fdc_slope(s: _Series) -> Array:
    low, high = log(jnp.maximum(s.quantile([0.34, 0.67]), 0.01 * s.mean + 1e-30))
    return (high - low) / 0.33


def _half_flow_date(s: _Series, month: int = 10) -> Array:
    rows, counts = s.frame.years[month]
    so_far = jnp.cumsum(s.flow[rows] * counts, axis=1)
    return (jnp.sum(so_far < so_far[:, -1:] / 2, axis=1, dtype=float).mean() + 1) * s.frame.dt


_BY_NAME: dict[str, Callable[[_Series], Array]] = {
    "fdc": lambda s: s.quantile(FDC_PROBABILITIES),
    "flashiness": _flashiness,
    "baseflow_index": _baseflow_index,
    "runoff_ratio": lambda s: s.mean / s.frame.rain,
    "fdc_slope": _fdc_slope,
    "autocorrelation": _autocorrelation,
    "high_flow_frequency": lambda s: s.share(s.flow > 9 * s.quantile(0.5)),
    "low_flow_frequency": lambda s: s.share(s.flow < 0.2 * s.mean),
    "dry_share": lambda s: s.share(s.flow <= 0),
    "half_flow_date": _half_flow_date,
}


def names() -> list[str]:
    """The built-in signatures. Beside them, "q50" is the flow that is not exceeded 50 % of the time, and so on.

    "half_flow_date" counts from 1 October. "half_flow_date:4" counts from 1 April, and so on.
    """
    return list(_BY_NAME)


def label(signature: Signature) -> str:
    return signature if isinstance(signature, str) else getattr(signature, "__name__", type(signature).__name__)


def probabilities(signature: Signature) -> Any:
    """The non-exceedance probabilities of a signature made of flow quantiles; else None."""
    if signature == "fdc":
        return FDC_PROBABILITIES
    return float(signature[1:]) / 100 if isinstance(signature, str) and _QUANTILE.fullmatch(signature) else None


def checked(given: Any) -> tuple[Signature, ...]:
    """From a sequence, one signature, or names with commas between them."""
    if isinstance(given, str):
        given = [name.strip() for name in given.split(",")]
    chosen = tuple(given) if isinstance(given, Sequence) else (given,)
    for signature in chosen:
        if not callable(signature) and not (
            isinstance(signature, str)
            and (signature in _BY_NAME or _first_month(signature) or probabilities(signature) is not None)
        ):
            raise unknown("signature", signature, [*_BY_NAME, "q0 to q100"])
    if not chosen or len(set(map(label, chosen))) < len(chosen):
        raise InputError("Give one or more signatures, each once; functions need different names.")
    return chosen


def measure(chosen: Sequence[Signature], frame: Frame, flow: Array, rough: bool = False) -> list[Array]:
    """Each signature of one series; all are NaN if it is not finite. `rough` sorts in float32, twice as fast."""
    series = _Series(flow, frame, rough)

    def one(signature: Signature) -> Array:
        if callable(signature):
            return jnp.asarray(signature(jnp.where(frame.mask, flow, jnp.nan)), dtype=float)
        if month := _first_month(signature):
            return _half_flow_date(series, month)
        return _BY_NAME[signature](series) if signature in _BY_NAME else series.quantile(probabilities(signature))

    return [jnp.where(jnp.isfinite(series.mean), one(signature), jnp.nan) for signature in chosen]


def _kernel(shared: tuple[tuple[Signature, ...], Frame, dict], own: dict) -> list[Array]:
    return measure(shared[0], shared[1], (shared[2] | own)["flow"])


def measure_all(chosen: tuple[Signature, ...], frame: Frame, flow: Any) -> dict[str, Array]:
    shared, own = ({"flow": flow}, {}) if flow.ndim == 1 else ({}, {"flow": flow})
    values = run_members(_kernel, (chosen, frame, shared), own, 100 * flow.shape[-1])
    return dict(zip(map(label, chosen), values, strict=True))


def compute(
    flow: Any, signatures: Any = ("fdc", "flashiness"), *, precip: Any = None, time: Any = None
) -> Mapping[str, Array]:
    """The signatures, by name, of flows of shape `(time,)` or `(members, time)`.

    A step that is NaN in any member is a gap in all, and no signature joins the two sides of a gap.

    Args:
        signatures: names, or JAX functions of one series (NaN in its gaps).
        precip: for `runoff_ratio`.
        time: the dates, for the step and for `half_flow_date`. A Series or a DataArray brings its own, and `precip`
            is then paired with it by date if it has dates too.
    """
    if time is None and (dated := Dated.of("flow", flow)):
        time, rain_dated = dated.grid(), Dated.of("precip", precip)
        if rain_dated is None and np.shape(precip) == dated.time.shape and isinstance(flow, pd.Series):
            rain_dated = Dated.of("precip", pd.Series(precip, flow.index))
        flow, precip = dated.at(time, dated.utc_offset), rain_dated.at(time, dated.utc_offset) if rain_dated else precip
    flow, chosen = flow if is_traced(flow) else np.asarray(flow, dtype=float), checked(signatures)
    if flow.ndim not in (1, 2) or any(x is not None and len(x) != flow.shape[-1] for x in (precip, time)):
        raise InputError(f"flow has shape {flow.shape}. Give (time,) or (members, time), with precip and time as long.")
    dt = step_in_days(None if time is None else without_zone(pd.DatetimeIndex(time))[0])
    observed = Observed.of(flow if flow.ndim == 1 else flow.sum(axis=0), dt)
    if not is_traced(flow):
        refuse_codes("flow", flow)
    rain = None
    if precip is not None:
        refuse_codes("precip", precip := np.asarray(precip, dtype=float)[observed.mask])
        if np.isnan(rain := float(precip.mean())):
            raise InputError("precip is missing on a step that has a flow. Fill it in, or make that flow NaN too.")
    return measure_all(chosen, Frame.of(observed, chosen, rain, time), flow)
