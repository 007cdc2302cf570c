"""Find what the text above a table states of the whole record: its time zone, area, latitude and missing values.

The patterns for the area, the latitude and missing values are applied to `plain_text`: lower case, without accents,
and with ² as 2.
"""

import re

from hydrojax.data.clocks import fixed_offset, zone_of
from hydrojax.data.reading.numbers import parse_number, parse_with_either_mark
from hydrojax.data.units import plain_text
from hydrojax.errors import InputError

# Matches a number with any points and commas inside it: "-999", "46,5" or "1,910.5".
_NUMBER = r"(?P<number>-?[0-9]+(?:[.,][0-9]+)*)"

# Time zones

# For a heading that names winter and summer time together, as "CET/CEST" does: a place with that summer time.
_PLACE_OF_SUMMER_TIME = {"CEST": "Europe/Berlin", "MESZ": "Europe/Berlin", "BST": "Europe/London"}
# Matches an offset after UTC or GMT, as in "UTC+1" or "GMT -03:30"; or one that starts the text, as in "+01:00".
_UTC_OFFSET = re.compile(r"(?:UTC|GMT) ?[+-] ?[0-9][0-9:.]*|^[+-][0-9][0-9:.]*")
# Matches one word in capitals: "CET" and "CEST" in "CET/CEST".
_CAPITALS = re.compile(r"[A-Z]+")
# Matches what has the form of a place's zone: "Europe/Paris" or "America/Argentina/Salta".
_PLACE_NAME = re.compile(r"[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+)+")
# Captures up to 40 characters after words that announce a zone: "UTC" from "Time zone: UTC" or "times are in UTC".
_AFTER_ZONE_LABEL = re.compile(
    r"""(?:time.?zone|zeitzone|fuseau horaire|times? (?:are|is)(?: given)?(?: in)?)[ \t:=,;"']+(.{1,40})""",
    re.IGNORECASE,
)

# The area

# The km² in each unit of area, by the letters that `_AREA_UNIT` captures.
_KM2_PER_UNIT = {"km": 1.0, "k": 1.0, "mi": 2.589988110336, "ha": 0.01, "m": 1e-6}
# Matches a word for the area, and as little as possible of the text after it: "area of the basin: ".
_AREA_LABEL = r"(?:area|superficie|surface|einzugsgebiet|flache)[^0-9\n]{0,40}?"
_AREA_UNIT = (
    r"(?:(?P<with_power>km|mi|m)(?:\^|\*\*)?2"  # Matches "km2", "mi^2" or "m**2",
    r"|(?:square|sq\.?) ?(?P<in_words>k|mi)[a-z]*"  # or "square kilometres" or "sq. mi",
    r"|(?P<hectares>ha))\b"  # or "ha".
)
# Matches an area whose unit comes first: "area (km2): 86.4".
_AREA_UNIT_FIRST = re.compile(rf"{_AREA_LABEL}{_AREA_UNIT}[^0-9\n-]{{0,12}}{_NUMBER}")
# Matches an area whose number comes first: "area: 86.4 km2".
_AREA_NUMBER_FIRST = re.compile(rf"{_AREA_LABEL}{_NUMBER}\W{{0,5}}{_AREA_UNIT}")
# Matches a word that makes an area that of only a part of the catchment, as in "glacier area: 12 km2".
_PARTIAL_AREA = re.compile("glacier|lake|urban|forest|reservoir|irrigat")
# Matches a space between thousands, as in "1 910".
_SPACE_IN_NUMBER = re.compile(r"(?<=[0-9]) (?=[0-9]{3}\b)")

# The latitude

# Matches all up to the latitude where the longitude comes first: "lon/lat: 10.5 / " in "lon/lat: 10.5 / 47.2".
_LONGITUDE_FIRST = re.compile(r"\blon[a-z]*\W{1,3}(?P<label>lat[a-z]*)[^0-9\n-]{0,25}-?[0-9.]+[ /,;°ew]+")
# Matches a latitude that is called one: "lat: -33.5" or "latitude 33.5 degrees south".
_LABELLED_LATITUDE = re.compile(
    rf"\b(?:lat|latitude?|breite)\b[^0-9\n-]{{0,25}}"
    r"(?!-?[0-9]+[°:d ] ?[0-9])"  # Whole degrees may not be followed by minutes, as they are in "45°30".
    rf"{_NUMBER}"
    r"[ °]*(?:deg[a-z]* )?(?:(?P<hemisphere>[ns])(?:orth|outh)?\b)?"
)
# Matches a latitude that only its hemisphere marks as one: "44.5 degrees n" or "33.5°s".
_DEGREES_NORTH_OR_SOUTH = re.compile(r"(?P<number>[0-9]+\.[0-9]+)\W{0,4}(?:degrees|°) ?(?P<hemisphere>[ns])\b")
# Matches the southern hemisphere at the end of a bracket: "°s)" in "latitude (°s): 33.5".
_SOUTH_IN_BRACKETS = re.compile(r"[( °](s|south)\)")

# Codes for missing values

# Matches a word for a missing value, such as "missing", "no data" or "fill_value".
_MISSING_LABEL = r"(?:missing|no.?data|fill.?value|lacune|manquante|fehlwert|fehlende|lucke|sin dato|ausente|faltante)"
# Matches such a word and the next number: "missing values are coded as -1".
_CODE_AFTER_LABEL = re.compile(rf"{_MISSING_LABEL}[^0-9\n]{{0,40}}?{_NUMBER}")
# Matches a number that is explained by such a word: "-1 = missing" or "-1 indicates no data".
_CODE_BEFORE_LABEL = re.compile(rf"{_NUMBER} ?(?:=|:|means|indicates|marks) ?{_MISSING_LABEL}")
# Matches a number that starts with three nines, and has only nines and zeros: "999" or "9999.0".
_NINES = re.compile(r"999[9.,0]*")
# Matches a word that calls a number a code, as in "missing values are flagged 0".
_CALLS_IT_A_CODE = re.compile("code|indicat|flag|mark|denot|means|kennung|no.?data|fill|fehlwert|=")
# Matches a word that makes it a count or a replacement after all: "number missing = 12" or "missing, filled with 0".
_CALLS_IT_NO_CODE = re.compile("number|count|%|filled|replaced|set to")


def _is_zone(text: str) -> bool:
    try:
        zone_of(text)
    except InputError:
        return False
    return True


def zone_named_in(text: str) -> str | None:
    """Return the one time zone that a heading or a short phrase names, or None.

    An offset such as "UTC+1" counts first, then a place such as "Europe/Paris", and then an abbreviation such as "CET".
    """
    text = text.replace("−", "-")
    if found := _UTC_OFFSET.search(text.upper()):
        offset = found[0].rstrip(".:")
        return offset if _is_zone(offset) else None
    for place in _PLACE_NAME.findall(text):
        if _is_zone(place):
            return place
    words = _CAPITALS.findall(text.upper())
    abbreviations = [word for word in words if len(word) > 2 and fixed_offset(word) is not None]
    if len(set(map(fixed_offset, abbreviations))) > 1:
        return _PLACE_OF_SUMMER_TIME.get(abbreviations[1])
    return abbreviations[0] if abbreviations else None


def stated_zone(preamble: str) -> str | None:
    """Return a time zone that is called one, as in "Time zone: UTC+1" or "All times are in UTC", or None."""
    for phrase in _AFTER_ZONE_LABEL.findall(preamble):
        if zone := zone_named_in(phrase):
            return zone
    return None


def _unambiguous_number(text: str) -> float | None:
    """Read a number, or return None if it could be read in two ways, as "1,910" can. A lone point is a decimal one."""
    decimal_marks = (".", ",") if "," in text else (".",)
    readings = {parse_number(text, mark) for mark in decimal_marks} - {None}
    return readings.pop() if len(readings) == 1 else None


def stated_area(preamble: str) -> float | None:
    """Return the catchment's area in km², or None. An area counts only if it is stated with its unit."""
    for line in plain_text(preamble).splitlines():
        line = _SPACE_IN_NUMBER.sub("", line)
        found = _AREA_UNIT_FIRST.search(line) or _AREA_NUMBER_FIRST.search(line)
        if not found or _PARTIAL_AREA.search(line):
            continue
        area = _unambiguous_number(found["number"])
        if area is not None and area > 0:
            unit = found["with_power"] or found["in_words"] or found["hectares"]
            return area * _KM2_PER_UNIT[unit]
    return None


def stated_latitude(preamble: str) -> float | None:
    """Return the latitude in degrees north, or None. It counts only if it is stated in decimal degrees."""
    text = _LONGITUDE_FIRST.sub(r"\g<label> ", plain_text(preamble))
    found = _LABELLED_LATITUDE.search(text) or _DEGREES_NORTH_OR_SOUTH.search(text)
    if not found:
        return None
    latitude = parse_with_either_mark(found["number"])
    if latitude is None or abs(latitude) > 90:
        return None
    is_south = found["hemisphere"] == "s" or _SOUTH_IN_BRACKETS.search(found[0])
    return -abs(latitude) if is_south else latitude


def stated_codes(preamble: str) -> list[float]:
    """Return the numbers that are stated to stand for a missing value.

    "Missing days: 12" is a count. So a number that is not negative must be called a code, or be made of nines.
    """
    codes = []
    for line in plain_text(preamble).splitlines():
        found = _CODE_AFTER_LABEL.search(line) or _CODE_BEFORE_LABEL.search(line)
        if not found:
            continue
        value = parse_with_either_mark(found["number"])
        if value is None:
            continue
        is_called_a_code = _CALLS_IT_A_CODE.search(line) and not _CALLS_IT_NO_CODE.search(line)
        if value < 0 or _NINES.fullmatch(found["number"]) or is_called_a_code:
            codes.append(value)
    return codes
