"""What the stages of reading hand to each other: the user's options, and a table of cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from hydrojax.data.catchment import VARIABLES
from hydrojax.data.times import duration
from hydrojax.data.units import parse_unit
from hydrojax.errors import InputError, check_choice, check_number

ROLES = ("date", *VARIABLES)


@dataclass(frozen=True)
class Options:
    """`read` describes them."""

    columns: Mapping[str, Any] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    area_km2: float | None = None
    latitude: float | None = None
    pet: str | None = None
    step: Any = None
    start: Any = None
    end: Any = None
    dayfirst: bool | None = None
    date_format: str | None = None
    missing: Sequence[Any] = ()
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        for name in given:
            check_choice("option of read:", name, [f.name for f in fields(cls)])
        given = {name: value for name, value in given.items() if value is not None}
        if np.ndim(missing := given.get("missing", ())) == 0:
            given["missing"] = (missing,)
        return cls(**given)

    def __post_init__(self) -> None:
        for name, kind in {
            "columns": Mapping,
            "units": Mapping,
            "dayfirst": bool,
            "date_format": str,
            "encoding": str,
            "sheet": str,
        }.items():
            if not isinstance(getattr(self, name), kind | None):
                form = {Mapping: "a table by variable, such as {'flow': ...}", bool: "true or false"}.get(kind, "text")
                raise InputError(f"{name} is {getattr(self, name)!r}. Give {form}.")
        for role in self.columns:
            check_choice("variable", role, ROLES)
        for variable, text in self.units.items():
            check_choice("variable", variable, VARIABLES)
            if not ((unit := parse_unit(str(text))) and unit.suits(variable)):
                raise InputError(
                    f"{text!r} is not a unit of {variable}. Depths take mm, mm/d, mm/h, m or in; flow also m3/s, l/s, "
                    "ft3/s or ML/d; temperature degC, degF or K."
                )
        check_number("area_km2", 1 if self.area_km2 is None else self.area_km2, 1e-12)
        check_number("latitude", self.latitude or 0, -90, 90)
        check_choice("PET formula", self.pet or "oudin", ("oudin", "hargreaves", "doorenbos"))
        check_choice("decimal mark", self.decimal or ".", (".", ","))
        if self.step is not None and not duration("step", self.step):
            raise InputError("step is 0. Give a duration such as '1D' or '1h'.")
        if self.separator not in (None, "tab", "space") and not (
            isinstance(self.separator, str) and len(self.separator) == 1
        ):
            raise InputError(f"The separator is {self.separator!r}. Give one character, 'tab' or 'space'.")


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
    """

    names: list[str] | None
    cells: list[np.ndarray]
    lines: np.ndarray
    units: dict[int, str] = field(default_factory=dict)
    preamble: str = ""
    date_columns: tuple[int, ...] = ()
    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def label(self, column: int) -> str | int:
        return self.names[column] if self.names and self.names[column] else column

    def fault(self, row: Any, text: str) -> InputError:
        return InputError(f"{'line' if 'encoding' in self.facts else 'row'} {self.lines[int(row)]}: {text}")


def excerpt(text: Any) -> str:
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def word_set(text: str) -> set[str]:
    return set(text.split())
