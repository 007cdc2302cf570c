"""Make a `Result` of a method's outcome: name its draws, check its best run, and give it a model of its errors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float, Shaped

from hydrojax.annotations import Json
from hydrojax.criteria.base import DISTANCE, LIKELIHOOD
from hydrojax.criteria.internal import best_run_warnings, error_model_of, is_streaming, needs_concurrent_flow
from hydrojax.criteria.robust import Robust
from hydrojax.criteria.signatures import Signatures
from hydrojax.methods.abc.smc_abc import SMCABC
from hydrojax.methods.base import Method, Outcome
from hydrojax.methods.optimisers.glue import GLUE
from hydrojax.models.bare import NoModel
from hydrojax.problem import Problem, parts_of
from hydrojax.registry import to_plain
from hydrojax.residuals.predictive.errors import PredictiveErrors
from hydrojax.results import checks
from hydrojax.results.internal import (
    with_components,
    with_learnt_errors,
    with_parameter_descriptions,
    with_stand_in_errors,
)
from hydrojax.results.prediction import SingleRun, fit_stand_in, residual_series, shifted_flow, single_flow
from hydrojax.results.presenting import ParameterDescriptions
from hydrojax.results.result import Result, conditions_of
from hydrojax.results.verification import fit_scores, with_common_length

# A result holds so many draws of the prior, to set beside its posterior.
_PRIOR_DRAWS = 2000
# After SMC-ABC, errors are learnt only from observed flows that cover so many days and so many steps.
_MIN_DAYS_TO_LEARN_ERRORS = 365
_MIN_FLOWS_TO_LEARN_ERRORS = 30


class _ResidualCheck(NamedTuple):
    """The lag-one `autocorrelation` of a fitted error model, and `warnings` of the assumptions that the run breaks."""

    autocorrelation: float
    warnings: list[str]


def _draws_dataset(draws: Mapping[str, Shaped[np.ndarray, "chain draw"]], units: Mapping[str, str]) -> xr.Dataset:
    """Put the `draws` of each variable on the axes `chain` and `draw`, with its unit if it has one."""
    chain_count, draw_count = next(iter(draws.values())).shape
    variables = {}
    for name, values in draws.items():
        attributes = {"units": units[name]} if units.get(name) else {}
        variables[name] = (("chain", "draw"), values, attributes)
    return xr.Dataset(variables, coords={"chain": np.arange(chain_count), "draw": np.arange(draw_count)})


def _describe_parameters(problem: Problem) -> ParameterDescriptions:
    """Return the unit and the meaning of each parameter, and the bounds and the scale of each free one."""
    parts = parts_of(problem)
    descriptions: ParameterDescriptions = {
        parameter.name: {"unit": parameter.unit, "meaning": parameter.meaning} for parameter in parts.declared
    }
    for name, prior in parts.priors.items():
        descriptions[name] |= {"bounds": [prior.low, prior.high], "log": prior.log_scale}
    return descriptions


def _check_residuals(problem: Problem, best: dict[str, float], flow: Float[np.ndarray, " time"]) -> _ResidualCheck:
    """Compare the residuals of the best `flow` with the error model of the likelihood, if the criterion has one."""
    error_model = error_model_of(problem.criterion)
    if problem.criterion.kind != LIKELIHOOD or not error_model:
        return _ResidualCheck(autocorrelation=0.0, warnings=[])
    observed = parts_of(problem).observed
    if is_streaming(problem.criterion):  # Padding lets records of other lengths use the same compiled program.
        observed, flow = with_common_length(observed.with_gaps, flow)
    series = residual_series(error_model, best, observed, flow)
    autocovariance = np.fft.irfft(series.spectrum, len(flow))
    return _ResidualCheck(
        autocorrelation=autocovariance[1] / autocovariance[0],
        warnings=checks.broken_assumptions(error_model, series.innovations, flow),
    )


def _warnings_of_best_run(problem: Problem, best: dict[str, float], run: SingleRun) -> list[str]:
    """Check the `best` parameters and their `run`."""
    parts = parts_of(problem)
    criterion = problem.criterion
    data = problem.data
    flow = run.flow

    warnings = checks.on_bounds(parts.priors, best)
    if warnings and not needs_concurrent_flow(criterion):
        warnings.append(
            "With no concurrent flows, a fit that leans on bounds may be making up for a difference of climate "
            "between the forcing and its target. Check that the two are alike."
        )
    warnings += best_run_warnings(criterion, parts.prepared, flow)
    if isinstance(problem.model, NoModel):
        return warnings

    if data.temp is not None and "temp" not in parts.objective.forcing:
        warnings += checks.missing_snow(data.precip, data.temp)
    # If the warm-up is long enough, a run that starts from other stores gives the same flow.
    restarted = single_flow(problem.model, data, parts.window, best, run.final_state)
    warnings += checks.short_warmup(flow, restarted.flow, parts.observed.dt)
    # An error model with a mean shifts the prediction away from the model's flow.
    shifted = shifted_flow(error_model_of(criterion), best, flow, data.signed_flow)
    warnings += checks.large_shift(flow, shifted)

    residuals = _check_residuals(problem, best, flow)
    if needs_concurrent_flow(criterion) and criterion.kind != DISTANCE:
        scores = fit_scores(parts.window.flow(data), shifted)
        warnings += checks.poor_fit(scores, error_correlation=residuals.autocorrelation)
    return warnings + residuals.warnings


def _learns_errors(problem: Problem, method: Method) -> bool:
    """Say whether the predictive bands come from errors that are learnt from the residuals after the calibration.

    The robust likelihood has no error model of its own. That of signatures is blind to timing, so its bands are mostly
    too narrow. It is kept for SABC, as in the paper, and where a year of concurrent flows is lacking.
    """
    criterion = problem.criterion
    if isinstance(criterion, Robust):
        return not isinstance(method, GLUE)
    if not isinstance(method, SMCABC) or not needs_concurrent_flow(criterion) or isinstance(problem.model, NoModel):
        return False
    observed = parts_of(problem).observed
    flows = observed.values
    is_long_enough = len(flows) * observed.dt >= _MIN_DAYS_TO_LEARN_ERRORS and len(flows) >= _MIN_FLOWS_TO_LEARN_ERRORS
    return bool(is_long_enough and flows.min() >= 0 and flows.max() > 0)


def _with_errors(result: Result, problem: Problem, method: Method, flow: Float[np.ndarray, " time"]) -> Result:
    """Give `result` the errors that its predictions draw, where the criterion's own are lacking or will not do."""
    parts = parts_of(problem)
    if _learns_errors(problem, method):
        conditions = conditions_of([result], problem.data, parts.window)
        errors = PredictiveErrors.fit(conditions, parts.observed.with_gaps)
        result = replace(result, warnings=result.warnings + checks.short_record(float(errors.years)))
        return with_learnt_errors(result, errors)
    criterion = problem.criterion
    if error_model_of(criterion) is None and needs_concurrent_flow(criterion) and not isinstance(method, GLUE):
        return with_stand_in_errors(result, fit_stand_in(parts.observed, flow))
    return result


def result_of(
    problem: Problem, method: Method, outcome: Outcome, settings: dict[str, Json], validation_warnings: list[str]
) -> Result:
    """Turn the `outcome` of a method, which is in the coordinates of its search, into the user's result.

    Args:
        problem: what was calibrated.
        method: the algorithm that was run.
        outcome: what it found.
        settings: the plain data that the result is to hold under that name.
        validation_warnings: doubts about the period of validation, which the result repeats.
    """
    parts = parts_of(problem)
    criterion = problem.criterion
    descriptions = _describe_parameters(problem)
    units = {name: description["unit"] for name, description in descriptions.items()}

    values = problem.fixed | parts.space.values(np.asarray(outcome.best))
    best = {name: float(values[name]) for name in descriptions}
    if outcome.value is None:
        best_value = float(problem.evaluate(best))
    else:  # Methods always maximise, so a criterion of which less is better had its sign turned.
        best_value = outcome.value if criterion.maximize else -outcome.value
    if isinstance(criterion, Signatures):
        outcome.diagnostics["targets"] = dict(zip(criterion.labels, parts.prepared.targets, strict=True))

    best_run = single_flow(problem.model, problem.data, parts.window, best)
    prior_draws = problem.sample_prior(_PRIOR_DRAWS, settings["seed"])
    prior_as_one_chain = {name: draws[None] for name, draws in prior_draws.items()}
    warnings = [
        *outcome.faults,
        *outcome.warnings,
        *problem.data.warnings,
        *problem.warnings,
        *validation_warnings,
        *_warnings_of_best_run(problem, best, best_run),
    ]
    result = Result(
        best=best,
        best_value=best_value,
        converged=not outcome.faults,
        warnings=warnings,
        posterior=None if outcome.draws is None else _draws_dataset(parts.space.values(outcome.draws), units),
        sample_stats=_draws_dataset(outcome.stats, {}) if outcome.stats else None,
        prior=_draws_dataset(prior_as_one_chain, units),
        diagnostics=to_plain(outcome.diagnostics),
        settings=settings,
        data=problem.data,
    )
    result = with_parameter_descriptions(result, descriptions)
    result = with_components(result, problem.model, criterion)
    return _with_errors(result, problem, method, best_run.flow)
