"""A sample of the ABC posterior at one tolerance: how it is narrowed, moved, and judged to have mixed.

The moves keep that posterior exactly. As in `smc`, the particles live in four islands that are resampled apart, and
copies stay side by side, so R-hat and the effective sample size apply.

The tolerance has one *limit* for the combined distance, or one for each signature. The *limited distances* of a
particle are those that are compared with these limits.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import Draws, RawKey, generator, new_key
from hydrojax.methods.abc.simulation import Distances, Points, SimulationTally, simulate, simulate_in_step
from hydrojax.methods.samplers.convergence import Agreement, agreement_of
from hydrojax.methods.samplers.moves import MetropolisRule, largest_correlation
from hydrojax.methods.samplers.proposals import ProposalTuning, Proposer
from hydrojax.methods.samplers.smc import ISLANDS, NEGLIGIBLE_CORRELATION
from hydrojax.methods.samplers.weights import resample_islands
from hydrojax.methods.search import Search, Target

LimitedDistances: TypeAlias = Float[AnyArray, "particle limit"]

_MOVES_PER_SWEEP = 4
# The proposals are not adapted. Noise rejects even the shortest jump, so aiming at an acceptance rate would shrink all.
_TUNING = ProposalTuning(independent=np.asarray(0.5), scale=np.asarray(1.0))
# Noise makes a trial in the tails fail, so a particle there stays long, unless trials are wider than the posterior.
# With d parameters, the independent trials are wider by the share `_WIDENING / d`.
_WIDENING = 1.0


def _is_within(limited: LimitedDistances, tolerance: Float[AnyArray, " limit"]) -> Bool[AnyArray, " particle"]:
    """Mark the particles that keep every limit. A failed simulation is not even within an infinite tolerance."""
    is_beyond = (limited > tolerance) | (limited == np.inf)
    return is_beyond.sum(axis=1) == 0


class RepeatedSimulations(NamedTuple):
    """What the particles give when they are simulated again with fresh noise.

    Attributes:
        has_wide_limit: whether any limit exceeds the standard deviation that noise gives to a particle's distance.
        share_within: the share of the new simulations that keep those wide limits. The narrow ones are left out, since
            they are only ever met by luck.
    """

    has_wide_limit: bool
    share_within: float


class ABCSample(NamedTuple):
    """The particles of an ABC run.

    Attributes:
        z: their search coordinates.
        distances: those of the simulation with which each particle was accepted.
        tolerance: one limit for the combined distance, or one for each signature.
        tally: a summary of all simulations so far.
        anchor: z as the last resampling left it.
        correlation: that of z with the anchor, for the parameter that has moved least.
        sweeps: the number of sweeps since the last resampling.
        acceptance: the share of the moves that those sweeps accepted.
    """

    z: Points
    distances: Distances
    tolerance: Float[AnyArray, " limit"]
    tally: SimulationTally
    anchor: Points
    correlation: Float[AnyArray, ""]
    sweeps: Int[AnyArray, ""]
    acceptance: Float[AnyArray, ""]

    @classmethod
    def of(cls, z: Points, distances: Distances, tally: SimulationTally, limit_count: int) -> "ABCSample":
        """Make a sample of particles that have not been swept yet. All its limits are infinite."""
        return cls(
            z=z,
            distances=distances,
            tolerance=np.full(limit_count, np.inf),
            tally=tally,
            anchor=z,
            correlation=np.asarray(1.0),
            sweeps=np.asarray(0),
            acceptance=np.asarray(1.0),
        )

    @property
    def sweep_cost(self) -> int:
        """The most simulations that one sweep takes."""
        return _MOVES_PER_SWEEP * len(self.z)

    @property
    def repetition_cost(self) -> int:
        """The simulations that `repeat_simulations` takes."""
        return 2 * len(self.z)

    def narrowed(self, limited: LimitedDistances, tolerance: Float[AnyArray, " limit"], draws: Draws) -> "ABCSample":
        """Return the sample at a lower `tolerance`.

        The particles whose `limited` distances exceed it are replaced by copies of others of their island.
        """
        log_weights = jnp.where(_is_within(limited, tolerance), 0.0, -np.inf)
        rows = resample_islands(log_weights.reshape(ISLANDS, -1), draws)
        return self._replace(
            z=self.z[rows],
            distances=self.distances[rows],
            tolerance=tolerance,
            anchor=self.z[rows],
            sweeps=0 * self.sweeps,
        )

    def swept(self, target: Target, limited_of: Callable[[Distances], LimitedDistances], draws: Draws) -> "ABCSample":
        """Return the sample after a few Metropolis moves of each particle. `limited_of` gives the limited distances."""

        def log_gain(old: Distances, new: Distances) -> Float[Array, " particle"]:
            return jnp.where(_is_within(limited_of(new), self.tolerance), 0.0, -np.inf)

        dim = self.z.shape[1]
        propose = Proposer.of(self.z, ISLANDS, _TUNING, draws, widening=1 + _WIDENING / dim)
        rule = MetropolisRule(target.space, partial(simulate_in_step, target), log_gain, screened=True)
        walkers, results = rule.sweep(self.z, self.distances, propose, _MOVES_PER_SWEEP, draws)
        return self._replace(
            z=walkers.z,
            distances=walkers.found,
            tally=self.tally.after(results.found),
            correlation=largest_correlation(self.anchor, walkers.z),
            sweeps=self.sweeps + 1,
            acceptance=(self.acceptance * self.sweeps + results.accepted.mean()) / (self.sweeps + 1),
        )

    def repeat_simulations(
        self, search: Search, limited_of: Callable[[Distances], LimitedDistances], key: RawKey
    ) -> RepeatedSimulations:
        """Simulate each particle twice more, to compare the tolerance with the noise of the limited distances."""
        rng = generator(key)
        first = limited_of(simulate(search, self.z, new_key(rng)))
        second = limited_of(simulate(search, self.z, new_key(rng)))
        both_ran = np.isfinite(first + second).all(axis=1)
        differences = (first - second)[both_ran]
        noise_sd = np.sqrt((differences**2).sum(axis=0) / (2 * max(both_ran.sum(), 1)))
        is_wide = self.tolerance > noise_sd
        wide_limits = np.where(is_wide, self.tolerance, np.inf)
        share_within = np.mean([_is_within(first, wide_limits), _is_within(second, wide_limits)])
        return RepeatedSimulations(bool(is_wide.any()), float(share_within))

    def agreement(self, search: Search) -> Agreement:
        """Return R-hat and the effective sample sizes, with the islands as chains."""
        return agreement_of(search, np.reshape(self.z, (ISLANDS, -1, search.dim)))

    def has_mixed(self, search: Search, most_correlation: float) -> bool:
        """Whether sweeping can stop.

        The correlation with the anchor must be under `most_correlation`. And the islands must agree, unless that
        correlation is so low that further sweeps cannot help.
        """
        if self.correlation >= most_correlation:
            return False
        return bool(self.correlation < NEGLIGIBLE_CORRELATION or self.agreement(search).reached)
