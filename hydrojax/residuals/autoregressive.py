"""Autoregressive residuals in the time domain, with the rules for gaps and for flows at zero."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hydrojax.engine.loops import branch, unless_none
from hydrojax.engine.maths import log, log_normal_cdf, once
from hydrojax.engine.timeloop import Fold, scan
from hydrojax.errors import InputError, check_choice, check_number
from hydrojax.parameters import Parameter
from hydrojax.residuals.base import ErrorModel, Params, mean_parameter
from hydrojax.residuals.innovations import BETA, LAWS, law_of
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.spectra import AR


class _Row(NamedTuple):
    z: Array
    mask: Array
    gap: Array
    run: Array
    dry: Array


class _Memory(NamedTuple):
    cost: Any
    past: tuple[Any, ...]
    first: Any


def _dot(coefficients: list[Any], past: tuple[Any, ...]) -> Any:
    return sum((a * x for a, x in zip(coefficients, past, strict=False)), 0.0)


class Autoregressive(ErrorModel):
    """e_t − μ = Σ φ_k·(e_{t−k} − μ) + δ_t.

    Gaussian AR(1) is exact across gaps. Otherwise each unbroken run of observations is a record of its
    own, which starts from the stationary variance, or is conditioned on its first `order` values when
    flows are truncated or censored.

    Attributes:
        process: the order.
        innovations: the law of δ.
        truncated: δ is cut off where it would make the flow negative (Fenicia et al. 2018, eq. 19).
        censor: flows at or below this are known only to be that low, and are simulated as zero.
    """

    process: AR
    innovations: str = "gaussian"
    truncated: bool = False
    censor: float | None = None

    def __check_init__(self) -> None:
        check_choice("innovations", self.innovations, LAWS)
        if self.censor is not None:
            check_number("censor", self.censor, 0)
            if self.truncated:
                raise InputError("Flows cannot be both truncated and censored. Choose one of the two.")
            if self.transform.exponent == 0 and self.censor + self.transform.offset == 0:
                raise InputError("A logarithm cannot be censored at 0. Give a threshold or an offset above 0.")
        if self._bounded and self.innovations != "gaussian":
            raise InputError("Truncation and censoring need Gaussian innovations. Leave `innovations` out.")

    @property
    def _bounded(self) -> bool:
        return self.truncated or self.censor is not None

    @property
    def _cuts_off(self) -> bool:
        return self.truncated and (self.transform.exponent != 0 or self.transform.offset > 0)

    def parameters(self, observed: Observed) -> tuple[Parameter, ...]:
        spread = self.transform.spread(observed)
        shape = (BETA,) if self.innovations == "exponential_power" else ()
        return (mean_parameter(spread), *self.process.parameters(spread), *shape, *self.transform.parameters)

    def spectrum(self, p: Params, n: int) -> Array:
        return self.process.density(p, n)

    @property
    def gaussian(self) -> bool:
        return self.innovations == "gaussian"

    def whitened(self, p: Params, observed: Observed, residuals: Array) -> Array:
        usable = observed.mask & (observed.run >= self.process.order)
        return self.process.innovations(p, residuals, usable & ~self._dry(observed))

    def _dry(self, observed: Observed) -> Array:
        return jnp.zeros_like(observed.mask) if self.censor is None else observed.flow <= self.censor

    def _raised(self, flow: Array) -> Array:
        return flow if self.censor is None else jnp.maximum(flow, self.censor)

    def residuals(self, p: Params, observed: Observed, sim: Array) -> Array:
        error = self.transform.forward(self._raised(observed.flow), p) - self.transform.forward(sim, p)
        return jnp.where(observed.mask, error - p["error_mu"], 0.0)

    def _has_a_density(self, observed: Observed) -> Array:
        """The steps that count with a density, and not with the chance of being dry."""
        counted = observed.mask & (observed.run >= self.process.order) if self._bounded else observed.mask
        return counted & ~self._dry(observed)

    def step_densities(self, p: Params, observed: Observed, sim: Array) -> Array:
        """The terms of `log_density`: of each flow given the earlier ones, and 0 where a step does not count."""
        wet, sigma = self._has_a_density(observed), self.process.predictors(p)[-1][1]
        height = law_of(self.innovations, p).log_omega - log(sigma)
        slopes = self.transform.log_slopes(self._raised(observed.flow), wet, p)
        return wet * height + slopes - jnp.diff(self.log_density(p, observed).memories(sim).cost, prepend=0.0)

    def log_density(self, p: Params, observed: Observed, ring: bool = False) -> Fold:
        """The log density of the observed flows, Jacobian included.

        `ring` joins the two ends of an unbroken Gaussian AR(1) series. By Parseval's theorem that is the
        spectral likelihood, at half the cost of its FFT.
        """
        order, law, predictors = self.process.order, law_of(self.innovations, p), self.process.predictors(p)
        coefficients, sigma = predictors[-1]
        per_sigma, flow = 1 / sigma, self._raised(observed.flow)
        dry = self._dry(observed)
        z_zero = self.transform.forward(jnp.zeros(()), p)

        def steady(past: tuple, x: Array, row: _Row) -> Array:
            a = (x - _dot(coefficients, past)) * per_sigma
            if self.censor is not None:
                return branch(row.dry, lambda: -log_normal_cdf(a), lambda: law.cost(a))
            if self._cuts_off:
                return law.cost(a) + log_normal_cdf((row.z - z_zero) * per_sigma - a)
            return law.cost(a)

        def restart(past: tuple, x: Array, row: _Row) -> Array:
            if order == 1 and self.innovations == "gaussian":
                kept = jnp.where(row.gap == 0, 0.0, _integer_power(p["error_rho"], row.gap))
                mean, sd = kept * past[0], predictors[0][1] * jnp.sqrt(1 - kept * kept)
            else:
                known = [row.run == k for k in range(order)]
                mean = jnp.select(known, [_dot(a, past) for a, _ in predictors[:-1]])
                sd = jnp.select(known, [sd for _, sd in predictors[:-1]], 1.0)
            return law.cost((x - mean) / sd) + log(sd * per_sigma)

        def update(memory: _Memory, row: _Row, sim: Array) -> _Memory:
            x = row.z - self.transform.forward(sim, p) - p["error_mu"]
            cost = memory.cost + jnp.where(row.mask & (row.run >= order), steady(memory.past, x, row), 0.0)
            first = memory.first
            if order and not self._bounded:
                cost, first = branch(
                    row.mask & (row.run < order),
                    # The checkpoint keeps a gradient from storing this rare branch's values at every step.
                    lambda: (cost + jax.checkpoint(restart)(memory.past, x, row), x if ring else None),
                    lambda: (cost, first),
                )
            shifted = zip((x, *memory.past), memory.past, strict=False)
            return _Memory(cost, tuple(jnp.where(row.mask, new, old) for new, old in shifted), first)

        def finish(memory: _Memory) -> Array:
            wet = self._has_a_density(observed)
            total = jnp.sum(wet) * (law.log_omega - log(sigma)) + self.transform.log_jacobian(flow, wet, p)
            if ring:
                n = jnp.sum(observed.mask)
                total += jnp.where(jnp.max(observed.gap * observed.mask) <= 1, _closure(p, memory, n), 0.0)
            return total - memory.cost

        rows = _Row(self.transform.forward(flow, p), observed.mask, observed.gap, observed.run, dry)
        return Fold(_Memory(0.0, (0.0,) * order, 0.0 if ring else None), rows, update, finish)

    def sample(self, p: Params, key: Array, sim: Array) -> Array:
        order, predictors = self.process.order, self.process.predictors(p)
        coefficients, sigma = predictors[-1]
        draws = law_of(self.innovations, p).sample(key, order + len(sim))
        past: tuple[Array, ...] = ()
        for k in range(order):  # A stationary start.
            past = (_dot(predictors[k][0], past) + predictors[k][1] * draws[k], *past)
        z_low = self.transform.forward(jnp.asarray(self.censor or 0.0, dtype=float), p)

        def step(past: tuple, now: tuple[Array, Array]) -> tuple[tuple, Array]:
            centre, a = once(self.transform.forward(once(now[0]), p) + p["error_mu"]), once(now[1])
            mean = centre + _dot(coefficients, past)
            z = once(mean + sigma * (_above(a, (z_low - mean) * (1 / sigma)) if self._cuts_off else a))
            flow = self.transform.inverse(z, p)
            if self.censor is not None:
                z, flow = jnp.maximum(z, z_low), jnp.where(z <= z_low, 0.0, flow)
            return (z - centre, *past)[:order], flow

        return scan(step, past, (sim, draws[order:]))[1]


def _above(a: Array, low: Array) -> Array:
    """Turn a standard normal draw into one that is truncated below at `low`.

    Given that it fell below, Φ(a)/Φ(low) is a fresh uniform draw, from which it is drawn again.
    """

    def redrawn() -> Array:
        short, spare = (once(lax.erfc(x.astype(jnp.float32) * math.sqrt(0.5))) for x in (-a, -low))
        above = short / spare * (2 - spare)  # Twice the probability above the new draw. float32 is enough for noise.
        again = once(math.sqrt(2) * lax.erf_inv(jnp.clip(1 - above, -1 + 1e-7, 1 - 1e-7)))
        return jnp.where(a < low, jnp.maximum(again.astype(a.dtype), low), a)

    return unless_none(a < low, redrawn, lambda: a)


def _integer_power(base: Array, n: Array) -> Array:
    """base^n for n ≥ 2, with a finite gradient at 0 and for a negative base."""
    size = jnp.exp(n * log(jnp.maximum(jnp.abs(base), 1e-30)))
    return jnp.where((base < 0) & (n % 2 == 1), -size, size)


def _closure(p: Params, memory: _Memory, n: Array) -> Array:
    """What joining the ends of n values adds to the Gaussian AR(1) log density."""
    rho, first, last = p["error_rho"], memory.first, memory.past[0]
    change = (first - rho * last) ** 2 - (1 - rho * rho) * first**2
    return log(1 - _integer_power(rho, n)) - 0.5 * log(1 - rho * rho) - change / (2 * p["error_sigma"] ** 2)


def fit_moments(residuals: np.ndarray) -> dict[str, float]:
    """The AR(1) parameters with the mean, variance and lag-1 correlation of a series with NaN gaps."""
    x = residuals - np.nanmean(residuals)
    variance = float(np.nanmean(x * x))
    pairs = x[1:] * x[:-1]
    rho = np.nanmean(pairs) / variance if variance > 0 and np.isfinite(pairs).any() else 0.0
    rho = float(np.clip(rho, -0.9999, 0.9999))
    sigma = max(math.sqrt(variance * (1 - rho * rho)), 1e-12)
    return {"error_mu": float(np.nanmean(residuals)), "error_rho": rho, "error_sigma": sigma}
