"""What a column's name, and the text above a table, say: the variable, its unit, the area, the latitude."""

import re
from typing import NamedTuple

from hydrojax.data.reading.numbers import number
from hydrojax.data.reading.sheet import word_set
from hydrojax.data.units import MM, Unit, parse_unit, plain_text

# For each variable, its usual names in English, French, German and Spanish; then names that are less sure.
_NAMES = {
    "precip": (
        "p pr pp ppt prcp prec precip precipitation precipitations rain rainfall ptot tp rr map pluie pluies "
        "pluviometrie niederschlag niederschlagshoehe niederschlagshohe regen precipitacion lluvia",
        "",
    ),
    "pet": (
        "pet pe etp eto et0 etpot epot ep petsim potevap potet potentialevaporation potentialevapotranspiration "
        "referenceevapotranspiration potentialet evapotranspirationpotentielle potentielleverdunstung "
        "potenzielleverdunstung evapotranspiracionpotencial potentialevaporationfaopenmanmonteith",
        "peti turc oudin penman makkink hargreaves",
        "e et evap evaporation evapotranspiration verdunstung evaporacion evapotranspiracion",
    ),
    "temp": ("t ta tas tair tg tm t2m temp tmean tavg tmoy tmed temperature temperatur lufttemperatur temperatura", ""),
    "tmax": ("tmax tx tasmax tempmax maxtemp temperaturemax maxtemperature maximumtemperature", ""),
    "tmin": ("tmin tn tasmin tempmin mintemp temperaturemin mintemperature minimumtemperature", ""),
    "flow": (
        "q qobs flow streamflow riverflow discharge debit debits abfluss durchfluss caudal qspec obsrun",
        "runoff ecoulement escorrentia",
    ),
}
_RANKED = {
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
    "dewpoint dew soil water actual base snow lower upper"
)
_GENERIC = {"value", "values", "valeur", "wert", "mittelwert", "messwert", "valor", "mean", "data"}
_USGS = {"00060": ("flow", Unit("ft3", "s")), "00045": ("precip", Unit("in")), "00020": ("temp", Unit("degC"))}
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_NUMBER = r"(-?[0-9]+(?:[.,][0-9]+)*)"
_KM2 = {"km": 1.0, "mi": 2.589988110336, "ha": 0.01, "m": 1e-6}
_AREA_UNIT = r"(?:(km|mi|m)(?:\^|\*\*)?2|(?:square|sq\.?) ?(k|mi)[a-z]*|(ha))\b"


class Meaning(NamedTuple):
    """`variable` is None if the name does not tell; a lower `rank` is surer. `odd_unit` is one that is not known."""

    variable: str | None
    rank: int = 0
    unit: Unit | None = None
    odd_unit: str = ""
    generic: bool = False


def words_of(name: str) -> list[str]:
    """Those outside any brackets."""
    return re.findall(r"[a-z0-9]+", _BRACKETS.sub(" ", plain_text(name)))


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
    asides = [text for text in (unit_text, *_BRACKETS.findall(name)) if set(words_of(text.strip("()[]"))) - _FILLER]
    core, unit = _unit_suffix(_BRACKETS.sub(" ", name).strip())
    unit = next((found for text in asides if (found := parse_unit(text))), unit)
    words, odd = words_of(core), "" if unit or not asides else asides[0]
    if set(words_of(odd)) & _NOT_DATA:
        return Meaning(None)
    variable, rank = _RANKED.get("".join(word for word in words if word not in _FILLER), (None, 0))
    if variable is None and not set(words) & _NOT_DATA:  # A name with more to it, such as "Rain at Collins".
        variable = next(
            (_RANKED[word][0] for word in words if word in _RANKED and (len(word) > 2 or len(words) == 2)), None
        )
        rank = 3
        variable = "pet" if variable is None and "potential" in words and "evaporation" in words else variable
    if variable == "flow" and unit is None and not odd:
        unit = MM if {"spec", "specific", "qspec"} & set(words) else Unit("m3", "s") if "vol" in words else None
    if variable and unit and not unit.suits(variable):
        return Meaning(None) if rank or len(core) < 3 else Meaning(variable, rank, None, unit.show())
    return Meaning(variable, rank, unit, odd, "".join(words) in _GENERIC)


def described_variable(preamble: str) -> Meaning:
    """What the text above a table says of its one column of values."""
    text = plain_text(preamble)
    stated = re.findall(r"unit[a-z ]*[:=,;\t ]+([^\n,;]+)|einheit[:=,;\t ]+([^\n,;]+)", text)
    units = [
        unit for part in (*map("".join, stated), *_BRACKETS.findall(text)) if (unit := parse_unit(part.strip('"')))
    ]
    if discharge := next((unit for unit in units if unit.is_volume and not unit.is_total), None):
        return Meaning("flow", 0, discharge)
    named = {_RANKED[word][0] for word in re.findall(r"[a-z]{4,}", text) if _RANKED.get(word, (None, 1))[1] == 0}
    if len(named) != 1:
        return Meaning(None)
    variable = named.pop()
    return Meaning(variable, 0, next((unit for unit in units if unit.suits(variable) and unit.amount != "m"), None))


def unit_in_text(preamble: str, name: str, variable: str) -> Unit | None:
    """The unit in a line above the table that speaks of one column, as in "# Q: discharge [m3/s]"."""
    first = next(iter(words_of(name)), "")
    for line in plain_text(preamble).splitlines() if first else ():
        if found := re.search(
            rf"\b{re.escape(first)}[a-z]*\b[^,;\n(\[]{{0,40}}?"
            r"(?:[(\[]([^)\]]+)[)\]]|\bin ([^,;\n]+)|[:=] *([^,;\n]+)$)",
            line,
        ):
            unit = parse_unit("".join(part or "" for part in found.groups()).strip(' ."'))
            if unit and unit.suits(variable):
                return unit
    described = described_variable(preamble)
    return described.unit if described.variable == variable else None


def _figure(text: str) -> float | None:
    """None if it could be read in two ways, as 1,910 can."""
    readings = {number(text, mark) for mark in ("." if "," not in text else ".,")} - {None}
    return readings.pop() if len(readings) == 1 else None


def stated_area(preamble: str) -> float | None:
    """In km². An area counts only with its unit."""
    label = r"(?:area|superficie|surface|einzugsgebiet|flache)[^0-9\n]{0,40}?"
    for line in plain_text(preamble).splitlines():
        line = re.sub(r"(?<=[0-9]) (?=[0-9]{3}\b)", "", line)
        before = re.search(rf"{label}{_AREA_UNIT}[^0-9\n-]{{0,12}}{_NUMBER}", line)
        after = re.search(rf"{label}{_NUMBER}\W{{0,5}}{_AREA_UNIT}", line)
        if (found := before or after) and not re.search("glacier|lake|urban|forest", line):
            parts = [part for part in found.groups() if part]
            unit, value = parts if before else parts[::-1]
            if (area := _figure(value)) and area > 0:
                return area * _KM2["km" if unit == "k" else unit]
    return None


def stated_latitude(preamble: str) -> float | None:
    text = plain_text(preamble)
    found = re.search(
        rf"\b(?:lat|latitude?|breite)\b[^0-9\n-]{{0,25}}{_NUMBER}(?![0-9]*[°:d ] ?[0-9])[ °]*([ns]\b)?", text
    )
    found = found or re.search(r"([0-9]+\.[0-9]+)\W{0,4}(?:degrees|°) ?([ns])\b", text)
    value = found and number(found[1].replace(",", "."), ".")
    if not found or value is None or abs(value) > 90:
        return None
    return -abs(value) if found[2] == "s" else value


def stated_codes(preamble: str) -> list[float]:
    """Codes for missing values. "Missing days: 12" is a count, so a positive code must be called one, or be 9s."""
    label = r"missing|no.?data|fill.?value|lacune|manquante|fehlwert|fehlende|lucke|sin dato|ausente|faltante"
    codes = []
    for line in plain_text(preamble).splitlines():
        found = re.search(rf"(?:{label})[^0-9\n]{{0,40}}?{_NUMBER}", line) or re.search(
            rf"{_NUMBER} ?(?:=|:|means|indicates|marks) ?(?:{label})", line
        )
        if found and (value := number(found[1].replace(",", "."), ".")) is not None:
            called = re.search("code|indicat|flag|mark|denot|means|kennung|no.?data|fill|fehlwert|=", line)
            if value < 0 or re.fullmatch(r"999[9.,0]*", found[1]) or (called and not re.search("number|count|%", line)):
                codes.append(value)
    return codes
