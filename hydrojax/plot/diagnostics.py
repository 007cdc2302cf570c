"""Figures of one calibration's parameters and errors."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydrojax.plot.common import drawn, expected
from hydrojax.report import calibration, parameters
from hydrojax.report.signatures import final_distances
from hydrojax.report.studies import single_results
from hydrojax.results.comparison import Comparison
from hydrojax.results.result import Result

_NO_POSTERIOR = "an optimiser gives no posterior. Calibrate on a likelihood with a sampler."
_NO_ERROR_MODEL = "the result has too few flows, or no error model with a spectrum. Calibrate on btl or bsl."
_NO_TRANSFORM = "the observed flow is too short, too broken or constant. Calibrate on a longer period."


def _with_its_run(x: Result) -> tuple[Result, xr.Dataset]:
    return expected(x, Result, "calibrate"), x.predict(draws=1)


def posteriors(x: Result | Comparison, *, ax: Axes | None = None) -> Figure:
    """Each parameter's posterior against its prior, of a result; or those of all the runs of a comparison."""
    if isinstance(x, Comparison):
        return drawn(lambda: parameters.overlaid(single_results(x)), ax)
    sampled = expected(x, Result, "calibrate").posterior is not None
    return drawn(lambda: parameters.posteriors(x) if sampled else [], ax, _NO_POSTERIOR)


def correlations(x: Result, *, ax: Axes | None = None) -> Figure:
    """The rank correlation of each pair of a result's parameters."""
    lacking = "it takes a posterior of two or more parameters. Calibrate on a likelihood with a sampler."
    return drawn(lambda: parameters.correlations(expected(x, Result, "calibrate")), ax, lacking)


def residual_autocorrelation(x: Result, *, ax: Axes | None = None) -> Figure:
    """The autocorrelation of a result's residuals, beside that of its error model."""
    return drawn(lambda: calibration.residual_pictures(*_with_its_run(x))[:1], ax, _NO_ERROR_MODEL)


def residual_spectrum(x: Result, *, ax: Axes | None = None) -> Figure:
    """The spectrum of a result's residuals, beside that of its error model."""
    return drawn(lambda: calibration.residual_pictures(*_with_its_run(x))[1:], ax, _NO_ERROR_MODEL)


def time_scales(x: Result, *, ax: Axes | None = None) -> Figure:
    """The variance of a result's best run over that of the river, by time scale."""
    return drawn(lambda: calibration.wavelet_pictures(*_with_its_run(x))[:1], ax, _NO_TRANSFORM)


def wavelet_power(x: Result, *, ax: Axes | None = None) -> Figure:
    """The wavelet power of the river and of a result's best run, over time and time scale."""
    return drawn(lambda: calibration.wavelet_pictures(*_with_its_run(x))[1:], ax, _NO_TRANSFORM)


def signatures(x: Result, *, ax: Axes | None = None) -> Figure:
    """How closely a result of ABC meets each of its signatures."""
    has_any = "distances" in expected(x, Result, "calibrate").diagnostics
    return drawn(lambda: final_distances(x) if has_any else [], ax, "it has no signatures. Calibrate on those.")
