"""The coordinates in which the trajectories of NUTS run."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Scalar

from hydrojax.annotations import AnyArray
from hydrojax.methods.search import Search
from hydrojax.priors.prior import Prior

# A prior has light tails if the range of its central 99 % is less than this many times that of its central 68 %. The
# ratio is 2.6 for a normal distribution, 4.0 for Laplace's and 35 for Cauchy's.
_LIGHT_TAIL_RATIO = 4.5


def _is_unbounded_with_light_tails(prior: Prior) -> bool:
    if np.isfinite([prior.low, prior.high]).any():
        return False
    lowest, lower, upper, highest = prior.quantile(np.array([0.005, 0.16, 0.84, 0.995]))
    return bool(highest - lowest < _LIGHT_TAIL_RATIO * (upper - lower))


class TrajectoryCoordinates(NamedTuple):
    """The map between the search coordinates z and the *position* of a trajectory.

    The value of a parameter without bounds is linear in sinh z, which tames a heavy-tailed prior. But it gives a
    light-tailed prior walls so steep in z that trajectories diverge. So the position of such a parameter is sinh z, and
    that of any other is z itself.

    Attributes:
        straightened: marks the parameters whose position is sinh z.
    """

    straightened: Bool[np.ndarray, " parameter"]

    @classmethod
    def of(cls, search: Search) -> "TrajectoryCoordinates":
        """Choose the coordinates that suit the priors of a search."""
        return cls(np.array([_is_unbounded_with_light_tails(prior) for prior in search.priors.values()]))

    def to_position(self, z: Float[AnyArray, "*point parameter"]) -> Float[Array, "*point parameter"]:
        """Return the position that belongs to the search coordinates `z`."""
        return jnp.where(self.straightened, jnp.sinh(z), z)

    def to_z(self, position: Float[Array, "*point parameter"]) -> Float[Array, "*point parameter"]:
        """Return the search coordinates of a `position`."""
        return jnp.where(self.straightened, jnp.arcsinh(position), position)

    def log_jacobian(self, position: Float[Array, " parameter"]) -> Scalar:
        """Return the log of the Jacobian determinant of `to_z` at one `position`."""
        return -0.5 * jnp.sum(self.straightened * jnp.log1p(position**2))
