"""Resample-move (Chopin 2002) as one compiled program: how particles with uneven weights become a fresh sample."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from hydrojax.annotations import AnyArray
from hydrojax.engine.programs import Program
from hydrojax.engine.random import Draws, RawKey
from hydrojax.forecasting.runs import ChunkedRecord, Replay, replay
from hydrojax.forecasting.setup import CalibrationPrior, ForecastSetup
from hydrojax.methods.samplers.moves import MetropolisRule
from hydrojax.methods.samplers.proposals import ProposalTuning, Proposer
from hydrojax.methods.samplers.weights import resample
from hydrojax.priors.space import Space

# The particles are split into this many groups. Each gets independent proposals that are fitted to the others.
_PROPOSAL_GROUPS = 2


class RenewalState(NamedTuple):
    """The particles as they go into a renewal and come out of it, partway through one observation.

    Attributes:
        coordinates: their parameters in search coordinates.
        values: their parameters in the model's units.
        log_weights: their log weights, which a renewal sets to 0.
        replayed: their states and log-likelihoods at that observation.
        tuning: the tuning of the proposals, which each renewal adapts.
        chunk: the chunk that holds the observation.
        step_in_chunk: its step within that chunk.
        fraction: how much of it has entered the weights. All earlier observations have entered in full.
    """

    coordinates: Float[AnyArray, "particle parameter"]
    values: Float[AnyArray, "particle parameter"]
    log_weights: Float[AnyArray, " particle"]
    replayed: Replay
    tuning: ProposalTuning
    chunk: Int[AnyArray, ""]
    step_in_chunk: Int[AnyArray, ""]
    fraction: Float[AnyArray, ""]


class _ReplayedPoints(NamedTuple):
    """Parameter `values`, what their replay gave, and the log of their target density divided by the prior's."""

    values: Float[AnyArray, "particle parameter"]
    replayed: Replay
    log_target: Float[Array, " particle"]


def _renew(
    record: ChunkedRecord,
    space: Space,
    calibration_prior: CalibrationPrior | None,
    moves: int,
    old: RenewalState,
    key: RawKey,
) -> RenewalState:
    """Resample the particles, and then give each so many Metropolis `moves`.

    Each trial is run from the first chunk: new parameters with old stores would sample the wrong law.
    """
    draws = Draws(key)
    record = record._replace(current_chunk=old.chunk)
    picks = resample(old.log_weights, draws.keys())
    coordinates, values, replayed = jax.tree.map(lambda leaf: leaf[picks], (old.coordinates, old.values, old.replayed))

    def with_target(
        points: Float[AnyArray, "particle parameter"], values: Float[AnyArray, "particle parameter"], replayed: Replay
    ) -> _ReplayedPoints:
        before = replayed.log_likelihood_before
        after = replayed.log_likelihood_after
        log_target = jnp.where(after > -np.inf, before + old.fraction * (after - before), -np.inf)
        if calibration_prior is not None:
            log_target = log_target + calibration_prior.log_density(points)
        return _ReplayedPoints(values, replayed, log_target)

    def run_trials(points: Float[Array, "particle parameter"], _: RawKey) -> _ReplayedPoints:
        return with_target(points, space.matrix(points), replay(record, space.matrix(points), old.step_in_chunk))

    def log_gain(current: _ReplayedPoints, trial: _ReplayedPoints) -> Float[Array, " particle"]:
        return trial.log_target - current.log_target

    rule = MetropolisRule(space, run_trials, log_gain)
    proposer = Proposer.of(coordinates, _PROPOSAL_GROUPS, old.tuning, draws)
    moved, tried = rule.sweep(coordinates, with_target(coordinates, values, replayed), proposer, moves, draws)
    particles, parameters = coordinates.shape
    tuning = old.tuning.adapted(tried, parameters)
    return old._replace(
        coordinates=moved.z,
        values=moved.found.values,
        log_weights=jnp.zeros(particles),
        replayed=moved.found.replayed,
        tuning=tuning,
    )


def renewal_program(setup: ForecastSetup, record: ChunkedRecord, particles: int) -> Program:
    """The program that takes a `RenewalState` of so many `particles` and a key, and returns the renewed state."""
    shared = (record, setup.space, setup.calibration_prior, setup.moves)
    return Program(_renew, shared, particles, record.member_bytes, few_runs=True)
