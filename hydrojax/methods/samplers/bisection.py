"""The root of a rising function, in a fixed number of turns, so that a GPU need not ask the host when to stop."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

_TURNS = 24


def positive_root(rising: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where `rising` passes zero between `low` and `high`, by halving the range of the logarithm.

    It works on each element by itself. The result lies just below the root, and is `low` if `rising` is never below 0.
    """

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        start, width = bracket[0], bracket[1] / 2
        return jnp.where(rising(jnp.exp(start + width)) <= 0, start + width, start), width

    return jnp.exp(lax.fori_loop(0, _TURNS, halve, (jnp.log(low), jnp.log(high / low)))[0])
