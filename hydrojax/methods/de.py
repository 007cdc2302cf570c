"""Differential evolution (Storn and Price 1997), with the current-to-pbest move (Zhang and Sanderson 2009)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr

from hydrojax.engine.members import is_traced
from hydrojax.engine.random import RawKey, generator, stream
from hydrojax.errors import check_count, check_number
from hydrojax.methods.base import Outcome, choose, pick_two
from hydrojax.methods.driver import iterate
from hydrojax.methods.population import Evolution, Population
from hydrojax.methods.search import Search, Target, from_cube

_LEADING_SHARE = 0.3
_PATIENCE = 50


def _challenge(shared: tuple[Target, tuple], index: Array) -> tuple[Array, Array]:
    """One trial against one member of a population that is sorted best first."""
    target, (key, u, fitness, crossover) = shared
    size, dim = u.shape
    noise = jax.random.uniform(stream(key, index), (dim + 5,))
    a, b = pick_two(noise[0], noise[1], size)
    leader, here = u[(noise[2] * _LEADING_SHARE * size).astype(int)], u[index]
    mutant = here + (0.5 + 0.5 * noise[3]) * (leader - here + u[a] - u[b])
    mutant = jnp.where(mutant < 0, here / 2, jnp.where(mutant > 1, (here + 1) / 2, mutant))
    crossed = (noise[5:] < crossover) | (jnp.arange(dim) == (noise[4] * dim).astype(int))
    trial = jnp.where(jnp.isnan(fitness[index]) | ~crossed, here, mutant)
    value = target.fitness(from_cube(trial))
    return choose(value < fitness[index], (here, fitness[index]), (trial, value))


class DE(Evolution):
    """Differential evolution, one generation to a batch.

    Attributes:
        population: the number of members. The default is 16 for each parameter, and at least 64.
        crossover: the chance that each coordinate of a trial comes from the mutant.
    """

    name = "de"
    population: int | None = None
    crossover: float = 0.9

    def __check_init__(self) -> None:
        check_count("population", 4 if self.population is None else self.population, 4, 1_000_000)
        check_number("crossover", self.crossover, 0, 1)

    def _init(self, search: Search, key: RawKey) -> Population:
        u = generator(key).random((self.population or max(64, 16 * search.dim), search.dim))
        return Population.of(u, np.full(len(u), np.nan), _PATIENCE)

    def _step(self, search: Search, state: Population, key: RawKey) -> Population:
        xp: Any = jnp if is_traced(state) else np
        order = xp.argsort(-state.fitness, stable=True)
        shared = (key, state.u[order], state.fitness[order], self.crossover)
        return state.after(*search.map(_challenge, shared, np.arange(len(order))), len(order))


def polish(search: Search, z: np.ndarray, fitness: np.ndarray, key: RawKey) -> Outcome:
    """The optimum near the best of a sample's points, which no draw hits exactly."""
    size = 64
    _, distinct = np.unique(z, axis=0, return_index=True)
    leaders = np.resize(distinct[np.argsort(-fitness[distinct])[:size]], size)
    method = DE(tolerance=1e-7, max_evaluations=size * 25 * search.dim)
    start = Population.of(ndtr(z[leaders]), np.full(size, np.nan), _PATIENCE)
    state, _ = iterate(method, search, start, int(key[0]))
    outcome = method._finish(search, state, key)
    return Outcome(outcome.best, outcome.value, diagnostics={"evaluations": int(state.evaluations)})
