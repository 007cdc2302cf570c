"""The Metropolis move, and the loop over it, for every sampler that moves many points side by side."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import Draws, RawKey
from hydrojax.methods.base import choose
from hydrojax.priors import Space


class Walkers(NamedTuple):
    """Points `z`, the log density of the prior there, and what their runs `found`, such as log-likelihoods."""

    z: AnyArray
    log_prior: Array
    found: Any

    @classmethod
    def at(cls, space: Space, z: AnyArray, found: object) -> "Walkers":
        return cls(z, space.log_density(z), found)


class Trials(NamedTuple):
    """Proposed points `z`, the logs of their Hastings corrections, and which are `independent` of the walkers."""

    z: Float[Array, "walker parameter"]
    correction: Array | float = 0.0
    independent: Array | bool = False


class Tried(NamedTuple):
    """For each trial: whether it was `accepted`, whether it was `independent`, and what its run `found`."""

    accepted: Bool[Array, " walker"]
    independent: Array | bool
    found: Any


class Rule(NamedTuple):
    """How a sampler judges trials.

    Attributes:
        space: gives the prior.
        run: from points and a key to what the model's runs find there.
        log_gain: from what was found at the walkers and at their trials to the log of the ratio of likelihoods.
        apart: the prior and the gain must each pass a test of their own, so that neither can make up for the other.
        screened: the gain is never above 0, so a trial that fails on its prior alone need not be run. `run` then has a
            third argument, which says which of the points are wanted.
    """

    space: Space
    run: Callable[..., Any]
    log_gain: Callable[[Any, Any], Array]
    apart: bool = False
    screened: bool = False

    def move(self, walkers: Walkers, trials: Trials, draws: Draws) -> tuple[Walkers, Tried]:
        """Run the `trials`, and move the `walkers` to those that pass. A ratio that is NaN is a rejection."""
        key, to_beat = draws.keys(), jnp.log(draws.uniform(len(trials.z)))
        log_prior = self.space.log_density(trials.z)
        by_prior = log_prior - walkers.log_prior + trials.correction
        found = self.run(trials.z, key, to_beat < by_prior) if self.screened else self.run(trials.z, key)
        new = Walkers(trials.z, log_prior, found)
        by_runs = self.log_gain(walkers.found, new.found)
        log_ratio = jnp.minimum(by_prior, 0) + jnp.minimum(by_runs, 0) if self.apart else by_prior + by_runs
        accepted = to_beat < log_ratio
        return choose(accepted, new, walkers), Tried(accepted, trials.independent, new.found)

    def sweep(
        self, z: AnyArray, found: object, propose: Callable[[Walkers, Draws], Trials], moves: int, draws: Draws
    ) -> tuple[Walkers, Tried]:
        """So many `moves` from the points `z`, whose runs `found` that. What was tried has the move as first axis."""

        def one_move(walkers: Walkers, key: RawKey) -> tuple[Walkers, Tried]:
            draws = Draws(key)
            return self.move(walkers, propose(walkers, draws), draws)

        return lax.scan(one_move, Walkers.at(self.space, z, found), draws.keys(moves))


def correlation(before: AnyArray, after: AnyArray) -> Array:
    """The largest correlation of any column with its earlier self. A constant column counts as 0."""
    before, after = before - before.mean(axis=0), after - after.mean(axis=0)
    size = jnp.sqrt((before**2).sum(axis=0) * (after**2).sum(axis=0))
    return jnp.max((before * after).sum(axis=0) / jnp.maximum(size, 1e-30))
