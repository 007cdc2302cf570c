"""The default answer: choose models for a record, calibrate each, and combine them."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from hydrojax.data.catchment import Catchment
from hydrojax.data.times import Periods
from hydrojax.data.window import Months
from hydrojax.errors import HydrojaxWarning, InputError
from hydrojax.files import PathLike
from hydrojax.methods.samplers.smc import SMC
from hydrojax.models.bands import Band, read_bands
from hydrojax.models.base import Model
from hydrojax.models.catalogue import MODELS
from hydrojax.models.linear import NashCascade
from hydrojax.problem import Problem, parts_of
from hydrojax.registry import name_of
from hydrojax.residuals.predictive.errors import PredictiveErrors
from hydrojax.residuals.predictive.predictors import Conditions
from hydrojax.results import checks
from hydrojax.results.fit import Fit
from hydrojax.results.internal import window_of
from hydrojax.results.result import Result, conditions_of
from hydrojax.results.verification import fit_scores
from hydrojax.workflows.calibration import calibrate, validation_period
from hydrojax.workflows.selection import Selection, select_models
from hydrojax.workflows.study import labelled

Models = Model | str | Sequence[Model | str | dict] | Mapping[str, Model | str]
Bands: TypeAlias = PathLike | pd.DataFrame | Sequence[Band | dict]
Span: TypeAlias = int | str | pd.Timedelta

_PARTICLES = 1024
_SHARED_SETTINGS = ("period", "validate", "warmup", "score_step", "seed")
_WEIGHT_THAT_MATTERS = 0.2
# The published cascade loses no water and has narrow bounds. On a real river it needs these.
_CASCADE_PRIORS = {"c": (0.01, 1.0), "n": (0.2, 5.0), "k": (0.2, 200.0)}


def _selection(data: Catchment, models: Models | None, bands: Bands | None) -> Selection:
    if not isinstance(data, Catchment):
        raise InputError(f"data is a {type(data).__name__}, not a Catchment. Pass it through hydrojax.read.")
    if models is None:
        return select_models(data, read_bands(bands))
    if bands is not None:
        raise InputError("bands serves the models that fit chooses. Give them to your own models as an option.")
    return Selection([], ["The models were named, not chosen from the record."], [])


def _labelled(models: Models) -> dict[str, Model]:
    """Each model under the user's label or its plain name. Namesakes are told apart by their options."""
    named = labelled(MODELS, models)
    plain = {name_of(model): model for model in named.values()}
    return named if isinstance(models, Mapping) or len(plain) < len(named) else plain


def checkpoint_of(first: PathLike, number: int) -> Path:
    """The checkpoint of the model with this `number`, counted from 1, given that of the `first`."""
    path = Path(first)
    return path if number == 1 else path.with_stem(f"{path.stem}-{number}")


def _doubts(results: dict[str, Result], errors: PredictiveErrors, conditions: Conditions) -> list[str]:
    """Those of the models' doubts that bear on the combined prediction, and its own."""
    found = []
    for (label, result), weight in zip(results.items(), errors.scale.weights, strict=True):
        if not result.converged:
            found.append(f"{label} has not converged. {result.warnings[0]}")
        if weight >= _WEIGHT_THAT_MATTERS:
            found += [f"{label}: {text}" for text in result.warnings if text.startswith(checks.SHORT_WARMUP)]
    scores = fit_scores(window_of(result).flow(result.data), errors.expected(conditions))
    return found + checks.poor_fit(scores, "The mean prediction") + checks.short_record(float(errors.years))


class FitPlan(NamedTuple):
    """A fit whose input has been checked, and which has not yet run. `fit` explains the arguments."""

    problems: dict[str, Problem]
    selection: Selection

    @classmethod
    def of(
        cls,
        data: Catchment,
        models: Models | None,
        *,
        period: Periods | None,
        warmup: Span,
        score_step: Span | None,
        bands: Bands | None,
        exclude: Periods | None = None,
        months: Months | None = None,
    ) -> "FitPlan":
        selection, problems = _selection(data, models, bands), {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HydrojaxWarning)  # The fit repeats them, once for all models.
            for label, model in _labelled(selection.models if models is None else models).items():
                priors = _CASCADE_PRIORS if type(model) is NashCascade else None
                problems[label] = Problem(
                    model,
                    data,
                    period=period,
                    warmup=warmup,
                    score_step=score_step,
                    exclude=exclude,
                    months=months,
                    priors=priors,
                )
        return cls(problems, selection)

    def run(self, *, validate: Periods | None, seed: int, progress: bool | None, checkpoint: PathLike | None) -> Fit:
        results = {}
        for number, (label, problem) in enumerate(self.problems.items(), 1):
            own_checkpoint = None if checkpoint is None else checkpoint_of(checkpoint, number)
            results[label] = calibrate(
                problem, SMC(_PARTICLES), seed=seed, progress=progress, checkpoint=own_checkpoint, validate=validate
            )
        # All the problems have the same record and periods, so the last speaks for them.
        data, window = problem.data, parts_of(problem).window
        settings = {key: results[label].settings[key] for key in (*_SHARED_SETTINGS, *parts_of(problem).unscored)}
        conditions = conditions_of(results.values(), data, window)
        errors = PredictiveErrors.fit(conditions, window.flow(data))
        _, about_validation = validation_period(problem, validate, settings["score_step"])
        doubts = [*_doubts(results, errors, conditions), *self.selection.warnings]
        doubts += [*data.warnings, *problem.warnings, *about_validation]
        converged = all(result.converged for result in results.values())
        return Fit(results, self.selection.reasons, converged, doubts, settings, data, errors)


def fit(
    data: Catchment,
    *,
    models: Models | None = None,
    period: Periods | None = None,
    validate: Periods | None = None,
    warmup: Span = "365D",
    score_step: Span | None = None,
    exclude: Periods | None = None,
    months: Months | None = None,
    bands: Bands | None = None,
    seed: int = 0,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> Fit:
    """Calibrate the models that suit a record under the robust likelihood, and combine them into one prediction.

    Args:
        data: the record, with observed flow.
        models: one, a list, or a mapping from labels. By default they are chosen by the record's step, its
            variables and its snow.
        period: `(start, end)`, both included, or a list of such, is fitted. The default is all after the warm-up.
        validate: a period that the report will score too. It has no part in the fit.
        warmup: steps, or a duration, that the models run before the period.
        score_step: fit and predict totals over this duration, such as "1D" for 6-hourly forcing, or "month".
        exclude: a period, or a list of them, whose flow is never scored.
        months: score only these, such as `[6, 7, 8]` or "nov-mar".
        bands: elevation bands for the snow, as a CSV file or a table with the columns elevation_m and area_km2.
        seed: of the random numbers.
        progress: show a bar on standard error. By default there is one in a terminal or a notebook.
        checkpoint: a file that is kept up to date during the run, and from which a stopped run goes on. The second
            and later models have their own beside it, with "-2" and so on added to the name.
    """
    plan = FitPlan.of(
        data, models, period=period, warmup=warmup, score_step=score_step, exclude=exclude, months=months, bands=bands
    )
    return plan.run(validate=validate, seed=seed, progress=progress, checkpoint=checkpoint)
