"""A month of a flood office's daily job on a real river, through the command line: python -m benchmarks.month DATA.

Each morning brings the last ten days and an ensemble of the next seven days' rain. The gauge is out for five days, and
its flows arrive late. The last two days' rain is provisional, and is revised. One run is killed. At the end, the
forecast must be that of a state that had the final record from the start. CemaNeige keeps the mean snowfall
of the record that a state began with, so the two are equal only if that is given, and otherwise differ as seeds do.
"""

import json
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import hydrojax as hj
from benchmarks.common import process

AREA_KM2 = 771.5
MORNINGS = pd.date_range("1992-03-20", periods=31)
GAUGE_OUT = slice("1992-03-26", "1992-03-30")
KILLED_ON = pd.Timestamp("1992-04-08")
FIRST_RUN = ("--model", "gr4j", "--unit", "flow=m3/s", "--area", AREA_KM2)
DAY = pd.Timedelta("1D")


def as_known(final, morning, rng):
    """The record up to yesterday as it stands on this `morning`, and the weather of the next seven days."""
    known = final[: morning + 6 * DAY].copy()
    known.loc[morning:, "flow"] = np.nan
    known.loc[morning - 2 * DAY :, "precip"] *= rng.lognormal(0, 0.3)
    if morning < pd.Timestamp(GAUGE_OUT.stop) + 4 * DAY:
        known.loc[GAUGE_OUT, "flow"] = np.nan
    return known


def command(folder, record, state, *more):
    """The arguments of one run on this `record`."""
    record.to_csv(folder / "record.csv")
    files = (folder / "record.csv", "--state", folder / state, "--ensemble", folder / "rain.csv")
    outputs = ("--report", folder / "page.html", "--force", "--threshold", 150)
    return ["-m", "hydrojax", "forecast", *map(str, (*files, *outputs, *more))]


def operate(folder, final):
    """Run the job each morning. Returns the seconds of each run, and the record as it stands on the last."""
    rng, seconds = np.random.default_rng(0), []
    for morning in MORNINGS:
        known = as_known(final, morning, rng)
        rain = final.loc[morning : morning + 6 * DAY, "precip"]
        pd.DataFrame({f"m{k}": rain * rng.lognormal(0, 0.5, 7) for k in range(20)}).to_csv(folder / "rain.csv")
        if morning == MORNINGS[0]:
            run = command(folder, known, "daily.nc", *FIRST_RUN, "--snow", "cemaneige")
        else:
            run = command(folder, known[morning - 10 * DAY :], "daily.nc", "--revise")
        if morning == KILLED_ON:  # The next morning's run must make up for it.
            with suppress(subprocess.TimeoutExpired):
                subprocess.run([sys.executable, *run], capture_output=True, timeout=0.7 * min(seconds))
                sys.exit("The run ended before it could be killed.")
        else:
            seconds.append(process(*run)[0])
    return seconds, known


def main(data):
    final = hj.read(data / "piscataquis.csv").to_pandas()
    final["flow"] *= AREA_KM2 / 86.4
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        seconds, last_record = operate(folder, final)
        daily = hj.load(folder / "daily.nc")
        others = {
            "the same snowfall": ("--model-option", "snow=" + json.dumps(daily.settings["model"]["options"]["snow"])),
            "its own snowfall": ("--snow", "cemaneige"),
            "another seed": ("--snow", "cemaneige", "--seed", 1),
        }
        differences = {}
        for label, options in others.items():
            process(*command(folder, last_record, f"{label}.nc", *FIRST_RUN, *options))
            ratios = hj.load(folder / f"{label}.nc").ahead()["flow"] / daily.ahead()["flow"]
            differences[label] = float(abs(ratios - 1).max())
    print(f"The first run, on {len(last_record) / 365.25:.0f} years, took {seconds[0]:.1f} s.")
    print(f"The others took a median of {np.median(seconds[1:]):.1f} s, and at most {max(seconds[1:]):.1f} s.")
    print(f"Values revised: {daily.revisions['variable'].value_counts().to_dict()}")
    for label, difference in differences.items():
        print(f"The last forecast's quantiles lie within {difference:.2%} of an unbroken state's with {label}.")
    if not differences["the same snowfall"] < 1e-6:
        sys.exit("The two states differ.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
