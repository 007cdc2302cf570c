"""Fit one problem to many records of flow at once, as a Monte Carlo experiment needs.

The replicates' targets are alike but for a few arrays that follow from the flows. So one target is shared, and each
member of a batch brings its own replicate's copy of those arrays. One compiled program then serves all the replicates.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped
from numpy.typing import ArrayLike

from hydrojax.annotations import AnyArray, PyTree
from hydrojax.criteria.base import Criterion
from hydrojax.criteria.internal import needs_concurrent_flow, prepare, runs_members_singly, smoothed
from hydrojax.engine.members import map_members
from hydrojax.errors import InputError, check_count
from hydrojax.methods.driver import first_state, iterate
from hydrojax.methods.optimisers.lbfgs import LBFGS, IndependentStarts
from hydrojax.methods.optimisers.multistart import cube_point
from hydrojax.methods.search import Search, Target, TargetKernel
from hydrojax.objective import Objective
from hydrojax.priors.space import from_cube
from hydrojax.problem import Problem, parts_of
from hydrojax.residuals.observed import Observed

_MAX_STARTS = 1000


class _SharedByReplicates(NamedTuple):
    """The `kernel` to run, any one replicate's `target`, and the `positions` of its leaves that differ among them."""

    kernel: TargetKernel
    target: Target
    positions: tuple[int, ...]


class _ReplicateMember(NamedTuple):
    """The `point` at which the kernel is run, and the `leaves` that the member's replicate has at those positions."""

    point: AnyArray
    leaves: list[AnyArray]


def _run_on_own_replicate(shared: _SharedByReplicates, member: _ReplicateMember) -> PyTree:
    """Put the member's own arrays into the shared target, and run the kernel on that."""
    leaves, structure = jax.tree.flatten(shared.target)
    for position, leaf in zip(shared.positions, member.leaves, strict=True):
        leaves[position] = leaf
    return shared.kernel(jax.tree.unflatten(structure, leaves), member.point)


@dataclass(frozen=True)
class _ReplicatedSearch(Search):
    """A search whose members belong to different replicates. They come in groups of equal size, one for each.

    Attributes:
        varying_leaves: the leaves of the target that differ among the replicates, by their position in it.
        replicates: how many replicates there are.
    """

    varying_leaves: dict[int, Shaped[np.ndarray, "replicate ..."]] = field(default_factory=dict)
    replicates: int = 1

    def map(self, kernel: TargetKernel, members: PyTree, batch: int | None = None, gradient: bool = False) -> PyTree:
        """Run `kernel(target, member)` for each member, with the target of its own replicate. `batch` is not used."""
        objective = self.target.objective
        shared = _SharedByReplicates(kernel, self.target, tuple(self.varying_leaves))
        member_bytes = objective.member_bytes(gradient)
        serial = runs_members_singly(objective.criterion)
        all_rows = np.arange(len(members))
        replicate_of_row = all_rows * self.replicates // len(members)

        # As many members go at a time as there are replicates, which bounds the copies of their flows.
        outputs = []
        for rows in np.array_split(all_rows, len(members) // self.replicates):
            leaves = [stacked[replicate_of_row[rows]] for stacked in self.varying_leaves.values()]
            own = _ReplicateMember(members[rows], list(leaves))
            outputs.append(map_members(_run_on_own_replicate, shared, own, member_bytes, serial))
        return jax.tree.map(lambda *pieces: np.concatenate(pieces), *outputs)


def _target_for(problem: Problem, criterion: Criterion, flow: Float[np.ndarray, " time"]) -> Target:
    """Return the target of `problem` under `criterion`, with `flow` in place of the observed one."""
    parts = parts_of(problem)
    data = problem.data.replace(flow=flow)
    prepared = prepare(criterion, Observed.of(parts.window.flow(data), parts.window.dt(problem.data)))
    objective = Objective.of(problem.model, criterion, data, parts.window, prepared, problem.fixed, False)
    return Target(objective, parts.space)


def _varying_leaves(targets: list[Target]) -> dict[int, Shaped[np.ndarray, "replicate ..."]]:
    """Stack the arrays that differ among the `targets`, by their position among a target's leaves."""
    varying = {}
    for position, versions in enumerate(zip(*map(jax.tree.leaves, targets), strict=True)):
        first = versions[0]
        if np.ndim(first) and not all(np.array_equal(version, first, equal_nan=True) for version in versions):
            varying[position] = np.stack(versions)
    return varying


def fit_replicates(problem: Problem, flows: ArrayLike, *, starts: int = 4, seed: int = 0) -> pd.DataFrame:
    """Find the optimum of one problem for each of many series of flow, by L-BFGS on all of them in one batch.

    This serves Monte Carlo studies of an estimator: draw flows from known parameters, fit each, and see how the
    estimates scatter. The method `sample` of `btl`, `bsl` or `generalized` draws such flows.

    Args:
        problem: the model, the forcing, the priors, and a score or a likelihood of concurrent flows.
        flows: an array of shape `(replicates, time)`, in mm per step. Each row stands in place of the record's flow,
            so it has the length of the whole record, and NaN in the same places.
        starts: from how many random points each replicate is searched, from 1 to 1,000. The default is 4.
        seed: the seed of the random numbers. The default is 0.

    Returns:
        A row for each replicate, with a column for each parameter, the criterion's `value` at the best of its starts,
        and whether that search `converged`.

    Example:
        >>> noise = np.random.default_rng(0).lognormal(0, 0.1, (10, len(river)))  # doctest: +SKIP
        >>> estimates = hj.fit_replicates(hj.Problem("hymod", river, "nse"), river.flow * noise)  # doctest: +SKIP
        >>> estimates["cmax"].std()  # doctest: +SKIP
    """
    flows = np.asarray(flows, dtype=float)
    data = problem.data
    parts = parts_of(problem)
    check_count("starts", starts, 1, _MAX_STARTS)
    if not needs_concurrent_flow(problem.criterion) or problem.criterion.kind not in LBFGS.suits or not problem.names:
        raise InputError(
            "fit_replicates needs free parameters, and a score or likelihood of concurrent flows. Give such a problem."
        )
    assert data.flow is not None  # `Problem` has refused such a criterion on a record without flow.
    has_right_shape = flows.ndim == 2 and flows.shape[1] == len(data) and len(flows) > 0
    if not has_right_shape or np.any(np.isnan(flows) != np.isnan(data.flow)):
        raise InputError(
            f"flows has shape {flows.shape}. Give (replicates, {len(data)}), with the gaps of the record's flow."
        )

    replicates = len(flows)
    criterion = smoothed(problem.criterion)
    targets = [_target_for(problem, criterion, flow) for flow in flows]
    shared_target = targets[-1]
    varying_leaves = _varying_leaves(targets)
    search = _ReplicatedSearch(shared_target, parts.priors, varying_leaves=varying_leaves, replicates=replicates)
    method = IndependentStarts(replicates * starts)

    with np.errstate(all="ignore"):  # Failed runs are −∞.
        state, _ = iterate(method, search, first_state(method, search, seed), seed)
        descents = state.descents
        best_start = descents.loss.reshape(replicates, starts).argmin(axis=1)
        best_rows = best_start + starts * np.arange(replicates)
        coordinates = from_cube(cube_point(descents.x[best_rows]))
        # The loss is minus the sum of what the priors add and the criterion, whose sign is turned if less is better.
        sign = 1 if criterion.maximize else -1
        value = (-descents.loss[best_rows] - shared_target.prior_shape(coordinates)) * sign
        converged = ~method.unsettled(state)[best_rows] & np.isfinite(value)
    return pd.DataFrame(parts.space.values(coordinates) | problem.fixed | {"value": value, "converged": converged})
