"""Random keys, held as plain integers so that they can be stored and sent to any device.

A *raw key* is a pair of 32-bit integers. Numbers are drawn from it in one of three ways: with NumPy on the host
(`generator`), with JAX's own generator (`stream`), or with one that compiles sooner (`Draws`).
"""

import math
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float, Int, PRNGKeyArray, UInt32

from hydrojax.annotations import AnyArray
from hydrojax.errors import check_count
from hydrojax.limits import MAX_SEED

RawKey: TypeAlias = UInt32[AnyArray, "2"]

# A normal number is made from so many random bits, which is as many as a float32 holds.
_NORMAL_BITS = 24
# The constants of SplitMix64: the step of its counter, and the two multipliers that scramble the counter.
_SPLITMIX_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_SPLITMIX_FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_SPLITMIX_SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)


def raw_key(seed: int, *path: int) -> UInt32[np.ndarray, "2"]:
    """Return the raw key for one use of a user's `seed`. This needs no compilation.

    Args:
        seed: the user's seed, which is checked here.
        *path: numbers that name the use, such as the number of a method's step. Each path gives an independent key.
    """
    check_count("seed", seed, 0, MAX_SEED)
    return np.random.SeedSequence(int(seed), spawn_key=path).generate_state(2)


def stream(key: RawKey, index: ArrayLike = 0) -> PRNGKeyArray:
    """Turn a raw key into a key for `jax.random`. Each `index`, such as a member's number, gives an independent one."""
    # JAX takes a NumPy array here too, although its annotation does not say so.
    jax_key = jax.random.wrap_key_data(key, impl="threefry2x32")  # type: ignore[arg-type]
    return jax.random.fold_in(jax_key, index)


def normal(key: PRNGKeyArray, count: int) -> Float[Array, " count"]:
    """Draw standard normal noise. It is drawn in float32, which a CPU vectorises, and so its tails end at ±5.4."""
    if jnp.zeros(()).dtype != jnp.float64:
        return jax.random.normal(key, (count,))
    # Each word of 64 bits gives two draws: one from its highest bits, and one from its lowest.
    words = jax.random.bits(key, ((count + 1) // 2,), jnp.uint64)
    highest_bits = words >> (64 - _NORMAL_BITS)
    lowest_bits = words & (2**_NORMAL_BITS - 1)
    return _normal_from_bits(jnp.concatenate([highest_bits, lowest_bits])[:count].astype(jnp.int32))


def _normal_from_bits(integers: Int[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Turn random whole numbers below 2^24 into standard normal numbers, as √2·erf⁻¹(u) with u between −1 and 1."""
    uniform = (2 * integers + 1 - 2**_NORMAL_BITS).astype(jnp.float32) * 2.0**-_NORMAL_BITS
    return (2**0.5 * lax.erf_inv(uniform)).astype(float)


def generator(key: RawKey) -> np.random.Generator:
    """Return a NumPy generator, for draws that are made once and are not worth compiling."""
    return np.random.default_rng(np.asarray(key))


def new_key(source: np.random.Generator) -> UInt32[np.ndarray, "2"]:
    """Draw a raw key from a NumPy generator."""
    return source.integers(2**32, size=2, dtype=np.uint32)


class Draws:
    """Successive draws from a raw key, inside a compiled program. Each method takes the shape of its result.

    The generator is SplitMix64, whose nth word is a few operations on n. Each of JAX's own draws is a loop that takes
    a tenth of a second to compile for a CPU, and a sampler's step has twenty of them.

    The words are counted while the program is traced, so the order of the calls decides the numbers. The body of a
    compiled loop is traced only once, and needs a new key for each turn; `keys` gives them.
    """

    def __init__(self, key: RawKey) -> None:
        self._key = key
        self._words_used = 0

    def _bits(self, *shape: int) -> UInt32[Array, "*shape"]:
        """Return the upper 32 bits of the next words."""
        count = math.prod(shape)
        with jax.enable_x64(True):
            seed = (self._key[0].astype(jnp.uint64) << 32) | self._key[1].astype(jnp.uint64)
            positions = lax.iota(jnp.uint64, count) + np.uint64(self._words_used + 1)
            words = seed + positions * _SPLITMIX_INCREMENT
            words = (words ^ (words >> 30)) * _SPLITMIX_FIRST_MULTIPLIER
            words = (words ^ (words >> 27)) * _SPLITMIX_SECOND_MULTIPLIER
            words = words ^ (words >> 31)
            bits = (words >> 32).astype(jnp.uint32)
        self._words_used += count
        return bits.reshape(shape)

    def uniform(self, *shape: int) -> Float[Array, "*shape"]:
        """Draw numbers that are uniform strictly between 0 and 1."""
        digits = min(jnp.finfo(jnp.result_type(float)).nmant, 32)
        integers = self._bits(*shape) >> (32 - digits)
        return (integers.astype(float) + 0.5) * 2.0**-digits

    def normal(self, *shape: int) -> Float[Array, "*shape"]:
        """Draw standard normal numbers, with the precision of float32 and tails that end at ±5.4."""
        integers = self._bits(*shape) >> (32 - _NORMAL_BITS)
        return _normal_from_bits(integers.astype(jnp.int32))

    def below(self, n: ArrayLike, *shape: int) -> Int[Array, "*shape"]:
        """Draw whole numbers from 0 to n − 1."""
        return (self.uniform(*shape) * n).astype(int)

    def two_below(self, n: ArrayLike, *shape: int) -> tuple[Int[Array, "*shape"], Int[Array, "*shape"]]:
        """Draw two arrays of whole numbers from 0 to n − 1 that differ from each other in every place."""
        first = self.below(n, *shape)
        second = self.below(n - 1, *shape)
        return first, second + (second >= first)

    def keys(self, *shape: int) -> UInt32[Array, "*shape 2"]:
        """Draw raw keys, or with no `shape` a single one."""
        return self._bits(*shape, 2)
