"""A calibration problem: a model, a record, a criterion and priors."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, cast

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from hydrojax.annotations import AnyArray, Json, PyTree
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
from hydrojax.data.times import Duration, Months, Periods, months_in, show_periods
from hydrojax.data.window import Window, excluded_periods, select
from hydrojax.engine import hardware
from hydrojax.engine.hardware import precision_warnings, use_precision
from hydrojax.engine.lengths import nearby_length
from hydrojax.engine.members import run_members
from hydrojax.engine.random import raw_key
from hydrojax.engine.trees import count_members
from hydrojax.errors import InputError, check_count, warn
from hydrojax.limits import MAX_MEMBERS, check_memory
from hydrojax.models.assembly import bind, effort_of
from hydrojax.models.bare import NoModel
from hydrojax.models.base import Model
from hydrojax.models.catalogue import MODELS
from hydrojax.models.values import Values
from hydrojax.objective import gradient_kernel, value_kernel
from hydrojax.parameters import resolve_values
from hydrojax.priors.prior import GivenPrior, draw_priors, split_parameters
from hydrojax.problem_parts import ProblemParts, UnscoredSteps
from hydrojax.registry import name_of
from hydrojax.residuals.observed import Observed

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

# From so many members on, a CPU is quicker to work out chunks of the record again than to store them for a gradient.
_WIDE_GRADIENT_MEMBERS = 32


class Problem:
    """What is to be calibrated: a model, a record, a criterion, and the priors of the parameters.

    Pass it to `calibrate`, or call `evaluate` to drive an optimiser or a sampler of your own. Use it in place of `fit`
    to choose every part yourself. Building one checks everything and compiles nothing.

    Args:
        model: the name of a model, such as "gr4j", or a `Model`. None fits a likelihood's error model to `data` as a
            bare series. There is then no warm-up, and a criterion that is given by name has no transform.
        data: the record, with its forcing and observed flow. If `model` is None, it may be a plain series.
        criterion: a name such as "nse", a `Criterion`, or a function of `(obs, sim)` as `CustomScore` describes. The
            default is the likelihood `robust`.
        period: the dates `(start, end)` that are scored, both included, or a list of such periods. The model runs on
            between several. By default all that follows the warm-up is scored.
        warmup: how long the model runs before the period, as a number of steps or a duration. The default is "365D".
        priors: the prior of any parameter by name: a pair `(low, high)`, a NumPyro distribution, or "jeffreys", which
            is log-uniform between its bounds. The default is uniform between those. A distribution is cut off at the
            parameter's limits.
        fixed: the values of parameters that are not calibrated, by name.
        score_step: the duration over which flows are added up before they are scored, such as "1D" for 6-hourly
            forcing, or "month" for calendar months. The default is the record's own step, or "month" if its flows are
            monthly.
        exclude: a period, or a list of them, whose flow is never scored, not even in validation.
        months: the only months that are scored, in validation too, such as `[6, 7, 8]` or "nov-mar". The default is
            all of them.

    Attributes:
        model: the `Model`, with any options that depend on the record filled in.
        data: the record, as a `Catchment`.
        criterion: the `Criterion` that judges a run.
        names: the names of the free parameters, which are those that are calibrated.
        fixed: the values of all the other parameters, by name.
        warnings: doubts about the set-up, which a result repeats.

    Raises:
        InputError: if the parts do not suit each other, as when the model needs a forcing that the record lacks.

    Example:
        >>> problem = hj.Problem("hymod", river, "nse", priors={"cmax": (50, 800)}, fixed={"bexp": 0.5})
        >>> problem.names
        ('cmax', 'alpha', 'ks', 'kq')
        >>> problem.period
        ('2002-01-01', '2003-12-31')
    """

    # Whether to pad the record, so that a study of many shares its compiled programs.
    _any_length: ClassVar[bool] = False

    def __init__(
        self,
        model: Model | str | Mapping[str, Json] | None,
        data: Catchment | ArrayLike,
        criterion: Criterion | ScoreFunction | str | Mapping[str, Json] | None = None,
        *,
        period: Periods | None = None,
        warmup: int | Duration = "365D",
        priors: Mapping[str, GivenPrior] | None = None,
        fixed: Mapping[str, float] | None = None,
        score_step: Duration | None = None,
        exclude: Periods | None = None,
        months: Months | None = None,
    ) -> None:
        if model is None and criterion is None:
            raise InputError("A series with no model needs a likelihood with an error model. Name one, such as btl.")
        if model is None:
            model = NoModel()
            warmup = 0
            data = data if isinstance(data, Catchment) else _record_of_bare_series(data)
            if isinstance(criterion, str):
                criterion = CRITERIA.create(criterion, transform="none")
        data = cast(Catchment, data)  # `bind` refuses anything else.
        self.model: Model = bind(MODELS.resolve(model), data)
        self.data: Catchment = data
        self.criterion: Criterion = CRITERIA.resolve(DEFAULT_CRITERION if criterion is None else criterion)
        if data.flow is None and needs_concurrent_flow(self.criterion):
            raise InputError(
                f"The record has no flow, which {name_of(self.criterion)} needs. Add a flow column or file, "
                "or calibrate on flows of another period with whittle_indirect or signatures (--reference)."
            )

        window = select(data, period, warmup, score_step, exclude, months)
        check_window(self.criterion, window)
        unscored = _unscored_steps(data, exclude, months)
        observed = Observed.of(window.flow(data), window.dt(data))
        prepared, spare = self._prepare_criterion(window, observed)

        declared = self.model.all_parameters + parameters_of(self.criterion, observed)
        free_priors, self.fixed = split_parameters(declared, priors, fixed)
        self._parts = ProblemParts(
            model=self.model,
            criterion=self.criterion,
            data=data,
            window=window,
            warmup=warmup,
            unscored=unscored,
            observed=observed,
            prepared=prepared,
            declared=declared,
            priors=free_priors,
            fixed=self.fixed,
            any_length=self._any_length,
            spare=spare,
        )
        self.names = tuple(free_priors)
        self.warnings = (*window.warnings, *record_warnings(self.criterion, observed), *precision_warnings())
        for text in self.warnings:
            warn(text)

    def _prepare_criterion(self, window: Window, observed: Observed) -> tuple[PyTree, int]:
        """Return the criterion's form of the observations, and the scored steps of padding that it allows for."""
        precip = window.totals(self.data.precip)
        time = window.time(self.data)
        if self._any_length and allows_padding(self.criterion) and not window.edges:
            steps = len(observed.mask)
            spare = nearby_length(steps) - steps
            return prepare_padded(self.criterion, observed, precip, time, spare), spare
        return prepare(self.criterion, observed, precip, time), 0

    def __repr__(self) -> str:
        periods = show_periods(self._parts.window.period(self.data))
        return f"Problem({name_of(self.model)}, {name_of(self.criterion)}, {periods}: {', '.join(self.names)})"

    @property
    def period(self) -> tuple[str, str]:
        """The dates of the first and the last scored step, as ISO text."""
        return self._parts.window.span(self.data)

    @property
    def priors(self) -> dict[str, "Distribution"]:
        """The NumPyro distribution of each free parameter, by name. A calibration cuts it off at its `bounds`."""
        return {name: prior.as_numpyro() for name, prior in self._parts.priors.items()}

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The lowest and the highest value that each free parameter's prior allows, by name."""
        return {name: (prior.low, prior.high) for name, prior in self._parts.priors.items()}

    def sample_prior(self, members: int, seed: int = 0) -> dict[str, Float[np.ndarray, " member"]]:
        """Draw parameter sets from the priors.

        Args:
            members: how many sets are drawn.
            seed: the seed of the random numbers. The default is 0.

        Returns:
            An array of shape `(members,)` for each free parameter, by name. `evaluate` takes this form.

        Example:
            >>> hj.Problem("hymod", river, "nse").sample_prior(100)["cmax"].shape
            (100,)
        """
        check_count("members", members, 1, MAX_MEMBERS)
        check_memory(f"Drawing {members:,} members", 16 * members * len(self.names), "Draw fewer at a time.")
        return draw_priors(self._parts.priors, raw_key(seed), members)

    def evaluate(
        self, params: Mapping[str, ArrayLike], *, precision: str = "float64", seed: int = 0
    ) -> Float[AnyArray, "*member"]:
        """Run the model for one parameter set or for many, and return the criterion for each.

        Memory does not grow as members × time. It works under JAX's `jit`, `grad` and `vmap`, but spreads the members
        over the cores only when it is called directly.

        Args:
            params: the value of every free parameter by name, as a number or an array of shape `(members,)`. A value
                for a fixed parameter takes the place of its own.
            precision: "float64", the default, or "float32", which suits large ensembles on a GPU.
            seed: the seed of the noise that the criterion `signatures` adds to each member. The default is 0.

        Returns:
            A number, or an array of shape `(members,)`. A run that fails gets the criterion's worst value.

        Example:
            >>> problem = hj.Problem("hymod", river, "nse")
            >>> problem.evaluate(problem.sample_prior(100)).shape
            (100,)
        """
        with use_precision(precision):
            shared, per_member = resolve_values(self._parts.declared, params, self.fixed)
            noise_key = raw_key(seed) if self.criterion.kind == DISTANCE else None
            if per_member and noise_key is not None:
                per_member[NOISE_KEY] = np.arange(count_members(per_member))
            objective = self._parts.objective
            return run_members(
                value_kernel,
                (objective, shared, noise_key),
                per_member,
                member_bytes=objective.member_bytes(),
                serial=runs_members_singly(self.criterion),
                effort=effort_of(self.model, Values(shared | per_member)),
            )

    def value_and_grad(
        self, params: Mapping[str, ArrayLike]
    ) -> tuple[Float[AnyArray, "*member"], dict[str, Float[AnyArray, "*member"]]]:
        """Return the criterion as `evaluate` does, together with its gradient, which is found by reverse mode.

        Args:
            params: the value of every free parameter by name, as a number or an array of shape `(members,)`.

        Returns:
            The criterion, and its derivative with respect to each free parameter by name. Each is a number, or an
            array of shape `(members,)`.

        Raises:
            InputError: if the criterion is `signatures`, which is random.

        Example:
            >>> problem = hj.Problem("hymod", river, "nse")
            >>> value, slopes = problem.value_and_grad({"cmax": 300, "bexp": 0.5, "alpha": 0.6, "ks": 0.02, "kq": 0.4})
            >>> sorted(slopes)
            ['alpha', 'bexp', 'cmax', 'kq', 'ks']
        """
        if self.criterion.kind == DISTANCE:
            raise InputError("signatures is random and has no gradient. Use evaluate, or the method smc_abc.")
        shared, per_member = resolve_values(self._parts.declared, params, self.fixed)
        members = count_members(per_member) if per_member else 1
        is_wide = hardware.current().tuning.is_cpu and members >= _WIDE_GRADIENT_MEMBERS
        objective = self._parts.objective_of_wide_gradients if is_wide else self._parts.objective
        return run_members(
            gradient_kernel,
            (objective, shared, self.names),
            per_member,
            member_bytes=objective.member_bytes(gradient=True),
            serial=runs_members_singly(self.criterion),
            effort=effort_of(self.model, Values(shared | per_member)),
        )


def _record_of_bare_series(series: ArrayLike) -> Catchment:
    """Make a record whose flow is `series`, with no rain. A series without dates is taken to be daily."""
    dated = Dated.of("data", series)
    time = dated.grid() if dated else pd.date_range("2000-01-01", periods=np.size(series), unit="s")
    return Catchment(time, np.zeros(len(time)), flow=series, signed_flow=True)


def _unscored_steps(data: Catchment, exclude: Periods | None, months: Months | None) -> UnscoredSteps:
    """Put the user's `exclude` and `months` into the plain form in which a result stores them."""
    unscored = UnscoredSteps()
    periods = excluded_periods(data, exclude)
    if periods:
        unscored["exclude"] = periods
    if months is not None:
        unscored["months"] = months_in(months)
    return unscored


class SharingProblem(Problem):
    """One of many problems whose records differ in length. They share compiled programs where padding allows it."""

    _any_length = True


def parts_of(problem: Problem) -> ProblemParts:
    """Return what the rest of hydrojax may know of a problem beyond its public interface."""
    return problem._parts


def with_parts(problem: Problem, parts: ProblemParts) -> Problem:
    """Return a copy of `problem` that is made of these `parts`, which are not checked again."""
    changed = copy.copy(problem)
    changed.model = parts.model
    changed._parts = parts
    return changed


def with_any_length(problem: Problem) -> Problem:
    """Copy a problem so that it shares compiled programs with records of other lengths, if its criterion streams."""
    return with_parts(problem, replace(parts_of(problem), any_length=True))
