"""Simulate with fresh noise, and measure how far the signatures fall from their targets."""

from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from hydrojax.criteria.base import NOISE_KEY
from hydrojax.criteria.signatures import Signatures
from hydrojax.engine.members import namespace
from hydrojax.engine.random import Draws, stream
from hydrojax.methods.search import Search, Target

Points = Float[np.ndarray, "particle parameter"]
Distances = Float[np.ndarray, "particle signature"]


def signatures_of(target: Target) -> Signatures:
    """The criterion of a problem that ABC was accepted for."""
    return cast(Signatures, target.objective.criterion)


def _distances(target: Target, member: tuple[Array, Array, Array]) -> Array:
    row, key, index = member
    objective, values = target.objective, target.space.named(row)
    flow, admissible = objective.flow(values)
    parameters = objective.fixed | values | {NOISE_KEY: stream(key, index)}
    found = signatures_of(target)._noisy_distances(parameters, objective.prepared, flow)
    return jnp.where(admissible & jnp.isfinite(found).all(), found, jnp.inf)


class Tally(NamedTuple):
    """Over all simulations: their number, how many failed, and the least distance of each signature."""

    simulations: Int[np.ndarray, ""] = np.asarray(0)
    failed: Int[np.ndarray, ""] = np.asarray(0)
    closest: Float[np.ndarray, " signature"] = np.asarray(np.inf)

    def simulate(self, search: Search, z: Points, draws: Draws, batch: int | None = None) -> tuple["Tally", Distances]:
        """The new tally, and the distances of the points `z`, run `batch` at a time. A failed run's are infinite."""
        xp = namespace(z)
        keys = xp.tile(draws.key(), (len(z), 1))
        members = (search.space.matrix(z), keys, np.arange(len(z)))
        distances = search.map(_distances, members, batch)
        failed = self.failed + xp.sum(~xp.isfinite(distances[:, 0]))
        return Tally(self.simulations + len(z), failed, xp.minimum(self.closest, distances.min(axis=0))), distances


def combined(search: Search, distances: Distances) -> Float[np.ndarray, " particle"]:
    """One distance for each particle: the largest or the mean over the signatures, as the criterion says."""
    return signatures_of(search.target)._combined(distances)
