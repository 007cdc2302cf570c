"""Print the launches, waits and memory of each program, and fail if one is over its budget. Nothing is run or timed."""

import argparse
import os
import sys
import time
import warnings

os.environ["JAX_PLATFORMS"] = "cpu"

import jax

from benchmarks.gpu.counts import A100, counts_of
from benchmarks.gpu.programs import CHECKS
from hydrojax.engine import hardware
from hydrojax.workflows import executors


def row_of(name):
    """The row of the table for the check with this `name`, and whether it is within its budget."""
    check, start = CHECKS[name], time.perf_counter()
    card = A100(tuple(jax.devices()[:1]), hardware.ACCELERATOR)
    with warnings.catch_warnings(), hardware.using(card):
        warnings.simplefilter("ignore")
        call = check.build()
        counts = counts_of(call.function, call.static, call.arguments)
    launches = counts.launches / call.steps
    within = launches <= check.launches and not counts.waits and counts.peak_bytes <= card.memory_bytes
    cells = [
        name,
        f"{launches:.2f}",
        f"{check.launches:g}",
        counts.waits,
        f"{counts.peak_bytes / 1e6:,.0f}",
    ]
    cells += [f"{time.perf_counter() - start:.0f}", "" if within else "OVER"]
    return f"| {' | '.join(map(str, cells))} |", within


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gpu", description=__doc__)
    parser.add_argument("words", nargs="*", default=[""], help="take only the checks whose names hold one of these")
    names = [name for name in CHECKS if any(word in name for word in parser.parse_args().words)]
    print(f"Compiled for an A100 by jax {jax.__version__}.")
    print("| Program | Launches a time step | Budget | Waits in all | Peak, MB | Compiling, s | |", flush=True)
    warnings.filterwarnings("ignore", "A worker was restarted")
    over = 0
    for _, outcome in executors.run_in_processes(row_of, names, min(os.cpu_count(), 4)):
        if isinstance(outcome, BaseException):
            raise outcome
        print(outcome[0], flush=True)
        over += not outcome[1]
    if over:
        sys.exit(f"{over} of {len(names)} programs are over their budget.")


if __name__ == "__main__":
    main()
