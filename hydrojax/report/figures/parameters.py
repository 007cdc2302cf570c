"""The distributions of parameters."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, GREY, RED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From this size on, a correlation is written in its cell.
_STRONG = 0.6


class Marginal(NamedTuple):
    """One parameter's draws from the `posterior` and the `prior`, its `best` value, and its `bounds`."""

    posterior: np.ndarray
    prior: np.ndarray
    best: float
    bounds: Sequence[float]


def grid_for(names: Sequence[str], legend_rows: int = 1) -> tuple["Figure", dict[str, "Axes"]]:
    """A panel for each parameter, under room for a legend."""
    from matplotlib import ticker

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


def bin_edges(draws: np.ndarray, bounds: Sequence[float], margin: float) -> np.ndarray:
    """Of a histogram that reaches beyond the `draws` by the share `margin` of their range, within the `bounds`."""
    low, high = np.quantile(draws, [0.001, 0.999])
    reach = margin * (high - low) or 1e-6 * max(abs(low), 1.0)
    return np.linspace(max(low - reach, bounds[0]), min(high + reach, bounds[1]), 41)


def posteriors(marginals: Mapping[str, Marginal]) -> "Figure":
    """A panel for each parameter, by name, enlarged around its posterior."""
    figure, grid = grid_for(list(marginals))
    for name, axes in grid.items():
        draws, prior, best, bounds = marginals[name]
        edges = bin_edges(draws, bounds, 0.5)
        axes.stairs(np.histogram(draws, edges)[0] / len(draws), edges, fill=True, color=BLUE, label="posterior")
        coarse = edges[::10]
        axes.stairs(np.histogram(prior, coarse)[0] / len(prior) / 10, coarse, color=GREY, lw=2.5, label="prior")
        axes.axvline(best, color=RED, lw=1.2, label="best")
        share = np.ptp(np.quantile(draws, [0.025, 0.975])) / np.ptp(np.quantile(prior, [0.025, 0.975]))
        axes.set_xlabel(
            f"{name}: {100 * share:.2g} % of the prior" if share < 0.995 else f"{name}: as the prior", parse_math=False
        )
    canvas.legend(next(iter(grid.values())), ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    return figure


def correlations(names: Sequence[str], matrix: np.ndarray) -> "Figure":
    """The correlation of each pair of the parameters with these `names`."""
    figure, (axes,) = canvas.panels(canvas.HALF, 4.2, margins=(1.15, 0.55, 1.0, 0.12))
    below = np.where(np.tri(len(names), k=-1, dtype=bool), matrix, np.nan)[1:, :-1]
    image = axes.imshow(below, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="nearest")
    axes.tick_params(labelsize=9 if len(names) < 12 else 7)
    axes.set_xticks(range(len(names) - 1), names[:-1], rotation=45, ha="right", parse_math=False)
    axes.set_yticks(range(len(names) - 1), names[1:], parse_math=False)
    for row, column in np.argwhere(np.abs(below) >= _STRONG) if len(names) < 12 else ():
        axes.text(column, row, f"{below[row, column]:.1f}", ha="center", va="center", color="white", fontsize=8)
    figure.colorbar(image, ax=axes, label="rank correlation", ticks=(-1, 0, 1), fraction=0.06, pad=0.03)
    return figure
