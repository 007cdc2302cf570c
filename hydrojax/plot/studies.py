"""Figures of fronts, comparisons, batches and regions."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydrojax.analysis.series import rate_unit
from hydrojax.data.basins import places_in
from hydrojax.errors import check_choice
from hydrojax.plot.common import drawn, expected
from hydrojax.regional.region import Region
from hydrojax.report import region, studies
from hydrojax.report.front import parameters_along, trade_off
from hydrojax.results.comparison import Comparison
from hydrojax.results.front import Front
from hydrojax.results.internal import judged_predictions


def front(x: Front, *, ax: Axes | None = None) -> Figure:
    """The trade-off between the criteria of a front."""
    return drawn(lambda: trade_off(expected(x, Front, "pareto")), ax)


def front_parameters(x: Front, *, ax: Axes | None = None) -> Figure:
    """How each parameter changes along a front."""
    return drawn(lambda: parameters_along(expected(x, Front, "pareto")), ax)


def best_runs(x: Comparison, *, ax: Axes | None = None, unit: str | None = None) -> Figure:
    """The best run of each calibration of a comparison, over its last 365 steps."""
    first = next(iter(judged_predictions(expected(x, Comparison, "compare")).values()))
    return drawn(lambda: studies.best_runs(x, rate_unit(first, unit)), ax)


def batch_scores(x: pd.DataFrame, *, ax: Axes | None = None, score: str = "nse") -> Figure:
    """The spread of a `score` over the catchments of a batch's table: nse, kge, validation_nse or validation_kge."""
    table = expected(x, pd.DataFrame, "batch")
    check_choice("score", score, [name for name in ("nse", "kge", "validation_nse", "validation_kge") if name in table])
    return drawn(lambda: studies.spread(table[table["status"] == "ok"], score), ax)


def region_map(x: Region, *, ax: Axes | None = None) -> Figure:
    """The NSE of each basin of a region where it was held out, on a map."""
    places = places_in(expected(x, Region, "regionalize").attributes)
    lacking = "the basins have no latitude and longitude. Add them to the attributes."
    return drawn(lambda: [] if places is None else region.score_map(places, x.scores["network"]), ax, lacking)


def region_scores(x: Region, *, ax: Axes | None = None) -> Figure:
    """The spread of NSE over a region's basins, for the network and for the other ways to predict them."""
    return drawn(lambda: region.distributions(expected(x, Region, "regionalize").scores), ax)


def attribute_importance(x: Region, *, ax: Axes | None = None) -> Figure:
    """Which attributes a region's predictions depend on most."""
    return drawn(lambda: region.importance_bars(expected(x, Region, "regionalize").importance), ax)
