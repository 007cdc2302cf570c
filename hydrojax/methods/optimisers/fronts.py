"""The trade-off between several criteria: differential evolution with the selection of NSGA-II.

All of a generation runs side by side on the engine, and the host keeps the books. More is better in every column.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

Values = Float[np.ndarray, "member criterion"]
Rows = Int[np.ndarray, " member"]

# The share of the trials that start from the best member of one criterion, so that the front reaches its ends.
_SHARE_FOR_THE_ENDS = 0.25
# The share of the trials whose step is a difference between neighbours on the front, and how many neighbours there are.
_SHARE_OF_LOCAL_STEPS, _NEIGHBOURS = 0.5, 12
_CROSSOVER = 0.9


class Members(NamedTuple):
    """`points` of the unit cube, and the `values` of the criteria there. A failed run has −∞."""

    points: Float[np.ndarray, "member parameter"]
    values: Values

    def of_rows(self, rows: np.ndarray) -> "Members":
        return Members(self.points[rows], self.values[rows])

    def joined(self, other: "Members") -> "Members":
        return Members(np.vstack([self.points, other.points]), np.vstack([self.values, other.values]))


def _beats(values: Values) -> Bool[np.ndarray, "member member"]:
    """Whether the row's member is nowhere worse than the column's. Of two equal ones, the earlier wins."""
    nowhere_worse = np.logical_and.reduce([column[:, None] >= column for column in values.T])
    return nowhere_worse & (~nowhere_worse.T | ~np.tri(len(values), dtype=bool))


def spread_out(values: Values, count: int) -> Rows:
    """So many rows of a front: the best of each criterion, and then always the one farthest from those taken."""
    if len(values) <= count:
        return np.arange(len(values))
    scaled = values / np.maximum(np.ptp(values, axis=0), 1e-100)
    apart = np.sum([(column[:, None] - column) ** 2 for column in scaled.T], axis=0)
    taken = list(dict.fromkeys(values.argmax(axis=0)))[:count]
    nearest = np.min(apart[taken], axis=0)
    while len(taken) < count:
        taken.append(nearest.argmax())
        nearest = np.minimum(nearest, apart[taken[-1]])
    return np.array(taken)


def _survivors(members: Members, count: int) -> Members:
    """Whole fronts, the best first, and an even part of the first that does not fit."""
    beats, ran = _beats(members.values), np.isfinite(members.values).all(axis=1)
    kept, waiting = np.empty(0, int), ran.copy()
    while len(kept) < count and waiting.any():
        front = np.flatnonzero(waiting & ~beats[waiting].any(axis=0))
        kept = np.append(kept, front[spread_out(members.values[front], count - len(kept))])
        waiting[front] = False
    return members.of_rows(np.resize(kept, count))


def best_front(members: Members) -> Members:
    """Those that ran and that no other beats."""
    members = members.of_rows(np.flatnonzero(np.isfinite(members.values).all(axis=1)))
    return members.of_rows(np.flatnonzero(~_beats(members.values).any(axis=0)))


def _trials(members: Members, source: np.random.Generator) -> Float[np.ndarray, "member parameter"]:
    points, values = members
    count, dimensions = points.shape
    bases = np.arange(count)
    at_an_end = np.flatnonzero(source.random(count) < _SHARE_FOR_THE_ENDS)
    bases[at_an_end] = source.choice(values.argmax(axis=0), len(at_an_end))

    ranks = values.argsort(axis=0).argsort(axis=0)
    by_nearness = np.abs(ranks[bases, None] - ranks).sum(axis=2).argsort(axis=1)
    reach = np.where(source.random(count) < _SHARE_OF_LOCAL_STEPS, min(_NEIGHBOURS, count), count)
    first = source.integers(reach)
    second = (first + source.integers(1, reach)) % reach
    one, other = (points[by_nearness[np.arange(count), place]] for place in (first, second))
    moved = points[bases] + source.uniform(0.3, 0.9, (count, 1)) * (one - other)

    # A rare jump of one parameter keeps a population that has shrunk from being stuck.
    jumps = source.random(points.shape) < 0.2 / dimensions
    moved += jumps * source.standard_normal(points.shape) * 10 ** source.uniform(-2.5, -0.5, points.shape)
    crossed = source.random(points.shape) < _CROSSOVER
    crossed[np.arange(count), source.integers(dimensions, size=count)] = True
    return np.where(crossed, moved, points[bases]).clip(0, 1)


class Evolved(NamedTuple):
    """The `front`, and by what share of its range it still `advanced` in the last quarter of the runs."""

    front: Members
    advanced: float


def _advance(earlier: Values, later: Values) -> float:
    """How far the `earlier` front would have to move to match the `later` one everywhere."""
    span = np.maximum(np.ptp(later, axis=0), 1e-3 * np.abs(later).max(axis=0) + 1e-12)
    return float(((later[:, None] - earlier) / span).max(axis=2).min(axis=1).max())


def evolve(
    evaluate: Callable[[np.ndarray], Values],
    start: Members,
    generations: int,
    source: np.random.Generator,
    report: Callable[[str, float | None], None],
) -> Evolved:
    """Breed so many `generations` from the members of `start`, some of which must have run.

    `evaluate` gives the values at points, `source` the random numbers, and `report` is told of the progress.
    """
    size = len(start.points)
    members, found = _survivors(start, size), best_front(start)
    earlier = found
    for generation in range(1, generations + 1):
        points = _trials(members, source)
        trials = Members(points, evaluate(points))
        members = _survivors(members.joined(trials), size)
        found = best_front(found.joined(trials))
        if len(found.points) > 6 * size:
            found = found.of_rows(spread_out(found.values, 4 * size))
        if generation <= 0.75 * generations:
            earlier = found
        report(f"{(generation + 1) * size:,} runs", generation / generations)
    return Evolved(found.of_rows(spread_out(found.values, size)), _advance(earlier.values, found.values))
