"""Pictures of residuals beside what the error model expects of them."""

from functools import partial

import numpy as np

from hydrojax.report import canvas
from hydrojax.report.canvas import Picture
from hydrojax.report.figures import residuals as figures
from hydrojax.results.checks import autocorrelation


def correlogram(residuals: np.ndarray, innovations: np.ndarray, spectrum: np.ndarray) -> Picture:
    lags = min(40, len(residuals) // 4)
    expected = np.fft.irfft(spectrum, len(residuals))[: lags + 1]
    limit = 1.96 / np.sqrt(np.sum(~np.isnan(residuals)))
    left = None if np.isnan(innovations).all() else autocorrelation(innovations, lags)
    draw = partial(figures.correlogram, autocorrelation(residuals, lags), expected / expected[0], left, limit)
    caption = "How long the best run's errors last. What the error model leaves should mostly lie in the grey band."
    return canvas.painted(draw, "Residual autocorrelation", caption)


def spectrum_plot(residuals: np.ndarray, spectrum: np.ndarray, dt: float) -> Picture:
    caption = "Where the band means leave the dashed line, the error model misjudges errors of that duration."
    return canvas.painted(partial(figures.spectrum_plot, residuals, spectrum, dt), "Residual spectrum", caption)
