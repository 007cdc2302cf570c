"""Writing files whole or not at all, and the versioned netCDF container of results and states."""

import errno
import hashlib
import io
import json
import math
import os
import uuid
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO, NamedTuple, TypeAlias

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from hydrojax._version import __version__
from hydrojax.annotations import Json
from hydrojax.errors import InputError
from hydrojax.limits import check_memory

PathLike: TypeAlias = str | os.PathLike[str]

_NO_SPACE = "Free some space, or choose another place"
_REMEDIES = {
    errno.ENOSPC: _NO_SPACE,
    errno.EDQUOT: _NO_SPACE,
    errno.EFBIG: _NO_SPACE,
    errno.EROFS: "Choose a place that can be written to",
    errno.ENAMETOOLONG: "Choose a shorter name",
}
# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Compression shrinks data by about a thousand times at most. A file that declares more does not hold it.
_MOST_COMPRESSION = 2000
# Arrays of up to this size in all are read whatever the size of their file.
_HARMLESS_BYTES = 2**27

# The files that the running command has read, or None outside `protecting_inputs`.
_inputs: ContextVar[set[Path] | None] = ContextVar("inputs", default=None)


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """Within the block, refuse to write over any file that `mark_input` has been told of."""
    token = _inputs.set(set())
    try:
        yield
    finally:
        _inputs.reset(token)


def mark_input(path: PathLike) -> None:
    """Note that the running command reads this file. Outside `protecting_inputs` this has no effect."""
    inputs = _inputs.get()
    if inputs is not None:
        inputs.add(Path(path))


def unmark_input(path: PathLike) -> None:
    """Allow an input to be written over after all. Only the state of a forecast is meant to be."""
    inputs = _inputs.get() or set()
    inputs.discard(Path(path))


def _is_input(path: PathLike) -> bool:
    """Whether the file is a marked input, under this or any other of its names."""
    inputs = _inputs.get() or set()
    return os.path.isfile(path) and any(os.path.isfile(marked) and marked.samefile(path) for marked in inputs)


def check_new(path: PathLike, overwrite: bool) -> None:
    """Refuse an output `path` that is a marked input or a folder, or that exists unless `overwrite` is true."""
    if _is_input(path):
        raise InputError(f"{path} is an input of this command, and would be written over. Choose another output.")
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if os.path.exists(path) and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or replace it with --force (overwrite=True).")


@contextmanager
def _reporting_write_errors(path: PathLike) -> Iterator[None]:
    """Turn an `OSError` in the block into an `InputError` that names `path` and a remedy."""
    try:
        yield
    except OSError as error:
        if isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY):
            remedy = "Close it if another program has it open, or choose a place where you may write"
        else:
            remedy = _REMEDIES.get(error.errno or 0, "Choose another place")
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. {remedy}; any earlier file of that name is unchanged."
        ) from error


def make_folder(path: PathLike) -> None:
    """Make a folder and its parents where they are missing, and refuse one that cannot be written to."""
    with _reporting_write_errors(path):
        Path(path).mkdir(parents=True, exist_ok=True)
        if not os.access(path, os.W_OK):
            raise PermissionError("the folder is read-only")


def _flush_folder(folder: Path) -> None:
    """Flush a folder to the disk, so that a rename outlasts a power cut. Windows and some network drives cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_file(path: PathLike, content: bytes | str, overwrite: bool = True) -> None:
    """Write a file so that no reader ever sees half of it. Text is written as UTF-8.

    The content goes to a draft beside `path`, which is flushed to the disk and then renamed.
    """
    check_new(path, overwrite)
    target = Path(path).resolve()
    make_folder(target.parent)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    with _reporting_write_errors(path):
        try:
            with open(draft, "xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    _flush_folder(target.parent)


def _escape_formula(cell: Hashable) -> Hashable:
    """Put an apostrophe before a user's text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def write_csv(path: PathLike, table: pd.DataFrame, overwrite: bool = True) -> None:
    """Write a `table` without its index, as a CSV file that is safe to open in a spreadsheet."""
    table = table.rename(columns=_escape_formula)
    for column in table.select_dtypes(exclude=["number", "datetime", "bool"]):
        table[column] = table[column].map(_escape_formula)
    write_file(path, table.to_csv(index=False, lineterminator="\n"), overwrite)


def fingerprint(content: object) -> str:
    """Return a SHA-256 checksum of `content`, which may be any nest of JSON types and arrays."""
    text = json.dumps(content, sort_keys=True, default=_shape_and_checksum)
    return hashlib.sha256(text.encode()).hexdigest()


def _shape_and_checksum(values: ArrayLike) -> tuple[tuple[int, ...], str]:
    array = np.asarray(values)
    return array.shape, hashlib.sha256(array.tobytes()).hexdigest()


def tree_bytes(kind: str, version: int, header: Mapping[str, Json], groups: Mapping[str, xr.Dataset]) -> bytes:
    """Return the content of one of hydrojax's own netCDF files, which `read_tree` opens.

    Args:
        kind: what the file holds, such as "result" or "checkpoint".
        version: the version of the format of that kind.
        header: plain data. Each entry becomes an attribute of the file, as JSON.
        groups: the arrays. Each dataset becomes a group of the file.
    """
    attributes = {"format": f"hydrojax-{kind}", "format_version": version, "hydrojax_version": __version__}
    attributes |= {key: json.dumps(value) for key, value in header.items()}
    return dataset_bytes(xr.Dataset(attrs=attributes), groups)


def dataset_bytes(root: xr.Dataset, groups: Mapping[str, xr.Dataset] | None = None) -> bytes:
    """Return the content of a netCDF file of the dataset `root`, with any `groups` below it."""
    buffer = io.BytesIO()
    datasets = {"": root, **(groups or {})}
    with h5netcdf.File(buffer, "w") as file:
        for name, dataset in datasets.items():
            # `to_netcdf` will not do: beside a Dask client it asks the cluster to lock this buffer, and fails.
            dataset.dump_to_store(xr.backends.H5NetCDFStore(file, name or None, "w", lock=False))
    return buffer.getvalue()


def declared_bytes(source: PathLike | IO[bytes], held: int) -> int:
    """Return the size in bytes of all the arrays in a netCDF-4 file, without reading any.

    Args:
        source: the path of the file, or the open file.
        held: the size of the file itself, in bytes.

    Raises:
        ValueError: if the file declares far more values than it can hold. Reading them could exhaust the memory.
    """
    sizes = []

    def measure(name: str, item: h5py.Dataset | h5py.Group) -> None:
        if isinstance(item, h5py.Dataset):
            sizes.append(math.prod(item.shape or ()) * item.dtype.itemsize)

    with h5py.File(source, "r") as file:
        file.visititems(measure)
    declared = sum(sizes)
    if declared > max(_HARMLESS_BYTES, _MOST_COMPRESSION * held):
        raise ValueError(f"it declares {declared / 1e9:,.1f} GB of values, but has only {held:,} bytes")
    return declared


class FileTree(NamedTuple):
    """The content of one of hydrojax's own netCDF files.

    Attributes:
        kind: what the file holds, such as "result" or "checkpoint".
        header: its plain data, with its `format_version` and `hydrojax_version`.
        groups: its datasets, loaded into memory.
    """

    kind: str
    header: dict[str, Json]
    groups: dict[str, xr.Dataset]


@contextmanager
def read_tree(path: PathLike, versions: Mapping[str, int]) -> Iterator[FileTree]:
    """Read a file that `tree_bytes` has made.

    It is a context manager so that a missing or malformed entry that is met inside the block is reported as damage to
    the file, too.

    Args:
        path: the file.
        versions: the newest readable version of each kind of file that is wanted.
    """
    if not Path(path).is_file():
        raise InputError(f"{path} does not exist or is not a file. Check the name.")
    wanted = " or ".join(versions)
    try:
        size = declared_bytes(path, Path(path).stat().st_size)
        check_memory(f"Opening {path}", 2 * size, "Open it on a machine with more.")
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            attributes = dict(tree.attrs)
            kind = str(attributes.pop("format", "")).removeprefix("hydrojax-")
            if kind not in versions:
                raise InputError(f"{path} is not a hydrojax {wanted}. Give a file that was saved as one.")
            format_version = attributes.pop("format_version")
            hydrojax_version = attributes.pop("hydrojax_version")
            if int(format_version) > versions[kind]:
                raise InputError(
                    f"{path} has format version {format_version}, from hydrojax {hydrojax_version}. "
                    "Upgrade hydrojax to open it."
                )
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        header = {str(key): json.loads(value) for key, value in attributes.items()}
        header |= {"format_version": format_version, "hydrojax_version": hydrojax_version}
        yield FileTree(kind, header, groups)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged, or is not a hydrojax {wanted} ({type(error).__name__}: {error}). "
            "Restore it from a copy, or run the work again."
        ) from error
