"""Pictures of predicted flow against observed flow."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import xarray as xr

from hydrojax.analysis.series import FlowSeries, rate_unit, step_lengths
from hydrojax.data.flow_units import FlowUnit
from hydrojax.data.times import show_time
from hydrojax.report import canvas, zoom
from hydrojax.report.canvas import Picture
from hydrojax.report.figures import flows as figures
from hydrojax.report.figures.flows import Durations, HydrographBands, Labels
from hydrojax.results.assessment import Assessment
from hydrojax.results.result import Result
from hydrojax.results.verification import p_values, quantiles_of_sorted

_FLOODS_SHOWN = 3
# The close-up of a flood runs from so many days before its peak to so many after, or else over so many steps.
_DAYS_AROUND_A_FLOOD, _FEWEST_STEPS_AROUND, _MOST_STEPS_AROUND = (8, 14), (3, 5), (48, 96)


def observed_of(prediction: xr.Dataset) -> np.ndarray:
    return prediction["observed"].values if "observed" in prediction else np.full(prediction.sizes["time"], np.nan)


def _bands_of(prediction: xr.Dataset, unit: FlowUnit) -> HydrographBands:
    """The 90 % bands of a `prediction`, with and without the residuals' noise."""
    factor = unit.from_depth(1 / step_lengths(prediction))
    pairs = (quantiles_of_sorted(np.sort(prediction[k].values, axis=0), [0.05, 0.95]) for k in ("flow", "model_flow"))
    observed, line, outer, inner = (
        factor * x for x in (observed_of(prediction), prediction["best_flow"].values, *pairs)
    )
    rain = np.atleast_2d(prediction["precip"].values).mean(axis=0) if "precip" in prediction else np.zeros(len(line))
    return HydrographBands(prediction["time"].values, observed, line, outer, inner, rain)


@dataclass(frozen=True)
class Shown:
    """Predictions as the pictures of one page show them.

    Attributes:
        predictions: by the name of their period.
        parts: for each of them, the steps of each stretch that is drawn.
        unit: of the flows.
        labels: of the bands and the line.
        caption: what the bands mean.
    """

    predictions: Mapping[str, xr.Dataset]
    parts: Mapping[str, list[slice]]
    unit: FlowUnit
    labels: Labels
    caption: str

    @classmethod
    def of_prediction(cls, prediction: xr.Dataset, unit: str | None) -> "Shown":
        """What `predict` has returned, in the `unit` that is given or else that of its record."""
        shown = rate_unit(prediction, unit)
        band = "90 % band" if prediction.attrs["residual_noise"] else "90 % of the runs"
        labels = Labels(band, None, "prediction", shown.label, canvas.depth_unit(prediction.attrs["step"]))
        return cls({"prediction": prediction}, {"prediction": [slice(None)]}, shown, labels, "")

    @classmethod
    def of(cls, assessment: Assessment, unit: str | None) -> "Shown":
        """The periods of a calibration."""
        plain, subject = cls.of_prediction(fitted := assessment.predictions["calibration"], unit), assessment.result
        caption = "The band carries the uncertainty of the parameters and of the model's errors."
        labels = plain.labels._replace(line="best run" if isinstance(subject, Result) else "mean prediction")
        if not fitted.attrs["residual_noise"]:
            caption = "The band has no errors of the model in it, so it is not a probability limit for observed flow."
            labels = labels._replace(outer="90 % of the acceptable runs")
        elif isinstance(subject, Result) and subject.posterior is None:
            caption = "The band comes from the best run's errors, with no uncertainty of the parameters."
        elif isinstance(subject, Result):
            labels = labels._replace(inner="parameters alone")
        parts = {name: window.totals_by_period() for name, window in assessment.windows.items()}
        return cls(assessment.predictions, parts, plain.unit, labels, caption)

    @cached_property
    def bands(self) -> dict[str, HydrographBands]:
        """Of each stretch, by its name."""
        found: dict[str, HydrographBands] = {}
        for name, prediction in self.predictions.items():
            bands, parts = _bands_of(prediction, self.unit), self.parts[name]
            found |= {f"{name} {k}" if len(parts) > 1 else name: bands.part(rows) for k, rows in enumerate(parts, 1)}
        return found

    @cached_property
    def whole(self) -> xr.Dataset:
        """All stretches in the order of time, with no step twice."""
        parts = [self.predictions[name].isel(time=rows) for name, own in self.parts.items() for rows in own]
        if len(parts) == 1:
            return parts[0]
        joined = xr.concat([part.drop_vars("model_flow") for part in parts], "time")
        return joined.isel(time=np.unique(joined["time"].values, return_index=True)[1])


def hydrograph(periods: Mapping[str, HydrographBands], labels: Labels, title: str, caption: str) -> Picture:
    """Flow under rain, which a browser can zoom."""
    picture = canvas.painted(partial(figures.hydrograph, periods, labels, log=False), title, caption)
    return picture._replace(zoomable=zoom.series_of(periods, labels))


def log_hydrograph(periods: Mapping[str, HydrographBands], labels: Labels) -> Picture:
    caption = "The same flows on a logarithmic scale, which shows the recessions and the droughts."
    return canvas.painted(partial(figures.hydrograph, periods, labels, log=True), "Low flows", caption)


def floods(shown: Shown) -> Picture:
    """The highest observed flows close up, or without any the highest predicted ones."""
    dt = float(step_lengths(shown.whole).mean())
    before, after = np.clip(np.array(_DAYS_AROUND_A_FLOOD) / dt, _FEWEST_STEPS_AROUND, _MOST_STEPS_AROUND).astype(int)
    is_gauged = not np.isnan(observed_of(shown.whole)).all()
    left = {name: np.nan_to_num(x.observed if is_gauged else x.line, nan=-np.inf) for name, x in shown.bands.items()}
    events = {}
    for _ in range(_FLOODS_SHOWN):
        name = max(left, key=lambda name: left[name].max())
        if left[name].max() == -np.inf:
            break
        peak, bands = int(left[name].argmax()), shown.bands[name]
        title = show_time(bands.time[peak]) + (f", in {name}" if len(left) > 1 else "")
        events[title] = bands.part(slice(max(peak - before, 0), peak + after + 1))
        first, last = bands.time[max(peak - after, 0)], events[title].time[-1]
        for other, flows in left.items():  # Periods may overlap.
            flows[(shown.bands[other].time >= first) & (shown.bands[other].time <= last)] = -np.inf
    return canvas.painted(partial(figures.floods, events, shown.labels), "The largest floods", "")


def duration_curve(shown: Shown, name: str, targets: tuple[np.ndarray, np.ndarray] | None = None) -> Picture:
    """Of the period `name`. `targets` are exceedance probabilities, and the mm per step that a calibration aimed at."""
    prediction, exceeded = shown.predictions[name], np.linspace(0.002, 0.998, 250)
    seen = ~np.isnan(observed_of(prediction))

    def curves_of(variable: str) -> np.ndarray:
        series = FlowSeries.of(prediction, variable)
        flows = series.part(seen).flow if seen.any() and variable != "observed" else series.flow
        return shown.unit.from_depth(quantiles_of_sorted(np.sort(flows, axis=1).T, 1 - exceeded))

    band = np.quantile(curves_of("flow"), [0.05, 0.95], axis=1)
    curves = Durations(
        exceeded, band, curves_of("best_flow")[:, 0], curves_of("observed")[:, 0] if seen.any() else None
    )
    if targets:
        targets = targets[0], shown.unit.from_depth(targets[1] / step_lengths(prediction).mean())
    draw = partial(figures.duration_curve, curves, shown.unit.label, targets, shown.labels.line)
    return canvas.painted(draw, f"Flow duration curve, {name}", "The band is over the curves of the predicted series.")


def pqq(series: Mapping[str, np.ndarray]) -> Picture:
    """From the p-values of each period or run."""
    caption = (
        "In this predictive QQ plot, reliable bands follow the diagonal. A curve above it predicts too little flow, "
        "and one below it too much. One that is flat in the middle has bands too wide, and a steep one too narrow."
    )
    return canvas.painted(partial(figures.pqq, series), "Are the bands reliable?", caption)


def reliability(predictions: Mapping[str, xr.Dataset]) -> list[Picture]:
    """The predictive QQ plot of those of the `predictions`, by name, that have observed flow."""
    found = {}
    for name, prediction in predictions.items():
        if (seen := ~np.isnan(observed := observed_of(prediction))).any():
            found[name] = p_values(observed[seen], prediction["flow"].values[:, seen])
    return [pqq(found)] if found else []
