"""Simulated annealing ABC (Albert, Künsch and Scheidegger 2015).

A run has two phases. While it *anneals*, a particle moves to a worse simulation with a chance that falls as the
population nears its targets. The distances count there as *ranks*: the share of the prior's draws that came closer.
While it *settles*, which the paper does not do, the particles make the moves of `smc_abc` at a fixed tolerance.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import Draws, RawKey
from hydrojax.errors import check_number
from hydrojax.methods.abc.base import ABC
from hydrojax.methods.abc.flat import FlatCoordinates
from hydrojax.methods.abc.sample import ABCSample, LimitedDistances
from hydrojax.methods.abc.simulation import Distances, combined, simulate_in_step
from hydrojax.methods.base import Outcome, Status, choose
from hydrojax.methods.samplers.bisection import positive_root
from hydrojax.methods.samplers.gaps import drift
from hydrojax.methods.samplers.moves import OPTIMAL_JUMP, MetropolisRule, TrialResults, Trials, Walkers
from hydrojax.methods.samplers.smc import ISLANDS, NEGLIGIBLE_CORRELATION
from hydrojax.methods.samplers.weights import resample
from hydrojax.methods.search import Search, Target

# Two halves of the particles: the one that moves next, and the one that rests.
_Halves: TypeAlias = tuple[Walkers[Distances], Walkers[Distances]]

# The most quantiles that describe the distribution of a distance under the prior.
_MOST_KNOTS = 1024
# The particles are resampled once they have accepted this many moves each, on average.
_MOVES_BETWEEN_RESAMPLINGS = 2
# The relative standard deviation of the size of a jump.
_JUMP_SIZE_NOISE = 1e-5
# The share of the budget that is spent on annealing if the particles are to settle afterwards.
_ANNEALING_SHARE = 0.5
# The share of the annealed particles, those furthest from the targets, that fall outside the tolerance of settling.
_DROPPED_SHARE = 0.05
# Annealing leaves the particles too close together, so they must forget more of their past than those of smc_abc.
_SETTLED_CORRELATION = 0.2
# And what is left of their drift may be this many standard errors.
_MOST_DRIFT = 2.0
# Annealing has gone far enough if less than this share of the moves is accepted while the particles settle.
_LOW_ACCEPTANCE = 0.15


class SABCState(NamedTuple):
    """The state of `SABC`.

    Attributes:
        sample: the particles. Their own tolerance is infinite until they settle.
        curves: for each limited distance, its quantiles under the prior at evenly spaced levels from 0 to 1.
        accepted: the number of moves accepted since the last resampling.
        tolerances: those of the latest sweep of the annealing, in ranks.
    """

    sample: ABCSample
    curves: Float[AnyArray, "limit knot"]
    accepted: Int[AnyArray, ""]
    tolerances: Float[AnyArray, " limit"]

    @property
    def evaluations(self) -> Int[AnyArray, ""]:
        """The number of simulations so far."""
        return self.sample.tally.simulations

    @property
    def is_settling(self) -> Bool[AnyArray, ""]:
        """Whether the particles have begun to settle."""
        return self.sample.tolerance[0] < np.inf


def _quantile_curve(distances: Float[AnyArray, " particle"]) -> list[float]:
    """Return quantiles of the prior's `distances`, with a knot at 0 before them and one well beyond the largest."""
    positive = distances[distances > 0] if (distances > 0).any() else np.ones(1)
    knots = np.quantile(positive, np.linspace(0, 1, min(len(distances), _MOST_KNOTS)))
    return [0.0, *knots, 1.5 * knots[-1]]


def _annealing_tolerances(ranks: Float[Array, "particle limit"], speed: float) -> Float[Array, " limit"]:
    """The annealing schedule: return the tolerance ε of each limit, from the particles' mean rank U in it.

    With one limit and the speed v::

        ε² + v · ε^(3/2) = U²

    With n limits, β_i is the inverse tolerance at which the mean rank would be U_i in equilibrium, and::

        U_i = 1 / β_i − exp(−β_i) / (1 − exp(−β_i))
        1 / ε_i = β_i + v · (1 + Σ_j (U_j / U_i)^(n/2)) / (c · (n + 1) · U_i^(1 + n/2) · Π_j (U_j / U_i))
        c = (2n + 2)! / ((n + 1)! · (n + 2)!)
    """
    n = ranks.shape[1]
    mean_rank = jnp.maximum(ranks.mean(axis=0), 1e-12)
    if n == 1:
        return positive_root(
            lambda epsilon: epsilon**2 + speed * epsilon**1.5 - mean_rank**2, low=1e-8 * mean_rank, high=mean_rank
        )
    beta = positive_root(
        lambda beta: mean_rank - 1 / beta + jnp.exp(-beta) / -jnp.expm1(-beta),
        low=1e-4 + 0 * mean_rank,
        high=1 / mean_rank,
    )
    c = math.factorial(2 * n + 2) / (math.factorial(n + 1) * math.factorial(n + 2))
    ratios = mean_rank / mean_rank[:, None]
    numerator = 1 + (ratios ** (n / 2)).sum(axis=1)
    denominator = c * (n + 1) * mean_rank ** (1 + n / 2) * ratios.prod(axis=1)
    return 1 / (beta + speed * (numerator / denominator))


def _move_halves(
    rule: MetropolisRule[Distances], flat: FlatCoordinates, walkers: Walkers[Distances], draws: Draws
) -> tuple[Walkers[Distances], TrialResults[Distances]]:
    """Move each half of the walkers in turn, by differences of two walkers of the other half, which rests.

    The halves are the even and the odd rows, and the walkers are returned in that order.
    """
    count, dim = walkers.z.shape
    half_count = count // 2

    def move_one_half(halves: _Halves, key: RawKey) -> tuple[_Halves, TrialResults[Distances]]:
        moving, resting = halves
        move_draws = Draws(key)
        a, b = move_draws.two_below(half_count, half_count)
        jump_size = OPTIMAL_JUMP / np.sqrt(2 * dim) * (1 + _JUMP_SIZE_NOISE * move_draws.normal(half_count, 1))
        others = flat.from_z(resting.z)
        z = flat.to_z(flat.from_z(moving.z) + jump_size * (others[a] - others[b]))
        correction = flat.log_jacobian(moving.z) - flat.log_jacobian(z)
        moved, results = rule.move(moving, Trials(z, correction), move_draws)
        return (resting, moved), results

    even = jax.tree.map(lambda array: array[0::2], walkers)
    odd = jax.tree.map(lambda array: array[1::2], walkers)
    (even, odd), results = lax.scan(move_one_half, (even, odd), draws.keys(2))
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), even, odd), results


def _has_settled(sample: ABCSample) -> bool:
    """Whether the particles have forgotten where annealing left them.

    A drift dies away as the correlation does, so the drift so far tells how much is still to come.
    """
    if sample.correlation >= _SETTLED_CORRELATION:
        return False
    drift_to_come = drift(sample.anchor, sample.z) * sample.correlation / (1 - sample.correlation)
    return bool(drift_to_come <= _MOST_DRIFT)


class SABC(ABC[SABCState]):
    """SABC: the tolerance falls as the population nears its targets. Then it is held while the particles settle.

    The method "sabc" is simulated annealing ABC (Albert, Künsch and Scheidegger 2015), for the criterion "signatures".
    Distances are annealed as their ranks under the prior. Choose it to follow published work, since `SMCABC` gives the
    same answers in fewer simulations. The paper's runs are `particles=5000`, `max_evaluations=2_000_000` and
    `settle=False`.

    Attributes:
        particles: the number of particles, rounded up to a multiple of four, and about the number of draws. Within one
            budget, fewer particles each move more often, and so come closer. Under about 800 they seldom give the
            effective draws that convergence needs. The default is 2,048.
        multiple: whether each signature has a tolerance of its own, in place of one for the combined distance. The
            default is False.
        speed: the annealing speed v, above 0. A larger one lowers the tolerance sooner. The default is 1.
        selection: the strength δ with which resampling favours the closer particles; 0 favours none. The default is
            0.1.
        settle: whether to keep the second half of the budget for moves at a fixed tolerance. Without them the particles
            never catch up with the annealing: their spread is too small, and the run does not count as converged. The
            default is True.
        max_evaluations: the budget of simulations. Annealing always takes half of it, or all without `settle`, so a
            larger budget gives a lower tolerance. The default is 1,000,000.

    Example:
        >>> problem = hj.Problem("gr4j", river, "signatures")
        >>> method = hj.methods.SABC(particles=1024, multiple=True)
        >>> result = hj.calibrate(problem, method)  # doctest: +SKIP
    """

    name = "sabc"

    multiple: bool = False
    speed: float = 1.0
    selection: float = 0.1
    settle: bool = True

    def __check_init__(self) -> None:
        check_number("speed", self.speed, 1e-6)
        check_number("selection", self.selection, 0)

    def _limited_distances(self, target: Target, distances: Distances) -> LimitedDistances:
        return distances if self.multiple else super()._limited_distances(target, distances)

    def _ranks(
        self, target: Target, curves: Float[AnyArray, "limit knot"], distances: Distances
    ) -> Float[Array, "particle limit"]:
        """Return for each particle and limit the share of the prior's draws that came closer."""
        levels = np.linspace(0, 1, curves.shape[1])
        interpolate_each_limit = jax.vmap(jnp.interp, in_axes=(1, 0, None), out_axes=1)
        return interpolate_each_limit(self._limited_distances(target, distances), curves, levels)

    def _init(self, search: Search, key: RawKey) -> SABCState:
        prior = self._simulate_prior(search, key)
        limited = self._limited_distances(search.target, prior.distances)
        limit_count = limited.shape[1]
        return SABCState(
            sample=ABCSample.of(prior.z, prior.distances, prior.tally, limit_count),
            curves=np.array([_quantile_curve(column) for column in limited.T]),
            accepted=np.asarray(_MOVES_BETWEEN_RESAMPLINGS * len(prior.z)),  # So the first step resamples.
            tolerances=np.ones(limit_count),
        )

    def _step(self, target: Target, state: SABCState, key: RawKey) -> SABCState:
        """Make one sweep of the annealing: resample if that is due, set the tolerances, and move each particle once."""
        draws = Draws(key)
        sample = state.sample
        count = len(sample.z)
        ranks_of = partial(self._ranks, target, state.curves)
        flat = FlatCoordinates(target.space)

        ranks = ranks_of(sample.distances)
        resampling_is_due = state.accepted >= _MOVES_BETWEEN_RESAMPLINGS * count
        log_weights = -self.selection * (ranks / (ranks.mean(axis=0) + 1e-30)).sum(axis=1)
        rows = jnp.where(resampling_is_due, resample(log_weights, draws.keys()), np.arange(count))
        tolerances = _annealing_tolerances(ranks[rows], self.speed)

        def log_gain(old: Distances, new: Distances) -> Float[Array, " particle"]:
            old_ranks, new_ranks = ranks_of(jnp.concatenate([old, new])).reshape(2, len(old), -1)
            has_run = jnp.isfinite(new[:, 0])
            return jnp.where(has_run, ((old_ranks - new_ranks) / tolerances).sum(axis=1), -np.inf)

        # In a single test the gain in distance, which is large while the tolerance falls, would outweigh the prior.
        rule = MetropolisRule(target.space, partial(simulate_in_step, target), log_gain, apart=True)
        walkers = Walkers.at(target.space, sample.z[rows], sample.distances[rows])
        walkers, results = _move_halves(rule, flat, walkers, draws)

        sample = sample._replace(
            z=walkers.z,
            distances=walkers.found,
            tally=sample.tally.after(results.found),
            acceptance=results.accepted.mean(),
        )
        accepted = jnp.where(resampling_is_due, 0, state.accepted) + results.accepted.sum()
        return SABCState(sample, state.curves, accepted, tolerances)

    def _settle(self, target: Target, state: SABCState, key: RawKey) -> SABCState:
        """Make one sweep at a fixed tolerance. The first such sweep sets it so that few particles are dropped."""
        draws = Draws(key)
        limited = self._limited_distances(target, state.sample.distances)
        limit_count = limited.shape[1]
        kept_share = 1 - _DROPPED_SHARE / limit_count
        tolerance = jnp.quantile(limited.reshape(ISLANDS, -1, limit_count), kept_share, axis=1).max(axis=0)
        sample = choose(state.is_settling, state.sample, state.sample.narrowed(limited, tolerance, draws))
        return state._replace(sample=self._sweep(target, sample, draws))

    def _has_annealed(self, state: SABCState) -> bool:
        """Whether it is time to settle. Without the option `settle` it never is, and the budget ends the annealing."""
        return bool(self.settle and state.evaluations >= _ANNEALING_SHARE * self.max_evaluations)

    def _stepper(self, search: Search, state: SABCState) -> Callable[[SABCState, RawKey], SABCState]:
        step = SABC._settle if self._has_annealed(state) else SABC._step
        return search.program(step, self, self._particle_count)

    def _status(self, search: Search, state: SABCState) -> Status:
        sample = state.sample
        sweeps_are_over = sample.correlation < NEGLIGIBLE_CORRELATION or not self._can_sweep(sample)
        median_distance = np.median(combined(search.target, sample.distances))
        return Status(
            done=bool(self._has_annealed(state) and sweeps_are_over),
            text=f"distance {median_distance:.3g}, acceptance {float(sample.acceptance):.1%}",
            fraction=min(int(state.evaluations) / self.max_evaluations, 1.0),
        )

    def _faults(self, sample: ABCSample) -> list[str]:
        if not self.settle:
            return [
                "The particles were annealed to the last run and never settled, so their spread is too small. "
                "Leave settle on, or use smc_abc."
            ]
        if sample.acceptance >= _LOW_ACCEPTANCE:
            goal = "the tolerance was low"
        elif not _has_settled(sample):
            goal = "the particles settled"
        else:
            return []
        return [f"{self._out_of_budget(goal)} Or use smc_abc, which needs fewer."]

    def _finish(self, search: Search, state: SABCState, key: RawKey) -> Outcome:
        tolerances = state.tolerances.tolist()
        tolerance = tolerances if self.multiple else tolerances[0]
        return self._outcome(search, state.sample, key, self._faults(state.sample), tolerance)
