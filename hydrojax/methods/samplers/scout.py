"""The scout: a small SMC run that finds the modes of a posterior and their masses before a chain sampler starts.

A chain seldom leaves its mode, and R-hat cannot see a mode that no chain visits. So the chains start from the
scout's particles, and at the end their draws must agree with those particles.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import RawKey
from hydrojax.methods.base import Status
from hydrojax.methods.driver import iterate
from hydrojax.methods.samplers.convergence import Agreement
from hydrojax.methods.samplers.gaps import widest_gaps
from hydrojax.methods.samplers.outcome import LikelihoodPoints
from hydrojax.methods.samplers.smc import ISLANDS, SMC, SMCState
from hydrojax.methods.search import Search

SCOUT_PARTICLES = 512
# Chance alone reaches about 3.5 standard errors in the worst of the ranges that are compared.
_MOST_STANDARD_ERRORS = 5.0
# Tempering may leave only a few particles on the flanks of a narrow mode. They need some sweeps to climb it.
_FEWEST_FINAL_SWEEPS = 10


class Scout(SMC):
    """SMC that stops a few sweeps after its particles have reached the posterior."""

    def _status(self, search: Search, state: SMCState) -> Status:
        if state.beta < 1:
            return super()._status(search, state)
        return Status(bool(state.mixed and state.sweeps >= _FEWEST_FINAL_SWEEPS))


class ScoutedPosterior(NamedTuple):
    """What a scout found.

    Attributes:
        z: its particles, in search coordinates.
        log_likelihood: that of each particle.
        complete: whether its budget let it finish.
    """

    z: Float[np.ndarray, "particle parameter"]
    log_likelihood: Float[np.ndarray, " particle"]
    complete: Bool[np.ndarray, ""]

    @property
    def points(self) -> LikelihoodPoints:
        """The particles and their log-likelihoods."""
        return LikelihoodPoints(self.z, self.log_likelihood)

    def faults(self, search: Search, draws: Float[np.ndarray, "chain draw parameter"]) -> list[str]:
        """Say why the `draws` of the chains, in search coordinates, cannot be trusted to cover every mode.

        The list is empty if the scout finished, and the two samples differ no more than chance explains.
        """
        if not self.complete:
            return ["The budget ended before the search for separate modes did. Raise max_evaluations."]
        scout_values = search.space.matrix(np.asarray(self.z))
        chain_values = search.space.matrix(draws)
        scout_ess = Agreement.of(scout_values.reshape(ISLANDS, -1, search.dim)).ess.clip(1, len(scout_values))
        chain_ess = Agreement.of(chain_values).ess.clip(1, None)
        standard_errors = np.sqrt(1 / scout_ess + 1 / chain_ess)

        gaps = jax.device_get(widest_gaps(scout_values, chain_values.reshape(-1, search.dim)))
        standardised_gaps = gaps.size / standard_errors
        if standardised_gaps.max() <= _MOST_STANDARD_ERRORS:
            return []
        worst = standardised_gaps.argmax()
        return [
            f"The chains have {gaps.second_share[worst]:.0%} of their draws of {search.space.names[worst]} between "
            f"{gaps.low[worst]:.4g} and {gaps.high[worst]:.4g}, where a short run of smc puts "
            f"{gaps.first_share[worst]:.0%}. One of the two has missed or misweighed a mode. "
            "Use smc, or narrow the priors to one mode."
        ]


def scout_posterior(search: Search, key: RawKey, max_evaluations: int) -> tuple[ScoutedPosterior, Int[AnyArray, ""]]:
    """Run a scout on at most half of a sampler's `max_evaluations`. Return what it found, and the runs that it took."""
    scout = Scout(SCOUT_PARTICLES, max_evaluations=max(max_evaluations // 2, 1))
    state, _ = iterate(scout, search, scout._init(search, key), seed=int(key[0]))
    scouted = ScoutedPosterior(
        z=np.asarray(state.z),
        log_likelihood=np.asarray(state.log_likelihood),
        complete=np.asarray(scout._status(search, state).done),
    )
    return scouted, state.evaluations
