"""A dataset that holds the records of many basins, along an axis of basins and one of time."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.data.reading.netcdf import engine_for, ids_along, opened_netcdf, time_axis
from hydrojax.data.reading.rows import ID_NAMES
from hydrojax.errors import InputError
from hydrojax.limits import check_memory


def basin_axis(dataset: xr.Dataset) -> str | None:
    """The axis along which the series of several basins lie, if there is one."""
    named = (str(name) for name in dataset.dims if str(name).lower() in ID_NAMES and dataset.sizes[name] > 1)
    return next(named, None) if time_axis(dataset) else None


def dataset_of_basins(path: Path) -> xr.Dataset | None:
    """The content of a netCDF file that has an axis of basins. Any other file gives None."""
    with open(path, "rb") as file:
        engine = engine_for(file.read(8))
    if not engine:
        return None
    try:
        with opened_netcdf(path, engine) as dataset:
            if not basin_axis(dataset):
                return None
            check_memory(f"Reading {path}", 3 * dataset.nbytes, "Select fewer basins or years with xarray.")
            return dataset.load()
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def split_basins(dataset: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    """Each basin's id and series, without the steps at either end in which it has no value at all."""
    axis, time = basin_axis(dataset), time_axis(dataset)
    if not (axis and time):
        raise InputError("The dataset has no axis of basins beside one of dates. Name that axis 'basin'.")
    series = [x.notnull() for x in dataset.data_vars.values() if set(x.dims) == {axis, time}]
    if not series:
        raise InputError(f"No variable has the axes {axis} and {time}. Give precipitation and flow on those two.")
    filled = np.any([x.transpose(axis, time).values for x in series], axis=0)
    ids, unnamed = ids_along(dataset, axis), dataset.drop_vars(axis, errors="ignore")
    spans = [slice(own.argmax(), len(own) - own[::-1].argmax()) for own in filled]
    return [(basin, unnamed.isel({axis: row, time: spans[row]})) for row, basin in enumerate(ids)]


def attributes_in(dataset: xr.Dataset) -> pd.DataFrame:
    """The variables that depend on the basin alone, by id."""
    axis = str(basin_axis(dataset))
    columns = {str(name): x.values for name, x in dataset.variables.items() if x.dims == (axis,) and name != axis}
    return pd.DataFrame(columns, ids_along(dataset, axis))
