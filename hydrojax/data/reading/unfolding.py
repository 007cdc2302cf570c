"""Rearrange a table that has a month's days or a year's months in each row, so that it has one step to a row."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Shaped

from hydrojax.data.calendars import dates_from_parts
from hydrojax.data.reading.date_patterns import month_number, named_date_parts, names_a_date
from hydrojax.data.reading.dates import read_date_column, read_date_parts
from hydrojax.data.reading.names import meaning_of
from hydrojax.data.reading.numbers import holds_numbers, plain_numbers
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.sheet import Sheet, Times
from hydrojax.errors import InputError

_DAYS_OF_MONTH = range(1, 32)
_MONTHS_OF_YEAR = range(1, 13)
# NumPy counts months from January of this year.
_EPOCH_YEAR = 1970

# Matches a name with one number of one or two digits in it: "Vazao01", "day 31 (mm)" or "7".
_NUMBERED_NAME = re.compile(r"(?P<before>\D*)(?P<number>[0-9]{1,2})(?P<after>\D*)")


class _StepColumns(NamedTuple):
    """The `columns` that hold consecutive steps, and the `stem` that their names share, such as "Vazao"."""

    columns: list[int]
    stem: str = ""


def _day_columns(sheet: Sheet) -> _StepColumns | None:
    """Find the first 31 columns of numbers whose names differ only in the numbers 1 to 31."""
    columns_by_stem: dict[str, dict[int, int]] = defaultdict(dict)
    for column, name in enumerate(sheet.names or ()):
        if found := _NUMBERED_NAME.fullmatch(name):
            stem = f"{found['before']} {found['after']}"
            columns_by_stem[stem][int(found["number"])] = column
    for stem, column_of_day in columns_by_stem.items():
        has_every_day = sorted(column_of_day) == list(_DAYS_OF_MONTH)
        if has_every_day and any(holds_numbers(sheet.cells[column]) for column in column_of_day.values()):
            return _StepColumns([column_of_day[day] for day in _DAYS_OF_MONTH], stem.strip())
    return None


def _month_columns(sheet: Sheet) -> _StepColumns | None:
    """Find columns that are named January to December, in that order.

    If they started with another month, the year of a row could be either of two.
    """
    column_of_month = {month_number(name): column for column, name in enumerate(sheet.names or ())}
    if not all(month in column_of_month for month in _MONTHS_OF_YEAR):
        return None
    columns = [column_of_month[month] for month in _MONTHS_OF_YEAR]
    return _StepColumns(columns) if columns == sorted(columns) else None


def _months_of_rows(sheet: Sheet, options: ReadOptions) -> Times | None:
    """Return the first day of the month of each row, or None if the rows are not months."""
    parts = named_date_parts(sheet)
    if "year" in parts and "month" in parts:
        return None if "day" in parts else read_date_parts(sheet, {"year": parts["year"], "month": parts["month"]})
    named = [column for column, name in enumerate(sheet.names or ()) if names_a_date(name)]
    columns = sheet.date_columns if len(sheet.date_columns) == 1 else named
    if not columns:
        return None
    for dayfirst in (True, False):  # The right order is the one that gives first days.
        trial_sheet = replace(sheet, notes=[])  # The notes of a trial are dropped.
        try:
            days = read_date_column(trial_sheet, columns[0], replace(options, dayfirst=dayfirst)).shown
        except InputError:
            continue
        if np.all(days == days.astype("datetime64[M]")):
            return days
    return None


def _with_steps_as_rows(sheet: Sheet, steps: _StepColumns, times: Shaped[np.ndarray, "row step"]) -> Sheet:
    """Make a sheet of two columns, the dates and the values, in order of time.

    `times` has the date of each cell of the `steps`, and NaT for a day that does not exist, such as 31 April.
    """
    order = np.argsort(times[:, 0], kind="stable")
    exists = ~np.isnat(times[order])
    texts = np.column_stack([sheet.texts(column) for column in steps.columns])
    label = f"{sheet.label(steps.columns[0])}..{sheet.label(steps.columns[-1])}"
    sheet.notes.append(f"The columns {label} are read as consecutive steps.")
    return replace(
        sheet,
        names=["date", label],
        cells=[times[order][exists], texts[order][exists]],
        lines=np.broadcast_to(sheet.lines[order, None], exists.shape)[exists],
        units={1: sheet.units.get(steps.columns[0], "")},
        date_columns=(0,),
        descriptions={},
        aliases={1: steps.stem if meaning_of(steps.stem).variable else "value"},
    )


def unfold(sheet: Sheet, options: ReadOptions) -> Sheet:
    """Give each step a row, if a sheet has a column for each day of a month or for each month of a year.

    Any other sheet is returned as it is.
    """
    if day_columns := _day_columns(sheet):
        first_days = _months_of_rows(sheet, options)
        if first_days is not None:
            months_since_epoch = first_days.astype("datetime64[M]").astype(int)[:, None]
            years, months = divmod(months_since_epoch, 12)
            times = dates_from_parts(_EPOCH_YEAR + years, 1 + months, _DAYS_OF_MONTH, sheet.year_length)
            return _with_steps_as_rows(sheet, day_columns, times)
    if month_columns := _month_columns(sheet):
        parts = named_date_parts(sheet)
        if "year" in parts and "day" not in parts:
            years = plain_numbers(sheet.cells[parts["year"]])[:, None]
            return _with_steps_as_rows(sheet, month_columns, dates_from_parts(years, _MONTHS_OF_YEAR, 1))
    return sheet
