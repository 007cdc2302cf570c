"""Find the names and the units of a text file's columns, in the lines above its first row of data."""

import re
from typing import NamedTuple

import numpy as np

from hydrojax.data.reading.date_patterns import find_date, names_a_date
from hydrojax.data.reading.names import meaning_of
from hydrojax.data.reading.numbers import looks_numeric
from hydrojax.data.reading.sheet import Sheet, excerpt
from hydrojax.data.reading.table_search import RowFormat, split_fields
from hydrojax.data.units import parse_unit
from hydrojax.errors import InputError

# How many lines above the data are searched for the names.
_MOST_LINES_SEARCHED = 29
# How many rows a data logger puts under its names: one of units, and one such as "Smp, Avg, Tot".
_LOGGER_ROWS = 2

# Matches the spaces before a bracket, as in "Rain (mm)" or "Q [m3/s]".
_SPACE_BEFORE_BRACKET = re.compile(r" +(?=[(\[])")
# Matches a keyword that starts a line in the files of the model Raven, such as ":Parameters" or ":Units".
_RAVEN_KEYWORD = re.compile(r":[A-Z][a-z]+")
# Matches a field of a ruled line, such as "-----", or a column's width and type in a USGS file, such as "20d".
_RULE_OR_WIDTH = re.compile(r"[-=_*+ ]+|[0-9]+[sdn]")


class TableHeader(NamedTuple):
    """What stands directly above the data of a table.

    Attributes:
        names: the fields of the line of names, or None if there is no such line.
        units: the fields of a line of units under the names. It is empty if there is none.
        start: the number of lines above the names, or above the data if there are no names.
    """

    names: list[str] | None
    units: list[str]
    start: int


def _header_fields(line: str, separator: str) -> list[str]:
    """Split a line that may be part of the header, without any comment sign or keyword of Raven at its start."""
    if line.lstrip().startswith("#"):
        line = line.lstrip().lstrip("# ").removeprefix("\t")
    fields = split_fields(line, separator)
    return fields[1:] if fields and _RAVEN_KEYWORD.fullmatch(fields[0]) else fields


def _are_units(fields: list[str]) -> bool:
    """Tell whether some of the fields are units, and none of the others is the name of a variable."""
    if not any(map(parse_unit, fields)):
        return False
    return not any(meaning_of(field).variable for field in fields if not parse_unit(field))


def _are_decimal_numbers(fields: list[str]) -> bool:
    """Tell whether all fields are numbers, and some have a decimal point. Whole numbers could be columns' names."""
    return all(map(looks_numeric, fields)) and any("." in field for field in fields)


def _logger_header(lines: list[str], index: int, separator: str, fields: list[str]) -> TableHeader | None:
    """Look for the names further up, when the `fields` of line `index` name nothing that is known.

    A data logger writes its names, then its units, and then a line such as "Smp, Avg, Tot".
    """
    rows_below = [fields]
    for above in reversed(range(max(index - _LOGGER_ROWS, 0), index)):
        row = split_fields(lines[above], separator)
        if len(row) == len(fields) and any(map(names_a_date, row)):
            units = next((below for below in rows_below if any(map(parse_unit, below))), [])
            return TableHeader(row, units, above)
        rows_below.append(row)
    return None


def find_header(lines: list[str], first: int, row_format: RowFormat) -> TableHeader:
    """Search upward from the `first` line of data for the names of the columns, and for any units on the way.

    A comment is taken for the names only if it has the name of a variable or of the dates.
    """
    separator, date_columns = row_format
    has_one_column = len(split_fields(lines[first], separator)) == 1
    units: list[str] = []
    for index in reversed(range(max(first - _MOST_LINES_SEARCHED, 0), first)):
        line = lines[index]
        is_comment = line.lstrip().startswith("#")
        if separator == " ":
            line = _SPACE_BEFORE_BRACKET.sub("", line)  # "Rain (mm)" is one name.
        fields = _header_fields(line, separator)
        filled = [field for field in fields if field]
        if all(map(_RULE_OR_WIDTH.fullmatch, filled)):  # An empty line is skipped here too.
            continue

        # The fields that stand over values, without placeholders such as "-" or "[]".
        over_values = [
            field for column, field in enumerate(fields) if column not in date_columns and field.strip("[]()-")
        ]
        if not units and index > 0 and _are_units(over_values):
            units = fields
            continue

        has_known_name = any(meaning_of(field).variable or names_a_date(field) for field in filled)
        if len(fields) > 1 or has_one_column:
            if has_known_name:
                return TableHeader(fields, units, index)
            if not is_comment and not find_date(fields) and not all(map(looks_numeric, filled)):
                if _are_decimal_numbers(over_values):
                    raise InputError(
                        f"line {index + 1}: {excerpt(line)} has numbers but no valid date. Correct or remove the line."
                    )
                return _logger_header(lines, index, separator, fields) or TableHeader(fields, units, index)
        if not is_comment:
            break
    return TableHeader(None, [], first)


def _with_left_out_name(names: list[str], sheet: Sheet) -> list[str] | None:
    """Insert an empty name into a header that is one short, if it is evident which column has none."""
    if len(names) != len(sheet.cells) - 1 or len(sheet.date_columns) != 1:
        return None
    date_column = sheet.date_columns[0]
    after_date = date_column + 1
    if after_date < len(sheet.cells):
        first_cell = sheet.cells[after_date][0]
        if ":" in first_cell and not looks_numeric(first_cell):  # A date and its time stand under one name.
            return [*names[:after_date], "", *names[after_date:]]
    # R leaves its row names without a heading. They stand before the dates, or are the dates themselves.
    if (date_column == 1 and names_a_date(names[0])) or (date_column == 0 and meaning_of(names[0]).variable):
        return ["", *names]
    return None


def align_names(names: list[str], sheet: Sheet) -> list[str]:
    """Return one name for each column of a sheet. If there are more names than columns, the sheet gains empty ones.

    Raises:
        InputError: if numbers stand beyond the last name. The names may then be out of step with the columns, which
            would put values under the wrong one.
    """
    names = list(names)
    while names and not names[-1]:
        names.pop()
    if completed := _with_left_out_name(names, sheet):
        return completed
    for unnamed in sheet.cells[len(names) :]:
        for row, text in enumerate(unnamed):
            if looks_numeric(text):
                raise sheet.error_at(
                    row,
                    f"it has more fields than the header's {len(names)} names. If numbers have decimal commas, quote "
                    "them or separate the fields with semicolons.",
                )
    empty_column = np.full(len(sheet.lines), "", dtype=object)
    sheet.cells.extend([empty_column] * (len(names) - len(sheet.cells)))
    return names + [""] * (len(sheet.cells) - len(names))
