"""Print every ratio against its peer, after checking that the two sides agree."""

import argparse
import importlib
import os
import platform
from pathlib import Path

from benchmarks.common import ROOT, compile_python, hj, jax

PARTS = [
    "commands.repeated",
    "commands.beside_the_release",
    "workflows.cold_start",
    "workflows.one_river",
    "workflows.batch",
    "workflows.posterior",
    "bare.fixed_particles",
    "domains.wavelet",
    "domains.fcwt",
    "domains.abc",
    "models.ensembles",
    "others.gr4j",
    "others.sacsma",
    "models.gradients",
    "limits.steps",
    "scaling.cores",
    "scaling.memory",
    "scaling.sizes",
    "scaling.reading",
]

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", help=f"some of: {', '.join(PARTS)}; the default is all")
parser.add_argument(
    "--data", type=Path, default=ROOT.parent / "shared/data/catchments", help="the folder of catchments"
)
arguments = parser.parse_args()
if not arguments.data.is_dir():
    parser.error(f"{arguments.data} is not a folder. Give --data; docs/validation.md lists the files.")

compile_python(ROOT)
devices = jax.local_devices()
print(f"hydrojax {hj.__version__}, Python {platform.python_version()}, jax {jax.__version__}")
print(
    f"{len(devices)} × {devices[0].device_kind}, {os.cpu_count()} cores, {platform.machine()}; "
    f"ns are per member and step\n"
)
print("| Work | hydrojax | Against | Ratio | Target | Compiling |\n|---|---|---|---|---|---|")
for part in (part for part in PARTS if not arguments.parts or any(word in part for word in arguments.parts)):
    module, function = part.split(".")
    try:
        for row in getattr(importlib.import_module(f"benchmarks.{module}"), function)(arguments.data):
            print(row, flush=True)
    except ModuleNotFoundError as error:
        print(f"| {part} | not run | {error.name} is not installed | | | |")
