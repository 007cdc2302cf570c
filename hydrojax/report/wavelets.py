"""Pictures of observed and simulated wavelet power, and the time scales that a model misses."""

from typing import NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.colors import LogNorm

from hydrojax.criteria.morlet import PERIOD_PER_SCALE, Morlet
from hydrojax.errors import InputError
from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, GREY, Picture
from hydrojax.residuals.observed import Observed

_SCALES_PER_OCTAVE = 4
_MOST_COLUMNS, _MOST_STEPS = 1200, 100_000


class _Power(NamedTuple):
    period: np.ndarray
    observed: np.ndarray  # Scale × time, NaN inside the cone of influence.
    simulated: np.ndarray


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


def _maps(time: np.ndarray, power: _Power) -> Picture:
    figure, both = canvas.panels(canvas.WIDE, 4.6, 2, sharex=True, hspace=0.25, margins=(0.75, 0.15, 0.4, 0.3))
    top, stride = np.nanquantile(power.observed, 0.995), -(-len(time) // _MOST_COLUMNS)
    extent = (*dates.date2num(time[[0, -1]]), *np.log10(power.period[[0, -1]]))
    ticks = [t for t in (0.1, 1, 7, 30, 365, 3650) if power.period[0] <= t <= power.period[-1]]
    for axes, name, values in zip(both, ("observed", "best run"), power[1:], strict=True):
        shown = np.maximum(values[:, ::stride], top * 1e-4)
        axes.imshow(
            shown, norm=LogNorm(top * 1e-4, top), aspect="auto", origin="lower", extent=extent, interpolation="nearest"
        )
        axes.set_yticks(np.log10(ticks), [f"{t:g}" for t in ticks])
        axes.set_title(name, loc="left", fontsize=10, y=1)
        axes.set_ylabel("period, days")
        canvas.time_axis(axes)
    caption = (
        "Both share one logarithmic scale of four decades, from dark to yellow. "
        "The cone of influence and gaps are white."
    )
    return canvas.picture(figure, "Wavelet power in calibration", caption)


def _ratio(power: _Power) -> Picture:
    figure, (axes,) = canvas.panels(canvas.HALF, 3.7)
    ratio = np.maximum(np.nanmean(power.simulated, axis=1) / np.nanmean(power.observed, axis=1), 1e-3)
    axes.axhspan(0.5, 2, color=GREY, alpha=0.25, lw=0)
    axes.axhline(1, color=GREY, lw=1)
    axes.plot(power.period, ratio, color=BLUE)
    reach = max(4, 1.2 * ratio.max(), 1.2 / ratio.min())
    axes.set(
        xlabel="period, days", ylabel="simulated / observed power", xlim=power.period[[0, -1]], ylim=(1 / reach, reach)
    )
    canvas.log_axis(axes, "x")
    canvas.log_axis(axes, "y")
    return canvas.picture(figure, "Time scales that the model misses", _missed(power.period, ratio))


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
    power = _Power(morlet.scales[used] * PERIOD_PER_SCALE * dt, *maps)
    return [_ratio(power), _maps(time, power)]
