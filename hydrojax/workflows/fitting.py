"""The default answer: choose models for a record, calibrate each, and combine them."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from hydrojax.data.catchment import Catchment
from hydrojax.data.times import Duration, Months, Periods
from hydrojax.errors import HydrojaxWarning, InputError
from hydrojax.files import PathLike
from hydrojax.methods.samplers.smc import SMC
from hydrojax.models.bands import BandSource, read_bands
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
from hydrojax.workflows.arguments import ModelChoices, ScoringOptions
from hydrojax.workflows.calibration import calibrate, validation_period
from hydrojax.workflows.labels import components_by_label
from hydrojax.workflows.selection import ModelSelection, select_models

_PARTICLES = 1024
# The settings that are the same in the result of every model, and which the fit holds too.
_SHARED_SETTINGS = ("period", "validate", "warmup", "score_step", "seed")
# A model's short warm-up is a doubt about the whole fit if the model has at least this weight in the prediction.
_MIN_WEIGHT_TO_WARN = 0.2
# The published cascade loses no water and has narrow bounds. On a real river it needs these.
_CASCADE_PRIORS = {"c": (0.01, 1.0), "n": (0.2, 5.0), "k": (0.2, 200.0)}


def refuse_options_of_one_model(options: Mapping[str, object]) -> None:
    """Refuse settings that a fit of several models cannot honour.

    Args:
        options: each setting under the name by which the message calls it. One that is empty or false was not given.
    """
    for name, value in options.items():
        if value:
            raise InputError(
                f"No model is named, so hydrojax chooses the models and how to fit them, and cannot use the {name} "
                f"that you gave. Leave that out, or give --model, one of: {', '.join(MODELS.names())}."
            )


def checkpoint_of(first: PathLike, number: int) -> Path:
    """Return the checkpoint of a fit's model with this `number`, counted from 1, given that of the `first` model."""
    path = Path(first)
    return path if number == 1 else path.with_stem(f"{path.stem}-{number}")


def _models_by_label(models: ModelChoices) -> dict[str, Model]:
    """Build each model under the user's label or else its plain name. If two share a name, labels show options too."""
    by_label = components_by_label(MODELS, models)
    by_name = {name_of(model): model for model in by_label.values()}
    has_namesakes = len(by_name) < len(by_label)
    return by_label if isinstance(models, Mapping) or has_namesakes else by_name


def _prediction_warnings(results: dict[str, Result], errors: PredictiveErrors, conditions: Conditions) -> list[str]:
    """Collect the warnings of single models that bear on the combined prediction, and check that prediction itself."""
    texts = []
    for (label, result), weight in zip(results.items(), errors.scale.weights, strict=True):
        if not result.converged:
            texts.append(f"{label} has not converged. {result.warnings[0]}")
        if weight >= _MIN_WEIGHT_TO_WARN:
            texts += [f"{label}: {text}" for text in result.warnings if text.startswith(checks.SHORT_WARMUP)]
    *_, last_result = results.values()  # All have the same record and periods.
    observed = window_of(last_result).flow(last_result.data)
    scores = fit_scores(observed, errors.expected(conditions))
    return texts + checks.poor_fit(scores, "The mean prediction") + checks.short_record(float(errors.years))


class FitPlan(NamedTuple):
    """A fit whose input has been checked, and which has not yet run.

    Attributes:
        problems: the problem of each model, by the model's label.
        selection: why these models were chosen, and any doubts about the choice.
    """

    problems: dict[str, Problem]
    selection: ModelSelection

    @classmethod
    def of(
        cls, data: Catchment, models: ModelChoices | None, scoring: ScoringOptions, bands: BandSource | None
    ) -> "FitPlan":
        """Choose the models unless they are given, and set up a problem for each. `fit` explains the arguments."""
        if not isinstance(data, Catchment):
            raise InputError(f"data is a {type(data).__name__}, not a Catchment. Pass it through hydrojax.read.")
        if models is None:
            selection = select_models(data, read_bands(bands))
            models = selection.models
        elif bands is not None:
            raise InputError("bands serves the models that fit chooses. Give them to your own models as an option.")
        else:
            reason = "The models were named, not chosen from the record."
            selection = ModelSelection(models=[], reasons=[reason], warnings=[])

        problems = {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HydrojaxWarning)  # The fit repeats them, once for all models.
            for label, model in _models_by_label(models).items():
                priors = _CASCADE_PRIORS if type(model) is NashCascade else None
                problems[label] = Problem(model, data, priors=priors, **scoring)
        return cls(problems, selection)

    def run(self, *, validate: Periods | None, seed: int, progress: bool | None, checkpoint: PathLike | None) -> Fit:
        """Calibrate each model, then learn their weights and the errors of their mean. The arguments are `fit`'s."""
        results = {}
        for number, (label, problem) in enumerate(self.problems.items(), 1):
            own_checkpoint = None if checkpoint is None else checkpoint_of(checkpoint, number)
            results[label] = calibrate(
                problem, SMC(_PARTICLES), seed=seed, progress=progress, checkpoint=own_checkpoint, validate=validate
            )

        # All the problems have the same record and periods, so the last `problem` and its `label` stand for them.
        data = problem.data
        parts = parts_of(problem)
        settings = {key: results[label].settings[key] for key in (*_SHARED_SETTINGS, *parts.unscored)}
        conditions = conditions_of(results.values(), data, parts.window)
        errors = PredictiveErrors.fit(conditions, parts.window.flow(data))
        validation = validation_period(problem, validate, settings["score_step"])
        all_warnings = [
            *_prediction_warnings(results, errors, conditions),
            *self.selection.warnings,
            *data.warnings,
            *problem.warnings,
            *validation.warnings,
        ]
        converged = all(result.converged for result in results.values())
        return Fit(results, self.selection.reasons, converged, all_warnings, settings, data, errors)


def fit(
    data: Catchment,
    *,
    models: ModelChoices | None = None,
    period: Periods | None = None,
    validate: Periods | None = None,
    warmup: int | Duration = "365D",
    score_step: Duration | None = None,
    exclude: Periods | None = None,
    months: Months | None = None,
    bands: BandSource | None = None,
    seed: int = 0,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> Fit:
    """Calibrate the models that suit a record, and combine them into one prediction. This is the place to start.

    Each model's posterior is sampled by SMC under the robust likelihood. The models' weights, and the errors of their
    weighted mean, are then learnt from the calibration period. To choose the criterion, the method or the priors
    yourself, use `calibrate`.

    Args:
        data: the record, with observed flow.
        models: one model or its name, a list of them, or a mapping from labels of your own. By default up to three
            are chosen by the record's step, its variables and its share of snow.
        period: the dates `(start, end)` to calibrate on, both included, or a list of such periods. The default is all
            that follows the warm-up.
        validate: a period, or a list of them, that the report will score too. It has no part in the fit. By default
            there is none.
        warmup: the steps, or the duration, that the models run before the period. The default is 365 days.
        score_step: fit and predict totals over this duration, such as "1D" for 6-hourly forcing, or "month". By
            default the flows are fitted at the step at which they were observed.
        exclude: a period, or a list of them, whose flow is never scored.
        months: score only these months, such as `[6, 7, 8]` or "nov-mar". The default is all twelve.
        bands: the catchment's elevation bands, for the snow routine of the models that are chosen. They are a CSV file
            or a table with the columns `elevation_m` and `area_km2`. They cannot be given together with `models`.
        seed: the seed of the random numbers. The default is 0.
        progress: whether to show a bar on standard error. By default there is one in a terminal or a notebook.
        checkpoint: a file that is kept up to date during the run, and from which a stopped run goes on. The second
            and later models have their own beside it, with "-2" and so on added to the name. By default none is kept.

    Returns:
        The result and the weight of each model, the reasons for their choice, and any warnings. Its method `predict`
        gives the combined flow with its uncertainty.

    Example:
        >>> fitted = hj.fit(river, period="2002:2002", validate="2003:2003")  # doctest: +SKIP
        >>> fitted.weights  # doctest: +SKIP
        >>> fitted.predict(period="2003:2003")["flow"].quantile([0.05, 0.95], "draw")  # doctest: +SKIP
    """
    scoring = ScoringOptions(period=period, warmup=warmup, score_step=score_step, exclude=exclude, months=months)
    plan = FitPlan.of(data, models, scoring, bands)
    return plan.run(validate=validate, seed=seed, progress=progress, checkpoint=checkpoint)
