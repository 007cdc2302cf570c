"""Decide whether dates such as 03/04/01 have the day, the month or the year first.

Each order is tried on the whole column. Usually only one makes a valid date of every row. If two do, and give different
dates, the user is asked.
"""

import datetime
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int, Real

from hydrojax.data.calendars import NO_DAY, dates_from_parts
from hydrojax.data.reading.date_patterns import MONTH_PATTERN, month_number
from hydrojax.data.reading.numbers import plain_numbers
from hydrojax.data.reading.sheet import Sheet, Texts, Times, excerpt

# The position of a month's name, or of a full year, in a date that has none.
_ABSENT = -1
_LONGEST_MONTH_IN_DAYS = 31

# Matches one of the three parts of a date: "4", "March" and "2001" in "4th March 2001".
_DATE_PART = re.compile(rf"[0-9]+|{MONTH_PATTERN}", re.IGNORECASE)
# Matches a number between two dots, as in "04.03.2001".
_DOTTED_DATE = re.compile(r"[0-9]\.[0-9]+\.")


class _DateOrder(NamedTuple):
    """The positions of the year, the month and the day among the three parts of a date."""

    year: int
    month: int
    day: int


# Messages use these names. Of two orders that fit equally well, the earlier is taken.
_ORDERS = {
    "day first": _DateOrder(year=2, month=1, day=0),
    "month first": _DateOrder(year=2, month=0, day=1),
    "year first": _DateOrder(year=0, month=1, day=2),
}


class _WrittenDates(NamedTuple):
    """The dates of a column as they are written, before their order is known. Several rows may share one date.

    Attributes:
        numbers: the three parts of each date, from left to right, with a month's name as its number.
        month_position: which part is the name of a month, or `_ABSENT`.
        year_position: which part is a year in full, or `_ABSENT` if the year has only two digits.
        date_of_row: which of the dates each row has.
        text_of_row: gives the text of a row's date, for a message.
    """

    numbers: Real[np.ndarray, "date 3"]
    month_position: Int[np.ndarray, " date"]
    year_position: Int[np.ndarray, " date"]
    date_of_row: Int[np.ndarray, " row"]
    text_of_row: Callable[[int], str]


def _days_in_order(dates: _WrittenDates, order: _DateOrder, year_length: int | None) -> Times:
    """Read each row's date in one order. A date that is not valid in that order gives NaT."""
    # A date that starts with its full year has only one order, whatever the others have.
    starts_with_year = dates.year_position == 0
    year = np.where(starts_with_year, dates.numbers[:, 0], dates.numbers[:, order.year])
    month = np.where(starts_with_year, dates.numbers[:, 1], dates.numbers[:, order.month])
    day = np.where(starts_with_year, dates.numbers[:, 2], dates.numbers[:, order.day])

    # A year of two digits is the latest that ends in them, up to next year.
    has_short_year = dates.year_position == _ABSENT
    next_year = datetime.date.today().year + 1
    year = np.where(has_short_year, next_year - (next_year - year) % 100, year)

    year_fits = has_short_year | (dates.year_position == order.year)
    month_fits = (dates.month_position == _ABSENT) | (dates.month_position == order.month)
    fits = starts_with_year | (year_fits & month_fits)
    return np.where(fits, dates_from_parts(year, month, day, year_length), NO_DAY)[dates.date_of_row]


def _valid_readings(sheet: Sheet, dates: _WrittenDates, dayfirst: bool | None) -> dict[str, Times]:
    """Return the days in each order that makes a date of every row. If none does, refuse with the nearest order."""
    orders = dict(_ORDERS)
    if dayfirst is not None:
        del orders["month first" if dayfirst else "day first"]
    readings = {name: _days_in_order(dates, order, sheet.year_length) for name, order in orders.items()}
    nearest = min(readings, key=lambda name: np.isnat(readings[name]).sum())
    is_invalid = np.isnat(readings[nearest])
    if is_invalid.any():
        row = int(np.argmax(is_invalid))
        raise sheet.error_at(
            row,
            f"{excerpt(dates.text_of_row(row))} is not a date if, like the others, it has the {nearest}. Correct it; "
            "or if it is from a climate model, give --calendar 360_day or 366_day (calendar=).",
        )
    return {name: days for name, days in readings.items() if not np.isnat(days).any()}


def _narrow_by_span(readings: dict[str, Times], date_count: int, dayfirst: bool | None) -> dict[str, Times]:
    """Decide, if possible, whether a year of two digits comes first or last.

    With the day and the year exchanged, consecutive days would lie a year apart. So in a record of more than a month,
    only the true order keeps the steps short. A user who gives `dayfirst` says that the year is last.
    """
    year_last = {name: days for name, days in readings.items() if name != "year first"}
    if "year first" not in readings or not year_last:
        return readings
    shortest_span = min(np.ptp(days) for days in year_last.values())
    if shortest_span < np.ptp(readings["year first"]) or dayfirst is not None:
        return year_last
    if date_count > _LONGEST_MONTH_IN_DAYS:
        return {"year first": readings["year first"]}
    return readings


def _days_in_only_order(sheet: Sheet, dates: _WrittenDates, dayfirst: bool | None) -> Times:
    """Return the day of each row, in the one order that suits them all, and note that order if it is not evident."""
    readings = _valid_readings(sheet, dates, dayfirst)
    if (dates.year_position == _ABSENT).any():
        sheet.notes.append("Years have two digits, and are taken to lie in the last hundred years.")
        readings = _narrow_by_span(readings, len(dates.numbers), dayfirst)
    order_name, days = next(iter(readings.items()))
    has_dots = _DOTTED_DATE.search(dates.text_of_row(0))  # Dots mean day first, which is the first of the orders.
    for other_name, other_days in readings.items():
        differs = other_days != days
        if differs.any() and not has_dots:
            row = int(np.argmax(differs))
            raise sheet.error_at(
                row,
                f"{excerpt(dates.text_of_row(row))} may have the {order_name} or the {other_name}, and no date in the "
                "file settles it. Give --dayfirst or --monthfirst (dayfirst=), or --date-format.",
            )
    if (dates.year_position != 0).any() and (dates.month_position == _ABSENT).all():
        sheet.notes.append(f"Dates have the {order_name}.")
    return days


def days_from_texts(sheet: Sheet, day_texts: Texts, cells: Texts, dayfirst: bool | None) -> Times:
    """Read dates that are each in one cell.

    Args:
        sheet: the sheet that they are from. It gives the calendar, and takes the notes.
        day_texts: the part of each cell that is its day, such as "4 Mar 2001".
        cells: the whole cells, which messages quote.
        dayfirst: whether the day comes before the month, or None if that is not known.
    """
    date_of_row, distinct_texts = pd.factorize(day_texts)
    numbers = []
    month_positions = []
    year_positions = []
    for text in distinct_texts:
        parts = [text[:4], text[4:6], text[6:]] if text.isdecimal() else _DATE_PART.findall(text)
        month_position = next((position for position, part in enumerate(parts) if not part.isdecimal()), _ABSENT)
        if month_position != _ABSENT:
            parts[month_position] = str(month_number(parts[month_position]))
        numbers.append([int(part) for part in parts])
        month_positions.append(month_position)
        year_positions.append(next((position for position, part in enumerate(parts) if len(part) > 2), _ABSENT))
    dates = _WrittenDates(
        numbers=np.array(numbers),
        month_position=np.array(month_positions),
        year_position=np.array(year_positions),
        date_of_row=date_of_row,
        text_of_row=lambda row: cells[row],
    )
    return _days_in_only_order(sheet, dates, dayfirst)


def days_from_three_columns(sheet: Sheet, date_columns: list[int], dayfirst: bool | None) -> Times:
    """Read dates from three columns of numbers whose names do not tell the parts. The year's is listed first."""
    left_to_right = sorted(date_columns)
    numbers = np.column_stack([plain_numbers(sheet.cells[column]) for column in left_to_right])
    row_count = len(numbers)
    dates = _WrittenDates(
        numbers=np.nan_to_num(numbers),
        month_position=np.full(row_count, _ABSENT),
        year_position=np.full(row_count, left_to_right.index(date_columns[0])),
        date_of_row=np.arange(row_count),
        text_of_row=lambda row: " ".join(f"{value:g}" for value in numbers[row]),
    )
    return _days_in_only_order(sheet, dates, dayfirst)
