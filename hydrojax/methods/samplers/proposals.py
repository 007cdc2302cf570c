"""Where a population of particles tries to move: anywhere that the others are, or a short way along their spread."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.annotations import AnyArray
from hydrojax.engine.members import ceil_div
from hydrojax.engine.random import Draws, RawKey
from hydrojax.methods.samplers.mixture import Mixture, fit_mixture
from hydrojax.methods.samplers.moves import Trials, Tried, Walkers

_MOST_FITTED = 2048
_WANTED_ACCEPTANCE = 0.2


class ProposalTuning(NamedTuple):
    """The share of proposals that are independent draws, and the size of the other, local, ones."""

    independent: AnyArray = np.asarray(0.5)
    scale: AnyArray = np.asarray(1.0)

    def adapted(self, tried: Tried, dim: int) -> "ProposalTuning":
        """Favour the kind of proposal that moved particles further in the sweep that was `tried`."""
        independent = jnp.asarray(tried.independent)
        far = jnp.sum(tried.accepted & independent) / jnp.maximum(independent.sum(), 1)
        near = jnp.sum(tried.accepted & ~independent) / jnp.maximum((~independent).sum(), 1)
        share = far / (far + near * jnp.minimum(2.8 * self.scale**2 / dim, 1.0) + 1e-9)
        growth = jnp.exp(min(len(independent), 4) * (near - _WANTED_ACCEPTANCE))
        return ProposalTuning(jnp.clip(share, 0.1, 0.7), jnp.clip(self.scale * growth, 1e-3, 1.0))


@dataclass(frozen=True)
class Proposer:
    """Proposals for particles in groups of consecutive rows.

    An independent trial comes from a mixture fitted to the other groups: a mode that one group finds
    reaches all, and no particle's proposal depends on the particle itself. A local trial adds the
    difference of two of the `peers` in its own group.
    """

    peers: AnyArray
    mixtures: Mixture
    tuning: ProposalTuning

    @classmethod
    def of(cls, z: AnyArray, groups: int, tuning: ProposalTuning, draws: Draws, widening: float = 1.0) -> "Proposer":
        """For the particles `z`. Each component of a mixture is `widening` times as wide as was fitted."""
        size = ceil_div(len(z), groups)
        ends = np.minimum(size * np.arange(1, groups + 1), len(z))
        others = (ends[:, None] + np.arange(0, len(z) - size, ceil_div(len(z) - size, _MOST_FITTED))) % len(z)
        return cls(z, jax.vmap(fit_mixture)(z[others], draws.keys(groups)).widened(widening), tuning)

    def _independent(self, z: AnyArray, draws: Draws) -> Trials:
        def of_group(mixture: Mixture, old: Array, key: RawKey) -> tuple[Array, Array]:
            new = mixture.draw(key, len(old))
            at_old, at_new = mixture.log_density(jnp.concatenate([old, new])).reshape(2, -1)
            return new, at_old - at_new

        groups, (count, dim) = len(self.mixtures.weight), z.shape
        grouped = jnp.pad(z, ((0, -count % groups), (0, 0))).reshape(groups, -1, dim)
        new, correction = jax.vmap(of_group)(self.mixtures, grouped, draws.keys(groups))
        return Trials(new.reshape(-1, dim)[:count], correction.ravel()[:count])

    def _local(self, z: AnyArray, draws: Draws) -> Array:
        count, dim = z.shape
        size = ceil_div(count, len(self.mixtures.weight))
        first = np.arange(count) // size * size
        a, b = draws.two_below(np.minimum(size, count - first), count)
        gamma = self.tuning.scale * (0.5 + draws.uniform(count, 1)) * 2.38 / np.sqrt(2 * dim)
        jitter = 1e-6 * (2 * draws.uniform(count, dim) - 1)
        return jitter + z + gamma * (self.peers[first + a] - self.peers[first + b])

    def __call__(self, walkers: Walkers, draws: Draws) -> Trials:
        far, near = self._independent(walkers.z, draws), self._local(walkers.z, draws)
        independent = draws.uniform(len(near)) < self.tuning.independent
        z = jnp.where(independent[:, None], far.z, near)
        return Trials(z, jnp.where(independent, far.correction, 0.0), independent)
