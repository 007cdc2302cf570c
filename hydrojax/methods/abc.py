"""What the samplers of approximate Bayesian computation share: a population, its simulation and its checks."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.criteria.base import DISTANCE, NOISE_KEY
from hydrojax.engine.members import namespace
from hydrojax.engine.random import Draws, stream
from hydrojax.errors import InputError, check_count
from hydrojax.limits import MAX_PARTICLES, check_memory
from hydrojax.methods.base import Method, Outcome
from hydrojax.methods.moves import sameness_warnings
from hydrojax.methods.search import Search, Target

# A signature is out of reach if no simulation came this close, or if the final population stays this far away.
_NEVER_WITHIN, _STILL_BEYOND = 0.15, 0.3


def _distances(target: Target, member: tuple[Array, Array, Array]) -> Array:
    row, key, index = member
    objective, values = target.objective, target.space.named(row)
    flow, admissible = objective.flow(values)
    criterion: Any = objective.criterion
    found = criterion._noisy_distances(
        objective.fixed | values | {NOISE_KEY: stream(key, index)}, objective.prepared, flow
    )
    return jnp.where(admissible & jnp.isfinite(found).all(), found, jnp.inf)


class Tally(NamedTuple):
    """Over all simulations: their number, how many failed, and the least distance of each signature."""

    simulations: Any
    failed: Any
    closest: Any

    def simulate(self, search: Search, z: Any, draws: Draws, batch: int | None = None) -> tuple["Tally", Any]:
        """The distance of each signature for each point, with fresh noise; all infinite after a failure."""
        xp, key = namespace(z), draws.key()
        distances = search.map(
            _distances, (search.space.matrix(z), xp.tile(key, (len(z), 1)), np.arange(len(z))), batch
        )
        failed = self.failed + xp.sum(~xp.isfinite(distances[:, 0]))
        return Tally(self.simulations + len(z), failed, xp.minimum(self.closest, distances.min(axis=0))), distances


def combined(search: Search, distances: Any) -> Any:
    criterion: Any = search.target.objective.criterion
    return criterion._combined(distances)


class ABC(Method):
    """A population that moves towards the targets.

    Attributes:
        particles: their number, rounded up to an even one. Half of them are simulated in each batch. Within one
            budget, fewer particles each move more often, and so come closer.
    """

    suits = (DISTANCE,)
    particles: int = 2048
    max_evaluations: int = eqx.field(default=1_000_000, kw_only=True)

    def __check_init__(self) -> None:
        check_count("particles", self.particles, 16, MAX_PARTICLES)

    @property
    def _half(self) -> int:
        return (self.particles + 1) // 2

    def _from_prior(self, search: Search, draws: Draws) -> tuple[np.ndarray, np.ndarray, Tally]:
        """Particles and their distances. Those that fail are replaced by copies of the others."""
        check_memory(f"{self.name} with {self.particles:,} particles", 200 * self.particles * search.dim, "Use fewer.")
        z = search.draw(draws.key(), 2 * self._half)
        tally, distances = Tally(0, 0, np.inf).simulate(search, z, draws, self._half)
        if len(alive := np.flatnonzero(np.isfinite(distances[:, 0]))) < 2:
            raise InputError(
                f"The signatures are not finite for {len(z) - len(alive)} of {len(z)} draws of the prior. Check "
                "any signature function of your own on a simulated series, and check the priors."
            )
        rows = np.resize(alive, len(z))
        return z[rows], distances[rows], tally

    def _outcome(
        self, search: Search, z: Any, distances: Any, tally: Tally, faults: list[str], **diagnostics: Any
    ) -> Outcome:
        z, distances, criterion = np.asarray(z), np.asarray(distances), search.target.objective.criterion
        final = dict(zip(criterion.labels, np.median(distances, axis=0).tolist(), strict=True))  # type: ignore[attr-defined]
        for (name, median), closest in zip(final.items(), np.asarray(tally.closest), strict=True):
            if closest > _NEVER_WITHIN or median > _STILL_BEYOND:
                how = "cannot reach" if closest > _NEVER_WITHIN else "has not reached, together with the others,"
                faults.append(
                    f"The model {how} the signature {name}: the particles miss it by {median:.0%}, and the closest "
                    f"simulation by {closest:.0%}. Check the target, widen the priors, or try another model."
                )
        distinct = len(np.unique(z, axis=0))
        if distinct < min(100, len(z) / 4):
            faults.append(f"Only {distinct} of the {len(z)} particles are distinct. Use more particles.")
        warnings = sameness_warnings(search.space.matrix(z), search.space.names)
        if tally.failed:
            warnings.append(
                f"{int(tally.failed):,} of {int(tally.simulations):,} simulations gave no finite signatures and "
                "were rejected."
            )
        # The closest particle is only the luckiest, so the best is the most central of the closest tenth.
        total = combined(search, distances)
        close = z[np.argsort(total)[: max(len(z) // 10, 1)]]
        best = close[np.argmin((((close - np.median(close, axis=0)) / (z.std(axis=0) + 1e-12)) ** 2).sum(axis=1))]
        diagnostics |= {"distances": final, "distinct_particles": distinct / len(z), "failed": int(tally.failed)}
        stats = {"criterion": total[None]} | {f"distance_{i}": column[None] for i, column in enumerate(distances.T)}
        return Outcome(best, None, z[None], stats, faults, warnings, diagnostics)
