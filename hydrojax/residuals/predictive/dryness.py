"""The chance that a river is dry."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from hydrojax.residuals.predictive.regression import Series, class_centres, memberships

_CLASS_LEVELS = tuple(np.linspace(0, 1, 21))


class Dryness(NamedTuple):
    """The share of dry steps in each class of predicted flow, and the `levels` of flow at the classes' centres."""

    levels: np.ndarray
    chances: np.ndarray

    @classmethod
    def fit(cls, level: Series, dry: Bool[np.ndarray, " time"]) -> "Dryness":
        """From the predicted `level` of each observed step, and whether the river was `dry` in it."""
        centres = class_centres(level, _CLASS_LEVELS)
        weights = memberships(level, centres)
        used = weights.sum(axis=0) > 0.5
        return cls(centres[used], dry @ weights[:, used] / weights[:, used].sum(axis=0))

    def chance(self, level: Series) -> Series:
        return np.interp(level, self.levels, self.chances)
