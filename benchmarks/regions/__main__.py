"""The figures of docs/ungauged.md."""

import argparse
import warnings
from pathlib import Path

import hydrojax as hj
from benchmarks.common import ROOT
from benchmarks.regions import cost, priors, skill
from hydrojax.engine.cache import keep_compilations

PARTS = {
    "random": skill.random_folds,
    "regions": skill.regional_folds,
    "camels": skill.camels,
    "designs": skill.designs,
    "priors": priors.study,
    "training": cost.training,
    "scaling": cost.scaling,
    "gradients": cost.gradients,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks.regions", description=__doc__)
parser.add_argument("parts", nargs="+", choices=PARTS)
parser.add_argument("--data", type=Path, default=ROOT.parent / "shared/data/basins", help="see docs/ungauged.md")
arguments = parser.parse_args()
warnings.simplefilter("ignore", hj.HydrojaxWarning)
keep_compilations()
for part in arguments.parts:
    print(f"{part}\n", flush=True)
    PARTS[part](arguments.data)
