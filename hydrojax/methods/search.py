"""A problem as methods see it: functions of the search coordinates z, where more is always better."""

from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from scipy import special

from hydrojax.criteria.base import LIKELIHOOD
from hydrojax.engine.members import Kernel, is_traced, map_members
from hydrojax.engine.random import RawKey
from hydrojax.errors import InputError
from hydrojax.objective import Objective
from hydrojax.priors import Prior, Space, draw_priors
from hydrojax.problem import Problem


class Target(eqx.Module):
    """The functions of one member. Each gives −∞ for a failed run."""

    objective: Objective
    space: Space

    def value(self, z: Array) -> Array:
        """The criterion, with its sign turned if less is better."""
        value = self.objective(self.space.values(z))
        return value if self.objective.criterion.maximize else -value

    def prior_shape(self, z: Any) -> Any:
        """What `fitness` adds to `value`."""
        if self.objective.criterion.kind != LIKELIHOOD:
            return 0.0
        return self.space.log_shape(self.space.values(z))

    def fitness(self, z: Array) -> Array:
        """What an optimiser maximises: a score, or the posterior density of the parameters themselves."""
        total = self.value(z) + self.prior_shape(z)
        return jnp.where(jnp.isfinite(total), total, -jnp.inf)

    def log_prior(self, z: Array) -> Array:
        return self.space.log_density(z)


def from_cube(u: Any) -> Any:
    """The coordinates z of a point of the unit cube, in which optimisers search."""
    if is_traced(u):
        edge = 4 * jnp.finfo(u.dtype).eps
        return ndtri(jnp.clip(u, edge, 1 - edge))
    edge = 4 * np.finfo(u.dtype).eps
    return special.ndtri(np.clip(u, edge, 1 - edge))


def _value_kernel(shared: tuple[Target, None], z: Array) -> Array:
    return shared[0].value(z)


def _fitness_kernel(shared: tuple[Target, None], u: Array) -> Array:
    return shared[0].fitness(from_cube(u))


@dataclass(frozen=True)
class Search:
    """The target, with the means to run it over many members."""

    target: Target
    priors: dict[str, Prior]

    @classmethod
    def of(cls, problem: Problem) -> "Search":
        return cls(Target(problem._objective, problem._space), problem._priors)

    @property
    def dim(self) -> int:
        return len(self.priors)

    def smoothed(self) -> "Search":
        """The form that gradient methods follow."""
        smooth = self.target.objective.criterion._smoothed()
        return Search(eqx.tree_at(lambda t: t.objective.criterion, self.target, smooth), self.priors)

    def draw(self, key: RawKey, n: int) -> np.ndarray:
        """Draws of the prior, as z."""
        return self.target.space.coordinates(draw_priors(self.priors, key, n))

    def map(self, kernel: Kernel, shared: Any, members: Any, gradient: bool = False, serial: bool = False) -> Any:
        """`kernel((target, shared), member)` for each member."""
        size = self.target.objective.member_bytes(gradient)
        return map_members(kernel, (self.target, shared), members, size, serial=serial)

    def values(self, z: Any) -> Any:
        return self.map(_value_kernel, None, z)

    def fitness(self, u: Any) -> Any:
        """At points of the unit cube."""
        return self.map(_fitness_kernel, None, u)


def check_some_ran(values: Any, fewest: int = 1) -> None:
    if np.isfinite(values).sum() < fewest:
        raise InputError(
            f"Only {np.isfinite(values).sum()} of {np.size(values)} trial runs gave a finite criterion. Check "
            "the priors, the fixed values and any conditions between parameters, and try one set with simulate."
        )
