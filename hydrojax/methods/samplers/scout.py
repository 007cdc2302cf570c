"""A small SMC run that finds the modes of a posterior and their masses before a chain sampler starts.

A chain seldom leaves its mode, and R-hat cannot see a mode that no chain visits. So the chains start from the
scout's particles, and at the end their draws must agree with those particles.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from hydrojax.engine.random import RawKey
from hydrojax.methods.base import Status
from hydrojax.methods.driver import iterate
from hydrojax.methods.samplers.convergence import Agreement
from hydrojax.methods.samplers.gaps import Gaps, widest_gaps
from hydrojax.methods.samplers.smc import ISLANDS, SMC, Particles
from hydrojax.methods.search import Search

SCOUTS = 512
# Chance alone reaches about 3.5 standard errors in the worst of the ranges that are compared.
_MOST_STANDARD_ERRORS = 5.0
# Tempering may leave only a few particles on the skirts of a narrow mode. They need some sweeps to climb it.
_FEWEST_FINAL_SWEEPS = 10


class Scout(SMC):
    """SMC that stops a few sweeps after its particles have reached the posterior."""

    def _status(self, search: Search, state: Particles) -> Status:
        if state.beta < 1:
            return super()._status(search, state)
        return Status(bool(state.mixed and state.sweeps >= _FEWEST_FINAL_SWEEPS))


class ScoutedPosterior(NamedTuple):
    """The scout's particles, and whether its budget let them reach the posterior."""

    z: Float[np.ndarray, "particle parameter"]
    log_likelihood: Float[np.ndarray, " particle"]
    complete: Bool[np.ndarray, ""]

    @property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The particles and their log-likelihoods."""
        return self.z, self.log_likelihood

    def faults(self, search: Search, draws: Float[np.ndarray, "chain draw parameter"]) -> list[str]:
        """Why the `draws` of the chains, in search coordinates, cannot be trusted to cover every mode."""
        if not self.complete:
            return ["The budget ended before the search for separate modes did. Raise max_evaluations."]
        scouted = search.space.matrix(np.asarray(self.z))
        drawn = search.space.matrix(draws)
        scout_size = Agreement.of(scouted.reshape(ISLANDS, -1, search.dim)).ess.clip(1, len(scouted))
        chain_size = Agreement.of(drawn).ess.clip(1, None)
        standard_errors = np.sqrt(1 / scout_size + 1 / chain_size)
        gaps = jax.device_get(widest_gaps(scouted, drawn.reshape(-1, search.dim)))
        surprises = gaps.size / standard_errors
        if surprises.max() <= _MOST_STANDARD_ERRORS:
            return []
        worst = surprises.argmax()
        name, gap = search.space.names[worst], Gaps(*(field[worst] for field in gaps))
        return [
            f"The chains have {gap.second:.0%} of their draws of {name} between {gap.low:.4g} and {gap.high:.4g}, "
            f"where a short run of smc puts {gap.first:.0%}. One of the two has missed or misweighed a mode. "
            "Use smc, or narrow the priors to one mode."
        ]


def scout_posterior(search: Search, key: RawKey, max_evaluations: int) -> tuple[ScoutedPosterior, np.ndarray]:
    """What a scout finds within half of a sampler's `max_evaluations`, and the number of model runs that it took."""
    scout = Scout(SCOUTS, max_evaluations=max(max_evaluations // 2, 1))
    particles, _ = iterate(scout, search, scout._init(search, key), int(key[0]))
    complete = np.asarray(scout._status(search, particles).done)
    return ScoutedPosterior(particles.z, particles.log_likelihood, complete), particles.evaluations
