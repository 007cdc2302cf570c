"""Sorting the series of a block of members.

XLA sorts each series on its own, one comparison at a time. A sorting network makes the same comparisons whatever the
values are, so it can sort all the series at once with vector instructions.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from hydrojax.engine import hardware
from hydrojax.engine.maths import materialize

# For fewer members than this, XLA's own sort is used.
_FEWEST_MEMBERS = 4
# The series are sorted in strips of so many bytes in each step, which stay in the cache.
_STRIP_BYTES = 256


def _bitonic_masks(length: int) -> Int[np.ndarray, "turn 2"]:
    """Describe a bitonic sorting network for so many rows, by a mask for each of its stages.

    In a stage, row i is compared with row `i ^ mask`, and the lower of the two rows keeps the smaller value. The stages
    come in pairs. An odd one out is paired with the mask 0, which changes nothing.
    """
    levels = max(length - 1, 1).bit_length()
    masks = []
    for level in range(1, levels + 1):
        masks.append(2**level - 1)
        masks.extend(2**bit for bit in reversed(range(level - 1)))
    if len(masks) % 2:
        masks.append(0)
    return np.array(masks, dtype=np.int32).reshape(-1, 2)


def _sort_columns(values: Float[Array, "time member"]) -> Float[Array, "time member"]:
    """Sort every column with a bitonic network."""
    rows = np.arange(len(values), dtype=np.int32)
    candidates = rows ^ jnp.asarray(_bitonic_masks(len(values)))[..., None]
    # A row whose partner would lie beyond the end is compared with itself.
    partners = jnp.where(candidates < len(values), candidates, rows)

    def stage(values: Array, partner_rows: Int[Array, " time"]) -> Array:
        others = values.at[partner_rows].get(mode="promise_in_bounds", wrap_negative_indices=False)
        is_lower_row = (rows < partner_rows)[:, None]
        smaller = jnp.where(others < values, others, values)
        larger = jnp.where(others > values, others, values)
        return jnp.where(is_lower_row, smaller, larger)

    def two_stages(values: Array, partner_rows: Int[Array, "2 time"]) -> tuple[Array, None]:
        """Two stages in a turn use two buffers in alternation, and so spare a copy."""
        halfway = materialize(stage(values, partner_rows[0]))
        return stage(halfway, partner_rows[1]), None

    ordered, _ = lax.scan(two_stages, values, partners)
    return ordered


@jax.custom_batching.custom_vmap
def sort(series: Float[Array, " time"]) -> Float[Array, " time"]:
    """Put one member's series, which must hold no NaN, in rising order. It has no gradient."""
    return jnp.sort(series)


@sort.def_vmap
def _sort_over_members(
    members: int, batched: list[bool], series: Float[Array, "member time"]
) -> tuple[Float[Array, "member time"], bool]:
    """The rule for `vmap`. The True tells it that the result has a member axis."""
    if members < _FEWEST_MEMBERS or not hardware.current().tuning.is_cpu:
        return jnp.sort(series), True
    steps = series.shape[1]
    width = _STRIP_BYTES // series.dtype.itemsize
    padded = jnp.pad(series, ((0, -members % width), (0, 0)))
    strips = padded.reshape(-1, width, steps).swapaxes(1, 2)  # The axes are strip, time and member.

    def sort_strip(flat_strip: Array) -> Array:
        return _sort_columns(flat_strip.reshape(-1, width)).ravel()

    # Flattening a strip makes XLA lay its members side by side in memory.
    ordered = lax.map(sort_strip, strips.reshape(len(strips), -1))
    by_member = ordered.reshape(strips.shape).swapaxes(1, 2).reshape(-1, steps)
    return by_member[:members], True
