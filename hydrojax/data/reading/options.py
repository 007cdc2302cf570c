"""The options of `read`, which are checked before any source is opened."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import NamedTuple, TypeAlias

import numpy as np

from hydrojax.annotations import Json
from hydrojax.data import pet as pet_formulas
from hydrojax.data.calendars import CALENDARS
from hydrojax.data.checks import VARIABLES
from hydrojax.data.clocks import zone_of
from hydrojax.data.times import DAY, count_steps, duration, is_month
from hydrojax.data.units import parse_unit
from hydrojax.errors import InputError, check_choice, check_number

# How far into its step a time stamp lies, as a share of the step.
STAMP_SHARES = {"start": 0.0, "middle": 0.5, "end": 1.0}

# An option that has one value for all variables, or a value for each.
ByVariable: TypeAlias = str | Mapping[str, str]
# One entry of the option `columns`: a name, a position, several of those, or None for no column.
WantedColumns: TypeAlias = str | int | Sequence[str | int] | None
# A date as text, a year as a number, or a date object.
_GivenDate: TypeAlias = str | int | datetime.date | np.datetime64

_MINUTE = DAY / 1440


class _OptionType(NamedTuple):
    """The `types` that an option may have, and the `wording` with which a refusal asks for them."""

    types: type | tuple[type, ...]
    wording: str


_TABLE = _OptionType(Mapping, "a table by variable, such as {'flow': ...}")
_TEXT = _OptionType(str, "text")
_TEXT_OR_TABLE = _OptionType((str, Mapping), "text, or a table of it by variable")
_OPTION_TYPES = {
    **dict.fromkeys(("columns", "units", "scale", "offset"), _TABLE),
    **dict.fromkeys(("date_format", "encoding", "sheet", "entry", "calendar", "name"), _TEXT),
    **dict.fromkeys(("timezone", "stamps"), _TEXT_OR_TABLE),
    "where": _OptionType(Mapping, "a table of a value for each column, such as {'quality': 2}"),
    "dayfirst": _OptionType(bool, "true or false"),
}


@dataclass(frozen=True)
class ReadOptions:
    """All the options of `read`, whose docstring explains each. Invalid ones are refused when this is built."""

    columns: Mapping[str, WantedColumns] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    scale: Mapping[str, float] = field(default_factory=dict)
    offset: Mapping[str, float] = field(default_factory=dict)
    area_km2: float | None = None
    name: str | None = None
    latitude: float | None = None
    pet: str | None = None
    step: str | datetime.timedelta | np.timedelta64 | None = None
    start: _GivenDate | None = None
    end: _GivenDate | None = None
    fill: int | str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    first_date: _GivenDate | None = None
    timezone: ByVariable = field(default_factory=dict)
    stamps: ByVariable = field(default_factory=dict)
    calendar: str | None = None
    missing: Sequence[str | float] = ()
    trace: Sequence[str | float] = ()
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    entry: str | None = None
    basin: str | int | None = None
    where: Mapping[str, str | float] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Mapping[str, object]) -> "ReadOptions":
        """Build the options from a user's keywords. None stands for the default, and one code for a list of one."""
        for name in given:
            check_choice("option of read:", name, [option.name for option in fields(cls)])
        # The values are still unchecked here, as a file of settings or a caller gave them. `__post_init__` checks them.
        keywords: dict[str, Json] = {name: value for name, value in given.items() if value is not None}
        for name in ("missing", "trace"):
            codes = keywords.get(name, ())
            if np.ndim(codes) == 0:
                keywords[name] = (codes,)
        return cls(**keywords)

    def __post_init__(self) -> None:
        self._check_types()
        self._check_variables()
        self._check_time()
        if self.area_km2 is not None:
            check_number("area_km2", self.area_km2, 1e-12)
        check_number("latitude", self.latitude or 0, -90, 90)
        check_choice("PET formula", self.pet or "oudin", pet_formulas.__all__)
        check_choice("decimal mark", self.decimal or ".", (".", ","))
        self._check_separator()

    def _check_types(self) -> None:
        for name, allowed in _OPTION_TYPES.items():
            value = getattr(self, name)
            if value is not None and not isinstance(value, allowed.types):
                raise InputError(f"{name} is {value!r}. Give {allowed.wording}.")

    def _check_variables(self) -> None:
        """Check the options that are tables by variable: first their keys, and then the units, scales and offsets."""
        for variable in self.columns:
            check_choice("variable", variable, ("date", *VARIABLES))
        for table in (self.units, self.scale, self.offset, self.timezone, self.stamps):
            if isinstance(table, Mapping):
                for variable in table:
                    check_choice("variable", variable, VARIABLES)
        for variable, text in self.units.items():
            unit = parse_unit(str(text))
            if not (unit and unit.suits(variable)):
                raise InputError(
                    f"{text!r} is not a unit of {variable}. Depths take mm, mm/d, mm/h, m or in; flow also m3/s, l/s, "
                    "ft3/s or ML/d; temperature degC, degF or K. For any other, give one of these and --scale (scale=)."
                )
        for name, numbers in (("scale", self.scale), ("offset", self.offset)):
            for variable, value in numbers.items():
                check_number(f"The {name} of {variable}", value)

    def _check_time(self) -> None:
        """Check the options about dates and steps. `zone_of` and `count_steps` are called only for their refusals."""
        for variable in VARIABLES:
            check_choice("place of the time stamps", for_variable(self.stamps, variable) or "start", STAMP_SHARES)
            zone_of(str(for_variable(self.timezone, variable) or "UTC"))
        check_choice("calendar", self.calendar or "standard", CALENDARS)
        count_steps("fill", self.fill or 0, _MINUTE)  # The record's own step is not known yet.
        if is_month(self.step):
            raise InputError("Models run on steps of one length. Leave out --step, and give --score-step month.")
        if self.step is not None and not duration("step", self.step):
            raise InputError("step is 0. Give a duration such as '1D' or '1h'.")

    def _check_separator(self) -> None:
        if self.separator in (None, "tab", "space"):
            return
        if not isinstance(self.separator, str) or len(self.separator) != 1 or self.separator in '\r\n"':
            raise InputError(f"The separator is {self.separator!r}. Give one character, 'tab' or 'space'.")


def for_variable(option: ByVariable, variable: str | None) -> str | None:
    """Return the value that an option has for one variable, whether it was given once for all or as a table."""
    return option if isinstance(option, str) else option.get(variable or "")
