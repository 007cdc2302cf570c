"""Random keys, held as plain integers so that they can be stored and sent to any device."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from hydrojax.errors import check_count
from hydrojax.limits import MAX_SEED

RawKey = Any


def raw_key(seed: int, *path: int) -> RawKey:
    """The key of one use of `seed`, such as one step of a method. It needs no compilation."""
    check_count("seed", seed, 0, MAX_SEED)
    return np.random.SeedSequence(int(seed), spawn_key=path).generate_state(2)


def stream(key: RawKey, index: Any = 0) -> Array:
    """The JAX key of stream `index` (a member's number, say) of a raw key."""
    return jax.random.fold_in(jax.random.wrap_key_data(key, impl="threefry2x32"), index)


def normal(key: Array, n: int) -> Array:
    """Standard normal noise. It is drawn in float32, which a CPU vectorises, and so ends at ±5.4."""
    words = jax.random.bits(key, ((n + 1) // 2,), jnp.uint64) if jnp.zeros(()).dtype == jnp.float64 else None
    if words is None:
        return jax.random.normal(key, (n,))
    halves = jnp.concatenate([words >> 40, words & (2**24 - 1)])[:n].astype(jnp.int32)  # Two draws from each word.
    return _normal_from(halves)


def _normal_from(numbers: Array) -> Array:
    """A standard normal number for each random whole number below 2^24."""
    uniform = (2 * numbers + 1 - 2**24).astype(jnp.float32) * 2.0**-24
    return (2**0.5 * lax.erf_inv(uniform)).astype(float)


def generator(key: RawKey) -> np.random.Generator:
    """A NumPy generator, for draws that are made once and are not worth compiling."""
    return np.random.default_rng(np.asarray(key))


def new_key(source: np.random.Generator) -> RawKey:
    """A raw key, drawn from a NumPy generator."""
    return source.integers(2**32, size=2, dtype=np.uint32)


class Draws:
    """Successive draws from a raw key, inside a compiled program.

    The generator is SplitMix64, whose nth word is a few operations on n. Each of JAX's own draws is a loop that takes
    a tenth of a second to compile for a CPU, and a sampler's step has twenty of them.
    """

    def __init__(self, key: RawKey) -> None:
        self._key, self._used = key, 0

    def _bits(self, *shape: int) -> Array:
        """The upper 32 bits of the next words."""
        count = math.prod(shape)
        with jax.enable_x64(True):
            seed = self._key[0].astype(jnp.uint64) << 32 | self._key[1].astype(jnp.uint64)
            word = seed + (lax.iota(jnp.uint64, count) + np.uint64(self._used + 1)) * np.uint64(0x9E3779B97F4A7C15)
            word = (word ^ word >> 30) * np.uint64(0xBF58476D1CE4E5B9)
            word = (word ^ word >> 27) * np.uint64(0x94D049BB133111EB)
            bits = ((word ^ word >> 31) >> 32).astype(jnp.uint32)
        self._used += count
        return bits.reshape(shape)

    def uniform(self, *shape: int) -> Array:
        """Numbers strictly between 0 and 1."""
        digits = min(jnp.finfo(jnp.result_type(float)).nmant, 32)
        return ((self._bits(*shape) >> (32 - digits)).astype(float) + 0.5) * 2.0**-digits

    def normal(self, *shape: int) -> Array:
        """Standard normal numbers, with the precision of `normal`."""
        return _normal_from((self._bits(*shape) >> 8).astype(jnp.int32))

    def below(self, n: ArrayLike, *shape: int) -> Array:
        """Whole numbers from 0 to n − 1."""
        return (self.uniform(*shape) * n).astype(int)

    def two_below(self, n: ArrayLike, *shape: int) -> tuple[Array, Array]:
        """Two arrays of whole numbers below n that differ in every place."""
        first = self.below(n, *shape)
        second = self.below(n - 1, *shape)
        return first, second + (second >= first)

    def keys(self, *shape: int) -> RawKey:
        """Raw keys, or with no `shape` a single one."""
        return self._bits(*shape, 2)
