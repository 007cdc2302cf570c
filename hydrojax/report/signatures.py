"""The picture of how closely an ABC population meets its signatures."""

import numpy as np

from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, Picture
from hydrojax.results.result import Result


def final_distances(result: Result) -> Picture:
    assert result.sample_stats is not None
    names = list(result.diagnostics["distances"])
    figure, (axes,) = canvas.panels(canvas.HALF, 3.7, margins=(1.6, 0.2, 0.5, 0.12))
    for row in range(len(names)):
        low, middle, high = 100 * np.quantile(result.sample_stats[f"distance_{row}"], [0.05, 0.5, 0.95])
        axes.errorbar(middle, row, xerr=[[middle - low], [high - middle]], fmt="o", color=BLUE, capsize=4)
    axes.set_yticks(range(len(names)), names, parse_math=False)
    axes.set(xlabel="distance from the target, %", ylim=(len(names) - 0.5, -0.5))
    axes.set_xlim(left=0)
    return canvas.picture(
        figure, "Signatures", "The median and the 90 % range over the final particles, noise included."
    )
