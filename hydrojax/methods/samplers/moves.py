"""How a population of particles renews itself: weights, resampling, and Metropolis proposals."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from hydrojax.engine.members import namespace
from hydrojax.engine.random import Draws, RawKey, stream
from hydrojax.methods.base import choose
from hydrojax.methods.samplers.mixture import Mixture, fit_mixture, normalised

_MOST_FITTED = 2048


class Tuning(NamedTuple):
    """The share of proposals that are independent draws, and the size of the other, local, ones."""

    independent: Any = np.asarray(0.5)
    scale: Any = np.asarray(1.0)

    def adapted(self, independent: Any, accepted: Any, dim: int) -> "Tuning":
        """Favour the kind of proposal that lately moved particles further."""
        xp = namespace(accepted)
        far = xp.sum(accepted & independent) / xp.maximum(xp.sum(independent), 1)
        near = xp.sum(accepted & ~independent) / xp.maximum(xp.sum(~independent), 1)
        share = far / (far + near * xp.minimum(2.8 * self.scale**2 / dim, 1.0) + 1e-9)
        return Tuning(xp.clip(share, 0.1, 0.7), xp.clip(self.scale * xp.exp(near - 0.2), 1e-3, 1.0))


class Proposer(NamedTuple):
    """Proposals for particles in groups of consecutive rows.

    An independent trial comes from a mixture fitted to the other groups: a mode that one group finds
    reaches all, and no particle's proposal depends on the particle itself. A local trial adds the
    difference of two particles of its own group.
    """

    peers: Any
    edges: np.ndarray
    mixtures: list[Mixture]

    @classmethod
    def of(cls, z: Any, groups: int, draws: Draws, widening: float = 1.0) -> "Proposer":
        """For the particles `z`. Each component of a mixture is `widening` times as wide as was fitted."""
        edges, mixtures = -(-np.arange(groups + 1) * len(z) // groups), []
        for first, stop in pairwise(edges):
            others = np.arange(stop, first + len(z), -(-(len(z) - stop + first) // _MOST_FITTED)) % len(z)
            mixtures.append(fit_mixture(z[others], draws).widened(widening))
        return cls(z, edges, mixtures)

    def __call__(self, z: Any, tuning: Tuning, draws: Draws) -> tuple[Any, Any, Any]:
        """The trials, the logs of their Hastings corrections, and which are independent of `z`."""
        xp, sizes = namespace(z), np.diff(self.edges)
        drawn = [mixture.draw(draws, size) for mixture, size in zip(self.mixtures, sizes, strict=True)]
        moved = zip(self.mixtures, xp.split(z, self.edges[1:-1]), drawn, strict=True)
        correction = xp.concatenate([m.log_density(old) - m.log_density(new) for m, old, new in moved])
        first, (a, b) = np.repeat(self.edges[:-1], sizes), draws.two_below(np.repeat(sizes, sizes), len(z))
        gamma = tuning.scale * (0.5 + draws.uniform(len(z), 1)) * 2.38 / np.sqrt(2 * z.shape[1])
        local = z + gamma * (self.peers[first + a] - self.peers[first + b]) + 1e-6 * draws.normal(*z.shape)
        independent = draws.uniform(len(z)) < tuning.independent
        trial, correction = choose(independent, (xp.concatenate(drawn), correction), (local, 0.0))
        return trial, correction, independent


def correlation(before: Any, after: Any) -> Any:
    """The largest correlation of any column with its earlier self. A constant column counts as 0."""
    xp, (before, after) = namespace(before, after), (x - x.mean(axis=0) for x in (before, after))
    size = xp.sqrt((before**2).sum(axis=0) * (after**2).sum(axis=0))
    return xp.max((before * after).sum(axis=0) / xp.maximum(size, 1e-30))


def sameness_warnings(values: np.ndarray, names: Sequence[str]) -> list[str]:
    """For particles of shape `(particle, parameter)`."""
    flat = np.ptp(values, axis=0) <= 1e-7 * np.abs(values).max(axis=0)
    text = f"The particles are nearly identical in {names[flat.argmax()]}. Fix it, or widen its prior."
    return [text] if flat.any() else []


def effective_size(log_weights: Any) -> Any:
    """1/Σw² along the last axis."""
    return 1 / (normalised(log_weights) ** 2).sum(axis=-1)


def largest_fraction(size_at: Callable[[Any], Any], wanted: Any, most: Any) -> Any:
    """The largest f up to `most` for which `size_at(f)` is at least `wanted`, by bisecting its logarithm."""
    xp = namespace(most, wanted)
    low, high = xp.log(most) - 60.0, xp.log(most)
    for _ in range(18):
        middle = (low + high) / 2
        low, high = choose(size_at(xp.exp(middle)) >= wanted, (middle, high), (low, middle))
    return xp.where(size_at(most) >= wanted, most, xp.exp(low))


@jax.jit
def _systematic(key: RawKey, weights: Array) -> Array:
    from blackjax.smc.resampling import systematic

    return systematic(stream(key), weights, len(weights))


def resample(log_weights: Any, draws: Draws) -> Any:
    """Indexes by systematic resampling, in rising order."""
    picks = _systematic(draws.key(), normalised(log_weights))
    return namespace(picks).asarray(picks)


def resample_islands(log_weights: Float[np.ndarray, "island particle"], draws: Draws) -> Int[np.ndarray, " particle"]:
    """Indexes into all particles, such that each island is refilled from its own."""
    size = log_weights.shape[1]
    picks = [island * size + resample(log_weights[island], draws) for island in range(len(log_weights))]
    return namespace(log_weights).concatenate(picks)
