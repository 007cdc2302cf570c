"""The simplex method of Nelder and Mead (1965), with all starts in one batch."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import RawKey
from hydrojax.errors import check_number
from hydrojax.methods.base import Outcome, Status, choose
from hydrojax.methods.optimisers.multistart import Multistart, cube_point, loss
from hydrojax.methods.optimisers.population import show_best
from hydrojax.methods.search import Search, Target

_FIRST_SIZE = 0.2
_MOVES_PER_PARAMETER = 40
# Reflection, expansion and the two contractions, as steps from the worst corner through the others' centre.
_TRIALS = np.array([1.0, 2.0, 0.5, -0.5])[:, None]


class _State(NamedTuple):
    x: Any
    loss: Any
    gain: Any
    size: Any
    evaluations: Any


class _Simplices(NamedTuple):
    """One for each start: its `corners`, as angles of `(start, corner, parameter)`, and the `losses` at them."""

    corners: AnyArray
    losses: AnyArray


def _move(target: Target, simplices: _Simplices) -> _Simplices:
    """Replace each worst corner. All four trials run at once; a simplex that would shrink waits for its restart."""
    corners, losses = simplices
    starts, count, dim = corners.shape
    rows = np.arange(starts)
    worst, ordered = jnp.argmax(losses, axis=1), jnp.sort(losses, axis=1)
    point = corners[rows, worst][:, None]
    centre = (corners.sum(axis=1, keepdims=True) - point) / dim
    trials = centre + _TRIALS * (centre - point)
    found = target.over(loss, trials.reshape(-1, dim)).reshape(starts, len(_TRIALS))
    reflected, expanded = found[:, 0], found[:, 1]
    pick = jnp.where(
        reflected < ordered[:, -2],
        jnp.where((reflected < ordered[:, 0]) & (expanded < reflected), 1, 0),
        jnp.where(reflected < ordered[:, -1], jnp.where(found[:, 2] <= reflected, 2, 0), 3),
    )
    chosen = _Simplices(trials[rows, pick][:, None], found[rows, pick][:, None])
    replaced = (np.arange(count) == worst[:, None]) & (chosen.losses < losses)
    return choose(replaced, chosen, simplices)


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

    def _descend(self, target: Target, simplices: _Simplices, key: RawKey) -> _Simplices:
        """All the moves between two restarts, as one program: a move is too brief to repay a call from the host."""
        moves = _MOVES_PER_PARAMETER * simplices.corners.shape[-1]
        return jax.lax.fori_loop(0, moves, lambda _, moved: _move(target, moved), simplices)

    def _step(self, search: Search, state: _State, key: RawKey) -> _State:
        corners = state.x[:, None] + state.size[:, None, None] * np.eye(search.dim + 1, search.dim)
        fitness = search.fitness(cube_point(corners).reshape(-1, search.dim), self.starts)
        descend = search.program(NelderMead._descend, self, len(_TRIALS) * self.starts)
        corners, losses = jax.device_get(descend(_Simplices(corners, -fitness.reshape(self.starts, -1)), key))
        x, value = corners[np.arange(self.starts), np.argmin(losses, axis=1)], losses.min(axis=1)
        size = np.clip(np.abs(x - state.x).max(axis=1), 1e-3, _FIRST_SIZE)
        gain = np.where(np.isfinite(value), state.loss - value, 0.0)
        runs = self.starts * (search.dim + 1 + len(_TRIALS) * _MOVES_PER_PARAMETER * search.dim)
        return _State(x, value, gain, size, state.evaluations + runs)

    def _unsettled(self, state: _State) -> np.ndarray:
        return np.asarray(state.gain > self.tolerance * np.maximum(np.abs(state.loss), 1.0))

    def _status(self, search: Search, state: _State) -> Status:
        hopeful = self._hopeful(self._unsettled(state), state.loss, state.gain)
        return Status(not hopeful.any(), show_best(search, -state.loss), float(1 - hopeful.mean()))

    def _finish(self, search: Search, state: _State, key: RawKey) -> Outcome:
        remedy = self._out_of_budget("the best start settled")
        return self._best_start(search, state.x, state.loss, self._unsettled(state), remedy)
