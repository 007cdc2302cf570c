"""Figures of Pareto fronts, comparisons, batches and regions."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydrojax.errors import check_choice
from hydrojax.plot.common import checked, figure_of
from hydrojax.regional.region import Region
from hydrojax.report import batch, comparison, region
from hydrojax.report.front import parameters_along, trade_off
from hydrojax.results.comparison import Comparison
from hydrojax.results.front import Front

_BATCH_SCORES = ("nse", "kge", "validation_nse", "validation_kge")


def front(x: Front, *, ax: Axes | None = None) -> Figure:
    """Draw the trade-off between the criteria of a Pareto front, with a dot for each parameter set.

    The second criterion is drawn against the first, and any third gives the colour. A ring marks the balanced set.

    Args:
        x: what `pareto` returns.
        ax: the matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    return figure_of(lambda: trade_off(checked(x, Front, "pareto")), ax)


def front_parameters(x: Front, *, ax: Axes | None = None) -> Figure:
    """Draw each parameter of a Pareto front against the first criterion, over the range that it was allowed.

    A parameter that changes along the front is asked to do two things, which points to a fault of the model.

    Args:
        x: what `pareto` returns.
        ax: matplotlib axes made with `subplots`, whose place the panels take. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    return figure_of(lambda: parameters_along(checked(x, Front, "pareto")), ax)


def best_runs(x: Comparison, *, ax: Axes | None = None, unit: str | None = None) -> Figure:
    """Draw the best run of each compared calibration and the observed flow, over the last 365 steps that are judged.

    Args:
        x: what `compare` returns.
        ax: the matplotlib axes to draw on. By default a new figure is made.
        unit: the unit of the flows, such as "m3/s". The default is that in which the record was read.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    checked(x, Comparison, "compare")
    return figure_of(lambda: comparison.best_runs(x, comparison.shown_unit(x, unit)), ax)


def batch_scores(x: pd.DataFrame, *, ax: Axes | None = None, score: str = "nse") -> Figure:
    """Draw the cumulative distribution of a score over a batch's catchments, for each model and criterion.

    A curve further to the right is better. Runs that failed are left out.

    Args:
        x: the table that `batch` returns.
        ax: the matplotlib axes to draw on. By default a new figure is made.
        score: the column to draw, which is "nse" by default. It may also be "kge", and if the batch had a validation
            period "validation_nse" or "validation_kge".

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    table = checked(x, pd.DataFrame, "batch")
    check_choice("score", score, [name for name in _BATCH_SCORES if name in table])
    return figure_of(lambda: batch.score_distribution(table[table["status"] == "ok"], score), ax)


def region_map(x: Region, *, ax: Axes | None = None) -> Figure:
    """Draw a map of a region's basins, coloured by the NSE of each under the network that did not see it.

    Args:
        x: what `regionalize` returns, for basins whose attributes include their latitude and longitude.
        ax: the matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    checked(x, Region, "regionalize")
    why_none = "the basins have no latitude and longitude. Add them to the attributes."
    return figure_of(lambda: region.score_map(x), ax, why_none)


def region_scores(x: Region, *, ax: Axes | None = None) -> Figure:
    """Draw the cumulative distribution of NSE over a region's basins, for the network and the other ways to predict.

    A curve further to the right is better. Local calibration needs the basin's own flows, and so shows what a gauge
    adds.

    Args:
        x: what `regionalize` returns.
        ax: the matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    return figure_of(lambda: region.score_distributions(checked(x, Region, "regionalize")), ax)


def attribute_importance(x: Region, *, ax: Axes | None = None) -> Figure:
    """Draw a bar for each of the attributes on which a region's predictions depend most, up to 15 of them.

    A bar is the percentage by which the squared error grows when that attribute's values are shuffled among the
    basins. Attributes that go together hide each other's part.

    Args:
        x: what `regionalize` returns.
        ax: the matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    return figure_of(lambda: region.importance_bars(checked(x, Region, "regionalize")), ax)
