"""The power of the Morlet transform at every step, at a fraction of the cost of the transform itself.

Two facts save the work. A wavelet passes only a narrow band of frequencies, so at a large scale its power varies slowly
and is computed every few steps. And a small wavelet is short, so it needs less padding than the large ones do.
"""

import math
from functools import cache
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float

from hydrojax.annotations import AnyArray
from hydrojax.criteria.morlet import OMEGA, Morlet, wavelet_spectra
from hydrojax.engine.members import ceil_div

# A wavelet and its spectrum are Gaussians. Beyond this many widths they are below 1e-12 of their peaks.
_REACH = 7.5
# Power is computed at least this often in a span of one scale, and interpolated from so many of those points.
_POINTS_PER_SCALE, _NODES = 3.6, 14
# The steps between those points. Each is one more FFT to compile, so the cheap ones are far apart.
_STRIDES = np.array([1, 2, 4, 8, 32, 512])
# Scales up to this stride get a shorter FFT, if none is so small that its spectrum wraps around to frequency 0.
_WIDEST_SHORT_STRIDE, _SMALLEST_SHORT_SCALE = 4, 2.0
# In radians per step. Of the negative frequencies, those scales pass none beyond this.
_LOWEST_PASSED = -0.375


def _quick_length(least: int) -> int:
    """A multiple of 16, of at least `least`, that has only small prime factors."""
    return min(odd << max((ceil_div(least, odd) - 1).bit_length(), 4) for odd in (1, 3, 5, 7, 9, 15, 21, 25, 27, 45))


@cache
def _interpolation_weights(stride: int) -> Float[np.ndarray, "node step"]:
    """From the nodes around a few successive intervals to each step within them.

    They are the least-squares weights for a curve whose correlation is a Gaussian, as that of the power is.
    """

    def correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.exp(-0.5 * ((a[:, None] - b) / _POINTS_PER_SCALE) ** 2)

    nodes = np.arange(_NODES) - _NODES // 2 + 1.0
    weights = np.linalg.solve(correlation(nodes, nodes), correlation(nodes, np.arange(stride) / stride))
    weights /= weights.sum(axis=0)
    together = max(32 // stride, 1)  # A product of matrices is quicker when its rows are not too short.
    return np.hstack([np.pad(weights, ((k, together - 1 - k), (0, 0))) for k in range(together)])


def _interpolated(coarse: Float[Array, "scale point"], stride: int, steps: int) -> Float[Array, "scale time"]:
    """The first `steps` of periodic rows that are known at every `stride`-th."""
    if stride == 1:
        return coarse[:, :steps]
    weights = _interpolation_weights(stride).astype(coarse.dtype)
    nodes, width = weights.shape
    windows = np.arange(0, steps, width)[:, None] // stride - (_NODES // 2 - 1) + np.arange(nodes)
    fine = jnp.matmul(coarse[:, windows % coarse.shape[1]], weights, precision=lax.Precision.HIGHEST)
    return fine.reshape(len(coarse), -1)[:, :steps]


class _Band(NamedTuple):
    """Scales that share a `stride`, with their `filters` over the frequencies that they pass.

    Attributes:
        below: how many of those frequencies are negative.
        short: whether they are frequencies of the short FFT.
    """

    filters: Float[AnyArray, "scale frequency"]
    stride: int
    below: int
    short: bool


def _band(scales: np.ndarray, stride: int, length: int, short: bool) -> _Band:
    per_radian = length / (2 * math.pi)
    below = min(math.ceil((_REACH - OMEGA) / scales[0] * per_radian), length // 2)
    frequency = (np.arange(length // stride) - below) / per_radian
    if short:  # The series has already lost what lies beyond π, and a filter with no edge there stays short in time.
        filters = wavelet_spectra(scales, frequency) + wavelet_spectra(scales, frequency + 2 * math.pi)
    else:
        filters = wavelet_spectra(scales, frequency) * (np.arange(len(frequency)) - below < length / 2)
    return _Band(filters / length, stride, below, short)


class MorletPower(eqx.Module):
    """|W|² for the scales of a `morlet`. It is within about 1e-5 of the largest power nearby at the same scale.

    Attributes:
        short_length: of the FFT of the small scales, of which the last `before` steps precede the record.
    """

    morlet: Morlet
    bands: tuple[_Band, ...]
    short_length: int
    before: int

    @classmethod
    def of(cls, morlet: Morlet, interpolate: bool) -> "MorletPower":
        """Unless it may `interpolate`, the power is computed at every step of every scale."""
        scales, steps = np.asarray(morlet.scales), len(morlet.room)
        widest = np.searchsorted(_STRIDES, np.maximum(scales / _POINTS_PER_SCALE, 1), side="right") - 1
        strides = np.gcd(morlet.length, _STRIDES[widest * interpolate])
        margin = math.ceil(_REACH * scales[strides <= _WIDEST_SHORT_STRIDE].max(initial=0))
        short_length = _quick_length(steps + 2 * margin)
        shorten = scales[0] >= _SMALLEST_SHORT_SCALE and short_length < 0.8 * morlet.length
        bands = []
        for stride in np.unique(strides).tolist():
            short = bool(shorten and stride <= _WIDEST_SHORT_STRIDE)
            bands.append(_band(scales[strides == stride], stride, short_length if short else morlet.length, short))
        return cls(morlet, tuple(bands), short_length, margin)

    def _short_spectrum(self, spectrum: Complex[Array, " frequency"]) -> Complex[Array, " frequency"]:
        """That of the record and its margins alone.

        The edge of the filters at π has a long tail in time, so it is applied first, over the full length.
        """
        length = self.morlet.length
        series = jnp.fft.ifft(jnp.where(2 * np.pi * np.fft.fftfreq(length) >= _LOWEST_PASSED, spectrum, 0))
        return jnp.fft.fft(jnp.append(series[: self.short_length - self.before], series[length - self.before :]))

    def __call__(self, series: Float[Array, " time"]) -> Float[Array, "scale time"]:
        """The power of the `series`, once it is scaled to a range of 1.

        The FFTs need double precision, since a quiet spell shares them with the floods. What follows them is local in
        time, and single precision is enough.
        """
        series = jnp.asarray(self.morlet.centred(series))
        spread = lax.stop_gradient(jnp.ptp(series))
        spectrum = jnp.fft.fft(series / jnp.where(spread == 0, 1.0, spread), self.morlet.length)
        short_spectrum = self._short_spectrum(spectrum) if any(band.short for band in self.bands) else spectrum
        parts = []
        for band in self.bands:
            # Moving a band down to frequency 0, and taking its conjugate, change only the phase of W.
            passed = jnp.roll(short_spectrum if band.short else spectrum, band.below)[: band.filters.shape[1]]
            waves = jnp.fft.fft(lax.complex(passed.real * band.filters, -passed.imag * band.filters))
            coarse = (waves.real**2 + waves.imag**2).astype(jnp.float32)
            parts.append(_interpolated(coarse, band.stride, len(series)))
        return jnp.concatenate(parts)
