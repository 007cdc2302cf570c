"""Pictures of the best run's residuals beside what the error model expects of them."""

from functools import partial

import numpy as np
import xarray as xr

from hydrojax.report import canvas
from hydrojax.report.canvas import Picture
from hydrojax.report.figures import residuals as figures
from hydrojax.report.shown import observed_of
from hydrojax.residuals.observed import Observed
from hydrojax.results.checks import autocorrelation
from hydrojax.results.internal import has_learnt_errors, noise_model_of, window_of
from hydrojax.results.prediction import ResidualSeries, residual_series, single_flow
from hydrojax.results.result import Result

_FEWEST_OBSERVED_FLOWS = 16
_MOST_LAGS = 40
# A standard normal variable lies within this distance of zero with a chance of 95 %.
_NORMAL_95_PERCENT = 1.96


def of_best_run(result: Result, in_calibration: xr.Dataset) -> ResidualSeries | None:
    """Find the residuals of the best run under the error model that gives the result's bands.

    Args:
        result: the calibration.
        in_calibration: its prediction of the period that was calibrated.

    Returns:
        None if there are too few flows, or no such error model. Errors that were learnt afterwards have none.
    """
    error_model, error_parameters = noise_model_of(result)
    observed_flow = observed_of(in_calibration)
    if error_model is None or has_learnt_errors(result) or np.sum(~np.isnan(observed_flow)) < _FEWEST_OBSERVED_FLOWS:
        return None
    window = window_of(result)
    observed = Observed.of(observed_flow, window.dt(result.data))
    best_run = single_flow(result.model, result.data, window, result.best)
    return residual_series(error_model, result.best | error_parameters, observed, best_run.flow)


def correlogram(errors: ResidualSeries) -> Picture:
    """Make the picture of the autocorrelation of the residuals, of the error model and of the innovations."""
    steps = len(errors.residuals)
    lags = min(_MOST_LAGS, steps // 4)
    # The autocovariance is the inverse Fourier transform of the spectrum.
    expected_covariance = np.fft.irfft(errors.spectrum, steps)[: lags + 1]
    has_innovations = not np.isnan(errors.innovations).all()
    draw = partial(
        figures.correlogram,
        of_residuals=autocorrelation(errors.residuals, lags),
        of_error_model=expected_covariance / expected_covariance[0],
        of_innovations=autocorrelation(errors.innovations, lags) if has_innovations else None,
        limit=_NORMAL_95_PERCENT / np.sqrt(np.sum(~np.isnan(errors.residuals))),
    )
    caption = "How long the best run's errors last. What the error model leaves should mostly lie in the grey band."
    return canvas.picture(draw, "Residual autocorrelation", caption)


def periodogram(result: Result, errors: ResidualSeries) -> Picture:
    """Make the picture of the periodogram of a result's residuals, beside the spectrum of its error model."""
    dt = window_of(result).dt(result.data)
    caption = "Where the band means leave the dashed line, the error model misjudges errors of that duration."
    draw = partial(figures.periodogram, errors.residuals, errors.spectrum, dt)
    return canvas.picture(draw, "Residual spectrum", caption)
