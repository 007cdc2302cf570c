"""The Morlet wavelet transform (ω₀ = 6) and its cone of influence, as in Torrence and Compo (1998)."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.engine.members import namespace
from hydrojax.errors import InputError, check_count, check_number
from hydrojax.residuals.observed import Observed

_OMEGA = 6.0
PERIOD_PER_SCALE = 4 * math.pi / (_OMEGA + math.sqrt(2 + _OMEGA**2))
_LONGEST_BRIDGED_GAP = 3
# The wavelet's spectrum is a Gaussian around ω₀/s, and below 1e-12 of its peak beyond this many widths below it.
_REACH = 7.5
_NODES, _SAMPLES_PER_SCALE = 24, 4


def _interpolate(coarse: Any, stride: int, n: int) -> Any:
    """The first n steps of periodic rows known at every `stride`-th, by Lagrange polynomials in one product."""
    if stride == 1:
        return coarse
    nodes, at = np.arange(_NODES) - _NODES // 2 + 1, np.arange(stride) / stride
    weights = np.array([np.prod([(at - b) / (a - b) for b in nodes if b != a], axis=0) for a in nodes])
    together = max(32 // stride, 1)  # Intervals that share a row of the product.
    matrix = np.hstack([np.pad(weights, ((k, together - 1 - k), (0, 0))) for k in range(together)])
    windows = np.arange(0, -(-n // stride), together)[:, None] + nodes[0] + np.arange(len(matrix))
    return (coarse[:, windows % coarse.shape[1]] @ matrix).reshape(len(coarse), -1)[:, :n]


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
        strides: for each group, the steps between the points at which power is computed.
        room: a scale s lies outside the cone of influence where √2·s ≤ room.
    """

    scales: Any
    filters: tuple[Any, ...]
    lowest: tuple[int, ...]
    strides: tuple[int, ...]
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
        filters, lowest, strides, per_radian = [], [], [], length / (2 * math.pi)
        steps = np.gcd(length, 2 ** np.log2(np.maximum(scales / _SAMPLES_PER_SCALE, 1)).astype(int))
        for stride in np.unique(steps).tolist():
            group = scales[steps == stride]
            below = min(math.ceil((_REACH - _OMEGA) / group[0] * per_radian), length // 2)
            index = np.arange(length // stride) - below
            bell = np.exp(-0.5 * np.minimum(np.abs(group[:, None] * index / per_radian - _OMEGA), 30) ** 2)
            filters.append(np.sqrt(2 * math.sqrt(math.pi) * group[:, None]) * bell * (index < length / 2))
            lowest.append(below)
            strides.append(stride)
        return cls(
            scales,
            tuple(filters),
            tuple(lowest),
            tuple(strides),
            length,
            room,
            None if observed.mask.all() else _bridge(observed.mask),
        )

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

    def _bands(self, x: Any) -> list[Any]:
        """For each group, the filtered spectrum from its lowest frequency on."""
        spectrum = self._spectrum(x)
        twice = namespace(spectrum).concatenate([spectrum, spectrum])
        starts = [self.length - below for below in self.lowest]
        return [twice[start : start + f.shape[1]] * f for f, start in zip(self.filters, starts, strict=True)]

    def coefficients(self, x: Array) -> Array:
        """W(scale, time) of one series."""
        steps, parts = np.arange(len(x)), []
        for band, below in zip(self._bands(x), self.lowest, strict=True):
            parts.append(
                jnp.fft.ifft(band, self.length)[:, : len(x)] * np.exp(-2j * np.pi * below * steps / self.length)
            )
        return jnp.concatenate(parts)

    def power(self, x: Any) -> list[Any]:
        """|W|², in groups of scales.

        Each band is moved down to frequency 0, which changes only the phase of W. Power varies slowly at a
        large scale, so there it is computed every few steps and interpolated, with an error near 1e-9.
        """
        groups = []
        for band, stride in zip(self._bands(x), self.strides, strict=True):
            waves = namespace(band).fft.ifft(band)
            waves = waves[:, : len(x)] if stride == 1 else waves
            groups.append(_interpolate((waves.real**2 + waves.imag**2) * (1 / stride**2), stride, len(x)))
        return groups

    def valid_power(self, x: Array) -> tuple[Array, Array]:
        """The power, with 0 inside the cone; and 1 over its total at each step, or 0 where that is 0."""
        power = jnp.where(self.valid, jnp.concatenate(self.power(x)), 0.0)
        total = power.sum(axis=0)
        # The safe value goes in before the division, or the gradient would be NaN.
        return power, jnp.where(total > 1e-200, 1 / jnp.where(total > 1e-200, total, 1.0), 0.0)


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
