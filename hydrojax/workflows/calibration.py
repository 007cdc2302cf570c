"""Run a method on a problem, with its checkpoint and its progress bar."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hydrojax.annotations import Json
from hydrojax.criteria.base import LIKELIHOOD
from hydrojax.criteria.internal import needs_concurrent_flow
from hydrojax.criteria.robust import Robust
from hydrojax.data.times import Duration, Periods, count_steps
from hydrojax.data.window import select
from hydrojax.errors import InputError, check_count
from hydrojax.files import PathLike
from hydrojax.limits import MAX_SEED
from hydrojax.methods import driver
from hydrojax.methods.base import Method, Outcome
from hydrojax.methods.catalogue import method_for
from hydrojax.methods.checkpoint import Checkpoint
from hydrojax.methods.migration import method_to_resume, problem_to_resume, version_1_of
from hydrojax.methods.progress import progress_bar
from hydrojax.methods.search import Search
from hydrojax.problem import Problem, parts_of
from hydrojax.registry import name_of, to_plain, user_source_code
from hydrojax.results.result import Result
from hydrojax.workflows.outcomes import result_of
from hydrojax.workflows.weighing import with_warranted_weight


class ValidationPeriod(NamedTuple):
    """A checked `period` of validation in the form in which settings store it, and the `warnings` about it."""

    period: Periods | None
    warnings: list[str]


def validation_period(problem: Problem, period: Periods | None, score_step: Duration | None) -> ValidationPeriod:
    """Check that `problem` can be validated on `period`, before any time is spent on calibrating it."""
    if period is None:
        return ValidationPeriod(None, [])
    parts = parts_of(problem)
    window = select(problem.data, period, parts.warmup, score_step, **parts.unscored)
    warnings = [f"For validation: {text}" for text in window.warnings]
    if window.overlaps(parts.window) and needs_concurrent_flow(problem.criterion):
        warnings.append("The validation period overlaps the calibration period, so its scores flatter the model.")
    return ValidationPeriod(to_plain(window.period(problem.data)), warnings)


def _settings(problem: Problem, method: Method, seed: int) -> dict[str, Json]:
    """Return all that is needed to repeat a calibration but its record, as plain data."""
    parts = parts_of(problem)
    data = problem.data
    window = parts.window
    scores_totals = window.group > 1 or window.edges
    return to_plain(
        {
            "model": problem.model,
            "criterion": problem.criterion,
            "method": method,
            "period": window.period(data),
            "warmup": count_steps("warmup", parts.warmup, data.step),
            "score_step": window.step(data) if scores_totals else None,
            **parts.unscored,
            "priors": parts.priors,
            "fixed": problem.fixed,
            "seed": seed,
        }
    )


def _sample_robust_likelihood(
    problem: Problem, criterion: Robust, method: Method, seed: int, report: driver.Report, checkpoint: Checkpoint | None
) -> Outcome:
    """Run a sampler on the robust likelihood at the weight that the record warrants.

    The weight is `independent_per_year`. A pilot run finds it, and the checkpoint keeps it for a resumed run. The
    log-likelihood is proportional to it, so the outcome's values are scaled back to the problem's own `criterion`, and
    `Problem.evaluate` gives them again. The likelihood is no density of the flows, so its evidence is dropped.
    """
    search = Search.of(problem)
    if checkpoint and checkpoint.load():
        saved_weight = np.asarray(checkpoint.tuned["independent_per_year"])
        sampled_criterion = replace(criterion, independent_per_year=saved_weight)
    elif criterion.adapt:
        report("comparing the years", None)
        sampled_criterion = with_warranted_weight(problem, search, criterion)
    else:
        sampled_criterion = criterion
    weight = {"independent_per_year": float(sampled_criterion.independent_per_year)}
    if checkpoint:
        checkpoint.tuned = weight

    outcome = driver.run(method, search.with_criterion(sampled_criterion), seed, report, checkpoint)

    ratio = float(criterion.independent_per_year / sampled_criterion.independent_per_year)
    diagnostics = {name: value for name, value in outcome.diagnostics.items() if not name.startswith("log_evidence")}
    return replace(
        outcome,
        value=None if outcome.value is None else ratio * outcome.value,
        stats=outcome.stats | {"criterion": ratio * outcome.stats["criterion"]},
        diagnostics=diagnostics | weight,
    )


def calibrate(
    problem: Problem,
    method: Method | str | None = None,
    *,
    seed: int = 0,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    validate: Periods | None = None,
) -> Result:
    """Find the parameters of one model that fit a record best and, with a sampler, how uncertain they are.

    Use this to choose the model, the criterion or the method yourself. `fit` makes those choices for you.

    Args:
        problem: the model, the record, the criterion and the priors.
        method: an optimiser or a sampler from `hydrojax.methods`, or its name. The default is the one that was
            measured to serve the criterion best, such as "de_newton" for NSE and "smc" for a likelihood.
        seed: the seed of the random numbers. The default is 0.
        progress: whether to show a bar on standard error. By default there is one in a terminal or a notebook.
        checkpoint: a file that is kept up to date during the run. If it exists, the run goes on from it and
            gives the result of an unbroken one. By default none is kept.
        validate: a period `(start, end)`, or a list of them, that the report will score too. It has no part in the
            fit. By default there is none.

    Returns:
        The best parameters, any posterior, and the warnings of the checks. Look at `converged` and `warnings` before
        you trust it. Its method `predict` gives flows with their uncertainty.

    Raises:
        InputError: if no parameter is free, the method does not suit the criterion, or the checkpoint is another run's.

    Example:
        >>> result = hj.calibrate(hj.Problem("hymod", river, "nse"))
        >>> result.converged, list(result.best)
        (True, ['cmax', 'bexp', 'alpha', 'ks', 'kq'])
    """
    if not isinstance(problem, Problem):
        raise InputError("calibrate takes a Problem. Make one with Problem(model, data), or use fit.")
    if not problem.names:
        raise InputError("Every parameter is fixed, so there is nothing to calibrate. Free one, or use simulate.")
    check_count("seed", seed, 0, MAX_SEED)
    method = method_for(problem.criterion, method)
    if checkpoint is not None:  # It may have been begun by a release with other defaults.
        method = method_to_resume(method, checkpoint)
        problem = problem_to_resume(problem, checkpoint)

    settings = _settings(problem, method, seed)
    # What a checkpoint must share with this run. The period of validation may differ, so it is added only afterwards.
    identity = settings | {
        "data": [problem.data.time.to_numpy(), problem.data.series()],
        "code": [user_source_code(problem.model), user_source_code(problem.criterion)],
    }
    validation = validation_period(problem, validate, settings["score_step"])
    settings["validate"] = validation.period
    store = None if checkpoint is None else Checkpoint(checkpoint, identity, version_1_of(method, settings["priors"]))

    with progress_bar(f"{name_of(problem.model)} by {name_of(method)}", progress) as report:
        samples_likelihood = method.suits == (LIKELIHOOD,)
        if isinstance(problem.criterion, Robust) and samples_likelihood:
            outcome = _sample_robust_likelihood(problem, problem.criterion, method, seed, report, store)
        else:
            outcome = driver.run(method, Search.of(problem), seed, report, store)
        return result_of(problem, method, outcome, settings, validation.warnings)
