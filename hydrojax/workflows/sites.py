"""Find the catchments that a folder, a table of files or a dataset of basins stands for, without reading them yet."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import xarray as xr

from hydrojax.annotations import Json
from hydrojax.data.catchment import Catchment
from hydrojax.data.reading import read
from hydrojax.data.reading.attributes import text_table
from hydrojax.data.reading.multi_basin import dataset_of_basins, split_basins
from hydrojax.data.reading.netcdf import DamagedFile
from hydrojax.data.reading.sources import Source, stem_of
from hydrojax.errors import InputError, check_choice
from hydrojax.files import PathLike, mark_input

# One catchment: its record, or the one or several sources from which `read` makes it.
SiteSource: TypeAlias = Catchment | Source | list[Source] | tuple[Source, ...]
# Any number of catchments. `sites_of` explains the forms.
Catchments: TypeAlias = (
    Catchment | PathLike | pd.DataFrame | xr.Dataset | Mapping[str, SiteSource] | Iterable["Catchments"]
)

# In a folder, the files with these endings are taken for records.
_RECORD_SUFFIXES = (".csv", ".txt", ".tsv", ".dat", ".dly", ".xlsx", ".nc", ".gz", ".zip", ".rvt")
# Hidden files start with the first of these, and the lock files of spreadsheets with the second.
_HIDDEN_PREFIXES = (".", "~")
_TABLE_COLUMNS = ("id", "file", "flow_file", "area_km2", "latitude", "period", "validate", "bands")
# A header line in which "file" is a whole cell, perhaps in quotes.
_FILE_COLUMN = re.compile(rb"(?:^|[,;\t])\W*file\W*(?:[,;\t]|$)")
_HEADER_BYTES = 4000


@dataclass(frozen=True)
class Site:
    """One catchment of many, which is read only when it is needed.

    The optional fields come from the catchment's row in a table, and replace the settings that all catchments share.

    Attributes:
        id: the name under which it appears in tables and file names.
        source: its record, or what that is read from.
        area_km2: its area. It stays text until the record is read, so that a mistake fails this catchment alone.
        latitude: in degrees north, and likewise perhaps text.
        period: the period to calibrate on, as "START:END".
        validate: the period to validate on.
        bands: the path of a file of its elevation bands.
    """

    id: str
    source: SiteSource
    area_km2: str | float | None = None
    latitude: str | float | None = None
    period: str | None = None
    validate: str | None = None
    bands: str | None = None

    def mark_as_input(self) -> None:
        """Protect the catchment's files from being written over by the running command."""
        sources = self.source if isinstance(self.source, list | tuple) else [self.source]
        for source in (*sources, self.bands):
            if isinstance(source, str | os.PathLike):
                mark_input(source)

    def load(self, read_options: Mapping[str, Json]) -> Catchment:
        """Read the record with these options of `read`. The site's own area and latitude overrule them."""
        if isinstance(self.source, Catchment):
            return self.source
        options = dict(read_options)
        try:
            if self.area_km2 is not None:
                options["area_km2"] = float(self.area_km2)
            if self.latitude is not None:
                options["latitude"] = float(self.latitude)
        except ValueError as error:
            raise InputError(f"Its area or latitude in the table is not a number ({error}). Correct it.") from None
        sources: Sequence[Source] = self.source if isinstance(self.source, list | tuple) else [self.source]
        return read(*sources, **options)


def _table_of_files(path: Path) -> pd.DataFrame | None:
    """Read a table of catchments, which is known by its column `file`. Any other file gives None."""
    with open(path, "rb") as file:
        head = file.read(_HEADER_BYTES).replace(b"\0", b"")  # Text in UTF-16 has a zero byte in each letter.
    if not head.strip():
        return None
    first_line = head.splitlines()[0]
    if not _FILE_COLUMN.search(first_line.lower()):
        return None
    table = text_table(path)
    return None if "timestamp" in table else table  # The files of the UK's archive start with "file,timestamp".


def _site_in_row(cells: dict[str, str], folder: Path) -> Site:
    """Make a site of the `cells` of a row that are not empty. Its file names are relative to `folder`."""
    if "file" not in cells:
        raise InputError(f"A row of the table of catchments has no file: {cells}. Fill it in, or remove the row.")
    paths = {column: str(folder / cells[column]) for column in ("file", "flow_file", "bands") if column in cells}
    return Site(
        id=cells.get("id", stem_of(paths["file"])),
        source=[paths[column] for column in ("file", "flow_file") if column in paths],
        area_km2=cells.get("area_km2"),
        latitude=cells.get("latitude"),
        period=cells.get("period"),
        validate=cells.get("validate"),
        bands=paths.get("bands"),
    )


def _sites_in_table(table: pd.DataFrame, folder: Path) -> list[Site]:
    """Make a site of each row of a table of catchments, whose file names are relative to `folder`."""
    table = table.rename(columns=lambda name: str(name).strip().lower())
    for column in table:
        check_choice("column of the table of catchments:", column, _TABLE_COLUMNS)
    sites = []
    for row in table.to_dict("records"):
        texts = {str(column): str(value).strip() for column, value in row.items() if not pd.isna(value)}
        cells = {column: text for column, text in texts.items() if text}
        sites.append(_site_in_row(cells, folder))
    return sites


def _sites_in_folder(folder: Path) -> list[Site]:
    return [
        Site(stem_of(path), path)
        for path in sorted(folder.iterdir())
        if path.suffix.lower() in _RECORD_SUFFIXES and not path.name.startswith(_HIDDEN_PREFIXES)
    ]


def _sites_at(path: Path) -> list[Site]:
    """Find the sites in a folder, a netCDF file of basins or a table of files. Any other file is itself one site."""
    if path.is_dir():
        return _sites_in_folder(path)
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the name.")
    try:
        dataset = dataset_of_basins(path)
    except DamagedFile:  # It is taken for one catchment, which fails alone when it is read.
        dataset = None
    if dataset is not None:
        return sites_of(dataset)
    table = _table_of_files(path)
    if table is not None:
        return _sites_in_table(table, path.parent)
    return [Site(stem_of(path), path)]


def sites_of(catchments: Catchments) -> list[Site]:
    """List the catchments that a user has given to `batch` or `read_basins`.

    Args:
        catchments: a `Catchment`, a file, a folder of files, a table of files, a dataset of `basin` × `time`,
            a mapping from ids, or a list of any of these. A table or a dataset may itself be in a file.

    Raises:
        InputError: if there is no catchment, or two have the same id.
    """
    if isinstance(catchments, xr.Dataset):
        sites = [Site(basin, series) for basin, series in split_basins(catchments)]
    elif isinstance(catchments, Mapping):
        sites = [Site(str(name), source) for name, source in catchments.items()]
    elif isinstance(catchments, pd.DataFrame):
        sites = _sites_in_table(catchments, Path())
    elif isinstance(catchments, Catchment):
        sites = [Site(catchments.name or "catchment", catchments)]
    elif isinstance(catchments, str | os.PathLike):
        sites = _sites_at(Path(catchments))
    else:
        sites = [site for item in catchments for site in sites_of(item)]

    if not sites:
        raise InputError(
            f"No catchment was found in {catchments}. Give files that end in {', '.join(_RECORD_SUFFIXES)}, "
            "or a table of them."
        )
    for name, count in Counter(site.id for site in sites).items():
        if count > 1:
            raise InputError(
                f"Two catchments have the id {name!r}. Rename a file, or give a table with the columns id and file."
            )
    return sites
