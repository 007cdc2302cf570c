"""A calibration problem: a model, a record, a criterion and priors."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from jax import Array

from hydrojax.criteria.base import DISTANCE, NOISE_KEY, Criterion
from hydrojax.criteria.catalogue import CRITERIA, DEFAULT_CRITERION
from hydrojax.criteria.custom import ScoreFunction
from hydrojax.criteria.internal import (
    allows_padding,
    check_window,
    needs_concurrent_flow,
    parameters_of,
    prepare,
    prepare_padded,
    record_warnings,
    runs_members_singly,
)
from hydrojax.data.catchment import Catchment
from hydrojax.data.dated import Dated
from hydrojax.data.times import Periods, show_periods
from hydrojax.data.window import Months, Window, excluded_periods, months_in, select
from hydrojax.engine import hardware
from hydrojax.engine.hardware import precision_warnings, use_precision
from hydrojax.engine.members import run_members
from hydrojax.engine.random import raw_key
from hydrojax.engine.timeloop import nearby_length
from hydrojax.errors import InputError, check_choice, check_count, check_number, warn
from hydrojax.limits import MAX_MEMBERS, check_memory
from hydrojax.models.assembly import bind, effort_of
from hydrojax.models.bare import NoModel
from hydrojax.models.base import Model
from hydrojax.models.catalogue import MODELS
from hydrojax.models.values import Values
from hydrojax.objective import Objective, gradient_kernel, value_kernel
from hydrojax.parameters import Parameter, resolve_values
from hydrojax.priors import Prior, Space, draw_priors, parse_prior
from hydrojax.registry import name_of
from hydrojax.residuals.observed import Observed

# From so many members on, a CPU works out pieces of the record again sooner than it stores every step for a gradient.
_WIDE = 32


def split_parameters(
    declared: tuple[Parameter, ...], priors: Mapping[str, Any] | None, fixed: Mapping[str, float] | None
) -> tuple[dict[str, Prior], dict[str, float]]:
    """The prior of each free parameter, and the value of each fixed one."""
    priors, fixed, by_name = dict(priors or {}), dict(fixed or {}), {p.name: p for p in declared}
    for name in (*priors, *fixed):
        check_choice("parameter", name, by_name)
        if name in priors and name in fixed:
            raise InputError(f"{name} has both a prior and a fixed value. Keep one of the two.")
    for name, value in fixed.items():
        check_number(f"The fixed value of {name}", np.asarray(value)[()])
        by_name[name].check(value)
    held = {p.name: p.fixed for p in declared if p.fixed is not None and p.name not in priors} | fixed
    free = {p.name: parse_prior(p, priors.get(p.name)) for p in declared if p.name not in held}
    return free, {name: float(value) for name, value in held.items()}


def _bare_record(series: Any) -> Catchment:
    dated = Dated.of("data", series)
    time = dated.grid() if dated else pd.date_range("2000-01-01", periods=np.size(series), unit="s")
    return Catchment(time, np.zeros(len(time)), flow=series, signed_flow=True)


@dataclass(frozen=True, eq=False)
class ProblemParts:
    """A checked problem, in the form in which the rest of hydrojax works with it. `parts_of` gives it.

    Attributes:
        model: the model, bound to the record.
        criterion: what judges a run.
        data: the whole record.
        window: the steps that are run and those that are scored.
        warmup: the warm-up as the user gave it.
        unscored: the user's `exclude` and `months`, where given.
        observed: the scored flows.
        prepared: the criterion's own form of them.
        declared: every parameter of the model and the criterion.
        priors: the prior of each free parameter.
        fixed: the value of each other parameter.
        any_length: whether the record is padded to a standard length, so that many share their compiled programs.
        spare: the steps of padding that `prepared` allows for.
    """

    model: Model
    criterion: Criterion
    data: Catchment
    window: Window
    warmup: Any
    unscored: dict[str, list]
    observed: Observed
    prepared: Any
    declared: tuple[Parameter, ...]
    priors: dict[str, Prior]
    fixed: dict[str, float]
    any_length: bool
    spare: int

    def _arranged(self, wide_gradient: bool) -> Objective:
        posed = self.model, self.criterion, self.data, self.window, self.prepared, self.fixed
        return Objective.of(*posed, self.any_length, self.spare, wide_gradient)

    @cached_property
    def objective(self) -> Objective:
        """The criterion as a pure function of the parameters."""
        return self._arranged(wide_gradient=False)

    @cached_property
    def objective_of_wide_gradients(self) -> Objective:
        """The same function, arranged for the gradients of many members at once."""
        return self._arranged(wide_gradient=True)

    @cached_property
    def space(self) -> Space:
        """The coordinates in which methods search the free parameters."""
        return Space.of(self.priors)


class Problem:
    """What is to be calibrated. Building one checks everything and compiles nothing.

    Args:
        model: a name or a `Model`. None fits a likelihood's error model to `data` as a bare series, which
            may then be an array; it has no warm-up, and a criterion given by name no transform.
        criterion: a name, a `Criterion`, or a function of `(obs, sim)` as `CustomScore` describes. The default is
            the likelihood `robust`.
        period: `(start, end)`, both included, is scored, or a list of such. Without it, all that follows the warm-up
            is. The model runs on between several periods.
        exclude: a period, or a list of them, whose flow is never scored, in validation either.
        months: score only these, such as `[6, 7, 8]` or "nov-mar", in validation too.
        warmup: steps, or a duration, that the model runs before the period.
        priors: for each parameter a pair `(low, high)`, a NumPyro distribution, or "jeffreys". The default
            is uniform between its bounds. A distribution is cut off at the parameter's limits.
        fixed: values of parameters that are not calibrated.
        score_step: score totals over this duration, such as "1D" for 6-hourly forcing, or "month" for
            calendar months. That is the default where the record has monthly flows.

    Attributes:
        names: the free parameters.
        fixed: the others, with their values.
        warnings: doubts about the set-up, which a result repeats.
    """

    # Whether to pad the record, so that a study of many shares its compiled programs.
    _any_length: ClassVar[bool] = False

    def __init__(
        self,
        model: Model | str | None,
        data: Catchment,
        criterion: Criterion | ScoreFunction | str | None = None,
        *,
        period: Periods | None = None,
        warmup: Any = "365D",
        priors: Mapping[str, Any] | None = None,
        fixed: Mapping[str, float] | None = None,
        score_step: Any = None,
        exclude: Periods | None = None,
        months: Months | None = None,
    ) -> None:
        if model is None and criterion is None:
            raise InputError("A series with no model needs a likelihood with an error model. Name one, such as btl.")
        if model is None:
            model, warmup = NoModel(), 0
            data = data if isinstance(data, Catchment) else _bare_record(data)
            if isinstance(criterion, str):
                criterion = CRITERIA.create(criterion, transform="none")
        self.model: Model = bind(MODELS.resolve(model), data)
        self.data = data
        self.criterion: Criterion = CRITERIA.resolve(DEFAULT_CRITERION if criterion is None else criterion)
        if data.flow is None and needs_concurrent_flow(self.criterion):
            raise InputError(
                f"The record has no flow, which {name_of(self.criterion)} needs. Add a flow column or file, "
                "or calibrate on flows of another period with whittle_indirect or signatures (--reference)."
            )
        window = select(data, period, warmup, score_step, exclude, months)
        check_window(self.criterion, window)
        unscored = {"exclude": excluded_periods(data, exclude), "months": None if months is None else months_in(months)}
        observed = Observed.of(window.flow(data), window.dt(data))
        record, steps = (observed, window.totals(data.precip), window.time(data)), len(observed.mask)
        if self._any_length and allows_padding(self.criterion) and not window.edges:
            spare = nearby_length(steps) - steps
            prepared = prepare_padded(self.criterion, *record, spare)
        else:
            spare, prepared = 0, prepare(self.criterion, *record)
        declared = self.model.all_parameters + parameters_of(self.criterion, observed)
        free, self.fixed = split_parameters(declared, priors, fixed)
        self._parts = ProblemParts(
            model=self.model,
            criterion=self.criterion,
            data=data,
            window=window,
            warmup=warmup,
            unscored={name: value for name, value in unscored.items() if value},
            observed=observed,
            prepared=prepared,
            declared=declared,
            priors=free,
            fixed=self.fixed,
            any_length=self._any_length,
            spare=spare,
        )
        self.names = tuple(free)
        self.warnings = (*window.warnings, *record_warnings(self.criterion, observed), *precision_warnings())
        for text in self.warnings:
            warn(text)

    def __repr__(self) -> str:
        periods = show_periods(self._parts.window.period(self.data))
        return f"Problem({name_of(self.model)}, {name_of(self.criterion)}, {periods}: {', '.join(self.names)})"

    @property
    def period(self) -> tuple[str, str]:
        """The first and the last scored step."""
        return self._parts.window.span(self.data)

    @property
    def priors(self) -> dict[str, Any]:
        """The NumPyro distribution of each free parameter."""
        return {name: prior.as_numpyro() for name, prior in self._parts.priors.items()}

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The range of each free parameter."""
        return {name: (prior.low, prior.high) for name, prior in self._parts.priors.items()}

    def sample_prior(self, members: int, seed: int = 0) -> dict[str, np.ndarray]:
        """Draws of the free parameters, in the form that `evaluate` takes."""
        check_count("members", members, 1, MAX_MEMBERS)
        check_memory(f"Drawing {members:,} members", 16 * members * len(self.names), "Draw fewer at a time.")
        return draw_priors(self._parts.priors, raw_key(seed), members)

    def evaluate(self, params: Mapping[str, Any], *, precision: str = "float64", seed: int = 0) -> Array:
        """The criterion, for numbers or for arrays of shape `(members,)`. A failed run gets the worst value.

        Memory does not grow as members × time. It works under `jit`, `grad` and `vmap`, but spreads the
        members over the cores only when it is called directly.

        Args:
            precision: `"float32"` suits large ensembles on a GPU.
            seed: of the noise that `signatures` adds to each member.
        """
        with use_precision(precision):
            shared, own = resolve_values(self._parts.declared, params, self.fixed)
            key = raw_key(seed) if self.criterion.kind == DISTANCE else None
            if own and key is not None:
                own[NOISE_KEY] = np.arange(len(next(iter(own.values()))))
            size, effort = self._parts.objective.member_bytes(), effort_of(self.model, Values(shared | own))
            return run_members(
                value_kernel,
                (self._parts.objective, shared, key),
                own,
                size,
                runs_members_singly(self.criterion),
                effort,
            )

    def value_and_grad(self, params: Mapping[str, Any]) -> tuple[Array, dict[str, Array]]:
        """`evaluate`, and its derivative with respect to each free parameter, by reverse mode."""
        if self.criterion.kind == DISTANCE:
            raise InputError("signatures is random and has no gradient. Use evaluate, or the method smc_abc.")
        shared, own = resolve_values(self._parts.declared, params, self.fixed)
        is_wide = hardware.current().tuning.host and any(len(values) >= _WIDE for values in own.values())
        objective = self._parts.objective_of_wide_gradients if is_wide else self._parts.objective
        size, effort = objective.member_bytes(gradient=True), effort_of(self.model, Values(shared | own))
        return run_members(
            gradient_kernel, (objective, shared, self.names), own, size, runs_members_singly(self.criterion), effort
        )


class SharingProblem(Problem):
    """One of many problems whose records differ in length. They share compiled programs where padding allows it."""

    _any_length = True


def parts_of(problem: Problem) -> ProblemParts:
    """What the rest of hydrojax may know of a problem beyond its public interface."""
    return problem._parts


def with_parts(problem: Problem, parts: ProblemParts) -> Problem:
    """A copy of `problem` that is made of these `parts`, which are not checked again."""
    changed = copy.copy(problem)
    changed.model = parts.model
    changed._parts = parts
    return changed


def with_any_length(problem: Problem) -> Problem:
    """A copy of `problem` that shares compiled programs with records of other lengths, if its criterion streams."""
    return with_parts(problem, replace(parts_of(problem), any_length=True))
