"""Whole commands, from the start of the process to the report, and ensembles beside those of the last release."""

import json
import tempfile
from pathlib import Path

from benchmarks.common import RELEASE, ROOT, Row, checked_out, process
from benchmarks.profiles import command_line

_BARE_START = "import jax, pandas; jax.devices()"
_TURNS = 7
# Run by each tree. It prints the best warm time of an ensemble, and the median of its values.
_ENSEMBLE = """
import json, sys, timeit, numpy as np, hydrojax as hj
problem = hj.Problem(sys.argv[1], hj.read(sys.argv[2]).sel("1952-07-28", "1962-09-30"), "nse", warmup=65)
sets = {name: np.random.default_rng(k).uniform(*ends, 4096) for k, (name, ends) in enumerate(problem.bounds.items())}
value = np.median(problem.evaluate(sets))
print(json.dumps([min(timeit.repeat(lambda: problem.evaluate(sets), number=1, repeat=7)), value]))
"""


def repeated(folder):
    """The first run fills the cache of compiled programs."""
    with tempfile.TemporaryDirectory() as place:
        words = ("-m", "hydrojax", *command_line("gr4j", folder, place))
        cold, _ = process(*words, HYDROJAX_CACHE=f"{place}/cache")
        turns = [
            (process(*words, HYDROJAX_CACHE=f"{place}/cache")[0], process("-c", _BARE_START)[0]) for _ in range(_TURNS)
        ]
    ours, bare = map(min, zip(*turns, strict=True))
    work, peer = "a repeated `hydrojax calibrate`, gr4j and KGE", f"starting JAX and pandas {bare:.2f} s"
    yield Row(work, f"{ours:.1f} s", peer, ours / bare, 2.5, cold - ours, at_most=True)


def _cold(tree, name, folder):
    with tempfile.TemporaryDirectory() as place:
        words = command_line(name, folder, place)
        return process("-m", "hydrojax", *words, tree=tree, HYDROJAX_CACHE=f"{place}/cache")[0]


def beside_the_release(folder):
    """Each tree runs a command with its own defaults, and those of `signatures` and `forecast` differ between them."""
    with checked_out(RELEASE) as release:
        for name in ("wavelet", "signatures", "forecast"):
            then, now = (_cold(tree, name, folder) for tree in (release, ROOT))
            yield Row(f"the command for `{name}`, cold", f"{now:.1f} s", f"{RELEASE} {then:.0f} s", then / now, 3)
        for model, file in (("hymod", "leaf_river"), ("gr4j", "leaf_river"), ("sacsma", "leaf_river_6h")):
            given = ("-c", _ENSEMBLE, model, Path(folder, f"{file}.csv").resolve())
            turns = [[json.loads(process(*given, tree=tree)[1]) for tree in (release, ROOT)] for _ in range(3)]
            (then, old), (now, new) = map(min, zip(*turns, strict=True))
            assert abs(new - old) < 1e-4, (model, old, new)
            work = f"{model}, NSE of 4096 members"
            yield Row(work, f"{now * 1e3:.0f} ms", f"{RELEASE} {then * 1e3:.0f} ms", then / now)
