"""Adam (Kingma and Ba 2015) from many starts, with a learning rate that decays to zero."""

from typing import Any, NamedTuple

import numpy as np

from hydrojax.engine.members import run_one
from hydrojax.engine.random import RawKey
from hydrojax.errors import check_count, check_number
from hydrojax.methods.base import Outcome, Status, choose
from hydrojax.methods.optimisers.multistart import Multistart, losses_and_slopes
from hydrojax.methods.optimisers.population import show_best
from hydrojax.methods.search import Search

_RUNS_PER_STEP = 10


class _Walk(NamedTuple):
    x: Any
    moments: Any
    best_x: Any
    best_loss: Any


class _State(NamedTuple):
    walks: _Walk
    iteration: Any
    evaluations: Any


def _react(method: "Adam", given: tuple[_Walk, Any, Any]) -> _Walk:
    """Adam works coordinate by coordinate, so all starts are one array to it."""
    w, value, slope = given
    step, moments = method._optimiser().update(slope, w.moments)
    best_x, best_loss = choose(value < w.best_loss, (w.x, value), (w.best_x, w.best_loss))
    # After a failed run there is no slope to follow, so go back towards the best point.
    return _Walk(choose(value < np.inf, w.x + step, (w.x + best_x) / 2), moments, best_x, best_loss)


class Adam(Multistart):
    """Adam on exact gradients. It steps over small jumps in a criterion that stop a line search.

    Attributes:
        learning_rate: the first steps' length, where a parameter's whole range is π/2.
        iterations: the runs from each start.
    """

    name = "adam"
    learning_rate: float = 0.08
    iterations: int = 500

    def __check_init__(self) -> None:
        check_number("learning_rate", self.learning_rate, 1e-12)
        check_count("iterations", self.iterations)

    def _optimiser(self) -> Any:
        import optax

        return optax.adam(optax.cosine_decay_schedule(self.learning_rate, self.iterations), b2=0.95)

    def _init(self, search: Search, key: RawKey) -> _State:
        angles, runs = self._starting_angles(search, key)
        moments = self._optimiser().init(angles)
        return _State(_Walk(angles, moments, angles, np.full(self.starts, np.inf)), np.asarray(0), runs)

    def _step(self, search: Search, state: _State, key: RawKey) -> _State:
        walks = state.walks
        for _ in range(_RUNS_PER_STEP):
            walks = run_one(_react, self, (walks, *losses_and_slopes(search, walks.x)))
        return _State(walks, state.iteration + _RUNS_PER_STEP, state.evaluations + self.starts * _RUNS_PER_STEP)

    def _status(self, search: Search, state: _State) -> Status:
        fraction = float(state.iteration / self.iterations)
        return Status(fraction >= 1, show_best(search, -state.walks.best_loss), fraction)

    def _finish(self, search: Search, state: _State, key: RawKey) -> Outcome:
        cut_short = np.full(self.starts, state.iteration < self.iterations)
        remedy = self._out_of_budget("the last iteration")
        return self._best_start(search, state.walks.best_x, state.walks.best_loss, cut_short, remedy)
