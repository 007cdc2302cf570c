"""The command line's folder of compiled programs, so that a second run starts at once.

The folder holds two kinds of entry: those of JAX's own cache, and the whole programs that `engine.compiled` stores with
`write`. The names of both end in "-cache".
"""

import hashlib
import math
import os
import pickle
import platform
import uuid
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import jax
import numpy as np
import platformdirs

from hydrojax.annotations import PyTree

# The bound on the size of all entries together.
_MOST_BYTES = 2**28
# JAX keeps only the programs that took longer to compile than this setting says.
_MIN_COMPILE_TIME_SETTING = "jax_persistent_cache_min_compile_time_secs"
_MIN_COMPILE_SECONDS = 0.02
# The folder in which `read` and `write` work, once `keep_compilations` has chosen it.
_folder: Path | None = None


def _processor_checksum() -> str:
    """Identify this kind of processor. Code compiled for one can crash another that shares the home folder."""
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    return hashlib.sha256(f"{platform.machine()} {extensions}".encode()).hexdigest()[:12]


def _trim(folder: Path) -> None:
    """Remove the oldest entries beyond the bound on their size, and any that a killed process left empty."""
    statuses = {path: path.stat() for path in folder.glob("*-cache")}
    newest_first = sorted(statuses, key=lambda path: -statuses[path].st_mtime)
    total_bytes = 0
    for path in newest_first:
        size = statuses[path].st_size
        total_bytes += size
        if total_bytes > _MOST_BYTES or size == 0:
            path.unlink(missing_ok=True)


def keeps_compilations() -> bool:
    """Whether JAX has a folder for compiled programs, be it ours or one that the user has set."""
    return bool(jax.config.values["jax_compilation_cache_dir"])


def keep_compilations() -> None:
    """Keep compiled programs from here on, in the folder that `HYDROJAX_CACHE` names or in the user's cache folder.

    Nothing is changed if that variable is "off", if JAX has a cache already, or if the folder cannot be made.
    """
    global _folder
    place = os.environ.get("HYDROJAX_CACHE") or platformdirs.user_cache_dir("hydrojax")
    if place == "off" or keeps_compilations():
        return
    folder = Path(place) / _processor_checksum()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        _trim(folder)
    except OSError:
        return
    # A damaged entry or a full disk only costs a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_compilation_cache_dir", str(folder))
    if _MIN_COMPILE_TIME_SETTING.upper() not in os.environ:
        jax.config.update(_MIN_COMPILE_TIME_SETTING, _MIN_COMPILE_SECONDS)
    _folder = folder


def stores_programs() -> bool:
    """Whether whole programs are kept beside JAX's entries. That is done only for a CPU; a GPU has not been tried."""
    return _folder is not None and jax.default_backend() == "cpu"


@contextmanager
def not_kept_by_jax() -> Iterator[None]:
    """Keep what is compiled within the block out of JAX's own entries, since `write` will store it."""
    usual_seconds = jax.config.values[_MIN_COMPILE_TIME_SETTING]
    jax.config.update(_MIN_COMPILE_TIME_SETTING, math.inf)
    try:
        yield
    finally:
        jax.config.update(_MIN_COMPILE_TIME_SETTING, usual_seconds)


def _path_of(name: str) -> Path:
    return Path(_folder or "", f"{name}-cache")


def read(name: str) -> PyTree | None:
    """Return what `write` has stored under `name`, or None if that is missing or damaged."""
    try:
        return pickle.loads(zlib.decompress(_path_of(name).read_bytes()))
    except (OSError, zlib.error):
        return None


def write(name: str, content: PyTree) -> None:
    """Store `content` under `name`, whole or not at all. A failure is ignored, since it only costs a compilation."""
    draft = _path_of(uuid.uuid4().hex)
    with suppress(OSError):
        draft.write_bytes(zlib.compress(pickle.dumps(content), level=1))
        draft.replace(_path_of(name))
