"""What the local optimisers share: many starts in one batch, in coordinates that have no bounds."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.engine import hardware
from hydrojax.engine.random import RawKey, generator
from hydrojax.errors import check_count
from hydrojax.methods.base import HostMethod, Outcome
from hydrojax.methods.optimisers.population import best_of
from hydrojax.methods.search import Search, Target, check_some_ran

_CANDIDATES_PER_START = 16


def cube_point(angles: np.ndarray) -> np.ndarray:
    """sin², which unlike a sigmoid reaches a bound, and turns an optimum there into a smooth one."""
    return np.sin(angles) ** 2


def loss(target: Target, angle: Array) -> Array:
    """The negative fitness at the `cube_point` of `angle`."""
    return -target.fitness_at(jnp.sin(angle) ** 2)


def _loss_and_slope(target: Target, angle: Array) -> tuple[Array, Array]:
    with hardware.for_gradients():
        value, slope = jax.value_and_grad(loss, argnums=1)(target, angle)
    usable = jnp.isfinite(value) & jnp.isfinite(slope).all()
    return jnp.where(usable, value, jnp.inf), jnp.where(usable, slope, 0.0)


def losses_and_slopes(search: Search, angles: Any) -> tuple[Any, Any]:
    """For each start. A run whose slope is not finite counts as failed."""
    return search.smoothed.map(_loss_and_slope, angles, gradient=True)


class Multistart(HostMethod):
    """A local search from several starts. The run has converged if two of them end at the best value."""

    starts: int = 32

    def __check_init__(self) -> None:
        check_count("starts", self.starts, 1, 100_000)

    def _starting_angles(self, search: Search, key: RawKey) -> tuple[np.ndarray, np.ndarray]:
        """Each start is the best of a few random points. Also returns the number of runs."""
        u = generator(key).random((self.starts, _CANDIDATES_PER_START, search.dim))
        fitness = search.fitness(u.reshape(-1, search.dim), self.starts).reshape(u.shape[:2])
        check_some_ran(fitness)
        return np.arcsin(np.sqrt(u[np.arange(self.starts), fitness.argmax(axis=1)])), np.asarray(fitness.size)

    def _hopeful(self, unsettled: np.ndarray, losses: Any, gains: Any) -> np.ndarray:
        """The starts worth waiting for: those that twenty times their latest gain would bring to the best."""
        return unsettled & np.asarray(losses - 20 * gains <= losses.min())

    def _best_start(self, search: Search, angles: Any, losses: Any, unsettled: Any, remedy: str) -> Outcome:
        u, fitness = cube_point(np.asarray(angles)), -np.asarray(losses)
        if search.smoothed is not search:
            fitness = search.fitness(u)
        best = fitness.max()
        # For a log-likelihood, a twentieth of a unit is no difference.
        agreeing = int(np.sum(fitness >= best - min(2e-4 * max(abs(best), 1.0), 0.05)))
        faults = [remedy] if np.asarray(unsettled)[fitness.argmax()] else []
        if agreeing < min(2, self.starts):
            faults.append(
                f"Only one of {self.starts} starts reached the best value, so a better one may exist. "
                "Use more starts, or the method sce."
            )
        return best_of(search, u, fitness, faults=faults, diagnostics={"starts_at_best": agreeing})
