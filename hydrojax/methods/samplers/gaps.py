"""Where two samples of the same parameters differ most."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.annotations import AnyArray

# The ranges that are compared run between every two of this many draws of the first sample, and out to either end.
_EDGES = 64


class Gaps(NamedTuple):
    """For each column: a range from `low` to `high`, and the shares of the `first` and the `second` sample in it.

    `size` is the difference of the shares as 2·arcsin √share, whose variance is 1/n for n draws whatever the share.
    So a small mode that one sample lacks altogether stands out.
    """

    low: Array
    high: Array
    first: Array
    second: Array
    size: Array


def _widest_gap(first: AnyArray, second: AnyArray) -> Gaps:
    inner = first[np.linspace(0, len(first) - 1, _EDGES).astype(int)]
    edges = jnp.concatenate([inner, np.array([-np.inf, np.inf])])

    def shares(sample: AnyArray) -> Array:
        """Between each two edges, or 0 if they are in the wrong order."""
        below = (sample <= edges[:, None]).sum(axis=1)
        return jnp.clip((below - below[:, None]).astype(float) / len(sample), 0, 1).ravel()

    of_first, of_second = shares(first), shares(second)
    # This is the sine of half the size, which spares an arcsine for every range.
    sines = jnp.abs(jnp.sqrt(of_first * (1 - of_second)) - jnp.sqrt(of_second * (1 - of_first)))
    worst = sines.argmax()
    low, high = edges[worst // len(edges)], edges[worst % len(edges)]
    return Gaps(low, high, of_first[worst], of_second[worst], 2 * jnp.arcsin(sines.max()))


@jax.jit
def widest_gaps(first: AnyArray, second: AnyArray) -> Gaps:
    """For each column, the range in which the `first` and the `second` sample differ most. Rows are draws."""
    return jax.vmap(_widest_gap, in_axes=1)(first, second)


def drift(before: AnyArray, now: AnyArray) -> Array:
    """The widest gap in any column between particles as they were `before` and as they are `now`.

    Its unit is the standard error of a share of so many independent particles.
    """
    return widest_gaps(now, before).size.max() * np.sqrt(len(now))
