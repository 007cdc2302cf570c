"""The forecast of a step under the bare likelihood: the weighted mixture of the particles' error distributions.

Many steps are worked out at once. No value depends on which steps share a call, so an update equals an unbroken run.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from hydrojax.residuals.innovations import ExponentialPower

ByParticle: TypeAlias = Float[np.ndarray, "step particle"]
ByLevel: TypeAlias = Float[np.ndarray, "step level"]

# The fractional parts of the multiples of this number are spread evenly between 0 and 1.
GOLDEN_RATIO_FRACTION = 0.6180339887
# A forecast is scored through this many members, which stand at evenly spaced levels of probability.
_MEMBERS = 512
MEMBER_LEVELS = (np.arange(_MEMBERS) + 0.5) / _MEMBERS

# Beyond this many observations, the uncertainty of σ moves a 95 % limit by under 1 %, and is left out.
_OBSERVATIONS_TO_KNOW_SIGMA = 150

_MAX_NEWTON_ITERATIONS = 80
# The search for a quantile ends when its step is below this share of the mean scale of the errors.
_RELATIVE_TOLERANCE = 1e-5
# Bisection converges more slowly than Newton's method, so its bracket must be this many times below the tolerance.
_BISECTION_MARGIN = 1e4
_MIN_DENSITY = 1e-300


class StepForecasts(NamedTuple):
    """The forecasts of several steps, in mm per step.

    Attributes:
        quantiles: the flow at each of the set-up's levels.
        most_likely: the one flow that stands for the forecast.
        members: an even sample of the forecast, in rising order, by which it is scored.
    """

    quantiles: ByLevel
    most_likely: Float[np.ndarray, " step"]
    members: Float[np.ndarray, "step member"]


class ScaledErrorLaw(NamedTuple):
    """The distribution of an error divided by its scale: the exponential power law of unit variance.

    Attributes:
        beta: the tail weight: 0 is Gaussian and 1 Laplace.
        degrees_of_freedom: if finite, the law is averaged over a σ that is known from only so many observations. For
            β = 0 that gives Student's t.
    """

    beta: float
    degrees_of_freedom: float = math.inf

    @classmethod
    def after(cls, beta: float, observations: float) -> "ScaledErrorLaw":
        """The law when σ rests on so many `observations`. With none, or with many, σ is taken as known."""
        return cls(beta, observations if 0 < observations < _OBSERVATIONS_TO_KNOW_SIGMA else math.inf)

    def cdf_and_density(
        self, errors: Float[np.ndarray, "*shape"]
    ) -> tuple[Float[np.ndarray, "*shape"], Float[np.ndarray, "*shape"]]:
        """The cumulative probability and the density at these scaled `errors`.

        The cost c·|error|^shape has a gamma law with the shape k = 1/shape. With an uncertain σ, cost/(n + cost) has a
        beta law with the shapes k and n = k·degrees_of_freedom.
        """
        law = ExponentialPower.of(float(self.beta))
        k = 1 / law.shape
        cost = law.c * np.abs(errors) ** law.shape
        if self.degrees_of_freedom == math.inf:
            cdf = special.ndtr(errors) if self.beta == 0 else 0.5 + 0.5 * np.sign(errors) * special.gammainc(k, cost)
            return cdf, np.exp(law.log_omega - cost)
        n = self.degrees_of_freedom * k
        cdf = 0.5 + 0.5 * np.sign(errors) * special.betainc(k, n, cost / (n + cost))
        log_peak_density = law.log_omega + math.lgamma(n + k) - math.lgamma(n) - k * math.log(n)
        return cdf, np.exp(log_peak_density - (n + k) * np.log1p(cost / n))

    def quantile(self, levels: Float[np.ndarray, " level"]) -> Float[np.ndarray, " level"]:
        """The scaled errors at these `levels` of probability. The symbols are those of `cdf_and_density`."""
        law = ExponentialPower.of(float(self.beta))
        k = 1 / law.shape
        n = self.degrees_of_freedom / law.shape
        central_probability = np.abs(2 * levels - 1)
        if n == math.inf:
            cost = special.gammaincinv(k, central_probability)
        else:
            cost = n * (1 / special.betaincinv(n, k, 1 - central_probability) - 1)
        return np.sign(levels - 0.5) * (cost / law.c) ** k


@cache
def _cached_quantiles(law: ScaledErrorLaw, levels: tuple[float, ...]) -> Float[np.ndarray, " level"]:
    return law.quantile(np.array(levels))


@cache
def _shuffled_errors(law: ScaledErrorLaw) -> Float[np.ndarray, " member"]:
    """The law's quantiles at the members' levels, in a fixed order that is unrelated to that of the particles."""
    order = np.argsort(np.arange(_MEMBERS) * GOLDEN_RATIO_FRACTION % 1)
    return law.quantile(MEMBER_LEVELS[order])


def sequential_sum(values: Float[np.ndarray, "*shape particle"]) -> Float[np.ndarray, "*shape"]:
    """The sum along the last axis. Unlike that of `np.sum`, its rounding is the same if zeros are left out."""
    return values.cumsum(axis=-1)[..., -1]


def indices_at_levels(
    weights: ByParticle, levels: Sequence[float] | Float[np.ndarray, " level"]
) -> Int[np.ndarray, "step level"]:
    """For each step, the first particle at which the running sum of the `weights` reaches each of the `levels`."""
    wanted = np.asarray(levels)
    return np.array([running_sum.searchsorted(wanted) for running_sum in weights.cumsum(axis=1)])


class ForecastMixtures(NamedTuple):
    """The distributions of transformed flow at several steps, each a mixture with a component for every particle.

    Their quantiles are exact, where the paper's grid of ±2σ turns a 95 % band into a 91 % one.

    Attributes:
        law: the distribution of every particle's error, before it is scaled.
        weights: the particles' weights, which sum to 1 at each step.
        centre: the centre of each particle's forecast. It must be finite, even where the weight is 0.
        scale: the scale of each particle's error. It must be finite too.
    """

    law: ScaledErrorLaw
    weights: ByParticle
    centre: ByParticle
    scale: ByParticle

    def _of_steps(self, steps: Int[np.ndarray, " step"]) -> "ForecastMixtures":
        return ForecastMixtures(self.law, self.weights[steps], self.centre[steps], self.scale[steps])

    def _cdf_and_density(self, points: ByLevel) -> tuple[ByLevel, ByLevel]:
        weights = self.weights[:, None]
        scale = self.scale[:, None]
        cdf, density = self.law.cdf_and_density((points[:, :, None] - self.centre[:, None]) / scale)
        return sequential_sum(cdf * weights), sequential_sum(density * (weights / scale))

    def members(self) -> Float[np.ndarray, "step member"]:
        """An even sample of each step's mixture, in rising order. Each member pairs one particle with one error."""
        picks = indices_at_levels(self.weights, MEMBER_LEVELS)
        centre = np.take_along_axis(self.centre, picks, axis=1)
        scale = np.take_along_axis(self.scale, picks, axis=1)
        return np.sort(centre + scale * _shuffled_errors(self.law), axis=1)

    def _bracket(self, levels: tuple[float, ...]) -> tuple[ByLevel, ByLevel]:
        """The lowest and the highest of the particles' own quantiles, between which the mixture's must lie."""
        by_particle = self.centre[:, None] + self.scale[:, None] * _cached_quantiles(self.law, levels)[:, None]
        has_weight = self.weights[:, None] > 0
        lowest = by_particle.min(axis=2, where=has_weight, initial=np.inf)
        highest = by_particle.max(axis=2, where=has_weight, initial=-np.inf)
        return lowest, highest

    def quantiles(self, levels: tuple[float, ...], members: Float[np.ndarray, "step member"]) -> ByLevel:
        """Find the quantiles at these `levels` by Newton's method, starting from those of the `members`.

        An iteration that would leave the bracket around a quantile bisects the bracket instead.
        """
        low, high = self._bracket(levels)
        estimate = np.clip(members[:, (np.array(levels) * _MEMBERS).astype(int)], low, high)
        quantiles = estimate.copy()
        tolerance = _RELATIVE_TOLERANCE * sequential_sum(self.weights * self.scale)
        # `estimate`, `low` and `high` keep rows only for these steps.
        unsettled = np.arange(len(estimate))
        for _ in range(_MAX_NEWTON_ITERATIONS):
            cdf, density = self._of_steps(unsettled)._cdf_and_density(estimate)
            too_low = cdf < levels
            low = np.where(too_low, estimate, low)
            high = np.where(too_low, high, estimate)

            newton = estimate - (cdf - levels) / np.maximum(density, _MIN_DENSITY)
            in_bracket = (newton >= low) & (newton <= high)
            uncertainty = np.where(in_bracket, np.abs(newton - estimate), _BISECTION_MARGIN * (high - low))
            estimate = np.where(in_bracket, newton, (low + high) / 2)
            quantiles[unsettled] = estimate

            goes_on = uncertainty.max(axis=1) > tolerance[unsettled]
            if not goes_on.any():
                break
            unsettled = unsettled[goes_on]
            estimate = estimate[goes_on]
            low = low[goes_on]
            high = high[goes_on]
        return quantiles
