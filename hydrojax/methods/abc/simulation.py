"""Simulate with fresh noise, and measure how far the signatures fall from their targets."""

from typing import NamedTuple, TypeAlias, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.annotations import AnyArray
from hydrojax.criteria.base import NOISE_KEY
from hydrojax.criteria.internal import combined_distance, noisy_distances
from hydrojax.criteria.signatures import Signatures
from hydrojax.engine.loops import unless_none
from hydrojax.engine.random import RawKey, stream
from hydrojax.methods.search import Search, Target

Points: TypeAlias = AnyArray  # (particle, parameter)
Distances: TypeAlias = AnyArray  # (particle, signature)


def signatures_of(target: Target) -> Signatures:
    """The criterion of a problem that ABC was accepted for."""
    return cast(Signatures, target.objective.criterion)


def _distances(target: Target, member: tuple[Array, Array, Array]) -> Array:
    row, key, index = member
    objective, values = target.objective, target.space.named(row)
    flow, admissible = objective.flow(values)
    parameters = objective.fixed | values | {NOISE_KEY: stream(key, index)}
    found = noisy_distances(signatures_of(target), parameters, objective.prepared, flow)
    return jnp.where(admissible & jnp.isfinite(found).all(), found, jnp.inf)


def _members(target: Target, z: Points, keys: RawKey) -> tuple[AnyArray, RawKey, np.ndarray]:
    return target.space.matrix(z), keys, np.arange(len(z))


def _distances_if_wanted(target: Target, member: tuple[tuple[Array, Array, Array], Array]) -> Array:
    own, wanted = member
    not_run = jnp.full(len(signatures_of(target).labels), np.nan)
    return jnp.where(wanted, unless_none(wanted, lambda: _distances(target, own), lambda: not_run), not_run)


def simulate_in_step(target: Target, z: Points, key: RawKey, wanted: Array | None = None) -> Distances:
    """The distances of the points `z`, inside the program of a step.

    A failed run's are infinite. If only some points are `wanted`, those of the others are NaN.
    """
    members = _members(target, z, jnp.tile(key, (len(z), 1)))
    if wanted is None:
        return target.over(_distances, members)
    return target.over(_distances_if_wanted, (members, wanted), effort=wanted)


def simulate(search: Search, z: Points, key: RawKey) -> np.ndarray:
    """The distances of all the points `z`, for the host."""
    return search.map(_distances, _members(search.target, z, np.tile(key, (len(z), 1))))


class Tally(NamedTuple):
    """Over all simulations: their number, how many failed, and the least distance of each signature."""

    simulations: AnyArray
    failed: AnyArray
    closest: AnyArray

    @classmethod
    def of(cls, distances: Distances) -> "Tally":
        """Of the simulations that gave these `distances`, whose last axis is the signature."""
        rows = distances.reshape(-1, distances.shape[-1])
        was_run = rows[:, 0] >= 0
        return cls(
            was_run.sum(), (rows[:, 0] == np.inf).sum(), rows.min(axis=0, where=was_run[:, None], initial=np.inf)
        )

    def after(self, distances: Distances) -> "Tally":
        """With further simulations, inside the program of a step."""
        more = Tally.of(distances)
        closest = jnp.minimum(self.closest, more.closest)
        return Tally(self.simulations + more.simulations, self.failed + more.failed, closest)


def combined(target: Target, distances: Distances) -> AnyArray:
    """One distance for each particle: the largest or the mean over the signatures, as the criterion says."""
    return combined_distance(signatures_of(target), distances)
