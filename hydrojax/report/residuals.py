"""Pictures of residuals beside what the error model expects of them."""

import numpy as np

from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, GREY, INK, RED, Picture
from hydrojax.results.checks import autocorrelation


def correlogram(residuals: np.ndarray, innovations: np.ndarray, spectrum: np.ndarray) -> Picture:
    figure, (axes,) = canvas.panels(canvas.HALF, 3.7)
    lags = min(40, len(residuals) // 4)
    expected = np.fft.irfft(spectrum, len(residuals))[: lags + 1]
    limit = 1.96 / np.sqrt(np.sum(~np.isnan(residuals)))
    axes.axhspan(-limit, limit, color=GREY, alpha=0.3, lw=0)
    axes.plot(autocorrelation(residuals, lags), color=INK, label="residuals")
    axes.plot(expected / expected[0], color=RED, ls="--", label="error model")
    if not np.isnan(innovations).all():
        axes.plot(
            np.arange(1, lags + 1), autocorrelation(innovations, lags)[1:], ".", color=BLUE, label="what it leaves"
        )
    axes.set(xlabel="lag, steps", ylabel="autocorrelation")
    canvas.legend(axes)
    caption = "Of the best run in calibration. What the error model leaves should mostly lie in the grey band."
    return canvas.picture(figure, "Residual autocorrelation", caption)


def spectrum_plot(residuals: np.ndarray, spectrum: np.ndarray, dt: float) -> Picture:
    figure, (axes,) = canvas.panels(canvas.HALF, 3.7)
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
    caption = "Where the band means leave the dashed line, the error model misjudges errors of that duration."
    return canvas.picture(figure, "Residual spectrum", caption)
