"""Warn of series that are possible but unlikely, which mostly means a wrong unit or a code for a missing value."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from hydrojax.data.checks import VARIABLES
from hydrojax.data.reading.series import DAYS_TO_JUDGE
from hydrojax.data.times import DAYS_PER_YEAR

# One variable in mm per step or in °C, with NaN in its gaps.
_Values: TypeAlias = Float[np.ndarray, " time"]


class _DepthLimits(NamedTuple):
    """The plausible means of precipitation or of PET.

    Attributes:
        least_per_year: the lowest mean of a long record, in mm a year.
        most_per_year: the highest mean of a long record, in mm a year.
        most_per_day: the highest mean of a short record, in mm a day. A season can be far from the year's mean, but
            does not pass this rate.
        fewest_days: the length below which a record's mean is not judged at all.
    """

    least_per_year: float
    most_per_year: float
    most_per_day: float
    fewest_days: float


_DEPTH_LIMITS = {
    "precip": _DepthLimits(least_per_year=80, most_per_year=12000, most_per_day=150, fewest_days=30),
    "pet": _DepthLimits(least_per_year=100, most_per_year=3000, most_per_day=20, fewest_days=1),
}
# Precipitation is near a record if it reaches 1000 mm times (its duration in days) ** 0.475. A step counts as at least
# a minute.
_RECORD_MM_IN_A_DAY = 1000
_RECORD_EXPONENT = 0.475
_MINUTE_IN_DAYS = 1 / 1440
# The plausible ratios of flow to precipitation. A short record may drain what fell before it, or have almost no flow.
_LOWEST_RUNOFF_RATIO = 0.003
_HIGHEST_RUNOFF_RATIO = 1.3
_HIGHEST_RUNOFF_RATIO_IF_SHORT = 5
# The highest plausible mean temperature, in °C.
_HIGHEST_MEAN_TEMP = 33
_HIGHEST_MEAN_TEMP_IF_SHORT = 42


def _is_long(values: _Values, dt: float) -> bool:
    """Tell whether a series has values for most of a year."""
    return bool(np.sum(~np.isnan(values)) * dt >= DAYS_TO_JUDGE)


def _mean_depth_warnings(series: Mapping[str, _Values], dt: float) -> Iterator[str]:
    """Judge the means of precipitation and PET: first those that are long enough for a yearly one, then the others."""
    depths = [variable for variable in _DEPTH_LIMITS if variable in series]
    long = [variable for variable in depths if _is_long(series[variable], dt)]
    short = [variable for variable in depths if variable not in long]
    for variable in long:
        limits = _DEPTH_LIMITS[variable]
        per_year = float(np.nanmean(series[variable])) * DAYS_PER_YEAR / dt
        if not limits.least_per_year <= per_year <= limits.most_per_year:
            remedy = ", or estimate it from temperature (--pet oudin)" if variable == "pet" else ""
            yield (
                f"{VARIABLES[variable]} of {per_year:,.0f} mm a year is implausible. "
                f"Check its unit (--unit {variable}=...){remedy}."
            )
    for variable in short:
        limits = _DEPTH_LIMITS[variable]
        per_day = np.nanmean(series[variable]) / dt
        if len(series[variable]) * dt >= limits.fewest_days and per_day > limits.most_per_day:
            yield (
                f"{VARIABLES[variable]} of {per_day:,.0f} mm a day is implausible. "
                f"Check its unit (--unit {variable}=...)."
            )


def _is_running_total(precip: _Values) -> bool:
    """Tell whether a series rises far more often than it falls. Real precipitation does both about as often."""
    changes = np.diff(precip)
    return bool(np.sum(changes > 0) > 10 + 6 * np.sum(changes < 0))


def _precip_warnings(precip: _Values, dt: float) -> Iterator[str]:
    highest = np.nanmax(precip)
    near_record = _RECORD_MM_IN_A_DAY * max(dt, _MINUTE_IN_DAYS) ** _RECORD_EXPONENT
    if highest > near_record:
        yield (
            f"Precipitation reaches {highest:g} mm in one step, where {near_record:.0f} would be near a "
            "record. Check for a missing-value code (--missing)."
        )
    if _is_running_total(precip):
        yield (
            "Precipitation seldom falls from one step to the next, so it may be a running total. If it is, pass its "
            "differences to read as a pandas table."
        )


def _runoff_ratio_warnings(flow: _Values, precip: _Values, dt: float) -> Iterator[str]:
    in_both = ~np.isnan(flow + precip)
    total_precip = precip[in_both].sum()
    if not total_precip:
        return
    ratio = flow[in_both].sum() / total_precip
    if in_both.sum() * dt >= DAYS_TO_JUDGE:
        is_implausible = ratio > _HIGHEST_RUNOFF_RATIO or 0 < ratio < _LOWEST_RUNOFF_RATIO
    else:
        is_implausible = ratio > _HIGHEST_RUNOFF_RATIO_IF_SHORT
    if is_implausible:
        yield (
            f"Flow is {ratio:.3g} times the precipitation, which is implausible. "
            "Check its unit (--unit flow=...) and the area."
        )


def _temperature_warnings(temp: _Values, dt: float) -> Iterator[str]:
    mean = np.nanmean(temp)
    if mean > (_HIGHEST_MEAN_TEMP if _is_long(temp, dt) else _HIGHEST_MEAN_TEMP_IF_SHORT):
        yield f"The mean temperature is {mean:.0f} °C. If it is in Fahrenheit, give --unit temp=degF."


def plausibility_warnings(series: Mapping[str, _Values], dt: float) -> list[str]:
    """Return a warning, with its remedy, for each thing that is implausible in a record.

    Args:
        series: the values by variable, in mm per step and in °C. They may have gaps.
        dt: the step in days.
    """
    known = {variable: values for variable, values in series.items() if not np.isnan(values).all()}
    warnings = list(_mean_depth_warnings(known, dt))
    if "precip" in known:
        warnings += _precip_warnings(known["precip"], dt)
    if "flow" in known and "precip" in known:
        warnings += _runoff_ratio_warnings(known["flow"], known["precip"], dt)
    if "temp" in known:
        warnings += _temperature_warnings(known["temp"], dt)
    return warnings
