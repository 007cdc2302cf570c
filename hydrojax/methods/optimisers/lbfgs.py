"""L-BFGS from many starts, with the weak Wolfe line search of Lewis and Overton (2013), which copes with kinks.

The starts advance in turns of one model run each, whatever the stage of their line searches, so none waits for another.
"""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, Scalar

from hydrojax.annotations import AnyArray, PyTree
from hydrojax.engine.random import RawKey
from hydrojax.errors import check_count, check_number
from hydrojax.methods.base import Outcome, Status, choose
from hydrojax.methods.optimisers.multistart import Multistart, losses_and_slopes
from hydrojax.methods.optimisers.population import show_best
from hydrojax.methods.search import Search

if TYPE_CHECKING:
    import optax

_TURNS_PER_STEP = 10
# How many of the latest moves the estimate of the curvature rests on.
_MEMORY_SIZE = 16
# The first trial of a line search changes no angle by more than this, and a trial beyond it is not lengthened.
_LONGEST_MOVE = 0.3
# The constants of the Wolfe conditions. The loss must fall by the first share of what the slope promised, and the
# slope along the line must flatten to the second share of what it was.
_SUFFICIENT_DECREASE = 1e-4
_SUFFICIENT_FLATTENING = 0.9
# A bracket that is narrower than this share of the trial's length is not narrowed further.
_NARROWEST_BRACKET = 0.1


class _Descent(NamedTuple):
    """The local search of one start, or of all with the start as the first axis of each array.

    The next trial is at `x + length * direction`.

    Attributes:
        x: the angles of the latest point that was accepted.
        loss: the loss at `x`.
        slope: the gradient of the loss at `x`.
        direction: the direction of the line search from `x`.
        length: the multiple of `direction` to try next.
        short: the longest length that has proved too short, or 0.
        long: the shortest length that has proved too long, or ∞.
        memory: Optax's record of the latest moves and gradients, from which it estimates the curvature.
    """

    x: Float[AnyArray, "*start parameter"]
    loss: Float[AnyArray, "*start"]
    slope: Float[AnyArray, "*start parameter"]
    direction: Float[AnyArray, "*start parameter"]
    length: Float[AnyArray, "*start"]
    short: Float[AnyArray, "*start"] | float
    long: Float[AnyArray, "*start"] | float
    memory: PyTree


class LBFGSState(NamedTuple):
    """The state of `LBFGS`.

    Attributes:
        descents: the local searches of all starts.
        earlier: the losses of the starts two steps ago and one step ago.
        evaluations: the number of model runs so far.
    """

    descents: _Descent
    earlier: Float[np.ndarray, "2 start"]
    evaluations: Int[np.ndarray, ""]

    @property
    def losses(self) -> Float[np.ndarray, " start"]:
        """The least loss that each start has reached."""
        return np.asarray(self.descents.loss)

    @property
    def gains(self) -> Float[np.ndarray, " start"]:
        """How far the loss of each start has fallen in the latest two steps."""
        return self.earlier[0] - self.losses


def _preconditioner() -> "optax.GradientTransformation":
    """Return Optax's rule that multiplies a gradient by the L-BFGS estimate of the inverse Hessian."""
    import optax

    return optax.scale_by_lbfgs(memory_size=_MEMORY_SIZE)


@jax.jit
@jax.vmap
def _unstarted(x: Float[Array, " parameter"]) -> _Descent:
    """Begin a descent with no direction and an infinite loss, so that its first turn runs `x` itself and accepts it."""
    zero = jnp.zeros(())
    infinite = jnp.full((), np.inf, float)
    return _Descent(
        x=x,
        loss=infinite,
        slope=0 * x,
        direction=0 * x,
        length=zero,
        short=zero,
        long=infinite,
        memory=_preconditioner().init(x),
    )


def _new_line_search(
    x: Float[AnyArray, " parameter"],
    loss: Scalar,
    slope: Float[Array, " parameter"],
    memory: PyTree,
    has_flattened: Bool[Array, ""],
) -> _Descent:
    """Begin a line search from the accepted point `x`, in the direction that L-BFGS gives.

    If the slope has not flattened, or that direction does not lead downhill, the estimate of the curvature cannot be
    trusted. It is then forgotten, and the search goes down the steepest slope.
    """
    uphill, memory = _preconditioner().update(slope, memory, x)
    is_usable = has_flattened & (slope @ uphill > 0) & jnp.isfinite(uphill).all()
    blank_memory: PyTree = _preconditioner().init(x)
    fresh_memory = blank_memory._replace(count=jnp.ones_like(memory.count), params=x, updates=slope)
    direction, memory = choose(is_usable, (-uphill, memory), (-slope, fresh_memory))
    length = jnp.minimum(1.0, _LONGEST_MOVE / jnp.maximum(jnp.abs(direction).max(), 1e-30))
    return _Descent(x, loss, slope, direction, length, short=0.0, long=jnp.inf, memory=memory)


def _next_trial_on_line(descent: _Descent, has_decreased: Bool[Array, ""]) -> _Descent:
    """Go on with a line search whose trial was too short if the loss `has_decreased` enough, and otherwise too long."""
    short = jnp.where(has_decreased, descent.length, descent.short)
    long = jnp.where(has_decreased, descent.long, descent.length)
    # The length is tripled until one is too long, or cut to a third until one is too short. Then the bracket is halved.
    length = jnp.where(long == jnp.inf, 3 * short, jnp.where(short == 0, long / 3, (short + long) / 2))
    return descent._replace(length=length, short=short, long=long)


@jax.jit
@jax.vmap
def _after_trial(descent: _Descent, trial_loss: Scalar, trial_slope: Float[Array, " parameter"]) -> _Descent:
    """Take in the run at a descent's trial point: accept the point, or choose another on the same line."""
    trial_x = descent.x + descent.length * descent.direction
    slope_along_line = descent.slope @ descent.direction
    has_decreased = trial_loss <= descent.loss + _SUFFICIENT_DECREASE * descent.length * slope_along_line
    has_flattened = trial_slope @ descent.direction >= _SUFFICIENT_FLATTENING * slope_along_line
    bracket_is_narrow = descent.long - descent.short < _NARROWEST_BRACKET * descent.length
    move_is_long = descent.length * jnp.abs(descent.direction).max() > _LONGEST_MOVE
    cannot_lengthen = bracket_is_narrow | move_is_long

    if_accepted = _new_line_search(trial_x, trial_loss, trial_slope, descent.memory, has_flattened)
    if_rejected = _next_trial_on_line(descent, has_decreased)
    return choose(has_decreased & (has_flattened | cannot_lengthen), if_accepted, if_rejected)


class LBFGS(Multistart[LBFGSState]):
    """L-BFGS on exact gradients.

    The method "lbfgs" is a local quasi-Newton optimiser for a score, or for the mode of a posterior. It runs from many
    starts at once, with a line search that copes with kinks (Lewis and Overton 2013). Choose it for a smooth criterion
    with few optima. The run has converged if the best start has settled and a second start ends at the same value.

    Attributes:
        starts: the number of local searches. Each starts from the best of 16 random points. The default is 32.
        tolerance: a start has settled when 20 model runs gain no more than this. It is a share of the size of the
            start's value, or an absolute difference while that size is under 1. The default is 1e-6.
        iterations: the most model runs for each start, with the 16 that choose it. The default is 1,000.
        max_evaluations: the budget of model runs of all starts together. The search stops within ten runs of each
            start after it is spent. The default is 5,000,000.

    Example:
        >>> problem = hj.Problem("gr4j", river, "nse")
        >>> method = hj.methods.LBFGS(starts=8)
        >>> result = hj.calibrate(problem, method)  # doctest: +SKIP
    """

    name = "lbfgs"

    tolerance: float = 1e-6
    iterations: int = 1000

    def __check_init__(self) -> None:
        check_number("tolerance", self.tolerance, 0)
        check_count("iterations", self.iterations)

    def _init(self, search: Search, key: RawKey) -> LBFGSState:
        angles, evaluations = self._starting_points(search, key)
        descents = jax.tree.map(np.asarray, _unstarted(angles))
        return LBFGSState(descents, earlier=np.full((2, self.starts), np.inf), evaluations=evaluations)

    def _step(self, search: Search, state: LBFGSState, key: RawKey) -> LBFGSState:
        descents = state.descents
        for _ in range(_TURNS_PER_STEP):
            trials = descents.x + descents.length[:, None] * descents.direction
            losses, slopes = losses_and_slopes(search, trials)
            descents = jax.device_get(_after_trial(descents, losses, slopes))
        earlier = np.stack([state.earlier[1], state.losses])
        return LBFGSState(descents, earlier, state.evaluations + self.starts * _TURNS_PER_STEP)

    def _unsettled(self, state: LBFGSState) -> Bool[np.ndarray, " start"]:
        return state.gains > self.tolerance * np.maximum(np.abs(state.losses), 1.0)

    def _status(self, search: Search, state: LBFGSState) -> Status:
        awaited = self._worth_waiting_for(self._unsettled(state), state.losses, state.gains)
        done = not awaited.any() or state.evaluations >= self.starts * self.iterations
        return Status(bool(done), show_best(search, -state.losses), float(1 - awaited.mean()))

    def _finish(self, search: Search, state: LBFGSState, key: RawKey) -> Outcome:
        fault = "The best start was still improving at the end. Raise iterations or max_evaluations."
        return self._outcome(search, state.descents.x, state.losses, self._unsettled(state), fault)


class IndependentStarts(LBFGS):
    """L-BFGS whose starts solve different problems, so that none is given up for lagging behind another."""

    tolerance: float = 1e-8
    iterations: int = 400

    def _worth_waiting_for(
        self,
        unsettled: Bool[np.ndarray, " start"],
        losses: Float[np.ndarray, " start"],
        gains: Float[np.ndarray, " start"],
    ) -> Bool[np.ndarray, " start"]:
        return unsettled

    def unsettled(self, state: LBFGSState) -> Bool[np.ndarray, " start"]:
        """Mark the starts that have yet to reach their optimum."""
        return self._unsettled(state)
