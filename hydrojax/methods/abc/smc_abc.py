"""Sequential Monte Carlo ABC, with the falling tolerance of Drovandi and Pettitt (2011) and the moves of `smc`."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import Draws, RawKey
from hydrojax.errors import check_number
from hydrojax.methods.abc.base import ABC, STILL_BEYOND
from hydrojax.methods.abc.sample import ABCSample
from hydrojax.methods.base import Outcome, Status, choose
from hydrojax.methods.samplers.smc import ISLANDS
from hydrojax.methods.search import Search, Target

# A round sweeps until the particles are this little correlated with where resampling left them.
_MIXED, _MOST_SWEEPS = 0.65, 15
_FINALLY_MIXED = 0.5
# The tolerance has levelled off once a round lowers it by less than this share, and accepts less than this share.
_SMALL_FALL, _LOW_ACCEPTANCE = 0.1, 0.1
# A round begins only if the rest of the budget would pay for the last one this many times.
_ROUNDS_IN_HAND = 4
# If the budget stops the tolerance, it is low enough once less than this share of the moves is accepted.
_ACCEPTANCE_WHEN_CLOSE = 0.05


class Rounds(NamedTuple):
    """The particles, and the share by which the latest round lowered their tolerance."""

    sample: ABCSample
    fall: AnyArray

    @property
    def evaluations(self) -> AnyArray:
        return self.sample.tally.simulations

    @property
    def tolerance(self) -> AnyArray:
        return self.sample.tolerance[0]


class SMCABC(ABC):
    """SMC-ABC: each round keeps the closer half of the particles, and moves them within that tolerance.

    The draws are a sample of the posterior at the final tolerance. No model matches a real river exactly, so there
    the tolerance levels off, and the run ends.

    Attributes:
        tolerance: go on until every particle is this close, even if the tolerance falls slowly. A run that does not
            get there has not converged.
        min_acceptance: stop once a smaller share of the moves is accepted.
    """

    name = "smc_abc"
    tolerance: float = 0.0
    min_acceptance: float = 0.02

    def __check_init__(self) -> None:
        check_number("tolerance", self.tolerance, 0)
        check_number("min_acceptance", self.min_acceptance, 0, 1)

    def _is_low_enough(self, state: Rounds) -> AnyArray:
        """Whether the tolerance has reached the one asked for, or has stopped falling."""
        acceptance = state.sample.acceptance
        # Far from the targets, a slow fall is more often a plateau on the way than the end.
        may_level = (self.tolerance == 0) & (state.tolerance <= STILL_BEYOND)
        levelled = may_level & (state.fall < _SMALL_FALL) & (acceptance < _LOW_ACCEPTANCE)
        return (state.tolerance <= self.tolerance) | (acceptance < self.min_acceptance) | levelled

    def _wants_a_round(self, state: Rounds) -> AnyArray:
        """Whether another round should follow this one. Enough of the budget is kept for the particles to mix."""
        spent_on_round = state.sample.sweeps * state.sample.sweep_cost
        affordable = state.evaluations + _ROUNDS_IN_HAND * spent_on_round <= self.max_evaluations
        return affordable & ~self._is_low_enough(state)

    def _next_round(self, target: Target, state: Rounds, draws: Draws) -> Rounds:
        """Lower the tolerance so far that every island keeps half of its particles."""
        limited = self._limited(target, state.sample.distances)
        islands = limited.reshape(ISLANDS, -1)
        # A signature that counts days can leave most particles tied at the tolerance. It then falls to the next value.
        next_value = jnp.where(islands < state.tolerance, islands, islands.min(axis=1, keepdims=True)).max(axis=1)
        lowest = jnp.minimum(jnp.median(islands, axis=1), next_value).max()
        tolerance = jnp.maximum(lowest, self.tolerance)
        fall = 1 - tolerance / jnp.maximum(state.tolerance, 1e-30)
        return Rounds(state.sample.narrowed(limited, tolerance[None], draws), fall)

    def _init(self, search: Search, key: RawKey) -> Rounds:
        return Rounds(ABCSample.of(*self._from_prior(search, key), limits=1), np.asarray(1.0))

    def _step(self, target: Target, state: Rounds, key: RawKey) -> Rounds:
        draws = Draws(key)
        mixed = (state.sample.correlation < _MIXED) | (state.sample.sweeps >= _MOST_SWEEPS)
        begins = (state.tolerance == np.inf) | (mixed & self._wants_a_round(state))
        state = choose(begins, self._next_round(target, state, draws), state)
        return state._replace(sample=self._swept(target, state.sample, draws))

    def _status(self, search: Search, state: Rounds) -> Status:
        final = not self._wants_a_round(state) and state.sample.is_final(search, _FINALLY_MIXED)
        text = f"tolerance {float(state.tolerance):.3g}, acceptance {float(state.sample.acceptance):.1%}"
        return Status(final or not self._can_sweep(state.sample), text)

    def _faults(self, state: Rounds) -> list[str]:
        missed = 0 < self.tolerance < state.tolerance
        if not self._is_low_enough(state) and (missed or state.sample.acceptance >= _ACCEPTANCE_WHEN_CLOSE):
            goal = f"reached the {self.tolerance:g} that was asked for" if missed else "stopped falling"
            return [self._out_of_budget(f"the tolerance {goal}, so the draws are too wide")]
        if missed:
            return [
                f"The tolerance stopped at {float(state.tolerance):.3g}, short of the {self.tolerance:g} that was "
                "asked for, because too few moves were accepted. Lower min_acceptance, or check that the model can "
                "reach the targets."
            ]
        if state.sample.correlation >= _FINALLY_MIXED:
            return [self._out_of_budget("the particles mixed")]
        return []

    def _finish(self, search: Search, state: Rounds, key: RawKey) -> Outcome:
        return self._outcome(search, state.sample, key, self._faults(state), float(state.tolerance))
