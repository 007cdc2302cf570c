"""Figures of predicted flows, of their statistics and of scenarios."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydrojax.analysis.measures import DURATION, FLOODS, LOW_FLOWS, REGIME
from hydrojax.analysis.scenario import Scenario
from hydrojax.analysis.statistics import Statistics
from hydrojax.errors import InputError
from hydrojax.forecasting.forecast import Forecast
from hydrojax.forecasting.internal import flow_unit_of
from hydrojax.plot.common import Predicted, drawn, expected, shown_of
from hydrojax.report import flows, statistics, years
from hydrojax.report.forecast import bands_of
from hydrojax.results.comparison import Comparison
from hydrojax.results.internal import judged_predictions


def hydrograph(
    x: Predicted | Forecast, *, ax: Axes | None = None, unit: str | None = None, log: bool = False
) -> Figure:
    """Predicted and observed flow under the rain, of a fit, a result, a prediction or a forecast's whole record.

    With `log`, the flow alone on a logarithmic scale. For a part of a record, give `fit.predict(period=...)`.
    """
    if isinstance(x, Forecast):
        bands, labels = bands_of(x, x.to_xarray(), flow_unit_of(x, unit))
        periods = {"": bands}
    else:
        shown = shown_of(x, unit)
        periods, labels = shown.bands, shown.labels
    if not all(len(bands.time) for bands in periods.values()):
        raise InputError("There is nothing to draw: no step has been forecast yet. Update it with more rows.")
    return drawn(
        lambda: flows.log_hydrograph(periods, labels) if log else flows.hydrograph(periods, labels, "", ""), ax
    )


def floods(x: Predicted, *, ax: Axes | None = None, unit: str | None = None) -> Figure:
    """The three largest floods close up, of a fit, a result or a prediction."""
    return drawn(lambda: flows.floods(shown_of(x, unit)), ax)


def low_flows(x: Predicted, *, ax: Axes | None = None, unit: str | None = None) -> Figure:
    """The lowest 7-day mean of each year, of a fit, a result or a prediction."""
    return drawn(
        lambda: years.low_flows(shown_of(x, unit)), ax, "no year from April on is whole. Give a longer period."
    )


def _of_statistics(x: Statistics | Scenario, kind: str, ax: Axes | None, unit: str | None = None) -> Figure:
    if unit:
        raise InputError("Statistics keep their unit. Give unit when they are made, and leave it out here.")
    subject = x if isinstance(x, Scenario) else expected(x, Statistics, "statistics or scenario")
    return drawn(
        lambda: statistics.curve_picture(subject, kind), ax, f"the table has no curve of {kind}. See its warnings."
    )


def duration_curve(x: Predicted | Statistics | Scenario, *, ax: Axes | None = None, unit: str | None = None) -> Figure:
    """The flow duration curve of a prediction, statistics, a scenario, or the last period of a fit or a result."""
    if isinstance(x, Statistics | Scenario):
        return _of_statistics(x, DURATION, ax, unit)
    shown = shown_of(x, unit)
    return drawn(lambda: flows.duration_curve(shown, list(shown.predictions)[-1]), ax)


def regime(x: Predicted | Statistics | Scenario, *, ax: Axes | None = None, unit: str | None = None) -> Figure:
    """The mean flow of each month, of a fit, a result, a prediction, statistics or a scenario."""
    if isinstance(x, Statistics | Scenario):
        return _of_statistics(x, REGIME, ax, unit)
    return drawn(lambda: years.regime(shown_of(x, unit)), ax)


def return_levels(x: Statistics | Scenario, *, ax: Axes | None = None, low: bool = False) -> Figure:
    """Floods by their return period, of statistics or a scenario. With `low`, the low flows."""
    return _of_statistics(x, LOW_FLOWS if low else FLOODS, ax)


def changes(x: Scenario, *, ax: Axes | None = None) -> Figure:
    """By how much a scenario changes the mean flow, the floods and the low flows."""
    return drawn(lambda: statistics.changes(expected(x, Scenario, "scenario")), ax)


def reliability(x: Predicted | Forecast | Comparison, *, ax: Axes | None = None) -> Figure:
    """The predictive QQ plot of a fit, a result, a prediction, a forecast or a comparison."""
    lacking = "no predicted step has an observed flow. Give a period that has some."
    if isinstance(x, Forecast):
        ranks = x.to_xarray()["pit"].dropna("time").values
        return drawn(lambda: [flows.pqq({"forecasts": ranks})] if len(ranks) else [], ax, lacking)
    predictions = judged_predictions(x) if isinstance(x, Comparison) else shown_of(x, None).predictions
    return drawn(lambda: flows.reliability(predictions), ax, lacking)
