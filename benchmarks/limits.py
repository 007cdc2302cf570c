"""How far a model's step is from the arithmetic limit of one core.

The program of a block of members is run under an interpreter that counts its operations, so branches and inner loops
count as often as they are really taken. The limit is the time that they would take at the rates of two Numba loops that
do nothing else. Loads, stores and loop control count as free.
"""

from collections import Counter
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal
from jax.interpreters.partial_eval import dce_jaxpr
from numba import njit

from benchmarks.common import Row, one_core, race
from benchmarks.models import cases, ensemble
from hydrojax.engine import hardware
from hydrojax.engine.maths import materialize
from hydrojax.models.values import Values
from hydrojax.problem import parts_of

# Divisions and square roots have a slow unit of their own, which works beside the others.
_SLOW = {"div", "sqrt", "rsqrt"}
_QUICK = {"add", "sub", "mul", "neg", "abs", "max", "min", "select_n", "round", "floor", "integer_pow", "square"}
_QUICK |= {"lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not", "shift_left", "shift_right_arithmetic"}
_BLOCKS_COUNTED = 8


def _operations(equation, fused):
    """The quick and the slow operations of one plain `equation`."""
    name, size = equation.primitive.name, equation.outvars[0].aval.size
    if name == "fft":  # Of real numbers, with half of its additions fused.
        length = equation.params["fft_lengths"][-1]
        return np.array([np.prod(equation.outvars[0].aval.shape[:-1]) * 1.5 * length * np.log2(length), 0])
    return size * np.array([name in _QUICK and equation.outvars[0] not in fused, name in _SLOW], float)


def _fused_products(jaxpr):
    """The products that one addition alone reads, and which so cost nothing more than it."""
    read = [(x, own.primitive.name) for own in jaxpr.eqns for x in own.invars if not isinstance(x, Literal)]
    readers, fused = Counter(x for x, _ in read), set()
    products = {own.outvars[0] for own in jaxpr.eqns if own.primitive.name == "mul"}
    for own in (own for own in jaxpr.eqns if own.primitive.name in ("add", "sub")):
        fused.update([x for x in own.invars if not isinstance(x, Literal) and x in products and readers[x] == 1][:1])
    return fused


def _scan(given, jaxpr, num_consts, num_carry, length, reverse, **_):
    constants, carry, series = given[:num_consts], given[num_consts:][:num_carry], given[num_consts + num_carry :]

    def step(carry, now):
        out, count = counted(jaxpr, *constants, *carry, *now)
        return out[:num_carry], (out[num_carry:], count)

    carry, (stacked, counts) = lax.scan(step, carry, series, length, reverse)
    return carry + stacked, counts.sum(axis=0)


def _while(given, cond_jaxpr, body_jaxpr, cond_nconsts, body_nconsts):
    of_test, of_body = given[:cond_nconsts], given[cond_nconsts:][:body_nconsts]

    def turn(now):
        out, count = counted(body_jaxpr, *of_body, *now[0])
        return out, now[1] + count

    start = given[cond_nconsts + body_nconsts :], jnp.zeros(2)
    return lax.while_loop(lambda now: counted(cond_jaxpr, *of_test, *now[0])[0][0], turn, start)


def _run(equation, given, fused):
    """The outputs of one `equation`, and its operations."""
    name, options = equation.primitive.name, equation.params
    if name in ("scan", "while"):
        return (_scan if name == "scan" else _while)(given, **options)
    if name == "cond":
        return lax.switch(given[0], [partial(counted, branch) for branch in options["branches"]], *given[1:])
    if inner := next((options[key] for key in ("jaxpr", "call_jaxpr", "call") if key in options), None):
        is_free = inner.debug_info.func_name == materialize.__name__  # The compiler removes its arithmetic.
        return (given, np.zeros(2)) if is_free else counted(inner, *given)
    out = equation.primitive.bind(*given, **options)
    return out if equation.primitive.multiple_results else [out], _operations(equation, fused)


def counted(program, *arguments):
    """The outputs of a traced `program`, and how many quick and slow operations it did."""
    jaxpr, constants = (program.jaxpr, program.consts) if hasattr(program, "consts") else (program, ())
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))
    fused, total = _fused_products(jaxpr), jnp.zeros(2)

    def values(variables):
        return [jnp.asarray(x.val, x.aval.dtype) if isinstance(x, Literal) else known[x] for x in variables]

    for equation in jaxpr.eqns:
        out, count = _run(equation, values(equation.invars), fused)
        known.update(zip(equation.outvars, out, strict=True))
        total += count
    return values(jaxpr.outvars), total


def operations_per_step(problem, sets):
    """For a member of a few of the blocks in which the engine would run these `sets`."""
    count, width = len(sets[problem.names[0]]), hardware.CPU.block
    effort = problem.model._effort(Values(problem.fixed | sets))
    order = np.arange(count) if effort is None else np.argsort(effort)
    stride = count // width // _BLOCKS_COUNTED
    blocks = [[sets[name][rows] for name in problem.names] for rows in order.reshape(-1, width)[stride // 2 :: stride]]

    def one(*values):
        return parts_of(problem).objective(dict(zip(problem.names, values, strict=True)))

    traced = jax.make_jaxpr(jax.vmap(one))(*blocks[0])
    needed = traced.replace(jaxpr=dce_jaxpr(traced.jaxpr, [True], instantiate=True)[0])
    run = jax.jit(partial(counted, needed))
    return np.mean([run(*block)[1] for block in blocks], axis=0) / width / len(problem.data)


@njit(fastmath={"contract"})
def _multiply_add(x, y, factor, turns):
    for _ in range(turns):
        for i in range(len(x)):
            a, b = x[i], y[i]
            for _ in range(8):
                a, b = a * factor + 1, b * factor + 1
            x[i], y[i] = a, b


@njit(error_model="numpy")
def _divide(x, turns):
    for _ in range(turns):
        for i in range(len(x)):
            x[i] = 1.7 / x[i]


def steps(folder):
    x, y, turns = np.full(1024, 1.3), np.full(1024, 1.3), 20_000
    for name, model, data in (case for case in cases(folder) if case[0] in ("hymod", "gr4j", "sacsma")):
        problem, sets, rows = ensemble(model, data)
        quick, slow = operations_per_step(problem, sets)
        jobs = partial(problem.evaluate, sets), partial(_multiply_add, x, y, 0.5, turns), partial(_divide, x, turns)
        with one_core():
            _, times, _ = race(*jobs, rounds=3)
        ours, per_quick, per_slow = 1e9 * np.array(times) / [len(rows) * len(data), 16 * x.size * turns, x.size * turns]
        limit = max(quick * per_quick, slow * per_slow)
        work = f"{name}, one core: {quick:.0f} operations and {slow:.1f} divisions or roots a step"
        yield Row(work, f"{ours:.1f} ns", f"their arithmetic alone {limit:.1f} ns", ours / limit)
