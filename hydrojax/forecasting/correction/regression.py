"""The forecast at one lead: √flow = centre + size × error, with all three learnt from past forecasts at that lead.

Each part starts from a first guess, and leaves it as observations come in. So it also serves a newly gauged river.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtr, stdtrit

from hydrojax.forecasting.correction.predictors import ForecastPairs, LeadPredictors
from hydrojax.residuals.predictive.regression import Columns, Scaling, Series, log_linear_size, memberships
from hydrojax.residuals.predictive.shape import SCORES, Shape

# Forecasts as the square root of flow at each of the standard normal values `SCORES`. A negative one means no flow.
QuantileTable: TypeAlias = Float[np.ndarray, "time score"]
_Product: TypeAlias = Callable[[Columns, Float[np.ndarray, "column ..."]], Float[np.ndarray, "time ..."]]

MIN_PAIRS_TO_LEARN = 20
# The first guess at the errors' shape is Student's t with four degrees of freedom, whose mean absolute value is 1.
_FIRST_GUESS_SHAPE = stdtrit(4, ndtr(SCORES))

# How many observations the first guess of each part counts for.
_CENTRE_PRIOR_COUNT = 10.0
_SIZE_PRIOR_COUNT = 150.0
_SHAPE_PRIOR_COUNT = 100.0

# In a record of so many observations the penalty on the centre is twice that in a long one.
_SHORT_RECORD = 500.0
# The first columns are the last three errors. They are nearly alike and their differences matter, so they get only a
# small share of the penalty.
_LAST_ERROR_COLUMNS = 3
_LAST_ERROR_PENALTY_SHARE = 0.01
# This share of the largest sum of squares is added to every penalty, so that even a column of zeros has a solution.
_MIN_RELATIVE_PENALTY = 1e-9

# In the second fit of the centre, a row's weight rises with this power of its flow over the size of its error.
_WEIGHT_POWER = 0.75
# Beyond this leverage, the correction of the centre stops growing.
_MAX_FORECAST_LEVERAGE = 0.3
# A row's leverage is capped at this when its leave-one-out error is worked out.
_MAX_TRAINING_LEVERAGE = 0.8
_FOLDS = 8
# It is added to each ratio of sizes, since their regression needs positive ones.
_MIN_SIZE_RATIO = 1e-4

# A young record has not shown every season, so its errors understate those to come. The part of an error that is not
# carried over from the last is widened by this share at first, and by half of it after so many days.
_WIDENING = 0.7
_WIDENING_HALVED_AFTER_DAYS = 300.0


def _rowwise_product(columns: Columns, coefficients: Float[np.ndarray, "column ..."]) -> Float[np.ndarray, "time ..."]:
    """A matrix product whose rounding does not depend on the number of rows, so an update equals an unbroken run."""
    return np.einsum("tc,c...->t...", columns, coefficients)


class CentreRegression(NamedTuple):
    """A fitted ridge regression of the error of the first guess.

    Attributes:
        coefficients: the coefficient of each column.
        inverse_squares: the inverse of the penalised sums of squares and products of the columns.
    """

    coefficients: Float[np.ndarray, " column"]
    inverse_squares: Float[np.ndarray, "column column"]

    def correction(self, columns: Columns, product: _Product = _rowwise_product) -> Series:
        """What to add to the first guess, worked out with this matrix `product`.

        It stops growing where the conditions are unlike any seen, which leaves a record flood to the model.
        """
        leverage = np.sum(product(columns, self.inverse_squares) * columns, axis=1)
        damping = np.sqrt(np.maximum(leverage / _MAX_FORECAST_LEVERAGE, 1.0))
        return product(columns, self.coefficients) / damping


class _CentreFit:
    """Fits `response` on `columns` with these `weights`, and gives the errors on rows that are left out of the fit."""

    def __init__(self, columns: Columns, response: Series, weights: Series) -> None:
        self._columns = columns
        self._response = response
        self._weighted_columns = columns * (weights / weights.mean())[:, None]
        squares = self._weighted_columns.T @ columns
        rows = len(response)
        penalty = _CENTRE_PRIOR_COUNT * (1 + _SHORT_RECORD / rows) * np.diag(squares) / rows
        penalty[:_LAST_ERROR_COLUMNS] *= _LAST_ERROR_PENALTY_SHARE
        self._squares = squares + np.diag(penalty + _MIN_RELATIVE_PENALTY * np.diag(squares).max())
        self._products = self._weighted_columns.T @ response
        self.regression = self._fit_without(np.arange(0))

    def _fit_without(self, rows: Int[np.ndarray, " row"]) -> CentreRegression:
        left_out = self._weighted_columns[rows].T
        inverse = np.linalg.inv(self._squares - left_out @ self._columns[rows])
        return CentreRegression(inverse @ (self._products - left_out @ self._response[rows]), inverse)

    def leave_one_out_errors(self) -> Series:
        """Each row's error had it alone been left out. This is quick, but too small, as neighbours share the error."""
        leverage = np.sum((self._weighted_columns @ self.regression.inverse_squares) * self._columns, axis=1)
        residuals = self._response - self._columns @ self.regression.coefficients
        return residuals / (1 - np.minimum(leverage, _MAX_TRAINING_LEVERAGE))

    def cross_validated_errors(self) -> Series:
        """Each row's error had the long stretch of rows in which it lies been left out."""
        folds = np.array_split(np.arange(len(self._response)), _FOLDS)
        corrections = [self._fit_without(rows).correction(self._columns[rows], np.matmul) for rows in folds]
        return self._response - np.concatenate(corrections)


class SizeRegression(NamedTuple):
    """A log-linear regression of the ratio of the mean absolute error to the first guess at it.

    Attributes:
        scaling: it standardises the columns, and holds them within the range that they had in the fit.
        coefficients: the intercept, and then the coefficient of each standardised column.
        max_log_ratio: the largest logarithm of a ratio in the fit, which no forecast may exceed.
    """

    scaling: Scaling
    coefficients: Float[np.ndarray, " column+1"]
    max_log_ratio: float

    @classmethod
    def fit(cls, columns: Columns, ratios: Series) -> "SizeRegression":
        """Fit the `ratios` of past absolute errors to their first guesses. Few rows keep the fitted ratio near 1."""
        scaling = Scaling.of(columns)
        standardised = scaling.standardised(columns)
        coefficients = log_linear_size(standardised, ratios + _MIN_SIZE_RATIO, _SIZE_PRIOR_COUNT / len(ratios))
        return cls(scaling, coefficients, float(np.max(standardised @ coefficients)))

    def ratios(self, columns: Columns) -> Series:
        """The ratio to expect for each row of `columns`."""
        log_ratios = _rowwise_product(self.scaling.standardised(columns), self.coefficients)
        return np.exp(np.minimum(log_ratios, self.max_log_ratio))


class LeadCorrection(NamedTuple):
    """What was learnt from the past forecasts at one lead.

    Attributes:
        lead: that lead, in steps.
        training_count: how many past forecasts there were.
        centre: the regression that corrects the first guess.
        size: the regression of the size of the error that is left.
        shape: the distribution of that error divided by its size, for each class of flow.
    """

    lead: int
    training_count: int
    centre: CentreRegression
    size: SizeRegression
    shape: Shape

    @classmethod
    def fit(cls, predictors: LeadPredictors, pairs: ForecastPairs, lead: int) -> "LeadCorrection":
        """Learn from `pairs` whose targets were observed.

        The centre and the size are fitted twice. The first pass weights all rows alike, and serves only to find the
        weights of the second.
        """
        observed = predictors.observed[pairs.target]
        first_guess = predictors.first_guess(pairs)
        first_guess_size = predictors.first_guess_size(pairs)
        centre_columns = predictors.centre_columns(pairs)
        size_columns = predictors.size_columns(pairs, lead)

        weights = np.ones(len(observed))
        for held_out_errors in (_CentreFit.leave_one_out_errors, _CentreFit.cross_validated_errors):
            centre_fit = _CentreFit(centre_columns, observed - first_guess, weights)
            errors = held_out_errors(centre_fit)
            forecast = np.maximum(observed - errors, 0.0)

            columns = np.column_stack([size_columns, predictors.logarithm(forecast)])
            size = SizeRegression.fit(columns, np.abs(errors) / first_guess_size)
            sizes = first_guess_size * size.ratios(columns)

            # These weights bring the fit near to the least absolute error of the flow itself, which the CRPS measures.
            importance = ((forecast + predictors.small_flow) / sizes) ** _WEIGHT_POWER
            weights = importance / np.maximum(np.abs(errors) / sizes, 1.0)
        return cls(lead, len(observed), centre_fit.regression, size, Shape.fit(forecast, errors / sizes))

    def _widening(self, predictors: LeadPredictors) -> float:
        """The factor on the size of the errors that allows for a short record. It falls to 1 as the record grows."""
        days_learnt = self.training_count * predictors.days_per_step
        share_in_force = 1 / (1 + (days_learnt / _WIDENING_HALVED_AFTER_DAYS) ** 2)
        return 1 + _WIDENING * share_in_force * (1 - predictors.persistence**self.lead)

    def table(self, predictors: LeadPredictors, pairs: ForecastPairs) -> QuantileTable:
        """Forecast each of the `pairs`."""
        centre = predictors.first_guess(pairs) + self.centre.correction(predictors.centre_columns(pairs))

        columns = np.column_stack([predictors.size_columns(pairs, self.lead), predictors.logarithm(centre)])
        sizes = predictors.first_guess_size(pairs) * self.size.ratios(columns) * self._widening(predictors)

        learnt_shape = _rowwise_product(memberships(centre, self.shape.centres), self.shape.quantiles)
        learnt_share = self.training_count / (self.training_count + _SHAPE_PRIOR_COUNT)
        shape = learnt_share * learnt_shape + (1 - learnt_share) * _FIRST_GUESS_SHAPE
        return centre[:, None] + sizes[:, None] * shape


def first_guess_table(predictors: LeadPredictors, pairs: ForecastPairs) -> QuantileTable:
    """Forecast each of the `pairs` by the first guesses alone, while there is too little to learn from."""
    return predictors.first_guess(pairs)[:, None] + predictors.first_guess_size(pairs)[:, None] * _FIRST_GUESS_SHAPE
