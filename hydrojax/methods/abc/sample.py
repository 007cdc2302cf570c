"""A sample of the ABC posterior at one tolerance: how it is narrowed, moved, and judged to have mixed.

The moves keep that posterior exactly. As in `smc`, the particles live in four islands that are resampled apart, and
copies stay side by side, so R-hat and the effective sample size apply.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import Draws, RawKey, generator, new_key
from hydrojax.methods.abc.simulation import Distances, Points, Tally, simulate, simulate_in_step
from hydrojax.methods.samplers.convergence import Agreement, agreement_of
from hydrojax.methods.samplers.moves import Rule, correlation
from hydrojax.methods.samplers.proposals import ProposalTuning, Proposer
from hydrojax.methods.samplers.smc import ISLANDS
from hydrojax.methods.samplers.weights import resample_islands
from hydrojax.methods.search import Search, Target

MOVES_PER_SWEEP = 4
# It is not adapted. Noise rejects even the shortest jump, so aiming at an acceptance rate would shrink all jumps.
_TUNING = ProposalTuning(independent=np.asarray(0.5), scale=np.asarray(1.0))
# Noise makes a trial in the tails fail, so a particle there stays long, unless trials are wider than the posterior.
# Over the number of parameters, this is how much wider they are.
_WIDENING = 1.0
# Below this correlation with the last resampling, further sweeps would not change the verdict.
FORGOTTEN = 0.05

Limited: TypeAlias = AnyArray  # (particle, limit)


class Repetition(NamedTuple):
    """What the particles give with fresh noise.

    Attributes:
        wide: whether a limit exceeds the standard deviation that noise gives to a particle's distance.
        share: of them that are within those wide limits again. A narrow limit is always met by luck.
    """

    wide: bool
    share: float


class ABCSample(NamedTuple):
    """The particles of an ABC run.

    Attributes:
        z: their search coordinates.
        distances: of the simulation that each carries.
        tolerance: one limit for the combined distance, or one for each signature.
        tally: of all simulations so far.
        anchor: z as the last resampling left it.
        correlation: of z with the anchor, for the parameter that has moved least.
        sweeps: since the last resampling.
        acceptance: the share of the moves that those sweeps accepted.
    """

    z: Points
    distances: Distances
    tolerance: AnyArray
    tally: Tally
    anchor: Points
    correlation: AnyArray
    sweeps: AnyArray
    acceptance: AnyArray

    @classmethod
    def of(cls, z: Points, distances: Distances, tally: Tally, limits: int) -> "ABCSample":
        """Particles that have not yet been swept, with so many `limits`, all infinite."""
        return cls(z, distances, np.full(limits, np.inf), tally, z, np.asarray(1.0), np.asarray(0), np.asarray(1.0))

    def narrowed(self, limited: Limited, tolerance: AnyArray, draws: Draws) -> "ABCSample":
        """Replace the particles whose `limited` distances exceed `tolerance` by copies of others of their island."""
        log_weights = jnp.where(_within(limited, tolerance), 0.0, -np.inf)
        picks = resample_islands(log_weights.reshape(ISLANDS, -1), draws)
        return self._replace(
            z=self.z[picks],
            distances=self.distances[picks],
            tolerance=tolerance,
            anchor=self.z[picks],
            sweeps=0 * self.sweeps,
        )

    def swept(self, target: Target, limited: Callable[[Distances], Limited], draws: Draws) -> "ABCSample":
        """After a few Metropolis moves of each particle. `limited` gives the distances that the tolerance limits."""

        def log_gain(old: Distances, new: Distances) -> Array:
            return jnp.where(_within(limited(new), self.tolerance), 0.0, -np.inf)

        propose = Proposer.of(self.z, ISLANDS, _TUNING, draws, 1 + _WIDENING / self.z.shape[1])
        rule = Rule(target.space, partial(simulate_in_step, target), log_gain, screened=True)
        walkers, tried = rule.sweep(self.z, self.distances, propose, MOVES_PER_SWEEP, draws)
        return self._replace(
            z=walkers.z,
            distances=walkers.found,
            tally=self.tally.after(tried.found),
            correlation=correlation(self.anchor, walkers.z),
            sweeps=self.sweeps + 1,
            acceptance=(self.acceptance * self.sweeps + tried.accepted.mean()) / (self.sweeps + 1),
        )

    def repetition(self, search: Search, limited: Callable[[Distances], Limited], key: RawKey) -> Repetition:
        """Simulate each particle twice more, with fresh noise."""
        source = generator(key)
        first, second = (limited(simulate(search, self.z, new_key(source))) for _ in range(2))
        both_ran = np.isfinite(first + second).all(axis=1)
        noise = np.sqrt(((first - second)[both_ran] ** 2).sum(axis=0) / (2 * max(both_ran.sum(), 1)))
        wide = self.tolerance > noise
        share = np.mean([_within(found, np.where(wide, self.tolerance, np.inf)) for found in (first, second)])
        return Repetition(bool(wide.any()), float(share))

    @property
    def sweep_cost(self) -> int:
        """The simulations of one sweep."""
        return MOVES_PER_SWEEP * len(self.z)

    def agreement(self, search: Search) -> Agreement:
        """R-hat and the effective sample sizes, with the islands as chains."""
        return agreement_of(search, np.reshape(self.z, (ISLANDS, -1, search.dim)))

    def is_final(self, search: Search, most_correlation: float) -> bool:
        """Whether sweeping can stop: the correlation is under `most_correlation`, and no sweep can help R-hat."""
        if self.correlation >= most_correlation:
            return False
        return bool(self.correlation < FORGOTTEN or self.agreement(search).reached)


def _within(limited: Limited, tolerance: AnyArray) -> AnyArray:
    """A failed simulation is not even within an infinite tolerance."""
    return ((limited > tolerance) | (limited == np.inf)).sum(axis=1) == 0
