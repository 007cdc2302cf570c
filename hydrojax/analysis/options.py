"""The user's choice of statistics, checked before any is worked out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from hydrojax.analysis.series import OCTOBER, step_lengths
from hydrojax.data.times import MONTHLY
from hydrojax.errors import InputError, check_count, check_number

# The default return periods in years, and the default percentages of the time for which a flow is exceeded.
RETURN_PERIODS = (2, 5, 10, 20, 50, 100)
EXCEEDED = (1, 5, 10, 30, 50, 70, 90, 95, 99)


def checked_numbers(name: str, given: float | Sequence[float] | np.ndarray, low: float, high: float) -> list[float]:
    """Make a list of one number or of several. Any that is not from `low` to `high` is refused under this `name`."""
    values = list(given) if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str) else [given]
    for value in values:
        check_number(name, value, low, high)
    return [float(value) for value in values]


def _sorted_numbers(name: str, given: float | Sequence[float], low: float, high: float) -> tuple[float, ...]:
    """Check the numbers of the argument `name`, and put them in rising order without repeats."""
    return tuple(sorted(set(checked_numbers(f"A value of {name}", given, low, high))))


class LowFlowSpan(NamedTuple):
    """The `steps` over which a low flow is averaged, and their length in words as a `label`, such as "7-day"."""

    steps: int
    label: str


@dataclass(frozen=True)
class StatisticsOptions:
    """Which statistics to work out.

    Attributes:
        return_periods: those of the floods and the low flows, in years and in rising order.
        days: a low flow is the mean over so many days.
        exceeded: the percentages of the time for which a flow is exceeded, in rising order.
        year_start: the month in which the water year begins, from 1 to 12.
    """

    return_periods: tuple[float, ...] = RETURN_PERIODS
    days: float = 7
    exceeded: tuple[float, ...] = EXCEEDED
    year_start: int = OCTOBER

    @classmethod
    def checked(
        cls, return_periods: float | Sequence[float], days: float, exceeded: float | Sequence[float], year_start: int
    ) -> "StatisticsOptions":
        """Check these arguments of `statistics`, and gather them."""
        check_number("days", days, 1e-12, 180)
        check_count("year_start", year_start, 1, 12)
        percentages = _sorted_numbers("exceeded", exceeded, 0, 100)
        looks_like_fractions = len(percentages) > 1 and 0.5 <= percentages[-1] < 1
        if looks_like_fractions:
            raise InputError(f"exceeded is {exceeded}, which looks like fractions. Give percentages, such as 5 and 95.")
        return cls(_sorted_numbers("return_periods", return_periods, 1.01, 1e6), days, percentages, year_start)

    @property
    def start_of_low_flow_year(self) -> int:
        """The first month of a year of low flows: six after the water year's, so that no drought is cut in two."""
        return (self.year_start + 5) % 12 + 1

    def low_flow_span(self, prediction: xr.Dataset) -> LowFlowSpan:
        """Round `days` to a whole number of the prediction's steps, and to at least one."""
        dt = float(step_lengths(prediction).mean())
        steps = max(round(self.days / dt), 1)
        label = f"{steps}-month" if prediction.attrs["step"] == MONTHLY else f"{steps * dt:g}-day"
        return LowFlowSpan(steps, label)
