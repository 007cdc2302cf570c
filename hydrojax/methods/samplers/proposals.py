"""The proposals of a population of particles, which are of two kinds.

An *independent* trial is a draw from a mixture that was fitted to the particles, so it can land anywhere that they are.
A *local* trial is a short jump along the difference of two particles.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from hydrojax.annotations import AnyArray
from hydrojax.engine.lengths import ceil_div
from hydrojax.engine.random import Draws, RawKey
from hydrojax.methods.samplers.mixture import ProposalMixture, fit_mixture
from hydrojax.methods.samplers.moves import OPTIMAL_JUMP, Found, TrialResults, Trials, Walkers

# A mixture is fitted to at most this many particles.
_MOST_FITTED = 2048
# The size of the local jumps is adapted so that this share of them is accepted.
_WANTED_ACCEPTANCE = 0.2
# A sweep of more moves than this does not adapt that size any faster.
_MOST_ADAPTING_MOVES = 4
_SCALE_RANGE = (1e-3, 1.0)
_INDEPENDENT_SHARE_RANGE = (0.1, 0.7)
# The squared length of a local jump, over that of an independent one, is about this times scale² / d: 2.38² / 2.
_RELATIVE_SQUARED_JUMP = 2.8
# This much noise is added to a local jump, so that particles move even if the two that give the jump coincide.
_JITTER = 1e-6


class ProposalTuning(NamedTuple):
    """The settings of the proposals, which are adapted from sweep to sweep.

    Attributes:
        independent: the share of the trials that are independent.
        scale: the size of the local jumps, relative to the size that is best for a normal posterior.
    """

    independent: Float[AnyArray, ""] = np.asarray(0.5)
    scale: Float[AnyArray, ""] = np.asarray(1.0)

    def adapted(self, tried: TrialResults[Found], dim: int) -> "ProposalTuning":
        """Return the settings for the next sweep, from the results of the last one in `dim` dimensions.

        The kind of trial that moved the particles further gets the larger share. The local jumps shrink if too few of
        them were accepted, and grow if too many were.
        """
        independent = jnp.asarray(tried.independent)
        independent_acceptance = jnp.sum(tried.accepted & independent) / jnp.maximum(independent.sum(), 1)
        local_acceptance = jnp.sum(tried.accepted & ~independent) / jnp.maximum((~independent).sum(), 1)

        local_progress = local_acceptance * jnp.minimum(_RELATIVE_SQUARED_JUMP * self.scale**2 / dim, 1.0)
        share = independent_acceptance / (independent_acceptance + local_progress + 1e-9)
        moves = min(len(independent), _MOST_ADAPTING_MOVES)
        growth = jnp.exp(moves * (local_acceptance - _WANTED_ACCEPTANCE))
        return ProposalTuning(
            independent=jnp.clip(share, *_INDEPENDENT_SHARE_RANGE), scale=jnp.clip(self.scale * growth, *_SCALE_RANGE)
        )


@dataclass(frozen=True)
class Proposer:
    """Makes the trials of one sweep, for particles in groups of consecutive rows. Call it with the walkers.

    An independent trial comes from a mixture that was fitted to the other groups. So a mode that one group finds
    reaches all, and no particle's proposal depends on the particle itself. A local trial adds the difference of two
    peers in the particle's own group.

    Attributes:
        peers: the particles as they were when the sweep began.
        mixtures: a mixture for each group, with the group as the first axis of each array.
        tuning: the share of independent trials, and the size of the local ones.
    """

    peers: Float[AnyArray, "particle parameter"]
    mixtures: ProposalMixture
    tuning: ProposalTuning

    @classmethod
    def of(
        cls,
        z: Float[AnyArray, "particle parameter"],
        groups: int,
        tuning: ProposalTuning,
        draws: Draws,
        widening: float = 1.0,
    ) -> "Proposer":
        """Fit the mixtures for the particles `z` in so many `groups`, and make each `widening` times as wide."""
        count = len(z)
        group_size = ceil_div(count, groups)
        group_ends = np.minimum(group_size * np.arange(1, groups + 1), count)
        # The other groups' rows are those after a group's end, round to its start. Too many are thinned evenly.
        other_count = count - group_size
        offsets = np.arange(0, other_count, ceil_div(other_count, _MOST_FITTED))
        other_rows = (group_ends[:, None] + offsets) % count
        mixtures = jax.vmap(fit_mixture)(z[other_rows], draws.keys(groups))
        return cls(z, mixtures.widened(widening), tuning)

    @property
    def _group_count(self) -> int:
        return len(self.mixtures.weight)

    def _independent_trials(self, z: Float[AnyArray, "particle parameter"], draws: Draws) -> Trials:
        def of_group(
            mixture: ProposalMixture, old: Float[Array, "particle parameter"], key: RawKey
        ) -> tuple[Float[Array, "particle parameter"], Float[Array, " particle"]]:
            new = mixture.draw(key, len(old))
            old_log_density, new_log_density = mixture.log_density(jnp.concatenate([old, new])).reshape(2, -1)
            return new, old_log_density - new_log_density

        count, dim = z.shape
        padding = -count % self._group_count  # It fills the last group, and is cut off again below.
        grouped = jnp.pad(z, ((0, padding), (0, 0))).reshape(self._group_count, -1, dim)
        new, correction = jax.vmap(of_group)(self.mixtures, grouped, draws.keys(self._group_count))
        return Trials(new.reshape(-1, dim)[:count], correction.ravel()[:count])

    def _local_points(
        self, z: Float[AnyArray, "particle parameter"], draws: Draws
    ) -> Float[Array, "particle parameter"]:
        count, dim = z.shape
        group_size = ceil_div(count, self._group_count)
        group_start = np.arange(count) // group_size * group_size  # For each particle, the first row of its group.
        peer_count = np.minimum(group_size, count - group_start)
        a, b = draws.two_below(peer_count, count)
        jump_size = self.tuning.scale * (0.5 + draws.uniform(count, 1)) * OPTIMAL_JUMP / np.sqrt(2 * dim)
        jitter = _JITTER * (2 * draws.uniform(count, dim) - 1)
        return jitter + z + jump_size * (self.peers[group_start + a] - self.peers[group_start + b])

    def __call__(self, walkers: Walkers[Found], draws: Draws) -> Trials:
        """Make a trial for each walker, whose kind is drawn at random."""
        independent_trials = self._independent_trials(walkers.z, draws)
        local_points = self._local_points(walkers.z, draws)
        is_independent = draws.uniform(len(local_points)) < self.tuning.independent
        return Trials(
            z=jnp.where(is_independent[:, None], independent_trials.z, local_points),
            correction=jnp.where(is_independent, independent_trials.correction, 0.0),
            independent=is_independent,
        )
