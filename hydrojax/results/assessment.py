"""A result's predictions and scores over its calibration and validation periods."""

import warnings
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
from hydrojax.results.verification import coverage_of_highest


@dataclass(frozen=True)
class Assessment:
    """Each mapping has the key "calibration", and "validation" if there is such a period."""

    result: Result | Fit
    predictions: dict[str, xr.Dataset]
    scores: dict[str, dict[str, float]]
    windows: dict[str, Window]

    @classmethod
    def of(cls, result: Result | Fit, validate: Periods | None = None, draws: int = 500) -> "Assessment":
        validate, data, seed = validate or result.settings["validate"], result.data, result.settings["seed"]
        windows = {"calibration": result._window()}
        if validate is not None:
            windows["validation"] = result._window(period=validate)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HydrojaxWarning)  # The result already holds them.
            if len({window.start for window in windows.values()}) == 1:  # One run serves both.
                first = min(windows.values(), key=lambda window: window.first)
                last = max(windows.values(), key=lambda window: window.stop)
                whole = result.predict(None, (first.span(data)[0], last.span(data)[1]), draws, seed)
                parts = {name: whole.sel(time=window.time(data)) for name, window in windows.items()}
                for name, window in windows.items() if "observed" in whole else ():
                    parts[name]["observed"] = parts[name]["observed"].copy(data=window.flow(data))
            else:
                parts = {name: result.predict(None, w.period(data), draws, seed) for name, w in windows.items()}
        return cls(result, parts, {name: score_prediction(part) for name, part in parts.items()}, windows)

    def summary(self) -> str:
        return self.result._summary(self.warnings, score_lines(self.scores))

    def flows(self) -> pd.DataFrame:
        parts = [
            band_table(prediction.isel(time=rows)).assign(period=name)
            for name, prediction in self.predictions.items()
            for rows in self.windows[name].totals_by_period()
        ]
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def warnings(self) -> list[str]:
        """Those of the result, and those that only predictions reveal."""
        found = list(self.result.warnings)
        for name, scores in self.scores.items():
            prediction = self.predictions[name]
            if prediction.attrs["residual_noise"] and "coverage" in scores:
                floods = coverage_of_highest(prediction["observed"].values, prediction["flow"].values)
                found += checks.unreliable_band(name, scores, floods)
        fitted, tested = (self.scores.get(name, {}).get("nse", float("nan")) for name in ("calibration", "validation"))
        if tested < fitted - 0.2:
            found.append(f"NSE falls from {fitted:.2f} to {tested:.2f} in validation, so the fit does not carry over.")
        return found
