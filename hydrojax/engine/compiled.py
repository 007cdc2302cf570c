"""A form of `jax.jit` whose compiled programs outlast the process.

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
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable
from jax.tree_util import PyTreeDef

from hydrojax.engine import cache, startup

_Output = TypeVar("_Output")

# The libraries whose code is traced into programs.
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "equinox", "blackjax", "numpyro", "optax")
# The packages whose functions and classes may be named in a stored program's key. Only their versions are known.
# NumPyro is left out. It orders a distribution's arguments differently in each process, so a program that another
# process stored could take a prior's scale for its mean.
_KNOWN_PACKAGES = {"hydrojax", "builtins", "copyreg", "collections", *_LIBRARIES} - {"numpyro"}


def _checksum_of_code() -> str:
    """Return a checksum of hydrojax's source, the versions of the libraries, and XLA's flags."""
    versions = [metadata.version(name) for name in _LIBRARIES]
    checksum = hashlib.sha256(f"{versions} {startup.flags_in_use}".encode())
    package_folder = Path(__file__).parents[1]
    for path in sorted(package_folder.rglob("*.py")):
        checksum.update(path.read_bytes())
    return checksum.hexdigest()


# It is taken on import, since an upgrade or an edit may change the files under a running process.
_CODE_CHECKSUM = _checksum_of_code()


class _KeyPickler(pickle.Pickler):
    """Turns a key into bytes, and refuses one that names a user's function or class, whose code may have changed."""

    def persistent_id(self, part: object) -> str | None:
        """Return text to stand for a device, which cannot be pickled, or None to pickle the `part` as usual."""
        if isinstance(part, type | FunctionType):
            package, _, _ = part.__module__.partition(".")
            if package not in _KNOWN_PACKAGES:
                raise pickle.PicklingError(f"{part} is not hydrojax's own")
        return repr(part) if isinstance(part, jax.Device | jax.sharding.Sharding) else None


def _name_of(key: Hashable) -> str | None:
    """Return the name under which the outcome of `key` is stored, or None if it must not be stored."""
    buffer = io.BytesIO()
    pickler = _KeyPickler(buffer)
    pickler.fast = True  # Equal keys then give equal bytes, whether or not their parts are the same objects.
    try:
        jax_settings = repr(sorted(jax.config.values.items()))
        pickler.dump((_CODE_CHECKSUM, jax_settings, key))
    except (pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
        return None
    return hashlib.sha256(buffer.getvalue()).hexdigest()


class _StoredProgram(NamedTuple):
    """A compiled program in the form in which it is stored.

    Attributes:
        code: the serialised executable.
        inputs: the structure of its arguments.
        outputs: the structure of its results.
        device_ids: the numbers of the CPU devices on which it runs.
        uses_lapack: whether it calls LAPACK, as for a Cholesky factor.
    """

    code: bytes
    inputs: PyTreeDef
    outputs: PyTreeDef
    device_ids: list[int]
    uses_lapack: bool

    @classmethod
    def of(cls, lowered: jax.stages.Lowered, compiled: jax.stages.Compiled) -> "_StoredProgram":
        """Serialise a program, given before and after its compilation."""
        shardings = jax.tree.leaves(compiled.output_shardings)
        device_ids = {device.id for sharding in shardings for device in sharding.device_set}
        code, inputs, outputs = serialize_executable.serialize(compiled)
        return cls(code, inputs, outputs, sorted(device_ids), uses_lapack="@lapack" in lowered.as_text())

    def load(self) -> jax.stages.Compiled:
        """Return the program, ready to be called."""
        if self.uses_lapack:  # JAX links LAPACK only when it lowers a call of it.
            jax.jit(jnp.linalg.cholesky).lower(np.eye(1))
        devices = [device for device in jax.devices("cpu") if device.id in self.device_ids]
        return serialize_executable.deserialize_and_load(self.code, self.inputs, self.outputs, "cpu", devices)


def _signature(leaf: object) -> tuple[Hashable, ...] | type:
    """Return all that a compilation knows of one argument that is not static."""
    if isinstance(leaf, jax.Array):
        return leaf.shape, leaf.dtype.name, leaf.weak_type, leaf.sharding
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.shape, leaf.dtype.str
    return type(leaf)


class Compiled(Generic[_Output]):
    """A jitted function whose programs for a CPU are stored on disk, once `keep_compilations` has been called.

    Args:
        function: a module-level function of hydrojax.
        static: how many of its first arguments are static. A program is compiled for each value of those.
        options: options for XLA's compiler.

    Attributes:
        jitted: the function under plain `jax.jit`, which takes every call whose program is not stored.
    """

    def __init__(
        self, function: Callable[..., _Output], static: int = 0, options: Mapping[str, bool] | None = None
    ) -> None:
        self._function = function
        self._static_count = static
        self._jit = partial(jax.jit, static_argnums=tuple(range(static)), compiler_options=options)
        self.jitted = self._jit(function)
        self._identity = (function.__module__, function.__qualname__, repr(options))
        # The programs that this process has needed so far. None stands for one that must not be stored.
        self._programs: dict[Hashable, jax.stages.Compiled | None] = {}

    def __call__(self, *arguments: object) -> _Output:
        """Call the function, through a stored program where there can be one."""
        key = self._key(arguments)
        if key is None:
            return self.jitted(*arguments)
        if key not in self._programs:
            self._programs[key] = self._load_or_compile(key, arguments)
        program = self._programs[key]
        if program is None:
            return self.jitted(*arguments)
        return program(*arguments[self._static_count :])

    def _key(self, arguments: Sequence[object]) -> Hashable | None:
        """Return all that decides the program for these `arguments`, or None if the call must be left to `jax.jit`."""
        leaves, structure = jax.tree.flatten(arguments[self._static_count :])
        if not cache.stores_programs() or not leaves or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return None
        # JAX adds its settings to `config` as it starts, so mypy does not know them.
        context = (jax.config.jax_enable_x64, jax.config.jax_default_device)  # type: ignore[attr-defined]
        static_arguments = tuple(arguments[: self._static_count])
        return self._identity, context, static_arguments, structure, tuple(map(_signature, leaves))

    def _load_or_compile(self, key: Hashable, arguments: Sequence[object]) -> jax.stages.Compiled | None:
        """Load the program for `key`, or compile and store it. Return None if it must not be stored."""
        name = _name_of(key)
        if name is None:
            return None
        stored: _StoredProgram | None = cache.read(name)
        if stored is not None:
            return stored.load()
        # A program that came out of JAX's own cache loses its code when it is stored again. A new name rules that out.
        renamed = partial(self._function)
        renamed.__name__ = f"stored_{uuid.uuid4().hex}"  # type: ignore[attr-defined]  # A partial takes any attribute.
        lowered = self._jit(renamed).lower(*arguments)
        with cache.not_kept_by_jax():
            compiled = lowered.compile()
        cache.write(name, _StoredProgram.of(lowered, compiled))
        return compiled


def remembered(function: Callable[..., _Output], *arguments: Hashable) -> _Output:
    """Return `function(*arguments)`, from the disk if an earlier process has stored it.

    It is meant for a small outcome that takes tracing to find, such as the shapes of a model's states.
    """
    name = _name_of((function, arguments)) if cache.stores_programs() else None
    if name is None:
        return function(*arguments)
    outcome = cache.read(name)
    if outcome is None:
        outcome = function(*arguments)
        cache.write(name, outcome)
    return outcome
