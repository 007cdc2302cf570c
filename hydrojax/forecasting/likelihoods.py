"""The two likelihoods by which observed flows weight a particle, each as a recursion from step to step.

The code is written for one particle, and runs inside the model's compiled time loop.
"""

from collections.abc import Mapping
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Float, Scalar

from hydrojax.annotations import AnyArray
from hydrojax.criteria.robust import VOLUME_WEIGHT
from hydrojax.engine.loops import branch
from hydrojax.engine.maths import log, log_normal_cdf, materialize, power
from hydrojax.engine.trees import as_floats
from hydrojax.forecasting.setup import ForecastErrors
from hydrojax.residuals.innovations import ExponentialPower

# One number inside the time loop, and one for each particle outside it.
PerParticle: TypeAlias = Float[AnyArray, "*particle"] | float
SumsT = TypeVar("SumsT")

# Under the robust likelihood, the flows of n days count as this many times √n independent observations.
_INDEPENDENT_PER_ROOT_DAY = 3.0
# In mm per step. It is added to the mean flow and to the mean squared error, so that a dry river has a likelihood too.
_TINY_FLOW = 1e-6
# The least numerator and denominator of the estimate of σ, which keeps it from being 0 or 0/0.
_TINY_SUM = 1e-200


class BeforeObservation(NamedTuple):
    """What is known of a particle at a step, before the step's observed flow is seen.

    Attributes:
        flow: the model's flow, in mm per step.
        log_likelihood: the log-likelihood of all earlier observations.
        statistics: what else the likelihood has worked out from them, by name.
    """

    flow: Scalar
    log_likelihood: Scalar
    statistics: dict[str, Scalar]


def _before_observation(flow: Scalar, log_likelihood: PerParticle, **statistics: PerParticle) -> BeforeObservation:
    """Gather the outputs of a step as arrays of floats."""
    outputs = as_floats(BeforeObservation(flow, jnp.asarray(log_likelihood), as_floats(statistics)))
    # This keeps the arithmetic apart from the storing of its results, which cannot be vectorised.
    return jax.tree.map(materialize, outputs)


class RunningLikelihood(Protocol[SumsT]):
    """A likelihood that keeps a few running sums in place of a particle's past errors."""

    def initial_sums(self) -> SumsT:
        """The sums before any observation."""

    def log_likelihood(self, sums: SumsT) -> PerParticle:
        """The log-likelihood of the observations that are in the `sums`, up to a constant."""

    def step(self, sums: SumsT, observed: Scalar, flow: Scalar) -> tuple[SumsT, BeforeObservation]:
        """Add a step's `observed` flow, which is NaN in a gap, and the model's `flow` to the `sums`."""


class BareErrorSums(NamedTuple):
    """What the bare likelihood keeps of a particle's past errors. The sums are discounted by the forgetting factor.

    The names of the fields are stored in state files.

    Attributes:
        residual: the residual to expect at the coming step: the last one, multiplied by ρ for each step since.
        variance: the variance of the coming residual as a multiple of σ², less 1. It is 0 just after an observation.
        cost: Σ c·|v|^p over the innovations v, with the constant c and the shape p of their exponential power law.
        count: the number of innovations.
        rest: the sum of all terms of the negative log-likelihood that do not follow from `cost` and `count`.
    """

    residual: PerParticle
    variance: PerParticle
    cost: PerParticle
    count: PerParticle  # type: ignore[assignment]  # This stored name hides the method `tuple.count`.
    rest: PerParticle


class BareLikelihood:
    """The likelihood of one particle's errors of transformed flow, after Thiemann et al. (2001).

    The errors follow an AR(1) process with the coefficient ρ, which is 0 in the paper. Its innovations have an
    exponential power law with the scale σ.

    Args:
        errors: the options of the error model.
        parameters: the particle's parameter values, with `error_rho` and `error_sigma` if the error model has them.
    """

    def __init__(self, errors: ForecastErrors, parameters: Mapping[str, PerParticle]) -> None:
        self.errors = errors
        self.parameters = parameters
        self.rho = parameters.get("error_rho", 0.0)
        self.law = ExponentialPower.of(float(errors.beta))

    def initial_sums(self) -> BareErrorSums:
        """The sums before any observation. The first residual has the stationary variance, σ²/(1 − ρ²)."""
        return BareErrorSums(residual=0.0, variance=self.rho**2 / (1 - self.rho**2), cost=0.0, count=0.0, rest=0.0)

    def sigma(self, sums: BareErrorSums) -> PerParticle:
        """Estimate σ, with σ₀ counting as n₀ earlier observations (Thiemann et al. 2001, eq. 26, has n₀ = 0).

        With censoring σ is not estimated, but is one of the particle's parameters.
        """
        errors = self.errors
        if errors.censor is not None:
            return self.parameters["error_sigma"]
        shape = self.law.shape
        total = jnp.maximum(errors.n0 * errors.sigma0**shape + shape * sums.cost, _TINY_SUM)
        mean = total / jnp.maximum(errors.n0 + sums.count, _TINY_SUM)
        nothing_seen = sums.count == 0
        estimate = jnp.sqrt(mean) if shape == 2 else power(mean, 1 / shape)
        return jnp.where(nothing_seen, errors.sigma0, estimate)

    def log_likelihood(self, sums: BareErrorSums) -> PerParticle:
        """The log-likelihood so far. Where σ is integrated out, T observations leave the factor σ^−(T + n₀)."""
        return -sums.rest - self._loss_from_sigma(sums)

    def _loss_from_sigma(self, sums: BareErrorSums) -> PerParticle:
        if not self.errors.integrates_sigma_out:
            return 0.0
        return (sums.count + self.errors.n0) * log(self.sigma(sums))

    def step(self, sums: BareErrorSums, observed: Scalar, flow: Scalar) -> tuple[BareErrorSums, BeforeObservation]:
        """Add a step's `observed` flow, which is NaN in a gap, and the model's `flow` to the `sums`.

        The statistics that it gives are "residual", the residual that was expected; "scale", the scale of the
        forecast's error around that; and "sigma", the scale of the innovations.
        """
        errors = self.errors
        flow = materialize(flow)
        simulated = materialize(errors.transformed(flow))
        # After a gap, the residual is less certain than one innovation by this factor.
        inflation = jnp.sqrt(1 + sums.variance) if errors.autoregressive else jnp.ones(())

        def with_observation() -> BareErrorSums:
            censored = observed if errors.censor is None else jnp.maximum(observed, errors.censor)
            residual = errors.transform.forward(censored) - simulated
            innovation = (residual - sums.residual) / inflation
            updated = BareErrorSums(
                residual=self.rho * residual,
                variance=0 * sums.variance,
                cost=errors.forgetting * sums.cost + self.law.cost(innovation),
                count=errors.forgetting * sums.count + 1,
                rest=0.0,
            )
            loss = log(inflation) if errors.autoregressive else 0.0
            if not errors.integrates_sigma_out:
                # Eq. 28, with the σ that includes this step.
                sigma = self.sigma(updated)
                loss += self.law.cost(innovation / sigma) + log(sigma)
                if errors.censor is not None:
                    loss = jnp.where(observed <= errors.censor, -log_normal_cdf(innovation / sigma), loss)
            return as_floats(updated._replace(rest=errors.forgetting * sums.rest + loss))

        def in_gap() -> BareErrorSums:
            return sums._replace(residual=self.rho * sums.residual, variance=self.rho**2 * (1 + sums.variance))

        before = _before_observation(
            flow,
            self.log_likelihood(sums),
            residual=sums.residual,
            sigma=self.sigma(sums),
            scale=self.sigma(sums) * inflation,
        )
        return branch(jnp.isnan(observed), in_gap, with_observation), before


class RobustErrorSums(NamedTuple):
    """What the robust likelihood keeps of a particle's past errors. The sums are discounted by the forgetting factor.

    The names of the fields are stored in state files.

    Attributes:
        residual: the last difference between the square roots of observed and simulated flow. It is 0 after a gap.
        squares: the sum of the squared residuals.
        products: the sum of each residual times the one before it.
        excess: the sum of simulated less observed flow, in mm.
        volume: the sum of observed flow, in mm.
        seen: the number of observations.
    """

    residual: PerParticle
    squares: PerParticle
    products: PerParticle
    excess: PerParticle
    volume: PerParticle
    seen: PerParticle


class RobustLikelihood:
    """The criterion `robust` as a running sum: least squares of the square roots of flow that keep the water balance.

    Args:
        forgetting: the weight that the past keeps at each observation.
        dt: the days between two observations.
    """

    def __init__(self, forgetting: float, dt: float) -> None:
        self.forgetting = forgetting
        self.dt = dt

    def initial_sums(self) -> RobustErrorSums:
        """The sums before any observation."""
        return RobustErrorSums(residual=0.0, squares=0.0, products=0.0, excess=0.0, volume=0.0, seen=0.0)

    def log_likelihood(self, sums: RobustErrorSums) -> Scalar:
        """The log-likelihood so far, −(n/2)·(ln MSE + VOLUME_WEIGHT·bias²).

        The number n of independent observations grows only with the square root of the record's length: the first
        flows each tell much about a river, and later ones less and less.
        """
        independent = jnp.minimum(sums.seen, _INDEPENDENT_PER_ROOT_DAY * jnp.sqrt(sums.seen * self.dt))
        count = jnp.maximum(sums.seen, 1.0)
        mean_square = sums.squares / count + _TINY_FLOW
        # In a short or dry record any flow at all is a huge relative error. The squared errors then set the scale.
        bias = sums.excess / (sums.volume + sums.squares + _TINY_FLOW * count)
        return -independent / 2 * (log(mean_square) + VOLUME_WEIGHT * bias**2)

    def step(self, sums: RobustErrorSums, observed: Scalar, flow: Scalar) -> tuple[RobustErrorSums, BeforeObservation]:
        """Add a step's `observed` flow, which is NaN in a gap, and the model's `flow` to the `sums`.

        The one statistic that it gives is "error_rho", the lag-1 autocorrelation of the residuals before this step.
        """
        flow = materialize(flow)

        def with_observation() -> RobustErrorSums:
            residual = jnp.sqrt(observed) - jnp.sqrt(jnp.maximum(flow, 0.0))
            terms = RobustErrorSums(
                residual=residual,
                squares=residual**2,
                products=residual * sums.residual,
                excess=flow - observed,
                volume=observed,
                seen=1.0,
            )
            totals = RobustErrorSums(*(self.forgetting * old + term for old, term in zip(sums, terms, strict=True)))
            return as_floats(totals._replace(residual=residual))

        def in_gap() -> RobustErrorSums:
            return sums._replace(residual=0 * sums.residual)

        before = _before_observation(
            flow, self.log_likelihood(sums), error_rho=sums.products / (sums.squares + _TINY_FLOW)
        )
        return branch(jnp.isnan(observed), in_gap, with_observation), before


def error_sums_type(errors: ForecastErrors) -> type[BareErrorSums] | type[RobustErrorSums]:
    """The class of the sums that a particle keeps under this error model."""
    return RobustErrorSums if errors.is_robust else BareErrorSums
