"""`jax.jit` with a memory that outlasts the process.

JAX's own cache is searched by a program's text, so each process must still trace and lower it, which is most of a short
job. Here a program is found by what it was made from: the code, the static arguments and the shapes of the others.
"""

import hashlib
import io
import pickle
import uuid
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from importlib import metadata
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable
from jax.tree_util import PyTreeDef

from hydrojax.engine import cache as store
from hydrojax.engine import startup

# The libraries whose code is traced into programs.
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "equinox", "blackjax", "numpyro", "optax")
# The packages whose functions and classes may be named in a stored program's key. Only their versions are known.
_KNOWN_CODE = {"hydrojax", "builtins", "copyreg", "collections", *_LIBRARIES}


def _code_in_use() -> str:
    """A checksum of hydrojax's source, the versions of the libraries, and XLA's flags."""
    checksum = hashlib.sha256(f"{[metadata.version(name) for name in _LIBRARIES]} {startup.flags_in_use}".encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        checksum.update(path.read_bytes())
    return checksum.hexdigest()


# It is taken at once, since an upgrade or an edit may change the files under a running process.
_CODE_IN_USE = _code_in_use()


class _KeyWriter(pickle.Pickler):
    """Spells out a key, and refuses one that names a user's own function or class, whose code may have changed."""

    def persistent_id(self, part: object) -> str | None:
        if isinstance(part, type | FunctionType) and part.__module__.partition(".")[0] not in _KNOWN_CODE:
            raise pickle.PicklingError(f"{part} is not hydrojax's own")
        return repr(part) if isinstance(part, jax.Device | jax.sharding.Sharding) else None


def _name_of(key: Hashable) -> str | None:
    """The name under which the outcome of `key` is stored, or None if it must not be."""
    spelt = io.BytesIO()
    writer = _KeyWriter(spelt)
    writer.fast = True  # Equal keys are then spelt alike, whether or not their parts are the same objects.
    try:
        writer.dump((_CODE_IN_USE, repr(sorted(jax.config.values.items())), key))
    except (pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
        return None
    return hashlib.sha256(spelt.getvalue()).hexdigest()


class _Executable(NamedTuple):
    """A compiled program as it is stored: its `code`, the trees that go in and out, and the numbers of its devices."""

    code: bytes
    inputs: PyTreeDef
    outputs: PyTreeDef
    devices: list[int]
    uses_lapack: bool

    @classmethod
    def of(cls, lowered: jax.stages.Lowered, compiled: jax.stages.Compiled) -> "_Executable":
        devices = {
            device.id for sharding in jax.tree.leaves(compiled.output_shardings) for device in sharding.device_set
        }
        code, inputs, outputs = serialize_executable.serialize(compiled)
        return cls(code, inputs, outputs, sorted(devices), "@lapack" in lowered.as_text())

    def loaded(self) -> jax.stages.Compiled:
        if self.uses_lapack:  # JAX links LAPACK only when it lowers a call of it.
            jax.jit(jnp.linalg.cholesky).lower(np.eye(1))
        devices = [device for device in jax.devices("cpu") if device.id in self.devices]
        return serialize_executable.deserialize_and_load(self.code, self.inputs, self.outputs, "cpu", devices)


def _signature(leaf: object) -> tuple[Hashable, ...] | type:
    """All that a compilation knows of one argument."""
    if isinstance(leaf, jax.Array):
        return leaf.shape, leaf.dtype.name, leaf.weak_type, leaf.sharding
    return (leaf.shape, leaf.dtype.str) if isinstance(leaf, np.ndarray | np.generic) else type(leaf)


class Compiled:
    """A jitted function whose programs for a CPU are stored, once `keep_compilations` has been called.

    Args:
        function: of a module of hydrojax.
        static: how many of its first arguments are static.
        options: for XLA's compiler.
    """

    def __init__(
        self, function: Callable[..., Any], static: int = 0, options: Mapping[str, bool] | None = None
    ) -> None:
        self._function, self._static = function, static
        self._jit = partial(jax.jit, static_argnums=tuple(range(static)), compiler_options=options)
        self.jitted = self._jit(function)
        self._identity = function.__module__, function.__qualname__, repr(options)
        self._programs: dict[Hashable, jax.stages.Compiled | None] = {}

    def _key(self, arguments: Sequence[object]) -> Hashable | None:
        """What decides the program for these `arguments`; None if the call must be left to `jax.jit`."""
        leaves, structure = jax.tree.flatten(arguments[self._static :])
        if not store.stores_programs() or not leaves or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return None
        context = jax.config.jax_enable_x64, jax.config.jax_default_device  # type: ignore[attr-defined]
        return self._identity, context, tuple(arguments[: self._static]), structure, tuple(map(_signature, leaves))

    def _program(self, key: Hashable, arguments: Sequence[object]) -> jax.stages.Compiled | None:
        if (name := _name_of(key)) is None:
            return None
        if stored := store.read(name):
            return stored.loaded()
        # A program that came out of JAX's own cache loses its code when it is stored again. A new name rules that out.
        renamed = partial(self._function)
        renamed.__name__ = f"stored_{uuid.uuid4().hex}"  # type: ignore[attr-defined]
        lowered = self._jit(renamed).lower(*arguments)
        with store.not_kept_by_jax():
            compiled = lowered.compile()
        store.write(name, _Executable.of(lowered, compiled))
        return compiled

    def __call__(self, *arguments: object) -> Any:
        if (key := self._key(arguments)) is None:
            return self.jitted(*arguments)
        if key not in self._programs:
            self._programs[key] = self._program(key, arguments)
        program = self._programs[key]
        return program(*arguments[self._static :]) if program else self.jitted(*arguments)


def remembered(function: Callable[..., Any], *arguments: Hashable) -> Any:
    """`function(*arguments)`, from the store if it is there. For a small outcome that takes tracing to find."""
    if not store.stores_programs() or (name := _name_of((function, arguments))) is None:
        return function(*arguments)
    if (outcome := store.read(name)) is None:
        store.write(name, outcome := function(*arguments))
    return outcome
