"""Autoregressive residuals in the time domain, with the rules for gaps and for flows at zero."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PRNGKeyArray, Scalar

from hydrojax.annotations import AnyArray
from hydrojax.engine.loops import branch, scan, shortcut_unless
from hydrojax.engine.maths import log, log_normal_cdf, materialize
from hydrojax.engine.timeloop import Fold
from hydrojax.errors import InputError, check_choice, check_number
from hydrojax.parameters import Parameter
from hydrojax.residuals.base import ErrorModel, mean_parameter
from hydrojax.residuals.innovations import BETA, LAWS, law_of
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.spectra import AR, LARGEST_CORRELATION
from hydrojax.residuals.transforms import ParameterValue, Params

# The residuals of the latest `order` observed steps, less their mean, the latest first.
_Past: TypeAlias = tuple[ParameterValue, ...]


class _ObservedStep(NamedTuple):
    """What the likelihood knows of one step before any model is run. It is built with all steps along a time axis.

    Attributes:
        transformed: the observed flow after the transform.
        mask: whether the step is observed.
        gap: how many steps ago the previous observation was, or 0 if there is none.
        run: how many observations lie directly before the step.
        dry: whether the flow is at or below the threshold of censoring.
    """

    transformed: Float[AnyArray, "*time"]
    mask: Bool[AnyArray, "*time"]
    gap: Int[AnyArray, "*time"]
    run: Int[AnyArray, "*time"]
    dry: Bool[AnyArray, "*time"]


class _AutoregressiveMemory(NamedTuple):
    """What the likelihood carries from step to step.

    Attributes:
        cost: minus the log density so far, without the terms that do not depend on the simulation.
        past: the latest residuals.
        first: the first residual of the run, if the series is to be closed into a ring; otherwise None.
    """

    cost: Scalar | float
    past: _Past
    first: Scalar | float | None


def _predicted(coefficients: Sequence[ParameterValue], past: _Past) -> ParameterValue:
    """The residual that is expected after the `past` ones: Σ φ_k·e_{t−k}, over as many as there are `coefficients`."""
    return sum((phi * residual for phi, residual in zip(coefficients, past, strict=False)), 0.0)


class Autoregressive(ErrorModel):
    """An error model whose residuals e follow an autoregressive process.

    With the mean μ, coefficients φ, and independent innovations δ of standard deviation σ::

        e_t − μ = Σ_k φ_k·(e_{t−k} − μ) + δ_t

    Gaussian AR(1) is exact across gaps. Otherwise each unbroken run of observations is a record of its own, which
    starts from the stationary variance. If flows are truncated or censored, each run is instead conditioned on its
    first `order` values.

    Attributes:
        process: the autoregressive process, which has the order.
        innovations: the distribution of δ: "gaussian", "laplace" or "exponential_power".
        truncated: whether δ is cut off where it would make the flow negative (Fenicia et al. 2018, eq. 19).
        censor: a flow in mm per step, or None. Flows at or below it are known only to be that low, and are drawn as 0.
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
        if self._truncated_or_censored and not self.gaussian:
            raise InputError("Truncation and censoring need Gaussian innovations. Leave `innovations` out.")

    @property
    def _truncated_or_censored(self) -> bool:
        return self.truncated or self.censor is not None

    @property
    def _truncation_acts(self) -> bool:
        """Whether there is anything to cut off. Under a logarithm with no offset, no error makes a flow negative."""
        return self.truncated and (self.transform.exponent != 0 or self.transform.offset > 0)

    def parameters(self, observed: Observed) -> tuple[Parameter, ...]:
        """The mean μ, the parameters of the process, any tail weight of the innovations, and any of the transform."""
        spread = self.transform.spread(observed)
        tail_weight = (BETA,) if self.innovations == "exponential_power" else ()
        return (mean_parameter(spread), *self.process.parameters(spread), *tail_weight, *self.transform.parameters)

    def spectrum(self, p: Params, n: int) -> Float[Array, " frequency"]:
        """The spectrum of the process at the frequencies of `n` steps. It ignores truncation and censoring."""
        return self.process.density(p, n)

    @property
    def gaussian(self) -> bool:
        """Whether the innovations are normally distributed."""
        return self.innovations == "gaussian"

    def whitened(self, p: Params, observed: Observed, residuals: Float[Array, " time"]) -> Float[Array, " time"]:
        """The innovations δ/σ of the `residuals`. They are NaN in gaps, at the start of each run and on dry steps."""
        usable = observed.with_history(self.process.order) & ~self._is_dry(observed)
        return self.process.innovations(p, residuals, usable)

    def _is_dry(self, observed: Observed) -> Bool[AnyArray, " time"]:
        """Whether each flow is censored."""
        return jnp.zeros_like(observed.mask) if self.censor is None else observed.flow <= self.censor

    def _censored_flow(self, observed: Observed) -> Float[AnyArray, " time"]:
        """The observed flow, raised to the threshold of censoring where it lies below."""
        return observed.flow if self.censor is None else jnp.maximum(observed.flow, self.censor)

    def residuals(self, p: Params, observed: Observed, sim: Float[Array, " time"]) -> Float[Array, " time"]:
        """The residuals e − μ, with 0 in the gaps. A censored flow counts as equal to the threshold."""
        error = self.transform.forward(self._censored_flow(observed), p) - self.transform.forward(sim, p)
        return jnp.where(observed.mask, error - p["error_mu"], 0.0)

    def _has_a_density(self, observed: Observed) -> Bool[AnyArray, " time"]:
        """Whether each step counts with a density. A dry step counts with the probability of being dry instead."""
        counted = observed.with_history(self.process.order) if self._truncated_or_censored else observed.mask
        return counted & ~self._is_dry(observed)

    def step_densities(self, p: Params, observed: Observed, sim: Float[Array, " time"]) -> Float[Array, " time"]:
        """The log density of each flow given the earlier ones, or 0 if it does not count. They sum to `log_density`."""
        has_density = self._has_a_density(observed)
        sigma = self.process.predictors(p)[-1].sd
        constant = law_of(self.innovations, p).log_omega - log(sigma)
        log_slopes = self.transform.log_slopes(self._censored_flow(observed), has_density, p)
        without_cost = has_density * constant + log_slopes
        cost_so_far = self.log_density(p, observed).memories(sim).cost
        return without_cost - jnp.diff(cost_so_far, prepend=0.0)

    def log_density(self, p: Params, observed: Observed, ring: bool = False) -> Fold:
        """The log density of the observed flows, Jacobian included, as sums over the steps of a simulation.

        Args:
            p: one member's parameter values.
            observed: the observations at every step of the simulation.
            ring: for Gaussian AR(1) errors, join the two ends of the series if it has no gap. By Parseval's theorem
                that gives the spectral likelihood, at half the cost of its FFT.
        """
        order = self.process.order
        law = law_of(self.innovations, p)
        predictors = self.process.predictors(p)
        coefficients, sigma = predictors[-1]
        inverse_sigma = 1 / sigma
        flow = self._censored_flow(observed)
        dry = self._is_dry(observed)
        transformed_zero = self.transform.forward(jnp.zeros(()), p)

        def cost_within_run(past: _Past, residual: Scalar, step: _ObservedStep) -> Scalar:
            """The cost of a step whose `order` predecessors are all observed."""
            innovation = (residual - _predicted(coefficients, past)) * inverse_sigma
            if self.censor is not None:
                return branch(step.dry, lambda: -log_normal_cdf(innovation), lambda: law.cost(innovation))
            cost = law.cost(innovation)
            if self._truncation_acts:  # The density is divided by the probability that the flow is positive.
                cost += log_normal_cdf((step.transformed - transformed_zero) * inverse_sigma - innovation)
            return cost

        def cost_at_start_of_run(past: _Past, residual: Scalar, step: _ObservedStep) -> Scalar:
            """The cost of one of the first `order` steps of the record, or after a gap."""
            if order == 1 and self.gaussian:  # The last residual before the gap still counts, by ρ^gap.
                correlation = jnp.where(step.gap == 0, 0.0, _integer_power(p["error_rho"], step.gap))
                mean = correlation * past[0]
                sd = predictors[0].sd * jnp.sqrt(1 - correlation * correlation)
            else:  # Predict from those past values that lie within this run.
                knows_so_many = [step.run == count for count in range(order)]
                mean = jnp.select(knows_so_many, [_predicted(own.coefficients, past) for own in predictors[:-1]])
                sd = jnp.select(knows_so_many, [own.sd for own in predictors[:-1]], 1.0)
            # `finish` charges ln σ for every step, so only the difference from it is added here.
            return law.cost((residual - mean) / sd) + log(sd * inverse_sigma)

        def update(memory: _AutoregressiveMemory, step: _ObservedStep, sim: Scalar) -> _AutoregressiveMemory:
            residual = step.transformed - self.transform.forward(sim, p) - p["error_mu"]
            within_run = step.mask & (step.run >= order)
            cost = memory.cost + jnp.where(within_run, cost_within_run(memory.past, residual, step), 0.0)
            first = memory.first

            def start_run() -> tuple[Scalar, Scalar | float | None]:
                # The checkpoint keeps a gradient from storing this rare branch's values at every step.
                start_cost = jax.checkpoint(cost_at_start_of_run)(memory.past, residual, step)
                return cost + start_cost, residual if ring else None

            if order and not self._truncated_or_censored:
                cost, first = branch(step.mask & (step.run < order), start_run, lambda: (cost, memory.first))
            moved_on = (residual, *memory.past)[:order]
            past = tuple(jnp.where(step.mask, new, old) for new, old in zip(moved_on, memory.past, strict=True))
            return _AutoregressiveMemory(cost, past, first)

        def finish(memory: _AutoregressiveMemory) -> Scalar:
            has_density = self._has_a_density(observed)
            total = jnp.sum(has_density) * (law.log_omega - log(sigma))
            total += self.transform.log_jacobian(flow, has_density, p)
            if ring:
                count = jnp.sum(observed.mask)
                is_unbroken = jnp.max(observed.gap * observed.mask) <= 1
                total += jnp.where(is_unbroken, _ring_term(p, memory, count), 0.0)
            return total - memory.cost

        start = _AutoregressiveMemory(cost=0.0, past=(0.0,) * order, first=0.0 if ring else None)
        steps = _ObservedStep(self.transform.forward(flow, p), observed.mask, observed.gap, observed.run, dry)
        return Fold(start, steps, update, finish)

    def sample(self, p: Params, key: PRNGKeyArray, sim: Float[Array, " time"]) -> Float[Array, " time"]:
        """Draw one series of flows. The residuals start from the stationary variance of the process."""
        order = self.process.order
        predictors = self.process.predictors(p)
        coefficients, sigma = predictors[-1]
        draws = law_of(self.innovations, p).sample(key, order + len(sim))
        start: _Past = ()
        for known, predictor in enumerate(predictors[:-1]):
            start = (_predicted(predictor.coefficients, start) + predictor.sd * draws[known], *start)
        lowest = self.transform.forward(jnp.asarray(self.censor or 0.0, dtype=float), p)

        def step(past: _Past, now: tuple[Scalar, Scalar]) -> tuple[_Past, Scalar]:
            simulated, draw = now
            centre = materialize(self.transform.forward(materialize(simulated), p) + p["error_mu"])
            innovation = materialize(draw)
            mean = centre + _predicted(coefficients, past)
            if self._truncation_acts:
                innovation = _truncated_below(innovation, (lowest - mean) * (1 / sigma))
            transformed = materialize(mean + sigma * innovation)
            flow = self.transform.inverse(transformed, p)
            if self.censor is not None:
                # The next step remembers the threshold, as the likelihood does, and not how far below it this one fell.
                remembered = jnp.maximum(transformed, lowest)
                flow = jnp.where(transformed <= lowest, 0.0, flow)
            else:
                remembered = transformed
            return (remembered - centre, *past)[:order], flow

        _, flows = scan(step, start, (sim, draws[order:]))
        return flows


def _truncated_below(draw: Scalar, low: Scalar) -> Scalar:
    """Turn a standard normal `draw` into one that is truncated below at `low`, without a new random number.

    Given that the draw fell below, Φ(draw)/Φ(low) is a fresh uniform number, from which it is drawn again.
    """

    def twice_upper_tail(x: Scalar) -> Scalar:
        """Twice the probability above `x`, in float32, which is enough for noise."""
        return materialize(lax.erfc(x.astype(jnp.float32) * math.sqrt(0.5)))

    def redrawn() -> Scalar:
        twice_below_draw, twice_below_low = map(twice_upper_tail, (-draw, -low))
        twice_above_new = twice_below_draw / twice_below_low * (2 - twice_below_low)
        new = materialize(math.sqrt(2) * lax.erf_inv(jnp.clip(1 - twice_above_new, -1 + 1e-7, 1 - 1e-7)))
        return jnp.where(draw < low, jnp.maximum(new.astype(draw.dtype), low), draw)

    return shortcut_unless(draw < low, redrawn, lambda: draw)


def _integer_power(base: ParameterValue, n: Int[AnyArray, ""]) -> Scalar:
    """base^n for a whole n ≥ 2, with a finite gradient at 0 and for a negative base."""
    size = jnp.exp(n * log(jnp.maximum(jnp.abs(base), 1e-30)))
    return jnp.where((base < 0) & (n % 2 == 1), -size, size)


def _ring_term(p: Params, memory: _AutoregressiveMemory, count: Int[Array, ""]) -> Scalar:
    """What is added to a Gaussian AR(1) log density if the first of `count` residuals is taken to follow the last."""
    assert memory.first is not None
    rho = p["error_rho"]
    first, last = memory.first, memory.past[0]
    change_of_square = (first - rho * last) ** 2 - (1 - rho * rho) * first**2
    change_of_constant = log(1 - _integer_power(rho, count)) - 0.5 * log(1 - rho * rho)
    return change_of_constant - change_of_square / (2 * p["error_sigma"] ** 2)


def fit_moments(residuals: Float[np.ndarray, " time"]) -> dict[str, float]:
    """The AR(1) parameters that give the mean, the variance and the lag-1 correlation of `residuals` with NaN gaps."""
    mean = np.nanmean(residuals)
    centred = residuals - mean
    variance = float(np.nanmean(centred * centred))
    lagged_products = centred[1:] * centred[:-1]
    rho = 0.0
    if variance > 0 and np.isfinite(lagged_products).any():
        rho = float(np.clip(np.nanmean(lagged_products) / variance, -LARGEST_CORRELATION, LARGEST_CORRELATION))
    sigma = max(math.sqrt(variance * (1 - rho * rho)), 1e-12)
    return {"error_mu": float(mean), "error_rho": rho, "error_sigma": sigma}
