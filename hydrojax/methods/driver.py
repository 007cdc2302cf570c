"""The one loop that runs every method, with its budget, progress and checkpoints."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from hydrojax.annotations import PyTree
from hydrojax.engine.random import raw_key
from hydrojax.methods.base import Method, Outcome, Status
from hydrojax.methods.checkpoint import Checkpoint
from hydrojax.methods.search import Search

Report = Callable[[str, float | None], None]
_INIT, _STEP, _FINISH = range(3)


def iterate(
    method: Method,
    search: Search,
    state: Any,
    seed: int,
    steps: int = 0,
    after_step: Callable[[Any, int, Status], None] = lambda *_: None,
) -> tuple[Any, int]:
    """Step until the method is done or its budget is spent.

    Each step's key follows from the seed and the step's number, so a resumed run equals an unbroken one. The host
    looks at the state once a step, and returns its copy of the last.
    """
    advanced = state
    status = method._status(search, state) if steps else Status(False)
    while not status.done and (not steps or state.evaluations < method.max_evaluations):
        advanced = method._stepper(search, state)(advanced, raw_key(seed, _STEP, steps))
        state, steps = jax.device_get(advanced), steps + 1
        status = method._status(search, state)
        after_step(state, steps, status)
    return state, steps


@np.errstate(all="ignore")  # Failed runs are −∞, and each method deals with what arithmetic makes of that.
def run(method: Method, search: Search, seed: int, report: Report, checkpoint: Checkpoint | None = None) -> Outcome:
    report("compiling", None)
    saved = checkpoint.load() if checkpoint else None
    state, steps = method._init(search, raw_key(seed, _INIT)), 0
    if saved:
        state, steps = saved.restore(state), saved.steps
    latest = [state, steps]

    def after_step(state: Any, steps: int, status: Status) -> None:
        latest[:] = state, steps
        report(f"{int(state.evaluations):,} runs, {status.text}", status.fraction)
        if checkpoint and checkpoint.due():
            checkpoint.save(state, steps)

    try:
        state, _ = iterate(method, search, state, seed, steps, after_step)
    finally:  # After Ctrl-C too.
        if checkpoint:
            checkpoint.save(*latest)
    report("finishing", 1.0)
    outcome = method._finish(search, state, raw_key(seed, _FINISH))
    outcome.diagnostics["evaluations"] = outcome.diagnostics.get("evaluations", 0) + int(state.evaluations)
    return outcome


def first_state(method: Method, search: Search, seed: int) -> PyTree:
    """The state from which `iterate` can start, for a caller that wants the last state and no outcome."""
    return method._init(search, raw_key(seed))
