"""Figures of residuals beside what the error model expects of them."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, GREY, INK, RED, FigureMargins

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The periodogram is averaged between at most so many edges, which are evenly spaced in the logarithm of frequency.
_BAND_EDGES = 40


def correlogram(
    of_residuals: Float[np.ndarray, " lag"],
    of_error_model: Float[np.ndarray, " lag"],
    of_innovations: Float[np.ndarray, " lag"] | None,
    limit: float,
) -> "Figure":
    """Draw autocorrelations from lag 0 on.

    Args:
        of_residuals: those that were found.
        of_error_model: those that the error model expects.
        of_innovations: those that are left once it has taken out what it can foresee, if they are known.
        limit: chance alone explains an autocorrelation up to this size, so that range is shaded.
    """
    figure, (axes,) = canvas.panels(canvas.HALF_WIDTH, 3.7)
    axes.axhspan(-limit, limit, color=GREY, alpha=0.3, lw=0)
    axes.plot(of_residuals, color=INK, label="residuals")
    axes.plot(of_error_model, color=RED, ls="--", label="error model")
    if of_innovations is not None:
        axes.plot(np.arange(1, len(of_innovations)), of_innovations[1:], ".", color=BLUE, label="what it leaves")
    axes.set(xlabel="lag, steps", ylabel="autocorrelation")
    canvas.legend(axes)
    return figure


def _band_means(values: Float[np.ndarray, " frequency"]) -> Float[np.ndarray, " band"]:
    """Average values over bands of frequency that are about equally wide on a logarithmic scale."""
    edges = np.unique(np.geomspace(1, len(values), _BAND_EDGES).astype(int))
    starts = edges[:-1] - 1
    sizes = np.diff(starts, append=len(values))
    return np.add.reduceat(values, starts) / sizes


def periodogram(
    residuals: Float[np.ndarray, " time"], spectrum: Float[np.ndarray, " frequency"], dt: float
) -> "Figure":
    """Draw the periodogram of `residuals` at steps of `dt` days, beside the error model's `spectrum`.

    Gaps count as zero. The frequency 0 is left out, since it has no period.
    """
    observed_steps = np.sum(~np.isnan(residuals))
    transform = np.fft.rfft(np.nan_to_num(residuals))
    power = (np.abs(transform) ** 2 / observed_steps)[1:]
    expected_power = spectrum[1:]
    period = len(residuals) * dt / np.arange(1, len(power) + 1)

    figure, (axes,) = canvas.panels(canvas.HALF_WIDTH, 3.7, margins=FigureMargins(left=0.9))
    axes.plot(period, power, color=GREY, lw=0.4, alpha=0.6, label="periodogram")
    axes.plot(_band_means(period), _band_means(power), color=INK, label="its band means")
    axes.plot(period, expected_power, color=RED, ls="--", label="error model")
    axes.set(xlabel="period, days", ylabel="power", xlim=(period[-1], period[0]))
    axes.set_ylim(expected_power.min() / 100, max(power.max(), expected_power.max()) * 3)
    canvas.log_axis(axes, "x")
    canvas.log_axis(axes, "y")
    canvas.legend(axes, "upper left")
    return figure
