"""The particles: how an observation weighs them, and how resample-move renews them (Chopin 2002)."""

from typing import Any, NamedTuple

import jax
import numpy as np

from hydrojax.engine.random import Draws, raw_key
from hydrojax.errors import InputError
from hydrojax.forecasting.setup import Setup
from hydrojax.forecasting.tracks import Anchor, Runner, Track
from hydrojax.methods.base import accepts, choose
from hydrojax.methods.samplers import moves

_GROUPS = 2
_MOST_STAGES = 50


class Swarm(NamedTuple):
    """The particles after `steps` totals of the record, with their `anchor` at the start of the chunk `chunk`."""

    values: np.ndarray
    log_weights: np.ndarray
    anchor: Anchor
    chunk: int
    steps: int
    tuning: moves.Tuning
    renewals: int


def _renew(setup: Setup, run: Runner, swarm: Swarm, track: Track, fraction: float, draws: Draws) -> tuple[Swarm, Track]:
    """Resample, then move towards the posterior with `fraction` of the coming observation.

    Each trial is run from the start of the record: new parameters with old stores would sample the wrong law.
    """
    space, k, tuning = setup.space, swarm.steps % setup.chunk, swarm.tuning
    picks = moves.resample(swarm.log_weights, draws)
    z, track = space.coordinates(space.named(swarm.values[picks])), jax.tree.map(lambda x: x[picks], track)

    def density(z: np.ndarray, track: Track) -> np.ndarray:
        before, after = track.level[:, k], track.level[:, k + 1]
        return space.log_density(z) + np.where(after > -np.inf, before + fraction * (after - before), -np.inf)

    propose, values = moves.Proposer.of(z, _GROUPS, draws), swarm.values[picks]
    for _ in range(setup.moves):
        trial, correction, independent = propose(z, tuning, draws)
        tried = run(space.matrix(trial), swarm.anchor, 0, swarm.chunk)
        accepted = accepts(density(trial, tried) - density(z, track) + correction, draws)
        z, values = choose(accepted, (trial, space.matrix(trial)), (z, values))
        for mine, new in zip(jax.tree.leaves(track), jax.tree.leaves(tried), strict=True):
            mine[accepted] = new[accepted]
        tuning = tuning.adapted(independent, accepted, z.shape[1])
    return Swarm(values, np.zeros(len(z)), track.anchor, swarm.chunk, swarm.steps, tuning, swarm.renewals + 1), track


def assimilate(setup: Setup, run: Runner, swarm: Swarm, track: Track) -> tuple[Swarm, Track]:
    """Take in the coming step. With moves, it enters in fractions that each leave half the effective sample."""
    k, left = swarm.steps % setup.chunk, 1.0
    for stage in range(_MOST_STAGES + 1):
        weights = swarm.log_weights
        gain = np.where(track.level[:, k + 1] > -np.inf, track.level[:, k + 1] - track.level[:, k], -np.inf)
        if not np.isfinite(weights + gain).any():
            raise InputError(
                "No particle gives a finite flow any more. Check the forcing, the priors and the fixed values."
            )
        share = left
        if setup.moves and stage < _MOST_STAGES and moves.effective_size(weights + left * gain) < len(gain) / 2:

            def size(f: Any, weights: Any = weights, gain: Any = gain) -> Any:
                return moves.effective_size(weights + f * gain)

            share = float(moves.largest_fraction(size, len(gain) / 2, np.asarray(left)))
        weights = weights + share * gain
        swarm = swarm._replace(log_weights=weights - weights.max())
        if share == left:
            break
        left -= share
        swarm, track = _renew(setup, run, swarm, track, 1 - left, Draws(raw_key(setup.seed, 1, swarm.steps, stage)))
    return swarm._replace(steps=swarm.steps + 1), track


def at_chunk(setup: Setup, run: Runner, swarm: Swarm, track: Track | None) -> tuple[Swarm, Track]:
    """The swarm anchored in the chunk of its coming step, and its track there."""
    if track is None:
        track = run(swarm.values, swarm.anchor, swarm.chunk, swarm.chunk)
    if swarm.steps // setup.chunk > swarm.chunk:
        swarm = swarm._replace(anchor=track.end, chunk=swarm.chunk + 1)
        track = run(swarm.values, swarm.anchor, swarm.chunk, swarm.chunk)
    return swarm, track
