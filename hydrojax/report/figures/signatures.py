"""The figure of how closely the final parameter sets of approximate Bayesian computation meet their signatures."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, FigureMargins

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def final_distances(distances: Mapping[str, Float[np.ndarray, "chain draw"]]) -> "Figure":
    """Draw the median and the 90 % range of the parameter sets' `distances` from each signature, by name."""
    figure, (axes,) = canvas.panels(canvas.HALF_WIDTH, 3.7, margins=FigureMargins(left=2.3, right=0.2))
    for row, from_one_signature in enumerate(distances.values()):
        low, median, high = 100 * np.quantile(from_one_signature, [0.05, 0.5, 0.95])
        axes.errorbar(median, row, xerr=[[median - low], [high - median]], fmt="o", color=BLUE, capsize=4)
    axes.set_yticks(range(len(distances)), list(distances), parse_math=False, fontsize=9)
    axes.set(xlabel="distance from the target, %", ylim=(len(distances) - 0.5, -0.5))
    axes.set_xlim(left=0)
    return figure
