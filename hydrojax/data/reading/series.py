"""One variable as a source has it, and the checks that its values bear out its name and its unit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hydrojax.data.checks import TEMPERATURES, VARIABLES
from hydrojax.data.reading.sheet import ColumnLabel
from hydrojax.data.units import Unit

# With this many days, a record's mean is judged as that of a year and not of a season.
DAYS_TO_JUDGE = 300

# The variable of a `Catchment` that each of these parts goes into.
VARIABLE_OF_PART = {"tmax": "temp", "tmin": "temp", "snow": "precip"}

# A mean depth below this, in mm a day, suggests metres. It takes a year of it, or both rain and PET, to be sure.
_LEAST_MEAN_DEPTH = {"precip": 0.03, "pet": 0.02}
# A few faulty values do not count against a column of temperatures: this share of them must be possible.
_LEAST_SHARE_POSSIBLE = 0.9
# A depth has the wrong sign if its negative values outweigh its positive ones by this factor.
_WRONG_SIGN_FACTOR = 10
# Rows of up to so many days that never have less than so many mm are no precipitation, but perhaps an air pressure.
_SHORT_ROW_DAYS = 10
_HIGHEST_MINIMUM_PRECIP = 500


def catchment_variable(variable: str) -> str:
    """Return the variable of a `Catchment` that a series goes into: "temp" for "tmax", and "flow" for "flow"."""
    return VARIABLE_OF_PART.get(variable, variable)


@dataclass
class SourceSeries:
    """One variable of a source, in its own unit.

    Attributes:
        variable: its name, such as "precip" or "tmax".
        label: the label of its column, or a list of labels if it is the sum or the mean of several columns.
        unit: its unit, or None if that is unknown.
        values: a value for each row, after the user's scale and offset, with NaN for what is missing.
        unit_is_assumed: whether the unit is only the usual one, since the source states none.
        sign: the factor for the values, which is -1 if the source counts this variable below 0.
    """

    variable: str
    label: ColumnLabel | list[ColumnLabel]
    unit: Unit | None
    values: Float[np.ndarray, " row"]
    unit_is_assumed: bool = False
    sign: float = 1.0

    @property
    def known_values(self) -> Float[np.ndarray, " known"]:
        """The values that are not missing, multiplied by the `sign`."""
        return self.sign * self.values[~np.isnan(self.values)]

    @property
    def is_empty(self) -> bool:
        """Whether all the values are missing."""
        return bool(np.isnan(self.values).all())

    @property
    def column_labels(self) -> list[ColumnLabel]:
        """The label of each of its columns, as a list even if there is only one."""
        return self.label if isinstance(self.label, list) else [self.label]

    def assume_unit(self, unit: Unit) -> None:
        """Give it a unit that its source does not state."""
        self.unit = unit
        self.unit_is_assumed = True


class UnitDoubt(NamedTuple):
    """A `message` on why a unit is in doubt, with the remedy. If it `stops_reading` it is more than a warning."""

    message: str
    stops_reading: bool


def _are_air_temperatures(celsius: Float[np.ndarray, " known"]) -> bool:
    lowest, highest = TEMPERATURES
    return bool(np.mean((celsius >= lowest) & (celsius <= highest)) >= _LEAST_SHARE_POSSIBLE)


def _temperature_fault(series: SourceSeries) -> str | None:
    """Say why a series is no air temperature in its unit, and offer each unit in which it would be one."""
    values = series.known_values
    if series.unit is None or _are_air_temperatures(series.unit.convert(values, 1.0, None)):
        return None
    celsius_by_remedy = {
        "if it is in Fahrenheit, give --unit temp=degF": (values - 32) / 1.8,
        "if it is in tenths of a degree, give --unit temp=0.1degC": values / 10,
        "if it is in kelvin, give --unit temp=K": values - 273.15,
        "if it is in °C, give --unit temp=degC": values,
    }
    remedies = [remedy for remedy, celsius in celsius_by_remedy.items() if _are_air_temperatures(celsius)]
    return (
        f"Column {series.label!r} runs from {values.min():g} to {values.max():g}, which is no air temperature in "
        f"{series.unit.show()}. Leave it out with --column temp=none; or "
        f"{'; or '.join(remedies) or 'convert it with --scale and --offset'}."
    )


def fault_of(series: SourceSeries, days: float, is_scaled: bool) -> str | None:
    """Say why the values of a series cannot be those of its variable, or return None if they can.

    Args:
        series: the series to judge.
        days: the number of days that its rows cover.
        is_scaled: whether the user gave it a scale. A depth or a flow is then believed.
    """
    if series.is_empty:
        return None
    variable = series.variable
    if variable == "temp":
        return _temperature_fault(series)
    if is_scaled:
        return None
    values = series.known_values
    negative = values[values < 0]
    # One negative value that repeats is more likely a code for a missing value.
    is_negative = len(np.unique(negative)) > 1 and -negative.sum() > _WRONG_SIGN_FACTOR * values[values > 0].sum()
    if is_negative and days >= 2:
        return (
            f"Column {series.label!r} is negative, and {VARIABLES[variable]} is 0 or more. If the file counts it "
            f"upward, as ERA5 does, give --scale {variable}=-1 (scale=); otherwise --scale {variable}=1."
        )
    has_short_rows = days <= _SHORT_ROW_DAYS * len(values)
    if variable == "precip" and series.unit_is_assumed and has_short_rows and values.min() > _HIGHEST_MINIMUM_PRECIP:
        return f"Column {series.label!r} is never below {values.min():g}. Name another with --column precip=NAME."
    return None


def _is_too_small_for_mm(series: SourceSeries, days_per_row: float) -> bool:
    """Tell whether a depth with no stated unit is too small for mm, and has more decimals than inches are given in."""
    values = np.abs(series.known_values)
    if not series.unit_is_assumed or np.count_nonzero(values) < 2:
        return False
    if np.allclose(values, values.round(2), rtol=0, atol=1e-9):
        return False
    return bool(values.mean() / days_per_row < _LEAST_MEAN_DEPTH[series.variable])


def unit_doubts(variables: dict[str, SourceSeries], days_per_row: float, scaled: set[str]) -> list[UnitDoubt]:
    """Doubt each depth that is only assumed to be in mm, and is too small for that, unless the user has `scaled` it."""
    too_small = [
        series
        for variable, series in variables.items()
        if variable in _LEAST_MEAN_DEPTH and variable not in scaled and _is_too_small_for_mm(series, days_per_row)
    ]
    doubts = []
    for series in too_small:
        variable = series.variable
        values = series.known_values
        message = (
            f"Column {series.label!r} gives no unit, and its mean of {values.mean():.2g} is too small for mm. Give "
            f"--unit {variable}=m (units=) if it is in metres, --unit {variable}=mm/s for kg m-2 s-1, or "
            f"--unit {variable}=mm."
        )
        is_sure = len(too_small) > 1 or len(values) * days_per_row >= DAYS_TO_JUDGE
        doubts.append(UnitDoubt(message, stops_reading=is_sure))
    return doubts
