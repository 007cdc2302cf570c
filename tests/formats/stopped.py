"""Write a checkpoint of each method, stopped part-way: python tests/formats/stopped.py FOLDER.

`stopped_v1` was written by commit 1c5193b, and never changes. Its `expected.json` has what unbroken runs gave there.
"""

import json
import sys
from pathlib import Path
from unittest import mock

import hydrojax as hj
from hydrojax.methods.checkpoint import Checkpoint

# For each method: its criterion, its options, and the steps after which it is stopped.
RUNS = {
    "sce": ("nse", {}, 2),
    "de": ("nse", {}, 5),
    "lbfgs": ("nse", {}, 1),
    "adam": ("nse", {}, 1),
    "nelder_mead": ("nse", {}, 1),
    "glue": ("rmse", {"samples": 2500, "keep": 0.05}, 1),
    "smc": ("btl", {"particles": 256}, 3),
    "dream": ("btl", {"chains": 4, "max_evaluations": 60_000}, 30),
    "metropolis": ("btl", {"chains": 4, "max_evaluations": 60_000}, 30),
    "nuts": ("btl", {"warmup": 100, "draws": 100}, 3),
    "sabc": ("signatures", {"particles": 254, "max_evaluations": 40_000}, 30),
    "smc_abc": ("signatures", {"particles": 254, "max_evaluations": 40_000}, 30),
}


def run_of(name):
    """The problem and the method."""
    criterion, options, _ = RUNS[name]
    data = hj.read(Path(__file__).parent / "v1/river.csv")
    return hj.Problem("two_reservoirs", data, criterion, warmup=10), hj.methods.create(name, **options)


def write(folder):
    folder.mkdir()
    expected = {}
    for name, (_, _, steps) in RUNS.items():
        whole = hj.calibrate(*run_of(name))
        expected[name] = {"best_value": whole.best_value}
        if whole.posterior is not None:
            expected[name] |= {"mean": float(whole.posterior["k1"].mean()), "sd": float(whole.posterior["k1"].std())}
        with mock.patch.object(Checkpoint, "due", side_effect=[False] * (steps - 1) + [KeyboardInterrupt]):
            try:
                hj.calibrate(*run_of(name), checkpoint=folder / f"{name}.nc")
            except KeyboardInterrupt:
                continue
        sys.exit(f"{name} ended before it was stopped.")
    (folder / "expected.json").write_text(json.dumps(expected, indent=2) + "\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
