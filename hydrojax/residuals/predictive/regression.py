"""The small regressions from which the predictive errors are built."""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

Series: TypeAlias = Float[np.ndarray, " time"]
# A table of predictors, with a row for each step.
Columns: TypeAlias = Float[np.ndarray, "time column"]
# One number for each predictor, such as its coefficient.
PerColumn: TypeAlias = Float[np.ndarray, " column"]

# A predictor is held between these quantiles of its values in calibration, so that no regression extrapolates.
_RANGE_QUANTILES = (0.001, 0.999)

# The settings of `log_linear_size`. The cap on a ratio and the short step keep one wild error from throwing it off.
_SIZE_PENALTY = 0.003
_SIZE_ITERATIONS = 25
_LARGEST_SIZE_RATIO = 20.0
_SIZE_STEP_LENGTH = 0.7


class Scaling(NamedTuple):
    """The range, the mean and the standard deviation that each predictor had in calibration.

    Attributes:
        low: the 0.1 % quantile.
        high: the 99.9 % quantile.
        mean: the mean of the values, once they are held between those two.
        sd: the standard deviation of the same values. It is above 0 even for a constant predictor.
    """

    low: PerColumn
    high: PerColumn
    mean: PerColumn
    sd: PerColumn

    @classmethod
    def of(cls, columns: Columns) -> "Scaling":
        """Measure the predictors of a calibration."""
        low, high = np.quantile(columns, _RANGE_QUANTILES, axis=0)
        held = columns.clip(low, high)
        return cls(low, high, held.mean(axis=0), np.maximum(held.std(axis=0), 1e-9))

    def held(self, columns: Columns) -> Columns:
        """The predictors, clipped to the range that they had in calibration."""
        return columns.clip(self.low, self.high)

    def standardised(self, columns: Columns) -> Columns:
        """A column of ones, and then the `held` predictors, less their mean and over their standard deviation."""
        return np.column_stack([np.ones(len(columns)), (self.held(columns) - self.mean) / self.sd])


def class_centres(values: Series, probabilities: tuple[float, ...]) -> Float[np.ndarray, " class"]:
    """The quantiles of `values` at rising `probabilities`, each moved a little so that no two are equal."""
    return np.quantile(values, probabilities) + 1e-6 * np.arange(len(probabilities))


def memberships(values: Series, centres: Float[np.ndarray, " class"]) -> Float[np.ndarray, "time class"]:
    """How far each value belongs to each class. It is shared between the two nearest centres, and its row sums to 1."""
    return np.column_stack([np.interp(values, centres, only_this_class) for only_this_class in np.eye(len(centres))])


def shares_that_fit(rows: Float[np.ndarray, "equation column"], targets: Float[np.ndarray, " equation"]) -> PerColumn:
    """The least-squares solution of `rows @ shares = targets` that has no negative value, scaled to sum to 1."""
    from scipy.optimize import nnls  # It is slow to import, and only a calibration needs it.

    shares, _ = nnls(rows, targets)
    return shares / shares.sum()


def model_weights(
    simulated: Float[np.ndarray, "model time"], observed: Series, years: float
) -> Float[np.ndarray, " model"]:
    """The weights, positive and summing to 1, of the mean of models that best fits a record of so many `years`.

    A short record would overfit them. So one more year is imagined, which favours equal weights for models that are
    equally good alone, and next to none for a model that is far worse.
    """
    errors = (simulated - observed).T
    errors = errors / max(np.linalg.norm(errors), 1e-30)
    # With weights that sum to 1, the error of the mean is the mean of the errors. The last row asks for that sum.
    rows = np.vstack([errors, np.ones(len(simulated))])
    targets = np.append(np.zeros(len(errors)), 1.0)
    fitted = shares_that_fit(rows, targets)

    merit_alone = (np.sum(errors**2, axis=0) + 1e-30) ** -2.0
    of_imagined_year = merit_alone / merit_alone.sum()
    return (years * fitted + of_imagined_year) / (years + 1)


def cross_validated_ridge(
    columns: Columns, target: Series, blocks: int, penalties: list[PerColumn]
) -> tuple[PerColumn, Series]:
    """Ridge regression, with the penalty that best predicts each block of consecutive rows from the others.

    Args:
        columns: the predictors.
        target: what they predict.
        blocks: into how many parts the rows are cut.
        penalties: the candidates. Each has a value for each column, as a share of that column's sum of squares.

    Returns:
        The coefficients for all rows, and each row's prediction by the coefficients that its block had no part in.
    """
    # The two sides of the normal equations: for all rows, and without each block in turn.
    squares = columns.T @ columns
    products = columns.T @ target
    columns_by_block = np.array_split(columns, blocks)
    without_each_block = [
        (squares - rows.T @ rows, products - rows.T @ values)
        for rows, values in zip(columns_by_block, np.array_split(target, blocks), strict=True)
    ]

    def solve(matrix: Float[np.ndarray, "column column"], vector: PerColumn, penalty: PerColumn) -> PerColumn:
        return np.linalg.solve(matrix + np.diag(penalty * np.diag(squares) + 1e-12), vector)

    def held_out_prediction(penalty: PerColumn) -> Series:
        parts = [
            rows @ solve(matrix, vector, penalty)
            for rows, (matrix, vector) in zip(columns_by_block, without_each_block, strict=True)
        ]
        return np.concatenate(parts)

    best = min(penalties, key=lambda penalty: np.sum((target - held_out_prediction(penalty)) ** 2))
    return solve(squares, products, best), held_out_prediction(best)


def log_linear_size(columns: Columns, sizes: Series, towards_one: float = 0.0) -> PerColumn:
    """The coefficients b for which exp(columns·b) is the expected size: a gamma regression with a slight penalty.

    Args:
        columns: the predictors. The first column must be ones, and its coefficient is spared the slight penalty.
        sizes: what they predict, such as absolute errors. All must be positive.
        towards_one: a further penalty, on every coefficient, which holds the expected size near 1.
    """
    count = columns.shape[1]
    penalty = _SIZE_PENALTY * np.diag(np.arange(count) > 0) + towards_one * np.eye(count)
    # This is Fisher's scoring. In a gamma regression the expected curvature does not depend on the coefficients.
    curvature = columns.T @ columns / len(sizes) + penalty
    coefficients = np.zeros(count)
    coefficients[0] = np.log(sizes.mean())
    for _ in range(_SIZE_ITERATIONS):
        ratios = np.minimum(sizes / np.exp(columns @ coefficients), _LARGEST_SIZE_RATIO)
        slope = columns.T @ (ratios - 1) / len(sizes) - penalty @ coefficients
        coefficients += _SIZE_STEP_LENGTH * np.linalg.solve(curvature, slope)
    return coefficients
