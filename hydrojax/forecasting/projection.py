"""The particles' simulated flow ahead of the step that they have reached, and which of them count in a forecast."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from hydrojax.engine.lengths import ceil_div
from hydrojax.errors import InputError
from hydrojax.forecasting.mixtures import ByParticle, sequential_sum
from hydrojax.forecasting.particles import NO_FINITE_FLOW, ForecastParticles, run_current_chunk
from hydrojax.forecasting.runs import ChunkRun, ChunkRunner
from hydrojax.forecasting.setup import ForecastSetup

# Steps are worked on together until they hold so many flows, which still fit the cache.
_FLOWS_PER_BATCH = 2**17
# A particle with less than this share of the largest weight is left out of a forecast.
_NEGLIGIBLE_WEIGHT = 1e-14


class FlowProjection(NamedTuple):
    """The particles before the flow of their next step is seen, with their simulated flow from that step on.

    Attributes:
        particles: their parameters and weights.
        log_likelihood: their log-likelihood so far.
        statistics: what else the likelihood has worked out so far, by name.
        flow: their simulated flow in mm per step, under each equally likely weather.
    """

    particles: ForecastParticles
    log_likelihood: Float[np.ndarray, " particle"]
    statistics: Mapping[str, Float[np.ndarray, " particle"]]
    flow: Float[np.ndarray, "weather particle ahead"]

    @classmethod
    def of(
        cls,
        setup: ForecastSetup,
        particles: ForecastParticles,
        run: ChunkRun,
        flow: Float[np.ndarray, "particle step"],
        length: int,
    ) -> "FlowProjection":
        """The projection under one weather.

        Args:
            setup: the forecast's set-up.
            particles: the particles, in the chunk of their next step.
            run: their run through that chunk.
            flow: their simulated flow from the start of that chunk. It may go on into later chunks.
            length: how many steps the projection should cover.
        """
        step_in_chunk = particles.steps % setup.chunk
        return cls(
            particles=particles,
            log_likelihood=np.asarray(run.log_likelihood)[:, step_in_chunk],
            statistics={name: np.asarray(series)[:, step_in_chunk] for name, series in run.statistics.items()},
            flow=flow[None, :, step_in_chunk : step_in_chunk + length],
        )

    @property
    def length(self) -> int:
        """How many steps the projection covers."""
        return self.flow.shape[2]

    @property
    def steps_per_batch(self) -> int:
        """How many steps of projections of this size are best worked on together."""
        weathers, particles, _ = self.flow.shape
        return ceil_div(_FLOWS_PER_BATCH, weathers * particles)


class TargetStep(NamedTuple):
    """A step to be forecast from a `projection`. It lies `ahead` steps after the projection's first step."""

    projection: FlowProjection
    ahead: int

    @property
    def step(self) -> int:
        """The number of the step in the record."""
        return self.projection.particles.steps + self.ahead


class ActiveParticles(NamedTuple):
    """The particles that count at any of several steps. The others have failed, or have a negligible weight.

    Attributes:
        targets: the steps. Their projections must all be of the same parameter values.
        indices: which of all the particles these are.
        weights: their weights, which sum to 1 at each step, and are 0 at a step where a particle does not count.
        best: for each step, the position among these particles of the one with the highest likelihood.
        flow: their simulated flow in mm per step, under each equally likely weather.
    """

    targets: Sequence[TargetStep]
    indices: Int[np.ndarray, " particle"]
    weights: ByParticle
    best: Int[np.ndarray, " step"]
    flow: Float[np.ndarray, "step weather particle"]

    @classmethod
    def at(cls, targets: Sequence[TargetStep]) -> "ActiveParticles":
        """Select the particles for these `targets`. It is an `InputError` if all have failed at one of them."""
        log_likelihood = np.array([target.projection.log_likelihood for target in targets])
        flow = np.array([target.projection.flow[:, :, target.ahead] for target in targets])
        is_sound = (log_likelihood > -np.inf) & np.isfinite(flow).all(axis=1)
        if not is_sound.any(axis=1).all():
            raise InputError(NO_FINITE_FLOW)

        log_weights = np.where(is_sound, [target.projection.particles.log_weights for target in targets], -np.inf)
        has_weight = log_weights >= log_weights.max(axis=1, keepdims=True) + math.log(_NEGLIGIBLE_WEIGHT)
        best = np.where(is_sound, log_likelihood, -np.inf).argmax(axis=1)
        indices = np.union1d(np.flatnonzero(has_weight.any(axis=0)), best)

        log_weights = log_weights[:, indices]
        weights = np.where(has_weight[:, indices], np.exp(log_weights - log_weights.max(axis=1, keepdims=True)), 0.0)
        return cls(
            targets=targets,
            indices=indices,
            weights=weights / sequential_sum(weights)[:, None],
            best=indices.searchsorted(best),
            flow=flow[:, :, indices],
        )

    @property
    def values(self) -> Float[np.ndarray, "particle parameter"]:
        """The parameter values of these particles."""
        return self.targets[0].projection.particles.values[self.indices]

    def statistic(self, name: str) -> ByParticle:
        """The likelihood's statistic of this `name`, as it stood when each step was forecast."""
        return np.array([target.projection.statistics[name][self.indices] for target in self.targets])

    def pooled(self, values: Float[np.ndarray, "step #weather particle"]) -> ByParticle:
        """Flatten `values`, so that each particle under each weather is a particle of its own."""
        return np.broadcast_to(values, self.flow.shape).reshape(len(self.targets), -1)

    @property
    def pooled_weights(self) -> ByParticle:
        """The weights that go with `pooled` values."""
        weathers = self.flow.shape[1]
        return self.pooled(self.weights[:, None]) / weathers


def flow_from_chunk_start(
    setup: ForecastSetup, runner: ChunkRunner, particles: ForecastParticles, run: ChunkRun, stop: int
) -> Float[np.ndarray, "particle step"]:
    """The flow of the particles' `run` through their chunk, continued by whole chunks up to the step `stop`."""
    flows = [run.flow]
    last_chunk = (stop - 1) // setup.chunk
    for chunk in range(particles.chunk + 1, last_chunk + 1):
        run = runner(particles.values, run.end, chunk)
        flows.append(run.flow)
    return np.concatenate(flows, axis=1)


def project(
    setup: ForecastSetup, runners: Sequence[ChunkRunner], particles: ForecastParticles, stop: int
) -> FlowProjection:
    """Simulate the particles' flow up to, but not including, the step `stop`, under each runner's weather."""
    projections = []
    for runner in runners:
        in_chunk, run = run_current_chunk(setup, runner, particles)
        flow = flow_from_chunk_start(setup, runner, in_chunk, run, stop)
        projection = FlowProjection.of(setup, in_chunk, run, flow, stop - particles.steps)
        # The copy lets the rest of the chunk be freed.
        projections.append(projection._replace(flow=projection.flow.copy()))
    return projections[0]._replace(flow=np.concatenate([projection.flow for projection in projections]))
