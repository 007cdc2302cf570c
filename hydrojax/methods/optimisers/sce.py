"""Shuffled complex evolution, SCE-UA (Duan et al. 1992, 1994).

In one evolution step a complex draws a simplex of its points, and tries to replace the simplex's worst point: by its
reflection, failing that by a contraction, and failing that by a random point. So a step takes one to three model runs.
Here the complexes advance in turns of one run each, whatever their stage, so that none waits for another.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from hydrojax.engine.random import RawKey, generator
from hydrojax.errors import check_count
from hydrojax.methods.base import HostMethod
from hydrojax.methods.optimisers.population import Evolution, Population
from hydrojax.methods.search import Search

# The stages of an evolution step, in the order in which they are tried.
_REFLECT, _CONTRACT, _RANDOM = range(3)
# The search ends if the median fitness has not risen over this many shuffles.
_PATIENCE = 10


class _Complexes(NamedTuple):
    """All complexes, between two shuffles.

    Attributes:
        u: their points, in the unit cube.
        fitness: the fitness of each point.
        stage: the kind of trial that each complex makes next.
        in_simplex: which points form the simplex of each complex's present evolution step.
    """

    u: Float[np.ndarray, "complex point parameter"]
    fitness: Float[np.ndarray, "complex point"]
    stage: Int[np.ndarray, " complex"]
    in_simplex: Bool[np.ndarray, "complex point"]


def _draw_simplices(
    ranks: Int[np.ndarray, "complex point"], dim: int, rng: np.random.Generator
) -> Bool[np.ndarray, "complex point"]:
    """Draw dim + 1 points of each complex, with weights that fall linearly from the best, of rank 0, to the worst."""
    weights = ranks.shape[1] - ranks
    # The points with the largest of these keys are a weighted sample without replacement.
    sort_keys = np.log(rng.random(ranks.shape)) / weights
    return np.argsort(np.argsort(-sort_keys)) <= dim


def _turn(search: Search, complexes: _Complexes, rng: np.random.Generator) -> _Complexes:
    """Make one model run for each complex, at whichever stage of an evolution step it is."""
    u, fitness, stage, in_simplex = complexes
    count, size, dim = u.shape
    every_complex = np.arange(count)

    ranks = np.argsort(np.argsort(-fitness))
    in_simplex = np.where(stage[:, None] == _REFLECT, _draw_simplices(ranks, dim, rng), in_simplex)
    worst = np.argmax(np.where(in_simplex, ranks, -1), axis=1)
    worst_point = u[every_complex, worst]
    centroid = ((u * in_simplex[..., None]).sum(axis=1) - worst_point) / dim

    reflected = 2 * centroid - worst_point
    contracted = (centroid + worst_point) / 2
    # It lies in the smallest box that holds the complex, and also stands in for a reflection that leaves the cube.
    random_point = u.min(axis=1) + rng.random((count, dim)) * np.ptp(u, axis=1)
    reflects = (stage == _REFLECT) & np.all((reflected >= 0) & (reflected <= 1), axis=1)
    trial = np.where(stage[:, None] == _CONTRACT, contracted, random_point)
    trial = np.where(reflects[:, None], reflected, trial)

    trial_fitness = search.fitness(trial)
    accepted = (stage == _RANDOM) | (trial_fitness > fitness[every_complex, worst])
    replaced = (np.arange(size) == worst[:, None]) & accepted[:, None]
    return _Complexes(
        u=np.where(replaced[..., None], trial[:, None], u),
        fitness=np.where(replaced, trial_fitness[:, None], fitness),
        stage=np.where(accepted, _REFLECT, stage + 1),
        in_simplex=in_simplex,
    )


class SCE(Evolution, HostMethod[Population]):
    """SCE-UA, with all complexes evolving in one batch.

    The method "sce" is shuffled complex evolution (Duan et al. 1992, 1994), a global optimiser for a score or for the
    mode of a posterior. The population is dealt into complexes, which evolve apart by simplex moves, and is then
    shuffled and dealt again. It needs no gradients. Choose it to compare with published work, or as a second opinion
    on a model with many optima, such as SAC-SMA.

    Attributes:
        complexes: the number of complexes, each of which holds 2d + 1 points for d free parameters. More are slower,
            and surer to find the global optimum. The default, None, gives 16, or 32 from eight parameters on.
        tolerance: the search ends when the median of the criterion is this close to the best, or has risen by no more
            than this in 10 shuffles. It is a share of the size of the best value, or an absolute difference while that
            size is under 1. The default is 1e-6.
        max_evaluations: the budget of model runs. The search stops at the first shuffle after it is spent. The default
            is 5,000,000.

    Example:
        >>> problem = hj.Problem("gr4j", river, "nse")
        >>> method = hj.methods.SCE(complexes=8)
        >>> result = hj.calibrate(problem, method)  # doctest: +SKIP
    """

    name = "sce"

    complexes: int | None = None

    def __check_init__(self) -> None:
        if self.complexes is not None:
            check_count("complexes", self.complexes, 1, 4096)

    def _complex_count(self, search: Search) -> int:
        default = 16 if search.dim < 8 else 32
        return self.complexes or default

    def _init(self, search: Search, key: RawKey) -> Population:
        count = self._complex_count(search)
        u = generator(key).random((count * (2 * search.dim + 1), search.dim))
        fitness = search.fitness(u, batch=count)
        return Population.unevaluated(u, _PATIENCE)._replace(fitness=fitness, evaluations=np.asarray(len(u)))

    def _step(self, search: Search, state: Population, key: RawKey) -> Population:
        """Deal the points into complexes like cards, the best first, let each complex evolve, and pool them again."""
        count = self._complex_count(search)
        dealt_rows = np.argsort(-state.fitness).reshape(-1, count).T
        complexes = _Complexes(
            u=np.asarray(state.u)[dealt_rows],
            fitness=np.asarray(state.fitness)[dealt_rows],
            stage=np.full(count, _REFLECT),
            in_simplex=np.zeros(dealt_rows.shape, bool),
        )
        rng = generator(key)
        turns = 3 * search.dim + 2  # What the paper's 2d + 1 evolution steps take on average.
        for _ in range(turns):
            complexes = _turn(search, complexes, rng)

        u = complexes.u.reshape(-1, search.dim)
        fitness = complexes.fitness.reshape(-1)
        medians = np.append(state.medians[1:], np.sort(fitness)[len(fitness) // 2])
        return Population(u, fitness, medians, state.evaluations + turns * count)
