"""Differential evolution (Storn and Price 1997), with the current-to-pbest move (Zhang and Sanderson 2009)."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.engine.random import Draws, RawKey, generator
from hydrojax.errors import check_count, check_number
from hydrojax.methods.base import CompiledMethod, Outcome, choose
from hydrojax.methods.driver import iterate
from hydrojax.methods.optimisers.population import Evolution, Population
from hydrojax.methods.search import Search, Target
from hydrojax.priors import to_cube

_LEADING_SHARE = 0.3
_PATIENCE = 50
_POLISHED = 64
_SMALLEST_ISLAND = 8
_NARROWEST = 0.25
_HOPE = 20  # An island is not waited for once it trails by this many times the lag of its own median.


class DE(Evolution, CompiledMethod):
    """Differential evolution, one generation to a batch.

    Attributes:
        population: the number of members. The default is 16 for each parameter, and at least 64.
        crossover: the chance that each coordinate of a trial comes from the mutant.
        islands: equal parts of the population, of 8 or more, that evolve apart. One population is drawn to the
            widest optimum, which need not be the highest. The first starts anywhere, and the later ones ever nearer
            the parameters' usual values.
    """

    name = "de"

    population: int | None = None
    crossover: float = 0.9
    islands: int = 4

    def __check_init__(self) -> None:
        check_count("population", 4 if self.population is None else self.population, 4, 1_000_000)
        check_number("crossover", self.crossover, 0, 1)
        check_count("islands", self.islands)

    def _count(self, size: int) -> int:
        return max(min(self.islands, size // _SMALLEST_ISLAND), 1)

    def _init(self, search: Search, key: RawKey) -> Population:
        size = self.population or max(64, 16 * search.dim)
        count = self._count(size)
        reach = np.repeat(np.linspace(1, _NARROWEST, count), size // count)[:, None]
        u = (1 - reach) * search.usual_point + reach * generator(key).random((len(reach), search.dim))
        return Population.unevaluated(u, _PATIENCE)

    def _members(self, state: Population) -> int:
        return len(state.u)

    def _trials(self, state: Population, draws: Draws) -> Array:
        """A trial for each member, made from others of its island."""
        u, (size, dim) = state.u, state.u.shape
        each = size // self._count(size)
        first = np.arange(size) // each * each
        ranked = jnp.argsort(-state.fitness.reshape(-1, each)).ravel()
        a, b = draws.two_below(each, size)
        leaders = first + ranked[first + draws.below(_LEADING_SHARE * each, size)]
        mutant = u + (0.5 + 0.5 * draws.uniform(size, 1)) * (u[leaders] - u + u[first + a] - u[first + b])
        mutant = jnp.where(mutant < 0, u / 2, jnp.where(mutant > 1, (u + 1) / 2, mutant))
        crossed = (draws.uniform(size, dim) < self.crossover) | (np.arange(dim) == draws.below(dim, size, 1))
        return jnp.where(crossed, mutant, u)

    def _step(self, target: Target, state: Population, key: RawKey) -> Population:
        # The first step runs the starting points, so that the model is compiled only once.
        trials = jnp.where(state.evaluations == 0, state.u, self._trials(state, Draws(key)))
        found = target.over(Target.fitness_at, trials)
        u, fitness = choose(found < state.fitness, (state.u, state.fitness), (trials, found))
        medians = jnp.append(state.medians[1:], jnp.sort(fitness)[len(u) // 2])
        return Population(u, fitness, medians, state.evaluations + len(u))

    def _lag(self, fitness: np.ndarray) -> float:
        """That of the slowest island which could still come to lead."""
        ordered = np.sort(fitness.reshape(self._count(len(fitness)), -1))
        best, lags = ordered[:, -1], ordered[:, -1] - ordered[:, ordered.shape[1] // 2]
        return float(lags[best + _HOPE * lags >= best.max()].max())


def polish(search: Search, z: np.ndarray, fitness: np.ndarray, key: RawKey) -> Outcome:
    """The optimum near the best of a sample's points, which no draw hits exactly."""
    _, distinct = np.unique(z, axis=0, return_index=True)
    leaders = np.resize(distinct[np.argsort(-fitness[distinct])[:_POLISHED]], _POLISHED)
    method = DE(islands=1, tolerance=1e-7, max_evaluations=1600 * search.dim)
    state, _ = iterate(method, search, Population.unevaluated(to_cube(z[leaders]), _PATIENCE), int(key[0]))
    outcome = method._finish(search, state, key)
    return Outcome(outcome.best, outcome.value, diagnostics={"evaluations": int(state.evaluations)})
