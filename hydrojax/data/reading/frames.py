"""A sheet of cells from a table of pandas or a workbook."""

import csv
import datetime
import io
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from hydrojax.data.calendars import CALENDARS, real_times
from hydrojax.data.dated import ZONE_ATTRIBUTE
from hydrojax.data.reading.dates import find_date
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.sheet import Sheet
from hydrojax.data.reading.text import text_sheet
from hydrojax.errors import InputError, check_choice
from hydrojax.limits import MAX_COLUMNS, MAX_STEPS


def _column(series: pd.Series) -> np.ndarray:
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.start_time
    if isinstance(series.dtype, pd.DatetimeTZDtype):  # As text, it meets the rule for changing zones.
        return np.array([_cell_text(stamp) for stamp in series], dtype=object)
    if series.dtype.kind == "M":
        return series.to_numpy()
    if hasattr(series.iloc[0], "calendar"):
        return real_times(series.to_numpy())
    if series.dtype.kind in "iuf":
        return series.to_numpy(float, na_value=np.nan)
    return np.array([_cell_text(cell) for cell in series], dtype=object)


def _cell_text(cell: object) -> str:
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, datetime.datetime):  # A spreadsheet's times are a few microseconds off.
        return (cell + datetime.timedelta(microseconds=500_000)).isoformat(timespec="seconds")
    return " ".join(str(cell).split())


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    if not 0 < len(frame) <= MAX_STEPS:
        raise InputError(f"It has {len(frame):,} rows. Give from 1 to {MAX_STEPS:,}.")
    if frame.index.nlevels > 1:
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    cells = [_column(frame.iloc[:, i]) for i in range(len(names))]
    if frame.index.dtype.kind not in "iuf":  # The index goes last, so that positions count the columns alone.
        names, cells = [*names, str(frame.index.name or "date")], [*cells, _column(frame.index.to_series())]
    dated = [i for i, c in enumerate(cells) if c.dtype.kind == "M" or (c.dtype == object and find_date([c[0]]))]
    sheet = Sheet(names, cells, np.arange(1, len(frame) + 1), date_columns=tuple(dated[:1]), row_word="row")
    if ZONE_ATTRIBUTE in frame.attrs:
        sheet.preamble = f"time zone: {frame.attrs[ZONE_ATTRIBUTE]}"
    calendars = [first.calendar for first in (frame.index[0], *frame.iloc[0]) if hasattr(first, "calendar")]
    sheet.year_length = CALENDARS.get(calendars[0]) if calendars else None
    return sheet


def _workbook_tables(raw: bytes, wanted: str | None) -> dict[str, str]:
    """Each worksheet as tab-separated text."""
    import openpyxl

    book, tables = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True), {}
    if wanted is not None:
        check_choice("sheet", wanted, book.sheetnames)
    for sheet in (sheet for sheet in book.worksheets if wanted in (None, sheet.title)):
        sheet.reset_dimensions()  # Some programs state them wrongly, which would cut off rows.
        text = io.StringIO()
        rows = ([_cell_text(cell) for cell in row[:MAX_COLUMNS]] for row in sheet.iter_rows(values_only=True))
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
        tables[sheet.title] = text.getvalue()
    return tables


def workbook_sheet(raw: bytes, options: ReadOptions) -> Sheet:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which do not bear on the values.
            tables = _workbook_tables(raw, options.sheet)
    except InputError:
        raise
    except Exception as error:  # A damaged archive can fail anywhere in zipfile, zlib, the XML parser or openpyxl.
        raise InputError(f"It cannot be read as an xlsx workbook ({error}). Save it again as xlsx or CSV.") from error
    found, errors = [], []
    for title, text in tables.items():
        try:
            found.append(text_sheet(text, replace(options, separator="tab"), {"format": "xlsx", "sheet": title}))
        except InputError as error:
            errors.append(InputError(f"sheet {title!r}, {error}"))
    if len(dated := [sheet for sheet in found if sheet.date_columns] or found[:1]) > 1:
        raise InputError(
            f"Several sheets hold a table: {', '.join(repr(s.facts['sheet']) for s in dated)}. Choose one with --sheet."
        )
    if not dated:
        raise errors[0] if errors else InputError("It has no worksheet. Check the file.")
    dated[0].notes += [f"The table is that of sheet {dated[0].facts['sheet']!r}."] * (len(tables) > 1)
    return dated[0]
