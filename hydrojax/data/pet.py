"""Potential evapotranspiration from air temperature.

Each function takes regular dates, mean temperatures in °C and the latitude in degrees north, and returns mm
per step. A sub-daily step gets its share of the value for its day's mean temperature.
"""

from typing import Any

import numpy as np
import pandas as pd

from hydrojax.data.checks import checked_series, checked_time
from hydrojax.data.clocks import without_zone
from hydrojax.data.dated import Dated
from hydrojax.data.times import DAY
from hydrojax.errors import InputError, check_number

__all__ = ["doorenbos", "hargreaves", "oudin"]


def _radiation(day_of_year: np.ndarray, latitude: float) -> np.ndarray:
    """At the top of the atmosphere, in MJ/m²/d (Allen et al. 1998, eq. 21)."""
    season, phi = 2 * np.pi * day_of_year / 365, np.radians(latitude)
    declination = 0.409 * np.sin(season - 1.39)
    sunset = np.arccos(np.clip(-np.tan(phi) * np.tan(declination), -1, 1))
    daylight = sunset * np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.sin(sunset)
    return 118.08 / np.pi * (1 + 0.033 * np.cos(season)) * daylight


def _weather(time: Any, temp: Any, latitude: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The day's mean temperature, the water that its radiation could evaporate (mm/d), and the step in days."""
    check_number("latitude", latitude, -90, 90)
    time, step, utc_offset = checked_time(time, DAY if np.size(time) == 1 else None)
    temp, dt = checked_series("temp", temp, time, utc_offset=utc_offset), float(step / DAY)
    if dt < 1:
        temp = pd.Series(temp).groupby(time.normalize()).transform("mean").to_numpy()
    days = time.day_of_year.to_numpy()[:, None] + np.arange(max(round(dt), 1))
    return temp, _radiation(days, latitude).mean(axis=1) / (2.501 - 0.002361 * temp), dt


def oudin(time: Any, temp: Any, latitude: float, *, k1: float = 100.0, k2: float = 5.0) -> np.ndarray:
    """Ra/λ·(T + k2)/k1 (Oudin et al. 2005)."""
    check_number("k1", k1, 1e-12)
    temp, supply, dt = _weather(time, temp, latitude)
    return dt * np.maximum(supply * (temp + k2) / k1, 0)


def hargreaves(time: Any, temp: Any, latitude: float, *, temp_range: Any) -> np.ndarray:
    """0.0023·Ra/λ·(T + 17.8)·√range (Hargreaves and Samani 1985).

    Args:
        temp_range: the daily maximum less the minimum, as one number or a series.
    """
    temp, supply, dt = _weather(time, temp, latitude)
    if dated := Dated.of("temp_range", temp_range):
        temp_range = dated.at(*without_zone(pd.DatetimeIndex(time)))
    spread = np.asarray(temp_range, dtype=float)
    if spread.shape not in ((), temp.shape) or not np.all(spread >= 0):
        raise InputError("temp_range must be 0 or more, with no gaps. Give one number, or one for each step.")
    return dt * np.maximum(0.0023 * supply * (temp + 17.8) * np.sqrt(spread), 0)


def doorenbos(
    time: Any,
    temp: Any,
    latitude: float,
    *,
    elevation: float = 0.0,
    sunshine: float = 0.5,
    a: float = -0.3,
    b: float = 1.0,
) -> np.ndarray:
    """The radiation method of Doorenbos and Pruitt (1977), with constants in place of humidity and wind.

    Args:
        elevation: in m.
        sunshine: actual over possible hours of sunshine.
        a, b: the intercept in mm/d, and the slope.
    """
    check_number("elevation", elevation, -500, 9000)
    check_number("sunshine", sunshine, 0, 1)
    temp, supply, dt = _weather(time, temp, latitude)
    slope = 4098 * 0.6108 * np.exp(17.27 * temp / (temp + 237.3)) / (temp + 237.3) ** 2
    psychrometric = 0.000665 * 101.3 * (1 - 0.0065 * elevation / 293) ** 5.26
    return dt * np.maximum(a + b * slope / (slope + psychrometric) * (0.25 + 0.5 * sunshine) * supply, 0)


def by_formula(
    name: str, time: pd.DatetimeIndex, step: pd.Timedelta, temp: np.ndarray, latitude: float, spread: np.ndarray | None
) -> np.ndarray:
    """PET by the formula of this `name`, also for a record of one `step`. Hargreaves needs the daily `spread`."""
    padded = time if len(time) > 1 else time.append(time + step)
    temp = np.resize(temp, len(padded))
    if spread is not None:
        return hargreaves(padded, temp, latitude, temp_range=np.resize(spread, len(padded)))[: len(time)]
    return (oudin if name == "oudin" else doorenbos)(padded, temp, latitude)[: len(time)]


def implied_range(time: pd.DatetimeIndex, temp: np.ndarray, latitude: float, pet: np.ndarray) -> pd.Series:
    """The daily range of temperature with which `hargreaves` gave this `pet`. NaN where any range would give 0."""
    at_one_degree = pd.Series(hargreaves(time, temp, latitude, temp_range=1.0), time)
    return (pet / at_one_degree.where(at_one_degree > 0)) ** 2
