"""Flows as rates over dated steps, and their values by year and by month.

A gap is a step that is left out, so observed and predicted flows go through the same functions.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Float, Int

from hydrojax.data.flow_units import FlowUnit
from hydrojax.data.times import DAY, days_in_steps
from hydrojax.errors import InputError

Rates = Float[np.ndarray, "draw time"]
ByDraw = Float[np.ndarray, " draw"]

DAYS_IN_A_YEAR = 365.25
# A year has a maximum or a minimum only if this share of it is known.
_LEAST_SHARE_OF_A_YEAR = 0.9
# Each gap spoils several running means, so fewer of those are asked for.
_LEAST_SHARE_OF_THE_MEANS = 0.4
OCTOBER = 10


def step_lengths(prediction: xr.Dataset) -> Float[np.ndarray, " time"]:
    """The days in each step of a `prediction`."""
    return np.broadcast_to(
        days_in_steps(prediction.indexes["time"], prediction.attrs["step"]), prediction.sizes["time"]
    )


def rate_unit(prediction: xr.Dataset, given: str | None = None) -> FlowUnit:
    """The `given` unit, or else that in which the flow was read. Its `from_depth` takes mm a day."""
    per, area = "h" if prediction.attrs["step"] == "1h" else "day", prediction.attrs.get("area_km2")
    if given is None:
        with suppress(InputError):  # A record that was made by hand may name a unit that cannot be used.
            return FlowUnit.of_rates(prediction.attrs.get("flow_unit"), per, area)
    return FlowUnit.of_rates(given, per, area)


def years_of(time: pd.DatetimeIndex, first_month: int) -> Int[np.ndarray, " time"]:
    """For years that begin with `first_month`, the calendar year in which that of each step ends."""
    return time.year.to_numpy() + ((time.month.to_numpy() >= first_month) & (first_month > 1))


class Yearly(NamedTuple):
    """One of the `values` for each draw and each of the `years`."""

    years: Int[np.ndarray, " year"]
    values: Float[np.ndarray, "draw year"]


class FlowSeries(NamedTuple):
    """Several draws of a river's `flow` in mm a day, over steps that start at `time` and last so many `days`."""

    time: pd.DatetimeIndex
    days: Float[np.ndarray, " time"]
    flow: Rates

    @classmethod
    def of(cls, prediction: xr.Dataset, variable: str = "flow") -> "FlowSeries":
        """That `variable` of a `prediction`, without the steps at which it is missing."""
        days = step_lengths(prediction)
        depths = np.atleast_2d(prediction[variable].transpose(..., "time").values)
        return cls(prediction.indexes["time"], days, depths / days).part(~np.isnan(depths[0]))

    def part(self, kept: Bool[np.ndarray, " time"]) -> "FlowSeries":
        return self if kept.all() else FlowSeries(self.time[kept], self.days[kept], self.flow[:, kept])

    def mean(self) -> ByDraw:
        """Over all steps; NaN if there are none."""
        return self.flow @ self.days / self.days.sum() if len(self.time) else np.full(len(self.flow), np.nan)

    def monthly_means(self) -> Float[np.ndarray, "draw month"]:
        """From January to December; NaN for a month that has no step."""
        days = self.days[:, None] * (self.time.month.to_numpy()[:, None] == np.arange(1, 13))
        return self.flow @ days / np.where(days.any(axis=0), days.sum(axis=0), np.nan)

    def running_mean(self, steps: int) -> "FlowSeries":
        """The mean over so many `steps`, dated by the middle one. No mean reaches across a gap."""
        if steps == 1:
            return self
        count = max(len(self.time) - steps + 1, 0)
        volume = np.pad(np.cumsum(self.flow * self.days, axis=1), ((0, 0), (1, 0)))
        elapsed = np.append(0, np.cumsum(self.days))
        length = elapsed[steps:] - elapsed[:count]
        middle = slice(steps // 2, steps // 2 + count)
        means = FlowSeries(self.time[middle], self.days[middle], (volume[:, steps:] - volume[:, :count]) / length)
        spanned = ((self.time[steps - 1 :] - self.time[:count]) / DAY).to_numpy() + self.days[steps - 1 :]
        return means.part(spanned < length + means.days / 2)

    def _years_known(self, first_month: int, least_share: float) -> Int[np.ndarray, " year"]:
        """The years of which it holds at least that share."""
        days = pd.Series(self.days).groupby(years_of(self.time, first_month)).sum()
        return days.index[days >= least_share * DAYS_IN_A_YEAR].to_numpy()

    def yearly(self, extreme: np.ufunc, first_month: int, steps: int = 1) -> Yearly:
        """For each nearly whole year, the `extreme`, `np.maximum` or `np.minimum`, of the means over `steps`."""
        means = self.running_mean(steps)
        years, starts = np.unique(years_of(means.time, first_month), return_index=True)
        if not len(years):
            return Yearly(years, np.empty((len(self.flow), 0)))
        whole = np.isin(years, self._years_known(first_month, _LEAST_SHARE_OF_A_YEAR))
        whole &= np.isin(years, means._years_known(first_month, _LEAST_SHARE_OF_THE_MEANS))
        return Yearly(years[whole], extreme.reduceat(means.flow, starts, axis=1)[:, whole])
