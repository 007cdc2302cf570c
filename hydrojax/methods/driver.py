"""The one loop that runs every method, with its budget, progress and checkpoints."""

from collections.abc import Callable
from typing import TypeAlias

import jax
import numpy as np

from hydrojax.engine.random import raw_key
from hydrojax.methods.base import Method, Outcome, State, Status
from hydrojax.methods.checkpoint import Checkpoint
from hydrojax.methods.search import Search

# A function that is told of progress: a few words, and the share of the work that is done, or None if that is unknown.
Report: TypeAlias = Callable[[str, float | None], None]

# Each phase of a run has its own random numbers.
_INIT_STREAM, _STEP_STREAM, _FINISH_STREAM = range(3)


def first_state(method: Method[State], search: Search, seed: int) -> State:
    """Make the state from which `iterate` can start, for a caller that wants the last state and no outcome."""
    return method._init(search, raw_key(seed))


def iterate(
    method: Method[State],
    search: Search,
    state: State,
    seed: int,
    steps: int = 0,
    after_step: Callable[[State, int, Status], None] = lambda *_: None,
) -> tuple[State, int]:
    """Step until the method is done or its budget is spent. A new run makes at least one step, whatever its budget.

    Each step's key follows from the seed and the step's number, so a resumed run equals an unbroken one. The state of
    a compiled method stays on the devices, and the host fetches a copy once a step.

    Args:
        method: the method to run.
        search: the problem that it works on.
        state: the state to start from.
        seed: the seed of the steps' random numbers.
        steps: how many steps led to `state`.
        after_step: is called after each step with the host's copy of the state, the number of steps and the status.

    Returns:
        The host's copy of the last state, and the number of steps that led to it.
    """
    device_state = state
    status = method._status(search, state) if steps else Status(done=False)
    while not status.done and (steps == 0 or state.evaluations < method.max_evaluations):
        step = method._stepper(search, state)
        device_state = step(device_state, raw_key(seed, _STEP_STREAM, steps))
        state = jax.device_get(device_state)
        steps += 1
        status = method._status(search, state)
        after_step(state, steps, status)
    return state, steps


@np.errstate(all="ignore")  # Failed runs are −∞, and each method deals with what arithmetic makes of that.
def run(
    method: Method[State], search: Search, seed: int, report: Report, checkpoint: Checkpoint | None = None
) -> Outcome:
    """Run a method to its end, and return what it found.

    Args:
        method: the method to run.
        search: the problem that it works on.
        seed: the seed of all its random numbers.
        report: is told of the progress after each step.
        checkpoint: where the state is saved from time to time, and when the steps end for any reason. If it already
            holds a state, the run goes on from there.
    """
    report("compiling", None)
    saved = checkpoint.load() if checkpoint else None
    state = method._init(search, raw_key(seed, _INIT_STREAM))
    steps = 0
    if saved:
        state = saved.restore(state)
        steps = saved.steps
    # The two are replaced as one, so that Ctrl-C cannot leave a state with the wrong number of steps.
    latest = (state, steps)

    def after_step(state: State, steps: int, status: Status) -> None:
        nonlocal latest
        latest = (state, steps)
        report(f"{int(state.evaluations):,} runs, {status.text}", status.fraction)
        if checkpoint and checkpoint.due():
            checkpoint.save(state, steps)

    try:
        state, _ = iterate(method, search, state, seed, steps, after_step)
    finally:  # After Ctrl-C too.
        if checkpoint:
            checkpoint.save(*latest)

    report("finishing", 1.0)
    outcome = method._finish(search, state, raw_key(seed, _FINISH_STREAM))
    runs_in_finish = outcome.diagnostics.get("evaluations", 0)
    outcome.diagnostics["evaluations"] = runs_in_finish + int(state.evaluations)
    return outcome
