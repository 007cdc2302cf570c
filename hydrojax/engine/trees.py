"""Tools for pytrees, which are JAX's nests of tuples, dicts and modules with arrays at their leaves."""

from collections.abc import Hashable, Iterable
from types import ModuleType
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef

from hydrojax.annotations import AnyArray, PyTree

# A pytree that comes out of a function with the structure that it had going in.
Tree = TypeVar("Tree")

_ARRAY_TYPES = (np.ndarray, np.generic, jax.Array)


def is_traced(tree: PyTree) -> bool:
    """Whether any leaf is a placeholder of `jit`, `grad` or `vmap`, whose value cannot be read."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def array_namespace(*trees: PyTree) -> ModuleType:
    """Return `jax.numpy` if any of the `trees` is traced, and otherwise NumPy.

    A formula that is written with it can be part of a compiled program, and can also be used without compiling.
    """
    return jnp if is_traced(trees) else np


def as_floats(tree: PyTree) -> PyTree:
    """Turn every leaf into a JAX array of floats, in the precision that is in use."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=float), tree)


def count_members(members: PyTree) -> int:
    """Return the length of the leading axis, which all the arrays in `members` share."""
    return len(jax.tree.leaves(members)[0])


class _StaticLeaf(NamedTuple):
    """A leaf that is not an array. Its type is kept too, since Python takes 1, 1.0 and True to be equal."""

    kind: type
    value: Hashable


class StaticPart(NamedTuple):
    """All of a pytree but its arrays.

    It can be hashed, so it serves as a static argument of `jit`, at a fraction of the cost of Equinox's filtered jit.

    Attributes:
        structure: how the leaves are nested.
        leaves: each leaf in turn, with None in the place of an array.
    """

    structure: PyTreeDef
    leaves: tuple[_StaticLeaf | None, ...]

    def fill(self, arrays: Iterable[AnyArray]) -> PyTree:
        """Rebuild the pytree, with these `arrays` in the places of its own."""
        remaining = iter(arrays)
        return self.structure.unflatten([next(remaining) if leaf is None else leaf.value for leaf in self.leaves])


class SplitTree(NamedTuple):
    """A pytree in the two parts that a compiled function takes.

    Attributes:
        arrays: its arrays, whose values may change without a new compilation.
        static: all the rest.
    """

    arrays: list[AnyArray]
    static: StaticPart


def split_arrays(tree: PyTree) -> SplitTree:
    """Separate the arrays of a `tree` from the rest of it."""
    leaves, structure = jax.tree.flatten(tree)
    arrays: list[PyTree] = [leaf for leaf in leaves if isinstance(leaf, _ARRAY_TYPES)]
    others = tuple(None if isinstance(leaf, _ARRAY_TYPES) else _StaticLeaf(type(leaf), leaf) for leaf in leaves)
    return SplitTree(arrays, StaticPart(structure, others))
