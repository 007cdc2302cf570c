"""Elementary functions that a CPU can vectorise over a block of members.

XLA's own float64 `log` and `pow` are library calls that take one number at a time. Here they are polynomials, which
are as accurate and several times faster. In float32 and on a GPU, JAX's own functions are used.
"""

import math
from collections.abc import Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float
from numpy.polynomial import Chebyshev, Polynomial

from hydrojax.annotations import AnyArray
from hydrojax.engine import hardware

_Real: TypeAlias = AnyArray | float

# A float64 is a sign, an exponent with a bias added, and a mantissa in the lowest bits.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
# 2^±1020 is about 1e±307, just inside the range of a float64.
_LARGEST_EXPONENT = 1020.0
_LN2 = math.log(2)


def _economise(coefficients: Sequence[float], span: tuple[float, float], terms: int) -> list[float]:
    """Shorten a power series to so many `terms`, with nearly the least error over `span` (Chebyshev economisation)."""
    shorter = Polynomial(coefficients).convert(span, Chebyshev).truncate(terms)
    return shorter.convert(kind=Polynomial).coef.astype(float).tolist()


# The polynomial L in 2·atanh(s) = 2s + s³·L(s²), for |s| ≤ (√2 − 1)/(√2 + 1) = 3 − √8.
_LOG_COEFFICIENTS = _economise([2 / k for k in range(3, 31, 2)], span=(0, (3 - math.sqrt(8)) ** 2), terms=7)
# The polynomial E in 2^r = 1 + r·E(r), for |r| ≤ ½.
_EXP_COEFFICIENTS = _economise([_LN2**k / math.factorial(k) for k in range(1, 18)], span=(-0.5, 0.5), terms=11)


def _polynomial(coefficients: Sequence[float], x: Float[Array, "*shape"]) -> _Real:
    """Evaluate a polynomial, whose constant comes first, by Estrin's scheme.

    Each round joins neighbouring terms as a + b·x, which leaves a polynomial of half the length in x². A processor can
    overlap these short chains of products.
    """
    terms: list[_Real] = list(coefficients)
    while len(terms) > 1:
        unpaired = terms[-1:] if len(terms) % 2 else []
        terms = [a + b * x for a, b in zip(terms[::2], terms[1::2], strict=False)] + unpaired
        x = x * x
    return terms[0]


def _uses_polynomials(x: Array) -> bool:
    """Whether the polynomials are faster for `x` than JAX's own functions."""
    return x.dtype == jnp.float64 and hardware.current().tuning.is_cpu


def _log_of_positive(x: Float[Array, "*shape"], log_of_base: float = 1.0) -> Float[Array, "*shape"]:
    """Return ln(x)/`log_of_base`, for a finite x above 0.

    Write x = m·2^e with the mantissa m in [√½, √2). Then ln x = e·ln 2 + 2·atanh(s), where s = (m − 1)/(m + 1).
    """
    if not _uses_polynomials(x):
        return jnp.log(x) * (1 / log_of_base)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    # Adding x − x carries a NaN through, which the integer operations would drop.
    s = (mantissa - 1) / (mantissa + 1 + (x - x))
    coefficients = [coefficient / log_of_base for coefficient in _LOG_COEFFICIENTS]
    log_of_power_of_two = exponent.astype(x.dtype) * (_LN2 / log_of_base)
    log_of_mantissa = s * (2 / log_of_base + s * s * _polynomial(coefficients, s * s))
    return log_of_power_of_two + log_of_mantissa


def _exp2(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return 2^x as 2^n·2^r, with n whole and |r| ≤ ½, by a series that needs no division. It saturates at 1e±307."""
    if not _uses_polynomials(x):
        return jnp.exp2(x)
    x = materialize(minimum(maximum(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))
    n = lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)
    # Adding 2^52 leaves the biased exponent in the lowest bits, from where it is shifted into its place.
    biased_exponent = lax.bitcast_convert_type(n + (2.0**_MANTISSA_BITS + _EXPONENT_BIAS), jnp.int64)
    two_to_the_n = lax.bitcast_convert_type(biased_exponent << _MANTISSA_BITS, jnp.float64)
    return two_to_the_n * (1 + (x - n) * _polynomial(_EXP_COEFFICIENTS, x - n))


def maximum(x: _Real, floor: _Real) -> Array:
    """Return the larger of `x` and `floor`. A NaN is passed on only if it is in `x`.

    This is one instruction on a CPU, where `jnp.maximum` takes six.
    """
    return jnp.where(x < floor, floor, x)


def minimum(x: _Real, ceiling: _Real) -> Array:
    """Return the smaller of `x` and `ceiling`. A NaN is passed on only if it is in `x`.

    Like `maximum`, this is one instruction on a CPU.
    """
    return jnp.where(x > ceiling, ceiling, x)


@jax.custom_jvp
def exp(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return e to the power of `x`. In float64 on a CPU it saturates at 1e±307, and so is never 0 or infinite."""
    if not _uses_polynomials(x):
        return jnp.exp(x)
    return materialize(_exp2(x * (1 / _LN2)))


exp.defjvps(lambda tangent, value, x: tangent * value)


def _as_float_array(x: ArrayLike) -> Array:
    """Make a JAX array of floats. One that holds floats already keeps its precision."""
    return jnp.asarray(x, dtype=jnp.result_type(x, float))


@jax.custom_jvp
def _log(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    # The logarithm of 0 is −∞, that of ∞ is ∞, and that of a negative number or a NaN is NaN.
    special_value = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, jnp.inf, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), _log_of_positive(x), special_value)


_log.defjvps(lambda tangent, value, x: tangent / x)


def log(x: ArrayLike) -> Array:
    """The natural logarithm, for use in a model's step. On a CPU it is several times faster than `jnp.log`.

    Args:
        x: a number or an array of any shape.

    Returns:
        The logarithm of each value. It is −∞ at 0, and NaN below 0.

    Example:
        >>> round(float(hj.models.log(10.0)), 4)
        2.3026
    """
    return _log(_as_float_array(x))


@jax.custom_jvp
def _power(x: Array, y: Array) -> Array:
    return materialize(jnp.where(x <= 0, 0.0, _exp2(y * _log_of_positive(x, _LN2))))


@_power.defjvp
def _power_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """Return x^y and its change, which is y·x^y/x·dx + x^y·ln(x)·dy."""
    x, y = primals
    x_tangent, y_tangent = tangents
    # The floor keeps the slope finite where x has decayed to the edge of the floats.
    is_zero = x <= jnp.finfo(x.dtype).tiny * 2.0**30
    safe_x = jnp.where(is_zero, 1.0, x)
    log_x = _log(safe_x)
    value = jnp.where(is_zero, 0.0, exp(y * log_x))
    return value, (value * y / safe_x) * x_tangent + (value * log_x) * y_tangent


def power(x: ArrayLike, y: ArrayLike) -> Array:
    """The power `max(x, 0) ** y`, for use in a model's step.

    On a CPU it is several times faster than `**`. Its slope at x = 0 is taken as 0, so that an empty store does not
    spoil a gradient.

    Args:
        x: the base, as a number or an array. A negative value counts as 0.
        y: the exponent, which must be above 0. It is broadcast against `x`.

    Returns:
        The power of each value.

    Example:
        >>> hj.models.power(np.array([-1.0, 0.0, 4.0]), 1.5).round(6).tolist()
        [0.0, 0.0, 8.0]
    """
    return _power(_as_float_array(x), _as_float_array(y))


def sqrt(x: ArrayLike) -> Array:
    """The square root of `max(x, 0)`, for use in a model's step.

    Its slope at x = 0 is taken as 0, so that an empty store does not spoil a gradient.

    Args:
        x: a number or an array of any shape. A negative value counts as 0.

    Returns:
        The root of each value.

    Example:
        >>> hj.models.sqrt(np.array([-1.0, 9.0])).tolist()
        [0.0, 3.0]
    """
    is_zero = _as_float_array(x) <= 0
    return jnp.where(is_zero, 0.0, jnp.sqrt(jnp.where(is_zero, 1.0, x)))


def log_normal_cdf(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return ln Φ(x), where Φ is the distribution function of the standard normal law.

    Far in the lower tail, where Φ underflows, it follows the asymptotic series::

        Φ(x) = exp(−x²/2)·(1 − r + 3r² − 15r³ + 105r⁴)/(−x·√(2π)),  with r = 1/x²
    """
    tail_edge = -30.0 if x.dtype == jnp.float64 else -10.0
    x_in_body = jnp.maximum(x, tail_edge)
    x_in_tail = jnp.minimum(x, tail_edge)
    r = 1 / (x_in_tail * x_in_tail)
    tail_factor = (1 - r * (1 - r * (3 - r * (15 - 105 * r)))) / (-x_in_tail * math.sqrt(2 * math.pi))
    cdf_in_body = 0.5 * lax.erfc(-x_in_body * math.sqrt(0.5))
    log_factor = log(jnp.where(x < tail_edge, tail_factor, cdf_in_body))
    return log_factor - jnp.where(x < tail_edge, 0.5 * x_in_tail * x_in_tail, 0.0)


def _kept_from_fusing(value: Float[Array, "*shape"], beside: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return `value` unchanged, through an operation that XLA does not copy into the expressions that use it.

    XLA recomputes cheap arithmetic inside every consumer, but never a division. This divides by a 1 that XLA
    cannot recognise and that LLVM, which comes after it, removes. The 1 is made from the bits of `beside`, an array of
    the same shape. For a tangent that must be another array, since JAX allows only linear operations on one.
    From jax 0.12 on, XLA fuses divisions too, but heeds a barrier.
    """
    if jax.__version_info__ >= (0, 12):
        return lax.optimization_barrier(value)
    bits = lax.bitcast_convert_type(beside, f"int{8 * beside.dtype.itemsize}")
    disguised_one = ((bits | 1) & 1).astype(beside.dtype)
    return value / disguised_one


@jax.custom_jvp
def materialize(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return `x` unchanged, but make XLA compute it once on a CPU, however many expressions use it."""
    if not hardware.current().tuning.is_cpu:
        return x
    return _kept_from_fusing(x, beside=x)


@materialize.defjvp
def _materialize_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The slope is 1. In the gradients of a block, what is passed back through `x` is computed only once too."""
    (x,) = primals
    (tangent,) = tangents
    if hardware.current().tuning.wide_gradient:
        tangent = _kept_from_fusing(tangent, beside=x)
    return materialize(x), tangent
