"""Sorting a block of series. XLA sorts each with a scalar comparison; a network does all of them at once."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hydrojax.engine import hardware
from hydrojax.engine.maths import once

_FEWEST_MEMBERS = 4
# The width of a strip of series that are sorted together. They stay in the cache,
# and being flattened makes XLA lay them side by side.
_STRIP_BYTES = 256


def _bitonic_masks(n: int) -> np.ndarray:
    """In each stage of a bitonic network, row i meets row i ^ mask and the lower row keeps the smaller value."""
    masks = []
    for level in range(1, max(n - 1, 1).bit_length() + 1):
        masks += [2**level - 1, *(2**k for k in reversed(range(level - 1)))]
    return np.array(masks + [0] * (len(masks) % 2), dtype=np.int32).reshape(-1, 2)


def _sort_columns(x: Array) -> Array:
    rows = np.arange(len(x), dtype=np.int32)
    partners = rows ^ jnp.asarray(_bitonic_masks(len(x)))[..., None]

    def stage(x: Array, partner: Array) -> Array:
        other = x.at[partner].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return jnp.where((rows < partner)[:, None], jnp.where(other < x, other, x), jnp.where(other > x, other, x))

    # Two stages a turn use two buffers in alternation, and so spare a copy.
    return lax.scan(
        lambda x, two: (stage(once(stage(x, two[0])), two[1]), None), x, jnp.where(partners < len(x), partners, rows)
    )[0]


@jax.custom_batching.custom_vmap
def sort(x: Array) -> Array:
    """One series without NaN, in rising order. It has no gradient."""
    return jnp.sort(x)


@sort.def_vmap
def _(size: int, batched: list[bool], x: Array) -> tuple[Array, bool]:
    if size < _FEWEST_MEMBERS or not hardware.current().tuning.host:
        return jnp.sort(x), True
    width = _STRIP_BYTES // x.dtype.itemsize
    strips = jnp.pad(x, ((0, -size % width), (0, 0))).reshape(-1, width, x.shape[1]).swapaxes(1, 2)
    ordered = lax.map(lambda strip: _sort_columns(strip.reshape(-1, width)).ravel(), strips.reshape(len(strips), -1))
    return ordered.reshape(strips.shape).swapaxes(1, 2).reshape(-1, x.shape[1])[:size], True
