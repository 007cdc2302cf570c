"""How observations weigh the particles, as one compiled program that runs until they need renewing."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hydrojax.annotations import AnyArray
from hydrojax.engine.compiled import Compiled
from hydrojax.methods.samplers.weights import effective_size, largest_fraction


class Weighing(NamedTuple):
    """How far the particles have come in a chunk.

    Attributes:
        log_weights: with all observations before `step`, and with that one but for the fraction `left`.
        earlier: a row for each step of the chunk. It holds the log weights with which the step was begun.
    """

    log_weights: AnyArray
    step: AnyArray
    left: AnyArray
    earlier: AnyArray


@Compiled
def weigh(levels: AnyArray, log_weights: AnyArray, first: int, stop: int, left: float, fewest: float) -> Weighing:
    """Take in the observations of a chunk from step `first` up to `stop`, or as far as the particles can bear.

    Args:
        levels: `(step, particle)`, the log-likelihood before each step and after the last.
        log_weights: with all before `first`, and with that step but for the fraction `left`.
        fewest: the effective sample size that must remain. An observation that would leave less enters only in part.
            One that leaves no particle at all gives weights that are NaN.
    """

    def with_more(now: Weighing, fraction: AnyArray) -> Array:
        before, after = levels[now.step], levels[now.step + 1]
        weights = now.log_weights + fraction * jnp.where(after > -np.inf, after - before, -np.inf)
        return weights - weights.max()

    def can_go_on(now: Weighing) -> AnyArray:
        return (now.step < stop) & (effective_size(with_more(now, now.left)) >= fewest)

    def take_whole(now: Weighing) -> Weighing:
        weights = with_more(now, now.left)
        return Weighing(weights, now.step + 1, jnp.ones(()), jnp.asarray(now.earlier).at[now.step + 1].set(weights))

    earlier = jnp.zeros(levels.shape).at[first].set(log_weights)
    now = lax.while_loop(can_go_on, take_whole, Weighing(log_weights, jnp.asarray(first), jnp.asarray(left), earlier))
    part = largest_fraction(lambda fraction: effective_size(with_more(now, fraction)), fewest, now.left)
    log_weights = jnp.where(now.step < stop, with_more(now, part), now.log_weights)
    return now._replace(log_weights=log_weights, left=now.left - part)
