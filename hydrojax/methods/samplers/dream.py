"""DREAM(ZS) (ter Braak and Vrugt 2008; Laloy and Vrugt 2012)."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import Draws
from hydrojax.methods.base import choose
from hydrojax.methods.samplers.chains import Chains, RandomWalk
from hydrojax.methods.samplers.moves import Trials, Walkers

_ARCHIVE = 1024
_SNOOKER_SHARE = 0.1
_LEAP_SHARE = 0.2


class DREAM(RandomWalk):
    """DREAM(ZS): jumps are differences of past states, so they take the posterior's size and direction.

    The archive is the later half of the history, and jumps shrink if few are accepted.

    Attributes:
        chains: how many advance in one batch.
    """

    name = "dream"

    def _proposer(self, state: Chains, draws: Draws) -> Callable[[Walkers, Draws], Trials]:
        return partial(_propose, state.recent(draws, _ARCHIVE), state.scale)


def _propose(archive: AnyArray, scale: AnyArray, walkers: Walkers, draws: Draws) -> Trials:
    z, (count, dim) = walkers.z, walkers.z.shape
    a, b = draws.two_below(_ARCHIVE, count)
    difference = archive[a] - archive[b]

    keys = draws.uniform(count, dim)
    moving = (keys < (draws.below(3, count, 1) + 1) / 3) | (keys == keys.min(axis=1, keepdims=True))
    gamma = jnp.where(draws.uniform(count) < _LEAP_SHARE, 1.0, scale * 2.38 / jnp.sqrt(2.0 * moving.sum(axis=1)))
    jump = (0.95 + 0.1 * draws.uniform(count, dim)) * gamma[:, None] * difference + 1e-6 * draws.normal(count, dim)

    # A snooker move slides along the line through an archive point. At that point itself it is NaN: a rejection.
    ray = z - archive[draws.below(_ARCHIVE, count)]
    stretch = (1.2 + draws.uniform(count)) * (difference * ray).sum(axis=1) / (ray * ray).sum(axis=1)
    snooker = Trials(stretch[:, None] * ray + z, (dim - 1) * jnp.log(jnp.abs(1 + stretch)))
    return choose(draws.uniform(count) < _SNOOKER_SHARE, snooker, Trials(moving * jump + z))
