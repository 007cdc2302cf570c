"""Figures of observed and simulated wavelet power."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, GREY, FigureMargins

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A longer record is thinned to at most so many columns of a map.
_MOST_COLUMNS = 1200
# The colours run from this share of the river's highest power up to 1.
_LEAST_POWER_SHOWN = 1e-4
_PERIOD_TICKS_IN_DAYS = (0.1, 1, 7, 30, 365, 3650)


class WaveletPowerMaps(NamedTuple):
    """The wavelet power of the river and of the best run. It is NaN inside the cone of influence of a gap or an end.

    Attributes:
        time: the date of each step.
        period: the period of each scale, in days and in rising order.
        observed: the power of the observed flow.
        simulated: the power of the best run.
    """

    time: Shaped[np.ndarray, " time"]
    period: Float[np.ndarray, " period"]
    observed: Float[np.ndarray, "period time"]
    simulated: Float[np.ndarray, "period time"]


def maps(power: WaveletPowerMaps) -> "Figure":
    """Draw the observed power above the simulated power, each over time and period, on one scale of colours."""
    from matplotlib import dates
    from matplotlib.colors import LogNorm

    margins = FigureMargins(right=0.85, bottom=0.4, top=0.3)
    figure, grid = canvas.panels(canvas.FULL_WIDTH, 4.6, rows=2, sharex=True, hspace=0.25, margins=margins)
    highest = np.nanquantile(power.observed, 0.995)
    stride = math.ceil(len(power.time) / _MOST_COLUMNS)
    start, end = dates.date2num(power.time[[0, -1]])
    bottom, top = np.log10(power.period[[0, -1]])
    ticks = [days for days in _PERIOD_TICKS_IN_DAYS if power.period[0] <= days <= power.period[-1]]
    by_title = {"observed": power.observed, "best run": power.simulated}
    for axes, (title, values) in zip(grid, by_title.items(), strict=True):
        image = axes.imshow(
            np.maximum(values[:, ::stride] / highest, _LEAST_POWER_SHOWN),
            norm=LogNorm(_LEAST_POWER_SHOWN, 1),
            aspect="auto",
            origin="lower",
            extent=(start, end, bottom, top),
            interpolation="nearest",
        )
        axes.set_yticks(np.log10(ticks), [f"{days:g}" for days in ticks])
        canvas.panel_title(axes, title)
        axes.set_ylabel("period, days")
        canvas.time_axis(axes)
    label = "power, as a share of the river's highest"
    colour_bar = figure.colorbar(image, ax=grid, label=label, format="{x:g}", fraction=0.03, pad=0.02, aspect=30)
    colour_bar.minorticks_off()
    return figure


def ratio_by_period(period: Float[np.ndarray, " period"], ratio: Float[np.ndarray, " period"]) -> "Figure":
    """Draw the `ratio` of simulated to observed power at each `period`, in days. A factor of two is shaded."""
    figure, (axes,) = canvas.panels(canvas.HALF_WIDTH, 3.7)
    axes.axhspan(0.5, 2, color=GREY, alpha=0.25, lw=0)
    axes.axhline(1, color=GREY, lw=1)
    axes.plot(period, ratio, color=BLUE)
    limit = max(4, 1.2 * ratio.max(), 1.2 / ratio.min())  # The axis is symmetric around 1.
    axes.set(xlabel="period, days", ylabel="simulated / observed power", xlim=period[[0, -1]], ylim=(1 / limit, limit))
    canvas.log_axis(axes, "x")
    canvas.log_axis(axes, "y")
    return figure
