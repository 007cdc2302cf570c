"""A sheet of cells from a netCDF file or a dataset of xarray."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.data.calendars import CALENDARS, real_times
from hydrojax.data.reading.frames import frame_sheet
from hydrojax.data.reading.rows import listed_ids, matching_id
from hydrojax.data.reading.sheet import Sheet
from hydrojax.errors import InputError
from hydrojax.files import declared_bytes
from hydrojax.limits import MAX_STEPS, check_memory


class DamagedFile(InputError):
    """A file that starts as netCDF does, but cannot be opened."""


def engine_for(head: bytes) -> str | None:
    """The engine of xarray that opens a file that starts so, or None if it is not netCDF."""
    return "h5netcdf" if head.startswith(b"\x89HDF") else "scipy" if head.startswith((b"CDF\x01", b"CDF\x02")) else None


@contextmanager
def opened_netcdf(source: Path | bytes, engine: str) -> Iterator[xr.Dataset]:
    """From a file or its content. A fault of the file that shows inside the block is reported as one."""

    def opened() -> Path | io.BytesIO:
        return source if isinstance(source, Path) else io.BytesIO(source)

    try:
        if engine == "h5netcdf":
            declared_bytes(opened(), source.stat().st_size if isinstance(source, Path) else len(source))
        with xr.open_dataset(opened(), engine=engine, decode_timedelta=False) as dataset:
            yield dataset
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        LookupError,
        TypeError,
        RuntimeError,
        ImportError,
        ArithmeticError,
        MemoryError,
    ) as error:
        raise DamagedFile(
            f"It cannot be read as netCDF ({error}). Restore it, or open it with xarray and pass the dataset."
        ) from error


def time_axis(dataset: xr.Dataset) -> str | None:
    """The name of its axis of dates, in any calendar, if it has one."""
    dated = (name for name, index in dataset.indexes.items() if isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex))
    return next((str(name) for name in dated if name in dataset.dims), None)


def _text(value: object) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def ids_along(dataset: xr.Dataset, axis: str) -> list[str]:
    """Its coordinate, or else the variable that CF marks as the ids, or else the positions."""
    marked = [x for x in dataset.variables.values() if x.dims == (axis,) and x.attrs.get("cf_role") == "timeseries_id"]
    ids = marked[0] if marked and axis not in dataset.coords else dataset[axis]
    return list(map(_text, ids.values))


def _at_one_place(dataset: xr.Dataset, time: str, basin: str | int | None) -> xr.Dataset:
    dataset = dataset.squeeze([name for name, size in dataset.sizes.items() if size == 1 and name != time])
    shapes = [set(x.dims) - {time} for x in dataset.data_vars.values() if time in x.dims and x.dtype.kind in "iuf"]
    axes = sorted({str(axis) for shape in shapes if len(shape) == 1 for axis in shape})
    if basin is not None and axes:
        for axis in axes:
            if (found := matching_id(ids := ids_along(dataset, axis), basin)) is not None:
                return dataset.isel({axis: ids.index(found)}).assign_coords({axis: found})
        raise InputError(f"It has no basin {basin!r}. Give --basin (basin=), one of {listed_ids(ids)}.")
    if set() in shapes:
        return dataset
    if axes:
        ids = ids_along(dataset, axes[0])
        raise InputError(
            f"It has {len(ids)} series along {axes[0]}. Choose one with --basin (basin=): {listed_ids(ids)}."
        )
    others = ", ".join(str(name) for name in dataset.dims if name != time)
    raise InputError(
        f"No variable depends on time alone. Select one place along {others or 'its axes'} with xarray, and pass that."
    )


def _bounds(dataset: xr.Dataset, time: str) -> xr.DataArray | None:
    axis = dataset[time]
    names = (axis.attrs.get("bounds"), axis.encoding.get("bounds"), f"{time}_bnds", f"{time}_bounds")
    found = next((dataset[name] for name in names if isinstance(name, str) and name in dataset.variables), None)
    usable = found is not None and found.ndim == 2 and time in found.dims and found.dtype.kind in "MO"
    return found.transpose(time, ...) if found is not None and usable else None


def _described(dataset: xr.Dataset) -> str:
    """Its attributes and its single numbers, as the lines above a table would state them."""
    lines = [
        f"{name} {value}" if str(name).startswith("area_") else f"{name}: {value}"
        for name, value in dataset.attrs.items()
    ]
    lines += [
        f"{name} ({x.attrs.get('units', '')}): {x.values.item()}"
        for name, x in dataset.variables.items()
        if x.ndim == 0 and x.dtype.kind in "iuf"
    ]
    return "\n".join(lines)[:100_000].replace("_", " ")


def dataset_sheet(dataset: xr.Dataset, basin: str | int | None) -> Sheet:
    """The variables that depend on time, at the place `basin` if there are several."""
    time = time_axis(dataset)
    if time is None:
        raise InputError("It has no axis of dates. Give it a coordinate with units such as 'days since 2001-01-01'.")
    if not 0 < dataset.sizes[time] <= MAX_STEPS:
        raise InputError(f"It has {dataset.sizes[time]:,} steps. Give from 1 to {MAX_STEPS:,}.")
    bounds, index = _bounds(dataset, time), dataset.indexes[time]
    dataset = _at_one_place(dataset, time, basin)
    labels = [x.values.item() for x in dataset.variables.values() if x.ndim == 0 and x.dtype.kind in "iuOSU"]
    series = {str(name): x for name, x in dataset.data_vars.items() if x.dims == (time,) and x.dtype.kind in "iuf"}
    check_memory("Reading this dataset", 24 * len(series) * len(index), "Select fewer variables or years with xarray.")
    stamps = index if bounds is None else bounds.values.min(axis=1)
    if np.asarray(stamps).dtype == object and not isinstance(stamps, pd.DatetimeIndex):
        stamps = real_times(np.asarray(stamps))
    sheet = frame_sheet(pd.DataFrame({name: x.values for name, x in series.items()}, pd.DatetimeIndex(stamps)))
    for column, x in enumerate(series.values()):
        sheet.units[column] = str(x.attrs.get("units", x.attrs.get("unit", "")))
        sheet.descriptions[column] = " ".join(str(x.attrs.get(key, "")) for key in ("long_name", "standard_name"))
    sheet.preamble, sheet.row_word = _described(dataset), "step"
    sheet.basin_found = matching_id(list(map(_text, labels)), basin) is not None
    sheet.year_length = CALENDARS.get(getattr(index, "calendar", "standard"))
    if _counts_from_a_zone(str(dataset[time].encoding.get("units", ""))):
        sheet.preamble += "\ntime zone: UTC"  # xarray has converted them.
    if bounds is not None:
        sheet.stamps = "bounds"
    elif (
        len(index) > 1 and all(pd.DatetimeIndex(stamps).hour == 12) and np.diff(stamps).max() >= np.timedelta64(1, "D")
    ):
        sheet.stamps = "middle"
    return sheet


def _counts_from_a_zone(units: str) -> bool:
    return bool(re.search(r":[0-9.]+ ?(?:Z|UTC|[+-][0-9:]+)$", units.strip()))
