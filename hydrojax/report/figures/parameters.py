"""Figures of the distributions of parameters."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, GREY, RED, FigureMargins

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BINS = 40
# Few of the prior's draws lie near the posterior, so each of its bins is as wide as this many of the posterior's.
_BINS_IN_A_PRIOR_BIN = 10
# From this size on, a correlation is written in its cell.
_STRONG_CORRELATION = 0.6
# From so many parameters on, the cells are too small for that.
_MANY_PARAMETERS = 12


class MarginalDraws(NamedTuple):
    """One parameter's draws from the `posterior` and the `prior`, its `best` value, and its two `bounds`."""

    posterior: Float[np.ndarray, " draw"]
    prior: Float[np.ndarray, " prior_draw"]
    best: float
    bounds: Sequence[float]


def histogram_panels(names: Sequence[str], legend_rows: int = 1) -> tuple["Figure", dict[str, "Axes"]]:
    """Make a figure with an empty panel for each parameter, by name, and room for a legend above them."""
    from matplotlib import ticker

    columns = min(4, max(len(names), 2))
    rows = math.ceil(len(names) / columns)
    margins = FigureMargins(left=0.3, right=0.3, bottom=0.55, top=0.2 + 0.2 * legend_rows)
    figure, grid = canvas.panels(
        canvas.FULL_WIDTH,
        1.9 * rows + margins.top,
        rows=rows,
        columns=columns,
        hspace=0.6,
        wspace=0.18,
        margins=margins,
    )
    panels = canvas.assign_panels(grid, names)
    for name, axes in panels.items():
        axes.set_xlabel(name, parse_math=False)
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(3))
        axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.5g}"))
    return figure, panels


def bin_edges(draws: Float[np.ndarray, " draw"], bounds: Sequence[float], margin: float) -> Float[np.ndarray, " edge"]:
    """Give the edges of 40 bins that reach past the `draws` by the share `margin` of their range, within `bounds`."""
    lower_bound, upper_bound = bounds
    low, high = np.quantile(draws, [0.001, 0.999])
    extra = margin * (high - low)
    if extra == 0:  # The draws are all equal, but the bins need some width.
        extra = 1e-6 * max(abs(low), 1.0)
    return np.linspace(max(low - extra, lower_bound), min(high + extra, upper_bound), _BINS + 1)


def _width_of_95_percent_interval(draws: Float[np.ndarray, " draw"]) -> np.float64:
    return np.ptp(np.quantile(draws, [0.025, 0.975]))


def _draw_marginal(axes: "Axes", name: str, marginal: MarginalDraws) -> None:
    """Draw one parameter's posterior and prior on the same scale, and say below how much narrower the posterior is."""
    edges = bin_edges(marginal.posterior, marginal.bounds, margin=0.5)
    counts, _ = np.histogram(marginal.posterior, edges)
    axes.stairs(counts / len(marginal.posterior), edges, fill=True, color=BLUE, label="posterior")

    prior_edges = edges[::_BINS_IN_A_PRIOR_BIN]
    prior_counts, _ = np.histogram(marginal.prior, prior_edges)
    prior_shares = prior_counts / len(marginal.prior) / _BINS_IN_A_PRIOR_BIN
    axes.stairs(prior_shares, prior_edges, color=GREY, lw=2.5, label="prior")
    axes.axvline(marginal.best, color=RED, lw=1.2, label="best")

    relative_width = _width_of_95_percent_interval(marginal.posterior) / _width_of_95_percent_interval(marginal.prior)
    comparison = f"{100 * relative_width:.2g} % of the prior" if relative_width < 0.995 else "as the prior"
    axes.set_xlabel(f"{name}: {comparison}", parse_math=False)


def posteriors(marginals: Mapping[str, MarginalDraws]) -> "Figure":
    """Draw a panel for each parameter, by name, enlarged around its posterior."""
    names = list(marginals)
    figure, panels = histogram_panels(names)
    for name, axes in panels.items():
        _draw_marginal(axes, name, marginals[name])
    canvas.legend(panels[names[0]], "lower left", anchor=(0, 1), columns=3)
    return figure


def correlations(names: Sequence[str], matrix: Float[np.ndarray, "parameter parameter"]) -> "Figure":
    """Draw the rank correlation of each pair of parameters, as the coloured lower triangle of their `matrix`."""
    figure, (axes,) = canvas.panels(canvas.HALF_WIDTH, 4.2, margins=FigureMargins(left=1.15, right=0.55, bottom=1.0))
    is_below_diagonal = np.tri(len(names), k=-1, dtype=bool)
    cells = np.where(is_below_diagonal, matrix, np.nan)[1:, :-1]  # The first row and the last column are empty.
    image = axes.imshow(cells, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="nearest")
    has_large_cells = len(names) < _MANY_PARAMETERS
    axes.tick_params(labelsize=9 if has_large_cells else 7)
    axes.set_xticks(range(len(names) - 1), names[:-1], rotation=45, ha="right", parse_math=False)
    axes.set_yticks(range(len(names) - 1), names[1:], parse_math=False)
    if has_large_cells:
        for row, column in np.argwhere(np.abs(cells) >= _STRONG_CORRELATION):
            axes.text(column, row, f"{cells[row, column]:.1f}", ha="center", va="center", color="white", fontsize=8)
    figure.colorbar(image, ax=axes, label="rank correlation", ticks=(-1, 0, 1), fraction=0.06, pad=0.03)
    return figure
