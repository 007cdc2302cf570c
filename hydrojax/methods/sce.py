"""Shuffled complex evolution, SCE-UA (Duan et al. 1992, 1994)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hydrojax.engine.members import is_traced
from hydrojax.engine.random import RawKey, generator, stream
from hydrojax.errors import check_count
from hydrojax.methods.base import choose
from hydrojax.methods.population import Evolution, Population
from hydrojax.methods.search import Search, Target, from_cube

_REFLECT, _CONTRACT, _RANDOM = range(3)


class _Complex(NamedTuple):
    u: Array
    fitness: Array  # NaN for a point that has not been run yet.
    stage: Array
    simplex: Array


def _ranks(values: Array) -> Array:
    """0 for the largest. Counting, unlike sorting, can be compiled into the loop."""
    earlier = np.tri(len(values), k=-1, dtype=bool)
    return jnp.sum((values > values[:, None]) | ((values == values[:, None]) & earlier), axis=1)


def _runs_per_shuffle(dim: int) -> int:
    """The 2d + 1 evolution steps of the paper take about this many runs."""
    return 3 * dim + 2


def _evolve(shared: tuple[Target, RawKey], member: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    """Evolve one complex. Each turn makes exactly one run, so that all complexes stay in step."""
    (target, key), (index, u, fitness) = shared, member
    size, dim = u.shape

    def turn(c: _Complex, noise: Array) -> tuple[_Complex, None]:
        ranks = _ranks(c.fitness)
        drawn = _ranks(jnp.log(noise[:size]) / (size - ranks)) <= dim  # Weighted, without replacement.
        simplex = jnp.where(c.stage == _REFLECT, drawn, c.simplex)
        fresh = jnp.isnan(c.fitness)
        worst = jnp.arange(size) == jnp.argmax(jnp.where(fresh, size, jnp.where(simplex, ranks, -1)))
        point = jnp.sum(c.u * worst[:, None], axis=0)
        centroid = jnp.sum(c.u * (simplex & ~worst)[:, None], axis=0) / dim
        anywhere = c.u.min(axis=0) + noise[size:] * jnp.ptp(c.u, axis=0)
        reflected = 2 * centroid - point
        reflected = jnp.where(jnp.all((reflected >= 0) & (reflected <= 1)), reflected, anywhere)
        trial = jnp.select(
            [fresh.any(), c.stage == _REFLECT, c.stage == _CONTRACT],
            [point, reflected, (centroid + point) / 2],
            anywhere,
        )
        value = target.fitness(from_cube(trial))
        keep = fresh.any() | (c.stage == _RANDOM) | (value > jnp.sum(jnp.where(worst, c.fitness, 0.0)))
        u = jnp.where(worst[:, None], trial, c.u)
        u, fitness = choose(keep, (u, jnp.where(worst, value, c.fitness)), (c.u, c.fitness))
        return _Complex(u, fitness, jnp.where(keep, _REFLECT, c.stage + 1), simplex), None

    noise = jax.random.uniform(stream(key, index), (_runs_per_shuffle(dim), size + dim))
    return lax.scan(turn, _Complex(u, fitness, jnp.asarray(_REFLECT), jnp.zeros(size, bool)), noise)[0][:2]


class SCE(Evolution):
    """SCE-UA, with all complexes evolving in one batch.

    Attributes:
        complexes: each holds 2d + 1 points. More are slower, and surer to find the global optimum.
    """

    name = "sce"
    complexes: int = 32

    def __check_init__(self) -> None:
        check_count("complexes", self.complexes, 1, 4096)

    def _init(self, search: Search, key: RawKey) -> Population:
        u = generator(key).random((self.complexes * (2 * search.dim + 1), search.dim))
        return Population.of(u, np.full(len(u), np.nan), patience=10)

    def _step(self, search: Search, state: Population, key: RawKey) -> Population:
        xp: Any = jnp if is_traced(state) else np
        dealt = xp.argsort(-state.fitness, stable=True).reshape(-1, self.complexes).T
        members = (np.arange(self.complexes), state.u[dealt], state.fitness[dealt])
        u, fitness = search.map(_evolve, key, members)
        runs = self.complexes * _runs_per_shuffle(search.dim)
        return state.after(u.reshape(-1, search.dim), fitness.reshape(-1), runs)
