"""Fit recipes on 1980-89 of many rivers, and score them on 1990-99. A stopped run goes on where it was."""

import argparse
import json
import os
import sys
import warnings
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.common import ROOT
from benchmarks.skill import forecasts, measures, recipes, rivers, tables
from hydrojax.engine.cache import keep_compilations
from hydrojax.files import write_file
from hydrojax.workflows import executors


def measure(job):
    """The measures of one recipe on one river, or the error that stopped them."""
    function, recipe, data, _ = job
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return function(recipe, data)
    except Exception as error:
        return error


def parse_arguments():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.skill", description=__doc__)
    parser.add_argument("recipes", nargs="*", help=recipes.HELP)
    parser.add_argument("--forecasts", action="store_true", help=f"judge forecasts instead. Recipes: {forecasts.HELP}")
    parser.add_argument("--half", choices=rivers.HALVES, default="develop", help="tune on develop only")
    parser.add_argument("--rivers", type=int, help="take only this many of the half")
    parser.add_argument("--years", type=int, choices=range(1, 11), default=10, help="fit only the last of 1980-89")
    parser.add_argument("--agreement", action="store_true", help="compare posteriors of odd and even years instead")
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared/data/basins/mopex.nc")
    parser.add_argument("--out", type=Path, default=ROOT / "skill-runs", help="empty it after changing the code")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    if not arguments.data.is_file():
        parser.error(f"{arguments.data} is not a file. Give --data; docs/skill.md says what it holds.")
    return arguments


def main():
    arguments = parse_arguments()
    keep_compilations()
    names = arguments.recipes or ["fit", "robust", "kge", "btl", "bsl"]
    if arguments.forecasts:
        function, folder, table = forecasts.measure, "forecasts", forecasts.table
        names = arguments.recipes or forecasts.RECIPES
    elif arguments.agreement:
        function, folder, table = measures.agreement, "agreement", tables.agreement_table
    else:
        function, folder = partial(measures.skill, years=arguments.years), f"skill-{arguments.years}-years"
        names, table = list(dict.fromkeys([*names, recipes.BASELINE])), tables.skill_table
    catchments = rivers.rivers_of(arguments.data, arguments.half, arguments.rivers)

    def path_of(recipe, river):
        return arguments.out / folder / recipe / f"{river}.json"

    jobs = [(function, name, data, path_of(name, river)) for name in names for river, data in catchments.items()]
    jobs = [job for job in jobs if not job[-1].exists()]
    if arguments.workers > 1 and len(jobs) > 1:
        outcomes = executors.run_in_processes(measure, jobs, arguments.workers)
    else:
        outcomes = executors.run_here(measure, jobs)
    failures = 0
    for done, ((_, name, data, path), outcome) in enumerate(outcomes, 1):
        if isinstance(outcome, BaseException):
            failures += 1
            print(f"{name} failed on {data.name}: {outcome!r}", file=sys.stderr)
        else:
            write_file(path, json.dumps(outcome))
            print(f"{done} of {len(jobs)}: {name} on {data.name}", file=sys.stderr)
    if failures:
        sys.exit(f"{failures} runs failed. A table without them would flatter the recipe, so there is none.")
    found = {
        name: pd.DataFrame({river: json.loads(path_of(name, river).read_text()) for river in catchments}).T.astype(
            float
        )
        for name in names
    }
    print(table(found))


if __name__ == "__main__":
    main()
