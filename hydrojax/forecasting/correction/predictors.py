"""What the error of a forecast may depend on. All flows and rain here are square roots of mm per step.

A forecast of the step `target` knows the observed flows up to its `origin`, and the weather up to the target.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from hydrojax.residuals.predictive.predictors import seasons
from hydrojax.residuals.predictive.regression import Columns, Series

Steps = Int[np.ndarray, " time"]

# Until the record says otherwise, this share of an error is left after a day.
_USUAL_PERSISTENCE = 0.8
# Until then, too, an error is taken to be this share of the flow, as if so many observations had shown it.
_USUAL_ERROR, _USUAL_ERROR_COUNTS_AS = 0.25, 3.0


def last_observed(observed: Series) -> Steps:
    """For each step, and for the one after the last, the latest earlier step that has a flow; −1 if there is none."""
    own = np.where(np.isnan(observed), -1, np.arange(len(observed)))
    return np.append(-1, np.maximum.accumulate(own))


def _earlier(series: Series, steps: int = 1) -> Series:
    return series[np.maximum(np.arange(len(series)) - steps, 0)]


def _recent(series: Series, steps: float) -> Series:
    """The mean up to each step, with weights that fade over so many `steps`."""
    return pd.Series(np.append(0.0, series)).ewm(alpha=1 / steps, adjust=False).mean().to_numpy()[1:]


class Pairs(NamedTuple):
    """Forecasts to make or to learn from. An `origin` of −1 says that no flow has been observed yet."""

    origin: Steps
    target: Steps


class LeadPredictors:
    """The series from which the columns of the regressions are picked.

    Args:
        members: the simulated flows of a sample of the particles, in mm per step. A failed run is NaN.
        observed, precip: in mm per step.
        day_of_year: from 1.
        dt: the step in days.
        known: how many of the first steps the regressions learn from. They set the river's typical flow.
    """

    def __init__(
        self,
        members: Float[np.ndarray, "member time"],
        observed: Series,
        precip: Series,
        day_of_year: Series,
        dt: float,
        known: int,
    ) -> None:
        roots = np.sqrt(members)
        self.simulated = np.nanmean(roots, axis=0)
        self.disagreement = np.nanstd(roots, axis=0)
        self.observed, self.rain = np.sqrt(observed), np.sqrt(precip)
        self.seasons = seasons(day_of_year)[:2]
        self.days_per_step = min(dt, 1.0)  # A longer step counts as one day: it brings only one observation.
        self.persistence = _USUAL_PERSISTENCE**self.days_per_step
        self.last_observed = last_observed(observed)

        # In a gap the last error is kept. The extra entry serves the steps before any observation.
        errors = self.observed - self.simulated
        self.error = np.append(errors, 0.0)[self.last_observed[1:]]
        self.flow = np.maximum(self.simulated + self.error, 0.0)

        # One more flow of 1 mm/d is imagined, so that a river that has always been dry has a scale.
        seen = ~np.isnan(errors[:known])
        typical = (self.observed[:known][seen].sum() + np.sqrt(dt)) / (seen.sum() + 1)
        self.small = 0.05 * typical
        squares = np.sum(errors[:known][seen] ** 2) + _USUAL_ERROR_COUNTS_AS * (_USUAL_ERROR * typical) ** 2
        self.typical_error = np.sqrt(squares / (seen.sum() + _USUAL_ERROR_COUNTS_AS))

        self.change = self.simulated - _earlier(self.simulated)
        self.rise = np.maximum(self.change, 0.0)
        self.observed_change = self.flow - _earlier(self.flow)

    def _left_of_error(self, pairs: Pairs) -> Series:
        return np.where(pairs.origin < 0, 0.0, self.persistence ** (pairs.target - pairs.origin))

    def first_guess(self, pairs: Pairs) -> Series:
        """The simulated flow, plus what is usually left of the last error."""
        return self.simulated[pairs.target] + self._left_of_error(pairs) * self.error[pairs.origin]

    def first_size(self, pairs: Pairs) -> Series:
        """The mean absolute error to expect of the first guess, from the past errors and the members' disagreement."""
        renewed = np.sqrt(1 - self._left_of_error(pairs) ** 2)
        return 0.8 * renewed * np.hypot(self.typical_error, self.disagreement[pairs.target])

    def of_centre(self, pairs: Pairs) -> Columns:
        """What corrects the first guess: the last errors, how flow has changed and will change, rain and season."""
        origin, target = pairs
        simulated, error, rain, small = self.simulated, self.error, self.rain, self.small
        weekly_error, monthly_error = _recent(error, 7), _recent(error, 30)
        at_origin = [error, _earlier(error), _earlier(error, 2), weekly_error, monthly_error, np.maximum(error, 0.0)]
        at_origin += [simulated, self.change, self.rise, np.maximum(self.observed_change, 0.0), rain]

        recent_rise = _recent(self.rise, 3)
        at_target = [np.ones(len(simulated)), simulated, self.change, _earlier(self.change)]
        at_target += [self.rise, _earlier(self.rise), rain, _earlier(rain), _earlier(rain, 2)]
        at_target += [_earlier(_recent(rain, 5)), rain**2, _earlier(rain) ** 2]
        at_target += [rain * simulated, _earlier(rain) * simulated]
        at_target += [season * series for season in self.seasons for series in (simulated, recent_rise)]

        # An error grows with a rising flood and shrinks in its recession, as it would if it lay in the stores.
        growth = (simulated[target] - simulated[origin]) / (simulated[target] + simulated[origin] + 2 * small)
        of_both = [error[origin] * growth, error[origin] * np.abs(growth), weekly_error[origin] * growth]
        # A river that is wetter than the model makes more of the coming rain.
        of_both += [series[target] * self.flow[origin] for series in (rain, _earlier(rain))]
        return np.column_stack([*(x[origin] for x in at_origin), *(x[target] for x in at_target), *of_both])

    def of_size(self, pairs: Pairs, lead: int) -> Columns:
        """What the log of the error's size depends on, but for the forecast itself. `lead` is the usual one."""
        origin, target = pairs
        error, rain, flow_change = self.error, self.rain, np.abs(self.observed_change)
        surprise = np.abs(error - _earlier(error))
        at_origin = [np.abs(error), surprise, _recent(surprise, 5), _recent(surprise, 40), self.flow]
        at_origin += [flow_change, _recent(flow_change, 5), _recent(np.abs(error - _earlier(error, lead)), 30)]
        at_target = [self.simulated, self.rise, np.abs(self.change), _recent(self.rise, 3), self.disagreement]
        rise_since, rain_since = (np.cumsum(x)[target] - np.cumsum(x)[origin] for x in (self.rise, rain))
        sizes = np.column_stack([*(x[origin] for x in at_origin), *(x[target] for x in at_target), rise_since])
        others = [x[target] for x in (rain, _earlier(rain), *self.seasons)] + [np.sqrt(rain_since / (target - origin))]
        return np.column_stack([self.logarithm(sizes), *others])

    def logarithm(self, sizes: np.ndarray) -> np.ndarray:
        """The logarithm of sizes that may be 0 or less."""
        return np.log(np.maximum(sizes, 0.0) + 0.1 * self.small)
