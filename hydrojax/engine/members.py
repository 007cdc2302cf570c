"""Run a function of one member over many: vectorised in blocks, with the blocks spread over devices."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from hydrojax.engine import hardware

Kernel = Callable[[Any, Any], Any]

# Larger ensembles go through one compiled program in slabs, between which Ctrl-C is heard.
_BLOCKS_PER_SLAB = 64
_ARRAYS = (np.ndarray, np.generic, jax.Array)


class _Layout(NamedTuple):
    devices: int
    blocks: int
    block: int

    @property
    def members(self) -> int:
        return self.devices * self.blocks * self.block


def ceil_div(a: int, b: int) -> int:
    return -(-a // b)


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _plan(count: int, machine: hardware.Hardware, member_bytes: float, traced: bool) -> _Layout:
    tuning = machine.tuning
    widest = int(np.clip(machine.block_bytes // max(member_bytes, 1), 1, tuning.block))
    lanes = min(tuning.lanes, widest, count)
    # Inside a caller's jit or grad, the devices are the caller's to choose.
    devices = 1 if traced else min(len(machine.devices), ceil_div(count, lanes))
    share = ceil_div(count, devices)
    blocks = ceil_div(share, widest)
    block = min(ceil_div(ceil_div(share, blocks), lanes) * lanes, widest)
    return _Layout(devices, blocks if traced else min(blocks, _BLOCKS_PER_SLAB), block)


class _Static(NamedTuple):
    """All of a tree but its arrays. It keys a compilation, at a fraction of the cost of a filtered jit."""

    structure: Any
    others: tuple[Any, ...]

    def fill(self, arrays: list[Any]) -> Any:
        supply = iter(arrays)
        return self.structure.unflatten([next(supply) if x is None else x[1] for x in self.others])


def _split(tree: Any) -> tuple[list[Any], _Static]:
    leaves, structure = jax.tree.flatten(tree)
    others = tuple(None if isinstance(x, _ARRAYS) else (type(x), x) for x in leaves)
    return [x for x in leaves if isinstance(x, _ARRAYS)], _Static(structure, others)


# `machine` keys the compilation even where it is not used, because its tuning is read while tracing.
@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _run(
    kernel: Kernel, machine: hardware.Hardware, layout: _Layout | None, static: _Static, arrays: Any, members: Any
) -> Any:
    if layout is None:
        return kernel(static.fill(arrays), members)

    def on_device(arrays: Any, members: Any) -> Any:
        def one(member: Any) -> Any:
            return kernel(static.fill(arrays), member)

        if layout.block == 1:
            return lax.map(one, members)
        if layout.blocks == 1:
            return jax.vmap(one)(members)
        return lax.map(one, members, batch_size=layout.block)

    if layout.devices == 1:
        return on_device(arrays, members)
    mesh = Mesh(np.array(machine.devices[: layout.devices]), ("members",))
    split = PartitionSpec("members")
    return jax.shard_map(
        on_device, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
    )(arrays, members)


def map_members(kernel: Kernel, shared: Any, members: Any, member_bytes: float = 0, *, serial: bool = False) -> Any:
    """Stack `kernel(shared, member)` over the leading axis of the arrays in `members`.

    `kernel` must be a module-level function, so that one compilation serves every call with the same
    shapes. `member_bytes` is the working memory of one member, which bounds the size of a block. `serial`
    says that members branch apart, so that a CPU does better to take them one at a time.
    Devices never wait for each other, since the results are gathered on the host.
    """
    machine = hardware.current()
    count = len(jax.tree.leaves(members)[0])
    arrays, static = _split(shared)
    traced = is_traced((arrays, members))
    layout = _plan(count, machine, math.inf if serial and machine.tuning.host else member_bytes, traced)
    members = jax.tree.map(jnp.asarray if traced else np.asarray, members)
    if not traced and layout.devices > 1:  # An array committed to one device could not be used on the others.
        arrays = [np.asarray(x) for x in arrays]

    def slab(start: int) -> Any:
        rows = np.minimum(np.arange(start, start + layout.members), count - 1)
        out = _run(kernel, machine, layout, static, arrays, jax.tree.map(lambda x: x[rows], members))
        return jax.tree.map(lambda x: (x if is_traced(x) else np.asarray(x))[: count - start], out)

    slabs = [slab(start) for start in range(0, count, layout.members)]
    if len(slabs) == 1:
        return slabs[0]
    return jax.tree.map(lambda *parts: (jnp if is_traced(parts) else np).concatenate(parts), *slabs)


def run_one(kernel: Kernel, shared: Any, member: Any) -> Any:
    """`kernel(shared, member)`, compiled."""
    arrays, static = _split(shared)
    return _run(kernel, hardware.current(), None, static, arrays, member)


def run_members(kernel: Kernel, shared: Any, members: Any, member_bytes: float = 0) -> Any:
    """`map_members` as JAX arrays; if `members` holds no array, one run with no member axis."""
    if jax.tree.leaves(members):
        return jax.device_put(map_members(kernel, shared, members, member_bytes))
    return run_one(kernel, shared, members)
