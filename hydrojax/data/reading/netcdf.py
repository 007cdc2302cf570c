"""Make a sheet of a netCDF file or of an xarray dataset."""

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
from hydrojax.data.reading.sheet import Sheet, has_number_dtype
from hydrojax.errors import InputError
from hydrojax.files import declared_bytes
from hydrojax.limits import MAX_STEPS, check_memory

# So many bytes from the start of a file are enough for `engine_for`.
SIGNATURE_BYTES = 8

# What xarray and its engines may raise on a damaged file.
_ERRORS_OF_DAMAGE = (
    OSError,
    ValueError,
    LookupError,
    TypeError,
    RuntimeError,
    ImportError,
    ArithmeticError,
    MemoryError,
)
# The bytes of memory that reading takes for each value of a series.
_MEMORY_PER_VALUE = 24
_LONGEST_PREAMBLE = 100_000
# Matches the seconds and the zone that end a unit of time: ":00 +01:00" in "hours since 2001-01-01 0:00:00 +01:00".
_ENDS_IN_A_ZONE = re.compile(r":[0-9.]+ ?(?:Z|UTC|[+-][0-9:]+)$")


class DamagedFile(InputError):
    """A file starts as netCDF does, but cannot be opened."""


def engine_for(head: bytes) -> str | None:
    """Return the engine of xarray for a file that starts with these bytes, or None if the file is not netCDF."""
    if head.startswith(b"\x89HDF"):  # netCDF-4
        return "h5netcdf"
    if head.startswith((b"CDF\x01", b"CDF\x02")):  # netCDF-3
        return "scipy"
    return None


@contextmanager
def opened_netcdf(source: Path | bytes, engine: str) -> Iterator[xr.Dataset]:
    """Open a netCDF file, or the bytes of one, for a `with` block.

    Raises:
        DamagedFile: if the file is at fault. Since xarray loads values late, that may show only inside the block.
    """

    def path_or_new_stream() -> Path | io.BytesIO:
        return source if isinstance(source, Path) else io.BytesIO(source)

    try:
        if engine == "h5netcdf":
            size = source.stat().st_size if isinstance(source, Path) else len(source)
            declared_bytes(path_or_new_stream(), size)  # It refuses a file that declares far more than it holds.
        with xr.open_dataset(path_or_new_stream(), engine=engine, decode_timedelta=False) as dataset:
            yield dataset
    except InputError:  # It is a ValueError too, but has its own message.
        raise
    except _ERRORS_OF_DAMAGE as error:
        raise DamagedFile(
            f"It cannot be read as netCDF ({error}). Restore it, or open it with xarray and pass the dataset."
        ) from error


def time_axis(dataset: xr.Dataset) -> str | None:
    """Return the name of a dataset's axis of dates, in any calendar, or None if it has none."""
    for name, index in dataset.indexes.items():
        if isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex) and name in dataset.dims:
            return str(name)
    return None


def _id_text(value: object) -> str:
    """Write an id, which a dataset may hold as a number or as bytes, as text."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.strip()


def ids_along(dataset: xr.Dataset, axis: str) -> list[str]:
    """Return the id of each place along an axis.

    The ids are the axis's coordinate, or else the variable that the CF conventions mark as ids, or else the positions.
    """
    marked = [
        variable
        for variable in dataset.variables.values()
        if variable.dims == (axis,) and variable.attrs.get("cf_role") == "timeseries_id"
    ]
    ids = marked[0] if marked and axis not in dataset.coords else dataset[axis]
    return [_id_text(value) for value in ids.values]


def _at_one_place(dataset: xr.Dataset, time: str, basin: str | int | None) -> xr.Dataset:
    """Select the `basin` if a dataset has several places, and refuse one in which no series depends on `time` alone."""
    dataset = dataset.squeeze([name for name, size in dataset.sizes.items() if size == 1 and name != time])
    # For each series of numbers, the axes that it has beside time.
    other_axes = [
        set(variable.dims) - {time}
        for variable in dataset.data_vars.values()
        if time in variable.dims and has_number_dtype(variable)
    ]
    place_axes = sorted({str(axis) for axes in other_axes if len(axes) == 1 for axis in axes})
    if basin is not None and place_axes:
        for axis in place_axes:
            ids = ids_along(dataset, axis)
            found = matching_id(ids, basin)
            if found is not None:
                return dataset.isel({axis: ids.index(found)}).assign_coords({axis: found})
        raise InputError(f"It has no basin {basin!r}. Give --basin (basin=), one of {listed_ids(ids)}.")
    if any(not axes for axes in other_axes):
        return dataset
    if place_axes:
        ids = ids_along(dataset, place_axes[0])
        raise InputError(
            f"It has {len(ids)} series along {place_axes[0]}. Choose one with --basin (basin=): {listed_ids(ids)}."
        )
    others = ", ".join(str(name) for name in dataset.dims if name != time)
    raise InputError(
        f"No variable depends on time alone. Select one place along {others or 'its axes'} with xarray, and pass that."
    )


def _time_bounds(dataset: xr.Dataset, time: str) -> xr.DataArray | None:
    """Return the two ends of each step, with a row for each step, if the dataset has them as dates."""
    axis = dataset[time]
    names = (axis.attrs.get("bounds"), axis.encoding.get("bounds"), f"{time}_bnds", f"{time}_bounds")
    bounds = next((dataset[name] for name in names if isinstance(name, str) and name in dataset.variables), None)
    if bounds is None or bounds.ndim != 2 or time not in bounds.dims:
        return None
    are_dates = bounds.dtype.kind in "MO"  # They are datetime64, or objects of cftime.
    return bounds.transpose(time, ...) if are_dates else None


def _as_preamble(dataset: xr.Dataset) -> str:
    """Write the attributes and the single numbers of a dataset as the lines above a table would state them."""
    lines = [
        f"{name} {value}" if str(name).startswith("area_") else f"{name}: {value}"
        for name, value in dataset.attrs.items()
    ]
    lines += [
        f"{name} ({variable.attrs.get('units', '')}): {variable.values.item()}"
        for name, variable in dataset.variables.items()
        if variable.ndim == 0 and has_number_dtype(variable)
    ]
    return "\n".join(lines)[:_LONGEST_PREAMBLE].replace("_", " ")


def _possible_ids(dataset: xr.Dataset) -> list[str]:
    """Return the single whole numbers and texts of a dataset, one of which may be the id of its basin."""
    return [
        _id_text(variable.values.item())
        for variable in dataset.variables.values()
        if variable.ndim == 0 and variable.dtype.kind in "iuOSU"
    ]


def _are_days_stamped_at_noon(stamps: pd.DatetimeIndex) -> bool:
    return len(stamps) > 1 and all(stamps.hour == 12) and bool(np.diff(stamps).max() >= np.timedelta64(1, "D"))


def dataset_sheet(dataset: xr.Dataset, basin: str | int | None) -> Sheet:
    """Make a sheet of the numbers that depend on time alone, at the place `basin` if the dataset has several."""
    time = time_axis(dataset)
    if time is None:
        raise InputError("It has no axis of dates. Give it a coordinate with units such as 'days since 2001-01-01'.")
    if not 0 < dataset.sizes[time] <= MAX_STEPS:
        raise InputError(f"It has {dataset.sizes[time]:,} steps. Give from 1 to {MAX_STEPS:,}.")
    bounds = _time_bounds(dataset, time)
    index = dataset.indexes[time]
    dataset = _at_one_place(dataset, time, basin)
    possible_ids = _possible_ids(dataset)
    series = {
        str(name): variable
        for name, variable in dataset.data_vars.items()
        if variable.dims == (time,) and has_number_dtype(variable)
    }
    memory = _MEMORY_PER_VALUE * len(series) * len(index)
    check_memory("Reading this dataset", memory, "Select fewer variables or years with xarray.")

    stamps = index if bounds is None else bounds.values.min(axis=1)
    are_cftime = np.asarray(stamps).dtype == object and not isinstance(stamps, pd.DatetimeIndex)
    stamps = pd.DatetimeIndex(real_times(np.asarray(stamps)) if are_cftime else stamps)
    sheet = frame_sheet(pd.DataFrame({name: variable.values for name, variable in series.items()}, stamps))

    for column, variable in enumerate(series.values()):
        attributes = variable.attrs
        sheet.units[column] = str(attributes.get("units", attributes.get("unit", "")))
        sheet.descriptions[column] = " ".join(str(attributes.get(key, "")) for key in ("long_name", "standard_name"))
    sheet.preamble = _as_preamble(dataset)
    sheet.row_word = "step"
    sheet.basin_found = matching_id(possible_ids, basin) is not None
    sheet.year_length = CALENDARS.get(getattr(index, "calendar", "standard"))
    time_unit = str(dataset[time].encoding.get("units", ""))
    if _ENDS_IN_A_ZONE.search(time_unit.strip()):
        sheet.preamble += "\ntime zone: UTC"  # xarray has converted the times from that zone.
    if bounds is not None:
        sheet.stated_stamp_place = "bounds"
    elif _are_days_stamped_at_noon(stamps):
        sheet.stated_stamp_place = "middle"
    return sheet
