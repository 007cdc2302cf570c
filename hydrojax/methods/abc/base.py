"""What the samplers of approximate Bayesian computation share: their first particles, and the checks of their last."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float

from hydrojax.criteria.base import DISTANCE
from hydrojax.engine.lengths import ceil_div
from hydrojax.engine.random import Draws, RawKey, generator, new_key, raw_key
from hydrojax.errors import InputError, check_count
from hydrojax.limits import MAX_PARTICLES, check_memory
from hydrojax.methods.abc.sample import ABCSample, LimitedDistances
from hydrojax.methods.abc.simulation import Distances, SimulationTally, combined, signatures_of, simulate
from hydrojax.methods.base import CompiledMethod, Outcome, State
from hydrojax.methods.samplers.convergence import sameness_warnings
from hydrojax.methods.samplers.smc import ISLANDS
from hydrojax.methods.search import Search, Target

# A signature is out of reach if no simulation came within the first distance of its target, or if the median of the
# final particles is beyond the second.
_REACHED_DISTANCE = 0.15
FAR_DISTANCE = 0.3
# If under this share of the particles meets a wide tolerance a second time, they met it by luck.
_LEAST_REPEATED_SHARE = 0.08
# The memory that a run needs for each particle and parameter.
_BYTES_PER_COORDINATE = 1e3

_MET_BY_LUCK = (
    "The particles miss the targets by more than their noise explains, and meet the tolerance only by luck: "
    "{share:.1%} do so again. Sets that fit better may be missing. Narrow the priors, or use fewer signatures."
)
WIDE_TOLERANCE = (
    "The tolerance is wider than the noise of the signatures, so it sets the width of the posterior. Read the draws as "
    "the sets that match this closely. To narrow them, give smc_abc a lower tolerance and more max_evaluations."
)


class SimulatedPrior(NamedTuple):
    """Draws `z` of the prior, the `distances` of their simulations, and the `tally` of all that were tried."""

    z: Float[np.ndarray, "particle parameter"]
    distances: Float[np.ndarray, "particle signature"]
    tally: SimulationTally


class ABC(CompiledMethod[State]):
    """A sampler whose particles move towards the targets of the signatures. Its state holds an `ABCSample`.

    Attributes:
        particles: the number of draws in the outcome, rounded up to an even one.
    """

    suits = (DISTANCE,)

    particles: int = 2048
    max_evaluations: int = eqx.field(default=1_000_000, kw_only=True)

    def __check_init__(self) -> None:
        check_count("particles", self.particles, 16, MAX_PARTICLES)

    @property
    def _particle_count(self) -> int:
        """The number of particles while the run lasts, which fills the islands evenly."""
        return ISLANDS * ceil_div(self.particles, ISLANDS)

    def _members(self, state: State) -> int:
        return self._particle_count

    def _simulate_prior(self, search: Search, key: RawKey) -> SimulatedPrior:
        """Draw the first particles and simulate them. Those that fail are replaced by copies of the others."""
        needed_bytes = _BYTES_PER_COORDINATE * self.particles * search.dim
        check_memory(f"{self.name} with {self.particles:,} particles", needed_bytes, "Use fewer.")
        rng = generator(key)
        z = search.draw(new_key(rng), self._particle_count)
        distances = simulate(search, z, new_key(rng))
        finite_rows = np.flatnonzero(np.isfinite(distances[:, 0]))
        if len(finite_rows) < 2:
            raise InputError(
                f"The signatures are not finite for {len(z) - len(finite_rows)} of {len(z)} draws of the prior. Check "
                "any signature function of your own on a simulated series, and check the priors."
            )
        rows = finite_rows[np.arange(len(z)) * len(finite_rows) // len(z)]  # Copies stay side by side.
        return SimulatedPrior(z[rows], distances[rows], SimulationTally.of(distances))

    def _can_sweep(self, sample: ABCSample) -> bool:
        """Whether the budget allows one more sweep, and the simulations of the final checks after it."""
        return bool(sample.tally.simulations + sample.sweep_cost + sample.repetition_cost <= self.max_evaluations)

    def _limited_distances(self, target: Target, distances: Distances) -> LimitedDistances:
        """Return the distances that the tolerance limits, which by default is the combined one alone."""
        return combined(target, distances)[:, None]

    def _sweep(self, target: Target, sample: ABCSample, draws: Draws) -> ABCSample:
        return sample.swept(target, partial(self._limited_distances, target), draws)

    def _outcome(
        self, search: Search, sample: ABCSample, key: RawKey, faults: list[str], tolerance: float | list[float]
    ) -> Outcome:
        """Build the outcome of the final `sample`, with the checks that both samplers share.

        Args:
            search: the problem.
            sample: the final particles, which become the draws of one chain.
            key: gives the noise of the repeated simulations.
            faults: the method's own reasons why it has not converged. R-hat and the effective sample size count as
                faults only if there are none.
            tolerance: the tolerance to report in the diagnostics.
        """
        names = search.space.names
        draw_count = 2 * ceil_div(self.particles, 2)
        z = np.asarray(sample.z)[:draw_count]
        distances = np.asarray(sample.distances)[:draw_count]
        labels = signatures_of(search.target).labels
        median_distances = dict(zip(labels, np.median(distances, axis=0).tolist(), strict=True))

        agreement = sample.agreement(search)
        faults = (faults or agreement.faults(names)) + _missed_signatures(median_distances, sample.tally)
        warnings = sameness_warnings(search.space.matrix(z), names) + _failed_simulations(sample.tally)
        repeated = sample.repeat_simulations(search, partial(self._limited_distances, search.target), key)
        if repeated.has_wide_limit and not faults:
            if repeated.share_within < _LEAST_REPEATED_SHARE:
                faults.append(_MET_BY_LUCK.format(share=repeated.share_within))
            else:
                warnings.append(WIDE_TOLERANCE)

        diagnostics = {
            **agreement.by_name(names),
            "tolerance": tolerance,
            "acceptance": float(sample.acceptance),
            "evaluations": sample.repetition_cost,
            "distances": median_distances,
            "distinct_particles": len(np.unique(z, axis=0)) / len(z),
            "failed": int(sample.tally.failed),
        }
        combined_distances = np.asarray(combined(search.target, distances))
        stats = {"criterion": combined_distances[None]}
        for number, column in enumerate(distances.T):
            stats[f"distance_{number}"] = column[None]

        best = _central_point(z, combined_distances)
        # Its distances as `Problem.evaluate` gives them. Running a population of it is quicker than compiling for one.
        best_distances = simulate(search, np.broadcast_to(best, sample.z.shape), raw_key(0))[0]
        best_value = -float(combined(search.target, best_distances))
        return Outcome(best, best_value, z[None], stats, faults, warnings, diagnostics)


def _missed_signatures(median_distances: dict[str, float], tally: SimulationTally) -> list[str]:
    """Return a fault for each signature that is out of reach, given the particles' median distance in each."""
    faults = []
    for (name, median), closest in zip(median_distances.items(), np.asarray(tally.closest), strict=True):
        was_never_reached = closest > _REACHED_DISTANCE
        if was_never_reached or median > FAR_DISTANCE:
            how = "cannot reach" if was_never_reached else "has not reached, together with the others,"
            faults.append(
                f"The model {how} the signature {name}: the particles miss it by {median:.0%}, and the closest "
                f"simulation by {closest:.0%}. Check the target, widen the priors, or try another model."
            )
    return faults


def _failed_simulations(tally: SimulationTally) -> list[str]:
    """Return a warning if any simulation failed."""
    if not tally.failed:
        return []
    return [
        f"{int(tally.failed):,} of {int(tally.simulations):,} simulations gave no finite signatures and were rejected."
    ]


def _central_point(
    z: Float[np.ndarray, "particle parameter"], distance: Float[np.ndarray, " particle"]
) -> Float[np.ndarray, " parameter"]:
    """Choose the best point: the most central of the tenth of the particles that has the least `distance`.

    The particle with the very least distance is only the one that had the luckiest noise.
    """
    close_count = max(len(z) // 10, 1)
    close = z[np.argsort(distance)[:close_count]]
    offsets = (close - np.median(close, axis=0)) / (z.std(axis=0) + 1e-12)
    return close[np.argmin((offsets**2).sum(axis=1))]
