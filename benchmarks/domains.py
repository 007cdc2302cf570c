"""The wavelet criterion, ABC simulations and BaRE."""

import logging
import math
import tempfile
import time

import numpy as np
from numba import njit, prange

import hydrojax as hj
from benchmarks import scalar
from benchmarks.common import Row, clock, leaf, one_core, race
from benchmarks.models import forcing


def wavelet(folder):
    import pycwt
    import ssqueezepy

    data = hj.read(folder / "gletsch.csv").isel(0, 6939)
    problem = hj.Problem("hymod", data, hj.criteria.Wavelet(penalty="none"), warmup=0)
    sets, w = problem.sample_prior(8), hj.criteria.wavelet_transform(data.flow)
    flow, count = np.asarray(hj.simulate("hymod", sets, data))[0], len(w.period)

    def shares(x):
        padded = np.pad(x - x.mean(), (0, 16384 - len(x)))
        power = np.abs(pycwt.cwt(padded, 1, 1 / 12, 2, count - 1, "morlet")[0][:, : len(x)]) ** 2
        sums = np.cumsum(power * w.valid, axis=0)[:, w.valid[0]]
        return sums / sums[-1]

    observed, morlet = shares(data.flow), ssqueezepy.Wavelet(("morlet", {"mu": 6, "dtype": "float64"}))
    with one_core():
        values, (ours, *peers), compiles = race(
            lambda: problem.evaluate(sets),
            lambda: np.abs(shares(flow) - observed).max(axis=0).mean(),
            lambda: ssqueezepy.cwt(flow, morlet, scales=2 * 2 ** (np.arange(count) / 12), padtype="zero")[0],
        )
    np.testing.assert_allclose(values[0][0], values[1], rtol=1e-6)
    for label, seconds, target in zip(("pycwt and NumPy", "ssqueezepy, transform alone"), peers, (4, 1), strict=True):
        work = f"R_W and its model run, 6939 steps × {count} scales, one core"
        yield Row(
            work,
            f"{ours / 8 * 1e3:.1f} ms",
            f"{label} {seconds * 1e3:.0f} ms",
            seconds / (ours / 8),
            target,
            compiles[0],
        )


@njit(error_model="numpy")
def _noisy_flow(x, rain, pet):
    flow, error = scalar.hymod_smooth(x[:5], rain, pet, pet, 1.0)[365:], np.random.normal() * x[5] / 0.6
    for t in range(len(flow)):
        centre = (flow[t] ** 0.2 - 1) / 0.2
        z = centre + 0.8 * error + x[5] * np.random.normal()
        for _ in range(1000):
            if z > -5:
                break
            z = centre + 0.8 * error + x[5] * np.random.normal()
        flow[t], error = max(1 + 0.2 * z, 0) ** 5, z - centre
    return flow


@njit(parallel=True)
def _noisy_flows(rows, rain, pet):
    flows, flashiness = np.empty((len(rows), len(rain) - 365)), np.empty(len(rows))
    for i in prange(len(rows)):
        flows[i] = flow = _noisy_flow(rows[i], rain, pet)
        flashiness[i] = np.abs(np.diff(flow)).sum() / flow[1:].sum()
    return flows, flashiness


def _distances(flows, flashiness, targets):
    flows.sort(axis=1)
    below, share = np.divmod(hj.signatures.FDC_PROBABILITIES * (flows.shape[1] - 1), 1)
    fdc = flows[:, below.astype(int)] * (1 - share) + flows[:, below.astype(int) + 1] * share
    return np.maximum(np.abs(fdc / targets["fdc"] - 1).mean(axis=1), np.abs(flashiness / targets["flashiness"] - 1))


def abc(folder):
    import pyabc

    data = leaf(folder).sel("1952-10-01", "1957-09-30")
    problem = hj.Problem("hymod_smooth", data, "signatures", priors={"error_sigma": (1e-6, 2)})
    sets = problem.sample_prior(4096)
    targets = {k: np.asarray(v) for k, v in hj.signatures.compute(data.flow[365:]).items()}
    rows = np.column_stack(list(sets.values()))

    def peer(rows=rows):
        return _distances(*_noisy_flows(rows, data.precip, data.pet), targets)

    values, (ours, theirs), compiles = race(lambda: problem.evaluate(sets), peer)
    assert abs(np.median(values[0] / values[1]) - 1) < 0.02  # The two draw different noise.
    work = "ABC simulations a second: hymod_smooth, noise, FDC and flashiness"
    yield Row(work, f"{4096 / ours:,.0f}", f"Numba and NumPy {4096 / theirs:,.0f}", theirs / ours, 3, compiles[0])

    logging.disable(logging.INFO)
    prior = pyabc.Distribution(**{k: pyabc.RV("uniform", low, high - low) for k, (low, high) in problem.bounds.items()})
    method = hj.methods.SMCABC(512, max_evaluations=50_000)
    with one_core(), tempfile.TemporaryDirectory() as place:
        run = pyabc.ABCSMC(
            lambda p: {"d": peer(np.array([[p[k] for k in sets]]))[0]},
            prior,
            lambda x, _: x["d"],
            256,
            sampler=pyabc.SingleCoreSampler(),
        )
        run.new(f"sqlite:///{place}/abc.db", {"d": 0.0})
        start = time.perf_counter()
        theirs = run.run(max_nr_populations=3).total_nr_simulations / (time.perf_counter() - start)
        hj.calibrate(problem, hj.methods.SMCABC(512, max_evaluations=1))
        seconds, count = clock(lambda: hj.calibrate(problem, method).diagnostics["evaluations"])
    yield Row(
        "the same inside SMC-ABC, one core",
        f"{count / seconds:,.0f}",
        f"pyABC on Numba {theirs:,.0f}",
        count / seconds / theirs,
    )


@njit(parallel=True, error_model="numpy")
def _bare(rows, rain, pet, temp, dt, obs):
    """Each particle's forecast, scale and log weight before each day."""
    out = np.empty((3, len(rows), len(obs) - 65))
    for i in prange(len(rows)):
        flow, squares, log_weight = scalar.sacsma(rows[i], rain, pet, temp, dt), 1.0, 0.0
        for t in range(out.shape[2]):
            z = 2 * (math.sqrt(max(flow[4 * (t + 65) : 4 * (t + 66)].sum(), 0)) - 1)
            out[0, i, t], out[1, i, t], out[2, i, t] = z, math.sqrt(squares / (t + 1)), log_weight
            square = (2 * (math.sqrt(obs[t + 65]) - 1) - z) ** 2
            squares += square
            log_weight -= 0.5 * (square * (t + 2) / squares + math.log(squares / (t + 2)))
    return out


def bare(folder):
    """The peer stops at the weights, and so is spared the quantiles that hydrojax also finds."""
    data, model = hj.read(folder / "leaf_river_6h.csv"), hj.models.SacSma()
    problem = hj.Problem(model, data, "nse")
    sets, obs = problem.sample_prior(10_000), data.flow.reshape(-1, 4).sum(axis=1)
    rows = np.column_stack([np.broadcast_to((problem.fixed | sets)[p.name], 10_000) for p in model.all_parameters])
    options = {"transform": "boxcox:0.5", "rejuvenate": False, "warmup": "65D", "score_step": "1D", "sigma0": 1.0}

    def peer():
        centre, _, log_weights = _bare(rows, *forcing(data), obs)
        return (1 + centre[log_weights.argmax(axis=0), np.arange(centre.shape[1])] / 2) ** 2

    values, (ours, theirs), compiles = race(
        lambda: hj.forecast(model, data, start=sets, **options).to_xarray()["most_likely"].values, peer, rounds=2
    )
    np.testing.assert_allclose(values[0][1:], values[1][1:], rtol=1e-6, atol=1e-8)
    yield Row(
        "BaRE, sacsma, 10,000 fixed particles, ten years",
        f"{ours:.1f} s",
        f"Numba {theirs:.1f} s",
        theirs / ours,
        4,
        compiles[0],
    )
