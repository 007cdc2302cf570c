"""Time each method beside an earlier commit, cold and warm: python -m benchmarks.release DATA COMMIT [METHOD...].

Cold is the whole command with an empty cache. Warm is a second call in one process. The two trees take turns, and
the best turn counts.
"""

import json
import sys
import tempfile
from pathlib import Path

import pandas as pd

import hydrojax as hj
from benchmarks.common import ROOT, checked_out, compile_python, leaf, process

CRITERIA = {"score": "nse", "likelihood": "btl", "distance": "signatures"}
TURNS = 2
# Run by each tree. It prints the mean seconds and model runs of its warm calls, each of which has a seed of its own.
WARM = """
import json, sys, time, warnings
import hydrojax as hj
warnings.simplefilter("ignore")
data, name, criterion = hj.read(sys.argv[1]), *sys.argv[2:]
def call(seed):
    start = time.perf_counter()
    if name == "forecast":
        hj.forecast("hymod", data, warmup="65D", seed=seed)
        return time.perf_counter() - start, 1
    result = hj.calibrate(hj.Problem("hymod", data, criterion, warmup="65D"), name, seed=seed)
    return time.perf_counter() - start, result.diagnostics["evaluations"]
calls = [call(0), call(1)]
while sum(seconds for seconds, _ in calls[1:]) < 5:
    calls.append(call(len(calls)))
print(json.dumps([sum(column) / (len(calls) - 1) for column in zip(*calls[1:])]))
"""


def timed(tree, place, *arguments):
    """The seconds and the output of Python with the hydrojax of `tree`."""
    return process(*arguments, tree=tree, HYDROJAX_CACHE=tempfile.mkdtemp(dir=place))


def measure(name, trees, place):
    """The row of the method `name`. Each figure is that of the working tree over that of the earlier commit."""
    river = Path(place, "river.csv")
    criterion = "" if name == "forecast" else CRITERIA[hj.methods.create(name).suits[0]]
    command = ["calibrate", "--criterion", criterion, "--method", name, "--out", f"{place}/fit"]
    command = [*(command if criterion else ["forecast", "--state", f"{place}/state.nc"]), river, "--force"]
    cold, turns = {tree: [] for tree in trees}, {tree: [] for tree in trees}
    for tree in trees * TURNS:
        Path(place, "state.nc").unlink(missing_ok=True)
        cold[tree].append(timed(tree, place, "-m", "hydrojax", *command, "--model", "hymod", "--warmup", "65D")[0])
        turns[tree].append(json.loads(timed(tree, place, "-c", WARM, river, name, criterion)[1]))
    warm = {tree: min(turns[tree]) for tree in trees}
    then, now = trees
    return {
        "cold, s": min(cold[now]),
        "cold ratio": min(cold[now]) / min(cold[then]),
        "warm, s": warm[now][0],
        "warm ratio": warm[now][0] / warm[then][0],
        "per model run": (warm[now][0] / warm[now][1]) / (warm[then][0] / warm[then][1]),
    }


def methods_of(tree):
    return process("-c", "import hydrojax; print(*hydrojax.methods.names())", tree=tree)[1].split()


def main(folder, commit, *names):
    compile_python(ROOT)
    with tempfile.TemporaryDirectory() as place, checked_out(commit) as earlier:
        leaf(Path(folder)).isel(0, 5 * 365).to_pandas().to_csv(Path(place, "river.csv"))
        rows = {}
        for name in names or [*methods_of(earlier), "forecast"]:
            rows[name] = measure(name, [earlier, ROOT], place)
            print(name, rows[name], file=sys.stderr, flush=True)
    print(pd.DataFrame(rows).T.round(2).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
