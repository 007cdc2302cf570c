"""Statistics of flow with their intervals, beside the observed ones."""

import calendar
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, GREY, INK, SERIES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Curve(NamedTuple):
    """The `median` of a statistic `at` several months, years or return periods, and its 90 % interval."""

    at: np.ndarray
    low: np.ndarray
    median: np.ndarray
    high: np.ndarray


class Points(NamedTuple):
    """The observed `values` of a statistic `at` several months, years or return periods."""

    at: np.ndarray
    values: np.ndarray


def _panel(curves: Mapping[str, Curve], observed: Points, xlabel: str, ylabel: str) -> tuple["Figure", "Axes"]:
    figure, (axes,) = canvas.panels(canvas.HALF, 3.7, margins=(0.9, 0.15, 0.5, 0.35))
    for colour, (label, curve) in zip(SERIES, curves.items(), strict=False):
        if len(curve.at) == 1:
            axes.vlines(curve.at, curve.low, curve.high, color=colour, alpha=0.2, lw=10)
        axes.fill_between(curve.at, curve.low, curve.high, color=colour, alpha=0.2, lw=0)
        axes.plot(curve.at, curve.median, ".-", color=colour, ms=4, label=label)
    if not np.isnan(observed.values).all():
        axes.plot(*observed, "o", color=INK, ms=4, label="observed")
    axes.set(xlabel=xlabel, ylabel=ylabel)
    if all((curve.low >= 0).all() for curve in curves.values()):
        axes.set_ylim(bottom=0)
    canvas.legend(axes, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.98))
    return figure, axes


def by_month(curves: Mapping[str, Curve], observed: Points, unit: str) -> "Figure":
    """The mean flow of each calendar month."""
    figure, axes = _panel(curves, observed, "month", f"mean flow, {unit}")
    axes.set_xticks(range(1, 13), [name[0] for name in calendar.month_abbr[1:]])
    return figure


def by_year(curves: Mapping[str, Curve], observed: Points, ylabel: str) -> "Figure":
    """A value for each year."""
    from matplotlib.ticker import MaxNLocator

    figure, axes = _panel(curves, observed, "year", ylabel)
    years = np.concatenate([curve.at for curve in curves.values()])
    axes.set_xlim(years.min() - 0.7, years.max() + 0.7)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.ticklabel_format(axis="x", useOffset=False)
    return figure


def by_return_period(curves: Mapping[str, Curve], observed: Points, ylabel: str, farthest: float) -> "Figure":
    """Return levels. Periods beyond the `farthest` that the record supports are shaded."""
    figure, axes = _panel(curves, observed, "return period, years", ylabel)
    longest = max(observed.at.max(initial=1), *(curve.at.max() for curve in curves.values()))
    axes.set_xlim(1, 1.1 * longest)
    if longest > farthest:
        axes.axvspan(farthest, 1.1 * longest, color=GREY, alpha=0.15, lw=0)
        axes.annotate("far beyond\nthe record", (0.98, 0.03), xycoords="axes fraction", ha="right", color="#555555")
    canvas.log_axis(axes, "x")
    return figure


def by_duration(curves: Mapping[str, Curve], observed: Points, unit: str) -> "Figure":
    """The flows that are exceeded for several percentages of the time."""
    figure, axes = _panel(curves, observed, "% of the time that the flow is exceeded", f"flow, {unit}")
    flows = np.concatenate([np.append(curve.low, curve.high) for curve in curves.values()])
    if flows.max() > 0 <= flows.min():
        axes.set_ylim(canvas.low_flow_limit(flows), 2 * flows.max())
        canvas.log_axis(axes, "y")
    return figure


def changes(percent: Curve) -> "Figure":
    """The change of each statistic that `percent.at` names."""
    rows = np.arange(len(percent.at))
    figure, (axes,) = canvas.panels(canvas.WIDE, 0.7 + 0.27 * len(rows), margins=(2.9, 0.3, 0.5, 0.12))
    axes.axvline(0, color=GREY, lw=1)
    ends = np.array([percent.low, percent.high], dtype=float)
    longest = np.abs(ends).max(where=np.isfinite(ends), initial=1.0)  # A rise from zero runs to the edge.
    axes.hlines(rows, *ends.clip(-longest, longest), color=BLUE, alpha=0.35, lw=7)
    axes.plot(percent.median, rows, "o", color=BLUE, ms=5)
    axes.set_yticks(rows, percent.at)
    axes.set(xlabel="change, %", ylim=(len(rows) - 0.5, -0.5))
    return figure
