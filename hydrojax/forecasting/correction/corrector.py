"""The corrected forecasts that rest on one sample of the particles."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, Scalar

from hydrojax.data.catchment import Catchment
from hydrojax.engine.lengths import power_of_two_from
from hydrojax.engine.members import map_members
from hydrojax.engine.timeloop import flow_series
from hydrojax.errors import InputError
from hydrojax.forecasting.correction.predictors import ForecastPairs, LeadPredictors, Steps
from hydrojax.forecasting.correction.regression import (
    MIN_PAIRS_TO_LEARN,
    LeadCorrection,
    QuantileTable,
    first_guess_table,
)
from hydrojax.forecasting.correction.sample import ParticleSample
from hydrojax.forecasting.particles import NO_FINITE_FLOW
from hydrojax.forecasting.record import totals_of, usable_flows
from hydrojax.forecasting.setup import ForecastSetup
from hydrojax.models.assembly import assemble, forcing_of, padded_forcing
from hydrojax.models.simulation import SharedRun
from hydrojax.residuals.predictive.shape import SCORES

# The sample's runs are padded to at least this many steps, so that most records share one compiled program.
_MIN_RUN_STEPS = 8192
# The working memory that one member of the sample needs for each row.
_BYTES_PER_ROW = 32
# Simulated flows are capped at this, in mm per step.
_MAX_FLOW = 1e6

# Each lead up to this has a regression of its own.
_MAX_OWN_LEAD = 10
# Longer leads share the regressions of leads that are this ratio apart.
_LEAD_RATIO = 1.25

# The correlation between leads is estimated from at most so many past forecasts.
_MAX_FORECASTS_TO_CORRELATE = 1000
# The first guess at that correlation counts for so many forecasts.
_CORRELATION_PRIOR_COUNT = 20.0


def _member_flow(run: SharedRun, free: dict[str, Scalar]) -> Float[Array, " time"]:
    """The flow of one member of the sample. It is NaN if the member's parameters break a condition of the model."""
    member = assemble(run.model, {**run.values, **free}, run.dt)
    _, flow = flow_series(member.dynamics, member.state, run.forcing, run.group)
    return jnp.where(member.admissible(), flow, jnp.nan)


def _fitted_lead(lead: Steps) -> Steps:
    """For each lead, the lead whose regression serves it."""
    exponent = np.round(np.log(lead / _MAX_OWN_LEAD) / np.log(_LEAD_RATIO))
    shared_lead = np.round(_MAX_OWN_LEAD * _LEAD_RATIO**exponent)
    return np.where(lead <= _MAX_OWN_LEAD, lead, shared_lead).astype(int)


class Corrector:
    """Forecasts from a `sample`, corrected by what its errors were in the remembered steps before it was drawn.

    The regression of a lead is fitted when it is first needed. The public methods count steps from the start of the
    record, and everything private counts them from the start of the sample's runs.

    Args:
        setup: the forecast's set-up.
        records: the record, once for each equally likely weather to come.
        sample: the particles whose flow is corrected.
        stop: no step from this one on will be forecast.
    """

    def __init__(self, setup: ForecastSetup, records: Sequence[Catchment], sample: ParticleSample, stop: int) -> None:
        self._setup = setup
        self._sample = sample
        first_remembered = 0 if setup.memory is None else max(sample.step - setup.memory, 0)
        self._run_start = max(first_remembered - setup.restart_warmup, 0)
        self._run_stop = int(stop)
        self._training_steps = np.arange(first_remembered, sample.step) - self._run_start
        self._predictors_by_weather = [self._predictors_of(record) for record in records]
        self._corrections: dict[int, LeadCorrection | None] = {}

    def _simulate(self, data: Catchment) -> Float[np.ndarray, "member time"]:
        """Run the sample, and return its flows in mm per step, with NaN where a run has failed."""
        setup = self._setup
        steps = self._run_stop - self._run_start
        # The forcing is lengthened to a power of two, so that a growing record seldom needs a new compilation.
        padded_steps = max(power_of_two_from(steps), _MIN_RUN_STEPS)
        forcing = forcing_of(setup.model, data, setup.row_of(self._run_start), setup.row_of(self._run_stop))
        forcing = padded_forcing(forcing, (padded_steps - steps) * setup.group)

        run = SharedRun(setup.model, data.dt, forcing, setup.fixed_arrays, {}, setup.group)
        free = setup.space.named(self._sample.values)
        flows = map_members(_member_flow, run, free, _BYTES_PER_ROW * len(forcing["precip"]))[:, :steps]
        is_finite = np.isfinite(flows)
        if not is_finite.any(axis=0).all():
            raise InputError(NO_FINITE_FLOW)
        return np.where(is_finite, flows.clip(0, _MAX_FLOW), np.nan)

    def _predictors_of(self, data: Catchment) -> LeadPredictors:
        setup = self._setup
        steps = np.arange(self._run_start, self._run_stop)
        return LeadPredictors(
            members=self._simulate(data),
            observed=usable_flows(setup, data)[steps],
            precip=totals_of(setup, data.precip)[steps],
            day_of_year=data.time[setup.row_of(steps)].day_of_year.to_numpy(),
            dt=data.dt * setup.group,
            known_steps=self._sample.step - self._run_start,
        )

    def _correction(self, lead: int) -> LeadCorrection | None:
        """The regressions of this `lead`, or None if there are too few past forecasts to learn from."""
        if lead not in self._corrections:
            predictors = self._predictors_by_weather[0]  # All weathers share the past.
            target = self._training_steps[~np.isnan(predictors.observed[self._training_steps])]
            origin = predictors.last_observed[np.maximum(target - lead + 1, 0)]
            has_origin = origin >= 0
            pairs = ForecastPairs(origin[has_origin], target[has_origin])
            has_enough = len(pairs.target) >= MIN_PAIRS_TO_LEARN
            self._corrections[lead] = LeadCorrection.fit(predictors, pairs, lead) if has_enough else None
        return self._corrections[lead]

    def _table(self, predictors: LeadPredictors, issued: Steps, target: Steps) -> QuantileTable:
        """One weather's part of `tables`."""
        origin = predictors.last_observed[issued]
        leads = _fitted_lead(target - origin)
        table = np.empty((len(target), len(SCORES)))
        for lead in np.unique(leads):
            rows = leads == lead
            pairs = ForecastPairs(origin[rows], target[rows])
            correction = self._correction(int(lead))
            if correction is None:
                table[rows] = first_guess_table(predictors, pairs)
            else:
                table[rows] = correction.table(predictors, pairs)
        return table

    def tables(self, issued: Steps, target: Steps) -> Float[np.ndarray, "weather time score"]:
        """Forecast steps under each weather, as tables of the square root of flow.

        Args:
            issued: for each forecast, the first step whose observed flow it does not know.
            target: for each forecast, the step that it is of.
        """
        issued = issued - self._run_start
        target = target - self._run_start
        return np.array([self._table(predictors, issued, target) for predictors in self._predictors_by_weather])

    def correlation(self, leads: Int[np.ndarray, " lead"]) -> Float[np.ndarray, "lead lead"]:
        """Estimate from past forecasts the correlation between the normal scores of the errors at these `leads`."""
        predictors = self._predictors_by_weather[0]
        # These past forecasts knew some flow, and all their leads fall within the training steps.
        issued = self._training_steps[: max(len(self._training_steps) - leads.max() + 1, 0)]
        issued = issued[predictors.last_observed[issued] >= 0]
        stride = len(issued) // _MAX_FORECASTS_TO_CORRELATE + 1
        issued = issued[::stride]

        scores = np.zeros((len(leads), len(issued)))
        for row, lead in enumerate(leads):
            target = issued + lead - 1
            table = self._table(predictors, issued, target)
            # A dry step says only that its error was low, so it is left out like a gap.
            scores[row] = [
                np.interp(observed, quantiles, SCORES) if observed > 0 else 0.0
                for observed, quantiles in zip(predictors.observed[target], table, strict=True)
            ]
        first_guess = predictors.persistence ** np.abs(leads[:, None] - leads)
        products = scores @ scores.T + _CORRELATION_PRIOR_COUNT * first_guess
        return products / np.sqrt(np.outer(np.diag(products), np.diag(products)))
