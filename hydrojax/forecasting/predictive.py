"""The forecast of each step as the weighted mixture of the particles' error laws."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from hydrojax.residuals.innovations import ExponentialPower

ByStep = Float[np.ndarray, "step particle"]
ByLevel = Float[np.ndarray, "step level"]

GOLDEN = 0.6180339887
_NEGLIGIBLE = 1e-14
_MEMBERS = 512
EVEN_LEVELS = (np.arange(_MEMBERS) + 0.5) / _MEMBERS
# Beyond this many observations, the uncertainty of σ moves a 95 % limit by under 1 %, and is left out.
_SURE_OF_SIGMA = 150


class Forecasts(NamedTuple):
    """The `quantiles` of flow at several steps, the `most_likely` flow, and even samples in rising order."""

    quantiles: ByLevel
    most_likely: Float[np.ndarray, " step"]
    members: Float[np.ndarray, "step member"]


class Law(NamedTuple):
    """The exponential power law of unit variance; with a finite `freedom`, averaged over the uncertain σ.

    For β = 0 that is Student's t.
    """

    beta: float
    freedom: float = math.inf

    @classmethod
    def after(cls, beta: float, observations: float) -> "Law":
        return cls(beta, observations if 0 < observations < _SURE_OF_SIGMA else math.inf)

    def cdf_and_density(self, a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        law = ExponentialPower.of(float(self.beta))
        k, cost = 1 / law.shape, law.c * np.abs(a) ** law.shape
        if self.freedom == math.inf:
            cdf = special.ndtr(a) if self.beta == 0 else 0.5 + 0.5 * np.sign(a) * special.gammainc(k, cost)
            return cdf, np.exp(law.log_omega - cost)
        n = self.freedom * k
        height = law.log_omega + math.lgamma(n + k) - math.lgamma(n) - k * math.log(n)
        return 0.5 + 0.5 * np.sign(a) * special.betainc(k, n, cost / (n + cost)), np.exp(
            height - (n + k) * np.log1p(cost / n)
        )

    def quantile(self, level: np.ndarray) -> np.ndarray:
        law, inside = ExponentialPower.of(float(self.beta)), np.abs(2 * level - 1)
        k, n = 1 / law.shape, self.freedom / law.shape
        cost = special.gammaincinv(k, inside) if n == math.inf else n * (1 / special.betaincinv(n, k, 1 - inside) - 1)
        return np.sign(level - 0.5) * (cost / law.c) ** k


@cache
def _quantiles(law: Law, levels: tuple[float, ...]) -> np.ndarray:
    return law.quantile(np.array(levels))


@cache
def _lattice(law: Law) -> np.ndarray:
    """Even quantiles in an order that is unrelated to that of the particles, by the golden ratio."""
    return law.quantile(EVEN_LEVELS[np.argsort(np.arange(_MEMBERS) * GOLDEN % 1)])


def matters(log_weights: ByStep) -> Bool[np.ndarray, "step particle"]:
    """Whether each weight is more than negligible beside the largest of its step."""
    return log_weights >= log_weights.max(axis=-1, keepdims=True) + math.log(_NEGLIGIBLE)


def total(values: np.ndarray) -> np.ndarray:
    """The sum along the last axis. Unlike that of `np.sum`, its rounding is the same if zeros are left out."""
    return values.cumsum(axis=-1)[..., -1]


def places_reaching(weights: ByStep, levels: Sequence[float] | np.ndarray) -> Int[np.ndarray, "step level"]:
    """For each step, the first particle at which the running sum of the `weights` reaches each of the `levels`."""
    wanted = np.asarray(levels)
    return np.array([reached.searchsorted(wanted) for reached in weights.cumsum(axis=1)])


class Mixtures(NamedTuple):
    """The laws of transformed flow at several steps. No value depends on which steps are taken together.

    They are exact, where the paper's grid of ±2σ turns a 95 % band into a 91 % one.

    Attributes:
        law: that of every particle's error, before it is scaled.
        weights: they sum to 1 at each step.
        centre, scale: of each particle's forecast. They must be finite, even where the weight is 0.
    """

    law: Law
    weights: ByStep
    centre: ByStep
    scale: ByStep

    def _of_steps(self, steps: np.ndarray) -> "Mixtures":
        return Mixtures(self.law, self.weights[steps], self.centre[steps], self.scale[steps])

    def _cdf_and_density(self, z: ByLevel) -> tuple[ByLevel, ByLevel]:
        weights, centre, scale = self.weights[:, None], self.centre[:, None], self.scale[:, None]
        cdf, density = self.law.cdf_and_density((z[:, :, None] - centre) / scale)
        return total(cdf * weights), total(density * (weights / scale))

    def members(self) -> Float[np.ndarray, "step member"]:
        """An even sample of each step, in rising order."""
        picks = places_reaching(self.weights, EVEN_LEVELS)
        centre, scale = (np.take_along_axis(x, picks, axis=1) for x in (self.centre, self.scale))
        return np.sort(centre + scale * _lattice(self.law), axis=1)

    def _bracket(self, levels: tuple[float, ...]) -> tuple[ByLevel, ByLevel]:
        """The lowest and the highest of the particles' own quantiles, between which the mixture's must lie."""
        own = self.centre[:, None] + self.scale[:, None] * _quantiles(self.law, levels)[:, None]
        counts = self.weights[:, None] > 0
        return own.min(axis=2, where=counts, initial=np.inf), own.max(axis=2, where=counts, initial=-np.inf)

    def quantiles(self, levels: tuple[float, ...], members: Float[np.ndarray, "step member"]) -> ByLevel:
        """The quantiles at these `levels`, by Newton's method from those of the `members`, within a bracket."""
        low, high = self._bracket(levels)
        z = np.clip(members[:, (np.array(levels) * _MEMBERS).astype(int)], low, high)
        found, unsettled = z.copy(), np.arange(len(z))
        tolerance = 1e-5 * total(self.weights * self.scale)
        for _ in range(80):
            cdf, density = self._of_steps(unsettled)._cdf_and_density(z)
            low, high = np.where(cdf < levels, z, low), np.where(cdf < levels, high, z)
            newton = z - (cdf - levels) / np.maximum(density, 1e-300)
            inside = (newton >= low) & (newton <= high)
            doubt = np.where(inside, np.abs(newton - z), 1e4 * (high - low))
            found[unsettled] = z = np.where(inside, newton, (low + high) / 2)
            goes_on = doubt.max(axis=1) > tolerance[unsettled]
            if not goes_on.any():
                break
            unsettled, z, low, high = unsettled[goes_on], z[goes_on], low[goes_on], high[goes_on]
        return found
