"""The chance that a river is dry."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from hydrojax.residuals.predictive.regression import Series, class_centres, memberships

# The classes are centred on these quantiles of the predicted flow: one at every 5 %.
_CLASS_QUANTILES = tuple(np.linspace(0, 1, 21))
# A class whose members add up to no more than this many steps is dropped.
_FEWEST_STEPS = 0.5


class Dryness(NamedTuple):
    """How often the river was dry, as a function of the predicted flow.

    Attributes:
        levels: the predicted flow at the centre of each class, on the scale of the errors, in rising order.
        chances: the share of the steps in each class on which the river was dry.
    """

    levels: Float[np.ndarray, " class"]
    chances: Float[np.ndarray, " class"]

    @classmethod
    def fit(cls, level: Series, dry: Bool[np.ndarray, " time"]) -> "Dryness":
        """Learn from the predicted `level` of each observed step, and from whether the river was `dry` in it."""
        centres = class_centres(level, _CLASS_QUANTILES)
        weights = memberships(level, centres)
        used = weights.sum(axis=0) > _FEWEST_STEPS
        dry_steps = dry @ weights[:, used]
        all_steps = weights[:, used].sum(axis=0)
        return cls(centres[used], dry_steps / all_steps)

    def chance(self, level: Series) -> Series:
        """The probability of a dry river at each predicted `level`, interpolated between the classes."""
        return np.interp(level, self.levels, self.chances)
