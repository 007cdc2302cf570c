"""The Metropolis proposals with which a population of particles renews itself."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.methods.base import choose, pick_two
from hydrojax.methods.mixture import UNIFORMS, Mixture


class Tuning(NamedTuple):
    """The share of proposals that are independent draws, and the size of the other, local, ones."""

    independent: Any = np.asarray(0.5)
    scale: Any = np.asarray(1.0)

    def adapted(self, independent: Array, accepted: Array, dim: int) -> "Tuning":
        """Favour the kind of proposal that lately moved particles further."""
        far = jnp.sum(accepted & independent) / jnp.maximum(jnp.sum(independent), 1)
        near = jnp.sum(accepted & ~independent) / jnp.maximum(jnp.sum(~independent), 1)
        share = far / (far + near * jnp.minimum(2.8 * self.scale**2 / dim, 1.0) + 1e-9)
        return Tuning(jnp.clip(share, 0.1, 0.7), jnp.clip(self.scale * jnp.exp(2 * (near - 0.2)), 1e-3, 1.0))


class Noise(NamedTuple):
    """The random numbers of one move; `test` is for its Metropolis test."""

    test: Array
    uniform: Array
    normal: Array

    @classmethod
    def draw(cls, key: Array, shape: tuple[int, ...], dim: int) -> "Noise":
        uniform_key, normal_key = jax.random.split(key)
        uniform = jax.random.uniform(uniform_key, (*shape, UNIFORMS + 5))
        return cls(uniform[..., 0], uniform[..., 1:], jax.random.normal(normal_key, (*shape, dim)))


def propose(
    z: Array, noise: Noise, mixture: Mixture, peers: Any, tuning: Tuning, first: Any = 0, count: int | None = None
) -> tuple[Array, Array, Array]:
    """A trial, the log of its Hastings correction, and whether it is independent of `z`.

    A local trial adds the difference of two of the `count` peers from row `first` on.
    """
    independent = noise.uniform[0] < tuning.independent
    drawn = mixture.draw(noise.uniform[4:], noise.normal)
    a, b = pick_two(noise.uniform[1], noise.uniform[2], count or len(peers))
    gamma = tuning.scale * (0.5 + noise.uniform[3]) * 2.38 / np.sqrt(2 * len(z))
    local = z + gamma * (peers[first + a] - peers[first + b]) + 1e-6 * noise.normal
    correction = mixture.log_density(z) - mixture.log_density(drawn)
    return (*choose(independent, (drawn, correction), (local, 0.0)), independent)


def correlation(before: Array, after: Array) -> Array:
    """The largest correlation of any column with its earlier self. A constant column counts as 0."""
    before, after = (x - x.mean(axis=0) for x in (before, after))
    size = jnp.sqrt(jnp.sum(before**2, axis=0) * jnp.sum(after**2, axis=0))
    return jnp.max(jnp.where(size > 0, jnp.sum(before * after, axis=0) / jnp.where(size > 0, size, 1.0), 0.0))


def effective_size(log_weights: Array) -> Array:
    """1/Σw² along the last axis."""
    return 1 / jnp.sum(jax.nn.softmax(log_weights, axis=-1) ** 2, axis=-1)


def largest_fraction(size_at: Any, wanted: Any, most: Any) -> Array:
    """The largest f up to `most` for which `size_at(f)` is at least `wanted`, by bisecting its logarithm."""

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        return choose(size_at(jnp.exp(middle)) >= wanted, (middle, bracket[1]), (bracket[0], middle))

    low, _ = jax.lax.fori_loop(0, 20, halve, (jnp.log(most) - 60.0, jnp.log(most)))
    return jnp.where(size_at(most) >= wanted, most, jnp.exp(low))


def resample(key: Array, log_weights: Array) -> Array:
    """Indexes by systematic resampling."""
    from blackjax.smc.resampling import systematic

    return systematic(key, jax.nn.softmax(log_weights), len(log_weights))
