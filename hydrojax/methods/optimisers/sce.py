"""Shuffled complex evolution, SCE-UA (Duan et al. 1992, 1994)."""

from typing import Any

import numpy as np

from hydrojax.engine.members import namespace
from hydrojax.engine.random import Draws, RawKey
from hydrojax.errors import check_count
from hydrojax.methods.base import choose
from hydrojax.methods.optimisers.population import Evolution, Population
from hydrojax.methods.search import Search

_REFLECT, _CONTRACT, _RANDOM = range(3)


def _turn(search: Search, draws: Draws, u: Any, fitness: Any, stage: Any, simplex: Any) -> tuple[Any, ...]:
    """One run for each complex, at whichever stage of an evolution step it is."""
    xp, (count, size, dim) = namespace(u), u.shape
    ranks = xp.argsort(xp.argsort(-fitness))
    keys = xp.log(draws.uniform(count, size)) / (size - ranks)  # The largest are a weighted sample.
    simplex = choose(stage == _REFLECT, xp.argsort(xp.argsort(-keys)) <= dim, simplex)
    last = xp.argmax(xp.where(simplex, ranks, -1), axis=1)
    worst, point = np.arange(size) == last[:, None], u[np.arange(count), last]
    centroid = ((u * simplex[..., None]).sum(axis=1) - point) / dim
    anywhere = u.min(axis=1) + draws.uniform(count, dim) * xp.ptp(u, axis=1)
    reflected = 2 * centroid - point
    inside = xp.all((reflected >= 0) & (reflected <= 1), axis=1)
    trial = choose(
        inside & (stage == _REFLECT), reflected, choose(stage == _CONTRACT, (centroid + point) / 2, anywhere)
    )
    value = search.fitness(trial)
    keep = (stage == _RANDOM) | (value > fitness[np.arange(count), last])
    u, fitness = choose(worst & keep[:, None], (trial[:, None], value[:, None]), (u, fitness))
    return u, fitness, xp.where(keep, _REFLECT, stage + 1), simplex


class SCE(Evolution):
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
        u = Draws(key).uniform(self._count(search) * (2 * search.dim + 1), search.dim)
        return Population.of(search, u, patience=10, batch=self._count(search))

    def _step(self, search: Search, state: Population, key: RawKey) -> Population:
        count = self._count(search)
        dealt = namespace(state).argsort(-state.fitness).reshape(-1, count).T
        now = state.u[dealt], state.fitness[dealt], np.full(count, _REFLECT), np.zeros(dealt.shape, bool)
        draws = Draws(key)
        turns = 3 * search.dim + 2  # What the paper's 2d + 1 evolution steps take on average.
        for _ in range(turns):
            now = _turn(search, draws, *now)
        return state.after(now[0].reshape(-1, search.dim), now[1].reshape(-1), turns * count)
