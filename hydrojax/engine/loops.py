"""Loops inside a step whose length differs between members: sub-steps, and the roots of implicit schemes.

A block of members runs each loop as often as its neediest member asks.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from hydrojax.engine import hardware
from hydrojax.engine.maths import maximum
from hydrojax.engine.members import Tree

_MOST_ITERATIONS = 100


@jax.custom_batching.custom_vmap
def block_maximum(x: Array) -> Array:
    """`x` for one member; under `vmap`, the largest of the block, so that one counter serves all."""
    return x


@block_maximum.def_vmap
def _(size: int, batched: list[bool], x: Array) -> tuple[Array, bool]:
    return block_maximum(x.max(axis=0) if batched[0] else x), False


def branch(condition: Array, if_true: Callable[[], Any], if_false: Callable[[], Any]) -> Any:
    """The result of one of two functions, inside a time step. `condition` should be the same for all members.

    A CPU skips the other function. A GPU would have to wait for the host to choose, so it works out both. Each must
    therefore have a finite slope wherever the other is taken.
    """
    if hardware.current().tuning.host:
        return lax.cond(condition, if_true, if_false)
    return jax.tree.map(partial(jnp.where, condition), if_true(), if_false())


def unless_none(needed: Array, general: Callable[[], Any], shortcut: Callable[[], Any]) -> Any:
    """`general()`, or `shortcut()` if no member of the block has `needed`. The two must agree for such members."""
    if not hardware.current().tuning.host:  # In a GPU's wide block, some member nearly always has.
        return general()
    return lax.cond(block_maximum(needed), general, shortcut)


def map_few(function: Callable[[Tree], Array], items: Tree) -> Array:
    """`function` of each of a few `items` of one member. A CPU takes them in turn, since its lanes hold the members."""
    return lax.map(function, items) if hardware.current().tuning.host else jax.vmap(function)(items)


def _turn(body: Callable, count: Array, i: Array, fixed: Any, carry: Any) -> Any:
    return jax.tree.map(lambda new, old: jnp.where(i < count, new, old), body(fixed, carry), carry)


def _turns(body: Callable, count: Array, stop: Array, fixed: Any, carry: Any) -> Any:
    return lax.fori_loop(0, stop, lambda i, carry: _turn(body, count, i, fixed, carry), carry)


def _most(count: Array) -> Array:
    return block_maximum(jnp.where(count < 1e6, count, 1).astype(jnp.int32))  # A NaN count runs once.


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def repeat(body: Callable[[Any, Any], Any], count: Array, fixed: Any, carry: Any) -> Any:
    """Apply `carry = body(fixed, carry)` `count` times. All that `body` reads must be in its arguments.

    Reverse mode works although the count has no bound: it recomputes each turn's input and stores none.
    Forward mode does not.
    """
    return _turns(body, count, _most(count), fixed, carry)


def _repeat_backward(body: Callable, saved: tuple, cotangent: Any) -> tuple[None, Any, Any]:
    count, fixed, start = saved
    most = _most(count)

    def undo(k: Array, totals: tuple[Any, Any]) -> tuple[Any, Any]:
        i = most - 1 - k
        _, pull = jax.vjp(partial(_turn, body, count, i), fixed, _turns(body, count, i, fixed, start))
        of_fixed, of_carry = pull(totals[1])
        return jax.tree.map(jnp.add, totals[0], of_fixed), of_carry

    of_fixed, of_carry = lax.fori_loop(0, most, undo, (jax.tree.map(jnp.zeros_like, fixed), cotangent))
    return None, of_fixed, of_carry


repeat.defvjp(lambda body, *args: (repeat(body, *args), args), _repeat_backward)


def halley_step(value: Array, slope: Array, curvature: Array) -> Array:
    """What to subtract from an estimate of a root. It is never more than twice Newton's step."""
    return value * slope / maximum(slope * slope - 0.5 * value * curvature, 0.5 * slope * slope)


def solve(equation: Callable[[Array], tuple[Array, Array, Array]], start: Array, high: Any) -> Array:
    """The root in [0, high] of an increasing function; `equation(x)` is its value, slope and curvature.

    Halley's method, which bisects when it would leave the bracket. Its error is about the cube of its
    last step. Derivatives come from the implicit function theorem, not from the iterations.
    """

    def iterate(_: Any, start: Array) -> Array:
        def improve(now: tuple) -> tuple:
            x, low, high, _, turns = now
            value, slope, curvature = equation(x)
            low, high = jnp.where(value <= 0, x, low), jnp.where(value > 0, x, high)
            step = halley_step(value, slope, curvature)
            small = ~(jnp.abs(step) > tolerance * (x + 1e-6))  # True for a NaN too, which then stays one.
            inside = small | ((x - step >= low) & (x - step <= high))
            new = jnp.where(inside, x - step, (low + high) / 2)
            return (new, low, high, block_maximum(~(small | (high - low <= 1e-20))), turns + 1)

        tolerance = 0.5 * float(jnp.finfo(start.dtype).eps) ** (1 / 3)
        first = (start, 0 * start, high + 0 * start, jnp.ones((), bool), 0)
        return maximum(lax.while_loop(lambda now: now[3] & (now[4] < _MOST_ITERATIONS), improve, first)[0], 0.0)

    return lax.custom_root(lambda x: equation(x)[0], start, iterate, lambda linear, y: y / linear(jnp.ones_like(y)))
