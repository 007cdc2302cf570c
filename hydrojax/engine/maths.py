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
    return jnp.where(x <= 0, 0.0, jnp.exp(y * _log_of_positive(x)))


@_power.defjvp
def _power_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    x, y = primals
    # The floor keeps the slope finite where x has decayed to the edge of the floats.
    empty = x <= jnp.finfo(x.dtype).tiny * 2.0**30
    safe = jnp.where(empty, 1.0, x)
    log_x = _log(safe)
    value = jnp.where(empty, 0.0, jnp.exp(y * log_x))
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
