"""The wavelet criterion and ABC simulations."""

import contextlib
import logging
import tempfile
import time

import numpy as np
from numba import njit, prange

import hydrojax as hj
from benchmarks import scalar
from benchmarks.common import Row, clock, leaf, one_core, process, race
from hydrojax.criteria.morlet import OMEGA, PERIOD_PER_SCALE


def _wavelet_problem(folder):
    data = hj.read(folder / "gletsch.csv").isel(0, 6939)
    problem = hj.Problem("hymod", data, hj.criteria.Wavelet(penalty="none"), warmup=0)
    return problem, problem.sample_prior(8)


def wavelet(folder):
    import pycwt
    import ssqueezepy

    problem, sets = _wavelet_problem(folder)
    data, w = problem.data, hj.criteria.wavelet_transform(problem.data.flow)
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


# It runs apart, since it prints its progress. The plan goes to a file in the current folder.
_PLAN_FFTS = """
import fcwt
fcwt.FCWT(fcwt.Morlet(1.0), 1, True, False).create_FFT_optimization_plan(8192, "FFTW_MEASURE")
"""


def fcwt(folder):
    """Its transform alone, in single precision, with FFTs that were planned beforehand."""
    import fcwt

    problem, sets = _wavelet_problem(folder)
    flow, w = problem.data.flow, hj.criteria.wavelet_transform(problem.data.flow)
    series, out = (flow - flow.mean()).astype(np.float32), np.zeros(w.valid.shape, np.complex64)
    morlet = fcwt.Morlet(OMEGA / (2 * np.pi))
    highest, lowest = OMEGA / (2 * np.pi) * PERIOD_PER_SCALE / w.period[[0, -1]]
    scales = fcwt.Scales(morlet, fcwt.FCWT_LOGSCALES, 1, float(lowest), float(highest), len(out))
    with tempfile.TemporaryDirectory() as place, contextlib.chdir(place), one_core():
        process("-c", _PLAN_FFTS, tree=place)
        transform = fcwt.FCWT(morlet, 1, True, False)
        _, (ours, theirs), compiles = race(
            lambda: problem.evaluate(sets), lambda: [transform.cwt(series, scales, out) for _ in range(8)]
        )
    for row in (24, 48):
        assert np.corrcoef(np.abs(out[row, w.valid[row]]) ** 2, w.power[row, w.valid[row]])[0, 1] > 0.99
    work = f"R_W and its model run, 6939 steps × {len(out)} scales, one core"
    peer = f"fCWT, transform alone {theirs / 8 * 1e3:.1f} ms"
    yield Row(work, f"{ours / 8 * 1e3:.1f} ms", peer, theirs / ours, 1, compiles[0])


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
        hj.calibrate(problem, method)  # The budget is compiled into the step, so only the same one warms it up.
        seconds, count = clock(lambda: hj.calibrate(problem, method).diagnostics["evaluations"])
    yield Row(
        "the same inside SMC-ABC, one core",
        f"{count / seconds:,.0f}",
        f"pyABC on Numba {theirs:,.0f}",
        count / seconds / theirs,
    )
