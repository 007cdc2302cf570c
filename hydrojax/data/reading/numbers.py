"""Cells as numbers: decimal marks, digit groups, and codes for missing values."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hydrojax.data.codes import codes_among
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.sheet import Sheet, excerpt, word_set

# Those from "ice" on are the USGS's.
_MISSING = {""} | word_set(
    "na n/a n.a. #n/a #nv nan -nan null none nd n.d. missing m ? . - -- --- – — *** ice eqp ssn dis bkw rat mnt"
)
_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_SPACED_GROUPS = re.compile(r"[+-]?[0-9]{1,3}(?:[\s'’][0-9]{3})+(?:[.,][0-9]*)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{3}})+(?:\{other}[0-9]*)?")
    for mark, other in (".,", ",.")
}
_ONLY_DIGITS = re.compile(r"[0-9.eE+-]*")
# It marks a trace until the codes for missing values have been found.
_TRACE = 5e-324
_TRACES = {"t", "tr", "trace"}


def number(text: str, decimal: str) -> float | None:
    text = text.strip().replace("−", "-")
    if decimal == "." and _PLAIN.fullmatch(text):
        return float(text.lower().replace("d", "e"))
    other = "," if decimal == "." else "."
    if _SPACED_GROUPS.fullmatch(text):
        text = re.sub(r"[\s'’]", "", text)
    elif _GROUPED[other].fullmatch(text):
        text = text.replace(other, "")
    text = text.replace(decimal, ".") if other not in text else ""
    return float(text.lower().replace("d", "e")) if _PLAIN.fullmatch(text) else None


def looks_numeric(text: str) -> bool:
    return number(text, ".") is not None or number(text, ",") is not None


def is_blank(text: str) -> bool:
    return text.strip().lower() in _MISSING


def holds_numbers(cells: np.ndarray) -> bool:
    """Whether numbers outweigh words among the cells that are not missing."""
    if cells.dtype != object:
        return cells.dtype.kind in "iuf" and not np.isnan(cells.astype(float)).all()
    filled = [text for text in pd.unique(cells)[:200] if not is_blank(text)]
    return bool(filled) and 2 * sum(map(looks_numeric, filled)) >= len(filled)


def _decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that some cell can only be read with."""
    marks = set()
    for text in texts:
        for mark, other in (".,", ",."):
            if mark in text and mark not in marks and number(text, other) is None and number(text, mark) is not None:
                marks.add(mark)
    return marks


def _numbers_among(codes: Iterable[str]) -> list[float]:
    return [value for code in codes if (value := number(code.replace(",", "."), ".")) is not None]


class NumberReader:
    """Reads the columns `used` of one sheet, which settle the decimal mark together."""

    def __init__(self, sheet: Sheet, used: Iterable[int], options: ReadOptions, declared: list[float]) -> None:
        self.sheet, self.options = sheet, options
        given = [str(code).strip() for code in options.missing]
        self.words = {code.lower() for code in given}
        self.codes = [*declared, *_numbers_among(given)]
        self.texts = {i: pd.factorize(sheet.cells[i]) for i in used if sheet.cells[i].dtype == object}
        self.has_commas = any("," in "".join(texts) for _, texts in self.texts.values())
        self.marks = {i: _decimal_marks(texts) if self.has_commas else {"."} for i, (_, texts) in self.texts.items()}
        if options.decimal is None and any("," in marks for marks in self.marks.values()):
            sheet.notes.append("Numbers have decimal commas.")

    def _decimal(self, column: int) -> str:
        rows, texts = self.texts[column]
        marks = self.marks[column] or set().union(*self.marks.values())
        if self.options.decimal or len(self.marks[column]) == 1:
            return self.options.decimal or next(iter(marks))
        # "1,234" is decided by the other columns only if they use its mark as their decimal mark.
        unsure = next(
            (
                k
                for k, text in enumerate(texts)
                if set(text) & {".", ","} - (marks if len(marks) == 1 else set()) and looks_numeric(text)
            ),
            None,
        )
        if unsure is None:
            return "," if marks == {","} else "."
        raise self.sheet.fault(
            np.argmax(rows == unsure),
            f"in column {self.sheet.label(column)!r} it is unclear which mark is the decimal one in "
            f"{excerpt(texts[unsure])}. Give --decimal . or --decimal , (decimal=), or use one style throughout.",
        )

    def _parsed(self, column: int, traces: set[str]) -> np.ndarray:
        if column not in self.texts:
            return self.sheet.cells[column].astype(float)
        (rows, texts), decimal = self.texts[column], self._decimal(column)
        if decimal == "." and not self.words and _ONLY_DIGITS.fullmatch("".join(texts)):
            with suppress(ValueError):  # The usual file, ten times faster.
                return np.where(texts == "", "nan", texts).astype(float)[rows]
        values: list[Any] = [
            math.nan if text.strip().lower() in self.words else number(text, decimal) for text in texts
        ]
        values = [_TRACE if text.strip().lower() in traces else x for text, x in zip(texts, values, strict=True)]
        for k in (k for k, value in enumerate(values) if value is None and not is_blank(texts[k])):
            raise self.sheet.fault(
                np.argmax(rows == k),
                f"{excerpt(texts[k])} in column {self.sheet.label(column)!r} is not a number. Correct it, or if it "
                "marks a missing value, name it with --missing (missing=)."
                + " If it marks a trace, name it with --trace (trace=)."
                * bool(traces),
            )
        return np.array(values, dtype=float)[rows]

    def __call__(self, column: int, stated_traces: Iterable[str] | None = None) -> np.ndarray:
        """With NaN for what is missing. For precipitation, give any codes for a trace that the file states."""
        given = () if stated_traces is None else (*_TRACES, *stated_traces, *self.options.trace)
        traces = {str(code).strip().lower() for code in given} - self.words
        values = self._parsed(column, traces)
        if (is_trace := np.isin(values, [_TRACE, *_numbers_among(traces)])).any():
            values = np.where(is_trace, 0.0, values)
            self.sheet.notes.append(f"In column {self.sheet.label(column)!r}, {is_trace.sum()} traces count as 0.")
        if np.isinf(values).any():
            raise self.sheet.fault(
                np.argmax(np.isinf(values)), f"column {self.sheet.label(column)!r} is infinite. Correct it."
            )
        if codes := codes_among(values, tuple(self.codes)):
            shown, count = ", ".join(f"{x:g}" for x in sorted(set(codes))), np.isin(values, codes).sum()
            self.sheet.notes.append(
                f"In column {self.sheet.label(column)!r}, {shown} is taken as missing ({count} values)."
            )
        return np.where(np.isin(values, codes), np.nan, values)


def plain_numbers(cells: np.ndarray) -> np.ndarray:
    """Those of a column that has no digit groups, such as years. NaN for what is no number."""
    if cells.dtype != object:
        return cells.astype(float)
    rows, distinct = pd.factorize(cells)
    return np.array([number(text.replace(",", "."), ".") for text in distinct], dtype=float)[rows]
