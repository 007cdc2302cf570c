"""A calibration problem as the methods see it: functions of a point, for which more is always better.

A point has one coordinate for each free parameter, in one of two systems:

- The search coordinates `z` cover the whole real line. Samplers work in them, and every `Outcome` is given in them.
- The unit cube has the coordinates `u = Φ(z)`, where Φ is the standard normal distribution function. Optimisers work in
  it. For a parameter with two bounds, 0 is the lower bound and 1 the upper.

`to_cube` and `from_cube` of `priors/space.py` convert between the two, and `Space.matrix` gives the parameters at z.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Scalar, Shaped

from hydrojax.annotations import AnyArray, PyTree
from hydrojax.criteria.base import LIKELIHOOD, Criterion
from hydrojax.criteria.internal import runs_members_singly, smoothed
from hydrojax.engine.members import Ensemble
from hydrojax.engine.programs import Program, map_in_program
from hydrojax.engine.random import RawKey
from hydrojax.errors import InputError
from hydrojax.objective import Objective
from hydrojax.priors.prior import Prior, draw_priors
from hydrojax.priors.space import Space, to_cube
from hydrojax.problem import Problem, parts_of

_Result = TypeVar("_Result")
_Method = TypeVar("_Method", bound=Hashable)
_StepState = TypeVar("_StepState")


class Target(eqx.Module):
    """The problem as compiled code sees it. A failed run has the value −∞.

    Attributes:
        objective: the criterion as a function of the parameter values, with the model and the record inside.
        space: the free parameters, their priors, and the map from search coordinates to their values.
    """

    objective: Objective
    space: Space

    def value_at(self, row: Float[AnyArray, " parameter"]) -> Scalar:
        """Return the criterion for one `row` of parameter values, with its sign turned if less is better."""
        value = self.objective(self.space.named(row))
        return value if self.objective.criterion.maximize else -value

    def value(self, z: Float[Array, " parameter"]) -> Scalar:
        """Return the signed criterion at one point in search coordinates."""
        return self.value_at(self.space.matrix(z))

    def values(self, z: Float[AnyArray, "member parameter"]) -> Float[Array, " member"]:
        """Return the signed criterion at many points in search coordinates. Call it only inside a compiled step."""
        return self.over(Target.value_at, self.space.matrix(z))

    def fitness_at(self, u: Float[Array, " parameter"]) -> Scalar:
        """Return what an optimiser maximises, at one point `u` of the unit cube.

        For a score that is the signed score. For a likelihood it is the log posterior density of the parameter values,
        up to a constant.
        """
        row = self.space.matrix_in_cube(u)
        fitness = self.value_at(row) + self._prior_shape_at(row)
        return jnp.where(jnp.isfinite(fitness), fitness, -np.inf)

    def over(
        self,
        kernel: Callable[["Target", PyTree], _Result],
        members: PyTree,
        effort: Shaped[Array, " member"] | None = None,
    ) -> _Result:
        """Return `kernel(self, member)` for each member, stacked. Call it only inside a compiled step.

        Args:
            kernel: a function of the target and one member.
            members: arrays whose first axis runs over the members.
            effort: a guess at each member's cost. Members of like effort are run together.
        """
        member_bytes = self.objective.member_bytes()
        serial = runs_members_singly(self.objective.criterion)
        return map_in_program(kernel, self, members, member_bytes, serial, effort)

    def prior_shape(self, z: Float[AnyArray, "*member parameter"]) -> Float[AnyArray, "*member"] | float:
        """Return what the priors add to the signed criterion to make the fitness at `z`.

        For a likelihood that is the log prior density of the parameter values, without the constants of uniform
        priors. For any other criterion it is 0.
        """
        return self._prior_shape_at(self.space.matrix(z))

    def _prior_shape_at(self, rows: Float[AnyArray, "*member parameter"]) -> Float[AnyArray, "*member"] | float:
        return self.space.log_shape(rows) if self.objective.criterion.kind == LIKELIHOOD else 0.0


# A function of the target and one member, such as `Target.fitness_at`.
TargetKernel: TypeAlias = Callable[[Target, PyTree], PyTree]


@dataclass(frozen=True)
class Search:
    """The problem as code on the host sees it. It keeps the compiled programs that a run has needed so far.

    Attributes:
        target: the part of the problem that goes into compiled code.
        priors: the prior of each free parameter, in the order of the coordinates.
    """

    target: Target
    priors: dict[str, Prior]
    # By kernel and batch size.
    _ensembles: dict[tuple[TargetKernel, int], Ensemble] = field(default_factory=dict)
    # By step function and method.
    _programs: dict[tuple[Hashable, Hashable], Program] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem) -> "Search":
        """Make the search for the free parameters of a problem."""
        parts = parts_of(problem)
        return cls(Target(parts.objective, parts.space), parts.priors)

    @property
    def dim(self) -> int:
        """The number of free parameters."""
        return len(self.priors)

    @property
    def space(self) -> Space:
        """The free parameters, their priors, and the map from search coordinates to their values."""
        return self.target.space

    @property
    def usual_point(self) -> Float[np.ndarray, " parameter"]:
        """The parameters' usual values, as a point of the unit cube.

        A parameter that has no usual value inside its prior is put in the middle.
        """
        values = self.space.values(np.zeros(self.dim))
        for name, prior in self.priors.items():
            usual = prior.parameter.usual
            if usual is not None and prior.low < usual < prior.high:
                values[name] = np.asarray(usual)
        return to_cube(self.space.coordinates(values))

    @cached_property
    def smoothed(self) -> "Search":
        """The search under the smooth form of its criterion, which gradient methods follow.

        Most criteria have no other form, and then it is this very object.
        """
        criterion = self.target.objective.criterion
        if smoothed(criterion) is criterion:
            return self
        return self.with_criterion(smoothed(criterion))

    def with_criterion(self, criterion: Criterion) -> "Search":
        """Return this search under another form of its criterion, which must take the same prepared observations."""
        target = eqx.tree_at(lambda target: target.objective.criterion, self.target, criterion)
        return Search(target, self.priors)

    def draw(self, key: RawKey, n: int) -> Float[np.ndarray, "member parameter"]:
        """Draw `n` points from the prior, in search coordinates."""
        return self.space.coordinates(draw_priors(self.priors, key, n))

    def fitness(
        self, u: Float[np.ndarray, "member parameter"], batch: int | None = None
    ) -> Float[np.ndarray, " member"]:
        """Run the model at the points `u` of the unit cube, and return `Target.fitness_at`. `batch` is as in `map`."""
        return self.map(Target.fitness_at, u, batch)

    def map(self, kernel: TargetKernel, members: PyTree, batch: int | None = None, gradient: bool = False) -> PyTree:
        """Return `kernel(target, member)` for each member, stacked in NumPy arrays.

        Args:
            kernel: a function of the target and one member. Define it in a module or a class, since each new
                function object is compiled anew.
            members: arrays whose first axis runs over the members.
            batch: how many members the compiled program takes at a time. The default is all of them. Calls with the
                same `batch` share one compilation, however many members they have.
            gradient: whether the kernel takes a gradient, for which each member needs more memory.
        """
        batch = batch or len(jax.tree.leaves(members)[0])
        if (kernel, batch) not in self._ensembles:
            objective = self.target.objective
            member_bytes = objective.member_bytes(gradient)
            serial = runs_members_singly(objective.criterion)
            self._ensembles[kernel, batch] = Ensemble(kernel, self.target, batch, member_bytes, serial)
        return self._ensembles[kernel, batch](members)

    def program(
        self,
        step: Callable[[_Method, Target, _StepState, RawKey], _StepState],
        method: _Method,
        members: int,
        serial: bool = False,
    ) -> Program:
        """Return `step(method, target, state, key)`, compiled as a function of the state and the key.

        Args:
            step: an unbound method of the class of `method`.
            method: the calibration method, whose options are constants of the program.
            members: how many model runs go side by side in the step.
            serial: whether the members branch apart, so that a CPU does better to run them one at a time.
        """
        if (step, method) not in self._programs:
            objective = self.target.objective
            member_bytes = objective.member_bytes()
            serial = serial or runs_members_singly(objective.criterion)
            self._programs[step, method] = Program(step, (method, self.target), members, member_bytes, serial)
        return self._programs[step, method]


def check_some_ran(values: Float[AnyArray, "..."], fewest: int = 1) -> None:
    """Raise `InputError` unless at least `fewest` of the `values` of some model runs are finite."""
    finite_count = np.isfinite(values).sum()
    if finite_count < fewest:
        raise InputError(
            f"Only {finite_count} of {np.size(values)} trial runs gave a finite criterion. Check "
            "the priors, the fixed values and any conditions between parameters, and try one set with simulate."
        )
