"""Forecasts at every lead from every step of a record, in one pass and with the weather that was observed."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from hydrojax.data.catchment import Catchment
from hydrojax.forecasting import bare
from hydrojax.forecasting.correction import tables
from hydrojax.forecasting.correction.corrector import Corrector
from hydrojax.forecasting.filtering import FilterState, filter_steps
from hydrojax.forecasting.mixtures import MEMBER_LEVELS
from hydrojax.forecasting.projection import ActiveParticles, FlowProjection, TargetStep, flow_from_chunk_start
from hydrojax.forecasting.record import usable_flows
from hydrojax.forecasting.runs import ChunkRun, ChunkRunner
from hydrojax.forecasting.setup import ForecastSetup
from hydrojax.methods.driver import Report
from hydrojax.results.verification import crps_of_sorted


class _IssueStep(NamedTuple):
    """A step before which forecasts are issued: the filter's `state`, and the particles' `run` through its chunk."""

    state: FilterState
    run: ChunkRun


class _LeadBatch(NamedTuple):
    """Forecasts of the steps `target` at one `lead`: their quantiles, and even samples in rising order."""

    target: Int[np.ndarray, " time"]
    lead: int
    quantiles: Float[np.ndarray, "time quantile"]
    members: Float[np.ndarray, "time member"]


class ForecastsByLead(NamedTuple):
    """The forecasts of each step at each lead. They are NaN where a forecast would have been issued in the warm-up.

    Attributes:
        flow: their quantiles, in mm per step.
        crps: their continuous ranked probability scores, in mm per step.
        chance: their chances that the flow is above each threshold.
    """

    flow: Float[np.ndarray, "time lead quantile"]
    crps: Float[np.ndarray, "time lead"]
    chance: Float[np.ndarray, "time lead threshold"]


def _robust_batches(
    setup: ForecastSetup, data: Catchment, issues: Iterator[_IssueStep], leads: int, stop: int
) -> Iterator[_LeadBatch]:
    """Forecast the steps before `stop`, with one batch for each sample of the particles and each lead."""

    def step_of_sample(issue: _IssueStep) -> int | None:
        return None if issue.state.sample is None else issue.state.sample.step

    for _, with_same_sample in groupby(issues, step_of_sample):
        samples_by_step = {issue.state.steps: issue.state.sample for issue in with_same_sample}
        issue_steps = np.array(list(samples_by_step))
        sample = samples_by_step[min(samples_by_step)]
        assert sample is not None
        corrector = Corrector(setup, [data], sample, stop=min(int(issue_steps[-1]) + leads, stop))
        for lead in range(1, leads + 1):
            issued = issue_steps[issue_steps + lead <= stop]
            if len(issued):
                target = issued + lead - 1
                by_weather = corrector.tables(issued, target)
                quantiles = tables.quantiles(by_weather, setup.quantiles)
                yield _LeadBatch(target, lead, quantiles, tables.quantiles(by_weather, MEMBER_LEVELS))


def _bare_batches(
    setup: ForecastSetup,
    runner: ChunkRunner,
    issues: Iterator[_IssueStep],
    leads: int,
    observed: Float[np.ndarray, " step"],
) -> Iterator[_LeadBatch]:
    """Forecast the steps of `observed`, with one batch for each forecast."""
    observations = bare.count_observations(observed)
    previous_run = None
    for state, run in issues:
        particles = state.particles
        if run is not previous_run:
            # The flow is simulated once for each run, as far as any forecast from its chunk will need it.
            stop = min((particles.chunk + 1) * setup.chunk + leads - 1, len(observed))
            flow = flow_from_chunk_start(setup, runner, particles, run, stop)
            previous_run = run
        length = min(leads, len(observed) - particles.steps)
        projection = FlowProjection.of(setup, particles, run, flow, length)
        for first in range(0, length, projection.steps_per_batch):
            aheads = range(first, min(first + projection.steps_per_batch, length))
            targets = [TargetStep(projection, ahead) for ahead in aheads]
            forecasts = bare.forecasts(setup, ActiveParticles.at(targets), observations)
            for target, quantiles, members in zip(targets, forecasts.quantiles, forecasts.members, strict=True):
                yield _LeadBatch(np.array([target.step]), target.ahead + 1, quantiles[None], members[None])


@np.errstate(all="ignore")  # Failed particles are −∞.
def forecast_every_lead(
    setup: ForecastSetup,
    data: Catchment,
    start: FilterState,
    steps: range,
    leads: int,
    thresholds: Float[np.ndarray, " threshold"],
    report: Report,
) -> ForecastsByLead:
    """Run the filter through the record, and forecast each of the `steps` at every lead from 1 to `leads`.

    Args:
        setup: the forecast's set-up.
        data: the record.
        start: a state of the filter from no later than the first forecast that is needed.
        steps: the steps to forecast.
        leads: the longest lead, in steps.
        thresholds: the flows whose chances are wanted, in mm per step.
        report: it is told the progress.
    """
    observed = usable_flows(setup, data)
    runner = ChunkRunner(setup, data, observed)
    first_issued = max(steps.start - leads + 1, setup.warmup)
    issues = (
        _IssueStep(state, run)
        for state, run in filter_steps(setup, data, runner, start, steps.stop, report)
        if run is not None and state.steps >= first_issued
    )
    if setup.errors.is_robust:
        batches = _robust_batches(setup, data, issues, leads, steps.stop)
    else:
        batches = _bare_batches(setup, runner, issues, leads, observed[: steps.stop])

    forecasts = ForecastsByLead(
        flow=np.full((len(steps), leads, len(setup.quantiles)), np.nan),
        crps=np.full((len(steps), leads), np.nan),
        chance=np.full((len(steps), leads, len(thresholds)), np.nan),
    )
    min_flow = -np.inf if data.signed_flow else 0.0
    for batch in batches:
        is_wanted = batch.target >= steps.start
        target = batch.target[is_wanted]
        members = np.maximum(batch.members[is_wanted], min_flow).T
        crps, _ = crps_of_sorted(observed[target], members)
        time_and_lead = (target - steps.start, batch.lead - 1)
        forecasts.flow[time_and_lead] = np.maximum(batch.quantiles[is_wanted], min_flow)
        forecasts.crps[time_and_lead] = crps
        forecasts.chance[time_and_lead] = np.mean(members[..., None] > thresholds, axis=0)
    return forecasts
