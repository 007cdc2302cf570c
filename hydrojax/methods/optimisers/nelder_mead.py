"""The simplex method of Nelder and Mead (1965), with all starts in one batch."""

from typing import Any, NamedTuple

import numpy as np

from hydrojax.engine.random import RawKey
from hydrojax.errors import check_number
from hydrojax.methods.base import Outcome, Status
from hydrojax.methods.optimisers.multistart import Multistart, loss
from hydrojax.methods.optimisers.population import show_best
from hydrojax.methods.search import Search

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


def _losses(search: Search, angles: Any) -> Any:
    """At `(start, point, parameter)`, through one program."""
    flat = angles.reshape(-1, search.dim)
    return search.map(loss, flat, len(_TRIALS) * len(angles)).reshape(angles.shape[:2])


def _move(search: Search, corners: Any, losses: Any) -> tuple[Any, Any]:
    """Replace each worst corner. All four trials run at once; a simplex that would shrink waits for its restart."""
    rows = np.arange(len(losses))
    worst, ordered = np.argmax(losses, axis=1), np.sort(losses, axis=1)
    point = corners[rows, worst][:, None]
    centre = (corners.sum(axis=1, keepdims=True) - point) / search.dim
    trials = centre + _TRIALS * (centre - point)
    found = _losses(search, trials)
    reflected, expanded = found[:, 0], found[:, 1]
    pick = np.where(
        reflected < ordered[:, -2],
        np.where((reflected < ordered[:, 0]) & (expanded < reflected), 1, 0),
        np.where(reflected < ordered[:, -1], np.where(found[:, 2] <= reflected, 2, 0), 3),
    )
    value = found[rows, pick][:, None]
    replaced = (np.arange(search.dim + 1) == worst[:, None]) & (value < losses)
    return np.where(replaced[..., None], trials[rows, pick][:, None], corners), np.where(replaced, value, losses)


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
        moves = _MOVES_PER_PARAMETER * search.dim
        corners = state.x[:, None] + state.size[:, None, None] * np.eye(search.dim + 1, search.dim)
        losses = _losses(search, corners)
        for _ in range(moves):
            corners, losses = _move(search, corners, losses)
        x, value = corners[np.arange(self.starts), np.argmin(losses, axis=1)], losses.min(axis=1)
        size = np.clip(np.abs(x - state.x).max(axis=1), 1e-3, _FIRST_SIZE)
        gain = np.where(np.isfinite(value), state.loss - value, 0.0)
        runs = self.starts * (search.dim + 1 + len(_TRIALS) * moves)
        return _State(x, value, gain, size, state.evaluations + runs)

    def _unsettled(self, state: _State) -> np.ndarray:
        return np.asarray(state.gain > self.tolerance * np.maximum(np.abs(state.loss), 1.0))

    def _status(self, search: Search, state: _State) -> Status:
        hopeful = self._hopeful(self._unsettled(state), state.loss, state.gain)
        return Status(not hopeful.any(), show_best(search, -state.loss), float(1 - hopeful.mean()))

    def _finish(self, search: Search, state: _State, key: RawKey) -> Outcome:
        remedy = self._out_of_budget("the best start settled")
        return self._best_start(search, state.x, state.loss, self._unsettled(state), remedy)
