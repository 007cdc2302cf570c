"""A sheet of cells from any source: text, a workbook or netCDF, packed or not, or an object of pandas or xarray."""

import gzip
import io
import os
import zipfile
import zlib
from itertools import islice
from pathlib import Path, PurePath
from typing import IO

import pandas as pd
import xarray as xr

from hydrojax.data.reading.frames import frame_sheet, workbook_sheet
from hydrojax.data.reading.netcdf import dataset_sheet, engine_for, opened_netcdf
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.sheet import Sheet
from hydrojax.data.reading.text import decode, text_sheet
from hydrojax.errors import InputError
from hydrojax.files import mark_input
from hydrojax.limits import MAX_FILE_BYTES, check_memory

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old Excel file. Save it as xlsx or CSV",
    b"%PDF": "a PDF. Give a table",
    b"PAR1": "a Parquet file. Open it with pandas, and pass the table",
    b"GRIB": "a GRIB file. Open it with xarray, and pass the dataset",
    **dict.fromkeys((b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!"), "packed, but not as gz or zip. Unpack it"),
}
_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_PIECE, _DEEPEST_PACKING = 2**24, 3


def source_name(source: object) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else f"the {type(source).__name__}"


def stem_of(path: str | os.PathLike[str]) -> str:
    """The name of a file without its endings, so that river.csv.gz is river."""
    return PurePath(PurePath(path).name.removesuffix(".gz")).stem


def _check_size(size: int) -> None:
    remedy = "Keep only the columns or the years needed."
    if size > MAX_FILE_BYTES:
        raise InputError(f"It is larger than {MAX_FILE_BYTES // 2**20:,} MiB. {remedy}")
    check_memory("Reading this file", 6 * size, remedy)


def _content(file: IO[bytes] | gzip.GzipFile) -> bytes:
    """A pipe and a packed file state no size that can be trusted, so it is checked piece by piece."""
    pieces: list[bytes] = []
    for piece in islice(iter(lambda: file.read(_PIECE), b""), MAX_FILE_BYTES // _PIECE + 1):
        pieces.append(piece)
        _check_size(sum(map(len, pieces)))
    return b"".join(pieces)


def _entry_of(archive: zipfile.ZipFile, wanted: str | None) -> str:
    names = [x for x in archive.namelist() if not (x.endswith("/") or PurePath(x).name.startswith("."))]
    chosen = [name for name in names if wanted in (name, PurePath(name).name)] or names
    if len(chosen) != 1:
        listed = ", ".join(repr(name) for name in chosen[:20])
        raise InputError(f"It holds {len(chosen)} files. Choose one with --entry (entry=): {listed}.")
    return chosen[0]


def _unpacked(raw: bytes, entry: str | None) -> bytes:
    """What gz and zip hold. A workbook is a zip too, and stays as it is."""
    try:
        for _ in range(_DEEPEST_PACKING):
            if raw.startswith(_GZIP):
                raw = _content(gzip.GzipFile(fileobj=io.BytesIO(raw)))
            elif raw.startswith(_ZIP):
                archive = zipfile.ZipFile(io.BytesIO(raw))
                if "[Content_Types].xml" in archive.namelist():
                    _check_size(sum(item.file_size for item in archive.infolist()))
                    break
                raw = _content(archive.open(_entry_of(archive, entry)))
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"It cannot be unpacked ({error}). Restore it, or unpack it yourself.") from None
    return raw


def _sheet_of_content(raw: bytes, options: ReadOptions) -> Sheet:
    raw = _unpacked(raw, options.entry)
    for mark, remedy in _UNREADABLE.items():
        if raw.startswith(mark):
            raise InputError(f"It is {remedy}.")
    if engine := engine_for(raw):
        with opened_netcdf(raw, engine) as dataset:
            return dataset_sheet(dataset, options.basin)
    if raw.startswith(_ZIP):
        return workbook_sheet(raw, options)
    text, encoding = decode(raw, options.encoding)
    ending = "CRLF" if "\r\n" in text[:100_000] else "CR" if "\r" in text[:100_000] else "LF"
    return text_sheet(text, options, {"format": "text", "encoding": encoding, "line_ending": ending})


def open_sheet(source: object, options: ReadOptions) -> Sheet:
    """A file's kind is told by its content, not by its name."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return frame_sheet(source.to_frame() if isinstance(source, pd.Series) else source)
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "value")
    if isinstance(source, xr.Dataset):
        return dataset_sheet(source, options.basin)
    if not isinstance(source, str | os.PathLike):
        raise InputError("Give the name of a file, a pandas DataFrame or Series, or an xarray Dataset.")
    mark_input(path := Path(source))
    try:
        with open(path, "rb") as file:
            if engine := engine_for(file.peek(8)):
                with opened_netcdf(path, engine) as dataset:
                    return dataset_sheet(dataset, options.basin)
            _check_size(path.stat().st_size)
            raw = _content(file)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{getattr(error, 'strerror', None) or error}. Check the name of the file.") from None
    return _sheet_of_content(raw, options)
