"""Find the trade-off between two or three criteria."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float

from hydrojax.criteria.base import SCORE, Criterion
from hydrojax.criteria.catalogue import CRITERIA
from hydrojax.criteria.custom import CustomScore
from hydrojax.criteria.weighted import SideBySide
from hydrojax.data.catchment import Catchment
from hydrojax.data.times import Duration, Months, Periods, show_periods
from hydrojax.engine.random import generator, new_key, raw_key
from hydrojax.errors import InputError, check_count
from hydrojax.methods.optimisers.fronts import ScoredPoints, evolve
from hydrojax.methods.progress import progress_bar
from hydrojax.methods.search import Search, Target, check_some_ran
from hydrojax.models.base import Model
from hydrojax.priors.prior import GivenPrior
from hydrojax.priors.space import to_cube
from hydrojax.problem import Problem, parts_of
from hydrojax.registry import name_of
from hydrojax.results.comparison import numbered
from hydrojax.results.front import Front
from hydrojax.results.internal import with_bounds
from hydrojax.workflows.arguments import CriterionChoice
from hydrojax.workflows.calibration import validation_period

# A front has converged if the last quarter of the runs moved no part of it by more than this share of its range.
_MAX_FINAL_ADVANCE = 0.05
_MIN_SIZE = 8
_MAX_SIZE = 1000


def _label(score: Criterion) -> str:
    """Return the name of a score, followed by its transform if it has one."""
    if isinstance(score, CustomScore):
        return score.label
    transform = str(getattr(score, "transform", "none"))
    return name_of(score) if transform == "none" else f"{name_of(score)} {transform}"


def _scores_by_label(criteria: Sequence[CriterionChoice] | Mapping[str, CriterionChoice]) -> dict[str, Criterion]:
    """Build the user's `criteria`, and refuse them unless they are two or three scores."""
    if not isinstance(criteria, list | tuple | Mapping) or len(criteria) not in (2, 3):
        raise InputError("A front is between two or three criteria. Give them as a list, such as ['nse', 'wavelet'].")
    choices = criteria.values() if isinstance(criteria, Mapping) else criteria
    scores = [CRITERIA.resolve(choice) for choice in choices]
    for score in scores:
        if score.kind != SCORE:
            raise InputError(f"{name_of(score)} is a {score.kind}, and a front takes scores. Use nse, kge or the like.")
    labels = list(map(str, criteria)) if isinstance(criteria, Mapping) else list(map(_label, scores))
    return dict(zip(numbered(labels), scores, strict=True))


def _values_in_cube(target: Target, point: Float[Array, " parameter"]) -> Float[Array, " criterion"]:
    """Return all the scores at a `point` of the unit cube, each with its sign turned if less is better."""
    return target.value_at(target.space.matrix_in_cube(point))


def _score_columns(
    scores: dict[str, Criterion], values: Float[np.ndarray, "member criterion"], prefix: str = ""
) -> dict[str, Float[np.ndarray, " member"]]:
    """Turn the `values` of the search, where more is always better, into a column of each score with its own sign."""
    signs = np.array([1 if score.maximize else -1 for score in scores.values()])
    return {prefix + label: column for label, column in zip(scores, (signs * values).T, strict=True)}


def pareto(
    model: Model | str,
    data: Catchment,
    criteria: Sequence[CriterionChoice] | Mapping[str, CriterionChoice],
    *,
    period: Periods | None = None,
    validate: Periods | None = None,
    warmup: int | Duration = "365D",
    priors: Mapping[str, GivenPrior] | None = None,
    fixed: Mapping[str, float] | None = None,
    score_step: Duration | None = None,
    exclude: Periods | None = None,
    months: Months | None = None,
    size: int = 64,
    max_evaluations: int = 20_000,
    seed: int = 0,
    progress: bool | None = None,
) -> Front:
    """Find the Pareto front: the parameter sets among which one criterion can gain only at the cost of another.

    It shows, for example, how much of the fit to floods a model must give up to fit low flows. The search is
    differential evolution with non-dominated sorting.

    Args:
        model: a `Model`, or the name of one.
        data: the record, with observed flow.
        criteria: two or three scores, as a list or as a mapping from labels of your own. Each is a name, a `Criterion`
            or a function of `(obs, sim)`. Likelihoods and distances are refused.
        period: the dates `(start, end)` that are scored, both included, or a list of such periods. The default is all
            that follows the warm-up.
        validate: a period on which each set of the front is scored too. It has no part in the search. By default
            there is none.
        warmup: the steps, or the duration, that the model runs before the period. The default is 365 days.
        priors: a prior for any parameter, as in `Problem`. Here it gives only the range that is searched, which by
            default lies between the parameter's own bounds.
        fixed: the values of parameters that are not calibrated, by name.
        score_step: score totals over this duration, such as "1D" for 6-hourly forcing, or "month". By default the
            flows are scored at the step at which they were observed.
        exclude: a period, or a list of them, whose flow is never scored.
        months: score only these months, such as `[6, 7, 8]` or "nov-mar". The default is all twelve.
        size: the most sets on the front, and the number that run side by side, from 8 to 1,000. The default is 64.
        max_evaluations: how many runs of the model are spent, rounded down to a multiple of `size`. One run serves
            all the criteria. The default is 20,000.
        seed: the seed of the random numbers. The default is 0.
        progress: whether to show a bar on standard error. By default there is one in a terminal or a notebook.

    Returns:
        The front, whose `table` has a row for each parameter set with its value of each criterion.

    Example:
        >>> front = hj.pareto("hymod", river, ["nse", hj.criteria.NSE("inverse:0.01")], max_evaluations=2000)
        >>> list(front.highlights().index)
        ['best nse', 'best nse inverse:0.01', 'balanced']
    """
    check_count("size", size, _MIN_SIZE, _MAX_SIZE)
    check_count("max_evaluations", max_evaluations, 2 * size)
    scores = _scores_by_label(criteria)
    rng = generator(raw_key(seed))
    all_scores = SideBySide([(score, 1.0) for score in scores.values()])
    problem_over = partial(
        Problem,
        model,
        data,
        all_scores,
        priors=priors,
        fixed=fixed,
        warmup=warmup,
        score_step=score_step,
        exclude=exclude,
        months=months,
    )
    problem = problem_over(period=period)
    if not problem.names:
        raise InputError("Every parameter is fixed, so there is no trade-off to find. Free one, or use simulate.")
    if clashing := scores.keys() & set(problem.names):
        raise InputError(f"{clashing.pop()} names both a criterion and a parameter. Give the criteria other labels.")
    validation = validation_period(problem, validate, score_step)

    search = Search.of(problem)
    evaluate = partial(search.map, _values_in_cube, batch=size)
    generations = max_evaluations // size - 1  # The members from the prior take one generation's runs.
    with progress_bar(f"the front of {name_of(problem.model)}", progress) as report:
        points = np.asarray(to_cube(search.draw(new_key(rng), size)))
        start = ScoredPoints(points, evaluate(points))
        check_some_ran(start.values.sum(axis=1))
        members, final_advance = evolve(evaluate, start, generations, rng, report)

    members = members.of_rows(np.argsort(-members.values[:, 0]))  # The best by the first criterion comes first.
    columns = search.space.named(search.space.matrix_in_cube(members.points))
    columns |= _score_columns(scores, members.values)
    if validation.period is not None:
        validation_search = Search.of(problem_over(period=validation.period))
        validation_values = validation_search.map(_values_in_cube, members.points, size)
        columns |= _score_columns(scores, validation_values, prefix="validation_")

    runs = (generations + 1) * size
    converged = final_advance <= _MAX_FINAL_ADVANCE
    faults = [] if converged else [f"The front was still advancing after {runs:,} runs. Give more max_evaluations."]
    front = Front(
        table=pd.DataFrame(columns),
        maximize={label: score.maximize for label, score in scores.items()},
        fixed=problem.fixed,
        converged=converged,
        warnings=[*faults, *data.warnings, *problem.warnings, *validation.warnings],
        model=name_of(problem.model),
        period=show_periods(parts_of(problem).window.period(data)),
        evaluations=runs,
        data=data,
    )
    return with_bounds(front, problem.bounds)
