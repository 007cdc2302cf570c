"""The small regressions from which the predictive errors are built."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Series = Float[np.ndarray, " time"]
Columns = Float[np.ndarray, "time column"]

# A predictor is held between these quantiles of its values in calibration, so that no regression extrapolates.
_RANGE = (0.001, 0.999)
_SIZE_PENALTY = 0.003
_SIZE_ITERATIONS = 25


class Scaling(NamedTuple):
    """The range, the mean and the standard deviation that each predictor had in calibration."""

    low: np.ndarray
    high: np.ndarray
    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def of(cls, columns: Columns) -> "Scaling":
        low, high = np.quantile(columns, _RANGE, axis=0)
        held = columns.clip(low, high)
        return cls(low, high, held.mean(axis=0), np.maximum(held.std(axis=0), 1e-9))

    def held(self, columns: Columns) -> Columns:
        """The predictors, held within their range."""
        return columns.clip(self.low, self.high)

    def standardised(self, columns: Columns) -> Columns:
        """A column of ones, then the predictors held within their range, with mean 0 and deviation 1."""
        return np.column_stack([np.ones(len(columns)), (self.held(columns) - self.mean) / self.sd])


def class_centres(values: Series, levels: tuple[float, ...]) -> np.ndarray:
    """The quantiles of `values` at `levels`, moved a little apart where they tie."""
    return np.quantile(values, levels) + 1e-6 * np.arange(len(levels))


def memberships(values: Series, centres: np.ndarray) -> Columns:
    """How far each value belongs to each class. It is shared between the two nearest centres."""
    return np.column_stack([np.interp(values, centres, own) for own in np.eye(len(centres))])


def shares_that_fit(rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The least-squares solution that has no negative value, scaled to sum to 1."""
    from scipy.optimize import nnls  # It is slow to import, and only a calibration needs it.

    shares = nnls(rows, targets)[0]
    return shares / shares.sum()


def model_weights(simulated: Float[np.ndarray, "model time"], observed: Series, years: float) -> np.ndarray:
    """The weights, positive and summing to 1, of the mean of models that fits best.

    A short record would overfit them. So one more year is imagined, which favours equal weights for models that
    are equally good alone, and next to none for a model that is far worse.
    """
    errors, count = (simulated - observed).T, len(simulated)
    scale = max(np.linalg.norm(errors), 1e-30)
    # With weights that sum to 1, the error of the mean is the mean of the errors. The last row asks for that sum.
    weights = shares_that_fit(np.vstack([errors / scale, np.ones(count)]), np.append(np.zeros(len(errors)), 1.0))
    merit = (np.sum((errors / scale) ** 2, axis=0) + 1e-30) ** -2.0
    return (years * weights + merit / merit.sum()) / (years + 1)


def cross_validated_ridge(
    columns: Columns, target: Series, blocks: int, penalties: list[np.ndarray]
) -> tuple[np.ndarray, Series]:
    """Ridge regression, with the penalty that best predicts each block of consecutive rows from the others.

    Args:
        columns, target: the predictors, and what they predict.
        blocks: into how many parts the rows are cut.
        penalties: the candidates. Each has a value for each column, as a share of its sum of squares.

    Returns:
        The coefficients for all rows, and each row's prediction by the coefficients that its block had no part in.
    """
    parts = list(zip(np.array_split(columns, blocks), np.array_split(target, blocks), strict=True))
    squares, products = columns.T @ columns, columns.T @ target
    without = [(squares - rows.T @ rows, products - rows.T @ values) for rows, values in parts]

    def solve(matrix: np.ndarray, vector: np.ndarray, penalty: np.ndarray) -> np.ndarray:
        return np.linalg.solve(matrix + np.diag(penalty * np.diag(squares) + 1e-12), vector)

    def held_out(penalty: np.ndarray) -> Series:
        return np.concatenate([rows @ solve(*sums, penalty) for (rows, _), sums in zip(parts, without, strict=True)])

    chosen = min(penalties, key=lambda penalty: np.sum((target - held_out(penalty)) ** 2))
    return solve(squares, products, chosen), held_out(chosen)


def log_linear_size(columns: Columns, sizes: Series, towards_one: float = 0.0) -> np.ndarray:
    """The coefficients b for which exp(columns·b) is the expected size: a gamma regression with a slight penalty.

    The first column must be ones, and the sizes positive. `towards_one` is a further penalty, on every coefficient,
    which holds the expected size near 1.
    """
    penalty = _SIZE_PENALTY * np.diag(np.arange(columns.shape[1]) > 0) + towards_one * np.eye(columns.shape[1])
    curvature = columns.T @ columns / len(sizes) + penalty
    coefficients = np.zeros(columns.shape[1])
    coefficients[0] = np.log(sizes.mean())
    for _ in range(_SIZE_ITERATIONS):
        # The cap and the short step keep one wild error from throwing the iteration off.
        ratios = np.minimum(sizes / np.exp(columns @ coefficients), 20.0)
        slope = columns.T @ (ratios - 1) / len(sizes) - penalty @ coefficients
        coefficients += 0.7 * np.linalg.solve(curvature, slope)
    return coefficients
