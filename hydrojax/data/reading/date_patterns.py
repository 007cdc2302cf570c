"""Recognise dates: their spellings in a cell, and the names of the columns that hold them."""

import re

from hydrojax.data.reading.names import compact_name
from hydrojax.data.reading.numbers import parse_number
from hydrojax.data.reading.sheet import Sheet, word_set
from hydrojax.data.units import plain_text

# Each matches the start of one month's name in English, French, German or Spanish.
_MONTH_STARTS = (
    "jan|ene",  # January, enero
    "f[eé][bv]",  # February, février
    "m(?:a|ä|ae)r|mrz",  # March, März, Mrz
    "a[pvb]r",  # April, avril, abril
    "ma[yi]",  # May, mai
    "jun|juin",  # June, juin
    "jul|juil",  # July, juillet
    "aug|ao[uû]|ago",  # August, août, agosto
    "se[pt]",  # September, setiembre
    "o[ck]t",  # October, Oktober
    "nov",  # November
    "d[eéi][cz]",  # December, décembre, diciembre, Dezember
)
# Matches a month's name as such a start, up to seven more letters and perhaps a point: "Sep", "Sept." or "septiembre".
MONTH_PATTERN = rf"(?:{'|'.join(_MONTH_STARTS)})[^\W\d]{{0,7}}\.?"
_MONTH_NAME = re.compile(MONTH_PATTERN, re.IGNORECASE)

# Matches a day in one of four spellings.
_DAY_PATTERN = (
    # Three numbers: "2001-03-04", "4/3/01" or "04.03.2001".
    r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}"
    # Eight digits: "20010304".
    r"|[12][0-9]{3}[01][0-9][0-3][0-9]"
    # A month's name between two numbers: "04-Mar-2001", "4th March 2001" or "4 de marzo de 2001".
    rf"|[0-9]{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?(?:de )?{MONTH_PATTERN}[-/ ,]*(?:de )?[0-9]{{1,4}}"
    # A month's name first: "March 4th, 2001".
    rf"|{MONTH_PATTERN}[-/ ][0-9]{{1,2}}(?:st|nd|rd|th)?[-/ ,]+[0-9]{{2,4}}"
)

# Matches a time of day: "6", "06:30", "0630", "6h30", "6:30 pm" or "06:30:00.000+01:00".
_TIME_PATTERN = (
    r"(?P<hour>[0-9]{1,2})"
    # The minute and the second are optional, and any fraction of a second is dropped.
    r"(?:[:h.]?(?P<minute>[0-5][0-9])(?:[:.]?(?P<second>[0-5][0-9])(?:[.,][0-9]+)?)?)?h? ?"
    r"(?P<am_or_pm>[ap]m)? ?"
    # A zone is "z", an offset such as "+01:00" or "utc+1", or letters such as "utc" or "cest".
    r"(?P<zone>z|(?:utc|gmt)?[+-][0-9]{1,2}(?::?[0-9]{2})?|utc|gmt|[a-z]{2,3}t)?"
)
# This one is for text in lower case.
TIME_OF_DAY = re.compile(_TIME_PATTERN)

# Matches a whole cell with a `day` and perhaps a `time`: "2001-03-04T06:30" or "Sun, 4 Mar 2001 6:30 pm".
DATE = re.compile(
    r"\s*(?:[^\W\d]{2,10}\.?, ?)?"  # A weekday may come first.
    rf"(?P<day>{_DAY_PATTERN})"
    # The time follows "T", "_" or spaces. After eight digits it may follow directly, as in "2001030406".
    rf"(?:(?:[T_]|,? +|(?<=[0-9]{{8}}))(?P<time>{_TIME_PATTERN}))?\s*",
    re.IGNORECASE,
)

# The names of columns that hold a whole date, and those of columns that hold one part, as `compact_name` writes them.
_WHOLE_DATE_NAMES = word_set("date datetime time timestamp datum fecha day dates datesr zeit yyyymmdd")
_PART_NAMES = {
    "year": word_set("year yr yyyy yy y annee an jahr ano anio"),
    "month": word_set("month mnth mon mo mm m mois monat mes"),
    "day": word_set("day dd dy d jour tag dia"),
    "day_of_year": word_set("doy dayofyear yday jday julianday"),
    "hour": word_set("hour hr hh h heure stunde hora time hhmm zeit uhrzeit"),
    "minute": word_set("minute mi minuto"),
}

_LONGEST_DATE = 50
# A date in three fields must start among the first so many of its row, and have a year in this range.
_SPLIT_DATE_STARTS = 6
_EARLIEST_YEAR = 1700
_LATEST_YEAR = 2500


def _whole_number(text: str) -> float:
    """Read a whole number. Anything else gives -1, which is no part of any date."""
    value = parse_number(text, ".")
    return value if value is not None and value % 1 == 0 else -1


def _split_date_at(fields: list[str], start: int) -> tuple[int, ...]:
    """Return the positions of the three fields from `start` on, the year's first, if they can be a date."""
    first, second, third = map(_whole_number, fields[start : start + 3])
    if _EARLIEST_YEAR <= first <= _LATEST_YEAR and 1 <= second <= 12 and 1 <= third <= 31:
        return start, start + 1, start + 2
    # Before a year, either number may be the day.
    if _EARLIEST_YEAR <= third <= _LATEST_YEAR and 1 <= first <= 31 and 1 <= second <= 31:
        return start + 2, start + 1, start
    return ()


def find_date(fields: list[str]) -> tuple[int, ...]:
    """Find the date among the fields of a row.

    Returns:
        The position of the first field that is a whole date; or else those of a year, a month and a day that stand
        side by side; or else nothing. Where the year comes last, the month and the day may yet be the other way round.
    """
    for position, text in enumerate(fields):
        if len(text) <= _LONGEST_DATE and DATE.fullmatch(text):
            # Digits that are followed by a year, a month and a day are the id of a gauge, such as 12010000.
            is_an_id = text.isdecimal() and position + 3 < len(fields) and _split_date_at(fields, position + 1)
            if not is_an_id:
                return (position,)
    for start in range(min(len(fields) - 2, _SPLIT_DATE_STARTS)):
        if positions := _split_date_at(fields, start):
            return positions
    return ()


def month_number(text: str) -> int | None:
    """Return the number from 1 to 12 of the month that `text` names, or None if it names none."""
    name = text.strip()
    if not _MONTH_NAME.fullmatch(name):
        return None
    return next(month for month, start in enumerate(_MONTH_STARTS, 1) if re.match(start, name, re.IGNORECASE))


def names_a_whole_date(name: str) -> bool:
    """Tell whether a column's name is one such as "Date" or "timestamp"."""
    return compact_name(name) in _WHOLE_DATE_NAMES


def names_a_date(name: str) -> bool:
    """Tell whether a column's name is that of a whole date or of a year. A lone "y" is too short to count."""
    compact = compact_name(name)
    return compact in _WHOLE_DATE_NAMES or (compact in _PART_NAMES["year"] and compact != "y")


def named_date_parts(sheet: Sheet) -> dict[str, int]:
    """Return the first column that is named as each part of a date, for the parts that the sheet has.

    The parts are "year", "month", "day", "day_of_year", "hour" and "minute".
    """
    names = [compact_name(plain_text(name)) for name in sheet.names or ()]
    parts = {}
    for part, part_names in _PART_NAMES.items():
        columns = [column for column, name in enumerate(names) if name in part_names]
        if columns:
            parts[part] = columns[0]
    return parts
