"""The settings that JAX and XLA need before they start.

Importing this module imports neither of them, and it overrides no choice that the user has made.
"""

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

# This one flag of XLA carries a list of further options, with commas between them.
_EXTRA_OPTIONS_FLAG = "--xla_backend_extra_options="
_EXTRA_OPTIONS = {
    # XLA's CPU runtime dispatches each operation of a loop body separately unless the loop counts as small.
    "xla_cpu_small_while_loop_byte_threshold": "1000000000",
    # LLVM would unroll the loop over a small block of members before it could vectorise it.
    "xla_cpu_disable_loop_unrolling": "true",
}
_XLA_FLAGS = {
    # Allows the widest vector instructions that a processor may have.
    "xla_cpu_prefer_vector_width": "512",
    # Lets a loop update its states in place instead of copying them at every step.
    "xla_cpu_copy_insertion_use_region_analysis": "true",
    # A core that waits for another would end the process after 40 s, as after a long step or a laptop's sleep.
    "xla_cpu_collective_call_terminate_timeout_seconds": "1000000000",
    "xla_cpu_collective_call_warn_stuck_timeout_seconds": "100000000",
    # Loops and branches join the CUDA graphs, so that a GPU need not wait for the host to take them.
    "xla_gpu_enable_command_buffer": "+WHILE,+CONDITIONAL",
}
# The newest version of jaxlib that is known to have all of `_XLA_FLAGS`. XLA ends the process on a flag that it does
# not know, so a newer version is not given them.
_NEWEST_KNOWN = (0, 12)
# The value of JAX's setting `jax_num_cpu_devices` until someone has chosen one.
_DEVICES_NOT_CHOSEN = -1
# The flags with which XLA was started.
flags_in_use = ""


def _jaxlib_is_known() -> bool:
    major_and_minor = metadata.version("jaxlib").split(".")[:2]
    return tuple(map(int, major_and_minor)) <= _NEWEST_KNOWN


def merged_flags(given: str) -> str:
    """Add our settings to the `XLA_FLAGS` that the user has `given`, except for those that are named there."""
    added = []
    if _jaxlib_is_known():
        added += [f"--{name}={value}" for name, value in _XLA_FLAGS.items() if name not in given]
    extra_options = ",".join(f"{name}={value}" for name, value in _EXTRA_OPTIONS.items() if name not in given)
    if extra_options and _EXTRA_OPTIONS_FLAG in given:
        given = given.replace(_EXTRA_OPTIONS_FLAG, f"{_EXTRA_OPTIONS_FLAG}{extra_options},")
    elif extra_options:
        added.append(_EXTRA_OPTIONS_FLAG + extra_options)
    return " ".join([given, *added]).strip()


def missing_flags(given: str) -> list[str]:
    """Return the names of our settings that the flags `given` lack, or set to another value."""
    return [name for name, value in (_EXTRA_OPTIONS | _XLA_FLAGS).items() if f"{name}={value}" not in given]


@contextmanager
def _environment_with(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables within the block only. A child process with another JAX could not start with them."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)


def _give_xla_its_flags(given: str) -> None:
    """Have XLA read our flags together with the `XLA_FLAGS` that the user has `given`."""
    global flags_in_use
    names_a_file = given.strip() and not given.lstrip().startswith("-")  # Nothing can be added to a file of flags.
    flags_in_use = given if names_a_file else merged_flags(given)
    with _environment_with({"XLA_FLAGS": flags_in_use}):
        import_module("jaxlib.xla_client").CompileOptions()  # XLA reads the variable once, for its first options.
    if not _jaxlib_is_known():
        warnings.warn(
            f"jaxlib {metadata.version('jaxlib')} is newer than hydrojax knows, so it runs without some settings for "
            "speed. The results are the same. Upgrade hydrojax, or install an older jax.",
            HydrojaxWarning,
            stacklevel=2,
        )


def _set_up(jax: ModuleType) -> None:
    """Have time loops compiled whole, turn on float64, and make each core a device."""
    given = os.environ.get("XLA_FLAGS", "")
    _give_xla_its_flags(given)
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)
    if jax.config.jax_num_cpu_devices != _DEVICES_NOT_CHOSEN or "xla_force_host_platform_device_count" in given:
        return  # The user has chosen the number of devices.
    try:
        jax.config.update("jax_num_cpu_devices", usable_cores())
    except RuntimeError:
        warnings.warn(
            "JAX had already started, so hydrojax runs on one core and several times slower than it can. "
            "Import hydrojax before making any JAX array.",
            HydrojaxWarning,
            stacklevel=4,
        )


class _JaxImportHook:
    """An entry of `sys.meta_path` that sets JAX up as soon as anyone has imported it."""

    # It is true while the hook asks Python where JAX is, since Python then asks the hook too.
    _searching = False

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Find JAX as Python would, but with a loader that also sets it up. Other modules are left alone."""
        if name != "jax" or self._searching:
            return None
        self._searching = True
        try:
            spec = util.find_spec(name)
        finally:
            self._searching = False
        if spec and spec.loader:
            run_module = spec.loader.exec_module

            def run_and_set_up(module: ModuleType) -> None:
                run_module(module)
                _set_up(module)

            # The loader serves this one import, so its method can be replaced.
            spec.loader.exec_module = run_and_set_up  # type: ignore[method-assign]
        return spec


def configure() -> None:
    """Set JAX up at once if it has been imported, and otherwise when it is. The environment is left as it was."""
    if "jax" in sys.modules:
        _set_up(sys.modules["jax"])
    else:
        sys.meta_path.insert(0, _JaxImportHook())


def collect_garbage_seldom() -> None:
    """Make Python's garbage collector run seldom. Call it only in a process of hydrojax's own.

    Imports and tracing make a million lasting objects, which the collector would search again and again in vain.
    """
    gc.set_threshold(200_000, 20, 20)


def use_one_blas_thread() -> None:
    """Give the matrix routines of NumPy and SciPy one thread, unless the user has chosen a number.

    Our matrices are too small to gain from more, and the spare threads spin on cores that the models and the figures
    need. Call it only in a process of hydrojax's own, and before NumPy is imported.
    """
    if "OMP_NUM_THREADS" not in os.environ:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def hide_dask() -> None:
    """Make Dask look uninstalled. Call it only in a process of hydrojax's own that uses no cluster.

    If Dask is installed, xarray spends a second importing it.
    """
    if "xarray" not in sys.modules:  # Otherwise it has already seen Dask.
        # None is Python's mark for a module that must not be imported.
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
