"""One step's forecast: the weighted mixture of the particles' error laws."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from hydrojax.residuals.innovations import ExponentialPower

GOLDEN = 0.6180339887
_NEGLIGIBLE = 1e-14
_MEMBERS = 512
EVEN_LEVELS = (np.arange(_MEMBERS) + 0.5) / _MEMBERS
# Beyond this many observations, the uncertainty of σ moves a 95 % limit by under 1 %, and is left out.
_SURE_OF_SIGMA = 150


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


def matters(log_weights: np.ndarray) -> np.ndarray:
    """Whether each weight is more than negligible beside the largest along the last axis."""
    return log_weights >= log_weights.max(axis=-1, keepdims=True) + math.log(_NEGLIGIBLE)


def alive(log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The particles whose weight matters, and their weights."""
    rows = np.flatnonzero(matters(log_weights))
    weights = np.exp(log_weights[rows] - log_weights.max())
    return rows, weights / weights.sum()


class Mixture(NamedTuple):
    """Of transformed flow. It is exact, where the paper's grid of ±2σ turns a 95 % band into a 91 % one."""

    law: Law
    weights: np.ndarray
    centre: np.ndarray
    scale: np.ndarray

    def cdf_and_density(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cdf, density = self.law.cdf_and_density((z[:, None] - self.centre) / self.scale)
        return cdf @ self.weights, density @ (self.weights / self.scale)

    def members(self) -> np.ndarray:
        """An even sample, in rising order."""
        rows = self.weights.cumsum()[:-1].searchsorted(EVEN_LEVELS)
        return np.sort(self.centre[rows] + self.scale[rows] * _lattice(self.law))

    def quantiles(self, levels: tuple[float, ...], members: np.ndarray) -> np.ndarray:
        """By Newton's method from those of the `members`, within a bracket."""
        each = self.centre + self.scale * _quantiles(self.law, levels)[:, None]
        low, high, size = each.min(axis=1), each.max(axis=1), self.weights @ self.scale
        if len(self.weights) == 1:
            return low
        z = np.clip(members[(np.array(levels) * _MEMBERS).astype(int)], low, high)
        for _ in range(80):
            cdf, density = self.cdf_and_density(z)
            low, high = np.where(cdf < levels, z, low), np.where(cdf < levels, high, z)
            newton = z - (cdf - levels) / np.maximum(density, 1e-300)
            inside = (newton >= low) & (newton <= high)
            step = np.where(inside, np.abs(newton - z), 1e4 * (high - low))
            z = np.where(inside, newton, (low + high) / 2)
            if step.max() <= 1e-5 * size:
                break
        return z
