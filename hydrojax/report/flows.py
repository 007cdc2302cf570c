"""Pictures of predicted flow against observed flow."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr
from jaxtyping import Float

from hydrojax.analysis.series import RateSeries, step_lengths
from hydrojax.data.times import show_time
from hydrojax.report import canvas, zoom
from hydrojax.report.canvas import Picture
from hydrojax.report.figures import flows as figures
from hydrojax.report.figures.flows import DurationCurves, DurationTargets, HydrographBands, HydrographLabels
from hydrojax.report.shown import ShownPredictions, observed_of
from hydrojax.results.verification import p_values, quantiles_of_sorted

_FLOODS_SHOWN = 3
# The close-up of a flood runs from so many days before its peak to so many after, within these limits on its steps.
_DAYS_AROUND_A_FLOOD = (8, 14)
_FEWEST_STEPS_AROUND = (3, 5)
_MOST_STEPS_AROUND = (48, 96)


def hydrograph(periods: Mapping[str, HydrographBands], labels: HydrographLabels, title: str, caption: str) -> Picture:
    """Make the picture of the flow of the `periods` under their rain, which a browser can zoom."""
    picture = canvas.picture(partial(figures.hydrograph, periods, labels, log=False), title, caption)
    return picture._replace(zoomable=zoom.series_of(periods, labels))


def log_hydrograph(periods: Mapping[str, HydrographBands], labels: HydrographLabels) -> Picture:
    """Make the picture of the flow of the `periods` on a logarithmic scale."""
    caption = "The same flows on a logarithmic scale, which shows the recessions and the droughts."
    return canvas.picture(partial(figures.hydrograph, periods, labels, log=True), "Low flows", caption)


def _largest_floods(shown: ShownPredictions) -> dict[str, HydrographBands]:
    """Cut out the steps around each of the highest peaks, by its title, with the highest first."""
    dt = float(step_lengths(shown.whole).mean())
    steps_around = np.clip(np.array(_DAYS_AROUND_A_FLOOD) / dt, _FEWEST_STEPS_AROUND, _MOST_STEPS_AROUND)
    steps_before, steps_after = steps_around.astype(int)
    is_gauged = not np.isnan(observed_of(shown.whole)).all()

    # The flows of each stretch that may yet be chosen as a peak. All others are set to minus infinity.
    candidates = {}
    for name, bands in shown.bands.items():
        candidates[name] = np.nan_to_num(bands.observed if is_gauged else bands.line, nan=-np.inf)

    events = {}
    for _ in range(_FLOODS_SHOWN):
        stretch = max(candidates, key=lambda name: candidates[name].max())
        if candidates[stretch].max() == -np.inf:
            break
        peak = int(candidates[stretch].argmax())
        bands = shown.bands[stretch]
        event = bands.part(slice(max(peak - steps_before, 0), peak + steps_after + 1))
        title = show_time(bands.time[peak])
        if len(candidates) > 1:
            title += f", in {stretch}"
        events[title] = event

        # Rule out every peak whose close-up would hold this one, or that this close-up holds. Periods may overlap,
        # so that is done by date in all of them.
        first = bands.time[max(peak - steps_after, 0)]
        last = event.time[-1]
        for name, flows in candidates.items():
            time = shown.bands[name].time
            flows[(time >= first) & (time <= last)] = -np.inf
    return events


def floods(shown: ShownPredictions) -> Picture:
    """Make close-ups of the highest observed flows, or of the highest predicted ones if none was observed."""
    return canvas.picture(partial(figures.floods, _largest_floods(shown), shown.labels), "The largest floods", "")


def duration_curve(shown: ShownPredictions, period: str, targets: DurationTargets | None = None) -> Picture:
    """Make the picture of the flow duration curves of one period, over its observed steps if it has any.

    Args:
        shown: the predictions.
        period: the name of one of them.
        targets: the points that the calibration aimed at, with their flows in mm per step.
    """
    prediction = shown.predictions[period]
    exceeded = np.linspace(0.002, 0.998, 250)
    is_observed = ~np.isnan(observed_of(prediction))
    is_gauged = is_observed.any()

    def curves_of(variable: str) -> Float[np.ndarray, "share draw"]:
        series = RateSeries.of(prediction, variable)
        if is_gauged and variable != "observed":  # The observed series already lacks its gaps.
            series = series.part(is_observed)
        rising = np.sort(series.flow, axis=1).T
        return shown.unit.from_depth(quantiles_of_sorted(rising, 1 - exceeded))

    curves = DurationCurves(
        exceeded=exceeded,
        band=np.quantile(curves_of("flow"), [0.05, 0.95], axis=1),
        line=curves_of("best_flow")[:, 0],
        observed=curves_of("observed")[:, 0] if is_gauged else None,
    )
    if targets is not None:
        mm_per_day = targets.flow / step_lengths(prediction).mean()
        targets = targets._replace(flow=shown.unit.from_depth(mm_per_day))
    draw = partial(figures.duration_curve, curves, shown.labels, targets)
    caption = "The band is over the curves of the predicted series."
    return canvas.picture(draw, f"Flow duration curve, {period}", caption)


def predictive_qq(p_values_by_name: Mapping[str, Float[np.ndarray, " time"]]) -> Picture:
    """Make the predictive QQ plot of each period or run, from the share of its prediction below each observed flow."""
    caption = (
        "In this predictive QQ plot, reliable bands follow the diagonal. A curve above it predicts too little flow, "
        "and one below it too much. One that is flat in the middle has bands too wide, and a steep one too narrow."
    )
    return canvas.picture(partial(figures.pqq, p_values_by_name), "Are the bands reliable?", caption)


def reliability(predictions: Mapping[str, xr.Dataset]) -> Picture | None:
    """Make the predictive QQ plot of those `predictions`, by name, that have observed flow. Without any, give None."""
    p_values_by_name = {}
    for name, prediction in predictions.items():
        observed = observed_of(prediction)
        is_observed = ~np.isnan(observed)
        if is_observed.any():
            p_values_by_name[name] = p_values(observed[is_observed], prediction["flow"].values[:, is_observed])
    return predictive_qq(p_values_by_name) if p_values_by_name else None
