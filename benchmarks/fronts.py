"""`pareto` against pymoo's NSGA-II, by hypervolume for equal runs: python -m benchmarks.fronts DATA."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.indicators.hv import HV
from pymoo.optimize import minimize

import hydrojax as hj
from benchmarks.defaults import records
from hydrojax.problem import parts_of

SIZE = 64


class _Losses(Problem):
    """pymoo gets the same fast runs of the model, a population at a time, and the same scales of the parameters."""

    def __init__(self, problems):
        super().__init__(n_var=len(problems[0].names), n_obj=len(problems), xl=0.0, xu=1.0)
        self.problems, self.signs = problems, np.array([-1 if x.criterion.maximize else 1 for x in problems])

    def _evaluate(self, points, out):
        space = parts_of(self.problems[0]).space
        sets = space.named(space.matrix_in_cube(np.resize(points, (SIZE, self.n_var))))
        losses = self.signs * np.column_stack([problem.evaluate(sets) for problem in self.problems])
        out["F"] = np.minimum(losses[: len(points)], 1e12)


def hypervolumes(model, data, criteria, runs, seed):
    """Ours and pymoo's. Each loss is scaled from 0 to 1 over both fronts, and the reference point is at 1.1."""
    losses = _Losses([hj.Problem(model, data, criterion) for criterion in criteria])
    front = hj.pareto(model, data, criteria, size=SIZE, max_evaluations=runs, seed=seed)
    theirs = minimize(losses, NSGA2(pop_size=SIZE), ("n_eval", runs), seed=seed).F
    fronts = [losses.signs * front.table[list(front.maximize)].to_numpy(), theirs]
    both, volume = np.vstack(fronts), HV(ref_point=np.full(len(criteria), 1.1))
    return [volume((own - both.min(axis=0)) / np.ptp(both, axis=0)) for own in fronts]


if __name__ == "__main__":
    warnings.simplefilter("ignore", hj.HydrojaxWarning)
    rows = []
    for river, data in records(Path(sys.argv[1]), 5).items():
        low_flows = hj.criteria.NSE("sqrt")
        for model, criteria in (("gr4j", ["kge", low_flows]), ("hymod", ["kge", low_flows, "mae"])):
            ours, theirs = hypervolumes(model, data, criteria, runs=10_240, seed=1)
            rows.append((model, river, ours / theirs))
    table = pd.DataFrame(rows, columns=["model", "river", "hypervolume, ours / pymoo's"])
    print(table.to_string(), table.drop(columns="river").groupby("model").agg(["min", "median", "max"]), sep="\n")
