"""Dates from their parts, in the real calendar and in those of climate models."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

# The days in a year of each calendar that has no leap years, under each of its names. None is for the real one.
CALENDARS = {
    **dict.fromkeys(("standard", "gregorian", "proleptic_gregorian", "julian")),
    **{"365_day": 365, "noleap": 365, "366_day": 366, "all_leap": 366, "360_day": 360},
}
NO_DAY = np.datetime64("NaT", "s")
_DAY = np.timedelta64(1, "D")


def _year_starts(year: np.ndarray) -> np.ndarray:
    return (year.astype(int) - 1970).astype("M8[Y]").astype("M8[D]")


def day_of_year(year: np.ndarray, count: np.ndarray, year_length: int | None = None) -> np.ndarray:
    """The dates of days that are counted from 1, and NaT where there is no such day.

    The days of a 360-day year are spread evenly over the real one.
    """
    valid = (year >= 1000) & (year <= 9999) & (year % 1 == 0) & (count >= 1) & (count <= 366)
    year, count = np.where(valid, year, 1970), np.where(valid, count, 1).astype(int)
    length = (_year_starts(year + 1) - _year_starts(year)).astype(int)
    if year_length == 360:
        count = np.rint(count * length / 360).astype(int)
    elif year_length == 366:
        count = np.minimum(count, length)
    return np.where(valid & (count <= length), (_year_starts(year) + (count - 1) * _DAY).astype("M8[s]"), NO_DAY)


def days_of(year: ArrayLike, month: ArrayLike, day: ArrayLike, year_length: int | None = None) -> np.ndarray:
    """The dates, and NaT where there is no such day. A 29 February that the real year lacks repeats the 28th."""
    year, month, day = np.broadcast_arrays(year, month, day)
    valid = (year >= 1000) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    valid &= (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
    if year_length == 360:
        return day_of_year(year, np.where(valid & (day <= 30), 30 * (month - 1) + day, 0), year_length)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(int).astype("M8[M]")
    days = months.astype("M8[D]") + np.where(valid, day - 1, 0).astype(int) * _DAY
    if year_length == 366:
        days = np.where((month == 2) & (day == 29), (months + np.timedelta64(1, "M")).astype("M8[D]") - _DAY, days)
    return np.where(valid & (days.astype("M8[M]") == months), days.astype("M8[s]"), NO_DAY)


def real_times(stamps: np.ndarray) -> np.ndarray:
    """Dates of cftime, in any calendar, in the real one."""
    parts = [(x.year, x.month, x.day, 3600 * x.hour + 60 * x.minute + x.second) for x in stamps]
    year, month, day, seconds = np.transpose(parts)
    return days_of(year, month, day, CALENDARS.get(stamps[0].calendar)) + seconds.astype("m8[s]")


def lacking(time: pd.DatetimeIndex, year_length: int | None) -> np.ndarray:
    """Whether each step falls on a real day that a calendar with years of this length may not have."""
    if year_length == 365:  # Records that count their days from 1 January leave out the last instead.
        return time.is_leap_year & np.isin(time.day_of_year, (60, 366))
    if year_length == 360:
        years = np.unique(time.year)
        present = day_of_year(np.repeat(years, 360), np.tile(np.arange(1, 361), len(years)), 360)
        return ~time.normalize().isin(present)
    return np.zeros(len(time), bool)
