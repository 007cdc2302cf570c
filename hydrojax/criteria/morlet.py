"""The Morlet wavelet transform (ω₀ = 6) and its cone of influence, as in Torrence and Compo (1998).

The cone of influence holds the coefficients that lie so near an end of the record, or a long gap, that they feel it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Complex, Float, Int

from hydrojax.annotations import AnyArray
from hydrojax.engine.trees import array_namespace
from hydrojax.errors import InputError, check_count, check_number
from hydrojax.residuals.observed import Observed

# The wavelet's own frequency ω₀, in radians per scale.
OMEGA = 6.0
# The Fourier period that a wavelet responds to most, as a multiple of its scale.
PERIOD_PER_SCALE = 4 * math.pi / (OMEGA + math.sqrt(2 + OMEGA**2))
# A wavelet feels an end of the record up to this many of its scales away.
REACH_PER_SCALE = math.sqrt(2)
# The factor C_δ of Torrence and Compo, with which power is turned back into variance.
_RECONSTRUCTION_FACTOR = 0.776
# A gap of more steps than this casts a cone of influence, as an end of the record does.
_LONGEST_SHORT_GAP = 3
# By default the series is padded with zeros to a power of two, of at least this many times its length.
_LEAST_PADDED_LENGTH = 1.4


def wavelet_spectra(
    scales: Float[np.ndarray, " scale"], frequency: Float[np.ndarray, " frequency"]
) -> Float[np.ndarray, "scale frequency"]:
    """The spectrum of the wavelet of unit energy at the `scales`, in steps. `frequency` is in radians per step."""
    # It is a Gaussian. The cap on the distance from its peak keeps it from underflowing.
    widths_from_peak = np.minimum(np.abs(scales[:, None] * frequency - OMEGA), 30)
    return np.sqrt(2 * math.sqrt(math.pi) * scales[:, None]) * np.exp(-0.5 * widths_from_peak**2)


class _GapInterpolation(NamedTuple):
    """How the gaps of a series are filled by straight lines.

    Attributes:
        before: for each step, the index of the observed step at or before it, or else of the first.
        after: the index of the observed step that follows that one, or else of the last.
        weight: the weight of `after`. It is 0 on an observed step.
    """

    before: Int[AnyArray, " time"]
    after: Int[AnyArray, " time"]
    weight: Float[AnyArray, " time"]

    @classmethod
    def of(cls, mask: Bool[AnyArray, " time"]) -> "_GapInterpolation":
        observed_steps = np.flatnonzero(mask)
        # The place of each step among the observed ones: 2.5 is halfway between the third and the fourth.
        place = np.interp(np.arange(len(mask)), observed_steps, np.arange(len(observed_steps)))
        earlier = place.astype(int)
        later = np.minimum(earlier + 1, len(observed_steps) - 1)
        return cls(observed_steps[earlier], observed_steps[later], place - earlier)

    def filled(self, series: Float[AnyArray, " time"]) -> Float[AnyArray, " time"]:
        return series[self.before] * (1 - self.weight) + series[self.after] * self.weight


def _edge_distance(mask: Bool[AnyArray, " time"]) -> Float[np.ndarray, " time"]:
    """The distance in steps from the middle of each step to the nearest end or long gap. It is −1 in any gap."""
    observed_steps = np.flatnonzero(mask)
    after_long_gaps = np.flatnonzero(np.diff(observed_steps) > _LONGEST_SHORT_GAP + 1) + 1
    distance = np.full(len(mask), -1.0)
    for stretch in np.split(observed_steps, after_long_gaps):
        distance[stretch] = np.minimum(stretch - stretch[0], stretch[-1] - stretch) + 0.5
    return distance


def _all_scales(steps: int, s0: float, dj: float) -> Float[np.ndarray, " scale"]:
    """The scales s0·2^(k·dj), up to the largest at which the middle of the record escapes the cone of influence."""
    octaves = math.log2(steps / (2 * REACH_PER_SCALE * s0))
    count = max(math.floor(octaves / dj + 1e-9) + 1, 0)
    return s0 * 2.0 ** (dj * np.arange(count))


class Morlet(eqx.Module):
    """The Morlet transform for series of one length and one pattern of gaps. Build one with `Morlet.of`.

    Attributes:
        scales: the scales of the wavelets, in steps, from the smallest up.
        length: the length of the FFT, which sets how far the largest wavelets wrap around.
        edge_distance: how many steps each step lies from an end of the record or a long gap, or −1 in a gap.
        interpolation: how the gaps are filled, or None if there is no gap.
        in_record: if the series are padded at their end, whether each step belongs to the record; otherwise None.
    """

    scales: Float[AnyArray, " scale"]
    length: int
    edge_distance: Float[AnyArray, " time"]
    interpolation: _GapInterpolation | None
    in_record: Bool[AnyArray, " time"] | None = None

    @classmethod
    def of(
        cls,
        observed: Observed,
        s0: float = 2.0,
        dj: float = 1 / 12,
        fft_length: int | None = None,
        periods: Sequence[float] | None = None,
    ) -> "Morlet":
        """Set up the transform, or raise `InputError` if the record is too short for it.

        Args:
            observed: gives the length, the gaps and the step. Its flows are not read.
            s0: the smallest scale, in steps.
            dj: the spacing of the scales, in octaves.
            fft_length: the length to which a series is padded. The default is the power of two from 1.4 times its own.
            periods: the shortest and the longest Fourier period to keep, in days. The default keeps all scales.
        """
        steps = len(observed.mask)
        check_number("s0", s0, 1)
        check_number("dj", dj, 0.01, 2)
        if fft_length is None:
            fft_length = 2 ** (math.ceil(_LEAST_PADDED_LENGTH * steps) - 1).bit_length()
        check_count("fft_length", fft_length, steps, 64 * steps)
        scales = _all_scales(steps, s0, dj)
        if periods is not None:
            shortest, longest = periods
            days = scales * PERIOD_PER_SCALE * observed.dt
            scales = scales[(days >= shortest) & (days <= longest)]
        edge_distance = _edge_distance(observed.mask) if observed.mask.any() else np.zeros(steps)
        if np.sum(REACH_PER_SCALE * scales <= edge_distance.max()) < 2:
            raise InputError(
                f"A record of {steps} steps, with its gaps, has fewer than two wavelet scales outside the cone of "
                "influence. Give a longer unbroken record" + (", or a wider band of periods." if periods else ".")
            )
        interpolation = None if observed.mask.all() else _GapInterpolation.of(observed.mask)
        return cls(scales, fft_length, edge_distance, interpolation)

    @property
    def reach(self) -> Float[AnyArray, " scale"]:
        """How many steps from an end or a long gap each scale feels it."""
        return REACH_PER_SCALE * self.scales

    @property
    def valid(self) -> Bool[AnyArray, "scale time"]:
        """Whether each coefficient lies outside the cone of influence, and not in a gap."""
        return self.reach[:, None] <= self.edge_distance

    def centred(self, series: Float[AnyArray, " time"]) -> Float[AnyArray, " time"]:
        """The `series` with its gaps filled and its mean removed. Any padding becomes 0."""
        if self.interpolation is not None:
            series = self.interpolation.filled(series)
        if self.in_record is None:
            centred = series - series.mean()
        else:
            centred = self.in_record * (series - series.mean(where=self.in_record))
        # Taking the mean from a constant leaves rounding errors, which must not pass for a signal.
        xp = array_namespace(series, self)
        is_constant = xp.ptp(series) <= 1e-12 * xp.abs(series[0])
        return xp.where(is_constant, 0.0, centred)

    def filters(self) -> Float[np.ndarray, "scale frequency"]:
        """The factors that turn the FFT of a series into that of its wavelet coefficients W at each scale."""
        return wavelet_spectra(np.asarray(self.scales), 2 * np.pi * np.fft.fftfreq(self.length))

    def power(self, series: Float[AnyArray, " time"]) -> Float[np.ndarray, "scale time"]:
        """The wavelet power |W|² of one `series`, in NumPy and with no compilation."""
        spectrum = np.fft.fft(self.centred(series), self.length)
        return np.array([np.abs(np.fft.ifft(spectrum * own)[: len(series)]) ** 2 for own in self.filters()])


class Scalogram(NamedTuple):
    """The wavelet transform of a series, as `wavelet_transform` returns it.

    Attributes:
        coefficients: the complex coefficients W, in the unit of the series. Their shape is `(scale, time)`, after any
            axis of members.
        period: the Fourier period of each scale in days, of shape `(scale,)`.
        valid: whether each coefficient can be trusted, of shape `(scale, time)`. It is false inside the cone of
            influence and in gaps.
        cone: the longest valid period at each step in days, of shape `(time,)`.
        dj: the spacing of the scales, in octaves.
        dt: the length of a step in days.
    """

    coefficients: Complex[Array, "*member scale time"]
    period: Float[np.ndarray, " scale"]
    valid: Bool[np.ndarray, "scale time"]
    cone: Float[np.ndarray, " time"]
    dj: float
    dt: float

    @property
    def power(self) -> Float[Array, "*member scale time"]:
        """The wavelet power `|W|²`, in the squared unit of the series, with the shape of `coefficients`."""
        return self.coefficients.real**2 + self.coefficients.imag**2

    def scale_averaged_power(self, shortest: float = 0.0, longest: float = math.inf) -> Float[Array, "*member time"]:
        """Find the variance at each step that lies between two periods (Torrence and Compo 1998, eq. 24).

        Args:
            shortest: the shortest period to include, in days. The default is no limit.
            longest: the longest period to include, in days. The default is no limit.

        Returns:
            The variance in the squared unit of the series, of shape `(time,)` after any axis of members. Coefficients
            that are not `valid` count too.

        Raises:
            InputError: if no scale lies between the two periods.
        """
        in_band = (self.period >= shortest) & (self.period <= longest)
        if not in_band.any():
            raise InputError(
                f"No scale lies in that band. Choose periods from {self.period[0]:.3g} to {self.period[-1]:.3g} days."
            )
        scales = self.period / (PERIOD_PER_SCALE * self.dt)
        return self.dj / _RECONSTRUCTION_FACTOR * jnp.einsum("s,...st->...t", in_band / scales, self.power)
