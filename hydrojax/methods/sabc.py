"""Simulated annealing ABC (Albert, Künsch and Scheidegger 2015)."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hydrojax.engine.members import namespace
from hydrojax.engine.random import Draws, RawKey
from hydrojax.errors import check_number
from hydrojax.methods import moves
from hydrojax.methods.abc import ABC, Tally, combined
from hydrojax.methods.base import Outcome, Status, accepts, choose
from hydrojax.methods.search import Search
from hydrojax.priors import Space, from_cube, to_cube

_KNOTS = 1024
# The posterior has settled if the last third of the run changes no mean or sd by more than this many sds.
_SETTLED = 0.3


class _State(NamedTuple):
    """`curves` holds, for each annealed distance, its quantiles under the prior at even heights."""

    z: Any
    distances: Any
    curves: Any
    tally: Tally
    accepted: Any  # Since the last resampling.
    acceptance: Any
    earlier: Any  # The mean and sd of z after two thirds of the budget.

    @property
    def evaluations(self) -> Any:
        return self.tally.simulations


class _Flat:
    """Coordinates in which uniform and log-uniform priors are flat; without two bounds, z itself.

    Annealing is faster than the particles mix, so the gain in distance outweighs the prior in the Metropolis
    test. In z they would wander out, and pile up on the bounds. Jumps wrap round, which keeps them symmetric.
    """

    def __init__(self, space: Space) -> None:
        self.space, self.bounded = space, np.isin(space.kinds, ("linear", "log"))
        unbend = [kind == "log" and d is None for kind, d in zip(space.kinds, space.distributions, strict=True)]
        self.bend = namespace(space.table).where(np.array(unbend), space.table[:, 3], 1e-9)

    def of(self, z: Any) -> Any:
        xp = namespace(z, self.bend)
        return xp.where(self.bounded, xp.expm1(self.bend * to_cube(z)) / xp.expm1(self.bend), z)

    def back(self, w: Any) -> Any:
        xp = namespace(w, self.bend)
        return xp.where(self.bounded, from_cube(xp.log1p(w % 1 * xp.expm1(self.bend)) / self.bend), w)

    def log_density(self, z: Any) -> Any:
        """Of these coordinates at `z`, up to a constant."""
        return self.space.log_density(z) - (self.bounded * (self.bend * to_cube(z) - z * z / 2)).sum(axis=1)


def _root(rising: Callable[[Any], Any], low: Any, high: Any) -> Any:
    """By bisection on a log scale."""
    for _ in range(30):
        middle = (low * high) ** 0.5
        low, high = choose(rising(middle) < 0, (middle, high), (low, middle))
    return high


class SABC(ABC):
    """SABC: the tolerance falls as the population nears its targets, for as long as the budget lasts.

    Distances are annealed as their ranks under the prior. The paper's runs are `particles=5000` and
    `max_evaluations=2_000_000`.

    Attributes:
        multiple: give each signature a tolerance of its own, in place of one for the combined distance.
        speed: the annealing speed v.
        selection: the strength δ of the resampling.
    """

    name = "sabc"
    multiple: bool = False
    speed: float = 1.0
    selection: float = 0.1

    def __check_init__(self) -> None:
        check_number("speed", self.speed, 1e-6)
        check_number("selection", self.selection, 0)

    def _annealed(self, search: Search, distances: Any) -> Any:
        return distances if self.multiple else combined(search, distances)[:, None]

    def _ranks(self, search: Search, curves: Any, distances: Any) -> Any:
        xp, heights = namespace(curves, distances), np.linspace(0, 1, curves.shape[1])
        columns = zip(self._annealed(search, distances).T, curves, strict=True)
        return xp.stack([xp.interp(column, curve, heights) for column, curve in columns], axis=1)

    def _tolerances(self, ranks: Any) -> Any:
        xp, n = namespace(ranks), ranks.shape[1]
        mean = xp.maximum(ranks.mean(axis=0), 1e-12)
        if n == 1:
            return _root(lambda e: e**2 + self.speed * e**1.5 - mean**2, 1e-8 * mean, mean)
        b = _root(lambda b: mean - 1 / b + xp.exp(-b) / -xp.expm1(-b), 1e-4 + 0 * mean, 1 / mean)
        c = math.factorial(2 * n + 2) / (math.factorial(n + 1) * math.factorial(n + 2))
        ratios = mean / mean[:, None]
        force = (1 + (ratios ** (n / 2)).sum(axis=1)) / (c * (n + 1) * mean ** (1 + n / 2) * ratios.prod(axis=1))
        return 1 / (b + self.speed * force)

    def _resampled(self, search: Search, s: _State, draws: Draws) -> _State:
        ranks = self._ranks(search, s.curves, s.distances)
        picks = moves.resample(-self.selection * (ranks / (ranks.mean(axis=0) + 1e-30)).sum(axis=1), draws)
        return s._replace(z=s.z[picks], distances=s.distances[picks], accepted=0 * s.accepted)

    def _init(self, search: Search, key: RawKey) -> _State:
        draws = Draws(key)
        z, distances, tally = self._from_prior(search, draws)
        curves = []
        for column in self._annealed(search, distances).T:
            positive = column[column > 0] if (column > 0).any() else np.ones(1)
            knots = np.quantile(positive, np.linspace(0, 1, min(len(z), _KNOTS)))
            curves.append([0.0, *knots, 1.5 * knots[-1]])
        state = _State(z, distances, np.array(curves), tally, np.asarray(0), np.asarray(1.0), np.zeros((2, search.dim)))
        return self._resampled(search, state, draws)

    def _step(self, search: Search, state: _State, key: RawKey) -> _State:
        xp, draws, half, tally = namespace(state), Draws(key), self._half, state.tally
        tolerances = self._tolerances(self._ranks(search, state.curves, state.distances))
        flat = _Flat(search.space)
        halves, count = [(state.z[k::2], state.distances[k::2]) for k in (0, 1)], 0
        for k in (0, 1):  # Each half moves by differences of the other, which rests.
            (z, distances), resting = halves[k], halves[1 - k][0]
            a, b = draws.two_below(half, half)
            gamma = 2.38 / np.sqrt(2 * search.dim) * (1 + 1e-5 * draws.normal(half, 1))
            trial = flat.back(flat.of(z) + gamma * (flat.of(resting[a]) - flat.of(resting[b])))
            tally, found = tally.simulate(search, trial, draws)
            gain = self._ranks(search, state.curves, distances) - self._ranks(search, state.curves, found)
            log_ratio = (gain / tolerances).sum(axis=1) + flat.log_density(trial) - flat.log_density(z)
            accepted = accepts(log_ratio, draws) & xp.isfinite(found[:, 0])
            halves[k], count = choose(accepted, (trial, found), halves[k]), count + accepted.sum()
        z, distances = (xp.concatenate(parts) for parts in zip(*halves, strict=True))
        moments = xp.stack([z.mean(axis=0), z.std(axis=0)])
        earlier = xp.where(state.evaluations <= 2 * self.max_evaluations / 3, moments, state.earlier)
        state = _State(z, distances, state.curves, tally, state.accepted + count, count / len(z), earlier)
        return choose(state.accepted >= 2 * len(z), self._resampled(search, state, draws), state)

    def _status(self, search: Search, state: _State) -> Status:
        text = f"distance {np.median(combined(search, state.distances)):.3g}, acceptance {float(state.acceptance):.1%}"
        return Status(False, text, min(int(state.evaluations) / self.max_evaluations, 1.0))

    def _finish(self, search: Search, state: _State, key: RawKey) -> Outcome:
        z, faults = np.asarray(state.z), []
        change = np.abs(np.stack([z.mean(axis=0), z.std(axis=0)]) - state.earlier).max(axis=0) / (z.std(axis=0) + 1e-12)
        if change.max() > _SETTLED or state.acceptance > 0.1:
            fault = self._out_of_budget(f"the posterior of {search.space.names[change.argmax()]} settled")
            faults.append(f"{fault} Fewer particles also come closer within one budget.")
        tolerances = self._tolerances(self._ranks(search, state.curves, state.distances)).tolist()
        tolerance = tolerances if self.multiple else tolerances[0]
        return self._outcome(
            search, z, state.distances, state.tally, faults, tolerance=tolerance, acceptance=float(state.acceptance)
        )
