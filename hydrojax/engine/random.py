"""Random keys, held as plain integers so that they can be stored and sent to any device."""

from typing import Any

import jax
import numpy as np
from jax import Array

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


def generator(key: RawKey) -> np.random.Generator:
    """A NumPy generator, for draws that are made once and are not worth compiling."""
    return np.random.default_rng(np.asarray(key))
