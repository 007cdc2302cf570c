"""Simulated annealing ABC (Albert, Künsch and Scheidegger 2015)."""

import math
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hydrojax.annotations import AnyArray
from hydrojax.engine.programs import Program
from hydrojax.engine.random import Draws, RawKey
from hydrojax.errors import check_number
from hydrojax.methods.abc.base import ABC
from hydrojax.methods.abc.flat import Flat
from hydrojax.methods.abc.sample import FORGOTTEN, ABCSample, Limited
from hydrojax.methods.abc.simulation import Distances, combined, simulate_in_step
from hydrojax.methods.base import Outcome, Status, choose
from hydrojax.methods.samplers.bisection import positive_root
from hydrojax.methods.samplers.gaps import drift
from hydrojax.methods.samplers.moves import Rule, Trials, Tried, Walkers
from hydrojax.methods.samplers.smc import ISLANDS
from hydrojax.methods.samplers.weights import resample
from hydrojax.methods.search import Search, Target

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
        tolerances: those of the latest sweep of the annealing, in ranks.
    """

    sample: ABCSample
    curves: AnyArray
    accepted: AnyArray
    tolerances: AnyArray

    @property
    def evaluations(self) -> AnyArray:
        return self.sample.tally.simulations

    @property
    def settling(self) -> AnyArray:
        return self.sample.tolerance[0] < np.inf


def _has_settled(sample: ABCSample) -> bool:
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

    def _limited(self, target: Target, distances: Distances) -> Limited:
        return distances if self.multiple else super()._limited(target, distances)

    def _ranks(self, target: Target, curves: AnyArray, distances: Distances) -> Array:
        """For each particle and limit, the share of the prior's draws that came closer."""
        heights = np.linspace(0, 1, curves.shape[1])
        return jax.vmap(jnp.interp, (1, 0, None), 1)(self._limited(target, distances), curves, heights)

    def _tolerances(self, ranks: Array) -> Array:
        """The annealing schedule: from the particles' `ranks` to a tolerance for each limit."""
        n, mean = ranks.shape[1], jnp.maximum(ranks.mean(axis=0), 1e-12)
        if n == 1:
            return positive_root(lambda e: e**2 + self.speed * e**1.5 - mean**2, 1e-8 * mean, mean)
        b = positive_root(lambda b: mean - 1 / b + jnp.exp(-b) / -jnp.expm1(-b), 1e-4 + 0 * mean, 1 / mean)
        c = math.factorial(2 * n + 2) / (math.factorial(n + 1) * math.factorial(n + 2))
        ratios = mean / mean[:, None]
        force = (1 + (ratios ** (n / 2)).sum(axis=1)) / (c * (n + 1) * mean ** (1 + n / 2) * ratios.prod(axis=1))
        return 1 / (b + self.speed * force)

    def _init(self, search: Search, key: RawKey) -> Annealing:
        z, distances, tally = self._from_prior(search, key)
        curves = []
        for column in self._limited(search.target, distances).T:
            positive = column[column > 0] if (column > 0).any() else np.ones(1)
            knots = np.quantile(positive, np.linspace(0, 1, min(len(z), _KNOTS)))
            curves.append([0.0, *knots, 1.5 * knots[-1]])
        sample, resampling_is_due = ABCSample.of(z, distances, tally, limits=len(curves)), np.asarray(2 * len(z))
        return Annealing(sample, np.array(curves), resampling_is_due, np.ones(len(curves)))

    def _step(self, target: Target, state: Annealing, key: RawKey) -> Annealing:
        """One sweep of the paper: each half of the particles moves by differences of the other, which rests."""
        draws, sample, (size, dim) = Draws(key), state.sample, state.sample.z.shape
        ranks_of, flat = partial(self._ranks, target, state.curves), Flat(target.space)

        ranks, resampling = ranks_of(sample.distances), state.accepted >= 2 * size
        log_weights = -self.selection * (ranks / (ranks.mean(axis=0) + 1e-30)).sum(axis=1)
        rows = jnp.where(resampling, resample(log_weights, draws.keys()), np.arange(size))
        tolerances = self._tolerances(ranks[rows])

        def log_gain(old: Distances, new: Distances) -> Array:
            before, after = ranks_of(jnp.concatenate([old, new])).reshape(2, len(old), -1)
            return jnp.where(jnp.isfinite(new[:, 0]), ((before - after) / tolerances).sum(axis=1), -np.inf)

        # In a single test the gain in distance, which is large while the tolerance falls, would outweigh the prior.
        rule = Rule(target.space, partial(simulate_in_step, target), log_gain, apart=True)

        def move_one(halves: tuple[Walkers, Walkers], key: RawKey) -> tuple[tuple[Walkers, Walkers], Tried]:
            (moving, resting), draws = halves, Draws(key)
            a, b = draws.two_below(size // 2, size // 2)
            gamma = 2.38 / np.sqrt(2 * dim) * (1 + 1e-5 * draws.normal(size // 2, 1))
            others = flat.of(resting.z)
            z = flat.back(flat.of(moving.z) + gamma * (others[a] - others[b]))
            moved, tried = rule.move(moving, Trials(z, flat.log_slope(moving.z) - flat.log_slope(z)), draws)
            return (resting, moved), tried

        walkers = Walkers.at(target.space, sample.z[rows], sample.distances[rows])
        even, odd = (jax.tree.map(itemgetter(slice(first, None, 2)), walkers) for first in (0, 1))
        halves, tried = lax.scan(move_one, (even, odd), draws.keys(2))
        z, _, distances = jax.tree.map(lambda *parts: jnp.concatenate(parts), *halves)
        sample = sample._replace(
            z=z, distances=distances, tally=sample.tally.after(tried.found), acceptance=tried.accepted.mean()
        )
        accepted = jnp.where(resampling, 0, state.accepted) + tried.accepted.sum()
        return Annealing(sample, state.curves, accepted, tolerances)

    def _settle(self, target: Target, state: Annealing, key: RawKey) -> Annealing:
        """One sweep at a fixed tolerance, which the first such sweep sets."""
        draws = Draws(key)
        limited = self._limited(target, state.sample.distances)
        limits = limited.shape[1]
        tolerance = jnp.quantile(limited.reshape(ISLANDS, -1, limits), 1 - _DROPPED / limits, axis=1).max(axis=0)
        sample = choose(state.settling, state.sample, state.sample.narrowed(limited, tolerance, draws))
        return state._replace(sample=self._swept(target, sample, draws))

    def _has_annealed(self, state: Annealing) -> bool:
        return bool(self.settle and state.evaluations >= _ANNEALING_SHARE * self.max_evaluations)

    def _stepper(self, search: Search, state: Annealing) -> Program:  # type: ignore[override]
        return search.program(SABC._settle if self._has_annealed(state) else SABC._step, self, self._size)

    def _status(self, search: Search, state: Annealing) -> Status:
        sample = state.sample
        done = self._has_annealed(state) and (sample.correlation < FORGOTTEN or not self._can_sweep(sample))
        distance = np.median(combined(search.target, sample.distances))
        text = f"distance {distance:.3g}, acceptance {float(sample.acceptance):.1%}"
        return Status(bool(done), text, min(int(state.evaluations) / self.max_evaluations, 1.0))

    def _faults(self, sample: ABCSample) -> list[str]:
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
        tolerances = state.tolerances.tolist()
        tolerance = tolerances if self.multiple else tolerances[0]
        return self._outcome(search, state.sample, key, self._faults(state.sample), tolerance)
