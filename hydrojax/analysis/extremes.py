"""Return levels from annual extremes, by the generalized extreme value law and the method of L-moments.

The law's quantile at the probability F is location + scale·(1 − (−ln F)^shape)/shape, as in SciPy's `genextreme`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

Extremes = Float[np.ndarray, "draw year"]
Shapes = Float[np.ndarray, " draw"]
# The mean, the L-scale and the third L-moment.
LMoments = Float[np.ndarray, "3 draw"]

FEWEST_YEARS = 5
_FEWEST_FOR_A_LAW = 3
# A few years can suggest any shape. Below −0.5 floods would have no variance, and above 0.5 an abrupt upper limit.
_SHAPES_OF_FLOODS = (-0.5, 0.5)
# Low flows may well have a limit, as where a spring feeds the river.
_SHAPES_OF_LOW_FLOWS = (-0.5, 1.0)
_HALVINGS = 24
# A year whose extreme is under this share of the largest counts as dry. Its logarithm would rule the fit.
_TRICKLE = 1e-3


class Levels(NamedTuple):
    """The flows of several return periods, for each draw of the annual extremes.

    Attributes:
        fitted: by the law that fits the draw's years.
        possible: by a random one of the laws that could have given those years. Their spread is the uncertainty.
    """

    fitted: Float[np.ndarray, "draw period"]
    possible: Float[np.ndarray, "draw period"]


def _standard_quantiles(probabilities: np.ndarray, shape: Shapes) -> np.ndarray:
    """Of the law with location 0 and scale 1, with a row for each `shape`."""
    return -special.boxcox(-np.log(probabilities), shape[:, None])


def _moments_of_sample(extremes: Extremes) -> LMoments:
    from scipy.stats import lmoment  # Importing scipy.stats takes a second, which most commands can spare.

    return lmoment(extremes, order=[1, 2, 3], axis=1, standardize=False)


def _moments_of_law(shape: Shapes) -> LMoments:
    """With location 0 and scale 1."""
    shape = np.where(np.abs(shape) < 1e-8, 1e-8, shape)
    gamma = special.gamma(1 + shape)
    second = (1 - 2**-shape) * gamma / shape
    return np.array([(1 - gamma) / shape, second, second * (2 * (1 - 3**-shape) / (1 - 2**-shape) - 3)])


def _moments_of_chance_years(probabilities: Extremes, shape: Shapes) -> LMoments:
    """Of years that fell at these `probabilities` of the law with location 0 and scale 1."""
    return _moments_of_sample(_standard_quantiles(probabilities, shape))


def _matched_quantiles(
    wanted: LMoments, moments_at: Callable[[Shapes], LMoments], shapes: tuple[float, float], probabilities: np.ndarray
) -> np.ndarray:
    """The quantiles of the law whose L-moments, as `moments_at` gives them for a shape, are those `wanted`."""
    low, high = (np.full(wanted.shape[1], end) for end in shapes)
    for _ in range(_HALVINGS):  # The skewness falls as the shape rises.
        shape = (low + high) / 2
        found = moments_at(shape)
        too_skewed = found[2] / found[1] * wanted[1] > wanted[2]
        low, high = np.where(too_skewed, shape, low), np.where(too_skewed, high, shape)
    scale = wanted[1] / found[1]
    location = wanted[0] - scale * found[0]
    return location[:, None] + scale[:, None] * _standard_quantiles(probabilities, shape)


def _quantiles_of_maxima(
    maxima: Extremes, ranks: Extremes, probabilities: np.ndarray, shapes: tuple[float, float]
) -> Levels:
    """For `possible`, each draw asks which law would have given its L-moments had its years fallen at these `ranks`."""
    wanted, by_chance = _moments_of_sample(maxima), partial(_moments_of_chance_years, ranks)
    return Levels(*(_matched_quantiles(wanted, rule, shapes, probabilities) for rule in (_moments_of_law, by_chance)))


def _quantiles_of_floods(maxima: Extremes, ranks: Extremes, probabilities: np.ndarray) -> Levels:
    return _quantiles_of_maxima(maxima, ranks, probabilities, _SHAPES_OF_FLOODS)


def _quantiles_of_low_flows(minima: Extremes, ranks: Extremes, probabilities: np.ndarray) -> Levels:
    """The law is that of their negated logarithms, so that it cannot reach zero. Only negative flows have none."""
    has_a_log = minima.min() > 0
    negated = -np.log(minima) if has_a_log else -minima
    found = _quantiles_of_maxima(negated, ranks, 1 - probabilities, _SHAPES_OF_LOW_FLOWS)
    return Levels(*(np.exp(-levels) if has_a_log else -levels for levels in found))


def _with_dry_years(
    quantiles: Callable[[Extremes, Extremes, np.ndarray], Levels],
    extremes: Extremes,
    probabilities: np.ndarray,
    source: np.random.Generator,
) -> Levels:
    """Zero at the lowest `probabilities`, as often as a year was dry, and above them the `quantiles` of the others."""
    ranks, years = source.uniform(1e-12, 1, extremes.shape), extremes.shape[1]
    if extremes.min() < 0:
        return quantiles(extremes, ranks, probabilities)
    rising = np.sort(extremes, axis=1)
    dry_years = np.sum(rising <= _TRICKLE * rising[:, -1:], axis=1)
    levels = np.zeros((2, len(extremes), len(probabilities)))
    for dry in np.unique(dry_years):
        draws, periods = np.flatnonzero(dry_years == dry), np.flatnonzero(probabilities > dry / years)
        if not len(periods):
            continue
        wet, among_wet = rising[draws, dry:], (probabilities[periods] * years - dry) / (years - dry)
        if years - dry < _FEWEST_FOR_A_LAW:
            levels[:, draws[:, None], periods] = np.quantile(wet, among_wet, axis=1).T
        else:
            levels[:, draws[:, None], periods] = quantiles(wet, ranks[draws, dry:], among_wet)
    return Levels(*np.maximum(levels, 0.0))


def flood_levels(maxima: Extremes, periods: Sequence[float], source: np.random.Generator) -> Levels:
    """The flows that the annual `maxima` exceed once in each of these `periods` of years, on average."""
    return _with_dry_years(_quantiles_of_floods, maxima, 1 - 1 / np.asarray(periods, dtype=float), source)


def low_flow_levels(minima: Extremes, periods: Sequence[float], source: np.random.Generator) -> Levels:
    """The flows that the annual `minima` fall below once in each of these `periods` of years, on average."""
    return _with_dry_years(_quantiles_of_low_flows, minima, 1 / np.asarray(periods, dtype=float), source)
