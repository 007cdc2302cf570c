"""What an error model is. One object gives the density, the noise and the diagnostics, so they agree."""

import abc
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from hydrojax.parameters import ANY, POSITIVE, Parameter
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.transforms import Transform

Params = Mapping[str, Any]


class ErrorModel(eqx.Module):
    """Observed flow is z⁻¹(z(model flow) + e), for a transform z and a random process e."""

    transform: Transform

    @abc.abstractmethod
    def parameters(self, observed: Observed) -> tuple[Parameter, ...]:
        """Default bounds scale with the spread of `observed`."""

    @abc.abstractmethod
    def sample(self, p: Params, key: Array, sim: Array) -> Array:
        """One series of flows that might be observed if the model gives `sim`."""

    @abc.abstractmethod
    def spectrum(self, p: Params, n: int) -> Array:
        """The expected periodogram of `residuals` at frequencies 2πj/n, for j = 0..n//2."""

    @property
    def gaussian(self) -> bool:
        return True

    def whitened(self, p: Params, observed: Observed, residuals: Array) -> Array:
        """What the process leaves of the residuals: white noise of unit variance, if it is right. NaN in gaps."""
        white = jnp.fft.irfft(
            jnp.fft.rfft(residuals) / jnp.sqrt(self.spectrum(p, len(residuals))), len(residuals)
        )
        return jnp.where(observed.mask, white, jnp.nan)

    def residuals(self, p: Params, observed: Observed, sim: Array) -> Array:
        """e less its mean, and 0 in the gaps."""
        error = self.transform.forward(observed.flow, p) - self.transform.forward(sim, p)
        return jnp.where(observed.mask, error - p.get("error_mu", 0.0), 0.0)


def mean_parameter(spread: float) -> Parameter:
    return Parameter("error_mu", -2 * spread, 2 * spread, "", "mean of the residuals", fixed=0.0, limits=ANY)


def scale_parameter(spread: float, meaning: str = "standard deviation of the innovations") -> Parameter:
    return Parameter("error_sigma", 1e-4 * spread, 2 * spread, "", meaning, log=True, limits=POSITIVE)
