"""Open and split a dataset that holds the records of many basins, along an axis of basins and one of time."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.data.reading.netcdf import SIGNATURE_BYTES, engine_for, ids_along, opened_netcdf, time_axis
from hydrojax.data.reading.rows import ID_NAMES
from hydrojax.errors import InputError
from hydrojax.limits import check_memory

# The bytes of memory that reading takes for each byte of a dataset's arrays.
_MEMORY_PER_BYTE = 3


def basin_axis(dataset: xr.Dataset) -> str | None:
    """Return the name of the axis along which the series of several basins lie, or None if there is no such axis."""
    if not time_axis(dataset):
        return None
    for name, size in dataset.sizes.items():
        if str(name).lower() in ID_NAMES and size > 1:
            return str(name)
    return None


def dataset_of_basins(path: Path) -> xr.Dataset | None:
    """Load a netCDF file that has an axis of basins. Return None for any other file."""
    with open(path, "rb") as file:
        engine = engine_for(file.read(SIGNATURE_BYTES))
    if not engine:
        return None
    try:
        with opened_netcdf(path, engine) as dataset:
            if not basin_axis(dataset):
                return None
            memory = _MEMORY_PER_BYTE * dataset.nbytes
            check_memory(f"Reading {path}", memory, "Select fewer basins or years with xarray.")
            return dataset.load()
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None  # A `DamagedFile` stays one.


def split_basins(dataset: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    """Return each basin's id and its own dataset, without the steps at either end in which it has no value at all."""
    axis = basin_axis(dataset)
    time = time_axis(dataset)
    if not (axis and time):
        raise InputError("The dataset has no axis of basins beside one of dates. Name that axis 'basin'.")
    series = [variable for variable in dataset.data_vars.values() if set(variable.dims) == {axis, time}]
    if not series:
        raise InputError(f"No variable has the axes {axis} and {time}. Give precipitation and flow on those two.")
    has_value = np.any([variable.notnull().transpose(axis, time).values for variable in series], axis=0)
    without_ids = dataset.drop_vars(axis, errors="ignore")
    basins = []
    for position, basin in enumerate(ids_along(dataset, axis)):
        start = has_value[position].argmax()
        stop = dataset.sizes[time] - has_value[position, ::-1].argmax()
        basins.append((basin, without_ids.isel({axis: position, time: slice(start, stop)})))
    return basins


def attributes_in(dataset: xr.Dataset) -> pd.DataFrame:
    """Return the variables that depend on the basin alone, as a table with a row for each id."""
    axis = str(basin_axis(dataset))
    columns = {
        str(name): variable.values
        for name, variable in dataset.variables.items()
        if variable.dims == (axis,) and name != axis
    }
    return pd.DataFrame(columns, ids_along(dataset, axis))
