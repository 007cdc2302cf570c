"""A sheet of cells from any source: text, a workbook, netCDF, or an object of pandas or xarray."""

import csv
import datetime
import io
import os
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.data.reading.dates import find_date
from hydrojax.data.reading.sheet import Options, Sheet
from hydrojax.data.reading.text import decode, text_sheet
from hydrojax.errors import InputError, check_choice
from hydrojax.limits import MAX_COLUMNS, MAX_FILE_BYTES, MAX_STEPS, check_memory

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old Excel file. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it",
    b"%PDF": "a PDF. Give a table",
}


class DamagedFile(InputError):
    """A file that starts as netCDF does, but cannot be opened."""


def source_name(source: Any) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else f"the {type(source).__name__}"


def _column(series: pd.Series) -> np.ndarray:
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.start_time
    if isinstance(series.dtype, pd.DatetimeTZDtype):  # As text, it meets the rule for changing zones.
        return np.array([_cell_text(stamp) for stamp in series], dtype=object)
    if series.dtype.kind == "M":
        return series.to_numpy()
    if series.dtype.kind in "iuf":
        return series.to_numpy(float, na_value=np.nan)
    return np.array([_cell_text(cell) for cell in series], dtype=object)


def _cell_text(cell: Any) -> str:
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, datetime.datetime):  # A spreadsheet's times are a few microseconds off.
        return (cell + datetime.timedelta(microseconds=500_000)).isoformat(timespec="seconds")
    return " ".join(str(cell).split())


def _frame_sheet(frame: pd.DataFrame, **more: Any) -> Sheet:
    if not 0 < len(frame) <= MAX_STEPS:
        raise InputError(f"It has {len(frame):,} rows. Give from 1 to {MAX_STEPS:,}.")
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    cells = [_column(frame.iloc[:, i]) for i in range(len(names))]
    if frame.index.dtype.kind not in "iuf":  # The index goes last, so that positions count the columns alone.
        names, cells = [*names, str(frame.index.name or "date")], [*cells, _column(frame.index.to_series())]
    dated = [i for i, c in enumerate(cells) if c.dtype.kind == "M" or (c.dtype == object and find_date([c[0]]))]
    return Sheet(names, cells, np.arange(1, len(frame) + 1), date_columns=tuple(dated[:1]), **more)


def time_axis(dataset: xr.Dataset) -> str | None:
    """The name of its axis of dates, if it has one."""
    return next((str(x) for x in dataset.dims if x in dataset.coords and dataset[x].dtype.kind == "M"), None)


def _dataset_sheet(dataset: xr.Dataset) -> Sheet:
    time = time_axis(dataset)
    if time is None:
        raise InputError("It has no axis of dates in the standard calendar. Give it one.")
    dataset = dataset.squeeze([name for name, size in dataset.sizes.items() if size == 1 and name != time])
    series = {str(name): x for name, x in dataset.data_vars.items() if x.dims == (time,) and x.dtype.kind in "iuf"}
    if not series:
        others = ", ".join(str(name) for name in dataset.dims if name != time)
        raise InputError(
            f"No variable depends on time alone. Select one place along {others or 'its axes'} with xarray, and "
            "pass that."
        )
    check_memory(
        "Reading this dataset", 24 * len(series) * dataset.sizes[time], "Select fewer variables or years with xarray."
    )
    lines = [
        f"{name} {value}" if str(name).startswith("area_") else f"{name}: {value}"
        for name, value in dataset.attrs.items()
    ]
    lines += [
        f"{name} ({x.attrs.get('units', '')}): {x.values.item()}"
        for name, x in dataset.variables.items()
        if x.ndim == 0 and x.dtype.kind in "iuf"
    ]
    frame = pd.DataFrame({name: x.values for name, x in series.items()}, dataset[time].values)
    units = {i: str(x.attrs["units"]) for i, x in enumerate(series.values()) if "units" in x.attrs}
    return _frame_sheet(frame, units=units, preamble="\n".join(lines)[:100_000].replace("_", " "))


def _engine_for(head: bytes) -> str | None:
    return "h5netcdf" if head.startswith(b"\x89HDF") else "scipy" if head.startswith((b"CDF\x01", b"CDF\x02")) else None


def netcdf_engine(path: Path) -> str | None:
    """The engine of xarray that opens the file, or None if it is not netCDF."""
    with open(path, "rb") as file:
        return _engine_for(file.read(8))


@contextmanager
def opened_netcdf(path: Path, engine: str) -> Iterator[xr.Dataset]:
    """A fault of the file that shows inside the block is reported as one."""
    try:
        with xr.open_dataset(path, engine=engine, decode_timedelta=False) as dataset:
            yield dataset
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, IndexError, ImportError) as error:
        raise DamagedFile(
            f"It cannot be read as netCDF ({error}). Restore it, or open it with xarray and pass the dataset."
        ) from error


def _workbook_tables(raw: bytes, wanted: str | None) -> dict[str, str]:
    """Each worksheet as tab-separated text."""
    import openpyxl

    if sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > MAX_FILE_BYTES:
        raise InputError(
            f"Unpacked, it is larger than {MAX_FILE_BYTES // 2**20:,} MiB. Save only the columns needed, as CSV."
        )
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


def _workbook_sheet(raw: bytes, options: Options) -> Sheet:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which do not bear on the values.
            tables = _workbook_tables(raw, options.sheet)
    except InputError:
        raise
    except Exception as error:  # A damaged archive can fail anywhere in zipfile, zlib, the XML parser or openpyxl.
        raise InputError(
            f"It cannot be read as an xlsx workbook ({error}). Unpack it, or save it again as xlsx or CSV."
        ) from error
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


def _check_size(size: int) -> None:
    remedy = "Keep only the columns or the years needed."
    if size > MAX_FILE_BYTES:
        raise InputError(f"It is larger than {MAX_FILE_BYTES // 2**20:,} MiB. {remedy}")
    check_memory("Reading this file", 6 * size, remedy)


def open_sheet(source: Any, options: Options) -> Sheet:
    """A file's kind is told by its content, not by its name."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return _frame_sheet(pd.DataFrame(source))
    if isinstance(source, xr.Dataset | xr.DataArray):
        return _dataset_sheet(
            source if isinstance(source, xr.Dataset) else source.to_dataset(name=source.name or "value")
        )
    if not isinstance(source, str | os.PathLike):
        raise InputError("Give the name of a file, a pandas DataFrame or Series, or an xarray Dataset.")
    path = Path(source)
    try:
        _check_size(path.stat().st_size)
        with open(path, "rb") as file:
            head = file.read(8)
            if engine := _engine_for(head):
                with opened_netcdf(path, engine) as dataset:
                    return _dataset_sheet(dataset)
            raw = head + b"".join(islice(iter(lambda: file.read(2**24), b""), MAX_FILE_BYTES // 2**24 + 1))
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{getattr(error, 'strerror', None) or error}. Check the name of the file.") from None
    _check_size(len(raw))  # A pipe states no size.
    for mark, remedy in _UNREADABLE.items():
        if raw.startswith(mark):
            raise InputError(f"It is {remedy}.")
    if raw.startswith(b"PK\x03\x04"):
        return _workbook_sheet(raw, options)
    text, encoding = decode(raw, options.encoding)
    ending = "CRLF" if "\r\n" in text[:100_000] else "CR" if "\r" in text[:100_000] else "LF"
    return text_sheet(text, options, {"format": "text", "encoding": encoding, "line_ending": ending})
