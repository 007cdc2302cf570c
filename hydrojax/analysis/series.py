"""Flows as rates over dated steps, their units, and their values by year and by month.

A gap is a step that is left out, so observed and predicted flows go through the same functions.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Float, Int

from hydrojax.data.flow_units import FlowUnit
from hydrojax.data.times import DAY, DAYS_PER_YEAR, days_in_steps
from hydrojax.errors import InputError

OCTOBER = 10

# A year has a maximum or a minimum only if this share of it is known.
_LEAST_SHARE_OF_A_YEAR = 0.9
# Each gap spoils several running means, so fewer of those are asked for.
_LEAST_SHARE_OF_THE_MEANS = 0.4


def step_lengths(prediction: xr.Dataset) -> Float[np.ndarray, " time"]:
    """Give the length in days of each step of a prediction. They differ only if the steps are calendar months."""
    days = days_in_steps(prediction.indexes["time"], prediction.attrs["step"])
    return np.broadcast_to(days, prediction.sizes["time"])


def rate_unit(prediction: xr.Dataset, given: str | None = None) -> FlowUnit:
    """Choose the unit in which a prediction's flows are shown: the `given` one, or else that in which they were read.

    Its `from_depth` takes mm a day, whatever the step. For mm per step, multiply by `depth_to_rate`.
    """
    default_time_unit = "h" if prediction.attrs["step"] == "1h" else "day"
    area_km2 = prediction.attrs.get("area_km2")
    if given is None:
        with suppress(InputError):  # A record that was made by hand may name a unit that cannot be used.
            return FlowUnit.of_rates(prediction.attrs.get("flow_unit"), default_time_unit, area_km2)
    return FlowUnit.of_rates(given, default_time_unit, area_km2)


def depth_to_rate(prediction: xr.Dataset, unit: FlowUnit, *, mean_step: bool = False) -> Float[np.ndarray, "*time"]:
    """Give the factor, for each step, that turns a prediction's depths in mm per step into flows in `unit`.

    Args:
        prediction: what `predict` returns.
        unit: one that `rate_unit` has chosen.
        mean_step: whether to give one factor instead, for a step of the mean length. That suits a depth that belongs
            to no particular step, such as an RMSE.
    """
    days = step_lengths(prediction)
    return unit.from_depth(1 / (days.mean() if mean_step else days))


def years_of(time: pd.DatetimeIndex, first_month: int) -> Int[np.ndarray, " time"]:
    """Give the year of each step, for years that begin with `first_month` and are named by the one in which they end.

    With years from October on, 2001-11-05 lies in the year 2002.
    """
    ends_next_year = (time.month.to_numpy() >= first_month) & (first_month > 1)
    return time.year.to_numpy() + ends_next_year


class AnnualExtremes(NamedTuple):
    """The highest or the lowest flow of each nearly whole year.

    Attributes:
        years: each is named by the calendar year in which it ends.
        values: the extreme of each of those years, for each draw.
    """

    years: Int[np.ndarray, " year"]
    values: Float[np.ndarray, "draw year"]


class RateSeries(NamedTuple):
    """One or more draws of a river's flow as a rate, over steps that need not be consecutive or of one length.

    Attributes:
        time: the start of each step.
        days: the length of each step.
        flow: in mm a day, unless the caller has converted it to another rate.
    """

    time: pd.DatetimeIndex
    days: Float[np.ndarray, " time"]
    flow: Float[np.ndarray, "draw time"]

    @classmethod
    def of(cls, prediction: xr.Dataset, variable: str = "flow") -> "RateSeries":
        """Take one variable of a prediction in mm a day, without the steps at which it is missing.

        A variable without draws, such as "observed", becomes one draw.
        """
        days = step_lengths(prediction)
        depths = np.atleast_2d(prediction[variable].transpose(..., "time").values)
        is_known = ~np.isnan(depths[0])
        return cls(prediction.indexes["time"], days, depths / days).part(is_known)

    def part(self, kept: Bool[np.ndarray, " time"]) -> "RateSeries":
        """Leave out the steps at which `kept` is false."""
        if kept.all():
            return self
        return RateSeries(self.time[kept], self.days[kept], self.flow[:, kept])

    def mean(self) -> Float[np.ndarray, " draw"]:
        """Average each draw over all steps, weighted by their lengths. It is NaN if there are no steps."""
        if not len(self.time):
            return np.full(len(self.flow), np.nan)
        return self.flow @ self.days / self.days.sum()

    def monthly_means(self) -> Float[np.ndarray, "draw month"]:
        """Average each draw over each month from January to December. It is NaN for a month that has no step."""
        is_in_month = self.time.month.to_numpy()[:, None] == np.arange(1, 13)
        weights = self.days[:, None] * is_in_month
        days_by_month = np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
        return self.flow @ weights / days_by_month

    def running_mean(self, steps: int) -> "RateSeries":
        """Average over each stretch of so many `steps`, dated by its middle one. No mean reaches across a gap."""
        if steps == 1:
            return self
        stretches = max(len(self.time) - steps + 1, 0)
        # Both sums start with a zero, so that the total of a stretch is the difference of two of their entries.
        summed_volume = np.pad(np.cumsum(self.flow * self.days, axis=1), ((0, 0), (1, 0)))
        summed_days = np.append(0, np.cumsum(self.days))
        volume = summed_volume[:, steps:] - summed_volume[:, :stretches]
        known_days = summed_days[steps:] - summed_days[:stretches]
        middle_steps = slice(steps // 2, steps // 2 + stretches)
        means = RateSeries(self.time[middle_steps], self.days[middle_steps], volume / known_days)

        # A stretch has a gap if the calendar has more days from its start to its end than its steps have.
        last_steps = slice(steps - 1, None)
        calendar_days = ((self.time[last_steps] - self.time[:stretches]) / DAY).to_numpy() + self.days[last_steps]
        is_unbroken = calendar_days < known_days + means.days / 2
        return means.part(is_unbroken)

    def _years_known(self, first_month: int, least_share: float) -> Int[np.ndarray, " year"]:
        """List the years of which the steps cover at least `least_share`."""
        days_by_year = pd.Series(self.days).groupby(years_of(self.time, first_month)).sum()
        return days_by_year.index[days_by_year >= least_share * DAYS_PER_YEAR].to_numpy()

    def annual_extremes(self, extreme: np.ufunc, first_month: int, steps: int = 1) -> AnnualExtremes:
        """Find the highest or the lowest flow of each year that is nearly whole.

        Args:
            extreme: `np.maximum` or `np.minimum`.
            first_month: the month with which a year begins, from 1 to 12.
            steps: the flow is first averaged over so many steps.
        """
        means = self.running_mean(steps)
        years, first_steps = np.unique(years_of(means.time, first_month), return_index=True)
        if not len(years):
            return AnnualExtremes(years, np.empty((len(self.flow), 0)))
        has_enough_steps = np.isin(years, self._years_known(first_month, _LEAST_SHARE_OF_A_YEAR))
        has_enough_means = np.isin(years, means._years_known(first_month, _LEAST_SHARE_OF_THE_MEANS))
        is_whole = has_enough_steps & has_enough_means
        extremes = extreme.reduceat(means.flow, first_steps, axis=1)
        return AnnualExtremes(years[is_whole], extremes[:, is_whole])
