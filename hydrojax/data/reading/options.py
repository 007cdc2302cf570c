"""The options of `read`, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from hydrojax.data import pet as pet_formulas
from hydrojax.data.calendars import CALENDARS
from hydrojax.data.checks import VARIABLES
from hydrojax.data.clocks import zone_of
from hydrojax.data.times import DAY, count_steps, duration, is_month
from hydrojax.data.units import parse_unit
from hydrojax.errors import InputError, check_choice, check_number

ROLES = ("date", *VARIABLES)
# How far into its step a time stamp lies.
STAMPS = {"start": 0.0, "middle": 0.5, "end": 1.0}
ByVariable = str | Mapping[str, str]

_TABLE = (Mapping, "a table by variable, such as {'flow': ...}")
_KINDS: dict[str, tuple[type | tuple[type, ...], str]] = {
    **dict.fromkeys(("columns", "units", "scale", "offset"), _TABLE),
    **dict.fromkeys(("date_format", "encoding", "sheet", "entry", "calendar", "name"), (str, "text")),
    **dict.fromkeys(("timezone", "stamps"), ((str, Mapping), "text, or a table of it by variable")),
    "where": (Mapping, "a table of a value for each column, such as {'quality': 2}"),
    "dayfirst": (bool, "true or false"),
}


@dataclass(frozen=True)
class ReadOptions:
    """`read` describes them."""

    columns: Mapping[str, Any] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    scale: Mapping[str, float] = field(default_factory=dict)
    offset: Mapping[str, float] = field(default_factory=dict)
    area_km2: float | None = None
    name: str | None = None
    latitude: float | None = None
    pet: str | None = None
    step: Any = None
    start: Any = None
    end: Any = None
    fill: int | str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    first_date: object = None
    timezone: ByVariable = field(default_factory=dict)
    stamps: ByVariable = field(default_factory=dict)
    calendar: str | None = None
    missing: Sequence[Any] = ()
    trace: Sequence[str | float] = ()
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    entry: str | None = None
    basin: str | int | None = None
    where: Mapping[str, str | float] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "ReadOptions":
        for name in given:
            check_choice("option of read:", name, [f.name for f in fields(cls)])
        given = {name: value for name, value in given.items() if value is not None}
        for name in ("missing", "trace"):
            if np.ndim(codes := given.get(name, ())) == 0:
                given[name] = (codes,)
        return cls(**given)

    def __post_init__(self) -> None:
        for name, (kind, form) in _KINDS.items():
            if not (getattr(self, name) is None or isinstance(getattr(self, name), kind)):
                raise InputError(f"{name} is {getattr(self, name)!r}. Give {form}.")
        self._check_variables()
        self._check_time()
        check_number("area_km2", 1 if self.area_km2 is None else self.area_km2, 1e-12)
        check_number("latitude", self.latitude or 0, -90, 90)
        check_choice("PET formula", self.pet or "oudin", pet_formulas.__all__)
        check_choice("decimal mark", self.decimal or ".", (".", ","))
        if self.separator not in (None, "tab", "space") and not (
            isinstance(self.separator, str) and len(self.separator) == 1 and self.separator not in '\r\n"'
        ):
            raise InputError(f"The separator is {self.separator!r}. Give one character, 'tab' or 'space'.")

    def _check_variables(self) -> None:
        for role in self.columns:
            check_choice("variable", role, ROLES)
        for table in (self.units, self.scale, self.offset, self.timezone, self.stamps):
            for variable in table if isinstance(table, Mapping) else ():
                check_choice("variable", variable, VARIABLES)
        for variable, text in self.units.items():
            if not ((unit := parse_unit(str(text))) and unit.suits(variable)):
                raise InputError(
                    f"{text!r} is not a unit of {variable}. Depths take mm, mm/d, mm/h, m or in; flow also m3/s, l/s, "
                    "ft3/s or ML/d; temperature degC, degF or K. For any other, give one of these and --scale (scale=)."
                )
        for name in ("scale", "offset"):
            for variable, value in getattr(self, name).items():
                check_number(f"The {name} of {variable}", value)

    def _check_time(self) -> None:
        for variable in VARIABLES:
            check_choice("place of the time stamps", for_variable(self.stamps, variable) or "start", STAMPS)
            zone_of(str(for_variable(self.timezone, variable) or "UTC"))
        check_choice("calendar", self.calendar or "standard", CALENDARS)
        count_steps("fill", self.fill or 0, DAY / 1440)
        if is_month(self.step):
            raise InputError("Models run on steps of one length. Leave out --step, and give --score-step month.")
        if self.step is not None and not duration("step", self.step):
            raise InputError("step is 0. Give a duration such as '1D' or '1h'.")


def for_variable(option: ByVariable, variable: str | None) -> str | None:
    """The value of an option that holds for all variables, or is given for each."""
    return option if isinstance(option, str) else option.get(variable or "")
