"""Predicted flow against observed flow."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, GREY, INK, RAIN, RED, SERIES, SKY

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Of the height of a hydrograph.
_SHARE_OF_RAIN = 0.25


class HydrographBands(NamedTuple):
    """What a hydrograph draws. `outer` and `inner` are pairs of series, and `rain` is in mm per step."""

    time: np.ndarray
    observed: np.ndarray
    line: np.ndarray
    outer: np.ndarray
    inner: np.ndarray
    rain: np.ndarray

    def part(self, rows: slice) -> "HydrographBands":
        return HydrographBands(*(series[..., rows] for series in self))


class Labels(NamedTuple):
    """The names of the `outer` band, any `inner` one and the `line`; and the units."""

    outer: str
    inner: str | None
    line: str
    flow_unit: str
    rain_unit: str


class Durations(NamedTuple):
    """The flows that are `exceeded` for these shares of the time: by the `band`, the `best` run, and the `observed`."""

    exceeded: np.ndarray
    band: np.ndarray
    best: np.ndarray
    observed: np.ndarray | None


def _draw_flow(axes: "Axes", periods: Sequence[HydrographBands], labels: Labels) -> None:
    for index, bands in enumerate(periods):
        weight = 0.5 if len(bands.time) > 1000 else 1.0
        hidden = "_" if index else ""  # The legend leaves out a label that begins with an underscore.
        axes.fill_between(bands.time, *bands.outer, color=SKY, lw=0, label=hidden + labels.outer)
        if labels.inner:
            axes.fill_between(bands.time, *bands.inner, color=BLUE, alpha=0.45, lw=0, label=hidden + labels.inner)
        axes.plot(bands.time, bands.line, color=BLUE, lw=weight, label=hidden + labels.line)
        if not np.isnan(bands.observed).all():
            axes.plot(bands.time, bands.observed, ".-", color=INK, lw=weight, ms=weight, label=hidden + "observed")


def _hang_rain(axes: "Axes", periods: Sequence[HydrographBands], wettest: float, label: str) -> None:
    """Draw the rain down from the top of `axes`, on a scale at the right, and keep the flow below it."""
    from matplotlib.ticker import MaxNLocator

    low, high = axes.get_ylim()
    axes.set_yticks([tick for tick in axes.get_yticks() if low <= tick <= high])
    axes.set_ylim(low, low + (high - low) / (1 - _SHARE_OF_RAIN))
    rain, wettest = axes.twinx(), wettest or 1.0
    for bands in periods:
        rain.fill_between(bands.time, bands.rain, step="mid", color=RAIN, lw=0.3)
    rain.set_yticks([tick for tick in MaxNLocator(3).tick_values(0, wettest) if tick <= wettest and label])
    rain.set_ylim(1.05 * wettest / _SHARE_OF_RAIN, 0)
    rain.set_ylabel(label, loc="top")
    rain.spines[["top", "left", "bottom"]].set_visible(False)
    rain.spines["right"].set_visible(bool(label))
    rain.margins(x=0)


def _typical_flows(periods: Sequence[HydrographBands]) -> np.ndarray:
    """What the scale must show: the observed flow, and the prediction where there is none."""
    return np.concatenate([np.where(np.isnan(bands.observed), bands.line, bands.observed) for bands in periods])


def hydrograph(periods: Mapping[str, HydrographBands], labels: Labels, log: bool) -> "Figure":
    """The flow of the `periods` by name: under their rain, or with `log` alone on a logarithmic scale."""
    figure, (axes,) = canvas.panels(canvas.WIDE, 3.4 if log else 4.4, margins=(0.9, 0.7, 0.4, 0.35))
    parts = list(periods.values())
    flows = _typical_flows(parts)
    _draw_flow(axes, parts, labels)
    axes.set_ylabel(f"flow, {labels.flow_unit}")
    canvas.time_axis(axes)
    has_a_log = flows.max() > 0 <= flows.min()
    if has_a_log and log:
        axes.set_ylim(canvas.low_flow_limit(flows), 3 * flows.max())
        canvas.log_axis(axes, "y")
    elif has_a_log:
        axes.set_ylim(0, min(axes.get_ylim()[1], 2 * flows.max()))
    if not log:
        _hang_rain(axes, parts, max(bands.rain.max() for bands in parts), f"rain, {labels.rain_unit}")
    height = 0.94 if log else 0.94 - _SHARE_OF_RAIN
    for name, bands in periods.items() if len(periods) > 1 else ():
        axes.axvline(bands.time[0], color=GREY, lw=0.8, ls="--")
        axes.annotate(f" {name}", (bands.time[0], height), xycoords=("data", "axes fraction"), color="#555555")
    canvas.legend(axes, ncols=4, loc="lower right", bbox_to_anchor=(1, 0.98))
    return figure


def floods(events: Mapping[str, HydrographBands], labels: Labels) -> "Figure":
    """A panel for each of the `events` by its title, all on the same scales."""
    figure, grid = canvas.panels(canvas.WIDE, 3.7, 1, len(events), wspace=0.08, margins=(0.9, 0.7, 0.5, 0.6))
    highest = max(np.nanmax([bands.observed, bands.line, bands.outer[1]]) for bands in events.values())
    lowest = min(0.0, _typical_flows(list(events.values())).min())
    wettest = max(bands.rain.max() for bands in events.values())
    for axes, (title, bands) in zip(grid, events.items(), strict=True):
        _draw_flow(axes, [bands], labels)
        axes.set_ylim(lowest, 1.03 * highest or 1.0)
        axes.set_title(title, loc="left", fontsize=10, y=1)
        axes.tick_params(labelleft=axes is grid[0])
        _hang_rain(axes, [bands], wettest, f"rain, {labels.rain_unit}" if axes is grid[-1] else "")
        canvas.time_axis(axes, 6)
        axes.xaxis.get_offset_text().set_visible(False)
    grid[0].set_ylabel(f"flow, {labels.flow_unit}")
    canvas.legend(grid[-1], ncols=4, loc="lower right", bbox_to_anchor=(1, 1.07))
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
    axes.set(xlabel="% of the time that the flow is exceeded", ylabel=f"flow, {unit}", xlim=(0, 100))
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
    axes.set(xlabel="share of the steps", ylabel="share of the prediction below the flow", xlim=(0, 1), ylim=(0, 1))
    canvas.legend(axes, loc="upper left")
    return figure
