"""Adaptive Metropolis (Haario et al. 2001)."""

from collections.abc import Callable

import numpy as np

from hydrojax.engine.random import Draws
from hydrojax.methods.samplers.chains import Chains, RandomWalk
from hydrojax.methods.samplers.mixture import fit_mixture
from hydrojax.methods.samplers.moves import Trials, Walkers

_POINTS = 1024


class Metropolis(RandomWalk):
    """Adaptive Metropolis: Gaussian jumps with the covariance of the later half of all chains' history.

    Attributes:
        chains: how many advance in one batch.
    """

    name = "metropolis"

    def _proposer(self, state: Chains, draws: Draws) -> Callable[[Walkers, Draws], Trials]:
        fitted = fit_mixture(state.recent(draws, _POINTS), draws.keys(), most_components=1)
        root = fitted.root[0] * state.scale * 2.38 / np.sqrt(state.z.shape[1])
        return lambda walkers, draws: Trials(draws.normal(*walkers.z.shape) @ root.T + walkers.z)
