"""The two likelihoods by which observed flows weigh a particle, each as a recursion from step to step."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hydrojax.criteria.robust import VOLUME_WEIGHT
from hydrojax.engine.loops import branch
from hydrojax.engine.maths import log, log_normal_cdf, once, power
from hydrojax.engine.timeloop import floats
from hydrojax.forecasting.setup import Errors
from hydrojax.residuals.innovations import ExponentialPower

# Under the robust likelihood, the flows of so many days count as this many times their square root of independent ones.
_INDEPENDENT_PER_ROOT_DAY = 3.0
# In mm per step. It is added to the mean flow and to the mean squared error, so that a dry river has a likelihood too.
_SLIGHT = 1e-6


class Before(NamedTuple):
    """A particle before a step's flow is seen: the model's `flow`, the log-likelihood, and the likelihood's `notes`."""

    flow: Array
    level: Array
    notes: dict[str, Array]


def _before(flow: Array, level: ArrayLike, **notes: ArrayLike) -> Before:
    """`once` keeps the arithmetic apart from the storing of its results, which cannot be vectorised."""
    return jax.tree.map(once, floats(Before(flow, jnp.asarray(level), floats(notes))))


class Memory(NamedTuple):
    """What a particle knows of its past errors. The sums are discounted by the forgetting factor.

    Attributes:
        residual: the last one, multiplied by ρ for each step since.
        variance: that of the coming residual, as a multiple of σ², less 1.
        cost: Σ c·|v|^p over the innovations v.
        count: their number.
        rest: what else the log-likelihood has lost.
    """

    residual: Any
    variance: Any
    cost: Any
    count: Any
    rest: Any


class BareLikelihood:
    """The recursion of the errors of one particle with the parameters `p`, after Thiemann et al. (2001)."""

    def __init__(self, errors: Errors, p: dict[str, Any]) -> None:
        self.errors, self.p, self.rho = errors, p, p.get("error_rho", 0.0)
        self.law = ExponentialPower.of(float(errors.beta))

    def fresh(self) -> Memory:
        return Memory(0.0, self.rho**2 / (1 - self.rho**2), 0.0, 0.0, 0.0)

    def sigma(self, m: Memory) -> Array:
        """σ₀ counts as n₀ earlier observations (Thiemann et al. 2001, eq. 26, has n₀ = 0)."""
        e, shape = self.errors, self.law.shape
        if e.censor is not None:
            return self.p["error_sigma"]
        mean = jnp.maximum(e.n0 * e.sigma0**shape + shape * m.cost, 1e-200) / jnp.maximum(e.n0 + m.count, 1e-200)
        return jnp.where(m.count == 0, e.sigma0, jnp.sqrt(mean) if shape == 2 else power(mean, 1 / shape))

    def level(self, m: Memory) -> Array:
        """With marginal weights σ is integrated out, which leaves σ^−(T + n₀)."""
        marginal = self.errors.weights == "marginal" and self.errors.censor is None
        return -m.rest - ((m.count + self.errors.n0) * log(self.sigma(m)) if marginal else 0.0)

    def step(self, m: Memory, obs: Array, flow: Array) -> tuple[Memory, Before]:
        """Take in `obs`, which may be NaN, and the model's `flow`.

        It notes the `residual` that is expected, the `scale` of the forecast's error, and `sigma`, that of innovations.
        """
        e, flow = self.errors, once(flow)
        z = once(e.transformed(flow))
        spread = jnp.sqrt(1 + m.variance) if e.autoregressive else jnp.ones(())

        def seen() -> Memory:
            residual = e.transform.forward(obs if e.censor is None else jnp.maximum(obs, e.censor)) - z
            v, keep = (residual - m.residual) / spread, e.forgetting
            new = Memory(self.rho * residual, 0 * m.variance, keep * m.cost + self.law.cost(v), keep * m.count + 1, 0.0)
            loss = log(spread) if e.autoregressive else 0.0
            if e.weights == "recursive" or e.censor is not None:  # Eq. 28, with the σ that includes this step.
                sigma = self.sigma(new)
                loss += self.law.cost(v / sigma) + log(sigma)
                if e.censor is not None:
                    loss = jnp.where(obs <= e.censor, -log_normal_cdf(v / sigma), loss)
            return floats(new._replace(rest=keep * m.rest + loss))

        def unseen() -> Memory:
            return m._replace(residual=self.rho * m.residual, variance=self.rho**2 * (1 + m.variance))

        before = _before(flow, self.level(m), residual=m.residual, sigma=self.sigma(m), scale=self.sigma(m) * spread)
        return branch(jnp.isnan(obs), unseen, seen), before


class Sums(NamedTuple):
    """What the robust likelihood keeps of a particle's past. The sums are discounted by the forgetting factor.

    Attributes:
        residual: the last difference between the square roots of observed and simulated flow; 0 after a gap.
        squares, products: the sums of the squared residuals, and of each residual times the one before it.
        excess, volume: the sums of simulated less observed flow, and of observed flow.
        seen: the number of observations.
    """

    residual: ArrayLike
    squares: ArrayLike
    products: ArrayLike
    excess: ArrayLike
    volume: ArrayLike
    seen: ArrayLike


class RobustLikelihood:
    """The criterion `robust` as a running sum: least squares of the square roots of flow that keep the water balance.

    Args:
        forgetting: the weight that the past keeps at each observation.
        dt: the days between two observations.
    """

    def __init__(self, forgetting: float, dt: float) -> None:
        self.forgetting, self.dt = forgetting, dt

    def fresh(self) -> Sums:
        return Sums(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

    def level(self, sums: Sums) -> Array:
        """The log-likelihood. The first flows each tell much about a river, and later ones less and less."""
        independent = jnp.minimum(sums.seen, _INDEPENDENT_PER_ROOT_DAY * jnp.sqrt(sums.seen * self.dt))
        count = jnp.maximum(sums.seen, 1.0)
        mean_square = sums.squares / count + _SLIGHT
        # In a short or dry record any flow at all is a huge relative error. The squared errors then set the scale.
        bias = sums.excess / (sums.volume + sums.squares + _SLIGHT * count)
        return -independent / 2 * (log(mean_square) + VOLUME_WEIGHT * bias**2)

    def step(self, sums: Sums, obs: Array, flow: Array) -> tuple[Sums, Before]:
        """Take in `obs`, which may be NaN, and the model's `flow`. It notes the residuals' autocorrelation so far."""
        flow, keep = once(flow), self.forgetting

        def seen() -> Sums:
            residual = jnp.sqrt(obs) - jnp.sqrt(jnp.maximum(flow, 0.0))
            added = Sums(residual, residual**2, residual * sums.residual, flow - obs, obs, 1.0)
            totals = Sums(*(keep * old + new for old, new in zip(sums, added, strict=True)))
            return floats(totals._replace(residual=residual))

        def unseen() -> Sums:
            return sums._replace(residual=0 * sums.residual)

        before = _before(flow, self.level(sums), error_rho=sums.products / (sums.squares + _SLIGHT))
        return branch(jnp.isnan(obs), unseen, seen), before


def memory_type(errors: Errors) -> type[Memory] | type[Sums]:
    """What a particle keeps of its past under these `errors`."""
    return Sums if errors.is_robust else Memory
