"""The measurements behind the default methods and the defaults of a forecast: python -m benchmarks.defaults DATA."""

import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import hydrojax as hj

DAILY = (
    "leaf_river",
    "airgr_L0123001",
    "brathay",
    "stringside",
    "canning",
    "santa_ysabel",
    "piscataquis",
    "minam",
    "durance",
    "gletsch",
)


def records(folder, years):
    """The first years of each, so that all share one compiled program."""
    return {name: hj.read(folder / f"{name}.csv").isel(0, 365 * years) for name in DAILY}


def methods(folder, criterion, names, models, within):
    rows = []
    for catchment, data in records(folder, 5).items():
        for model in (model for model in models if model != "hbv" or data.temp is not None):
            problem = hj.Problem(model, data, criterion)
            for name in names:
                start = time.perf_counter()
                result = hj.calibrate(problem, hj.methods.create(name, max_evaluations=500_000))
                rows.append((catchment, model, name, result.best_value, result.converged, time.perf_counter() - start))
    table = pd.DataFrame(rows, columns=["catchment", "model", "method", "value", "converged", "seconds"])
    table["short"] = table.groupby(["catchment", "model"])["value"].transform("max") - table["value"]
    table["at_best"] = table["short"] <= within
    columns = {"problems": ("value", "size"), "at_best": ("at_best", "sum"), "worst_shortfall": ("short", "max")}
    print(
        criterion,
        table.groupby("method").agg(**columns, converged=("converged", "sum"), median_seconds=("seconds", "median")),
        sep="\n",
        flush=True,
    )


def forecasts(folder):
    variants = {
        "robust": {},
        "bare": {"likelihood": "bare"},
        "no AR(1)": {"autoregressive": False},
        "no forgetting": {"likelihood": "bare", "forgetting": 1},
        "forgetting 0.99": {"likelihood": "bare", "forgetting": 0.99},
    }
    variants |= {"boxcox:0.5": {"transform": "boxcox:0.5"}, "the paper's": {"rejuvenate": False}}
    rows = []
    for data in (records(folder, 5)[name] for name in DAILY[:4]):
        for label, options in variants.items():
            s = hj.forecast("hymod", data, particles=256, **options).scores()
            rows.append((label, s["crps"] / s["persistence_crps"], s["rmse"] / s["persistence_rmse"], s["coverage"]))
    print(
        pd.DataFrame(rows, columns=["variant", "CRPS / persistence", "RMSE / persistence", "95 % band"])
        .groupby("variant")
        .mean(),
        flush=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", hj.HydrojaxWarning)
    folder, parts = Path(sys.argv[1]), sys.argv[2:] or ["scores", "likelihoods", "forecasts"]
    if "scores" in parts:
        methods(folder, "nse", ("sce", "de", "de_newton", "lbfgs"), ("hymod", "gr4j", "hbv"), 1e-3)
    if "likelihoods" in parts:
        methods(folder, "bsl", ("smc", "dream"), ("hymod",), 0.5)
    if "forecasts" in parts:
        forecasts(folder)
