"""Sequential Monte Carlo with adaptive tempering (Del Moral et al. 2006), in four islands.

The particles are a sample of prior × likelihood^beta. Each *stage* raises beta, resamples the particles, and sweeps
them with Metropolis moves until they have mixed. At beta = 1 they are a sample of the posterior.

The islands are blocks of consecutive particles that are weighted and resampled apart, so they serve as chains for R-hat
and give the error of the evidence. Copies of one particle stay side by side, so the effective sample size sees what
they share.

BlackJAX resamples. Its tempered kernel is not used, because it runs the model again at every stage for
likelihoods that are already known. Nor is its solver for the temperature, whose loop has no fixed length.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, Scalar
from scipy.special import logsumexp

from hydrojax.annotations import AnyArray
from hydrojax.criteria.base import LIKELIHOOD
from hydrojax.engine.lengths import ceil_div
from hydrojax.engine.loops import branch
from hydrojax.engine.random import Draws, RawKey
from hydrojax.errors import check_count, check_number
from hydrojax.limits import MAX_PARTICLES, check_memory
from hydrojax.methods.base import CompiledMethod, Outcome, Status, choose
from hydrojax.methods.samplers.convergence import agreement_of
from hydrojax.methods.samplers.gaps import drift
from hydrojax.methods.samplers.moves import MetropolisRule, Trials, Walkers, largest_correlation
from hydrojax.methods.samplers.outcome import LikelihoodPoints, posterior_outcome
from hydrojax.methods.samplers.proposals import ProposalTuning, Proposer
from hydrojax.methods.samplers.weights import effective_size, largest_fraction, resample_islands
from hydrojax.methods.search import Search, Target, check_some_ran

_LogLikelihoods: TypeAlias = Float[AnyArray, " particle"]

ISLANDS = 4
# Below this correlation of the particles with where resampling left them, further sweeps would not change the verdict.
NEGLIGIBLE_CORRELATION = 0.05

_MOVES_PER_SWEEP = 4
# A stage sweeps until the particles are this little correlated with where resampling left them, or so many times.
_MIXED_CORRELATION = 0.5
_MOST_SWEEPS = 12
# The same two limits for the last stage.
_FINAL_CORRELATION = 0.2
_MOST_FINAL_SWEEPS = 150
# Chance alone gives a drift of about 6, since the anchor holds copies and the worst of many ranges is taken.
_MOST_DRIFT = 9.0
# The final particles have not mixed if a smaller share of them is distinct.
_LEAST_DISTINCT_SHARE = 0.8
# The user is warned if a larger share of the prior's draws has no finite likelihood.
_MOST_FAILED_SHARE = 0.5
# The memory that a run needs for each particle and parameter.
_BYTES_PER_COORDINATE = 1e3


class SMCState(NamedTuple):
    """The state of `SMC`.

    Attributes:
        z: the particles, in search coordinates.
        log_likelihood: that of each particle. It is NaN until the first step.
        anchor: z, with the log-likelihood as a further column, as the last resampling or the last drift left them.
        log_evidence: each island's estimate of the log of the integral of prior × likelihood^beta.
        beta: the power of the likelihood, which rises from 0 to 1.
        correlation: that of the particles with the anchor, in the column that has moved least.
        sweeps: the number of sweeps since beta last rose.
        stages: how often beta has risen.
        tuning: the settings of the proposals.
        failed: the share of the prior's draws that gave no finite likelihood.
        evaluations: the number of model runs so far.
        drifting: whether the moves have changed the particles' distribution, which they cannot do to a true sample.
        drifted: whether the anchor has ever had to be moved for that reason.
    """

    z: Float[AnyArray, "particle parameter"]
    log_likelihood: _LogLikelihoods
    anchor: Float[AnyArray, "particle parameter+1"]
    log_evidence: Float[AnyArray, " island"] = np.zeros(ISLANDS)
    beta: Float[AnyArray, ""] = np.asarray(0.0)
    correlation: Float[AnyArray, ""] = np.asarray(1.0)
    sweeps: Int[AnyArray, ""] = np.asarray(0)
    stages: Int[AnyArray, ""] = np.asarray(0)
    tuning: ProposalTuning = ProposalTuning()
    failed: Float[AnyArray, ""] = np.asarray(0.0)
    evaluations: Int[AnyArray, ""] = np.asarray(0)
    drifting: Bool[AnyArray, ""] = np.asarray(False)
    drifted: Bool[AnyArray, ""] = np.asarray(False)

    @property
    def mixed(self) -> Bool[AnyArray, ""]:
        """Whether the particles have moved far enough since the last resampling, or have had all their sweeps."""
        return (self.correlation < _MIXED_CORRELATION) | (self.sweeps >= _MOST_SWEEPS)


def _as_anchor(state: SMCState) -> Float[Array, "particle parameter+1"]:
    """Return the present particles in the form of the anchor, with their log-likelihood as the last column."""
    return jnp.column_stack([state.z, state.log_likelihood])


def _raise_beta(state: SMCState, draws: Draws, ess_fraction: float) -> SMCState:
    """Raise beta so far that the share `ess_fraction` of the effective sample remains, and resample.

    The share is of the particles whose runs did not fail.
    """
    log_likelihood = state.log_likelihood.reshape(ISLANDS, -1)
    island_size = log_likelihood.shape[1]

    def effective_size_after(rise: Scalar) -> Scalar:
        return effective_size(rise * log_likelihood).mean()

    finite_per_island = jnp.isfinite(log_likelihood).sum() / ISLANDS
    rise = largest_fraction(effective_size_after, wanted=ess_fraction * finite_per_island, most=1 - state.beta)
    anchor = _as_anchor(state)[resample_islands(rise * log_likelihood, draws)]
    log_mean_weight = jax.nn.logsumexp(rise * log_likelihood, axis=1) - np.log(island_size)
    return state._replace(
        z=anchor[:, :-1],
        log_likelihood=anchor[:, -1],
        beta=jnp.where(rise == 1 - state.beta, 1.0, state.beta + rise),  # It must end at exactly 1.
        log_evidence=state.log_evidence + log_mean_weight,
        anchor=anchor,
        sweeps=0 * state.sweeps,
        stages=state.stages + 1,
    )


def _sweep(target: Target, state: SMCState, draws: Draws) -> SMCState:
    """Make a few moves of each particle, and adapt the proposals.

    A particle that has not been run yet has a log-likelihood of NaN. Its first trial is its own point, and is always
    accepted. So the prior's draws need no program of their own, and the model is compiled only once.
    """
    proposer = Proposer.of(state.z, ISLANDS, state.tuning, draws)

    def propose(walkers: Walkers[_LogLikelihoods], draws: Draws) -> Trials:
        trials = proposer(walkers, draws)
        return trials._replace(z=jnp.where(jnp.isnan(walkers.found)[:, None], walkers.z, trials.z))

    def log_gain(old: _LogLikelihoods, new: _LogLikelihoods) -> Float[Array, " particle"]:
        return jnp.where(jnp.isnan(old), np.inf, state.beta * (new - old))

    rule: MetropolisRule[_LogLikelihoods] = MetropolisRule(target.space, lambda z, key: target.values(z), log_gain)
    walkers, results = rule.sweep(state.z, state.log_likelihood, propose, _MOVES_PER_SWEEP, draws)
    moved = state._replace(z=walkers.z, log_likelihood=walkers.found)
    is_prior_sample = state.stages == 0  # Its draws are independent from the start.
    return moved._replace(
        correlation=jnp.where(is_prior_sample, 0.0, largest_correlation(state.anchor, _as_anchor(moved))),
        sweeps=state.sweeps + 1,
        tuning=state.tuning.adapted(results, dim=state.z.shape[1]),
        failed=jnp.where(is_prior_sample, jnp.mean(~jnp.isfinite(walkers.found)), state.failed),
        evaluations=state.evaluations + results.accepted.size,
    )


def _check_for_drift(state: SMCState) -> SMCState:
    """Note whether the particles of the last stage drift, as they do into a narrow mode that was found late.

    If they do, and would otherwise count as mixed, they become the new anchor and must mix anew from there.
    """

    def is_drifting() -> Bool[AnyArray, ""]:
        return drift(state.anchor, _as_anchor(state)) > _MOST_DRIFT

    drifting = branch(state.beta == 1, is_drifting, lambda: np.asarray(False))
    state = state._replace(drifting=drifting)
    anchored_anew = state._replace(anchor=_as_anchor(state), correlation=np.asarray(1.0), drifted=np.asarray(True))
    return choose(drifting & (state.correlation < _FINAL_CORRELATION), anchored_anew, state)


class SMC(CompiledMethod[SMCState]):
    """Tempered sequential Monte Carlo. It weighs separate modes correctly, and gives the evidence.

    The method "smc" is the default sampler for a likelihood, and the one to choose when the shape of the posterior is
    unknown. Its particles start as draws of the prior, and pass through the distributions::

        prior × likelihood^β,  with β rising from 0 to 1

    After each rise of β they are resampled, and moved until they have mixed (Del Moral et al. 2006). They form four
    islands, which are the chains of the result. The diagnostics have the log of the evidence as "log_evidence", and its
    standard error as "log_evidence_error", except under the criterion "robust", which has no evidence.

    Attributes:
        particles: the number of particles, which is also that of the draws. It must be at least 32, and is rounded up
            to a multiple of four. The default is 2,048.
        ess_fraction: the share of the effective sample that each rise of β keeps, from 0.05 to 0.99. A larger share
            gives more and smaller rises. The default is 0.5.
        max_evaluations: the budget of model runs. The sampler stops within four runs of each particle after it is
            spent. The default is 5,000,000.

    Example:
        >>> problem = hj.Problem("gr4j", river, "bsl")
        >>> method = hj.methods.SMC(particles=4096)
        >>> result = hj.calibrate(problem, method)  # doctest: +SKIP
    """

    name = "smc"
    suits = (LIKELIHOOD,)

    particles: int = 2048
    ess_fraction: float = 0.5

    def __check_init__(self) -> None:
        check_count("particles", self.particles, 32, MAX_PARTICLES)
        check_number("ess_fraction", self.ess_fraction, 0.05, 0.99)

    def _init(self, search: Search, key: RawKey) -> SMCState:
        needed_bytes = _BYTES_PER_COORDINATE * self.particles * search.dim
        check_memory(f"smc with {self.particles:,} particles", needed_bytes, "Use fewer.")
        count = ISLANDS * ceil_div(self.particles, ISLANDS)
        return SMCState(
            z=search.draw(key, count), log_likelihood=np.full(count, np.nan), anchor=np.zeros((count, search.dim + 1))
        )

    def _members(self, state: SMCState) -> int:
        return len(state.z)

    def _step(self, target: Target, state: SMCState, key: RawKey) -> SMCState:
        draws = Draws(key)
        begins_stage = (state.beta < 1) & state.mixed
        state = choose(begins_stage, _raise_beta(state, draws, self.ess_fraction), state)
        return _check_for_drift(_sweep(target, state, draws))

    def _status(self, search: Search, state: SMCState) -> Status:
        beta = float(state.beta)
        if beta == 0:
            for island in state.log_likelihood.reshape(ISLANDS, -1):
                check_some_ran(island, fewest=2)
        if beta < 1:
            # Beta rises slowly at first, so its fourth root is a better guess at the progress.
            return Status(False, f"stage {int(state.stages)}, power {beta:.2g}", fraction=0.9 * beta**0.25)
        agreement = agreement_of(search, np.reshape(state.z, (ISLANDS, -1, search.dim)))
        needs_no_more_sweeps = agreement.reached or state.correlation < NEGLIGIBLE_CORRELATION
        mixed = state.correlation < _FINAL_CORRELATION and needs_no_more_sweeps
        return Status(bool(mixed or state.sweeps >= _MOST_FINAL_SWEEPS), str(agreement), fraction=0.95)

    def _faults(self, state: SMCState, distinct_share: float) -> list[str]:
        if state.beta < 1:
            return [self._out_of_budget("tempering reached the posterior, so the draws are too wide")]
        if distinct_share < _LEAST_DISTINCT_SHARE or state.correlation > _MIXED_CORRELATION:
            return [
                f"The particles have not mixed ({distinct_share:.0%} are distinct, and their correlation with where "
                f"they were is {float(state.correlation):.2f}). Use more particles, or try dream."
            ]
        if state.drifting:
            return [self._out_of_budget("the particles stopped drifting")]
        return []

    def _finish(self, search: Search, state: SMCState, key: RawKey) -> Outcome:
        z = np.asarray(state.z)
        distinct_share = len(np.unique(z, axis=0)) / len(z)
        faults = self._faults(state, distinct_share)

        diagnostics = {"stages": int(state.stages), "distinct_particles": distinct_share}
        if state.beta >= 1:
            log_evidence = np.asarray(state.log_evidence)
            diagnostics["log_evidence"] = float(logsumexp(log_evidence) - np.log(ISLANDS))
            diagnostics["log_evidence_error"] = float(log_evidence.std(ddof=1) / np.sqrt(ISLANDS))

        warnings = []
        if state.drifted and not faults:
            warnings.append(
                "Part of the posterior was found only after the tempering. The draws have caught up with it, but "
                "the evidence may be too low. If you need the evidence, use more particles."
            )
        if state.failed > _MOST_FAILED_SHARE:
            warnings.append(f"{float(state.failed):.0%} of the draws from the prior gave no finite likelihood.")

        draws = LikelihoodPoints(z.reshape(ISLANDS, -1, search.dim), np.reshape(state.log_likelihood, (ISLANDS, -1)))
        return posterior_outcome(search, draws, key, faults, diagnostics, warnings)
