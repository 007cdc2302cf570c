"""The table and the pictures of a calibration's parameters."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from hydrojax.report import canvas
from hydrojax.report.canvas import Picture
from hydrojax.report.figures import parameters as figures
from hydrojax.report.figures.parameters import MarginalDraws
from hydrojax.report.layout import Table
from hydrojax.results.internal import parameter_descriptions, posterior_draws
from hydrojax.results.result import Result
from hydrojax.results.tables import show_number

_HEADINGS = {"q025": "2.5 %", "q975": "97.5 %", "rhat": "R-hat", "ess": "effective draws"}
_LEGEND_COLUMNS = 4


def parameter_table(result: Result, title: str = "Parameters") -> Table:
    """Make the table of each parameter's values, the range that it was allowed, and its meaning."""
    table = result.parameters().reset_index().drop(columns="mean", errors="ignore")
    ranges = []
    for low, high, is_fixed in zip(table.pop("low"), table.pop("high"), table.pop("fixed"), strict=True):
        ranges.append("fixed" if is_fixed else f"{show_number(low)} to {show_number(high)}")
    table["prior range"] = ranges
    table["meaning"] = [description["meaning"] for description in parameter_descriptions(result).values()]
    if result.posterior is None:
        caption = "An optimiser gives no uncertainty of the parameters; a likelihood with a sampler does."
    elif "rhat" in table:
        caption = "R-hat is near 1 if separate parts of the search agree; over 400 effective draws are enough."
    else:
        caption = ""
    return Table.of(title, table.rename(columns=_HEADINGS), caption)


def posteriors(result: Result) -> Picture | None:
    """Make the picture of each parameter's posterior against its prior. After an optimiser, give None."""
    if result.posterior is None:
        return None
    marginals = {}
    for name in map(str, result.posterior):
        marginals[name] = MarginalDraws(
            posterior=result.posterior[name].values.ravel(),
            prior=result.prior[name].values.ravel(),
            best=result.best[name],
            bounds=parameter_descriptions(result)[name]["bounds"],
        )
    caption = (
        "The prior is what was allowed before calibration, and the posterior what fits the record. Each panel is "
        "enlarged around the posterior, and says how wide its 95 % interval is beside the prior's. "
        "Near 100 %, the data say little about that parameter."
    )
    return canvas.picture(partial(figures.posteriors, marginals), "What the record says of the parameters", caption)


def correlations(result: Result, title: str = "Correlations between the parameters") -> Picture | None:
    """Make the picture of the posterior's rank correlations. After an optimiser, or for one parameter, give None."""
    draws = posterior_draws(result)
    if len(draws) < 2:
        return None
    matrix = pd.DataFrame(draws).rank().corr().to_numpy()
    caption = "Near 1 or −1, the record fixes only a combination of the two, and says little of either alone."
    return canvas.picture(partial(figures.correlations, list(draws), matrix), title, caption)


def overlaid(results: Mapping[str, Result]) -> Picture:
    """Make one picture of the parameters of several runs, by label: each best value, and any posterior around it."""
    all_names = [str(name) for result in results.values() for name in result.prior]
    names = list(dict.fromkeys(all_names))  # Each once, in the order in which they first occur.
    figure, panels = figures.histogram_panels(names, legend_rows=math.ceil(len(results) / _LEGEND_COLUMNS))
    legend_entries = {}
    for index, (label, result) in enumerate(results.items()):
        colour = canvas.series_colour(index)
        for name in map(str, result.prior):
            legend_entries[label] = panels[name].axvline(result.best[name], color=colour, lw=1.2)
            if result.posterior is not None:
                draws = result.posterior[name].values.ravel()
                bounds = parameter_descriptions(result)[name]["bounds"]
                coarse_edges = figures.bin_edges(draws, bounds, margin=0.05)[::2]
                counts, edges = np.histogram(draws, coarse_edges)
                panels[name].stairs(counts / counts.max(), edges, fill=True, color=colour, alpha=0.4)
    canvas.legend(panels[names[0]], "lower left", anchor=(0, 1), columns=_LEGEND_COLUMNS, entries=legend_entries)
    caption = "Lines are the best values, and shapes the posteriors, scaled to one height."
    return canvas.picture(figure, "Parameters", caption)
