"""The Metropolis move, and the loop over it, for every sampler that moves many points side by side.

A *walker* is such a point: a particle, or the present point of a chain. A *sweep* is a few moves of every walker.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Scalar

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import Draws, RawKey
from hydrojax.methods.base import choose
from hydrojax.priors.space import Space

# On a normal posterior in d dimensions, a random walk mixes best with jumps of this many standard deviations over √d.
OPTIMAL_JUMP = 2.38

# What the model's runs find at the walkers, such as log-likelihoods or distances: arrays with a row for each walker.
Found = TypeVar("Found")


class Walkers(NamedTuple, Generic[Found]):
    """Points that are moved side by side.

    Attributes:
        z: the points, in search coordinates.
        log_prior: the log density of the prior at each.
        found: what the model's runs found at each.
    """

    z: Float[AnyArray, "walker parameter"]
    log_prior: Float[AnyArray, " walker"]
    found: Found

    @classmethod
    def at(cls, space: Space, z: Float[AnyArray, "walker parameter"], found: Found) -> "Walkers[Found]":
        """Make walkers at the points `z`, which have already been run."""
        return cls(z, space.log_density(z), found)


class Trials(NamedTuple):
    """A proposal for each walker.

    Attributes:
        z: the proposed points, in search coordinates.
        correction: the log of each Hastings correction, which is 0 for a symmetric proposal.
        independent: which of them were drawn without regard to where their walker is.
    """

    z: Float[Array, "walker parameter"]
    correction: Float[Array, " walker"] | float = 0.0
    independent: Bool[Array, " walker"] | bool = False


class TrialResults(NamedTuple, Generic[Found]):
    """What came of some trials. After a sweep, each array has the move as its first axis.

    Attributes:
        accepted: which trials were accepted.
        independent: which were drawn without regard to where their walker was.
        found: what the model's runs found at each, whether or not it was accepted.
    """

    accepted: Bool[Array, "*move walker"]
    independent: Bool[Array, "*move walker"] | bool
    found: Found


class MetropolisRule(NamedTuple, Generic[Found]):
    """The Metropolis-Hastings rule by which a sampler runs and judges its trials.

    Attributes:
        space: gives the prior.
        run: takes points and a key, runs the model there, and returns what it finds.
        log_gain: takes what was found at the walkers and at their trials, and returns the log of the ratio of the
            trials' likelihoods to the walkers'.
        apart: whether the prior and the gain must each pass a test of their own, so that neither can make up for the
            other.
        screened: whether trials that fail on their prior alone are left unrun. That is right only if the log gain is
            never above 0. `run` then has a third argument, which marks the points that are wanted.
    """

    space: Space
    run: Callable[..., Found]
    log_gain: Callable[[Found, Found], Float[Array, " walker"]]
    apart: bool = False
    screened: bool = False

    def move(self, walkers: Walkers[Found], trials: Trials, draws: Draws) -> tuple[Walkers[Found], TrialResults[Found]]:
        """Run the `trials`, and move the `walkers` to those that pass. A ratio that is NaN is a rejection."""
        run_key = draws.keys()
        log_threshold = jnp.log(draws.uniform(len(trials.z)))
        log_prior = self.space.log_density(trials.z)
        log_prior_ratio = log_prior - walkers.log_prior + trials.correction
        if self.screened:
            found = self.run(trials.z, run_key, log_threshold < log_prior_ratio)
        else:
            found = self.run(trials.z, run_key)

        log_gain = self.log_gain(walkers.found, found)
        log_ratio = (
            jnp.minimum(log_prior_ratio, 0) + jnp.minimum(log_gain, 0) if self.apart else log_prior_ratio + log_gain
        )
        accepted = log_threshold < log_ratio
        moved = choose(accepted, Walkers(trials.z, log_prior, found), walkers)
        return moved, TrialResults(accepted, trials.independent, found)

    def sweep(
        self,
        z: Float[AnyArray, "walker parameter"],
        found: Found,
        propose: Callable[[Walkers[Found], Draws], Trials],
        moves: int,
        draws: Draws,
    ) -> tuple[Walkers[Found], TrialResults[Found]]:
        """Make several moves of every walker, and return the last walkers and the results of all trials.

        Args:
            z: the points from which the walkers start.
            found: what the model's runs found there.
            propose: makes a trial for each walker.
            moves: how many moves each walker makes.
            draws: gives the random numbers.
        """

        def one_move(walkers: Walkers[Found], key: RawKey) -> tuple[Walkers[Found], TrialResults[Found]]:
            move_draws = Draws(key)
            return self.move(walkers, propose(walkers, move_draws), move_draws)

        return lax.scan(one_move, Walkers.at(self.space, z, found), draws.keys(moves))


def largest_correlation(before: Float[AnyArray, "walker column"], after: Float[AnyArray, "walker column"]) -> Scalar:
    """Return the largest correlation of any column `after` some moves with the same column `before` them.

    It falls to 0 as the walkers forget where they were. A constant column counts as 0.
    """
    before = before - before.mean(axis=0)
    after = after - after.mean(axis=0)
    norms = jnp.sqrt((before**2).sum(axis=0) * (after**2).sum(axis=0))
    return jnp.max((before * after).sum(axis=0) / jnp.maximum(norms, 1e-30))
