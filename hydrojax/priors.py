"""Priors, and the coordinates in which methods search.

Every free parameter has one coordinate z on the real line. Between two bounds Φ(z) runs evenly from one to
the other, on a log scale if the parameter asks for it. The density in z includes the Jacobian, so the scale
never changes the prior.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri
from scipy import special

from hydrojax.annotations import AnyArray
from hydrojax.engine.members import namespace
from hydrojax.engine.random import RawKey, generator, new_key, stream
from hydrojax.errors import InputError, check_choice, check_number, describe_range
from hydrojax.parameters import Parameter

_FAMILIES = {
    "Beta": ("concentration1", "concentration0"),
    "Cauchy": ("loc", "scale"),
    "Exponential": ("rate",),
    "Gamma": ("concentration", "rate"),
    "HalfCauchy": ("scale",),
    "HalfNormal": ("scale",),
    "InverseGamma": ("concentration", "rate"),
    "Laplace": ("loc", "scale"),
    "LogNormal": ("loc", "scale"),
    "LogUniform": ("low", "high"),
    "Normal": ("loc", "scale"),
    "StudentT": ("df", "loc", "scale"),
    "TruncatedNormal": ("loc", "scale", "low", "high"),
    "Uniform": ("low", "high"),
}
_POOL = 4096


def _numpyro() -> Any:
    import numpyro.distributions  # It takes half a second, which a plain pair of bounds does not need.

    return numpyro.distributions


@dataclass(frozen=True, eq=False)
class Prior:
    """Uniform from `low` to `high`, or `distribution` cut off there."""

    parameter: Parameter
    low: float
    high: float
    distribution: Any = None

    @property
    def log_scale(self) -> bool:
        wanted = self.parameter.log or type(self.distribution).__name__ == "LogUniform"
        return wanted and self.low > 0 and self.high < math.inf

    @cached_property
    def pool(self) -> np.ndarray:
        """Draws of `distribution` within the bounds, which size the coordinate and check the overlap."""
        draws = np.asarray(self.distribution.sample(stream(np.zeros(2, np.uint32)), (_POOL,)))
        return draws[(draws > self.low) & (draws < self.high)]

    @property
    def log_mass(self) -> float:
        """The log of what the bounds keep of `distribution`."""
        if self.distribution is None:
            return math.log(self.high - self.low)
        (lowest, highest), cdf = _support(self.distribution), self.distribution.cdf
        try:
            upper = 1.0 if self.high >= highest else float(cdf(self.high))
            return math.log(upper - (0.0 if self.low <= lowest else float(cdf(self.low))))
        except NotImplementedError:
            return math.log(len(self.pool) / _POOL)

    def draw(self, key: RawKey, n: int) -> np.ndarray:
        if self.distribution is None:
            return generator(key).uniform(self.low, self.high, n)
        draws = np.asarray(self.distribution.sample(stream(key), (int(1.5 * n * _POOL / len(self.pool)) + 200,)))
        return np.resize(draws[(draws > self.low) & (draws < self.high)], n)

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        if self.distribution is None:
            return self.low + levels * (self.high - self.low)
        return np.quantile(self.pool, levels)

    def as_numpyro(self) -> Any:
        return _numpyro().Uniform(self.low, self.high) if self.distribution is None else self.distribution

    def __plain__(self) -> Any:
        return [self.low, self.high] if self.distribution is None else plain_prior(self.distribution)


def plain_prior(given: Any) -> Any:
    """A distribution as `{"distribution": family, ...}`, which `parse_prior` reads if it knows the family."""
    if not hasattr(given, "log_prob"):
        return given
    family, base = type(given).__name__, getattr(given, "base_dist", None)
    if family.endswith("TruncatedDistribution") and base is not None and type(base).__name__ == "Normal":
        family, arguments = "TruncatedNormal", {"loc": base.loc, "scale": base.scale}
        arguments |= {side: getattr(given, side) for side in ("low", "high") if hasattr(given, side)}
    elif family in _FAMILIES:
        arguments = {name: getattr(given, name) for name in _FAMILIES[family]}
    else:  # Its numbers at least tell it from another of its family.
        return {"distribution": family, "numbers": [np.asarray(x).tolist() for x in jax.tree.leaves(given)]}
    return {"distribution": family} | {name: float(value) for name, value in arguments.items()}


def _support(distribution: Any) -> tuple[float, float]:
    support = distribution.support
    return float(getattr(support, "lower_bound", -math.inf)), float(getattr(support, "upper_bound", math.inf))


def _from_table(name: str, table: Mapping[str, Any]) -> Any:
    arguments = dict(table)
    family = arguments.pop("distribution", None)
    check_choice(f"distribution of {name}:", family, _FAMILIES)
    for argument, value in arguments.items():
        check_choice(f"argument of {family}:", argument, _FAMILIES[family])
        check_number(f"{argument} in the prior of {name}", value)
    try:
        return getattr(_numpyro(), family)(**{k: float(v) for k, v in arguments.items()}, validate_args=True)
    except (TypeError, ValueError, AssertionError):
        raise InputError(f"The prior of {name} is invalid. Give {family} its {_FAMILIES[family]}.") from None


def parse_prior(parameter: Parameter, given: Any = None) -> Prior:
    """From a pair of bounds, a NumPyro distribution, a table that names one, or "jeffreys"."""
    name, (lowest, highest) = parameter.name, parameter.valid
    if given is None:
        given = (parameter.low, parameter.high)
    if isinstance(given, str) and given == "jeffreys" and parameter.low > 0:
        given = {"distribution": "LogUniform", "low": parameter.low, "high": parameter.high}
    if isinstance(given, Mapping):
        given = _from_table(name, given)
    if type(given).__name__ == "Uniform" and not given.batch_shape:
        given = (float(given.low), float(given.high))
    if isinstance(given, tuple | list | np.ndarray) and len(given) == 2:
        for bound in given:
            check_number(f"A bound of {name}", bound)
        # A pair that starts at 0 is taken to mean "above 0" where 0 itself is impossible.
        low, high = lowest if given[0] == 0 and 0 < lowest <= 1e-12 else float(given[0]), float(given[1])
        if not lowest <= low < high <= highest:
            raise InputError(
                f"The prior of {name} runs from {given[0]:g} to {given[1]:g}. Give two different bounds "
                f"{describe_range(lowest, highest)}, the lower first, or fix the parameter."
            )
        return Prior(parameter, low, high)
    if not isinstance(given, _numpyro().Distribution) or given.shape() or given.support.is_discrete:
        raise InputError(
            f"The prior of {name} is {given!r}. Give a pair (low, high), a NumPyro distribution of one "
            "continuous value, or 'jeffreys' for a scale."
        )
    low, high = _support(given)
    prior = Prior(parameter, max(low, lowest), min(high, highest), given)
    if len(prior.pool) < 0.05 * _POOL:
        raise InputError(
            f"The prior of {name} lies almost wholly on impossible values. Put it on values "
            f"{describe_range(lowest, highest)}."
        )
    return prior


def to_cube(z: Any) -> Any:
    """The point of the unit cube, in which optimisers search, that has the coordinates z."""
    return (special.ndtr if namespace(z) is np else ndtr)(z)


def from_cube(u: Any) -> Any:
    return (special.ndtri if namespace(u) is np else ndtri)(_off_the_faces(u))


def _off_the_faces(u: AnyArray) -> AnyArray:
    edge = 4 * np.finfo(u.dtype).eps
    return u.clip(edge, 1 - edge)


def _chart(prior: Prior) -> tuple[str, float, float]:
    """The kind of map from z to the value, and its origin and width."""
    if math.isfinite(prior.high - prior.low):
        low, high = (math.log(prior.low), math.log(prior.high)) if prior.log_scale else (prior.low, prior.high)
        return "log" if prior.log_scale else "linear", low, high - low
    kind = "above" if prior.low > -math.inf else "below" if prior.high < math.inf else "free"
    edge = prior.low if kind == "above" else prior.high
    line = prior.pool if kind == "free" else np.log(np.abs(prior.pool - edge))
    lower, centre, upper = np.quantile(line, [0.16, 0.5, 0.84])
    return kind, float(centre), float(upper - lower) / 2


@cache
def _flags(kinds: tuple[str, ...]) -> tuple[np.ndarray, ...]:
    """Which parameters have two bounds, which none, which pass through an exponential, and which through its negative.

    None may be a float: JAX remembers the precision that a kept array had in the first program that used it.
    """
    groups = (("linear", "log"), ("free",), ("log", "above", "below"), ("below",))
    return tuple(np.isin(kinds, group) for group in groups)


class Space(eqx.Module):
    """The free parameters together. Its numbers are arrays, so new bounds need no new compilation."""

    names: tuple[str, ...] = eqx.field(static=True)
    kinds: tuple[str, ...] = eqx.field(static=True)
    distributions: tuple[Any, ...]
    table: Any  # For each parameter: low, high, origin, width, log mass.

    @classmethod
    def of(cls, priors: Mapping[str, Prior]) -> "Space":
        charts = [_chart(prior) for prior in priors.values()]
        rows = [(p.low, p.high, *chart[1:], p.log_mass) for p, chart in zip(priors.values(), charts, strict=True)]
        distributions = tuple(prior.distribution for prior in priors.values())
        return cls(tuple(priors), tuple(chart[0] for chart in charts), distributions, np.array(rows))

    def _map(self, z: Any, u: Any) -> tuple[Any, Any]:
        """The values at `z`, whose point of the unit cube is `u`, and the log of the map's slope there."""
        xp, (bounded, free, curved, below) = namespace(z, self.table), _flags(self.kinds)
        low, high, origin, width, _ = self.table.T
        spread, slope = u, -0.5 * (z * z + math.log(2 * math.pi))
        if not bounded.all():
            spread = xp.where(bounded, spread, xp.where(free, xp.sinh(xp.where(free, z, 0.0)), z))
            slope = xp.where(bounded, slope, xp.where(free, xp.logaddexp(z, -z) - math.log(2), 0.0))
        line = origin + width * spread
        exponent = xp.where(curved, line, 0.0)
        edge = xp.where(bounded | free, 0.0, xp.where(below, high, low))
        values = xp.where(curved, edge + xp.where(below, -1.0, 1.0) * xp.exp(exponent), line)
        return xp.clip(values, low, high), xp.log(width) + slope + exponent

    def matrix(self, z: Any) -> Any:
        """The parameters at `z`. In both, the last axis runs over them."""
        return self._map(z, to_cube(z))[0]

    def matrix_in_cube(self, u: AnyArray) -> AnyArray:
        """The parameters at `u` in the unit cube. Between two bounds they need no z, which is slow to compile."""
        z = 0 * u if _flags(self.kinds)[0].all() else from_cube(u)
        return self._map(z, _off_the_faces(u))[0]

    def named(self, matrix: Any) -> dict[str, Any]:
        return {name: matrix[..., i] for i, name in enumerate(self.names)}

    def values(self, z: Any) -> dict[str, Any]:
        return self.named(self.matrix(z))

    def coordinates(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """The inverse of `values`."""
        columns = []
        for name, kind, (low, high, origin, width, _) in zip(self.names, self.kinds, self.table, strict=True):
            x = values[name]
            line = {"above": x - low, "below": high - x}.get(kind, x)
            u = ((line if kind in ("free", "linear") else np.log(line)) - origin) / width
            bounded = from_cube(u)
            columns.append(np.arcsinh(u) if kind == "free" else bounded if kind in ("linear", "log") else u)
        return np.stack(columns, axis=-1)

    def log_shape(self, matrix: Any) -> Any:
        """The log prior density of the parameters themselves, without the uniform priors' constants."""
        if all(d is None for d in self.distributions):
            return 0.0
        return namespace(matrix, self.table).asarray(_log_probs(self.distributions, matrix))

    def log_density(self, z: Any) -> Any:
        """The log prior density of the coordinates."""
        xp, (matrix, slopes) = namespace(z, self.table), self._map(z, to_cube(z))
        total = self.log_shape(matrix) + slopes.sum(axis=-1) - self.table[:, -1].sum()
        return xp.where(xp.isfinite(total), total, -xp.inf)


@jax.jit
def _log_probs(distributions: tuple[Any, ...], matrix: Array) -> Any:
    return sum(d.log_prob(matrix[..., i]) for i, d in enumerate(distributions) if d is not None)


def draw_priors(priors: Mapping[str, Prior], key: RawKey, n: int) -> dict[str, np.ndarray]:
    source = generator(key)
    return {name: prior.draw(new_key(source), n) for name, prior in priors.items()}
