"""The trade-off between several criteria: differential evolution with the selection of NSGA-II.

More is better in every criterion. One member *dominates* another if it is worse in no criterion, and the Pareto front
is made of the members that no other dominates. All members of a generation run side by side on the engine, and the rest
is NumPy code.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int

from hydrojax.methods.driver import Report

_Points: TypeAlias = Float[np.ndarray, "member parameter"]
_Values: TypeAlias = Float[np.ndarray, "member criterion"]

# The share of the trials that start from the best member of one criterion, so that the front reaches its ends.
_SHARE_FOR_THE_ENDS = 0.25
# The share of the trials whose step is a difference between neighbours on the front, and how many neighbours there are.
_SHARE_OF_LOCAL_STEPS = 0.5
_NEIGHBOUR_COUNT = 12
# A step is a random multiple, from this range, of the difference between two members.
_STEP_SIZE_RANGE = (0.3, 0.9)
# The mean number of parameters that jump in one trial, and the range of the log10 of a jump's standard deviation.
_JUMPS_PER_TRIAL = 0.2
_LOG10_JUMP_RANGE = (-2.5, -0.5)
_CROSSOVER = 0.9
# When the archive of the front holds more than so many populations, it is thinned to the second number.
_LARGEST_ARCHIVE = 6
_THINNED_ARCHIVE = 4
# The last front is compared with the front after this share of the generations.
_SHARE_BEFORE_COMPARISON = 0.75


class ScoredPoints(NamedTuple):
    """Some `points` of the unit cube, and the `values` of the criteria there. A failed run has −∞."""

    points: _Points
    values: _Values

    def of_rows(self, rows: Int[np.ndarray, " row"]) -> "ScoredPoints":
        """Return the members in these `rows`."""
        return ScoredPoints(self.points[rows], self.values[rows])

    def joined(self, other: "ScoredPoints") -> "ScoredPoints":
        """Return these members, followed by the `other` ones."""
        return ScoredPoints(np.vstack([self.points, other.points]), np.vstack([self.values, other.values]))

    @property
    def has_run(self) -> Bool[np.ndarray, " member"]:
        """For each member, whether all its criteria are finite."""
        return np.isfinite(self.values).all(axis=1)


def _dominates(values: _Values) -> Bool[np.ndarray, "member member"]:
    """Say whether the row's member dominates the column's. Of two equal members, the earlier dominates the later."""
    nowhere_worse = np.logical_and.reduce([column[:, None] >= column for column in values.T])
    somewhere_better = ~nowhere_worse.T
    is_earlier = ~np.tri(len(values), dtype=bool)
    return nowhere_worse & (somewhere_better | is_earlier)


def _spread_out(values: _Values, count: int) -> Int[np.ndarray, " row"]:
    """Choose at most `count` rows of a front that cover it evenly.

    First comes the best of each criterion, and then always the row that is farthest from all those taken.
    """
    if len(values) <= count:
        return np.arange(len(values))
    scaled = values / np.maximum(np.ptp(values, axis=0), 1e-100)
    squared_distances = np.sum([(column[:, None] - column) ** 2 for column in scaled.T], axis=0)
    ends = list(dict.fromkeys(values.argmax(axis=0)))  # One row may be the best of several criteria.
    taken = ends[:count]
    to_nearest_taken = np.min(squared_distances[taken], axis=0)
    while len(taken) < count:
        farthest = to_nearest_taken.argmax()
        taken.append(farthest)
        to_nearest_taken = np.minimum(to_nearest_taken, squared_distances[farthest])
    return np.array(taken)


def _survivors(members: ScoredPoints, count: int) -> ScoredPoints:
    """Choose the `count` members of the next generation.

    The front is taken, then the front of the rest, and so on. Of the first front that does not fit, an evenly spread
    part is taken. If too few members have run, they are repeated.
    """
    dominates = _dominates(members.values)
    kept = np.empty(0, int)
    remaining = members.has_run
    while len(kept) < count and remaining.any():
        front = np.flatnonzero(remaining & ~dominates[remaining].any(axis=0))
        kept = np.append(kept, front[_spread_out(members.values[front], count - len(kept))])
        remaining[front] = False
    return members.of_rows(np.resize(kept, count))


def _pareto_front(members: ScoredPoints) -> ScoredPoints:
    """Return the members that have run and that no other dominates."""
    members = members.of_rows(np.flatnonzero(members.has_run))
    is_dominated = _dominates(members.values).any(axis=0)
    return members.of_rows(np.flatnonzero(~is_dominated))


def _differences(members: ScoredPoints, parents: Int[np.ndarray, " member"], rng: np.random.Generator) -> _Points:
    """For each of the rows `parents`, draw the difference of two members: of its neighbours, or of the whole lot."""
    count = len(parents)
    ranks = members.values.argsort(axis=0).argsort(axis=0)
    nearest_first = np.abs(ranks[parents, None] - ranks).sum(axis=2).argsort(axis=1)
    is_local = rng.random(count) < _SHARE_OF_LOCAL_STEPS
    choice_count = np.where(is_local, min(_NEIGHBOUR_COUNT, count), count)
    first = rng.integers(choice_count)
    second = (first + rng.integers(1, choice_count)) % choice_count
    rows = np.arange(count)
    return members.points[nearest_first[rows, first]] - members.points[nearest_first[rows, second]]


def _trials(members: ScoredPoints, rng: np.random.Generator) -> _Points:
    """Make as many trial points as there are members."""
    points, values = members
    count, dim = points.shape
    parents = np.arange(count)
    from_an_end = np.flatnonzero(rng.random(count) < _SHARE_FOR_THE_ENDS)
    parents[from_an_end] = rng.choice(values.argmax(axis=0), len(from_an_end))

    differences = _differences(members, parents, rng)
    mutants = points[parents] + rng.uniform(*_STEP_SIZE_RANGE, (count, 1)) * differences

    # A rare jump of one parameter keeps a population that has shrunk from being stuck.
    jumps = rng.random(points.shape) < _JUMPS_PER_TRIAL / dim
    mutants += jumps * rng.standard_normal(points.shape) * 10 ** rng.uniform(*_LOG10_JUMP_RANGE, points.shape)

    crossed = rng.random(points.shape) < _CROSSOVER
    crossed[np.arange(count), rng.integers(dim, size=count)] = True  # At least one coordinate is the mutant's.
    return np.where(crossed, mutants, points[parents]).clip(0, 1)


class EvolvedFront(NamedTuple):
    """The `front`, and the share of its range by which it still `advanced` in the last quarter of the generations."""

    front: ScoredPoints
    advanced: float


def _advance(earlier: _Values, later: _Values) -> float:
    """Return how far the `earlier` front would have to move to match the `later` one everywhere.

    Each criterion is measured in its range over the later front, or in a thousandth of its size if that is more.
    """
    span = np.maximum(np.ptp(later, axis=0), 1e-3 * np.abs(later).max(axis=0) + 1e-12)
    leads = ((later[:, None] - earlier) / span).max(axis=2)  # Of each later member over each earlier one.
    return float(leads.min(axis=1).max())


def evolve(
    evaluate: Callable[[_Points], _Values],
    start: ScoredPoints,
    generations: int,
    source: np.random.Generator,
    report: Report,
) -> EvolvedFront:
    """Evolve a population towards the Pareto front.

    Args:
        evaluate: runs the model at points of the unit cube, and returns the values of the criteria there.
        start: the first population, some of whose members must have run.
        generations: how many further generations to breed.
        source: gives the random numbers.
        report: is told of the progress after each generation.

    Returns:
        The front of all generations, thinned to at most the size of the population, and how far it still advanced.
    """
    size = len(start.points)
    population = _survivors(start, size)
    archive = _pareto_front(start)
    earlier_archive = archive
    for generation in range(1, generations + 1):
        points = _trials(population, source)
        trials = ScoredPoints(points, evaluate(points))
        population = _survivors(population.joined(trials), size)
        archive = _pareto_front(archive.joined(trials))
        if len(archive.points) > _LARGEST_ARCHIVE * size:
            archive = archive.of_rows(_spread_out(archive.values, _THINNED_ARCHIVE * size))
        if generation <= _SHARE_BEFORE_COMPARISON * generations:
            earlier_archive = archive
        report(f"{(generation + 1) * size:,} runs", generation / generations)
    front = archive.of_rows(_spread_out(archive.values, size))
    return EvolvedFront(front, _advance(earlier_archive.values, archive.values))
