"""Figures of how a forecast has fared as the flows came in."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, GREY, INK, RED, FigureMargins

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PARAMETER_COLUMNS = 3


class ParameterCourse(NamedTuple):
    """What was known of one parameter at each step.

    Attributes:
        bands: the low and the high end of each of several central intervals of its weight.
        best: its value in the most probable parameter set.
    """

    bands: Float[np.ndarray, "band 2 time"]
    best: Float[np.ndarray, " time"]


def parameter_courses(time: Shaped[np.ndarray, " time"], courses: Mapping[str, ParameterCourse]) -> "Figure":
    """Draw the `courses` of parameters over the dates `time`, each in a panel under its name."""
    rows = math.ceil(len(courses) / _PARAMETER_COLUMNS)
    height = 1.7 * rows + 0.5
    margins = FigureMargins(left=0.65, bottom=0.4, top=0.3)
    figure, grid = canvas.panels(
        canvas.FULL_WIDTH, height, rows=rows, columns=_PARAMETER_COLUMNS, hspace=0.6, wspace=0.3, margins=margins
    )
    for name, axes in canvas.assign_panels(grid, list(courses)).items():
        for low, high in courses[name].bands:
            axes.fill_between(time, low, high, color=BLUE, alpha=0.25, lw=0)
        axes.plot(time, courses[name].best, color=RED, lw=0.6)
        canvas.panel_title(axes, name)
        canvas.time_axis(axes, most_ticks=5)
    return figure


def sample_size(
    time: Shaped[np.ndarray, " time"], effective: Float[np.ndarray, " time"], distinct: Shaped[np.ndarray, " time"]
) -> "Figure":
    """Draw the `effective` sample size and the number of `distinct` parameter sets over the dates `time`."""
    figure, (axes,) = canvas.panels(canvas.HALF_WIDTH, 3.7)
    axes.plot(time, effective, color=BLUE, lw=0.8, label="that carry the weight")
    axes.plot(time, distinct, color=GREY, lw=0.8, label="that differ")
    largest = float(np.nanmax([distinct, effective]))
    axes.set(ylabel="parameter sets", ylim=(0.7, 3 * largest))
    canvas.log_axis(axes, "y")
    canvas.time_axis(axes, most_ticks=6)
    canvas.legend(axes, "center right")
    return figure


def running_coverage(time: Shaped[np.ndarray, " time"], percent: Float[np.ndarray, " time"]) -> "Figure":
    """Draw the `percent` of the recent flows that the 95 % band held, over the dates `time`."""
    figure, (axes,) = canvas.panels(canvas.HALF_WIDTH, 3.7)
    axes.axhline(95, color=GREY, ls="--", lw=1)
    axes.plot(time, percent, color=BLUE)
    axes.set_ylabel("flows inside the 95 % band, %")
    canvas.time_axis(axes, most_ticks=6)
    return figure


def running_error(
    time: Shaped[np.ndarray, " time"],
    of_forecast: Float[np.ndarray, " time"],
    of_persistence: Float[np.ndarray, " time"],
    unit: str,
) -> "Figure":
    """Draw the recent CRPS of the forecast and of persistence over the dates `time`. `unit` labels their unit."""
    figure, (axes,) = canvas.panels(canvas.HALF_WIDTH, 3.7)
    axes.plot(time, of_forecast, color=BLUE, label="forecast")
    axes.plot(time, of_persistence, color=INK, label="persistence")
    axes.set(ylabel=f"mean error (CRPS), {unit}", ylim=(0, None))
    canvas.time_axis(axes, most_ticks=6)
    canvas.legend(axes)
    return figure
