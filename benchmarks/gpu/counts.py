"""Compile one program for an A100, and read from XLA's plan what the card and the host would have to do."""

import re
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jax
from jax.experimental import topologies

from hydrojax.engine import hardware

CARD_BYTES = 85_100_068_864
_CARD = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "shared_memory_per_block": 49152,
    "shared_memory_per_core": 167936,
    "shared_memory_per_block_optin": 166912,
    "threads_per_core_limit": 2048,
    "core_count": 108,
    "fpus_per_core": 64,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "memory_bandwidth": 2_039_000_000_000,
    "l2_cache_size": 40 * 2**20,
    "clock_rate_ghz": 1.41,
    "device_memory_size": CARD_BYTES,
    "cuda_compute_capability": "{ major: 8 minor: 0 }",
    "registers_per_core_limit": 65536,
    "registers_per_block_limit": 65536,
    "driver_version": '"13.0.0"',
    "runtime_version": '"13.0.0"',
}
# These spare time within each kernel's compilation, and leave the plan as it is.
_UNPOLISHED = {"xla_gpu_disable_gpuasm_optimizations": True, "xla_llvm_disable_expensive_passes": True}
# These hold other operations, or only order them.
_NO_WORK = ("CommandBuffer", "Sequential", "While", "Conditional", "DynamicSliceFusion", "AsyncStart", "AsyncDone")


@dataclass(frozen=True)
class A100(hardware.Hardware):
    """A CPU that traces programs as the card would have them. JAX takes three quarters of a card's memory."""

    @property
    def memory_bytes(self):
        return int(0.75 * CARD_BYTES)


@cache
def _on_the_card():
    facts = " ".join(f"{name}: {value}" for name, value in _CARD.items())
    config = (
        f'gpu_device_info {{ {facts} }} platform_name: "CUDA" dnn_version_info {{ major: 9 minor: 20 }} '
        'runtime_version { major: 13 } device_description_str: "NVIDIA A100-SXM4-80GB"'
    )
    device = topologies.get_topology_desc("", "cuda", target_config=config, topology="1x1x1").devices[0]
    return jax.sharding.SingleDeviceSharding(device)


class Counts(NamedTuple):
    """For one call. A loop whose length depends on the data counts as one turn, and a branch as all its ways.

    Attributes:
        launches: of kernels and of copies.
        waits: how often the host must wait for the card, to choose a branch or to end a loop.
        peak_bytes: of the card's memory.
    """

    launches: int
    waits: int
    peak_bytes: int


class _Holder(NamedTuple):
    """An operation around others: its indentation in the plan, how often they run, and whether as a CUDA graph."""

    indent: int
    turns: int
    in_graph: bool


def count(plan, loop_lengths):
    """The launches and the waits in XLA's `plan`. `loop_lengths` are those of its loops, None where unknown."""
    lengths, holders = iter(loop_lengths), [_Holder(-1, 1, False)]
    launches, waits, test_is_skipped = 0, 0, False
    for line in plan.splitlines():
        test_is_skipped &= line.strip() != "body:"
        if not (found := re.match(r"( *)\d+: k(\w+)", line)):
            continue
        indent, kind = len(found[1]), found[2]
        while holders[-1].indent >= indent:
            holders.pop()
        _, turns, in_graph = holders[-1]
        length = next(lengths) if kind == "While" else 1
        launches += turns * (kind not in _NO_WORK and not test_is_skipped)
        waits += turns * ((kind == "Conditional" or length is None) and not in_graph)
        if kind == "While":  # The host counts the turns of a loop of known length by itself.
            test_is_skipped = length is not None and not in_graph
        holders.append(_Holder(indent, turns * (length or 1), in_graph or kind == "CommandBuffer"))
    assert next(lengths, "end") == "end", "The plan has fewer loops than XLA lists."
    return launches, waits


def _loop_lengths(program, metadata):
    lines = dict(re.findall(r"%([\w.-]+) = .* while\((.*)", program))
    names = re.findall(r'profile_annotation: "([^"]*)"[^}]*}\s*thunk_kind: "kWhile"', metadata)
    lengths = [re.search(r'"known_trip_count":{"n":"(\d+)"', lines[name]) for name in names]
    return [int(found[1]) if found else None for found in lengths]


def counts_of(function, static, arguments):
    """The `Counts` of the jitted `function` with these `static` arguments, and then arrays like `arguments`."""

    def on_card(array):
        found = jax.typeof(array)
        return jax.ShapeDtypeStruct(found.shape, found.dtype, sharding=_on_the_card(), weak_type=found.weak_type)

    with tempfile.TemporaryDirectory() as folder:
        compiled = function.lower(*static, *jax.tree.map(on_card, arguments)).compile(
            _UNPOLISHED | {"xla_dump_to": folder}
        )
        plan, metadata = (
            next(Path(folder).glob(f"*{name}.txt")).read_text() for name in ("after_thunk_passes", "thunk_metadata")
        )
    memory = compiled.memory_analysis()
    peak = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
    return Counts(*count(plan, _loop_lengths(compiled.as_text(), metadata)), peak)
