"""The power of the Morlet transform at every step, at a fraction of the cost of the transform itself.

Two facts save the work:

- A wavelet passes only a narrow band of frequencies, so at a large scale its power varies slowly. It is computed at
  every few steps and interpolated between them. Those steps are called nodes, and their distance is the stride.
- A small wavelet is short, so it needs less padding than the large ones do. The small scales share a shorter FFT.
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
from hydrojax.engine.lengths import ceil_div

# A wavelet and its spectrum are Gaussians. Beyond this many widths they are below 1e-12 of their peaks.
_NEGLIGIBLE_WIDTHS = 7.5

# Power is computed at least this often in a span of one scale.
_NODES_PER_SCALE = 3.6
# Each step is interpolated from this many nodes: half of them at or before it, and half after it.
_NODES_PER_STEP = 14
_EARLIER_NODES = _NODES_PER_STEP // 2 - 1
# The strides to choose from. Each is one more FFT to compile, so the large ones, which cost little, are far apart.
_STRIDES = np.array([1, 2, 4, 8, 32, 512])
# Interpolation is a product of matrices, which is quicker when each row gives at least this many steps.
_FEWEST_STEPS_PER_ROW = 32

# Scales up to this stride get the short FFT.
_WIDEST_SHORT_STRIDE = 4
# It is not used if a scale is below this, since the spectrum of such a wavelet would wrap around to frequency 0.
_SMALLEST_SHORT_SCALE = 2.0
# Nor is it used unless it is shorter than this share of the full FFT.
_LONGEST_SHORT_SHARE = 0.8
# Of the negative frequencies, those scales pass none below this, in radians per step.
_LOWEST_PASSED_FREQUENCY = -0.375


def _quick_fft_length(least: int) -> int:
    """A multiple of 16, of at least `least`, that has only small prime factors."""
    candidates = []
    for odd_factor in (1, 3, 5, 7, 9, 15, 21, 25, 27, 45):
        doublings = (ceil_div(least, odd_factor) - 1).bit_length()
        candidates.append(odd_factor * 2 ** max(doublings, 4))
    return min(candidates)


@cache
def _interpolation_weights(stride: int) -> Float[np.ndarray, "node step"]:
    """The matrix that takes the nodes around a few successive strides to each step within those strides.

    It holds the least-squares weights for a curve whose correlation is a Gaussian, as that of the power is.
    """

    def correlation(rows: Float[np.ndarray, " row"], columns: Float[np.ndarray, " column"]) -> np.ndarray:
        return np.exp(-0.5 * ((rows[:, None] - columns) / _NODES_PER_SCALE) ** 2)

    # Positions are counted in strides, from the node at the start of the one that is filled in.
    nodes = np.arange(_NODES_PER_STEP, dtype=float) - _EARLIER_NODES
    steps = np.arange(stride) / stride
    weights = np.linalg.solve(correlation(nodes, nodes), correlation(nodes, steps))
    weights /= weights.sum(axis=0)
    # Each further stride has the same weights, one node later.
    stride_count = max(_FEWEST_STEPS_PER_ROW // stride, 1)
    return np.hstack([np.pad(weights, ((shift, stride_count - 1 - shift), (0, 0))) for shift in range(stride_count)])


def _interpolated(at_nodes: Float[Array, "scale node"], stride: int, steps: int) -> Float[Array, "scale time"]:
    """The first `steps` values of periodic rows that are known at every `stride`-th step."""
    if stride == 1:
        return at_nodes[:, :steps]
    weights = _interpolation_weights(stride).astype(at_nodes.dtype)
    nodes_per_window, steps_per_window = weights.shape
    first_nodes = np.arange(0, steps, steps_per_window) // stride - _EARLIER_NODES
    windows = (first_nodes[:, None] + np.arange(nodes_per_window)) % at_nodes.shape[1]
    by_window = jnp.matmul(at_nodes[:, windows], weights, precision=lax.Precision.HIGHEST)
    return by_window.reshape(len(at_nodes), -1)[:, :steps]


class _ScaleGroup(NamedTuple):
    """Scales that share a stride, and so one batch of FFTs.

    Attributes:
        filters: the wavelets' spectra, over the band of frequencies that they pass. The band holds one in `stride` of
            all frequencies, so its FFT gives every `stride`-th step.
        stride: the number of steps from one node to the next.
        negative_count: how many of the band's frequencies are negative.
        uses_short_fft: whether they are frequencies of the short FFT.
    """

    filters: Float[AnyArray, "scale frequency"]
    stride: int
    negative_count: int
    uses_short_fft: bool

    @classmethod
    def of(cls, scales: Float[np.ndarray, " scale"], stride: int, length: int, uses_short_fft: bool) -> "_ScaleGroup":
        """The group of these rising `scales`, for a series whose FFT has this `length`."""
        frequencies_per_radian = length / (2 * math.pi)
        reach_below_zero = (_NEGLIGIBLE_WIDTHS - OMEGA) / scales[0]
        negative_count = min(math.ceil(reach_below_zero * frequencies_per_radian), length // 2)
        indexes = np.arange(length // stride) - negative_count
        frequency = indexes / frequencies_per_radian
        if uses_short_fft:
            # The series has already lost what lies beyond π, and a filter with no edge there stays short in time.
            filters = wavelet_spectra(scales, frequency) + wavelet_spectra(scales, frequency + 2 * math.pi)
        else:
            filters = wavelet_spectra(scales, frequency) * (indexes < length / 2)
        return cls(filters / length, stride, negative_count, uses_short_fft)


class MorletPower(eqx.Module):
    """A function that gives the wavelet power |W|² of a series. Build one with `MorletPower.of`.

    Its error is within about 1e-5 of the largest power nearby at the same scale.

    Attributes:
        morlet: the transform, which has the scales and the gaps.
        groups: its scales by stride, from the smallest up.
        short_length: the length of the FFT of the small scales.
        margin: how many steps at the end of that FFT stand for the time before the record.
    """

    morlet: Morlet
    groups: tuple[_ScaleGroup, ...]
    short_length: int
    margin: int

    @classmethod
    def of(cls, morlet: Morlet, interpolate: bool) -> "MorletPower":
        """Plan the work for `morlet`. Unless it may `interpolate`, power is computed at every step of every scale."""
        scales = np.asarray(morlet.scales)
        steps = len(morlet.edge_distance)
        widest_allowed = np.maximum(scales / _NODES_PER_SCALE, 1) if interpolate else np.ones(len(scales))
        strides = _STRIDES[np.searchsorted(_STRIDES, widest_allowed, side="right") - 1]
        strides = np.gcd(morlet.length, strides)  # A stride must divide the length of the FFT.

        largest_small_scale = scales[strides <= _WIDEST_SHORT_STRIDE].max(initial=0)
        margin = math.ceil(_NEGLIGIBLE_WIDTHS * largest_small_scale)
        short_length = _quick_fft_length(steps + 2 * margin)
        short_fft_helps = scales[0] >= _SMALLEST_SHORT_SCALE and short_length < _LONGEST_SHORT_SHARE * morlet.length

        groups = []
        for stride in np.unique(strides).tolist():
            uses_short_fft = bool(short_fft_helps and stride <= _WIDEST_SHORT_STRIDE)
            length = short_length if uses_short_fft else morlet.length
            groups.append(_ScaleGroup.of(scales[strides == stride], stride, length, uses_short_fft))
        return cls(morlet, tuple(groups), short_length, margin)

    def _short_spectrum(self, spectrum: Complex[Array, " frequency"]) -> Complex[Array, " short_frequency"]:
        """From the full `spectrum` of the padded series, that of the record and its two margins alone.

        The edge of the filters at π has a long tail in time, so it is applied first, over the full length.
        """
        length = self.morlet.length
        passed = 2 * np.pi * np.fft.fftfreq(length) >= _LOWEST_PASSED_FREQUENCY
        series = jnp.fft.ifft(jnp.where(passed, spectrum, 0))
        record_and_after = series[: self.short_length - self.margin]
        before_record = series[length - self.margin :]
        return jnp.fft.fft(jnp.append(record_and_after, before_record))

    def __call__(self, series: Float[Array, " time"]) -> Float[Array, "scale time"]:
        """The power of the `series` in single precision, once the series is scaled to a range of 1.

        The FFTs need double precision, since a quiet spell shares them with the floods. What follows them is local in
        time, and single precision is enough.
        """
        series = jnp.asarray(self.morlet.centred(series))
        value_range = lax.stop_gradient(jnp.ptp(series))
        spectrum = jnp.fft.fft(series / jnp.where(value_range == 0, 1.0, value_range), self.morlet.length)
        needs_short = any(group.uses_short_fft for group in self.groups)
        short_spectrum = self._short_spectrum(spectrum) if needs_short else spectrum
        powers = []
        for group in self.groups:
            source = short_spectrum if group.uses_short_fft else spectrum
            # Moving the band to start at frequency 0, and taking its conjugate, change only the phase of W. With the
            # conjugate, a forward FFT does the work of the inverse one.
            band = jnp.roll(source, group.negative_count)[: group.filters.shape[1]]
            coefficients = jnp.fft.fft(lax.complex(band.real * group.filters, -band.imag * group.filters))
            at_nodes = (coefficients.real**2 + coefficients.imag**2).astype(jnp.float32)
            powers.append(_interpolated(at_nodes, group.stride, len(series)))
        return jnp.concatenate(powers)
