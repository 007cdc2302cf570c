"""Observed and simulated wavelet power."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, GREY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COLUMNS = 1200


class Power(NamedTuple):
    """At each `period`, in days. The others are `(period, time)`, and NaN inside the cone of influence."""

    period: np.ndarray
    observed: np.ndarray
    simulated: np.ndarray


def maps(time: np.ndarray, power: Power) -> "Figure":
    """The two kinds of `power` over `time` and period."""
    from matplotlib import dates
    from matplotlib.colors import LogNorm

    figure, both = canvas.panels(canvas.WIDE, 4.6, 2, sharex=True, hspace=0.25, margins=(0.75, 0.85, 0.4, 0.3))
    top, stride = np.nanquantile(power.observed, 0.995), -(-len(time) // _MOST_COLUMNS)
    extent = (*dates.date2num(time[[0, -1]]), *np.log10(power.period[[0, -1]]))
    ticks = [t for t in (0.1, 1, 7, 30, 365, 3650) if power.period[0] <= t <= power.period[-1]]
    for axes, name, values in zip(both, ("observed", "best run"), power[1:], strict=True):
        shown = np.maximum(values[:, ::stride] / top, 1e-4)
        image = axes.imshow(
            shown, norm=LogNorm(1e-4, 1), aspect="auto", origin="lower", extent=extent, interpolation="nearest"
        )
        axes.set_yticks(np.log10(ticks), [f"{t:g}" for t in ticks])
        axes.set_title(name, loc="left", fontsize=10, y=1)
        axes.set_ylabel("period, days")
        canvas.time_axis(axes)
    label = "power, as a share of the river's highest"
    figure.colorbar(image, ax=both, label=label, format="{x:g}", fraction=0.03, pad=0.02, aspect=30).minorticks_off()
    return figure


def ratio_by_period(period: np.ndarray, ratio: np.ndarray) -> "Figure":
    """The `ratio` of simulated to observed power at each `period`, in days."""
    figure, (axes,) = canvas.panels(canvas.HALF, 3.7)
    axes.axhspan(0.5, 2, color=GREY, alpha=0.25, lw=0)
    axes.axhline(1, color=GREY, lw=1)
    axes.plot(period, ratio, color=BLUE)
    reach = max(4, 1.2 * ratio.max(), 1.2 / ratio.min())
    axes.set(xlabel="period, days", ylabel="simulated / observed power", xlim=period[[0, -1]], ylim=(1 / reach, reach))
    canvas.log_axis(axes, "x")
    canvas.log_axis(axes, "y")
    return figure
