"""What a page shows of a calibration on signatures, by approximate Bayesian computation."""

from functools import partial

import numpy as np

from hydrojax.criteria.indices import probabilities
from hydrojax.report import canvas, words
from hydrojax.report.canvas import Picture
from hydrojax.report.figures import signatures as figures
from hydrojax.report.figures.flows import DurationTargets
from hydrojax.results.result import Result


def duration_targets(result: Result) -> DurationTargets | None:
    """Gather those of the result's targets that are quantiles of flow, in mm per step. Without any, give None."""
    not_exceeded = []
    flows = []
    for signature, target in result.diagnostics["targets"].items():
        levels = probabilities(signature)
        if levels is not None:
            not_exceeded.append(levels)
            flows.append(target)
    if not flows:
        return None
    return DurationTargets(exceeded=1 - np.hstack(not_exceeded), flow=np.hstack(flows))


def final_distances(result: Result) -> Picture:
    """Make the picture of how far the final parameter sets are from each signature's target."""
    assert result.sample_stats is not None
    distances = {}
    for index, signature in enumerate(result.diagnostics["distances"]):
        distances[words.signature(signature)] = result.sample_stats[f"distance_{index}"].values
    caption = "The median and the 90 % range over the final parameter sets, noise included."
    return canvas.picture(partial(figures.final_distances, distances), "Signatures", caption)
