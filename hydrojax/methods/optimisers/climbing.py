"""Newton's method within a trust region, on slopes and curvatures from a few runs around each point.

All points lie in the unit cube, and more fitness is better.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Point = Float[np.ndarray, " parameter"]

# What has become of a climber. One that is stuck has met an edge or a kink, where curvature says nothing.
CLIMBING, AT_TOP, STUCK, GIVEN_UP = range(4)

# The distance between the runs around a point.
_SPACING = 2e-4
_FIRST_RADIUS = 0.1
_MOST_STEPS = 30
# A point is a top if no step of this length promises a gain.
_NEARBY = 0.03
# The damped steps that are compared. Each would have one of these lengths if there were no curvature.
_LENGTHS = np.geomspace(1e-7, 1e6, 79)[:, None]


@cache
def _design(dim: int) -> tuple[Float[np.ndarray, "run parameter"], np.ndarray, np.ndarray]:
    """The offsets of the runs, the terms of a quadratic at each, and the matrix that fits one to their values.

    There is one run more than the quadratic has terms, so that a bad fit shows.
    """
    axes, (first, second) = np.eye(dim), np.triu_indices(dim)
    offsets = np.vstack([np.zeros(dim), axes, axes[first] + axes[second], np.full(dim, 1.5)])
    terms = np.column_stack([np.ones(len(offsets)), offsets, offsets[:, first] * offsets[:, second]])
    return offsets, terms, np.linalg.pinv(terms)


def runs_per_step(dim: int) -> int:
    """What one step of one climber costs, with `dim` parameters."""
    return (dim + 1) * (dim + 2) // 2 + 1


def _inwards(point: Point) -> Point:
    """The spacing along each axis, signed so that no run leaves the cube."""
    return np.where(point > 0.5, -_SPACING, _SPACING)


class Climber(NamedTuple):
    """One local search.

    Attributes:
        point, fitness: the best so far.
        slope, curvature: of the fitness there.
        misfit: how far the runs around it were from that quadratic.
        trial, promise: the point to try next, and the gain that the quadratic expects of it.
        radius: the longest step that the quadratic is trusted for.
        steps: how many trials have been run.
        status: CLIMBING, or why it has ended.
    """

    point: Point
    fitness: float
    slope: Point
    curvature: Float[np.ndarray, "parameter parameter"]
    misfit: float
    trial: Point
    promise: float
    radius: float
    steps: int
    status: int

    @classmethod
    def at(cls, point: Point, status: int = CLIMBING) -> "Climber":
        """One that has run nothing yet."""
        flat = np.zeros(len(point))
        return cls(point, -np.inf, flat, np.diag(flat), 0.0, point, 0.0, _FIRST_RADIUS, 0, status)

    def points_to_run(self) -> Float[np.ndarray, "run parameter"]:
        """The trial, and its neighbours."""
        return self.trial + _inwards(self.trial) * _design(len(self.trial))[0]

    def _moved_to_trial(self, found: Float[np.ndarray, " run"]) -> "Climber":
        dim, spacing = len(self.trial), _inwards(self.trial)
        _, terms, fitting = _design(dim)
        coefficients = fitting @ (found - found[0])
        upper = np.zeros((dim, dim))
        upper[np.triu_indices(dim)] = coefficients[1 + dim :]
        return self._replace(
            point=self.trial,
            fitness=found[0],
            slope=coefficients[1 : 1 + dim] / spacing,
            curvature=(upper + upper.T) / np.outer(spacing, spacing),
            misfit=np.abs(terms @ coefficients - (found - found[0])).sum(),
        )

    def _radius_after(self, gain: float) -> float:
        """Shorter if the trial's `gain` fell far short of its promise, and longer if the promise was kept."""
        length = float(np.linalg.norm(self.trial - self.point))
        if gain < 0.1 * self.promise:
            return length / 4
        return max(self.radius, 2 * length) if gain > 0.6 * self.promise else self.radius

    def _best_step(self, radius: float) -> tuple[Point, float]:
        """The step of at most `radius` that promises most, and its promise. It stays in the cube."""
        free = ~np.where(self.slope < 0, self.point <= 0, self.point >= 1)
        slope = free * self.slope
        bends, axes = np.linalg.eigh(-self.curvature * np.outer(free, free))
        damping = np.linalg.norm(slope) / _LENGTHS + 1e-300
        steps = (slope @ axes / (np.maximum(bends, 0) + damping)) @ axes.T
        steps = np.clip(self.point + free * steps, 0, 1) - self.point
        promises = steps @ slope + 0.5 * (steps @ self.curvature * steps).sum(axis=1)
        promises[np.linalg.norm(steps, axis=1) > radius] = 0
        return steps[promises.argmax()], promises.max()

    def after(self, found: Float[np.ndarray, " run"], tolerance: float) -> "Climber":
        """The climber once `points_to_run` have given the fitness `found`. A gain under `tolerance` is not pursued."""
        gain = found[0] - self.fitness if np.isfinite(found).all() else -np.inf
        now = self._moved_to_trial(found) if gain > 0 else self
        radius = self._radius_after(gain)
        step, promise = now._best_step(radius)
        status = CLIMBING
        if promise <= tolerance / 10 or self.steps == _MOST_STEPS:
            smooth = np.isfinite(now.fitness) and now.misfit <= tolerance / 3
            status = AT_TOP if smooth and now._best_step(_NEARBY)[1] <= tolerance / 3 else STUCK
        trial = np.clip(now.point + step, 0, 1)
        return now._replace(trial=trial, promise=promise, radius=radius, steps=self.steps + 1, status=status)

    def trails(self, other: "Climber") -> bool:
        """Whether going on is pointless: it is heading for a better climber's hill, or nearing a far lower top."""
        if other.fitness <= self.fitness or not self.steps:
            return False
        near_its_top = np.linalg.norm(self.trial - self.point) < self.radius / 2
        hopeless = near_its_top and self.fitness + 20 * self.promise < other.fitness
        return bool(hopeless or np.linalg.norm(self.trial - other.point) < _NEARBY)


def tops_of_hills(points: Float[np.ndarray, "point parameter"], count: int) -> Float[np.ndarray, "top parameter"]:
    """So many of the `points`, which come best first, as are furthest from any better one. They too come best first."""
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    to_a_better = np.where(np.tri(len(points), k=-1, dtype=bool), distances, np.inf).min(axis=1)
    return points[np.sort(np.argsort(-to_a_better, kind="stable")[:count])]
