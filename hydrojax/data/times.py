"""Dates, periods and durations as users write them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from hydrojax.errors import InputError

DAY = pd.Timedelta(days=1)
Period = tuple[Any, Any] | str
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
    return int(np.ceil(duration(name, value) / step))


def _edge(value: Any, end: bool) -> pd.Timestamp:
    """The first or last instant that `value` covers, so that '1962-09-30' ends at midnight after it."""
    try:
        if isinstance(value, str | int):
            text = str(value).strip()
            if not _ISO.fullmatch(text):
                raise ValueError
            span = pd.Period(text)
            return (span.end_time if end else span.start_time).floor("s")
        stamp = pd.Timestamp(value).tz_localize(None)
        return _edge(stamp.date().isoformat(), end) if type(value).__name__ == "date" else stamp
    except (ValueError, TypeError):
        raise InputError(f"{value!r} is not a date. Write it as YYYY-MM-DD or YYYY-MM-DDTHH:MM.") from None


def split_period(period: Any) -> tuple[Any, Any]:
    """The two ends of a pair or of 'START:END'. Either may be None, for the end of the record."""
    if isinstance(period, str):
        # The dividing colon is the one before a year or at the very end; the others are in clock times.
        period = [part.strip() or None for part in re.split(r":(?=\s*(?:\d{4}|$))", period)]
    if not isinstance(period, tuple | list) or len(period) != 2:
        raise InputError("Give a period as a start and an end, such as 1952-10-01:1962-09-30.")
    return period[0], period[1]


def locate(time: pd.DatetimeIndex, period: Any) -> tuple[int, int]:
    """The first row of an inclusive period, and the row after its last."""
    start, end = split_period(period)
    first = 0 if start is None else int(time.searchsorted(_edge(start, False)))
    stop = len(time) if end is None else int(time.searchsorted(_edge(end, True), side="right"))
    if first >= stop:
        raise InputError(
            f"The period {start or 'start'} to {end or 'end'} holds no step of the record, which runs from "
            f"{show_time(time[0])} to {show_time(time[-1])}. Choose a period within it, the earlier date first."
        )
    return first, stop


def overhangs(time: pd.DatetimeIndex, period: Any) -> bool:
    """Whether a period asks for a whole step or more that the record lacks."""
    start, end = split_period(period)
    step = time[1] - time[0] if len(time) > 1 else DAY
    early = start is not None and _edge(start, False) <= time[0] - step
    return early or (end is not None and _edge(end, True) >= time[-1] + step)
