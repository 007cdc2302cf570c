"""What the text above a table says: of its columns, the area, the latitude, the clock and missing values."""

import re

from hydrojax.data.clocks import zone_of
from hydrojax.data.reading.names import BRACKETS, RANKED, Meaning, words_of
from hydrojax.data.reading.numbers import number
from hydrojax.data.reading.sheet import word_set
from hydrojax.data.units import Unit, parse_unit, plain_text
from hydrojax.errors import InputError

_NUMBER = r"(-?[0-9]+(?:[.,][0-9]+)*)"
_KM2 = {"km": 1.0, "mi": 2.589988110336, "ha": 0.01, "m": 1e-6}
_AREA_UNIT = r"(?:(km|mi|m)(?:\^|\*\*)?2|(?:square|sq\.?) ?(k|mi)[a-z]*|(ha))\b"
_OTHER_QUANTITIES = word_set(
    "radiation irradiance humidity wind windspeed pressure sunshine visibility cloud stage level height direction "
    "conductivity turbidity quality flag rayonnement strahlung globalstrahlung radiacion pression luftdruck presion"
)
_NOT_AN_AMOUNT = word_set("duration probability division number frequency flag")
_NOT_AIR = word_set("water soil ground dew dewpoint bulb skin sea eau wasser wassertemperatur agua")
_EXTREMES = {"tmax": word_set("max maximum highest"), "tmin": word_set("min minimum lowest")}
# The variable of a column that is known to hold none of ours.
OTHER = "other"


def descriptions_in(preamble: str, names: list[str]) -> dict[int, str]:
    """By column, the rest of a line that starts with its name, as in "RH = Daily precipitation (in 0.1 mm)"."""
    lines = {}
    for line in preamble.splitlines():
        if found := re.match(r"""[\s#;*"']*([^\s=:,;]+)(?: *[=:] *| - |\s\s+|\t)(.+)""", line):
            lines[found[1]] = found[2]
    return {column: lines[name] for column, name in enumerate(names) if name in lines}


def _variables_named(words: set[str]) -> set[str]:
    """Short words count for nothing in a sentence."""
    named = {
        RANKED[word][0] for word in words if len(word) > 2 and word != "map" and RANKED.get(word, (None, 1))[1] == 0
    }
    if words & {"potential", "reference"} and any(word.startswith("evapo") for word in words):
        named.add("pet")
    return named


def meaning_in_words(description: str) -> Meaning:
    """What the `description` of one column says of it. Its variable may be `OTHER`."""
    text = plain_text(description)
    words, stated = set(re.findall(r"[a-z]+", text)), [*BRACKETS.findall(text), *re.findall(r"\bin ([^,;()]+)", text)]
    unit = next((unit for part in stated if (unit := parse_unit(part.strip(' ."')))), None)
    named = _variables_named(words)
    if not named:
        return Meaning(OTHER if words & _OTHER_QUANTITIES else None, unit=unit)
    if words & _NOT_AN_AMOUNT or (named == {"temp"} and words & _NOT_AIR and "air" not in words):
        return Meaning(OTHER)
    extremes = [name for name, own in _EXTREMES.items() if words & own]
    if len(named) > 1 or words & {"simulated", "modelled", "modeled"} or (extremes and named != {"temp"}):
        return Meaning(None, unit=unit)
    return Meaning(extremes[0] if len(extremes) == 1 else named.pop(), unit=unit)


def stated_traces(description: str) -> list[str]:
    """Codes for a trace of precipitation, as in "(-1 for <0.05 mm)"."""
    return re.findall(
        r"(-[0-9.]*[0-9]) ?(?:=|:|for|means|indicates|is) ?(?:a )?(?:<|trace|less than)", description.lower()
    )


def stated_zone(preamble: str) -> str | None:
    """A time zone that is called one, as in "Time zone: UTC+1" or "All times are in UTC"."""
    label = r"(?:time.?zone|zeitzone|fuseau horaire|times? (?:are|is)(?: given)?(?: in)?)"
    for text in re.findall(rf"""{label}[\s:=,;"']+([\w/+:-]+(?: ?[+-][0-9:]+)?)""", preamble, re.IGNORECASE):
        try:
            zone_of(text)
        except InputError:
            continue
        return text
    return None


def described_variable(preamble: str) -> Meaning:
    """What the text above a table says of its one column of values."""
    text = plain_text(preamble)
    stated = re.findall(r"unit[a-z ]*[:=,;\t ]+([^\n,;]+)|einheit[:=,;\t ]+([^\n,;]+)", text)
    units = [unit for part in (*map("".join, stated), *BRACKETS.findall(text)) if (unit := parse_unit(part.strip('"')))]
    if discharge := next((unit for unit in units if unit.is_volume and not unit.is_total), None):
        return Meaning("flow", 0, discharge)
    named = _variables_named(set(re.findall(r"[a-z]{4,}", text))) - {"snow"}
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
