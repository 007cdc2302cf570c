"""The generalized error model of Schoups and Vrugt (2010)."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.engine.maths import log
from hydrojax.engine.timeloop import Fold, scan
from hydrojax.parameters import ANY, ERROR_SCALE, NON_NEGATIVE, Parameter
from hydrojax.residuals.base import ErrorModel, Params, mean_parameter
from hydrojax.residuals.innovations import BETA, XI, SkewExponentialPower
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.spectra import AR


def _unit_variance(p: Params) -> Params:
    return {**p, "error_sigma": jnp.sqrt(1 - p["error_rho"] ** 2)}


class GeneralizedErrors(ErrorModel):
    """Skewed, heavy-tailed AR(1) errors whose standard deviation grows linearly with the expected flow.

    Errors are standardised before they are filtered (Evin et al. 2013); filtering raw errors, as the 2010
    paper does, carries those of a flood into its recession. Each unbroken run is conditioned on its
    first value.
    """

    def parameters(self, observed: Observed) -> tuple[Parameter, ...]:
        spread = self.transform.spread(observed)
        floor = "standard deviation at zero flow"
        return (
            mean_parameter(spread),
            Parameter("error_bias", -1, 1, "1/mm", "flow is scaled by exp(bias × flow)", fixed=0.0, limits=ANY),
            AR().parameters(spread)[0],
            Parameter("error_sigma0", 1e-4 * spread, 2 * spread, "", floor, log=True, limits=ERROR_SCALE),
            Parameter("error_sigma1", 0, 1, "", "its growth with the expected flow", limits=NON_NEGATIVE),
            BETA,
            XI,
            *self.transform.parameters,
        )

    def spectrum(self, p: Params, n: int) -> Array:
        return AR().density(_unit_variance(p), n)

    @property
    def gaussian(self) -> bool:
        return False

    def shifted(self, p: Params, sim: Any) -> Any:
        return super().shifted(p, sim * np.exp(p["error_bias"] * sim))

    def whitened(self, p: Params, observed: Observed, residuals: Array) -> Array:
        return AR().innovations(_unit_variance(p), residuals, observed.mask & (observed.run >= 1))

    def _moments(self, p: Params, sim: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of the transformed flow."""
        expected = self.transform.forward(sim * jnp.exp(p["error_bias"] * sim), p)
        level = jnp.maximum(expected - self.transform.forward(jnp.zeros(()), p), 0.0)
        return expected + p["error_mu"], p["error_sigma0"] + p["error_sigma1"] * level

    def residuals(self, p: Params, observed: Observed, sim: Array) -> Array:
        mean, sd = self._moments(p, sim)
        return jnp.where(observed.mask, (self.transform.forward(observed.flow, p) - mean) / sd, 0.0)

    def log_density(self, p: Params, observed: Observed) -> Fold:
        law, rho = SkewExponentialPower.of(p["error_beta"], p["error_xi"]), p["error_rho"]
        per_share = 1 / jnp.sqrt(1 - rho * rho)
        counted = observed.mask & (observed.run >= 1)

        def update(memory: tuple[Array, Array], row: Any, sim: Array) -> tuple[Array, Array]:
            (cost, previous), (z, counts) = memory, row
            mean, sd = self._moments(p, sim)
            standard = (z - mean) / sd
            term = law.cost((standard - rho * previous) * per_share) + log(sd)
            return cost + jnp.where(counts, term, 0.0), standard

        def finish(memory: tuple[Array, Array]) -> Array:
            constant = jnp.sum(counted) * (law.log_omega + log(per_share))
            return constant + self.transform.log_jacobian(observed.flow, counted, p) - memory[0]

        return Fold((0.0, 0.0), (self.transform.forward(observed.flow, p), counted), update, finish)

    def step_densities(self, p: Params, observed: Observed, sim: Array) -> Array:
        """The terms of `log_density`: of each flow given the earlier ones, and 0 where a step does not count."""
        counted, law = observed.mask & (observed.run >= 1), SkewExponentialPower.of(p["error_beta"], p["error_xi"])
        height = law.log_omega - log(1 - p["error_rho"] ** 2) / 2
        costs, _ = self.log_density(p, observed).memories(sim)
        return counted * height + self.transform.log_slopes(observed.flow, counted, p) - jnp.diff(costs, prepend=0.0)

    def sample(self, p: Params, key: Array, sim: Array) -> Array:
        draws = SkewExponentialPower.of(p["error_beta"], p["error_xi"]).sample(key, len(sim) + 1)
        rho = p["error_rho"]
        fresh = jnp.sqrt(1 - rho * rho) * draws[1:]
        standard = scan(lambda previous, a: (rho * previous + a,) * 2, draws[0], fresh)[1]
        mean, sd = self._moments(p, sim)
        return self.transform.inverse(mean + sd * standard, p)
