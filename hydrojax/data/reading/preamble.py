"""What the text above a table says: of its columns, the area, the latitude, the clock and missing values."""

import re

from hydrojax.data.clocks import fixed_offset, zone_of
from hydrojax.data.reading.names import BRACKETS, RANKED, Meaning, words_of
from hydrojax.data.reading.numbers import number
from hydrojax.data.reading.sheet import word_set
from hydrojax.data.units import Unit, parse_unit, plain_text
from hydrojax.errors import InputError

_NUMBER = r"(-?[0-9]+(?:[.,][0-9]+)*)"
_KM2 = {"km": 1.0, "mi": 2.589988110336, "ha": 0.01, "m": 1e-6}
_AREA_UNIT = r"(?:(km|mi|m)(?:\^|\*\*)?2|(?:square|sq\.?) ?(k|mi)[a-z]*|(ha))\b"
_OTHER_QUANTITIES = re.compile(
    r"\b(radiation|irradiance|humidity|wind|windspeed|pressure|sunshine|visibility|cloud|stage|direction|conductivity"
    r"|turbidity|rayonnement|(global)?strahlung|radiacion|pression|luftdruck|presion|water level|gau?ge height)\b"
)
_NOT_AN_AMOUNT = re.compile(r"\b(duration|probability|number of|frequency|flag)\b")
_NOT_AIR = re.compile(
    r"(water|soil|ground|point|wet.?bulb|skin|sea surface) temp|temperature,? (of )?(the )?(water|soil)"
)
# What follows one of these in a description only qualifies its subject.
_QUALIFIER = re.compile(r"(,|\b(from|at|by|with|using|above|based)\b)[^/]*")
# Headings that name winter and summer time together.
_WITH_SUMMER_TIME = {"CEST": "Europe/Berlin", "MESZ": "Europe/Berlin", "BST": "Europe/London"}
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
    subject = _QUALIFIER.sub("", BRACKETS.sub("", text))
    if not named:
        return Meaning(OTHER if _OTHER_QUANTITIES.search(subject) else None, unit=unit)
    if _NOT_AN_AMOUNT.search(subject) or (named == {"temp"} and _NOT_AIR.search(text)):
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


def zone_named_in(text: str) -> str | None:
    """The one zone that a heading or a short phrase names. An offset counts before any letters beside it."""
    text = text.replace("−", "-")
    offsets = re.findall(r"(?:UTC|GMT) ?[+-] ?[0-9][0-9:.]*|^[+-][0-9][0-9:.]*", text.upper())
    letters = [word for word in re.findall(r"[A-Z]+", text.upper()) if len(word) > 2 and fixed_offset(word) is not None]
    places = [place for place in re.findall(r"[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+)+", text) if _is_zone(place)]
    if offsets:
        return offsets[0].rstrip(".:") if _is_zone(offsets[0].rstrip(".:")) else None
    if len(set(map(fixed_offset, letters))) > 1:
        return next(iter(places), _WITH_SUMMER_TIME.get(letters[1]))
    return next(iter(places + letters), None)


def _is_zone(text: str) -> bool:
    try:
        zone_of(text)
    except InputError:
        return False
    return True


def stated_zone(preamble: str) -> str | None:
    """A time zone that is called one, as in "Time zone: UTC+1" or "All times are in UTC"."""
    label = r"(?:time.?zone|zeitzone|fuseau horaire|times? (?:are|is)(?: given)?(?: in)?)"
    phrases = re.findall(rf"""{label}[ \t:=,;"']+(.{{1,40}})""", preamble, re.IGNORECASE)
    return next(filter(None, map(zone_named_in, phrases)), None)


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
        if (found := before or after) and not re.search("glacier|lake|urban|forest|reservoir|irrigat", line):
            parts = [part for part in found.groups() if part]
            unit, value = parts if before else parts[::-1]
            if (area := _figure(value)) and area > 0:
                return area * _KM2["km" if unit == "k" else unit]
    return None


def stated_latitude(preamble: str) -> float | None:
    text = plain_text(preamble)
    # "Lon/Lat: 10.5 / 47.2" has the latitude second.
    text = re.sub(r"\blon[a-z]*\W{1,3}(lat[a-z]*)[^0-9\n-]{0,25}-?[0-9.]+[ /,;°ew]+", r"\1 ", text)
    found = re.search(
        rf"\b(?:lat|latitude?|breite)\b[^0-9\n-]{{0,25}}{_NUMBER}(?![0-9]*[°:d ] ?[0-9])"
        r"[ °]*(?:deg[a-z]* )?(?:([ns])(?:orth|outh)?\b)?",
        text,
    )
    found = found or re.search(r"([0-9]+\.[0-9]+)\W{0,4}(?:degrees|°) ?([ns])\b", text)
    value = found and number(found[1].replace(",", "."), ".")
    if not found or value is None or abs(value) > 90:
        return None
    return -abs(value) if found[2] == "s" or re.search(r"[( °](s|south)\)", found[0]) else value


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
            if (
                value < 0
                or re.fullmatch(r"999[9.,0]*", found[1])
                or (called and not re.search("number|count|%|filled|replaced|set to", line))
            ):
                codes.append(value)
    return codes
