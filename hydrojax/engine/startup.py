"""The settings that JAX and XLA need before they start. Imports neither, and overrides no user's choice."""

import gc
import os
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module, metadata, util
from importlib.machinery import ModuleSpec
from types import ModuleType

from hydrojax.errors import HydrojaxWarning
from hydrojax.machine import usable_cores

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
# The flags with which XLA was started.
flags_in_use = ""


def _knows_jaxlib() -> bool:
    return tuple(map(int, metadata.version("jaxlib").split(".")[:2])) <= _NEWEST_KNOWN


def merged_flags(given: str) -> str:
    """The user's `XLA_FLAGS`, with ours added where they are silent."""
    known = _knows_jaxlib()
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


@contextmanager
def _environment_with(variables: Mapping[str, str]) -> Iterator[None]:
    """They are taken back afterwards, since a child process with another JAX could not start with them."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)


def _give_xla_its_flags(given: str) -> None:
    global flags_in_use
    names_a_file = given.strip() and not given.lstrip().startswith("-")
    flags_in_use = given if names_a_file else merged_flags(given)
    with _environment_with({"XLA_FLAGS": flags_in_use}):
        import_module("jaxlib.xla_client").CompileOptions()  # XLA reads the variable once, for its first options.
    if not _knows_jaxlib():
        warnings.warn(
            f"jaxlib {metadata.version('jaxlib')} is newer than hydrojax knows, so it runs without some settings for "
            "speed. The results are the same. Upgrade hydrojax, or install an older jax.",
            HydrojaxWarning,
            stacklevel=2,
        )


def _set_up(jax: ModuleType) -> None:
    """Turn on float64, make each core a device, and have time loops compiled whole."""
    given = os.environ.get("XLA_FLAGS", "")
    _give_xla_its_flags(given)
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)
    if jax.config.jax_num_cpu_devices != -1 or "xla_force_host_platform_device_count" in given:
        return
    try:
        jax.config.update("jax_num_cpu_devices", usable_cores())
    except RuntimeError:
        warnings.warn(
            "JAX had already started, so hydrojax runs on one core and several times slower than it can. "
            "Import hydrojax before making any JAX array.",
            HydrojaxWarning,
            stacklevel=4,
        )


class _AfterImportOfJax:
    """An entry of `sys.meta_path` that sets JAX up as soon as anyone has imported it."""

    searching = False

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "jax" or self.searching:
            return None
        self.searching = True
        try:
            spec = util.find_spec(name)
        finally:
            self.searching = False
        if spec and spec.loader:
            run_module = spec.loader.exec_module

            def run_and_set_up(module: ModuleType) -> None:
                run_module(module)
                _set_up(module)

            spec.loader.exec_module = run_and_set_up  # type: ignore[method-assign]
        return spec


def configure() -> None:
    """Set JAX up now if it is imported, and otherwise when it is. The environment is left as it was."""
    if "jax" in sys.modules:
        _set_up(sys.modules["jax"])
    else:
        sys.meta_path.insert(0, _AfterImportOfJax())


def collect_seldom() -> None:
    """For a process of our own. Imports and tracing make a million lasting objects, which need no searching."""
    gc.set_threshold(200_000, 20, 20)


def hide_dask() -> None:
    """For a process of our own that uses no cluster. If Dask is installed, xarray spends a second importing it."""
    if "xarray" not in sys.modules:  # Otherwise it has already seen Dask.
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
