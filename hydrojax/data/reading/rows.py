"""Choose the rows of a table that are read: those of one basin, or those with a given value in a column."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.sheet import Sheet, Texts
from hydrojax.errors import InputError

# The names of a column, or of a dataset's axis, that holds the ids of basins.
ID_NAMES = ("basin", "id", "basin_id", "gauge_id", "station", "station_id", "catchment", "site")
# Agencies have further names for it in their files of series.
_AGENCY_ID_NAMES = (
    "gage_id",
    "site_no",
    "site_id",
    "stn",
    "station_number",
    "stations_id",
    "estacaocodigo",
    "gauge",
    "num_poste",
)
# A column of one of these names says which quantity each row holds.
_QUANTITY_NAMES = ("param", "parameter", "element", "variable")
# An id in a column of any other name is looked for in the first so many columns, if it has at least so many characters.
_COLUMNS_SEARCHED_FOR_ID = 4
_SHORTEST_SEARCHED_ID = 3
_MOST_IDS_LISTED = 12
_LONGEST_LISTED_ID = 40


class ChosenRows(NamedTuple):
    """A `sheet` with only the rows that were asked for, and the keys of the option `where` that `matched` a column."""

    sheet: Sheet
    matched: set[str]


def listed_ids(ids: Sequence[str]) -> str:
    """List the first few ids, or other values of a column, for a message."""
    listed = ", ".join(text[:_LONGEST_LISTED_ID] for text in ids[:_MOST_IDS_LISTED])
    return f"{listed} and others" if len(ids) > _MOST_IDS_LISTED else listed


def matching_id(ids: Sequence[str], wanted: object) -> str | None:
    """Return the one of the `ids` that is `wanted`, which may have lost or gained leading zeros, or else None."""
    text = str(wanted).strip()
    if text in ids:
        return text
    return next((known for known in ids if known and known.lstrip("0") == text.lstrip("0")), None)


def _stripped_texts(sheet: Sheet, column: int) -> Texts:
    text_of_row, texts = pd.factorize(sheet.texts(column))
    return np.array([text.strip() for text in texts], dtype=object)[text_of_row]


def _distinct_texts(sheet: Sheet, column: int) -> list[str]:
    return list(pd.unique(_stripped_texts(sheet, column)))


def _id_column(sheet: Sheet) -> int | None:
    """Return the column that is named as one of ids. It must repeat them, unlike an "id" that numbers the rows."""
    for column, name in enumerate(sheet.names or ()):
        has_id_name = name.strip().lower().replace(" ", "_") in (*ID_NAMES, *_AGENCY_ID_NAMES)
        if has_id_name and len(pd.unique(sheet.cells[column])) < len(sheet.lines):
            return column
    return None


def _rows_with_value(sheet: Sheet, column: int, wanted: object, flag: str) -> Sheet:
    """Keep the rows that have the `wanted` value in a column. A refusal names the command line's `flag`."""
    texts = _stripped_texts(sheet, column)
    known = list(pd.unique(texts))
    found = matching_id(known, wanted)
    label = sheet.label(column)
    if found is None:
        raise InputError(f"No row has {wanted!r} in column {label!r}. Give {flag} one of {listed_ids(known)}.")
    keep = texts == found
    sheet.notes.append(f"The rows with {found!r} in column {label!r} are read.")
    return replace(sheet, cells=[cells[keep] for cells in sheet.cells], lines=sheet.lines[keep])


def _column_with_basin(sheet: Sheet, basin: str | int) -> int | None:
    """Return the column by which to choose the rows of a basin, or None if the sheet is not to be cut.

    That is the column of ids, unless all its rows are of one other station, such as a rain gauge. If no column is
    named as one of ids, it is one of the first that has this id and repeats its values.
    """
    id_column = _id_column(sheet)
    if id_column is not None:
        ids = _distinct_texts(sheet, id_column)
        return id_column if len(ids) > 1 or matching_id(ids, basin) else None
    for column in range(min(len(sheet.cells), _COLUMNS_SEARCHED_FOR_ID)):
        ids = _distinct_texts(sheet, column)
        repeats_values = 2 * len(ids) <= len(sheet.lines)
        if repeats_values and len(str(basin)) >= _SHORTEST_SEARCHED_ID and matching_id(ids, basin):
            return column
    return None


def _rows_of_basin(sheet: Sheet, basin: str | int | None) -> Sheet:
    """Keep the rows of the `basin`. If none is chosen and the rows are of several stations, note that."""
    if basin is not None:
        column = _column_with_basin(sheet, basin)
        if column is not None:
            return replace(_rows_with_value(sheet, column, basin, "--basin"), basin_found=True)
    id_column = _id_column(sheet)
    ids = [] if id_column is None else _distinct_texts(sheet, id_column)
    if len(ids) > 1:
        sheet.notes.append(f"Rows of {len(ids)} stations are read as one record: {listed_ids(ids)}.")
    return sheet


def _check_one_quantity(sheet: Sheet, column: int) -> None:
    quantities = _distinct_texts(sheet, column)
    if len(quantities) > 1:
        raise InputError(
            f"Its rows hold {len(quantities)} quantities: {listed_ids(quantities)}. Choose one, as with "
            f"--where '{sheet.label(column)}={quantities[0]}' (where=)."
        )


def choose_rows(sheet: Sheet, options: ReadOptions) -> ChosenRows:
    """Keep the rows that the options `where` and `basin` ask for, and refuse them if they mix several quantities."""
    labels = [str(sheet.label(column)).casefold() for column in range(len(sheet.cells))]
    matched = set()
    for name, wanted in options.where.items():
        label = str(name).casefold()
        if label in labels:
            sheet = _rows_with_value(sheet, labels.index(label), wanted, "--where")
            matched.add(name)
    sheet = _rows_of_basin(sheet, options.basin)
    for column, label in enumerate(labels):
        if label in _QUANTITY_NAMES:
            _check_one_quantity(sheet, column)
    return ChosenRows(sheet, matched)


def remedy_for_repeats(sheet: Sheet, lines: Int[np.ndarray, " 2"], value_labels: set[str]) -> str | None:
    """Name the option that would keep only one of two rows with the same time, if some column sets them apart.

    Args:
        sheet: the sheet as its source has it.
        lines: the places of the two rows in the source.
        value_labels: the labels of the columns that were read as variables, which are of no use for choosing rows.
    """
    rows = np.searchsorted(sheet.lines, lines)
    id_column = _id_column(sheet)
    columns = list(range(len(sheet.cells)))
    if id_column is not None:
        columns.insert(0, id_column)
    for column in columns:
        label = sheet.label(column)
        if label in value_labels or len(set(sheet.cells[column][rows].astype(str))) == 1:
            continue
        known = _distinct_texts(sheet, column)
        if column == id_column:
            return f"Choose one station with --basin (basin=): {listed_ids(known)}."
        names_a_zone = any(word in sheet.name(column).lower() for word in ("tz", "zone"))
        if len(known) <= _MOST_IDS_LISTED and not names_a_zone:
            return f"Choose the rows with --where '{label}={known[0]}' (where=), or another of its values."
    return None
