"""L-BFGS from many starts, with the weak Wolfe line search of Lewis and Overton (2013), which bears kinks."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hydrojax.engine.random import RawKey
from hydrojax.errors import check_count, check_number
from hydrojax.methods.base import Outcome, Status, choose
from hydrojax.methods.multistart import Multistart, loss_and_slope
from hydrojax.methods.population import show_best
from hydrojax.methods.search import Search, Target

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


def _descend(shared: tuple[Target, None], start: _Descent) -> _Descent:
    """Each turn makes exactly one run, so no start waits for the line search of another."""

    def turn(s: _Descent, _: None) -> tuple[_Descent, None]:
        x = s.x + s.length * s.direction
        value, slope = loss_and_slope(shared[0], x)
        expected = s.slope @ s.direction
        lower = value <= s.loss + 1e-4 * s.length * expected
        cornered = s.long - s.short < 0.1 * s.length
        flatter = slope @ s.direction >= 0.9 * expected
        reach = s.length * jnp.abs(s.direction).max()

        step, memory = _preconditioner().update(slope, s.memory, x)
        usable = flatter & (slope @ step > 0) & jnp.isfinite(step).all()
        afresh = jax.tree.map(jnp.zeros_like, memory)._replace(count=memory.count * 0 + 1, params=x, updates=slope)
        direction, memory = choose(usable, (-step, memory), (-slope, afresh))
        length = jnp.minimum(1.0, _LONGEST_MOVE / jnp.maximum(jnp.abs(direction).max(), 1e-30))
        moved = _Descent(x, value, slope, direction, length, 0.0, jnp.inf, memory)

        short, long = jnp.where(lower, s.length, s.short), jnp.where(lower, s.long, s.length)
        length = jnp.where(long == jnp.inf, 3 * short, jnp.where(short == 0, long / 3, (short + long) / 2))
        searching = s._replace(length=length, short=short, long=long)
        return choose(lower & (flatter | cornered | (reach > _LONGEST_MOVE)), moved, searching), None

    return lax.scan(turn, start, length=_RUNS_PER_STEP)[0]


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
        xp: Any = np if isinstance(state.earlier, np.ndarray) else jnp
        descents = search.smoothed().map(_descend, None, state.descents, gradient=True)
        earlier = xp.stack([state.earlier[1], state.descents.loss])
        return _State(descents, earlier, state.evaluations + self.starts * _RUNS_PER_STEP)

    def _unsettled(self, state: _State) -> np.ndarray:
        now = np.asarray(state.descents.loss)
        with np.errstate(invalid="ignore"):
            return state.earlier[0] - now > self.tolerance * np.maximum(np.abs(now), 1.0)

    def _status(self, search: Search, state: _State) -> Status:
        losses, unsettled = np.asarray(state.descents.loss), self._unsettled(state)
        # A start that would need hundreds of steps at its present pace to reach the best is not waited for.
        with np.errstate(invalid="ignore"):
            hopeful = unsettled & (losses - 20 * (state.earlier[0] - losses) <= losses.min())
        done = not hopeful.any() or state.evaluations >= self.starts * self.iterations
        return Status(bool(done), show_best(search, -losses), float(1 - hopeful.mean()))

    def _finish(self, search: Search, state: _State, key: RawKey) -> Outcome:
        remedy = "The best start was still improving at the end. Raise iterations or max_evaluations."
        return self._best_start(search, state.descents.x, state.descents.loss, self._unsettled(state), remedy)
