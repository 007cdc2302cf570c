"""Published formats whose files do not say what their columns or their units are."""

import re
from dataclasses import dataclass, field

import numpy as np

from hydrojax.data.reading.numbers import number, plain_numbers
from hydrojax.data.reading.sheet import Sheet
from hydrojax.data.units import CELSIUS, MM, Unit

_CUMECS = Unit("m3", "s")


@dataclass(frozen=True)
class FileLayout:
    """`negative` are the variables that it counts below 0, and `modelled` those that it has but did not measure."""

    name: str = ""
    columns: dict[str, list[int]] = field(default_factory=dict)
    units: dict[str, Unit] = field(default_factory=dict)
    area_km2: float | None = None
    latitude: float | None = None
    negative: tuple[str, ...] = ()
    modelled: tuple[str, ...] = ()


def _all_match(pattern: str, cells: np.ndarray) -> bool:
    return all(re.fullmatch(pattern, str(text)) for text in cells[:20])


def _is_era5(names: list[str], cells: list[np.ndarray]) -> bool:
    """By its names, and by values that nobody has converted: metres, with evaporation below 0."""
    starts = ("total_precipitation", "potential_evaporation")
    found = [next((own for name, own in zip(names, cells, strict=False) if name.startswith(x)), None) for x in starts]
    if found[0] is None or found[1] is None:
        return False
    precip, pet = (np.nan_to_num(plain_numbers(own[:10_000])) for own in (found[0], found[1]))
    return bool(precip.max() < 1 and -0.1 < pet.mean() < 0)


def recognise(sheet: Sheet) -> FileLayout:
    names, cells, place = [name.lower() for name in sheet.names or ()], sheet.cells, sheet.date_columns
    if sheet.facts.get("format") == "MOPEX":
        columns = {"precip": [3], "pet": [4], "flow": [5], "tmax": [6], "tmin": [7]}
        return FileLayout("MOPEX", columns, {"precip": MM, "pet": MM, "flow": MM, "temp": CELSIUS})
    if (
        not names
        and place == (1, 2, 3)
        and len(cells) == 6
        and _all_match(r"[0-9]{8}", cells[0])
        and _all_match(r"[AMP](:.+)?", cells[5])
    ):
        return FileLayout("CAMELS-US streamflow", {"flow": [4]}, {"flow": Unit("ft3", "s")})
    if not names and place == (2, 1, 0) and len(cells) == 9 and _all_match(r"[0-9]\.[0-9]{7}e\+0+3", cells[2]):
        columns = {"flow": [3], "pet": [4], "precip": [5, 6, 7, 8]}
        return FileLayout("Leaf River file of SCEM-UA and DREAM", columns, {"flow": _CUMECS, "pet": MM, "precip": MM})
    if names[:3] == ["year", "mnth", "day"] and len(head := [number(x, ".") for x in sheet.preamble.split()]) == 3:
        return FileLayout("CAMELS-US forcing", area_km2=head[2] and head[2] / 1e6, latitude=head[0])
    if {"param", "sym", "flow"} <= set(names):
        return FileLayout("HYDAT", units={"flow": _CUMECS})
    if {"streamflow", "total_precipitation_sum"} <= set(names):
        area = re.search(r"^area \(\): (\S+)", sheet.preamble, re.MULTILINE)
        units = {"flow": MM, "precip": MM, "pet": MM, "temp": CELSIUS}
        return FileLayout("Caravan", units=units, area_km2=number(area[1], ".") if area else None)
    if "estacaocodigo" in names:
        return FileLayout("ANA HidroWeb", units={"flow": _CUMECS, "precip": MM})
    if _is_era5(names, cells):
        return FileLayout("ERA5", units={"precip": Unit("m"), "pet": Unit("m")}, negative=("pet",), modelled=("flow",))
    return FileLayout()
