"""What the random-walk samplers share: many chains in one batch, their history, and when to stop."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from hydrojax.criteria.base import LIKELIHOOD
from hydrojax.engine.members import namespace
from hydrojax.engine.random import Draws, RawKey
from hydrojax.errors import check_count
from hydrojax.methods.base import Method, Outcome, Status, accepts, choose
from hydrojax.methods.convergence import MOST_RHAT, agreement_of, posterior_outcome
from hydrojax.methods.search import Search, check_some_ran

GENERATIONS_PER_STEP = 10
_ROWS = 1024
_PRIOR_ROWS = 16
_STEPS_BETWEEN_CHECKS = 40
_STEPS_BETWEEN_RESCUES = 10


class Chains(NamedTuple):
    """`history` keeps the chains after every `stride`-th step; when it is full, every other row is dropped.

    Attributes:
        level: each chain's log posterior density, averaged over its latest steps.
        rescued: the step at which a stuck chain was last moved. No earlier draw is kept.
        scale: the proposal's size, which adapts ever more slowly.
    """

    z: Any
    log_likelihood: Any
    history: Any
    history_likelihood: Any
    steps: Any
    stride: Any
    level: Any
    rescued: Any
    scale: Any
    acceptance: Any
    evaluations: Any

    @property
    def rows(self) -> Any:
        return (self.steps - 1) // self.stride + 1

    def recent(self, draws: Draws, n: int) -> Any:
        """n points from the later half of the history, taken from each chain in turn."""
        first = self.rows // 2
        return self.history[first + draws.below(self.rows - first, n), np.arange(n) % len(self.z)]

    def kept(self) -> tuple[np.ndarray, np.ndarray]:
        """The draws and their log-likelihoods, `(chain, draw, ...)`, after the burn-in."""
        first = min(int(max(self.steps // 2, self.rescued + _STEPS_BETWEEN_RESCUES) // self.stride), self.rows - 1)
        part = slice(int(first), int(self.rows))
        return np.asarray(self.history)[part].swapaxes(0, 1), np.asarray(self.history_likelihood)[part].T


def _rescue(s: Chains, level: Any, allowed: Any) -> tuple[Any, Any]:
    """Which chains stay far below the best, in a minor mode, and the chain from which each goes on."""
    xp, (count, dim) = namespace(level), s.z.shape
    due = allowed & (s.steps % _STEPS_BETWEEN_RESCUES == 0) & (s.steps >= _PRIOR_ROWS + 5 * dim)
    stuck = due & (level < level.max() - 6 - dim / 2)
    donors = xp.argsort(-level)[np.arange(count) % xp.maximum(xp.sum(~stuck), count // 4)]
    return stuck, xp.where(stuck, donors, np.arange(count))


def _remember(s: Chains) -> Chains:
    xp, rows = namespace(s), np.arange(_ROWS)
    full = s.steps == _ROWS * s.stride
    stride, kept = (xp.where(full, 2 * s.stride, s.stride), xp.where(full, np.minimum(2 * rows, _ROWS - 1), rows))
    older = s.history[kept], s.history_likelihood[kept]
    history, likelihood = choose(rows * stride == s.steps, (s.z[None], s.log_likelihood[None]), older)
    return s._replace(history=history, history_likelihood=likelihood, steps=s.steps + 1, stride=stride)


class RandomWalk(Method):
    """Runs until the later half of the chains passes the checks of R-hat and effective sample size."""

    suits = (LIKELIHOOD,)
    chains: int = 32
    max_evaluations: int = eqx.field(default=3_000_000, kw_only=True)

    def __check_init__(self) -> None:
        check_count("chains", self.chains, 3, 4096)

    @abc.abstractmethod
    def _proposer(self, state: Chains, draws: Draws) -> Callable[[Any], tuple[Any, Any]]:
        """For one step: the function from the chains' points to their trials and log Hastings corrections."""

    def _init(self, search: Search, key: RawKey) -> Chains:
        z = search.draw(key, _PRIOR_ROWS * self.chains)
        values = search.values(z, self.chains)
        check_some_ran(values)
        order = np.argsort(values).reshape(_PRIOR_ROWS, self.chains)  # The chains start from the best draws.
        spare = (0, _ROWS - _PRIOR_ROWS)
        history = np.pad(z[order], (spare, (0, 0), (0, 0))), np.pad(values[order], (spare, (0, 0)))
        counters = map(np.asarray, (0, 1.0, 0.0, len(z)))
        level, steps = np.full(self.chains, -np.inf), (np.asarray(_PRIOR_ROWS), np.asarray(1))
        return Chains(z[order[-1]], values[order[-1]], *history, *steps, level, *counters)

    def _step(self, search: Search, state: Chains, key: RawKey) -> Chains:
        xp, draws = namespace(state), Draws(key)
        propose, acceptance = self._proposer(state, draws), 0.0
        now = (state.z, state.log_likelihood, search.space.log_density(state.z))
        for _ in range(GENERATIONS_PER_STEP):
            trial, correction = propose(now[0])
            new = (trial, search.values(trial), search.space.log_density(trial))
            accepted = accepts(new[1] + new[2] - now[1] - now[2] + correction, draws)
            now, acceptance = choose(accepted, new, now), acceptance + accepted.mean() / GENERATIONS_PER_STEP
        density = now[1] + now[2]
        level = xp.where(xp.isfinite(state.level), 0.8 * state.level + 0.2 * density, density)
        stuck, source = _rescue(state, level, state.evaluations < self.max_evaluations // 2)
        moved = state._replace(
            z=now[0][source],
            log_likelihood=now[1][source],
            level=level[source],
            rescued=xp.where(stuck.any(), state.steps, state.rescued),
            scale=xp.minimum(state.scale * xp.exp(4 * (acceptance - 0.2) / xp.sqrt(state.steps)), 1.0),
            acceptance=0.98 * state.acceptance + 0.02 * acceptance,
            evaluations=state.evaluations + self.chains * GENERATIONS_PER_STEP,
        )
        return _remember(moved)

    def _status(self, search: Search, state: Chains) -> Status:
        if int(state.steps) % (_STEPS_BETWEEN_CHECKS * int(state.stride)):
            return Status(False, f"acceptance {float(state.acceptance):.0%}")
        agreement = agreement_of(search, state.kept()[0])
        fraction = min((MOST_RHAT - 1) / max(agreement.rhat.max() - 1, 1e-9), 1.0)
        return Status(agreement.reached, str(agreement), fraction)

    def _finish(self, search: Search, state: Chains, key: RawKey) -> Outcome:
        return posterior_outcome(
            search, *state.kept(), key, [], batch=max(self.chains, 32), acceptance=float(state.acceptance)
        )
