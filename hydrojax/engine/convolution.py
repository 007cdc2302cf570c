"""Apply unit hydrographs to a whole series: term by term if they are short, and otherwise by FFT."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

from hydrojax.engine import hardware
from hydrojax.engine.maths import maximum, minimum, once

MOST_DIRECT = 64
_TERMS_PER_PASS = 4
# In mm per step. An FFT's rounding is near 1e-15, so flows above this have five right digits.
_FLOOR = 1e-10


def fast_length(n: int) -> int:
    """The smallest length of at least `n` that is a power of two or three times one, for which an FFT is fast."""
    return min(odd << max((n - 1) // odd, 0).bit_length() for odd in (1, 3))


def convolve_sum(inflows: Sequence[Array], hydrographs: Sequence[Array]) -> Array:
    """The joint outflow, by FFT, during the inflows and for the longest hydrograph's length after them."""
    size = len(inflows[0]) + max(map(len, hydrographs))
    length = fast_length(size)
    spectrum = sum(jnp.fft.rfft(x, length) * jnp.fft.rfft(h, length) for x, h in zip(inflows, hydrographs, strict=True))
    return _without_rounding(jnp.fft.irfft(spectrum, length)[:size])


def _without_rounding(outflow: Array) -> Array:
    """Zero where an FFT's `outflow` is largely rounding, which Box-Cox would magnify into a rough criterion.

    It fades out between twice the floor and the floor, so smoothly that its fifth root has a finite slope.
    """
    share_kept = minimum(maximum(outflow * (1 / _FLOOR) - 1, 0.0), 1.0) ** 8
    return maximum(outflow, 0.0) * share_kept


def route_by_fft(inflows: Sequence[Array], hydrographs: Sequence[Array], held: Array) -> tuple[Array, ...]:
    """The joint outflow at each step, and what is still to come. `held` was to come before."""
    steps = len(inflows[0])
    # `once` keeps this arithmetic out of the transposition that follows, which is not vectorised.
    outflow = once(convolve_sum(inflows, hydrographs) + jnp.pad(held, (0, steps)))
    return outflow[:steps], outflow[steps:]


def _route_columns(inflow: Array, ordinates: Array, held: Array) -> tuple[Array, Array]:
    """Time is the first axis. Ordinates after the last that any column uses cost nothing."""
    steps, size, terms = len(inflow), len(inflow) + len(ordinates), _TERMS_PER_PASS

    def padded(x: Array, before: int, after: int) -> Array:
        return jnp.pad(x, [(before, after)] + [(0, 0)] * (x.ndim - 1))

    ordinates = padded(ordinates, 0, -len(ordinates) % terms)
    inflow = padded(inflow, len(ordinates), len(ordinates))
    used = (ordinates != 0).reshape(len(ordinates) // terms, -1).any(axis=1)

    def add(k: Array, outflow: Array) -> Array:
        for j in range(terms):
            lag = k * terms + j
            earlier = lax.dynamic_slice_in_dim(inflow, len(ordinates) - lag, size, allow_negative_indices=False)
            outflow += earlier * lax.dynamic_slice_in_dim(ordinates, lag, 1, allow_negative_indices=False)
        return outflow

    outflow = lax.fori_loop(0, jnp.max(used * jnp.arange(1, len(used) + 1)), add, padded(held, 0, steps))
    return outflow[:steps], outflow[steps:]


def _side_by_side(of_columns: Callable[..., tuple[Array, ...]]) -> Callable[..., tuple[Array, ...]]:
    """`of_columns` for one member. Under `vmap` the members go side by side, as a time loop stores them."""

    @jax.custom_batching.custom_vmap
    def of_rows(*arrays: Array) -> tuple[Array, ...]:
        return tuple(x.T for x in of_columns(*(x.T for x in arrays)))

    @of_rows.def_vmap
    def _(size: int, batched: list[bool], *arrays: Array) -> tuple[tuple[Array, ...], tuple[bool, ...]]:
        whole = (x if own else jnp.broadcast_to(x, (size, *x.shape)) for x, own in zip(arrays, batched, strict=True))
        results = of_rows(*whole)
        return results, (True,) * len(results)

    return of_rows


_route_rows = _side_by_side(_route_columns)


@jax.custom_jvp
def _route(inflow: Array, ordinates: Array, held: Array) -> tuple[Array, ...]:
    return _route_rows(inflow, ordinates, held)


def _route_by_every_term(inflow: Array, ordinates: Array, held: Array) -> tuple[Array, ...]:
    """Routing as a loop of fixed length, which has a reverse mode."""
    steps, size = len(inflow), len(inflow) + len(ordinates)
    padded = jnp.pad(inflow, len(ordinates))

    @jax.checkpoint  # Slicing again is cheaper than storing a series for each ordinate.
    def add(outflow: Array, term: tuple[Array, Array]) -> tuple[Array, None]:
        lag, ordinate = term
        return outflow + ordinate * lax.dynamic_slice_in_dim(padded, len(ordinates) - lag, size), None

    outflow, _ = lax.scan(add, jnp.pad(held, (0, steps)), (jnp.arange(len(ordinates)), ordinates))
    return outflow[:steps], outflow[steps:]


@_route.defjvp
def _(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """The slope is a direct sum too. An FFT would spread the rounding of a flood's slope over every dry step."""
    return _route(*primals), jax.jvp(_route_by_every_term, primals, tangents)[1]


@_side_by_side
def _lagged_products(inflow: Array, later: Array) -> tuple[Array]:
    """Σ_t inflow[t]·later[t + k], for as many lags k as `later` has steps more. Time is the first axis."""
    lags = len(later) - len(inflow)

    def add(sums: Array, now: tuple[Array, Array]) -> tuple[Array, None]:
        step, own_inflow = now
        return sums + own_inflow * lax.dynamic_slice_in_dim(later, step, lags, allow_negative_indices=False), None

    return (lax.scan(add, jnp.zeros_like(later[:lags]), (jnp.arange(len(inflow)), inflow))[0],)


def _route_backwards(given: tuple[Array, Array], slopes: tuple[Array, ...]) -> tuple[Array, Array, Array]:
    """From the `slopes` with respect to the outflow to those of the arguments. The inflow's is routing back in time."""
    (inflow, ordinates), of_outflow = given, jnp.concatenate(slopes)
    of_inflow = _route(of_outflow[::-1], ordinates, jnp.zeros_like(ordinates))[0][::-1]
    return of_inflow[: len(inflow)], _lagged_products(inflow, of_outflow)[0], of_outflow[: len(ordinates)]


@jax.custom_vjp
def _route_for_reverse_mode(inflow: Array, ordinates: Array, held: Array) -> tuple[Array, ...]:
    return _route(inflow, ordinates, held)


_route_for_reverse_mode.defvjp(lambda *given: (_route(*given), given[:2]), _route_backwards)


def route_directly(inflow: Array, ordinates: Array, held: Array) -> tuple[Array, ...]:
    """`route_by_fft` for one short hydrograph."""
    route = _route_for_reverse_mode if hardware.current().tuning.reverse_only else _route
    return route(inflow, ordinates, held)
