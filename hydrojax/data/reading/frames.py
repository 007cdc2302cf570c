"""Make a sheet of a pandas table."""

import datetime

import numpy as np
import pandas as pd

from hydrojax.data.calendars import CALENDARS, real_times
from hydrojax.data.dated import ZONE_ATTRIBUTE
from hydrojax.data.reading.date_patterns import find_date
from hydrojax.data.reading.sheet import Cells, Sheet, has_date_dtype, has_number_dtype
from hydrojax.errors import InputError
from hydrojax.limits import MAX_STEPS

_HALF_A_SECOND = datetime.timedelta(microseconds=500_000)


def cell_text(cell: object) -> str:
    """Write a cell of a table or of a worksheet as a text file would have it: on one line, and empty if missing."""
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, datetime.datetime):
        # A spreadsheet's times are a few microseconds off, so they are rounded to the second.
        return (cell + _HALF_A_SECOND).isoformat(timespec="seconds")
    return " ".join(str(cell).split())


def _is_cftime(value: object) -> bool:
    """Tell whether a value is a date of the library cftime, as xarray uses for the calendars of climate models."""
    return hasattr(value, "calendar")


def _column_cells(column: pd.Series) -> Cells:
    """Return the cells of a column as datetime64 or as floats if it holds those, and otherwise as text."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        # As text each stamp keeps its offset, and a change to summer time is then treated as it is in a file.
        return np.array([cell_text(stamp) for stamp in column], dtype=object)
    if has_date_dtype(column):
        return column.to_numpy()
    if _is_cftime(column.iloc[0]):
        return real_times(column.to_numpy())
    if has_number_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    return np.array([cell_text(cell) for cell in column], dtype=object)


def _holds_dates(cells: Cells) -> bool:
    """Tell whether a column is of datetime64, or of text that starts with a date."""
    return has_date_dtype(cells) or (cells.dtype == object and bool(find_date([cells[0]])))


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    """Make a sheet of a table, whose dates may be in its index or in a column."""
    if not 0 < len(frame) <= MAX_STEPS:
        raise InputError(f"It has {len(frame):,} rows. Give from 1 to {MAX_STEPS:,}.")
    if frame.index.nlevels > 1:
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    cells = [_column_cells(frame.iloc[:, column]) for column in range(len(names))]
    if not has_number_dtype(frame.index):
        # The index goes last, so that the positions that a user gives count the columns alone.
        names.append(str(frame.index.name or "date"))
        cells.append(_column_cells(frame.index.to_series()))
    dated = [column for column in range(len(cells)) if _holds_dates(cells[column])]
    sheet = Sheet(names, cells, lines=np.arange(1, len(frame) + 1), date_columns=tuple(dated[:1]), row_word="row")
    if ZONE_ATTRIBUTE in frame.attrs:
        sheet.preamble = f"time zone: {frame.attrs[ZONE_ATTRIBUTE]}"
    first_row = (frame.index[0], *frame.iloc[0])
    calendars = [cell.calendar for cell in first_row if _is_cftime(cell)]
    sheet.year_length = CALENDARS.get(calendars[0]) if calendars else None
    return sheet
