"""What a single calibration and a combination of several have in common: predicting, scoring and being saved."""

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from hydrojax.data.catchment import DEPTH_UNIT, Catchment
from hydrojax.data.ensembles import Ensemble, Ensembles, checked_ensemble, records_under
from hydrojax.data.internal import as_rows_of, filled_steps, with_rows
from hydrojax.data.times import Periods, show_step
from hydrojax.data.window import Window, excluded_rows, select
from hydrojax.engine.members import ceil_div
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_count, warn
from hydrojax.files import PathLike, write_file
from hydrojax.limits import MAX_DRAWS, MAX_SEED, check_memory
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
    for name in ("precip",) if data.pet is None else ("precip", "pet"):
        variables[name] = (("time",), window.totals(data.series()[name]), unit)
    if data.flow is not None:
        variables["observed"] = (("time",), window.flow(data), unit)
    if data.filled:
        variables["filled"] = (("time",), window.totals(filled_steps(data)) > 0, {})
    attrs = {"step": window.step(data), "residual_noise": int(flows.noisy is not None)}
    about = {"area_km2": data.area_km2, "flow_unit": data.flow_unit, "name": data.name, "files": "\n".join(data.files)}
    attrs |= {name: value for name, value in about.items() if value}
    return xr.Dataset(variables, coords={"draw": np.arange(len(flows.model)), "time": window.time(data)}, attrs=attrs)


def _pooled(predictions: Sequence[xr.Dataset]) -> xr.Dataset:
    """One prediction from those under each member of an ensemble of the weather."""
    by_draw = [name for name in ("flow", "model_flow", "precip", "pet") if name in predictions[0]]
    pooled = xr.concat(predictions, "draw", data_vars=by_draw, coords="minimal", compat="override")
    best = np.mean([own["best_flow"].values for own in predictions], axis=0)
    draws = np.arange(pooled.sizes["draw"])
    pooled = pooled.assign_coords(draw=draws, member=("draw", draws // predictions[0].sizes["draw"]))
    return pooled.assign(best_flow=pooled["best_flow"].copy(data=best))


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
    def _forcing_used(self) -> set[str]:
        """The variables that any of its models reads."""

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

    def _record_like_ours(self, data: Catchment | None) -> Catchment:
        """Other forcing with what the calibration lends it; for None, the calibration's own record."""
        if data is not None and (not isinstance(data, Catchment) or data.step != self.data.step):
            raise InputError(
                f"The result holds for steps of {show_step(self.data.step)}. Give data as a Catchment with that "
                "step, or name the argument if it is a period: predict(period=...)."
            )
        return self.data if data is None else as_rows_of(data, self.data)

    def _run_over(self, data: Catchment | None, period: Periods | None) -> tuple[Catchment, Window]:
        """The record and the window of a prediction. `predict` explains the arguments."""
        record = self._record_like_ours(data)
        return record, self._window(None if data is None else record, period)

    def _prediction(self, data: Catchment, window: Window, draws: int, seed: int) -> xr.Dataset:
        """What `predict` returns for one record of the weather."""
        check_count("draws", draws, 1, MAX_DRAWS)
        check_size(draws, window)
        prediction = prediction_of(self._flows(data, window, draws, seed), data, window)
        if unit := data.flow_unit or self.data.flow_unit:
            prediction.attrs["flow_unit"] = unit
        return prediction.assign_attrs(converged=int(self.converged), warnings="\n".join(self._doubts()))

    def _doubts(self) -> list[str]:
        """What anyone who works on from a prediction should know."""
        doubts = [f"In calibration: {text}" for text in self.warnings]
        if "months" in self.settings:
            doubts.append("Only some months were calibrated, so the flows of the others are untested.")
        return doubts

    def _under_ensembles(
        self, data: Catchment | None, period: Periods | None, ensembles: Ensembles
    ) -> tuple[list[Catchment], Window]:
        """The record under each member of the `ensembles`, and the window that they share."""
        record = self._record_like_ours(data)
        if data is None and record.flow is not None:
            excluded = excluded_rows(record, self.settings.get("exclude"))
            record = record.replace(flow=np.where(excluded, np.nan, record.flow))
        used = self._forcing_used() | ({"temp"} if record.pet_formula and ensembles["pet"] is None else set())
        unused = {name: None for name in ("pet", "temp") if name not in used}
        record = with_rows(record, record.time, {}, **unused)
        ensemble = checked_ensemble(ensembles, record, 0)
        assert ensemble is not None
        records, start = records_under(ensemble, record), ensemble.indexes["time"][0]
        if period is None and records[0].time.get_loc(start) > self.settings["warmup"]:
            period = (start, None)
        return records, self._window(records[0], period)

    def predict(
        self,
        data: Catchment | None = None,
        period: Periods | None = None,
        draws: int = 500,
        seed: int = 0,
        *,
        precip: Ensemble = None,
        temp: Ensemble = None,
        pet: Ensemble = None,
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
            precip, temp, pet: ensembles of equally likely weather, in mm per step and °C, whose members are paired
                in their order. An array `(members, time)` stands for the last rows of the record. A DataFrame with
                dates and a column for each member may start at any row, and run past the last. The default period is
                then theirs. `draws` is rounded up so that each gets as many, and `member` says whose a draw is.

        Returns:
            flow: `draw` × `time`, with residual noise. After an optimiser on a score, the noise is AR(1) with
                the moments of the best run's residuals. GLUE and `whittle_indirect` add none.
            model_flow: the same without noise.
            best_flow: the run of `best`, shifted by `error_mu` if that is not 0. For a `Fit` it is the mean
                of the prediction.
            precip, pet: the forcing, in totals over the scored step; under ensembles, that of each draw.
            filled: whether any forcing of the step was filled in, if that of any step was.
            observed: if the record has flow. It is NaN between several periods, and where `exclude` or `months` apply.
        """
        ensembles = {"precip": precip, "temp": temp, "pet": pet}
        if is_ensemble := any(members is not None for members in ensembles.values()):
            records, window = self._under_ensembles(data, period, ensembles)
        else:
            record, window = self._run_over(data, period)
        for text in window.warnings:
            warn(text)
        if not is_ensemble:
            return self._prediction(record, window, draws, seed)
        check_count("draws", draws, 1, MAX_DRAWS)
        each = ceil_div(draws, len(records))
        check_size(2 * each * len(records), window)
        seeds = generator(raw_key(seed, 2)).integers(MAX_SEED, size=len(records))
        return _pooled([self._prediction(x, window, each, int(own)) for x, own in zip(records, seeds, strict=True)])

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
