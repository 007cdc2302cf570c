"""Compile a whole step of a method as one program, whose state stays on the devices between calls.

Every device does the same bookkeeping on its own copy of the state. Only the members' runs are shared out.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import PartitionSpec

from hydrojax.engine import hardware
from hydrojax.engine.compiled import Compiled
from hydrojax.engine.members import AXIS, Kernel, Static, Tree, mesh_of, over_blocks, placed, plan, split_arrays
from hydrojax.engine.random import RawKey


def _run(
    step: Callable[..., Tree], machine: hardware.Hardware, static: Static, arrays: list[Array], state: Tree, key: RawKey
) -> Tree:
    def on_device(arrays: list[Array], state: Tree, key: RawKey) -> Tree:
        with hardware.using(machine):
            advanced = step(*static.fill(arrays), state, key)
        # With other types than it went in with, the state would be compiled for again.
        return jax.tree.map(lambda new, old: lax.convert_element_type(new, old.dtype), advanced, state)

    if len(machine.devices) == 1:
        return on_device(arrays, state, key)
    whole = PartitionSpec()
    return jax.shard_map(on_device, mesh=mesh_of(machine.devices), in_specs=whole, out_specs=whole, check_vma=False)(
        arrays, state, key
    )


_compiled = Compiled(_run, static=3)
# The older of jax 0.10's two code generators for CPUs is a third quicker over the many small parts of a step.
# Its code for stored series is slower, so it serves only where a member stores nothing, or seldom runs.
_compiled_quickly = Compiled(_run, static=3, options={"xla_cpu_use_fusion_emitters": False})


class Program:
    """`step(*shared, state, key)`, compiled as a function from a state and a key to the next state.

    Args:
        step: a function of a module or a class, so that one compilation serves every call with the same shapes.
            It runs its members with `map_in_program`.
        shared: what stays the same from call to call.
        members: how many run side by side. With the next two, this decides how many devices are used.
        member_bytes, serial: as in `Ensemble`.
        few_runs: it is called so seldom that a quick compilation counts for more than quick code.
    """

    def __init__(
        self,
        step: Callable[..., Any],
        shared: tuple[object, ...],
        members: int,
        member_bytes: float = 0,
        serial: bool = False,
        few_runs: bool = False,
    ) -> None:
        machine = hardware.current()
        self._devices = machine.devices[: plan(members, machine, member_bytes, serial).devices]
        arrays, static = split_arrays(shared)
        quick = machine.tuning.host and jax.__version_info__ < (0, 11) and (not member_bytes or few_runs) and not serial
        run = _compiled_quickly if quick else _compiled
        self.compiled = partial(
            run, step, replace(machine, devices=self._devices), static, placed(arrays, self._devices)
        )

    def __call__(self, state: Tree, key: RawKey) -> Tree:
        """It returns at once, with a state that the devices are still working out."""
        if not all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(state)):
            state = placed(state, self._devices)
        return self.compiled(state, key)

    def from_host(self, state: Tree, key: RawKey) -> Tree:
        """The next state in NumPy, for a method whose host changes the state between all its steps."""
        return jax.device_get(self.compiled(jax.device_get(state), key))


def map_in_program(
    kernel: Kernel, shared: Any, members: Any, member_bytes: float = 0, serial: bool = False, effort: Any = None
) -> Any:
    """`map_members` for the step of a `Program`. Each device runs its share, and all get all the results."""
    machine, count = hardware.current(), len(jax.tree.leaves(members)[0])
    layout = plan(count, machine, member_bytes, serial, devices=len(machine.devices))
    by_effort = np.ndim(effort) > 0 and count > layout.block
    if by_effort:
        rows = layout.dealt(jnp.pad(jnp.argsort(effort), (0, layout.members - count), mode="edge")).ravel()
        members = jax.tree.map(lambda x: jnp.asarray(x)[rows], members)
    else:
        members = jax.tree.map(lambda x: _lengthened(x, layout.members), members)
    if layout.devices > 1:
        members = jax.tree.map(lambda x: x.reshape(layout.devices, -1, *x.shape[1:])[lax.axis_index(AXIS)], members)
    results = over_blocks(kernel, shared, members, layout)
    if layout.devices > 1:
        results = lax.all_gather(results, AXIS, tiled=True)
    places = jnp.zeros(count, int).at[rows].set(jnp.arange(len(rows))) if by_effort else slice(count)
    return jax.tree.map(lambda x: x[places], results)


def _lengthened(x: Array, length: int) -> Array:
    """`x`, with its last row repeated up to `length` rows."""
    return jnp.concatenate([x, jnp.broadcast_to(x[-1], (length - len(x), *x.shape[1:]))])
