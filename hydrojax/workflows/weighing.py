"""A short pilot run, which finds how much weight the robust likelihood should give to a record."""

import numpy as np

from hydrojax.criteria.robust import Robust, reweighted
from hydrojax.methods import driver
from hydrojax.methods.samplers.scout import Scout
from hydrojax.methods.search import Search
from hydrojax.problem import Problem, parts_of
from hydrojax.results.prediction import REFERENCE_MEMBERS, member_flows

_MAX_ROUNDS = 3
# A round that changes the weight by more than this factor sampled too different a posterior, and another follows.
_MAX_TRUSTED_CHANGE = 3.0
# The pilot has so many particles for each one whose flow is used.
_THINNING = 2
# The seed is fixed, so that every seed of the user's and every sampler aims at the same posterior.
_PILOT_SEED = 0


@np.errstate(all="ignore")  # Failed runs are −∞.
def with_warranted_weight(problem: Problem, search: Search, criterion: Robust) -> Robust:
    """Return `criterion` with the `independent_per_year` that the differences between the years of `problem` warrant.

    Each round samples the posterior roughly at the present weight, and corrects the weight from the flows of its draws.
    `search` is that of `problem`.
    """
    parts = parts_of(problem)
    pilot = Scout(particles=_THINNING * REFERENCE_MEMBERS)
    for _ in range(_MAX_ROUNDS):
        search = search.with_criterion(criterion)
        start = driver.first_state(pilot, search, seed=_PILOT_SEED)
        state, _ = driver.iterate(pilot, search, start, seed=_PILOT_SEED)

        members = search.space.values(state.z[::_THINNING])
        # `member_flows` lays the members over one whole set of parameters, for which the first of them serves.
        whole_set = problem.fixed | {name: draws[0] for name, draws in members.items()}
        flows = member_flows(problem.model, problem.data, parts.window.with_warmup(), whole_set, members)
        scored_flows = flows[:, parts.window.skip :]

        old_weight = criterion.independent_per_year
        criterion = reweighted(criterion, parts.observed, scored_flows, search.dim)
        change = criterion.independent_per_year / old_weight
        if 1 / _MAX_TRUSTED_CHANGE < change < _MAX_TRUSTED_CHANGE:
            break
    return criterion
