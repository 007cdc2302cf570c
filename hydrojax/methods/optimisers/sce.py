"""Shuffled complex evolution, SCE-UA (Duan et al. 1992, 1994)."""

from typing import Any

import numpy as np

from hydrojax.engine.random import RawKey, generator
from hydrojax.errors import check_count
from hydrojax.methods.base import HostMethod
from hydrojax.methods.optimisers.population import Evolution, Population
from hydrojax.methods.search import Search

_REFLECT, _CONTRACT, _RANDOM = range(3)


def _turn(
    search: Search, source: np.random.Generator, u: Any, fitness: Any, stage: Any, simplex: Any
) -> tuple[Any, ...]:
    """One run for each complex, at whichever stage of an evolution step it is."""
    count, size, dim = u.shape
    ranks = np.argsort(np.argsort(-fitness))
    keys = np.log(source.random((count, size))) / (size - ranks)  # The largest are a weighted sample.
    simplex = np.where(stage[:, None] == _REFLECT, np.argsort(np.argsort(-keys)) <= dim, simplex)
    last = np.argmax(np.where(simplex, ranks, -1), axis=1)
    worst, point = np.arange(size) == last[:, None], u[np.arange(count), last]
    centroid = ((u * simplex[..., None]).sum(axis=1) - point) / dim
    anywhere = u.min(axis=1) + source.random((count, dim)) * np.ptp(u, axis=1)
    reflected = 2 * centroid - point
    inside = np.all((reflected >= 0) & (reflected <= 1), axis=1)
    trial = np.where(stage[:, None] == _CONTRACT, (centroid + point) / 2, anywhere)
    trial = np.where((inside & (stage == _REFLECT))[:, None], reflected, trial)
    value = search.fitness(trial)
    keep = (stage == _RANDOM) | (value > fitness[np.arange(count), last])
    replaced = worst & keep[:, None]
    u, fitness = np.where(replaced[..., None], trial[:, None], u), np.where(replaced, value[:, None], fitness)
    return u, fitness, np.where(keep, _REFLECT, stage + 1), simplex


class SCE(Evolution, HostMethod):
    """SCE-UA, with all complexes evolving in one batch.

    Attributes:
        complexes: each holds 2d + 1 points. More are slower, and surer to find the global optimum. The
            default is 16, or 32 from eight parameters on.
    """

    name = "sce"
    complexes: int | None = None

    def __check_init__(self) -> None:
        check_count("complexes", 1 if self.complexes is None else self.complexes, 1, 4096)

    def _count(self, search: Search) -> int:
        return self.complexes or (16 if search.dim < 8 else 32)

    def _init(self, search: Search, key: RawKey) -> Population:
        u = generator(key).random((self._count(search) * (2 * search.dim + 1), search.dim))
        fitness = search.fitness(u, self._count(search))
        return Population.unevaluated(u, patience=10)._replace(fitness=fitness, evaluations=np.asarray(len(u)))

    def _step(self, search: Search, state: Population, key: RawKey) -> Population:
        count = self._count(search)
        dealt = np.argsort(-state.fitness).reshape(-1, count).T
        now = state.u[dealt], state.fitness[dealt], np.full(count, _REFLECT), np.zeros(dealt.shape, bool)
        source = generator(key)
        turns = 3 * search.dim + 2  # What the paper's 2d + 1 evolution steps take on average.
        for _ in range(turns):
            now = _turn(search, source, *now)
        u, fitness = now[0].reshape(-1, search.dim), now[1].reshape(-1)
        medians = np.append(state.medians[1:], np.sort(fitness)[len(fitness) // 2])
        return Population(u, fitness, medians, state.evaluations + turns * count)
