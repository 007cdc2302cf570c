"""Adaptive sequential Monte Carlo ABC (Drovandi and Pettitt 2011)."""

from typing import Any, NamedTuple

import numpy as np

from hydrojax.engine.members import namespace
from hydrojax.engine.random import Draws, RawKey
from hydrojax.errors import check_number
from hydrojax.methods.abc import ABC, Tally, combined
from hydrojax.methods.base import Outcome, Status, accepts, choose
from hydrojax.methods.mixture import covariance_root
from hydrojax.methods.search import Search

_FIRST_MOVES, _MOST_MOVES = 5, 200


class _State(NamedTuple):
    """The first half of the particles was kept at this tolerance; the second began as copies of it."""

    z: Any
    distances: Any
    tolerance: Any
    tally: Tally
    moves_made: Any
    moves_due: Any
    acceptance: Any  # The mean over this round's moves.

    @property
    def evaluations(self) -> Any:
        return self.tally.simulations


class SMCABC(ABC):
    """SMC-ABC: each round keeps the closer half of the particles, and moves copies of them within that tolerance.

    Attributes:
        tolerance: stop once every particle is this close.
        min_acceptance: or once a smaller share of the moves is accepted. If a `tolerance` was given and is not
            reached by then, the run has not converged.
    """

    name = "smc_abc"
    tolerance: float = 0.0
    min_acceptance: float = 0.01

    def __check_init__(self) -> None:
        check_number("tolerance", self.tolerance, 0)
        check_number("min_acceptance", self.min_acceptance, 0, 1)

    def _next_round(self, search: Search, s: _State, draws: Draws) -> _State:
        xp, total = namespace(s), combined(search, s.distances)
        kept = xp.argsort(total)[: self._half]
        rows = xp.concatenate([kept, kept[draws.below(self._half, self._half)]])
        # Enough moves that 99 % of the copies should leave their originals.
        due = xp.clip(xp.ceil(np.log(0.01) / xp.log1p(-xp.clip(s.acceptance, 1e-9, 0.9))), 1, _MOST_MOVES)
        return _State(s.z[rows], s.distances[rows], total[kept[-1]], s.tally, 0 * s.moves_made, due, s.acceptance)

    def _init(self, search: Search, key: RawKey) -> _State:
        draws, zero = Draws(key), np.asarray(0.0)
        z, distances, tally = self._from_prior(search, draws)
        first = self._next_round(search, _State(z, distances, zero, tally, zero, zero, zero), draws)
        return first._replace(moves_due=zero + _FIRST_MOVES)

    def _step(self, search: Search, state: _State, key: RawKey) -> _State:
        xp, draws, half = namespace(state), Draws(key), self._half
        s = choose(state.moves_made >= state.moves_due, self._next_round(search, state, draws), state)
        z = s.z[half:]
        # Most jumps are shorter than the paper's, which curved posteriors would nearly always reject.
        size = np.sqrt(2) * 10 ** -draws.uniform(half, 1)
        trial = z + size * draws.normal(*z.shape) @ covariance_root(s.z[:half]).T
        tally, found = s.tally.simulate(search, trial, draws)
        accepted = accepts(search.space.log_density(trial) - search.space.log_density(z), draws)
        accepted &= combined(search, found) <= s.tolerance
        moved = choose(accepted, (trial, found), (z, s.distances[half:]))
        z, distances = (xp.concatenate([old[:half], new]) for old, new in zip((s.z, s.distances), moved, strict=True))
        acceptance = (s.acceptance * s.moves_made + accepted.mean()) / (s.moves_made + 1)
        return _State(z, distances, s.tolerance, tally, s.moves_made + 1, s.moves_due, acceptance)

    def _status(self, search: Search, state: _State) -> Status:
        ended = state.tolerance <= self.tolerance or state.acceptance < self.min_acceptance
        text = f"tolerance {float(state.tolerance):.3g}, acceptance {float(state.acceptance):.1%}"
        return Status(bool(ended and state.moves_made >= state.moves_due), text)

    def _finish(self, search: Search, state: _State, key: RawKey) -> Outcome:
        faults = [] if self._status(search, state).done else [self._out_of_budget("the tolerance stopped falling")]
        if not faults and 0 < self.tolerance < state.tolerance:
            faults.append(
                f"The tolerance stopped at {float(state.tolerance):.3g}, short of the {self.tolerance:g} that was "
                "asked for, because too few moves were accepted. Lower min_acceptance, or check that the model can "
                "reach the targets."
            )
        figures = {"tolerance": float(state.tolerance), "acceptance": float(state.acceptance)}
        return self._outcome(search, state.z, state.distances, state.tally, faults, **figures)
