"""Run a function of one member over many: vectorised in blocks, with the blocks spread over devices."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hydrojax.annotations import AnyArray
from hydrojax.engine import hardware
from hydrojax.engine.compiled import Compiled, remembered

Kernel = Callable[[Any, Any], Any]
Tree = TypeVar("Tree")
Shape = tuple[int, ...]

AXIS = "members"

# Larger ensembles go through one compiled program in slabs, between which Ctrl-C is heard.
_BLOCKS_PER_SLAB = 64
_FEW_SLABS = 16
_LARGE = 32
_ARRAYS = (np.ndarray, np.generic, jax.Array)


class BlockLayout(NamedTuple):
    """Each of `devices` runs `blocks` blocks, one after another, of `block` members that advance together."""

    devices: int
    blocks: int
    block: int

    @property
    def members(self) -> int:
        return self.devices * self.blocks * self.block

    def dealt(self, order: AnyArray) -> AnyArray:
        """For each slab and device, its rows of `order`. Blocks are dealt in turn, so that all get the same work."""
        by_block = order.reshape(-1, self.blocks, self.devices, self.block)
        return by_block.swapaxes(1, 2).reshape(-1, self.devices, self.blocks * self.block)


def ceil_div(a: int, b: int) -> int:
    return -(-a // b)


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def namespace(*trees: Any) -> Any:
    """NumPy, or jax.numpy under a trace: for a formula that programs contain, and that results need uncompiled."""
    return jnp if is_traced(trees) else np


def mesh_of(devices: Sequence[jax.Device]) -> Mesh:
    return Mesh(np.array(devices), (AXIS,))


def placed(arrays: Tree, devices: Sequence[jax.Device]) -> Tree:
    """A whole copy of `arrays` on each of `devices`."""
    everywhere = NamedSharding(mesh_of(devices), PartitionSpec()) if len(devices) > 1 else devices[0]
    return jax.device_put(jax.device_get(arrays), everywhere)


def plan(
    count: int, machine: hardware.Hardware, member_bytes: float, serial: bool, devices: int | None = None
) -> BlockLayout:
    """How to run `count` members: in slabs over as many devices as is useful, or all at once on so many `devices`."""
    tuning = machine.tuning
    fitting = 1 if serial and tuning.host else machine.block_bytes // max(member_bytes, 1)
    widest = int(np.clip(fitting, 1, tuning.block))
    lanes = min(tuning.lanes, widest)
    if tuning.host or count == 1:  # On a GPU idle lanes are free, and XLA fuses less in a narrower block.
        lanes = min(lanes, count)
    used = devices or min(len(machine.devices), ceil_div(count, lanes))
    share = ceil_div(count, used)
    blocks = ceil_div(share, widest)
    block = min(ceil_div(ceil_div(share, blocks), lanes) * lanes, widest)
    # A few slabs are made equal, since the last is run in full. Many take the one size that all large ensembles share.
    slabs = 1 if devices else ceil_div(blocks, _BLOCKS_PER_SLAB)
    return BlockLayout(used, ceil_div(blocks, slabs) if slabs <= _FEW_SLABS else _BLOCKS_PER_SLAB, block)


class Static(NamedTuple):
    """All of a tree but its arrays. It keys a compilation, at a fraction of the cost of a filtered jit."""

    structure: Any
    others: tuple[Any, ...]

    def fill(self, arrays: list[Any]) -> Any:
        supply = iter(arrays)
        return self.structure.unflatten([next(supply) if x is None else x[1] for x in self.others])


def split_arrays(tree: Any) -> tuple[list[Any], Static]:
    """The arrays of a `tree`, which a compiled function takes as arguments, and the rest."""
    leaves, structure = jax.tree.flatten(tree)
    others = tuple(None if isinstance(x, _ARRAYS) else (type(x), x) for x in leaves)
    return [x for x in leaves if isinstance(x, _ARRAYS)], Static(structure, others)


def over_blocks(kernel: Kernel, shared: Any, members: Any, layout: BlockLayout) -> Any:
    """The work of one device."""
    one, tuning = partial(kernel, shared), hardware.current().tuning
    if layout.block == 1:
        return lax.map(one, members)
    if layout.blocks == 1:
        return jax.vmap(one)(members)
    with hardware.tuned(replace(tuning, unroll=tuning.large_unroll) if layout.blocks >= _LARGE else tuning):
        return lax.map(one, members, batch_size=layout.block)


# `machine` keys the compilation even where it is not used, because its tuning is read while tracing.
def _run(
    kernel: Kernel, machine: hardware.Hardware, layout: BlockLayout | None, static: Static, arrays: Any, members: Any
) -> Any:
    if layout is None:
        return kernel(static.fill(arrays), members)

    def on_device(arrays: Any, members: Any) -> Any:
        return over_blocks(kernel, static.fill(arrays), members, layout)

    if layout.devices == 1:
        return on_device(arrays, members)
    mesh, split = mesh_of(machine.devices[: layout.devices]), PartitionSpec(AXIS)
    return jax.shard_map(on_device, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False)(
        arrays, members
    )


_compiled = Compiled(_run, static=4)


class Ensemble:
    """`kernel(shared, member)`, ready to be stacked over the leading axis of `count` members.

    `kernel` must be a module-level function, so that one compilation serves every call with the same
    shapes. `member_bytes` is the working memory of one member, which bounds the size of a block. `serial`
    says that members branch apart, so that a CPU does better to take them one at a time.
    Devices never wait for each other, since the results are gathered on the host.
    """

    def __init__(
        self,
        kernel: Kernel,
        shared: Any,
        count: int,
        member_bytes: float = 0,
        serial: bool = False,
        traced: bool = False,
    ) -> None:
        machine = hardware.current()
        arrays, static = split_arrays(shared)
        self._traced = traced or is_traced(arrays)
        # Inside a caller's jit or grad, the devices are the caller's to choose.
        self._layout = plan(count, machine, member_bytes, serial, devices=1 if self._traced else None)
        if not self._traced:
            arrays = placed(arrays, machine.devices[: self._layout.devices])
        self.compiled = partial(_compiled, kernel, machine, self._layout, static, arrays)

    def __call__(self, members: Any, effort: Any = None) -> Any:
        """Members of like `effort` share a block."""
        count, layout = len(jax.tree.leaves(members)[0]), self._layout
        sort = not self._traced and np.ndim(effort) and count > layout.block
        order = np.argsort(effort) if sort else np.arange(count)
        order = np.append(order, np.full(-count % layout.members, order[0]))
        slabs = np.reshape(layout.dealt(order), (-1, layout.members))
        if self._traced:
            parts = [self.compiled(_taken(members, rows, jnp)) for rows in slabs]
            return jax.tree.map(lambda *x: jnp.concatenate(x)[:count], *parts)
        results = None
        for rows in slabs:
            part = self.compiled(_taken(members, rows, np))
            if results is None:
                results = jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), part)
            for result, x in zip(jax.tree.leaves(results), jax.tree.leaves(part), strict=True):
                for shard in x.addressable_shards:
                    result[rows[shard.index[0]]] = shard.data
        return results


def _taken(members: Any, rows: np.ndarray, xp: Any) -> Any:
    return jax.tree.map(lambda x: xp.asarray(x)[rows], members)


def map_members(
    kernel: Kernel, shared: Any, members: Any, member_bytes: float = 0, serial: bool = False, effort: Any = None
) -> Any:
    """One call of an `Ensemble`. Unless it is traced, the results are NumPy arrays."""
    count = len(jax.tree.leaves(members)[0])
    return Ensemble(kernel, shared, count, member_bytes, serial, is_traced(members))(members, effort)


def run_one(kernel: Kernel, shared: Any, member: Any) -> Any:
    """`kernel(shared, member)`, compiled."""
    arrays, static = split_arrays(shared)
    return _compiled(kernel, hardware.current(), None, static, arrays, member)


@cache
def _traced_shapes(kernel: Kernel, static: Static, arrays: tuple[tuple[Shape, str], ...]) -> dict[str, Shape]:
    blanks = [jax.ShapeDtypeStruct(shape, dtype) for shape, dtype in arrays]
    found = jax.eval_shape(lambda given: kernel(static.fill(given), None), blanks)
    return {name: value.shape for name, value in found.items()}


def shapes_of(kernel: Kernel, shared: Any) -> dict[str, Shape]:
    """The shape of each array in the dict that `kernel(shared, None)` gives. It is traced once and never run."""
    arrays, static = split_arrays(shared)
    return remembered(_traced_shapes, kernel, static, tuple((x.shape, x.dtype.name) for x in arrays))


def run_members(
    kernel: Kernel, shared: Any, members: Any, member_bytes: float = 0, serial: bool = False, effort: Any = None
) -> Any:
    """`map_members` for users, who may write to the arrays. If `members` holds none, one run with no member axis."""
    if jax.tree.leaves(members):
        out = map_members(kernel, shared, members, member_bytes, serial, effort)
    else:
        out = run_one(kernel, shared, members)
    return out if is_traced(out) else jax.tree.map(lambda x: np.require(np.asarray(x), requirements="W")[()], out)
