"""How closely an ABC population meets its signatures."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def final_distances(distances: Mapping[str, np.ndarray]) -> "Figure":
    """The median and the 90 % range of the particles' `distances` from each signature, by name."""
    figure, (axes,) = canvas.panels(canvas.HALF, 3.7, margins=(2.3, 0.2, 0.5, 0.12))
    for row, own in enumerate(distances.values()):
        low, middle, high = 100 * np.quantile(own, [0.05, 0.5, 0.95])
        axes.errorbar(middle, row, xerr=[[middle - low], [high - middle]], fmt="o", color=BLUE, capsize=4)
    axes.set_yticks(range(len(distances)), list(distances), parse_math=False, fontsize=9)
    axes.set(xlabel="distance from the target, %", ylim=(len(distances) - 0.5, -0.5))
    axes.set_xlim(left=0)
    return figure
