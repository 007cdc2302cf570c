"""Adam (Kingma and Ba 2015) from many starts, with a learning rate that decays to zero."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from hydrojax.annotations import AnyArray, PyTree
from hydrojax.engine.members import run_one
from hydrojax.engine.random import RawKey
from hydrojax.errors import check_count, check_number
from hydrojax.methods.base import Outcome, Status, choose
from hydrojax.methods.optimisers.multistart import Multistart, losses_and_slopes
from hydrojax.methods.optimisers.population import show_best
from hydrojax.methods.search import Search

if TYPE_CHECKING:
    import optax

_ITERATIONS_PER_STEP = 10
_SECOND_MOMENT_DECAY = 0.95


class _AdamStarts(NamedTuple):
    """The local searches of all starts.

    Attributes:
        x: the angles at which each start runs the model next.
        moments: Optax's state, with the running means of the gradients and of their squares.
        best_x: the angles at which each start had its least loss.
        best_loss: that loss.
    """

    x: Float[AnyArray, "start parameter"]
    moments: PyTree
    best_x: Float[AnyArray, "start parameter"]
    best_loss: Float[AnyArray, " start"]


class AdamState(NamedTuple):
    """The state of `Adam`.

    Attributes:
        walks: the local searches of all starts.
        iteration: how many iterations each start has made.
        evaluations: the number of model runs so far.
    """

    walks: _AdamStarts
    iteration: Int[np.ndarray, ""]
    evaluations: Int[np.ndarray, ""]


def _update(
    method: "Adam", given: tuple[_AdamStarts, Float[Array, " start"], Float[Array, "start parameter"]]
) -> _AdamStarts:
    """Make one iteration, `given` the starts and the losses and slopes at their angles.

    Adam works coordinate by coordinate, so it can treat all starts as one array.
    """
    walks, loss, slope = given
    change, moments = method._optimiser().update(slope, walks.moments)
    best_x, best_loss = choose(loss < walks.best_loss, (walks.x, loss), (walks.best_x, walks.best_loss))
    # After a failed run there is no slope to follow, so go halfway back to the best point.
    x = choose(loss < np.inf, walks.x + change, (walks.x + best_x) / 2)
    return _AdamStarts(x, moments, best_x, best_loss)


class Adam(Multistart[AdamState]):
    """Adam on exact gradients. It steps over small jumps in a criterion that stop a line search.

    The method "adam" is a local optimiser (Kingma and Ba 2015) for a score, or for the mode of a posterior. It makes a
    fixed number of iterations from each of many starts, with a learning rate that decays to zero along a cosine. Choose
    it where `LBFGS` stops short on a slightly rough criterion. The run has converged if two starts end at the best
    value.

    Attributes:
        starts: the number of local searches. Each starts from the best of 16 random points. The default is 32.
        learning_rate: the length of the first steps, in units in which a parameter's whole range is π/2. The default
            is 0.08.
        iterations: the number of model runs, each with its gradient, from each start. It is rounded up to tens. The
            default is 500.
        max_evaluations: the budget of model runs of all starts together. The search stops within ten iterations after
            it is spent. The default is 5,000,000.

    Example:
        >>> problem = hj.Problem("gr4j", river, "nse")
        >>> method = hj.methods.Adam(starts=8, iterations=300)
        >>> result = hj.calibrate(problem, method)  # doctest: +SKIP
    """

    name = "adam"

    learning_rate: float = 0.08
    iterations: int = 500

    def __check_init__(self) -> None:
        check_number("learning_rate", self.learning_rate, 1e-12)
        check_count("iterations", self.iterations)

    def _optimiser(self) -> "optax.GradientTransformation":
        import optax

        schedule = optax.cosine_decay_schedule(self.learning_rate, self.iterations)
        return optax.adam(schedule, b2=_SECOND_MOMENT_DECAY)

    def _init(self, search: Search, key: RawKey) -> AdamState:
        angles, evaluations = self._starting_points(search, key)
        moments = self._optimiser().init(angles)
        walks = _AdamStarts(x=angles, moments=moments, best_x=angles, best_loss=np.full(self.starts, np.inf))
        return AdamState(walks, iteration=np.asarray(0), evaluations=evaluations)

    def _step(self, search: Search, state: AdamState, key: RawKey) -> AdamState:
        walks = state.walks
        for _ in range(_ITERATIONS_PER_STEP):
            losses, slopes = losses_and_slopes(search, walks.x)
            walks = run_one(_update, self, (walks, losses, slopes))
        return AdamState(
            walks,
            iteration=state.iteration + _ITERATIONS_PER_STEP,
            evaluations=state.evaluations + self.starts * _ITERATIONS_PER_STEP,
        )

    def _status(self, search: Search, state: AdamState) -> Status:
        fraction = float(state.iteration / self.iterations)
        return Status(fraction >= 1, show_best(search, -state.walks.best_loss), fraction)

    def _finish(self, search: Search, state: AdamState, key: RawKey) -> Outcome:
        cut_short = np.full(self.starts, state.iteration < self.iterations)
        fault = self._out_of_budget("the last iteration")
        return self._outcome(search, state.walks.best_x, state.walks.best_loss, cut_short, fault)
