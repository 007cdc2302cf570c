"""What the samplers of approximate Bayesian computation share: their first particles, and the checks of their last."""

from functools import partial

import equinox as eqx
import numpy as np

from hydrojax.criteria.base import DISTANCE
from hydrojax.engine.members import ceil_div
from hydrojax.engine.random import Draws, RawKey, generator, new_key, raw_key
from hydrojax.errors import InputError, check_count
from hydrojax.limits import MAX_PARTICLES, check_memory
from hydrojax.methods.abc.sample import ABCSample, Limited
from hydrojax.methods.abc.simulation import Distances, Tally, combined, signatures_of, simulate
from hydrojax.methods.base import CompiledMethod, Outcome
from hydrojax.methods.samplers.convergence import sameness_warnings
from hydrojax.methods.samplers.smc import ISLANDS
from hydrojax.methods.search import Search, Target

# A signature is out of reach if no simulation came this close, or if the final population stays this far away.
_NEVER_WITHIN, STILL_BEYOND = 0.15, 0.3
# If under this share of the particles meets a wide tolerance a second time, they met it by luck.
_LUCK = 0.08
_BY_LUCK = (
    "The particles miss the targets by more than their noise explains, and meet the tolerance only by luck: "
    "{share:.1%} do so again. Sets that fit better may be missing. Narrow the priors, or use fewer signatures."
)
WIDE_TOLERANCE = (
    "The tolerance is wider than the noise of the signatures, so it sets the width of the posterior. Read the draws as "
    "the sets that match this closely. To narrow them, give smc_abc a lower tolerance and more max_evaluations."
)


class ABC(CompiledMethod):
    """A population that moves towards the targets.

    Attributes:
        particles: their number, rounded up to an even one. Within one budget, fewer particles each move more often,
            and so come closer. Under about 800 they seldom give the effective draws that convergence needs.
    """

    suits = (DISTANCE,)
    particles: int = 2048
    max_evaluations: int = eqx.field(default=1_000_000, kw_only=True)

    def __check_init__(self) -> None:
        check_count("particles", self.particles, 16, MAX_PARTICLES)

    @property
    def _size(self) -> int:
        """The number of particles while the run lasts, which fills the islands evenly."""
        return ISLANDS * ceil_div(self.particles, ISLANDS)

    def _members(self, state: object) -> int:
        return self._size

    def _from_prior(self, search: Search, key: RawKey) -> tuple[np.ndarray, np.ndarray, Tally]:
        """Particles and their distances. Those that fail are replaced by copies of the others."""
        check_memory(f"{self.name} with {self.particles:,} particles", 1e3 * self.particles * search.dim, "Use fewer.")
        source = generator(key)
        z = search.draw(new_key(source), self._size)
        distances = simulate(search, z, new_key(source))
        if len(alive := np.flatnonzero(np.isfinite(distances[:, 0]))) < 2:
            raise InputError(
                f"The signatures are not finite for {len(z) - len(alive)} of {len(z)} draws of the prior. Check "
                "any signature function of your own on a simulated series, and check the priors."
            )
        rows = alive[np.arange(len(z)) * len(alive) // len(z)]  # Copies stay side by side.
        return z[rows], distances[rows], Tally.of(distances)

    def _can_sweep(self, sample: ABCSample) -> bool:
        """Whether the budget allows one more sweep, and the last look at the particles."""
        return bool(sample.tally.simulations + sample.sweep_cost + 2 * len(sample.z) <= self.max_evaluations)

    def _limited(self, target: Target, distances: Distances) -> Limited:
        """The distances that the tolerance limits, a column for each limit."""
        return combined(target, distances)[:, None]

    def _swept(self, target: Target, sample: ABCSample, draws: Draws) -> ABCSample:
        return sample.swept(target, partial(self._limited, target), draws)

    def _outcome(
        self, search: Search, sample: ABCSample, key: RawKey, faults: list[str], tolerance: float | list[float]
    ) -> Outcome:
        """The outcome of the final `sample`, with the method's own `faults` and the `tolerance` that it reports."""
        count = 2 * ceil_div(self.particles, 2)
        z, distances = np.asarray(sample.z)[:count], np.asarray(sample.distances)[:count]
        medians = dict(zip(signatures_of(search.target).labels, np.median(distances, axis=0).tolist(), strict=True))
        agreement = sample.agreement(search)
        faults = faults or agreement.faults(search.space.names)
        faults += _missed_signatures(medians, sample.tally)
        warnings = sameness_warnings(search.space.matrix(z), search.space.names)
        if sample.tally.failed:
            warnings.append(
                f"{int(sample.tally.failed):,} of {int(sample.tally.simulations):,} simulations gave no finite "
                "signatures and were rejected."
            )
        repetition = sample.repetition(search, partial(self._limited, search.target), key)
        if repetition.wide and not faults:
            if repetition.share < _LUCK:
                faults.append(_BY_LUCK.format(share=repetition.share))
            else:
                warnings.append(WIDE_TOLERANCE)
        diagnostics = agreement.by_name(search.space.names) | {
            "tolerance": tolerance,
            "acceptance": float(sample.acceptance),
            "evaluations": 2 * len(sample.z),
            "distances": medians,
            "distinct_particles": len(np.unique(z, axis=0)) / len(z),
            "failed": int(sample.tally.failed),
        }
        total = np.asarray(combined(search.target, distances))
        stats = {"criterion": total[None]} | {f"distance_{i}": column[None] for i, column in enumerate(distances.T)}
        best = _central_point(z, total)
        # Its value as `Problem.evaluate` gives it. Running a whole population of it is quicker than compiling for one.
        at_best = simulate(search, np.broadcast_to(best, sample.z.shape), raw_key(0))[0]
        return Outcome(best, -float(combined(search.target, at_best)), z[None], stats, faults, warnings, diagnostics)


def _missed_signatures(medians: dict[str, float], tally: Tally) -> list[str]:
    """A fault for each signature that is out of reach. `medians` holds the particles' distances by signature."""
    faults = []
    for (name, median), closest in zip(medians.items(), np.asarray(tally.closest), strict=True):
        if closest > _NEVER_WITHIN or median > STILL_BEYOND:
            how = "cannot reach" if closest > _NEVER_WITHIN else "has not reached, together with the others,"
            faults.append(
                f"The model {how} the signature {name}: the particles miss it by {median:.0%}, and the closest "
                f"simulation by {closest:.0%}. Check the target, widen the priors, or try another model."
            )
    return faults


def _central_point(z: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """The most central of the tenth of the particles with the least `distance`. The closest is only the luckiest."""
    close = z[np.argsort(distance)[: max(len(z) // 10, 1)]]
    offsets = (close - np.median(close, axis=0)) / (z.std(axis=0) + 1e-12)
    return close[np.argmin((offsets**2).sum(axis=1))]
