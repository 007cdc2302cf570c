"""Run a method on a problem, check what it found, and make a result of it."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hydrojax.criteria.base import DISTANCE, LIKELIHOOD
from hydrojax.criteria.internal import best_run_warnings, error_model_of, is_streaming, needs_concurrent_flow
from hydrojax.criteria.robust import Robust
from hydrojax.criteria.signatures import Signatures
from hydrojax.data.times import Periods, count_steps
from hydrojax.data.window import select
from hydrojax.errors import InputError, check_count
from hydrojax.files import PathLike
from hydrojax.limits import MAX_SEED
from hydrojax.methods import driver
from hydrojax.methods.abc.smc_abc import SMCABC
from hydrojax.methods.base import Method, Outcome
from hydrojax.methods.catalogue import method_for
from hydrojax.methods.checkpoint import Checkpoint
from hydrojax.methods.migration import method_to_resume, problem_to_resume, version_1_of
from hydrojax.methods.optimisers.glue import GLUE
from hydrojax.methods.progress import progress_bar
from hydrojax.methods.search import Search
from hydrojax.models.bare import NoModel
from hydrojax.problem import Problem, parts_of
from hydrojax.registry import name_of, own_code, to_plain
from hydrojax.residuals.predictive.errors import PredictiveErrors
from hydrojax.results import checks
from hydrojax.results.internal import (
    with_components,
    with_learnt_errors,
    with_parameter_descriptions,
    with_stand_in_errors,
)
from hydrojax.results.prediction import fit_stand_in, residual_series, shifted_flow, single_flow
from hydrojax.results.result import Result, conditions_of
from hydrojax.results.verification import fit_scores, with_common_length
from hydrojax.workflows.weighing import weighed

_PRIOR_DRAWS = 2000
_FEWEST_TO_LEARN = 30


def _settings(problem: Problem, method: Method, seed: int) -> dict[str, Any]:
    data, window = problem.data, parts_of(problem).window
    return to_plain(
        {
            "model": problem.model,
            "criterion": problem.criterion,
            "method": method,
            "period": window.period(data),
            "warmup": count_steps("warmup", parts_of(problem).warmup, data.step),
            "score_step": window.step(data) if window.group > 1 or window.edges else None,
            **parts_of(problem).unscored,
            "priors": parts_of(problem).priors,
            "fixed": problem.fixed,
            "seed": seed,
        }
    )


def validation_period(problem: Problem, period: Periods | None, score_step: Any) -> tuple[Any, list[str]]:
    """`period` as the settings hold it, and any doubts about validating `problem` on it."""
    if period is None:
        return None, []
    window, fitted = (
        select(problem.data, period, parts_of(problem).warmup, score_step, **parts_of(problem).unscored),
        parts_of(problem).window,
    )
    notes = [f"For validation: {text}" for text in window.warnings]
    if window.overlaps(fitted) and needs_concurrent_flow(problem.criterion):
        notes.append("The validation period overlaps the calibration period, so its scores flatter the model.")
    return to_plain(window.period(problem.data)), notes


def _draws(arrays: dict[str, np.ndarray], units: dict[str, str]) -> xr.Dataset:
    chains, draws = next(iter(arrays.values())).shape
    variables = {k: (("chain", "draw"), v, {"units": units[k]} if units.get(k) else {}) for k, v in arrays.items()}
    return xr.Dataset(variables, coords={"chain": np.arange(chains), "draw": np.arange(draws)})


def _describe_parameters(problem: Problem) -> dict[str, dict[str, Any]]:
    about: dict[str, dict[str, Any]] = {
        p.name: {"unit": p.unit, "meaning": p.meaning} for p in parts_of(problem).declared
    }
    for name, prior in parts_of(problem).priors.items():
        about[name] |= {"bounds": [prior.low, prior.high], "log": prior.log_scale}
    return about


def _review(problem: Problem, best: dict[str, float], flow: np.ndarray, final_state: dict) -> list[str]:
    """The warnings that the best run gives."""
    criterion, observed, window = problem.criterion, parts_of(problem).observed, parts_of(problem).window
    found = checks.on_bounds(parts_of(problem).priors, best)
    if found and not needs_concurrent_flow(criterion):
        found.append(
            "With no concurrent flows, a fit that leans on bounds may be making up for a difference of climate "
            "between the forcing and its target. Check that the two are alike."
        )
    found += best_run_warnings(criterion, parts_of(problem).prepared, flow)
    if isinstance(problem.model, NoModel):
        return found
    if problem.data.temp is not None and "temp" not in parts_of(problem).objective.forcing:
        found += checks.missing_snow(problem.data.precip, problem.data.temp)
    restarted, _ = single_flow(problem.model, problem.data, window, best, final_state)
    found += checks.short_warmup(flow, restarted, observed.dt)
    error_model = error_model_of(criterion)
    shifted = shifted_flow(error_model, best, flow, problem.data.signed_flow)
    found += checks.large_shift(flow, shifted)
    error_correlation, assumptions = 0.0, []
    if criterion.kind == LIKELIHOOD and error_model:
        padded = with_common_length(observed.with_gaps, flow) if is_streaming(criterion) else (observed, flow)
        _, innovations, spectrum = residual_series(error_model, best, *padded)
        covariance = np.fft.irfft(spectrum, len(padded[1]))
        error_correlation = covariance[1] / covariance[0]
        assumptions = checks.broken_assumptions(error_model, innovations, padded[1])
    if needs_concurrent_flow(criterion) and criterion.kind != DISTANCE:
        scores = fit_scores(window.flow(problem.data), shifted)
        found += checks.poor_fit(scores, error_correlation=error_correlation)
    return found + assumptions


def _learns_errors(problem: Problem, method: Method) -> bool:
    """Whether the bands come from errors that are learnt from the residuals after the calibration.

    The robust likelihood has no error model. That of signatures is blind to timing, so its bands are mostly too
    narrow. It is kept for SABC, as in the paper, and where a year of concurrent flows is lacking.
    """
    criterion, observed = problem.criterion, parts_of(problem).observed
    if isinstance(criterion, Robust):
        return not isinstance(method, GLUE)
    if not isinstance(method, SMCABC) or not needs_concurrent_flow(criterion) or isinstance(problem.model, NoModel):
        return False
    flows = observed.values
    return bool(len(flows) * observed.dt >= 365 and len(flows) >= _FEWEST_TO_LEARN and flows.min() >= 0 < flows.max())


def _result(problem: Problem, method: Method, outcome: Outcome, settings: dict[str, Any], notes: list[str]) -> Result:
    criterion, space, about = problem.criterion, parts_of(problem).space, _describe_parameters(problem)
    found = problem.fixed | space.values(np.asarray(outcome.best))
    best = {name: float(found[name]) for name in about}
    if outcome.value is None:
        value = float(problem.evaluate(best))
    else:
        value = outcome.value if criterion.maximize else -outcome.value
    if isinstance(criterion, Signatures):
        outcome.diagnostics["targets"] = dict(zip(criterion.labels, parts_of(problem).prepared.targets, strict=True))
    flow, final_state = single_flow(problem.model, problem.data, parts_of(problem).window, best)
    units = {name: entry["unit"] for name, entry in about.items()}
    prior = problem.sample_prior(_PRIOR_DRAWS, settings["seed"])
    warnings = [*outcome.faults, *outcome.warnings, *problem.data.warnings, *problem.warnings, *notes]
    result = Result(
        best=best,
        best_value=value,
        converged=not outcome.faults,
        warnings=warnings + _review(problem, best, flow, final_state),
        posterior=None if outcome.draws is None else _draws(space.values(outcome.draws), units),
        sample_stats=_draws(outcome.stats, {}) if outcome.stats else None,
        prior=_draws({name: values[None] for name, values in prior.items()}, units),
        diagnostics=to_plain(outcome.diagnostics),
        settings=settings,
        data=problem.data,
    )
    result = with_components(with_parameter_descriptions(result, about), problem.model, criterion)
    if _learns_errors(problem, method):
        conditions = conditions_of([result], problem.data, parts_of(problem).window)
        errors = PredictiveErrors.fit(conditions, parts_of(problem).observed.with_gaps)
        result = replace(result, warnings=result.warnings + checks.short_record(float(errors.years)))
        return with_learnt_errors(result, errors)
    if error_model_of(criterion) is None and needs_concurrent_flow(criterion) and not isinstance(method, GLUE):
        return with_stand_in_errors(result, fit_stand_in(parts_of(problem).observed, flow))
    return result


def _sample_robustly(
    problem: Problem, criterion: Robust, method: Method, seed: int, report: driver.Report, store: Checkpoint | None
) -> Outcome:
    """Run a sampler on the robust likelihood at the weight that the record warrants.

    The outcome's values are those of the problem's own criterion, so that `Problem.evaluate` gives them again.
    """
    search, used = Search.of(problem), criterion
    if store and store.load():
        used = replace(criterion, independent_per_year=np.asarray(store.tuned["independent_per_year"]))
    elif criterion.adapt:
        report("comparing the years", None)
        used = weighed(problem, search, criterion)
    weight = {"independent_per_year": float(used.independent_per_year)}
    if store:
        store.tuned = weight
    outcome = driver.run(method, search.with_criterion(used), seed, report, store)
    ratio = float(criterion.independent_per_year / used.independent_per_year)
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
    """Find the parameters that fit, and with a sampler their uncertainty.

    Args:
        method: by default, the one measured to serve the criterion best.
        progress: show a bar on standard error. By default there is one in a terminal or a notebook.
        checkpoint: a file that is kept up to date during the run. If it exists, the run goes on from it and
            gives the result of an unbroken one.
        validate: a period, or a list of them, that the report will score too. It has no part in the fit.
    """
    if not isinstance(problem, Problem):
        raise InputError("calibrate takes a Problem. Make one with Problem(model, data), or use fit.")
    if not problem.names:
        raise InputError("Every parameter is fixed, so there is nothing to calibrate. Free one, or use simulate.")
    check_count("seed", seed, 0, MAX_SEED)
    chosen = method_for(problem.criterion, method)
    if checkpoint is not None:
        chosen, problem = method_to_resume(chosen, checkpoint), problem_to_resume(problem, checkpoint)
    settings = _settings(problem, chosen, seed)
    identity = settings | {
        "data": [problem.data.time.to_numpy(), problem.data.series()],
        "code": [own_code(problem.model), own_code(problem.criterion)],
    }
    settings["validate"], notes = validation_period(problem, validate, settings["score_step"])
    store = None if checkpoint is None else Checkpoint(checkpoint, identity, version_1_of(chosen))
    with progress_bar(f"{name_of(problem.model)} by {name_of(chosen)}", progress) as report:
        if isinstance(problem.criterion, Robust) and chosen.suits == (LIKELIHOOD,):
            outcome = _sample_robustly(problem, problem.criterion, chosen, seed, report, store)
        else:
            outcome = driver.run(chosen, Search.of(problem), seed, report, store)
        return _result(problem, chosen, outcome, settings, notes)
