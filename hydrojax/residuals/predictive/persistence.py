"""How errors carry over from step to step: a sum of autoregressions, on a clock that runs fast in storms.

In a recession an error hardly changes for weeks, and new rain brings a new one.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from hydrojax.residuals.predictive.regression import Columns, Series, log_linear_size, shares_that_fit

_LONGEST_DAYS = 1000.0
_FEWEST_PAIRS = 20


def _ticks(predictors: Columns, pace: np.ndarray) -> Series:
    """How far the clock advances in each step."""
    return np.exp(2 * predictors @ pace)


def _fit_pace(predictors: Columns, scores: Series) -> np.ndarray:
    """The clock advances with the square of the expected change of the error, and by 1 in the mean."""
    changes = np.abs(np.diff(scores, prepend=np.nan))
    known = ~np.isnan(changes)
    if known.sum() < 10 * predictors.shape[1]:
        return np.zeros(predictors.shape[1])
    pace = log_linear_size(predictors[known], changes[known] + 0.01)
    pace[0] -= np.log(_ticks(predictors, pace).mean()) / 2
    return pace


def _fit_shares(clock: Series, scores: Series, time_scales: np.ndarray) -> np.ndarray:
    """The share of the variance at each time scale, by least squares on the variogram."""
    # The first row asks that the shares sum to 1.
    rows, targets = [np.full(len(time_scales), 10.0)], [10.0]
    for lag in np.unique(np.geomspace(1, min(len(scores) / 3, time_scales[-1]), 24).astype(int)):
        halves = (scores[lag:] - scores[:-lag]) ** 2 / 2
        known = ~np.isnan(halves)
        if known.sum() >= _FEWEST_PAIRS:
            elapsed, found = (clock[lag:] - clock[:-lag])[known], halves[known].mean()
            expected = -np.expm1(-elapsed[:, None] / time_scales).mean(axis=0)
            rows.append(expected / (found + 0.01))
            targets.append(found / (found + 0.01))
    return shares_that_fit(np.array(rows), np.array(targets))


class Persistence(NamedTuple):
    """The law of the errors' normal scores in time.

    Attributes:
        pace: the coefficients of the clock's speed.
        time_scales: of the autoregressions, in steps of the clock.
        shares: the part of the variance that each holds.
    """

    pace: np.ndarray
    time_scales: np.ndarray
    shares: np.ndarray

    @classmethod
    def fit(cls, predictors: Columns, errors: Series, dt: float) -> "Persistence":
        """From standardised `predictors` and `errors` (NaN where unknown), at steps of `dt` days."""
        scores = ndtri((pd.Series(errors).rank().to_numpy() - 0.5) / np.sum(~np.isnan(errors)))
        pace = _fit_pace(predictors, scores)
        time_scales = np.geomspace(0.25, _LONGEST_DAYS / dt, 7)
        return cls(pace, time_scales, _fit_shares(np.cumsum(_ticks(predictors, pace)), scores, time_scales))

    def draw(self, predictors: Columns, draws: int, generator: np.random.Generator) -> Float[np.ndarray, "draw time"]:
        """Series whose every value is standard normal."""
        used = self.shares > 0
        kept = np.exp(-_ticks(predictors, self.pace)[:, None] / self.time_scales[used])
        renewed, amplitudes = np.sqrt(1 - kept**2), np.sqrt(self.shares[used])
        parts = generator.standard_normal((draws, used.sum()))
        scores = np.empty((len(predictors), draws))
        for step in range(len(scores)):
            parts = kept[step] * parts + renewed[step] * generator.standard_normal(parts.shape)
            scores[step] = parts @ amplitudes
        return scores.T
