"""The forecasts that rest on one sample of the particles, and when that sample is drawn anew."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from hydrojax.data.catchment import Catchment
from hydrojax.engine.members import map_members
from hydrojax.engine.timeloop import flow_series
from hydrojax.errors import InputError
from hydrojax.forecasting.correction.predictors import LeadPredictors, Pairs, Steps
from hydrojax.forecasting.correction.regression import FEWEST_TO_LEARN, LeadCorrection, Table, first_table
from hydrojax.forecasting.record import totals_of, usable_flows
from hydrojax.forecasting.setup import ForecastSetup
from hydrojax.forecasting.swarm import NO_FINITE_FLOW, Swarm
from hydrojax.models.assembly import assemble, forcing_of, padded_forcing
from hydrojax.models.simulation import SharedRun
from hydrojax.residuals.predictive.shape import SCORES

_SAMPLE_SIZE = 32
# The sample is drawn anew once the observations have grown by this share, but at least so often in a full memory.
_GROWTH, _SAMPLES_PER_MEMORY = 0.125, 30
_SHORTEST_RUN = 8192
_LARGEST_FLOW = 1e6
# Each lead up to this has a regression of its own. Longer ones share those of leads that are a fixed ratio apart.
_OWN_LEADS, _LEAD_RATIO = 10, 1.25
# How many past forecasts show the correlation between leads, and how many the first guess at it counts for.
_FORECASTS_TO_CORRELATE, _CORRELATION_COUNTS_AS = 1000, 20.0


class ParticleSample(NamedTuple):
    """The parameter `values` of equally likely particles, drawn before the flow of `step` was taken in."""

    values: Float[np.ndarray, "member parameter"]
    step: int

    @classmethod
    def of(cls, swarm: Swarm) -> "ParticleSample":
        weights = np.exp(swarm.log_weights)
        even = (np.arange(_SAMPLE_SIZE) + 0.5) / _SAMPLE_SIZE
        return cls(swarm.values[np.cumsum(weights / weights.sum())[:-1].searchsorted(even)], swarm.steps)

    def expiry(self, setup: ForecastSetup, observed: np.ndarray) -> int:
        """The step before which the next sample is due, or one beyond the end of `observed`."""
        steps = np.flatnonzero(~np.isnan(observed))
        known = int(steps.searchsorted(self.step))
        more = max(int(min(known * _GROWTH, (setup.memory or known) / _SAMPLES_PER_MEMORY)), 3)
        return int(steps[known + more - 1]) + 1 if known + more <= len(steps) else len(observed) + 1


def _member_flow(run: SharedRun, own: dict[str, Array]) -> Array:
    member = assemble(run.model, run.values | own, run.dt)
    flow = flow_series(member.dynamics, member.state, run.forcing, run.group)[1]
    return jnp.where(member.admissible(), flow, jnp.nan)


def _fitted_lead(lead: Steps) -> Steps:
    rungs = np.round(np.log(lead / _OWN_LEADS) / np.log(_LEAD_RATIO))
    return np.where(lead <= _OWN_LEADS, lead, np.round(_OWN_LEADS * _LEAD_RATIO**rungs)).astype(int)


class Corrector:
    """Forecasts from a `sample`, corrected by what its errors were in the remembered steps before it was drawn.

    Args:
        setup: of the forecast.
        records: the record, once for each equally likely weather to come.
        sample: of the particles.
        stop: no step from this one on will be forecast.
    """

    def __init__(self, setup: ForecastSetup, records: Sequence[Catchment], sample: ParticleSample, stop: int) -> None:
        remembered = 0 if setup.memory is None else max(sample.step - setup.memory, 0)
        self._setup, self._sample, self._stop = setup, sample, int(stop)
        # Inside this class, steps count from the start of the sample's runs.
        self._start = max(remembered - setup.restart_warmup, 0)
        self._past = np.arange(remembered, sample.step) - self._start
        self._predictors = [self._predictors_of(record) for record in records]
        self._corrections: dict[int, LeadCorrection | None] = {}

    def _flows(self, data: Catchment) -> Float[np.ndarray, "member time"]:
        """The forcing is lengthened to a power of two, so that a growing record seldom recompiles."""
        setup, count = self._setup, self._stop - self._start
        spare = (max(1 << (count - 1).bit_length(), _SHORTEST_RUN) - count) * setup.group
        forcing = forcing_of(setup.model, data, setup.row_of(self._start), setup.row_of(self._stop))
        forcing = padded_forcing(forcing, spare)
        fixed = {name: np.asarray(value) for name, value in setup.fixed.items()}
        run, own = (
            SharedRun(setup.model, data.dt, forcing, fixed, {}, setup.group),
            setup.space.named(self._sample.values),
        )
        flows = map_members(_member_flow, run, own, 32 * len(forcing["precip"]))[:, :count]
        if not np.isfinite(flows).any(axis=0).all():
            raise InputError(NO_FINITE_FLOW)
        return np.where(np.isfinite(flows), flows.clip(0, _LARGEST_FLOW), np.nan)

    def _predictors_of(self, data: Catchment) -> LeadPredictors:
        setup, steps = self._setup, np.arange(self._start, self._stop)
        observed, precip = usable_flows(setup, data)[steps], totals_of(setup, data.precip)[steps]
        day_of_year = data.time[setup.row_of(steps)].day_of_year.to_numpy()
        known = self._sample.step - self._start
        return LeadPredictors(self._flows(data), observed, precip, day_of_year, data.dt * setup.group, known)

    def _correction(self, lead: int) -> LeadCorrection | None:
        if lead not in self._corrections:
            predictors = self._predictors[0]
            target = self._past[~np.isnan(predictors.observed[self._past])]
            origin = predictors.last_observed[np.maximum(target - lead + 1, 0)]
            pairs = Pairs(origin[origin >= 0], target[origin >= 0])
            enough = len(pairs.target) >= FEWEST_TO_LEARN
            self._corrections[lead] = LeadCorrection.fit(predictors, pairs, lead) if enough else None
        return self._corrections[lead]

    def _table(self, predictors: LeadPredictors, issued: Steps, target: Steps) -> Table:
        origin, table = predictors.last_observed[issued], np.empty((len(target), len(SCORES)))
        leads = _fitted_lead(target - origin)
        for lead in np.unique(leads):
            rows, correction = leads == lead, self._correction(int(lead))
            pairs = Pairs(origin[rows], target[rows])
            table[rows] = correction.table(predictors, pairs) if correction else first_table(predictors, pairs)
        return table

    def tables(self, issued: Steps, target: Steps) -> Float[np.ndarray, "weather time score"]:
        """The forecast of each step of `target` that knows the flows before the step beside it in `issued`."""
        return np.array([self._table(own, issued - self._start, target - self._start) for own in self._predictors])

    def correlation(self, leads: Steps) -> Float[np.ndarray, "lead lead"]:
        """That between the normal scores of one forecast's errors at these `leads`, as past forecasts show it."""
        predictors = self._predictors[0]
        issued = self._past[: max(len(self._past) - leads.max() + 1, 0)]
        issued = issued[predictors.last_observed[issued] >= 0]
        issued = issued[:: len(issued) // _FORECASTS_TO_CORRELATE + 1]
        scores = np.zeros((len(leads), len(issued)))
        for row, lead in zip(scores, leads, strict=True):
            table = self._table(predictors, issued, issued + lead - 1)
            observed = predictors.observed[issued + lead - 1]
            # A dry step says only that its error was low, so it is left out like a gap.
            row[:] = [np.interp(x, own, SCORES) if x > 0 else 0.0 for x, own in zip(observed, table, strict=True)]
        first_guess = predictors.persistence ** np.abs(leads[:, None] - leads)
        products = scores @ scores.T + _CORRELATION_COUNTS_AS * first_guess
        return products / np.sqrt(np.outer(np.diag(products), np.diag(products)))
