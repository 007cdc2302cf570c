"""The simplex method of Nelder and Mead (1965), by Optimistix, from several starts."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.engine.members import namespace
from hydrojax.engine.random import RawKey
from hydrojax.errors import check_number
from hydrojax.methods.base import Outcome, Status
from hydrojax.methods.multistart import Multistart, loss
from hydrojax.methods.population import show_best
from hydrojax.methods.search import Search, Target

_FIRST_SIZE = 0.2
_MOVES_PER_PARAMETER = 60
_FAILED = 1e30


class _State(NamedTuple):
    x: Any
    loss: Any
    gain: Any
    size: Any
    evaluations: Any


def _shrink(target: Target, start: tuple[Array, Array]) -> tuple[Array, Array, Array, Array]:
    """From a new simplex of the given size: the best corner, its loss, the final size, and the moves made."""
    import optimistix

    x, size = start

    def value_at(angle: Array, _: None) -> Array:
        # Optimistix learns the shape of the value by tracing this on the whole simplex.
        return jnp.minimum(loss(target, jnp.atleast_2d(angle)[0]), _FAILED)

    simplex = x + size * jnp.concatenate([jnp.zeros((1, len(x))), jnp.eye(len(x))])
    found: Any = optimistix.minimise(
        value_at,
        optimistix.NelderMead(rtol=1e-7, atol=1e-7),
        simplex,
        options={"y0_simplex": True},
        max_steps=_MOVES_PER_PARAMETER * len(x),
        throw=False,
    )
    value, best, _ = found.state.best
    return best, jnp.where(value < _FAILED, value, jnp.inf), jnp.abs(best - x).max(), found.stats["num_steps"]


class NelderMead(Multistart):
    """Nelder-Mead. Each start is restarted with a fresh simplex until that gains less than `tolerance`."""

    name = "nelder_mead"
    starts: int = 8
    tolerance: float = 1e-6

    def __check_init__(self) -> None:
        check_number("tolerance", self.tolerance, 0)

    def _init(self, search: Search, key: RawKey) -> _State:
        angles, runs = self._starting_angles(search, key)
        infinite = np.full(self.starts, np.inf)
        return _State(angles, infinite, infinite, np.full(self.starts, _FIRST_SIZE), runs)

    def _step(self, search: Search, state: _State, key: RawKey) -> _State:
        x, value, travel, moves = search.map(_shrink, (state.x, state.size), serial=True)
        size = namespace(travel).clip(travel, 0.01, _FIRST_SIZE)
        # A move takes one or two runs, which Optimistix does not count.
        return _State(x, value, state.loss - value, size, state.evaluations + 2 * moves.sum())

    def _unsettled(self, state: _State) -> np.ndarray:
        return np.asarray(state.gain > self.tolerance * np.maximum(np.abs(state.loss), 1.0))

    def _status(self, search: Search, state: _State) -> Status:
        hopeful = self._hopeful(self._unsettled(state), state.loss, state.gain)
        return Status(not hopeful.any(), show_best(search, -state.loss), float(1 - hopeful.mean()))

    def _finish(self, search: Search, state: _State, key: RawKey) -> Outcome:
        remedy = self._out_of_budget("the best start settled")
        return self._best_start(search, state.x, state.loss, self._unsettled(state), remedy)
