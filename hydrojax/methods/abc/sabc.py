"""Simulated annealing ABC (Albert, Künsch and Scheidegger 2015)."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from hydrojax.engine.members import namespace
from hydrojax.engine.random import Draws, RawKey
from hydrojax.errors import check_number
from hydrojax.methods.abc.base import ABC
from hydrojax.methods.abc.sample import FORGOTTEN, Limited, Sample
from hydrojax.methods.abc.simulation import Distances, combined
from hydrojax.methods.base import Outcome, Status, accepts, choose, either
from hydrojax.methods.samplers import moves
from hydrojax.methods.samplers.gaps import drift
from hydrojax.methods.samplers.smc import ISLANDS
from hydrojax.methods.search import Search
from hydrojax.priors import Space, from_cube, to_cube

_KNOTS = 1024
# The share of the budget that is spent on annealing if the particles are to settle afterwards.
_ANNEALING_SHARE = 0.5
# The share of the annealed particles, those furthest from the targets, that fall outside the tolerance of settling.
_DROPPED = 0.05
# Annealing leaves the particles too close together, so they must forget more of their past than those of smc_abc.
_SETTLED = 0.2
# And what is left of their drift may be this many standard errors.
_MOST_DRIFT = 2.0
# Annealing has gone far enough if less than this share of the moves is accepted while the particles settle.
_LOW_ACCEPTANCE = 0.15


class Annealing(NamedTuple):
    """The state of SABC.

    Attributes:
        sample: the particles. Their tolerance is infinite until they settle.
        curves: for each annealed distance, its quantiles under the prior at even heights.
        accepted: the number of moves accepted since the last resampling.
    """

    sample: Sample
    curves: Float[np.ndarray, "limit height"]
    accepted: Int[np.ndarray, ""]

    @property
    def evaluations(self) -> Int[np.ndarray, ""]:
        return self.sample.tally.simulations

    @property
    def settling(self) -> Bool[np.ndarray, ""]:
        return self.sample.tolerance[0] < np.inf


class _Flat:
    """Coordinates in which uniform and log-uniform priors are flat; without two bounds, z itself.

    The paper's jumps are made in these. They wrap round at the bounds, which keeps them symmetric.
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


def _has_settled(sample: Sample) -> bool:
    """Whether the particles have forgotten where annealing left them.

    A drift dies away as the correlation does, so the drift so far tells how much is still to come.
    """
    if sample.correlation >= _SETTLED:
        return False
    to_come = drift(sample.anchor, sample.z) * sample.correlation / (1 - sample.correlation)
    return bool(to_come <= _MOST_DRIFT)


class SABC(ABC):
    """SABC: the tolerance falls as the population nears its targets. Then it is held while the particles settle.

    Distances are annealed as their ranks under the prior. The paper's runs are `particles=5000`,
    `max_evaluations=2_000_000` and `settle=False`.

    Attributes:
        multiple: give each signature a tolerance of its own, in place of one for the combined distance.
        speed: the annealing speed v.
        selection: the strength δ of the resampling.
        settle: keep the second half of the budget for moves at a fixed tolerance. Without them the particles
            never catch up with the annealing: their spread is too small, and the run does not count as converged.
    """

    name = "sabc"
    multiple: bool = False
    speed: float = 1.0
    selection: float = 0.1
    settle: bool = True

    def __check_init__(self) -> None:
        check_number("speed", self.speed, 1e-6)
        check_number("selection", self.selection, 0)

    def _limited(self, search: Search, distances: Distances) -> Limited:
        return distances if self.multiple else super()._limited(search, distances)

    def _ranks(self, search: Search, curves: Any, distances: Distances) -> Limited:
        xp, heights = namespace(curves, distances), np.linspace(0, 1, curves.shape[1])
        columns = zip(self._limited(search, distances).T, curves, strict=True)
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

    def _resampled(self, search: Search, state: Annealing, draws: Draws) -> Annealing:
        sample = state.sample
        ranks = self._ranks(search, state.curves, sample.distances)
        picks = moves.resample(-self.selection * (ranks / (ranks.mean(axis=0) + 1e-30)).sum(axis=1), draws)
        sample = sample._replace(z=sample.z[picks], distances=sample.distances[picks])
        return Annealing(sample, state.curves, 0 * state.accepted)

    def _init(self, search: Search, key: RawKey) -> Annealing:
        draws = Draws(key)
        z, distances, tally = self._from_prior(search, draws)
        curves = []
        for column in self._limited(search, distances).T:
            positive = column[column > 0] if (column > 0).any() else np.ones(1)
            knots = np.quantile(positive, np.linspace(0, 1, min(len(z), _KNOTS)))
            curves.append([0.0, *knots, 1.5 * knots[-1]])
        sample = Sample.of(z, distances, tally, limits=len(curves))
        return self._resampled(search, Annealing(sample, np.array(curves), np.asarray(0)), draws)

    def _anneal(self, search: Search, state: Annealing, key: RawKey) -> Annealing:
        """One sweep of the paper: each half of the particles moves by differences of the other, which rests."""
        xp, draws, half = namespace(state), Draws(key), self._size // 2
        sample, tally = state.sample, state.sample.tally
        tolerances = self._tolerances(self._ranks(search, state.curves, sample.distances))
        flat = _Flat(search.space)
        halves, count = [(sample.z[k::2], sample.distances[k::2]) for k in (0, 1)], 0
        for k in (0, 1):
            (z, distances), resting = halves[k], halves[1 - k][0]
            a, b = draws.two_below(half, half)
            gamma = 2.38 / np.sqrt(2 * search.dim) * (1 + 1e-5 * draws.normal(half, 1))
            trial = flat.back(flat.of(z) + gamma * (flat.of(resting[a]) - flat.of(resting[b])))
            tally, found = tally.simulate(search, trial, draws)
            gain = self._ranks(search, state.curves, distances) - self._ranks(search, state.curves, found)
            # The prior and the distance must each pass a test of their own. In one test the gain in distance, which
            # is large while the tolerance falls, would outweigh the prior. For flat priors the two ways are the same.
            by_prior = xp.minimum(flat.log_density(trial) - flat.log_density(z), 0)
            by_distance = xp.minimum((gain / tolerances).sum(axis=1), 0)
            accepted = accepts(by_prior + by_distance, draws) & xp.isfinite(found[:, 0])
            halves[k], count = choose(accepted, (trial, found), halves[k]), count + accepted.sum()
        z, distances = (xp.concatenate(parts) for parts in zip(*halves, strict=True))
        sample = sample._replace(z=z, distances=distances, tally=tally, acceptance=count / len(z))
        state = Annealing(sample, state.curves, state.accepted + count)
        return choose(state.accepted >= 2 * len(z), self._resampled(search, state, draws), state)

    def _settle(self, search: Search, state: Annealing, key: RawKey) -> Annealing:
        """One sweep at a fixed tolerance, which the first such sweep sets."""
        xp, draws = namespace(state), Draws(key)
        limited = self._limited(search, state.sample.distances)
        limits = limited.shape[1]
        tolerance = xp.quantile(limited.reshape(ISLANDS, -1, limits), 1 - _DROPPED / limits, axis=1).max(axis=0)
        sample = choose(state.settling, state.sample, state.sample.narrowed(limited, tolerance, draws))
        return state._replace(sample=self._swept(search, sample, draws))

    def _has_annealed(self, state: Annealing) -> Bool[np.ndarray, ""]:
        return self.settle & (state.evaluations >= _ANNEALING_SHARE * self.max_evaluations)

    def _step(self, search: Search, state: Annealing, key: RawKey) -> Annealing:
        settle, anneal = (partial(sweep, search, state, key) for sweep in (self._settle, self._anneal))
        return either(self._has_annealed(state), settle, anneal)

    def _status(self, search: Search, state: Annealing) -> Status:
        sample = state.sample
        done = self._has_annealed(state) and (sample.correlation < FORGOTTEN or not self._can_sweep(sample))
        text = (
            f"distance {np.median(combined(search, sample.distances)):.3g}, acceptance {float(sample.acceptance):.1%}"
        )
        return Status(bool(done), text, min(int(state.evaluations) / self.max_evaluations, 1.0))

    def _faults(self, sample: Sample) -> list[str]:
        if not self.settle:
            return [
                "The particles were annealed to the last run and never settled, so their spread is too small. "
                "Leave settle on, or use smc_abc."
            ]
        if sample.acceptance >= _LOW_ACCEPTANCE or not _has_settled(sample):
            goal = "the tolerance was low" if sample.acceptance >= _LOW_ACCEPTANCE else "the particles settled"
            return [f"{self._out_of_budget(goal)} Or use smc_abc, which needs fewer."]
        return []

    def _finish(self, search: Search, state: Annealing, key: RawKey) -> Outcome:
        tolerances = self._tolerances(self._ranks(search, state.curves, state.sample.distances)).tolist()
        tolerance = tolerances if self.multiple else tolerances[0]
        return self._outcome(search, state.sample, key, self._faults(state.sample), tolerance)
