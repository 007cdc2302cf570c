"""Elevation bands: reading them, and grouping them into fewer."""

import csv
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hydrojax.errors import InputError
from hydrojax.files import mark_input

_FORM = (
    "Give a CSV file or a table with the columns elevation_m, area_km2 (glacier included) and, if there is "
    "ice, glacier_area_km2; or a list of {'elevation': m, 'area_km2': ..., 'glacier': true or false}."
)


class Band(NamedTuple):
    elevation: float
    area_km2: float
    glacier: bool

    def __plain__(self) -> dict[str, Any]:
        return self._asdict()


def read_bands(given: Any) -> tuple[Band, ...]:
    """Bands that are each wholly glacier or wholly ice-free."""
    if given is None:
        return ()
    try:
        if isinstance(given, str | os.PathLike):
            mark_input(given)
            with open(given, encoding="utf-8-sig") as file:
                given = pd.read_csv(file, sep=None, engine="python")
        elif not isinstance(given, pd.DataFrame | Mapping):
            given = [row._asdict() if isinstance(row, Band) else row for row in given]
        table = pd.DataFrame(given).rename(columns=lambda name: str(name).strip().lower())
        if table.empty:
            return ()
        elevation = table.rename(columns={"elevation_m": "elevation"})["elevation"].to_numpy(float)
        area = table["area_km2"].to_numpy(float)
        ice = np.asarray(table.get("glacier_area_km2", area * table.get("glacier", 0)), dtype=float)
    except (OSError, ValueError, TypeError, KeyError, csv.Error) as error:
        raise InputError(f"The elevation bands cannot be read ({type(error).__name__}: {error}). {_FORM}") from error
    if unknown := [name for name in table if name.startswith("gl") and name not in ("glacier", "glacier_area_km2")]:
        raise InputError(f"The elevation bands have the column {unknown[0]!r}, whose meaning is unclear. {_FORM}")
    bad = ~(np.isfinite(elevation + area) & (ice >= 0) & (ice <= area * (1 + 1e-9)))
    if bad.any() or area.sum() <= 0:
        raise InputError(
            f"Elevation band {np.argmax(bad) + 1} has a missing value, a negative area, or more glacier than area. "
            "Correct it."
        )
    kinds = ((False, area - ice), (True, ice))
    return tuple(
        Band(float(z), float(a), glacier)
        for glacier, areas in kinds
        for z, a in zip(elevation, areas, strict=True)
        if a > 1e-9
    )


def equal_area_elevations(bands: Sequence[Band], count: int) -> np.ndarray:
    """The mean elevation of each of `count` layers of equal area, the lowest first."""
    elevation, area = np.array([band[:2] for band in sorted(bands)]).T
    below, moment = np.append(0, np.cumsum(area)), np.append(0, np.cumsum(area * elevation))
    share = below[-1] / count
    return np.diff(np.interp(share * np.arange(count + 1), below, moment)) / share


def grouped(bands: tuple[Band, ...], count: int) -> tuple[Band, ...]:
    """At most `count` bands of each kind. Merged bands have equal areas, and keep the mean elevation."""
    result: list[Band] = []
    for glacier in (False, True):
        kind = [band for band in bands if band.glacier == glacier]
        if len(kind) > count:
            share = sum(band.area_km2 for band in sorted(kind)) / count
            kind = [Band(float(z), share, glacier) for z in equal_area_elevations(kind, count)]
        result += kind
    return tuple(result)
