"""Checkpoints: the state of a method on disk, from which a stopped run goes on."""

import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
import xarray as xr

from hydrojax.annotations import Json, PyTree
from hydrojax.engine.trees import Tree
from hydrojax.errors import InputError, warn
from hydrojax.files import PathLike, fingerprint, read_tree, tree_bytes, write_file

FORMAT_VERSION = 2
_FIRST_SAVE_SECONDS = 1.0
_SECONDS_BETWEEN_SAVES = 10.0

# The arrays of a state, each under the path of field names that leads to it, such as "sample.tally.failed".
NamedArrays: TypeAlias = dict[str, np.ndarray]


def _named_arrays(state: PyTree) -> NamedArrays:
    leaves, _ = jax.tree.flatten_with_path(state)
    return {jax.tree_util.keystr(path, simple=True, separator="."): np.asarray(leaf) for path, leaf in leaves}


def _shapes(arrays: NamedArrays) -> dict[str, tuple[int, ...]]:
    return {name: array.shape for name, array in arrays.items()}


def _dataset(arrays: NamedArrays) -> xr.Dataset:
    """Put the arrays into a dataset, in which each has dimensions of its own."""
    variables = {}
    for name, array in arrays.items():
        dimensions = [f"{name}.axis{axis}" for axis in range(array.ndim)]
        variables[name] = (dimensions, array)
    return xr.Dataset(variables)


class Version1Upgrade(NamedTuple):
    """What is needed to go on from a checkpoint of format version 1. `migration.py` makes it.

    Attributes:
        method_spec: the spec of the run's method, as version 1 wrote it.
        prior_specs: a function that gives each form in which version 1 may have written the run's priors.
        upgrade: a function that takes the saved arrays and those of a fresh state, and returns the saved state's
            arrays in the current format.
    """

    method_spec: Json
    prior_specs: Callable[[], Iterable[Json]]
    upgrade: Callable[[NamedArrays, NamedArrays], NamedArrays]


class SavedState(NamedTuple):
    """The content of a checkpoint file.

    Attributes:
        path: the file that it was read from.
        arrays: the arrays of the state.
        steps: how many steps led to the state.
        version_1: how to upgrade the arrays if the file has format version 1, and otherwise None.
    """

    path: Path
    arrays: NamedArrays
    steps: int
    version_1: Version1Upgrade | None

    def restore(self, fresh: Tree) -> Tree:
        """Return the saved state, in the structure of a `fresh` one.

        Raises:
            InputError: if the names or the shapes of their arrays differ.
        """
        fresh_arrays = _named_arrays(fresh)
        arrays = self.version_1.upgrade(self.arrays, fresh_arrays) if self.version_1 else self.arrays
        if _shapes(arrays) != _shapes(fresh_arrays):
            raise InputError(f"{self.path} does not hold a state of this method. Remove it to start again.")
        return jax.tree.unflatten(jax.tree.structure(fresh), [arrays[name] for name in fresh_arrays])


class Checkpoint:
    """The file in which one run keeps its state. It refuses a file that another run wrote.

    Args:
        path: the file, which need not exist yet.
        identity: all that the run depends on, in parts such as "data" and "method". Only a fingerprint of each part
            is stored. A refusal names the parts that have changed.
        version_1: how to go on from a file of format version 1.

    Attributes:
        tuned: figures that were settled before the first step, such as the weight of the robust likelihood. They are
            saved with each state, and `load` reads them back.
    """

    def __init__(
        self, path: PathLike, identity: Mapping[str, object], version_1: Version1Upgrade | None = None
    ) -> None:
        self._version_1 = version_1
        self.path = Path(path)
        self.identity = {part: fingerprint(content) for part, content in identity.items()}
        self.tuned: dict[str, float] = {}
        self._next_save_time = time.monotonic() + _FIRST_SAVE_SECONDS

    def due(self) -> bool:
        """Whether it is time to save again."""
        return time.monotonic() >= self._next_save_time

    def save(self, state: PyTree, steps: int) -> None:
        """Write the `state` that so many `steps` led to.

        A failure to write is only a warning: the run goes on, and the last good file stays.
        """
        arrays = _named_arrays(state)
        header = {
            "identity": self.identity,
            "steps": steps,
            "checksum": fingerprint([steps, arrays]),
            "tuned": self.tuned,
        }
        try:
            write_file(self.path, tree_bytes("checkpoint", FORMAT_VERSION, header, {"state": _dataset(arrays)}))
        except InputError as error:
            warn(f"The checkpoint was not saved. {error}")
        self._next_save_time = time.monotonic() + _SECONDS_BETWEEN_SAVES

    def load(self) -> SavedState | None:
        """Read the file, or return None if there is none.

        Raises:
            InputError: if the file is damaged, or belongs to another run.
        """
        if not self.path.exists():
            return None
        with read_tree(self.path, {"checkpoint": FORMAT_VERSION}) as (_, header, groups):
            arrays = {str(name): variable.values for name, variable in groups["state"].items()}
            if fingerprint([header["steps"], arrays]) != header["checksum"]:
                raise ValueError("its checksum is wrong")  # `read_tree` reports this as damage to the file.
            version_1 = self._version_1 if header["format_version"] == 1 else None
            self._check_same_run(header["identity"], version_1)
            self.tuned = header.get("tuned", {})
            return SavedState(self.path, arrays, int(header["steps"]), version_1)

    def _check_same_run(self, stored_identity: Mapping[str, str], version_1: Version1Upgrade | None) -> None:
        identity = dict(self.identity)
        if version_1:
            identity["method"] = fingerprint(version_1.method_spec)
            if stored_identity["priors"] in map(fingerprint, version_1.prior_specs()):
                del identity["priors"]
        changed = [part for part, expected in identity.items() if stored_identity.get(part) != expected]
        if changed:
            raise InputError(
                f"{self.path} is the checkpoint of another run: the {' and the '.join(changed)} changed. "
                "Repeat the original settings, or remove the checkpoint (--force) to start again."
            )


def stored_fingerprint(path: PathLike, part: str) -> str | None:
    """Return the fingerprint of one `part`, such as "method" or "model", of the run that wrote a checkpoint.

    It is None if there is no file at `path`.
    """
    if not Path(path).exists():
        return None
    with read_tree(path, {"checkpoint": FORMAT_VERSION}) as (_, header, _):
        return header["identity"][part]
