"""Run a function of one member for many members: vectorised in blocks, with the blocks spread over devices.

The function is called a *kernel*, and has the form `kernel(shared, member)`. `shared` is the same for all members.
`member` is one row of `members`, a pytree whose arrays have the members along their first axis. A kernel must be a
module-level function, so that one compilation serves every call with the same shapes.
"""

from collections.abc import Callable, Mapping
from functools import cache, partial
from types import ModuleType
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec
from jaxtyping import Float, Int

from hydrojax.annotations import AnyArray, PyTree
from hydrojax.engine import hardware
from hydrojax.engine.blocks import MEMBER_AXIS, BlockLayout, Shared, copy_to_devices, mesh_of, plan_blocks, run_blocks
from hydrojax.engine.compiled import Compiled, remembered
from hydrojax.engine.trees import StaticPart, count_members, is_traced, split_arrays

Kernel: TypeAlias = Callable[[PyTree, PyTree], PyTree]
Shape: TypeAlias = tuple[int, ...]
# For each member, any figure that rises with the work that it takes. None or a single number says that all are alike.
Effort: TypeAlias = Float[AnyArray, " member"] | float | None

_Output = TypeVar("_Output")


def _run_slab(
    kernel: Kernel,
    machine: hardware.Hardware,
    layout: BlockLayout | None,
    static: StaticPart,
    arrays: list[AnyArray],
    members: PyTree,
) -> PyTree:
    """Run `kernel` for one slab of `members`, or for a single member with no member axis if `layout` is None.

    `static` and `arrays` are the two parts of what the members share. `machine` must be an argument even where it is
    not used here: its tuning is read while tracing, so another machine needs another compilation.
    """
    if layout is None:
        return kernel(static.fill(arrays), members)

    def on_device(arrays: list[AnyArray], members: PyTree) -> PyTree:
        return run_blocks(kernel, static.fill(arrays), members, layout)

    if layout.devices == 1:
        return on_device(arrays, members)
    whole = PartitionSpec()
    divided = PartitionSpec(MEMBER_AXIS)
    mesh = mesh_of(machine.devices[: layout.devices])
    on_all_devices = jax.shard_map(on_device, mesh=mesh, in_specs=(whole, divided), out_specs=divided, check_vma=False)
    return on_all_devices(arrays, members)


_compiled_slab = Compiled(_run_slab, static=4)


class Ensemble:
    """A kernel with its shared argument, ready to be run for many members again and again.

    The shared arrays are sent to the devices once. Devices never wait for each other, since the results are gathered
    on the host.

    Args:
        kernel: the function `kernel(shared, member)`.
        shared: what is the same for all members.
        count: the number of members for which the blocks are planned. A call may have more or fewer.
        member_bytes: the working memory of one member, which bounds the size of a block.
        serial: whether members branch apart, so that a CPU does better to take them one at a time.
        traced: whether the members will be traced, as inside a caller's `jit` or `grad`.

    Attributes:
        compiled: the compiled function of one slab of members.
    """

    def __init__(
        self,
        kernel: Callable[[Shared, PyTree], PyTree],
        shared: Shared,
        count: int,
        member_bytes: float = 0,
        serial: bool = False,
        traced: bool = False,
    ) -> None:
        machine = hardware.current()
        arrays, static = split_arrays(shared)
        self._traced = traced or is_traced(arrays)
        # Inside a caller's jit or grad, the devices are the caller's to choose.
        self._layout = plan_blocks(count, machine, member_bytes, serial, devices=1 if self._traced else None)
        if not self._traced:
            arrays = copy_to_devices(arrays, machine.devices[: self._layout.devices])
        self.compiled = partial(_compiled_slab, kernel, machine, self._layout, static, arrays)

    def __call__(self, members: PyTree, effort: Effort = None) -> PyTree:
        """Return the kernel's results, stacked in the order of the `members`. Those of like `effort` share a block."""
        count = count_members(members)
        slabs = self._rows_of_slabs(count, effort)
        if self._traced:
            parts = [self.compiled(_take_rows(members, rows, jnp)) for rows in slabs]
            return jax.tree.map(lambda *pieces: jnp.concatenate(pieces)[:count], *parts)

        results = None
        for rows in slabs:
            part = self.compiled(_take_rows(members, rows, np))
            if results is None:
                results = jax.tree.map(lambda leaf: np.empty((count, *leaf.shape[1:]), leaf.dtype), part)
            for result, leaf in zip(jax.tree.leaves(results), jax.tree.leaves(part), strict=True):
                for shard in leaf.addressable_shards:  # A shard is what one device has worked out.
                    rows_of_device = rows[shard.index[0]]
                    result[rows_of_device] = shard.data
        return results

    def _rows_of_slabs(self, count: int, effort: Effort) -> Int[np.ndarray, "slab member"]:
        """Say which of `count` members each slab runs. The last slab is filled up with copies of one member."""
        layout = self._layout
        if effort is not None and np.ndim(effort) > 0 and count > layout.block_size and not self._traced:
            order = np.argsort(effort)
        else:
            order = np.arange(count)
        padding = np.full(-count % layout.members, order[0])
        return np.reshape(layout.distribute(np.append(order, padding)), (-1, layout.members))


def _take_rows(members: PyTree, rows: Int[np.ndarray, " member"], xp: ModuleType) -> PyTree:
    """Select these `rows` of every array, with `xp`, which is NumPy or `jax.numpy`."""
    return jax.tree.map(lambda leaf: xp.asarray(leaf)[rows], members)


def map_members(
    kernel: Callable[[Shared, PyTree], PyTree],
    shared: Shared,
    members: PyTree,
    member_bytes: float = 0,
    serial: bool = False,
    effort: Effort = None,
) -> PyTree:
    """Run `kernel(shared, member)` for all `members`, and stack the results. Unless traced, they are NumPy arrays.

    This is a single call of an `Ensemble`, which explains the arguments.
    """
    ensemble = Ensemble(kernel, shared, count_members(members), member_bytes, serial, traced=is_traced(members))
    return ensemble(members, effort)


def run_one(kernel: Callable[[Shared, PyTree], _Output], shared: Shared, member: PyTree) -> _Output:
    """Compile and run `kernel(shared, member)` for a single member."""
    arrays, static = split_arrays(shared)
    return _compiled_slab(kernel, hardware.current(), None, static, arrays, member)


def run_members(
    kernel: Callable[[Shared, PyTree], PyTree],
    shared: Shared,
    members: PyTree,
    member_bytes: float = 0,
    serial: bool = False,
    effort: Effort = None,
) -> PyTree:
    """Like `map_members`, for results that are handed to the user, who may write to the arrays.

    If `members` holds no array, the kernel is run once and the results have no member axis.
    """
    if jax.tree.leaves(members):
        results = map_members(kernel, shared, members, member_bytes, serial, effort)
    else:
        results = run_one(kernel, shared, members)
    return results if is_traced(results) else jax.tree.map(_as_writable, results)


def _as_writable(array: AnyArray) -> np.ndarray | np.generic:
    """Return a NumPy array that can be written to, or a NumPy scalar if the `array` has no axes."""
    return np.require(np.asarray(array), requirements="W")[()]


class _ArrayForm(NamedTuple):
    """All that tracing needs to know of an array."""

    shape: Shape
    dtype: str


@cache
def _traced_shapes(kernel: Kernel, static: StaticPart, forms: tuple[_ArrayForm, ...]) -> dict[str, Shape]:
    placeholders = [jax.ShapeDtypeStruct(form.shape, form.dtype) for form in forms]
    results = jax.eval_shape(lambda arrays: kernel(static.fill(arrays), None), placeholders)
    return {name: result.shape for name, result in results.items()}


def shapes_of(kernel: Callable[[Shared, None], Mapping[str, AnyArray]], shared: Shared) -> dict[str, Shape]:
    """Return the shape of each array in the dict that `kernel(shared, None)` gives. It is traced once and never run."""
    arrays, static = split_arrays(shared)
    forms = tuple(_ArrayForm(array.shape, array.dtype.name) for array in arrays)
    return remembered(_traced_shapes, kernel, static, forms)
