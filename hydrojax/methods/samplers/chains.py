"""What the random-walk samplers share: many chains in one batch, their history, and when to stop."""

import abc
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from hydrojax.annotations import AnyArray
from hydrojax.criteria.base import LIKELIHOOD
from hydrojax.engine.random import Draws, RawKey, generator
from hydrojax.errors import check_count
from hydrojax.methods.base import CompiledMethod, Outcome, Status, choose
from hydrojax.methods.samplers.convergence import MOST_RHAT, agreement_of, posterior_outcome
from hydrojax.methods.samplers.moves import Rule, Trials, Walkers
from hydrojax.methods.samplers.scout import ScoutedPosterior, scout_posterior
from hydrojax.methods.search import Search, Target

GENERATIONS_PER_STEP = 10
_ROWS = 1024
_SCOUTED_ROWS = 16
_STEPS_BETWEEN_CHECKS = 40


class Chains(NamedTuple):
    """`history` keeps the chains after every `stride`-th step; when it is full, every other row is dropped.

    Attributes:
        scouted: the particles from which the chains and their history began.
        scale: the proposal's size, which adapts ever more slowly.
    """

    z: AnyArray
    log_likelihood: AnyArray
    history: AnyArray
    history_likelihood: AnyArray
    steps: AnyArray
    stride: AnyArray
    scouted: ScoutedPosterior
    scale: AnyArray
    acceptance: AnyArray
    evaluations: AnyArray

    @property
    def rows(self) -> AnyArray:
        return (self.steps - 1) // self.stride + 1

    def recent(self, draws: Draws, n: int) -> AnyArray:
        """n points from the later half of the history, taken from each chain in turn."""
        first = self.rows // 2
        return self.history[first + draws.below(self.rows - first, n), np.arange(n) % len(self.z)]

    def kept(self) -> tuple[np.ndarray, np.ndarray]:
        """The draws and their log-likelihoods, `(chain, draw, ...)`, after the burn-in."""
        first = self.steps // 2 // self.stride
        part = slice(int(first), int(self.rows))
        return np.asarray(self.history)[part].swapaxes(0, 1), np.asarray(self.history_likelihood)[part].T


def _remember(s: Chains) -> Chains:
    """Add the chains' points to their history, if this step is one that is kept."""
    full = s.steps == _ROWS * s.stride
    stride = s.stride * (1 + full)
    source = jnp.minimum(np.arange(_ROWS) * (1 + full), _ROWS - 1)
    due = (s.steps % stride == 0) & (np.arange(_ROWS) == s.steps // stride)
    old = (s.history[source], s.history_likelihood[source])
    history, likelihood = choose(due, (s.z[None], s.log_likelihood[None]), old)
    return s._replace(history=history, history_likelihood=likelihood, steps=s.steps + 1, stride=stride)


class RandomWalk(CompiledMethod):
    """Chains that start from a scout's particles, and run until their later half passes the checks of convergence."""

    suits = (LIKELIHOOD,)
    chains: int = 32
    max_evaluations: int = eqx.field(default=3_000_000, kw_only=True)

    def __check_init__(self) -> None:
        check_count("chains", self.chains, 3, 4096)

    @abc.abstractmethod
    def _proposer(self, state: Chains, draws: Draws) -> Callable[[Walkers, Draws], Trials]:
        """For one step: the function from the chains' points to their trials."""

    def _init(self, search: Search, key: RawKey) -> Chains:
        scouted, evaluations = scout_posterior(search, key, self.max_evaluations)
        shuffled = generator(key).permutation(np.flatnonzero(np.isfinite(scouted.log_likelihood)))
        picks = np.resize(shuffled, (_SCOUTED_ROWS, self.chains))
        z, log_likelihood = scouted.z[picks], scouted.log_likelihood[picks]
        spare = (0, _ROWS - _SCOUTED_ROWS)
        return Chains(
            z=z[-1],
            log_likelihood=log_likelihood[-1],
            history=np.pad(z, (spare, (0, 0), (0, 0))),
            history_likelihood=np.pad(log_likelihood, (spare, (0, 0))),
            steps=np.asarray(_SCOUTED_ROWS),
            stride=np.asarray(1),
            scouted=scouted,
            scale=np.asarray(1.0),
            acceptance=np.asarray(0.0),
            evaluations=evaluations,
        )

    def _members(self, state: Chains) -> int:
        return self.chains

    def _step(self, target: Target, state: Chains, key: RawKey) -> Chains:
        draws = Draws(key)
        rule = Rule(target.space, lambda z, _: target.values(z), lambda old, new: new - old)
        propose = self._proposer(state, draws)
        walkers, tried = rule.sweep(state.z, state.log_likelihood, propose, GENERATIONS_PER_STEP, draws)
        acceptance = tried.accepted.mean()
        moved = state._replace(
            z=walkers.z,
            log_likelihood=walkers.found,
            scale=jnp.minimum(state.scale * jnp.exp(4 * (acceptance - 0.2) / jnp.sqrt(state.steps)), 1.0),
            acceptance=0.98 * state.acceptance + 0.02 * acceptance,
            evaluations=state.evaluations + tried.accepted.size,
        )
        return _remember(moved)

    def _status(self, search: Search, state: Chains) -> Status:
        if int(state.steps) % (_STEPS_BETWEEN_CHECKS * int(state.stride)):
            return Status(False, f"acceptance {float(state.acceptance):.0%}")
        agreement = agreement_of(search, state.kept()[0])
        fraction = min((MOST_RHAT - 1) / max(agreement.rhat.max() - 1, 1e-9), 1.0)
        return Status(agreement.reached, str(agreement), fraction)

    def _finish(self, search: Search, state: Chains, key: RawKey) -> Outcome:
        draws, log_likelihood = state.kept()
        faults = state.scouted.faults(search, draws)
        return posterior_outcome(
            search, draws, log_likelihood, key, faults, scouted=state.scouted.points, acceptance=float(state.acceptance)
        )
