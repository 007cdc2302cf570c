"""Tables with a month or a year to a row, as tables with one step to a row."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from hydrojax.data.calendars import days_of
from hydrojax.data.reading.dates import date_parts, from_column, from_parts, month_number, names_a_date
from hydrojax.data.reading.names import meaning_of
from hydrojax.data.reading.numbers import holds_numbers, plain_numbers
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.sheet import Sheet
from hydrojax.errors import InputError


def _day_columns(sheet: Sheet) -> tuple[str, list[int]] | None:
    """The first 31 columns of numbers whose names differ only in the numbers 1 to 31, and the rest of their name."""
    groups: dict[str, dict[int, int]] = defaultdict(dict)
    for column, name in enumerate(sheet.names or ()):
        if found := re.fullmatch(r"(\D*)([0-9]{1,2})(\D*)", name):
            groups[f"{found[1]} {found[3]}"][int(found[2])] = column
    for stem, own in groups.items():
        if sorted(own) == list(range(1, 32)) and any(holds_numbers(sheet.cells[i]) for i in own.values()):
            return stem.strip(), [own[day] for day in range(1, 32)]
    return None


def _months_of_rows(sheet: Sheet, options: ReadOptions) -> np.ndarray | None:
    """The first day of the month of each row, or None if the rows are not months."""
    parts = date_parts(sheet)
    if {"year", "month"} <= set(parts):
        return None if "day" in parts else from_parts(sheet, {name: parts[name] for name in ("year", "month")})
    named = [column for column, name in enumerate(sheet.names or ()) if names_a_date(name)]
    for column in sheet.date_columns if len(sheet.date_columns) == 1 else named[:1]:
        for dayfirst in (True, False):  # The right order is the one that gives first days.
            try:
                days = from_column(replace(sheet, notes=[]), column, replace(options, dayfirst=dayfirst)).shown
            except InputError:
                continue
            if np.all(days == days.astype("M8[M]")):
                return days
    return None


def _with_steps_as_rows(sheet: Sheet, stem: str, columns: list[int], times: np.ndarray) -> Sheet:
    """`times` has a row for each of the sheet's and a column for each of `columns`, with NaT for days that are none."""
    order = np.argsort(times[:, 0], kind="stable")
    real = ~np.isnat(times[order])
    texts = np.column_stack([sheet.texts(column) for column in columns])
    label = f"{sheet.label(columns[0])}..{sheet.label(columns[-1])}"
    sheet.notes.append(f"The columns {label} are read as consecutive steps.")
    return replace(
        sheet,
        names=["date", label],
        cells=[times[order][real], texts[order][real]],
        lines=np.broadcast_to(sheet.lines[order, None], real.shape)[real],
        units={1: sheet.units.get(columns[0], "")},
        date_columns=(0,),
        descriptions={},
        aliases={1: stem if meaning_of(stem).variable else "value"},
    )


def unfolded(sheet: Sheet, options: ReadOptions) -> Sheet:
    """`sheet` itself, unless it has a column for each day of a month, or for each month of a year."""
    if (found := _day_columns(sheet)) and (firsts := _months_of_rows(sheet, options)) is not None:
        years, months = divmod(firsts.astype("M8[M]").astype(int)[:, None], 12)
        return _with_steps_as_rows(
            sheet, *found, days_of(1970 + years, 1 + months, np.arange(1, 32), sheet.year_length)
        )
    months_named = {month_number(name): column for column, name in enumerate(sheet.names or ())}
    columns = [months_named[month] for month in range(1, 13) if month in months_named]
    parts = date_parts(sheet)
    # Where the columns start with another month, the year of a row could be either of two.
    if len(columns) == 12 and columns == sorted(columns) and "year" in parts and "day" not in parts:
        times = days_of(plain_numbers(sheet.cells[parts["year"]])[:, None], np.arange(1, 13), 1)
        return _with_steps_as_rows(sheet, "", columns, times)
    return sheet
