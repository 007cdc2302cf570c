"""Periodograms, and other Fourier transforms of a series.

They are scaled so that white noise of variance σ² has the spectrum σ². Frequencies ω are in radians per step.
"""

from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from hydrojax.annotations import AnyArray
from hydrojax.engine.maths import log
from hydrojax.engine.trees import array_namespace

_Noise = TypeVar("_Noise", Array, np.ndarray)


def frequencies(n: int) -> Float[np.ndarray, " frequency"]:
    """The frequencies 2πj/n of a series of `n` steps, for j = 0..n//2, in radians per step."""
    return 2 * np.pi * np.fft.rfftfreq(n)


def periodogram(series: Float[AnyArray, "*member time"]) -> Float[Array, "*member frequency"]:
    """The periodogram I(ω) = |Σ x_t·exp(−iωt)|²/n of a `series` x of n steps, at `frequencies(n)`."""
    coefficients = jnp.fft.rfft(series)
    return (coefficients.real**2 + coefficients.imag**2) / series.shape[-1]


def coloured_noise(density: Float[AnyArray, " frequency"], white: _Noise) -> _Noise:
    """Gaussian noise with the spectrum `density`, made by filtering `white` noise of variance 1 along its last axis."""
    xp = array_namespace(density, white)
    return xp.fft.irfft(xp.sqrt(density) * xp.fft.rfft(white), white.shape[-1])


def pair_shares(mask: Bool[AnyArray, " time"]) -> Float[np.ndarray, " lag"]:
    """For each lag from 0 on, the number of pairs of observed steps that far apart, over the length of the record."""
    n = len(mask)
    pair_counts = np.fft.irfft(np.abs(np.fft.rfft(mask, 2 * n)) ** 2)[:n]  # The mask's correlation with itself.
    return np.rint(pair_counts) / n


def spectral_cost(
    ordinates: Float[Array, " frequency"], density: Float[Array, " frequency"]
) -> Float[Array, " frequency"]:
    """Minus the log density of a periodogram's `ordinates` I, if each is exponential with the mean S: ln S + I/S."""
    return log(density) + ordinates / density
