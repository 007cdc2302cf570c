"""Dates from their parts, in the real calendar and in those of climate models.

The calendar of a climate model is known here by its `year_length`: 360, 365 or 366 days in every year. None stands for
the real calendar. All dates that are returned are real ones, as NumPy datetimes in seconds.
"""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Real, Shaped
from numpy.typing import ArrayLike

# The `year_length` of each calendar, under each of its names.
CALENDARS = {
    "standard": None,
    "gregorian": None,
    "proleptic_gregorian": None,
    "julian": None,
    "365_day": 365,
    "noleap": 365,
    "366_day": 366,
    "all_leap": 366,
    "360_day": 360,
}
# What stands for a date that does not exist.
NO_DAY = np.datetime64("NaT", "s")

_ONE_DAY = np.timedelta64(1, "D")
_ONE_MONTH = np.timedelta64(1, "M")
# NumPy counts years and months from the start of this year.
_EPOCH_YEAR = 1970
# The place of 29 February in a leap year.
_LEAP_DAY = 60


def _is_whole_between(values: Real[np.ndarray, "*row"], low: int, high: int) -> Bool[np.ndarray, "*row"]:
    return (values >= low) & (values <= high) & (values % 1 == 0)


def _first_of_january(year: Real[np.ndarray, "*row"]) -> Shaped[np.ndarray, "*row"]:
    return (year.astype(int) - _EPOCH_YEAR).astype("datetime64[Y]").astype("datetime64[D]")


def dates_from_day_of_year(
    year: Real[np.ndarray, "*row"], count: Real[np.ndarray, "*row"], year_length: int | None = None
) -> Shaped[np.ndarray, "*row"]:
    """The dates of days that are counted within their year, and NaT where there is no such day.

    Args:
        year: the year, of four digits.
        count: the day of that year, where 1 January is 1.
        year_length: the calendar. The days of a 360-day year are spread evenly over the real one. The last day of a
            366-day year repeats 31 December if the real year is shorter.
    """
    valid = _is_whole_between(year, 1000, 9999) & (count >= 1) & (count <= 366)
    # Invalid rows get harmless values for the arithmetic, and NaT at the end.
    year = np.where(valid, year, _EPOCH_YEAR)
    count = np.where(valid, count, 1).astype(int)
    real_length = (_first_of_january(year + 1) - _first_of_january(year)).astype(int)
    if year_length == 360:
        count = np.rint(count * real_length / 360).astype(int)
    elif year_length == 366:
        count = np.minimum(count, real_length)
    dates = _first_of_january(year) + (count - 1) * _ONE_DAY
    return np.where(valid & (count <= real_length), dates.astype("datetime64[s]"), NO_DAY)


def dates_from_parts(
    year: ArrayLike, month: ArrayLike, day: ArrayLike, year_length: int | None = None
) -> Shaped[np.ndarray, "*row"]:
    """The dates with these years, months and days of the month, and NaT where there is no such day.

    In a calendar of 366 days, a 29 February that the real year lacks repeats the 28th.
    """
    year, month, day = np.broadcast_arrays(year, month, day)
    valid = _is_whole_between(year, 1000, 9999) & _is_whole_between(month, 1, 12) & _is_whole_between(day, 1, 31)
    if year_length == 360:  # Each of its months has 30 days.
        count = np.where(valid & (day <= 30), 30 * (month - 1) + day, 0)
        return dates_from_day_of_year(year, count, year_length)

    # Invalid rows get harmless values for the arithmetic, and NaT at the end.
    months_since_epoch = np.where(valid, (year - _EPOCH_YEAR) * 12 + month - 1, 0).astype(int)
    days_into_month = np.where(valid, day - 1, 0).astype(int)
    months = months_since_epoch.astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + days_into_month * _ONE_DAY
    if year_length == 366:
        last_of_month = (months + _ONE_MONTH).astype("datetime64[D]") - _ONE_DAY
        dates = np.where((month == 2) & (day == 29), last_of_month, dates)
    stays_in_month = dates.astype("datetime64[M]") == months  # 31 April would be 1 May.
    return np.where(valid & stays_in_month, dates.astype("datetime64[s]"), NO_DAY)


def real_times(stamps: Shaped[np.ndarray, " time"]) -> Shaped[np.ndarray, " time"]:
    """Turn an array of cftime's dates, in any one calendar, into times of the real calendar."""
    year, month, day = np.transpose([(stamp.year, stamp.month, stamp.day) for stamp in stamps])
    seconds = np.array([3600 * stamp.hour + 60 * stamp.minute + stamp.second for stamp in stamps])
    year_length = CALENDARS.get(stamps[0].calendar)
    return dates_from_parts(year, month, day, year_length) + seconds.astype("timedelta64[s]")


def missing_from_calendar(time: pd.DatetimeIndex, year_length: int | None) -> Bool[np.ndarray, " time"]:
    """Whether each step falls on a real day that a calendar with years of this length may not have."""
    if year_length == 365:
        # Records that count their days from 1 January leave out the last day of a leap year, and not 29 February.
        return time.is_leap_year & np.isin(time.day_of_year, (_LEAP_DAY, 366))
    if year_length == 360:
        years = np.unique(time.year)
        present = dates_from_day_of_year(np.repeat(years, 360), np.tile(np.arange(1, 361), len(years)), 360)
        return ~time.normalize().isin(present)
    return np.zeros(len(time), bool)
