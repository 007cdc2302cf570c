"""Where the time goes, in whole commands and in the targets that are missed: python -m benchmarks.profiles DATA."""

import json
import sys
import tempfile
from pathlib import Path

import pandas as pd

import hydrojax as hj
from benchmarks.common import ROOT, leaf, one_core, process, race
from benchmarks.models import ensemble

CALIBRATE = "calibrate {daily} --warmup 65D --out {place}/fit --force --model"
FORECAST = "forecast --warmup 65D --state {place}/state.nc --report {place}/page.html --force"
COMMANDS = {
    "nse": f"{CALIBRATE} hymod --criterion nse",
    "gr4j": f"{CALIBRATE} gr4j --criterion kge",
    "bsl": f"{CALIBRATE} hymod --criterion bsl",
    "whittle_indirect": f"{CALIBRATE} hymod --criterion whittle_indirect --reference {{old}}",
    "wavelet": f"{CALIBRATE} hymod --criterion wavelet",
    "signatures": f"{CALIBRATE} hymod_smooth --criterion signatures --period 1952-10-01:1957-09-30",
    "forecast": f"{FORECAST} {{daily}} --model hymod",
    "forecast, bare": f"{FORECAST} {{daily}} --model hymod --forecast-option likelihood=bare",
    "BaRE as in the paper": f"{FORECAST} {{fine}} --model sacsma --no-rejuvenate --score-step 1D",
}


def command_line(name, folder, place):
    """The words of one of the `COMMANDS`, whose input files are put in `place`."""
    files = {"daily": f"{place}/daily.csv", "old": f"{place}/old.csv", "fine": folder.resolve() / "leaf_river_6h.csv"}
    leaf(folder).to_pandas().to_csv(files["daily"])
    hj.read(folder / "leaf_river.csv").sel("1962-10-01", "1972-09-30").to_pandas().to_csv(files["old"])
    return [word.format(place=place, **files) for word in COMMANDS[name].split()]


def commands(folder, only):
    rows = {}
    for name in (name for name in COMMANDS if name in only or not only):
        with tempfile.TemporaryDirectory() as place:
            words = command_line(name, folder, place)
            seconds, said = process(ROOT / "benchmarks/stages.py", *words, HYDROJAX_CACHE=f"{place}/cache")
            rows[name] = {"all": seconds} | json.loads(said.splitlines()[-1])
    print("Seconds from a cold start:", pd.DataFrame(rows).T.round(1).to_string(), sep="\n", flush=True)


def models(folder):
    """By leaving parts out."""
    daily, fine = leaf(folder), hj.read(folder / "leaf_river_6h.csv")
    cases = {
        "hymod": (hj.models.Hymod(), daily),
        "hymod without rain": (hj.models.Hymod(), daily.replace(precip=0 * daily.precip)),
        "sacsma": (hj.models.SacSma(), fine),
        "sacsma without routing": (hj.models.SacSma(None), fine),
        "sacsma without routing or rain": (hj.models.SacSma(None), fine.replace(precip=0 * fine.precip)),
    }
    runs = [ensemble(*case) for case in cases.values()]
    with one_core():
        _, times, _ = race(
            *(lambda problem=problem, sets=sets: problem.evaluate(sets) for problem, sets, _ in runs), seconds=10
        )
    for name, (problem, _, rows), seconds in zip(cases, runs, times, strict=True):
        print(f"{name}: {1e9 * seconds / len(rows) / len(problem.data):.1f} ns on one core")


if __name__ == "__main__":
    commands(Path(sys.argv[1]), sys.argv[2:])
    if not sys.argv[2:]:
        models(Path(sys.argv[1]))
