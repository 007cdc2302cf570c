"""What the random-walk samplers share: many chains in one batch, their history, and when to stop."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hydrojax.criteria.base import LIKELIHOOD
from hydrojax.engine.members import run_one
from hydrojax.engine.random import RawKey, stream
from hydrojax.errors import check_count
from hydrojax.methods.base import Method, Outcome, Status, accepts, choose
from hydrojax.methods.convergence import MOST_RHAT, agreement_of, posterior_outcome
from hydrojax.methods.search import Search, Target, check_some_ran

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

    def recent(self, key: Array, n: int) -> Array:
        """n points from the later half of the history, taken from each chain in turn."""
        rows = jax.random.randint(key, (n,), self.rows // 2, self.rows)
        return self.history[rows, np.arange(n) % len(self.z)]

    def kept(self) -> tuple[np.ndarray, np.ndarray]:
        """The draws and their log-likelihoods, `(chain, draw, ...)`, after the burn-in."""
        first = min(int(max(self.steps // 2, self.rescued + _STEPS_BETWEEN_RESCUES) // self.stride), self.rows - 1)
        part = slice(int(first), int(self.rows))
        return np.asarray(self.history)[part].swapaxes(0, 1), np.asarray(self.history_likelihood)[part].T


def _advance(shared: tuple[Target, tuple], member: tuple[Array, Array, Array]) -> tuple[Array, ...]:
    target, (method, key, guide) = shared
    index, z, log_likelihood = member
    uniform_key, normal_key = jax.random.split(stream(key, index + 1))
    uniform = jax.random.uniform(uniform_key, (GENERATIONS_PER_STEP, 2 * len(z) + 9))
    normal = jax.random.normal(normal_key, (GENERATIONS_PER_STEP, len(z)))

    def generation(now: tuple[Array, ...], noise: tuple[Array, Array]) -> tuple[tuple[Array, ...], Array]:
        trial, log_correction = method._propose(guide, now[0], noise[0][1:], noise[1])
        new = (trial, target.value(trial), target.log_prior(trial))
        accepted = accepts(new[1] + new[2] - now[1] - now[2] + log_correction, noise[0][0])
        return choose(accepted, new, now), accepted

    now, accepted = lax.scan(generation, (z, log_likelihood, target.log_prior(z)), (uniform, normal))
    return (*now, accepted.mean(dtype=float))


def _guide(method: "RandomWalk", given: tuple[Chains, RawKey]) -> Any:
    return method._guide(given[0], stream(given[1]))


def _record(method: "RandomWalk", given: tuple[Chains, tuple]) -> Chains:
    s, (z, log_likelihood, log_prior, accepted) = given
    level = 0.8 * jnp.where(jnp.isfinite(s.level), s.level, log_likelihood + log_prior)
    level += 0.2 * (log_likelihood + log_prior)
    # Early on, a chain that stays far below the best is in a minor mode, and restarts from a better chain.
    due = (s.steps % _STEPS_BETWEEN_RESCUES == 0) & (s.evaluations < method.max_evaluations // 2)
    stuck = due & (s.steps >= 5 * z.shape[1] + _PRIOR_ROWS) & (level < level.max() - 6 - z.shape[1] / 2)
    donors = jnp.argsort(-level)[np.arange(len(z)) % jnp.maximum(jnp.sum(~stuck), len(z) // 4)]
    source = jnp.where(stuck, donors, np.arange(len(z)))
    z, log_likelihood = z[source], log_likelihood[source]

    full = s.steps == _ROWS * s.stride
    halved = np.minimum(2 * np.arange(_ROWS), _ROWS - 1)
    pasts = lax.cond(full, lambda xs: tuple(x[halved] for x in xs), tuple, (s.history, s.history_likelihood))
    stride = jnp.where(full, 2 * s.stride, s.stride)
    row = jnp.where(s.steps % stride == 0, s.steps // stride, _ROWS)
    return Chains(
        z,
        log_likelihood,
        pasts[0].at[row].set(z, mode="drop"),
        pasts[1].at[row].set(log_likelihood, mode="drop"),
        s.steps + 1,
        stride,
        level[source],
        jnp.where(stuck.any(), s.steps, s.rescued),
        jnp.minimum(s.scale * jnp.exp(4 * (accepted.mean() - 0.2) / jnp.sqrt(s.steps)), 1.0),
        0.98 * s.acceptance + 0.02 * accepted.mean(),
        s.evaluations + len(z) * GENERATIONS_PER_STEP,
    )


class RandomWalk(Method):
    """Runs until the later half of the chains passes the checks of R-hat and effective sample size."""

    suits = (LIKELIHOOD,)
    chains: int = 32
    max_evaluations: int = eqx.field(default=3_000_000, kw_only=True)

    def __check_init__(self) -> None:
        check_count("chains", self.chains, 3, 4096)

    @abc.abstractmethod
    def _guide(self, state: Chains, key: Array) -> Any:
        """What proposals draw on during one step."""

    @abc.abstractmethod
    def _propose(self, guide: Any, z: Array, uniform: Array, normal: Array) -> tuple[Array, Any]:
        """A trial and the log of its Hastings correction, from 2d + 8 uniform and d normal draws."""

    def _init(self, search: Search, key: RawKey) -> Chains:
        z = search.draw(key, _PRIOR_ROWS * self.chains)
        values = search.values(z)
        check_some_ran(values)
        order = np.argsort(values).reshape(_PRIOR_ROWS, self.chains)  # The chains start from the best draws.
        spare = (0, _ROWS - _PRIOR_ROWS)
        history = np.pad(z[order], (spare, (0, 0), (0, 0))), np.pad(values[order], (spare, (0, 0)))
        counters = map(np.asarray, (0, 1.0, 0.0, len(z)))
        level, steps = np.full(self.chains, -np.inf), (np.asarray(_PRIOR_ROWS), np.asarray(1))
        return Chains(z[order[-1]], values[order[-1]], *history, *steps, level, *counters)

    def _step(self, search: Search, state: Chains, key: RawKey) -> Chains:
        guide = run_one(_guide, self, (state, key))
        moved = search.map(_advance, (self, key, guide), (np.arange(self.chains), state.z, state.log_likelihood))
        return run_one(_record, self, (state, moved))

    def _status(self, search: Search, state: Chains) -> Status:
        if int(state.steps) % (_STEPS_BETWEEN_CHECKS * int(state.stride)):
            return Status(False, f"acceptance {float(state.acceptance):.0%}")
        agreement = agreement_of(search, state.kept()[0])
        fraction = min((MOST_RHAT - 1) / max(agreement.rhat.max() - 1, 1e-9), 1.0)
        return Status(agreement.reached, str(agreement), fraction)

    def _finish(self, search: Search, state: Chains, key: RawKey) -> Outcome:
        return posterior_outcome(search, *state.kept(), key, [], acceptance=float(state.acceptance))
