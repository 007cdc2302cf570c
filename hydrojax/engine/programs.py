"""Compile a whole step of a method as one program, whose state stays on the devices between calls.

Every device does the same bookkeeping on its own copy of the state. Only the members' runs are shared out.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import PartitionSpec
from jaxtyping import Shaped

from hydrojax.annotations import AnyArray, PyTree
from hydrojax.engine import hardware
from hydrojax.engine.blocks import MEMBER_AXIS, Shared, copy_to_devices, mesh_of, plan_blocks, run_blocks
from hydrojax.engine.compiled import Compiled
from hydrojax.engine.members import Effort
from hydrojax.engine.random import RawKey
from hydrojax.engine.trees import StaticPart, Tree, count_members, split_arrays


def _run_step(
    step: Callable[..., PyTree],
    machine: hardware.Hardware,
    static: StaticPart,
    arrays: list[AnyArray],
    state: PyTree,
    key: RawKey,
) -> PyTree:
    """Run `step` on every device of the `machine`. `static` and `arrays` are the two parts of its shared arguments."""

    def on_device(arrays: list[AnyArray], state: PyTree, key: RawKey) -> PyTree:
        with hardware.using(machine):
            next_state = step(*static.fill(arrays), state, key)
        # If the state came out with other dtypes than it went in with, the next call would compile again.
        return jax.tree.map(lambda new, old: lax.convert_element_type(new, old.dtype), next_state, state)

    if len(machine.devices) == 1:
        return on_device(arrays, state, key)
    whole = PartitionSpec()
    mesh = mesh_of(machine.devices)
    on_all_devices = jax.shard_map(on_device, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)
    return on_all_devices(arrays, state, key)


_compiled_step = Compiled(_run_step, static=3)
# The older of jax 0.10's two code generators for CPUs compiles the many small parts of a step a third quicker.
# Its code for stored series is slower, so it serves only where a member stores nothing, or seldom runs.
_quickly_compiled_step = Compiled(_run_step, static=3, options={"xla_cpu_use_fusion_emitters": False})


class Program:
    """A method's `step(*shared, state, key)`, compiled as a function from a state and a key to the next state.

    Args:
        step: a function of a module or a class, so that one compilation serves every call with the same shapes.
            It runs its members with `map_in_program`.
        shared: the leading arguments of `step`, which stay the same from call to call.
        members: how many members run side by side. With the next two, this decides how many devices are used.
        member_bytes: the working memory of one member.
        serial: whether members branch apart, so that a CPU does better to take them one at a time.
        few_runs: whether the program is called so seldom that a quick compilation counts for more than quick code.

    Attributes:
        compiled: the compiled function of a state and a key.
    """

    def __init__(
        self,
        step: Callable[..., PyTree],
        shared: tuple[PyTree, ...],
        members: int,
        member_bytes: float = 0,
        serial: bool = False,
        few_runs: bool = False,
    ) -> None:
        machine = hardware.current()
        layout = plan_blocks(members, machine, member_bytes, serial)
        self._devices = machine.devices[: layout.devices]
        arrays, static = split_arrays(shared)

        has_older_generator = machine.tuning.is_cpu and jax.__version_info__ < (0, 11)
        suits_older_generator = (not member_bytes or few_runs) and not serial
        run = _quickly_compiled_step if has_older_generator and suits_older_generator else _compiled_step
        machine = replace(machine, devices=self._devices)
        self.compiled = partial(run, step, machine, static, copy_to_devices(arrays, self._devices))

    def __call__(self, state: Tree, key: RawKey) -> Tree:
        """Start one step, and return at once with the next state, which the devices are still working out."""
        if not all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(state)):
            state = copy_to_devices(state, self._devices)
        return self.compiled(state, key)

    def from_host(self, state: Tree, key: RawKey) -> Tree:
        """Take one step with the state in NumPy, for a method that changes it on the host between all its steps."""
        return jax.device_get(self.compiled(jax.device_get(state), key))


def map_in_program(
    kernel: Callable[[Shared, PyTree], PyTree],
    shared: Shared,
    members: PyTree,
    member_bytes: float = 0,
    serial: bool = False,
    effort: Effort = None,
) -> PyTree:
    """Like `map_members`, for use in the step of a `Program`. Each device runs its share and gets all the results."""
    machine = hardware.current()
    count = count_members(members)
    layout = plan_blocks(count, machine, member_bytes, serial, devices=len(machine.devices))

    # Fill up the blocks, after sorting the members by their effort if that is known and can help.
    rows = None
    if effort is not None and np.ndim(effort) > 0 and count > layout.block_size:
        order = jnp.pad(jnp.argsort(effort), (0, layout.members - count), mode="edge")
        rows = layout.distribute(order).ravel()
        members = jax.tree.map(lambda leaf: jnp.asarray(leaf)[rows], members)
    else:
        members = jax.tree.map(lambda leaf: _repeat_last_row(leaf, layout.members), members)

    if layout.devices > 1:
        members = jax.tree.map(lambda leaf: _share_of_this_device(leaf, layout.devices), members)
    results = run_blocks(kernel, shared, members, layout)
    if layout.devices > 1:
        results = lax.all_gather(results, MEMBER_AXIS, tiled=True)

    # Drop the padding, and put the members back in their order.
    places = slice(count) if rows is None else jnp.zeros(count, int).at[rows].set(jnp.arange(len(rows)))
    return jax.tree.map(lambda leaf: leaf[places], results)


def _repeat_last_row(array: Shaped[Array, "member ..."], length: int) -> Shaped[Array, "length ..."]:
    padding = jnp.broadcast_to(array[-1], (length - len(array), *array.shape[1:]))
    return jnp.concatenate([array, padding])


def _share_of_this_device(array: Shaped[Array, "member ..."], devices: int) -> Shaped[Array, "share ..."]:
    by_device = array.reshape(devices, -1, *array.shape[1:])
    return by_device[lax.axis_index(MEMBER_AXIS)]
