"""Make the history, which is what was forecast for each step before its flow was seen, and the outlook."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Int
from numpy.typing import ArrayLike

from hydrojax.data.catchment import Catchment
from hydrojax.forecasting import bare, step_dataset
from hydrojax.forecasting.correction import tables
from hydrojax.forecasting.correction.corrector import Corrector
from hydrojax.forecasting.correction.predictors import last_observed
from hydrojax.forecasting.correction.sample import ParticleSample
from hydrojax.forecasting.filtering import FilterState, filter_steps, with_snapshot
from hydrojax.forecasting.mixtures import GOLDEN_RATIO_FRACTION, MEMBER_LEVELS, StepForecasts
from hydrojax.forecasting.particle_quantiles import describe_particles
from hydrojax.forecasting.projection import ActiveParticles, FlowProjection, TargetStep, project
from hydrojax.forecasting.record import steps_with_flow, usable_flows
from hydrojax.forecasting.runs import ChunkRunner
from hydrojax.forecasting.setup import ForecastSetup
from hydrojax.methods.driver import Report
from hydrojax.results.verification import crps_of_sorted


class _StepsOfSample(NamedTuple):
    """The `steps` whose robust forecasts rest on one `sample` of the particles. They are all forecast together."""

    sample: ParticleSample
    steps: list[int]


class _HistoryBuilder:
    """Collects the forecasts of consecutive steps, works them out in batches, and makes a dataset of them.

    Args:
        setup: the forecast's set-up.
        records: the record, once for each equally likely weather.
        first_step: the first step that will be added. Those before `setup.first_reported` are passed over.
    """

    def __init__(self, setup: ForecastSetup, records: Sequence[Catchment], first_step: int) -> None:
        self._setup = setup
        self._records = records
        self.first_step = max(first_step, setup.first_reported)
        self.observed = usable_flows(setup, records[0])
        self._last_observed = last_observed(self.observed)
        self._observations = bare.count_observations(self.observed)

        self._variables = step_dataset.blank_variables(setup, max(len(self.observed) - self.first_step, 0))
        self._steps_entered = 0

        # The steps that wait to be worked out, the parameter values that they share, and how many of those differ.
        self._batch: list[TargetStep] = []
        self._batch_values = np.empty(0)
        self._distinct_particles = 0
        # The key is the step at which the sample was drawn.
        self._by_sample: dict[int, _StepsOfSample] = {}

    def add(self, projection: FlowProjection, sample: ParticleSample | None) -> None:
        """Add every step of the `projection` that is reported. `sample` is that of the same filter state."""
        particles = projection.particles
        if particles.values is not self._batch_values:  # They change only at a renewal.
            self._enter_batch()
            self._batch_values = particles.values
            self._distinct_particles = len(np.unique(particles.values, axis=0))
        for ahead in range(max(self.first_step - particles.steps, 0), projection.length):
            target = TargetStep(projection, ahead)
            self._batch.append(target)
            if sample is not None:
                self._by_sample.setdefault(sample.step, _StepsOfSample(sample, [])).steps.append(target.step)
            if len(self._batch) >= projection.steps_per_batch:
                self._enter_batch()

    def finish(self) -> xr.Dataset:
        """Work out all that still waits, and return the steps that were added."""
        self._enter_batch()
        for sample, steps in self._by_sample.values():
            self._enter_corrected(sample, np.array(steps))
        filled = {name: values[: self._steps_entered] for name, values in self._variables.items()}
        return step_dataset.from_variables(self._setup, self._records[0], self.first_step, filled)

    def _enter(self, steps: Int[np.ndarray, " step"], variables: Mapping[str, ArrayLike]) -> None:
        for name, values in variables.items():
            self._variables[name][steps - self.first_step] = values

    def _enter_batch(self) -> None:
        """Enter what the particles say of the waiting steps, and under the bare likelihood their forecasts too."""
        targets = self._batch
        if not targets:
            return
        self._batch = []
        steps = np.array([target.step for target in targets])
        active = ActiveParticles.at(targets)
        self._enter(steps, {"distinct": self._distinct_particles, **describe_particles(self._setup, active)})
        if not self._setup.errors.is_robust:
            self._enter_forecasts(steps, bare.forecasts(self._setup, active, self._observations))
        self._steps_entered += len(steps)

    def _enter_corrected(self, sample: ParticleSample, steps: Int[np.ndarray, " step"]) -> None:
        """Enter the robust forecasts of the `steps`, each of which knows all flows that were observed before it."""
        corrector = Corrector(self._setup, self._records, sample, stop=steps[-1] + 1)
        by_weather = corrector.tables(issued=steps, target=steps)
        quantiles = tables.quantiles(by_weather, self._setup.quantiles)
        median = quantiles[:, self._setup.quantiles.index(0.5)]
        members = np.ascontiguousarray(tables.quantiles(by_weather, MEMBER_LEVELS))
        self._enter_forecasts(steps, StepForecasts(quantiles, median, members))

    def _enter_forecasts(self, steps: Int[np.ndarray, " step"], forecasts: StepForecasts) -> None:
        """Enter the `forecasts` of these `steps`, and score them where a flow was observed."""
        observed = self.observed[steps]
        origin = self._last_observed[steps]
        members = forecasts.members.T
        # Members that equal the observation, as in a dry river, count as lower by a share that varies evenly by step.
        share_of_ties = steps * GOLDEN_RATIO_FRACTION % 1
        pit = np.mean(members < observed, axis=0) + np.mean(members == observed, axis=0) * share_of_ties
        crps, _ = crps_of_sorted(observed, members)
        variables = {
            "flow": forecasts.quantiles,
            "most_likely": forecasts.most_likely,
            "observed": observed,
            "lead": np.where(origin >= 0, steps - origin, 0),
            "crps": crps,
            "pit": np.where(np.isnan(observed), np.nan, pit),
        }
        self._enter(steps, variables)


class FilterAdvance(NamedTuple):
    """What taking in new flows gives.

    Attributes:
        state: the filter's state after the last observed flow.
        snapshots: the earlier states to keep.
        history: the forecasts of the steps that were taken in on the way.
    """

    state: FilterState
    snapshots: list[FilterState]
    history: xr.Dataset


@np.errstate(all="ignore")  # Failed particles are −∞.
def advance(
    setup: ForecastSetup, data: Catchment, start: FilterState, snapshots: Sequence[FilterState], report: Report
) -> FilterAdvance:
    """Take in the steps from `start` up to the last observed flow. No snapshot may be later than `start`."""
    builder = _HistoryBuilder(setup, [data], start.steps)
    runner = ChunkRunner(setup, data, builder.observed)
    kept = list(snapshots)
    state = start
    for state, run in filter_steps(setup, data, runner, start, steps_with_flow(setup, data), report):
        if run is None:
            break
        if state.steps and state.steps % setup.chunk == 0:
            kept = with_snapshot(setup, kept, state)
        builder.add(FlowProjection.of(setup, state.particles, run, np.asarray(run.flow), length=1), state.sample)
    return FilterAdvance(state, kept, builder.finish())


@np.errstate(all="ignore")
def outlook(setup: ForecastSetup, records: Sequence[Catchment], state: FilterState) -> xr.Dataset:
    """Forecast the steps after the last observed flow, pooled over the equally likely weathers of the `records`."""
    builder = _HistoryBuilder(setup, records, state.steps)
    stop = len(builder.observed)
    if stop > builder.first_step:
        runners = [ChunkRunner(setup, record, builder.observed) for record in records]
        builder.add(project(setup, runners, state.particles, stop), state.sample)
    return builder.finish()
