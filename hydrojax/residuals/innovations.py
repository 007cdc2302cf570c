"""Laws of the innovations, each with mean 0 and variance 1."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from hydrojax.engine.maths import power
from hydrojax.engine.random import normal
from hydrojax.parameters import Parameter

LAWS = ("gaussian", "laplace", "exponential_power")
BETA = Parameter("error_beta", -0.5, 1, "", "tail weight: 0 Gaussian, 1 Laplace", limits=(-0.95, 3))
XI = Parameter("error_xi", 0.1, 10, "", "skewness: 1 is symmetric", log=True, limits=(1e-3, 1e3))


def _log_gamma(x: Any) -> Any:
    return math.lgamma(x) if isinstance(x, float) else gammaln(x)


def _exp(x: Any) -> Any:
    return math.exp(x) if isinstance(x, float) else jnp.exp(x)


class ExponentialPower(NamedTuple):
    """The density ω·exp(−c·|a|^shape), with shape = 2/(1 + β) (Box and Tiao 1973).

    A β given as a float is known when compiling, so the Gaussian and Laplace cases need no power.
    """

    shape: Any
    c: Any
    log_omega: Any

    @classmethod
    def of(cls, beta: Any) -> "ExponentialPower":
        half = (1 + beta) / 2
        upper, lower = _log_gamma(3 * half), _log_gamma(half)
        log_width = math.log(2 * half) if isinstance(half, float) else jnp.log(2 * half)
        return cls(1 / half, _exp((upper - lower) / (2 * half)), 0.5 * upper - 1.5 * lower - log_width)

    def has_shape(self, shape: float) -> bool:
        return isinstance(self.shape, float) and self.shape == shape

    def cost(self, a: Array) -> Array:
        """c·|a|^shape: minus the log density, up to `log_omega`."""
        if self.has_shape(2):
            return self.c * a * a
        return self.c * (jnp.abs(a) if self.has_shape(1) else power(jnp.abs(a), self.shape))

    def sample(self, key: Array, n: int) -> Array:
        if self.has_shape(2):
            return normal(key, n)
        size_key, sign_key = jax.random.split(key)
        # G(1 + 1/shape)^(1/shape) × U has the law of G(1/shape)^(1/shape), and does not underflow.
        size = power(jax.random.gamma(size_key, 1 + 1 / self.shape, (n,)) / self.c, 1 / self.shape)
        return size * jax.random.uniform(sign_key, (n,), minval=-1.0)


def law_of(name: str, p: Mapping[str, Any]) -> ExponentialPower:
    return ExponentialPower.of(p["error_beta"] if name == "exponential_power" else float(name == "laplace"))


class SkewExponentialPower(NamedTuple):
    """The skewed form of Schoups and Vrugt (2010). `mean` and `sd` are those before standardising."""

    base: ExponentialPower
    xi: Array
    mean: Array
    sd: Array

    @classmethod
    def of(cls, beta: Any, xi: Any) -> "SkewExponentialPower":
        half = (1 + beta) / 2
        m1 = jnp.exp(gammaln(2 * half) - 0.5 * (gammaln(half) + gammaln(3 * half)))
        variance = (1 - m1**2) * (xi**2 + xi**-2) + 2 * m1**2 - 1
        return cls(ExponentialPower.of(beta), xi, m1 * (xi - 1 / xi), jnp.sqrt(variance))

    @property
    def log_omega(self) -> Array:
        return self.base.log_omega + jnp.log(2 * self.sd / (self.xi + 1 / self.xi))

    def cost(self, a: Array) -> Array:
        y = self.mean + self.sd * a
        return self.base.cost(y * jnp.where(y > 0, 1 / self.xi, self.xi))

    def sample(self, key: Array, n: int) -> Array:
        size_key, side_key = jax.random.split(key)
        size = jnp.abs(self.base.sample(size_key, n))
        above = jax.random.uniform(side_key, (n,)) < self.xi**2 / (1 + self.xi**2)
        return (jnp.where(above, size * self.xi, -size / self.xi) - self.mean) / self.sd
