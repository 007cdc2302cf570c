"""Pictures of observed and simulated wavelet power, and of the time scales that a model misses."""

from functools import partial

import numpy as np
import xarray as xr
from jaxtyping import Float

from hydrojax.criteria.morlet import PERIOD_PER_SCALE, Morlet
from hydrojax.errors import InputError
from hydrojax.report import canvas
from hydrojax.report.canvas import Picture
from hydrojax.report.figures import wavelets as figures
from hydrojax.report.figures.wavelets import WaveletPowerMaps
from hydrojax.report.shown import observed_of
from hydrojax.residuals.observed import Observed
from hydrojax.results.internal import window_of
from hydrojax.results.result import Result

_SCALES_PER_OCTAVE = 4
# Of a longer period, only the last so many steps are transformed.
_MOST_STEPS = 100_000
# A smaller ratio of power is raised to this one, so that it fits a logarithmic axis.
_LEAST_RATIO = 1e-3


def power_of_best_run(result: Result, in_calibration: xr.Dataset) -> WaveletPowerMaps | None:
    """Work out the wavelet power of the river and of the best run.

    Args:
        result: the calibration.
        in_calibration: its prediction of the period that was calibrated.

    Returns:
        None if the observed flow is constant, or too short or too broken to have a transform.
    """
    latest = in_calibration.isel(time=slice(-_MOST_STEPS, None))
    dt = window_of(result).dt(result.data)
    observed = Observed.of(observed_of(latest), dt)
    try:
        morlet = Morlet.of(observed, dj=1 / _SCALES_PER_OCTAVE)
    except InputError:
        return None
    if np.ptp(observed.values) == 0:
        return None
    is_usable_scale = morlet.valid.any(axis=1)
    observed_power = np.where(morlet.valid, morlet.power(observed.flow), np.nan)
    simulated_power = np.where(morlet.valid, morlet.power(latest["best_flow"].values), np.nan)
    return WaveletPowerMaps(
        time=latest["time"].values,
        period=np.asarray(morlet.scales)[is_usable_scale] * PERIOD_PER_SCALE * dt,
        observed=observed_power[is_usable_scale],
        simulated=simulated_power[is_usable_scale],
    )


def _describe_missed_scales(period: Float[np.ndarray, " period"], ratio: Float[np.ndarray, " period"]) -> str:
    """Name the ranges of two or more periods in which the variance is wrong by more than a factor of two."""
    error_sign = np.select([ratio < 0.5, ratio > 2], [-1, 1], default=0)
    changes_of_sign = np.flatnonzero(np.diff(error_sign)) + 1
    faults = []
    for scales in np.split(np.arange(len(period)), changes_of_sign):
        first, last = scales[0], scales[-1]
        if error_sign[first] != 0 and len(scales) > 1:
            amount = "little" if error_sign[first] < 0 else "much"
            faults.append(
                f"too {amount} variance at periods of {period[first]:.2g} to {period[last]:.3g} days "
                f"({np.median(ratio[scales]):.0%} of the river's)"
            )
    if faults:
        return f"The model has {'; and '.join(faults)}."
    return "At every time scale the model's variance is within a factor of two of the river's."


def power_ratio(power: WaveletPowerMaps) -> Picture:
    """Make the picture of the best run's mean power over the river's, by period."""
    ratio = np.maximum(np.nanmean(power.simulated, axis=1) / np.nanmean(power.observed, axis=1), _LEAST_RATIO)
    draw = partial(figures.ratio_by_period, power.period, ratio)
    return canvas.picture(draw, "Time scales that the model misses", _describe_missed_scales(power.period, ratio))


def power_maps(power: WaveletPowerMaps) -> Picture:
    """Make the picture of the power of the river and of the best run, over time and period."""
    caption = "How much the flow varies, at each time and on each time scale. Gaps and the record's edges are white."
    return canvas.picture(partial(figures.maps, power), "Wavelet power in calibration", caption)
