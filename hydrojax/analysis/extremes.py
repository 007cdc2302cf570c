"""Return levels from annual extremes, by the generalized extreme value (GEV) distribution and the method of L-moments.

Its quantile at the probability F is as in SciPy's `genextreme`::

    location + scale · (1 − (−ln F)^shape) / shape

The standard distribution of a shape is that with location 0 and scale 1.

A few years leave the distribution uncertain. To show by how much, each year of a draw is given a random probability,
and a distribution is found that would have given the draw's L-moments had its years fallen at those probabilities.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

# One value for each year of each draw of a prediction.
ByYear = Float[np.ndarray, "draw year"]
# The shape parameter of each draw's distribution.
Shapes = Float[np.ndarray, " draw"]
# For each return period, the probability that a year's extreme lies below its level.
Probabilities = Float[np.ndarray, " period"]

# Return levels are given only for a series with so many whole years.
FEWEST_YEARS = 5
# Three L-moments need three years that are not dry.
_FEWEST_YEARS_TO_FIT = 3
# A few years can suggest any shape. Below −0.5 floods would have no variance, and above 0.5 an abrupt upper limit.
_SHAPE_BOUNDS_OF_FLOODS = (-0.5, 0.5)
# Low flows may well have a limit, as where a spring feeds the river.
_SHAPE_BOUNDS_OF_LOW_FLOWS = (-0.5, 1.0)
# The formulas of the L-moments divide by the shape, so one that is nearer to zero is replaced by this.
_SMALLEST_SHAPE = 1e-8
_BISECTIONS = 24
# A year whose extreme is under this share of the largest counts as dry. Its logarithm would rule the fit.
_DRY_SHARE = 1e-3


class ReturnLevels(NamedTuple):
    """The flows of several return periods, for each draw of the annual extremes.

    Attributes:
        fitted: by the distribution that fits the draw's years.
        possible: by a random one of the distributions that could have given those years. Their spread over the draws
            is the uncertainty.
    """

    fitted: Float[np.ndarray, "draw period"]
    possible: Float[np.ndarray, "draw period"]


class _LMoments(NamedTuple):
    """The first three L-moments: the mean, the L-scale, and the L-skewness times the L-scale."""

    first: Float[np.ndarray, " draw"]
    second: Float[np.ndarray, " draw"]
    third: Float[np.ndarray, " draw"]


# A function that finds the levels of years that are not dry. It takes their extremes, the random probabilities at which
# they are taken to have fallen, and the probabilities of the return periods.
_LevelFinder = Callable[[ByYear, ByYear, Probabilities], ReturnLevels]


def _standard_quantiles(probabilities: Probabilities | ByYear, shape: Shapes) -> Float[np.ndarray, "draw probability"]:
    """Compute quantiles of the standard distribution of each draw's `shape`."""
    return -special.boxcox(-np.log(probabilities), shape[:, None])


def _sample_moments(extremes: ByYear) -> _LMoments:
    from scipy.stats import lmoment  # Importing scipy.stats takes a second, which most commands can spare.

    return _LMoments(*lmoment(extremes, order=[1, 2, 3], axis=1, standardize=False))


def _standard_moments(shape: Shapes) -> _LMoments:
    """Compute the exact L-moments of the standard distribution."""
    shape = np.where(np.abs(shape) < _SMALLEST_SHAPE, _SMALLEST_SHAPE, shape)
    gamma = special.gamma(1 + shape)
    mean = (1 - gamma) / shape
    l_scale = (1 - 2**-shape) * gamma / shape
    l_skewness = 2 * (1 - 3**-shape) / (1 - 2**-shape) - 3
    return _LMoments(mean, l_scale, l_scale * l_skewness)


def _moments_of_random_years(random_probabilities: ByYear, shape: Shapes) -> _LMoments:
    """Compute the sample L-moments of years that fell at these probabilities of the standard distribution."""
    return _sample_moments(_standard_quantiles(random_probabilities, shape))


def _matched_quantiles(
    target: _LMoments,
    standard_moments_at: Callable[[Shapes], _LMoments],
    shape_bounds: tuple[float, float],
    probabilities: Probabilities,
) -> Float[np.ndarray, "draw period"]:
    """Find the distribution that has the `target` L-moments in each draw, and give its quantiles.

    The shape alone decides the L-skewness, which falls as the shape rises, so it is found by bisection within its
    bounds. The scale and the location then follow from the other two moments.
    """
    low, high = (np.full(len(target.first), bound) for bound in shape_bounds)
    for _ in range(_BISECTIONS):
        shape = (low + high) / 2
        standard = standard_moments_at(shape)
        # The target's L-scale may be zero, so it multiplies here instead of dividing on the other side.
        is_too_skewed = standard.third / standard.second * target.second > target.third
        low = np.where(is_too_skewed, shape, low)
        high = np.where(is_too_skewed, high, shape)
    scale = target.second / standard.second
    location = target.first - scale * standard.first
    return location[:, None] + scale[:, None] * _standard_quantiles(probabilities, shape)


def _levels_of_maxima(
    maxima: ByYear, random_probabilities: ByYear, probabilities: Probabilities, shape_bounds: tuple[float, float]
) -> ReturnLevels:
    """Match the L-moments of the `maxima` to those of a distribution, and to those of random years from one."""
    target = _sample_moments(maxima)
    moments_of_random_years = partial(_moments_of_random_years, random_probabilities)
    return ReturnLevels(
        fitted=_matched_quantiles(target, _standard_moments, shape_bounds, probabilities),
        possible=_matched_quantiles(target, moments_of_random_years, shape_bounds, probabilities),
    )


def _levels_of_floods(maxima: ByYear, random_probabilities: ByYear, probabilities: Probabilities) -> ReturnLevels:
    return _levels_of_maxima(maxima, random_probabilities, probabilities, _SHAPE_BOUNDS_OF_FLOODS)


def _levels_of_low_flows(minima: ByYear, random_probabilities: ByYear, probabilities: Probabilities) -> ReturnLevels:
    """Treat the minima as the maxima of their negated logarithms, so that no level reaches zero.

    Only a record with negative flows has no logarithms, and its minima are simply negated.
    """
    are_positive = minima.min() > 0
    maxima = -np.log(minima) if are_positive else -minima
    negated = _levels_of_maxima(maxima, random_probabilities, 1 - probabilities, _SHAPE_BOUNDS_OF_LOW_FLOWS)
    if are_positive:
        return ReturnLevels(np.exp(-negated.fitted), np.exp(-negated.possible))
    return ReturnLevels(-negated.fitted, -negated.possible)


def _levels_with_dry_years(
    find_levels: _LevelFinder, extremes: ByYear, probabilities: Probabilities, rng: np.random.Generator
) -> ReturnLevels:
    """Give a level of zero at probabilities up to the share of dry years, and above it that of the other years."""
    random_probabilities = rng.uniform(1e-12, 1, extremes.shape)
    if extremes.min() < 0:  # Where flows can be negative, zero does not mean dry.
        return find_levels(extremes, random_probabilities, probabilities)

    years = extremes.shape[1]
    rising = np.sort(extremes, axis=1)
    dry_years_by_draw = np.sum(rising <= _DRY_SHARE * rising[:, -1:], axis=1)
    fitted = np.zeros((len(extremes), len(probabilities)))
    possible = np.zeros_like(fitted)
    # Draws with equally many dry years are fitted together.
    for dry_years in np.unique(dry_years_by_draw):
        draws = np.flatnonzero(dry_years_by_draw == dry_years)
        wet_periods = np.flatnonzero(probabilities > dry_years / years)
        if not len(wet_periods):
            continue
        wet_years = years - dry_years
        wet_extremes = rising[draws, dry_years:]
        probabilities_if_wet = (probabilities[wet_periods] * years - dry_years) / wet_years
        if wet_years < _FEWEST_YEARS_TO_FIT:
            empirical = np.quantile(wet_extremes, probabilities_if_wet, axis=1).T
            levels = ReturnLevels(empirical, empirical)
        else:
            levels = find_levels(wet_extremes, random_probabilities[draws, dry_years:], probabilities_if_wet)
        fitted[np.ix_(draws, wet_periods)] = levels.fitted
        possible[np.ix_(draws, wet_periods)] = levels.possible
    return ReturnLevels(np.maximum(fitted, 0.0), np.maximum(possible, 0.0))


def flood_levels(extremes: ByYear, periods: Sequence[float], rng: np.random.Generator) -> ReturnLevels:
    """Find the flows that annual maxima exceed once in each of these `periods` of years, on average."""
    probabilities = 1 - 1 / np.asarray(periods, dtype=float)
    return _levels_with_dry_years(_levels_of_floods, extremes, probabilities, rng)


def low_flow_levels(extremes: ByYear, periods: Sequence[float], rng: np.random.Generator) -> ReturnLevels:
    """Find the flows that annual minima fall below once in each of these `periods` of years, on average."""
    probabilities = 1 / np.asarray(periods, dtype=float)
    return _levels_with_dry_years(_levels_of_low_flows, extremes, probabilities, rng)
