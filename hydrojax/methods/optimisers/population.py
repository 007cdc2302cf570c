"""What the optimisers that evolve a population share: their state and when they stop."""

from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from hydrojax.annotations import AnyArray
from hydrojax.errors import check_number
from hydrojax.methods.base import Method, Outcome, Status
from hydrojax.methods.search import Search, check_some_ran
from hydrojax.priors import from_cube


class Population(NamedTuple):
    """Points of the unit cube. `medians` holds the median fitness after each of the latest steps."""

    u: AnyArray
    fitness: AnyArray
    medians: AnyArray
    evaluations: AnyArray

    @classmethod
    def unevaluated(cls, u: np.ndarray, patience: int) -> "Population":
        """The points `u`, whose fitness is NaN until they are run. The medians of `patience` steps are compared."""
        return cls(u, np.full(len(u), np.nan), np.full(patience + 1, -np.inf), np.asarray(0))


def best_of(search: Search, u: np.ndarray, fitness: np.ndarray, **fields: Any) -> Outcome:
    check_some_ran(fitness)
    index = int(np.argmax(fitness))
    z = from_cube(np.asarray(u)[index])
    return Outcome(z, float(fitness[index] - search.target.prior_shape(z)), **fields)


def show_best(search: Search, fitness: Any) -> str:
    best = float(np.max(fitness))
    return f"best {best if search.target.objective.criterion.maximize else -best:.6g}"


class Evolution(Method):
    """Stops when the median has caught up with the best, or has stopped rising, to within `tolerance`."""

    tolerance: float = eqx.field(default=1e-6, kw_only=True)

    def __check_init__(self) -> None:
        check_number("tolerance", self.tolerance, 0)

    def _lag(self, fitness: np.ndarray) -> float:
        return float(fitness.max() - np.sort(fitness)[len(fitness) // 2])

    def _status(self, search: Search, state: Population) -> Status:
        fitness, medians = np.asarray(state.fitness), np.asarray(state.medians)
        check_some_ran(fitness)
        best = np.max(fitness)
        lag = min(self._lag(fitness), medians[-1] - medians[0] if np.isfinite(medians[0]) else np.inf)
        closeness = max(lag / max(abs(best), 1.0), 1e-300)
        fraction = np.clip(np.log(closeness) / np.log(max(self.tolerance, 1e-16)), 0, 1)
        return Status(bool(closeness <= self.tolerance), show_best(search, fitness), float(fraction))

    def _finish(self, search: Search, state: Population, key: Any) -> Outcome:
        faults = [] if self._status(search, state).done else [self._out_of_budget("the search settled")]
        return best_of(search, np.asarray(state.u), np.asarray(state.fitness), faults=faults)
