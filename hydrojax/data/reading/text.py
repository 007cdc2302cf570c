"""Make a sheet of a text file: find its table and its header, and split its rows into cells."""

import io
import re
from collections import Counter

import numpy as np
import pandas as pd
from jaxtyping import Int

from hydrojax.data.reading.descriptions import descriptions_in
from hydrojax.data.reading.header import align_names, find_header
from hydrojax.data.reading.numbers import is_blank, looks_numeric
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.sheet import Sheet, Texts, excerpt
from hydrojax.data.reading.table_search import (
    LONGEST_MARGIN,
    RowFormat,
    find_extent,
    find_row_format,
    is_empty_or_comment,
    split_fields,
)
from hydrojax.errors import InputError
from hydrojax.limits import MAX_COLUMNS, MAX_STEPS, check_memory

# The bytes of memory that reading takes for each cell.
_MEMORY_PER_CELL = 80
_LONGEST_PREAMBLE_LINE = 1000

# Matches the date of a MOPEX row, which runs its year, month and day together in widths of 4, 2 and 2. Five numbers
# with four decimals must follow: "200110 4" in "200110 4  1.6200  2.6500  0.1774  27.1667  9.6444" is 4 October.
_MOPEX_DATE = re.compile(
    r"(?P<year>[12][0-9]{3})(?P<month>[ 01][0-9])(?P<day>[ 0-3][0-9])"
    r"(?= +-?[0-9]+\.[0-9]{4}(?: +-?[0-9]+\.[0-9]{4}){4} *$)"
)


def _check_quotation_marks(rows: list[str], line_numbers: Int[np.ndarray, " row"]) -> None:
    for row, line_number in zip(rows, line_numbers, strict=True):
        if '"' in row and row.count('"') % 2:
            raise InputError(f"line {line_number}: a quotation mark is never closed. Correct the line.")


def _check_no_field_left_out(rows: list[str], line_numbers: Int[np.ndarray, " row"], field_counts: list[int]) -> None:
    """Refuse rows with spaces between their fields, if one has more or fewer numbers than the others.

    Only a flag at the end of a row may come and go. Any other field that is left out would shift the rest.
    """
    usual_count, _ = Counter(field_counts).most_common(1)[0]
    usual_row = rows[field_counts.index(usual_count)]
    for row, line_number, count in zip(rows, line_numbers, field_counts, strict=True):
        if count == usual_count:
            continue
        longer_row = row if count > usual_count else usual_row
        extra_fields = longer_row.split()[min(count, usual_count) :]
        if any(map(looks_numeric, extra_fields)):
            raise InputError(
                f"line {line_number} has {count} fields, and the others {usual_count}. "
                "With spaces between fields, write NA for a missing value."
            )


def _split_into_columns(rows: list[str], line_numbers: Int[np.ndarray, " row"], separator: str) -> list[Texts]:
    """Split the rows of data into columns of text. Empty columns at the right are dropped."""
    if separator == " ":
        field_counts = [len(row.split()) for row in rows]
    else:
        field_counts = [row.count(separator) + 1 for row in rows]
    width = max(field_counts)
    if width > MAX_COLUMNS:
        widest_line = line_numbers[np.argmax(field_counts)]
        raise InputError(f"line {widest_line} has more than {MAX_COLUMNS:,} fields. Keep only the columns needed.")
    memory = _MEMORY_PER_CELL * width * len(rows)
    check_memory("Reading this table", memory, "Keep only the columns or the years needed.")
    _check_quotation_marks(rows, line_numbers)
    if separator == " " and min(field_counts) < width:
        _check_no_field_left_out(rows, line_numbers, field_counts)
    try:
        table = pd.read_csv(
            io.StringIO("\n".join(rows)),
            sep=r"\s+" if separator == " " else separator,  # To pandas, \s+ is any run of spaces and tabs.
            names=range(width),
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            index_col=False,
            header=None,
        )
    except (pd.errors.ParserError, ValueError) as error:
        raise InputError(f"Its rows cannot be split into fields ({error}). Check the quotation marks.") from None
    if len(table) != len(rows):
        raise InputError("Its rows cannot be split into fields. Check the quotation marks.")
    columns = [table[column].to_numpy(dtype=object) for column in table]
    while len(columns) > 1 and not "".join(columns[-1]).strip():
        columns.pop()
    return columns


def _note_text_below(sheet: Sheet, lines: list[str], stop: int, row_format: RowFormat) -> None:
    """Note any text from line `stop` on, below the table. Refuse it if it starts like a row with a faulty date."""
    margin = range(stop, min(len(lines), stop + LONGEST_MARGIN))
    index = next((index for index in margin if not is_empty_or_comment(lines[index])), None)
    if index is None:
        return
    line = lines[index]
    fields = split_fields(line, row_format.separator)
    date_text = "".join(fields[column] for column in sorted(row_format.date_columns) if column < len(fields))
    lacks_its_date = bool(row_format.date_columns) and is_blank(date_text)
    has_numbers = len(fields) > 1 and any(map(looks_numeric, fields))
    if has_numbers and (date_text[:1].isdigit() or lacks_its_date):
        raise InputError(
            f"line {index + 1}: {excerpt(line)} has numbers but no valid date. Correct or remove the line."
        )
    sheet.notes.append(f"The text from line {index + 1} on, {excerpt(line)}, is taken as notes.")


def text_sheet(text: str, options: ReadOptions, facts: dict[str, str | int]) -> Sheet:
    """Make a sheet of the table in a text. The `facts` are what is known of the file so far, such as its encoding."""
    if max(text.count("\n"), text.count("\r")) > MAX_STEPS + 2 * LONGEST_MARGIN:
        raise InputError(f"It has more than {MAX_STEPS:,} lines. Aggregate it or take a part of it.")
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if _MOPEX_DATE.match(lines[0]):
        lines = [_MOPEX_DATE.sub(r"\g<year> \g<month> \g<day>", line) for line in lines]
        facts = facts | {"format": "MOPEX"}

    row_format = find_row_format(lines, options.separator)
    extent = find_extent(lines, row_format, allow_one_column=options.first_date is not None)
    header = find_header(lines, extent.first, row_format)

    header_lines = set(lines[header.start : extent.first])  # Files that were joined end to end repeat their header.
    line_numbers = np.array(
        [
            number
            for number, line in enumerate(lines[extent.first : extent.stop], start=extent.first + 1)
            if line[:1].isdigit() or not (is_empty_or_comment(line) or line in header_lines)
        ]
    )
    rows = [lines[number - 1] for number in line_numbers]
    preamble_lines = lines[: min(header.start, LONGEST_MARGIN)]
    sheet = Sheet(
        names=None,
        cells=_split_into_columns(rows, line_numbers, row_format.separator),
        lines=line_numbers,
        units=dict(enumerate(header.units)),
        preamble="\n".join(line[:_LONGEST_PREAMBLE_LINE] for line in preamble_lines),
        date_columns=row_format.date_columns,
        facts=facts | {"lines_before_data": extent.first},
    )
    if header.names:
        sheet.names = align_names(header.names, sheet)
    if extent.rows_above_header:
        sheet.notes.append(
            f"{extent.rows_above_header} rows with numbers above the header in line {header.start + 1} are taken as "
            "notes."
        )
    sheet.descriptions = descriptions_in(sheet.preamble, sheet.names or [])
    _note_text_below(sheet, lines, extent.stop, row_format)
    return sheet
