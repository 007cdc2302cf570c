"""The coordinates in which SABC's paper makes its jumps."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.annotations import AnyArray
from hydrojax.priors import Space, from_cube, to_cube


class Flat:
    """Coordinates in which the uniform and log-uniform priors of a `space` are flat; without two bounds, z itself.

    Jumps wrap round at the bounds, which keeps them symmetric.
    """

    def __init__(self, space: Space) -> None:
        self.bounded = np.isin(space.kinds, ("linear", "log"))
        unbend = [kind == "log" and d is None for kind, d in zip(space.kinds, space.distributions, strict=True)]
        self.bend = jnp.where(np.array(unbend), space.table[:, 3], 1e-9)

    def of(self, z: AnyArray) -> Array:
        """The flat coordinates of the search coordinates `z`."""
        return jnp.where(self.bounded, jnp.expm1(self.bend * to_cube(z)) / jnp.expm1(self.bend), z)

    def back(self, flat: Array) -> Array:
        """The inverse of `of`."""
        return jnp.where(self.bounded, from_cube(jnp.log1p(flat % 1 * jnp.expm1(self.bend)) / self.bend), flat)

    def log_slope(self, z: AnyArray) -> Array:
        """The log of the Jacobian of `of` at each row of `z`, up to a constant."""
        return (self.bounded * (self.bend * to_cube(z) - z * z / 2)).sum(axis=1)
