"""Run every sampler on every known target with several seeds. It fails if a wrong answer is called converged."""

import argparse
import os
import sys
import warnings

import pandas as pd

from benchmarks.samplers.targets import TARGETS
from benchmarks.samplers.trials import SAMPLERS, run_trial
from hydrojax.engine.cache import keep_compilations
from hydrojax.workflows import executors


def measure(job):
    """The trial of a sampler, a target and a seed, or the error that stopped it."""
    sampler, target, seed = job
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return run_trial(SAMPLERS[sampler], target, seed)
    except Exception as error:
        return error


def summary(runs):
    """A cell of the table: how many of the `runs` converged, how many of those warned, and how many are wrong."""
    converged = runs[runs["converged"]]
    counts = {"warned": converged["warned"].sum(), "WRONG": (~converged["right"]).sum()}
    return ", ".join([str(len(converged)), *(f"{count} {word}" for word, count in counts.items() if count)])


def parse_arguments():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.samplers", description=__doc__)
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=list(SAMPLERS))
    parser.add_argument("--targets", nargs="+", choices=TARGETS, default=list(TARGETS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    return parser.parse_args()


def main():
    arguments = parse_arguments()
    keep_compilations()
    seeds = range(arguments.seeds)
    jobs = [(sampler, target, seed) for target in arguments.targets for sampler in arguments.samplers for seed in seeds]
    if arguments.workers > 1:
        outcomes = executors.run_in_processes(measure, jobs, arguments.workers)
    else:
        outcomes = executors.run_here(measure, jobs)
    rows = []
    for (sampler, target, seed), trial in outcomes:
        if isinstance(trial, BaseException):
            raise trial
        print(f"{sampler} on {target}, seed {seed}: {trial}", file=sys.stderr, flush=True)
        rows.append({"sampler": sampler, "target": target, "right": trial.right} | trial._asdict())
    runs = pd.DataFrame(rows)
    cells = runs.groupby(["target", "sampler"])[["converged", "warned", "right"]].apply(summary).unstack()
    print(
        f"Runs of {arguments.seeds} that converged:",
        cells.loc[arguments.targets, arguments.samplers].to_string(),
        sep="\n",
    )
    easy = runs[runs["target"].map(lambda name: TARGETS[name].easy)]
    print("Medians on the easy targets:", easy.groupby("sampler")[["width", "evaluations"]].median(), sep="\n")
    wrong = runs["converged"] & ~runs["right"]
    stalled = ~easy["converged"] & (easy["sampler"] != "sabc, unsettled")  # That one never claims to converge.
    if wrong.any() or stalled.any():
        sys.exit(f"{wrong.sum()} wrong answers were called converged, and {stalled.sum()} easy runs did not converge.")


if __name__ == "__main__":
    main()
