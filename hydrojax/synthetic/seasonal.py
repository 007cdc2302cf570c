"""The generator of four-weekly forcing of Fenicia et al. (2018, appendix A).

It works with the square root of a variable's mean over 28 days. The *anomaly* of that root is its departure from the
mean for the day of the year, in standard deviations for that day. From one step of 28 days to the next::

    anomaly[t] = gamma·anomaly[t − 1] + sigma·noise[t]

The noise is standard normal, but truncated so that the root stays positive.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import log_ndtr, ndtri_exp

from hydrojax.data.catchment import Catchment
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_count

_STEP_DAYS = 28
# Each day of the year needs three values of the 28-day mean.
_FEWEST_DAYS = 3 * 366 + _STEP_DAYS
# This keeps an anomaly finite on a day of the year whose value never varies, as in a dry season.
_SMALLEST_SD = 1e-9


class _SeasonalProcess(NamedTuple):
    """The process of one variable, as the module's docstring describes it.

    Attributes:
        mean: the mean of the root, for each day of the year.
        sd: the standard deviation of the root, for each day of the year.
        gamma: the share of an anomaly that lasts to the next step.
        sigma: the standard deviation of the new part of an anomaly, before its truncation.
    """

    mean: Float[np.ndarray, " day_of_year"]
    sd: Float[np.ndarray, " day_of_year"]
    gamma: float
    sigma: float


def _day_of_year(time: pd.DatetimeIndex) -> Int[np.ndarray, " time"]:
    """Number the days of the year from 0 to 364. The last day of a leap year shares the number of the one before."""
    return np.minimum(time.day_of_year.to_numpy(), 365) - 1


def _fit_process(daily: pd.Series) -> _SeasonalProcess:
    """Fit the process to a `daily` series: the seasons by their moments, and the rest by maximum likelihood."""
    from scipy.optimize import minimize

    root = np.sqrt(daily.rolling(_STEP_DAYS).mean().dropna().clip(lower=0))
    days = _day_of_year(root.index)
    by_day = root.groupby(days)
    mean = by_day.mean().to_numpy()
    sd = np.maximum(by_day.std().to_numpy(), _SMALLEST_SD)

    anomaly = (root.to_numpy() - mean[days]) / sd[days]
    earlier = anomaly[:-_STEP_DAYS]
    later = anomaly[_STEP_DAYS:]
    lowest_later = -(mean / sd)[days[_STEP_DAYS:]]  # At this anomaly the root is 0.

    def negative_log_likelihood(trial: Float[np.ndarray, "2"]) -> float:
        gamma, log_sigma = trial
        sigma = np.exp(log_sigma)
        expected = gamma * earlier
        log_share_kept = log_ndtr((expected - lowest_later) / sigma)
        return float(np.mean(0.5 * ((later - expected) / sigma) ** 2 + log_sigma + log_share_kept))

    gamma, log_sigma = minimize(negative_log_likelihood, [0.0, 0.0], bounds=[(-0.99, 0.99), (-10, 2)]).x
    return _SeasonalProcess(mean, sd, gamma, np.exp(log_sigma))


def _draw_totals(
    process: _SeasonalProcess, time: pd.DatetimeIndex, rng: np.random.Generator
) -> Float[np.ndarray, " time"]:
    """Draw the variable's total for each step of 28 days that starts at `time`."""
    mean, sd, gamma, sigma = process
    lowest_anomaly = -(mean / sd)
    days = _day_of_year(time + pd.Timedelta(days=_STEP_DAYS - 1))  # A mean belongs to its last day.
    uniforms = 1 - rng.random(len(time))  # They are above 0, so they have a logarithm.
    totals = np.empty(len(time))
    anomaly = 0.0
    for step, (day, uniform) in enumerate(zip(days, uniforms, strict=True)):
        # The truncated normal law is drawn by inverting its distribution function, in logarithms.
        expected = gamma * anomaly
        log_share_kept = log_ndtr((expected - lowest_anomaly[day]) / sigma)
        anomaly = expected - sigma * ndtri_exp(np.log(uniform) + log_share_kept)
        totals[step] = _STEP_DAYS * (mean[day] + sd[day] * anomaly) ** 2
    return totals


def seasonal_forcing(data: Catchment, steps: int, *, seed: int = 0) -> Catchment:
    """Generate precipitation and PET at steps of 28 days, with the seasons and the persistence of a daily record.

    This is the generator of Fenicia et al. (2018, appendix A). The two series are generated independently.

    Args:
        data: the daily record to learn from. It needs PET, and a month more than three years.
        steps: the length of the new record, from 2 to 100,000. A year is 13.04 steps.
        seed: the seed of the random numbers. The default is 0.

    Returns:
        A catchment from 2001-01-01 on, with precipitation and PET in mm per step, the area of `data`, and no flow.

    Example:
        >>> forcing = hj.synthetic.seasonal_forcing(hj.datasets.synthetic(years=5), steps=130)
        >>> forcing.dt
        28.0
    """
    check_count("steps", steps, 2, 100_000)
    if not isinstance(data, Catchment) or data.dt != 1 or data.pet is None or len(data) < _FEWEST_DAYS:
        raise InputError("seasonal_forcing learns from a daily Catchment with PET. Give one of more than three years.")
    time = pd.date_range("2001-01-01", periods=steps, freq=f"{_STEP_DAYS}D", unit="s")
    daily = data.to_pandas()
    precip_rng = generator(raw_key(seed, 0))
    pet_rng = generator(raw_key(seed, 1))
    precip = _draw_totals(_fit_process(daily["precip"]), time, precip_rng)
    pet = _draw_totals(_fit_process(daily["pet"]), time, pet_rng)
    return Catchment(time, precip, pet, area_km2=data.area_km2)
