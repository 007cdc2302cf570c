"""The generalized error model of Schoups and Vrugt (2010)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, PRNGKeyArray, Scalar

from hydrojax.engine.loops import scan
from hydrojax.engine.maths import log
from hydrojax.engine.timeloop import Fold
from hydrojax.parameters import NON_NEGATIVE, UNBOUNDED, Parameter
from hydrojax.residuals.base import ErrorModel, mean_parameter, scale_parameter
from hydrojax.residuals.innovations import BETA, XI, SkewExponentialPower
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.spectra import AR
from hydrojax.residuals.transforms import Params


class _GeneralizedMemory(NamedTuple):
    """What the likelihood carries from step to step: the `cost` so far, and the `previous` standardised error."""

    cost: Scalar | float
    previous: Scalar | float


def _with_unit_variance(p: Params) -> Params:
    """The parameters `p`, with the `error_sigma` at which an AR(1) process has the variance 1."""
    return {**p, "error_sigma": jnp.sqrt(1 - p["error_rho"] ** 2)}


def _innovation_law(p: Params) -> SkewExponentialPower:
    return SkewExponentialPower.of(p["error_beta"], p["error_xi"])


class GeneralizedErrors(ErrorModel):
    """Skewed, heavy-tailed AR(1) errors whose standard deviation grows linearly with the expected flow.

    With the transform z, and innovations a from the skewed exponential power distribution::

        expected = z(sim·exp(bias·sim))
        sd       = σ0 + σ1·(expected − z(0))
        z(obs)   = expected + μ + sd·η
        η_t      = ρ·η_{t−1} + √(1 − ρ²)·a_t

    So errors are standardised before they are filtered (Evin et al. 2013). Filtering raw errors, as the 2010 paper
    does, carries those of a flood into its recession. Each unbroken run of observations is conditioned on its first
    value.
    """

    def parameters(self, observed: Observed) -> tuple[Parameter, ...]:
        """The parameters μ, bias, ρ, σ0 and σ1, the tail weight β, the skewness ξ, and any of the transform."""
        spread = self.transform.spread(observed)
        rho, _ = AR().parameters(spread)
        return (
            mean_parameter(spread),
            Parameter("error_bias", -1, 1, "1/mm", "flow is scaled by exp(bias × flow)", fixed=0.0, limits=UNBOUNDED),
            rho,
            scale_parameter(spread, "standard deviation at zero flow", name="error_sigma0"),
            Parameter("error_sigma1", 0, 1, "", "its growth with the expected flow", limits=NON_NEGATIVE),
            BETA,
            XI,
            *self.transform.parameters,
        )

    def spectrum(self, p: Params, n: int) -> Float[Array, " frequency"]:
        """The spectrum of the standardised errors η, at the frequencies of a series of `n` steps."""
        return AR().density(_with_unit_variance(p), n)

    @property
    def gaussian(self) -> bool:
        """False, since the innovations may be skewed and heavy-tailed."""
        return False

    def shifted(self, p: Params, sim: Float[np.ndarray, " time"]) -> Float[np.ndarray, " time"]:
        """The simulated flow with its bias and the mean of the error, and no noise."""
        return super().shifted(p, sim * np.exp(p["error_bias"] * sim))

    def whitened(self, p: Params, observed: Observed, residuals: Float[Array, " time"]) -> Float[Array, " time"]:
        """The innovations a of the `residuals`, with NaN in each gap and at the step after it."""
        return AR().innovations(_with_unit_variance(p), residuals, observed.with_history(1))

    def _mean_and_sd(
        self, p: Params, sim: Float[Array, "*time"]
    ) -> tuple[Float[Array, "*time"], Float[Array, "*time"]]:
        """The mean and the standard deviation of the transformed observation, if the model gives `sim`."""
        expected = self.transform.forward(sim * jnp.exp(p["error_bias"] * sim), p)
        above_zero_flow = jnp.maximum(expected - self.transform.forward(jnp.zeros(()), p), 0.0)
        mean = expected + p["error_mu"]
        sd = p["error_sigma0"] + p["error_sigma1"] * above_zero_flow
        return mean, jnp.asarray(sd)

    def residuals(self, p: Params, observed: Observed, sim: Float[Array, " time"]) -> Float[Array, " time"]:
        """The standardised errors η, with 0 in the gaps."""
        mean, sd = self._mean_and_sd(p, sim)
        return jnp.where(observed.mask, (self.transform.forward(observed.flow, p) - mean) / sd, 0.0)

    def log_density(self, p: Params, observed: Observed) -> Fold:
        """The log density of the observed flows, Jacobian included, as sums over the steps of a simulation."""
        law = _innovation_law(p)
        rho = p["error_rho"]
        inverse_innovation_sd = 1 / jnp.sqrt(1 - rho * rho)
        counted = observed.with_history(1)

        def update(memory: _GeneralizedMemory, row: tuple[Scalar, Bool[Array, ""]], sim: Scalar) -> _GeneralizedMemory:
            transformed_obs, is_counted = row
            mean, sd = self._mean_and_sd(p, sim)
            standardised = (transformed_obs - mean) / sd
            innovation = (standardised - rho * memory.previous) * inverse_innovation_sd
            step_cost = law.cost(innovation) + log(sd)
            return _GeneralizedMemory(memory.cost + jnp.where(is_counted, step_cost, 0.0), standardised)

        def finish(memory: _GeneralizedMemory) -> Scalar:
            constant = jnp.sum(counted) * (law.log_omega + log(inverse_innovation_sd))
            return constant + self.transform.log_jacobian(observed.flow, counted, p) - memory.cost

        rows = (self.transform.forward(observed.flow, p), counted)
        return Fold(_GeneralizedMemory(cost=0.0, previous=0.0), rows, update, finish)

    def step_densities(self, p: Params, observed: Observed, sim: Float[Array, " time"]) -> Float[Array, " time"]:
        """The log density of each flow given the earlier ones, or 0 if it does not count. They sum to `log_density`."""
        counted = observed.with_history(1)
        constant = _innovation_law(p).log_omega - log(1 - p["error_rho"] ** 2) / 2
        cost_so_far = self.log_density(p, observed).memories(sim).cost
        without_cost = counted * constant + self.transform.log_slopes(observed.flow, counted, p)
        return without_cost - jnp.diff(cost_so_far, prepend=0.0)

    def sample(self, p: Params, key: PRNGKeyArray, sim: Float[Array, " time"]) -> Float[Array, " time"]:
        """Draw one series of flows. One more innovation than there are steps starts the errors."""
        draws = _innovation_law(p).sample(key, len(sim) + 1)
        rho = p["error_rho"]
        shocks = jnp.sqrt(1 - rho * rho) * draws[1:]

        def step(previous: Scalar, shock: Scalar) -> tuple[Scalar, Scalar]:
            current = rho * previous + shock
            return current, current

        _, standardised = scan(step, draws[0], shocks)
        mean, sd = self._mean_and_sd(p, sim)
        return self.transform.inverse(mean + sd * standardised, p)
