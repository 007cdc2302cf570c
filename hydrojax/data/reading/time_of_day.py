"""Add the time of day to dates, from text such as "06:30+01:00" or from columns of hours and minutes."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from hydrojax.data.clocks import fixed_offset
from hydrojax.data.reading.date_patterns import TIME_OF_DAY
from hydrojax.data.reading.numbers import plain_numbers
from hydrojax.data.reading.sheet import Cells, Sheet, Texts, Times, excerpt

SECOND = np.timedelta64(1, "s")
_SECONDS_IN_A_DAY = 86400

# Matches a cell that starts as a time of day, such as "6:30" or "06:30:00 CET"; or "--:--", which stands for none.
_TIME_CELL = re.compile(r"\s*([0-9]{1,2}:[0-9]{2}.*|--:--)\s*")


class TimeStamps(NamedTuple):
    """The time stamps of a sheet's rows, before they are put on one clock.

    Attributes:
        shown: the date and time that each row shows.
        offsets: by how many seconds each row's zone is ahead of UTC, or None if the rows name no zone.
    """

    shown: Times
    offsets: Float[np.ndarray, " row"] | None = None


class _ParsedTime(NamedTuple):
    """The `seconds` since midnight, or NaN for what is no time; and the zone's `offset` in seconds, or NaN for none."""

    seconds: float
    offset: float = np.nan


def holds_times_of_day(cells: Cells) -> bool:
    """Tell whether a column is text such as "06:30", to judge by its first cell."""
    return cells.dtype == object and bool(_TIME_CELL.fullmatch(cells[0]))


def has_time_of_day(times: Times) -> bool:
    """Tell whether any of the times is not a midnight."""
    return bool(np.any(times != times.astype("datetime64[D]")))


def _parse_time(text: str) -> _ParsedTime:
    """Read a time of day and its zone. An empty text, or one such as "--:--", is midnight."""
    if not text.strip(" -:"):
        return _ParsedTime(0)
    found = TIME_OF_DAY.fullmatch(text.strip().lower())
    if not found:
        return _ParsedTime(np.nan)
    hour = int(found["hour"])
    if found["am_or_pm"] and hour <= 12:
        hour = hour % 12 + (12 if found["am_or_pm"] == "pm" else 0)
    seconds = 3600 * hour + 60 * int(found["minute"] or 0) + int(found["second"] or 0)
    if seconds > _SECONDS_IN_A_DAY:
        return _ParsedTime(np.nan)
    if not found["zone"]:
        return _ParsedTime(seconds)
    offset = fixed_offset(found["zone"])
    return _ParsedTime(np.nan) if offset is None else _ParsedTime(seconds, offset.total_seconds())


def _add_seconds(sheet: Sheet, days: Times, seconds: Float[np.ndarray, " row"]) -> Times:
    """Add the seconds since midnight. If the hours run from 1 to 24, mark on the sheet that they end their steps."""
    if seconds.max() == _SECONDS_IN_A_DAY and seconds.min() > 0:
        sheet.stated_stamp_place = "end"
    return days + np.rint(seconds).astype(int) * SECOND


def add_time_texts(sheet: Sheet, days: Times, texts: Texts) -> TimeStamps:
    """Add to each day its time, from text such as "06:30" that may end in a zone."""
    text_of_row, distinct_texts = pd.factorize(texts)
    seconds, offsets = np.array([_parse_time(text) for text in distinct_texts])[text_of_row].T
    if np.isnan(seconds).any():
        row = np.argmax(np.isnan(seconds))
        raise sheet.error_at(row, f"{excerpt(texts[row])} is not a time of day. Correct it.")
    shown = _add_seconds(sheet, days, seconds)
    if np.isnan(offsets).all():
        return TimeStamps(shown)
    # Some programs write a midnight as the date alone, so a row with no zone takes that of its neighbour.
    return TimeStamps(shown, pd.Series(offsets).ffill().bfill().to_numpy())


def add_hour_columns(sheet: Sheet, days: Times, hour_column: int, minute_column: int | None) -> TimeStamps:
    """Add to each day its time, from a column of hours as numbers and any column of minutes."""
    cells = sheet.cells[hour_column]
    hours = plain_numbers(cells)
    if np.max(hours) > 24:  # The hour and the minute are run together, as in 0630.
        hours = hours // 100 + hours % 100 / 60
    if minute_column is not None:
        hours = hours + plain_numbers(sheet.cells[minute_column]) / 60
    is_valid = (hours >= 0) & (hours <= 24)
    if not is_valid.all():
        row = np.argmax(~is_valid)
        raise sheet.error_at(row, f"{excerpt(cells[row])} is not an hour of the day. Correct it.")
    return TimeStamps(_add_seconds(sheet, days, 3600 * hours))
