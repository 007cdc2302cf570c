"""Elementary functions that a CPU can vectorise. XLA's float64 `log` and `pow` are scalar library calls."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from hydrojax.engine import hardware

_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52


def _log_of_positive(x: Array) -> Array:
    """Write x = m·2^e with m in [√½, √2), and sum the series ln m = 2·atanh((m − 1)/(m + 1))."""
    if x.dtype != jnp.float64 or not hardware.current().tuning.host:
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    m = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    # Adding x − x carries a NaN through, which the integer operations would drop.
    s = (m - 1) / (m + 1 + (x - x))
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    pairs = [2 / k + 2 / (k + 2) * s2 for k in range(3, 21, 4)]
    series = pairs[0] + s4 * pairs[1] + s8 * (pairs[2] + s4 * pairs[3] + s8 * pairs[4])
    return exponent.astype(x.dtype) * math.log(2) + (2 * s + s * s2 * series)


@jax.custom_jvp
def exp(x: Array) -> Array:
    """exp(x) = 2^n·exp(r) with |r| ≤ ½·ln 2, by a series that needs no division. It saturates at 1e±307."""
    if x.dtype != jnp.float64 or not hardware.current().tuning.host:
        return jnp.exp(x)
    t = once(x * (1 / math.log(2)))
    t = jnp.where(t < -1020, -1020.0, jnp.where(t > 1020, 1020.0, t))
    n = lax.round(t, lax.RoundingMethod.TO_NEAREST_EVEN)
    r = t - n
    c = [math.log(2) ** k / math.factorial(k) for k in range(13)]
    r2 = r * r
    r4 = r2 * r2
    fours = [c[k] + c[k + 1] * r + r2 * (c[k + 2] + c[k + 3] * r) for k in (1, 5, 9)]
    # Adding 2^52 leaves the biased exponent in the lowest bits.
    biased = lax.bitcast_convert_type(n + (2.0**_MANTISSA_BITS + 1023), jnp.int64)
    scale = lax.bitcast_convert_type(biased << _MANTISSA_BITS, jnp.float64)
    return once(scale + scale * r * (fours[0] + r4 * (fours[1] + r4 * fours[2])))


exp.defjvps(lambda tangent, value, _: tangent * value)


def _floats(x: ArrayLike) -> Array:
    return jnp.asarray(x, dtype=jnp.result_type(x, float))


@jax.custom_jvp
def _log(x: Array) -> Array:
    edge = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, jnp.inf, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), _log_of_positive(x), edge)


_log.defjvps(lambda tangent, _, x: tangent / x)


def log(x: ArrayLike) -> Array:
    """The natural logarithm."""
    return _log(_floats(x))


@jax.custom_jvp
def _power(x: Array, y: Array) -> Array:
    return jnp.where(x <= 0, 0.0, exp(y * _log_of_positive(x)))


@_power.defjvp
def _power_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    x, y = primals
    # The floor keeps the slope finite where x has decayed to the edge of the floats.
    empty = x <= jnp.finfo(x.dtype).tiny * 2.0**30
    safe = jnp.where(empty, 1.0, x)
    log_x = _log(safe)
    value = jnp.where(empty, 0.0, exp(y * log_x))
    return value, (value * y / safe) * tangents[0] + (value * log_x) * tangents[1]


def power(x: ArrayLike, y: ArrayLike) -> Array:
    """`max(x, 0) ** y` for y > 0, several times faster than `**`, with a finite slope (0) at x = 0."""
    return _power(_floats(x), _floats(y))


def sqrt(x: ArrayLike) -> Array:
    """The square root of `max(x, 0)`, with a finite slope (0) at x = 0."""
    empty = _floats(x) <= 0
    return jnp.where(empty, 0.0, jnp.sqrt(jnp.where(empty, 1.0, x)))


def log_normal_cdf(x: Array) -> Array:
    """ln Φ(x). Far in the lower tail, where Φ underflows, it follows the asymptotic series."""
    edge = -30.0 if x.dtype == jnp.float64 else -10.0
    near, far = jnp.maximum(x, edge), jnp.minimum(x, edge)
    r = 1 / (far * far)
    series = (1 - r * (1 - r * (3 - r * (15 - 105 * r)))) / (-far * math.sqrt(2 * math.pi))
    body = 0.5 * lax.erfc(-near * math.sqrt(0.5))
    return log(jnp.where(x < edge, series, body)) - jnp.where(x < edge, 0.5 * far * far, 0.0)


@jax.custom_jvp
def once(x: Array) -> Array:
    """`x`, computed once however many expressions use it.

    XLA recomputes cheap arithmetic inside every consumer, but never a division. This divides by a 1 that XLA
    cannot recognise and that LLVM, which comes after it, removes.
    """
    if not hardware.current().tuning.host:
        return x
    bits = lax.bitcast_convert_type(x, f"int{8 * x.dtype.itemsize}")
    return x / ((bits | 1) & 1).astype(x.dtype)


once.defjvp(lambda primals, tangents: (once(*primals), tangents[0]))
