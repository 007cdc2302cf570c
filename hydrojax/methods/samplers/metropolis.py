"""Adaptive Metropolis (Haario et al. 2001)."""

import numpy as np

from hydrojax.engine.random import Draws
from hydrojax.methods.samplers.chains import ChainProposer, ChainWalkers, RandomWalk, RandomWalkState
from hydrojax.methods.samplers.mixture import fit_mixture
from hydrojax.methods.samplers.moves import OPTIMAL_JUMP, Trials

# The covariance is estimated from this many points of the history.
_COVARIANCE_POINTS = 1024


class Metropolis(RandomWalk):
    """Adaptive Metropolis: Gaussian jumps with the covariance of the later half of all chains' history.

    The method "metropolis" samples the posterior of a likelihood (Haario et al. 2001). It suits a posterior that has
    one mode without sharp bends; for any other, choose `SMC`. The chains start from the particles of a small `SMC` run,
    and must agree with them at the end. They run until their later halves, which are the draws, have an R-hat of at
    most 1.01 and 400 effective draws.

    Attributes:
        chains: the number of chains, which advance side by side, from 3 to 4,096. The default is 32.
        max_evaluations: the budget of model runs, of which the small `SMC` run may take half. The sampler stops within
            ten runs of each chain after it is spent. The default is 3,000,000.

    Example:
        >>> problem = hj.Problem("gr4j", river, "bsl")
        >>> method = hj.methods.Metropolis(chains=16)
        >>> result = hj.calibrate(problem, method)  # doctest: +SKIP
    """

    name = "metropolis"

    def _proposer(self, state: RandomWalkState, draws: Draws) -> ChainProposer:
        dim = state.z.shape[1]
        fitted = fit_mixture(state.recent_points(draws, _COVARIANCE_POINTS), draws.keys(), most_components=1)
        # The Cholesky factor of the jumps' covariance.
        jump_root = fitted.root[0] * state.scale * OPTIMAL_JUMP / np.sqrt(dim)

        def propose(walkers: ChainWalkers, draws: Draws) -> Trials:
            jumps = draws.normal(*walkers.z.shape) @ jump_root.T
            return Trials(jumps + walkers.z)

        return propose
