"""The Morlet wavelet transform (ω₀ = 6) and its cone of influence, as in Torrence and Compo (1998)."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hydrojax.engine.members import namespace
from hydrojax.errors import InputError, check_count, check_number
from hydrojax.residuals.observed import Observed

_OMEGA = 6.0
PERIOD_PER_SCALE = 4 * math.pi / (_OMEGA + math.sqrt(2 + _OMEGA**2))
_LONGEST_BRIDGED_GAP = 3
_SCALES_AT_ONCE = 8
# The wavelet's spectrum is a Gaussian around ω₀/s, and below 1e-12 of its peak beyond this many widths.
_REACH = 7.5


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
        filters: the wavelets' spectra, in groups of scales, each over the frequencies that it needs.
        lowest: for each group, how many of those frequencies are negative.
        room: a scale s lies outside the cone of influence where √2·s ≤ room.
    """

    scales: Any
    filters: tuple[Any, ...]
    lowest: tuple[int, ...]
    length: int
    room: Any
    bridge: Any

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
        scales = s0 * 2.0 ** (dj * np.arange(max(math.floor(math.log2(n / (2 * math.sqrt(2) * s0)) / dj + 1e-9) + 1, 0)))
        if periods is not None:
            days = scales * PERIOD_PER_SCALE * observed.dt
            scales = scales[(days >= periods[0]) & (days <= periods[1])]
        room = _room(observed.mask) if observed.mask.any() else np.zeros(n)
        if np.sum(math.sqrt(2) * scales <= room.max()) < 2:
            raise InputError(
                f"A record of {n} steps, with its gaps, has fewer than two wavelet scales outside the cone of "
                "influence. Give a longer unbroken record" + (", or a wider band of periods." if periods else ".")
            )
        filters, lowest, per_radian = [], [], length / (2 * math.pi)
        for group in np.array_split(scales, -(-len(scales) // _SCALES_AT_ONCE)):
            below = min(math.ceil((_REACH - _OMEGA) / group[0] * per_radian), length // 2)
            above = min(math.ceil((_REACH + _OMEGA) / group[0] * per_radian), (length - 1) // 2)
            omega = np.arange(-below, above + 1) / per_radian
            filters.append(np.sqrt(2 * math.sqrt(math.pi) * group[:, None]) * np.exp(-0.5 * (group[:, None] * omega - _OMEGA) ** 2))
            lowest.append(below)
        return cls(scales, tuple(filters), tuple(lowest), length, room, None if observed.mask.all() else _bridge(observed.mask))

    @property
    def valid(self) -> Any:
        """Scale × time."""
        return math.sqrt(2) * self.scales[:, None] <= self.room

    def _spectrum(self, x: Array) -> Array:
        if self.bridge is not None:
            before, after, share = self.bridge
            x = x[before] * (1 - share) + x[after] * share
        # Taking the mean from a constant leaves rounding errors, which must not pass for a signal.
        xp = namespace(x, self)
        return xp.fft.fft(xp.where(xp.ptp(x) <= 1e-12 * xp.abs(x[0]), 0.0, x - x.mean()), self.length)

    def _bands(self, x: Array) -> list[Array]:
        spectrum = self._spectrum(x)
        return [
            namespace(spectrum).concatenate([spectrum[self.length - below :], spectrum[: f.shape[1] - below]]) * f
            for f, below in zip(self.filters, self.lowest, strict=True)
        ]

    def coefficients(self, x: Array) -> Array:
        """W(scale, time) of one series."""
        steps, parts = np.arange(len(x)), []
        for band, below in zip(self._bands(x), self.lowest, strict=True):
            parts.append(jnp.fft.ifft(band, self.length)[:, : len(x)] * np.exp(-2j * np.pi * below * steps / self.length))
        return jnp.concatenate(parts)

    def power(self, x: Array) -> list[Array]:
        """|W|², in groups of scales. A band is moved down to frequency 0, which changes only the phase of W."""
        waves = [namespace(band).fft.ifft(band, self.length)[:, : len(x)] for band in self._bands(x)]
        return [w.real**2 + w.imag**2 for w in waves]

    def cumulated(self, x: Array) -> tuple[Array, Array]:
        """The power summed up to each scale outside the cone, and its total at each step."""

        def add(total: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            total = total + jnp.where(math.sqrt(2) * row[0] <= self.room, row[1], 0.0)
            return total, total

        total, sums = lax.scan(add, jnp.zeros(len(x)), (self.scales, jnp.concatenate(self.power(x))))
        return sums, total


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
            raise InputError(f"No scale lies in that band. Choose periods from {self.period[0]:.3g} to {self.period[-1]:.3g} days.")
        scales = self.period / (PERIOD_PER_SCALE * self.dt)
        return self.dj / 0.776 * jnp.einsum("s,...st->...t", inside / scales, self.power)
