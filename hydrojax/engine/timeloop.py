"""Advance one member through time: its step function, its unit hydrographs, and what watches the flow."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.interpreters.partial_eval import dce_jaxpr

from hydrojax.annotations import AnyArray
from hydrojax.engine import hardware
from hydrojax.engine.convolution import MOST_DIRECT, route_by_fft, route_directly
from hydrojax.engine.maths import once

State = dict[str, Any]
Fluxes = dict[str, Any]
Step = Callable[[State, Any], tuple[State, Fluxes]]
Watcher = Callable[[Any, Any, State, Fluxes], tuple[Any, Any]]

TRANSIT = "transit_"
ROUTED = "routed_"
# Up to this many ordinates in all, routing inside the loop beats a convolution of the whole series.
_MOST_ORDINATES_IN_LOOP = 16
_CHUNK = 256
# A gradient stores every value of one piece. With so many steps, those of a block of members fit the cache.
_CHUNK_OF_A_WIDE_GRADIENT = 64
_MOST_OPERATIONS_UNROLLED = 300
# With more states, a gradient recomputes each step. Storing every value would take XLA half a minute to plan.
_MOST_STATES_STORED = 16


class Dynamics(NamedTuple):
    """One member's equations. A step runs `step`, routes the fluxes named in `lags`, then runs `outlet`.

    Both functions return only the states that they change, and `step` may not read those of `outlet`:
    this is what allows long unit hydrographs to be applied to a whole series at once. The state
    `transit_NAME` holds what a unit hydrograph will release in each coming step. If only the sum of the
    routed fluxes is ever read, `pooled` lets the longest hydrograph's stand for all, which spares FFTs.
    """

    step: Step
    lags: dict[str, Array]
    outlet: Step
    pooled: bool = False


class Fold(NamedTuple):
    """A reduction over time that can run inside the model's loop, so that no series is stored.

    `update(memory, row, flow)` is called with each step's entry of `rows`; `finish(memory)` is the value.
    """

    memory: Any
    rows: Any
    update: Callable[[Any, Any, Array], Any]
    finish: Callable[[Any], Array]

    def over(self, flow: Array) -> Array:
        """The value for a stored series."""
        memory, _ = scan(lambda m, x: (self.update(m, *x), None), floats(self.memory), (self.rows, flow))
        return self.finish(memory)

    def memories(self, flow: Array) -> Any:
        """The memory after each step of a stored series."""
        return scan(lambda m, x: (self.update(m, *x),) * 2, floats(self.memory), (self.rows, flow))[1]


def floats(tree: Any) -> Any:
    return jax.tree.map(lambda x: jnp.asarray(x, dtype=float), tree)


def scan(body: Callable[[Any, Any], tuple[Any, Any]], carry: Any, xs: Any) -> tuple[Any, Any]:
    """`lax.scan` over time steps. On a GPU each turn costs launches, so a turn takes several steps."""
    tuning = hardware.current().tuning
    long = tuning.unroll > tuning.long_unroll and _is_long(body, carry, xs)
    return lax.scan(body, carry, xs, unroll=tuning.long_unroll if long else tuning.unroll)


def _is_long(body: Callable[[Any, Any], tuple[Any, Any]], carry: Any, xs: Any) -> bool:
    """Whether a step has many operations, or a loop of its own, whose launches no unrolling can spare."""
    text = str(jax.make_jaxpr(body)(carry, jax.tree.map(lambda x: x[0], xs)))
    return "while[" in text or text.count(" = ") > _MOST_OPERATIONS_UNROLLED


def common_length(n: int) -> int:
    """A length of at least `n` that most records share, and with it one compiled program."""
    return max(2**15, 1 << (n - 1).bit_length())


def nearby_length(n: int) -> int:
    """A length above `n` by at most a quarter, for records that share a program although every step of it is run."""
    unit = 1 << max(n.bit_length() - 3, 0)
    return (n // unit + 1) * unit


def _routed_in_loop(dynamics: Dynamics, state: State, forcing: Any) -> tuple[Step, State, Any, State]:
    """Each unit hydrograph becomes a tuple of scalars: indexing an array in the loop defeats vectorising."""
    lags = {name: tuple(jnp.unstack(h)) for name, h in dynamics.lags.items()}
    state = state | {TRANSIT + name: tuple(jnp.unstack(state[TRANSIT + name])) for name in lags}

    def body(state: State, now: Any) -> tuple[State, Fluxes]:
        changes, fluxes = dynamics.step(state, now)
        state, fluxes = state | changes, dict(fluxes)
        for name, ordinates in lags.items():
            inflow = once(floats(fluxes[name]))
            due = [held + h * inflow for held, h in zip(state[TRANSIT + name], ordinates, strict=True)]
            fluxes[ROUTED + name], state[TRANSIT + name] = due[0], (*due[1:], state[TRANSIT + name][-1])
        changes, more = dynamics.outlet(state, fluxes)
        return floats(state | changes), floats(fluxes | more)

    return body, state, forcing, {}


def _routed_afterwards(dynamics: Dynamics, state: State, forcing: Any) -> tuple[Step, State, Any, State]:
    """Run `step` over the whole series and route it. The loop that remains runs `outlet` alone."""
    transit = {TRANSIT + name: state[TRANSIT + name] for name in dynamics.lags}
    stores = {name: value for name, value in state.items() if name not in transit}

    def upstream(stores: State, now: Any) -> tuple[State, Any]:
        changes, fluxes = floats(dynamics.step(stores, now))
        # `once` keeps the arithmetic apart from the storing of its results, which may not be vectorised.
        return stores | changes, (changes, {name: once(x) for name, x in fluxes.items()})

    final, (history, fluxes) = scan(upstream, stores, forcing)
    lags = dynamics.lags
    longest = max(lags, key=lambda name: len(lags[name]))
    for name in [longest] if (pooled := dynamics.pooled and len(lags[longest]) > MOST_DIRECT) else lags:
        held, joined = transit[TRANSIT + name], list(lags) if pooled else [name]
        if len(held) > MOST_DIRECT:
            routed = route_by_fft([fluxes[k] for k in joined], [lags[k] for k in joined], held)
        else:
            routed = route_directly(fluxes[name], lags[name], held)
        fluxes[ROUTED + name], transit[TRANSIT + name] = routed

    def body(stores: State, now: Any) -> tuple[State, Fluxes]:
        stores = stores | now[0]
        fluxes = {name: once(x) for name, x in now[1].items()}
        changes, more = dynamics.outlet(stores, fluxes)
        return floats(stores | changes), floats(fluxes | more)

    return body, stores, (history, fluxes), {name: final[name] for name in history} | transit


def sweep(
    dynamics: Dynamics, state: State, forcing: Any, watch: Watcher, memory: Any = None, rows: Any = None, group: int = 1
) -> tuple[State, Any, Any]:
    """Run `dynamics` over `forcing`, and return the final state, the watcher's memory and its outputs.

    `watch(memory, row, state, fluxes) -> (memory, output)` is called once every `group` steps. When
    `group` is above 1, it sees only the total flow of those steps.
    """
    afterwards = sum(map(len, dynamics.lags.values())) > _MOST_ORDINATES_IN_LOOP
    run = partial(_sweep, afterwards, dynamics, state, forcing, watch, memory, rows, group)
    return _pruned(run) if afterwards else run()


def _pruned(function: Callable[[], Any]) -> Any:
    """Call `function` without the series that nothing reads. JAX does not remove them inside a `while_loop`."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    jaxpr, _ = dce_jaxpr(traced.jaxpr, [True] * len(traced.jaxpr.outvars), instantiate=True)
    return jax.tree.unflatten(jax.tree.structure(shapes), jax.core.eval_jaxpr(jaxpr, traced.consts))


def _sweep(
    afterwards: bool, dynamics: Dynamics, state: State, forcing: Any, watch: Watcher, memory: Any, rows: Any, group: int
) -> tuple[State, Any, Any]:
    arrange = _routed_afterwards if afterwards else _routed_in_loop
    body, state, inputs, settled = arrange(dynamics, floats(state), forcing)

    def add_step(carry: tuple[State, Array], now: Any) -> tuple[tuple[State, Array], None]:
        state, fluxes = body(carry[0], now)
        return (state, carry[1] + fluxes["flow"]), None

    def advance(carry: tuple[State, Any], given: tuple[Any, Any]) -> tuple[tuple[State, Any], Any]:
        (state, memory), (now, row) = carry, given
        if group == 1:
            state, fluxes = body(state, now)
        else:
            (state, total), _ = lax.scan(add_step, (state, floats(0.0)), now)
            fluxes = {"flow": total}
        memory, output = watch(memory, row, state, fluxes)
        return (state, memory), output

    if len(jax.tree.leaves(state)) > _MOST_STATES_STORED:
        advance = jax.checkpoint(advance, prevent_cse=False)
    if group > 1:
        inputs = jax.tree.map(lambda x: x.reshape(-1, group, *x.shape[1:]), inputs)
    (state, memory), outputs = scan(advance, (state, floats(memory)), (inputs, rows))
    if not afterwards:
        settled = {TRANSIT + name: jnp.stack(state[TRANSIT + name]) for name in dynamics.lags}
    return state | settled, memory, outputs


def flow_series(dynamics: Dynamics, state: State, forcing: Any, group: int = 1) -> tuple[State, Array]:
    """The final state, and the flow in totals of `group` steps."""
    state, _, flow = sweep(dynamics, state, forcing, lambda m, _, __, f: (m, f["flow"]), group=group)
    return state, flow


def flow_in_pieces(dynamics: Dynamics, state: State, forcing: Mapping[str, AnyArray], size: int) -> Array:
    """The flow, run in pieces of `size` steps, which must divide the record.

    A gradient keeps only the state between pieces, and works each piece out again while it is in the cache. For a block
    of members that is quicker than storing every step.
    """
    run = jax.checkpoint(lambda state, piece: flow_series(dynamics, state, piece))
    pieces = {name: series.reshape(-1, size) for name, series in forcing.items()}
    return lax.scan(run, floats(state), pieces)[1].ravel()


def fold_flow(
    dynamics: Dynamics, state: State, forcing: Any, fold: Fold, group: int, chunks: int, live: Array | None
) -> Array:
    """The value of `fold` for the model's flow, run in `chunks` equal pieces.

    Pieces keep an FFT within the cache. Only the first `live` of them are run (all, if None), which
    lets one compiled program serve records of many lengths.
    """

    def watch(memory: Any, row: Any, _: State, fluxes: Fluxes) -> tuple[Any, None]:
        return fold.update(memory, row, fluxes["flow"]), None

    def run(carry: tuple[State, Any], piece: tuple[Any, Any]) -> tuple[State, Any]:
        return sweep(dynamics, carry[0], piece[0], watch, carry[1], piece[1], group)[:2]

    carry = floats((state, fold.memory))
    if chunks == 1:
        return fold.finish(run(carry, (forcing, fold.rows))[1])
    pieces = jax.tree.map(lambda x: x.reshape(chunks, -1, *x.shape[1:]), (forcing, fold.rows))

    @jax.checkpoint  # Without it a gradient would store every piece, those skipped too.
    def next_piece(carry: Any, given: tuple[Array, Any]) -> tuple[Any, None]:
        index, piece = given
        if live is None:
            return run(carry, piece), None
        return lax.cond(index < live, run, lambda carry, _: carry, carry, piece), None

    (_, memory), _ = lax.scan(next_piece, carry, (jnp.arange(chunks), pieces))
    return fold.finish(memory)


def plan_chunks(
    totals: int, group: int, lags: Sequence[int], any_length: bool, wide_gradient: bool = False
) -> tuple[int, int]:
    """The size (in totals of `group` steps) and the number of the pieces that `fold_flow` should run.

    `lags` are the lengths of the unit hydrographs. With `any_length` there are pieces to spare, for longer records.
    `wide_gradient` plans for the gradients of a block of members.
    """
    if (longest := max(lags, default=0)) > MOST_DIRECT:
        size = max((max(1 << (3 * longest).bit_length(), 1024) - longest) // group, 1)
    elif wide_gradient:
        size = max(_CHUNK_OF_A_WIDE_GRADIENT // group, 1)
    else:
        size = max(_CHUNK // group, 1) if any_length or sum(lags) > _MOST_ORDINATES_IN_LOOP else totals
    chunks = -(-totals // size)
    if any_length:
        return size, -(-common_length(totals * group) // (size * group))
    return -(-totals // chunks), chunks
