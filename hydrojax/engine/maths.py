"""Elementary functions that a CPU can vectorise. XLA's float64 `log` and `pow` are scalar library calls."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.polynomial import Chebyshev, Polynomial

from hydrojax.engine import hardware

_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52
_LN2 = math.log(2)


def _economised(coefficients: list[float], span: tuple[float, float], terms: int) -> list[Any]:
    """The series of fewer `terms` that is nearly the closest over `span`, by way of Chebyshev's polynomials."""
    shorter = Polynomial(coefficients).convert(span, Chebyshev).truncate(terms)
    return shorter.convert(kind=Polynomial).coef.tolist()


# 2·atanh(s) = 2s + s³·LOG(s²) for |s| ≤ (√2 − 1)/(√2 + 1), and 2^r = 1 + r·EXP(r) for |r| ≤ ½.
_LOG = _economised([2 / k for k in range(3, 31, 2)], (0, (3 - math.sqrt(8)) ** 2), 7)
_EXP = _economised([_LN2**k / math.factorial(k) for k in range(1, 18)], (-0.5, 0.5), 11)


def _series(coefficients: list[Any], x: Array) -> Array:
    """Estrin's scheme, whose short chains of products a processor can overlap."""
    while len(coefficients) > 1:
        odd = coefficients[len(coefficients) // 2 * 2 :]
        coefficients, x = [a + b * x for a, b in zip(coefficients[::2], coefficients[1::2], strict=False)] + odd, x * x
    return coefficients[0]


def _is_ours(x: Array) -> bool:
    return x.dtype == jnp.float64 and hardware.current().tuning.host


def _log_of_positive(x: Array, unit: float = 1.0) -> Array:
    """ln(x)/unit. Write x = m·2^e with m in [√½, √2), and sum the series ln m = 2·atanh((m − 1)/(m + 1))."""
    if not _is_ours(x):
        return jnp.log(x) * (1 / unit)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    m = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    # Adding x − x carries a NaN through, which the integer operations would drop.
    s = (m - 1) / (m + 1 + (x - x))
    return exponent.astype(x.dtype) * (_LN2 / unit) + s * (2 / unit + s * s * _series([c / unit for c in _LOG], s * s))


def _exp2(t: Array) -> Array:
    """2^t = 2^n·2^r with |r| ≤ ½, by a series that needs no division. It saturates at 1e±307."""
    if not _is_ours(t):
        return jnp.exp2(t)
    t = once(minimum(maximum(t, -1020.0), 1020.0))
    n = lax.round(t, lax.RoundingMethod.TO_NEAREST_EVEN)
    # Adding 2^52 leaves the biased exponent in the lowest bits.
    biased = lax.bitcast_convert_type(n + (2.0**_MANTISSA_BITS + 1023), jnp.int64)
    scale = lax.bitcast_convert_type(biased << _MANTISSA_BITS, jnp.float64)
    return scale * (1 + (t - n) * _series(_EXP, t - n))


def maximum(x: Any, floor: Any) -> Array:
    """One instruction on a CPU, where `jnp.maximum` takes six. Only a NaN in `x` is passed on."""
    return jnp.where(x < floor, floor, x)


def minimum(x: Any, ceiling: Any) -> Array:
    """See `maximum`."""
    return jnp.where(x > ceiling, ceiling, x)


@jax.custom_jvp
def exp(x: Array) -> Array:
    return once(_exp2(x * (1 / _LN2))) if _is_ours(x) else jnp.exp(x)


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
    return once(jnp.where(x <= 0, 0.0, _exp2(y * _log_of_positive(x, _LN2))))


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
    cannot recognise and that LLVM, which comes after it, removes. From jax 0.12 on, XLA fuses divisions too, but
    heeds a barrier.
    """
    if not hardware.current().tuning.host:
        return x
    if jax.__version_info__ >= (0, 12):
        return lax.optimization_barrier(x)
    bits = lax.bitcast_convert_type(x, f"int{8 * x.dtype.itemsize}")
    return x / ((bits | 1) & 1).astype(x.dtype)


once.defjvp(lambda primals, tangents: (once(*primals), tangents[0]))
