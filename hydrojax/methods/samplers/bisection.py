"""The root of a rising function, in a fixed number of halvings, so that a GPU need not ask the host when to stop."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

_Numbers: TypeAlias = Float[Array, "*root"]

_HALVINGS = 24


class _LogBracket(NamedTuple):
    """The logarithm of the root lies between `start` and `start + width`."""

    start: _Numbers
    width: _Numbers


def positive_root(rising: Callable[[_Numbers], _Numbers], low: _Numbers, high: _Numbers) -> _Numbers:
    """Find where `rising` passes zero between the positive numbers `low` and `high`, by bisection on a log scale.

    It works on each element by itself. The result lies just below the root, and is `low` if `rising` is never below 0.
    """

    def halve(_: int, bracket: _LogBracket) -> _LogBracket:
        width = bracket.width / 2
        root_is_in_upper_half = rising(jnp.exp(bracket.start + width)) <= 0
        return _LogBracket(jnp.where(root_is_in_upper_half, bracket.start + width, bracket.start), width)

    whole = _LogBracket(start=jnp.log(low), width=jnp.log(high / low))
    return jnp.exp(lax.fori_loop(0, _HALVINGS, halve, whole).start)
