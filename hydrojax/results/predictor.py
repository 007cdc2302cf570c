"""What a single calibration and a combination of several have in common: predicting, scoring and being saved."""

import abc
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from hydrojax.data.catchment import DEPTH_UNIT, Catchment
from hydrojax.data.times import Periods, show_step
from hydrojax.data.window import Window, select
from hydrojax.errors import InputError, check_count, warn
from hydrojax.files import PathLike, write_file
from hydrojax.limits import MAX_DRAWS, check_memory
from hydrojax.results.verification import fit_scores, verify


class Flows(NamedTuple):
    """The series of a prediction. `noisy` is None if there is no model of the residuals."""

    noisy: Float[np.ndarray, "draw time"] | None
    model: Float[np.ndarray, "draw time"]
    best: Float[np.ndarray, " time"]


def check_size(draws: int, window: Window) -> None:
    """Refuse a prediction that would not fit in memory."""
    size = 80 * draws * (window.stop - window.start) / window.group
    check_memory(f"Predicting {draws:,} draws", size, "Use fewer draws or a shorter period.")


def prediction_of(flows: Flows, data: Catchment, window: Window) -> xr.Dataset:
    """What `predict` returns."""
    unit = {"units": DEPTH_UNIT}
    variables = {
        "flow": (("draw", "time"), flows.model if flows.noisy is None else flows.noisy, unit),
        "model_flow": (("draw", "time"), flows.model, unit),
        "best_flow": (("time",), flows.best, unit),
    }
    if data.flow is not None:
        variables["observed"] = (("time",), window.flow(data), unit)
    if data.filled:
        variables["filled"] = (("time",), window.totals(data._is_filled) > 0, {})
    attrs = {"step": window.step(data), "residual_noise": int(flows.noisy is not None)}
    attrs |= {"area_km2": data.area_km2} if data.area_km2 else {}
    return xr.Dataset(variables, coords={"draw": np.arange(len(flows.model)), "time": window.time(data)}, attrs=attrs)


class Predictor(abc.ABC):
    """The base of `Result` and `Fit`.

    Its `settings` hold the period, validate, warmup, score_step and seed, and any exclude and months.
    """

    data: Catchment
    settings: dict[str, Any]
    converged: bool
    warnings: list[str]

    @abc.abstractmethod
    def parameters(self) -> pd.DataFrame:
        """A row for each parameter."""

    @abc.abstractmethod
    def _flows(self, data: Catchment, window: Window, draws: int, seed: int) -> Flows: ...

    @abc.abstractmethod
    def _best_flow(self, data: Catchment, window: Window) -> Float[np.ndarray, " time"]:
        """`Flows.best`, without the cost of the draws."""

    @abc.abstractmethod
    def _summary(self, warnings: list[str], scores: str = "") -> str: ...

    @abc.abstractmethod
    def _file_content(self) -> bytes: ...

    def summary(self) -> str:
        """What was found, the state of convergence and the warnings, as text."""
        return self._summary(self.warnings)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a netCDF file that `load` and xarray open. ArviZ opens that of a `Result`."""
        write_file(path, self._file_content(), overwrite)

    def _window(self, data: Catchment | None = None, period: Periods | None = None) -> Window:
        s = self.settings
        if data is not None:
            return select(data, period, s["warmup"], s["score_step"], months=s.get("months"))
        rules = s["warmup"], s["score_step"], s.get("exclude"), s.get("months")
        fitted = select(self.data, s["period"], *rules)
        return fitted if period is None else select(self.data, period, *rules).continuing(fitted)

    def _best_scores(self, window: Window) -> dict[str, float]:
        """NSE, KGE, RMSE and volume bias of `_best_flow`."""
        return fit_scores(window.flow(self.data), self._best_flow(self.data, window))

    def predict(
        self, data: Catchment | None = None, period: Periods | None = None, draws: int = 500, seed: int = 0
    ) -> xr.Dataset:
        """Flows that carry the uncertainty of the parameters and of the residuals, at the scored step.

        With neither `data` nor `period`, it covers the calibration period. A later period of the same record
        continues the calibration's run; any other starts the same warm-up before it. No observed flow is
        used: for forecasts that learn from yesterday's error, see `forecast`.

        Args:
            data: other forcing, at the same step. The calibration lends it any area, latitude or PET formula.
            period: `(start, end)`, both included, or a list of such.
            draws: how many series are drawn.
            seed: of the random numbers.

        Returns:
            flow: `draw` × `time`, with residual noise. After an optimiser on a score, the noise is AR(1) with
                the moments of the best run's residuals. GLUE and `whittle_indirect` add none.
            model_flow: the same without noise.
            best_flow: the run of `best`, shifted by `error_mu` if that is not 0. For a `Fit` it is the mean
                of the prediction.
            filled: whether any forcing of the step was filled in, if that of any step was.
            observed: if the record has flow. It is NaN between several periods, and where `exclude` or `months` apply.
        """
        check_count("draws", draws, 1, MAX_DRAWS)
        if data is not None and (not isinstance(data, Catchment) or data.step != self.data.step):
            raise InputError(
                f"The result holds for steps of {show_step(self.data.step)}. Give data as a Catchment with that "
                "step, or name the argument if it is a period: predict(period=...)."
            )
        data = data and data._like(self.data)
        window, data = self._window(data, period), data or self.data
        check_size(draws, window)
        for text in window.warnings:
            warn(text)
        return prediction_of(self._flows(data, window, draws, seed), data, window)

    def scores(
        self, data: Catchment | None = None, period: Periods | None = None, draws: int = 500, seed: int = 0
    ) -> dict[str, float]:
        """NSE, KGE, RMSE and volume bias of `best_flow`, and `verify` of the 90 % band of `predict`."""
        if not (scores := score_prediction(self.predict(data, period, draws, seed))):
            raise InputError("The period has no observed flow to score. Choose one that has.")
        return scores


def score_prediction(prediction: xr.Dataset) -> dict[str, float]:
    if "observed" not in prediction or np.isnan(obs := prediction["observed"].values).all():
        return {}
    band = verify(obs, prediction["flow"].values) if prediction.sizes["draw"] > 1 else {}
    return fit_scores(obs, prediction["best_flow"].values) | band
