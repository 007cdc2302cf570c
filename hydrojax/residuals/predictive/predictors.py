"""What the errors may depend on: the simulated flow, its recent past, the rain and the season.

No observed flow is among them, and none looks ahead. Stored coefficients refer to these columns by position, so a
change here needs a new version of the file formats, with the present columns kept for older files.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from hydrojax.data.times import DAYS_PER_YEAR
from hydrojax.residuals.predictive.regression import Columns, Series

# The spans over which the past is averaged, in days. A span of one step or less gives the previous step alone.
_PREVIOUS_STEP = 0.0
_RECENT_DAYS = 5.0
_USUAL_DAYS = 30.0
_MEMORIES_IN_DAYS = (_PREVIOUS_STEP, 0.25, 1.0, 2.5, 7.0, _USUAL_DAYS, 120.0)


class Conditions(NamedTuple):
    """The simulations and the weather from the start of the warm-up, in totals over the scored step.

    Attributes:
        flows: the flow of each model, in mm per step.
        precip: the precipitation, in mm per step.
        day_of_year: the day of each step, which is 1 on 1 January.
        dt: the length of a step in days.
        warmup: how many of the first steps are not scored.
    """

    flows: Float[np.ndarray, "model time"]
    precip: Series
    day_of_year: Series
    dt: float
    warmup: int


def _past_mean(series: Series, days: float, dt: float) -> Series:
    """The mean of earlier steps, with weights that fade over `days`. Over a step or less, it is the previous value."""
    earlier = pd.Series(np.append(series[0], series[:-1]))
    return earlier.ewm(alpha=dt / max(days, dt), adjust=False).mean().to_numpy()


def seasons(day_of_year: Series) -> list[Series]:
    """Four predictors of the season: the sine and the cosine of the year, and then those of the half year."""
    angle = 2 * np.pi * day_of_year / DAYS_PER_YEAR
    return [np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)]


class ErrorPredictors(NamedTuple):
    """The series from which the predictors are made. Like `Conditions`, they begin with the warm-up.

    Attributes:
        models: the flow of each model, on the scale of the errors.
        flow: the weighted mean of `models`.
        rain: the square root of the precipitation over its mean in calibration.
        conditions: what those three were made from.
    """

    models: Float[np.ndarray, "model time"]
    flow: Series
    rain: Series
    conditions: Conditions

    @property
    def scored_flow(self) -> Series:
        """The `flow` without the warm-up."""
        return self.flow[self.conditions.warmup :]

    def _scored_table(self, columns: list[Series]) -> Columns:
        """The `columns` side by side, without the rows of the warm-up."""
        return np.column_stack(columns)[self.conditions.warmup :]

    def of_mean(self) -> Columns:
        """The predictors of the mean error at each scored step.

        They are each model's departure from the mean, the season, and how flow and rain differ from their past.
        """
        dt = self.conditions.dt
        memories = sorted({max(days, dt) for days in _MEMORIES_IN_DAYS})
        usual_rain = _past_mean(self.rain, _USUAL_DAYS, dt)
        model_departures = self.models - self.flow
        flow_changes = [self.flow - _past_mean(self.flow, days, dt) for days in memories]
        past_rain = [_past_mean(self.rain, days, dt) - usual_rain for days in memories if days != _USUAL_DAYS]
        season = seasons(self.conditions.day_of_year)
        return self._scored_table([*model_departures, *season, self.rain - usual_rain, *flow_changes, *past_rain])

    def of_spread(self, centre: Series, small: float) -> Columns:
        """The predictors of the error's size at each scored step.

        They are the flow, its changes, the disagreement between the models, the rain and the season.

        Args:
            centre: the corrected flow of the scored steps, on the scale of the errors.
            small: what is added to a size before its logarithm is taken.
        """
        dt = self.conditions.dt
        change = self.flow - _past_mean(self.flow, _PREVIOUS_STEP, dt)
        disagreement = self.models.std(axis=0)
        sizes = [
            np.maximum(change, 0.0),
            np.abs(change),
            _past_mean(np.abs(change), _RECENT_DAYS, dt),
            disagreement,
            _past_mean(disagreement, 2 * _RECENT_DAYS, dt),
        ]
        log_sizes = [np.log(size + small) for size in sizes]
        rain = [self.rain, _past_mean(self.rain, _PREVIOUS_STEP, dt), _past_mean(self.rain, _RECENT_DAYS, dt)]
        others = self._scored_table([*log_sizes, *rain, *seasons(self.conditions.day_of_year)])
        return np.column_stack([centre, np.log(centre + small), others])
