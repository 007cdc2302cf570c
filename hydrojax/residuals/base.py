"""What an error model is. One object gives the density, the noise and the diagnostics, so they agree."""

import abc
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.engine.members import map_members
from hydrojax.engine.random import RawKey, stream
from hydrojax.parameters import ANY, ERROR_SCALE, Parameter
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

    def shifted(self, p: Params, sim: Any) -> Any:
        """The flow with the error's mean and no noise."""
        return self.transform.inverse(self.transform.forward(sim, p) + p["error_mu"], p) if p["error_mu"] else sim

    def whitened(self, p: Params, observed: Observed, residuals: Array) -> Array:
        """What the process leaves of the residuals: white noise of unit variance, if it is right. NaN in gaps."""
        white = jnp.fft.irfft(jnp.fft.rfft(residuals) / jnp.sqrt(self.spectrum(p, len(residuals))), len(residuals))
        return jnp.where(observed.mask, white, jnp.nan)

    def residuals(self, p: Params, observed: Observed, sim: Array) -> Array:
        """e less its mean, and 0 in the gaps."""
        error = self.transform.forward(observed.flow, p) - self.transform.forward(sim, p)
        return jnp.where(observed.mask, error - p.get("error_mu", 0.0), 0.0)


def mean_parameter(spread: float) -> Parameter:
    return Parameter("error_mu", -2 * spread, 2 * spread, "", "mean of the residuals", fixed=0.0, limits=ANY)


def scale_parameter(spread: float, meaning: str = "standard deviation of the innovations") -> Parameter:
    return Parameter("error_sigma", 1e-4 * spread, 2 * spread, "", meaning, log=True, limits=ERROR_SCALE)


def _noisy(shared: tuple[ErrorModel, dict, RawKey], member: tuple[dict, Array, Array]) -> Array:
    (error_model, values, key), (own, flow, index) = shared, member
    return error_model.sample(values | own, stream(key, index), flow)


def add_noise(
    error_model: ErrorModel, values: Mapping[str, Any], members: Mapping[str, Any], flows: np.ndarray, key: RawKey
) -> np.ndarray:
    """A fresh draw of the error model for each row of `flows`."""
    own = {name: value for name, value in members.items() if name.startswith("error_")}
    shared = (error_model, {k: np.asarray(v, dtype=float) for k, v in values.items() if k.startswith("error_")}, key)
    return map_members(_noisy, shared, (own, flows, np.arange(len(flows))), 100 * flows.shape[1])
