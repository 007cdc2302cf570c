"""Apply unit hydrographs to a whole series: term by term if they are short, and otherwise by FFT.

Routing is the convolution::

    outflow[t] = held[t] + Σ_k ordinates[k]·inflow[t − k]

`held` is what earlier inflow had left in transit: the water that is due in each coming step. It is as long as the
hydrograph. A routing function returns the outflow in the steps of the inflow, and what is held after them.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Scalar

from hydrojax.engine import hardware
from hydrojax.engine.maths import materialize, maximum, minimum

_Series: TypeAlias = Float[Array, " time"]
_Ordinates: TypeAlias = Float[Array, " ordinate"]
# The outflow, and what is still held. JAX's custom rules for derivatives and `vmap` pass it as a plain tuple.
_OutflowAndHeld: TypeAlias = tuple[Array, ...]

# A hydrograph of up to so many ordinates is applied term by term.
MOST_DIRECT_ORDINATES = 64
# So many ordinates are added in one pass over the series.
_TERMS_PER_PASS = 4
# In mm per step. An FFT's rounding is near 1e-15, so flows above this have five right digits.
_SMALLEST_FFT_FLOW = 1e-10


def fast_length(n: int) -> int:
    """Return the smallest length of at least `n` that is a power of two or three times one, so that an FFT is fast."""
    return min(factor << max((n - 1) // factor, 0).bit_length() for factor in (1, 3))


def convolve_sum(inflows: Sequence[_Series], hydrographs: Sequence[_Ordinates]) -> Float[Array, " time+ordinate"]:
    """Route each of the `inflows` through its own hydrograph by FFT, and add up the outflows.

    The result covers the steps of the inflows, and the longest hydrograph's length after them.
    """
    steps = len(inflows[0]) + max(map(len, hydrographs))
    fft_length = fast_length(steps)
    spectrum = sum(
        jnp.fft.rfft(inflow, fft_length) * jnp.fft.rfft(ordinates, fft_length)
        for inflow, ordinates in zip(inflows, hydrographs, strict=True)
    )
    return _without_rounding_noise(jnp.fft.irfft(spectrum, fft_length)[:steps])


def _without_rounding_noise(outflow: _Series) -> _Series:
    """Set an FFT's `outflow` to zero where it is largely rounding, which Box-Cox would magnify into a rough criterion.

    It fades out between twice the smallest flow and that flow, so smoothly that its fifth root has a finite slope.
    """
    share_kept = minimum(maximum(outflow * (1 / _SMALLEST_FFT_FLOW) - 1, 0.0), 1.0) ** 8
    return maximum(outflow, 0.0) * share_kept


def route_by_fft(inflows: Sequence[_Series], hydrographs: Sequence[_Ordinates], held: _Ordinates) -> _OutflowAndHeld:
    """Route `inflows` through long `hydrographs`, and return their joint outflow and what is then still held."""
    steps = len(inflows[0])
    # Materializing keeps this arithmetic out of the transposition that follows, which is not vectorised.
    outflow = materialize(convolve_sum(inflows, hydrographs) + jnp.pad(held, (0, steps)))
    return outflow[:steps], outflow[steps:]


def route_directly(inflow: _Series, ordinates: _Ordinates, held: _Ordinates) -> _OutflowAndHeld:
    """Route `inflow` through one short hydrograph term by term, and return the outflow and what is then still held."""
    route = _route_for_reverse_mode if hardware.current().tuning.reverse_only else _route
    return route(inflow, ordinates, held)


def _members_on_last_axis(function: Callable[..., tuple[Array, ...]]) -> Callable[..., tuple[Array, ...]]:
    """Turn a `function` of arrays that have time first, and any members last, into a function of one member.

    Under `vmap` the function is called once for the whole block. The members then lie side by side in memory, as a
    time loop stores them.
    """

    @jax.custom_batching.custom_vmap
    def with_time_last(*arrays: Array) -> tuple[Array, ...]:
        results = function(*(array.T for array in arrays))
        return tuple(result.T for result in results)

    @with_time_last.def_vmap
    def over_members(size: int, batched: list[bool], *arrays: Array) -> tuple[tuple[Array, ...], tuple[bool, ...]]:
        with_member_axis = (
            array if has_member_axis else jnp.broadcast_to(array, (size, *array.shape))
            for array, has_member_axis in zip(arrays, batched, strict=True)
        )
        results = with_time_last(*with_member_axis)
        return results, (True,) * len(results)

    return with_time_last


def _pad_first_axis(array: Array, before: int, after: int) -> Array:
    return jnp.pad(array, [(before, after)] + [(0, 0)] * (array.ndim - 1))


@_members_on_last_axis
def _route_by_used_terms(
    inflow: Float[Array, "time *member"],
    ordinates: Float[Array, "ordinate *member"],
    held: Float[Array, "ordinate *member"],
) -> _OutflowAndHeld:
    """Route a block of members term by term. Ordinates after the last that any member uses cost nothing."""
    steps = len(inflow)
    outflow_steps = steps + len(ordinates)
    ordinates = _pad_first_axis(ordinates, 0, -len(ordinates) % _TERMS_PER_PASS)
    margin = len(ordinates)
    inflow = _pad_first_axis(inflow, margin, margin)

    def add_pass(number: Scalar, outflow: Array) -> Array:
        for term in range(_TERMS_PER_PASS):
            lag = number * _TERMS_PER_PASS + term
            lagged_inflow = lax.dynamic_slice_in_dim(inflow, margin - lag, outflow_steps, allow_negative_indices=False)
            ordinate = lax.dynamic_slice_in_dim(ordinates, lag, 1, allow_negative_indices=False)
            outflow += lagged_inflow * ordinate
        return outflow

    pass_is_used = (ordinates != 0).reshape(len(ordinates) // _TERMS_PER_PASS, -1).any(axis=1)
    passes = jnp.max(pass_is_used * jnp.arange(1, len(pass_is_used) + 1))
    outflow = lax.fori_loop(0, passes, add_pass, _pad_first_axis(held, 0, steps))
    return outflow[:steps], outflow[steps:]


def _route_by_every_term(inflow: _Series, ordinates: _Ordinates, held: _Ordinates) -> _OutflowAndHeld:
    """Route one member in a loop of fixed length, which JAX can differentiate in reverse mode too."""
    steps = len(inflow)
    margin = len(ordinates)
    padded_inflow = jnp.pad(inflow, margin)

    @jax.checkpoint  # Slicing again is cheaper than storing a series for each ordinate.
    def add_term(outflow: Array, term: tuple[Scalar, Scalar]) -> tuple[Array, None]:
        lag, ordinate = term
        lagged_inflow = lax.dynamic_slice_in_dim(padded_inflow, margin - lag, steps + margin)
        return outflow + ordinate * lagged_inflow, None

    outflow, _ = lax.scan(add_term, jnp.pad(held, (0, steps)), (jnp.arange(len(ordinates)), ordinates))
    return outflow[:steps], outflow[steps:]


@jax.custom_jvp
def _route(inflow: _Series, ordinates: _Ordinates, held: _Ordinates) -> _OutflowAndHeld:
    """Route term by term, with derivatives in both forward and reverse mode."""
    return _route_by_used_terms(inflow, ordinates, held)


@_route.defjvp
def _route_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[_OutflowAndHeld, _OutflowAndHeld]:
    """The slope is a direct sum too. An FFT would spread the rounding of a flood's slope over every dry step."""
    results = _route(*primals)
    _, result_tangents = jax.jvp(_route_by_every_term, primals, tangents)
    return results, result_tangents


@jax.custom_vjp
def _route_for_reverse_mode(inflow: _Series, ordinates: _Ordinates, held: _Ordinates) -> _OutflowAndHeld:
    """Route term by term, with a quicker rule for derivatives that works only in reverse mode."""
    return _route(inflow, ordinates, held)


def _route_forward(
    inflow: _Series, ordinates: _Ordinates, held: _Ordinates
) -> tuple[_OutflowAndHeld, tuple[_Series, _Ordinates]]:
    """Route, and save what `_route_backward` needs."""
    return _route(inflow, ordinates, held), (inflow, ordinates)


def _route_backward(
    saved: tuple[_Series, _Ordinates], result_slopes: _OutflowAndHeld
) -> tuple[_Series, _Ordinates, _Ordinates]:
    """Turn slopes with respect to the results of routing into those for the inflow, the ordinates and what was held."""
    inflow, ordinates = saved
    outflow_slopes = jnp.concatenate(result_slopes)
    # The slopes for the inflow are those for the outflow, routed back in time.
    reversed_slopes, _ = _route(outflow_slopes[::-1], ordinates, jnp.zeros_like(ordinates))
    inflow_slopes = reversed_slopes[::-1][: len(inflow)]
    (ordinate_slopes,) = _lagged_products(inflow, outflow_slopes)
    held_slopes = outflow_slopes[: len(ordinates)]
    return inflow_slopes, ordinate_slopes, held_slopes


_route_for_reverse_mode.defvjp(_route_forward, _route_backward)


@_members_on_last_axis
def _lagged_products(
    inflow: Float[Array, "time *member"], longer: Float[Array, "time+lag *member"]
) -> tuple[Float[Array, "lag *member"]]:
    """Return Σ_t inflow[t]·longer[t + k] for each lag k. There is a lag for each step that `longer` has in excess."""
    lags = len(longer) - len(inflow)

    def add_step(sums: Array, now: tuple[Scalar, Array]) -> tuple[Array, None]:
        step, inflow_now = now
        ahead = lax.dynamic_slice_in_dim(longer, step, lags, allow_negative_indices=False)
        return sums + inflow_now * ahead, None

    sums, _ = lax.scan(add_step, jnp.zeros_like(longer[:lags]), (jnp.arange(len(inflow)), inflow))
    return (sums,)
