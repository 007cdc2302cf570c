"""Published formats whose files do not say what their columns or their units are."""

import re
from dataclasses import dataclass, field

import numpy as np

from hydrojax.data.reading.numbers import number
from hydrojax.data.reading.sheet import Sheet
from hydrojax.data.units import CELSIUS, MM, Unit

_CUMECS = Unit("m3", "s")


@dataclass(frozen=True)
class Layout:
    name: str = ""
    columns: dict[str, list[int]] = field(default_factory=dict)
    units: dict[str, Unit] = field(default_factory=dict)
    area_km2: float | None = None
    latitude: float | None = None


def _all_match(pattern: str, cells: np.ndarray) -> bool:
    return all(re.fullmatch(pattern, str(text)) for text in cells[:20])


def recognise(sheet: Sheet) -> Layout:
    names, cells, place = [name.lower() for name in sheet.names or ()], sheet.cells, sheet.date_columns
    if sheet.facts.get("format") == "MOPEX":
        columns = {"precip": [3], "pet": [4], "flow": [5], "tmax": [6], "tmin": [7]}
        return Layout("MOPEX", columns, {"precip": MM, "pet": MM, "flow": MM, "temp": CELSIUS})
    if (
        not names
        and place == (1, 2, 3)
        and len(cells) == 6
        and _all_match(r"[0-9]{8}", cells[0])
        and _all_match(r"[AMP](:.+)?", cells[5])
    ):
        return Layout("CAMELS-US streamflow", {"flow": [4]}, {"flow": Unit("ft3", "s")})
    if not names and place == (2, 1, 0) and len(cells) == 9 and _all_match(r"[0-9]\.[0-9]{7}e\+0+3", cells[2]):
        columns = {"flow": [3], "pet": [4], "precip": [5, 6, 7, 8]}
        return Layout("Leaf River file of SCEM-UA and DREAM", columns, {"flow": _CUMECS, "pet": MM, "precip": MM})
    if names[:3] == ["year", "mnth", "day"] and len(head := [number(x, ".") for x in sheet.preamble.split()]) == 3:
        return Layout("CAMELS-US forcing", area_km2=head[2] and head[2] / 1e6, latitude=head[0])
    if {"param", "sym", "flow"} <= set(names):
        return Layout("HYDAT", units={"flow": _CUMECS})
    if {"streamflow", "total_precipitation_sum"} <= set(names):
        return Layout("Caravan", units={"flow": MM, "precip": MM, "pet": MM, "temp": CELSIUS})
    return Layout()
