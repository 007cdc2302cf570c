"""Random series with a given spectrum or memory."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from hydrojax.annotations import Json
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_count, check_number
from hydrojax.limits import MAX_STEPS
from hydrojax.parameters import resolve_values
from hydrojax.residuals.fourier import coloured_noise
from hydrojax.residuals.spectra import SPECTRA, Spectrum, frequencies

# An AR filter whose slowest mode keeps more than this share from step to step is not taken to be stationary.
_MOST_PERSISTENCE = 0.99999
# A filter is run in until the effect of its start has fallen by e to this power.
_RUN_IN_DECAY = 20


def spectral_noise(
    steps: int,
    spectrum: str | Spectrum | Mapping[str, Json] | Callable[[Float[np.ndarray, " frequency"]], ArrayLike],
    params: Mapping[str, float] | None = None,
    *,
    seed: int = 0,
) -> Float[np.ndarray, " time"]:
    """Generate Gaussian noise whose periodogram has a given mean.

    The series is circular: its end joins its start, as the likelihood `bsl` assumes. White noise of variance σ² has the
    spectrum σ² at every frequency.

    Args:
        steps: the length of the series, which is at least 2.
        spectrum: a spectrum that `bsl` takes, such as "ar" or "power_law", or a function of an array of frequencies in
            radians per step. If it is infinite at frequency 0, the series has mean 0.
        params: the values of the spectrum's parameters, by name. A function needs none.
        seed: the seed of the random numbers. The default is 0.

    Returns:
        The noise, of shape `(steps,)`.

    Example:
        >>> red = hj.synthetic.spectral_noise(512, "ar", {"error_rho": 0.8, "error_sigma": 1.0})
        >>> pink = hj.synthetic.spectral_noise(512, lambda frequency: 1 / frequency)
    """
    check_count("steps", steps, 2, MAX_STEPS)
    if callable(spectrum):
        with np.errstate(divide="ignore"):
            density = np.array(np.broadcast_to(spectrum(frequencies(steps)), steps // 2 + 1), dtype=float)
        is_infinite_at_zero = not np.isfinite(density[0])
    else:
        family = SPECTRA.resolve(spectrum)
        values = resolve_values(family.parameters(1.0), params or {}).shared
        density = np.array(family.density(values, steps))
        is_infinite_at_zero = family.unbounded
    if is_infinite_at_zero:
        density[0] = 0.0
    if not np.all((density >= 0) & np.isfinite(density)):
        raise InputError("The spectrum must be finite and 0 or more at every frequency above 0. Check its formula.")
    white = generator(raw_key(seed)).standard_normal(steps)
    return np.asarray(coloured_noise(density, white))


def farima(
    steps: int, d: float, *, ar: Sequence[float] = (), ma: Sequence[float] = (), sigma: float = 1.0, seed: int = 0
) -> Float[np.ndarray, " time"]:
    """Generate Gaussian noise with long memory, from a fractionally integrated ARMA process.

    With B the operator that shifts a series back by one step, and ε white noise, the series x follows::

        (1 − Σ ar_k·B^k)·(1 − B)^d·x = (1 + Σ ma_k·B^k)·ε

    The fractional part is exact, by circulant embedding (Davies and Harte 1987).

    Args:
        steps: the length of the series.
        d: the order of fractional differencing, strictly between −0.5 and 0.5. The Hurst exponent is d + ½.
        ar: the autoregressive coefficients, from lag 1 on. They must be stationary. The default is none.
        ma: the moving-average coefficients, from lag 1 on. The default is none.
        sigma: the standard deviation of ε. The default is 1.
        seed: the seed of the random numbers. The default is 0.

    Returns:
        The noise, of shape `(steps,)`.

    Example:
        >>> hj.synthetic.farima(1000, d=0.3, ar=[0.5]).shape
        (1000,)
    """
    from scipy.signal import lfilter

    check_count("steps", steps, 1, MAX_STEPS)
    check_number("d", d, -0.4999, 0.4999)
    check_number("sigma", sigma, 0)
    ar_polynomial = np.append(1.0, np.negative(ar))
    persistence = np.abs(np.roots(ar_polynomial)).max(initial=0.5)
    if persistence > _MOST_PERSISTENCE:
        raise InputError(f"The coefficients ar={list(ar)} are not stationary. Give smaller ones.")
    run_in = len(ma) + math.ceil(-_RUN_IN_DECAY / math.log(persistence))
    noise = _fractional_noise(steps + run_in, d, sigma, generator(raw_key(seed)))
    ma_polynomial = np.append(1.0, ma)
    return lfilter(ma_polynomial, ar_polynomial, noise)[-steps:]


def _fractional_noise(steps: int, d: float, sigma: float, rng: np.random.Generator) -> Float[np.ndarray, " time"]:
    """Draw x with (1 − B)^d·x = ε, as the first half of a circular series that has the same covariances."""
    lags = np.arange(1, steps + 1)
    variance = sigma**2 * math.gamma(1 - 2 * d) / math.gamma(1 - d) ** 2
    autocorrelation = np.cumprod(np.append(1, (lags - 1 + d) / (lags - d)))
    covariance = variance * autocorrelation
    around_the_circle = np.concatenate([covariance, covariance[-2:0:-1]])
    density = np.maximum(np.fft.rfft(around_the_circle).real, 0)
    return coloured_noise(density, rng.standard_normal(2 * steps))[:steps]


def iaaft(series: ArrayLike, *, seed: int = 0, rounds: int = 1000) -> Float[np.ndarray, " time"]:
    """Put a series' values in a new random order that has nearly the same spectrum.

    This is the iterated amplitude-adjusted Fourier transform (Schreiber and Schmitz 2000). It starts from a shuffle,
    and gives it the spectrum and then the values of the original in turn, until the order no longer changes.

    Args:
        series: two or more values, of shape `(time,)`, with no gaps.
        seed: the seed of the first shuffle. The default is 0.
        rounds: the most rounds of adjustment. The default is 1,000.

    Returns:
        The surrogate series, with the same shape and the same values.

    Example:
        >>> surrogate = hj.synthetic.iaaft(river.flow)
        >>> np.array_equal(np.sort(surrogate), np.sort(river.flow))
        True
    """
    original = np.asarray(series, dtype=float)
    if original.ndim != 1 or len(original) < 2 or not np.isfinite(original).all():
        raise InputError("iaaft needs one series of two or more values, with no gaps. Take an unbroken part.")
    check_count("rounds", rounds)
    sorted_values = np.sort(original)
    amplitudes = np.abs(np.fft.rfft(original))
    surrogate = generator(raw_key(seed)).permutation(original)
    for _ in range(rounds):
        previous = surrogate
        phases = np.angle(np.fft.rfft(previous))
        with_right_spectrum = np.fft.irfft(amplitudes * np.exp(1j * phases), len(original))
        ranks = np.argsort(np.argsort(with_right_spectrum))
        surrogate = sorted_values[ranks]
        if np.array_equal(previous, surrogate):
            break
    return surrogate
