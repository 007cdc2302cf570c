"""Predictions made ready for the pictures of one page: in the unit that is shown, with labels, split at their gaps."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from jaxtyping import Float

from hydrojax.analysis.series import depth_to_rate, rate_unit
from hydrojax.data.flow_units import FlowUnit
from hydrojax.report import canvas
from hydrojax.report.figures.flows import HydrographBands, HydrographLabels
from hydrojax.results.assessment import Assessment
from hydrojax.results.result import Result
from hydrojax.results.verification import quantiles_of_sorted


def observed_of(prediction: xr.Dataset) -> Float[np.ndarray, " time"]:
    """Give the observed flow of a prediction in mm per step, which is all NaN if its record has none."""
    if "observed" in prediction:
        return prediction["observed"].values
    return np.full(prediction.sizes["time"], np.nan)


def _band_of_90_percent(draws: Float[np.ndarray, "draw time"]) -> Float[np.ndarray, "2 time"]:
    return quantiles_of_sorted(np.sort(draws, axis=0), [0.05, 0.95])


def _bands_of(prediction: xr.Dataset, unit: FlowUnit) -> HydrographBands:
    """Work out what a hydrograph draws of a prediction: its 90 % bands with and without the noise of the residuals."""
    to_unit = depth_to_rate(prediction, unit)
    if "precip" in prediction:
        rain = np.atleast_2d(prediction["precip"].values).mean(axis=0)  # It may differ between the draws.
    else:
        rain = np.zeros(prediction.sizes["time"])
    return HydrographBands(
        time=prediction["time"].values,
        observed=to_unit * observed_of(prediction),
        line=to_unit * prediction["best_flow"].values,
        outer=to_unit * _band_of_90_percent(prediction["flow"].values),
        inner=to_unit * _band_of_90_percent(prediction["model_flow"].values),
        rain=rain,
    )


@dataclass(frozen=True)
class ShownPredictions:
    """Predictions as the pictures of one page show them.

    Attributes:
        predictions: what `predict` has returned, by the name of its period.
        stretches: the steps of each prediction that are drawn. A period that is made of several ranges of dates has a
            slice for each.
        unit: the unit in which flows are shown.
        labels: the names of the bands and the line, and the units.
        caption: a sentence on what the bands mean.
    """

    predictions: Mapping[str, xr.Dataset]
    stretches: Mapping[str, list[slice]]
    unit: FlowUnit
    labels: HydrographLabels
    caption: str

    @classmethod
    def of_prediction(cls, prediction: xr.Dataset, unit: str | None) -> "ShownPredictions":
        """Show what `predict` has returned, in the `unit` that is given or else that of its record."""
        flow_unit = rate_unit(prediction, unit)
        labels = HydrographLabels(
            outer="90 % band" if prediction.attrs["residual_noise"] else "90 % of the runs",
            inner=None,
            line="prediction",
            flow_unit=flow_unit.label,
            rain_unit=canvas.depth_unit(prediction.attrs["step"]),
        )
        return cls({"prediction": prediction}, {"prediction": [slice(None)]}, flow_unit, labels, caption="")

    @classmethod
    def of_assessment(cls, assessment: Assessment, unit: str | None) -> "ShownPredictions":
        """Show the periods of a result or a fit, with labels and a caption that say where its bands come from."""
        result = assessment.result
        in_calibration = assessment.predictions["calibration"]
        plain = cls.of_prediction(in_calibration, unit)
        labels = plain.labels._replace(line="best run" if isinstance(result, Result) else "mean prediction")
        caption = "The band carries the uncertainty of the parameters and of the model's errors."
        if not in_calibration.attrs["residual_noise"]:
            caption = "The band has no errors of the model in it, so it is not a probability limit for observed flow."
            labels = labels._replace(outer="90 % of the acceptable runs")
        elif isinstance(result, Result) and result.posterior is None:
            caption = "The band comes from the best run's errors, with no uncertainty of the parameters."
        elif isinstance(result, Result):
            labels = labels._replace(inner="parameters alone")
        stretches = {period: window.totals_by_period() for period, window in assessment.windows.items()}
        return cls(assessment.predictions, stretches, plain.unit, labels, caption)

    @property
    def last_period(self) -> str:
        """The name of the last period, which is "validation" if there is one."""
        return list(self.predictions)[-1]

    @cached_property
    def bands(self) -> dict[str, HydrographBands]:
        """What a hydrograph draws of each stretch, by a name such as "validation" or "calibration 2"."""
        by_stretch = {}
        for period, prediction in self.predictions.items():
            bands = _bands_of(prediction, self.unit)
            stretches = self.stretches[period]
            for number, steps in enumerate(stretches, start=1):
                name = f"{period} {number}" if len(stretches) > 1 else period
                by_stretch[name] = bands.part(steps)
        return by_stretch

    @cached_property
    def whole(self) -> xr.Dataset:
        """All the stretches as one prediction, in the order of time and with no step twice."""
        parts = []
        for period, stretches in self.stretches.items():
            parts += [self.predictions[period].isel(time=steps) for steps in stretches]
        if len(parts) == 1:
            return parts[0]
        joined = xr.concat([part.drop_vars("model_flow") for part in parts], "time")
        _, first_occurrences = np.unique(joined["time"].values, return_index=True)
        return joined.isel(time=first_occurrences)
