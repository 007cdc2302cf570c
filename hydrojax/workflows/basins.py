"""Read many catchments with their attributes."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from hydrojax.data.basins import Basins, column_of
from hydrojax.data.catchment import Catchment
from hydrojax.data.reading.attributes import read_attributes, rows_for, with_numbers
from hydrojax.data.reading.many import attributes_in, basin_axis, dataset_of_basins
from hydrojax.errors import HydrojaxWarning, InputError, warn
from hydrojax.files import PathLike
from hydrojax.workflows.study import Site, sites_of


def _loaded(site: Site, attributes: pd.Series, options: Mapping[str, object]) -> Catchment:
    """The area and the latitude among its `attributes` serve the reader, unless it has been given others."""
    columns = {meaning: column_of(attributes.index, meaning) for meaning in ("area_km2", "latitude")}
    figures = {key: attributes[x] for key, x in columns.items() if x and key not in options and pd.notna(attributes[x])}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HydrojaxWarning)  # The catchment holds them.
            return replace(site, own=figures | site.own).load(options).replace(name=site.id)
    except InputError as error:
        raise InputError(f"Basin {site.id}: {error}") from None


def read_basins(source: object, *, attributes: PathLike | pd.DataFrame | None = None, **options: object) -> Basins:
    """Read many catchments, and a table of their attributes.

    Args:
        source: a netCDF file or a Dataset with the axes `basin` and `time`; or a folder, files, a table of files or a
            mapping from ids, as `batch` takes. Records may differ in length.
        attributes: a CSV file or a DataFrame with a row for each basin, and the ids in a column `basin` or `id`. It
            may have gaps. Without it, the attributes are the variables of the netCDF that depend on the basin alone.
        options: those of `read`, for every basin.
    """
    is_file = isinstance(source, str | os.PathLike) and Path(source).is_file()
    if is_file and (dataset := dataset_of_basins(Path(str(source)))) is not None:
        source = dataset
    sites = sites_of(source)
    if isinstance(attributes, str | os.PathLike):  # The table may lie in the folder of the records.
        own_file = Path(attributes).resolve()
        sites = [site for site in sites if not (isinstance(site.source, Path) and site.source.resolve() == own_file)]
    ids = [site.id for site in sites]
    if attributes is not None:
        table = read_attributes(attributes)
    elif isinstance(source, xr.Dataset) and basin_axis(source):
        table = attributes_in(source)
    else:
        table = pd.DataFrame(index=ids)
    table = with_numbers(rows_for(table, ids))
    numbers = table.select_dtypes("number")
    basins = Basins({site.id: _loaded(site, numbers.loc[site.id], options) for site in sites}, table)
    if doubtful := [basin for basin, data in basins.items() if data.warnings]:
        warn(
            f"{len(doubtful)} of the records look implausible, and each has its reasons in its `warnings`. "
            f"Of {doubtful[0]}: {basins[doubtful[0]].warnings[0]}"
        )
    return basins
