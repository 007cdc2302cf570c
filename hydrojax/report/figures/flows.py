"""Predicted flow against observed flow."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, GREY, INK, RED, SERIES, SKY

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Bands(NamedTuple):
    """What a hydrograph draws. `outer` and `inner` are pairs of series."""

    time: np.ndarray
    observed: np.ndarray
    line: np.ndarray
    outer: np.ndarray
    inner: np.ndarray

    def part(self, rows: slice) -> "Bands":
        return Bands(*(series[..., rows] for series in self))


class Durations(NamedTuple):
    """The flows that are `exceeded` for these shares of the time: by the `band`, the `best` run, and the `observed`."""

    exceeded: np.ndarray
    band: np.ndarray
    best: np.ndarray
    observed: np.ndarray | None


def _draw(axes: "Axes", bands: Bands, labels: tuple[str | None, ...]) -> None:
    weight = 0.5 if len(bands.time) > 1000 else 1.0
    axes.fill_between(bands.time, *bands.outer, color=SKY, lw=0, label=labels[0])
    if labels[1]:
        axes.fill_between(bands.time, *bands.inner, color=BLUE, alpha=0.45, lw=0, label=labels[1])
    axes.plot(bands.time, bands.line, color=BLUE, lw=weight, label=labels[2])
    if not np.isnan(bands.observed).all():
        axes.plot(bands.time, bands.observed, color=INK, lw=weight, marker=".", ms=weight, label=labels[3])


def hydrograph(periods: Mapping[str, Bands], unit: str, labels: tuple[str | None, ...]) -> "Figure":
    """On a linear and on a log scale; `labels` name the outer band, the inner band and the line."""
    figure, both = canvas.panels(canvas.WIDE, 5.4, 2, sharex=True, hspace=0.08, margins=(0.9, 0.15, 0.4, 0.35))
    flows = np.concatenate([np.where(np.isnan(b.observed), b.line, b.observed) for b in periods.values()])
    if flows.min() < 0:
        both.pop().remove()
    for axes in both:
        for index, bands in enumerate(periods.values()):
            # The legend leaves out a label that begins with an underscore.
            _draw(axes, bands, tuple(text and ("_" if index else "") + text for text in (*labels, "observed")))
        axes.set_ylabel(f"flow, {unit}")
        canvas.time_axis(axes)
    for name, bands in periods.items() if len(periods) > 1 else ():
        both[0].axvline(bands.time[0], color=GREY, lw=0.8, ls="--")
        both[0].annotate(f" {name}", (bands.time[0], 0.94), xycoords=("data", "axes fraction"), color="#555555")
    if flows.max() > 0 <= flows.min():
        both[0].set_ylim(0, min(both[0].get_ylim()[1], 2 * flows.max()))
        both[1].set_ylim(canvas.low_flow_limit(flows), 3 * flows.max())
        canvas.log_axis(both[1], "y")
    canvas.legend(both[0], ncols=4, loc="lower right", bbox_to_anchor=(1, 0.98))
    return figure


def duration_curve(curves: Durations, unit: str, targets: tuple[np.ndarray, np.ndarray] | None, line: str) -> "Figure":
    """`targets` are exceedance probabilities and the flows that a calibration aimed at; `line` labels the best run."""
    figure, (axes,) = canvas.panels(canvas.HALF, 3.7, margins=(0.9, 0.15, 0.5, 0.12))
    percent, drawn = 100 * curves.exceeded, curves.best
    axes.fill_between(percent, *curves.band, color=SKY, lw=0, label="90 % band")
    axes.plot(percent, curves.best, color=BLUE, label=line)
    if curves.observed is not None:
        axes.plot(percent, curves.observed, color=INK, label="observed")
        drawn = np.append(drawn, curves.observed)
    if targets:
        axes.plot(100 * targets[0], targets[1], "o", ms=4, color=RED, label="target")
    axes.set(xlabel="time exceeded, %", ylabel=f"flow, {unit}", xlim=(0, 100))
    if drawn.max() > 0 <= drawn.min():
        axes.set_ylim(canvas.low_flow_limit(drawn), 3 * drawn.max())
        canvas.log_axis(axes, "y")
    canvas.legend(axes)
    return figure


def pqq(series: Mapping[str, np.ndarray]) -> "Figure":
    """The predictive QQ plot, from the p-values of each period or run."""
    figure, (axes,) = canvas.panels(canvas.HALF, 3.7)
    axes.plot([0, 1], [0, 1], color=GREY, ls="--", lw=1)
    for index, (name, p) in enumerate(series.items()):
        axes.plot(np.arange(1, len(p) + 1) / (len(p) + 1), np.sort(p), color=SERIES[index % len(SERIES)], label=name)
    axes.set(xlabel="uniform quantile", ylabel="share of the prediction below the flow", xlim=(0, 1), ylim=(0, 1))
    canvas.legend(axes, loc="upper left")
    return figure
