"""The settings that JAX and XLA need before they start. Imports neither, and overrides no user's choice."""

import gc
import os
import sys
import warnings
from importlib import metadata

from hydrojax.errors import HydrojaxWarning

_EXTRA_FLAG = "--xla_backend_extra_options="
_EXTRA_OPTIONS = {
    # XLA's CPU runtime dispatches each operation of a loop body separately unless the loop counts as small.
    "xla_cpu_small_while_loop_byte_threshold": "1000000000",
    # LLVM would unroll the loop over a small block of members before it could vectorise it.
    "xla_cpu_disable_loop_unrolling": "true",
}
_XLA_FLAGS = {
    "xla_cpu_prefer_vector_width": "512",
    # Lets a loop update its states in place instead of copying them at every step.
    "xla_cpu_copy_insertion_use_region_analysis": "true",
    # A core that waits for another would end the process after 40 s, as after a long step or a laptop's sleep.
    "xla_cpu_collective_call_terminate_timeout_seconds": "1000000000",
    "xla_cpu_collective_call_warn_stuck_timeout_seconds": "100000000",
    # Loops and branches join the CUDA graphs, so that a GPU need not wait for the host to take them.
    "xla_gpu_enable_command_buffer": "+WHILE,+CONDITIONAL",
}
# XLA ends the process on a flag that it does not know, so these go only to versions known to have them.
_NEWEST_KNOWN = (0, 12)
_lent: dict[str, str] = {}


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def merged_flags(given: str) -> str:
    """The user's `XLA_FLAGS`, with ours added where they are silent."""
    known = tuple(map(int, metadata.version("jaxlib").split(".")[:2])) <= _NEWEST_KNOWN
    flags = [f"--{name}={value}" for name, value in _XLA_FLAGS.items() if known and name not in given]
    if extra := ",".join(f"{name}={value}" for name, value in _EXTRA_OPTIONS.items() if name not in given):
        if _EXTRA_FLAG in given:
            given = given.replace(_EXTRA_FLAG, f"{_EXTRA_FLAG}{extra},")
        else:
            flags.append(_EXTRA_FLAG + extra)
    return " ".join([given, *flags]).strip()


def missing_flags(given: str) -> list[str]:
    """The names of our settings that the flags `given` lack, or set otherwise."""
    return [name for name, value in (_EXTRA_OPTIONS | _XLA_FLAGS).items() if f"{name}={value}" not in given]


def configure() -> None:
    """Turn on float64, make each core a device, and have time loops compiled whole."""
    given = os.environ.get("XLA_FLAGS", "")
    if not given.strip() or given.lstrip().startswith("-"):  # Otherwise it names a file of flags.
        os.environ["XLA_FLAGS"] = merged_flags(given)
    wanted: dict[str, int] = {"JAX_ENABLE_X64": True}
    if "xla_force_host_platform_device_count" not in given:
        wanted["JAX_NUM_CPU_DEVICES"] = usable_cores()
    wanted = {name: value for name, value in wanted.items() if name not in os.environ}
    if "jax" not in sys.modules:
        _lent.update({name: str(value) for name, value in wanted.items()})
        os.environ.update(_lent)
        return
    config = sys.modules["jax"].config
    if config.jax_num_cpu_devices != -1:
        wanted.pop("JAX_NUM_CPU_DEVICES", None)
    try:
        for name, value in wanted.items():
            config.update(name.lower(), value)
    except RuntimeError:
        warnings.warn(
            "JAX had already started, so hydrojax runs on one core and several times slower than it can. "
            "Import hydrojax before making any JAX array.",
            HydrojaxWarning,
            stacklevel=3,
        )


def collect_seldom() -> None:
    """For a process of our own. Imports and tracing make a million lasting objects, which need no searching."""
    gc.set_threshold(200_000, 20, 20)


def release_environment() -> None:
    """Once JAX has read the variables set for it, take them back, so that no child process inherits them."""
    while _lent:
        name, value = _lent.popitem()
        if os.environ.get(name) == value:
            del os.environ[name]
