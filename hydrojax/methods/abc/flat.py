"""The coordinates in which SABC's paper makes its jumps."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from hydrojax.annotations import AnyArray
from hydrojax.priors.space import Space, from_cube, to_cube

# The column of `Space.table` that holds each parameter's width, which on a log scale is log(high / low).
_WIDTH_COLUMN = 3
# With a log width this small, the map from the unit cube is the identity, and needs no case of its own.
_NEGLIGIBLE_LOG_WIDTH = 1e-9


class FlatCoordinates:
    """Coordinates in which the uniform and log-uniform priors of a `space` are flat.

    A parameter with two bounds runs from 0 to 1. Mostly that is its coordinate u in the unit cube. But one that has a
    uniform prior and is searched on a log scale, of width w = log(high / low), gets its linear scale back::

        flat = (exp(w · u) − 1) / (exp(w) − 1)

    Jumps wrap round at the bounds, which keeps them symmetric. Any other parameter keeps its search coordinate z.
    """

    def __init__(self, space: Space) -> None:
        self._is_bounded = np.isin(space.kinds, ("linear", "log"))
        is_uniform_on_log_axis = [
            kind == "log" and distribution is None
            for kind, distribution in zip(space.kinds, space.distributions, strict=True)
        ]
        widths = space.table[:, _WIDTH_COLUMN]
        self._log_width = jnp.where(np.array(is_uniform_on_log_axis), widths, _NEGLIGIBLE_LOG_WIDTH)

    def from_z(self, z: Float[AnyArray, "particle parameter"]) -> Float[Array, "particle parameter"]:
        """Return the flat coordinates of the search coordinates `z`."""
        flat = jnp.expm1(self._log_width * to_cube(z)) / jnp.expm1(self._log_width)
        return jnp.where(self._is_bounded, flat, z)

    def to_z(self, flat: Float[Array, "particle parameter"]) -> Float[Array, "particle parameter"]:
        """Return the search coordinates of the `flat` ones, after wrapping those round at their bounds."""
        wrapped = flat % 1
        u = jnp.log1p(wrapped * jnp.expm1(self._log_width)) / self._log_width
        return jnp.where(self._is_bounded, from_cube(u), flat)

    def log_jacobian(self, z: Float[AnyArray, "particle parameter"]) -> Float[Array, " particle"]:
        """Return the log of the Jacobian determinant of `from_z` at each row of `z`, up to a constant."""
        return (self._is_bounded * (self._log_width * to_cube(z) - z * z / 2)).sum(axis=1)
