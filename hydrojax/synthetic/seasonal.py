"""The generator of four-weekly forcing of Fenicia et al. (2018, appendix A)."""

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri_exp

from hydrojax.data.catchment import Catchment
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_count

_DAYS = 28


def _generate(daily: pd.Series, time: pd.DatetimeIndex, rng: np.random.Generator) -> np.ndarray:
    """√(28-day mean), standardised by calendar day, is an AR(1) process that is truncated to keep it positive."""
    from scipy.optimize import minimize

    root = np.sqrt(daily.rolling(_DAYS).mean().dropna().clip(lower=0))
    by_day = root.groupby(np.minimum(root.index.day_of_year, 365))
    mean, sd = by_day.mean().to_numpy(), np.maximum(by_day.std().to_numpy(), 1e-9)
    seen = np.minimum(root.index.day_of_year, 365) - 1
    xi, floor = (root.to_numpy() - mean[seen]) / sd[seen], -(mean / sd)

    def cost(x: np.ndarray) -> float:
        expected, sigma = x[0] * xi[:-_DAYS], np.exp(x[1])
        kept = log_ndtr((expected - floor[seen[_DAYS:]]) / sigma)
        return float(np.mean(0.5 * ((xi[_DAYS:] - expected) / sigma) ** 2 + x[1] + kept))

    gamma, log_sigma = minimize(cost, [0.0, 0.0], bounds=[(-0.99, 0.99), (-10, 2)]).x
    days = np.minimum((time + pd.Timedelta(days=_DAYS - 1)).day_of_year, 365) - 1  # A mean belongs to its last day.
    values, last, sigma = np.empty(len(time)), 0.0, np.exp(log_sigma)
    for t, (day, u) in enumerate(zip(days, 1 - rng.random(len(time)), strict=True)):
        last = gamma * last - sigma * ndtri_exp(np.log(u) + log_ndtr((gamma * last - floor[day]) / sigma))
        values[t] = _DAYS * (mean[day] + sd[day] * last) ** 2
    return values


def seasonal_forcing(data: Catchment, steps: int, *, seed: int = 0) -> Catchment:
    """Precipitation and PET at 28-day steps, with the seasons and the persistence of a daily record.

    The two are generated independently. A year is 13.04 steps.
    """
    check_count("steps", steps, 2, 100_000)
    if not isinstance(data, Catchment) or data.dt != 1 or data.pet is None or len(data) < 3 * 366 + _DAYS:
        raise InputError("seasonal_forcing learns from a daily Catchment with PET. Give one of more than three years.")
    time, frame = pd.date_range("2001-01-01", periods=steps, freq=f"{_DAYS}D", unit="s"), data.to_pandas()
    series = [_generate(frame[name], time, generator(raw_key(seed, k))) for k, name in enumerate(("precip", "pet"))]
    return Catchment(time, series[0], series[1], area_km2=data.area_km2)
