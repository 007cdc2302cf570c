"""Pictures of observed and simulated wavelet power, and the time scales that a model misses."""

from functools import partial

import numpy as np

from hydrojax.criteria.morlet import PERIOD_PER_SCALE, Morlet
from hydrojax.errors import InputError
from hydrojax.report import canvas
from hydrojax.report.canvas import Picture
from hydrojax.report.figures import wavelets as figures
from hydrojax.report.figures.wavelets import Power
from hydrojax.residuals.observed import Observed

_SCALES_PER_OCTAVE = 4
_MOST_STEPS = 100_000


def _missed(period: np.ndarray, ratio: np.ndarray) -> str:
    """The bands of periods in which the variance is wrong by more than a factor of two."""
    side = np.where(ratio < 0.5, -1, np.where(ratio > 2, 1, 0))
    runs = [
        run
        for run in np.split(np.arange(len(side)), np.flatnonzero(np.diff(side)) + 1)
        if side[run[0]] and len(run) > 1
    ]
    parts = [
        f"too {'little' if side[run[0]] < 0 else 'much'} variance at periods of {period[run[0]]:.2g} to "
        f"{period[run[-1]]:.3g} days ({np.median(ratio[run]):.0%} of the river's)"
        for run in runs
    ]
    return (
        f"The model has {'; and '.join(parts)}."
        if parts
        else "At every time scale the model's variance is within a factor of two of the river's."
    )


def _maps(time: np.ndarray, power: Power) -> Picture:
    caption = "How much the flow varies, at each time and on each time scale. Gaps and the record's edges are white."
    return canvas.painted(partial(figures.maps, time, power), "Wavelet power in calibration", caption)


def _ratio(power: Power) -> Picture:
    ratio = np.maximum(np.nanmean(power.simulated, axis=1) / np.nanmean(power.observed, axis=1), 1e-3)
    draw = partial(figures.ratio_by_period, power.period, ratio)
    return canvas.painted(draw, "Time scales that the model misses", _missed(power.period, ratio))


def wavelet_pictures(time: np.ndarray, obs: np.ndarray, sim: np.ndarray, dt: float) -> list[Picture]:
    """None for a record that is constant, or too short or too broken to have a transform."""
    time, obs, sim = time[-_MOST_STEPS:], obs[-_MOST_STEPS:], sim[-_MOST_STEPS:]
    observed = Observed.of(obs, dt)
    try:
        morlet = Morlet.of(observed, dj=1 / _SCALES_PER_OCTAVE)
    except InputError:
        return []
    if np.ptp(observed.values) == 0:
        return []
    used = morlet.valid.any(axis=1)
    maps = [np.where(morlet.valid, morlet.power(x), np.nan)[used] for x in (observed.flow, sim)]
    power = Power(np.asarray(morlet.scales)[used] * PERIOD_PER_SCALE * dt, *maps)
    return [_ratio(power), _maps(time, power)]
