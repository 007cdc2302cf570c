"""A method's state on disk, from which a stopped run goes on."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from hydrojax.errors import InputError, warn
from hydrojax.files import PathLike, fingerprint, read_tree, tree_bytes, write_file
from hydrojax.methods.base import State

FORMAT_VERSION = 2
_FIRST_SAVE_SECONDS, _SECONDS_BETWEEN = 1.0, 10.0

Arrays = dict[str, np.ndarray]


def _named_arrays(state: object) -> Arrays:
    leaves = jax.tree.flatten_with_path(state)[0]
    return {jax.tree_util.keystr(path, simple=True, separator="."): np.asarray(x) for path, x in leaves}


class Version1(NamedTuple):
    """How to open a file of format version 1.

    Attributes:
        method: the spec that the run's method had then.
        upgraded: from the saved arrays and those of a fresh state to the arrays of today's state.
    """

    method: object
    upgraded: Callable[[Arrays, Arrays], Arrays]


class Saved(NamedTuple):
    """The content of a checkpoint. `old` is given if the file has format version 1."""

    path: Path
    arrays: Arrays
    steps: int
    old: Version1 | None

    def restore(self, fresh: State) -> State:
        """The saved state, in the structure of a `fresh` one."""
        wanted = _named_arrays(fresh)
        arrays = self.old.upgraded(self.arrays, wanted) if self.old else self.arrays
        shapes = {name: x.shape for name, x in wanted.items()}
        if shapes != {name: x.shape for name, x in arrays.items()}:
            raise InputError(f"{self.path} does not hold a state of this method. Remove it to start again.")
        return jax.tree.unflatten(jax.tree.structure(fresh), [arrays[name] for name in shapes])


class Checkpoint:
    """`identity` has an entry for all that the run depends on; a file of another run is refused.

    Attributes:
        tuned: figures that were settled before the first step. They are saved with each state, and `load` reads
            them back.
    """

    def __init__(self, path: PathLike, identity: dict[str, Any], version_1: Version1 | None = None) -> None:
        self._version_1 = version_1
        self.path = Path(path)
        self.identity = {key: fingerprint(value) for key, value in identity.items()}
        self.tuned: dict[str, float] = {}
        self._next = time.monotonic() + _FIRST_SAVE_SECONDS

    def due(self) -> bool:
        return time.monotonic() >= self._next

    def save(self, state: Any, steps: int) -> None:
        """A failure to write is only a warning: the run goes on, and the last good file stays."""
        arrays = _named_arrays(state)
        variables = {name: ([f"{name}.axis{i}" for i in range(x.ndim)], x) for name, x in arrays.items()}
        header = {"identity": self.identity, "steps": steps, "checksum": fingerprint([steps, arrays])}
        header |= {"tuned": self.tuned}
        try:
            write_file(self.path, tree_bytes("checkpoint", FORMAT_VERSION, header, {"state": xr.Dataset(variables)}))
        except InputError as error:
            warn(f"The checkpoint was not saved. {error}")
        self._next = time.monotonic() + _SECONDS_BETWEEN

    def load(self) -> Saved | None:
        if not self.path.exists():
            return None
        with read_tree(self.path, {"checkpoint": FORMAT_VERSION}) as (_, header, groups):
            arrays = {str(name): x.values for name, x in groups["state"].items()}
            if fingerprint([header["steps"], arrays]) != header["checksum"]:
                raise ValueError("its checksum is wrong")
            old = self._version_1 if header["format_version"] == 1 else None
            identity = self.identity | ({"method": fingerprint(old.method)} if old else {})
            if changed := [key for key, value in identity.items() if header["identity"].get(key) != value]:
                raise InputError(
                    f"{self.path} is the checkpoint of another run: the {' and the '.join(changed)} changed. "
                    "Repeat the original settings, or remove the checkpoint (--force) to start again."
                )
            self.tuned = header.get("tuned", {})
            return Saved(self.path, arrays, int(header["steps"]), old)


def stored_fingerprint(path: PathLike, part: str) -> str | None:
    """That of the "method" or the "model" that wrote the checkpoint at `path`, or None if there is no such file."""
    if not Path(path).exists():
        return None
    with read_tree(path, {"checkpoint": FORMAT_VERSION}) as (_, header, _):
        return header["identity"][part]
