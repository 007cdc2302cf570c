"""The particles, and how they are led through the record: weighed by each observation, and renewed when need be."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from hydrojax.engine.members import ceil_div
from hydrojax.engine.random import raw_key
from hydrojax.errors import InputError
from hydrojax.forecasting.renewal import Renewal, renewal_program
from hydrojax.forecasting.setup import ForecastSetup
from hydrojax.forecasting.tracks import Anchor, Replay, Runner, Track
from hydrojax.forecasting.weighing import weigh
from hydrojax.methods.samplers.proposals import ProposalTuning

# The most renewals for one observation. After them the rest of it enters at once.
_MOST_STAGES = 50
NO_FINITE_FLOW = "No particle gives a finite flow any more. Check the forcing, the priors and the fixed values."


class Swarm(NamedTuple):
    """The particles after `steps` totals of the record, with their `anchor` at the start of the chunk `chunk`."""

    values: np.ndarray
    log_weights: np.ndarray
    anchor: Anchor
    chunk: int
    steps: int
    tuning: ProposalTuning
    renewals: int


def _to_renew(setup: ForecastSetup, swarm: Swarm, track: Track, left: float) -> Renewal:
    """The swarm as a renewal takes it, while the fraction `left` of its coming observation is still to enter."""
    step, z = swarm.steps % setup.chunk, setup.space.coordinates(setup.space.named(swarm.values))
    replayed = Replay(track.anchor, track.level[:, step], track.level[:, step + 1])
    place = (np.asarray(swarm.chunk), np.asarray(step), np.asarray(1 - left))
    return Renewal(z, swarm.values, swarm.log_weights, replayed, swarm.tuning, *place)


def _within_memory(setup: ForecastSetup, run: Runner, swarm: Swarm, track: Track) -> tuple[Runner, Track]:
    """The runner of the remembered part of the record alone, and the swarm's track had it seen no more than that.

    So a renewal's cost is bounded, and the particles are judged on the same flows as the trials that may replace them.
    """
    warmup = ceil_div(setup.restart_warmup, setup.chunk)
    first = 0 if setup.memory is None else swarm.chunk - ceil_div(setup.memory, setup.chunk) - warmup
    if first <= 0:
        return run, track
    run = run.restarted(first, warmup)
    for chunk in range(first, swarm.chunk + 1):
        track = run(swarm.values, track.end, chunk)
    return run, track


def _renewed(setup: ForecastSetup, run: Runner, swarm: Swarm, track: Track, left: float, stage: int) -> Swarm:
    """The swarm resampled and moved, for the time numbered `stage` since its coming observation began to enter."""
    run, track = _within_memory(setup, run, swarm, track)
    renew = renewal_program(setup, run.record, len(swarm.values))
    new = jax.device_get(renew(_to_renew(setup, swarm, track, left), raw_key(setup.seed, 1, swarm.steps, stage)))
    return swarm._replace(
        values=new.values,
        log_weights=new.log_weights,
        anchor=new.replayed.anchor,
        tuning=new.tuning,
        renewals=swarm.renewals + 1,
    )


def assimilate(setup: ForecastSetup, run: Runner, swarm: Swarm, stop: int) -> Iterator[tuple[Swarm, Track | None]]:
    """Take in the steps before `stop`. Yields the swarm and its track before each, and at the end the swarm and None.

    With moves, an observation enters in fractions that each leave half the effective sample.
    """
    track, left, stage = None, 1.0, 0
    while swarm.steps < stop:
        swarm, track = at_chunk(setup, run, swarm, track)
        origin = swarm.chunk * setup.chunk
        first, end = swarm.steps - origin, min(stop - origin, setup.chunk)
        fewest = len(swarm.values) / 2 if setup.moves and stage < _MOST_STAGES else 0.0
        limit = end if stage < _MOST_STAGES else first + 1
        now = jax.device_get(weigh(track.level.T, swarm.log_weights, first, limit, left, fewest))
        reached, interrupted = int(now.step), now.step < limit
        if np.isnan(now.log_weights).any():
            raise InputError(NO_FINITE_FLOW)
        for step in range(first + (stage > 0), reached + interrupted):
            yield swarm._replace(log_weights=now.earlier[step], steps=origin + step), track
        swarm = swarm._replace(log_weights=now.log_weights, steps=origin + reached)
        left, stage = (float(now.left), stage if reached == first else 0) if interrupted else (1.0, 0)
        if interrupted:
            swarm = _renewed(setup, run, swarm, track, left, stage)
            track, stage = None, stage + 1
    yield swarm, None


def at_chunk(setup: ForecastSetup, run: Runner, swarm: Swarm, track: Track | None) -> tuple[Swarm, Track]:
    """The swarm anchored in the chunk of its coming step, and its track there."""
    if track is None:
        track = run(swarm.values, swarm.anchor, swarm.chunk)
    if swarm.steps // setup.chunk > swarm.chunk:
        swarm = swarm._replace(anchor=track.end, chunk=swarm.chunk + 1)
        track = run(swarm.values, swarm.anchor, swarm.chunk)
    return swarm, track
