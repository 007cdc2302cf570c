"""What the random-walk samplers share: many chains in one batch, their history, and when to stop."""

import abc
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from hydrojax.annotations import AnyArray
from hydrojax.criteria.base import LIKELIHOOD
from hydrojax.engine.random import Draws, RawKey, generator
from hydrojax.errors import check_count
from hydrojax.methods.base import CompiledMethod, Outcome, Status, choose
from hydrojax.methods.samplers.convergence import MAX_RHAT, agreement_of
from hydrojax.methods.samplers.moves import MetropolisRule, Trials, Walkers
from hydrojax.methods.samplers.outcome import LikelihoodPoints, posterior_outcome
from hydrojax.methods.samplers.scout import ScoutedPosterior, scout_posterior
from hydrojax.methods.search import Search, Target

_LogLikelihoods: TypeAlias = Float[AnyArray, " chain"]
# The present points of the chains, and a function that makes a trial for each.
ChainWalkers: TypeAlias = Walkers[_LogLikelihoods]
ChainProposer: TypeAlias = Callable[[ChainWalkers, Draws], Trials]

_MOVES_PER_STEP = 10
_HISTORY_ROWS = 1024
# The first rows of the history are filled with the scout's particles.
_SCOUTED_ROWS = 16
_ROWS_BETWEEN_CHECKS = 40
# The proposal's size is adapted so that this share of the trials is accepted. Its log changes by the miss times the
# rate, over the square root of the number of steps.
_WANTED_ACCEPTANCE = 0.2
_ADAPTATION_RATE = 4


class RandomWalkState(NamedTuple):
    """The state of a `RandomWalk`.

    The history has a fixed size. When it is full, every other row is dropped, and the stride is doubled.

    Attributes:
        z: the present point of each chain, in search coordinates.
        log_likelihood: the log-likelihood at those points.
        history: the points of the chains after every `stride`-th step.
        history_likelihood: the log-likelihood at those points.
        steps: the number of steps so far. Each row of the history that came from the scout counts as one.
        stride: the number of steps from one row of the history to the next.
        scouted: the particles from which the chains and their history began.
        scale: the size of the proposal, at most 1, which adapts ever more slowly.
        acceptance: a moving average of the share of the trials that are accepted.
        evaluations: the number of model runs so far, with those of the scout.
    """

    z: Float[AnyArray, "chain parameter"]
    log_likelihood: _LogLikelihoods
    history: Float[AnyArray, "row chain parameter"]
    history_likelihood: Float[AnyArray, "row chain"]
    steps: Int[AnyArray, ""]
    stride: Int[AnyArray, ""]
    scouted: ScoutedPosterior
    scale: Float[AnyArray, ""]
    acceptance: Float[AnyArray, ""]
    evaluations: Int[AnyArray, ""]

    @property
    def filled_rows(self) -> Int[AnyArray, ""]:
        """How many rows of the history are in use."""
        return (self.steps - 1) // self.stride + 1

    def recent_points(self, draws: Draws, count: int) -> Float[AnyArray, "point parameter"]:
        """Draw `count` points from the later half of the history, from each chain in turn."""
        first_row = self.filled_rows // 2
        rows = first_row + draws.below(self.filled_rows - first_row, count)
        chains = np.arange(count) % len(self.z)
        return self.history[rows, chains]

    def after_burn_in(self) -> LikelihoodPoints:
        """Return the later half of the history as draws, with the chain and the draw as their leading axes."""
        first_row = self.steps // 2 // self.stride
        rows = slice(int(first_row), int(self.filled_rows))
        return LikelihoodPoints(
            z=np.asarray(self.history)[rows].swapaxes(0, 1), log_likelihood=np.asarray(self.history_likelihood)[rows].T
        )


def _record_step(state: RandomWalkState) -> RandomWalkState:
    """Count a step, and add the chains' points to their history if it is one that is kept."""
    is_full = state.steps == _HISTORY_ROWS * state.stride
    stride = state.stride * (1 + is_full)
    # In a full history, every other row moves up into the first half. Otherwise each row stays where it is.
    source_rows = jnp.minimum(np.arange(_HISTORY_ROWS) * (1 + is_full), _HISTORY_ROWS - 1)
    is_new_row = (state.steps % stride == 0) & (np.arange(_HISTORY_ROWS) == state.steps // stride)
    old = (state.history[source_rows], state.history_likelihood[source_rows])
    history, history_likelihood = choose(is_new_row, (state.z[None], state.log_likelihood[None]), old)
    return state._replace(history=history, history_likelihood=history_likelihood, steps=state.steps + 1, stride=stride)


def _log_likelihood_ratio(old: _LogLikelihoods, new: _LogLikelihoods) -> Float[Array, " chain"]:
    return jnp.asarray(new - old)


class RandomWalk(CompiledMethod[RandomWalkState]):
    """Markov chains that start from a scout's particles, and run until their later halves pass the checks.

    A subclass need only write `_proposer`.

    Attributes:
        chains: the number of chains, which advance side by side.
    """

    suits = (LIKELIHOOD,)

    chains: int = 32
    max_evaluations: int = eqx.field(default=3_000_000, kw_only=True)

    def __check_init__(self) -> None:
        check_count("chains", self.chains, 3, 4096)

    @abc.abstractmethod
    def _proposer(self, state: RandomWalkState, draws: Draws) -> ChainProposer:
        """Return the function that makes the chains' trials for all moves of one step. JAX traces it."""

    def _init(self, search: Search, key: RawKey) -> RandomWalkState:
        scouted, evaluations = scout_posterior(search, key, self.max_evaluations)
        shuffled = generator(key).permutation(np.flatnonzero(np.isfinite(scouted.log_likelihood)))
        picks = np.resize(shuffled, (_SCOUTED_ROWS, self.chains))
        z = scouted.z[picks]
        log_likelihood = scouted.log_likelihood[picks]
        empty_rows = (0, _HISTORY_ROWS - _SCOUTED_ROWS)
        return RandomWalkState(
            z=z[-1],
            log_likelihood=log_likelihood[-1],
            history=np.pad(z, (empty_rows, (0, 0), (0, 0))),
            history_likelihood=np.pad(log_likelihood, (empty_rows, (0, 0))),
            steps=np.asarray(_SCOUTED_ROWS),
            stride=np.asarray(1),
            scouted=scouted,
            scale=np.asarray(1.0),
            acceptance=np.asarray(0.0),
            evaluations=evaluations,
        )

    def _members(self, state: RandomWalkState) -> int:
        return self.chains

    def _step(self, target: Target, state: RandomWalkState, key: RawKey) -> RandomWalkState:
        draws = Draws(key)
        rule: MetropolisRule[_LogLikelihoods] = MetropolisRule(
            target.space, lambda z, key: target.values(z), _log_likelihood_ratio
        )
        propose = self._proposer(state, draws)
        walkers, results = rule.sweep(state.z, state.log_likelihood, propose, _MOVES_PER_STEP, draws)
        acceptance = results.accepted.mean()
        growth = jnp.exp(_ADAPTATION_RATE * (acceptance - _WANTED_ACCEPTANCE) / jnp.sqrt(state.steps))
        moved = state._replace(
            z=walkers.z,
            log_likelihood=walkers.found,
            scale=jnp.minimum(state.scale * growth, 1.0),
            acceptance=0.98 * state.acceptance + 0.02 * acceptance,
            evaluations=state.evaluations + results.accepted.size,
        )
        return _record_step(moved)

    def _status(self, search: Search, state: RandomWalkState) -> Status:
        steps_between_checks = _ROWS_BETWEEN_CHECKS * int(state.stride)
        if int(state.steps) % steps_between_checks != 0:
            return Status(False, f"acceptance {float(state.acceptance):.0%}")
        agreement = agreement_of(search, state.after_burn_in().z)
        fraction = min((MAX_RHAT - 1) / max(agreement.rhat.max() - 1, 1e-9), 1.0)
        return Status(agreement.reached, str(agreement), fraction)

    def _finish(self, search: Search, state: RandomWalkState, key: RawKey) -> Outcome:
        draws = state.after_burn_in()
        faults = state.scouted.faults(search, draws.z)
        diagnostics = {"acceptance": float(state.acceptance)}
        return posterior_outcome(search, draws, key, faults, diagnostics, scouted=state.scouted.points)
