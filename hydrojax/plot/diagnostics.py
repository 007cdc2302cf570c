"""Figures of one calibration's parameters and errors."""

from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydrojax.plot.common import checked, figure_of
from hydrojax.report import parameters, residuals, wavelets
from hydrojax.report.canvas import Picture
from hydrojax.report.comparison import overlaid_parameters
from hydrojax.report.figures.wavelets import WaveletPowerMaps
from hydrojax.report.signatures import final_distances
from hydrojax.results.comparison import Comparison
from hydrojax.results.prediction import ResidualSeries
from hydrojax.results.result import Result


def _residual_figure(x: Result, picture_of: Callable[[ResidualSeries], Picture], ax: Axes | None) -> Figure:
    """Find the residuals of a result's best run, and draw one picture of them."""

    def make_picture() -> Picture | None:
        result = checked(x, Result, "calibrate")
        errors = residuals.of_best_run(result, result.predict(draws=1))
        return None if errors is None else picture_of(errors)

    why_none = "the result has too few flows, or no error model with a spectrum. Calibrate on btl or bsl."
    return figure_of(make_picture, ax, why_none)


def _wavelet_figure(x: Result, picture_of: Callable[[WaveletPowerMaps], Picture], ax: Axes | None) -> Figure:
    """Find the wavelet power of the river and of a result's best run, and draw one picture of it."""

    def make_picture() -> Picture | None:
        result = checked(x, Result, "calibrate")
        power = wavelets.power_of_best_run(result, result.predict(draws=1))
        return None if power is None else picture_of(power)

    why_none = "the observed flow is too short, too broken or constant. Calibrate on a longer period."
    return figure_of(make_picture, ax, why_none)


def posteriors(x: Result | Comparison, *, ax: Axes | None = None) -> Figure:
    """Draw the histogram of each parameter's posterior, with its prior and its best value.

    The label of each panel says how wide the posterior's 95 % interval is beside the prior's. Near 100 %, the data say
    little about that parameter. For a comparison, the posteriors and best values of all its runs are laid over each
    other instead.

    Args:
        x: what `calibrate` returns with a sampler, or what `compare` returns.
        ax: matplotlib axes made with `subplots`, whose place the panels take. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.

    Example:
        >>> result = hj.calibrate(hj.Problem("gr4j", river, "btl"), "smc")  # doctest: +SKIP
        >>> hj.plot.posteriors(result).savefig("posteriors.pdf")  # doctest: +SKIP
    """
    if isinstance(x, Comparison):
        return figure_of(lambda: overlaid_parameters(x), ax)
    result = checked(x, Result, "calibrate")
    why_none = "an optimiser gives no posterior. Calibrate on a likelihood with a sampler."
    return figure_of(lambda: parameters.posteriors(result), ax, why_none)


def correlations(x: Result, *, ax: Axes | None = None) -> Figure:
    """Draw the rank correlation of each pair of parameters in the posterior, as a triangle of coloured cells.

    Near 1 or −1, the record fixes only a combination of the two, and says little of either alone.

    Args:
        x: what `calibrate` returns with a sampler, for two or more free parameters.
        ax: the matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    why_none = "it takes a posterior of two or more parameters. Calibrate on a likelihood with a sampler."
    return figure_of(lambda: parameters.correlations(checked(x, Result, "calibrate")), ax, why_none)


def residual_autocorrelation(x: Result, *, ax: Axes | None = None) -> Figure:
    """Draw the autocorrelation of the best run's residuals by lag, beside that which the error model expects.

    Dots show the autocorrelation that the error model leaves unexplained. They should mostly lie in the grey band,
    which chance alone explains.

    Args:
        x: what `calibrate` returns, with an error model that has a spectrum, such as that of "btl" or "bsl".
        ax: the matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    return _residual_figure(x, residuals.correlogram, ax)


def residual_spectrum(x: Result, *, ax: Axes | None = None) -> Figure:
    """Draw the periodogram of the best run's residuals by period in days, beside the spectrum of the error model.

    Where the periodogram's band means leave that spectrum, the error model misjudges errors of that duration.

    Args:
        x: what `calibrate` returns, with an error model that has a spectrum, such as that of "btl" or "bsl".
        ax: the matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    return _residual_figure(x, lambda errors: residuals.periodogram(x, errors), ax)


def time_scales(x: Result, *, ax: Axes | None = None) -> Figure:
    """Draw the variance of the best run divided by that of the river, at each time scale in days.

    The variance is the mean wavelet power over the calibration period. Where the curve leaves the grey band, the model
    is wrong by more than a factor of two.

    Args:
        x: what `calibrate` returns, for a record with observed flow.
        ax: the matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    return _wavelet_figure(x, wavelets.power_ratio, ax)


def wavelet_power(x: Result, *, ax: Axes | None = None) -> Figure:
    """Draw maps of the wavelet power of the river and of the best run, over the calibration period and the time scales.

    They show how much the flow varies at each time and on each time scale. Gaps and the record's edges are white.

    Args:
        x: what `calibrate` returns, for a record with observed flow.
        ax: matplotlib axes made with `subplots`, whose place the panels take. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    return _wavelet_figure(x, wavelets.power_maps, ax)


def signatures(x: Result, *, ax: Axes | None = None) -> Figure:
    """Draw how far the final parameter sets are from the target of each signature, in percent.

    Each signature has a dot at the median of the distances, and a bar for their 90 % range.

    Args:
        x: what `calibrate` returns for the criterion "signatures", by approximate Bayesian computation.
        ax: the matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    has_signatures = "distances" in checked(x, Result, "calibrate").diagnostics
    why_none = "it has no signatures. Calibrate on those."
    return figure_of(lambda: final_distances(x) if has_signatures else None, ax, why_none)
