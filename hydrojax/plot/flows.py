"""Figures of predicted flows, of their statistics and of scenarios."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydrojax.analysis.measures import DURATION, FLOODS, LOW_FLOWS, REGIME
from hydrojax.analysis.scenario import Scenario
from hydrojax.analysis.statistics import Statistics
from hydrojax.errors import InputError
from hydrojax.forecasting.forecast import Forecast
from hydrojax.forecasting.internal import flow_unit_of
from hydrojax.plot.common import NO_STEPS_YET, Predicted, checked, figure_of, shown_predictions
from hydrojax.report import flows, statistics, years
from hydrojax.report.forecast import bands_of
from hydrojax.results.comparison import Comparison
from hydrojax.results.internal import judged_predictions


def hydrograph(
    x: Predicted | Forecast, *, ax: Axes | None = None, unit: str | None = None, log: bool = False
) -> Figure:
    """Draw the predicted flow with its band, and the observed flow, over time and under the rain.

    Args:
        x: what `fit`, `calibrate`, `predict` or `forecast` returns. A fit or a result is drawn over its calibration
            and validation periods, and a forecast over its whole record. For a part of a record, give
            `fit.predict(period=...)`.
        ax: the matplotlib axes to draw on. By default a new figure is made.
        unit: the unit of the flows, such as "m3/s". The default is that in which the record was read.
        log: whether to draw the flow alone on a logarithmic scale, which shows recessions and droughts. By default
            the scale is linear.

    Returns:
        The new matplotlib figure, or that of `ax`.

    Example:
        >>> result = hj.calibrate(hj.Problem("gr4j", river, "kge"))  # doctest: +SKIP
        >>> one_year = result.predict(period=("2003", "2003"))  # doctest: +SKIP
        >>> hj.plot.hydrograph(one_year, unit="m3/s").savefig("2003.pdf")  # doctest: +SKIP
    """
    if isinstance(x, Forecast):
        bands, labels = bands_of(x, x.to_xarray(), flow_unit_of(x, unit))
        periods = {"": bands}
    else:
        shown = shown_predictions(x, unit)
        periods = shown.bands
        labels = shown.labels
    if any(len(period.time) == 0 for period in periods.values()):
        raise InputError(NO_STEPS_YET)
    if log:
        return figure_of(lambda: flows.log_hydrograph(periods, labels), ax)
    return figure_of(lambda: flows.hydrograph(periods, labels, title="", caption=""), ax)


def floods(x: Predicted, *, ax: Axes | None = None, unit: str | None = None) -> Figure:
    """Draw the hydrographs of the three largest floods close up, side by side and on the same scales.

    They are the highest observed peaks, or the highest predicted ones if no flow was observed.

    Args:
        x: what `fit`, `calibrate` or `predict` returns.
        ax: matplotlib axes made with `subplots`, whose place the panels take. By default a new figure is made.
        unit: the unit of the flows, such as "m3/s". The default is that in which the record was read.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    return figure_of(lambda: flows.floods(shown_predictions(x, unit)), ax)


def low_flows(x: Predicted, *, ax: Axes | None = None, unit: str | None = None) -> Figure:
    """Draw the lowest 7-day mean flow of each year with its 90 % interval, beside the observed one.

    A year begins in April, and has the number of the calendar year in which it ends.

    Args:
        x: what `fit`, `calibrate` or `predict` returns, with at least one whole such year.
        ax: the matplotlib axes to draw on. By default a new figure is made.
        unit: the unit of the flows, such as "m3/s". The default is that in which the record was read.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    why_none = "no year from April on is whole. Give a longer period."
    return figure_of(lambda: years.low_flows(shown_predictions(x, unit)), ax, why_none)


def _statistics_figure(x: Statistics | Scenario, kind: str, ax: Axes | None, unit: str | None = None) -> Figure:
    """Draw the curve of one `kind` of statistic. Any `unit` is refused."""
    if unit:
        raise InputError("Statistics keep their unit. Give unit when they are made, and leave it out here.")
    subject = x if isinstance(x, Scenario) else checked(x, Statistics, "statistics or scenario")
    why_none = f"the table has no curve of {kind}. See its warnings."
    return figure_of(lambda: statistics.curve_picture(subject, kind), ax, why_none)


def duration_curve(x: Predicted | Statistics | Scenario, *, ax: Axes | None = None, unit: str | None = None) -> Figure:
    """Draw the flow that is exceeded for each percentage of the time, with its 90 % band and the observed curve.

    Args:
        x: what `fit`, `calibrate`, `predict`, `statistics` or `scenario` returns. A fit or a result is drawn for its
            validation period if it has one, and otherwise for its calibration period.
        ax: the matplotlib axes to draw on. By default a new figure is made.
        unit: the unit of the flows, such as "m3/s". The default is that in which the record was read.
            Leave it out for statistics and scenarios, which keep the unit in which they were made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    if isinstance(x, Statistics | Scenario):
        return _statistics_figure(x, DURATION, ax, unit)
    shown = shown_predictions(x, unit)
    return figure_of(lambda: flows.duration_curve(shown, shown.last_period), ax)


def regime(x: Predicted | Statistics | Scenario, *, ax: Axes | None = None, unit: str | None = None) -> Figure:
    """Draw the mean flow of each calendar month with its 90 % interval, beside the observed one.

    Args:
        x: what `fit`, `calibrate`, `predict`, `statistics` or `scenario` returns.
        ax: the matplotlib axes to draw on. By default a new figure is made.
        unit: the unit of the flows, such as "m3/s". The default is that in which the record was read.
            Leave it out for statistics and scenarios, which keep the unit in which they were made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    if isinstance(x, Statistics | Scenario):
        return _statistics_figure(x, REGIME, ax, unit)
    return figure_of(lambda: years.regime(shown_predictions(x, unit)), ax)


def return_levels(x: Statistics | Scenario, *, ax: Axes | None = None, low: bool = False) -> Figure:
    """Draw the annual maximum flow by its return period in years, with its 90 % interval.

    Dots show the observed years, at Gringorten's plotting positions. Return periods far beyond the record are shaded.

    Args:
        x: what `statistics` or `scenario` returns. The flows are in the unit in which that was made.
        ax: the matplotlib axes to draw on. By default a new figure is made.
        low: whether to draw the annual low flows instead. By default the floods are drawn.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    return _statistics_figure(x, LOW_FLOWS if low else FLOODS, ax)


def changes(x: Scenario, *, ax: Axes | None = None) -> Figure:
    """Draw by how many percent a scenario changes the mean flow, the floods and the low flows.

    Each statistic has a dot at the median of its change, and a bar for the 90 % interval.

    Args:
        x: what `scenario` returns.
        ax: the matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    return figure_of(lambda: statistics.changes(checked(x, Scenario, "scenario")), ax)


def reliability(x: Predicted | Forecast | Comparison, *, ax: Axes | None = None) -> Figure:
    """Draw the predictive QQ plot, which shows whether the bands hold the observed flows as often as they claim.

    Reliable bands follow the diagonal. A curve above it predicts too little flow, and one below it too much. One that
    is flat in the middle has bands that are too wide, and a steep one too narrow.

    Args:
        x: what `fit`, `calibrate`, `predict`, `forecast` or `compare` returns, with some observed flow. A fit or a
            result gets a curve for each period, and a comparison for each run.
        ax: the matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    why_none = "no predicted step has an observed flow. Give a period that has some."
    if isinstance(x, Forecast):
        p_values = x.to_xarray()["pit"].dropna("time").values
        return figure_of(lambda: flows.predictive_qq({"forecasts": p_values}) if len(p_values) else None, ax, why_none)
    predictions = judged_predictions(x) if isinstance(x, Comparison) else shown_predictions(x, None).predictions
    return figure_of(lambda: flows.reliability(predictions), ax, why_none)
