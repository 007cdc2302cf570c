"""Sequential Monte Carlo with adaptive tempering (Del Moral et al. 2006), in four islands.

The islands are weighted and resampled apart, so they serve as chains for R-hat and give the error of the
evidence. Copies of one particle stay side by side, so the effective sample size sees what they share.

BlackJAX resamples. Its tempered kernel is not used, because it runs the model again at every stage for
likelihoods that are already known.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from hydrojax.criteria.base import LIKELIHOOD
from hydrojax.engine.members import namespace
from hydrojax.engine.random import Draws, RawKey
from hydrojax.errors import check_count, check_number
from hydrojax.limits import MAX_PARTICLES, check_memory
from hydrojax.methods.base import Method, Outcome, Status, accepts, choose, either
from hydrojax.methods.samplers import moves
from hydrojax.methods.samplers.convergence import agreement_of, posterior_outcome
from hydrojax.methods.samplers.gaps import drift
from hydrojax.methods.samplers.mixture import log_sum
from hydrojax.methods.search import Search, check_some_ran

ISLANDS = 4
_MOVES_PER_SWEEP = 4
# Sweeps go on until the particles are this little correlated with where resampling left them.
_MIXED, _MOST_SWEEPS = 0.5, 12
_FINALLY_MIXED, _MOST_FINAL_SWEEPS = 0.2, 150
# Chance alone gives a drift of about 6, since the anchor holds copies and the worst of many ranges is taken.
_MOST_DRIFT = 9.0


class Particles(NamedTuple):
    """The target is prior × likelihood^beta. `anchor` is the position at the last resampling, or at the last drift."""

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
    drifted: Bool[np.ndarray, ""] = np.asarray(False)

    @property
    def mixed(self) -> Bool[np.ndarray, ""]:
        """Whether the particles have moved far enough since the last resampling, or have had their chance."""
        return (self.correlation < _MIXED) | (self.sweeps >= _MOST_SWEEPS)

    @property
    def position(self) -> Float[np.ndarray, "particle column"]:
        """z and the log-likelihood, side by side."""
        return namespace(self).column_stack([self.z, self.log_likelihood])

    @property
    def drifting(self) -> Bool[np.ndarray, ""]:
        """Whether the moves have changed how the particles are spread, which they cannot do to a right sample."""
        return namespace(self).asarray(drift(self.anchor, self.position) > _MOST_DRIFT)


def _raise_beta(s: Particles, draws: Draws, kept: float) -> Particles:
    xp, log_likelihood = namespace(s), s.log_likelihood.reshape(ISLANDS, -1)
    alive, size = xp.sum(xp.isfinite(log_likelihood)) / ISLANDS, log_likelihood.shape[1]
    rise = moves.largest_fraction(lambda f: moves.effective_size(f * log_likelihood).mean(), kept * alive, 1 - s.beta)
    picks = moves.resample_islands(rise * log_likelihood, draws)
    return s._replace(
        z=s.z[picks],
        log_likelihood=s.log_likelihood[picks],
        beta=xp.where(rise == 1 - s.beta, 1.0, s.beta + rise),
        log_evidence=s.log_evidence + log_sum(rise * log_likelihood) - np.log(size),
        anchor=s.position[picks],
        sweeps=0 * s.sweeps,
        stages=s.stages + 1,
    )


def _sweep(search: Search, s: Particles, draws: Draws) -> Particles:
    propose, tuning = moves.Proposer.of(s.z, ISLANDS, draws), s.tuning
    now = (s.z, s.log_likelihood, search.space.log_density(s.z))
    for _ in range(_MOVES_PER_SWEEP):
        trial, correction, independent = propose(now[0], tuning, draws)
        new = (trial, search.values(trial), search.space.log_density(trial))
        accepted = accepts(s.beta * (new[1] - now[1]) + new[2] - now[2] + correction, draws)
        now, tuning = choose(accepted, new, now), tuning.adapted(independent, accepted, search.dim)
    return s._replace(
        z=now[0],
        log_likelihood=now[1],
        correlation=moves.correlation(s.anchor, namespace(s).column_stack(now[:2])),
        sweeps=s.sweeps + 1,
        tuning=tuning,
        evaluations=s.evaluations + _MOVES_PER_SWEEP * len(s.z),
    )


def _anchored_after_drift(s: Particles) -> Particles:
    """If the particles drift, as into a narrow mode that was found late, they must mix anew from where they are."""
    anchored = s._replace(anchor=s.position, correlation=np.asarray(1.0), drifted=np.asarray(True))
    return choose(s.drifting, anchored, s)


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
        return Particles(
            z, values, zero, np.zeros(ISLANDS), anchor, zero, none, none, moves.Tuning(), failed, np.asarray(len(z))
        )

    def _step(self, search: Search, state: Particles, key: RawKey) -> Particles:
        draws = Draws(key)
        ready = (state.beta < 1) & state.mixed
        swept = _sweep(search, choose(ready, _raise_beta(state, draws, self.ess_fraction), state), draws)
        about_to_end = (swept.beta == 1) & (swept.correlation < _FINALLY_MIXED)
        return either(about_to_end, lambda: _anchored_after_drift(swept), lambda: swept)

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
        diagnostics: dict[str, Any] = {"stages": int(state.stages), "distinct_particles": distinct}
        if state.beta < 1:
            faults.append(self._out_of_budget("tempering reached the posterior, so the draws are too wide"))
        else:
            diagnostics["log_evidence"] = float(log_sum(evidence) - np.log(ISLANDS))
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
