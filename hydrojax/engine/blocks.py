"""How the members of an ensemble are divided up, and how one device runs its share.

The members of a *block* advance together, as the lanes of vector instructions. A device runs its blocks one after
another. A *slab* is what all the devices run in one call of a compiled program, and a large ensemble takes several.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Int

from hydrojax.annotations import AnyArray, PyTree
from hydrojax.engine import hardware
from hydrojax.engine.lengths import ceil_div
from hydrojax.engine.trees import Tree

# What a kernel is given that is the same for all members, such as the model and its forcing.
Shared = TypeVar("Shared")

# The name of the axis along which members are spread over devices.
MEMBER_AXIS = "members"

# A slab has at most so many blocks for each device. Ctrl-C is only heard between slabs.
_BLOCKS_PER_SLAB = 64
# Up to so many slabs are sized to fit the ensemble.
_MOST_FITTED_SLABS = 16
# From so many blocks on, a device's work repays the longer compilation of `PlatformTuning.large_unroll`.
_MANY_BLOCKS = 32


class BlockLayout(NamedTuple):
    """The division of one slab of members.

    Attributes:
        devices: how many devices share the slab.
        blocks: how many blocks each device runs, one after another.
        block_size: how many members advance together in a block.
    """

    devices: int
    blocks: int
    block_size: int

    @property
    def members(self) -> int:
        """The number of members in a slab."""
        return self.devices * self.blocks * self.block_size

    def distribute(self, order: Int[AnyArray, " member"]) -> Int[AnyArray, "slab device share"]:
        """Say which members each device runs in each slab.

        Successive blocks go to the devices in turn, so that all get the same work even if `order` is sorted by effort.

        Args:
            order: the members' numbers. There must be a whole number of slabs of them.
        """
        by_block = order.reshape(-1, self.blocks, self.devices, self.block_size)
        return by_block.swapaxes(1, 2).reshape(-1, self.devices, self.blocks * self.block_size)


def plan_blocks(
    count: int, machine: hardware.Hardware, member_bytes: float, serial: bool, devices: int | None = None
) -> BlockLayout:
    """Choose the layout in which to run an ensemble.

    Args:
        count: the number of members.
        machine: the devices and their tuning.
        member_bytes: the working memory of one member, which bounds the size of a block.
        serial: whether a CPU should take the members one at a time.
        devices: if given, all members are run in a single slab on so many devices. Otherwise as many devices are used
            as is useful, and there may be several slabs.
    """
    tuning = machine.tuning
    fitting_in_memory = 1 if serial and tuning.is_cpu else machine.block_bytes // max(member_bytes, 1)
    largest_block = int(np.clip(fitting_in_memory, 1, tuning.block))
    lanes = min(tuning.lanes, largest_block)
    if tuning.is_cpu or count == 1:  # On a GPU idle lanes are free, and XLA fuses less in a narrower block.
        lanes = min(lanes, count)

    devices_used = devices or min(len(machine.devices), ceil_div(count, lanes))
    members_per_device = ceil_div(count, devices_used)
    blocks = ceil_div(members_per_device, largest_block)
    members_per_block = ceil_div(members_per_device, blocks)
    block_size = min(ceil_div(members_per_block, lanes) * lanes, largest_block)

    # A few slabs are made equal, since the last is run in full however few members are left for it. Many slabs take
    # the one size that all large ensembles share, and with it one compiled program.
    slabs = 1 if devices else ceil_div(blocks, _BLOCKS_PER_SLAB)
    blocks_per_slab = ceil_div(blocks, slabs) if slabs <= _MOST_FITTED_SLABS else _BLOCKS_PER_SLAB
    return BlockLayout(devices_used, blocks_per_slab, block_size)


def run_blocks(
    kernel: Callable[[Shared, PyTree], PyTree], shared: Shared, members: PyTree, layout: BlockLayout
) -> PyTree:
    """Run `kernel(shared, member)` for one device's `members`, block by block, and stack the results."""
    run_member = partial(kernel, shared)
    tuning = hardware.current().tuning
    if layout.block_size == 1:
        return lax.map(run_member, members)
    if layout.blocks == 1:
        return jax.vmap(run_member)(members)
    if layout.blocks >= _MANY_BLOCKS:
        tuning = replace(tuning, unroll=tuning.large_unroll)
    with hardware.tuned(tuning):
        return lax.map(run_member, members, batch_size=layout.block_size)


def mesh_of(devices: Sequence[jax.Device]) -> Mesh:
    """Line the `devices` up along `MEMBER_AXIS`."""
    return Mesh(np.array(devices), (MEMBER_AXIS,))


def copy_to_devices(arrays: Tree, devices: Sequence[jax.Device]) -> Tree:
    """Put a whole copy of `arrays` on each of the `devices`."""
    destination = NamedSharding(mesh_of(devices), PartitionSpec()) if len(devices) > 1 else devices[0]
    return jax.device_put(jax.device_get(arrays), destination)
