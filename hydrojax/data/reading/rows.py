"""Which rows of a table are read: those of one basin, or those with a given value in a column."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.sheet import Sheet
from hydrojax.errors import InputError

ID_NAMES = ("basin", "id", "basin_id", "gauge_id", "station", "station_id", "catchment", "site")
_OTHER_ID_NAMES = (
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
_MOST_LISTED = 12


def listed_ids(ids: Sequence[str]) -> str:
    return ", ".join(own[:40] for own in ids[:_MOST_LISTED]) + " and others" * (len(ids) > _MOST_LISTED)


def matching_id(ids: Sequence[str], wanted: object) -> str | None:
    """The one of the `ids` that is meant. It may have lost or gained leading zeros."""
    text = str(wanted).strip()
    return text if text in ids else next((own for own in ids if own.lstrip("0") == text.lstrip("0") and own), None)


def _values(sheet: Sheet, column: int) -> np.ndarray:
    rows, distinct = pd.factorize(sheet.texts(column))
    return np.array([text.strip() for text in distinct], dtype=object)[rows]


def _id_column(sheet: Sheet) -> int | None:
    """A column of ids repeats them, unlike one that numbers the rows."""
    for column, name in enumerate(sheet.names or ()):
        named = name.strip().lower().replace(" ", "_") in (*ID_NAMES, *_OTHER_ID_NAMES)
        if named and len(pd.unique(sheet.cells[column])) < len(sheet.lines):
            return column
    return None


def _with_value(sheet: Sheet, column: int, wanted: object, option: str) -> Sheet:
    values = _values(sheet, column)
    if (found := matching_id(known := list(pd.unique(values)), wanted)) is None:
        raise InputError(
            f"No row has {wanted!r} in column {sheet.label(column)!r}. Give {option} one of {listed_ids(known)}."
        )
    rows = values == found
    sheet.notes.append(f"The rows with {found!r} in column {sheet.label(column)!r} are read.")
    return replace(sheet, cells=[cells[rows] for cells in sheet.cells], lines=sheet.lines[rows])


def _column_with_basin(sheet: Sheet, basin: str | int) -> int | None:
    """That of the ids, unless it has only another; or else one that holds this id in runs, under any name."""
    if (column := _id_column(sheet)) is not None:
        ids = list(pd.unique(_values(sheet, column)))
        return column if len(ids) > 1 or matching_id(ids, basin) else None
    for column in range(min(len(sheet.cells), 4)):
        ids = list(pd.unique(_values(sheet, column)))
        if 2 * len(ids) <= len(sheet.lines) and len(str(basin)) > 2 and matching_id(ids, basin):
            return column
    return None


def chosen_rows(sheet: Sheet, options: ReadOptions) -> tuple[Sheet, set[str]]:
    """The rows that the options `basin` and `where` ask for, and the entries of `where` that are about this sheet."""
    labels, matched = [str(sheet.label(column)).casefold() for column in range(len(sheet.cells))], set()
    for name, wanted in options.where.items():
        if str(name).casefold() in labels:
            sheet = _with_value(sheet, labels.index(str(name).casefold()), wanted, "--where")
            matched.add(name)
    if options.basin is not None and (column := _column_with_basin(sheet, options.basin)) is not None:
        sheet = replace(_with_value(sheet, column, options.basin, "--basin"), basin_found=True)
    elif (column := _id_column(sheet)) is not None and len(ids := list(pd.unique(_values(sheet, column)))) > 1:
        sheet.notes.append(f"Rows of {len(ids)} stations are read as one record: {listed_ids(ids)}.")
    for column in (column for column, label in enumerate(labels) if label in _QUANTITY_NAMES):
        if len(kinds := list(pd.unique(_values(sheet, column)))) > 1:
            raise InputError(
                f"Its rows hold {len(kinds)} quantities: {listed_ids(kinds)}. Choose one, as with "
                f"--where '{sheet.label(column)}={kinds[0]}' (where=)."
            )
    return sheet, matched


def remedy_for_repeats(sheet: Sheet, lines: np.ndarray, values: set[str | int]) -> str | None:
    """The option that keeps one of two `lines` with the same time, if a column sets them apart.

    `values` are the labels of the columns that were read.
    """
    rows, ids = np.searchsorted(sheet.lines, lines), _id_column(sheet)
    for column in [ids] * (ids is not None) + list(range(len(sheet.cells))):
        if column is None or sheet.label(column) in values or len(set(sheet.cells[column][rows].astype(str))) == 1:
            continue
        known = list(pd.unique(_values(sheet, column)))
        if column == ids:
            return f"Choose one station with --basin (basin=): {listed_ids(known)}."
        if len(known) <= _MOST_LISTED and not any(word in sheet.name(column).lower() for word in ("tz", "zone")):
            return (
                f"Choose the rows with --where '{sheet.label(column)}={known[0]}' (where=), or another of its values."
            )
    return None
