"""A table with a row of attributes for each basin."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from hydrojax.data.reading.rows import ID_NAMES
from hydrojax.data.reading.text import decode
from hydrojax.errors import InputError
from hydrojax.files import PathLike, mark_input

_GAPS = ("", "na", "n/a", "nan", "none", "null", "-")
_MISSING_VALUE_CODES = (-999.0, -9999.0, -99999.0)


def text_table(path: Path) -> pd.DataFrame:
    """The cells, as text, of a file with a line of names and commas, semicolons or tabs between its columns."""
    mark_input(path)
    try:
        text = decode(path.read_bytes(), None)[0]
        separator = max(",;\t", key="".join(text.splitlines()[:1]).count)
        as_written = {"dtype": str, "keep_default_na": False, "index_col": False}
        return pd.read_csv(io.StringIO(text), sep=separator, skipinitialspace=True, **as_written)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as a table ({error}). Check its name, or save it as CSV.") from None


def read_attributes(source: PathLike | pd.DataFrame) -> pd.DataFrame:
    """The table by id. The ids are in a column such as `basin` or `id`; or else in a file's first, or in the index."""
    table = source if isinstance(source, pd.DataFrame) else text_table(Path(source))
    table = table.rename(columns=lambda name: str(name).strip())
    named = [name for name in table if name.lower() in ID_NAMES]
    if named or not isinstance(source, pd.DataFrame):
        table = table.set_index([*named, *table][0])
    return table.rename(index=lambda basin: str(basin).strip()).rename_axis("basin")


def rows_for(table: pd.DataFrame, ids: Sequence[str]) -> pd.DataFrame:
    """The row of each of the `ids`. One that a spreadsheet has robbed of its leading zeros still matches."""
    table = read_attributes(table)
    exact, bare = (table.groupby(keys).indices for keys in (table.index, table.index.str.lstrip("0")))
    rows = [exact.get(basin, bare.get(basin.lstrip("0"), ())) for basin in ids]
    for basin, own in zip(ids, rows, strict=True):
        if len(own) != 1:
            raise InputError(
                f"The table of attributes has {len(own) or 'no'} rows for the basin {basin!r}; its ids start with "
                f"{', '.join(table.index[:3])}. Give each basin one row, with its id in a column named basin."
            )
    return table.iloc[[own[0] for own in rows]].set_axis(pd.Index(ids, name="basin"))


def as_numbers(column: pd.Series) -> pd.Series:
    """An attribute by basin, with NaN in its gaps. A word, or a code for a missing value, is refused."""
    text = column.astype(object).where(column.notna(), "").astype(str).str.strip()
    digits = text.str.lower().replace({"true": "1", "false": "0"})
    # `to_numeric` finds the numbers, but may be off in their last digit.
    numbers = digits.where(pd.to_numeric(digits, errors="coerce").notna(), "nan").map(float).astype(float)
    bad = (~np.isfinite(numbers) & ~text.str.lower().isin(_GAPS)) | numbers.isin(_MISSING_VALUE_CODES)
    if bad.any():
        raise InputError(
            f"The attribute {column.name} of {bad.idxmax()} is {text[bad].iloc[0]!r}. Give a number with a decimal "
            "point, or leave it empty if it is not known."
        )
    return numbers


def with_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """The `table`, with each column that holds more numbers than words as numbers."""
    if table.columns.has_duplicates:
        raise InputError(f"Two attributes are named {table.columns[table.columns.duplicated()][0]}. Rename one.")
    columns = {}
    for name, column in table.items():
        text = column.dropna().astype(str).str.strip().str.lower()
        text = text[~text.isin(_GAPS)].str.replace(",", ".")
        is_number = pd.to_numeric(text, errors="coerce").notna() | text.isin(("true", "false"))
        columns[name] = as_numbers(column) if 2 * is_number.sum() >= len(text) else column
    return pd.DataFrame(columns, table.index)
