"""The distribution of the standardised errors of a flowing river, as a table of quantiles for each class of flow."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr

from hydrojax.residuals.predictive.regression import Series, class_centres, memberships

# The quantiles stand at these standard normal values. Nothing is drawn beyond the outer ones.
SCORES = np.linspace(-3.25, 3.25, 53)
_CLASS_LEVELS = (0.0, 0.15, 0.4, 0.7, 0.9, 0.98)
# Each class borrows this many errors' worth from all the others, which steadies one that has few of its own.
_BORROWED = 20.0


def _quantiles(errors: Series, weights: Series) -> np.ndarray:
    rising = np.argsort(errors)
    share_below = (np.cumsum(weights[rising]) - weights[rising] / 2) / weights.sum()
    return np.interp(ndtr(SCORES), share_below, errors[rising])


class Shape(NamedTuple):
    """The quantiles `(class, score)` of the errors, and the level of flow at the centre of each class."""

    centres: np.ndarray
    quantiles: np.ndarray

    @classmethod
    def fit(cls, level: Series, errors: Series) -> "Shape":
        """From each step's `level` of flow and its standardised error."""
        centres = class_centres(level, _CLASS_LEVELS)
        weights = memberships(level, centres).T + _BORROWED / len(errors)
        return cls(centres, np.array([_quantiles(errors, own) for own in weights]))

    def errors(self, level: Series, scores: Float[np.ndarray, "draw time"]) -> Float[np.ndarray, "draw time"]:
        """The standardised errors that have the ranks of the standard normal `scores`."""
        tables = memberships(level, self.centres) @ self.quantiles
        position = (scores.clip(SCORES[0], SCORES[-1]) - SCORES[0]) / (SCORES[1] - SCORES[0])
        below = np.minimum(position.astype(int), len(SCORES) - 2)
        steps = np.arange(len(level))
        return tables[steps, below] + (position - below) * np.diff(tables)[steps, below]
