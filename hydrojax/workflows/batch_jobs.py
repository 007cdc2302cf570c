"""The single runs of a batch: what each is to do, and how a worker does it."""

import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, TypeAlias

from hydrojax.criteria.base import Criterion
from hydrojax.criteria.catalogue import CRITERIA, DEFAULT_CRITERION
from hydrojax.criteria.internal import parameters_of
from hydrojax.criteria.robust import Robust
from hydrojax.data.catchment import Catchment
from hydrojax.data.times import Periods
from hydrojax.errors import HydrojaxWarning, InputError, check_choice
from hydrojax.methods.base import Method
from hydrojax.methods.catalogue import method_for
from hydrojax.methods.samplers.smc import SMC
from hydrojax.models.bands import Band, read_bands
from hydrojax.models.base import Model
from hydrojax.models.catalogue import MODELS
from hydrojax.models.snow import CemaNeigeLayers
from hydrojax.priors.prior import GivenPrior
from hydrojax.problem import SharingProblem, with_any_length
from hydrojax.registry import to_plain
from hydrojax.residuals.observed import Observed
from hydrojax.results.fit import Fit
from hydrojax.results.internal import best_scores, file_content, window_of
from hydrojax.results.result import Result
from hydrojax.workflows.arguments import CriterionChoices, MethodChoice, ModelChoices, ScoringOptions
from hydrojax.workflows.calibration import calibrate
from hydrojax.workflows.fitting import FitPlan, refuse_options_of_one_model
from hydrojax.workflows.labels import components_by_label
from hydrojax.workflows.sites import Site

# Among the models of a batch, the name that stands for all that `fit` does.
FIT = "fit"

# The cells of one run in the batch's table, by column.
BatchRow: TypeAlias = dict[str, str | float]


class BatchKey(NamedTuple):
    """The first three columns of the batch's table, which together tell its runs apart."""

    catchment: str
    model: str
    criterion: str


@dataclass(frozen=True)
class BatchSetup:
    """How one model is calibrated under one criterion, on any of the catchments.

    Attributes:
        model_label: the model's name in the table and in the result's file name.
        criterion_label: that of the criterion.
        model: the model, or None for a `fit`, which chooses its own.
        criterion: what judges a run.
        method: the algorithm.
        scoring: which steps are scored.
        priors: the user's priors, by parameter.
        fixed: the user's fixed values, by parameter.
        validate: the periods that are scored but not fitted.
        seed: of the random numbers.
        bands: the catchment's elevation bands, for a `fit`. A named model holds its own.
    """

    model_label: str
    criterion_label: str
    model: Model | None
    criterion: Criterion
    method: Method
    scoring: ScoringOptions
    priors: dict[str, GivenPrior]
    fixed: dict[str, float]
    validate: Periods | None
    seed: int
    bands: tuple[Band, ...] = ()

    def key_at(self, site: Site) -> BatchKey:
        """Return the key of this set-up's run on the catchment `site`."""
        return BatchKey(site.id, self.model_label, self.criterion_label)

    def adapted_to(self, site: Site) -> "BatchSetup":
        """Return this set-up with the periods and the elevation bands that a table gives for the catchment `site`."""
        setup = self
        if site.bands is not None and self.model is None:
            setup = replace(setup, bands=read_bands(site.bands))
        if site.bands is not None and self.model is not None:
            setup = replace(setup, model=_with_bands(self.model, site.bands))
        if site.period is not None:
            setup = replace(setup, scoring={**self.scoring, "period": site.period})
        if site.validate is not None:
            setup = replace(setup, validate=site.validate)
        return setup


class BatchJob(NamedTuple):
    """All that a worker needs for one run, and the `path` of its result relative to the batch's folder."""

    key: BatchKey
    setup: BatchSetup
    data: Catchment
    path: str


class BatchOutcome(NamedTuple):
    """What a worker sends back: the run's `row` of the table, and the `content` of its result's file if it has one."""

    row: BatchRow
    content: bytes | None


def _with_bands(model: Model, file: str) -> Model:
    """Give the elevation bands in `file` to a model or to its snow routine, if either takes any."""
    if hasattr(model, "bands"):
        return replace(model, bands=file)  # type: ignore[call-arg]  # Only some subclasses have this field.
    if isinstance(model.snow, CemaNeigeLayers):
        return replace(model, snow=replace(model.snow, bands=file))
    return model


def _is_fit(model: object) -> bool:
    return isinstance(model, str) and model == FIT


def _parameter_names(model: Model, criterion: Criterion) -> set[str]:
    no_flows = Observed.of([float("nan")])  # Flows would set the bounds of the criterion's parameters, not their names.
    return {parameter.name for parameter in model.all_parameters + parameters_of(criterion, no_flows)}


def batch_setups(
    models: ModelChoices,
    criteria: CriterionChoices,
    method: MethodChoice | None,
    *,
    scoring: ScoringOptions,
    priors: Mapping[str, GivenPrior],
    fixed: Mapping[str, float],
    validate: Periods | None,
    seed: int,
) -> list[BatchSetup]:
    """List the runs that each catchment gets: the `fit` if it is asked for, then each model under each criterion.

    A prior or a fixed value goes to the runs that have such a parameter, and is refused if none has. `batch` explains
    the arguments.
    """
    fit_setup = BatchSetup(
        FIT, DEFAULT_CRITERION, None, Robust(), SMC(), scoring, dict(priors), dict(fixed), validate, seed
    )
    listed = models if isinstance(models, list | tuple) else [models]
    named_models = [model for model in listed if not _is_fit(model)]
    has_fit = len(named_models) < len(listed)
    if has_fit and not named_models:
        has_own_criterion = to_plain(list(components_by_label(CRITERIA, criteria).values())) != [to_plain(Robust())]
        refuse_options_of_one_model(
            {"criterion": has_own_criterion, "method": method, "priors": priors, "fixed values": fixed}
        )
        return [fit_setup]

    setups = [fit_setup] if has_fit else []
    models_by_label = components_by_label(MODELS, named_models if has_fit else models)
    criteria_by_label = components_by_label(CRITERIA, criteria)
    known_parameters: set[str] = set()
    for (model_label, model), (criterion_label, criterion) in product(
        models_by_label.items(), criteria_by_label.items()
    ):
        parameters = _parameter_names(model, criterion)
        known_parameters |= parameters
        setup = BatchSetup(
            model_label=model_label,
            criterion_label=criterion_label,
            model=model,
            criterion=criterion,
            method=method_for(criterion, method),
            scoring=scoring,
            priors={name: prior for name, prior in priors.items() if name in parameters},
            fixed={name: value for name, value in fixed.items() if name in parameters},
            validate=validate,
            seed=seed,
        )
        setups.append(setup)
    for name in (*priors, *fixed):
        check_choice("parameter", name, sorted(known_parameters))
    return setups


def failure_row(error: BaseException) -> BatchRow:
    """Return the row of a run that ended with `error`. An error that is not about the input is named by its type."""
    message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return {"status": "failed", "message": message}


def _calibrate(setup: BatchSetup, data: Catchment) -> Result | Fit:
    """Calibrate on a padded record, so that catchments whose records differ in length share compiled programs."""
    if setup.model is None:
        plan = FitPlan.of(data, None, setup.scoring, setup.bands or None)
        padded = {label: with_any_length(problem) for label, problem in plan.problems.items()}
        plan = plan._replace(problems=padded)
        return plan.run(validate=setup.validate, seed=setup.seed, progress=False, checkpoint=None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HydrojaxWarning)  # The result holds them.
        problem = SharingProblem(
            setup.model, data, setup.criterion, priors=setup.priors, fixed=setup.fixed, **setup.scoring
        )
    return calibrate(problem, setup.method, seed=setup.seed, progress=False, validate=setup.validate)


def _score_cells(calibrated: Result | Fit, validate: Periods | None) -> BatchRow:
    """Return the scores of the best flow in calibration and, with a prefix, in validation."""
    cells: BatchRow = {}
    for prefix, period in (("", calibrated.settings["period"]), ("validation_", validate)):
        if period is not None:
            scores = best_scores(calibrated, window_of(calibrated, period=period))
            cells |= {prefix + name: score for name, score in scores.items()}
    return cells


def _calibration_cells(calibrated: Result | Fit) -> BatchRow:
    """Return what the table shows of the calibration itself: a fit's weights, or a result's value and parameters."""
    if isinstance(calibrated, Fit):
        return {f"weight_{label}": weight for label, weight in calibrated.weights.items()}
    cells: BatchRow = {"best_value": calibrated.best_value}
    for name in ("log_evidence", "evaluations"):
        if name in calibrated.diagnostics:
            cells[name] = calibrated.diagnostics[name]
    for name, value in calibrated.best.items():
        cells[f"param_{name}"] = value
    return cells


def run_job(job: BatchJob) -> BatchOutcome:
    """Do one run. It writes nothing, since a worker may have no access to the batch's folder."""
    start = time.perf_counter()
    try:
        calibrated = _calibrate(job.setup, job.data)
        row: BatchRow = {"status": "ok", "converged": calibrated.converged}
        row |= _score_cells(calibrated, job.setup.validate)
        row |= _calibration_cells(calibrated)
        row["seconds"] = round(time.perf_counter() - start, 2)
        row["warnings"] = " ".join(calibrated.warnings)
        return BatchOutcome(row, file_content(calibrated))
    except Exception as error:  # One failure, even in a user's own model, must not end the batch.
        return BatchOutcome(failure_row(error), None)
