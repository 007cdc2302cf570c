"""How time and memory grow with cores, members, steps and rows."""

import tempfile

import jax
import numpy as np
import pandas as pd

import hydrojax as hj
from benchmarks.common import Row, leaf, process, race


def _grows(work, small, large, names, target, factor=10):
    """The small job is repeated, since on a noisy host a short call is likelier to have a quiet spell."""
    _, (a, b), _ = race(lambda: [small() for _ in range(factor)], large, rounds=3, seconds=2)
    return Row(work, f"{names[1]} {b:.3g} s", f"{names[0]} {a / factor:.3g} s", b * factor / a, target, at_most=True)


def cores(folder):
    problem, platform = hj.Problem("hymod", leaf(folder), "nse", warmup=65), jax.default_backend()
    sets = problem.sample_prior(16384)

    def on(count):
        with hj.use_device(f"{platform}:{count}"):
            return problem.evaluate(sets)

    if jax.local_device_count() > 1:
        values, (one, two), _ = race(lambda: on(1), lambda: on(2), rounds=10)
        np.testing.assert_allclose(*values, rtol=1e-10)
        yield Row(
            "two devices, hymod, 16,384 members", f"{two * 1e3:.0f} ms", f"one {one * 1e3:.0f} ms", one / two, 1.7
        )


_PEAK = """
import pathlib, sys, threading, time, psutil, hydrojax as hj
from benchmarks.common import leaf
peak = 0
def watch():
    global peak
    while True:
        peak = max(peak, psutil.Process().memory_info().rss)
        time.sleep(0.01)
threading.Thread(target=watch, daemon=True).start()
problem = hj.Problem("hymod", leaf(pathlib.Path(sys.argv[1])), sys.argv[2], warmup=65)
problem.evaluate(problem.sample_prior(int(sys.argv[3])))
print(peak / 1e9)
"""


def memory(folder):
    for criterion, members in (("nse", 1_000_000), ("wavelet", 2000)):
        peak = float(process("-c", _PEAK, folder, criterion, members)[1])
        yield Row(
            f"peak memory, {criterion} of {members:,} members, ten years",
            f"{peak:.2f} GB",
            "1.5 GB",
            peak / 1.5,
            1,
            at_most=True,
        )


def sizes(folder):
    """Small ensembles run inside `jit`, so that no fixed cost hides the growth."""
    data = leaf(folder)

    def run(repeats, members):
        series = {name: np.tile(x, repeats) for name, x in data.series().items()}
        problem = hj.Problem(
            "hymod", hj.Catchment(pd.date_range("1900", periods=repeats * len(data)), **series), "nse", warmup=65
        )
        sets, evaluate = problem.sample_prior(members), jax.jit(problem.evaluate) if members < 64 else problem.evaluate
        return lambda: evaluate(sets)

    yield _grows("ten times the members", run(1, 20_000), run(1, 200_000), ("20,000:", "200,000:"), 12)
    yield _grows("ten times the steps", run(1, 8192), run(10, 8192), ("10 years:", "100 years:"), 12)
    for members in (1, 8):
        yield _grows(
            f"twice the steps, {members} member{'s' * (members > 1)}",
            run(4, members),
            run(8, members),
            ("40 years:", "80 years:"),
            2.4,
            factor=2,
        )


def reading(folder):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        rng.gamma(1, [0.15, 0.07, 0.05], (10**6, 3)).round(5),
        pd.date_range("1900", periods=10**6, freq="1h", name="date"),
        ["precip", "pet", "flow"],
    )
    with tempfile.TemporaryDirectory() as place:
        table[: 10**5].to_csv(f"{place}/small.csv")
        table.to_csv(f"{place}/large.csv")
        readers = [lambda name=name: hj.read(f"{place}/{name}.csv").flow for name in ("small", "large")]
        yield _grows("reading ten times the rows", *readers, ("100,000:", "a million:"), 12)
