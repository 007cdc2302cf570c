"""Pictures of predicted flow against observed flow."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, GREY, INK, RED, SERIES, SKY, Picture
from hydrojax.results.verification import p_values, quantiles_of_sorted


class Bands(NamedTuple):
    """What a hydrograph draws. `outer` and `inner` are pairs of series."""

    time: np.ndarray
    observed: np.ndarray
    line: np.ndarray
    outer: np.ndarray
    inner: np.ndarray

    @classmethod
    def of(cls, prediction: xr.Dataset) -> "Bands":
        pairs = (
            quantiles_of_sorted(np.sort(prediction[k].values, axis=0), [0.05, 0.95]) for k in ("flow", "model_flow")
        )
        return cls(prediction["time"].values, observed_of(prediction), prediction["best_flow"].values, *pairs)

    def part(self, rows: slice) -> "Bands":
        return Bands(*(series[..., rows] for series in self))


def observed_of(prediction: xr.Dataset) -> np.ndarray:
    return prediction["observed"].values if "observed" in prediction else np.full(prediction.sizes["time"], np.nan)


def _draw(axes: Axes, bands: Bands, labels: tuple[str | None, ...]) -> None:
    weight = 0.5 if len(bands.time) > 1000 else 1.0
    axes.fill_between(bands.time, *bands.outer, color=SKY, lw=0, label=labels[0])
    if labels[1]:
        axes.fill_between(bands.time, *bands.inner, color=BLUE, alpha=0.45, lw=0, label=labels[1])
    axes.plot(bands.time, bands.line, color=BLUE, lw=weight, label=labels[2])
    if not np.isnan(bands.observed).all():
        axes.plot(bands.time, bands.observed, color=INK, lw=weight, marker=".", ms=weight, label=labels[3])


def hydrograph(
    periods: Mapping[str, Bands], unit: str, labels: tuple[str | None, ...], title: str, caption: str
) -> Picture:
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
    return canvas.picture(figure, title, caption)


def duration_curve(
    name: str, prediction: xr.Dataset, unit: str, targets: tuple | None = None, line: str = "best run"
) -> Picture:
    """`targets` are exceedance probabilities and the flows that a calibration aimed at; `line` labels `best_flow`."""
    figure, (axes,) = canvas.panels(canvas.HALF, 3.7, margins=(0.9, 0.15, 0.5, 0.12))
    observed, exceeded = observed_of(prediction), np.linspace(0.002, 0.998, 250)
    seen = ~np.isnan(observed) | np.isnan(observed).all()

    def curve(flows: np.ndarray) -> np.ndarray:
        return quantiles_of_sorted(np.sort(flows[..., seen], axis=-1).T, 1 - exceeded)

    band = np.quantile(curve(prediction["flow"].values), [0.05, 0.95], axis=1)
    best = curve(prediction["best_flow"].values)
    axes.fill_between(100 * exceeded, *band, color=SKY, lw=0, label="90 % band")
    axes.plot(100 * exceeded, best, color=BLUE, label=line)
    if not np.isnan(observed).all():
        axes.plot(100 * exceeded, curve(observed), color=INK, label="observed")
        best = np.append(best, curve(observed))
    if targets:
        axes.plot(100 * targets[0], targets[1], "o", ms=4, color=RED, label="target")
    axes.set(xlabel="time exceeded, %", ylabel=f"flow, {unit}", xlim=(0, 100))
    if best.max() > 0 <= best.min():
        axes.set_ylim(canvas.low_flow_limit(best), 3 * best.max())
        canvas.log_axis(axes, "y")
    canvas.legend(axes)
    return canvas.picture(
        figure, f"Flow duration curve, {name}", "The band is over the curves of the predicted series."
    )


def pqq(series: Mapping[str, np.ndarray]) -> Picture:
    """From the p-values of each period or run."""
    figure, (axes,) = canvas.panels(canvas.HALF, 3.7)
    axes.plot([0, 1], [0, 1], color=GREY, ls="--", lw=1)
    for index, (name, p) in enumerate(series.items()):
        axes.plot(np.arange(1, len(p) + 1) / (len(p) + 1), np.sort(p), color=SERIES[index % len(SERIES)], label=name)
    axes.set(xlabel="uniform quantile", ylabel="share of the prediction below the flow", xlim=(0, 1), ylim=(0, 1))
    canvas.legend(axes, loc="upper left")
    caption = (
        "A reliable prediction follows the diagonal. A curve above it predicts too little flow, and one below it "
        "too much. One that is flat in the middle has bands too wide, and one that is steep there too narrow."
    )
    return canvas.picture(figure, "Predictive QQ plot", caption)


def prediction_p_values(prediction: xr.Dataset) -> np.ndarray:
    seen = ~np.isnan(observed := observed_of(prediction))
    return p_values(observed[seen], prediction["flow"].values[:, seen])
