"""L-BFGS from many starts, with the weak Wolfe line search of Lewis and Overton (2013), which bears kinks."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.engine.random import RawKey
from hydrojax.errors import check_count, check_number
from hydrojax.methods.base import Outcome, Status, choose
from hydrojax.methods.optimisers.multistart import Multistart, losses_and_slopes
from hydrojax.methods.optimisers.population import show_best
from hydrojax.methods.search import Search

_RUNS_PER_STEP = 10
_LONGEST_MOVE = 0.3


class _Descent(NamedTuple):
    """One start. The line search has bracketed its step between `short` and `long`."""

    x: Any
    loss: Any
    slope: Any
    direction: Any
    length: Any
    short: Any
    long: Any
    memory: Any


class _State(NamedTuple):
    descents: _Descent
    earlier: Any  # The losses after each of the latest steps.
    evaluations: Any


def _preconditioner() -> Any:
    import optax

    return optax.scale_by_lbfgs(memory_size=16)


@jax.jit
@jax.vmap
def _react(s: _Descent, value: Array, slope: Array) -> _Descent:
    """Take in the run at the trial point. Each start makes one run a turn, so none waits for another."""
    x, expected = s.x + s.length * s.direction, s.slope @ s.direction
    lower = value <= s.loss + 1e-4 * s.length * expected
    flatter = slope @ s.direction >= 0.9 * expected
    cornered = (s.long - s.short < 0.1 * s.length) | (s.length * jnp.abs(s.direction).max() > _LONGEST_MOVE)

    step, memory = _preconditioner().update(slope, s.memory, x)
    usable = flatter & (slope @ step > 0) & jnp.isfinite(step).all()
    afresh = _preconditioner().init(x)._replace(count=jnp.ones_like(memory.count), params=x, updates=slope)
    direction, memory = choose(usable, (-step, memory), (-slope, afresh))
    length = jnp.minimum(1.0, _LONGEST_MOVE / jnp.maximum(jnp.abs(direction).max(), 1e-30))
    moved = _Descent(x, value, slope, direction, length, 0.0, jnp.inf, memory)

    short, long = jnp.where(lower, s.length, s.short), jnp.where(lower, s.long, s.length)
    length = jnp.where(long == jnp.inf, 3 * short, jnp.where(short == 0, long / 3, (short + long) / 2))
    return choose(lower & (flatter | cornered), moved, s._replace(length=length, short=short, long=long))


@jax.jit
@jax.vmap
def _unstarted(x: Array) -> _Descent:
    """With no direction and an infinite loss, the first turn runs `x` itself and accepts it."""
    zero, infinite = jnp.zeros(()), jnp.full((), np.inf, float)
    return _Descent(x, infinite, 0 * x, 0 * x, zero, zero, infinite, _preconditioner().init(x))


class LBFGS(Multistart):
    """L-BFGS on exact gradients.

    Attributes:
        tolerance: a start has settled when 20 runs gain less than this share of its value.
        iterations: the most runs from one start.
    """

    name = "lbfgs"
    tolerance: float = 1e-6
    iterations: int = 1000

    def __check_init__(self) -> None:
        check_number("tolerance", self.tolerance, 0)
        check_count("iterations", self.iterations)

    def _init(self, search: Search, key: RawKey) -> _State:
        angles, runs = self._starting_angles(search, key)
        return _State(jax.tree.map(np.asarray, _unstarted(angles)), np.full((2, self.starts), np.inf), runs)

    def _step(self, search: Search, state: _State, key: RawKey) -> _State:
        descents = state.descents
        for _ in range(_RUNS_PER_STEP):
            trials = descents.x + descents.length[:, None] * descents.direction
            descents = jax.device_get(_react(descents, *losses_and_slopes(search, trials)))
        earlier = np.stack([state.earlier[1], state.descents.loss])
        return _State(descents, earlier, state.evaluations + self.starts * _RUNS_PER_STEP)

    def _unsettled(self, state: _State) -> np.ndarray:
        now = np.asarray(state.descents.loss)
        return state.earlier[0] - now > self.tolerance * np.maximum(np.abs(now), 1.0)

    def _status(self, search: Search, state: _State) -> Status:
        losses, unsettled = np.asarray(state.descents.loss), self._unsettled(state)
        hopeful = self._hopeful(unsettled, losses, state.earlier[0] - losses)
        done = not hopeful.any() or state.evaluations >= self.starts * self.iterations
        return Status(bool(done), show_best(search, -losses), float(1 - hopeful.mean()))

    def _finish(self, search: Search, state: _State, key: RawKey) -> Outcome:
        remedy = "The best start was still improving at the end. Raise iterations or max_evaluations."
        return self._best_start(search, state.descents.x, state.descents.loss, self._unsettled(state), remedy)


class IndependentStarts(LBFGS):
    """L-BFGS whose starts have different optima, so that none is given up for lagging behind another."""

    tolerance: float = 1e-8
    iterations: int = 400

    def _hopeful(self, unsettled: np.ndarray, losses: Any, gains: Any) -> np.ndarray:
        return unsettled

    def unsettled(self, state: _State) -> np.ndarray:
        """For each start, whether it has yet to reach its optimum."""
        return self._unsettled(state)
