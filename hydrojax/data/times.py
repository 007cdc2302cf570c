"""Dates, periods, durations and months as users write them."""

import calendar
import datetime
import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Int

from hydrojax.errors import InputError

# A date: ISO text such as "1962-09-30" or "1962-09", a year, or a date of Python, NumPy or pandas.
DateLike: TypeAlias = str | int | datetime.date | np.datetime64
# A length of time: text such as "6h" or "365D", or a time difference of Python, NumPy or pandas.
Duration: TypeAlias = str | datetime.timedelta | np.timedelta64
# The start and the end of a period, both included. None stands for that end of the record.
PeriodEnds: TypeAlias = tuple[DateLike | None, DateLike | None]
# One period, as its two ends or as the text "START:END".
Period: TypeAlias = PeriodEnds | str
Periods: TypeAlias = Period | Sequence[Period]
# Months of the year, as `months_in` reads them.
Months: TypeAlias = int | str | Sequence[int | str]

DAY = pd.Timedelta(days=1)
# A duration of zero. It is in seconds, like all our dates, since nanoseconds would not reach beyond the year 2262.
NO_TIME = pd.Timedelta(0).as_unit("s")
# The mean length of a calendar month.
DAYS_PER_YEAR = 365.25
MONTH = DAYS_PER_YEAR * DAY / 12
# The name of the calendar month as a step.
MONTHLY = "month"

_MONTHS_OR_YEARS = re.compile(r"(?P<count>\d*\.?\d*) ?(?:(?P<months>mo|months?)|y|yr|years?)", re.IGNORECASE)
_MONTHS_OR_MINUTES = re.compile(r"(?P<count>\d+) ?[mM]")
# The colon between the ends of a period stands before a year or at the very end. Other colons are in clock times.
_DIVIDING_COLON = re.compile(r":(?=\s*(?:\d{4}|$))")
# A year, which may be followed by a month, a day, an hour, minutes and seconds.
_ISO_DATE = re.compile(r"\d{4}(-\d\d?(-\d\d?([T ]\d\d(:\d\d(:\d\d)?)?)?)?)?")


def show_time(time: DateLike) -> str:
    """Write a time in ISO form, as a date alone if it is midnight and otherwise to the minute."""
    stamp = pd.Timestamp(time)
    if stamp == stamp.normalize():
        return stamp.date().isoformat()
    return stamp.isoformat(timespec="minutes")


def show_step(step: pd.Timedelta) -> str:
    """Write a step in a form that `duration` reads, such as 1D, 6h or 15min."""
    seconds = step.total_seconds()
    for unit, seconds_in_unit in (("D", 86400), ("h", 3600), ("min", 60)):
        if seconds % seconds_in_unit == 0:
            return f"{seconds / seconds_in_unit:.0f}{unit}"
    return f"{seconds:g}s"


def step_in_words(step: str) -> str:
    """Turn a text of `show_step`, or "month", into words that fit a sentence such as "the mean over a day"."""
    single_units = {"1D": "a day", "1h": "an hour", MONTHLY: "a month"}
    if step in single_units:
        return single_units[step]
    return step.replace("D", " days").replace("h", " hours")


def is_month(value: object) -> bool:
    """Whether a step is written as the calendar month, as in "month", "1mo" or pandas' "MS"."""
    return isinstance(value, str) and bool(re.fullmatch(r"1? ?(M[SE]?|(?i:mo|month|monthly))", value.strip()))


def days_in_steps(time: pd.DatetimeIndex, step: str) -> Int[np.ndarray, " time"] | float:
    """The length in days of the steps that start at `time`. It is one number unless they are calendar months."""
    if step == MONTHLY:
        return time.days_in_month.to_numpy()
    return duration("step", step) / DAY


def _in_spelling_of_pandas(text: str) -> str:
    """Give a bare unit the count 1, and write days as "D" and hours as "h"."""
    text = re.sub(r"^(?=[A-Za-z])", "1", text.strip())
    text = re.sub(r"(?<=\d)d$", "D", text)
    return re.sub(r"(?<=\d)H$", "h", text)


def duration(name: str, value: Duration | float | np.integer | None) -> pd.Timedelta:
    """Read a length of time, which must be zero or at least a second.

    Args:
        name: what the message of an error calls the value.
        value: the duration. pandas takes a bare number for nanoseconds, so a number such as 6 is refused.
    """
    if isinstance(value, str):
        value = _in_spelling_of_pandas(value)
    try:
        length = pd.Timedelta(value)
    except (ValueError, TypeError, OverflowError):
        length = pd.NaT
    if pd.isna(length) or length < pd.Timedelta(0) or pd.Timedelta(0) < length < pd.Timedelta(seconds=1):
        raise InputError(f"{name} is {value!r}. Give a duration such as '365D' or '6h'.")
    return length


def count_steps(name: str, value: int | np.integer | Duration, step: pd.Timedelta) -> int:
    """Read a number of steps, which may be given as a duration.

    Args:
        name: what the message of an error calls the value.
        value: a whole number, or a duration, which is rounded up to whole steps. Months and years, such as "6mo"
            or "2y", are rounded to the nearest day, and then down to whole steps.
        step: the length of one step.
    """
    if isinstance(value, int | np.integer) and not isinstance(value, np.timedelta64) and value >= 0:
        return int(value)
    if isinstance(value, str):
        text = value.strip()
        if text.isdecimal():
            return int(value)
        in_months_or_years = _MONTHS_OR_YEARS.fullmatch(text)
        if in_months_or_years and in_months_or_years["count"] != ".":
            months_in_unit = 1 if in_months_or_years["months"] else 12
            months = float(in_months_or_years["count"] or 1) * months_in_unit
            days = round(months * MONTH / DAY)
            return int(days * DAY / step)
        # "6m" is taken as minutes only if that makes a whole number of steps.
        ambiguous = _MONTHS_OR_MINUTES.fullmatch(text)
        if ambiguous and int(ambiguous["count"]) * pd.Timedelta(minutes=1) % step:
            count = ambiguous["count"]
            raise InputError(f"{name} is {value!r}, which may be months or minutes. Write {count}mo or {count}min.")
    return int(np.ceil(duration(name, value) / step))


def _instant(value: DateLike, utc_offset: pd.Timedelta | None, *, last: bool) -> pd.Timestamp:
    """The first or the `last` second that a date covers. The last of "1962-09-30" is 23:59:59 on that day.

    A time with a zone is put on the clock that is `utc_offset` ahead of UTC. If that is None, the zone is dropped.
    """
    try:
        if isinstance(value, str | int):
            text = str(value).strip()
            if not _ISO_DATE.fullmatch(text):
                raise ValueError
            covered = pd.Period(text)
            return (covered.end_time if last else covered.start_time).floor("s")
        stamp = pd.Timestamp(value)
        if stamp.tz is not None and utc_offset is not None:
            return stamp.tz_convert(None) + utc_offset
        stamp = stamp.tz_localize(None)
        if type(value).__name__ == "date":  # It covers a whole day, unlike its subclass `datetime`.
            return _instant(stamp.date().isoformat(), None, last=last)
        return stamp
    except (ValueError, TypeError):
        raise InputError(f"{value!r} is not a date. Write it as YYYY-MM-DD or YYYY-MM-DDTHH:MM.") from None


def first_instant(value: DateLike) -> pd.Timestamp:
    """The time at which a date begins, such as midnight on 1 March for "1995-03"."""
    return _instant(value, None, last=False)


def _is_period(value: object) -> bool:
    """Whether `value` has the form of a period or of several, and not that of one date."""
    return isinstance(value, tuple | list) or (isinstance(value, str) and bool(_DIVIDING_COLON.search(value)))


def split_period(period: object) -> PeriodEnds:
    """The start and the end of a pair or of "START:END". Anything else is refused, and so are several periods."""
    if isinstance(period, str):
        period = [part.strip() or None for part in _DIVIDING_COLON.split(period)]
    if not isinstance(period, tuple | list) or len(period) != 2 or any(map(_is_period, period)):
        raise InputError("Give one period as a start and an end, such as 1952-10-01:1962-09-30.")
    start, end = period
    return start, end


def periods_in(given: object) -> list[PeriodEnds]:
    """The start and the end of each period in one period, a list of them, or text such as "1990:1992,1995:1997"."""
    if isinstance(given, str):
        return [split_period(part) for part in given.split(",")]
    if isinstance(given, tuple | list) and given and all(map(_is_period, given)):
        return [period for part in given for period in periods_in(part)]
    return [split_period(given)]


def show_periods(given: Periods) -> str:
    """Write periods for a sentence, as in "1990 to 1992, 1995 to 1997"."""
    return ", ".join(f"{start} to {end}" for start, end in periods_in(given))


def locate(time: pd.DatetimeIndex, period: Period, utc_offset: pd.Timedelta | None = None) -> tuple[int, int]:
    """The first row of a period, and the row after its last. Both ends of the period are included.

    An end that has a time zone is put on the clock of `time`, which is `utc_offset` ahead of UTC.
    """
    start, end = split_period(period)
    first = 0
    if start is not None:
        first = int(time.searchsorted(_instant(start, utc_offset, last=False)))
    stop = len(time)
    if end is not None:
        stop = int(time.searchsorted(_instant(end, utc_offset, last=True), side="right"))
    if first >= stop:
        raise InputError(
            f"The period {start or 'start'} to {end or 'end'} holds no step of the record, which runs from "
            f"{show_time(time[0])} to {show_time(time[-1])}. Choose a period within it, the earlier date first."
        )
    return first, stop


def reaches_beyond(time: pd.DatetimeIndex, period: Period, utc_offset: pd.Timedelta | None = None) -> bool:
    """Whether a period asks for a whole step or more before or after `time`. `locate` explains `utc_offset`."""
    start, end = split_period(period)
    step = time[1] - time[0] if len(time) > 1 else DAY
    if start is not None and _instant(start, utc_offset, last=False) <= time[0] - step:
        return True
    return end is not None and _instant(end, utc_offset, last=True) >= time[-1] + step


def _months_by_spelling() -> dict[str, int]:
    """The number of each month under each of its spellings, such as "3", "03", "march" and "mar"."""
    numbers = {}
    for number in range(1, 13):
        name = calendar.month_name[number].lower()
        for spelling in (str(number), f"{number:02}", name, name[:3]):
            numbers[spelling] = number
    return numbers


def months_in(given: Months) -> list[int]:
    """Read months of the year, and return their numbers from 1 to 12 in rising order.

    They may be numbers or English names. Text may list them with commas, or give a range such as "nov-mar".
    """
    if not isinstance(given, str) and np.iterable(given):
        given = ",".join(map(str, given))
    numbers = _months_by_spelling()
    months = set()
    for part in str(given).lower().replace(" ", "").split(","):
        ends = part.replace(":", "-").split("-")
        if len(ends) > 2 or not set(ends) <= set(numbers):
            raise InputError(f"months is {given!r}. Give months from 1 to 12, such as 6,7,8 or 11-3.")
        first, last = numbers[ends[0]], numbers[ends[-1]]
        count = (last - first) % 12 + 1  # A range may pass the turn of the year.
        for later in range(count):
            months.add((first + later - 1) % 12 + 1)
    return sorted(months)
