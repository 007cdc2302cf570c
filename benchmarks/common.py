"""Timing, data and the rows of the table."""

import compileall
import itertools
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import jax

import hydrojax as hj

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "1c5193b"


@dataclass
class Row:
    work: str
    ours: str
    peer: str
    ratio: float
    target: float | None = None
    compile_seconds: float | None = None
    at_most: bool = False

    def __str__(self):
        met = self.target is not None and (self.ratio <= self.target if self.at_most else self.ratio >= self.target)
        target = (
            "" if self.target is None else f"{'≤ ' if self.at_most else ''}{self.target:g}{'' if met else ' MISSED'}"
        )
        compiled = "" if self.compile_seconds is None else f"{self.compile_seconds:.1f} s"
        return f"| {self.work} | {self.ours} | {self.peer} | {self.ratio:.3g} | {target} | {compiled} |"


def clock(function):
    start = time.perf_counter()
    value = jax.block_until_ready(function())
    return time.perf_counter() - start, value


def race(*functions, rounds=5, seconds=2.0):
    """The values, the best warm times and the first calls' extra times. Calls alternate, to share any noise."""
    first = [clock(function) for function in functions]
    best, start = [float("inf")] * len(functions), time.perf_counter()
    for done in itertools.count():  # Quick calls too go on for the `seconds`, which outlast most noisy spells.
        best = [min(time_, clock(function)[0]) for time_, function in zip(best, functions, strict=True)]
        spent = time.perf_counter() - start
        if done and spent > seconds * (1 if done + 1 >= rounds else 2):
            break
    return (
        [value for _, value in first],
        best,
        [max(cold - warm, 0) for (cold, _), warm in zip(first, best, strict=True)],
    )


def process(*arguments, tree=ROOT, **environment):
    """The wall time and the output of a new Python process, which imports the hydrojax of the folder `tree`."""
    command = [sys.executable, *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(tree)} | environment
    start = time.perf_counter()
    done = subprocess.run(command, cwd=tree, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - start, done.stdout


def compile_python(tree):
    """As an installation does, so that no timed process has to."""
    compileall.compile_dir(Path(tree, "hydrojax"), quiet=1)


@contextmanager
def checked_out(commit):
    """A folder with the hydrojax of that `commit`."""
    with tempfile.TemporaryDirectory() as place:
        archive = subprocess.run(["git", "archive", commit, "hydrojax"], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", place], input=archive.stdout, check=True)
        compile_python(place)
        yield Path(place)


def leaf(folder):
    return hj.read(folder / "leaf_river.csv").sel("1952-07-28", "1962-09-30")


@contextmanager
def one_core():
    """For a peer that can use only one. On Linux every thread is pinned, so that no pool can take a second."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()

    def pin(chosen):
        for thread in (int(path.name) for path in Path("/proc/self/task").glob("*")):
            with suppress(OSError):
                os.sched_setaffinity(thread, chosen)

    pin(set(list(cores)[:1]))
    try:
        with hj.use_device(f"{jax.default_backend()}:1"):
            yield
    finally:
        pin(cores)
