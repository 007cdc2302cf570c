"""What the rest of hydrojax may ask of results, fits, comparisons and fronts beyond their public interface."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from hydrojax.criteria.base import Criterion
from hydrojax.data.catchment import Catchment
from hydrojax.data.times import Periods
from hydrojax.data.window import Window
from hydrojax.models.base import Model
from hydrojax.residuals.base import ErrorModel
from hydrojax.residuals.predictive.errors import PredictiveErrors
from hydrojax.results.assessment import Assessment
from hydrojax.results.comparison import Comparison
from hydrojax.results.fit import Fit
from hydrojax.results.front import Front
from hydrojax.results.prediction import ParameterDraws, StandInErrors
from hydrojax.results.predictor import Predictor
from hydrojax.results.presenting import ParameterDescriptions
from hydrojax.results.result import Result


def window_of(calibrated: Predictor, period: Periods | None = None) -> Window:
    """Select a period of the calibration's own record, or by default the steps that were calibrated."""
    return calibrated._window(period)


def record_and_window(
    calibrated: Predictor, data: Catchment | None, period: Periods | None
) -> tuple[Catchment, Window]:
    """Find the record and the steps that `predict(data, period)` would cover."""
    return calibrated._record_and_window(data, period)


def prediction_over(calibrated: Predictor, data: Catchment, window: Window, draws: int, seed: int) -> xr.Dataset:
    """Make what `predict` returns, for a record and a window that `record_and_window` has given."""
    return calibrated._prediction(data, window, draws, seed)


def forcing_used(calibrated: Predictor) -> set[str]:
    """Name the variables that any of the calibrated models reads."""
    return calibrated._forcing_used()


def best_scores(calibrated: Predictor, window: Window) -> dict[str, float]:
    """Score the best flow over a window of the calibration's own record, by NSE, KGE, RMSE and volume bias."""
    return calibrated._best_scores(window)


def file_content(calibrated: Predictor) -> bytes:
    """Make the netCDF file that `save` would write."""
    return calibrated._file_content()


def posterior_draws(result: Result) -> ParameterDraws:
    """List each free parameter's draws, with the chains joined. An optimiser leaves none."""
    return result._posterior_draws()


def parameter_descriptions(result: Result) -> ParameterDescriptions:
    """Give the unit and meaning of each parameter, and the bounds and scale of each free one."""
    return result._parameters


def noise_model_of(result: Result) -> tuple[ErrorModel | None, dict[str, float]]:
    """Give the error model of the result's predictions, and the values of any of its parameters that `best` lacks."""
    return result._noise_model()


def has_learnt_errors(result: Result) -> bool:
    """Tell whether the result's bands come from errors that were learnt from the residuals after the calibration."""
    return result._errors is not None


def with_components(result: Result, model: Model | None, criterion: Criterion | None) -> Result:
    """Copy `result` with the model and the criterion themselves. One that is None is rebuilt from the settings."""
    return replace(result, _model=model, _criterion=criterion)


def with_parameter_descriptions(result: Result, descriptions: ParameterDescriptions) -> Result:
    """Copy `result` with the unit and meaning of each parameter, and the bounds and scale of each free one."""
    return replace(result, _parameters=descriptions)


def with_learnt_errors(result: Result, errors: PredictiveErrors) -> Result:
    """Copy `result` with errors that were learnt from its residuals, from which predictions draw their noise."""
    return replace(result, _errors=errors)


def with_stand_in_errors(result: Result, stand_in: StandInErrors | None) -> Result:
    """Copy the `result` of a score, which has no error model, with rough errors that stand in for one."""
    return replace(result, _stand_in=stand_in)


def model_table(fit: Fit) -> pd.DataFrame:
    """Make a table, in text, of each model's weight and of the scores of its best run alone in calibration."""
    return fit._model_table()


def assessments_of(comparison: Comparison) -> dict[str, Assessment]:
    """Give the predictions, scores and warnings of each compared run, by its label."""
    return comparison._assessments


def judged_predictions(comparison: Comparison) -> dict[str, xr.Dataset]:
    """Give each compared run's prediction of the period that the table judges, by its label."""
    return {label: assessment.predictions[comparison.period] for label, assessment in comparison._assessments.items()}


def bounds_of(front: Front) -> dict[str, tuple[float, float]]:
    """Give the range within which each free parameter was searched."""
    return front._bounds


def with_bounds(front: Front, bounds: dict[str, tuple[float, float]]) -> Front:
    """Copy `front` with the range within which each free parameter was searched."""
    return replace(front, _bounds=bounds)
