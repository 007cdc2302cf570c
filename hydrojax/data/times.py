"""Dates, periods and durations as users write them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hydrojax.errors import InputError

DAY = pd.Timedelta(days=1)
# In seconds, like all our dates. Nanoseconds would not reach beyond the year 2262.
NO_TIME = pd.Timedelta(0).as_unit("s")
# The mean length of a calendar month, and its name as a step.
MONTH, MONTHLY = 365.25 * DAY / 12, "month"
Period = tuple[Any, Any] | str
Periods = Period | Sequence[Period]
_MONTHS_OR_YEARS = re.compile(r"(\d*\.?\d*) ?(?:(mo|months?)|y|yr|years?)", re.IGNORECASE)
# It stands before a year or at the very end; other colons are in clock times.
_DIVIDING_COLON = re.compile(r":(?=\s*(?:\d{4}|$))")
_ISO = re.compile(r"\d{4}(-\d\d?(-\d\d?([T ]\d\d(:\d\d(:\d\d)?)?)?)?)?")


def show_time(time: Any) -> str:
    stamp = pd.Timestamp(time)
    return stamp.date().isoformat() if stamp == stamp.normalize() else stamp.isoformat(timespec="minutes")


def show_step(step: pd.Timedelta) -> str:
    """A step in the form that `duration` reads: 1D, 6h, 15min."""
    for unit, seconds in (("D", 86400), ("h", 3600), ("min", 60)):
        if step.total_seconds() % seconds == 0:
            return f"{step.total_seconds() / seconds:.0f}{unit}"
    return f"{step.total_seconds():g}s"


def step_in_words(step: str) -> str:
    """What `show_step` gives, or "month", as in "the mean over a day"."""
    return {"1D": "a day", "1h": "an hour", MONTHLY: "a month"}.get(
        step, step.replace("D", " days").replace("h", " hours")
    )


def is_month(value: object) -> bool:
    """Whether a step is written as the calendar month."""
    return isinstance(value, str) and bool(re.fullmatch(r"1? ?(M[SE]?|(?i:mo|month|monthly))", value.strip()))


def days_in_steps(time: pd.DatetimeIndex, step: str) -> np.ndarray | float:
    """The length of the steps that start at `time`."""
    return time.days_in_month.to_numpy() if step == MONTHLY else duration("step", step) / DAY


def duration(name: str, value: Any) -> pd.Timedelta:
    try:
        if isinstance(value, str):
            text = re.sub(r"^(?=[A-Za-z])", "1", value.strip())
            value = re.sub(r"(?<=\d)H$", "h", re.sub(r"(?<=\d)d$", "D", text))
        span = pd.Timedelta(value)
    except (ValueError, TypeError, OverflowError):
        span = pd.NaT
    if pd.isna(span) or span < pd.Timedelta(0) or pd.Timedelta(0) < span < pd.Timedelta(seconds=1):
        raise InputError(f"{name} is {value!r}. Give a duration such as '365D' or '6h'.")
    return span


def count_steps(name: str, value: Any, step: pd.Timedelta) -> int:
    """A number of steps, given as such or as a duration (which is rounded up)."""
    if isinstance(value, str) and value.strip().isdecimal():
        return int(value)
    if isinstance(value, int | np.integer) and not isinstance(value, np.timedelta64) and value >= 0:
        return int(value)
    text = value.strip() if isinstance(value, str) else ""
    if (found := _MONTHS_OR_YEARS.fullmatch(text)) and found[1] != ".":
        return int(round(float(found[1] or 1) * (1 if found[2] else 12) * MONTH / DAY) * DAY / step)
    if (found := re.fullmatch(r"(\d+) ?[mM]", text)) and int(found[1]) * pd.Timedelta(minutes=1) % step:
        raise InputError(f"{name} is {value!r}, which may be months or minutes. Write {found[1]}mo or {found[1]}min.")
    return int(np.ceil(duration(name, value) / step))


def _edge(value: Any, end: bool, utc_offset: pd.Timedelta | None) -> pd.Timestamp:
    """The first or last instant that `value` covers, so that '1962-09-30' ends at midnight after it."""
    try:
        if isinstance(value, str | int):
            text = str(value).strip()
            if not _ISO.fullmatch(text):
                raise ValueError
            span = pd.Period(text)
            return (span.end_time if end else span.start_time).floor("s")
        stamp = pd.Timestamp(value)
        if stamp.tz is not None and utc_offset is not None:
            return stamp.tz_convert(None) + utc_offset
        stamp = stamp.tz_localize(None)
        return _edge(stamp.date().isoformat(), end, None) if type(value).__name__ == "date" else stamp
    except (ValueError, TypeError):
        raise InputError(f"{value!r} is not a date. Write it as YYYY-MM-DD or YYYY-MM-DDTHH:MM.") from None


def first_instant(value: object) -> pd.Timestamp:
    """That of a date as a user writes it."""
    return _edge(value, False, None)


def split_period(period: Any) -> tuple[Any, Any]:
    """The two ends of a pair or of 'START:END'. Either may be None, for the end of the record."""
    if isinstance(period, str):
        period = [part.strip() or None for part in _DIVIDING_COLON.split(period)]
    if not isinstance(period, tuple | list) or len(period) != 2 or any(map(_is_period, period)):
        raise InputError("Give one period as a start and an end, such as 1952-10-01:1962-09-30.")
    return period[0], period[1]


def _is_period(value: object) -> bool:
    """As against one date."""
    return isinstance(value, tuple | list) or (isinstance(value, str) and bool(_DIVIDING_COLON.search(value)))


def periods_in(given: Periods) -> list[tuple[Any, Any]]:
    """The two ends of each period, from one, a list of them, or text such as "1990:1992,1995:1997"."""
    if isinstance(given, str):
        return [split_period(part) for part in given.split(",")]
    if isinstance(given, tuple | list) and given and all(map(_is_period, given)):
        return [period for part in given for period in periods_in(part)]
    return [split_period(given)]


def show_periods(given: Periods) -> str:
    return ", ".join(f"{start} to {end}" for start, end in periods_in(given))


def locate(time: pd.DatetimeIndex, period: Any, utc_offset: pd.Timedelta | None = None) -> tuple[int, int]:
    """The first row of an inclusive period, and the row after its last.

    An end that has a time zone is put on the clock of `time`, which is `utc_offset` ahead of UTC.
    """
    start, end = split_period(period)
    first = 0 if start is None else int(time.searchsorted(_edge(start, False, utc_offset)))
    stop = len(time) if end is None else int(time.searchsorted(_edge(end, True, utc_offset), side="right"))
    if first >= stop:
        raise InputError(
            f"The period {start or 'start'} to {end or 'end'} holds no step of the record, which runs from "
            f"{show_time(time[0])} to {show_time(time[-1])}. Choose a period within it, the earlier date first."
        )
    return first, stop


def overhangs(time: pd.DatetimeIndex, period: Any, utc_offset: pd.Timedelta | None = None) -> bool:
    """Whether a period asks for a whole step or more that the record lacks."""
    start, end = split_period(period)
    step = time[1] - time[0] if len(time) > 1 else DAY
    early = start is not None and _edge(start, False, utc_offset) <= time[0] - step
    return early or (end is not None and _edge(end, True, utc_offset) >= time[-1] + step)
