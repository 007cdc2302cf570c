"""Residuals beside what the error model expects of them."""

from typing import TYPE_CHECKING

import numpy as np

from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, GREY, INK, RED

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def correlogram(found: np.ndarray, expected: np.ndarray, left: np.ndarray | None, limit: float) -> "Figure":
    """Autocorrelations from lag 0 on: those `found`, those `expected`, and those `left` in the innovations.

    Chance alone explains any within ± `limit`.
    """
    figure, (axes,) = canvas.panels(canvas.HALF, 3.7)
    axes.axhspan(-limit, limit, color=GREY, alpha=0.3, lw=0)
    axes.plot(found, color=INK, label="residuals")
    axes.plot(expected, color=RED, ls="--", label="error model")
    if left is not None:
        axes.plot(np.arange(1, len(left)), left[1:], ".", color=BLUE, label="what it leaves")
    axes.set(xlabel="lag, steps", ylabel="autocorrelation")
    canvas.legend(axes)
    return figure


def spectrum_plot(residuals: np.ndarray, spectrum: np.ndarray, dt: float) -> "Figure":
    """The periodogram of `residuals` at steps of `dt` days, beside the error model's `spectrum`."""
    figure, (axes,) = canvas.panels(canvas.HALF, 3.7, margins=(0.9, 0.15, 0.5, 0.12))
    power = (np.abs(np.fft.rfft(np.nan_to_num(residuals))) ** 2 / np.sum(~np.isnan(residuals)))[1:]
    period = len(residuals) * dt / np.arange(1, len(power) + 1)
    starts = np.unique(np.geomspace(1, len(power), 40).astype(int))[:-1] - 1
    counts = np.diff(starts, append=len(power))
    axes.plot(period, power, color=GREY, lw=0.4, alpha=0.6, label="periodogram")
    axes.plot(
        np.add.reduceat(period, starts) / counts,
        np.add.reduceat(power, starts) / counts,
        color=INK,
        label="its band means",
    )
    axes.plot(period, spectrum[1:], color=RED, ls="--", label="error model")
    axes.set(xlabel="period, days", ylabel="power", xlim=(period[-1], period[0]))
    axes.set_ylim(spectrum[1:].min() / 100, max(power.max(), spectrum[1:].max()) * 3)
    canvas.log_axis(axes, "x")
    canvas.log_axis(axes, "y")
    canvas.legend(axes, loc="upper left")
    return figure
