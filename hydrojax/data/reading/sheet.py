"""The table of cells that the stages of reading hand to each other, and the wording that their messages share."""

from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

import numpy as np
from jaxtyping import Int, Shaped

from hydrojax.errors import InputError

# One column as its source holds it: text (with the dtype object), numbers or datetime64.
Cells: TypeAlias = Shaped[np.ndarray, " row"]
# One column of text, with the dtype object.
Texts: TypeAlias = Shaped[np.ndarray, " row"]
# One datetime64 for each row.
Times: TypeAlias = Shaped[np.ndarray, " row"]
# How a message refers to a column: by its name, or by its position from 0 if it has none.
ColumnLabel: TypeAlias = str | int

_LONGEST_EXCERPT = 60
_LONGEST_LISTED_NAME = 40
_MOST_NAMES_LISTED = 50


class NotInSource(InputError):
    """An option of `read` names a column or a basin that no source has.

    Attributes:
        option: the name of that option, such as "columns".
        key: the entry of the option that is at fault, such as "flow". It is None if the option has no entries.
    """

    def __init__(self, message: str, option: str = "", key: str | None = None) -> None:
        super().__init__(message)
        self.option = option
        self.key = key


@dataclass
class Sheet:
    """A table as its source holds it, before its cells are interpreted. Columns go by their position, from 0.

    Attributes:
        names: the name of each column, or None if the table has no header.
        cells: an array for each column.
        lines: where each row stands in the source, counted from 1.
        units: by column, the text of its unit, from a row of units or from a netCDF attribute.
        preamble: the text above the table. A dataset's attributes are written here too.
        date_columns: where dates were seen when the source was opened. This is one column, or those of the year, the
            month and the day, or none.
        facts: what `inspect` reports about the file itself, such as its format and its encoding.
        notes: what has been assumed so far. Each stage adds to it.
        descriptions: by column, what the source says of it beside its name.
        aliases: by column, a name that tells its meaning better than the one that messages show.
        row_word: what a message calls a row of this source: "line", "row" or "step".
        stated_stamp_place: where in its step a time stamp lies, if the source tells: "middle" or "end". It is "bounds"
            if the source gives the bounds of each step, whose starts are then the stamps.
        year_length: the days in each year of a climate model's calendar, or None for the real calendar.
        basin_found: whether the rows are known to be those of the basin that the user asked for.
    """

    names: list[str] | None
    cells: list[Cells]
    lines: Int[np.ndarray, " row"]
    units: dict[int, str] = field(default_factory=dict)
    preamble: str = ""
    date_columns: tuple[int, ...] = ()
    facts: dict[str, str | int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    descriptions: dict[int, str] = field(default_factory=dict)
    aliases: dict[int, str] = field(default_factory=dict)
    row_word: str = "line"
    stated_stamp_place: str | None = None
    year_length: int | None = None
    basin_found: bool = False

    def label(self, column: int) -> ColumnLabel:
        """Return what messages call a column: its name, or its position if it has none."""
        return self.names[column] if self.names and self.names[column] else column

    def name(self, column: int) -> str:
        """Return the text from which a column's meaning is told: its alias, or else its name, or else nothing."""
        return self.aliases.get(column, self.names[column] if self.names else "")

    def texts(self, column: int) -> Texts:
        """Return the cells of a column as text, whatever their type."""
        cells = self.cells[column]
        if has_number_dtype(cells):
            return np.array([f"{value:.15g}" for value in cells], dtype=object)
        return cells if cells.dtype == object else cells.astype(str).astype(object)

    def stamp_place(self, given: str | None) -> str:
        """Return where in its step a time stamp lies: at the "start", in the "middle" or at the "end".

        The place that the user has `given` overrules that of the source, unless the source has time bounds.
        """
        if self.stated_stamp_place == "bounds":
            return "start"
        return given or self.stated_stamp_place or "start"

    def error_at(self, row: int | np.integer, text: str) -> InputError:
        """Return an error whose message starts with the place of a row in the source, as in "line 12: ..."."""
        return InputError(f"{self.row_word} {self.lines[int(row)]}: {text}")


class _HasDtype(Protocol):
    """An array of NumPy, pandas or xarray."""

    @property
    def dtype(self) -> np.dtype[np.generic]: ...


def has_number_dtype(values: _HasDtype) -> bool:
    """Tell whether an array holds integers or floats, as against text or dates."""
    return values.dtype.kind in "iuf"


def has_date_dtype(values: _HasDtype) -> bool:
    """Tell whether an array holds datetime64, in any resolution."""
    return values.dtype.kind == "M"


def excerpt(content: object) -> str:
    """Quote a cell or a line for a message, and shorten it if it is long."""
    text = str(content)
    if len(text) > _LONGEST_EXCERPT:
        text = text[: _LONGEST_EXCERPT - len("...")] + "..."
    return repr(text)


def word_set(text: str) -> set[str]:
    """Split text at its spaces into a set, which is a compact way to write a vocabulary."""
    return set(text.split())


def listed_columns(sheet: Sheet) -> str:
    """List the columns of a sheet, as the end of a sentence that starts "It has"."""
    if not sheet.names:
        return f"no header, and columns 0 to {len(sheet.cells) - 1}"
    names = [repr(name[:_LONGEST_LISTED_NAME]) for name in sheet.names[:_MOST_NAMES_LISTED] if name]
    return "the columns " + ", ".join(names)
