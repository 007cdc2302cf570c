"""The coordinates in which methods search the free parameters.

Every free parameter has one coordinate z on the real line, so a sampler never meets a bound. Optimisers search the unit
cube instead, whose coordinates are u = Φ(z), with Φ the standard normal distribution function. The map from z to the
parameter's value is of one of five kinds, which depends on the bounds of its prior::

    linear   two bounds                    origin + width·Φ(z)
    log      two bounds, on a log scale    exp(origin + width·Φ(z))
    above    a lower bound only            low + exp(origin + width·z)
    below    an upper bound only           high − exp(origin + width·z)
    free     no bound                      origin + width·sinh(z)

The density in z includes the Jacobian of this map, so the choice of scale never changes the prior.

The functions here work with NumPy, and with JAX inside a compiled program.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias, TypeVar, cast

import equinox as eqx
import jax
import jax.scipy.special
import numpy as np
import scipy.special
from jaxtyping import Bool, Float

from hydrojax.annotations import AnyArray
from hydrojax.engine.trees import array_namespace, is_traced
from hydrojax.priors.prior import Prior

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

MapKind: TypeAlias = Literal["linear", "log", "above", "below", "free"]
# Points whose last axis runs over the parameters. They are NumPy arrays on the host, and JAX arrays in a program.
_Points = TypeVar("_Points", bound=AnyArray)

# The median, and the quantiles that lie one standard deviation to either side of it in a normal law.
_ONE_SIGMA_LEVELS = (0.16, 0.5, 0.84)


def to_cube(z: _Points) -> _Points:
    """Return the point u = Φ(z) of the unit cube for the coordinates `z`."""
    special = jax.scipy.special if is_traced(z) else scipy.special
    return special.ndtr(z)


def from_cube(u: _Points) -> _Points:
    """Return the coordinates z = Φ⁻¹(u) of a point of the unit cube. They are finite on its faces too."""
    special = jax.scipy.special if is_traced(u) else scipy.special
    return special.ndtri(_inside_cube(u))


def _inside_cube(u: AnyArray) -> AnyArray:
    """Move a point that lies on a face of the unit cube just inside."""
    margin = 4 * np.finfo(u.dtype).eps
    return u.clip(margin, 1 - margin)


class _CoordinateMap(NamedTuple):
    """The map from z to one parameter's value. The module's docstring gives the formula for each `kind`."""

    kind: MapKind
    origin: float
    width: float


def _coordinate_map(prior: Prior) -> _CoordinateMap:
    """Choose the map for a prior. Where a bound is missing, z from −1 to 1 covers the bulk of the prior's draws."""
    if math.isfinite(prior.high - prior.low):
        if prior.log_scale:
            return _CoordinateMap("log", math.log(prior.low), math.log(prior.high) - math.log(prior.low))
        return _CoordinateMap("linear", prior.low, prior.high - prior.low)
    if prior.low > -math.inf:
        return _map_for_draws("above", np.log(prior.pool - prior.low))
    if prior.high < math.inf:
        return _map_for_draws("below", np.log(prior.high - prior.pool))
    return _map_for_draws("free", prior.pool)


def _map_for_draws(kind: MapKind, draws: Float[np.ndarray, " draw"]) -> _CoordinateMap:
    lower, median, upper = np.quantile(draws, _ONE_SIGMA_LEVELS)
    return _CoordinateMap(kind, origin=float(median), width=float(upper - lower) / 2)


class _KindMasks(NamedTuple):
    """Which parameters have which features in their maps.

    Attributes:
        bounded: those with two bounds.
        free: those with no bound.
        exponential: those whose map passes through an exponential.
        below: those with an upper bound only, from which that exponential is subtracted.
    """

    bounded: Bool[np.ndarray, " parameter"]
    free: Bool[np.ndarray, " parameter"]
    exponential: Bool[np.ndarray, " parameter"]
    below: Bool[np.ndarray, " parameter"]


@cache
def _masks_of(kinds: tuple[MapKind, ...]) -> _KindMasks:
    # None of these may hold floats: JAX remembers the precision that a kept array had in the first program to use it.
    return _KindMasks(
        bounded=np.isin(kinds, ("linear", "log")),
        free=np.isin(kinds, ("free",)),
        exponential=np.isin(kinds, ("log", "above", "below")),
        below=np.isin(kinds, ("below",)),
    )


class Space(eqx.Module):
    """The free parameters together, with the maps between their values and the search coordinates.

    Its numbers are in an array, so new bounds need no new compilation. In every argument and result, the last axis runs
    over the parameters. A *matrix* is such an array of the parameters' values.

    Attributes:
        names: the free parameters, in the order of that axis.
        kinds: the kind of each one's map.
        distributions: each one's NumPyro distribution, or None for a uniform prior.
        table: a row for each, with its prior's low and high bound, its map's origin and width, and `Prior.log_mass`.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    kinds: tuple[MapKind, ...] = eqx.field(static=True)
    distributions: tuple["Distribution | None", ...]
    table: Float[AnyArray, "parameter 5"]

    @classmethod
    def of(cls, priors: Mapping[str, Prior]) -> "Space":
        """Make the space of the parameters that have these `priors`."""
        kinds = []
        rows = []
        for prior in priors.values():
            kind, origin, width = _coordinate_map(prior)
            kinds.append(kind)
            rows.append((prior.low, prior.high, origin, width, prior.log_mass))
        distributions = tuple(prior.distribution for prior in priors.values())
        return cls(tuple(priors), tuple(kinds), distributions, np.array(rows))

    def _values_and_log_slopes(self, z: _Points, u: AnyArray) -> tuple[_Points, _Points]:
        """Return the values at `z`, whose point of the unit cube is `u`, and the log of each map's slope there."""
        xp = array_namespace(z, self.table)
        bounded, free, exponential, below = _masks_of(self.kinds)
        low, high, origin, width, _ = self.table.T

        # The position is Φ(z), sinh(z) or z. Its slope is the normal density, cosh(z) or 1.
        position = u
        log_slope = -0.5 * (z * z + math.log(2 * math.pi))
        if not bounded.all():
            position_if_unbounded = xp.where(free, xp.sinh(xp.where(free, z, 0.0)), z)
            position = xp.where(bounded, position, position_if_unbounded)
            log_cosh = xp.logaddexp(z, -z) - math.log(2)
            log_slope = xp.where(bounded, log_slope, xp.where(free, log_cosh, 0.0))

        scaled = origin + width * position
        exponent = xp.where(exponential, scaled, 0.0)
        single_bound = xp.where(bounded | free, 0.0, xp.where(below, high, low))
        direction = xp.where(below, -1.0, 1.0)
        values = xp.where(exponential, single_bound + direction * xp.exp(exponent), scaled)
        return xp.clip(values, low, high), xp.log(width) + log_slope + exponent

    def matrix(self, z: _Points) -> _Points:
        """Return the parameters' values at the coordinates `z`."""
        matrix, _ = self._values_and_log_slopes(z, to_cube(z))
        return matrix

    def matrix_in_cube(self, u: _Points) -> _Points:
        """Return the parameters' values at the point `u` of the unit cube."""
        # Values between two bounds do not need z, which is slow to compile. Zeros then stand in for it.
        z = 0 * u if _masks_of(self.kinds).bounded.all() else from_cube(u)
        matrix, _ = self._values_and_log_slopes(z, _inside_cube(u))
        return cast(_Points, matrix)  # mypy does not know that `0 * u` is the same kind of array as `u`.

    def named(self, matrix: _Points) -> dict[str, _Points]:
        """Split a `matrix` into the values of each parameter, by name."""
        # mypy does not know that a column is the same kind of array as its matrix.
        return {name: cast(_Points, matrix[..., column]) for column, name in enumerate(self.names)}

    def values(self, z: _Points) -> dict[str, _Points]:
        """Return each parameter's values at the coordinates `z`, by name."""
        return self.named(self.matrix(z))

    def coordinates(self, values: Mapping[str, Float[np.ndarray, "*point"]]) -> Float[np.ndarray, "*point parameter"]:
        """Return the coordinates z of the parameters' `values`. It inverts the method `values`, in NumPy only."""
        columns = []
        for name, kind, (low, high, origin, width, _) in zip(self.names, self.kinds, self.table, strict=True):
            value = values[name]
            if kind == "linear":
                z = from_cube((value - origin) / width)
            elif kind == "log":
                z = from_cube((np.log(value) - origin) / width)
            elif kind == "above":
                z = (np.log(value - low) - origin) / width
            elif kind == "below":
                z = (np.log(high - value) - origin) / width
            else:
                z = np.arcsinh((value - origin) / width)
            columns.append(z)
        return np.stack(columns, axis=-1)

    def log_shape(self, matrix: _Points) -> _Points | float:
        """Return the log prior density of the parameters' own values, up to a constant. Uniform priors add nothing."""
        if all(distribution is None for distribution in self.distributions):
            return 0.0
        return array_namespace(matrix, self.table).asarray(_sum_of_log_densities(self.distributions, matrix))

    def log_density(self, z: _Points) -> _Points:
        """Return the normalised log prior density of the coordinates `z`, or −∞ where that is not finite."""
        xp = array_namespace(z, self.table)
        matrix, log_slopes = self._values_and_log_slopes(z, to_cube(z))
        unnormalised = self.log_shape(matrix) + log_slopes.sum(axis=-1)
        log_masses = self.table[:, -1]
        total = unnormalised - log_masses.sum()
        return xp.where(xp.isfinite(total), total, -xp.inf)


@jax.jit
def _sum_of_log_densities(distributions: tuple["Distribution | None", ...], matrix: AnyArray) -> AnyArray | float:
    return sum(
        distribution.log_prob(matrix[..., column])
        for column, distribution in enumerate(distributions)
        if distribution is not None
    )
