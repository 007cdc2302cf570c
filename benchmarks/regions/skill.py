"""Skill on basins and in years that were not learnt from."""

import numpy as np
import pandas as pd

import hydrojax as hj
from benchmarks.skill.rivers import CALIBRATION, HALVES, VALIDATION
from hydrojax.regional.presenting import coverage_line, score_table

YEARS = {"period": CALIBRATION, "validate": VALIDATION}
# The water years of Kratzert et al. (2019). The first serves as the warm-up here, since the record starts in 1980.
CAMELS_YEARS = {"period": ("1981-01-01", "1995-09-30"), "validate": ("1995-10-01", "2010-09-30")}


def read(folder, name="mopex"):
    return hj.read_basins(folder / f"{name}.nc", attributes=folder / f"{name}_attributes.csv")


def half(basins, name):
    """The ids of the half of the MOPEX basins on which the design was chosen, or of the other."""
    return sorted(basins)[HALVES[name] :: 2]


def _show(scores):
    print(score_table(scores), coverage_line(scores), sep="\n")
    print(f"The network beats the neighbours on {np.mean(scores['network'] > scores['neighbours']):.0%}.\n", flush=True)


def _folds(folder, by):
    basins = read(folder)
    scores = hj.cross_validate(basins, by=by, **YEARS)
    print(scores.groupby("fold").median().assign(basins=scores["fold"].value_counts()).round(3))
    _show(scores)
    print("On the half that had no part in the design:")
    _show(scores.loc[half(basins, "report")])


def random_folds(folder):
    _folds(folder, "random")


def regional_folds(folder):
    _folds(folder, "regions")


def designs(folder):
    """The held-out NSE of single networks, on the half that is for choosing."""
    basins = read(folder)
    variants = {
        "hbv, 4 units": {},
        "hbv, 1 unit": {"units": 1},
        "hbv, 8 units": {"units": 8},
        "gr4j, 4 units": {"model": hj.models.GR4J(snow="cemaneige")},
        "hymod, 4 units": {"model": hj.models.Hymod(snow="cemaneige")},
    }
    for label, options in variants.items():
        nse = hj.regionalize(basins, **options, **YEARS).scores.loc[half(basins, "develop"), "network"]
        print(f"{label}: median {nse.median():.3f}, lowest tenth {nse.quantile(0.1):.3f}", flush=True)


def camels(folder):
    """Ours beside the published scores, on the basins that have those."""
    basins = read(folder, "camels_northeast")
    published = pd.read_csv(folder / "camels_northeast_published.csv", dtype={"basin": str}, index_col="basin")
    scores = hj.cross_validate(basins, **CAMELS_YEARS).loc[published.index]
    table = published.join(scores[["network", "neighbours", "one_set", "local"]])
    print(table.quantile([0.5, 0.1, 0]).round(3).to_string(), coverage_line(scores), sep="\n", flush=True)
