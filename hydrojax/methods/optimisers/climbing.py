"""Hill climbing by Newton's method within a trust region.

The slope and the curvature of the fitness come from a quadratic that is fitted to a few runs close around a point, so
no gradients are needed. All points lie in the unit cube, and more fitness is better.
"""

from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int

_Vector: TypeAlias = Float[np.ndarray, " parameter"]

# The status of a climber:
# - CLIMBING: it has further steps to make.
# - AT_TOP: it has reached a smooth local optimum.
# - STUCK: it has ended elsewhere, as at an edge or a kink, where curvature says nothing.
# - GIVEN_UP: another climber has outdone it, or it has not started.
CLIMBING, AT_TOP, STUCK, GIVEN_UP = range(4)

# The distance between the runs around a point.
_SPACING = 2e-4
_FIRST_RADIUS = 0.1
_MOST_STEPS = 30
# A point is an optimum if no step up to this length promises a gain. Two points this close have the same optimum.
_NEARBY = 0.03
# The damped steps that are compared. Each would have one of these lengths if there were no curvature.
_STEP_LENGTHS = np.geomspace(1e-7, 1e6, 79)[:, None]
# The trust region shrinks if a trial gains less than the first share of its promise, and grows if more than the second.
_POOR_GAIN_SHARE = 0.1
_GOOD_GAIN_SHARE = 0.6
# A climber near its optimum is given up if this many times its promised gain would not bring it level with another.
_CATCH_UP_FACTOR = 20


class _QuadraticDesign(NamedTuple):
    """Where to run the model around a point, and how to fit a quadratic to the results.

    Attributes:
        offsets: the place of each run relative to the point, in units of the spacing. The first is the point itself.
        terms: the terms of the quadratic at each run: the constant, the offsets, and their products in pairs.
        pseudo_inverse: the matrix that turns the runs' values into the least-squares coefficients of the terms.
        pairs: the two parameters of each product.
    """

    offsets: Float[np.ndarray, "run parameter"]
    terms: Float[np.ndarray, "run term"]
    pseudo_inverse: Float[np.ndarray, "term run"]
    pairs: tuple[Int[np.ndarray, " product"], Int[np.ndarray, " product"]]


@cache
def _quadratic_design(dim: int) -> _QuadraticDesign:
    """Lay out one run more than a quadratic in `dim` parameters has terms, so that a bad fit shows."""
    axes = np.eye(dim)
    first, second = np.triu_indices(dim)  # Each pair of parameters, and each parameter with itself.
    extra_run = np.full(dim, 1.5)
    offsets = np.vstack([np.zeros(dim), axes, axes[first] + axes[second], extra_run])
    terms = np.column_stack([np.ones(len(offsets)), offsets, offsets[:, first] * offsets[:, second]])
    return _QuadraticDesign(offsets, terms, np.linalg.pinv(terms), (first, second))


def runs_per_step(dim: int) -> int:
    """Return the number of model runs that one step of one climber costs, with `dim` parameters."""
    return (dim + 1) * (dim + 2) // 2 + 1


def _inward_spacing(point: _Vector) -> _Vector:
    """Return the spacing along each axis, signed so that no run around `point` leaves the cube."""
    return np.where(point > 0.5, -_SPACING, _SPACING)


class _NewtonStep(NamedTuple):
    """A `change` of a climber's point, and the gain in fitness that its quadratic expects of it, the `promise`."""

    change: _Vector
    promise: float


class Climber(NamedTuple):
    """One local search. The caller runs the model at `points_to_run`, and hands the results to `after`.

    Attributes:
        point: the best point so far.
        fitness: the fitness at `point`.
        slope: the gradient of the quadratic that was fitted around `point`.
        curvature: the Hessian of that quadratic.
        misfit: the sum of the absolute errors of that quadratic at the runs that it was fitted to.
        trial: the point to try next.
        promise: the gain in fitness that the quadratic expects at `trial`.
        radius: the trust radius, which is the longest step that the quadratic is trusted for.
        steps: how many trials have been run.
        status: `CLIMBING`, or the reason why it has ended.
    """

    point: _Vector
    fitness: float
    slope: _Vector
    curvature: Float[np.ndarray, "parameter parameter"]
    misfit: float
    trial: _Vector
    promise: float
    radius: float
    steps: int
    status: int

    @classmethod
    def at(cls, point: _Vector, status: int = CLIMBING) -> "Climber":
        """Make a climber that has run nothing yet. Its first trial is `point` itself."""
        dim = len(point)
        return cls(
            point=point,
            fitness=-np.inf,
            slope=np.zeros(dim),
            curvature=np.zeros((dim, dim)),
            misfit=0.0,
            trial=point,
            promise=0.0,
            radius=_FIRST_RADIUS,
            steps=0,
            status=status,
        )

    def points_to_run(self) -> Float[np.ndarray, "run parameter"]:
        """Return the trial, followed by the points around it from which its slope and curvature are found."""
        return self.trial + _inward_spacing(self.trial) * _quadratic_design(len(self.trial)).offsets

    def after(self, run_fitness: Float[np.ndarray, " run"], tolerance: float) -> "Climber":
        """Return the climber after one step. It moves to the trial if that is better, and chooses the next trial.

        Args:
            run_fitness: the fitness at each of `points_to_run`.
            tolerance: the gain in fitness that is too small to pursue.
        """
        gain = run_fitness[0] - self.fitness if np.isfinite(run_fitness).all() else -np.inf
        climber = self._moved_to_trial(run_fitness) if gain > 0 else self
        radius = self._radius_after(gain)
        step = climber._best_step(radius)
        status = CLIMBING
        if step.promise <= tolerance / 10 or self.steps == _MOST_STEPS:
            status = AT_TOP if climber._is_at_smooth_optimum(tolerance / 3) else STUCK
        trial = np.clip(climber.point + step.change, 0, 1)
        return climber._replace(trial=trial, promise=step.promise, radius=radius, steps=self.steps + 1, status=status)

    def is_outdone_by(self, other: "Climber") -> bool:
        """Whether going on is pointless, because the `other` climber is better and will stay so.

        That is the case if this one is heading for the other's optimum, or is nearing a far lower one.
        """
        if other.fitness <= self.fitness or self.steps == 0:
            return False
        is_near_own_optimum = np.linalg.norm(self.trial - self.point) < self.radius / 2
        is_far_behind = self.fitness + _CATCH_UP_FACTOR * self.promise < other.fitness
        is_heading_for_other = np.linalg.norm(self.trial - other.point) < _NEARBY
        return bool((is_near_own_optimum and is_far_behind) or is_heading_for_other)

    def _moved_to_trial(self, run_fitness: Float[np.ndarray, " run"]) -> "Climber":
        """Make the trial the best point, and fit a quadratic to the runs around it."""
        dim = len(self.trial)
        spacing = _inward_spacing(self.trial)
        design = _quadratic_design(dim)
        differences = run_fitness - run_fitness[0]
        coefficients = design.pseudo_inverse @ differences
        upper_triangle = np.zeros((dim, dim))
        upper_triangle[design.pairs] = coefficients[1 + dim :]
        return self._replace(
            point=self.trial,
            fitness=run_fitness[0],
            slope=coefficients[1 : 1 + dim] / spacing,
            curvature=(upper_triangle + upper_triangle.T) / np.outer(spacing, spacing),
            misfit=np.abs(design.terms @ coefficients - differences).sum(),
        )

    def _radius_after(self, gain: float) -> float:
        """Return the next trust radius, from how well the trial's `gain` kept its promise."""
        step_length = float(np.linalg.norm(self.trial - self.point))
        if gain < _POOR_GAIN_SHARE * self.promise:
            return step_length / 4
        if gain > _GOOD_GAIN_SHARE * self.promise:
            return max(self.radius, 2 * step_length)
        return self.radius

    def _best_step(self, radius: float) -> _NewtonStep:
        """Of many Newton steps, from heavily damped to undamped, return the most promising one within `radius`.

        The step stays in the cube.
        """
        # A parameter is held if it is on the face of the cube that its slope points through.
        is_free = ~np.where(self.slope < 0, self.point <= 0, self.point >= 1)
        slope = is_free * self.slope
        eigenvalues, eigenvectors = np.linalg.eigh(-self.curvature * np.outer(is_free, is_free))
        damping = np.linalg.norm(slope) / _STEP_LENGTHS + 1e-300
        # A direction in which the fitness curves upwards is taken to be straight.
        changes = (slope @ eigenvectors / (np.maximum(eigenvalues, 0) + damping)) @ eigenvectors.T
        changes = np.clip(self.point + is_free * changes, 0, 1) - self.point
        promises = changes @ slope + 0.5 * (changes @ self.curvature * changes).sum(axis=1)
        promises[np.linalg.norm(changes, axis=1) > radius] = 0
        return _NewtonStep(changes[promises.argmax()], promises.max())

    def _is_at_smooth_optimum(self, tolerance: float) -> bool:
        """Whether the quadratic fits to within `tolerance`, and promises no larger gain than that nearby."""
        is_smooth = np.isfinite(self.fitness) and self.misfit <= tolerance
        return bool(is_smooth and self._best_step(_NEARBY).promise <= tolerance)


def distinct_starts(points: Float[np.ndarray, "point parameter"], count: int) -> Float[np.ndarray, "start parameter"]:
    """Choose the `count` points that are furthest from any better one, and so are likely to have different optima.

    The `points` must come in order, the best first, and the chosen ones keep that order.
    """
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    column_is_better = np.tri(len(points), k=-1, dtype=bool)
    distance_to_better = np.where(column_is_better, distances, np.inf).min(axis=1)
    chosen = np.argsort(-distance_to_better, kind="stable")[:count]
    return points[np.sort(chosen)]
