"""Read a table that has a row of attributes for each basin, such as its area and its mean slope."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from hydrojax.data.reading.decoding import decode
from hydrojax.data.reading.rows import ID_NAMES
from hydrojax.errors import InputError
from hydrojax.files import PathLike, mark_input

_MISSING_WORDS = ("", "na", "n/a", "nan", "none", "null", "-")
_MISSING_VALUE_CODES = (-999.0, -9999.0, -99999.0)
_BOOLEAN_DIGITS = {"true": "1", "false": "0"}


def text_table(path: Path) -> pd.DataFrame:
    """Read every cell as text, from a file that starts with a line of names.

    The separator is the comma, the semicolon or the tab, whichever that line has most of.
    """
    mark_input(path)
    try:
        text = decode(path.read_bytes(), None).text
        first_line = next(iter(text.splitlines()), "")
        separator = max(",;\t", key=first_line.count)
        return pd.read_csv(
            io.StringIO(text), sep=separator, skipinitialspace=True, dtype=str, keep_default_na=False, index_col=False
        )
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as a table ({error}). Check its name, or save it as CSV.") from None


def read_attributes(source: PathLike | pd.DataFrame) -> pd.DataFrame:
    """Return a table of attributes with the basins' ids, as text, for its index.

    The ids are in a column with a name such as "basin" or "id". If there is none, they are in the first column of a
    file, or in the index of a DataFrame.
    """
    table = source if isinstance(source, pd.DataFrame) else text_table(Path(source))
    table = table.rename(columns=lambda name: str(name).strip())
    id_columns = [name for name in table if name.lower() in ID_NAMES]
    if id_columns:
        table = table.set_index(id_columns[0])
    elif not isinstance(source, pd.DataFrame):
        table = table.set_index(table.columns[0])
    return table.rename(index=lambda basin: str(basin).strip()).rename_axis("basin")


def rows_for(table: pd.DataFrame, ids: Sequence[str]) -> pd.DataFrame:
    """Return the one row of each of the `ids`, in their order.

    An id still matches if a spreadsheet has dropped its leading zeros.
    """
    table = read_attributes(table)
    rows_by_id = table.groupby(table.index).indices
    rows_by_id_without_zeros = table.groupby(table.index.str.lstrip("0")).indices
    chosen_rows = []
    for basin in ids:
        rows = rows_by_id.get(basin, rows_by_id_without_zeros.get(basin.lstrip("0"), ()))
        if len(rows) != 1:
            raise InputError(
                f"The table of attributes has {len(rows) or 'no'} rows for the basin {basin!r}; its ids start with "
                f"{', '.join(table.index[:3])}. Give each basin one row, with its id in a column named basin."
            )
        chosen_rows.append(rows[0])
    return table.iloc[chosen_rows].set_axis(pd.Index(ids, name="basin"))


def as_numbers(column: pd.Series) -> pd.Series:
    """Convert one attribute, indexed by basin, to floats: NaN in its gaps, and 1 and 0 for true and false.

    Raises:
        InputError: if it holds any other word, or a code for a missing value such as -999.
    """
    texts = column.astype(object).where(column.notna(), "").astype(str).str.strip()
    lower_case = texts.str.lower()
    digits = lower_case.replace(_BOOLEAN_DIGITS)
    # `to_numeric` finds the numbers, but may be off in their last digit. So Python's `float` reads them.
    is_number = pd.to_numeric(digits, errors="coerce").notna()
    numbers = digits.where(is_number, "nan").map(float).astype(float)
    is_word = ~np.isfinite(numbers) & ~lower_case.isin(_MISSING_WORDS)
    is_refused = is_word | numbers.isin(_MISSING_VALUE_CODES)
    if is_refused.any():
        raise InputError(
            f"The attribute {column.name} of {is_refused.idxmax()} is {texts[is_refused].iloc[0]!r}. Give a number "
            "with a decimal point, or leave it empty if it is not known."
        )
    return numbers


def _is_mostly_numbers(column: pd.Series) -> bool:
    """Tell whether at least half of the cells that are not missing are numbers.

    A number with a decimal comma counts, so that `as_numbers` refuses it and it is not kept as a word.
    """
    texts = column.dropna().astype(str).str.strip().str.lower()
    texts = texts[~texts.isin(_MISSING_WORDS)].str.replace(",", ".")
    is_number = pd.to_numeric(texts, errors="coerce").notna() | texts.isin(list(_BOOLEAN_DIGITS))
    return bool(2 * is_number.sum() >= len(texts))


def with_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Convert to floats each column that holds at least as many numbers as words, and keep the others as they are."""
    if table.columns.has_duplicates:
        raise InputError(f"Two attributes are named {table.columns[table.columns.duplicated()][0]}. Rename one.")
    columns = {name: as_numbers(column) if _is_mostly_numbers(column) else column for name, column in table.items()}
    return pd.DataFrame(columns, table.index)
