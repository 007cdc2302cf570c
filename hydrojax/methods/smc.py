"""Sequential Monte Carlo with adaptive tempering (Del Moral et al. 2006), in four islands.

The islands are weighted and resampled apart, so they serve as chains for R-hat and give the error of the
evidence. Copies of one particle stay side by side, so the effective sample size sees what they share.
Each island draws independent proposals from a mixture fitted to the other three: a mode that one finds
reaches all, and no particle's proposal depends on the particle itself.

BlackJAX resamples. Its tempered kernel is not used, because it runs the model again at every stage for
likelihoods that are already known.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import logsumexp

from hydrojax.criteria.base import LIKELIHOOD
from hydrojax.engine.members import run_one
from hydrojax.engine.random import RawKey, stream
from hydrojax.errors import check_count, check_number
from hydrojax.limits import MAX_PARTICLES, check_memory
from hydrojax.methods import moves
from hydrojax.methods.base import Method, Outcome, Status, accepts, choose
from hydrojax.methods.convergence import agreement_of, posterior_outcome
from hydrojax.methods.mixture import Mixture, fit_mixture
from hydrojax.methods.search import Search, Target, check_some_ran

ISLANDS = 4
_MOVES_PER_SWEEP = 4
# Sweeps go on until the particles are this little correlated with where resampling left them.
_MIXED, _MOST_SWEEPS = 0.5, 12
_FINALLY_MIXED, _MOST_FINAL_SWEEPS = 0.2, 150


class Particles(NamedTuple):
    """The target is prior × likelihood^beta. `anchor` holds z and the log-likelihood at the last resampling."""

    z: Any
    log_likelihood: Any
    beta: Any
    log_evidence: Any
    anchor: Any
    correlation: Any
    sweeps: Any
    stages: Any
    tuning: moves.Tuning
    failed: Any
    evaluations: Any


def _columns(z: Array, log_likelihood: Array) -> Array:
    return jnp.column_stack([z, log_likelihood])


def _raise_beta(s: Particles, key: Array, kept: float) -> Particles:
    log_likelihood = s.log_likelihood.reshape(ISLANDS, -1)
    alive = jnp.sum(jnp.isfinite(log_likelihood)) / ISLANDS
    rise = moves.largest_fraction(lambda f: moves.effective_size(f * log_likelihood).mean(), kept * alive, 1 - s.beta)
    size = log_likelihood.shape[1]
    picks = jax.vmap(moves.resample)(jax.random.split(key, ISLANDS), rise * log_likelihood)
    picks = (picks + size * np.arange(ISLANDS)[:, None]).ravel()
    return s._replace(
        z=s.z[picks],
        log_likelihood=s.log_likelihood[picks],
        beta=jnp.where(rise == 1 - s.beta, 1.0, s.beta + rise),
        log_evidence=s.log_evidence + jax.nn.logsumexp(rise * log_likelihood, axis=1) - np.log(size),
        anchor=_columns(s.z, s.log_likelihood)[picks],
        sweeps=0 * s.sweeps,
        stages=s.stages + 1,
    )


def _before_sweep(method: "SMC", given: tuple[Particles, RawKey]) -> tuple[Particles, Mixture]:
    state, (resample_key, fit_key) = given[0], jax.random.split(stream(given[1]))
    ready = (state.beta < 1) & ((state.correlation < _MIXED) | (state.sweeps >= _MOST_SWEEPS))
    state = lax.cond(ready, lambda s: _raise_beta(s, resample_key, method.ess_fraction), lambda s: s, state)
    size = len(state.z) // ISLANDS
    others = (size * np.arange(1, ISLANDS + 1)[:, None] + np.arange(len(state.z) - size)) % len(state.z)
    return state, jax.vmap(fit_mixture, (None, 0))(fit_key, state.z[others])


def _sweep(shared: tuple[Target, tuple], member: tuple[Array, Array]) -> tuple[Array, ...]:
    target, (key, everyone, beta, mixtures, tuning) = shared
    (index, log_likelihood), size = member, len(everyone) // ISLANDS
    z, mixture = everyone[index], jax.tree.map(lambda x: x[index // size], mixtures)

    def move(now: tuple[Array, ...], noise: moves.Noise) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        trial, correction, far = moves.propose(now[0], noise, mixture, everyone, tuning, index // size * size, size)
        new = (trial, target.value(trial), target.log_prior(trial))
        accepted = accepts(beta * (new[1] - now[1]) + new[2] - now[2] + correction, noise.test)
        return choose(accepted, new, now), (far, accepted)

    noise = moves.Noise.draw(stream(key, index + 1), (_MOVES_PER_SWEEP,), len(z))
    now, record = lax.scan(move, (z, log_likelihood, target.log_prior(z)), noise)
    return (*now[:2], *record)


@jax.jit
def _after_sweep(s: Particles, z: Array, log_likelihood: Array, far: Array, accepted: Array) -> Particles:
    return s._replace(
        z=z,
        log_likelihood=log_likelihood,
        correlation=moves.correlation(s.anchor, _columns(z, log_likelihood)),
        sweeps=s.sweeps + 1,
        tuning=s.tuning.adapted(far, accepted, z.shape[1]),
        evaluations=s.evaluations + accepted.size,
    )


class SMC(Method):
    """Tempered sequential Monte Carlo. It weighs separate modes correctly, and gives the evidence.

    Attributes:
        particles: their number, rounded up to a multiple of four.
        ess_fraction: the share of the effective sample that each rise in temperature keeps.
    """

    name = "smc"
    suits = (LIKELIHOOD,)
    particles: int = 2048
    ess_fraction: float = 0.5

    def __check_init__(self) -> None:
        check_count("particles", self.particles, 32, MAX_PARTICLES)
        check_number("ess_fraction", self.ess_fraction, 0.05, 0.99)

    def _init(self, search: Search, key: RawKey) -> Particles:
        check_memory(f"smc with {self.particles:,} particles", 1e3 * self.particles * search.dim, "Use fewer.")
        z = search.draw(key, -(-self.particles // ISLANDS) * ISLANDS)
        values = search.values(z)
        for island in values.reshape(ISLANDS, -1):
            check_some_ran(island, 2)
        zero, none, failed = np.asarray(0.0), np.asarray(0), np.mean(~np.isfinite(values))
        anchor = np.column_stack([z, values])
        return Particles(z, values, zero, np.zeros(ISLANDS), anchor, zero, none, none, moves.Tuning(), failed, np.asarray(len(z)))

    def _step(self, search: Search, state: Particles, key: RawKey) -> Particles:
        state, mixtures = run_one(_before_sweep, self, (state, key))
        shared = (key, state.z, state.beta, mixtures, state.tuning)
        return _after_sweep(state, *search.map(_sweep, shared, (np.arange(len(state.z)), state.log_likelihood)))

    def _status(self, search: Search, state: Particles) -> Status:
        beta = float(state.beta)
        if beta < 1:
            return Status(False, f"stage {int(state.stages)}, power {beta:.2g}", 0.9 * beta**0.25)
        agreement = agreement_of(search, np.reshape(state.z, (ISLANDS, -1, search.dim)))
        mixed = state.correlation < _FINALLY_MIXED and (agreement.reached or state.correlation < 0.05)
        return Status(bool(mixed or state.sweeps >= _MOST_FINAL_SWEEPS), str(agreement), 0.95)

    def _finish(self, search: Search, state: Particles, key: RawKey) -> Outcome:
        z, evidence = np.asarray(state.z), np.asarray(state.log_evidence)
        distinct = len(np.unique(z, axis=0)) / len(z)
        faults, warnings = [], []
        diagnostics = {"stages": int(state.stages), "distinct_particles": distinct}
        if state.beta < 1:
            faults.append(self._out_of_budget("tempering reached the posterior, so the draws are too wide"))
        else:
            diagnostics["log_evidence"] = float(logsumexp(evidence) - np.log(ISLANDS))
            diagnostics["log_evidence_error"] = float(evidence.std(ddof=1) / np.sqrt(ISLANDS))
            if distinct < 0.8 or state.correlation > _MIXED:
                faults.append(
                    f"The particles have hardly moved since they were last resampled ({distinct:.0%} are "
                    f"distinct, correlation {float(state.correlation):.2f}). Use more particles, or try dream."
                )
        if state.failed > 0.5:
            warnings.append(f"{float(state.failed):.0%} of the draws from the prior gave no finite likelihood.")
        draws = z.reshape(ISLANDS, -1, search.dim), np.reshape(state.log_likelihood, (ISLANDS, -1))
        return posterior_outcome(search, *draws, key, faults, None, warnings, **diagnostics)
