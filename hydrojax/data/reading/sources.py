"""Open any source as a sheet: text, a workbook or netCDF, packed or not, or an object of pandas or xarray."""

import gzip
import io
import os
import zipfile
import zlib
from pathlib import Path, PurePath
from typing import IO, TypeAlias

import pandas as pd
import xarray as xr

from hydrojax.data.calendars import CALENDARS
from hydrojax.data.reading.decoding import decode
from hydrojax.data.reading.frames import frame_sheet
from hydrojax.data.reading.netcdf import SIGNATURE_BYTES, dataset_sheet, engine_for, opened_netcdf
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.sheet import Sheet
from hydrojax.data.reading.text import text_sheet
from hydrojax.data.reading.workbooks import workbook_sheet
from hydrojax.errors import InputError
from hydrojax.files import PathLike, mark_input
from hydrojax.limits import MAX_FILE_BYTES, check_memory

# Anything that `read` can read.
Source: TypeAlias = PathLike | pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray

# A signature is the first bytes of a file, which tell its kind.
_GZIP_SIGNATURE = b"\x1f\x8b"
_ZIP_SIGNATURE = b"PK\x03\x04"
# By signature, the kinds of file that are not read, each with the rest of a message that starts "It is".
_UNREADABLE_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old Excel file. Save it as xlsx or CSV",
    b"%PDF": "a PDF. Give a table",
    b"PAR1": "a Parquet file. Open it with pandas, and pass the table",
    b"GRIB": "a GRIB file. Open it with xarray, and pass the dataset",
    **dict.fromkeys((b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!"), "packed, but not as gz or zip. Unpack it"),
}
_PIECE_BYTES = 2**24
# How many archives may lie one inside another.
_DEEPEST_PACKING = 3
# The bytes of memory that reading takes for each byte of a file.
_MEMORY_PER_BYTE = 6
_MOST_ENTRIES_LISTED = 20
# How many characters are searched for the kind of line ending.
_LINE_ENDING_SAMPLE = 100_000


def source_name(source: Source) -> str:
    """Return what messages call a source: the path of a file, or words such as "the DataFrame"."""
    return str(source) if isinstance(source, str | os.PathLike) else f"the {type(source).__name__}"


def stem_of(path: PathLike) -> str:
    """Return the name of a file without its endings, so that river.csv.gz gives "river"."""
    return PurePath(PurePath(path).name.removesuffix(".gz")).stem


def _check_size(size: int) -> None:
    """Refuse a file of `size` bytes if it is past the limit, or if reading it would not fit in memory."""
    remedy = "Keep only the columns or the years needed."
    if size > MAX_FILE_BYTES:
        raise InputError(f"It is larger than {MAX_FILE_BYTES // 2**20:,} MiB. {remedy}")
    check_memory("Reading this file", _MEMORY_PER_BYTE * size, remedy)


def _read_within_limit(file: IO[bytes] | gzip.GzipFile) -> bytes:
    """Read a whole file, checking its size piece by piece, since a pipe or an archive states none to be trusted."""
    pieces: list[bytes] = []
    for _ in range(MAX_FILE_BYTES // _PIECE_BYTES + 1):
        piece = file.read(_PIECE_BYTES)
        if not piece:
            break
        pieces.append(piece)
        _check_size(sum(map(len, pieces)))
    return b"".join(pieces)


def _choose_entry(archive: zipfile.ZipFile, wanted: str | None) -> str:
    """Return the name of the file to read from a zip: the one that is `wanted`, or else the only one.

    Folders and hidden files do not count.
    """
    names = [name for name in archive.namelist() if not (name.endswith("/") or PurePath(name).name.startswith("."))]
    chosen = [name for name in names if wanted in (name, PurePath(name).name)] or names
    if len(chosen) != 1:
        listed = ", ".join(repr(name) for name in chosen[:_MOST_ENTRIES_LISTED])
        raise InputError(f"It holds {len(chosen)} files. Choose one with --entry (entry=): {listed}.")
    return chosen[0]


def _unpack(content: bytes, entry: str | None) -> bytes:
    """Return what a gz or a zip holds, and any other content as it is. A workbook is a zip too, but stays packed."""
    try:
        for _ in range(_DEEPEST_PACKING):
            if content.startswith(_GZIP_SIGNATURE):
                content = _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(content)))
            elif content.startswith(_ZIP_SIGNATURE):
                archive = zipfile.ZipFile(io.BytesIO(content))
                is_workbook = "[Content_Types].xml" in archive.namelist()
                if is_workbook:
                    _check_size(sum(item.file_size for item in archive.infolist()))
                    break
                content = _read_within_limit(archive.open(_choose_entry(archive, entry)))
    except InputError:  # It is a ValueError too, but has its own message.
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"It cannot be unpacked ({error}). Restore it, or unpack it yourself.") from None
    return content


def _line_ending(text: str) -> str:
    sample = text[:_LINE_ENDING_SAMPLE]
    if "\r\n" in sample:
        return "CRLF"
    return "CR" if "\r" in sample else "LF"


def _content_sheet(content: bytes, options: ReadOptions) -> Sheet:
    """Make a sheet of the bytes of a file, which may be packed."""
    content = _unpack(content, options.entry)
    for signature, kind_and_remedy in _UNREADABLE_KINDS.items():
        if content.startswith(signature):
            raise InputError(f"It is {kind_and_remedy}.")
    if engine := engine_for(content):
        with opened_netcdf(content, engine) as dataset:
            return dataset_sheet(dataset, options.basin)
    if content.startswith(_ZIP_SIGNATURE):
        return workbook_sheet(content, options)
    text, encoding = decode(content, options.encoding)
    return text_sheet(text, options, {"format": "text", "encoding": encoding, "line_ending": _line_ending(text)})


def _file_sheet(path: Path, options: ReadOptions) -> Sheet:
    """Make a sheet of a file. A netCDF file is opened in place, so that only the series that are needed are loaded."""
    mark_input(path)
    try:
        with open(path, "rb") as file:
            if engine := engine_for(file.peek(SIGNATURE_BYTES)):
                with opened_netcdf(path, engine) as dataset:
                    return dataset_sheet(dataset, options.basin)
            _check_size(path.stat().st_size)
            content = _read_within_limit(file)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{getattr(error, 'strerror', None) or error}. Check the name of the file.") from None
    return _content_sheet(content, options)


def _sheet_of_any_kind(source: Source, options: ReadOptions) -> Sheet:
    if isinstance(source, pd.Series):
        return frame_sheet(source.to_frame())
    if isinstance(source, pd.DataFrame):
        return frame_sheet(source)
    if isinstance(source, xr.DataArray):
        return dataset_sheet(source.to_dataset(name=source.name or "value"), options.basin)
    if isinstance(source, xr.Dataset):
        return dataset_sheet(source, options.basin)
    if isinstance(source, str | os.PathLike):
        return _file_sheet(Path(source), options)
    raise InputError("Give the name of a file, a pandas DataFrame or Series, or an xarray Dataset.")


def open_sheet(source: Source, options: ReadOptions) -> Sheet:
    """Make a sheet of any source. The kind of a file is told by its content, and not by its name.

    The sheet is in the climate model's calendar that the source states, or else in the one that the user names.
    """
    sheet = _sheet_of_any_kind(source, options)
    sheet.year_length = sheet.year_length or CALENDARS[options.calendar or "standard"]
    return sheet
