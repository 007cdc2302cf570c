"""The picture of how closely an ABC population meets its signatures."""

from functools import partial

from hydrojax.report import canvas, words
from hydrojax.report.canvas import Picture
from hydrojax.report.figures import signatures as figures
from hydrojax.results.result import Result


def final_distances(result: Result) -> Picture:
    assert result.sample_stats is not None
    names = list(result.diagnostics["distances"])
    distances = {words.signature(name): result.sample_stats[f"distance_{row}"].values for row, name in enumerate(names)}
    caption = "The median and the 90 % range over the final parameter sets, noise included."
    return canvas.painted(partial(figures.final_distances, distances), "Signatures", caption)
