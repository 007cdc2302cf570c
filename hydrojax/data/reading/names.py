"""What a column's name says: its variable and its unit."""

import re
from typing import NamedTuple

from hydrojax.data.reading.sheet import word_set
from hydrojax.data.units import MM, Unit, parse_unit, plain_text

# For each variable, its usual names in English, French, German and Spanish; then names that are less sure.
_NAMES = {
    "precip": (
        "p pr pp ppt prcp prec precip precipitation precipitations rain rainfall ptot tp rr map pluie pluies "
        "pluviometrie niederschlag niederschlagshoehe niederschlagshohe regen precipitacion lluvia prectot "
        "prectotcorr chuva precipitacao neerslag",
        "",
    ),
    "pet": (
        "pet pe pev evspsblpot etp eto et0 etpot epot ep petsim potevap potet potentialevaporation "
        "potentialevapotranspiration referenceevapotranspiration potentialet evapotranspirationpotentielle "
        "potentielleverdunstung "
        "potenzielleverdunstung evapotranspiracionpotencial potentialevaporationfaopenmanmonteith",
        "peti turc oudin penman makkink hargreaves",
        "e et evap evaporation evapotranspiration verdunstung evaporacion evapotranspiracion",
    ),
    "temp": ("t ta tas tair tg tm t2m temp tmean tavg tmoy tmed temperature temperatur lufttemperatur temperatura", ""),
    "snow": ("snow snowfall prsn neige schnee schneefall nieve", ""),
    "tmax": ("tmax t2mmax tx tasmax tempmax maxtemp temperaturemax maxtemperature maximumtemperature", ""),
    "tmin": ("tmin t2mmin tn tasmin tempmin mintemp temperaturemin mintemperature minimumtemperature", ""),
    "flow": (
        "q qobs flow streamflow riverflow discharge debit debits abfluss durchfluss caudal vazao qspec obsrun",
        "runoff ecoulement escorrentia",
    ),
}
RANKED = {
    name: (variable, rank)
    for variable, groups in _NAMES.items()
    for rank, text in enumerate(groups)
    for name in text.split()
}
_FILLER = word_set(
    "obs observed observe gauged measured mean avg average daily hourly total sum air 2m spec specific vol en in "
    "de moyen moyenne journalier journaliere mittel mittlerer media medio diario diaria totale amount depth rate"
)
_NOT_DATA = word_set(
    "sim simulated model modelled fit pred flag code cd qc quality status max min maximum minimum error sd std "
    "dewpoint dew soil water actual base snow lower upper eau wasser agua sol boden suelo bulb skin ground grass lake "
    "sea logger battery sensor internal panel duration probability days count anomaly cumulative "
    "apparent chill range dp act"
)
# With these, a name says rain as against all precipitation, and a snowpack as against snowfall.
_RAIN = word_set("rain rainfall pluie pluies regen lluvia chuva liquid liq")
_SNOWPACK = word_set("depth swe cover pack hauteur")
_GENERIC = {"value", "values", "valeur", "wert", "mittelwert", "messwert", "valor", "mean", "data"}
_USGS = {"00060": ("flow", Unit("ft3", "s")), "00045": ("precip", Unit("in")), "00020": ("temp", Unit("degC"))}
BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")


class Meaning(NamedTuple):
    """`variable` is None if the name does not tell; a lower `rank` is surer. `odd_unit` is one that is not known.

    A `generic` name is one such as "value". That of a `rate` says so, but not for what time.
    """

    variable: str | None
    rank: float = 0
    unit: Unit | None = None
    odd_unit: str = ""
    generic: bool = False
    rate: bool = False


def words_of(name: str) -> list[str]:
    """Those outside any brackets."""
    return re.findall(r"[a-z0-9]+", BRACKETS.sub(" ", plain_text(name)))


def is_rain_alone(name: str) -> bool:
    return bool(set(words_of(name)) & _RAIN) and not set(words_of(name)) & {"snow", "melt", "snowmelt"}


def _unit_suffix(name: str) -> tuple[str, Unit | None]:
    """Split flow_m3s, "rain mm/d" and Qmm into a name and a unit."""
    for cut in re.finditer(r"[\s_,.]+|(?<=^[qp])(?=mm|ls|m3)", name):
        if cut.start() and (unit := parse_unit(name[cut.end() :])):
            return name[: cut.start()], unit
    return name, None


def meaning_of(name: str, unit_text: str = "") -> Meaning:
    """From a column's name, and its cell in any row of units."""
    name = plain_text(name[:200]).strip()
    if (code := re.fullmatch(r"(?:[0-9]+_|x_)?([0-9]{5})(_[0-9]{5})?", name)) and "_" in name and code[1] in _USGS:
        return Meaning(_USGS[code[1]][0], int(code[2] not in (None, "_00003", "_00006")), _USGS[code[1]][1])
    name = "ta" if name in ("ta_f", "ta_f_mds") else name  # In FLUXNET, F is for "filled" and not for Fahrenheit.
    asides = [unit_text, *BRACKETS.findall(name)]
    asides = [text for text in asides if parse_unit(text) or set(words_of(text.strip("()[]"))) - _FILLER]
    core, unit = _unit_suffix(BRACKETS.sub(" ", name).strip())
    unit = next((found for text in asides if (found := parse_unit(text))), unit)
    words, odd = words_of(core), "" if unit or not asides else asides[0]
    if set(words_of(odd)) & _NOT_DATA:
        return Meaning(None)
    variable, rank = RANKED.get("".join(word for word in words if word not in _FILLER), (None, 0))
    if variable is None and not set(words) & _NOT_DATA:  # A name with more to it, such as "Rain at Collins".
        variable = next(
            (RANKED[word][0] for word in words if word in RANKED and (len(word) > 2 or len(words) == 2)), None
        )
        rank = 3
        variable = "pet" if variable is None and "potential" in words and "evaporation" in words else variable
    if variable == "precip" and "solid" in words:
        return Meaning("snow", 0, unit, odd)
    if variable == "snow" and (rank or set(words) & _SNOWPACK):
        return Meaning(None)
    if variable == "temp" and rank and set(words) & {"river", "stream", "surface"}:
        return Meaning(None)
    if variable in ("precip", "pet") and unit is None and set(words) & {"rate", "intensity"}:
        return Meaning(variable, rank + 4, None, odd, rate=True)
    if variable == "flow" and unit is None and not odd:
        unit = MM if {"spec", "specific", "qspec"} & set(words) else Unit("m3", "s") if "vol" in words else None
    if variable and unit and not unit.suits(variable):
        return Meaning(None) if rank or len(core) < 3 else Meaning(variable, rank, None, unit.show())
    return Meaning(variable, rank, unit, odd, "".join(words) in _GENERIC)
