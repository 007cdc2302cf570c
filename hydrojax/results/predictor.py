"""What a single calibration and a combination of several have in common: predicting, scoring and being saved."""

import abc
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from hydrojax.annotations import Json
from hydrojax.data.catchment import Catchment
from hydrojax.data.ensembles import WeatherEnsemble, WeatherEnsembles, checked_ensemble, records_under
from hydrojax.data.internal import as_rows_of, with_rows
from hydrojax.data.times import Periods, show_step
from hydrojax.data.window import Window, excluded_rows, select
from hydrojax.engine.lengths import ceil_div
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_count, warn
from hydrojax.files import PathLike, write_file
from hydrojax.limits import MAX_DRAWS, MAX_SEED
from hydrojax.results.dataset import PredictedFlows, check_size, pooled, prediction_of
from hydrojax.results.verification import fit_scores, verify

# A prediction's seed gives independent streams of random numbers: for the choice of the posterior's draws, for the
# noise of the residuals, and for the seeds of the members of a weather ensemble.
PARAMETER_STREAM = 0
NOISE_STREAM = 1
_ENSEMBLE_STREAM = 2


class Predictor(abc.ABC):
    """Anything that was calibrated on a gauged record and can predict flows. It is the base of `Result` and `Fit`.

    Attributes:
        data: the whole record, with the warm-up and any steps that were not calibrated.
        settings: how it was calibrated, as plain data. It has `period`, `validate`, `warmup` (in steps), `score_step`
            and `seed`, and `exclude` and `months` if they were given.
        converged: whether the calibration has converged.
        warnings: doubts about the calibration, in plain words.
    """

    data: Catchment
    settings: dict[str, Json]
    converged: bool
    warnings: list[str]

    @abc.abstractmethod
    def parameters(self) -> pd.DataFrame:
        """Make a table with a row for each parameter."""

    @abc.abstractmethod
    def _flows(self, data: Catchment, window: Window, draws: int, seed: int) -> PredictedFlows:
        """Draw the series of a prediction over a window of `data`."""

    @abc.abstractmethod
    def _best_flow(self, data: Catchment, window: Window) -> Float[np.ndarray, " time"]:
        """Compute `PredictedFlows.best` alone, without the cost of the draws."""

    @abc.abstractmethod
    def _forcing_used(self) -> set[str]:
        """Name the variables that any of the models reads."""

    @abc.abstractmethod
    def _summary(self, warnings: list[str], scores: str = "") -> str:
        """Write the text of `summary` with these `warnings`, and before them any table of `scores`."""

    @abc.abstractmethod
    def _file_content(self) -> bytes:
        """Make the file that `save` writes."""

    def summary(self) -> str:
        """Describe what was found, whether it has converged, and any warnings.

        Returns:
            Several lines of text, to be printed.
        """
        return self._summary(self.warnings)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a netCDF file that `load` and xarray can open. ArviZ can open that of a `Result` too.

        The file holds the whole record, so what is loaded from it can predict without any other file.

        Args:
            path: the file to write, such as "result.nc".
            overwrite: whether a file that exists may be replaced. By default it is refused.
        """
        write_file(path, self._file_content(), overwrite)

    def predict(
        self,
        data: Catchment | None = None,
        period: Periods | None = None,
        draws: int = 500,
        seed: int = 0,
        *,
        precip: WeatherEnsemble = None,
        temp: WeatherEnsemble = None,
        pet: WeatherEnsemble = None,
    ) -> xr.Dataset:
        """Draw series of flow that carry the uncertainty of the parameters and of the residuals, at the scored step.

        With neither `data` nor `period`, the prediction covers the calibration period. A later period of the same
        record continues the calibration's run. Any other period starts with a warm-up as long as the calibration's.
        No observed flow is used: for forecasts that learn from yesterday's error, see `forecast`.

        `precip`, `temp` and `pet` take ensembles of equally likely weather, whose members are paired in their order. An
        array of shape `(members, time)` stands for the last rows of the record. A DataFrame with dates and a column for
        each member may start at any row, and may run past the last. The default period is then that of the ensemble.

        Args:
            data: other forcing, at the same step. If it lacks an area, a latitude or a PET formula, it takes that of
                the calibration. The default is the calibration's own record.
            period: the steps to predict, as `(start, end)` with both included, or a list of such pairs. With `data`,
                the default is all that follows the warm-up.
            draws: how many series are drawn. The default is 500. Under an ensemble it is rounded up, so that each
                member gets equally many.
            seed: the seed of the random numbers. The default is 0.
            precip: an ensemble of precipitation, in mm per step. By default the record's own is used.
            temp: an ensemble of temperature, in °C. By default the record's own is used.
            pet: an ensemble of potential evaporation, in mm per step. By default the record's own is used.

        Returns:
            A Dataset of these variables, with depths in mm per scored step.

            - `flow`: `draw` × `time`, with the noise of the residuals. After an optimiser on a score, the noise is
              AR(1) with the moments of the best run's residuals. GLUE and `whittle_indirect` add none.
            - `model_flow`: the same without that noise.
            - `best_flow`: the run of `best`, shifted by `error_mu` if that is not 0. For a `Fit` it is the mean of the
              prediction.
            - `precip` and `pet`: the forcing, in totals over the scored step. Under an ensemble they are given for
              each draw, and the coordinate `member` says whose a draw is.
            - `filled`: whether any forcing of the step was filled in. It is there only if the record has such steps.
            - `observed`: the gauged flow, if the record has any. It is NaN between several periods, and at the steps
              that `exclude` or `months` leave out.

        Example:
            >>> result = hj.calibrate(hj.Problem("gr4j", river, "kge"))  # doctest: +SKIP
            >>> prediction = result.predict(period=("2003-01-01", "2003-12-31"))  # doctest: +SKIP
            >>> band = prediction["flow"].quantile([0.05, 0.95], "draw")  # doctest: +SKIP
        """
        ensembles = {"precip": precip, "temp": temp, "pet": pet}
        has_ensemble = any(members is not None for members in ensembles.values())
        if has_ensemble:
            records, window = self._member_records_and_window(data, period, ensembles)
        else:
            record, window = self._record_and_window(data, period)
        for text in window.warnings:
            warn(text)
        if has_ensemble:
            return self._pooled_prediction(records, window, draws, seed)
        return self._prediction(record, window, draws, seed)

    def scores(
        self, data: Catchment | None = None, period: Periods | None = None, draws: int = 500, seed: int = 0
    ) -> dict[str, float]:
        """Predict a period as `predict` does, and score the prediction against the observed flow.

        Args:
            data: another record with observed flow, at the same step. The default is the calibration's own.
            period: the steps to score, as `(start, end)` with both included, or a list of such pairs. The default is
                the calibration period, or with `data` all that follows the warm-up.
            draws: how many series are drawn for the band. The default is 500, and with 1 the band is not scored.
            seed: the seed of the random numbers. The default is 0.

        Returns:
            The `nse`, the `kge`, the `rmse` in mm per step and the volume `bias` of `best_flow`, followed by all that
            `verify` gives for `flow` and its 90 % band. The bias is Σsim/Σobs − 1.

        Raises:
            InputError: if the period has no observed flow.
        """
        scores = score_prediction(self.predict(data, period, draws, seed))
        if not scores:
            raise InputError("The period has no observed flow to score. Choose one that has.")
        return scores

    def _window(self, period: Periods | None = None) -> Window:
        """Select a period of the calibration's own record, or by default the steps that were calibrated."""
        settings = self.settings
        rules = (settings["warmup"], settings["score_step"], settings.get("exclude"), settings.get("months"))
        calibrated = select(self.data, settings["period"], *rules)
        if period is None:
            return calibrated
        return select(self.data, period, *rules).continuing(calibrated)

    def _window_of_other(self, data: Catchment, period: Periods | None) -> Window:
        """Select a period of another record. The dates that the calibration excluded do not apply to it."""
        settings = self.settings
        return select(data, period, settings["warmup"], settings["score_step"], months=settings.get("months"))

    def _best_scores(self, window: Window) -> dict[str, float]:
        """Score `_best_flow` over a window of the calibration's own record, by NSE, KGE, RMSE and volume bias."""
        return fit_scores(window.flow(self.data), self._best_flow(self.data, window))

    def _checked_record(self, data: Catchment | None) -> Catchment:
        """Check other forcing, and complete it with what the calibration knows of the river. None is its own record."""
        if data is None:
            return self.data
        if not isinstance(data, Catchment) or data.step != self.data.step:
            raise InputError(
                f"The result holds for steps of {show_step(self.data.step)}. Give data as a Catchment with that "
                "step, or name the argument if it is a period: predict(period=...)."
            )
        return as_rows_of(data, self.data)

    def _record_and_window(self, data: Catchment | None, period: Periods | None) -> tuple[Catchment, Window]:
        """Find the record and the steps that `predict(data, period)` covers."""
        record = self._checked_record(data)
        window = self._window(period) if data is None else self._window_of_other(record, period)
        return record, window

    def _member_records_and_window(
        self, data: Catchment | None, period: Periods | None, ensembles: WeatherEnsembles
    ) -> tuple[list[Catchment], Window]:
        """Make a record for each member of the weather `ensembles`, and find the window that they share."""
        record = self._checked_record(data)
        if data is None and record.flow is not None:
            # The members' records count as other records, whose window does not hide the excluded flows.
            is_excluded = excluded_rows(record, self.settings.get("exclude"))
            record = record.replace(flow=np.where(is_excluded, np.nan, record.flow))

        # Forcing that has no effect is dropped, so that it need not reach as far as the ensemble does.
        needed = self._forcing_used()
        if "pet" not in needed:
            record = record.replace(pet=None)  # That drops its formula too.
        elif record.pet_formula and ensembles["pet"] is None:
            needed = needed | {"temp"}
        dropped = {name: None for name in ("pet", "temp") if name not in needed}
        record = with_rows(record, record.time, {}, **dropped)

        ensemble = checked_ensemble(ensembles, record, 0)
        assert ensemble is not None
        records = records_under(ensemble, record)
        ensemble_start = ensemble.indexes["time"][0]
        if period is None and records[0].time.get_loc(ensemble_start) > self.settings["warmup"]:
            period = (ensemble_start, None)
        return records, self._window_of_other(records[0], period)

    def _prediction(self, data: Catchment, window: Window, draws: int, seed: int) -> xr.Dataset:
        """Make what `predict` returns, for one record of the weather."""
        check_count("draws", draws, 1, MAX_DRAWS)
        check_size(draws, window)
        prediction = prediction_of(self._flows(data, window, draws, seed), data, window)
        flow_unit = data.flow_unit or self.data.flow_unit
        if flow_unit:
            prediction.attrs["flow_unit"] = flow_unit
        return prediction.assign_attrs(converged=int(self.converged), warnings="\n".join(self._prediction_warnings()))

    def _pooled_prediction(self, records: Sequence[Catchment], window: Window, draws: int, seed: int) -> xr.Dataset:
        """Make what `predict` returns under a weather ensemble, whose members share the `draws` equally."""
        check_count("draws", draws, 1, MAX_DRAWS)
        draws_per_member = ceil_div(draws, len(records))
        check_size(2 * draws_per_member * len(records), window)  # The parts and their pool are held at once.
        seeds = generator(raw_key(seed, _ENSEMBLE_STREAM)).integers(MAX_SEED, size=len(records))
        predictions = [
            self._prediction(record, window, draws_per_member, int(member_seed))
            for record, member_seed in zip(records, seeds, strict=True)
        ]
        return pooled(predictions)

    def _prediction_warnings(self) -> list[str]:
        """List the warnings that a prediction carries, for anyone who works on from it."""
        warnings = [f"In calibration: {text}" for text in self.warnings]
        if "months" in self.settings:
            warnings.append("Only some months were calibrated, so the flows of the others are untested.")
        return warnings


def score_prediction(prediction: xr.Dataset) -> dict[str, float]:
    """Score a prediction as `Predictor.scores` describes. There are no scores if it has no observed flow."""
    if "observed" not in prediction:
        return {}
    observed = prediction["observed"].values
    if np.isnan(observed).all():
        return {}
    band_scores = verify(observed, prediction["flow"].values) if prediction.sizes["draw"] > 1 else {}
    return fit_scores(observed, prediction["best_flow"].values) | band_scores
