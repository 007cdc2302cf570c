"""Random keys, held as plain integers so that they can be stored and sent to any device."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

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
    uniform = (2 * halves + 1 - 2**24).astype(jnp.float32) * 2.0**-24
    return (2**0.5 * lax.erf_inv(uniform)).astype(float)


def generator(key: RawKey) -> np.random.Generator:
    """A NumPy generator, for draws that are made once and are not worth compiling."""
    return np.random.default_rng(np.asarray(key))


class Draws:
    """Successive draws from a raw key: by NumPy, which needs no compilation, unless the key is traced."""

    def __init__(self, key: RawKey) -> None:
        self._key, self._used = key, 0
        self._generator = None if isinstance(key, jax.core.Tracer) else generator(key)

    def _next(self) -> Array:
        self._used += 1
        return stream(self._key, self._used)

    def uniform(self, *shape: int) -> Any:
        return self._generator.random(shape) if self._generator else jax.random.uniform(self._next(), shape)

    def normal(self, *shape: int) -> Any:
        return self._generator.standard_normal(shape) if self._generator else jax.random.normal(self._next(), shape)

    def below(self, n: Any, *shape: int) -> Any:
        """Whole numbers from 0 to n − 1."""
        return (self.uniform(*shape) * n).astype(int)

    def two_below(self, n: Any, *shape: int) -> tuple[Any, Any]:
        """Two arrays of whole numbers below n that differ in every place."""
        first = self.below(n, *shape)
        return first, (first + 1 + self.below(n - 1, *shape)) % n

    def key(self) -> RawKey:
        if self._generator:
            return self._generator.integers(2**32, size=2, dtype=np.uint32)
        return jax.random.key_data(self._next())
