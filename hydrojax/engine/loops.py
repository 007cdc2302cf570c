"""Loops and branches in the forms that are quickest on each platform.

`scan` is the loop over time. The others work inside a time step: branches, and loops whose length differs between
members, such as sub-steps and the search for the root of an implicit scheme. A block of members runs such a loop as
often as the member that needs the most turns.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Scalar

from hydrojax.annotations import PyTree
from hydrojax.engine import hardware
from hydrojax.engine.maths import maximum
from hydrojax.engine.trees import Tree

_Carry = TypeVar("_Carry")
_Output = TypeVar("_Output")
# `body(fixed, carry)` is one turn of `repeat`, and returns the next carry.
_LoopBody: TypeAlias = Callable[[PyTree, PyTree], PyTree]

# A time step of more operations counts as long, and is unrolled less.
_MOST_OPERATIONS_UNROLLED = 300
# A count for `repeat` that is not below this comes from a failed run.
_IMPOSSIBLE_COUNT = 1e6
_MOST_ROOT_ITERATIONS = 100
# The tolerance of a root is relative to the root plus this, so that a root at 0 can be reached.
_ROOT_SCALE_FLOOR = 1e-6
_NARROWEST_BRACKET = 1e-20


def scan(
    step: Callable[[_Carry, PyTree], tuple[_Carry, _Output]], carry: _Carry, series: PyTree
) -> tuple[_Carry, _Output]:
    """Loop over time steps as `lax.scan` does, and return the last carry and the stacked outputs.

    On a GPU each turn of a loop costs kernel launches, so there a turn takes several steps. For the gradients of a
    block of members, only the carry is stored, and each step is worked out again on the way back.

    Args:
        step: `step(carry, now)` returns the next carry and an output.
        carry: what the first step is handed.
        series: arrays with time along their first axis. `now` is one entry of each.
    """
    tuning = hardware.current().tuning
    unroll = tuning.unroll
    if unroll > tuning.long_unroll and _is_long_step(step, carry, series):
        unroll = tuning.long_unroll
    if tuning.wide_gradient:
        step = jax.checkpoint(step, prevent_cse=False)
    return lax.scan(step, carry, series, unroll=unroll)


def _is_long_step(step: Callable[[_Carry, PyTree], tuple[_Carry, _Output]], carry: _Carry, series: PyTree) -> bool:
    """Whether a step has many operations, or a loop of its own, whose launches no unrolling can spare."""
    first_entries = jax.tree.map(lambda values: values[0], series)
    listing = str(jax.make_jaxpr(step)(carry, first_entries))
    return "while[" in listing or listing.count(" = ") > _MOST_OPERATIONS_UNROLLED


@jax.custom_batching.custom_vmap
def block_maximum(value: Scalar) -> Scalar:
    """Return the largest `value` among the members of the block, so that one counter or condition serves them all.

    Outside `vmap` there is only one member, whose own value is returned.
    """
    return value


@block_maximum.def_vmap
def _block_maximum_over_members(size: int, batched: list[bool], value: Array) -> tuple[Array, bool]:
    """The rule for `vmap`. The False tells it that the result has no member axis."""
    (has_member_axis,) = batched
    return block_maximum(value.max(axis=0) if has_member_axis else value), False


def branch(condition: ArrayLike, if_true: Callable[[], _Output], if_false: Callable[[], _Output]) -> _Output:
    """Return the result of one of two functions, inside a time step. `condition` should be the same for all members.

    A CPU skips the other function. A GPU would have to wait for the host to choose, so it works out both. Each must
    therefore have a finite slope wherever the other is taken.
    """
    if hardware.current().tuning.is_cpu:
        return lax.cond(condition, if_true, if_false)
    return jax.tree.map(partial(jnp.where, condition), if_true(), if_false())


def shortcut_unless(needed: Scalar, general: Callable[[], _Output], shortcut: Callable[[], _Output]) -> _Output:
    """Return `shortcut()`, unless some member of the block needs `general()`.

    Args:
        needed: whether this member needs the general form.
        general: the form that is right for every member.
        shortcut: a quicker form, which must agree with the general one wherever `needed` is false.
    """
    if not hardware.current().tuning.is_cpu:  # In a GPU's wide block, some member nearly always needs it.
        return general()
    return lax.cond(block_maximum(needed), general, shortcut)


def map_few(function: Callable[[Tree], Array], items: Tree) -> Array:
    """Apply `function` to each of a few `items` of one member, such as copies of its model, and stack the results.

    A CPU takes them in turn, since its vector lanes already hold the members. A GPU takes them side by side.
    """
    if hardware.current().tuning.is_cpu:
        return lax.map(function, items)
    return jax.vmap(function)(items)


def _one_turn(body: _LoopBody, count: Scalar, turn: Scalar, fixed: PyTree, carry: Tree) -> Tree:
    """Take the turn of this number. A member that has already had its `count` of turns keeps its carry."""
    return jax.tree.map(lambda new, old: jnp.where(turn < count, new, old), body(fixed, carry), carry)


def _turns_until(body: _LoopBody, count: Scalar, stop: Scalar, fixed: PyTree, carry: Tree) -> Tree:
    """Take all the turns before that of the number `stop`."""
    return lax.fori_loop(0, stop, lambda turn, carry: _one_turn(body, count, turn, fixed, carry), carry)


def _turns_of_block(count: Scalar) -> Scalar:
    """Return the largest `count` in the block, as a whole number. A NaN or an impossible count is taken as 1."""
    return block_maximum(jnp.where(count < _IMPOSSIBLE_COUNT, count, 1).astype(jnp.int32))


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def repeat(body: _LoopBody, count: Scalar, fixed: PyTree, carry: PyTree) -> PyTree:
    """Apply `carry = body(fixed, carry)` `count` times. All that `body` reads must be in its arguments.

    Reverse-mode differentiation works although the count has no bound: it recomputes each turn's input and stores
    none. Forward mode does not work.
    """
    return _turns_until(body, count, _turns_of_block(count), fixed, carry)


class _RepeatArguments(NamedTuple):
    """The arguments of `repeat`, which are all that its reverse rule needs."""

    turns: Scalar
    fixed: PyTree
    carry: PyTree


def _repeat_forward(body: _LoopBody, count: Scalar, fixed: PyTree, carry: PyTree) -> tuple[PyTree, _RepeatArguments]:
    return repeat(body, count, fixed, carry), _RepeatArguments(count, fixed, carry)


def _repeat_backward(body: _LoopBody, saved: _RepeatArguments, result_slopes: PyTree) -> tuple[None, PyTree, PyTree]:
    """Turn slopes with respect to the result of `repeat` into those for `count` (none), `fixed` and the first carry."""
    count, fixed, first_carry = saved
    turns = _turns_of_block(count)

    def undo_turn(turns_undone: Scalar, slopes: tuple[PyTree, PyTree]) -> tuple[PyTree, PyTree]:
        fixed_slopes, carry_slopes = slopes
        turn = turns - 1 - turns_undone
        carry_before = _turns_until(body, count, turn, fixed, first_carry)
        _, pull_back = jax.vjp(partial(_one_turn, body, count, turn), fixed, carry_before)
        fixed_slopes_of_turn, carry_slopes = pull_back(carry_slopes)
        return jax.tree.map(jnp.add, fixed_slopes, fixed_slopes_of_turn), carry_slopes

    zero_slopes = jax.tree.map(jnp.zeros_like, fixed)
    fixed_slopes, carry_slopes = lax.fori_loop(0, turns, undo_turn, (zero_slopes, result_slopes))
    return None, fixed_slopes, carry_slopes


repeat.defvjp(_repeat_forward, _repeat_backward)


def halley_step(value: Array, slope: Array, curvature: Array) -> Array:
    """Return what Halley's method subtracts from an estimate of a root, held to at most twice Newton's step.

    The arguments are a function's value and its first and second derivatives at the estimate.
    """
    return value * slope / maximum(slope * slope - 0.5 * value * curvature, 0.5 * slope * slope)


class _RootSearch(NamedTuple):
    """The progress of `find_root`.

    Attributes:
        estimate: the present estimate of the root.
        low: the root is known not to lie below this.
        high: the root is known not to lie above this.
        unfinished: whether any member of the block has yet to converge.
        iterations: how many have been done.
    """

    estimate: Scalar
    low: Scalar
    high: Scalar
    unfinished: Scalar
    iterations: Scalar | int


def find_root(
    equation: Callable[[Scalar], tuple[Scalar, Scalar, Scalar]], start: Scalar, high: Scalar | float
) -> Scalar:
    """Find the root of an increasing function between 0 and `high`.

    This is Halley's method, which bisects when it would leave the bracket. Its error is about the cube of its last
    step. Derivatives of the root come from the implicit function theorem, not from the iterations.

    Args:
        equation: `equation(x)` returns the function's value, slope and curvature.
        start: the first estimate.
        high: an upper bound on the root.
    """

    def value_at(x: Scalar) -> Scalar:
        value, _, _ = equation(x)
        return value

    def iterate(_: Callable[[Scalar], Scalar], start: Scalar) -> Scalar:
        tolerance = 0.5 * float(jnp.finfo(start.dtype).eps) ** (1 / 3)
        first = _RootSearch(start, low=0 * start, high=high + 0 * start, unfinished=jnp.ones((), bool), iterations=0)
        last = lax.while_loop(_search_goes_on, partial(_improve_root, equation, tolerance), first)
        return maximum(last.estimate, 0.0)

    def solve_linearised(linear: Callable[[Scalar], Scalar], right_side: Scalar) -> Scalar:
        return right_side / linear(jnp.ones_like(right_side))

    return lax.custom_root(value_at, start, iterate, solve_linearised)


def _search_goes_on(search: _RootSearch) -> Scalar:
    return search.unfinished & (search.iterations < _MOST_ROOT_ITERATIONS)


def _improve_root(
    equation: Callable[[Scalar], tuple[Scalar, Scalar, Scalar]], tolerance: float, search: _RootSearch
) -> _RootSearch:
    """Narrow the bracket, and take one step of Halley's method or of bisection."""
    x = search.estimate
    value, slope, curvature = equation(x)
    low = jnp.where(value <= 0, x, search.low)
    high = jnp.where(value > 0, x, search.high)
    step = halley_step(value, slope, curvature)
    # Written with a negation, this is true for a NaN too, which then stays one.
    step_is_small = ~(jnp.abs(step) > tolerance * (x + _ROOT_SCALE_FLOOR))
    step_is_taken = step_is_small | ((x - step >= low) & (x - step <= high))
    estimate = jnp.where(step_is_taken, x - step, (low + high) / 2)
    converged = step_is_small | (high - low <= _NARROWEST_BRACKET)
    return _RootSearch(estimate, low, high, block_maximum(~converged), search.iterations + 1)
