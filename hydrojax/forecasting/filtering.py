"""The state of the filter, its passage through the record, and the snapshots to which a revision can go back."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hydrojax.data.catchment import Catchment
from hydrojax.data.times import show_time
from hydrojax.forecasting.correction.sample import ParticleSample
from hydrojax.forecasting.particles import ForecastParticles, assimilate
from hydrojax.forecasting.record import usable_flows
from hydrojax.forecasting.runs import ChunkRun, ChunkRunner, blank_run_state
from hydrojax.forecasting.setup import ForecastSetup
from hydrojax.methods.driver import Report
from hydrojax.methods.samplers.proposals import ProposalTuning

# Snapshots are kept of the first step, and of the last two starts of a chunk whose number is a multiple of these.
_SNAPSHOT_STRIDES = (1, 8)
_STEPS_BETWEEN_REPORTS = 10


class FilterState(NamedTuple):
    """All that a forecast has learnt before the step `particles.steps`.

    Attributes:
        particles: the weighted particles.
        sample: the few particles whose mean flow is corrected into the forecast. It is None under the bare likelihood.
    """

    particles: ForecastParticles
    sample: ParticleSample | None

    @classmethod
    def initial(cls, setup: ForecastSetup, values: Float[np.ndarray, "particle parameter"], dt: float) -> "FilterState":
        """The state of equally weighted particles with these parameter `values`, for rows of `dt` days."""
        particles = ForecastParticles(
            values=values,
            log_weights=np.zeros(len(values)),
            chunk_start=blank_run_state(setup, dt, len(values)),
            chunk=0,
            steps=0,
            tuning=ProposalTuning(),
            renewals=0,
        )
        return cls(particles, ParticleSample.of(particles) if setup.errors.is_robust else None)

    @property
    def steps(self) -> int:
        """How many steps have been taken in, which is also the number of the next step."""
        return self.particles.steps


def filter_steps(
    setup: ForecastSetup, data: Catchment, runner: ChunkRunner, start: FilterState, stop: int, report: Report
) -> Iterator[tuple[FilterState, ChunkRun | None]]:
    """Take in the steps from `start` up to, but not including, `stop`, and draw the sample anew whenever it is due.

    `report` is told the progress every few steps.

    Yields:
        Before each step, the state and the particles' run through that step's chunk. At the end, the state and None.
    """
    observed = usable_flows(setup, data)
    sample = start.sample
    next_sample_step = np.inf if sample is None else sample.expiry(setup, observed)
    for particles, run in assimilate(setup, runner, start.particles, stop):
        if particles.steps >= next_sample_step:
            sample = ParticleSample.of(particles)
            next_sample_step = sample.expiry(setup, observed)
        if run is not None and particles.steps % _STEPS_BETWEEN_REPORTS == 0:
            date = show_time(data.time[setup.row_of(particles.steps)])
            share_done = (particles.steps - start.steps) / (stop - start.steps)
            report(f"{date}, {particles.renewals} renewals", share_done)
        yield FilterState(particles, sample), run


def with_snapshot(setup: ForecastSetup, snapshots: Sequence[FilterState], state: FilterState) -> list[FilterState]:
    """Add `state`, which is at the start of a chunk, to the `snapshots`, and drop those no longer worth keeping."""
    chunk = state.steps // setup.chunk
    wanted_chunks = {0}
    for stride in _SNAPSHOT_STRIDES:
        last_multiple = chunk // stride * stride
        wanted_chunks |= {last_multiple, last_multiple - stride}
    wanted_steps = {number * setup.chunk for number in wanted_chunks}
    kept = [old for old in snapshots if old.steps in wanted_steps and old.steps < state.steps]
    # The weights are a view, which would keep those of its whole chunk in memory.
    particles = state.particles._replace(log_weights=state.particles.log_weights.copy())
    return [*kept, state._replace(particles=particles)]


def latest_before(states: Sequence[FilterState], step: int) -> FilterState | None:
    """The last of the `states` that has not taken in `step`, or None if all have."""
    return next((state for state in reversed(states) if state.steps <= step), None)
