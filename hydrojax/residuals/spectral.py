"""Gaussian residuals with any power spectrum."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PRNGKeyArray, Scalar

from hydrojax.annotations import AnyArray
from hydrojax.engine.convolution import fast_length
from hydrojax.engine.random import normal
from hydrojax.parameters import Parameter
from hydrojax.residuals.base import ErrorModel, mean_parameter
from hydrojax.residuals.fourier import coloured_noise, periodogram, spectral_cost
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.spectra import Spectrum, expected_periodogram
from hydrojax.residuals.transforms import Params


class Spectral(ErrorModel):
    """An error model whose residuals are a Gaussian process, which is described by its spectrum.

    Attributes:
        process: the family of the spectrum.
    """

    process: Spectrum

    def parameters(self, observed: Observed) -> tuple[Parameter, ...]:
        """The mean of the residuals, the parameters of the spectrum, and any of the transform."""
        spread = self.transform.spread(observed)
        return (mean_parameter(spread), *self.process.parameters(spread), *self.transform.parameters)

    def spectrum(self, p: Params, n: int) -> Float[Array, " frequency"]:
        """The spectrum of the process, at the frequencies of a series of `n` steps."""
        return self.process.density(p, n)

    def log_density(
        self, p: Params, observed: Observed, sim: Float[Array, " time"], shares: Float[AnyArray, " lag"] | None
    ) -> Scalar:
        """The log density of the observed flows, from the periodogram I of the residuals and their spectrum S.

        It is the transform's Jacobian plus this sum over all n frequencies::

            −½ Σ_j [ln(2π·S_j) + I_j/S_j]

        If the record has gaps, `shares` are its `pair_shares`, and I is compared with its expectation under those gaps.
        That is a quasi-likelihood: its value cannot be compared with an exact one. Without gaps `shares` is None.
        """
        n = len(sim)
        ordinates = periodogram(self.residuals(p, observed, sim))
        # Each frequency stands for its mirror image too, but for 0 and (if n is even) the highest.
        weights = np.full(n // 2 + 1, 2.0)
        weights[0] = 0 if self.process.unbounded else 1
        weights[-1] = 2 if n % 2 else 1
        if shares is None:
            observed_share = jnp.ones(())
            density = self.spectrum(p, n)
        else:
            observed_share = jnp.asarray(shares)[0]
            density = expected_periodogram(self.process, p, shares)
        cost = spectral_cost(ordinates / observed_share, density / observed_share) + math.log(2 * math.pi)
        log_jacobian = self.transform.log_jacobian(observed.flow, observed.mask, p)
        return log_jacobian - 0.5 * observed_share * (weights @ cost)

    def sample(self, p: Params, key: PRNGKeyArray, sim: Float[Array, " time"]) -> Float[Array, " time"]:
        """Draw one series of flows, by adding noise with the process's spectrum to the transformed `sim`."""
        n = fast_length(2 * len(sim))  # Twice the length, so that the two ends are not tied together.
        density = self.spectrum(p, n)
        if self.process.unbounded:  # Periods longer than the series were never fitted, so they get no noise.
            longer_than_series = np.arange(n // 2 + 1) < n / len(sim)
            density = jnp.where(longer_than_series, 0.0, density)
        noise = coloured_noise(density, normal(key, n))[: len(sim)]
        return self.transform.inverse(self.transform.forward(sim, p) + p["error_mu"] + noise, p)
