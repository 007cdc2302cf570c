"""The simplex method of Nelder and Mead (1965), with all starts in one batch."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import RawKey
from hydrojax.errors import check_number
from hydrojax.methods.base import Outcome, Status, choose
from hydrojax.methods.optimisers.multistart import Multistart, cube_point, loss_at
from hydrojax.methods.optimisers.population import show_best
from hydrojax.methods.search import Search, Target

# The limits of the size of a fresh simplex, as an angle. The first has the largest size.
_LARGEST_SIZE = 0.2
_SMALLEST_SIZE = 1e-3
# Between two restarts, a simplex makes this many moves for each parameter.
_MOVES_PER_PARAMETER = 40

# The four trials of a move lie on the line from the worst corner through the centroid of the others. Each is so many
# times that distance beyond the centroid.
_REFLECTION, _EXPANSION, _OUTER_CONTRACTION, _INNER_CONTRACTION = range(4)
_TRIAL_DISTANCES = np.array([1.0, 2.0, 0.5, -0.5])[:, None]
_TRIALS_PER_MOVE = len(_TRIAL_DISTANCES)


class NelderMeadState(NamedTuple):
    """The state of `NelderMead`, between two restarts.

    Attributes:
        x: the angles of each start's best point.
        loss: the loss there.
        gain: how far the latest restart lowered that loss.
        size: the size of each start's next simplex, which follows how far its best point last moved.
        evaluations: the number of model runs so far.
    """

    x: Float[np.ndarray, "start parameter"]
    loss: Float[np.ndarray, " start"]
    gain: Float[np.ndarray, " start"]
    size: Float[np.ndarray, " start"]
    evaluations: Int[np.ndarray, ""]


class _Simplices(NamedTuple):
    """A simplex for each start: the angles of its `corners`, and the `losses` at them."""

    corners: Float[AnyArray, "start corner parameter"]
    losses: Float[AnyArray, "start corner"]


def _choose_trials(
    trial_losses: Float[Array, "start trial"], sorted_losses: Float[Array, "start corner"]
) -> Int[Array, " start"]:
    """Say which trial each simplex takes, from the losses of its trials and those of its corners in rising order."""
    reflected = trial_losses[:, _REFLECTION]
    expanded = trial_losses[:, _EXPANSION]

    reflection_is_good = reflected < sorted_losses[:, -2]
    reflection_is_best = reflected < sorted_losses[:, 0]
    if_good = jnp.where(reflection_is_best & (expanded < reflected), _EXPANSION, _REFLECTION)

    reflection_beats_worst = reflected < sorted_losses[:, -1]
    outer_trial = jnp.where(trial_losses[:, _OUTER_CONTRACTION] <= reflected, _OUTER_CONTRACTION, _REFLECTION)
    if_poor = jnp.where(reflection_beats_worst, outer_trial, _INNER_CONTRACTION)
    return jnp.where(reflection_is_good, if_good, if_poor)


def _move(target: Target, simplices: _Simplices) -> _Simplices:
    """Replace the worst corner of each simplex, if the chosen trial is better.

    All four trials run at once. A simplex that Nelder and Mead would shrink stays as it is, and waits for its restart.
    """
    corners, losses = simplices
    start_count, corner_count, dim = corners.shape
    every_start = np.arange(start_count)
    worst = jnp.argmax(losses, axis=1)
    sorted_losses = jnp.sort(losses, axis=1)

    worst_corner = corners[every_start, worst][:, None]
    centroid = (corners.sum(axis=1, keepdims=True) - worst_corner) / dim
    trials = centroid + _TRIAL_DISTANCES * (centroid - worst_corner)
    trial_losses = target.over(loss_at, trials.reshape(-1, dim)).reshape(start_count, _TRIALS_PER_MOVE)

    chosen = _choose_trials(trial_losses, sorted_losses)
    new_corner = _Simplices(trials[every_start, chosen][:, None], trial_losses[every_start, chosen][:, None])
    replaced = (np.arange(corner_count) == worst[:, None]) & (new_corner.losses < losses)
    return choose(replaced, new_corner, simplices)


class NelderMead(Multistart[NelderMeadState]):
    """Nelder-Mead. Each start is restarted with a fresh simplex until that gains less than `tolerance`.

    The method "nelder_mead" is the simplex method (Nelder and Mead 1965), a local optimiser for a score or for the mode
    of a posterior. Choose it for a local search where gradients are of no use. The run has converged if the best start
    has settled and a second start ends at the same value.

    Attributes:
        starts: the number of local searches. Each starts from the best of 16 random points. The default is 8.
        tolerance: a start has settled when a restart, of 40 moves for each free parameter, gains no more than this. It
            is a share of the size of the start's value, or an absolute difference while that size is under 1. The
            default is 1e-6.
        max_evaluations: the budget of model runs of all starts together. The search stops at the first restart after
            it is spent. The default is 5,000,000.

    Example:
        >>> problem = hj.Problem("gr4j", river, "nse")
        >>> method = hj.methods.NelderMead(starts=4)
        >>> result = hj.calibrate(problem, method)  # doctest: +SKIP
    """

    name = "nelder_mead"

    starts: int = 8
    tolerance: float = 1e-6

    def __check_init__(self) -> None:
        check_number("tolerance", self.tolerance, 0)

    def _init(self, search: Search, key: RawKey) -> NelderMeadState:
        angles, evaluations = self._starting_points(search, key)
        return NelderMeadState(
            x=angles,
            loss=np.full(self.starts, np.inf),
            gain=np.full(self.starts, np.inf),
            size=np.full(self.starts, _LARGEST_SIZE),
            evaluations=evaluations,
        )

    def _descend(self, target: Target, simplices: _Simplices, key: RawKey) -> _Simplices:
        """Make all the moves between two restarts in one program, since one is too brief to repay a host's call."""
        moves = _MOVES_PER_PARAMETER * simplices.corners.shape[-1]
        return jax.lax.fori_loop(0, moves, lambda _, moved: _move(target, moved), simplices)

    def _fresh_simplices(self, search: Search, state: NelderMeadState) -> _Simplices:
        """Make a simplex of each start's best point and one step from it along each axis, and run its corners."""
        corners = state.x[:, None] + state.size[:, None, None] * np.eye(search.dim + 1, search.dim)
        fitness = search.fitness(cube_point(corners).reshape(-1, search.dim), batch=self.starts)
        return _Simplices(corners, -fitness.reshape(self.starts, -1))

    def _step(self, search: Search, state: NelderMeadState, key: RawKey) -> NelderMeadState:
        simplices = self._fresh_simplices(search, state)
        descend = search.program(NelderMead._descend, self, _TRIALS_PER_MOVE * self.starts)
        corners, losses = jax.device_get(descend(simplices, key))

        x = corners[np.arange(self.starts), np.argmin(losses, axis=1)]
        loss = losses.min(axis=1)
        runs_per_start = search.dim + 1 + _TRIALS_PER_MOVE * _MOVES_PER_PARAMETER * search.dim
        return NelderMeadState(
            x=x,
            loss=loss,
            gain=np.where(np.isfinite(loss), state.loss - loss, 0.0),
            size=np.clip(np.abs(x - state.x).max(axis=1), _SMALLEST_SIZE, _LARGEST_SIZE),
            evaluations=state.evaluations + self.starts * runs_per_start,
        )

    def _unsettled(self, state: NelderMeadState) -> Bool[np.ndarray, " start"]:
        return state.gain > self.tolerance * np.maximum(np.abs(state.loss), 1.0)

    def _status(self, search: Search, state: NelderMeadState) -> Status:
        awaited = self._worth_waiting_for(self._unsettled(state), state.loss, state.gain)
        return Status(not awaited.any(), show_best(search, -state.loss), float(1 - awaited.mean()))

    def _finish(self, search: Search, state: NelderMeadState, key: RawKey) -> Outcome:
        fault = self._out_of_budget("the best start settled")
        return self._outcome(search, state.x, state.loss, self._unsettled(state), fault)
