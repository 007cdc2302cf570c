"""A problem as methods see it: functions of the search coordinates z, where more is always better."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.annotations import AnyArray
from hydrojax.criteria.base import LIKELIHOOD, Criterion
from hydrojax.criteria.internal import runs_members_singly, smoothed
from hydrojax.engine.members import Ensemble, Kernel
from hydrojax.engine.programs import Program, map_in_program
from hydrojax.engine.random import RawKey
from hydrojax.errors import InputError
from hydrojax.objective import Objective
from hydrojax.priors import Prior, Space, draw_priors, to_cube
from hydrojax.problem import Problem, parts_of


class Target(eqx.Module):
    """The problem as compiled code sees it. A failed run has the value −∞."""

    objective: Objective
    space: Space

    def value_at(self, row: AnyArray) -> Array:
        """The criterion for a row of parameter values, with its sign turned if less is better."""
        value = self.objective(self.space.named(row))
        return value if self.objective.criterion.maximize else -value

    def value(self, z: Array) -> Array:
        return self.value_at(self.space.matrix(z))

    def fitness_at(self, u: Array) -> Array:
        """What an optimiser maximises at a point of the unit cube: a score, or the parameters' posterior density."""
        row = self.space.matrix_in_cube(u)
        total = self.value_at(row) + self._prior_shape_at(row)
        return jnp.where(jnp.isfinite(total), total, -np.inf)

    def over(self, kernel: Kernel, members: Any, effort: Array | None = None) -> Any:
        """`kernel(self, member)` for each member, inside the program of a step. Those of like `effort` run together."""
        objective = self.objective
        return map_in_program(
            kernel, self, members, objective.member_bytes(), runs_members_singly(objective.criterion), effort
        )

    def values(self, z: AnyArray) -> Array:
        """`value` at each row of `z`, inside the program of a step."""
        return self.over(Target.value_at, self.space.matrix(z))

    def prior_shape(self, z: AnyArray) -> AnyArray | float:
        """What the priors add to the fitness at `z`."""
        return self._prior_shape_at(self.space.matrix(z))

    def _prior_shape_at(self, rows: AnyArray) -> AnyArray | float:
        return self.space.log_shape(rows) if self.objective.criterion.kind == LIKELIHOOD else 0.0


@dataclass(frozen=True)
class Search:
    """The target as the host sees it, with the compiled programs that a run has needed so far."""

    target: Target
    priors: dict[str, Prior]
    _ensembles: dict[tuple, Ensemble] = field(default_factory=dict)
    _programs: dict[tuple, Program] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem) -> "Search":
        return cls(Target(parts_of(problem).objective, parts_of(problem).space), parts_of(problem).priors)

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
        if smoothed(criterion) is criterion:
            return self
        return self.with_criterion(smoothed(criterion))

    def with_criterion(self, criterion: Criterion) -> "Search":
        """The same search under another form of its criterion, which must take the same prepared observations."""
        return Search(eqx.tree_at(lambda t: t.objective.criterion, self.target, criterion), self.priors)

    def draw(self, key: RawKey, n: int) -> np.ndarray:
        """Draws of the prior, as z."""
        return self.space.coordinates(draw_priors(self.priors, key, n))

    def map(self, kernel: Kernel, members: Any, batch: int | None = None, gradient: bool = False) -> Any:
        """`kernel(target, member)` for each member, through the program that takes `batch` at a time."""
        objective, batch = self.target.objective, batch or len(jax.tree.leaves(members)[0])
        if (kernel, batch) not in self._ensembles:
            size, serial = objective.member_bytes(gradient), runs_members_singly(objective.criterion)
            self._ensembles[kernel, batch] = Ensemble(kernel, self.target, batch, size, serial)
        return self._ensembles[kernel, batch](members)

    def program(self, step: Callable[..., Any], method: Hashable, members: int, serial: bool = False) -> Program:
        """`step(method, target, state, key)`, compiled as a function of the last two.

        It runs so many `members` at a time. `serial` is as in `Ensemble`.
        """
        if (step, method) not in self._programs:
            objective = self.target.objective
            size, serial = objective.member_bytes(), serial or runs_members_singly(objective.criterion)
            self._programs[step, method] = Program(step, (method, self.target), members, size, serial)
        return self._programs[step, method]

    def fitness(self, u: np.ndarray, batch: int | None = None) -> np.ndarray:
        """At points of the unit cube, run `batch` at a time."""
        return self.map(Target.fitness_at, u, batch)


def check_some_ran(values: Any, fewest: int = 1) -> None:
    if np.isfinite(values).sum() < fewest:
        raise InputError(
            f"Only {np.isfinite(values).sum()} of {np.size(values)} trial runs gave a finite criterion. Check "
            "the priors, the fixed values and any conditions between parameters, and try one set with simulate."
        )
