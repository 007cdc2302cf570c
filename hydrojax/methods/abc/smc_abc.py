"""Sequential Monte Carlo ABC, with the falling tolerance of Drovandi and Pettitt (2011) and the moves of `smc`.

A *round* lowers the tolerance, resamples the particles that keep it, and sweeps them until they have mixed.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import Draws, RawKey
from hydrojax.errors import check_number
from hydrojax.methods.abc.base import ABC, FAR_DISTANCE
from hydrojax.methods.abc.sample import ABCSample
from hydrojax.methods.base import Outcome, Status, choose
from hydrojax.methods.samplers.smc import ISLANDS
from hydrojax.methods.search import Search, Target

# A round sweeps until the particles are this little correlated with where resampling left them, or so many times.
_MIXED_CORRELATION = 0.65
_MOST_SWEEPS = 15
# The last round must bring that correlation below this.
_FINAL_CORRELATION = 0.5
# The tolerance has levelled off once a round lowers it by less than the first share, and accepts less than the second.
_SMALL_FALL = 0.1
_LOW_ACCEPTANCE = 0.1
# A round begins only if the rest of the budget would pay for the last one this many times.
_ROUNDS_IN_RESERVE = 4
# If the budget stops the tolerance, it is low enough once less than this share of the moves is accepted.
_ACCEPTANCE_WHEN_CLOSE = 0.05


class SMCABCState(NamedTuple):
    """The state of `SMCABC`.

    Attributes:
        sample: the particles.
        fall: the share by which the latest round lowered their tolerance.
    """

    sample: ABCSample
    fall: Float[AnyArray, ""]

    @property
    def evaluations(self) -> Int[AnyArray, ""]:
        """The number of simulations so far."""
        return self.sample.tally.simulations

    @property
    def tolerance(self) -> Float[AnyArray, ""]:
        """The present limit on the combined distance. It is infinite before the first round."""
        return self.sample.tolerance[0]


class SMCABC(ABC[SMCABCState]):
    """SMC-ABC: each round keeps the closer half of the particles, and moves them within that tolerance.

    The method "smc_abc" is the default for the criterion "signatures". It is approximate Bayesian computation by
    sequential Monte Carlo, with the falling tolerance of Drovandi and Pettitt (2011). The draws are a sample of the
    posterior at the final tolerance: of the parameters whose simulated signatures come that close to their targets. No
    model matches a real river exactly, so there the tolerance levels off, and the run ends.

    Attributes:
        particles: the number of particles, rounded up to a multiple of four, and about the number of draws. Within one
            budget, fewer particles each move more often, and so come closer. Under about 800 they seldom give the
            effective draws that convergence needs. The default is 2,048.
        tolerance: the combined distance of the signatures that every particle should come within. The run goes on
            towards it even if the tolerance falls slowly, and has not converged unless it gets there. With the default,
            0, it ends when the tolerance levels off.
        min_acceptance: the tolerance is lowered no further once a smaller share of the moves than this is accepted. It
            is from 0 to 1, and the default is 0.02.
        max_evaluations: the budget of simulations. The run ends when the rest would not pay for four more moves of each
            particle and for the final checks. The default is 1,000,000.

    Example:
        >>> problem = hj.Problem("gr4j", river, "signatures")
        >>> method = hj.methods.SMCABC(particles=1024, tolerance=0.05)
        >>> result = hj.calibrate(problem, method)  # doctest: +SKIP
    """

    name = "smc_abc"

    tolerance: float = 0.0
    min_acceptance: float = 0.02

    def __check_init__(self) -> None:
        check_number("tolerance", self.tolerance, 0)
        check_number("min_acceptance", self.min_acceptance, 0, 1)

    # The next two serve both the compiled step and the host, so they use `&` and `|` and not `and` and `or`.

    def _is_low_enough(self, state: SMCABCState) -> Bool[AnyArray, ""]:
        """Whether the tolerance has reached the one that was asked for, or has stopped falling."""
        acceptance = state.sample.acceptance
        # Far from the targets, a slow fall is more often a plateau on the way than the end.
        may_level_off = (self.tolerance == 0) & (state.tolerance <= FAR_DISTANCE)
        has_levelled_off = may_level_off & (state.fall < _SMALL_FALL) & (acceptance < _LOW_ACCEPTANCE)
        return (state.tolerance <= self.tolerance) | (acceptance < self.min_acceptance) | has_levelled_off

    def _wants_a_round(self, state: SMCABCState) -> Bool[AnyArray, ""]:
        """Whether another round should follow this one. Enough of the budget is kept for the particles to mix."""
        round_cost = state.sample.sweeps * state.sample.sweep_cost
        is_affordable = state.evaluations + _ROUNDS_IN_RESERVE * round_cost <= self.max_evaluations
        return is_affordable & ~self._is_low_enough(state)

    def _next_round(self, target: Target, state: SMCABCState, draws: Draws) -> SMCABCState:
        """Lower the tolerance so far that every island keeps half of its particles, and resample."""
        limited = self._limited_distances(target, state.sample.distances)
        by_island = limited.reshape(ISLANDS, -1)
        # A signature that counts days can leave most particles tied at the tolerance. It then falls to the next value.
        is_below = by_island < state.tolerance
        next_value = jnp.where(is_below, by_island, by_island.min(axis=1, keepdims=True)).max(axis=1)
        lowest_possible = jnp.minimum(jnp.median(by_island, axis=1), next_value).max()
        tolerance = jnp.maximum(lowest_possible, self.tolerance)
        fall = 1 - tolerance / jnp.maximum(state.tolerance, 1e-30)
        return SMCABCState(state.sample.narrowed(limited, tolerance[None], draws), fall)

    def _init(self, search: Search, key: RawKey) -> SMCABCState:
        prior = self._simulate_prior(search, key)
        sample = ABCSample.of(prior.z, prior.distances, prior.tally, limit_count=1)
        return SMCABCState(sample, fall=np.asarray(1.0))

    def _step(self, target: Target, state: SMCABCState, key: RawKey) -> SMCABCState:
        draws = Draws(key)
        round_is_over = (state.sample.correlation < _MIXED_CORRELATION) | (state.sample.sweeps >= _MOST_SWEEPS)
        is_first_step = state.tolerance == np.inf
        begins_round = is_first_step | (round_is_over & self._wants_a_round(state))
        state = choose(begins_round, self._next_round(target, state, draws), state)
        return state._replace(sample=self._sweep(target, state.sample, draws))

    def _status(self, search: Search, state: SMCABCState) -> Status:
        is_final = not self._wants_a_round(state) and state.sample.has_mixed(search, _FINAL_CORRELATION)
        text = f"tolerance {float(state.tolerance):.3g}, acceptance {float(state.sample.acceptance):.1%}"
        return Status(is_final or not self._can_sweep(state.sample), text)

    def _faults(self, state: SMCABCState) -> list[str]:
        missed_tolerance = 0 < self.tolerance < state.tolerance
        accepts_many_moves = state.sample.acceptance >= _ACCEPTANCE_WHEN_CLOSE
        if not self._is_low_enough(state) and (missed_tolerance or accepts_many_moves):
            goal = f"reached the {self.tolerance:g} that was asked for" if missed_tolerance else "stopped falling"
            return [self._out_of_budget(f"the tolerance {goal}, so the draws are too wide")]
        if missed_tolerance:
            return [
                f"The tolerance stopped at {float(state.tolerance):.3g}, short of the {self.tolerance:g} that was "
                "asked for, because too few moves were accepted. Lower min_acceptance, or check that the model can "
                "reach the targets."
            ]
        if state.sample.correlation >= _FINAL_CORRELATION:
            return [self._out_of_budget("the particles mixed")]
        return []

    def _finish(self, search: Search, state: SMCABCState, key: RawKey) -> Outcome:
        return self._outcome(search, state.sample, key, self._faults(state), float(state.tolerance))
