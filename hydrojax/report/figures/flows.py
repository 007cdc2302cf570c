"""Figures of predicted flow against observed flow."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, DARK_GREY, GREY, INK, RAIN, RED, SKY, FigureMargins

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The rain takes this share of the height of a hydrograph.
_SHARE_OF_RAIN = 0.25
# A series of more steps than this is drawn with thinner lines.
_MOST_STEPS_IN_THICK_LINES = 1000


class HydrographBands(NamedTuple):
    """The series that a hydrograph draws for one period. The flows are in the unit that is shown.

    Attributes:
        time: the date of each step.
        observed: the observed flow, with NaN in the gaps.
        line: the single predicted flow, such as the best run or the median.
        outer: the lower and the upper edge of the band of the prediction.
        inner: those of the band of the model's own flow, without its errors.
        rain: the precipitation, in mm per step.
    """

    time: Shaped[np.ndarray, " time"]
    observed: Float[np.ndarray, " time"]
    line: Float[np.ndarray, " time"]
    outer: Float[np.ndarray, "2 time"]
    inner: Float[np.ndarray, "2 time"]
    rain: Float[np.ndarray, " time"]

    def part(self, steps: slice) -> "HydrographBands":
        """Select the same steps of every series."""
        return HydrographBands(*(series[..., steps] for series in self))


class HydrographLabels(NamedTuple):
    """The words on a hydrograph. zoom.js reads them by the names of these fields.

    Attributes:
        outer: the name of the outer band.
        inner: that of the inner band, or None to leave that band out.
        line: that of the single predicted flow.
        flow_unit: the unit of the flows.
        rain_unit: the unit of the precipitation.
    """

    outer: str
    inner: str | None
    line: str
    flow_unit: str
    rain_unit: str


class DurationCurves(NamedTuple):
    """The flow duration curves of a prediction and of the river.

    Attributes:
        exceeded: the shares of the time, from 0 to 1, for which the flows are exceeded.
        band: the lower and the upper edge of the 90 % band over the curves of the predicted series.
        line: the curve of the single predicted flow.
        observed: that of the observed flow, if there is any.
    """

    exceeded: Float[np.ndarray, " share"]
    band: Float[np.ndarray, "2 share"]
    line: Float[np.ndarray, " share"]
    observed: Float[np.ndarray, " share"] | None


class DurationTargets(NamedTuple):
    """The points of the duration curve that a calibration aimed at: each `flow`, and how often it is `exceeded`."""

    exceeded: Float[np.ndarray, " target"]
    flow: Float[np.ndarray, " target"]


def _draw_flow(axes: "Axes", periods: Sequence[HydrographBands], labels: HydrographLabels) -> None:
    """Draw the bands, the predicted line and the observed flow of each period. Only the first is in the legend."""
    for index, bands in enumerate(periods):
        width = 0.5 if len(bands.time) > _MOST_STEPS_IN_THICK_LINES else 1.0
        prefix = "_" if index else ""  # The legend leaves out a label that begins with an underscore.
        axes.fill_between(bands.time, *bands.outer, color=SKY, lw=0, label=prefix + labels.outer)
        if labels.inner:
            axes.fill_between(bands.time, *bands.inner, color=BLUE, alpha=0.45, lw=0, label=prefix + labels.inner)
        axes.plot(bands.time, bands.line, color=BLUE, lw=width, label=prefix + labels.line)
        if not np.isnan(bands.observed).all():
            axes.plot(bands.time, bands.observed, ".-", color=INK, lw=width, ms=width, label=prefix + "observed")


def _draw_rain(axes: "Axes", periods: Sequence[HydrographBands], most_rain: float, label: str) -> None:
    """Draw the rain down from the top of `axes`, and keep the flow below it.

    Its scale reaches to `most_rain`, and is shown at the right unless the `label` is empty.
    """
    from matplotlib.ticker import MaxNLocator

    low, high = axes.get_ylim()
    axes.set_yticks([tick for tick in axes.get_yticks() if low <= tick <= high])
    axes.set_ylim(low, low + (high - low) / (1 - _SHARE_OF_RAIN))

    rain_axes = axes.twinx()
    for bands in periods:
        rain_axes.fill_between(bands.time, bands.rain, step="mid", color=RAIN, lw=0.3)
    most_rain = most_rain or 1.0  # A dry period needs a scale too.
    ticks = [tick for tick in MaxNLocator(3).tick_values(0, most_rain) if tick <= most_rain]
    rain_axes.set_yticks(ticks if label else [])
    rain_axes.set_ylim(1.05 * most_rain / _SHARE_OF_RAIN, 0)
    rain_axes.set_ylabel(label, loc="top")
    rain_axes.spines[["top", "left", "bottom"]].set_visible(False)
    rain_axes.spines["right"].set_visible(bool(label))
    rain_axes.margins(x=0)


def _flows_to_show(periods: Sequence[HydrographBands]) -> Float[np.ndarray, " time"]:
    """List the flows that the scale must cover: the observed ones, and the predicted ones in the gaps."""
    return np.concatenate([np.where(np.isnan(bands.observed), bands.line, bands.observed) for bands in periods])


def _mark_periods(axes: "Axes", periods: Mapping[str, HydrographBands], height: float) -> None:
    """Draw a line at the start of each period, with its name at this share of the panel's `height`."""
    for name, bands in periods.items():
        start = bands.time[0]
        axes.axvline(start, color=GREY, lw=0.8, ls="--")
        axes.annotate(f" {name}", (start, height), xycoords=("data", "axes fraction"), color=DARK_GREY)


def hydrograph(periods: Mapping[str, HydrographBands], labels: HydrographLabels, log: bool) -> "Figure":
    """Draw the flow of the `periods`, by name: under their rain, or with `log` alone on a logarithmic scale."""
    margins = FigureMargins(left=0.9, right=0.7, bottom=0.4, top=0.35)
    figure, (axes,) = canvas.panels(canvas.FULL_WIDTH, 3.4 if log else 4.4, margins=margins)
    all_bands = list(periods.values())
    _draw_flow(axes, all_bands, labels)
    axes.set_ylabel(f"flow, {labels.flow_unit}")
    canvas.time_axis(axes)

    flows = _flows_to_show(all_bands)
    if canvas.suits_log_axis(flows):
        if log:
            canvas.log_flow_axis(axes, flows, headroom=3)
        else:  # A very wide band is cut off, so that it does not flatten the flows.
            _, top = axes.get_ylim()
            axes.set_ylim(0, min(top, 2 * flows.max()))
    if not log:
        most_rain = max(bands.rain.max() for bands in all_bands)
        _draw_rain(axes, all_bands, most_rain, f"rain, {labels.rain_unit}")
    if len(periods) > 1:
        _mark_periods(axes, periods, height=0.94 if log else 0.94 - _SHARE_OF_RAIN)
    canvas.legend_above(axes, columns=4)
    return figure


def floods(events: Mapping[str, HydrographBands], labels: HydrographLabels) -> "Figure":
    """Draw a panel for each of the `events`, by its title, all on the same scales."""
    margins = FigureMargins(left=0.9, right=0.7, top=0.6)
    figure, grid = canvas.panels(canvas.FULL_WIDTH, 3.7, columns=len(events), wspace=0.08, margins=margins)
    leftmost, rightmost = grid[0], grid[-1]
    highest = max(np.nanmax([bands.observed, bands.line, bands.outer[1]]) for bands in events.values())
    lowest = min(0.0, _flows_to_show(list(events.values())).min())
    most_rain = max(bands.rain.max() for bands in events.values())
    for axes, (title, bands) in zip(grid, events.items(), strict=True):
        _draw_flow(axes, [bands], labels)
        axes.set_ylim(lowest, 1.03 * highest or 1.0)
        canvas.panel_title(axes, title)
        axes.tick_params(labelleft=axes is leftmost)
        _draw_rain(axes, [bands], most_rain, f"rain, {labels.rain_unit}" if axes is rightmost else "")
        canvas.time_axis(axes, most_ticks=6)
        axes.xaxis.get_offset_text().set_visible(False)  # The title already gives the year.
    leftmost.set_ylabel(f"flow, {labels.flow_unit}")
    canvas.legend(rightmost, "lower right", anchor=(1, 1.07), columns=4)
    return figure


def duration_curve(curves: DurationCurves, labels: HydrographLabels, targets: DurationTargets | None) -> "Figure":
    """Draw the flow duration curves, with any points that the calibration aimed at."""
    figure, (axes,) = canvas.panels(canvas.HALF_WIDTH, 3.7, margins=FigureMargins(left=0.9))
    percent = 100 * curves.exceeded
    axes.fill_between(percent, *curves.band, color=SKY, lw=0, label="90 % band")
    axes.plot(percent, curves.line, color=BLUE, label=labels.line)
    flows = curves.line
    if curves.observed is not None:
        axes.plot(percent, curves.observed, color=INK, label="observed")
        flows = np.append(flows, curves.observed)
    if targets is not None:
        axes.plot(100 * targets.exceeded, targets.flow, "o", ms=4, color=RED, label="target")
    axes.set(xlabel="% of the time that the flow is exceeded", ylabel=f"flow, {labels.flow_unit}", xlim=(0, 100))
    if canvas.suits_log_axis(flows):
        canvas.log_flow_axis(axes, flows, headroom=3)
    canvas.legend(axes)
    return figure


def pqq(p_values: Mapping[str, Float[np.ndarray, " time"]]) -> "Figure":
    """Draw the predictive QQ plot: the sorted p-values of each period or run, against uniform quantiles."""
    figure, (axes,) = canvas.panels(canvas.HALF_WIDTH, 3.7)
    axes.plot([0, 1], [0, 1], color=GREY, ls="--", lw=1)
    for index, (name, values) in enumerate(p_values.items()):
        uniform = np.arange(1, len(values) + 1) / (len(values) + 1)
        axes.plot(uniform, np.sort(values), color=canvas.series_colour(index), label=name)
    axes.set(xlabel="share of the steps", ylabel="share of the prediction below the flow", xlim=(0, 1), ylim=(0, 1))
    canvas.legend(axes, "upper left")
    return figure
