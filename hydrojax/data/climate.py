"""The attributes of a basin that follow from its forcing alone."""

import numpy as np
import pandas as pd

from hydrojax.data.catchment import Catchment
from hydrojax.data.times import DAY, DAYS_PER_YEAR

# A day has heavy precipitation if it has at least so many times the mean.
_HEAVY_TIMES_MEAN = 5.0
# A day is dry if it has less precipitation than this.
_DRY_MM_PER_DAY = 1.0


def _yearly_wave(series: pd.Series) -> complex:
    """The series' sine wave with a period of a year, as a number whose size is the amplitude and angle the phase."""
    season = np.exp(2j * np.pi * series.index.day_of_year.to_numpy() / DAYS_PER_YEAR)
    anomalies = series.to_numpy() - series.mean()
    return complex(2 * np.mean(anomalies * season))


def climate_attributes(data: Catchment) -> dict[str, float]:
    """Describe the climate of a record. One with steps shorter than a day is first averaged over each day.

    Returns:
        Those of the following that the record has the variables for.

        - `p_mean`, `pet_mean`: the mean precipitation and PET, in mm/d.
        - `t_mean`: the mean temperature, in °C.
        - `aridity`: the mean PET over the mean precipitation.
        - `frac_snow`: the share of the precipitation that falls below 0 °C.
        - `p_seasonality`: the part of the yearly wave of precipitation that is in phase with summer, over the mean.
          It is positive if summer is the wet season.
        - `high_prec_freq`: the days in a year with at least five times the mean precipitation.
        - `low_prec_freq`: the days in a year with under 1 mm.
    """
    weather = data.to_pandas()
    if data.step < DAY:
        weather = weather.resample("1D").mean()
    precip = weather["precip"] / data.dt  # In mm/d.
    mean_precip = max(precip.mean(), 1e-9)  # It is divided by, and a record may have no rain.
    attributes = {
        "p_mean": precip.mean(),
        "high_prec_freq": DAYS_PER_YEAR * np.mean(precip >= _HEAVY_TIMES_MEAN * mean_precip),
        "low_prec_freq": DAYS_PER_YEAR * np.mean(precip < _DRY_MM_PER_DAY),
    }
    if "pet" in weather:
        attributes["pet_mean"] = weather["pet"].mean() / data.dt
        attributes["aridity"] = attributes["pet_mean"] / mean_precip
    if "temp" in weather:
        attributes["t_mean"] = weather["temp"].mean()
        attributes["frac_snow"] = np.mean(precip * (weather["temp"] < 0)) / mean_precip

    # Summer is when the temperature peaks, or else the PET.
    warmth = weather.get("temp", weather.get("pet"))
    if warmth is not None:
        phase_of_summer = np.exp(1j * np.angle(_yearly_wave(warmth)))
        attributes["p_seasonality"] = (_yearly_wave(precip) / phase_of_summer).real / mean_precip
    return {name: float(value) for name, value in attributes.items()}
