"""Where two samples of the same parameters differ most.

A *gap* is the difference between the shares of the two samples that lie in one range of a parameter.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Scalar

from hydrojax.annotations import AnyArray

# The ranges that are compared run between every two of this many draws of the first sample, and out to either end.
_EDGE_COUNT = 64


class SampleGaps(NamedTuple):
    """For each column, the range in which two samples differ most.

    Attributes:
        low: the lower end of the range.
        high: its upper end.
        first_share: the share of the first sample that lies in it.
        second_share: the share of the second sample that lies in it.
        size: the difference of the two shares on the scale 2·arcsin √share. On that scale the variance is 1/n for n
            draws whatever the share, so a small mode that one sample lacks altogether stands out.
    """

    low: Float[Array, "*column"]
    high: Float[Array, "*column"]
    first_share: Float[Array, "*column"]
    second_share: Float[Array, "*column"]
    size: Float[Array, "*column"]


def _widest_gap(first: Float[AnyArray, " first_draw"], second: Float[AnyArray, " second_draw"]) -> SampleGaps:
    inner_edges = first[np.linspace(0, len(first) - 1, _EDGE_COUNT).astype(int)]
    edges = jnp.concatenate([inner_edges, np.array([-np.inf, np.inf])])

    def shares_in_ranges(sample: Float[AnyArray, " draw"]) -> Float[Array, " edge*edge"]:
        """Return the share of the sample between each two edges, or 0 if they are in the wrong order."""
        count_below = (sample <= edges[:, None]).sum(axis=1)
        count_between = count_below - count_below[:, None]
        return jnp.clip(count_between.astype(float) / len(sample), 0, 1).ravel()

    first_shares = shares_in_ranges(first)
    second_shares = shares_in_ranges(second)
    # This is the sine of half the size, which spares an arcsine for every range.
    sines = jnp.abs(jnp.sqrt(first_shares * (1 - second_shares)) - jnp.sqrt(second_shares * (1 - first_shares)))
    widest = sines.argmax()
    return SampleGaps(
        low=edges[widest // len(edges)],
        high=edges[widest % len(edges)],
        first_share=first_shares[widest],
        second_share=second_shares[widest],
        size=2 * jnp.arcsin(sines.max()),
    )


@jax.jit
def widest_gaps(
    first: Float[AnyArray, "first_draw column"], second: Float[AnyArray, "second_draw column"]
) -> SampleGaps:
    """Find for each column the range in which the `first` and the `second` sample differ most."""
    return jax.vmap(_widest_gap, in_axes=1)(first, second)


def drift(before: Float[AnyArray, "particle column"], after: Float[AnyArray, "particle column"]) -> Scalar:
    """Measure how much some moves have changed the distribution of the particles.

    It is the widest gap in any column between the particles `before` and `after` the moves. Its unit is the standard
    error of a share of so many independent particles.
    """
    return widest_gaps(after, before).size.max() * np.sqrt(len(after))
