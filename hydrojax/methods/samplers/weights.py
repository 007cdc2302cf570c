"""Weighted particles, in compiled code: how many equal ones they are worth, and how they get equal weights again."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int, Scalar

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import Draws, RawKey
from hydrojax.methods.samplers.bisection import positive_root

# The range in which a fraction is searched for, as multiples of the largest that is allowed. It ends a little above 1,
# since the search ends just below its upper limit.
_SEARCH_FROM = 1e-26
_SEARCH_TO = 1.01


def effective_size(log_weights: Float[AnyArray, "*island particle"]) -> Float[Array, "*island"]:
    """Return the effective sample size (Σw)²/Σw² of the weights w along the last axis. They need not sum to 1."""
    weights = jnp.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights.sum(axis=-1) ** 2 / (weights**2).sum(axis=-1)


def largest_fraction(size_at: Callable[[Scalar], Scalar], wanted: Scalar | float, most: Float[AnyArray, ""]) -> Scalar:
    """Find how much of a log-likelihood can be added to the log weights before too few particles carry them.

    Args:
        size_at: gives the effective sample size after a fraction of the log-likelihood has been added.
        wanted: the least effective sample size that must remain.
        most: the largest fraction that may be returned.
    """
    most = jnp.asarray(most)
    fraction = positive_root(lambda fraction: wanted - size_at(fraction), _SEARCH_FROM * most, _SEARCH_TO * most)
    return jnp.minimum(fraction, most)


def resample(log_weights: Float[AnyArray, " particle"], key: RawKey) -> Int[Array, " particle"]:
    """Draw the rows of an equally weighted sample of the same size, by systematic resampling.

    The rows come in rising order, so the copies of one particle lie side by side.
    """
    from blackjax.smc.resampling import systematic

    jax_key = jax.random.wrap_key_data(jnp.asarray(key), impl="threefry2x32")
    return systematic(jax_key, jax.nn.softmax(log_weights), len(log_weights))


def resample_islands(log_weights: Float[AnyArray, "island particle"], draws: Draws) -> Int[Array, " island*particle"]:
    """Resample each island from its own particles. The rows that are returned count through all islands in turn."""
    island_count, island_size = log_weights.shape
    rows_in_island = jax.vmap(resample)(log_weights, draws.keys(island_count))
    return (rows_in_island + island_size * jnp.arange(island_count)[:, None]).ravel()
