"""Sorting a block of series. XLA sorts each with a scalar comparison; a network does all of them at once."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hydrojax.engine import hardware
from hydrojax.engine.maths import once

_FEWEST_MEMBERS = 4


def _bitonic_masks(n: int) -> np.ndarray:
    """In each stage of a bitonic network, row i meets row i ^ mask and the lower row keeps the smaller value."""
    masks = []
    for level in range(1, max(n - 1, 1).bit_length() + 1):
        masks += [2**level - 1, *(2**k for k in reversed(range(level - 1)))]
    return np.array(masks + [0] * (len(masks) % 2), dtype=np.int32).reshape(-1, 2)


def _sort_columns(x: Array) -> Array:
    rows = np.arange(len(x), dtype=np.int32)

    def stage(x: Array, mask: Array) -> Array:
        partner = jnp.where(rows ^ mask < len(x), rows ^ mask, rows)
        other = x.at[partner].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return jnp.where((other < x) == (rows < partner)[:, None], other, x)

    # Two stages a turn use two buffers in alternation, and so spare a copy.
    return lax.scan(lambda x, masks: (stage(once(stage(x, masks[0])), masks[1]), None), x, _bitonic_masks(len(x)))[0]


@jax.custom_batching.custom_vmap
def sort(x: Array) -> Array:
    """One series without NaN, in rising order. It has no gradient."""
    return jnp.sort(x)


@sort.def_vmap
def _(size: int, batched: list[bool], x: Array) -> tuple[Array, bool]:
    wide = size >= _FEWEST_MEMBERS and hardware.current().tuning.host
    return _sort_columns(x.T).T if wide else jnp.sort(x), True
