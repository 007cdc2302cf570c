"""Elevation bands: reading them, and grouping them into fewer."""

import csv
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from hydrojax.errors import InputError, check_count, check_number
from hydrojax.files import mark_input

_EXPECTED_FORM = (
    "Give a CSV file or a table with the columns elevation_m, area_km2 (glacier included) and, if there is "
    "ice, glacier_area_km2; or a list of {'elevation': m, 'area_km2': ..., 'glacier': true or false}."
)
# An area below this, in km², is only rounding. So is a glacier that exceeds its band by less than this share.
_ROUNDING = 1e-9


class Band(NamedTuple):
    """A part of a catchment at one elevation, which is either wholly glacier or wholly ice-free.

    Attributes:
        elevation: its mean elevation, in m.
        area_km2: its area.
        glacier: whether ice covers it.
    """

    elevation: float
    area_km2: float
    glacier: bool

    def __plain__(self) -> dict[str, float | bool]:
        """The band as a stored spec holds it, which `read_bands` reads again."""
        return self._asdict()


# Bands as a user may give them: a CSV file, a table, a mapping of columns, or a list of rows.
BandSource: TypeAlias = (
    str | os.PathLike[str] | pd.DataFrame | Mapping[str, ArrayLike] | Iterable[Band | Mapping[str, float | bool]]
)


def check_band_options(n_bands: int, z_ref: float | None, temp_gradient: float) -> None:
    """Refuse impossible values of the options that everything with elevation bands has."""
    check_count("n_bands", n_bands, 1, 50)
    check_number("z_ref", z_ref or 0.0, -500, 9000)
    check_number("temp_gradient", temp_gradient, -2, 2)


def _as_table(given: BandSource) -> pd.DataFrame:
    """The bands as a table whose column names are in lower case."""
    if isinstance(given, str | os.PathLike):
        mark_input(given)
        with open(given, encoding="utf-8-sig") as file:
            table = pd.read_csv(file, sep=None, engine="python")  # pandas finds the separator.
    elif isinstance(given, pd.DataFrame | Mapping):
        table = pd.DataFrame(given)
    else:
        table = pd.DataFrame([row._asdict() if isinstance(row, Band) else row for row in given])
    return table.rename(columns=lambda name: str(name).strip().lower())


def read_bands(given: BandSource | None) -> tuple[Band, ...]:
    """Read and check elevation bands. A row that is partly glacier becomes two bands, and ice-free bands come first."""
    if given is None:
        return ()
    try:
        table = _as_table(given)
        if table.empty:
            return ()
        elevations = table.rename(columns={"elevation_m": "elevation"})["elevation"].to_numpy(float)
        areas = table["area_km2"].to_numpy(float)
        # The ice of a row is given as an area, or by saying whether all of the row is glacier.
        areas_flagged_as_ice = areas * table.get("glacier", 0)
        ice_areas = np.asarray(table.get("glacier_area_km2", areas_flagged_as_ice), dtype=float)
    except (OSError, ValueError, TypeError, KeyError, csv.Error) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"The elevation bands cannot be read ({cause}). {_EXPECTED_FORM}") from error

    # A glacier under a name that is not known would be left out in silence.
    for name in table:
        if name.startswith("gl") and name not in ("glacier", "glacier_area_km2"):
            raise InputError(
                f"The elevation bands have the column {name!r}, whose meaning is unclear. {_EXPECTED_FORM}"
            )
    is_valid = np.isfinite(elevations + areas) & (ice_areas >= 0) & (ice_areas <= areas * (1 + _ROUNDING))
    if not is_valid.all() or areas.sum() <= 0:
        row = np.argmax(~is_valid) + 1
        raise InputError(
            f"Elevation band {row} has a missing value, a negative area, or more glacier than area. Correct it."
        )

    bands = []
    for glacier, areas_of_kind in ((False, areas - ice_areas), (True, ice_areas)):
        for elevation, area in zip(elevations, areas_of_kind, strict=True):
            if area > _ROUNDING:
                bands.append(Band(float(elevation), float(area), glacier))
    return tuple(bands)


def equal_area_elevations(bands: Sequence[Band], count: int) -> Float[np.ndarray, " layer"]:
    """Cut the bands into `count` layers of equal area, and return the mean elevation of each, the lowest first."""
    lowest_first = sorted(bands)
    elevations = np.array([band.elevation for band in lowest_first])
    areas = np.array([band.area_km2 for band in lowest_first])
    # The integral of elevation over area grows linearly within a band, so it can be interpolated at the cuts.
    area_below = np.append(0, np.cumsum(areas))
    integral_below = np.append(0, np.cumsum(areas * elevations))
    layer_area = area_below[-1] / count
    integral_at_cuts = np.interp(layer_area * np.arange(count + 1), area_below, integral_below)
    return np.diff(integral_at_cuts) / layer_area


def grouped(bands: tuple[Band, ...], count: int) -> tuple[Band, ...]:
    """Merge bands into at most `count` without ice, followed by at most `count` with ice.

    Merged bands have equal areas, and keep the mean elevation of their kind.
    """
    merged: list[Band] = []
    for glacier in (False, True):
        of_kind = [band for band in bands if band.glacier == glacier]
        if len(of_kind) > count:
            area = sum(band.area_km2 for band in sorted(of_kind)) / count
            of_kind = [Band(float(elevation), area, glacier) for elevation in equal_area_elevations(of_kind, count)]
        merged += of_kind
    return tuple(merged)
