"""Weighted particles, in compiled code: how many they are worth, and how they get equal weights again."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import Draws, RawKey
from hydrojax.methods.samplers.bisection import positive_root

# The least fraction that is searched for, as a share of the largest.
_LEAST_FRACTION = 1e-26


def effective_size(log_weights: AnyArray) -> Array:
    """(Σw)²/Σw² along the last axis."""
    weights = jnp.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights.sum(axis=-1) ** 2 / (weights**2).sum(axis=-1)


def largest_fraction(size_at: Callable[[Array], Array], wanted: Array | float, most: AnyArray) -> Array:
    """The largest fraction, up to `most`, at which the effective size `size_at(fraction)` is at least `wanted`."""
    most = jnp.asarray(most)
    found = positive_root(lambda fraction: wanted - size_at(fraction), _LEAST_FRACTION * most, 1.01 * most)
    return jnp.minimum(found, most)


def resample(log_weights: AnyArray, key: RawKey) -> Array:
    """Rows by systematic resampling, in rising order."""
    from blackjax.smc.resampling import systematic

    return systematic(jax.random.wrap_key_data(key, impl="threefry2x32"), jax.nn.softmax(log_weights), len(log_weights))


def resample_islands(log_weights: AnyArray, draws: Draws) -> Array:
    """Rows of all particles, such that each island is refilled from its own. The weights are `(island, particle)`."""
    islands, size = log_weights.shape
    rows = jax.vmap(resample)(log_weights, draws.keys(islands))
    return (rows + size * jnp.arange(islands)[:, None]).ravel()
