"""Series with a given spectrum or memory."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_count, check_number
from hydrojax.limits import MAX_STEPS
from hydrojax.parameters import resolve_values
from hydrojax.residuals.spectra import SPECTRA, coloured_noise, frequencies


def spectral_noise(
    steps: int, spectrum: Any, params: Mapping[str, float] | None = None, *, seed: int = 0
) -> np.ndarray:
    """Gaussian noise whose periodogram has the mean `spectrum`. Its two ends join, as `bsl` assumes.

    Args:
        spectrum: one that `bsl` takes, with its `params`; or a function of frequency in radians per step. If
            it is infinite at frequency 0, the series has mean 0.
    """
    check_count("steps", steps, 2, MAX_STEPS)
    if callable(spectrum):
        with np.errstate(divide="ignore"):
            density = np.array(np.broadcast_to(spectrum(frequencies(steps)), steps // 2 + 1), dtype=float)
        unbounded = not np.isfinite(density[0])
    else:
        family = SPECTRA.resolve(spectrum)
        values, _ = resolve_values(family.parameters(1.0), params or {})
        density, unbounded = np.array(family.density(values, steps)), family.unbounded
    density[0] = 0.0 if unbounded else density[0]
    if not np.all((density >= 0) & np.isfinite(density)):
        raise InputError("The spectrum must be finite and 0 or more at every frequency above 0. Check its formula.")
    return np.asarray(coloured_noise(density, generator(raw_key(seed)).standard_normal(steps)))


def farima(
    steps: int, d: float, *, ar: Sequence[float] = (), ma: Sequence[float] = (), sigma: float = 1.0, seed: int = 0
) -> np.ndarray:
    """Long-memory noise: (1 − Σ ar_k·B^k)·(1 − B)^d·x = (1 + Σ ma_k·B^k)·ε, with ε of sd `sigma`.

    The fractional part is exact, by circulant embedding (Davies and Harte 1987). The Hurst exponent is d + ½.
    """
    from scipy.signal import lfilter

    check_count("steps", steps, 1, MAX_STEPS)
    check_number("d", d, -0.4999, 0.4999)
    check_number("sigma", sigma, 0)
    feedback = np.append(1.0, np.negative(ar))
    if (slowest := np.abs(np.roots(feedback)).max(initial=0.5)) > 0.99999:
        raise InputError(f"The coefficients ar={list(ar)} are not stationary. Give smaller ones.")
    n = steps + len(ma) + math.ceil(-20 / math.log(slowest))  # The extra steps let the filter forget its start.
    lags = np.arange(1, n + 1)
    covariance = (
        sigma**2
        * math.gamma(1 - 2 * d)
        / math.gamma(1 - d) ** 2
        * np.cumprod(np.append(1, (lags - 1 + d) / (lags - d)))
    )
    density = np.fft.rfft(np.concatenate([covariance, covariance[-2:0:-1]])).real
    noise = coloured_noise(np.maximum(density, 0), generator(raw_key(seed)).standard_normal(2 * n))[:n]
    return lfilter(np.append(1.0, ma), feedback, noise)[-steps:]


def iaaft(series: Any, *, seed: int = 0, rounds: int = 1000) -> np.ndarray:
    """The same values in a new order, with nearly the same spectrum (Schreiber and Schmitz 2000)."""
    series = np.asarray(series, dtype=float)
    if series.ndim != 1 or len(series) < 2 or not np.isfinite(series).all():
        raise InputError("iaaft needs one series of two or more values, with no gaps. Take an unbroken part.")
    check_count("rounds", rounds)
    values, amplitudes = np.sort(series), np.abs(np.fft.rfft(series))
    surrogate = generator(raw_key(seed)).permutation(series)
    for _ in range(rounds):
        shaped = np.fft.irfft(amplitudes * np.exp(1j * np.angle(np.fft.rfft(surrogate))), len(series))
        previous, surrogate = surrogate, values[np.argsort(np.argsort(shaped))]
        if np.array_equal(previous, surrogate):
            break
    return surrogate
