"""Simulate with fresh noise, and measure how far the signatures fall from their targets."""

from typing import NamedTuple, TypeAlias, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from hydrojax.annotations import AnyArray
from hydrojax.criteria.base import NOISE_KEY
from hydrojax.criteria.internal import combined_distance, noisy_distances
from hydrojax.criteria.signatures import Signatures
from hydrojax.engine.loops import shortcut_unless
from hydrojax.engine.random import RawKey, stream
from hydrojax.methods.search import Search, Target

# Particles in search coordinates.
Points: TypeAlias = Float[AnyArray, "particle parameter"]
# How far each signature falls from its target. A row is all ∞ if its simulation failed, and all NaN if it was not run.
Distances: TypeAlias = Float[AnyArray, "particle signature"]


def signatures_of(target: Target) -> Signatures:
    """Return the criterion of a problem that ABC works on. `method_for` has made sure that it is a `Signatures`."""
    return cast(Signatures, target.objective.criterion)


class _SimulationInput(NamedTuple):
    """What one simulation needs, or many with the particle as the first axis of each array.

    Attributes:
        row: the values of the free parameters.
        key: the key of the noise, which is the same for all particles.
        number: the particle's number, which gives it a stream of noise of its own.
    """

    row: Float[AnyArray, "*particle parameter"]
    key: RawKey
    number: Int[AnyArray, "*particle"]

    @classmethod
    def of(cls, target: Target, z: Points, keys: RawKey) -> "_SimulationInput":
        return cls(target.space.matrix(z), keys, np.arange(len(z)))


def _distances(target: Target, member: _SimulationInput) -> Float[Array, " signature"]:
    objective = target.objective
    free_values = target.space.named(member.row)
    flow, admissible = objective.flow(free_values)
    parameters = objective.fixed | free_values | {NOISE_KEY: stream(member.key, member.number)}
    distances = noisy_distances(signatures_of(target), parameters, objective.prepared, flow)
    return jnp.where(admissible & jnp.isfinite(distances).all(), distances, jnp.inf)


def _distances_if_wanted(target: Target, given: tuple[_SimulationInput, Bool[Array, ""]]) -> Float[Array, " signature"]:
    """Return one member's distances, or NaN if it is not wanted. A CPU skips a block in which no member is wanted."""
    member, wanted = given
    not_run = jnp.full(len(signatures_of(target).labels), np.nan)
    distances = shortcut_unless(wanted, lambda: _distances(target, member), lambda: not_run)
    return jnp.where(wanted, distances, not_run)


def simulate_in_step(
    target: Target, z: Points, key: RawKey, wanted: Bool[Array, " particle"] | None = None
) -> Distances:
    """Simulate the points `z` inside a compiled step, and return their distances.

    If only some points are `wanted`, the distances of the others are NaN.
    """
    members = _SimulationInput.of(target, z, jnp.tile(key, (len(z), 1)))
    if wanted is None:
        return target.over(_distances, members)
    return target.over(_distances_if_wanted, (members, wanted), effort=wanted)


def simulate(search: Search, z: Points, key: RawKey) -> Float[np.ndarray, "particle signature"]:
    """Simulate the points `z` from the host, and return their distances."""
    members = _SimulationInput.of(search.target, z, np.tile(key, (len(z), 1)))
    return search.map(_distances, members)


def combined(target: Target, distances: Float[AnyArray, "*particle signature"]) -> Float[AnyArray, "*particle"]:
    """Return one distance for each particle: the largest or the mean over the signatures, as the criterion says."""
    return combined_distance(signatures_of(target), distances)


class SimulationTally(NamedTuple):
    """A summary of all the simulations of a run.

    Attributes:
        simulations: how many were run.
        failed: how many of those failed.
        closest: the least distance that any of them had in each signature.
    """

    simulations: Int[AnyArray, ""]
    failed: Int[AnyArray, ""]
    closest: Float[AnyArray, " signature"]

    @classmethod
    def of(cls, distances: Float[AnyArray, "*simulation signature"]) -> "SimulationTally":
        """Sum up the simulations that gave these `distances`."""
        rows = distances.reshape(-1, distances.shape[-1])
        was_run = rows[:, 0] >= 0  # It is false for NaN.
        return cls(
            simulations=was_run.sum(),
            failed=(rows[:, 0] == np.inf).sum(),
            closest=rows.min(axis=0, where=was_run[:, None], initial=np.inf),
        )

    def after(self, distances: Float[AnyArray, "*simulation signature"]) -> "SimulationTally":
        """Add the simulations that gave these `distances`, inside a compiled step."""
        more = SimulationTally.of(distances)
        closest = jnp.minimum(self.closest, more.closest)
        return SimulationTally(self.simulations + more.simulations, self.failed + more.failed, closest)
