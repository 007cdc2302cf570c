"""One variable of a source, and whether its values bear out its unit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hydrojax.data.checks import TEMPERATURES, VARIABLES
from hydrojax.data.units import Unit

Label = str | int | list[str | int]

# A mean depth below this, in mm a day, suggests metres. It takes a year of it, or both rain and PET, to be sure.
_LEAST_DEPTH = {"precip": 0.03, "pet": 0.02}
DAYS_TO_JUDGE = 300


@dataclass
class Series:
    """One variable, in its own unit.

    Attributes:
        label: its column's name or position, or a list of them.
        unit: None if it is unknown.
        assumed: whether the unit is only the usual one.
        sign: -1 if its source counts it below 0.
    """

    variable: str
    label: Label
    unit: Unit | None
    values: np.ndarray
    assumed: bool = False
    sign: float = 1.0

    @property
    def known(self) -> np.ndarray:
        return self.sign * self.values[~np.isnan(self.values)]


class Doubt(NamedTuple):
    """What is odd about a series, with its remedy. A `grave` one stops the reading."""

    text: str
    grave: bool


def _are_temperatures(celsius: np.ndarray) -> bool:
    """A few faulty values do not count against a column."""
    return bool(np.mean((celsius >= TEMPERATURES[0]) & (celsius <= TEMPERATURES[1])) >= 0.9)


def _temperature_fault(series: Series) -> str | None:
    values = series.known
    if series.unit is None or _are_temperatures(series.unit.convert(values, 1.0, None)):
        return None
    remedies = {
        "if it is in Fahrenheit, give --unit temp=degF": (values - 32) / 1.8,
        "if it is in tenths of a degree, give --unit temp=0.1degC": values / 10,
        "if it is in kelvin, give --unit temp=K": values - 273.15,
        "if it is in °C, give --unit temp=degC": values,
    }
    fitting = [text for text, celsius in remedies.items() if _are_temperatures(celsius)]
    return (
        f"Column {series.label!r} runs from {values.min():g} to {values.max():g}, which is no air temperature in "
        f"{series.unit.show()}. Leave it out with --column temp=none; or "
        f"{'; or '.join(fitting) or 'convert it with --scale and --offset'}."
    )


def fault_of(series: Series, days: float, scaled: bool) -> str | None:
    """Why its values, over so many `days`, cannot be its variable's. `scaled` is whether the user gave a scale."""
    values, name = series.known, series.variable
    if not values.size:
        return None
    if name == "temp":
        return _temperature_fault(series)
    below = values[values < 0]
    if not scaled and days >= 2 and len(np.unique(below)) > 1 and -below.sum() > 10 * values[values > 0].sum():
        return (
            f"Column {series.label!r} is negative, and {VARIABLES[name]} is 0 or more. If the file counts it "
            f"upward, as ERA5 does, give --scale {name}=-1 (scale=); otherwise --scale {name}=1."
        )
    if name == "precip" and series.assumed and not scaled and values.min() > 500 and days <= 10 * len(values):
        return f"Column {series.label!r} is never below {values.min():g}. Name another with --column precip=NAME."
    return None


def _is_tiny(series: Series, days_in_row: float) -> bool:
    """Whether it is too small for millimetres, and has more decimals than a gauge in inches gives."""
    values = np.abs(series.known)
    if not series.assumed or np.count_nonzero(values) < 2 or np.allclose(values, values.round(2), rtol=0, atol=1e-9):
        return False
    return bool(values.mean() / days_in_row < _LEAST_DEPTH[series.variable])


def unit_doubts(variables: dict[str, Series], days_in_row: float, scaled: set[str]) -> list[Doubt]:
    """About depths with no stated unit that are too small for millimetres. Those `scaled` by the user are believed."""
    tiny = [x for name, x in variables.items() if name in _LEAST_DEPTH.keys() - scaled and _is_tiny(x, days_in_row)]
    return [
        Doubt(
            f"Column {x.label!r} gives no unit, and its mean of {x.known.mean():.2g} is too small for mm. Give "
            f"--unit {x.variable}=m (units=) if it is in metres, --unit {x.variable}=mm/s for kg m-2 s-1, or "
            f"--unit {x.variable}=mm.",
            grave=len(tiny) > 1 or len(x.known) * days_in_row >= DAYS_TO_JUDGE,
        )
        for x in tiny
    ]
