"""Run a function of one member over many: vectorised in blocks, with the blocks spread over devices."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hydrojax.engine import hardware

Kernel = Callable[[Any, Any], Any]

# Larger ensembles go through one compiled program in slabs, between which Ctrl-C is heard.
_BLOCKS_PER_SLAB = 64
_FEW_SLABS = 16
_LARGE = 32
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


def namespace(*trees: Any) -> Any:
    """NumPy, or jax.numpy under a trace. Bookkeeping written for both costs no compilation, yet can be traced."""
    return jnp if is_traced(trees) else np


def _mesh(machine: hardware.Hardware, layout: _Layout) -> Mesh:
    return Mesh(np.array(machine.devices[: layout.devices]), ("members",))


def _plan(count: int, machine: hardware.Hardware, member_bytes: float, traced: bool) -> _Layout:
    tuning = machine.tuning
    widest = int(np.clip(machine.block_bytes // max(member_bytes, 1), 1, tuning.block))
    lanes = min(tuning.lanes, widest, count)
    # Inside a caller's jit or grad, the devices are the caller's to choose.
    devices = 1 if traced else min(len(machine.devices), ceil_div(count, lanes))
    share = ceil_div(count, devices)
    blocks = ceil_div(share, widest)
    block = min(ceil_div(ceil_div(share, blocks), lanes) * lanes, widest)
    # A few slabs are made equal, since the last is run in full. Many take the one size that all large ensembles share.
    slabs = 1 if traced else ceil_div(blocks, _BLOCKS_PER_SLAB)
    return _Layout(devices, ceil_div(blocks, slabs) if slabs <= _FEW_SLABS else _BLOCKS_PER_SLAB, block)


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
        tuning = replace(machine.tuning, unroll=machine.tuning.large_unroll)
        with hardware.tuned(tuning if layout.blocks >= _LARGE else machine.tuning):
            return lax.map(one, members, batch_size=layout.block)

    if layout.devices == 1:
        return on_device(arrays, members)
    mesh = _mesh(machine, layout)
    split = PartitionSpec("members")
    return jax.shard_map(on_device, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False)(
        arrays, members
    )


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
        arrays, static = _split(shared)
        self._traced = traced or is_traced(arrays)
        self._layout = _plan(count, machine, math.inf if serial and machine.tuning.host else member_bytes, self._traced)
        if not self._traced and self._layout.devices > 1:
            everywhere = NamedSharding(_mesh(machine, self._layout), PartitionSpec())
            arrays = jax.device_put([np.asarray(x) for x in arrays], everywhere)
        elif not self._traced:
            arrays = jax.device_put(arrays)
        self._run = partial(_run, kernel, machine, self._layout, static, arrays)

    def __call__(self, members: Any, effort: Any = None) -> Any:
        """Members of like `effort` share a block."""
        count, (devices, blocks, block) = len(jax.tree.leaves(members)[0]), self._layout
        order = np.argsort(effort) if not self._traced and np.ndim(effort) and count > block else np.arange(count)
        order = np.append(order, np.full(-count % self._layout.members, order[0]))
        # The blocks are dealt to the devices in turn, so that all get the same work.
        slabs = order.reshape(-1, blocks, devices, block).swapaxes(1, 2).reshape(-1, self._layout.members)
        if self._traced:
            parts = [self._run(_taken(members, rows, jnp)) for rows in slabs]
            return jax.tree.map(lambda *x: jnp.concatenate(x)[:count], *parts)
        results = None
        for rows in slabs:
            part = self._run(_taken(members, rows, np))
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
    arrays, static = _split(shared)
    return _run(kernel, hardware.current(), None, static, arrays, member)


def shapes_of(kernel: Kernel, shared: Any) -> Any:
    """Those of `kernel(shared, None)`, which is traced once and never run."""
    arrays, static = _split(shared)
    return _run.eval_shape(kernel, hardware.current(), None, static, arrays, None)


def run_members(
    kernel: Kernel, shared: Any, members: Any, member_bytes: float = 0, serial: bool = False, effort: Any = None
) -> Any:
    """`map_members` for users, who may write to the arrays. If `members` holds none, one run with no member axis."""
    if jax.tree.leaves(members):
        out = map_members(kernel, shared, members, member_bytes, serial, effort)
    else:
        out = run_one(kernel, shared, members)
    return out if is_traced(out) else jax.tree.map(lambda x: np.require(np.asarray(x), requirements="W")[()], out)
