"""Power spectra of residuals, scaled so that white noise of variance σ² has the spectrum σ²."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.engine.maths import log
from hydrojax.engine.members import namespace
from hydrojax.errors import InputError, check_count
from hydrojax.parameters import ERROR_SCALE, NON_NEGATIVE, Parameter
from hydrojax.registry import Registry
from hydrojax.residuals.base import Params, scale_parameter

_STATIONARY = (-1 + 1e-9, 1 - 1e-9)


def frequencies(n: int) -> np.ndarray:
    """2πj/n for j = 0..n//2, in radians per step."""
    return 2 * np.pi * np.fft.rfftfreq(n)


def periodogram(x: Array) -> Array:
    """|Σ x_t·exp(−iω_j·t)|²/n at `frequencies(n)`."""
    coefficients = jnp.fft.rfft(x)
    return (coefficients.real**2 + coefficients.imag**2) / x.shape[-1]


class Spectrum(eqx.Module):
    """A family of spectra. `unbounded` ones are infinite at frequency 0, which a likelihood leaves out."""

    name: ClassVar[str]

    @property
    def unbounded(self) -> bool:
        return False

    @abc.abstractmethod
    def parameters(self, spread: float) -> tuple[Parameter, ...]:
        """Default bounds for a series of standard deviation `spread`."""

    @abc.abstractmethod
    def density(self, p: Params, n: int) -> Array:
        """The spectrum at `frequencies(n)`."""


class AR(Spectrum):
    """An autoregressive process of any order; 0 is white noise.

    Its parameters `error_rho`, `error_rho2`, ... are partial autocorrelations, because any values in
    (−1, 1) then give a stationary process.
    """

    name = "ar"
    order: int = 1

    def __check_init__(self) -> None:
        check_count("order", self.order, 0, 12)

    def parameters(self, spread: float) -> tuple[Parameter, ...]:
        first = Parameter("error_rho", 0, 0.9999, "", "lag-1 correlation of the residuals", limits=_STATIONARY)
        later = [
            Parameter(f"error_rho{k}", -0.99, 0.99, "", f"partial correlation at lag {k}", limits=_STATIONARY)
            for k in range(2, self.order + 1)
        ]
        return (*[first, *later][: self.order], scale_parameter(spread))

    def predictors(self, p: Params) -> list[tuple[list[Any], Any]]:
        """For 0 to `order` known past values: their coefficients, and the sd of what they leave unexplained.

        This is the Durbin-Levinson recursion.
        """
        partial = [p["error_rho" if k == 1 else f"error_rho{k}"] for k in range(1, self.order + 1)]
        coefficients: list[list[Any]] = [[]]
        for r in partial:
            last = coefficients[-1]
            coefficients.append([*(a - r * b for a, b in zip(last, reversed(last), strict=True)), r])
        sds = [p["error_sigma"]]
        for r in reversed(partial):
            sds.insert(0, sds[0] / jnp.sqrt(1 - r * r))
        return list(zip(coefficients, sds, strict=True))

    def innovations(self, p: Params, residuals: Array, usable: Array) -> Array:
        """In units of their standard deviation, and NaN where they are not `usable`."""
        coefficients, sigma = self.predictors(p)[-1]
        expected = sum(a * jnp.roll(residuals, k) for k, a in enumerate(coefficients, 1))
        return jnp.where(usable, (residuals - expected) / sigma, jnp.nan)

    def density(self, p: Params, n: int) -> Array:
        coefficients, sigma = self.predictors(p)[-1]
        omega = frequencies(n)
        real = 1 - sum(a * np.cos(k * omega) for k, a in enumerate(coefficients, 1))
        imaginary = sum(a * np.sin(k * omega) for k, a in enumerate(coefficients, 1))
        return jnp.broadcast_to(sigma**2 / (real**2 + imaginary**2), omega.shape)


def _amplitude(spread: float, low: float, high: float, meaning: str) -> Parameter:
    return Parameter("error_amplitude", low * spread**2, high * spread**2, "", meaning, log=True, limits=ERROR_SCALE)


class PowerLaw(Spectrum):
    """1/f^B noise: S(ω) = A/ω^B."""

    name = "power_law"

    @property
    def unbounded(self) -> bool:
        return True

    def parameters(self, spread: float) -> tuple[Parameter, ...]:
        return (
            _amplitude(spread, 1e-12, 10, "the spectrum at one radian per step"),
            Parameter("error_exponent", 0, 4, "", "slope B of the spectrum", limits=NON_NEGATIVE),
        )

    def density(self, p: Params, n: int) -> Array:
        omega = np.maximum(frequencies(n), 2 * np.pi / n)
        return p["error_amplitude"] * jnp.exp(-p["error_exponent"] * np.log(omega))


class Exponential(Spectrum):
    """A spectrum that decays exponentially: S(ω) = A·exp(−B·ω)."""

    name = "exponential"

    def parameters(self, spread: float) -> tuple[Parameter, ...]:
        return (
            _amplitude(spread, 1e-8, 100, "the spectrum at frequency 0"),
            Parameter("error_decay", 0, 20, "steps/rad", "decay rate B", limits=NON_NEGATIVE),
        )

    def density(self, p: Params, n: int) -> Array:
        return p["error_amplitude"] * jnp.exp(-p["error_decay"] * frequencies(n))


class RootExponential(Spectrum):
    """The autocorrelation exp(−a·lag − b·√lag) of Schaefli and Kavetski (2017)."""

    name = "root_exponential"

    def parameters(self, spread: float) -> tuple[Parameter, ...]:
        return (
            scale_parameter(spread, "standard deviation of the residuals"),
            Parameter("error_a", 1e-4, 2, "1/step", "decay with the lag", log=True, limits=NON_NEGATIVE),
            Parameter("error_b", 0, 2, "", "decay with the root of the lag", limits=NON_NEGATIVE),
        )

    def density(self, p: Params, n: int) -> Array:
        # A convex correlation that is wrapped at half the length has no negative eigenvalue.
        lag = np.minimum(np.arange(n), n - np.arange(n))
        correlation = jnp.exp(-p["error_a"] * lag - p["error_b"] * np.sqrt(lag))
        return p["error_sigma"] ** 2 * jnp.maximum(jnp.fft.rfft(correlation).real, 1e-12)


class Periodic(Spectrum):
    """AR(1) noise plus a Lorentzian peak at a period, such as the year or the day of a melt cycle."""

    name = "periodic"

    def parameters(self, spread: float) -> tuple[Parameter, ...]:
        peak = "standard deviation of the periodic part"
        return (
            *AR().parameters(spread),
            Parameter("error_peak", 1e-4 * spread, 2 * spread, "", peak, log=True, limits=NON_NEGATIVE),
            Parameter("error_period", 2, 1000, "steps", "period of the peak", log=True, limits=(2, np.inf)),
            Parameter("error_width", 1e-3, 0.5, "", "half-width over frequency", log=True, limits=ERROR_SCALE),
        )

    def density(self, p: Params, n: int) -> Array:
        centre = 2 * np.pi / p["error_period"]
        r = jnp.exp(-p["error_width"] * centre)  # The peak's autocorrelation is r^lag·cos(centre·lag).
        lobes = sum(1 / (1 + r * r - 2 * r * jnp.cos(frequencies(n) + side * centre)) for side in (-1, 1))
        return AR().density(p, n) + p["error_peak"] ** 2 * (1 - r * r) * lobes / 2


class CustomSpectrum(Spectrum):
    """A user's spectrum.

    Attributes:
        function: `function(omega, p)` in JAX, for frequencies in radians per step and a dict of parameters.
        declared: its parameters, whose names start with `error_`.
        infinite_at_zero: leave frequency 0 out.
    """

    name = "custom"
    function: Callable[[Any, Params], Any]
    declared: tuple[Parameter, ...] = eqx.field(converter=tuple)
    infinite_at_zero: bool = False

    def __check_init__(self) -> None:
        if not all(isinstance(p, Parameter) and p.name.startswith("error_") for p in self.declared):
            raise InputError("Declare a spectrum's parameters as Parameter objects named error_SOMETHING.")

    @property
    def unbounded(self) -> bool:
        return self.infinite_at_zero

    def parameters(self, spread: float) -> tuple[Parameter, ...]:
        return self.declared

    def density(self, p: Params, n: int) -> Array:
        omega = np.maximum(frequencies(n), 2 * np.pi / n) if self.unbounded else frequencies(n)
        return jnp.broadcast_to(self.function(jnp.asarray(omega), p), omega.shape)


SPECTRA: Registry[Spectrum] = Registry("spectrum", Spectrum, [AR, PowerLaw, Exponential, RootExponential, Periodic])


def coloured_noise(density: Any, white: Any) -> Any:
    """Gaussian noise with the spectrum `density`, from `white` noise of unit variance."""
    xp = namespace(density, white)
    return xp.fft.irfft(xp.sqrt(density) * xp.fft.rfft(white), white.shape[-1])


def pair_shares(mask: np.ndarray) -> np.ndarray:
    """For each lag, the share of steps at which both ends are observed."""
    n = len(mask)
    return np.rint(np.fft.irfft(np.abs(np.fft.rfft(mask, 2 * n)) ** 2)[:n]) / n


def expected_periodogram(spectrum: Spectrum, p: Params, shares: Array) -> Array:
    """The mean periodogram of the process with zeros in its gaps, whose `pair_shares` are `shares`."""
    n = len(shares)
    weighted = shares * jnp.fft.irfft(spectrum.density(p, 2 * n))[:n]
    expected = 2 * jnp.fft.rfft(weighted).real - weighted[0]
    return jnp.maximum(expected, 1e-15 * expected.max())


def spectral_cost(ordinates: Array, density: Array) -> Array:
    """ln S + I/S: minus the log density of exponential ordinates I with mean S."""
    return log(density) + ordinates / density
