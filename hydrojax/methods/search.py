"""A problem as methods see it: functions of the search coordinates z, where more is always better."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from hydrojax.criteria.base import LIKELIHOOD, Criterion
from hydrojax.engine.members import Ensemble, Kernel, is_traced, namespace
from hydrojax.engine.random import RawKey
from hydrojax.errors import InputError
from hydrojax.objective import Objective
from hydrojax.priors import Prior, Space, draw_priors, from_cube, to_cube
from hydrojax.problem import Problem


class Target(eqx.Module):
    """The functions of one member, for methods that need a gradient. Each gives −∞ for a failed run."""

    objective: Objective
    space: Space

    def value_at(self, row: Array) -> Array:
        """The criterion for a row of parameter values, with its sign turned if less is better."""
        value = self.objective(self.space.named(row))
        return value if self.objective.criterion.maximize else -value

    def value(self, z: Array) -> Array:
        return self.value_at(self.space.matrix(z))

    def fitness(self, z: Any, value: Any) -> Any:
        """What an optimiser maximises: a score, or the posterior density of the parameters themselves."""
        total = value + self.prior_shape(z)
        return namespace(total).where(namespace(total).isfinite(total), total, -np.inf)

    def prior_shape(self, z: Any) -> Any:
        if self.objective.criterion.kind != LIKELIHOOD or all(d is None for d in self.space.distributions):
            return 0.0
        return self.space.log_shape(self.space.matrix(z))


@dataclass(frozen=True)
class Search:
    """The target, with the means to run it over many members.

    Methods do their own arithmetic on the host and call on this for the model, so that one compiled
    program serves a whole run.
    """

    target: Target
    priors: dict[str, Prior]
    _ensembles: dict[tuple, Ensemble] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem) -> "Search":
        return cls(Target(problem._objective, problem._space), problem._priors)

    @property
    def dim(self) -> int:
        return len(self.priors)

    @property
    def space(self) -> Space:
        return self.target.space

    @property
    def usual_point(self) -> np.ndarray:
        """In the unit cube. A parameter with no usual value inside its prior is in the middle."""
        values = self.space.values(np.zeros(self.dim))
        for name, prior in self.priors.items():
            if (usual := prior.parameter.usual) is not None and prior.low < usual < prior.high:
                values[name] = np.asarray(usual)
        return to_cube(self.space.coordinates(values))

    @cached_property
    def smoothed(self) -> "Search":
        """The form that gradient methods follow."""
        criterion = self.target.objective.criterion
        if criterion._smoothed() is criterion:
            return self
        return self.with_criterion(criterion._smoothed())

    def with_criterion(self, criterion: Criterion) -> "Search":
        """The same search under another form of its criterion, which must take the same prepared observations."""
        return Search(eqx.tree_at(lambda t: t.objective.criterion, self.target, criterion), self.priors)

    def draw(self, key: RawKey, n: int) -> np.ndarray:
        """Draws of the prior, as z."""
        return self.space.coordinates(draw_priors(self.priors, key, n))

    def map(
        self, kernel: Kernel, members: Any, batch: int | None = None, gradient: bool = False, serial: bool = False
    ) -> Any:
        """`kernel(target, member)` for each member, through the program that takes `batch` at a time."""
        key = (kernel, batch or len(jax.tree.leaves(members)[0]), is_traced(members))
        if key[2] or key not in self._ensembles:
            size = self.target.objective.member_bytes(gradient)
            serial = serial or self.target.objective.criterion._serial
            self._ensembles[key] = Ensemble(kernel, self.target, key[1], size, serial, key[2])
        return self._ensembles[key](members)

    def values(self, z: Any, batch: int | None = None) -> Any:
        return self.map(Target.value_at, self.space.matrix(z), batch)

    def fitness(self, u: Any, batch: int | None = None) -> Any:
        """At points of the unit cube."""
        z = from_cube(u)
        return self.target.fitness(z, self.values(z, batch))


def check_some_ran(values: Any, fewest: int = 1) -> None:
    if np.isfinite(values).sum() < fewest:
        raise InputError(
            f"Only {np.isfinite(values).sum()} of {np.size(values)} trial runs gave a finite criterion. Check "
            "the priors, the fixed values and any conditions between parameters, and try one set with simulate."
        )
