"""Whole jobs: a posterior, a command from a cold start, and a batch."""

import contextlib
import io
import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import hydrojax as hj
from benchmarks import scalar
from benchmarks.common import Row, clock, leaf, one_core, process, race
from benchmarks.models import forcing

CATCHMENTS, RIVERS = 500, 10


def posterior(folder):
    """Independent Gaussian errors. SPOTPY's chains run one after another, so both sides get one core."""
    import arviz
    import spotpy

    data = leaf(folder)
    problem = hj.Problem("hymod", data, hj.criteria.BTL("none", order=0), warmup=65)

    class Setup:
        def parameters(self):
            return spotpy.parameter.generate(priors)

        def simulation(self, x):
            flow = scalar.hymod(np.array(list(x)[:5]), *forcing(data))
            return [-0.5 * np.sum((flow - data.flow)[65:] ** 2) / x[5] ** 2 - (len(data) - 65) * np.log(x[5])]

        def evaluation(self):
            return [0.0]

        def objectivefunction(self, simulation, evaluation):
            return simulation[0]

    def peer():
        sampler = spotpy.algorithms.dream(Setup(), dbformat="ram", save_sim=False, random_state=0)
        with contextlib.redirect_stdout(io.StringIO()):
            sampler.sample(
                30_000, nChains=7, convergence_limit=1.0, runs_after_convergence=30_000, acceptance_test_option=2
            )
        table = pd.DataFrame(sampler.getdata())
        chains = [rows[[f"par{name}" for name in problem.names]].to_numpy() for _, rows in table.groupby("chain")]
        return np.array([chain[-min(map(len, chains)) // 2 :] for chain in chains])

    priors = [
        spotpy.parameter.Uniform(name, *ends, minbound=ends[0], maxbound=ends[1])
        for name, ends in problem.bounds.items()
    ]
    Setup().simulation([100.0, 0.5, 0.5, 0.01, 0.5, 1.0])
    with one_core():
        cold, _ = clock(lambda: hj.calibrate(problem).converged)
        seconds, draws = clock(
            lambda: hj.calibrate(problem).posterior.to_dataarray().transpose("chain", "draw", ...).values
        )
        their_seconds, theirs = clock(peer)
    assert np.all(np.abs(draws.mean(axis=(0, 1)) - np.median(theirs, axis=(0, 1))) < 2 * draws.std(axis=(0, 1)))
    ours, theirs = (
        min(arviz.ess(x[..., k]) for k in range(6)) / t for x, t in ((draws, seconds), (theirs, their_seconds))
    )
    yield Row(
        "posterior of hymod, least bulk ESS a second, one core",
        f"{ours:.0f}",
        f"SPOTPY's DREAM on Numba {theirs:.1f}",
        ours / theirs,
        10,
        cold - seconds,
    )


_SPOTPY = """
import sys, numpy as np, pandas as pd, spotpy
from spotpy.examples.hymod_python.hymod import hymod
table = pd.read_csv(sys.argv[1])
rain, pet, flow = table["precip"].tolist(), table["pet"].tolist(), table["flow"].to_numpy()[65:]
class Setup:
    a, b, c, d, e = (spotpy.parameter.Uniform(low=x, high=y, minbound=x, maxbound=y) for x, y in {bounds})
    def simulation(self, x): return hymod(rain, pet, *x)[65:]
    def evaluation(self): return flow
    def objectivefunction(self, simulation, evaluation):
        return -spotpy.objectivefunctions.nashsutcliffe(evaluation, simulation)
sampler = spotpy.algorithms.sceua(Setup(), dbformat="ram", save_sim=False, random_state=0)
sampler.sample(5000, ngs=7, kstop=3, peps=0.1, pcento=0.1)  # The loose rule of its tutorial.
print(-sampler.getdata()["like1"].min())
"""


def cold_start(folder):
    with tempfile.TemporaryDirectory() as place:
        leaf(folder).to_pandas().to_csv(file := Path(place) / "leaf.csv")
        ours = (
            "-m",
            "hydrojax",
            "calibrate",
            file,
            "--model=hymod",
            "--criterion=nse",
            "--warmup=65D",
            "--out",
            place,
            "--force",
            "--json",
        )
        cold, printed = process(*ours, HYDROJAX_CACHE=f"{place}/cache")
        theirs, said = process("-c", _SPOTPY.format(bounds=[(p.low, p.high) for p in hj.models.Hymod.parameters]), file)
        warm, _ = process(*ours, HYDROJAX_CACHE=f"{place}/cache")
    assert abs(json.loads(printed)["best_value"] - float(said.split()[-1])) < 1e-3
    for label, seconds, target in (("cold", cold, 4), ("second run", warm, None)):
        yield Row(
            f"`hydrojax calibrate`, hymod and NSE, with its report, {label}",
            f"{seconds:.1f} s",
            f"SPOTPY's SCE-UA {theirs:.0f} s",
            theirs / seconds,
            target,
        )


def one_river(folder):
    """From the arrays in memory to the parameters, on each of a few rivers. The two sides' optima are scored alike."""
    import grsuite

    def ours(data):
        return hj.calibrate(hj.Problem("gr4j", data, "nse")).best

    def peer(data):
        series = data.time.to_numpy("M8[D]"), data.precip.copy(), data.pet.copy(), data.flow.copy()
        found = grsuite.Catchment(*series).calibrate("GR4J", "NSE").params
        return dict(zip(("x1", "x2", "x3", "x4"), map(float, found), strict=True))

    times, gains = [], []
    with one_core():
        for data in (hj.datasets.synthetic(20, seed) for seed in range(RIVERS)):
            optima, seconds, _ = race(partial(ours, data), partial(peer, data), rounds=2, seconds=1)
            times.append(seconds)
            gains.append(np.subtract(*map(hj.Problem("gr4j", data, "nse").evaluate, optima)))
    assert min(gains) > -1e-5, gains
    our_time, their_time = np.median(times, axis=0)
    work = f"gr4j calibrated on 20 years, one core (our NSE less theirs: {min(gains):+.0e} to {max(gains):+.0e})"
    yield Row(work, f"{our_time:.2f} s", f"grsuite's local search {their_time:.2f} s", their_time / our_time, 1.5)


def batch(folder):
    with tempfile.TemporaryDirectory() as place:
        for seed in range(CATCHMENTS):
            hj.datasets.synthetic(20, seed).to_pandas().round(4).to_csv(f"{place}/{seed:03}.csv")
        seconds, _ = process(
            "-m",
            "hydrojax",
            "batch",
            place,
            "--model=gr4j",
            "--criterion=nse",
            "--out",
            f"{place}/out",
            HYDROJAX_CACHE=f"{place}/cache",
        )
        assert pd.read_csv(f"{place}/out/table.csv")["converged"].all()
    work = f"`hydrojax batch`, {CATCHMENTS} catchments of 20 years, gr4j, cold"
    yield Row(work, f"{seconds:.0f} s", "three minutes", seconds / 180, 1, at_most=True)
