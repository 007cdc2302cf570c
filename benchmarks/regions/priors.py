"""Regional priors against flat ones, on basins that the region has not seen."""

import sys

import pandas as pd

import hydrojax as hj
from benchmarks.regions.skill import half, read
from benchmarks.skill.rivers import CALIBRATION

RIVERS = 32


def _first_year(data, priors, **options):
    """The gauge is set up at the start of 1990."""
    found = hj.hindcast("hbv", data.sel("1989", "1990"), priors=priors, **options)
    return {f"CRPS, day {lead}": found["crps"].sel(lead=lead).item() for lead in (1, 7)} | {
        "NSE, day 7": found["nse"].sel(lead=7).item()
    }


def _indirect(data, priors):
    """The flows of 1985-87 have no forcing, and the forcing of 1990-92 has no flows. The scores are for 1993-99."""
    criterion = hj.criteria.create("whittle_indirect", reference=data.sel("1985", "1987").to_pandas()["flow"])
    problem = hj.Problem("hbv", data.sel("1989", "1992").replace(flow=None), criterion, priors=priors)
    result = hj.calibrate(problem)
    scores = result.scores(data, ("1993", "1999"), draws=100)
    return {"NSE": scores["nse"], "CRPS": scores["crps"], "converged": float(result.converged)}


TASKS = {
    "indirect Whittle": _indirect,
    "forecast": _first_year,
    "the paper's BaRE": lambda data, priors: _first_year(data, priors, rejuvenate=False, particles=2048),
}


def study(folder):
    basins = read(folder)
    region = hj.regionalize(basins.select(half(basins, "develop")), period=CALIBRATION)
    gauged = [x for x in half(basins, "report") if pd.notna(basins[x].sel("1985", "1990").flow).all()]
    unseen = [gauged[place * len(gauged) // RIVERS] for place in range(RIVERS)]
    for task, measure in TASKS.items():
        flat, regional = {}, {}
        for basin in unseen:
            flat[basin] = measure(basins[basin], None)
            regional[basin] = measure(basins[basin], region.priors(basins.attributes.loc[basin]))
            print(task, basin, flat[basin], regional[basin], file=sys.stderr, flush=True)
        flat, regional = pd.DataFrame(flat).T, pd.DataFrame(regional).T
        table = {"flat": flat.median(), "regional": regional.median(), "median ratio": (regional / flat).median()}
        table |= {"rivers where regional is higher": (regional > flat).sum(), "largest ratio": (regional / flat).max()}
        table |= {"lowest, flat": flat.min(), "lowest, regional": regional.min()}
        table |= {"mean, flat": flat.mean(), "mean, regional": regional.mean()}
        print(f"{task}, {RIVERS} rivers", pd.DataFrame(table).T.round(3), sep="\n", flush=True)
