"""Potential evapotranspiration (PET) from air temperature.

Each function takes regular dates, mean temperatures in °C and the latitude in degrees north, and returns mm per step.
A step shorter than a day gets its share of the value for its day's mean temperature.

In the equations, T is the mean temperature in °C, Ra the radiation at the top of the atmosphere in MJ/m²/d, and λ the
latent heat of vaporisation in MJ/kg. So Ra/λ is the water that this radiation could evaporate, in mm/d.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from hydrojax.data.checks import Dates, checked_series, checked_time
from hydrojax.data.clocks import without_zone
from hydrojax.data.dated import Dated
from hydrojax.data.times import DAY
from hydrojax.errors import InputError, check_number

__all__ = ["doorenbos", "hargreaves", "oudin"]

# The solar constant, in MJ/m²/d.
_SOLAR_CONSTANT = 118.08


class _PetInputs(NamedTuple):
    """What all the formulas are made of.

    Attributes:
        temp: T, the mean temperature of each step, or of its day if steps are shorter.
        radiation: Ra/λ, in mm/d.
        dt: the length of a step, in days.
    """

    temp: Float[np.ndarray, " time"]
    radiation: Float[np.ndarray, " time"]
    dt: float


def _extraterrestrial_radiation(day_of_year: Int[np.ndarray, "*day"], latitude: float) -> Float[np.ndarray, "*day"]:
    """Ra, the radiation at the top of the atmosphere, in MJ/m²/d (Allen et al. 1998, eq. 21). Angles are in radians."""
    season = 2 * np.pi * day_of_year / 365
    phi = np.radians(latitude)
    declination = 0.409 * np.sin(season - 1.39)
    inverse_distance = 1 + 0.033 * np.cos(season)  # From the Earth to the Sun, relative to the mean.
    # The clip serves the polar day and night, when the sun does not set or rise.
    sunset_angle = np.arccos(np.clip(-np.tan(phi) * np.tan(declination), -1, 1))
    exposure = sunset_angle * np.sin(phi) * np.sin(declination)
    exposure += np.cos(phi) * np.cos(declination) * np.sin(sunset_angle)
    return _SOLAR_CONSTANT / np.pi * inverse_distance * exposure


def _checked_inputs(dates: Dates, given_temp: ArrayLike, latitude: float) -> _PetInputs:
    check_number("latitude", latitude, -90, 90)
    time, step, utc_offset = checked_time(dates, DAY if np.size(dates) == 1 else None)
    temp = checked_series("temp", given_temp, time, utc_offset=utc_offset)
    dt = float(step / DAY)
    if dt < 1:
        temp = pd.Series(temp).groupby(time.normalize()).transform("mean").to_numpy()
    # A step of several days takes the mean radiation of those days.
    days_of_each_step = time.day_of_year.to_numpy()[:, None] + np.arange(max(round(dt), 1))
    radiation = _extraterrestrial_radiation(days_of_each_step, latitude).mean(axis=1)
    latent_heat = 2.501 - 0.002361 * temp
    return _PetInputs(temp, radiation / latent_heat, dt)


def oudin(
    time: Dates, temp: ArrayLike, latitude: float, *, k1: float = 100.0, k2: float = 5.0
) -> Float[np.ndarray, " time"]:
    """Estimate PET from the mean temperature alone (Oudin et al. 2005).

    This is the formula that `hydrojax.read` uses by default. With Ra/λ the radiation at the top of the atmosphere as a
    depth of water, the PET in mm/d is::

        max(Ra/λ · (T + k2) / k1, 0)

    Args:
        time: the start of each step, as regular dates. A single date is taken as a day.
        temp: T, the mean air temperature of each step in °C, of shape `(time,)`.
        latitude: the latitude in degrees north.
        k1: the divisor that scales the PET, in °C. The default is 100.
        k2: how far below 0 °C the PET vanishes, in °C. The default is 5.

    Returns:
        The PET in mm per step, of shape `(time,)`.

    Example:
        >>> hj.pet.oudin(["2020-07-01", "2020-07-02"], [18, 24], latitude=47).round(1)
        array([3.9, 4.9])
    """
    check_number("k1", k1, 1e-12)
    temp, radiation, dt = _checked_inputs(time, temp, latitude)
    return dt * np.maximum(radiation * (temp + k2) / k1, 0)


def hargreaves(time: Dates, temp: ArrayLike, latitude: float, *, temp_range: ArrayLike) -> Float[np.ndarray, " time"]:
    """Estimate PET from the mean temperature and its daily range (Hargreaves and Samani 1985).

    With Ra/λ the radiation at the top of the atmosphere as a depth of water, the PET in mm/d is::

        max(0.0023 · Ra/λ · (T + 17.8) · √temp_range, 0)

    Args:
        time: the start of each step, as regular dates. A single date is taken as a day.
        temp: T, the mean air temperature of each step in °C, of shape `(time,)`.
        latitude: the latitude in degrees north.
        temp_range: the daily maximum temperature less the minimum in °C, as one number or of shape `(time,)`.

    Returns:
        The PET in mm per step, of shape `(time,)`.

    Example:
        >>> hj.pet.hargreaves(["2020-07-01", "2020-07-02"], [18, 24], latitude=47, temp_range=10).round(1)
        array([4.4, 5.2])
    """
    temp, radiation, dt = _checked_inputs(time, temp, latitude)
    if dated := Dated.of("temp_range", temp_range):
        plain_time, utc_offset = without_zone(pd.DatetimeIndex(time))
        temp_range = dated.at(plain_time, utc_offset)
    temp_range = np.asarray(temp_range, dtype=float)
    if temp_range.shape not in ((), temp.shape) or not np.all(temp_range >= 0):
        raise InputError("temp_range must be 0 or more, with no gaps. Give one number, or one for each step.")
    return dt * np.maximum(0.0023 * radiation * (temp + 17.8) * np.sqrt(temp_range), 0)


def doorenbos(
    time: Dates,
    temp: ArrayLike,
    latitude: float,
    *,
    elevation: float = 0.0,
    sunshine: float = 0.5,
    a: float = -0.3,
    b: float = 1.0,
) -> Float[np.ndarray, " time"]:
    """Estimate PET by the radiation method of Doorenbos and Pruitt (1977), with constants for humidity and wind.

    With Ra/λ the radiation at the top of the atmosphere as a depth of water, Δ the slope of the saturation vapour
    pressure with temperature, and γ the psychrometric constant, the PET in mm/d is::

        max(a + b · Δ/(Δ + γ) · (0.25 + 0.5 · sunshine) · Ra/λ, 0)

    Args:
        time: the start of each step, as regular dates. A single date is taken as a day.
        temp: the mean air temperature of each step in °C, of shape `(time,)`.
        latitude: the latitude in degrees north.
        elevation: the height above sea level in m, which sets the air pressure and with it γ. The default is 0.
        sunshine: the actual over the possible hours of sunshine, from 0 to 1. The default is 0.5.
        a: the intercept, in mm/d. The default is −0.3.
        b: the factor that stands for humidity and wind. The default is 1.

    Returns:
        The PET in mm per step, of shape `(time,)`.

    Example:
        >>> pet = hj.pet.doorenbos(river.time, river.temp, latitude=47, elevation=600)
    """
    check_number("elevation", elevation, -500, 9000)
    check_number("sunshine", sunshine, 0, 1)
    temp, radiation, dt = _checked_inputs(time, temp, latitude)
    # Δ and γ, both in kPa/°C. The air pressure is 101.3 kPa at sea level.
    slope = 4098 * 0.6108 * np.exp(17.27 * temp / (temp + 237.3)) / (temp + 237.3) ** 2
    psychrometric = 0.000665 * 101.3 * (1 - 0.0065 * elevation / 293) ** 5.26
    share_reaching_ground = 0.25 + 0.5 * sunshine
    return dt * np.maximum(a + b * slope / (slope + psychrometric) * share_reaching_ground * radiation, 0)


def by_formula(
    name: str,
    time: pd.DatetimeIndex,
    step: pd.Timedelta,
    temp: Float[np.ndarray, " time"],
    latitude: float,
    temp_range: Float[np.ndarray, " time"] | None,
) -> Float[np.ndarray, " time"]:
    """Estimate the PET of a record by the formula of this `name`, with that formula's defaults.

    `temp_range` must be given for Hargreaves' formula, and be None for the others.
    """
    rows = len(time)
    if rows == 1:  # The formulas find the step from the dates, so a single row is repeated one `step` later.
        time = time.append(time + step)
    temp = np.resize(temp, len(time))
    if temp_range is not None:
        pet = hargreaves(time, temp, latitude, temp_range=np.resize(temp_range, len(time)))
    elif name == "oudin":
        pet = oudin(time, temp, latitude)
    else:
        pet = doorenbos(time, temp, latitude)
    return pet[:rows]


def implied_range(
    time: pd.DatetimeIndex, temp: Float[np.ndarray, " time"], latitude: float, pet: Float[np.ndarray, " time"]
) -> pd.Series:
    """The daily range of temperature with which `hargreaves` gave this `pet`. It is NaN where any range gives 0."""
    pet_at_one_degree = pd.Series(hargreaves(time, temp, latitude, temp_range=1.0), index=time)
    root_of_range = pet / pet_at_one_degree.where(pet_at_one_degree > 0)
    return root_of_range**2
