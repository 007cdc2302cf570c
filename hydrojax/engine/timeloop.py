"""Advance one member through time, and keep its flow or sum up a criterion on the way.

Flow may be wanted in totals over several steps, such as days from 6-hourly forcing. `group` is the number of steps in
a total. A long record may be run in *chunks*, one after another, so that the working memory fits a processor's cache.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.interpreters.partial_eval import dce_jaxpr
from jaxtyping import Float, Scalar

from hydrojax.annotations import AnyArray, PyTree
from hydrojax.engine.convolution import MOST_DIRECT_ORDINATES
from hydrojax.engine.dynamics import (
    MOST_ORDINATES_IN_LOOP,
    Dynamics,
    Fluxes,
    RoutedLoop,
    State,
    route_in_loop,
    route_whole_series,
)
from hydrojax.engine.lengths import ceil_div, common_length
from hydrojax.engine.loops import scan
from hydrojax.engine.trees import Tree, as_floats

# `watch(memory, row, state, fluxes)` looks at a model after a step, and returns its next memory and an output.
Watcher: TypeAlias = Callable[[PyTree, PyTree, State, Fluxes], tuple[PyTree, PyTree]]

# With so many steps, the series of a block of members fit the cache.
_CHUNK_STEPS = 256
_SHORTEST_FFT = 1024
# With more states, a gradient recomputes each step. Storing every value would take XLA half a minute to plan.
_MOST_STATES_STORED = 16


class Fold(NamedTuple):
    """A reduction over time, such as a sum of squared errors, that can run inside the model's loop and store no series.

    Attributes:
        memory: what is carried from step to step, as it is before the first.
        rows: what each step needs beside the simulated flow, such as the observation. Time is the first axis.
        update: `update(memory, row, flow)` returns the memory after a step, from that step's entry of `rows`.
        finish: `finish(memory)` turns the last memory into the value.
    """

    memory: PyTree
    rows: PyTree
    update: Callable[[PyTree, PyTree, Scalar], PyTree]
    finish: Callable[[PyTree], Scalar]

    def over(self, flow: Float[AnyArray, " time"]) -> Scalar:
        """Return the value for a stored series."""

        def step(memory: PyTree, row_and_flow: tuple[PyTree, Scalar]) -> tuple[PyTree, None]:
            return self.update(memory, *row_and_flow), None

        last_memory, _ = scan(step, as_floats(self.memory), (self.rows, flow))
        return self.finish(last_memory)

    def memories(self, flow: Float[AnyArray, " time"]) -> PyTree:
        """Return the memory after each step of a stored series, with time along the first axis."""

        def step(memory: PyTree, row_and_flow: tuple[PyTree, Scalar]) -> tuple[PyTree, PyTree]:
            memory = self.update(memory, *row_and_flow)
            return memory, memory

        _, memories = scan(step, as_floats(self.memory), (self.rows, flow))
        return memories


class WatchedRun(NamedTuple):
    """The outcome of `run_dynamics`.

    Attributes:
        state: the member's states after the last step.
        memory: the watcher's last memory.
        outputs: the watcher's outputs, with time along the first axis.
    """

    state: State
    memory: PyTree
    outputs: PyTree


def run_dynamics(
    dynamics: Dynamics,
    state: State,
    forcing: PyTree,
    watch: Watcher,
    memory: PyTree = None,
    rows: PyTree = None,
    group: int = 1,
) -> WatchedRun:
    """Run one member over its forcing, with a watcher that picks out or sums up what is wanted.

    Args:
        dynamics: the member's equations.
        state: its states before the first step.
        forcing: series with time along their first axis.
        watch: `watch(memory, row, state, fluxes)` is called once every `group` steps, and returns its next memory
            and an output.
        memory: the watcher's first memory.
        rows: series with an entry for each call of the watcher.
        group: the steps in a total. If it is above 1, the only flux that the watcher sees is their total flow.
    """

    def run(arrange: Callable[[Dynamics, State, PyTree], RoutedLoop]) -> WatchedRun:
        return _run_loop(arrange(dynamics, as_floats(state), forcing), watch, memory, rows, group)

    if sum(map(len, dynamics.lags.values())) > MOST_ORDINATES_IN_LOOP:
        return _without_unused_series(partial(run, route_whole_series))
    return run(route_in_loop)


def _without_unused_series(function: Callable[[], Tree]) -> Tree:
    """Call `function` without working out the series that nothing reads. JAX keeps them inside a `while_loop`."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    all_outputs = [True] * len(traced.jaxpr.outvars)
    pruned, _ = dce_jaxpr(traced.jaxpr, all_outputs, instantiate=True)
    return jax.tree.unflatten(jax.tree.structure(shapes), jax.core.eval_jaxpr(pruned, traced.consts))


def _run_loop(loop: RoutedLoop, watch: Watcher, memory: PyTree, rows: PyTree, group: int) -> WatchedRun:
    """Run a `loop` whose routing has been arranged. `run_dynamics` explains the other arguments."""

    def add_to_total(carry: tuple[State, Scalar], now: PyTree) -> tuple[tuple[State, Scalar], None]:
        state, total = carry
        state, fluxes = loop.step(state, now)
        return (state, total + fluxes["flow"]), None

    def advance(carry: tuple[State, PyTree], given: tuple[PyTree, PyTree]) -> tuple[tuple[State, PyTree], PyTree]:
        state, memory = carry
        now, row = given
        if group == 1:
            state, fluxes = loop.step(state, now)
        else:
            (state, total), _ = lax.scan(add_to_total, (state, as_floats(0.0)), now)
            fluxes = {"flow": total}
        memory, output = watch(memory, row, state, fluxes)
        return (state, memory), output

    if len(jax.tree.leaves(loop.start)) > _MOST_STATES_STORED:
        advance = jax.checkpoint(advance, prevent_cse=False)
    inputs = loop.inputs
    if group > 1:
        inputs = jax.tree.map(lambda series: series.reshape(-1, group, *series.shape[1:]), inputs)
    (state, memory), outputs = scan(advance, (loop.start, as_floats(memory)), (inputs, rows))
    return WatchedRun(loop.complete(state), memory, outputs)


class StateAndFlow(NamedTuple):
    """A member's `state` after the last step, and its `flow` in mm for each total."""

    state: State
    flow: Float[Array, " time"]


def flow_series(dynamics: Dynamics, state: State, forcing: PyTree, group: int = 1) -> StateAndFlow:
    """Run one member from `state` over the `forcing`, and keep its flow in totals of `group` steps."""

    def keep_flow(memory: None, row: None, state: State, fluxes: Fluxes) -> tuple[None, Scalar]:
        return memory, fluxes["flow"]

    run = run_dynamics(dynamics, state, forcing, keep_flow, group=group)
    return StateAndFlow(run.state, run.outputs)


def flow_in_chunks(
    dynamics: Dynamics, state: State, forcing: Mapping[str, Float[AnyArray, " time"]], size: int
) -> Float[Array, " time"]:
    """Return one member's flow, run in chunks of `size` steps. The record must be a whole number of chunks.

    A gradient keeps only the state between chunks, and works each chunk out again while it is in the cache. For a block
    of members that is quicker than storing every step.
    """

    @jax.checkpoint
    def run_chunk(state: State, chunk: PyTree) -> StateAndFlow:
        return flow_series(dynamics, state, chunk)

    chunks = {name: series.reshape(-1, size) for name, series in forcing.items()}
    _, flow_by_chunk = lax.scan(run_chunk, as_floats(state), chunks)
    return flow_by_chunk.ravel()


class _FoldProgress(NamedTuple):
    """The member's `state` and the fold's `memory`, between two chunks."""

    state: State
    memory: PyTree


class _FoldInputs(NamedTuple):
    """The member's `forcing` and the fold's `rows`, for the whole record or for one chunk."""

    forcing: PyTree
    rows: PyTree


def fold_flow(
    dynamics: Dynamics, state: State, forcing: PyTree, fold: Fold, group: int, chunks: int, live: AnyArray | None
) -> Scalar:
    """Return the value of a `fold` for one member's flow, without storing that flow.

    Args:
        dynamics: the member's equations.
        state: its states before the first step.
        forcing: series with time along their first axis.
        fold: the reduction, with a row for each total.
        group: the steps in a total.
        chunks: the number of equal chunks in which the record is run. They keep an FFT within the cache.
        live: how many of the chunks are run, or None for all. The rest are padding, which lets one compiled program
            serve records of many lengths.
    """

    def watch(memory: PyTree, row: PyTree, state: State, fluxes: Fluxes) -> tuple[PyTree, None]:
        return fold.update(memory, row, fluxes["flow"]), None

    def run_chunk(progress: _FoldProgress, chunk: _FoldInputs) -> _FoldProgress:
        run = run_dynamics(dynamics, progress.state, chunk.forcing, watch, progress.memory, chunk.rows, group)
        return _FoldProgress(run.state, run.memory)

    def skip_chunk(progress: _FoldProgress, chunk: _FoldInputs) -> _FoldProgress:
        return progress

    @jax.checkpoint  # Without it a gradient would store every chunk, those skipped too.
    def next_chunk(progress: _FoldProgress, numbered_chunk: tuple[Scalar, _FoldInputs]) -> tuple[_FoldProgress, None]:
        number, chunk = numbered_chunk
        if live is None:
            return run_chunk(progress, chunk), None
        return lax.cond(number < live, run_chunk, skip_chunk, progress, chunk), None

    start = as_floats(_FoldProgress(state, fold.memory))
    inputs = _FoldInputs(forcing, fold.rows)
    if chunks == 1:
        return fold.finish(run_chunk(start, inputs).memory)
    inputs_by_chunk = jax.tree.map(lambda series: series.reshape(chunks, -1, *series.shape[1:]), inputs)
    end, _ = lax.scan(next_chunk, start, (jnp.arange(chunks), inputs_by_chunk))
    return fold.finish(end.memory)


class ChunkPlan(NamedTuple):
    """A record's division into so many `chunks`, each of `size` totals. The record must be padded to fill them."""

    size: int
    chunks: int


def plan_chunks(
    totals: int, group: int, lags: Sequence[int], any_length: bool, wide_gradient: bool = False
) -> ChunkPlan:
    """Choose the chunks in which `fold_flow` should run a record.

    Args:
        totals: the length of the record, in totals of `group` steps.
        group: the steps in a total.
        lags: the number of ordinates of each unit hydrograph.
        any_length: whether to add spare chunks, so that longer records can share the compiled program.
        wide_gradient: whether to plan for the gradients of a block of members.
    """
    longest_lag = max(lags, default=0)
    if longest_lag > MOST_DIRECT_ORDINATES:
        # A chunk and the hydrograph's tail together fill one FFT, a power of two above three times the hydrograph.
        fft_length = max(1 << (3 * longest_lag).bit_length(), _SHORTEST_FFT)
        size = max((fft_length - longest_lag) // group, 1)
    elif any_length or wide_gradient or sum(lags) > MOST_ORDINATES_IN_LOOP:
        size = max(_CHUNK_STEPS // group, 1)
    else:
        size = totals

    chunks = ceil_div(totals, size)
    if any_length:
        return ChunkPlan(size, ceil_div(common_length(totals * group), size * group))
    return ChunkPlan(ceil_div(totals, chunks), chunks)  # The chunks are shortened to need the least padding.
