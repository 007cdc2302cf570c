"""The Morlet wavelet transform (ω₀ = 6) and its cone of influence, as in Torrence and Compo (1998)."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from hydrojax.annotations import AnyArray
from hydrojax.engine.members import namespace
from hydrojax.errors import InputError, check_count, check_number
from hydrojax.residuals.observed import Observed

OMEGA = 6.0
PERIOD_PER_SCALE = 4 * math.pi / (OMEGA + math.sqrt(2 + OMEGA**2))
_LONGEST_BRIDGED_GAP = 3


def wavelet_spectra(scales: np.ndarray, frequency: np.ndarray) -> Float[np.ndarray, "scale frequency"]:
    """The spectrum of the wavelet of unit energy at the `scales`, in steps. `frequency` is in radians a step."""
    widths_off = np.minimum(np.abs(scales[:, None] * frequency - OMEGA), 30)
    return np.sqrt(2 * math.sqrt(math.pi) * scales[:, None]) * np.exp(-0.5 * widths_off**2)


def _bridge(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each step, the observed steps on either side, and the weight of the later one."""
    seen = np.flatnonzero(mask)
    place = np.interp(np.arange(len(mask)), seen, np.arange(len(seen)))
    before = place.astype(int)
    return seen[before], seen[np.minimum(before + 1, len(seen) - 1)], place - before


def _room(mask: np.ndarray) -> np.ndarray:
    """The distance of each step from the nearest end of the record or long gap; −1 in any gap."""
    seen, room = np.flatnonzero(mask), np.full(len(mask), -1.0)
    for run in np.split(seen, np.flatnonzero(np.diff(seen) > _LONGEST_BRIDGED_GAP + 1) + 1):
        room[run] = np.minimum(run - run[0], run[-1] - run) + 0.5
    return room


class Morlet(eqx.Module):
    """The transform for series with one pattern of gaps.

    Attributes:
        scales: in steps.
        length: of the FFT, which sets how far the largest wavelets wrap around.
        room: a scale s lies outside the cone of influence where √2·s ≤ room.
        bridge: what `_bridge` gives, or None if there is no gap.
        within: if the series are padded, which steps belong to the record.
    """

    scales: Float[AnyArray, " scale"]
    length: int
    room: Float[AnyArray, " time"]
    bridge: tuple[AnyArray, AnyArray, AnyArray] | None
    within: Bool[AnyArray, " time"] | None = None

    @classmethod
    def of(
        cls, observed: Observed, s0: float = 2.0, dj: float = 1 / 12, fft_length: int | None = None, periods: Any = None
    ) -> "Morlet":
        """Scales are s0·2^(k·dj); `periods` keeps those between two Fourier periods, in days."""
        n = len(observed.mask)
        check_number("s0", s0, 1)
        check_number("dj", dj, 0.01, 2)
        length = 1 << (math.ceil(1.4 * n) - 1).bit_length() if fft_length is None else fft_length
        check_count("fft_length", length, n, 64 * n)
        scales = s0 * 2.0 ** (
            dj * np.arange(max(math.floor(math.log2(n / (2 * math.sqrt(2) * s0)) / dj + 1e-9) + 1, 0))
        )
        if periods is not None:
            days = scales * PERIOD_PER_SCALE * observed.dt
            scales = scales[(days >= periods[0]) & (days <= periods[1])]
        room = _room(observed.mask) if observed.mask.any() else np.zeros(n)
        if np.sum(math.sqrt(2) * scales <= room.max()) < 2:
            raise InputError(
                f"A record of {n} steps, with its gaps, has fewer than two wavelet scales outside the cone of "
                "influence. Give a longer unbroken record" + (", or a wider band of periods." if periods else ".")
            )
        return cls(scales, length, room, None if observed.mask.all() else _bridge(observed.mask))

    @property
    def reach(self) -> Float[AnyArray, " scale"]:
        """How many steps from an end or a gap each scale feels it."""
        return math.sqrt(2) * self.scales

    @property
    def valid(self) -> Bool[AnyArray, "scale time"]:
        """Whether each coefficient lies outside the cone of influence."""
        return self.reach[:, None] <= self.room

    def centred(self, x: AnyArray) -> AnyArray:
        """The series `x`, with its gaps bridged and its mean removed."""
        if self.bridge is not None:
            before, after, share = self.bridge
            x = x[before] * (1 - share) + x[after] * share
        # Taking the mean from a constant leaves rounding errors, which must not pass for a signal.
        xp = namespace(x, self)
        centred = x - x.mean() if self.within is None else self.within * (x - x.mean(where=self.within))
        return xp.where(xp.ptp(x) <= 1e-12 * xp.abs(x[0]), 0.0, centred)

    def filters(self) -> Float[np.ndarray, "scale frequency"]:
        """What turns the spectrum of a series into that of the coefficients W at each scale."""
        return wavelet_spectra(np.asarray(self.scales), 2 * np.pi * np.fft.fftfreq(self.length))

    def power(self, series: Float[np.ndarray, " time"]) -> Float[np.ndarray, "scale time"]:
        """|W|² of one `series`, in NumPy and with no compilation."""
        spectrum = np.fft.fft(self.centred(series), self.length)
        return np.array([np.abs(np.fft.ifft(spectrum * own)[: len(series)]) ** 2 for own in self.filters()])


class Scalogram(NamedTuple):
    """A wavelet transform.

    Attributes:
        coefficients: complex, `(scale, time)`, after any axis of members.
        period: the Fourier period of each scale, in days.
        valid: `(scale, time)`; false inside the cone of influence and in gaps.
        cone: the longest valid period at each step, in days.
    """

    coefficients: Array
    period: np.ndarray
    valid: np.ndarray
    cone: np.ndarray
    dj: float
    dt: float

    @property
    def power(self) -> Array:
        return self.coefficients.real**2 + self.coefficients.imag**2

    def scale_averaged_power(self, shortest: float = 0.0, longest: float = math.inf) -> Array:
        """The variance at each step that lies between two periods, in days (Torrence and Compo 1998, eq. 24)."""
        inside = (self.period >= shortest) & (self.period <= longest)
        if not inside.any():
            raise InputError(
                f"No scale lies in that band. Choose periods from {self.period[0]:.3g} to {self.period[-1]:.3g} days."
            )
        scales = self.period / (PERIOD_PER_SCALE * self.dt)
        return self.dj / 0.776 * jnp.einsum("s,...st->...t", inside / scales, self.power)
