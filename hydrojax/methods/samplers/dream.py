"""DREAM(ZS) (ter Braak and Vrugt 2008; Laloy and Vrugt 2012)."""

from functools import partial
from typing import TypeAlias

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import Draws
from hydrojax.methods.base import choose
from hydrojax.methods.samplers.chains import ChainProposer, ChainWalkers, RandomWalk, RandomWalkState
from hydrojax.methods.samplers.moves import OPTIMAL_JUMP, Trials

_Archive: TypeAlias = Float[AnyArray, "point parameter"]
_PerChain: TypeAlias = Float[AnyArray, "chain parameter"]

_ARCHIVE_SIZE = 1024
_SNOOKER_SHARE = 0.1
# This share of the other jumps takes the whole difference of two points, which can lead from one mode to another.
_FULL_JUMP_SHARE = 0.2
# A jump changes each parameter with a chance of 1/3, 2/3 or 1, which is drawn anew for each jump.
_CROSSOVER_LEVELS = 3
# The standard deviation of the noise that is added to a jump.
_JITTER = 1e-6


def _parallel_jumps(
    difference: _PerChain, scale: Float[AnyArray, ""], draws: Draws
) -> tuple[Float[Array, "chain parameter"], Bool[Array, "chain parameter"]]:
    """Return jumps along the `difference` of two archive points, and the random subset of parameters that make them."""
    count, dim = difference.shape
    lots = draws.uniform(count, dim)
    crossover = (draws.below(_CROSSOVER_LEVELS, count, 1) + 1) / _CROSSOVER_LEVELS
    is_moved = (lots < crossover) | (lots == lots.min(axis=1, keepdims=True))  # At least one parameter moves.

    is_full_jump = draws.uniform(count) < _FULL_JUMP_SHARE
    jump_size = jnp.where(is_full_jump, 1.0, scale * OPTIMAL_JUMP / jnp.sqrt(2.0 * is_moved.sum(axis=1)))
    size_noise = 0.95 + 0.1 * draws.uniform(count, dim)
    jumps = size_noise * jump_size[:, None] * difference + _JITTER * draws.normal(count, dim)
    return jumps, is_moved


def _snooker_trials(z: _PerChain, difference: _PerChain, archive: _Archive, draws: Draws) -> Trials:
    """Slide each chain along the line through it and an archive point, by a multiple of the projected `difference`.

    For a chain at the archive point itself the trial is NaN, which is a rejection.
    """
    count, dim = z.shape
    ray = z - archive[draws.below(_ARCHIVE_SIZE, count)]
    jump_size = 1.2 + draws.uniform(count)
    stretch = jump_size * (difference * ray).sum(axis=1) / (ray * ray).sum(axis=1)
    return Trials(stretch[:, None] * ray + z, correction=(dim - 1) * jnp.log(jnp.abs(1 + stretch)))


def _propose(archive: _Archive, scale: Float[AnyArray, ""], walkers: ChainWalkers, draws: Draws) -> Trials:
    """Make a trial for each chain, which is a snooker move or a parallel jump at random."""
    count = len(walkers.z)
    a, b = draws.two_below(_ARCHIVE_SIZE, count)
    difference = archive[a] - archive[b]
    jumps, is_moved = _parallel_jumps(difference, scale, draws)
    snooker = _snooker_trials(walkers.z, difference, archive, draws)
    is_snooker = draws.uniform(count) < _SNOOKER_SHARE
    return choose(is_snooker, snooker, Trials(is_moved * jumps + walkers.z))


class DREAM(RandomWalk):
    """DREAM(ZS): jumps are differences of past states, so they take the posterior's size and direction.

    The method "dream" samples the posterior of a likelihood with Markov chains (ter Braak and Vrugt 2008; Laloy and
    Vrugt 2012). The past states come from the later half of the chains' history, and the jumps shrink if few are
    accepted. Choose it as a second opinion on `SMC`: it follows curved ridges, and jumps between modes of like width.

    The chains start from the particles of a small `SMC` run, and must agree with them at the end. They run until their
    later halves, which are the draws, have an R-hat of at most 1.01 and 400 effective draws.

    Attributes:
        chains: the number of chains, which advance side by side, from 3 to 4,096. The default is 32.
        max_evaluations: the budget of model runs, of which the small `SMC` run may take half. The sampler stops within
            ten runs of each chain after it is spent. The default is 3,000,000.

    Example:
        >>> problem = hj.Problem("gr4j", river, "bsl")
        >>> method = hj.methods.DREAM(chains=16)
        >>> result = hj.calibrate(problem, method)  # doctest: +SKIP
    """

    name = "dream"

    def _proposer(self, state: RandomWalkState, draws: Draws) -> ChainProposer:
        archive = state.recent_points(draws, _ARCHIVE_SIZE)
        return partial(_propose, archive, state.scale)
