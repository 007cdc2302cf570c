"""Work out the value of each statistic for each draw of a prediction."""

import calendar
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float

from hydrojax.analysis import extremes
from hydrojax.analysis.options import StatisticsOptions
from hydrojax.analysis.series import AnnualExtremes, RateSeries
from hydrojax.data.flow_units import FlowUnit
from hydrojax.data.times import DAYS_PER_YEAR
from hydrojax.results.verification import quantiles_of_sorted

# The kinds of statistic, as the column `kind` of a table names them.
FLOODS = "floods"
LOW_FLOWS = "low flows"
DURATION = "flow duration"
REGIME = "regime"
BALANCE = "water balance"

# The probabilities at the ends of a statistic's 90 % interval.
INTERVAL = (0.05, 0.95)


class Measure(NamedTuple):
    """One statistic, with its value in each draw.

    Attributes:
        label: what it is, such as "100-year flood".
        kind: one of floods, low flows, flow duration, regime and water balance.
        at: its return period in years, its percentage of the time or its month. It is NaN if it has none.
        unit: that of the values, which is empty for a ratio.
        values: the best estimate from each draw.
        possible: the values from which its interval comes. For a return level they also carry the uncertainty that so
            few years leave, and for any other statistic they are `values`.
    """

    label: str
    kind: str
    at: float
    unit: str
    values: Float[np.ndarray, " draw"]
    possible: Float[np.ndarray, " draw"]

    @classmethod
    def exact(
        cls, label: str, kind: str, unit: str, values: Float[np.ndarray, " draw"], at: float = np.nan
    ) -> "Measure":
        """Make a statistic that each draw gives exactly, so that its only uncertainty is the spread of the draws."""
        return cls(label, kind, at, unit, values, possible=values)


class Measurer:
    """Works out the statistics of one variable of a prediction.

    Args:
        prediction: what `predict` returns.
        variable: "flow", or "observed", which counts as one draw.
        options: which statistics are wanted.
        unit: that in which flows are given, from `rate_unit`.

    Attributes:
        series: the variable in that unit.
        span: the time over which a low flow is averaged, in words such as "7-day".
    """

    def __init__(self, prediction: xr.Dataset, variable: str, options: StatisticsOptions, unit: FlowUnit) -> None:
        self._prediction = prediction
        self._options = options
        self._unit = unit.name
        in_mm_per_day = RateSeries.of(prediction, variable)
        self._runoff_mm_per_year = in_mm_per_day.mean() * DAYS_PER_YEAR
        self.series = in_mm_per_day._replace(flow=unit.from_depth(in_mm_per_day.flow))
        self._low_flow_steps, self.span = options.low_flow_span(prediction)

    @cached_property
    def maxima(self) -> AnnualExtremes:
        """The highest flow of a single step in each water year."""
        return self.series.annual_extremes(np.maximum, self._options.year_start)

    @cached_property
    def minima(self) -> AnnualExtremes:
        """The lowest mean flow over `span` in each year of low flows."""
        return self.series.annual_extremes(np.minimum, self._options.start_of_low_flow_year, self._low_flow_steps)

    def measures(self, rng: np.random.Generator) -> dict[str, Measure]:
        """Work out all that the series is long enough for, by label. `rng` draws the uncertainty of return levels."""
        measures = [
            *self._extremes(FLOODS, rng),
            *self._extremes(LOW_FLOWS, rng),
            *self._flow_duration(),
            *self._regime(),
            *self._water_balance(),
        ]
        return {measure.label: measure for measure in measures}

    def _extremes(self, kind: str, rng: np.random.Generator) -> Iterator[Measure]:
        """Yield the mean annual extreme and then the return levels, of either the floods or the low flows."""
        if kind == FLOODS:
            annual = self.maxima
            mean_label = "mean annual maximum"
            level_label = "flood"
            find_levels = extremes.flood_levels
        else:
            annual = self.minima
            mean_label = f"mean annual {self.span} minimum"
            level_label = f"{self.span} low flow"
            find_levels = extremes.low_flow_levels
        if len(annual.years):
            yield Measure.exact(mean_label, kind, self._unit, annual.values.mean(axis=1))
        periods = self._options.return_periods
        if periods and len(annual.years) >= extremes.FEWEST_YEARS:
            levels = find_levels(annual.values, periods, rng)
            for period, fitted, possible in zip(periods, levels.fitted.T, levels.possible.T, strict=True):
                yield Measure(f"{period:g}-year {level_label}", kind, period, self._unit, fitted, possible)

    def _flow_duration(self) -> Iterator[Measure]:
        percentages = self._options.exceeded
        if not percentages:
            return
        sorted_by_step = np.sort(self.series.flow, axis=1).T
        flows = quantiles_of_sorted(sorted_by_step, 1 - np.array(percentages) / 100)
        for percent, values in zip(percentages, flows, strict=True):
            yield Measure.exact(f"flow exceeded {percent:g} % of the time", DURATION, self._unit, values, percent)

    def _regime(self) -> Iterator[Measure]:
        """Yield the mean flow of each calendar month that the series has steps in."""
        for month, values in enumerate(self.series.monthly_means().T, 1):
            if not np.isnan(values).all():
                yield Measure.exact(f"mean flow in {calendar.month_name[month]}", REGIME, self._unit, values, month)

    def _forcing_mm_per_year(self, variable: str) -> Float[np.ndarray, " draw"]:
        """Average "precip" or "pet" over the steps that the series has, with a value for each draw of the series."""
        forcing = RateSeries.of(self._prediction, variable)
        mean = forcing.part(forcing.time.isin(self.series.time)).mean()
        draws = len(self._runoff_mm_per_year)
        if len(mean) > draws:  # The series is the gauge's, and the forcing an ensemble of the weather.
            mean = mean.mean(keepdims=True)
        return np.broadcast_to(mean * DAYS_PER_YEAR, draws)

    def _water_balance(self) -> Iterator[Measure]:
        yield Measure.exact("mean flow", BALANCE, self._unit, self.series.mean())
        runoff = self._runoff_mm_per_year
        precip = self._forcing_mm_per_year("precip") if "precip" in self._prediction else None
        if precip is not None:
            yield Measure.exact("precipitation", BALANCE, "mm/year", precip)
        if "pet" in self._prediction:
            yield Measure.exact("potential evaporation", BALANCE, "mm/year", self._forcing_mm_per_year("pet"))
        yield Measure.exact("runoff", BALANCE, "mm/year", runoff)
        if precip is not None:
            yield Measure.exact("precipitation less runoff", BALANCE, "mm/year", precip - runoff)
            if precip.all():
                yield Measure.exact("runoff ratio", BALANCE, "", runoff / precip)
