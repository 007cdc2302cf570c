"""DREAM(ZS) (ter Braak and Vrugt 2008; Laloy and Vrugt 2012)."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from hydrojax.methods.base import choose, pick_two
from hydrojax.methods.chains import Chains, RandomWalk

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

    def _guide(self, state: Chains, key: Array) -> tuple[Array, Array]:
        return state.recent(key, _ARCHIVE), state.scale

    def _propose(self, guide: tuple[Array, Array], z: Array, uniform: Array, normal: Array) -> tuple[Array, Any]:
        (archive, scale), dim = guide, len(z)
        a, b = pick_two(uniform[0], uniform[1], _ARCHIVE)
        difference = archive[a] - archive[b]

        crossover = jnp.floor(3 * uniform[2] + 1) / 3
        keys = uniform[8 : 8 + dim]
        moving = (keys < crossover) | (keys == keys.min())
        gamma = jnp.where(uniform[3] < _LEAP_SHARE, 1.0, scale * 2.38 / jnp.sqrt(2.0 * moving.sum()))
        jump = (0.95 + 0.1 * uniform[8 + dim :]) * gamma * difference + 1e-6 * normal
        parallel = z + jnp.where(moving, jump, 0.0)

        pivot = archive[(uniform[4] * _ARCHIVE).astype(int)]
        distance = jnp.linalg.norm(z - pivot)
        axis = (z - pivot) / distance  # NaN at the pivot itself, which is then a rejection.
        slide = (1.2 + uniform[5]) * (difference @ axis)
        snooker = z + slide * axis, (dim - 1) * jnp.log(jnp.abs(1 + slide / distance))
        return choose(uniform[6] < _SNOOKER_SHARE, snooker, (parallel, 0.0))
