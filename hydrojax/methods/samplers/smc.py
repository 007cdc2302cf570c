"""Sequential Monte Carlo with adaptive tempering (Del Moral et al. 2006), in four islands.

The islands are weighted and resampled apart, so they serve as chains for R-hat and give the error of the
evidence. Copies of one particle stay side by side, so the effective sample size sees what they share.

BlackJAX resamples. Its tempered kernel is not used, because it runs the model again at every stage for
likelihoods that are already known. Nor is its solver for the temperature, whose loop has no fixed length.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import logsumexp

from hydrojax.annotations import AnyArray
from hydrojax.criteria.base import LIKELIHOOD
from hydrojax.engine.loops import branch
from hydrojax.engine.members import ceil_div
from hydrojax.engine.random import Draws, RawKey
from hydrojax.errors import check_count, check_number
from hydrojax.limits import MAX_PARTICLES, check_memory
from hydrojax.methods.base import CompiledMethod, Outcome, Status, choose
from hydrojax.methods.samplers.convergence import agreement_of, posterior_outcome
from hydrojax.methods.samplers.gaps import drift
from hydrojax.methods.samplers.moves import Rule, Trials, Walkers, correlation
from hydrojax.methods.samplers.proposals import ProposalTuning, Proposer
from hydrojax.methods.samplers.weights import effective_size, largest_fraction, resample_islands
from hydrojax.methods.search import Search, Target, check_some_ran

ISLANDS = 4
_MOVES_PER_SWEEP = 4
# Sweeps go on until the particles are this little correlated with where resampling left them.
_MIXED, _MOST_SWEEPS = 0.5, 12
_FINALLY_MIXED, _MOST_FINAL_SWEEPS = 0.2, 150
# Chance alone gives a drift of about 6, since the anchor holds copies and the worst of many ranges is taken.
_MOST_DRIFT = 9.0


class Particles(NamedTuple):
    """The state of SMC, whose target is prior × likelihood^beta.

    Attributes:
        z, log_likelihood: of each particle. The log-likelihood is NaN until the first step.
        log_evidence: of each island, up to `beta`.
        anchor: z and the log-likelihood side by side, as the last resampling or the last drift left them.
        correlation: with the anchor, of the column that has moved least.
        sweeps, stages: the sweeps since beta last rose, and how often it has risen.
        failed: the share of the prior's draws that gave no likelihood.
        drifting: whether the moves have changed the particles' spread, which they cannot do to a right sample.
        drifted: whether the anchor had to be moved for that.
    """

    z: AnyArray
    log_likelihood: AnyArray
    anchor: AnyArray
    log_evidence: AnyArray = np.zeros(ISLANDS)
    beta: AnyArray = np.asarray(0.0)
    correlation: AnyArray = np.asarray(1.0)
    sweeps: AnyArray = np.asarray(0)
    stages: AnyArray = np.asarray(0)
    tuning: ProposalTuning = ProposalTuning()
    failed: AnyArray = np.asarray(0.0)
    evaluations: AnyArray = np.asarray(0)
    drifting: AnyArray = np.asarray(False)
    drifted: AnyArray = np.asarray(False)

    @property
    def mixed(self) -> AnyArray:
        """Whether the particles have moved far enough since the last resampling, or have had their chance."""
        return (self.correlation < _MIXED) | (self.sweeps >= _MOST_SWEEPS)


def _position(s: Particles) -> Array:
    return jnp.column_stack([s.z, s.log_likelihood])


def _raise_beta(s: Particles, draws: Draws, kept: float) -> Particles:
    """Raise beta so far that the share `kept` of the effective sample remains, and resample."""
    log_likelihood = s.log_likelihood.reshape(ISLANDS, -1)
    alive = jnp.isfinite(log_likelihood).sum() / ISLANDS
    rise = largest_fraction(lambda rise: effective_size(rise * log_likelihood).mean(), kept * alive, 1 - s.beta)
    anchor = _position(s)[resample_islands(rise * log_likelihood, draws)]
    log_mean_weight = jax.nn.logsumexp(rise * log_likelihood, axis=1) - np.log(log_likelihood.shape[1])
    return s._replace(
        z=anchor[:, :-1],
        log_likelihood=anchor[:, -1],
        beta=jnp.where(rise == 1 - s.beta, 1.0, s.beta + rise),
        log_evidence=s.log_evidence + log_mean_weight,
        anchor=anchor,
        sweeps=0 * s.sweeps,
        stages=s.stages + 1,
    )


def _sweep(target: Target, s: Particles, draws: Draws) -> Particles:
    """A few moves of each particle. The very first runs it where it is, so that the model is compiled only once."""
    proposer = Proposer.of(s.z, ISLANDS, s.tuning, draws)

    def propose(walkers: Walkers, draws: Draws) -> Trials:
        trials = proposer(walkers, draws)
        return trials._replace(z=jnp.where(jnp.isnan(walkers.found)[:, None], walkers.z, trials.z))

    def log_gain(old: Array, new: Array) -> Array:
        return jnp.where(jnp.isnan(old), np.inf, s.beta * (new - old))

    rule = Rule(target.space, lambda z, _: target.values(z), log_gain)
    walkers, tried = rule.sweep(s.z, s.log_likelihood, propose, _MOVES_PER_SWEEP, draws)
    s = s._replace(z=walkers.z, log_likelihood=walkers.found)
    from_prior = s.stages == 0
    return s._replace(
        correlation=jnp.where(from_prior, 0.0, correlation(s.anchor, _position(s))),
        sweeps=s.sweeps + 1,
        tuning=s.tuning.adapted(tried, s.z.shape[1]),
        failed=jnp.where(from_prior, jnp.mean(~jnp.isfinite(walkers.found)), s.failed),
        evaluations=s.evaluations + tried.accepted.size,
    )


def _checked_for_drift(s: Particles) -> Particles:
    """If the last particles drift, as into a narrow mode that was found late, they must mix anew from there."""
    drifting = branch(s.beta == 1, lambda: drift(s.anchor, _position(s)) > _MOST_DRIFT, lambda: np.asarray(False))
    s = s._replace(drifting=drifting)
    anchored = s._replace(anchor=_position(s), correlation=np.asarray(1.0), drifted=np.asarray(True))
    return choose(drifting & (s.correlation < _FINALLY_MIXED), anchored, s)


class SMC(CompiledMethod):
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
        z = search.draw(key, ISLANDS * ceil_div(self.particles, ISLANDS))
        return Particles(z, np.full(len(z), np.nan), np.zeros((len(z), search.dim + 1)))

    def _members(self, state: Particles) -> int:
        return len(state.z)

    def _step(self, target: Target, state: Particles, key: RawKey) -> Particles:
        draws = Draws(key)
        state = choose((state.beta < 1) & state.mixed, _raise_beta(state, draws, self.ess_fraction), state)
        return _checked_for_drift(_sweep(target, state, draws))

    def _status(self, search: Search, state: Particles) -> Status:
        beta = float(state.beta)
        if beta == 0:
            for island in state.log_likelihood.reshape(ISLANDS, -1):
                check_some_ran(island, 2)
        if beta < 1:
            return Status(False, f"stage {int(state.stages)}, power {beta:.2g}", 0.9 * beta**0.25)
        agreement = agreement_of(search, np.reshape(state.z, (ISLANDS, -1, search.dim)))
        mixed = state.correlation < _FINALLY_MIXED and (agreement.reached or state.correlation < 0.05)
        return Status(bool(mixed or state.sweeps >= _MOST_FINAL_SWEEPS), str(agreement), 0.95)

    def _finish(self, search: Search, state: Particles, key: RawKey) -> Outcome:
        z, evidence = np.asarray(state.z), np.asarray(state.log_evidence)
        distinct = len(np.unique(z, axis=0)) / len(z)
        faults, warnings = [], []
        diagnostics: dict[str, Any] = {"stages": int(state.stages), "distinct_particles": distinct}
        if state.beta < 1:
            faults.append(self._out_of_budget("tempering reached the posterior, so the draws are too wide"))
        else:
            diagnostics["log_evidence"] = float(logsumexp(evidence) - np.log(ISLANDS))
            diagnostics["log_evidence_error"] = float(evidence.std(ddof=1) / np.sqrt(ISLANDS))
            if distinct < 0.8 or state.correlation > _MIXED:
                faults.append(
                    f"The particles have not mixed ({distinct:.0%} are distinct, and their correlation with where "
                    f"they were is {float(state.correlation):.2f}). Use more particles, or try dream."
                )
            elif state.drifting:
                faults.append(self._out_of_budget("the particles stopped drifting"))
        if state.drifted and not faults:
            warnings.append(
                "Part of the posterior was found only after the tempering. The draws have caught up with it, but "
                "the evidence may be too low. If you need the evidence, use more particles."
            )
        if state.failed > 0.5:
            warnings.append(f"{float(state.failed):.0%} of the draws from the prior gave no finite likelihood.")
        draws = z.reshape(ISLANDS, -1, search.dim), np.reshape(state.log_likelihood, (ISLANDS, -1))
        return posterior_outcome(search, *draws, key, faults, None, warnings, **diagnostics)
