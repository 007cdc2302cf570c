"""Resample-move (Chopin 2002) as one compiled program: how particles with uneven weights become a fresh sample."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.annotations import AnyArray
from hydrojax.engine.programs import Program
from hydrojax.engine.random import Draws, RawKey
from hydrojax.forecasting.setup import ForecastSetup, Guide
from hydrojax.forecasting.tracks import Record, Replay, replay
from hydrojax.methods.samplers.moves import Rule
from hydrojax.methods.samplers.proposals import ProposalTuning, Proposer
from hydrojax.methods.samplers.weights import resample
from hydrojax.priors import Space

_GROUPS = 2


class Renewal(NamedTuple):
    """Particles that have taken in the `fraction` of the observation at `step` of `chunk`, and all before it.

    They have search coordinates `z`, parameters `values`, and `log_weights`. Their runs gave `replayed`.
    """

    z: AnyArray
    values: AnyArray
    log_weights: AnyArray
    replayed: Replay
    tuning: ProposalTuning
    chunk: AnyArray
    step: AnyArray
    fraction: AnyArray


class _Found(NamedTuple):
    """Parameter `values`, what their runs gave, and the log of their density over the prior's."""

    values: AnyArray
    replayed: Replay
    log_target: Array


def _renew(record: Record, space: Space, guide: Guide | None, moves: int, old: Renewal, key: RawKey) -> Renewal:
    """Each trial is run from the first chunk: new parameters with old stores would sample the wrong law."""
    draws, record = Draws(key), record._replace(chunk=old.chunk)
    picks = resample(old.log_weights, draws.keys())
    z, values, replayed = jax.tree.map(lambda x: x[picks], (old.z, old.values, old.replayed))

    def found_at(z: AnyArray, values: AnyArray, replayed: Replay) -> _Found:
        before, after = replayed.before, replayed.after
        log_likelihood = jnp.where(after > -np.inf, before + old.fraction * (after - before), -np.inf)
        return _Found(values, replayed, log_likelihood + guide.log_density(z) if guide else log_likelihood)

    def run(z: Array, _: RawKey) -> _Found:
        return found_at(z, space.matrix(z), replay(record, space.matrix(z), old.step))

    rule = Rule(space, run, lambda now, tried: tried.log_target - now.log_target)
    proposer = Proposer.of(z, _GROUPS, old.tuning, draws)
    walkers, tried = rule.sweep(z, found_at(z, values, replayed), proposer, moves, draws)
    (values, replayed, _), tuning = walkers.found, old.tuning.adapted(tried, z.shape[1])
    return old._replace(z=walkers.z, values=values, log_weights=jnp.zeros(len(z)), replayed=replayed, tuning=tuning)


def renewal_program(setup: ForecastSetup, record: Record, particles: int) -> Program:
    """The program from a `Renewal` of so many `particles`, and a key, to the same particles resampled and moved."""
    shared = (record, setup.space, setup.guide, setup.moves)
    return Program(_renew, shared, particles, record.member_bytes, few_runs=True)
