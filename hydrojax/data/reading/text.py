"""Find the table in a text file: its encoding, its separator, its header, and its first and last rows."""

import codecs
import csv
import io
import re
from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from hydrojax.data.reading.dates import find_date, names_a_date
from hydrojax.data.reading.names import meaning_of
from hydrojax.data.reading.numbers import is_blank, looks_numeric
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.preamble import descriptions_in
from hydrojax.data.reading.sheet import Sheet, excerpt
from hydrojax.data.units import parse_unit
from hydrojax.errors import InputError
from hydrojax.limits import MAX_COLUMNS, MAX_STEPS, check_memory

_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_LEGACY = {"latin-1": "latin-1", "cp1252": "cp1252", "cp850": "cp850", "mac-roman": "mac_roman"}
_USUAL = re.compile("[àâäáçéèêëíîïñóôöúùûüßÄÖÜÉÁ°º²³µ–\xa0]")
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLE, _LONGEST_LINE, _LONGEST_MARGIN = 60, 100_000, 2000
_MOST_ROWS_ABOVE = 30
_DATE_WORD = re.compile(r"\b(date|datum|fecha)\b", re.IGNORECASE)
# MOPEX runs its year, month and day together, in widths of 4, 2 and 2.
_PACKED_DATE = re.compile(
    r"([12][0-9]{3})([ 01][0-9])([ 0-3][0-9])(?= +-?[0-9]+\.[0-9]{4}(?: +-?[0-9]+\.[0-9]{4}){4} *$)"
)


def decode(raw: bytes, encoding: str | None) -> tuple[str, str]:
    """The text and the name of its encoding. Legacy code pages differ only in names, never in numbers."""
    encoding = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and (head := raw[:2000]).count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
        encoding = encoding or ("ascii" if raw.isascii() else "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(f"It is not text in {encoding} ({error}). Give the right --encoding.") from None
        encoding = max(_LEGACY, key=lambda name: len(_USUAL.findall(raw[:100_000].decode(_LEGACY[name], "replace"))))
        text = raw.decode(_LEGACY[encoding], "replace")
    if "\0" in (text := text.lstrip("\ufeff").rstrip("\x1a")):
        raise InputError("It is not a text file, or is damaged. Give text, an xlsx workbook or netCDF.")
    return text, encoding


def _split(line: str, separator: str) -> list[str]:
    line = line[:_LONGEST_LINE]
    if separator == " ":
        return [field.strip('"') for field in re.findall(r'"[^"]*"|[^ \t]+', line)]
    return [field.strip() for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _is_empty(line: str) -> bool:
    return not line.strip(' \t,;|"\xa0') or line.lstrip(' "').startswith("#")


def _choose_layout(lines: list[str], options: ReadOptions) -> tuple[str, tuple[int, ...]]:
    """The separator that yields the most dated rows of numbers, and where their dates are."""
    filled = [line for line in lines[:: max(len(lines) // (20 * _SAMPLE), 1)] if not _is_empty(line)]
    sample = filled[:: max(len(filled) // _SAMPLE, 1)]
    if len(lines) > _SAMPLE:  # A short table may end a long text.
        sample += [line for line in lines[-_SAMPLE // 2 :] if not _is_empty(line)]
    scores = defaultdict[tuple[str, tuple[int, ...]], float](float)
    given = {"tab": "\t", "space": " "}.get(options.separator or "", options.separator)
    for separator in [given] if given else _SEPARATORS:
        for line in sample:
            fields = _split(line, separator)[:40]
            place = find_date(fields)
            others = [text for i, text in enumerate(fields) if i not in place]
            numeric = sum(looks_numeric(text) or not text for text in others)
            # A field with another separator inside it shows that this one is wrong.
            clean = not any(
                mark in text
                for text in others
                for mark in "\t;|"
                if not looks_numeric(text) and any(map(str.isdigit, text))
            )
            # Decimal commas between spaces leave fields such as "5 0" when they are taken for separators.
            torn = separator == "," and any(
                re.fullmatch(r"\d+ +-?\d{1,2}|\d+ +[A-Za-z#/]+ -?\d+", text) for text in others
            )
            tie_break = 1 + 1e-3 * (separator != " " or numeric > 1) - 2e-3 * torn
            numbers = sum(map(looks_numeric, fields))
            mostly_numbers = numbers > 1 and 3 * numbers >= 2 * sum(map(bool, fields))
            worth = 1 if place else 0.4 if mostly_numbers else 1e-2
            if separator == " " and fields == [text for text in _split(line, "\t")[:40] if text]:
                worth /= 2  # Tabs divide it just as well, and keep its empty fields.
            scores[separator, place] += (numeric > 0) * clean * tie_break * worth
    (separator, place), score = max(scores.items(), key=lambda item: item[1], default=(("", ()), 0))
    if not score:
        raise InputError("No table of dates and numbers was found in it. Check the file, or give --separator.")
    return separator, place


def _span(lines: list[str], separator: str, place: tuple[int, ...], one_column: bool) -> tuple[int, int, int]:
    """The first row of data, the line after the last, and how many rows like them stand above the header.

    `one_column` lets a lone number count as a row.
    """

    def is_data(index: int) -> bool:
        if _is_empty(lines[index]):
            return False
        fields = _split(lines[index], separator)[:40]
        if len(place) == 1:
            return len(fields) > place[0] and find_date(fields[place[0] : place[0] + 1]) == (0,)
        if place:
            return len(fields) > max(place) and all(looks_numeric(fields[i]) for i in place)
        filled = [text for text in fields if text]
        numbers = sum(map(looks_numeric, filled))
        if any(map(names_a_date, filled)) or not numbers or (len(fields) == 1 and not one_column):
            return False
        return 2 * (numbers + sum(map(is_blank, filled))) >= len(filled)

    def is_heading(index: int) -> bool:
        """Whether the line names the dates, or several variables."""
        fields = _split(lines[index].lstrip("# "), separator)
        words = [text for text in fields[:40] if text and not looks_numeric(text)]
        names_dates = any(map(names_a_date, words)) or ("#" not in lines[index] and any(map(_DATE_WORD.search, words)))
        return len(words) > 1 and (names_dates or sum(bool(meaning_of(text).variable) for text in words) > 1)

    ends = (range(len(lines)), range(len(lines) - 1, -1, -1))
    first, last = (next((i for i in order if is_data(i)), None) for order in ends)
    if first is None or last is None:
        raise InputError("No row of data was found in it. Check the file, or give --separator.")
    # Lines above the header may have dates and numbers too. The table starts under the first header that follows few.
    if not any(map(is_heading, range(max(first - 3, 0), first))) or not is_data(min(first + 1, last)):
        rows_above = 0
        for index in range(first, min(last, first + _LONGEST_MARGIN)):
            if is_data(index):
                rows_above += 1
            elif lines[index] not in lines[:first] and is_heading(index):
                return next(i for i in range(index, last + 1) if is_data(i)), last + 1, rows_above
            if rows_above > _MOST_ROWS_ABOVE:
                break
    return first, last + 1, 0


def _header_further_up(
    lines: list[str], index: int, separator: str, fields: list[str]
) -> tuple[list[str], list[str], int] | None:
    """As `_header`, where these `fields` at line `index` name nothing that is known: a logger's "Smp, Avg, Tot"."""
    rows = {above: _split(lines[above], separator) for above in range(index - 1, max(index - 3, -1), -1)}
    for above, names in rows.items():
        if len(names) == len(fields) and any(map(names_a_date, names)):
            below = [fields, *(row for place, row in rows.items() if place > above)]
            return names, next((row for row in below if any(map(parse_unit, row))), []), above
    return None


def _header(
    lines: list[str], first: int, separator: str, place: tuple[int, ...]
) -> tuple[list[str] | None, list[str], int]:
    """The names, any row of units, and the number of lines above them."""
    units: list[str] = []
    for index in range(first - 1, max(first - 30, -1), -1):
        line, commented = lines[index], lines[index].lstrip().startswith("#")
        line = re.sub(r" +(?=[(\[])", "", line) if separator == " " else line  # "Rain (mm)" is one name.
        fields = _split(line.lstrip().lstrip("# ").removeprefix("\t") if commented else line, separator)
        fields = fields[1:] if re.fullmatch(r":[A-Z][a-z]+", "".join(fields[:1])) else fields  # A keyword of Raven.
        words = [text for text in fields if text]
        if all(re.fullmatch(r"[-=_*+ ]+|[0-9]+[sdn]", text) for text in words):  # A rule, or the widths of a USGS file.
            continue
        known = any(meaning_of(text).variable or names_a_date(text) for text in words)
        others = [text for i, text in enumerate(fields) if i not in place and text.strip("[]()-")]
        if (
            not units
            and index
            and any(map(parse_unit, others))
            and not any(meaning_of(text).variable for text in others if not parse_unit(text))
        ):
            units = fields
        elif (len(fields) > 1 or len(_split(lines[first], separator)) == 1) and (
            known or (not commented and not find_date(fields) and not all(map(looks_numeric, words)))
        ):
            if not known and others and all(map(looks_numeric, others)) and any("." in text for text in others):
                raise InputError(
                    f"line {index + 1}: {excerpt(line)} has numbers but no valid date. Correct or remove the line."
                )
            return (None if known else _header_further_up(lines, index, separator, fields)) or (fields, units, index)
        elif not commented:
            break
    return None, [], first


def _cells(rows: list[str], numbers: np.ndarray, separator: str) -> list[np.ndarray]:
    counts = [len(row.split()) for row in rows] if separator == " " else [row.count(separator) + 1 for row in rows]
    if (width := max(counts)) > MAX_COLUMNS:
        raise InputError(
            f"line {numbers[np.argmax(counts)]} has more than {MAX_COLUMNS:,} fields. Keep only the columns needed."
        )
    check_memory("Reading this table", 80 * width * len(rows), "Keep only the columns or the years needed.")
    for row, line in zip(rows, numbers, strict=True):
        if '"' in row and row.count('"') % 2:
            raise InputError(f"line {line}: a quotation mark is never closed. Correct the line.")
    if separator == " " and min(counts) < width:
        usual = Counter(counts).most_common(1)[0][0]
        for row, line, count in zip(rows, numbers, counts, strict=True):
            # Only a flag at the end may come and go; any other field that is left out would shift the rest.
            if count != usual and any(
                map(looks_numeric, (row if count > usual else rows[counts.index(usual)]).split()[min(count, usual) :])
            ):
                raise InputError(
                    f"line {line} has {count} fields, and the others {usual}. "
                    "With spaces between fields, write NA for a missing value."
                )
    options = {"dtype": object, "na_filter": False, "skipinitialspace": True, "index_col": False, "header": None}
    try:
        table = pd.read_csv(
            io.StringIO("\n".join(rows)), sep=r"\s+" if separator == " " else separator, names=range(width), **options
        )
    except (pd.errors.ParserError, ValueError) as error:
        raise InputError(f"Its rows cannot be split into fields ({error}). Check the quotation marks.") from None
    if len(table) != len(rows):
        raise InputError("Its rows cannot be split into fields. Check the quotation marks.")
    cells = [table[i].to_numpy(dtype=object) for i in table]
    while len(cells) > 1 and not "".join(cells[-1]).strip():
        cells.pop()
    return cells


def _aligned(names: list[str], sheet: Sheet) -> list[str]:
    """A name for each column, or a refusal: names that are out of step would put values under the wrong one."""
    while names and not names[-1]:
        names.pop()
    cells, place = sheet.cells, sheet.date_columns
    if len(names) == len(cells) - 1 and len(place) == 1:
        if place[0] + 1 < len(cells) and ":" in cells[place[0] + 1][0] and not looks_numeric(cells[place[0] + 1][0]):
            return [*names[: place[0] + 1], "", *names[place[0] + 1 :]]  # A date and its time under one name.
        if (place[0] == 1 and names_a_date(names[0])) or (place[0] == 0 and meaning_of(names[0]).variable):
            return ["", *names]  # R leaves its row names without a heading.
    for extra in cells[len(names) :]:
        if (row := next((i for i, text in enumerate(extra) if looks_numeric(text)), None)) is not None:
            raise sheet.fault(
                row,
                f"it has more fields than the header's {len(names)} names. If numbers have decimal commas, quote them "
                "or separate the fields with semicolons.",
            )
    cells += [np.full(len(sheet.lines), "", dtype=object)] * (len(names) - len(cells))
    return names + [""] * (len(cells) - len(names))


def text_sheet(text: str, options: ReadOptions, facts: dict[str, object]) -> Sheet:
    if max(text.count("\n"), text.count("\r")) > MAX_STEPS + 2 * _LONGEST_MARGIN:
        raise InputError(f"It has more than {MAX_STEPS:,} lines. Aggregate it or take a part of it.")
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if _PACKED_DATE.match(lines[0]):
        lines, facts = [_PACKED_DATE.sub(r"\1 \2 \3", line) for line in lines], facts | {"format": "MOPEX"}
    separator, place = _choose_layout(lines, options)
    first, stop, rows_above = _span(lines, separator, place, options.first_date is not None)
    names, units, top = _header(lines, first, separator, place)
    repeats = set(lines[top:first])  # Files that were joined end to end repeat their header.
    numbers = np.array(
        [
            i + 1
            for i in range(first, stop)
            if lines[i][:1].isdigit() or not (_is_empty(lines[i]) or lines[i] in repeats)
        ]
    )
    cells = _cells([lines[i - 1] for i in numbers], numbers, separator)
    preamble = "\n".join(line[:1000] for line in lines[: min(top, _LONGEST_MARGIN)])
    sheet = Sheet(None, cells, numbers, dict(enumerate(units)), preamble, place, facts | {"lines_before_data": first})
    sheet.names = names and _aligned(names, sheet)
    if rows_above:
        sheet.notes.append(f"{rows_above} rows with numbers above the header in line {top + 1} are taken as notes.")
    sheet.descriptions = descriptions_in(preamble, sheet.names or [])
    if below := [i for i in range(stop, min(len(lines), stop + _LONGEST_MARGIN)) if not _is_empty(lines[i])]:
        fields = _split(lines[below[0]], separator)
        label = "".join(fields[i] for i in sorted(place) if i < len(fields))
        undated = is_blank(label) and place
        if len(fields) > 1 and any(map(looks_numeric, fields)) and (label[:1].isdigit() or undated):
            raise InputError(
                f"line {below[0] + 1}: {excerpt(lines[below[0]])} has numbers but no valid date. "
                "Correct or remove the line."
            )
        sheet.notes.append(f"The text from line {below[0] + 1} on, {excerpt(lines[below[0]])}, is taken as notes.")
    return sheet
