"""A few generations of differential evolution to find the hills, and Newton's method to climb them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import RawKey
from hydrojax.methods.base import Outcome, Status
from hydrojax.methods.optimisers import climbing
from hydrojax.methods.optimisers.climbing import AT_TOP, CLIMBING, GIVEN_UP, Climber
from hydrojax.methods.optimisers.de import DE
from hydrojax.methods.optimisers.population import Population, best_of, show_best
from hydrojax.methods.search import Search

_GENERATIONS, _CLIMBERS = 8, 8
# With more parameters a curvature takes too many runs, and there are too many hills.
_MOST_PARAMETERS = 5
# The climbers start from among this many of the best points that evolution has seen.
_CANDIDATES = 150


class Ascent(NamedTuple):
    """The state of the search.

    Attributes:
        population: that of the evolution. Its count of runs includes the climbers'.
        seen, seen_fitness: the best points of the first generations, best first.
        generations: how many of those are done.
        team: the climbers, with an array of all for each field. They count as given up until they start.
    """

    population: Population
    seen: Float[np.ndarray, "point parameter"]
    seen_fitness: Float[np.ndarray, " point"]
    generations: AnyArray
    team: Climber

    @property
    def evaluations(self) -> AnyArray:
        return self.population.evaluations

    @property
    def climbers(self) -> list[Climber]:
        return [Climber._make(fields) for fields in zip(*map(np.asarray, self.team), strict=True)]

    @property
    def leader(self) -> Climber:
        return self.climbers[int(np.argmax(self.team.fitness))]

    @property
    def is_climbing(self) -> bool:
        return bool(np.any(self.team.status == CLIMBING))


def _team_of(climbers: list[Climber]) -> Climber:
    """A checkpoint writes a few arrays far sooner than many."""
    return Climber._make(np.array(field) for field in zip(*climbers, strict=True))


def _explored(evolve: Callable[[Population, RawKey], Population], state: Ascent, key: RawKey) -> Ascent:
    """After one of the first generations. The last of them starts the climbers."""
    population = evolve(state.population, key)
    is_new = population.fitness != state.population.fitness
    seen = np.concatenate([state.seen, population.u[is_new]])
    fitness = np.concatenate([state.seen_fitness, population.fitness[is_new]])
    best = np.argsort(-fitness, kind="stable")[:_CANDIDATES]
    state = Ascent(population, seen[best], fitness[best], state.generations + 1, state.team)
    if state.generations < _GENERATIONS:
        return state
    starts = climbing.tops_of_hills(state.seen[np.isfinite(state.seen_fitness)], _CLIMBERS)
    return state._replace(team=_team_of([*map(Climber.at, starts), *state.climbers[len(starts) :]]))


def _climbed(
    evolve: Callable[[Population, RawKey], Population], tolerance: float, state: Ascent, key: RawKey
) -> Ascent:
    """After a step of as many climbers as one generation has runs for."""
    population, climbers = state.population, state.climbers
    size, dim = population.u.shape
    each = climbing.runs_per_step(dim)
    moving = [number for number, climber in enumerate(climbers) if climber.status == CLIMBING][: size // each]
    points = np.resize([climbers[number].points_to_run() for number in moving], (size, dim))
    # A population that is new is only run, so the climbers need no program of their own.
    found = np.asarray(evolve(Population.unevaluated(points, len(population.medians) - 1), key).fitness, dtype=float)
    for place, number in enumerate(moving):
        own = found[place * each : (place + 1) * each]
        climbers[number] = climbers[number].after(own, tolerance * max(abs(state.seen_fitness[0]), 1.0))
    for number in moving:
        if climbers[number].status == CLIMBING and any(map(climbers[number].trails, climbers)):
            climbers[number] = climbers[number]._replace(status=GIVEN_UP)
    population = population._replace(evaluations=population.evaluations + size)
    return state._replace(population=population, team=_team_of(climbers))


class DENewton(DE):
    """Differential evolution for eight generations, and then Newton's method from the eight most distinct good points.

    It finds optima as good as those of `de` in about a third of the runs. Where the best of them lies on a kink or an
    edge of the criterion, or there are more than five parameters, the evolution goes on to its own end. The options are
    those of `de`.
    """

    name = "de_newton"

    def _init(self, search: Search, key: RawKey) -> Ascent:  # type: ignore[override]
        population = super()._init(search, key)
        can_climb = search.dim <= _MOST_PARAMETERS and climbing.runs_per_step(search.dim) <= len(population.u)
        nowhere = np.zeros((_CANDIDATES, search.dim))
        team = _team_of([Climber.at(nowhere[0], GIVEN_UP)] * _CLIMBERS)
        generations = np.asarray(0 if can_climb else _GENERATIONS)
        return Ascent(population, nowhere, np.full(_CANDIDATES, -np.inf), generations, team)

    def _stepper(self, search: Search, state: Any) -> Callable[[Any, RawKey], Any]:
        evolve = search.program(DE._step, self, len(state.population.u)).from_host
        if state.generations < _GENERATIONS:
            return partial(_explored, evolve)
        if state.is_climbing:
            return partial(_climbed, evolve, self.tolerance)
        return lambda state, key: state._replace(population=evolve(state.population, key))

    def _status(self, search: Search, state: Ascent) -> Status:  # type: ignore[override]
        evolution, leader = super()._status(search, state.population), state.leader
        text = show_best(search, np.append(state.population.fitness, leader.fitness))
        if state.is_climbing:
            return Status(False, text, evolution.fraction)
        on_top = leader.status == AT_TOP and leader.fitness >= np.max(state.population.fitness)
        return Status(bool(on_top or evolution.done), text, evolution.fraction)

    def _finish(self, search: Search, state: Ascent, key: RawKey) -> Outcome:  # type: ignore[override]
        faults = [] if self._status(search, state).done else [self._out_of_budget("the search settled")]
        points = np.vstack([state.population.u, state.leader.point])
        return best_of(search, points, np.append(state.population.fitness, state.leader.fitness), faults=faults)
