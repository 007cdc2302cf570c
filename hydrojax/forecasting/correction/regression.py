"""The forecast at one lead: √flow = centre + size × error, with all three learnt from past forecasts at that lead.

Each part starts from a first guess, and leaves it as observations come in. So it also serves a newly gauged river.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr, stdtrit

from hydrojax.forecasting.correction.predictors import LeadPredictors, Pairs
from hydrojax.residuals.predictive.regression import Columns, Scaling, Series, log_linear_size, memberships
from hydrojax.residuals.predictive.shape import SCORES, Shape

# The square root of flow at each of the standard normal values `SCORES`. A negative one means no flow.
Table = Float[np.ndarray, "time score"]

FEWEST_TO_LEARN = 20
# Student's t with four degrees of freedom, whose mean absolute value is 1.
_FIRST_SHAPE = stdtrit(4, ndtr(SCORES))
# How many observations the first guess of each part counts for.
_CENTRE_COUNTS_AS, _SIZE_COUNTS_AS, _SHAPE_COUNTS_AS = 10.0, 150.0, 100.0
# In a record of so many observations the penalty on the centre is twice that in a long one.
_SHORT_RECORD = 500.0
_WEIGHT_POWER = 0.75
_MOST_LEVERAGE = 0.3
_FOLDS = 8
# A young record has not shown every season, so its errors understate those to come. The part of an error that is not
# carried over from the last is widened by this share at first, and by half of it after so many days.
_WIDENING, _WIDENING_HALVED_AFTER = 0.7, 300.0


def _times(columns: Columns, coefficients: np.ndarray) -> np.ndarray:
    """A matrix product whose rounding does not depend on the number of rows, so an update equals an unbroken run."""
    return np.einsum("tc,c...->t...", columns, coefficients)


class Centre(NamedTuple):
    """A ridge regression of what the first guess leaves. `inverse` is that of its penalised sums of squares."""

    coefficients: np.ndarray
    inverse: np.ndarray

    def correction(self, columns: Columns, times: Callable[[Columns, np.ndarray], np.ndarray] = _times) -> Series:
        """It stops growing where the conditions are unlike any seen, which leaves a record flood to the model."""
        leverage = np.sum(times(columns, self.inverse) * columns, axis=1)
        return times(columns, self.coefficients) / np.sqrt(np.maximum(leverage / _MOST_LEVERAGE, 1.0))


class _Ridge:
    """The regression of `target` on `columns` with these `weights`, and its errors on rows that it was not shown."""

    def __init__(self, columns: Columns, target: Series, weights: Series) -> None:
        self._columns, self._target = columns, target
        self._weighted = columns * (weights / weights.mean())[:, None]
        squares, count = self._weighted.T @ columns, len(target)
        penalty = _CENTRE_COUNTS_AS * (1 + _SHORT_RECORD / count) * np.diag(squares) / count
        penalty[:3] *= 0.01  # The last three errors are nearly alike, and their differences matter.
        self._squares = squares + np.diag(penalty + 1e-9 * np.diag(squares).max())
        self._products = self._weighted.T @ target
        self.centre = self._without(np.arange(0))

    def _without(self, rows: np.ndarray) -> Centre:
        weighted = self._weighted[rows].T
        inverse = np.linalg.inv(self._squares - weighted @ self._columns[rows])
        return Centre(inverse @ (self._products - weighted @ self._target[rows]), inverse)

    def errors_of_single_rows(self) -> Series:
        """Had each row alone been left out. This is quick, but flatters, as its neighbours share its error."""
        leverage = np.sum((self._weighted @ self.centre.inverse) * self._columns, axis=1)
        return (self._target - self._columns @ self.centre.coefficients) / (1 - np.minimum(leverage, 0.8))

    def errors_of_stretches(self) -> Series:
        """Had each of a few long stretches been left out."""
        stretches = np.array_split(np.arange(len(self._target)), _FOLDS)
        corrections = [self._without(rows).correction(self._columns[rows], np.matmul) for rows in stretches]
        return self._target - np.concatenate(corrections)


class Size(NamedTuple):
    """The mean absolute error over its first guess, as log-linear in predictors that are held within their range."""

    scaling: Scaling
    coefficients: np.ndarray
    largest: float

    @classmethod
    def fit(cls, columns: Columns, ratios: Series) -> "Size":
        scaling = Scaling.of(columns)
        standardised = scaling.standardised(columns)
        coefficients = log_linear_size(standardised, ratios + 1e-4, _SIZE_COUNTS_AS / len(ratios))
        return cls(scaling, coefficients, float(np.max(standardised @ coefficients)))

    def ratios(self, columns: Columns) -> Series:
        return np.exp(np.minimum(_times(self.scaling.standardised(columns), self.coefficients), self.largest))


class LeadCorrection(NamedTuple):
    """What was learnt from so many `forecasts` at one `lead`."""

    lead: int
    forecasts: int
    centre: Centre
    size: Size
    shape: Shape

    @classmethod
    def fit(cls, predictors: LeadPredictors, pairs: Pairs, lead: int) -> "LeadCorrection":
        """From `pairs` whose targets were observed."""
        observed, guess = predictors.observed[pairs.target], predictors.first_guess(pairs)
        of_centre, of_size = predictors.of_centre(pairs), predictors.of_size(pairs, lead)
        first_size, weights = predictors.first_size(pairs), np.ones(len(observed))
        for errors_of in (_Ridge.errors_of_single_rows, _Ridge.errors_of_stretches):
            ridge = _Ridge(of_centre, observed - guess, weights)
            errors = errors_of(ridge)
            level = np.maximum(observed - errors, 0.0)
            columns = np.column_stack([of_size, predictors.logarithm(level)])
            size = Size.fit(columns, np.abs(errors) / first_size)
            sizes = first_size * size.ratios(columns)
            # The second pass comes near to the least absolute error of the flow itself, which the CRPS measures.
            weights = ((level + predictors.small) / sizes) ** _WEIGHT_POWER / np.maximum(np.abs(errors) / sizes, 1.0)
        return cls(lead, len(observed), ridge.centre, size, Shape.fit(level, errors / sizes))

    def _widening(self, predictors: LeadPredictors) -> float:
        youth = 1 / (1 + (self.forecasts * predictors.days_per_step / _WIDENING_HALVED_AFTER) ** 2)
        return 1 + _WIDENING * youth * (1 - predictors.persistence**self.lead)

    def table(self, predictors: LeadPredictors, pairs: Pairs) -> Table:
        """The forecast of each of the `pairs`."""
        centre = predictors.first_guess(pairs) + self.centre.correction(predictors.of_centre(pairs))
        columns = np.column_stack([predictors.of_size(pairs, self.lead), predictors.logarithm(centre)])
        sizes = predictors.first_size(pairs) * self.size.ratios(columns) * self._widening(predictors)
        learnt = _times(memberships(centre, self.shape.centres), self.shape.quantiles)
        trust = self.forecasts / (self.forecasts + _SHAPE_COUNTS_AS)
        return centre[:, None] + sizes[:, None] * (trust * learnt + (1 - trust) * _FIRST_SHAPE)


def first_table(predictors: LeadPredictors, pairs: Pairs) -> Table:
    """The forecast of each of the `pairs` while there is too little to learn from."""
    return predictors.first_guess(pairs)[:, None] + predictors.first_size(pairs)[:, None] * _FIRST_SHAPE
