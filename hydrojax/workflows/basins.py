"""Read many catchments with their attributes."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from hydrojax.annotations import Json
from hydrojax.data.basins import Basins, column_of
from hydrojax.data.catchment import Catchment
from hydrojax.data.reading.attributes import read_attributes, rows_for, with_numbers
from hydrojax.data.reading.multi_basin import attributes_in, basin_axis, dataset_of_basins
from hydrojax.errors import HydrojaxWarning, InputError, warn
from hydrojax.files import PathLike
from hydrojax.workflows.sites import Catchments, Site, sites_of


def _attribute(attributes: pd.Series, meaning: str) -> float | None:
    """Return the "area_km2" or the "latitude" among a basin's attributes, or None if it is not known."""
    column = column_of(attributes.index, meaning)
    return attributes[column] if column and pd.notna(attributes[column]) else None


def _read_basin(site: Site, attributes: pd.Series, read_options: Mapping[str, Json]) -> Catchment:
    """Read one record. The area and the latitude come from its `attributes`, unless they are given in another way."""
    if site.area_km2 is None and "area_km2" not in read_options:
        site = replace(site, area_km2=_attribute(attributes, "area_km2"))
    if site.latitude is None and "latitude" not in read_options:
        site = replace(site, latitude=_attribute(attributes, "latitude"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HydrojaxWarning)  # The catchment holds them.
            return site.load(read_options).replace(name=site.id)
    except InputError as error:
        raise InputError(f"Basin {site.id}: {error}") from None


def _is_read_from(site: Site, path: PathLike) -> bool:
    return isinstance(site.source, Path) and site.source.resolve() == Path(path).resolve()


def read_basins(source: Catchments, *, attributes: PathLike | pd.DataFrame | None = None, **options: Json) -> Basins:
    """Read many catchments and a table of their attributes, as `regionalize` needs them.

    An area or a latitude among the attributes is used in reading that basin's record, to convert its flow or to
    estimate its PET. Records that look implausible are kept, with one warning for all of them.

    Args:
        source: a netCDF file or an xarray Dataset with the axes `basin` and `time`; or a folder, a list of files,
            a table of files or a mapping from ids, as `batch` takes them. The records may differ in length.
        attributes: a CSV file or a DataFrame with a row for each basin, and the ids in a column `basin` or `id`. It
            may have gaps. By default, the attributes are the variables of the netCDF that depend on the basin alone.
        **options: any options of `read`, such as `units={"flow": "m3/s"}`. They hold for every basin.

    Returns:
        The catchments by id, with the table of their attributes.

    Raises:
        InputError: if a record cannot be read, or the table has no row for a basin.

    Example:
        >>> table = pd.DataFrame({"basin": ["upper", "lower"], "slope": [0.12, 0.03]})
        >>> hj.read_basins({"upper": river, "lower": river}, attributes=table)
        Basins(2 catchments, 1 attributes)
    """
    if isinstance(source, str | os.PathLike) and Path(source).is_file():
        dataset = dataset_of_basins(Path(str(source)))
        if dataset is not None:
            source = dataset
    sites = sites_of(source)
    if isinstance(attributes, str | os.PathLike):  # The table may lie in the folder of the records.
        sites = [site for site in sites if not _is_read_from(site, attributes)]
    ids = [site.id for site in sites]

    if attributes is not None:
        table = read_attributes(attributes)
    elif isinstance(source, xr.Dataset) and basin_axis(source):
        table = attributes_in(source)
    else:
        table = pd.DataFrame(index=ids)
    table = with_numbers(rows_for(table, ids))

    numbers = table.select_dtypes("number")
    records = {site.id: _read_basin(site, numbers.loc[site.id], options) for site in sites}
    basins = Basins(records, table)
    doubtful = [basin for basin, data in basins.items() if data.warnings]
    if doubtful:
        warn(
            f"{len(doubtful)} of the records look implausible, and each has its reasons in its `warnings`. "
            f"Of {doubtful[0]}: {basins[doubtful[0]].warnings[0]}"
        )
    return basins
