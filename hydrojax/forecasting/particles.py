"""The particles, and how they assimilate the record: weighted by each observation, and renewed when need be."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from hydrojax.engine.lengths import ceil_div
from hydrojax.engine.random import raw_key
from hydrojax.errors import InputError
from hydrojax.forecasting.renewal import RenewalState, renewal_program
from hydrojax.forecasting.runs import ChunkRun, ChunkRunner, ParticleRunState, Replay
from hydrojax.forecasting.setup import RENEWAL_STREAM, ForecastSetup
from hydrojax.forecasting.weighing import weigh
from hydrojax.methods.samplers.proposals import ProposalTuning

# The most renewals for one observation. After them the rest of it enters at once.
_MAX_STAGES = 50
NO_FINITE_FLOW = "No particle gives a finite flow any more. Check the forcing, the priors and the fixed values."


class ForecastParticles(NamedTuple):
    """The particles after they have taken in a number of steps. A state file calls their counters "swarm".

    Attributes:
        values: their parameter values.
        log_weights: the logarithms of their weights, which are not normalised.
        chunk_start: their stores and error sums at the start of `chunk`.
        chunk: the chunk that they have reached. It is that of their next step, or the one before if they have just
            come to its end.
        steps: how many steps they have taken in, which is also the number of their next step.
        tuning: the tuning of the proposals by which a renewal moves them.
        renewals: how often they have been renewed.
    """

    values: Float[np.ndarray, "particle parameter"]
    log_weights: Float[np.ndarray, " particle"]
    chunk_start: ParticleRunState
    chunk: int
    steps: int
    tuning: ProposalTuning
    renewals: int

    @property
    def weights(self) -> Float[np.ndarray, " particle"]:
        """The weights, scaled to sum to 1."""
        weights = np.exp(self.log_weights)
        return weights / weights.sum()


def run_current_chunk(
    setup: ForecastSetup, runner: ChunkRunner, particles: ForecastParticles, run: ChunkRun | None = None
) -> tuple[ForecastParticles, ChunkRun]:
    """Bring the particles into the chunk of their next step, and return them with their run through that chunk.

    `run` is their run through `particles.chunk`, if that is already known.
    """
    if run is None:
        run = runner(particles.values, particles.chunk_start, particles.chunk)
    if particles.steps // setup.chunk > particles.chunk:
        particles = particles._replace(chunk_start=run.end, chunk=particles.chunk + 1)
        run = runner(particles.values, particles.chunk_start, particles.chunk)
    return particles, run


def renewal_state(setup: ForecastSetup, particles: ForecastParticles, run: ChunkRun, remaining: float) -> RenewalState:
    """The particles as a renewal takes them, while the fraction `remaining` of their next observation is to enter."""
    step_in_chunk = particles.steps % setup.chunk
    return RenewalState(
        coordinates=setup.space.coordinates(setup.space.named(particles.values)),
        values=particles.values,
        log_weights=particles.log_weights,
        replayed=Replay(run.start, run.log_likelihood[:, step_in_chunk], run.log_likelihood[:, step_in_chunk + 1]),
        tuning=particles.tuning,
        chunk=np.asarray(particles.chunk),
        step_in_chunk=np.asarray(step_in_chunk),
        fraction=np.asarray(1 - remaining),
    )


def _within_memory(
    setup: ForecastSetup, runner: ChunkRunner, particles: ForecastParticles, run: ChunkRun
) -> tuple[ChunkRunner, ChunkRun]:
    """A runner of the remembered part of the record alone, and the particles' `run` had they seen no more than that.

    So a renewal's cost is bounded, and the particles are judged on the same flows as the trials that may replace them.
    """
    if setup.memory is None:
        return runner, run
    warmup_chunks = ceil_div(setup.restart_warmup, setup.chunk)
    first_chunk = particles.chunk - ceil_div(setup.memory, setup.chunk) - warmup_chunks
    if first_chunk <= 0:
        return runner, run
    runner = runner.restarted(first_chunk, warmup_chunks)
    for chunk in range(first_chunk, particles.chunk + 1):
        run = runner(particles.values, run.end, chunk)  # The first of these ignores the state that it is given.
    return runner, run


def _renewed(
    setup: ForecastSetup, runner: ChunkRunner, particles: ForecastParticles, run: ChunkRun, remaining: float, stage: int
) -> ForecastParticles:
    """Resample and move the particles. `stage` counts the renewals that their next observation has already caused."""
    runner, run = _within_memory(setup, runner, particles, run)
    renew = renewal_program(setup, runner.record, len(particles.values))
    key = raw_key(setup.seed, RENEWAL_STREAM, particles.steps, stage)
    renewed = jax.device_get(renew(renewal_state(setup, particles, run, remaining), key))
    return particles._replace(
        values=renewed.values,
        log_weights=renewed.log_weights,
        chunk_start=renewed.replayed.chunk_start,
        tuning=renewed.tuning,
        renewals=particles.renewals + 1,
    )


def assimilate(
    setup: ForecastSetup, runner: ChunkRunner, particles: ForecastParticles, stop: int
) -> Iterator[tuple[ForecastParticles, ChunkRun | None]]:
    """Take in the steps from the particles' next one up to, but not including, `stop`.

    If the particles may be moved, an observation that would leave an effective sample of less than half of them enters
    in stages. Each stage takes in the fraction that leaves just half, and ends with a renewal.

    Yields:
        Before each step, the particles and their run through that step's chunk. At the end, the particles and None.
    """
    run = None
    remaining = 1.0  # The fraction of the next observation that has not entered yet.
    stage = 0  # How many renewals that observation has caused.
    while particles.steps < stop:
        particles, run = run_current_chunk(setup, runner, particles, run)

        # `first`, `limit` and `reached` count steps from the start of the chunk.
        steps_before_chunk = particles.chunk * setup.chunk
        first = particles.steps - steps_before_chunk
        if stage < _MAX_STAGES:
            limit = min(stop - steps_before_chunk, setup.chunk)
            min_effective_size = len(particles.values) / 2 if setup.moves else 0.0
        else:
            limit = first + 1
            min_effective_size = 0.0
        weighed = jax.device_get(
            weigh(run.log_likelihood.T, particles.log_weights, first, limit, remaining, min_effective_size)
        )
        if np.isnan(weighed.log_weights).any():
            raise InputError(NO_FINITE_FLOW)
        reached = int(weighed.step)
        needs_renewal = reached < limit

        # A step that enters in stages is yielded only once, before its first stage.
        first_yielded = first + 1 if stage > 0 else first
        last_yielded = reached if needs_renewal else reached - 1
        for step in range(first_yielded, last_yielded + 1):
            log_weights = weighed.log_weights_by_step[step]
            yield particles._replace(log_weights=log_weights, steps=steps_before_chunk + step), run

        particles = particles._replace(log_weights=weighed.log_weights, steps=steps_before_chunk + reached)
        if needs_renewal:
            remaining = float(weighed.remaining)
            if reached != first:
                stage = 0
            particles = _renewed(setup, runner, particles, run, remaining, stage)
            run = None  # It was that of the old parameter values.
            stage += 1
        else:
            remaining = 1.0
            stage = 0
    yield particles, None
