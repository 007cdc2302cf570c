"""What the optimisers that evolve a population share: their state, when they stop, and their outcome."""

from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from hydrojax.annotations import AnyArray, Json
from hydrojax.engine.random import RawKey
from hydrojax.errors import check_number
from hydrojax.methods.base import Method, Outcome, Status
from hydrojax.methods.search import Search, check_some_ran
from hydrojax.priors.space import from_cube


class Population(NamedTuple):
    """The state of an optimiser that evolves many points.

    Attributes:
        u: the members, as points of the unit cube.
        fitness: the fitness of each member. It is NaN until the member has been run, and −∞ if its run failed.
        medians: the median fitness after each of the latest steps, the oldest first. It is −∞ for steps not yet made.
        evaluations: the number of model runs so far.
    """

    u: Float[AnyArray, "member parameter"]
    fitness: Float[AnyArray, " member"]
    medians: Float[AnyArray, " step"]
    evaluations: Int[AnyArray, ""]

    @classmethod
    def unevaluated(cls, u: Float[np.ndarray, "member parameter"], patience: int) -> "Population":
        """Make a population of points `u` that have not been run.

        Its search will end once the median fitness has not risen over `patience` steps.
        """
        return cls(
            u=u, fitness=np.full(len(u), np.nan), medians=np.full(patience + 1, -np.inf), evaluations=np.asarray(0)
        )

    @property
    def patience(self) -> int:
        """The number of steps over which the rise of the median fitness is measured."""
        return len(self.medians) - 1


def best_of(
    search: Search,
    u: Float[np.ndarray, "member parameter"],
    fitness: Float[np.ndarray, " member"],
    faults: list[str],
    diagnostics: dict[str, Json] | None = None,
) -> Outcome:
    """Build an optimiser's outcome from the fittest of the points `u` of the unit cube.

    Raises:
        InputError: if no point has a finite fitness.
    """
    check_some_ran(fitness)
    fittest = int(np.argmax(fitness))
    z = from_cube(np.asarray(u)[fittest])
    value = float(fitness[fittest] - search.target.prior_shape(z))
    return Outcome(best=z, value=value, faults=faults, diagnostics=diagnostics or {})


def show_best(search: Search, fitness: Float[AnyArray, " member"]) -> str:
    """Word the best fitness for the progress bar, with the sign that the criterion has for the user."""
    best = float(np.max(fitness))
    shown = best if search.target.objective.criterion.maximize else -best
    return f"best {shown:.6g}"


class Evolution(Method[Population]):
    """An optimiser that evolves a population. A subclass need only make the first population and step it.

    The search is done when the median fitness has caught up with the best, or has stopped rising.

    Attributes:
        tolerance: the difference in fitness that counts as none. It is a share of the size of the best fitness, or
            an absolute difference while that size is under 1.
    """

    tolerance: float = eqx.field(default=1e-6, kw_only=True)

    def __check_init__(self) -> None:
        check_number("tolerance", self.tolerance, 0)

    def _median_lag(self, fitness: Float[np.ndarray, " member"]) -> float:
        """Return how far the median fitness is below the best."""
        return float(fitness.max() - np.sort(fitness)[len(fitness) // 2])

    def _status(self, search: Search, state: Population) -> Status:
        fitness = np.asarray(state.fitness)
        medians = np.asarray(state.medians)
        check_some_ran(fitness)
        median_rise = medians[-1] - medians[0] if np.isfinite(medians[0]) else np.inf
        gap = min(self._median_lag(fitness), median_rise)
        relative_gap = max(gap / max(abs(np.max(fitness)), 1.0), 1e-300)
        # Progress is the way that the gap has come from 1 to the tolerance, on a log scale.
        fraction = np.clip(np.log(relative_gap) / np.log(max(self.tolerance, 1e-16)), 0, 1)
        return Status(bool(relative_gap <= self.tolerance), show_best(search, fitness), float(fraction))

    def _finish(self, search: Search, state: Population, key: RawKey) -> Outcome:
        faults = [] if self._status(search, state).done else [self._out_of_budget("the search settled")]
        return best_of(search, np.asarray(state.u), np.asarray(state.fitness), faults)
