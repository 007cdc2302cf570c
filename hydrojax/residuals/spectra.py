"""Families of power spectra for the residuals.

They are scaled so that white noise of variance σ² has the spectrum σ². Frequencies ω are in radians per step.
"""

import abc
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from hydrojax.annotations import AnyArray
from hydrojax.errors import InputError, check_count
from hydrojax.parameters import ERROR_SCALE, NON_NEGATIVE, Parameter
from hydrojax.registry import Registry
from hydrojax.residuals.base import ERROR_PREFIX, scale_parameter
from hydrojax.residuals.fourier import frequencies
from hydrojax.residuals.transforms import ParameterValue, Params

# The partial autocorrelations for which a process is stationary.
_STATIONARY = (-1 + 1e-9, 1 - 1e-9)
_HIGHEST_ORDER = 12
# A lag-1 correlation is kept at or below this, both in its default prior and when it is estimated from residuals.
LARGEST_CORRELATION = 0.9999


def _nonzero_frequencies(n: int) -> Float[np.ndarray, " frequency"]:
    """The `frequencies`, with the lowest positive one in place of 0, for a spectrum that is infinite there."""
    return np.maximum(frequencies(n), 2 * np.pi / n)


class Spectrum(eqx.Module):
    """A family of power spectra, whose parameters are calibrated.

    Attributes:
        name: the name by which the option `spectrum` and saved files know the family.
    """

    name: ClassVar[str]

    @property
    def unbounded(self) -> bool:
        """Whether the spectrum is infinite at frequency 0, which a likelihood must then leave out."""
        return False

    @abc.abstractmethod
    def parameters(self, spread: float) -> tuple[Parameter, ...]:
        """Declare the parameters of the spectrum.

        Args:
            spread: the standard deviation of the transformed flows, with which the default bounds scale.

        Returns:
            The parameters with their default bounds.
        """

    @abc.abstractmethod
    def density(self, p: Params, n: int) -> Float[Array, " frequency"]:
        """Evaluate the spectrum at the frequencies of a periodogram.

        Args:
            p: the value of each parameter by name, as single numbers.
            n: the number of steps in the series.

        Returns:
            The spectrum at 2πj/n radians per step, for j = 0..n//2. White noise of variance σ² gives σ² throughout.
        """


class LinearPredictor(NamedTuple):
    """The best prediction of an autoregressive process from some of its past values.

    Attributes:
        coefficients: the weight of each past value, the latest first.
        sd: the standard deviation of the prediction's error.
    """

    coefficients: list[ParameterValue]
    sd: ParameterValue


class AR(Spectrum):
    """An autoregressive process of any order, as the `spectrum` of `BSL`.

    Choose an order above 1 if the residuals are still correlated after an AR(1) filter. With coefficients φ and
    innovations δ of standard deviation σ, the process and its spectrum are::

        e_t = Σ_k φ_k·e_{t−k} + δ_t
        S(ω) = σ² / |1 − Σ_k φ_k·exp(−ikω)|²

    Its parameters are σ as `error_sigma`, and `error_rho`, `error_rho2`, ... up to the order. These are the partial
    autocorrelations and not the φ, because any values between −1 and 1 then give a stationary process.

    Attributes:
        order: how many past values the process remembers, from 0 (white noise) to 12. The default is 1.

    Example:
        >>> [parameter.name for parameter in hj.criteria.AR(order=2).parameters(spread=1.0)]
        ['error_rho', 'error_rho2', 'error_sigma']
    """

    name = "ar"
    order: int = 1

    def __check_init__(self) -> None:
        check_count("order", self.order, 0, _HIGHEST_ORDER)

    def parameters(self, spread: float) -> tuple[Parameter, ...]:
        """Declare a partial autocorrelation for each lag, and then `error_sigma`."""
        first = Parameter(
            "error_rho", 0, LARGEST_CORRELATION, "", "lag-1 correlation of the residuals", limits=_STATIONARY
        )
        later = [
            Parameter(f"error_rho{lag}", -0.99, 0.99, "", f"partial correlation at lag {lag}", limits=_STATIONARY)
            for lag in range(2, self.order + 1)
        ]
        correlations = [first, *later] if self.order else []
        return (*correlations, scale_parameter(spread))

    def predictors(self, p: Params) -> list[LinearPredictor]:
        """Find the best linear predictions of the process, by the Durbin-Levinson recursion.

        Args:
            p: the value of each parameter by name, as single numbers.

        Returns:
            A pair `(coefficients, sd)` for each number of known past values, from 0 to `order`. The coefficients weigh
            those values, the latest first, and `sd` is the standard deviation of what they leave unexplained. So the
            first pair has that of the process itself, and the last has the coefficients φ and `error_sigma`.
        """
        partial_correlations = [p["error_rho" if lag == 1 else f"error_rho{lag}"] for lag in range(1, self.order + 1)]
        coefficients: list[list[ParameterValue]] = [[]]
        for rho in partial_correlations:
            previous = coefficients[-1]
            updated = [phi - rho * mirrored for phi, mirrored in zip(previous, reversed(previous), strict=True)]
            coefficients.append([*updated, rho])
        # Each past value that becomes known shrinks the error by √(1 − ρ²), so work back from the last.
        sds = [p["error_sigma"]]
        for rho in reversed(partial_correlations):
            sds.insert(0, sds[0] / jnp.sqrt(1 - rho * rho))
        return [LinearPredictor(own, sd) for own, sd in zip(coefficients, sds, strict=True)]

    def innovations(
        self, p: Params, residuals: Float[Array, " time"], usable: Bool[AnyArray, " time"]
    ) -> Float[Array, " time"]:
        """Filter residuals, to leave what their past values do not explain.

        Args:
            p: the value of each parameter by name, as single numbers.
            residuals: the series e, of shape `(time,)`, with its mean removed.
            usable: whether each step has an innovation, of shape `(time,)`. It must be false for the first `order`
                steps of the series and after each gap.

        Returns:
            The innovations in units of their standard deviation, with NaN where they are not `usable`.
        """
        coefficients, sigma = self.predictors(p)[-1]
        expected = sum(phi * jnp.roll(residuals, lag) for lag, phi in enumerate(coefficients, 1))
        return jnp.where(usable, (residuals - expected) / sigma, jnp.nan)

    def density(self, p: Params, n: int) -> Float[Array, " frequency"]:
        """Evaluate the spectrum S(ω) at ω = 2πj/n, for j = 0..n//2."""
        coefficients, sigma = self.predictors(p)[-1]
        omega = frequencies(n)
        real = 1 - sum(phi * np.cos(lag * omega) for lag, phi in enumerate(coefficients, 1))
        imaginary = sum(phi * np.sin(lag * omega) for lag, phi in enumerate(coefficients, 1))
        return jnp.broadcast_to(sigma**2 / (real**2 + imaginary**2), omega.shape)


def _amplitude_parameter(spread: float, low: float, high: float, meaning: str) -> Parameter:
    """Declare `error_amplitude`, with the bounds `low` and `high` as multiples of the variance `spread`²."""
    return Parameter("error_amplitude", low * spread**2, high * spread**2, "", meaning, log=True, limits=ERROR_SCALE)


class PowerLaw(Spectrum):
    """Noise with long memory, whose spectrum is S(ω) = A/ω^B."""

    name = "power_law"

    @property
    def unbounded(self) -> bool:
        """True, since A/ω^B is infinite at ω = 0."""
        return True

    def parameters(self, spread: float) -> tuple[Parameter, ...]:
        """Declare the amplitude A and the exponent B."""
        return (
            _amplitude_parameter(spread, 1e-12, 10, "the spectrum at one radian per step"),
            Parameter("error_exponent", 0, 4, "", "slope B of the spectrum", limits=NON_NEGATIVE),
        )

    def density(self, p: Params, n: int) -> Float[Array, " frequency"]:
        """Evaluate A/ω^B. Frequency 0 gets the value of the next."""
        decay = jnp.exp(-p["error_exponent"] * np.log(_nonzero_frequencies(n)))
        return jnp.asarray(p["error_amplitude"] * decay)


class Exponential(Spectrum):
    """A spectrum that decays exponentially: S(ω) = A·exp(−B·ω)."""

    name = "exponential"

    def parameters(self, spread: float) -> tuple[Parameter, ...]:
        """Declare the amplitude A and the rate of decay B."""
        return (
            _amplitude_parameter(spread, 1e-8, 100, "the spectrum at frequency 0"),
            Parameter("error_decay", 0, 20, "steps/rad", "decay rate B", limits=NON_NEGATIVE),
        )

    def density(self, p: Params, n: int) -> Float[Array, " frequency"]:
        """Evaluate A·exp(−B·ω)."""
        return jnp.asarray(p["error_amplitude"] * jnp.exp(-p["error_decay"] * frequencies(n)))


class RootExponential(Spectrum):
    """The spectrum of a process with the autocorrelation exp(−a·lag − b·√lag) (Schaefli and Kavetski 2017)."""

    name = "root_exponential"

    def parameters(self, spread: float) -> tuple[Parameter, ...]:
        """Declare the standard deviation of the process, and the two rates of decay a and b."""
        return (
            scale_parameter(spread, "standard deviation of the residuals"),
            Parameter("error_a", 1e-4, 2, "1/step", "decay with the lag", log=True, limits=NON_NEGATIVE),
            Parameter("error_b", 0, 2, "", "decay with the root of the lag", limits=NON_NEGATIVE),
        )

    def density(self, p: Params, n: int) -> Float[Array, " frequency"]:
        """Evaluate the spectrum as the Fourier transform of the autocovariance."""
        # A convex correlation that is wrapped at half the length has no negative value in its transform.
        lag = np.minimum(np.arange(n), n - np.arange(n))
        correlation = jnp.exp(-p["error_a"] * lag - p["error_b"] * np.sqrt(lag))
        return p["error_sigma"] ** 2 * jnp.maximum(jnp.fft.rfft(correlation).real, 1e-12)


class Periodic(Spectrum):
    """AR(1) noise plus a Lorentzian peak at one period, such as the year or the day of a melt cycle."""

    name = "periodic"

    def parameters(self, spread: float) -> tuple[Parameter, ...]:
        """Declare the parameters of the AR(1) noise, and the size, the period and the width of the peak."""
        peak = "standard deviation of the periodic part"
        return (
            *AR().parameters(spread),
            Parameter("error_peak", 1e-4 * spread, 2 * spread, "", peak, log=True, limits=NON_NEGATIVE),
            Parameter("error_period", 2, 1000, "steps", "period of the peak", log=True, limits=(2, np.inf)),
            Parameter("error_width", 1e-3, 0.5, "", "half-width over frequency", log=True, limits=ERROR_SCALE),
        )

    def density(self, p: Params, n: int) -> Float[Array, " frequency"]:
        """Evaluate the sum of the two spectra. The periodic part has the autocorrelation r^lag·cos(centre·lag)."""
        centre = 2 * np.pi / p["error_period"]
        r = jnp.exp(-p["error_width"] * centre)
        # The peak is an AR(1) spectrum that is moved to the frequencies +centre and −centre.
        lobes = sum(1 / (1 + r * r - 2 * r * jnp.cos(frequencies(n) + side * centre)) for side in (-1, 1))
        return AR().density(p, n) + p["error_peak"] ** 2 * (1 - r * r) * lobes / 2


class CustomSpectrum(Spectrum):
    """A spectrum of the residuals that you write yourself, as the `spectrum` of `BSL`.

    Attributes:
        function: the spectrum as `function(omega, p)`, written in `jax.numpy`. `omega` is an array of frequencies in
            radians per step, and `p` has the parameter values by name. White noise of variance σ² has the spectrum σ².
        declared: a `Parameter` for each value that the function reads. Their names must start with `error_`.
        infinite_at_zero: whether to leave frequency 0 out, because the spectrum is infinite there. The default is
            False.

    Example:
        >>> def lorentzian(omega, p):
        ...     return p["error_height"] / (1 + omega**2)
        >>> height = hj.Parameter("error_height", 1e-4, 10, log=True)
        >>> criterion = hj.criteria.BSL("sqrt", hj.criteria.CustomSpectrum(lorentzian, [height]))
    """

    name = "custom"
    function: Callable[[Array, Params], ArrayLike]
    declared: Sequence[Parameter] = eqx.field(converter=tuple)
    infinite_at_zero: bool = False

    def __check_init__(self) -> None:
        if not all(isinstance(own, Parameter) and own.name.startswith(ERROR_PREFIX) for own in self.declared):
            raise InputError("Declare a spectrum's parameters as Parameter objects named error_SOMETHING.")

    @property
    def unbounded(self) -> bool:
        """Whether frequency 0 is left out, as `infinite_at_zero` says."""
        return self.infinite_at_zero

    def parameters(self, spread: float) -> tuple[Parameter, ...]:
        """Return the `declared` parameters, whose bounds do not depend on `spread`."""
        return tuple(self.declared)

    def density(self, p: Params, n: int) -> Float[Array, " frequency"]:
        """Evaluate `function`. If it is infinite at frequency 0, it is given the next frequency in that place."""
        omega = _nonzero_frequencies(n) if self.unbounded else frequencies(n)
        return jnp.broadcast_to(self.function(jnp.asarray(omega), p), omega.shape)


SPECTRA: Registry[Spectrum] = Registry("spectrum", Spectrum, [AR, PowerLaw, Exponential, RootExponential, Periodic])


def expected_periodogram(spectrum: Spectrum, p: Params, shares: Float[AnyArray, " lag"]) -> Float[Array, " frequency"]:
    """The mean periodogram of a process that has zeros in its gaps. `shares` are the `pair_shares` of those gaps."""
    n = len(shares)
    autocovariance = jnp.fft.irfft(spectrum.density(p, 2 * n))[:n]
    weighted = shares * autocovariance
    expected = 2 * jnp.fft.rfft(weighted).real - weighted[0]  # Each lag but 0 stands for its negative too.
    return jnp.maximum(expected, 1e-15 * expected.max())  # Rounding must not leave a value at or below zero.
