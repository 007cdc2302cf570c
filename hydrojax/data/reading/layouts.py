"""Recognise published formats whose files do not say what their columns or their units are."""

import re
from dataclasses import dataclass, field

import numpy as np

from hydrojax.data.reading.numbers import parse_number, plain_numbers
from hydrojax.data.reading.sheet import Cells, Sheet
from hydrojax.data.units import CELSIUS, MM, Unit

_CUMECS = Unit("m3", "s")
_ALL_IN_MM_AND_CELSIUS = {"precip": MM, "pet": MM, "flow": MM, "temp": CELSIUS}
_M2_PER_KM2 = 1e6
# How many rows must fit the patterns below, and how many are looked at to recognise ERA5.
_ROWS_MATCHED = 20
_ERA5_ROWS_JUDGED = 10_000

# Matches the id of a USGS gauge, such as "01022500".
_USGS_GAUGE_ID = re.compile(r"[0-9]{8}")
# Matches a flag of quality in CAMELS-US, such as "A", "M" or "A:e".
_CAMELS_FLAG = re.compile(r"[AMP](:.+)?")
# Matches a year as Matlab writes it, such as "1.9520000e+003".
_MATLAB_YEAR = re.compile(r"[0-9]\.[0-9]{7}e\+0+3")
# Captures an area that has no unit, as the preamble of a Caravan dataset has it: "587.7" from "area (): 587.7".
_CARAVAN_AREA = re.compile(r"^area \(\): (\S+)", re.MULTILINE)


@dataclass(frozen=True)
class FileLayout:
    """What a published format settles about its files. The default settles nothing.

    Attributes:
        name: the name of the format, or "" if none was recognised.
        columns: by variable, the columns that hold it. If any are given, no other column is taken by its name.
        units: by variable, its unit where the file states none.
        area_km2: the area, if the file has it in a place that only this format tells.
        latitude: the latitude in degrees north, likewise.
        negative: the variables that the format counts below 0.
        modelled: the variables that it has, but that were not measured. They are passed over.
    """

    name: str = ""
    columns: dict[str, list[int]] = field(default_factory=dict)
    units: dict[str, Unit] = field(default_factory=dict)
    area_km2: float | None = None
    latitude: float | None = None
    negative: tuple[str, ...] = ()
    modelled: tuple[str, ...] = ()


def _first_cells_match(pattern: re.Pattern[str], cells: Cells) -> bool:
    return all(pattern.fullmatch(str(cell)) for cell in cells[:_ROWS_MATCHED])


def _is_camels_streamflow(sheet: Sheet) -> bool:
    """Tell whether a sheet has no header, and the columns gauge, year, month, day, flow and flag."""
    return (
        not sheet.names
        and sheet.date_columns == (1, 2, 3)
        and len(sheet.cells) == 6
        and _first_cells_match(_USGS_GAUGE_ID, sheet.cells[0])
        and _first_cells_match(_CAMELS_FLAG, sheet.cells[5])
    )


def _is_leaf_river(sheet: Sheet) -> bool:
    """Tell whether a sheet has no header, and nine columns from Matlab of which the first three are the date."""
    return (
        not sheet.names
        and sheet.date_columns == (2, 1, 0)
        and len(sheet.cells) == 9
        and _first_cells_match(_MATLAB_YEAR, sheet.cells[2])
    )


def _first_column_starting(prefix: str, names: list[str], sheet: Sheet) -> Cells | None:
    return next((cells for name, cells in zip(names, sheet.cells, strict=False) if name.startswith(prefix)), None)


def _is_era5(names: list[str], sheet: Sheet) -> bool:
    """Tell ERA5 by its names, and by values that nobody has converted: in metres, and with evaporation below 0."""
    precip_cells = _first_column_starting("total_precipitation", names, sheet)
    pet_cells = _first_column_starting("potential_evaporation", names, sheet)
    if precip_cells is None or pet_cells is None:
        return False
    precip = np.nan_to_num(plain_numbers(precip_cells[:_ERA5_ROWS_JUDGED]))
    pet = np.nan_to_num(plain_numbers(pet_cells[:_ERA5_ROWS_JUDGED]))
    return bool(precip.max() < 1 and -0.1 < pet.mean() < 0)


def recognise_layout(sheet: Sheet) -> FileLayout:
    """Return the layout of the published format that a sheet is in, or an empty layout if it is in none."""
    names = [name.lower() for name in sheet.names or ()]
    if sheet.facts.get("format") == "MOPEX":  # `text_sheet` has told it by its dates.
        columns = {"precip": [3], "pet": [4], "flow": [5], "tmax": [6], "tmin": [7]}
        return FileLayout("MOPEX", columns, _ALL_IN_MM_AND_CELSIUS)
    if _is_camels_streamflow(sheet):
        return FileLayout("CAMELS-US streamflow", {"flow": [4]}, {"flow": Unit("ft3", "s")})
    if _is_leaf_river(sheet):
        columns = {"flow": [3], "pet": [4], "precip": [5, 6, 7, 8]}  # Precipitation is given for each six hours.
        return FileLayout("Leaf River file of SCEM-UA and DREAM", columns, {"flow": _CUMECS, "pet": MM, "precip": MM})
    if names[:3] == ["year", "mnth", "day"] and len(sheet.preamble.split()) == 3:
        latitude, _elevation, area_m2 = (parse_number(text, ".") for text in sheet.preamble.split())
        return FileLayout("CAMELS-US forcing", area_km2=area_m2 and area_m2 / _M2_PER_KM2, latitude=latitude)
    if {"param", "sym", "flow"} <= set(names):
        return FileLayout("HYDAT", units={"flow": _CUMECS})
    if {"streamflow", "total_precipitation_sum"} <= set(names):
        found = _CARAVAN_AREA.search(sheet.preamble)
        area_km2 = parse_number(found[1], ".") if found else None
        return FileLayout("Caravan", units=_ALL_IN_MM_AND_CELSIUS, area_km2=area_km2)
    if "estacaocodigo" in names:
        return FileLayout("ANA HidroWeb", units={"flow": _CUMECS, "precip": MM})
    if _is_era5(names, sheet):
        return FileLayout("ERA5", units={"precip": Unit("m"), "pet": Unit("m")}, negative=("pet",), modelled=("flow",))
    return FileLayout()
