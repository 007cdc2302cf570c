"""Pictures of parameters."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, GREY, RED, SERIES, Picture
from hydrojax.results.result import Result


def grid_for(names: Sequence[str], legend_rows: int = 1) -> tuple[Figure, dict[str, Axes]]:
    """A panel for each parameter, under room for a legend."""
    columns = min(4, max(len(names), 2))
    rows = -(-len(names) // columns)
    top = 0.2 + 0.2 * legend_rows
    margins = (0.3, 0.3, 0.55, top)
    figure, grid = canvas.panels(canvas.WIDE, 1.9 * rows + top, rows, columns, hspace=0.6, wspace=0.18, margins=margins)
    for axes in grid[len(names) :]:
        axes.remove()
    for name, axes in zip(names, grid, strict=False):
        axes.set_xlabel(name, parse_math=False)
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(3))
        axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.5g}"))
    return figure, dict(zip(names, grid, strict=False))


def _edges(draws: np.ndarray, bounds: Sequence[float], margin: float) -> np.ndarray:
    low, high = np.quantile(draws, [0.001, 0.999])
    reach = margin * (high - low) or 1e-6 * max(abs(low), 1.0)
    return np.linspace(max(low - reach, bounds[0]), min(high + reach, bounds[1]), 41)


def posteriors(result: Result) -> Picture:
    assert result.posterior is not None
    figure, grid = grid_for([str(name) for name in result.posterior])
    for name, axes in grid.items():
        draws, prior = result.posterior[name].values.ravel(), result.prior[name].values.ravel()
        edges = _edges(draws, result._parameters[name]["bounds"], 0.5)
        axes.stairs(np.histogram(draws, edges)[0] / len(draws), edges, fill=True, color=BLUE, label="posterior")
        coarse = edges[::10]
        axes.stairs(np.histogram(prior, coarse)[0] / len(prior) / 10, coarse, color=GREY, lw=2.5, label="prior")
        axes.axvline(result.best[name], color=RED, lw=1.2, label="best")
        share = np.ptp(np.quantile(draws, [0.025, 0.975])) / np.ptp(np.quantile(prior, [0.025, 0.975]))
        axes.set_xlabel(
            f"{name}: {100 * share:.2g} % of the prior" if share < 0.995 else f"{name}: as the prior", parse_math=False
        )
    canvas.legend(next(iter(grid.values())), ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    caption = (
        "Each panel is enlarged around the posterior, and says how wide its 95 % interval is beside the prior's. "
        "Near 100 %, the data say little about that parameter."
    )
    return canvas.picture(figure, "Posteriors against priors", caption)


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
                counts, edges = np.histogram(draws, _edges(draws, result._parameters[name]["bounds"], 0.05)[::2])
                grid[name].stairs(counts / counts.max(), edges, fill=True, color=colour, alpha=0.4)
    options = {"ncols": 4, "loc": "lower left", "bbox_to_anchor": (0, 1)}
    canvas.legend(grid[names[0]], handles=list(handles.values()), labels=list(handles), **options)
    return canvas.picture(
        figure, "Parameters", "Lines are the best values, and shapes the posteriors, scaled to one height."
    )
