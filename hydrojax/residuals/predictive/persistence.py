"""How errors carry over from step to step.

Their normal scores are a sum of AR(1) processes, whose time scales run from less than a step to years. These do not
decay with calendar time but with an effective time, which passes fast in storms and slowly in recessions: in a
recession an error hardly changes for weeks, and new rain brings a new one.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from hydrojax.residuals.predictive.regression import Columns, PerColumn, Series, log_linear_size, shares_that_fit

# The time scales are spaced evenly on a logarithmic axis.
_TIME_SCALE_COUNT = 7
_SHORTEST_SCALE_IN_STEPS = 0.25
_LONGEST_SCALE_IN_DAYS = 1000.0

# With fewer known changes than this for each predictor, effective time passes evenly.
_FEWEST_CHANGES_PER_PREDICTOR = 10
# The variogram is fitted at up to so many lags, each of which needs so many pairs of known errors.
_LAG_COUNT = 24
_FEWEST_PAIRS = 20
# How much more the demand that the shares sum to 1 weighs than the fit at one lag.
_WEIGHT_OF_SUM = 10.0
# This is added to a change of the scores, or to their semivariance, to keep it away from zero.
_SMALL = 0.01


def _effective_durations(predictors: Columns, pace: PerColumn) -> Series:
    """How much effective time passes in each step."""
    return np.exp(2 * predictors @ pace)


def _fit_pace(predictors: Columns, scores: Series) -> PerColumn:
    """The coefficients for which a step lasts as the square of the expected change of its score, and 1 on average."""
    changes = np.abs(np.diff(scores, prepend=np.nan))
    known = ~np.isnan(changes)
    if known.sum() < _FEWEST_CHANGES_PER_PREDICTOR * predictors.shape[1]:
        return np.zeros(predictors.shape[1])
    pace = log_linear_size(predictors[known], changes[known] + _SMALL)
    pace[0] -= np.log(_effective_durations(predictors, pace).mean()) / 2
    return pace


def _fit_shares(
    effective_time: Series, scores: Series, time_scales: Float[np.ndarray, " scale"]
) -> Float[np.ndarray, " scale"]:
    """The share of the variance at each time scale, by least squares on the relative errors of the variogram."""
    # The first row asks that the shares sum to 1.
    rows = [np.full(len(time_scales), _WEIGHT_OF_SUM)]
    targets = [_WEIGHT_OF_SUM]
    longest_lag = min(len(scores) / 3, time_scales[-1])
    for lag in np.unique(np.geomspace(1, longest_lag, _LAG_COUNT).astype(int)):
        half_squares = (scores[lag:] - scores[:-lag]) ** 2 / 2
        known = ~np.isnan(half_squares)
        if known.sum() < _FEWEST_PAIRS:
            continue
        semivariance = half_squares[known].mean()
        elapsed = (effective_time[lag:] - effective_time[:-lag])[known]
        # An AR(1) process of variance 1 has the semivariance 1 − exp(−elapsed/time scale).
        of_each_scale = -np.expm1(-elapsed[:, None] / time_scales).mean(axis=0)
        rows.append(of_each_scale / (semivariance + _SMALL))
        targets.append(semivariance / (semivariance + _SMALL))
    return shares_that_fit(np.array(rows), np.array(targets))


class Persistence(NamedTuple):
    """The correlation in time of the errors' normal scores.

    Attributes:
        pace: the coefficients of effective time. A step lasts exp(2·predictors·pace), which is 1 on average.
        time_scales: the effective time in which each AR(1) process decays by the factor e.
        shares: the part of the variance that each process holds. They sum to 1.
    """

    pace: PerColumn
    time_scales: Float[np.ndarray, " scale"]
    shares: Float[np.ndarray, " scale"]

    @classmethod
    def fit(cls, predictors: Columns, errors: Series, dt: float) -> "Persistence":
        """Learn from standardised `predictors` and from `errors` (NaN where unknown), at steps of `dt` days."""
        ranks = pd.Series(errors).rank().to_numpy()
        scores = ndtri((ranks - 0.5) / np.sum(~np.isnan(errors)))
        pace = _fit_pace(predictors, scores)
        effective_time = np.cumsum(_effective_durations(predictors, pace))
        time_scales = np.geomspace(_SHORTEST_SCALE_IN_STEPS, _LONGEST_SCALE_IN_DAYS / dt, _TIME_SCALE_COUNT)
        return cls(pace, time_scales, _fit_shares(effective_time, scores, time_scales))

    def draw(self, predictors: Columns, draws: int, generator: np.random.Generator) -> Float[np.ndarray, "draw time"]:
        """Draw so many series of normal scores, for the steps of the `predictors`. Every value is standard normal."""
        used = self.shares > 0
        correlation = np.exp(-_effective_durations(predictors, self.pace)[:, None] / self.time_scales[used])
        innovation_sd = np.sqrt(1 - correlation**2)
        amplitudes = np.sqrt(self.shares[used])
        processes = generator.standard_normal((draws, used.sum()))
        scores = np.empty((len(predictors), draws))
        for step in range(len(scores)):
            innovations = generator.standard_normal(processes.shape)
            processes = correlation[step] * processes + innovation_sd[step] * innovations
            scores[step] = processes @ amplitudes
        return scores.T
