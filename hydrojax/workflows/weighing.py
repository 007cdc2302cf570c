"""A short pilot run, which finds how much weight the robust likelihood should give to a record."""

import numpy as np

from hydrojax.criteria.robust import Robust, reweighted
from hydrojax.methods import driver
from hydrojax.methods.samplers.scout import Scout
from hydrojax.methods.search import Search
from hydrojax.problem import Problem, parts_of
from hydrojax.results.prediction import REFERENCE_MEMBERS, member_flows

_MOST_ROUNDS = 3
# A round that changes the weight by more than this factor saw too unlike a posterior, and another follows.
_TRUSTED_CHANGE = 3.0


@np.errstate(all="ignore")  # Failed runs are −∞.
def weighed(problem: Problem, search: Search, criterion: Robust) -> Robust:
    """`criterion`, with the weight that the differences between the years of `problem` warrant.

    The pilot has a fixed seed, so that every seed and every sampler aims at the same posterior.
    """
    pilot, window = Scout(particles=2 * REFERENCE_MEMBERS), parts_of(problem).window
    for _ in range(_MOST_ROUNDS):
        search = search.with_criterion(criterion)
        state, _ = driver.iterate(pilot, search, driver.first_state(pilot, search, seed=0), seed=0)
        members = search.space.values(state.z[::2])
        values = problem.fixed | {name: draws[0] for name, draws in members.items()}
        flows = member_flows(problem.model, problem.data, window.with_warmup(), values, members)[:, window.skip :]
        before, criterion = criterion, reweighted(criterion, parts_of(problem).observed, flows, search.dim)
        if 1 / _TRUSTED_CHANGE < criterion.independent_per_year / before.independent_per_year < _TRUSTED_CHANGE:
            break
    return criterion
