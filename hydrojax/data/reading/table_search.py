"""Find the table among the lines of a text file: its separator, its columns of dates, and its first and last rows."""

import csv
import re
from collections import defaultdict
from typing import NamedTuple

from hydrojax.data.reading.date_patterns import find_date, names_a_date
from hydrojax.data.reading.names import meaning_of
from hydrojax.data.reading.numbers import is_blank, looks_numeric
from hydrojax.errors import InputError

# How many lines of notes are looked at, above a table and below it.
LONGEST_MARGIN = 2000

# A space stands for any run of spaces and tabs. Of two separators that score the same, the earlier is taken.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SEPARATOR_NAMES = {"tab": "\t", "space": " "}
# About this many lines decide the separator.
_SAMPLE_LINES = 60
# A line is judged by its first characters and its first fields.
_LONGEST_LINE = 100_000
_MOST_FIELDS_JUDGED = 40
# Up to this many rows of numbers above a header are taken as notes. More are the table itself.
_MOST_ROWS_ABOVE_HEADER = 30

# What a line adds to the score of a separator, by what that separator finds in it.
_SCORE_WITH_DATE = 1.0
_SCORE_MOSTLY_NUMBERS = 0.4
_SCORE_OTHERWISE = 1e-2
# Small shares of that score, which decide only between separators that are otherwise as good.
_TIE_BONUS = 1e-3
_TIE_PENALTY = 2e-3

# Matches one field between spaces, which may have spaces itself if it is quoted: `2.5` or `"Rain (mm)"`.
_SPACED_FIELD = re.compile(r'"[^"]*"|[^ \t]+')
# Matches what is left between two decimal commas when they are taken for separators: "5 0" from "1,5 0,3", and
# "5 NA 0" from "1,5 NA 0,3".
_TORN_NUMBERS = re.compile(r"\d+ +-?\d{1,2}|\d+ +[A-Za-z#/]+ -?\d+")
# Matches a word for the date within a longer name, as in "Date of reading".
_DATE_WORD = re.compile(r"\b(date|datum|fecha)\b", re.IGNORECASE)


class RowFormat(NamedTuple):
    """The `separator` between the fields of a row, and the `date_columns` as `find_date` gives them."""

    separator: str
    date_columns: tuple[int, ...]


class TableExtent(NamedTuple):
    """Where the data of a table lie among the lines of a file, which are counted from 0.

    Attributes:
        first: the first line of data.
        stop: the line after the last.
        rows_above_header: how many lines look like data, but stand above the header and are left out.
    """

    first: int
    stop: int
    rows_above_header: int = 0


def split_fields(line: str, separator: str) -> list[str]:
    """Split a line into its fields, and remove the quotation marks around them."""
    line = line[:_LONGEST_LINE]
    if separator == " ":
        return [field.strip('"') for field in _SPACED_FIELD.findall(line)]
    fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [field.strip() for field in fields]


def is_empty_or_comment(line: str) -> bool:
    """Tell whether a line has nothing but spaces, separators and quotation marks, or starts with #."""
    return not line.strip(' \t,;|"\xa0') or line.lstrip(' "').startswith("#")


def _first_fields(line: str, separator: str) -> list[str]:
    return split_fields(line, separator)[:_MOST_FIELDS_JUDGED]


def _sample_lines(lines: list[str]) -> list[str]:
    """Return lines with content from all through a file, and from its end, since a short table may end a long text."""
    # A long file is thinned first, to spare a look at each of its lines.
    thinned = lines[:: max(len(lines) // (20 * _SAMPLE_LINES), 1)]
    filled = [line for line in thinned if not is_empty_or_comment(line)]
    sample = filled[:: max(len(filled) // _SAMPLE_LINES, 1)]
    if len(lines) > _SAMPLE_LINES:
        sample += [line for line in lines[-_SAMPLE_LINES // 2 :] if not is_empty_or_comment(line)]
    return sample


def _hides_another_separator(field: str) -> bool:
    """Tell whether a field has digits and a separator inside it, as "1;2" has. The line was then split wrongly."""
    return any(mark in field for mark in "\t;|") and not looks_numeric(field) and any(map(str.isdigit, field))


def _line_score(line: str, fields: list[str], row_format: RowFormat) -> float:
    """Score how much a line, which this format splits into these `fields`, looks like a dated row of numbers."""
    separator, date_columns = row_format
    values = [field for column, field in enumerate(fields) if column not in date_columns]
    value_count = sum(looks_numeric(field) or not field for field in values)
    if not value_count or any(map(_hides_another_separator, values)):
        return 0.0

    number_count = sum(map(looks_numeric, fields))
    filled_count = sum(map(bool, fields))
    if date_columns:
        score = _SCORE_WITH_DATE
    elif number_count > 1 and 3 * number_count >= 2 * filled_count:
        score = _SCORE_MOSTLY_NUMBERS
    else:
        score = _SCORE_OTHERWISE
    if separator == " " and fields == [field for field in _first_fields(line, "\t") if field]:
        score /= 2  # Tabs divide the line just as well, and keep its empty fields.

    tie_break = 1.0
    if separator != " " or value_count > 1:
        tie_break += _TIE_BONUS
    if separator == "," and any(map(_TORN_NUMBERS.fullmatch, values)):
        tie_break -= _TIE_PENALTY
    return tie_break * score


def find_row_format(lines: list[str], given_separator: str | None) -> RowFormat:
    """Find the separator that yields the most dated rows of numbers, and the columns in which their dates are.

    If the user has a `given_separator`, only that one is tried.
    """
    separators = [_SEPARATOR_NAMES.get(given_separator, given_separator)] if given_separator else _SEPARATORS
    sample = _sample_lines(lines)
    scores: dict[RowFormat, float] = defaultdict(float)
    for separator in separators:
        for line in sample:
            fields = _first_fields(line, separator)
            row_format = RowFormat(separator, find_date(fields))
            scores[row_format] += _line_score(line, fields, row_format)
    if not any(scores.values()):
        raise InputError("No table of dates and numbers was found in it. Check the file, or give --separator.")
    return max(scores, key=lambda row_format: scores[row_format])


def _is_data_line(line: str, row_format: RowFormat, allow_one_column: bool) -> bool:
    """Tell whether a line has a date where the table has its dates, or in a table with none, mostly numbers."""
    if is_empty_or_comment(line):
        return False
    separator, date_columns = row_format
    fields = _first_fields(line, separator)
    if date_columns:
        if len(fields) <= max(date_columns):
            return False
        date_fields = [fields[column] for column in date_columns]
        if len(date_fields) == 1:
            return bool(find_date(date_fields))
        return all(map(looks_numeric, date_fields))
    filled = [field for field in fields if field]
    number_count = sum(map(looks_numeric, filled))
    if any(map(names_a_date, filled)) or not number_count or (len(fields) == 1 and not allow_one_column):
        return False
    return 2 * (number_count + sum(map(is_blank, filled))) >= len(filled)


def _is_header_line(line: str, separator: str) -> bool:
    """Tell whether a line has several names, among which is that of the dates or those of several variables."""
    fields = _first_fields(line.lstrip("# "), separator)
    names = [field for field in fields if field and not looks_numeric(field)]
    if len(names) <= 1:
        return False
    if any(map(names_a_date, names)) or ("#" not in line and any(map(_DATE_WORD.search, names))):
        return True
    return sum(bool(meaning_of(name).variable) for name in names) > 1


def find_extent(lines: list[str], row_format: RowFormat, allow_one_column: bool) -> TableExtent:
    """Find the first and the last line of data. With `allow_one_column`, a lone number counts as a row."""

    def is_data(index: int) -> bool:
        return _is_data_line(lines[index], row_format, allow_one_column)

    def is_header(index: int) -> bool:
        return _is_header_line(lines[index], row_format.separator)

    first = next(filter(is_data, range(len(lines))), None)
    last = next(filter(is_data, reversed(range(len(lines)))), None)
    if first is None or last is None:
        raise InputError("No row of data was found in it. Check the file, or give --separator.")
    follows_a_header = any(map(is_header, range(max(first - 3, 0), first)))
    if follows_a_header and is_data(min(first + 1, last)):
        return TableExtent(first, last + 1)

    # Notes above the header may have dates and numbers too. So if a new header follows after only a few such lines,
    # the table starts under that header.
    rows_above = 0
    for index in range(first, min(last, first + LONGEST_MARGIN)):
        if is_data(index):
            rows_above += 1
        elif lines[index] not in lines[:first] and is_header(index):
            first_under_header = next(filter(is_data, range(index, last + 1)))
            return TableExtent(first_under_header, last + 1, rows_above)
        if rows_above > _MOST_ROWS_ABOVE_HEADER:
            break
    return TableExtent(first, last + 1)
