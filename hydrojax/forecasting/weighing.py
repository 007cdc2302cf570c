"""How observations weight the particles, as one compiled program that runs until the particles need a renewal."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Scalar

from hydrojax.annotations import AnyArray
from hydrojax.engine.compiled import Compiled
from hydrojax.methods.samplers.weights import effective_size, largest_fraction


class WeighingState(NamedTuple):
    """How far the weighing has come within a chunk.

    An observation may enter in fractions: a fraction f multiplies each weight by its likelihood to the power f.

    Attributes:
        log_weights: the log weights with all observations before `step`, and with the part of that one that is in.
        step: the step of the chunk whose observation is the next to enter.
        remaining: the fraction of that observation that has not entered yet.
        log_weights_by_step: for each step that was reached, the log weights with which it was begun.
    """

    log_weights: Float[AnyArray, " particle"]
    step: Int[AnyArray, ""]
    remaining: Float[AnyArray, ""]
    log_weights_by_step: Float[AnyArray, "step+1 particle"]


@Compiled
def weigh(
    log_likelihood: Float[AnyArray, "step+1 particle"],
    log_weights: Float[AnyArray, " particle"],
    first: int,
    stop: int,
    remaining: float,
    min_effective_size: float,
) -> WeighingState:
    """Apply the observations of a chunk to the weights, until `stop` or until the weights grow too uneven.

    An observation that leaves no particle with any weight gives log weights that are NaN.

    Args:
        log_likelihood: each particle's log-likelihood before each step of the chunk, and after the last.
        log_weights: the log weights with all observations before `first`, and with the part of that one that is in.
        first: the step of the chunk to begin with.
        stop: the step of the chunk before which to end.
        remaining: the fraction of the observation at `first` that has not entered yet.
        min_effective_size: the effective sample size that must be kept. An observation that would leave less enters
            only in part, and the weighing ends there.
    """

    def log_weights_with(state: WeighingState, fraction: Float[AnyArray, ""]) -> Float[Array, " particle"]:
        """The log weights after a further `fraction` of the next observation, with the largest at 0."""
        before = log_likelihood[state.step]
        after = log_likelihood[state.step + 1]
        updated = state.log_weights + fraction * jnp.where(after > -np.inf, after - before, -np.inf)
        return updated - updated.max()

    def can_take_whole(state: WeighingState) -> Bool[AnyArray, ""]:
        return (state.step < stop) & (effective_size(log_weights_with(state, state.remaining)) >= min_effective_size)

    def take_whole(state: WeighingState) -> WeighingState:
        updated = log_weights_with(state, state.remaining)
        return WeighingState(
            log_weights=updated,
            step=state.step + 1,
            remaining=jnp.ones(()),
            log_weights_by_step=jnp.asarray(state.log_weights_by_step).at[state.step + 1].set(updated),
        )

    by_step = jnp.zeros(log_likelihood.shape).at[first].set(log_weights)
    start = WeighingState(log_weights, jnp.asarray(first), jnp.asarray(remaining), by_step)
    reached = lax.while_loop(can_take_whole, take_whole, start)

    def effective_size_with(fraction: Scalar) -> Scalar:
        return effective_size(log_weights_with(reached, fraction))

    fraction = largest_fraction(effective_size_with, min_effective_size, reached.remaining)
    log_weights = jnp.where(reached.step < stop, log_weights_with(reached, fraction), reached.log_weights)
    return reached._replace(log_weights=log_weights, remaining=reached.remaining - fraction)
