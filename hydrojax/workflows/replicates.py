"""Fit one problem to many records of flow at once, as a Monte Carlo experiment needs."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import pandas as pd

from hydrojax.criteria.internal import needs_concurrent_flow, prepare, runs_members_singly, smoothed
from hydrojax.engine.members import Kernel, map_members
from hydrojax.errors import InputError, check_count
from hydrojax.methods.driver import first_state, iterate
from hydrojax.methods.optimisers.lbfgs import LBFGS, IndependentStarts
from hydrojax.methods.optimisers.multistart import cube_point
from hydrojax.methods.search import Search, Target
from hydrojax.objective import Objective
from hydrojax.priors import from_cube
from hydrojax.problem import Problem, parts_of
from hydrojax.residuals.observed import Observed


def _with_own_flows(shared: tuple[Kernel, Target, tuple[int, ...]], member: tuple[Any, list[Any]]) -> Any:
    kernel, target, places = shared
    (leaves, structure), own = jax.tree.flatten(target), dict(zip(places, member[1], strict=True))
    return kernel(jax.tree.unflatten(structure, [own.get(i, leaf) for i, leaf in enumerate(leaves)]), member[0])


@dataclass(frozen=True)
class _Replicated(Search):
    """Members come in equal runs, one for each replicate. `varying` holds the leaves of the target that differ."""

    varying: dict[int, np.ndarray] = field(default_factory=dict)
    count: int = 1

    def map(self, kernel: Kernel, members: Any, batch: int | None = None, gradient: bool = False) -> Any:
        owners, objective = np.arange(len(members)) * self.count // len(members), self.target.objective
        shared, size = (kernel, self.target, tuple(self.varying)), objective.member_bytes(gradient)
        # As many go at a time as there are replicates, which bounds the copies of their flows.
        parts = [
            map_members(
                _with_own_flows,
                shared,
                (members[rows], [x[owners[rows]] for x in self.varying.values()]),
                size,
                runs_members_singly(objective.criterion),
            )
            for rows in np.array_split(np.arange(len(members)), len(members) // self.count)
        ]
        return jax.tree.map(lambda *x: np.concatenate(x), *parts)


def fit_replicates(problem: Problem, flows: Any, *, starts: int = 4, seed: int = 0) -> pd.DataFrame:
    """The optimum of `problem` for each row of `flows`, by L-BFGS on all of them in one batch.

    Args:
        flows: `(replicates, time)`, each in place of the record's flow and with the same gaps.
        starts: for each replicate.

    Returns:
        A row for each replicate: its parameters, the criterion's `value`, and whether the search `converged`.
    """
    flows, data, window, criterion = (
        np.asarray(flows, dtype=float),
        problem.data,
        parts_of(problem).window,
        problem.criterion,
    )
    check_count("starts", starts, 1, 1000)
    if not needs_concurrent_flow(criterion) or criterion.kind not in LBFGS.suits or not problem.names:
        raise InputError(
            "fit_replicates needs free parameters, and a score or likelihood of concurrent flows. Give such a problem."
        )
    if (
        flows.ndim != 2
        or flows.shape[1] != len(data)
        or not len(flows)
        or np.any(np.isnan(flows) != np.isnan(data.flow))
    ):
        raise InputError(
            f"flows has shape {flows.shape}. Give (replicates, {len(data)}), with the gaps of the record's flow."
        )
    criterion, leaves = smoothed(criterion), []
    for flow in flows:
        own = data.replace(flow=flow)
        prepared = prepare(criterion, Observed.of(window.flow(own), window.dt(data)))
        target = Target(
            Objective.of(problem.model, criterion, own, window, prepared, problem.fixed, False), parts_of(problem).space
        )
        leaves.append(jax.tree.leaves(target))
    varying = {
        i: np.stack(x)
        for i, x in enumerate(zip(*leaves, strict=True))
        if np.ndim(x[0]) and any(not np.array_equal(y, x[0], equal_nan=True) for y in x)
    }
    search = _Replicated(target, parts_of(problem).priors, varying=varying, count=len(flows))
    method = IndependentStarts(len(flows) * starts)
    with np.errstate(all="ignore"):
        state, _ = iterate(method, search, first_state(method, search, seed), seed)
        best = state.descents.loss.reshape(len(flows), starts).argmin(axis=1) + starts * np.arange(len(flows))
        z = from_cube(cube_point(state.descents.x[best]))
        value = (-state.descents.loss[best] - target.prior_shape(z)) * (1 if criterion.maximize else -1)
        converged = ~method.unsettled(state)[best] & np.isfinite(value)
    return pd.DataFrame(parts_of(problem).space.values(z) | problem.fixed | {"value": value, "converged": converged})
