"""The outcome of a calibration."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax._version import __version__
from hydrojax.criteria.base import Criterion
from hydrojax.criteria.catalogue import CRITERIA
from hydrojax.data.catchment import DEPTH_UNIT, Catchment
from hydrojax.data.times import Period, show_step
from hydrojax.data.window import Window, select
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_count, warn
from hydrojax.files import PathLike, write_file
from hydrojax.limits import MAX_DRAWS, check_memory
from hydrojax.models.base import Model
from hydrojax.models.catalogue import restore_model
from hydrojax.registry import restore
from hydrojax.residuals.base import ErrorModel, add_noise
from hydrojax.results import storage, tables
from hydrojax.results.prediction import member_flows, shifted_flow, single_flow, stand_in
from hydrojax.results.verification import fit_scores, verify


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `calibrate` returns and `load` reads back.

    Attributes:
        best: every parameter, the fixed ones too. After a sampler it is the mode of the posterior.
        best_value: the criterion at `best`.
        converged: whether every check on the method passed. If not, `warnings` says which failed.
        warnings: all doubts about the result, in plain words.
        posterior: equally weighted draws, `chain` × `draw`; None after an optimiser.
        sample_stats: the criterion at each draw, and what else the method records.
        prior: draws of the prior.
        diagnostics: the method's own figures, such as `rhat`, `ess`, `log_evidence` and `evaluations`.
        settings: the model, criterion, method, periods, priors and seed, as plain data.
        data: the whole record.
        version: the version of hydrojax that made it.
    """

    best: dict[str, float]
    best_value: float
    converged: bool
    warnings: list[str]
    posterior: xr.Dataset | None
    sample_stats: xr.Dataset | None
    prior: xr.Dataset
    diagnostics: dict[str, Any]
    settings: dict[str, Any]
    data: Catchment
    version: str = __version__
    _parameters: dict[str, dict[str, Any]] = field(default_factory=dict)  # Unit, meaning, bounds and scale.
    _stand_in: dict[str, Any] | None = None
    _model: Model | None = None
    _criterion: Criterion | None = None

    def __repr__(self) -> str:
        return f"Result({tables.headline(self)})"

    @property
    def model(self) -> Model:
        return self._model or restore_model(self.settings["model"])

    @property
    def criterion(self) -> Criterion:
        return self._criterion or restore(CRITERIA, self.settings["criterion"])

    def parameters(self) -> pd.DataFrame:
        """A row for each parameter: its best value, its bounds, and its posterior's moments and quantiles."""
        return tables.parameter_table(self)

    def summary(self) -> str:
        """The parameters, the state of convergence and the warnings, as text."""
        return tables.summary(self, self.warnings)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a netCDF file that `load`, xarray and ArviZ open."""
        write_file(path, storage.result_bytes(self), overwrite)

    def _window(self, data: Catchment | None = None, period: Period | None = None) -> Window:
        s = self.settings
        if data is not None:
            return select(data, period, s["warmup"], s["score_step"])
        fitted = select(self.data, s["period"], s["warmup"], s["score_step"])
        if period is None:
            return fitted
        window = select(self.data, period, s["warmup"], s["score_step"])
        if window.first < fitted.first or (window.first - fitted.start) % window.group:
            return window
        return Window(fitted.start, window.first, window.stop, window.group, window.warnings)

    def _noise(self) -> tuple[ErrorModel | None, dict[str, float]]:
        """The error model of predictions, and the values of any parameters that `best` lacks."""
        if self._stand_in:
            return stand_in(self._stand_in["transform"]), self._stand_in["parameters"]
        return self.criterion._error_model, {}

    def _shifted(self, flow: np.ndarray) -> np.ndarray:
        return shifted_flow(self.criterion._error_model, self.best, flow, self.data.signed_flow)

    def predict(
        self, data: Catchment | None = None, period: Period | None = None, draws: int = 500, seed: int = 0
    ) -> xr.Dataset:
        """Flows that carry the uncertainty of the parameters and of the residuals, at the scored step.

        With neither `data` nor `period`, it covers the calibration period. A later period of the same record
        continues the calibration's run; any other starts the same warm-up before it. No observed flow is
        used: for forecasts that learn from yesterday's error, see `forecast`.

        Returns:
            flow: `draw` × `time`, with residual noise. After an optimiser on a score, the noise is AR(1) with
                the moments of the best run's residuals. GLUE and `whittle_indirect` add none.
            model_flow: the same without noise.
            best_flow: the run of `best`, shifted by `error_mu` if that is not 0.
            observed: if the record has flow.
        """
        check_count("draws", draws, 1, MAX_DRAWS)
        if data is not None and (not isinstance(data, Catchment) or data.step != self.data.step):
            raise InputError(
                f"The result holds for steps of {show_step(self.data.step)}. Give data as a Catchment with that "
                "step, or name the argument if it is a period: predict(period=...)."
            )
        window, data = self._window(data, period), data or self.data
        size = 48 * draws * (window.stop - window.start) / window.group
        check_memory(f"Predicting {draws:,} draws", size, "Use fewer draws or a shorter period.")
        for text in window.warnings:
            warn(text)
        members: dict[str, np.ndarray] = {}
        if self.posterior is not None:
            total = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
            picks = np.resize(generator(raw_key(seed, 0)).permutation(total), draws)
            members = {str(name): values.values.ravel()[picks] for name, values in self.posterior.items()}
        if members:  # The best run rides along as one more member.
            joined = {name: np.append(values, self.best[name]) for name, values in members.items()}
            flows = member_flows(self.model, data, window, self.best, joined)
        else:
            flows = np.tile(single_flow(self.model, data, window, self.best)[0], (draws + 1, 1))
        error_model, values = self._noise()
        noisy = flows[:-1]
        if error_model is not None:
            noisy = add_noise(error_model, self.best | values, members, noisy, raw_key(seed, 1))
            noisy = noisy if self.data.signed_flow else np.maximum(noisy, 0.0)
        unit = {"units": DEPTH_UNIT}
        variables = {
            "flow": (("draw", "time"), noisy, unit),
            "model_flow": (("draw", "time"), flows[:-1], unit),
            "best_flow": (("time",), self._shifted(flows[-1]), unit),
        }
        if data.flow is not None:
            variables["observed"] = (("time",), window.flow(data), unit)
        attrs = {"step": show_step(data.step * window.group), "residual_noise": int(error_model is not None)}
        attrs |= {"area_km2": data.area_km2} if data.area_km2 else {}
        return xr.Dataset(variables, coords={"draw": np.arange(draws), "time": window.time(data)}, attrs=attrs)

    def scores(
        self, data: Catchment | None = None, period: Period | None = None, draws: int = 500, seed: int = 0
    ) -> dict[str, float]:
        """NSE, KGE, RMSE and volume bias of the best run, and `verify` of the 90 % band of `predict`."""
        if not (scores := score_prediction(self.predict(data, period, draws, seed))):
            raise InputError("The period has no observed flow to score. Choose one that has.")
        return scores


def score_prediction(prediction: xr.Dataset) -> dict[str, float]:
    if "observed" not in prediction or np.isnan(obs := prediction["observed"].values).all():
        return {}
    band = verify(obs, prediction["flow"].values) if prediction.sizes["draw"] > 1 else {}
    return fit_scores(obs, prediction["best_flow"].values) | band
