"""A table of cells, which the stages of reading hand to each other."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hydrojax.errors import InputError


class NotInSource(InputError):
    """An option names a column or a basin that no source has. `option` is its name, and `key` its entry if any."""

    def __init__(self, message: str, option: str = "", key: str | None = None) -> None:
        super().__init__(message)
        self.option, self.key = option, key


@dataclass
class Sheet:
    """A table as its source holds it.

    Attributes:
        names: None if it has no header.
        cells: an array for each column, of text or of numbers or dates.
        lines: where each row stands in the file, from 1.
        units: the text of any row of units, by column.
        preamble: the text above the table.
        date_columns: where a text file's dates were seen.
        facts: about the file, for `inspect`.
        descriptions: what the source says of each column, beside its name.
        aliases: by column, a name that tells its meaning better than the one that is shown.
        row_word: what the source calls a row.
        stamps: where in its step a time stamp lies, if the source tells; "bounds" if it gives each step's start.
        year_length: the days in each year, in the calendar of a climate model.
        basin_found: whether it is that of the basin that was asked for.
    """

    names: list[str] | None
    cells: list[np.ndarray]
    lines: np.ndarray
    units: dict[int, str] = field(default_factory=dict)
    preamble: str = ""
    date_columns: tuple[int, ...] = ()
    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    descriptions: dict[int, str] = field(default_factory=dict)
    aliases: dict[int, str] = field(default_factory=dict)
    row_word: str = "line"
    stamps: str | None = None
    year_length: int | None = None
    basin_found: bool = False

    def label(self, column: int) -> str | int:
        return self.names[column] if self.names and self.names[column] else column

    def name(self, column: int) -> str:
        """The text from which its meaning is told."""
        return self.aliases.get(column, self.names[column] if self.names else "")

    def texts(self, column: int) -> np.ndarray:
        """Its cells as text, whatever their type."""
        cells = self.cells[column]
        if cells.dtype.kind in "iuf":
            return np.array([f"{x:.15g}" for x in cells], dtype=object)
        return cells if cells.dtype == object else cells.astype(str).astype(object)

    def place_of_stamps(self, given: str | None) -> str:
        """Where in its step a time stamp lies. What the user has `given` counts, unless the source has time bounds."""
        return "start" if self.stamps == "bounds" else given or self.stamps or "start"

    def fault(self, row: Any, text: str) -> InputError:
        return InputError(f"{self.row_word} {self.lines[int(row)]}: {text}")


def excerpt(text: Any) -> str:
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def word_set(text: str) -> set[str]:
    return set(text.split())


def listed_columns(sheet: Sheet) -> str:
    if not sheet.names:
        return f"no header, and columns 0 to {len(sheet.cells) - 1}"
    return "the columns " + ", ".join(repr(name[:40]) for name in sheet.names[:50] if name)
