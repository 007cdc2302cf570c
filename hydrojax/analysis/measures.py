"""The value of each statistic for each draw of a prediction."""

import calendar
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from hydrojax.analysis import extremes
from hydrojax.analysis.series import DAYS_IN_A_YEAR, OCTOBER, FlowSeries, AnnualExtremes, step_lengths
from hydrojax.data.flow_units import FlowUnit
from hydrojax.data.times import MONTHLY
from hydrojax.errors import InputError, check_count, check_number
from hydrojax.results.verification import quantiles_of_sorted

FLOODS, LOW_FLOWS, DURATION, REGIME, BALANCE = "floods", "low flows", "flow duration", "regime", "water balance"
RETURN_PERIODS = (2, 5, 10, 20, 50, 100)
EXCEEDED = (1, 5, 10, 30, 50, 70, 90, 95, 99)


def checked_numbers(name: str, given: float | Sequence[float] | np.ndarray, low: float, high: float) -> list[float]:
    """One number or several as a list. Any that is not from `low` to `high` is refused under this `name`."""
    values = list(given) if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str) else [given]
    for value in values:
        check_number(name, value, low, high)
    return list(map(float, values))


def _numbers(name: str, given: float | Sequence[float], low: float, high: float) -> tuple[float, ...]:
    return tuple(sorted(set(checked_numbers(f"A value of {name}", given, low, high))))


@dataclass(frozen=True)
class Wanted:
    """Which statistics to work out. `hydrojax.statistics` explains the attributes."""

    return_periods: tuple[float, ...] = RETURN_PERIODS
    days: float = 7
    exceeded: tuple[float, ...] = EXCEEDED
    year_start: int = OCTOBER

    @classmethod
    def checked(
        cls, return_periods: float | Sequence[float], days: float, exceeded: float | Sequence[float], year_start: int
    ) -> "Wanted":
        check_number("days", days, 1e-12, 180)
        check_count("year_start", year_start, 1, 12)
        percents = _numbers("exceeded", exceeded, 0, 100)
        if len(percents) > 1 and 0.5 <= percents[-1] < 1:
            raise InputError(f"exceeded is {exceeded}, which looks like fractions. Give percentages, such as 5 and 95.")
        return cls(_numbers("return_periods", return_periods, 1.01, 1e6), days, percents, year_start)

    @property
    def start_of_low_flow_year(self) -> int:
        """Half a year after the water year's, so that no drought is cut in two."""
        return (self.year_start + 5) % 12 + 1

    def low_flow_span(self, prediction: xr.Dataset) -> tuple[int, str]:
        """The steps of `prediction` over which a low flow is averaged, and their length in words, such as "7-day"."""
        dt = float(step_lengths(prediction).mean())
        steps = max(round(self.days / dt), 1)
        return steps, f"{steps}-month" if prediction.attrs["step"] == MONTHLY else f"{steps * dt:g}-day"


class Measure(NamedTuple):
    """One statistic.

    Attributes:
        kind: one of floods, low flows, flow duration, regime and water balance.
        at: its return period in years, its percentage of the time or its month; NaN if it has none.
        values: for each draw.
        possible: the same, but for a return level with the uncertainty that so few years leave.
    """

    label: str
    kind: str
    at: float
    unit: str
    values: np.ndarray
    possible: np.ndarray

    @classmethod
    def exact(cls, label: str, kind: str, unit: str, values: at: float = np.nan) -> "Measure":
        return cls(label, kind, at, unit, values, values)


class Measurer:
    """Works out the `wanted` statistics of one `variable` of a `prediction`, with flows in `unit`."""

    def __init__(self, prediction: xr.Dataset, variable: str, wanted: Wanted, unit: FlowUnit) -> None:
        self._prediction, self._wanted, self._unit = prediction, wanted, unit.name
        depths = FlowSeries.of(prediction, variable)
        self._runoff = depths.mean() * DAYS_IN_A_YEAR
        self.series = depths._replace(flow=unit.from_depth(depths.flow))
        self._steps_of_low_flow, self.span = wanted.low_flow_span(prediction)

    @cached_property
    def maxima(self) -> AnnualExtremes:
        return self.series.annual_extremes(np.maximum, self._wanted.year_start)

    @cached_property
    def minima(self) -> AnnualExtremes:
        return self.series.annual_extremes(np.minimum, self._wanted.start_of_low_flow_year, self._steps_of_low_flow)

    def _extremes(self, kind: str, source: np.random.Generator) -> Iterator[Measure]:
        """The floods or the low flows."""
        if kind == FLOODS:
            annual, mean, level = self.maxima, "mean annual maximum", "flood"
        else:
            annual, mean, level = self.minima, f"mean annual {self.span} minimum", f"{self.span} low flow"
        if len(annual.years):
            yield Measure.exact(mean, kind, self._unit, annual.values.mean(axis=1))
        if len(annual.years) >= extremes.FEWEST_YEARS and (periods := self._wanted.return_periods):
            fit = extremes.flood_levels if kind == FLOODS else extremes.low_flow_levels
            levels = fit(annual.values, periods, source)
            for period, fitted, possible in zip(periods, levels.fitted.T, levels.possible.T, strict=True):
                yield Measure(f"{period:g}-year {level}", kind, period, self._unit, fitted, possible)

    def _duration(self) -> Iterator[Measure]:
        percents = self._wanted.exceeded
        flows = (
            quantiles_of_sorted(np.sort(self.series.flow, axis=1).T, 1 - np.array(percents) / 100) if percents else ()
        )
        for percent, values in zip(percents, flows, strict=True):
            yield Measure.exact(f"flow exceeded {percent:g} % of the time", DURATION, self._unit, values, percent)

    def _regime(self) -> Iterator[Measure]:
        for month, values in enumerate(self.series.monthly_means().T, 1):
            if not np.isnan(values).all():
                yield Measure.exact(f"mean flow in {calendar.month_name[month]}", REGIME, self._unit, values, month)

    def _balance(self) -> Iterator[Measure]:
        yield Measure.exact("mean flow", BALANCE, self._unit, self.series.mean())
        depths = {}
        for variable, label in (("precip", "precipitation"), ("pet", "potential evaporation")):
            if variable in self._prediction:
                forcing = FlowSeries.of(self._prediction, variable)
                mean = forcing.part(forcing.time.isin(self.series.time)).mean()
                if len(mean) > len(self._runoff):  # The gauge, beside an ensemble of the weather.
                    mean = mean.mean(keepdims=True)
                depths[label] = np.broadcast_to(mean * DAYS_IN_A_YEAR, self._runoff.shape)
        depths["runoff"] = self._runoff
        if (precip := depths.get("precipitation")) is not None:
            depths["precipitation less runoff"] = precip - self._runoff
        for label, values in depths.items():
            yield Measure.exact(label, BALANCE, "mm/year", values)
        if precip is not None and precip.all():
            yield Measure.exact("runoff ratio", BALANCE, "", self._runoff / precip)

    def measures(self, source: np.random.Generator) -> dict[str, Measure]:
        """All that the series is long enough for, by label. `source` draws the uncertainty of the return levels."""
        found = [*self._extremes(FLOODS, source), *self._extremes(LOW_FLOWS, source)]
        found += [*self._duration(), *self._regime(), *self._balance()]
        return {measure.label: measure for measure in found}
