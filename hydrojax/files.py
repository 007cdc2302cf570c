"""Writing files whole or not at all, and the versioned netCDF container of results and states."""

import errno
import hashlib
import io
import json
import math
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import xarray as xr

from hydrojax._version import __version__
from hydrojax.errors import InputError
from hydrojax.limits import check_memory

PathLike = str | os.PathLike[str]

_NO_SPACE = "Free some space, or choose another place"
_REMEDIES = {
    errno.ENOSPC: _NO_SPACE,
    errno.EDQUOT: _NO_SPACE,
    errno.EFBIG: _NO_SPACE,
    errno.EROFS: "Choose a place that can be written to",
    errno.ENAMETOOLONG: "Choose a shorter name",
}
# Compression shrinks data by about a thousand times at most. A file that declares more does not hold it.
_MOST_COMPRESSION, _HARMLESS_BYTES = 2000, 2**27
_inputs: ContextVar[set[Path] | None] = ContextVar("inputs", default=None)


@contextmanager
def sparing_inputs() -> Iterator[None]:
    """Within the block, no file that `mark_input` has been told of can be replaced."""
    token = _inputs.set(set())
    try:
        yield
    finally:
        _inputs.reset(token)


def mark_input(path: PathLike) -> None:
    if (inputs := _inputs.get()) is not None:
        inputs.add(Path(path))


def unmark_input(path: PathLike) -> None:
    """For the one kind of input that is meant to be replaced: the state of a forecast."""
    (_inputs.get() or set()).discard(Path(path))


def _is_input(path: PathLike) -> bool:
    """Under any of its names."""
    return os.path.isfile(path) and any(os.path.isfile(x) and x.samefile(path) for x in _inputs.get() or ())


def check_new(path: PathLike, overwrite: bool) -> None:
    if _is_input(path):
        raise InputError(f"{path} is an input of this command, and would be written over. Choose another output.")
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if os.path.exists(path) and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or replace it with --force (overwrite=True).")


@contextmanager
def _reported(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Choose another place")
        if isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY):
            remedy = "Close it if another program has it open, or choose a place where you may write"
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. {remedy}; any earlier file of that name is unchanged."
        ) from error


def make_folder(path: PathLike) -> None:
    with _reported(path):
        Path(path).mkdir(parents=True, exist_ok=True)
        if not os.access(path, os.W_OK):
            raise PermissionError("the folder is read-only")


def _flush_folder(folder: Path) -> None:
    """So that a rename outlasts a power cut. Windows and some network drives cannot do it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_file(path: PathLike, content: bytes | str, overwrite: bool = True) -> None:
    """Write beside `path`, flush to the disk, then rename, so that no reader sees half a file."""
    check_new(path, overwrite)
    target = Path(path).resolve()
    make_folder(target.parent)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    with _reported(path):
        try:
            with open(draft, "xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    _flush_folder(target.parent)


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from running a user's text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def write_csv(path: PathLike, table: pd.DataFrame, overwrite: bool = True) -> None:
    table = table.rename(columns=_inert)
    for column in table.select_dtypes(exclude=["number", "datetime", "bool"]):
        table[column] = table[column].map(_inert)
    write_file(path, table.to_csv(index=False, lineterminator="\n"), overwrite)


def fingerprint(content: Any) -> str:
    """A checksum of JSON types and arrays."""

    def of_array(array: Any) -> list[Any]:
        array = np.asarray(array)
        return [array.shape, hashlib.sha256(array.tobytes()).hexdigest()]

    return hashlib.sha256(json.dumps(content, sort_keys=True, default=of_array).encode()).hexdigest()


def tree_bytes(kind: str, version: int, header: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> bytes:
    """A netCDF file of `groups`, with each entry of `header` as a JSON attribute."""
    attrs = {"format": f"hydrojax-{kind}", "format_version": version, "hydrojax_version": __version__}
    attrs |= {key: json.dumps(value) for key, value in header.items()}
    return dataset_bytes(xr.Dataset(attrs=attrs), groups)


def dataset_bytes(root: xr.Dataset, groups: Mapping[str, xr.Dataset] | None = None) -> bytes:
    """A netCDF file of the dataset `root`, with any `groups` below it."""
    with h5netcdf.File(buffer := io.BytesIO(), "w") as file:
        for name, group in {"": root, **(groups or {})}.items():
            # Not `to_netcdf`: beside a Dask client it asks the cluster to lock this buffer, and fails.
            group.dump_to_store(xr.backends.H5NetCDFStore(file, name or None, "w", lock=False))
    return buffer.getvalue()


def declared_bytes(source: PathLike | IO[bytes], held: int) -> int:
    """The size of all arrays in a netCDF-4 file of `held` bytes, found without reading any. A hollow one is refused."""
    sizes = []

    def measure(name: str, item: h5py.Dataset | h5py.Group) -> None:
        if isinstance(item, h5py.Dataset):
            sizes.append(math.prod(item.shape or ()) * item.dtype.itemsize)

    with h5py.File(source, "r") as file:
        file.visititems(measure)
    if sum(sizes) > max(_HARMLESS_BYTES, _MOST_COMPRESSION * held):
        raise ValueError(f"it declares {sum(sizes) / 1e9:,.1f} GB of values, but has only {held:,} bytes")
    return sum(sizes)


@contextmanager
def read_tree(
    path: PathLike, versions: Mapping[str, int]
) -> Iterator[tuple[str, dict[str, Any], dict[str, xr.Dataset]]]:
    """Open a file of `tree_bytes` as `(kind, header, groups)`.

    `versions` gives the newest readable version of each wanted kind. A missing or malformed entry met
    inside the block is reported as damage to the file.
    """
    if not Path(path).is_file():
        raise InputError(f"{path} does not exist or is not a file. Check the name.")
    wanted = " or ".join(versions)
    try:
        size = declared_bytes(path, Path(path).stat().st_size)
        check_memory(f"Opening {path}", 2 * size, "Open it on a machine with more.")
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            attrs = dict(tree.attrs)
            kind = str(attrs.pop("format", "")).removeprefix("hydrojax-")
            if kind not in versions:
                raise InputError(f"{path} is not a hydrojax {wanted}. Give a file that was saved as one.")
            plain = {key: attrs.pop(key) for key in ("format_version", "hydrojax_version")}
            if int(plain["format_version"]) > versions[kind]:
                raise InputError(
                    f"{path} has format version {plain['format_version']}, from hydrojax "
                    f"{plain['hydrojax_version']}. Upgrade hydrojax to open it."
                )
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        yield kind, {str(key): json.loads(value) for key, value in attrs.items()} | plain, groups
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged, or is not a hydrojax {wanted} ({type(error).__name__}: {error}). "
            "Restore it from a copy, or run the work again."
        ) from error
