"""Distributions of the innovations, which are the independent shocks that drive an autoregressive error.

Each has mean 0 and variance 1. Its log density at an innovation a is `log_omega − cost(a)`, so that a likelihood sums
only the costs, and adds the constant once.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from jaxtyping import Float, PRNGKeyArray, Scalar

from hydrojax.engine.maths import power
from hydrojax.engine.random import normal
from hydrojax.parameters import Parameter
from hydrojax.residuals.transforms import ParameterValue, Params

LAWS = ("gaussian", "laplace", "exponential_power")
BETA = Parameter("error_beta", -0.5, 1, "", "tail weight: 0 Gaussian, 1 Laplace", limits=(-0.95, 3))
XI = Parameter("error_xi", 0.1, 10, "", "skewness: 1 is symmetric", log=True, limits=(1e-3, 1e3))

_GAUSSIAN_SHAPE = 2
_LAPLACE_SHAPE = 1


# These three keep a Python float a float, so that its value is still known when a program is compiled.
def _log_gamma(x: ParameterValue) -> Scalar | float:
    return math.lgamma(x) if isinstance(x, float) else gammaln(x)


def _log(x: ParameterValue) -> Scalar | float:
    return math.log(x) if isinstance(x, float) else jnp.log(x)


def _exp(x: ParameterValue) -> Scalar | float:
    return math.exp(x) if isinstance(x, float) else jnp.exp(x)


class ExponentialPower(NamedTuple):
    """The exponential power distribution (Box and Tiao 1973). Build one with `ExponentialPower.of`.

    Its density is::

        ω·exp(−c·|a|^shape),  with shape = 2/(1 + β)

    Attributes:
        shape: the power, which is 2 for the Gaussian and 1 for the Laplace distribution.
        c: the factor that makes the variance 1.
        log_omega: the logarithm of ω, the density at 0.
    """

    shape: ParameterValue
    c: Scalar | float
    log_omega: Scalar | float

    @classmethod
    def of(cls, beta: ParameterValue) -> "ExponentialPower":
        """The distribution with the tail weight `beta`: 0 is Gaussian, 1 is Laplace, and less than 0 is flatter.

        A `beta` that is a Python float is known when compiling, so the Gaussian and Laplace cases need no power.
        With h = (1 + β)/2 the constants are::

            c = (Γ(3h)/Γ(h))^(1/2h)
            ω = Γ(3h)^(1/2) / (2h·Γ(h)^(3/2))
        """
        h = (1 + beta) / 2
        log_gamma_3h = _log_gamma(3 * h)
        log_gamma_h = _log_gamma(h)
        log_2h = _log(2 * h)
        return cls(
            shape=1 / h,
            c=_exp((log_gamma_3h - log_gamma_h) / (2 * h)),
            log_omega=0.5 * log_gamma_3h - 1.5 * log_gamma_h - log_2h,
        )

    def has_shape(self, shape: float) -> bool:
        """Whether the power is known when compiling, and equals `shape`."""
        return isinstance(self.shape, float) and self.shape == shape

    def cost(self, a: Float[Array, "..."]) -> Float[Array, "..."]:
        """How far the log density at the innovation `a` lies below `log_omega`: c·|a|^shape."""
        if self.has_shape(_GAUSSIAN_SHAPE):
            return self.c * a * a
        if self.has_shape(_LAPLACE_SHAPE):
            return self.c * jnp.abs(a)
        return self.c * power(jnp.abs(a), self.shape)

    def sample(self, key: PRNGKeyArray, n: int) -> Float[Array, " n"]:
        """Draw `n` independent innovations."""
        if self.has_shape(_GAUSSIAN_SHAPE):
            return normal(key, n)
        size_key, sign_key = jax.random.split(key)
        # With G(k) a gamma draw, the size of an innovation is (G(1/shape)/c)^(1/shape), which may underflow. A uniform
        # draw times (G(1 + 1/shape)/c)^(1/shape) has the same law, and does not.
        size = power(jax.random.gamma(size_key, 1 + 1 / self.shape, (n,)) / self.c, 1 / self.shape)
        return size * jax.random.uniform(sign_key, (n,), minval=-1.0)


def law_of(name: str, p: Params) -> ExponentialPower:
    """The distribution that has this `name`, one of `LAWS`. Only "exponential_power" reads the parameters `p`."""
    if name == "exponential_power":
        return ExponentialPower.of(p["error_beta"])
    return ExponentialPower.of(1.0 if name == "laplace" else 0.0)


class SkewExponentialPower(NamedTuple):
    """The skewed exponential power distribution of Schoups and Vrugt (2010). Build one with `SkewExponentialPower.of`.

    The positive side of a symmetric distribution is stretched by ξ and its negative side shrunk by ξ. The result is
    then standardised.

    Attributes:
        symmetric: the distribution before it is skewed.
        xi: the skewness ξ. At 1 there is none, and above 1 the upper tail is the longer.
        mean: the mean after skewing, before it is standardised.
        sd: the standard deviation after skewing, before it is standardised.
    """

    symmetric: ExponentialPower
    xi: ParameterValue
    mean: Scalar
    sd: Scalar

    @classmethod
    def of(cls, beta: ParameterValue, xi: ParameterValue) -> "SkewExponentialPower":
        """The distribution with the tail weight `beta`, as in `ExponentialPower.of`, and the skewness `xi`."""
        h = (1 + beta) / 2
        mean_size = jnp.exp(gammaln(2 * h) - 0.5 * (gammaln(h) + gammaln(3 * h)))  # The mean of |a| before skewing.
        variance = (1 - mean_size**2) * (xi**2 + xi**-2) + 2 * mean_size**2 - 1
        return cls(ExponentialPower.of(beta), xi, mean=mean_size * (xi - 1 / xi), sd=jnp.sqrt(variance))

    @property
    def log_omega(self) -> Scalar:
        """The logarithm of the density at its peak."""
        return self.symmetric.log_omega + jnp.log(2 * self.sd / (self.xi + 1 / self.xi))

    def cost(self, a: Float[Array, "..."]) -> Float[Array, "..."]:
        """How far the log density at the innovation `a` lies below `log_omega`."""
        skewed = self.mean + self.sd * a
        return self.symmetric.cost(skewed * jnp.where(skewed > 0, 1 / self.xi, self.xi))

    def sample(self, key: PRNGKeyArray, n: int) -> Float[Array, " n"]:
        """Draw `n` independent innovations."""
        size_key, side_key = jax.random.split(key)
        size = jnp.abs(self.symmetric.sample(size_key, n))
        is_positive = jax.random.uniform(side_key, (n,)) < self.xi**2 / (1 + self.xi**2)
        skewed = jnp.where(is_positive, size * self.xi, -size / self.xi)
        return (skewed - self.mean) / self.sd
