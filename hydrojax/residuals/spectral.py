"""Gaussian residuals with any power spectrum."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.engine.convolution import fast_length
from hydrojax.engine.random import normal
from hydrojax.parameters import Parameter
from hydrojax.residuals.base import ErrorModel, Params, mean_parameter
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.spectra import Spectrum, coloured_noise, expected_periodogram, periodogram, spectral_cost


class Spectral(ErrorModel):
    process: Spectrum

    def parameters(self, observed: Observed) -> tuple[Parameter, ...]:
        spread = self.transform.spread(observed)
        return (mean_parameter(spread), *self.process.parameters(spread), *self.transform.parameters)

    def spectrum(self, p: Params, n: int) -> Array:
        return self.process.density(p, n)

    def log_density(self, p: Params, observed: Observed, sim: Array, shares: Array | None) -> Array:
        """−½ Σ_j [ln(2π·S_j) + I_j/S_j] over all n frequencies, plus the Jacobian.

        With gaps (`shares` from `pair_shares`), I is compared with its expectation under those gaps. That
        is a quasi-likelihood: its value cannot be compared with an exact one.
        """
        n = len(sim)
        ordinates = periodogram(self.residuals(p, observed, sim))
        # Each frequency stands for its mirror image too, but for 0 and (if n is even) the highest.
        weights = np.full(n // 2 + 1, 2.0)
        weights[0], weights[-1] = not self.process.unbounded, 1 + n % 2
        if shares is None:
            share, density = jnp.ones(()), self.spectrum(p, n)
        else:
            share, density = shares[0], expected_periodogram(self.process, p, shares)
        cost = spectral_cost(ordinates / share, density / share) + math.log(2 * math.pi)
        return self.transform.log_jacobian(observed.flow, observed.mask, p) - 0.5 * share * (weights @ cost)

    def sample(self, p: Params, key: Array, sim: Array) -> Array:
        n = fast_length(2 * len(sim))  # Twice the length, so that the two ends are not tied together.
        density = self.spectrum(p, n)
        if self.process.unbounded:  # Periods longer than the series were never fitted.
            density = jnp.where(np.arange(n // 2 + 1) < n / len(sim), 0.0, density)
        noise = coloured_noise(density, normal(key, n))[: len(sim)]
        return self.transform.inverse(self.transform.forward(sim, p) + p["error_mu"] + noise, p)
