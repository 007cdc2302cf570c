"""Lead a forecast through the record, and keep earlier moments to which a revision can go back."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hydrojax.data.catchment import Catchment
from hydrojax.data.times import show_time
from hydrojax.forecasting.correction.corrector import ParticleSample
from hydrojax.forecasting.record import usable_flows
from hydrojax.forecasting.setup import ForecastSetup
from hydrojax.forecasting.swarm import Swarm, assimilate
from hydrojax.forecasting.tracks import Runner, Track, blank_anchor
from hydrojax.methods.samplers.proposals import ProposalTuning

Report = Callable[[str, float | None], None]

# Snapshots are kept of the first step, and of the last two starts of a chunk whose number is a multiple of these.
_SNAPSHOT_STRIDES = (1, 8)


class Moment(NamedTuple):
    """All that a forecast has learnt before the step `swarm.steps`. Only the robust one has a `sample`."""

    swarm: Swarm
    sample: ParticleSample | None

    @classmethod
    def first(cls, setup: ForecastSetup, values: np.ndarray, dt: float) -> "Moment":
        """Particles with these parameter `values` that have seen nothing, for rows of `dt` days."""
        swarm = Swarm(values, np.zeros(len(values)), blank_anchor(setup, dt, len(values)), 0, 0, ProposalTuning(), 0)
        return cls(swarm, ParticleSample.of(swarm) if setup.errors.is_robust else None)


def walk(
    setup: ForecastSetup, data: Catchment, run: Runner, start: Moment, stop: int, report: Report
) -> Iterator[tuple[Moment, Track | None]]:
    """Take in the steps from `start` up to `stop`. Yields the moment and its track before each, and last with None."""
    observed, sample = usable_flows(setup, data), start.sample
    expiry = sample.expiry(setup, observed) if sample else np.inf
    for swarm, track in assimilate(setup, run, start.swarm, stop):
        if swarm.steps >= expiry:
            sample = ParticleSample.of(swarm)
            expiry = sample.expiry(setup, observed)
        if track is not None and swarm.steps % 10 == 0:
            done = (swarm.steps - start.swarm.steps) / (stop - start.swarm.steps)
            report(f"{show_time(data.time[setup.row_of(swarm.steps)])}, {swarm.renewals} renewals", done)
        yield Moment(swarm, sample), track


def with_snapshot(setup: ForecastSetup, snapshots: Sequence[Moment], moment: Moment) -> list[Moment]:
    """The `snapshots` worth keeping once `moment`, which is at the start of a chunk, has joined them."""
    chunk = moment.swarm.steps // setup.chunk
    wanted = {0} | {(chunk // stride - back) * stride * setup.chunk for stride in _SNAPSHOT_STRIDES for back in (0, 1)}
    kept = [old for old in snapshots if old.swarm.steps in wanted and old.swarm.steps < moment.swarm.steps]
    # A view of the weights would keep those of its whole chunk in memory.
    return [*kept, moment._replace(swarm=moment.swarm._replace(log_weights=moment.swarm.log_weights.copy()))]


def latest_by(moments: Sequence[Moment], step: int) -> Moment | None:
    """The last of the `moments` that has not taken in `step`."""
    return next((moment for moment in reversed(moments) if moment.swarm.steps <= step), None)
