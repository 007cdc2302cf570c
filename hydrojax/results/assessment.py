"""A calibration's predictions and scores over its calibration and validation periods, as reports show them."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import xarray as xr

from hydrojax.data.times import Periods
from hydrojax.data.window import Window
from hydrojax.errors import HydrojaxWarning
from hydrojax.results import checks
from hydrojax.results.fit import Fit
from hydrojax.results.predictor import score_prediction
from hydrojax.results.result import Result
from hydrojax.results.tables import band_table, score_lines
from hydrojax.results.verification import coverage_in_floods


def _predictions_by_period(result: Result | Fit, windows: Mapping[str, Window], draws: int) -> dict[str, xr.Dataset]:
    """Predict each of the `windows` of the result's own record. Windows whose runs start together share one run."""
    data = result.data
    seed = result.settings["seed"]
    if len({window.start for window in windows.values()}) > 1:
        return {name: result.predict(None, window.period(data), draws, seed) for name, window in windows.items()}

    start, _ = min(windows.values(), key=lambda window: window.first).span(data)
    _, end = max(windows.values(), key=lambda window: window.stop).span(data)
    whole = result.predict(None, (start, end), draws, seed)
    predictions = {}
    for name, window in windows.items():
        prediction = whole.sel(time=window.time(data))
        if "observed" in prediction:
            # A window of several periods has no observations between them, which the whole run does not know.
            prediction["observed"] = prediction["observed"].copy(data=window.flow(data))
        predictions[name] = prediction
    return predictions


@dataclass(frozen=True)
class Assessment:
    """How well a calibration predicts its own record.

    Each of the mappings has the key "calibration", and "validation" too if there is such a period.

    Attributes:
        result: what is assessed.
        predictions: what `predict` gives for each period.
        scores: the scores of each prediction by name. A period without observed flow has none.
        windows: the steps of each period.
    """

    result: Result | Fit
    predictions: dict[str, xr.Dataset]
    scores: dict[str, dict[str, float]]
    windows: dict[str, Window]

    @classmethod
    def of(cls, result: Result | Fit, validate: Periods | None = None, draws: int = 500) -> "Assessment":
        """Predict and score both periods. By default `validate` is the period that the calibration was given."""
        validate = validate or result.settings["validate"]
        windows = {"calibration": result._window()}
        if validate is not None:
            windows["validation"] = result._window(validate)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HydrojaxWarning)  # The result already holds them.
            predictions = _predictions_by_period(result, windows, draws)
        scores = {name: score_prediction(prediction) for name, prediction in predictions.items()}
        return cls(result, predictions, scores, windows)

    def summary(self) -> str:
        """Write the result's summary, with the scores of each period and the warnings that they add."""
        return self.result._summary(self.warnings, score_lines(self.scores))

    def flows(self) -> pd.DataFrame:
        """Make one table of the predicted bands of all periods, whose column `period` says where a row belongs."""
        tables = []
        for name, prediction in self.predictions.items():
            for steps in self.windows[name].totals_by_period():
                tables.append(band_table(prediction.isel(time=steps)).assign(period=name))
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def warnings(self) -> list[str]:
        """The warnings of the result, followed by those that only its predictions reveal."""
        found = list(self.result.warnings)
        for name, scores in self.scores.items():
            prediction = self.predictions[name]
            if prediction.attrs["residual_noise"] and "coverage" in scores:
                flood_coverage = coverage_in_floods(prediction["observed"].values, prediction["flow"].values)
                found += checks.unreliable_band(name, scores, flood_coverage)
        calibration_nse = self.scores.get("calibration", {}).get("nse", math.nan)
        validation_nse = self.scores.get("validation", {}).get("nse", math.nan)
        return found + checks.worse_in_validation(calibration_nse, validation_nse)
