"""What the errors may depend on: the simulated flow, its recent past, the rain and the season.

No observed flow is among them, and none looks ahead. Stored coefficients refer to these columns by position, so a
change here needs a new version of the file formats, with the present columns kept for older files.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from hydrojax.residuals.predictive.regression import Columns, Series

_MEMORIES_IN_DAYS = (0.0, 0.25, 1.0, 2.5, 7.0, 30.0, 120.0)
_RECENT_DAYS = 5.0
_USUAL_DAYS = 30.0


class Conditions(NamedTuple):
    """The simulations and the weather from the start of the warm-up, in totals over the scored step.

    Attributes:
        flows: the flow of each model, in mm per step.
        precip: in mm per step.
        day_of_year: from 1.
        dt: the step in days.
        warmup: how many of the first steps are not scored.
    """

    flows: Float[np.ndarray, "model time"]
    precip: Series
    day_of_year: Series
    dt: float
    warmup: int


def _past_mean(series: Series, days: float, dt: float) -> Series:
    """The mean of earlier steps, with weights that fade over `days`. Over a step or less, it is the last value."""
    earlier = pd.Series(np.append(series[0], series[:-1]))
    return earlier.ewm(alpha=dt / max(days, dt), adjust=False).mean().to_numpy()


def seasons(day_of_year: Series) -> list[Series]:
    """The sine and the cosine of the year, and then those of the half year."""
    angle = 2 * np.pi * day_of_year / 365.25
    return [np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)]


class ErrorPredictors(NamedTuple):
    """`Conditions` on the scale of the errors: `models`, their weighted mean `flow`, and `rain` are all transformed."""

    models: Float[np.ndarray, "model time"]
    flow: Series
    rain: Series
    conditions: Conditions

    def _scored(self, columns: list[Series]) -> Columns:
        return np.column_stack(columns)[self.conditions.warmup :]

    def of_mean(self) -> Columns:
        """The departure of each model from the mean, the season, and how flow and rain differ from their past."""
        dt = self.conditions.dt
        memories = sorted({max(days, dt) for days in _MEMORIES_IN_DAYS})
        usual_rain = _past_mean(self.rain, _USUAL_DAYS, dt)
        columns = [*(self.models - self.flow), *seasons(self.conditions.day_of_year), self.rain - usual_rain]
        columns += [self.flow - _past_mean(self.flow, days, dt) for days in memories]
        columns += [_past_mean(self.rain, days, dt) - usual_rain for days in memories if days != _USUAL_DAYS]
        return self._scored(columns)

    def of_spread(self, centre: Series, small: float) -> Columns:
        """The flow, its changes, the rain, the season and the disagreement between the models.

        Args:
            centre: the corrected flow of the scored steps.
            small: added to a size before its logarithm is taken.
        """
        dt = self.conditions.dt
        change = self.flow - _past_mean(self.flow, 0.0, dt)
        disagreement = self.models.std(axis=0)
        sizes = [np.maximum(change, 0.0), np.abs(change), _past_mean(np.abs(change), _RECENT_DAYS, dt)]
        sizes += [disagreement, _past_mean(disagreement, 2 * _RECENT_DAYS, dt)]
        rain = [self.rain, _past_mean(self.rain, 0.0, dt), _past_mean(self.rain, _RECENT_DAYS, dt)]
        columns = [*(np.log(size + small) for size in sizes), *rain, *seasons(self.conditions.day_of_year)]
        return np.column_stack([centre, np.log(centre + small), self._scored(columns)])
