"""Read cells as numbers, with their decimal marks, digit groups, and codes for missing values and traces of rain."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from hydrojax.data.codes import codes_among
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.sheet import Cells, Sheet, excerpt, has_number_dtype, word_set

_MISSING_WORDS = {
    "",
    *word_set("na n/a n.a. #n/a #nv nan -nan null none nd n.d. missing m ? . - -- --- – — ***"),
    *word_set("ice eqp ssn dis bkw rat mnt"),  # The USGS writes these in place of a value.
}
_TRACE_WORDS = {"t", "tr", "trace"}
# The smallest float stands in for a word that means a trace, until the traces are counted and set to 0.
_TRACE_MARKER = 5e-324
# Whether a column holds numbers is judged by this many of its distinct cells.
_CELLS_JUDGED = 200
# Most columns have that many within these first rows.
_TOP_ROWS = 5000
_OTHER_MARK = {".": ",", ",": "."}

# Matches a number with a decimal point and no digit groups: "12", "-.5", "1.5e-3", or Fortran's "1.5D-3".
_PLAIN_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")
# Matches a number with spaces or apostrophes between its thousands: "1 234,5" or "1'234.5".
_SPACED_NUMBER = re.compile(r"[+-]?[0-9]{1,3}(?:[\s'’][0-9]{3})+(?:[.,][0-9]*)?")
# Matches one such space or apostrophe, as in "1 234".
_GROUP_SPACE = re.compile(r"[\s'’]")
# By the mark between the thousands, the pattern of a number that has it: "1.234,5" and "1,234.5".
_GROUPED_NUMBER = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?"),
}
# Matches text with only the characters of plain numbers, such as "1.5-2e3" when the cells "1.5" and "-2e3" are joined.
_NUMBER_CHARACTERS = re.compile(r"[0-9.eE+-]*")


def parse_number(text: str, decimal: str) -> float | None:
    """Read a number whose `decimal` mark is "." or ",". Return None if the text is no such number."""
    text = text.strip().replace("−", "-")
    if decimal == "." and _PLAIN_NUMBER.fullmatch(text):
        return float(text.lower().replace("d", "e"))
    group_mark = _OTHER_MARK[decimal]
    if _SPACED_NUMBER.fullmatch(text):
        text = _GROUP_SPACE.sub("", text)
    elif _GROUPED_NUMBER[group_mark].fullmatch(text):
        text = text.replace(group_mark, "")
    if group_mark in text:
        return None
    text = text.replace(decimal, ".")
    return float(text.lower().replace("d", "e")) if _PLAIN_NUMBER.fullmatch(text) else None


def parse_with_either_mark(text: str) -> float | None:
    """Read a number in which a comma, like a point, can only be the decimal mark. Return None if it is no number."""
    return parse_number(text.replace(",", "."), ".")


def plain_numbers(cells: Cells) -> Float[np.ndarray, " row"]:
    """Read a column that has no digit groups, such as one of years. A cell that is no number gives NaN."""
    if cells.dtype != object:
        return cells.astype(float)
    text_of_row, texts = pd.factorize(cells)
    return np.array([parse_with_either_mark(text) for text in texts], dtype=float)[text_of_row]


def looks_numeric(text: str) -> bool:
    """Tell whether a text is a number, with either decimal mark."""
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def is_blank(text: str) -> bool:
    """Tell whether a cell is empty, or holds a usual word for a missing value, such as NA."""
    return text.strip().lower() in _MISSING_WORDS


def _first_distinct(cells: Cells, count: int) -> Cells:
    """Return the first `count` distinct cells. The whole column is searched only if its top has too few."""
    distinct = pd.unique(cells[:_TOP_ROWS])
    if len(distinct) < count:
        distinct = pd.unique(cells)
    return distinct[:count]


def holds_numbers(cells: Cells) -> bool:
    """Tell whether a column has numbers, and at least as many of them as of words that do not mean "missing"."""
    if cells.dtype != object:
        return has_number_dtype(cells) and not np.isnan(cells.astype(float)).all()
    filled = [text for text in _first_distinct(cells, _CELLS_JUDGED) if not is_blank(text)]
    return bool(filled) and 2 * sum(map(looks_numeric, filled)) >= len(filled)


def _evident_decimal_marks(texts: Iterable[str]) -> set[str]:
    """Return each mark that is the decimal one in some cell beyond doubt, as the comma is in "1,5" but not "1,234"."""
    marks = set()
    for text in texts:
        for mark, other_mark in _OTHER_MARK.items():
            if mark not in text or mark in marks:
                continue
            if parse_number(text, other_mark) is None and parse_number(text, mark) is not None:
                marks.add(mark)
    return marks


def _numbers_among(codes: Iterable[str]) -> list[float]:
    """Return the values of those codes that are numbers and not words."""
    return [value for value in map(parse_with_either_mark, codes) if value is not None]


class _DistinctTexts(NamedTuple):
    """A column of text as its distinct `texts`, so that each is parsed once. The cells are `texts[text_of_row]`."""

    text_of_row: Int[np.ndarray, " row"]
    texts: Shaped[np.ndarray, " distinct"]

    def first_row_with(self, text_index: int) -> int:
        return int(np.argmax(self.text_of_row == text_index))


class NumberReader:
    """Reads columns of one sheet as numbers, and adds to the sheet's notes what it assumes.

    Args:
        sheet: the sheet whose cells are read.
        columns: all the columns that may be read. They settle the decimal mark together.
        options: the options of `read`, of which `decimal`, `missing` and `trace` count here.
        stated_codes: the codes for a missing value that the source itself states.
    """

    def __init__(self, sheet: Sheet, columns: Iterable[int], options: ReadOptions, stated_codes: list[float]) -> None:
        self._sheet = sheet
        self._options = options
        given_codes = [str(code).strip() for code in options.missing]
        self._missing_texts = {code.lower() for code in given_codes}
        self._missing_numbers = (*stated_codes, *_numbers_among(given_codes))
        self._text_columns = {
            column: _DistinctTexts(*pd.factorize(sheet.cells[column]))
            for column in columns
            if sheet.cells[column].dtype == object
        }
        has_commas = any("," in "".join(distinct.texts) for distinct in self._text_columns.values())
        self._evident_marks = {
            column: _evident_decimal_marks(distinct.texts) if has_commas else {"."}
            for column, distinct in self._text_columns.items()
        }
        if options.decimal is None and any("," in marks for marks in self._evident_marks.values()):
            sheet.notes.append("Numbers have decimal commas.")

    def read(self, column: int, stated_traces: Iterable[str] | None = None) -> Float[np.ndarray, " row"]:
        """Read a column, with NaN for what is missing and 0 for a trace of precipitation.

        Args:
            column: its position in the sheet.
            stated_traces: for precipitation, the codes for a trace that the source states, even if there are none.
                For other variables it is None, and then nothing counts as a trace.
        """
        sheet = self._sheet
        label = sheet.label(column)
        trace_codes = self._trace_codes(stated_traces)
        values = self._parse(column, trace_codes)
        is_trace = np.isin(values, [_TRACE_MARKER, *_numbers_among(trace_codes)])
        if is_trace.any():
            values = np.where(is_trace, 0.0, values)
            sheet.notes.append(f"In column {label!r}, {is_trace.sum()} traces count as 0.")
        if np.isinf(values).any():
            raise sheet.error_at(np.argmax(np.isinf(values)), f"column {label!r} is infinite. Correct it.")
        codes = codes_among(values, self._missing_numbers)
        is_missing = np.isin(values, codes)
        if codes:
            listed = ", ".join(f"{code:g}" for code in sorted(set(codes)))
            sheet.notes.append(f"In column {label!r}, {listed} is taken as missing ({is_missing.sum()} values).")
        return np.where(is_missing, np.nan, values)

    def _trace_codes(self, stated_traces: Iterable[str] | None) -> set[str]:
        """Return the usual, the stated and the user's codes for a trace, but none that the user calls missing."""
        if stated_traces is None:
            return set()
        codes = (*_TRACE_WORDS, *stated_traces, *self._options.trace)
        return {str(code).strip().lower() for code in codes} - self._missing_texts

    def _decimal_mark(self, column: int) -> str:
        """Return the decimal mark of a column of text, and refuse the column if a cell could be read in two ways."""
        if self._options.decimal:
            return self._options.decimal
        own_marks = self._evident_marks[column]
        if len(own_marks) == 1:
            return next(iter(own_marks))
        # "1,234" is decided by the other columns only if they use its mark, and no other, as their decimal mark.
        marks = own_marks or set().union(*self._evident_marks.values())
        doubtful_marks = {".", ","} - marks if len(marks) == 1 else {".", ","}
        distinct = self._text_columns[column]
        for index, text in enumerate(distinct.texts):
            if set(text) & doubtful_marks and looks_numeric(text):
                raise self._sheet.error_at(
                    distinct.first_row_with(index),
                    f"in column {self._sheet.label(column)!r} it is unclear which mark is the decimal one in "
                    f"{excerpt(text)}. Give --decimal . or --decimal , (decimal=), or use one style throughout.",
                )
        return "," if marks == {","} else "."

    def _parse(self, column: int, trace_codes: set[str]) -> Float[np.ndarray, " row"]:
        """Turn the cells of a column into floats. Usual numeric codes for a missing value, such as -999, remain."""
        if column not in self._text_columns:
            return self._sheet.cells[column].astype(float)
        distinct = self._text_columns[column]
        texts = distinct.texts
        decimal = self._decimal_mark(column)
        if decimal == "." and not self._missing_texts and _NUMBER_CHARACTERS.fullmatch("".join(texts)):
            with suppress(ValueError):  # NumPy reads the usual file, ten times faster.
                return np.where(texts == "", "nan", texts).astype(float)[distinct.text_of_row]
        values = []
        for index, text in enumerate(texts):
            word = text.strip().lower()
            if word in trace_codes:
                values.append(_TRACE_MARKER)
            elif word in self._missing_texts:
                values.append(math.nan)
            elif (value := parse_number(text, decimal)) is not None:
                values.append(value)
            elif is_blank(text):
                values.append(math.nan)
            else:
                trace_remedy = " If it marks a trace, name it with --trace (trace=)." if trace_codes else ""
                raise self._sheet.error_at(
                    distinct.first_row_with(index),
                    f"{excerpt(text)} in column {self._sheet.label(column)!r} is not a number. Correct it, or if it "
                    f"marks a missing value, name it with --missing (missing=).{trace_remedy}",
                )
        return np.array(values, dtype=float)[distinct.text_of_row]
