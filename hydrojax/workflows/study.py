"""The catchments and the runs of a batch."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hydrojax.data.catchment import Catchment
from hydrojax.data.reading import read
from hydrojax.data.reading.attributes import text_table
from hydrojax.data.reading.many import dataset_of_basins, split_basins
from hydrojax.data.reading.netcdf import DamagedFile
from hydrojax.data.reading.sources import stem_of
from hydrojax.errors import InputError, check_choice
from hydrojax.files import fingerprint, mark_input
from hydrojax.registry import Registry, to_plain

_SUFFIXES = (".csv", ".txt", ".tsv", ".dat", ".dly", ".xlsx", ".nc", ".gz", ".zip", ".rvt")
_COLUMNS = ("id", "file", "flow_file", "area_km2", "latitude", "period", "validate", "bands")


@dataclass(frozen=True)
class Site:
    """One catchment. `own` holds its entries of a table, which replace the batch's settings."""

    id: str
    source: Any
    own: dict[str, Any] = field(default_factory=dict)

    @property
    def sources(self) -> Sequence[object]:
        return self.source if isinstance(self.source, list | tuple) else [self.source]

    def mark_as_input(self) -> None:
        for source in (*self.sources, self.own.get("bands")):
            if isinstance(source, str | os.PathLike):
                mark_input(source)

    def load(self, options: Mapping[str, Any]) -> Catchment:
        if isinstance(self.source, Catchment):
            return self.source
        try:
            figures: dict[str, Any] = {key: float(self.own[key]) for key in ("area_km2", "latitude") if key in self.own}
        except ValueError as error:
            raise InputError(f"Its area or latitude in the table is not a number ({error}). Correct it.") from None
        return read(*self.sources, **{**options, **figures})


def _table_of(path: Path) -> pd.DataFrame | None:
    """A table of catchments has a column `file`; any other file is a catchment itself."""
    with open(path, "rb") as file:
        head = file.read(4000)
    if not re.search(
        rb"(?:^|[,;\t])\W*file\W*(?:[,;\t]|$)",
        head.replace(b"\0", b"").splitlines()[0].lower() if head.strip() else b"",
    ):
        return None
    table = text_table(path)
    return None if "timestamp" in table else table  # The files of the UK's archive start with "file,timestamp".


def _basins_in(path: Path) -> xr.Dataset | None:
    try:
        return dataset_of_basins(path)
    except DamagedFile:  # It is taken for one catchment, which fails alone when it is read.
        return None


def _from_table(table: pd.DataFrame, folder: Path) -> list[Site]:
    table = table.rename(columns=lambda name: str(name).strip().lower())
    for name in table:
        check_choice("column of the table of catchments:", name, _COLUMNS)
    sites = []
    for row in table.to_dict("records"):
        own = {str(key): str(value).strip() for key, value in row.items() if not pd.isna(value) and str(value).strip()}
        if "file" not in own:
            raise InputError(f"A row of the table of catchments has no file: {own}. Fill it in, or remove the row.")
        own |= {key: str(folder / own[key]) for key in ("file", "flow_file", "bands") if key in own}
        sites.append(
            Site(own.get("id", stem_of(own["file"])), [own[key] for key in ("file", "flow_file") if key in own], own)
        )
    return sites


def sites_of(given: Any) -> list[Site]:
    """From a folder, a file, a table of files, a dataset of basins, a mapping from ids, or a list of any of these."""
    if isinstance(given, xr.Dataset):
        sites = [Site(*basin) for basin in split_basins(given)]
    elif isinstance(given, Mapping):
        sites = [Site(str(name), source) for name, source in given.items()]
    elif isinstance(given, pd.DataFrame):
        sites = _from_table(given, Path())
    elif isinstance(given, Catchment):
        sites = [Site(given.name or "catchment", given)]
    elif not isinstance(given, str | os.PathLike):
        sites = [site for item in given for site in sites_of(item)]
    elif (path := Path(given)).is_dir():
        sites = [
            Site(stem_of(p), p)
            for p in sorted(path.iterdir())
            if p.suffix.lower() in _SUFFIXES and p.name[0] not in ".~"
        ]
    elif not path.is_file():
        raise InputError(f"{path} does not exist. Check the name.")
    elif (dataset := _basins_in(path)) is not None:
        sites = sites_of(dataset)
    else:
        sites = [Site(stem_of(path), path)] if (table := _table_of(path)) is None else _from_table(table, path.parent)
    if not sites:
        raise InputError(
            f"No catchment was found in {given}. Give files that end in {', '.join(_SUFFIXES)}, or a table of them."
        )
    if twice := [name for name, count in Counter(site.id for site in sites).items() if count > 1]:
        raise InputError(
            f"Two catchments have the id {twice[0]!r}. Rename a file, or give a table with the columns id and file."
        )
    return sites


def labelled(registry: Registry, given: Any) -> dict[str, Any]:
    """Each component under its name, with any snow routine and the options that set it apart from its namesakes."""
    if isinstance(given, Mapping) and "name" not in given:
        return {str(label): registry.resolve(item) for label, item in given.items()}
    components = [registry.resolve(item) for item in (given if isinstance(given, list | tuple) else [given])]
    specs, found = [to_plain(component) for component in components], {}
    for component, spec in zip(components, specs, strict=True):
        rivals = [other["options"] for other in specs if other["name"] == spec["name"]]
        apart = {
            key: value
            for key, value in spec["options"].items()
            if value is not None and (key == "snow" or any(rival.get(key) != value for rival in rivals))
        }
        shown = (
            f"{key}={value['name'] if isinstance(value, dict) and 'name' in value else value}"[:40]
            for key, value in apart.items()
        )
        found[" ".join([spec["name"], *shown])] = component
    if len(found) != len(components) or not found:
        raise InputError(
            f"Give each {registry.kind} once, and at least one; or give a mapping from labels of your own."
        )
    return found


def safe_name(text: str) -> str:
    """For a file. Different texts get different names, and none leaves its folder."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", text)[:60]
    return plain if plain == text and text else f"{plain}-{fingerprint(text)[:6]}"
