"""The distribution of the standardised errors of a flowing river, as a table of quantiles for each class of flow."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr

from hydrojax.residuals.predictive.regression import Series, class_centres, memberships

# The normal scores at which the quantiles are tabulated: the score s stands for the probability Φ(s). Nothing is drawn
# beyond the outer ones.
SCORES = np.linspace(-3.25, 3.25, 53)
# The classes are centred on these quantiles of the level of flow.
_CLASS_QUANTILES = (0.0, 0.15, 0.4, 0.7, 0.9, 0.98)
# Each class borrows this many errors' worth from the whole record, which steadies one that has few of its own.
_BORROWED_ERRORS = 20.0


def _weighted_quantiles(errors: Series, weights: Series) -> Float[np.ndarray, " score"]:
    """The quantiles of the `errors` at the `SCORES`, if each error counts with its weight."""
    rising = np.argsort(errors)
    share_below = (np.cumsum(weights[rising]) - weights[rising] / 2) / weights.sum()
    return np.interp(ndtr(SCORES), share_below, errors[rising])


class Shape(NamedTuple):
    """The distribution of the standardised errors, which may differ between low and high flows.

    Attributes:
        centres: the level of flow at the centre of each class, on the scale of the errors.
        quantiles: the quantile of the errors in each class at each of the `SCORES`.
    """

    centres: Float[np.ndarray, " class"]
    quantiles: Float[np.ndarray, "class score"]

    @classmethod
    def fit(cls, level: Series, errors: Series) -> "Shape":
        """Learn from each step's `level` of flow and its standardised error. Neither may have gaps."""
        centres = class_centres(level, _CLASS_QUANTILES)
        weights_by_class = memberships(level, centres).T + _BORROWED_ERRORS / len(errors)
        return cls(centres, np.array([_weighted_quantiles(errors, weights) for weights in weights_by_class]))

    def errors(self, level: Series, scores: Float[np.ndarray, "draw time"]) -> Float[np.ndarray, "draw time"]:
        """The standardised errors that have the same ranks as the standard normal `scores`, at each step's `level`."""
        table_by_step = memberships(level, self.centres) @ self.quantiles
        # Interpolate linearly in each step's own table. The scores are evenly spaced, so no search is needed.
        position = (scores.clip(SCORES[0], SCORES[-1]) - SCORES[0]) / (SCORES[1] - SCORES[0])
        below = np.minimum(position.astype(int), len(SCORES) - 2)
        steps = np.arange(len(level))
        return table_by_step[steps, below] + (position - below) * np.diff(table_by_step)[steps, below]
