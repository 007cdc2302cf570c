"""Pictures of parameters."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from hydrojax.report import canvas
from hydrojax.report.canvas import SERIES, Picture
from hydrojax.report.figures import parameters as figures
from hydrojax.report.figures.parameters import Marginal, bin_edges, grid_for
from hydrojax.results.internal import parameter_descriptions, posterior_draws
from hydrojax.results.result import Result


def posteriors(result: Result) -> Picture:
    assert result.posterior is not None
    marginals = {}
    for name in map(str, result.posterior):
        draws, prior = result.posterior[name].values.ravel(), result.prior[name].values.ravel()
        marginals[name] = Marginal(draws, prior, result.best[name], parameter_descriptions(result)[name]["bounds"])
    caption = (
        "The prior is what was allowed before calibration, and the posterior what fits the record. Each panel is "
        "enlarged around the posterior, and says how wide its 95 % interval is beside the prior's. "
        "Near 100 %, the data say little about that parameter."
    )
    return canvas.painted(partial(figures.posteriors, marginals), "What the record says of the parameters", caption)


def correlations(result: Result, title: str = "Correlations between the parameters") -> list[Picture]:
    """None after an optimiser, or for a single parameter."""
    if len(draws := posterior_draws(result)) < 2:
        return []
    matrix = pd.DataFrame(draws).rank().corr().to_numpy()
    caption = "Near 1 or −1, the record fixes only a combination of the two, and says little of either alone."
    return [canvas.painted(partial(figures.correlations, list(draws), matrix), title, caption)]


def overlaid(results: Mapping[str, Result]) -> Picture:
    """The parameters of several runs; an optimiser's are lines."""
    names = list(dict.fromkeys(str(name) for result in results.values() for name in result.prior))
    figure, grid = grid_for(names, legend_rows=-(-len(results) // 4))
    handles = {}
    for index, (label, result) in enumerate(results.items()):
        colour = SERIES[index % len(SERIES)]
        for name in map(str, result.prior):
            handles[label] = grid[name].axvline(result.best[name], color=colour, lw=1.2)
            if result.posterior is not None:
                draws = result.posterior[name].values.ravel()
                counts, edges = np.histogram(
                    draws, bin_edges(draws, parameter_descriptions(result)[name]["bounds"], 0.05)[::2]
                )
                grid[name].stairs(counts / counts.max(), edges, fill=True, color=colour, alpha=0.4)
    options = {"ncols": 4, "loc": "lower left", "bbox_to_anchor": (0, 1)}
    canvas.legend(grid[names[0]], handles=list(handles.values()), labels=list(handles), **options)
    return canvas.picture(
        figure, "Parameters", "Lines are the best values, and shapes the posteriors, scaled to one height."
    )
