"""Pictures of predicted flow against observed flow."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from hydrojax.report import canvas
from hydrojax.report.canvas import Picture
from hydrojax.report.figures import flows as figures
from hydrojax.report.figures.flows import Bands, Durations
from hydrojax.results.verification import p_values, quantiles_of_sorted


def bands_of(prediction: xr.Dataset) -> Bands:
    """The 90 % bands of a `prediction`, with and without the residuals' noise."""
    pairs = (quantiles_of_sorted(np.sort(prediction[k].values, axis=0), [0.05, 0.95]) for k in ("flow", "model_flow"))
    return Bands(prediction["time"].values, observed_of(prediction), prediction["best_flow"].values, *pairs)


def observed_of(prediction: xr.Dataset) -> np.ndarray:
    return prediction["observed"].values if "observed" in prediction else np.full(prediction.sizes["time"], np.nan)


def hydrograph(
    periods: Mapping[str, Bands], unit: str, labels: tuple[str | None, ...], title: str, caption: str
) -> Picture:
    """On a linear and on a log scale; `labels` name the outer band, the inner band and the line."""
    return canvas.painted(partial(figures.hydrograph, periods, unit, labels), title, caption)


def duration_curve(
    name: str, prediction: xr.Dataset, unit: str, targets: tuple | None = None, line: str = "best run"
) -> Picture:
    """`targets` are exceedance probabilities and the flows that a calibration aimed at; `line` labels `best_flow`."""
    observed, exceeded = observed_of(prediction), np.linspace(0.002, 0.998, 250)
    seen = ~np.isnan(observed) | np.isnan(observed).all()

    def curve(flows: np.ndarray) -> np.ndarray:
        return quantiles_of_sorted(np.sort(flows[..., seen], axis=-1).T, 1 - exceeded)

    band = np.quantile(curve(prediction["flow"].values), [0.05, 0.95], axis=1)
    best = curve(prediction["best_flow"].values)
    curves = Durations(exceeded, band, best, None if np.isnan(observed).all() else curve(observed))
    draw = partial(figures.duration_curve, curves, unit, targets, line)
    return canvas.painted(draw, f"Flow duration curve, {name}", "The band is over the curves of the predicted series.")


def pqq(series: Mapping[str, np.ndarray]) -> Picture:
    """From the p-values of each period or run."""
    caption = (
        "A reliable prediction follows the diagonal. A curve above it predicts too little flow, and one below it "
        "too much. One that is flat in the middle has bands too wide, and one that is steep there too narrow."
    )
    return canvas.painted(partial(figures.pqq, series), "Predictive QQ plot", caption)


def prediction_p_values(prediction: xr.Dataset) -> np.ndarray:
    seen = ~np.isnan(observed := observed_of(prediction))
    return p_values(observed[seen], prediction["flow"].values[:, seen])
