"""What the error of a forecast may depend on. All flows and rain here are square roots of mm per step.

A forecast of the step `target` knows the observed flows up to its `origin`, and the weather up to the target.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from hydrojax.residuals.predictive.predictors import seasons
from hydrojax.residuals.predictive.regression import Columns, Series

Steps: TypeAlias = Int[np.ndarray, " time"]

# Until the record says otherwise, this share of an error is left after a day.
_USUAL_PERSISTENCE = 0.8
# Until then, too, an error is taken to be this share of the typical flow, as if a few observations had shown it.
_USUAL_RELATIVE_ERROR = 0.25
_USUAL_ERROR_PRIOR_COUNT = 3.0
# The mean absolute value of a Gaussian error is about this share of its standard deviation.
_MEAN_ABSOLUTE_PER_DEVIATION = 0.8
# A small flow, which keeps ratios and logarithms finite, is this share of the typical one.
_SMALL_FLOW_SHARE = 0.05


def last_observed(observed: Series) -> Int[np.ndarray, " time+1"]:
    """For each step, and for the one after the last, the latest earlier step that has a flow; −1 if there is none."""
    observed_steps = np.where(np.isnan(observed), -1, np.arange(len(observed)))
    return np.append(-1, np.maximum.accumulate(observed_steps))


def _lagged(series: Series, steps: int = 1) -> Series:
    """The value so many `steps` before each step. The first value stands in for those before the start."""
    return series[np.maximum(np.arange(len(series)) - steps, 0)]


def _recent_mean(series: Series, steps: float) -> Series:
    """The exponentially weighted mean up to each step, which starts from 0 and fades over so many `steps`."""
    return pd.Series(np.append(0.0, series)).ewm(alpha=1 / steps, adjust=False).mean().to_numpy()[1:]


class ForecastPairs(NamedTuple):
    """Forecasts to make or to learn from, each as a pair of steps.

    Attributes:
        origin: the last step whose observed flow the forecast knows, or −1 if it knows none.
        target: the step that is forecast.
    """

    origin: Steps
    target: Steps


class LeadPredictors:
    """The series from which the columns of the regressions are picked.

    Args:
        members: the simulated flows of a sample of the particles, in mm per step. A failed run is NaN.
        observed: the observed flow in mm per step, with NaN for gaps.
        precip: the precipitation in mm per step.
        day_of_year: the day of the year of each step, from 1.
        dt: the length of a step, in days.
        known_steps: how many of the first steps were known when the sample was drawn. They set the typical flow and the
            typical error.

    Attributes:
        simulated: the mean of the members.
        member_spread: their standard deviation.
        observed: the observed flow.
        rain: the precipitation.
        seasons: the sine and the cosine of the time of year.
        days_per_step: how many days of experience an observation counts for.
        persistence: the share of an error that is usually left after one step.
        last_observed: what the function of that name gives for the observed flow.
        error: observed less simulated flow. In a gap it is the last known error.
        flow: the observed flow, with gaps filled by the simulated flow plus that error.
        small_flow: a flow that is small for this river.
        typical_error: the root mean square of the known errors, drawn towards a usual value while they are few.
        simulated_change: the change of the simulated flow since the step before.
        simulated_rise: that change where it is positive, and else 0.
        flow_change: the change of `flow` since the step before.
    """

    def __init__(
        self,
        members: Float[np.ndarray, "member time"],
        observed: Series,
        precip: Series,
        day_of_year: Series,
        dt: float,
        known_steps: int,
    ) -> None:
        roots = np.sqrt(members)
        self.simulated = np.nanmean(roots, axis=0)
        self.member_spread = np.nanstd(roots, axis=0)
        self.observed = np.sqrt(observed)
        self.rain = np.sqrt(precip)
        self.seasons = seasons(day_of_year)[:2]
        self.days_per_step = min(dt, 1.0)  # A longer step counts as one day: it brings only one observation.
        self.persistence = _USUAL_PERSISTENCE**self.days_per_step
        self.last_observed = last_observed(observed)

        # The steps before any observation have the index −1, and so get the error of 0 that is appended.
        errors = self.observed - self.simulated
        self.error = np.append(errors, 0.0)[self.last_observed[1:]]
        self.flow = np.maximum(self.simulated + self.error, 0.0)

        is_observed = ~np.isnan(errors[:known_steps])
        known_flows = self.observed[:known_steps][is_observed]
        known_errors = errors[:known_steps][is_observed]
        # One more flow of 1 mm/d is imagined, so that a river that has always been dry has a scale.
        typical_flow = (known_flows.sum() + np.sqrt(dt)) / (is_observed.sum() + 1)
        self.small_flow = _SMALL_FLOW_SHARE * typical_flow
        usual_error = _USUAL_RELATIVE_ERROR * typical_flow
        squares = np.sum(known_errors**2) + _USUAL_ERROR_PRIOR_COUNT * usual_error**2
        self.typical_error = np.sqrt(squares / (is_observed.sum() + _USUAL_ERROR_PRIOR_COUNT))

        self.simulated_change = self.simulated - _lagged(self.simulated)
        self.simulated_rise = np.maximum(self.simulated_change, 0.0)
        self.flow_change = self.flow - _lagged(self.flow)

    def _persisting_share(self, pairs: ForecastPairs) -> Series:
        """The share of the error at each origin that is usually left at the target."""
        return np.where(pairs.origin < 0, 0.0, self.persistence ** (pairs.target - pairs.origin))

    def first_guess(self, pairs: ForecastPairs) -> Series:
        """The forecast before any regression: the simulated flow, plus what is usually left of the last error."""
        return self.simulated[pairs.target] + self._persisting_share(pairs) * self.error[pairs.origin]

    def first_guess_size(self, pairs: ForecastPairs) -> Series:
        """The mean absolute error to expect of the first guess, from the past errors and the members' spread."""
        new_share = np.sqrt(1 - self._persisting_share(pairs) ** 2)
        deviation = np.hypot(self.typical_error, self.member_spread[pairs.target])
        return _MEAN_ABSOLUTE_PER_DEVIATION * new_share * deviation

    def centre_columns(self, pairs: ForecastPairs) -> Columns:
        """What corrects the first guess: the last errors, how flow has changed and will change, rain and season.

        The last three errors must stay the first three columns, which the ridge regression penalises less.
        """
        origin, target = pairs
        simulated = self.simulated
        error = self.error
        rain = self.rain
        previous_rain = _lagged(rain)
        recent_error = _recent_mean(error, 7)
        recent_rise = _recent_mean(self.simulated_rise, 3)

        at_origin = [
            error,
            _lagged(error),
            _lagged(error, 2),
            recent_error,
            _recent_mean(error, 30),
            np.maximum(error, 0.0),
            simulated,
            self.simulated_change,
            self.simulated_rise,
            np.maximum(self.flow_change, 0.0),
            rain,
        ]
        at_target = [
            np.ones(len(simulated)),
            simulated,
            self.simulated_change,
            _lagged(self.simulated_change),
            self.simulated_rise,
            _lagged(self.simulated_rise),
            rain,
            previous_rain,
            _lagged(rain, 2),
            _lagged(_recent_mean(rain, 5)),
            rain**2,
            previous_rain**2,
            rain * simulated,
            previous_rain * simulated,
        ]
        for season in self.seasons:
            at_target += [season * simulated, season * recent_rise]

        growth = (simulated[target] - simulated[origin]) / (simulated[target] + simulated[origin] + 2 * self.small_flow)
        interactions = [
            # An error grows with a rising flood and shrinks in its recession, as it would if it lay in the stores.
            error[origin] * growth,
            error[origin] * np.abs(growth),
            recent_error[origin] * growth,
            # A river that is wetter than the model makes more of the coming rain.
            rain[target] * self.flow[origin],
            previous_rain[target] * self.flow[origin],
        ]
        columns = [series[origin] for series in at_origin] + [series[target] for series in at_target] + interactions
        return np.column_stack(columns)

    def size_columns(self, pairs: ForecastPairs, lead: int) -> Columns:
        """What the logarithm of the error's size depends on, other than the forecast flow itself.

        `lead` is the lead that the regression is for. That of a pair may differ, after a gap or far ahead.
        """
        origin, target = pairs
        error = self.error
        error_change = np.abs(error - _lagged(error))
        error_change_over_lead = np.abs(error - _lagged(error, lead))
        flow_change = np.abs(self.flow_change)

        def sum_since_origin(series: Series) -> Series:
            running_sum = np.cumsum(series)
            return running_sum[target] - running_sum[origin]

        at_origin = [
            np.abs(error),
            error_change,
            _recent_mean(error_change, 5),
            _recent_mean(error_change, 40),
            self.flow,
            flow_change,
            _recent_mean(flow_change, 5),
            _recent_mean(error_change_over_lead, 30),
        ]
        at_target = [
            self.simulated,
            self.simulated_rise,
            np.abs(self.simulated_change),
            _recent_mean(self.simulated_rise, 3),
            self.member_spread,
        ]
        # These enter by their logarithms, so that the size is a product of their powers.
        magnitudes = [series[origin] for series in at_origin] + [series[target] for series in at_target]
        magnitudes.append(sum_since_origin(self.simulated_rise))

        weather = [series[target] for series in (self.rain, _lagged(self.rain), *self.seasons)]
        weather.append(np.sqrt(sum_since_origin(self.rain) / (target - origin)))
        return np.column_stack([self.logarithm(np.column_stack(magnitudes)), *weather])

    def logarithm(self, magnitudes: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        """A logarithm that is finite for `magnitudes` of 0 or less, through an offset that suits this river."""
        return np.log(np.maximum(magnitudes, 0.0) + 0.1 * self.small_flow)
