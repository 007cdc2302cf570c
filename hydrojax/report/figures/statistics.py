"""Figures of the statistics of predicted flow with their intervals, beside the observed ones."""

import calendar
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, DARK_GREY, GREY, INK, FigureMargins

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class IntervalCurve(NamedTuple):
    """A predicted statistic at several points, with its 90 % interval.

    Attributes:
        at: the points, which are months, years, return periods, percentages of the time, or names.
        low: the 5 % quantile at each.
        median: the 50 % quantile.
        high: the 95 % quantile.
    """

    at: Shaped[np.ndarray, " point"]
    low: Float[np.ndarray, " point"]
    median: Float[np.ndarray, " point"]
    high: Float[np.ndarray, " point"]


class ObservedPoints(NamedTuple):
    """The observed `values` of a statistic `at` several months, years, return periods or percentages of the time."""

    at: Shaped[np.ndarray, " point"]
    values: Float[np.ndarray, " point"]


def _draw_curves(
    curves: Mapping[str, IntervalCurve], observed: ObservedPoints, xlabel: str, ylabel: str
) -> tuple["Figure", "Axes"]:
    """Make a figure of one panel, with each curve and its band by label, and a dot for each observed value."""
    figure, (axes,) = canvas.panels(canvas.HALF_WIDTH, 3.7, margins=FigureMargins(left=0.9, top=0.35))
    for index, (label, curve) in enumerate(curves.items()):
        colour = canvas.series_colour(index)
        if len(curve.at) == 1:  # The band of a single point would have no width.
            axes.vlines(curve.at, curve.low, curve.high, color=colour, alpha=0.2, lw=10)
        axes.fill_between(curve.at, curve.low, curve.high, color=colour, alpha=0.2, lw=0)
        axes.plot(curve.at, curve.median, ".-", color=colour, ms=4, label=label)
    if not np.isnan(observed.values).all():
        axes.plot(observed.at, observed.values, "o", color=INK, ms=4, label="observed")
    axes.set(xlabel=xlabel, ylabel=ylabel)
    if all((curve.low >= 0).all() for curve in curves.values()):
        axes.set_ylim(bottom=0)
    canvas.legend_above(axes, columns=3)
    return figure, axes


def by_month(curves: Mapping[str, IntervalCurve], observed: ObservedPoints, unit: str) -> "Figure":
    """Draw the mean flow of each calendar month."""
    figure, axes = _draw_curves(curves, observed, "month", f"mean flow, {unit}")
    initials = [name[0] for name in calendar.month_abbr[1:]]
    axes.set_xticks(range(1, 13), initials)
    return figure


def by_year(curves: Mapping[str, IntervalCurve], observed: ObservedPoints, ylabel: str) -> "Figure":
    """Draw a statistic that has one value in each year."""
    from matplotlib.ticker import MaxNLocator

    figure, axes = _draw_curves(curves, observed, "year", ylabel)
    years = np.concatenate([curve.at for curve in curves.values()])
    axes.set_xlim(years.min() - 0.7, years.max() + 0.7)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.ticklabel_format(axis="x", useOffset=False)
    return figure


def by_return_period(
    curves: Mapping[str, IntervalCurve], observed: ObservedPoints, ylabel: str, longest_supported: float
) -> "Figure":
    """Draw return levels, and shade the return periods beyond the longest that the record supports, in years."""
    figure, axes = _draw_curves(curves, observed, "return period, years", ylabel)
    longest = max(observed.at.max(initial=1), *(curve.at.max() for curve in curves.values()))
    right_edge = 1.1 * longest
    axes.set_xlim(1, right_edge)
    if longest > longest_supported:
        axes.axvspan(longest_supported, right_edge, color=GREY, alpha=0.15, lw=0)
        axes.annotate("far beyond\nthe record", (0.98, 0.03), xycoords="axes fraction", ha="right", color=DARK_GREY)
    canvas.log_axis(axes, "x")
    return figure


def by_duration(curves: Mapping[str, IntervalCurve], observed: ObservedPoints, unit: str) -> "Figure":
    """Draw the flows that are exceeded for several percentages of the time."""
    figure, axes = _draw_curves(curves, observed, "% of the time that the flow is exceeded", f"flow, {unit}")
    flows = np.concatenate([np.append(curve.low, curve.high) for curve in curves.values()])
    if canvas.suits_log_axis(flows):
        canvas.log_flow_axis(axes, flows, headroom=2)
    return figure


def changes(percent: IntervalCurve) -> "Figure":
    """Draw the change in percent of each statistic that `percent.at` names, as a dot on a bar for its interval."""
    rows = np.arange(len(percent.at))
    height = 0.7 + 0.27 * len(rows)
    figure, (axes,) = canvas.panels(canvas.FULL_WIDTH, height, margins=FigureMargins(left=2.9, right=0.3))
    axes.axvline(0, color=GREY, lw=1)
    # A rise from zero is infinite in percent, so its bar is drawn only as far as the largest finite change.
    ends = np.array([percent.low, percent.high], dtype=float)
    largest_finite = np.abs(ends).max(where=np.isfinite(ends), initial=1.0)
    low, high = ends.clip(-largest_finite, largest_finite)
    axes.hlines(rows, low, high, color=BLUE, alpha=0.35, lw=7)
    axes.plot(percent.median, rows, "o", color=BLUE, ms=5)
    axes.set_yticks(rows, percent.at)
    axes.set(xlabel="change, %", ylim=(len(rows) - 0.5, -0.5))
    return figure
