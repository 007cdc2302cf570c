"""Find the trade-off between two or three criteria."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from jax import Array

from hydrojax.criteria.base import SCORE, Criterion
from hydrojax.criteria.catalogue import CRITERIA
from hydrojax.criteria.custom import CustomScore, ScoreFunction
from hydrojax.criteria.weighted import SideBySide
from hydrojax.data.catchment import Catchment
from hydrojax.data.times import Periods, show_periods
from hydrojax.data.window import Months
from hydrojax.engine.random import generator, new_key, raw_key
from hydrojax.errors import InputError, check_count
from hydrojax.methods.optimisers.fronts import Members, evolve
from hydrojax.methods.progress import progress_bar
from hydrojax.methods.search import Search, Target, check_some_ran
from hydrojax.models.base import Model
from hydrojax.priors import to_cube
from hydrojax.problem import Problem, parts_of
from hydrojax.registry import name_of
from hydrojax.results.front import Front
from hydrojax.results.internal import with_bounds
from hydrojax.workflows.calibration import validation_period

Score: TypeAlias = Criterion | ScoreFunction | str | Mapping[str, object]

# A front has converged if the last quarter of the runs moved no part of it by more than this share of its range.
_SETTLED = 0.05


def _label(score: Criterion) -> str:
    if isinstance(score, CustomScore):
        return score.label
    transform = str(getattr(score, "transform", "none"))
    return name_of(score) if transform == "none" else f"{name_of(score)} {transform}"


def _labelled(criteria: Sequence[Score] | Mapping[str, Score]) -> dict[str, Criterion]:
    if not isinstance(criteria, list | tuple | Mapping) or len(criteria) not in (2, 3):
        raise InputError("A front is between two or three criteria. Give them as a list, such as ['nse', 'wavelet'].")
    scores = [CRITERIA.resolve(x) for x in (criteria.values() if isinstance(criteria, Mapping) else criteria)]
    if others := [score for score in scores if score.kind != SCORE]:
        raise InputError(
            f"{name_of(others[0])} is a {others[0].kind}, and a front takes scores. Use nse, kge or the like."
        )
    labels = list(map(str, criteria) if isinstance(criteria, Mapping) else map(_label, scores))
    numbered = (f"{x} {labels[: k + 1].count(x)}" if labels.count(x) > 1 else x for k, x in enumerate(labels))
    return dict(zip(numbered, scores, strict=True))


def _values_in_cube(target: Target, point: Array) -> Array:
    return target.value_at(target.space.matrix_in_cube(point))


def pareto(
    model: Model | str,
    data: Catchment,
    criteria: Sequence[Score] | Mapping[str, Score],
    *,
    period: Periods | None = None,
    validate: Periods | None = None,
    warmup: int | str = "365D",
    priors: Mapping[str, object] | None = None,
    fixed: Mapping[str, float] | None = None,
    score_step: str | None = None,
    exclude: Periods | None = None,
    months: Months | None = None,
    size: int = 64,
    max_evaluations: int = 20_000,
    seed: int = 0,
    progress: bool | None = None,
) -> Front:
    """The parameter sets of which none is better than another by every criterion.

    Args:
        model: a name or a `Model`.
        data: the record.
        criteria: two or three scores, as a list or by label. Each is a name, a `Criterion` or a function.
        period, warmup, priors, fixed, score_step, exclude, months: as in `Problem`. A prior gives only a range.
        validate: a period on which each set of the front is scored too. It has no part in the search.
        size: the most sets on the front, and the number that run side by side.
        max_evaluations: how many runs of the model are spent. One run serves all the criteria.
        seed: of the random numbers.
        progress: whether to show a bar. None shows one on a terminal.

    Example:
        >>> hj.pareto("gr4j", data, ["nse", hj.criteria.NSE("inverse:0.01")]).highlights()
    """
    check_count("size", size, 8, 1000)
    check_count("max_evaluations", max_evaluations, 2 * size)
    scores, source = _labelled(criteria), generator(raw_key(seed))
    together = SideBySide([(score, 1.0) for score in scores.values()])
    steps = {"warmup": warmup, "score_step": score_step, "exclude": exclude, "months": months}
    problem_over = partial(Problem, model, data, together, priors=priors, fixed=fixed, **steps)  # type: ignore[arg-type]
    problem = problem_over(period=period)
    if not problem.names:
        raise InputError("Every parameter is fixed, so there is no trade-off to find. Free one, or use simulate.")
    if clashing := scores.keys() & set(problem.names):
        raise InputError(f"{clashing.pop()} names both a criterion and a parameter. Give the criteria other labels.")
    validate, doubts = validation_period(problem, validate, score_step)

    search, generations = Search.of(problem), max_evaluations // size - 1
    evaluate = partial(search.map, _values_in_cube, batch=size)
    with progress_bar(f"the front of {name_of(problem.model)}", progress) as report:
        points = np.asarray(to_cube(search.draw(new_key(source), size)))
        start = Members(points, evaluate(points))
        check_some_ran(start.values.sum(axis=1))
        found, advanced = evolve(evaluate, start, generations, source, report)

    found = found.of_rows(np.argsort(-found.values[:, 0]))
    signs = np.array([1 if score.maximize else -1 for score in scores.values()])
    columns = search.space.named(search.space.matrix_in_cube(found.points))
    columns |= dict(zip(scores, (signs * found.values).T, strict=True))
    if validate is not None:
        later = Search.of(problem_over(period=validate)).map(_values_in_cube, found.points, size)
        columns |= {f"validation_{label}": values for label, values in zip(scores, (signs * later).T, strict=True)}
    runs, converged = (generations + 1) * size, advanced <= _SETTLED
    faults = [] if converged else [f"The front was still advancing after {runs:,} runs. Give more max_evaluations."]
    front = Front(
        table=pd.DataFrame(columns),
        maximize={label: score.maximize for label, score in scores.items()},
        fixed=problem.fixed,
        converged=converged,
        warnings=[*faults, *data.warnings, *problem.warnings, *doubts],
        model=name_of(problem.model),
        period=show_periods(parts_of(problem).window.period(data)),
        evaluations=runs,
        data=data,
    )
    return with_bounds(front, problem.bounds)
