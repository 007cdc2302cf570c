"""Attributes of a basin that its forcing alone gives."""

import numpy as np
import pandas as pd

from hydrojax.data.catchment import Catchment
from hydrojax.data.times import DAY

_YEAR = 365.25
_HEAVY_TIMES_MEAN, _DRY_MM_PER_DAY = 5.0, 1.0


def _yearly_wave(series: pd.Series) -> complex:
    """The amplitude and the phase of the sine wave with a period of one year."""
    turns = np.exp(2j * np.pi * series.index.day_of_year.to_numpy() / _YEAR)
    return complex(2 * np.mean((series.to_numpy() - series.mean()) * turns))


def climate_attributes(data: Catchment) -> dict[str, float]:
    """Those of the following that the record has the variables for. They are taken from its daily means.

    Returns:
        p_mean, pet_mean, t_mean: in mm/d and °C.
        aridity: PET over precipitation.
        frac_snow: the share of the precipitation that falls below 0 °C.
        p_seasonality: the yearly wave of precipitation over its mean; positive if summer is the wet season.
        high_prec_freq, low_prec_freq: days in a year with five times the mean precipitation, and with under 1 mm.
    """
    days = data.to_pandas()
    if data.step < DAY:
        days = days.resample("1D").mean()
    precip = days["precip"] / data.dt
    mean_precip = max(precip.mean(), 1e-9)
    found = {
        "p_mean": precip.mean(),
        "high_prec_freq": _YEAR * np.mean(precip >= _HEAVY_TIMES_MEAN * mean_precip),
        "low_prec_freq": _YEAR * np.mean(precip < _DRY_MM_PER_DAY),
    }
    if "pet" in days:
        found["pet_mean"] = days["pet"].mean() / data.dt
        found["aridity"] = found["pet_mean"] / mean_precip
    if "temp" in days:
        found["t_mean"] = days["temp"].mean()
        found["frac_snow"] = np.mean(precip * (days["temp"] < 0)) / mean_precip
    if (warmth := days.get("temp", days.get("pet"))) is not None:
        summer = np.exp(1j * np.angle(_yearly_wave(warmth)))
        found["p_seasonality"] = (_yearly_wave(precip) / summer).real / mean_precip
    return {name: float(value) for name, value in found.items()}
