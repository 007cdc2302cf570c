"""A checked calibration problem, in the form in which the rest of hydrojax works with it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

from hydrojax.annotations import PyTree
from hydrojax.criteria.base import Criterion
from hydrojax.data.catchment import Catchment
from hydrojax.data.times import Duration
from hydrojax.data.window import Window
from hydrojax.models.base import Model
from hydrojax.objective import Objective
from hydrojax.parameters import Parameter
from hydrojax.priors.prior import Prior
from hydrojax.priors.space import Space
from hydrojax.residuals.observed import Observed


class UnscoredSteps(TypedDict, total=False):
    """The arguments of `Problem` that keep steps from being scored. Each is present only if it was given.

    Attributes:
        exclude: the excluded periods, in the record's own dates.
        months: the months that are scored, from 1 to 12.
    """

    exclude: list[tuple[str, str]]
    months: list[int]


@dataclass(frozen=True, eq=False)
class ProblemParts:
    """All that a `Problem` has checked and worked out. `hydrojax.problem.parts_of` gives it.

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
        spare: the scored steps of padding that `prepared` allows for.
    """

    model: Model
    criterion: Criterion
    data: Catchment
    window: Window
    warmup: int | Duration
    unscored: UnscoredSteps
    observed: Observed
    prepared: PyTree
    declared: tuple[Parameter, ...]
    priors: dict[str, Prior]
    fixed: dict[str, float]
    any_length: bool
    spare: int

    @cached_property
    def objective(self) -> Objective:
        """The criterion as a pure function of the parameters."""
        return self._make_objective(wide_gradient=False)

    @cached_property
    def objective_of_wide_gradients(self) -> Objective:
        """The same function as `objective`, arranged for the gradients of many members at once."""
        return self._make_objective(wide_gradient=True)

    @cached_property
    def space(self) -> Space:
        """The coordinates in which methods search the free parameters."""
        return Space.of(self.priors)

    def _make_objective(self, wide_gradient: bool) -> Objective:
        return Objective.of(
            self.model,
            self.criterion,
            self.data,
            self.window,
            self.prepared,
            self.fixed,
            any_length=self.any_length,
            spare=self.spare,
            wide_gradient=wide_gradient,
        )
