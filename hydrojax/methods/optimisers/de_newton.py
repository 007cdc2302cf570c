"""A few generations of differential evolution to find the local optima, and Newton's method to reach them.

The search has up to three phases:

1. Differential evolution explores for a fixed number of generations, and its best points are kept.
2. Climbers (see `climbing.py`) start from the most distinct of those points, and go on until each has ended.
3. Unless the best climber has reached a smooth optimum that no member of the population beats, the evolution goes on.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import RawKey
from hydrojax.methods.base import Outcome, Status
from hydrojax.methods.optimisers.climbing import AT_TOP, CLIMBING, GIVEN_UP, Climber, distinct_starts, runs_per_step
from hydrojax.methods.optimisers.de import DE
from hydrojax.methods.optimisers.population import Population, best_of, show_best
from hydrojax.methods.search import Search

_EXPLORING_GENERATIONS = 8
_CLIMBER_COUNT = 8
# With more parameters a curvature takes too many runs, and there are too many local optima.
_MOST_PARAMETERS = 5
# The climbers start from among this many of the best points that the evolution has seen.
_CANDIDATE_COUNT = 150

# The compiled step of differential evolution, which takes and returns NumPy arrays.
_EvolutionStep: TypeAlias = Callable[[Population, RawKey], Population]


class DENewtonState(NamedTuple):
    """The state of `DENewton`.

    Attributes:
        population: the state of the evolution. Its count of runs includes those of the climbers.
        seen: the best points of the exploring generations, in the unit cube, the best first.
        seen_fitness: the fitness of those points.
        generations: how many of the exploring generations are done.
        team: all climbers in one, each of whose fields is an array with a row for each climber. They count as given up
            until they start.
    """

    population: Population
    seen: Float[np.ndarray, "point parameter"]
    seen_fitness: Float[np.ndarray, " point"]
    generations: Int[AnyArray, ""]
    team: Climber

    @property
    def evaluations(self) -> Int[AnyArray, ""]:
        """The number of model runs so far."""
        return self.population.evaluations

    @property
    def climbers(self) -> list[Climber]:
        """The climbers of the team, one by one."""
        columns = [np.asarray(column) for column in self.team]
        return [Climber._make(row) for row in zip(*columns, strict=True)]

    @property
    def best_climber(self) -> Climber:
        """The climber that has reached the highest fitness."""
        return self.climbers[int(np.argmax(self.team.fitness))]

    @property
    def is_climbing(self) -> bool:
        """Whether any climber has started and not yet ended."""
        return bool(np.any(self.team.status == CLIMBING))


def _team_of(climbers: list[Climber]) -> Climber:
    """Stack the climbers field by field, since a checkpoint writes a few arrays far sooner than many."""
    return Climber._make(np.array(column) for column in zip(*climbers, strict=True))


def _explore(evolve: _EvolutionStep, state: DENewtonState, key: RawKey) -> DENewtonState:
    """Run one of the exploring generations, and keep the best points. After the last, start the climbers."""
    population = evolve(state.population, key)
    is_new = population.fitness != state.population.fitness
    seen = np.concatenate([state.seen, population.u[is_new]])
    seen_fitness = np.concatenate([state.seen_fitness, population.fitness[is_new]])
    best_rows = np.argsort(-seen_fitness, kind="stable")[:_CANDIDATE_COUNT]
    state = DENewtonState(population, seen[best_rows], seen_fitness[best_rows], state.generations + 1, state.team)
    if state.generations < _EXPLORING_GENERATIONS:
        return state

    starts = distinct_starts(state.seen[np.isfinite(state.seen_fitness)], _CLIMBER_COUNT)
    started = [Climber.at(start) for start in starts]
    unused = state.climbers[len(started) :]
    return state._replace(team=_team_of(started + unused))


def _climb(evolve: _EvolutionStep, tolerance: float, state: DENewtonState, key: RawKey) -> DENewtonState:
    """Make one step with as many climbers as one generation has model runs for."""
    population = state.population
    climbers = state.climbers
    size, dim = population.u.shape
    runs_each = runs_per_step(dim)
    climbing = [index for index, climber in enumerate(climbers) if climber.status == CLIMBING]
    # The best start goes first, since it lets others be given up. Then come the least fit, which need the most steps.
    climbing.sort(key=lambda index: (index > 0, climbers[index].fitness))
    moving = climbing[: size // runs_each]

    # The first step of a new population only runs its points, so the climbers need no compiled program of their own.
    points = np.resize([climbers[index].points_to_run() for index in moving], (size, dim))
    evaluated = evolve(Population.unevaluated(points, population.patience), key)
    fitness = np.asarray(evaluated.fitness, dtype=float)

    absolute_tolerance = tolerance * max(abs(state.seen_fitness[0]), 1.0)
    for place, index in enumerate(moving):
        own_fitness = fitness[place * runs_each : (place + 1) * runs_each]
        climbers[index] = climbers[index].after(own_fitness, absolute_tolerance)
    for index in moving:
        climber = climbers[index]
        if climber.status == CLIMBING and any(climber.is_outdone_by(other) for other in climbers):
            climbers[index] = climber._replace(status=GIVEN_UP)

    population = population._replace(evaluations=population.evaluations + size)
    return state._replace(population=population, team=_team_of(climbers))


def _evolve_further(evolve: _EvolutionStep, state: DENewtonState, key: RawKey) -> DENewtonState:
    return state._replace(population=evolve(state.population, key))


class DENewton(DE):
    """Differential evolution for eight generations, and then Newton's method from the eight most distinct good points.

    The method "de_newton" is the default optimiser for a score, and can also find the mode of a posterior. It finds
    optima as good as those of `DE` in about a third of the model runs. Where the best of them lies on a kink or an edge
    of the criterion, or there are more than five free parameters, the evolution goes on to its own end.

    Attributes:
        population: the number of members of the evolution, rounded down to a multiple of the number of islands. The
            default, None, gives 16 for each free parameter, and at least 64.
        crossover: the chance that each coordinate of a trial comes from the mutant, from 0 to 1. The default is 0.9.
        islands: the number of equal parts of the population that evolve apart, as in `DE`. The default is 4.
        tolerance: the gain in the criterion that is too small to pursue. It is a share of the size of the best value,
            or an absolute difference while that size is under 1. The default is 1e-6.
        max_evaluations: the budget of model runs. The search stops within one generation after it is spent. The
            default is 5,000,000.

    Example:
        >>> problem = hj.Problem("gr4j", river, "kge")
        >>> method = hj.methods.DENewton(tolerance=1e-4)
        >>> result = hj.calibrate(problem, method)  # doctest: +SKIP
    """

    name = "de_newton"

    # This class has the options of `DE` but a larger state, which mypy cannot express. So each hook has an ignore.

    def _init(self, search: Search, key: RawKey) -> DENewtonState:  # type: ignore[override]
        population = super()._init(search, key)
        can_climb = search.dim <= _MOST_PARAMETERS and runs_per_step(search.dim) <= len(population.u)
        unstarted = Climber.at(np.zeros(search.dim), GIVEN_UP)
        return DENewtonState(
            population=population,
            seen=np.zeros((_CANDIDATE_COUNT, search.dim)),
            seen_fitness=np.full(_CANDIDATE_COUNT, -np.inf),
            generations=np.asarray(0 if can_climb else _EXPLORING_GENERATIONS),
            team=_team_of([unstarted] * _CLIMBER_COUNT),
        )

    def _stepper(  # type: ignore[override]
        self, search: Search, state: DENewtonState
    ) -> Callable[[DENewtonState, RawKey], DENewtonState]:
        evolve = search.program(DE._step, self, len(state.population.u)).from_host
        if state.generations < _EXPLORING_GENERATIONS:
            return partial(_explore, evolve)
        if state.is_climbing:
            return partial(_climb, evolve, self.tolerance)
        return partial(_evolve_further, evolve)

    def _status(self, search: Search, state: DENewtonState) -> Status:  # type: ignore[override]
        evolution = super()._status(search, state.population)
        climber = state.best_climber
        text = show_best(search, np.append(state.population.fitness, climber.fitness))
        if state.is_climbing:
            return Status(False, text, evolution.fraction)
        has_optimum = climber.status == AT_TOP and climber.fitness >= np.max(state.population.fitness)
        return Status(bool(has_optimum or evolution.done), text, evolution.fraction)

    def _finish(self, search: Search, state: DENewtonState, key: RawKey) -> Outcome:  # type: ignore[override]
        faults = [] if self._status(search, state).done else [self._out_of_budget("the search settled")]
        climber = state.best_climber
        points = np.vstack([state.population.u, climber.point])
        fitness = np.append(state.population.fitness, climber.fitness)
        return best_of(search, points, fitness, faults)
