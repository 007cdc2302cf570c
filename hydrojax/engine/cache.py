"""The command line's store of compiled programs, so that a second run starts at once."""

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
from typing import Any

import jax
import numpy as np
import platformdirs

_MOST_BYTES = 2**28
_SHORTEST_KEPT = "jax_persistent_cache_min_compile_time_secs"
# The folder in which `read` and `write` work, once `keep_compilations` has chosen it.
_folder: Path | None = None


def _processor() -> str:
    """Code compiled for one processor can crash another that shares the home folder."""
    found = np.show_config(mode="dicts").get("SIMD Extensions", {})
    return hashlib.sha256(f"{platform.machine()} {found}".encode()).hexdigest()[:12]


def _trim(folder: Path) -> None:
    """Remove the oldest programs beyond the bound, and any that a killed process left empty."""
    total = 0
    for path, stat in sorted(((p, p.stat()) for p in folder.glob("*-cache")), key=lambda e: -e[1].st_mtime):
        total += stat.st_size
        if total > _MOST_BYTES or not stat.st_size:
            path.unlink(missing_ok=True)


def keeps_compilations() -> bool:
    return bool(jax.config.values["jax_compilation_cache_dir"])


def keep_compilations() -> None:
    """Use `HYDROJAX_CACHE` or the user's cache folder. "off", or a JAX cache of the user's, leaves it out."""
    global _folder
    place = os.environ.get("HYDROJAX_CACHE") or platformdirs.user_cache_dir("hydrojax")
    if place == "off" or keeps_compilations():
        return
    folder = Path(place) / _processor()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        _trim(folder)
    except OSError:
        return
    # A damaged entry or a full disk only costs a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_compilation_cache_dir", str(folder))
    if _SHORTEST_KEPT.upper() not in os.environ:
        jax.config.update(_SHORTEST_KEPT, 0.02)
    _folder = folder


def stores_programs() -> bool:
    """Whether whole programs are kept beside JAX's entries. On a GPU that has not been tried."""
    return _folder is not None and jax.default_backend() == "cpu"


@contextmanager
def not_kept_by_jax() -> Iterator[None]:
    """Keep what is compiled within the block out of JAX's own entries, since `write` will have it."""
    usual = jax.config.values[_SHORTEST_KEPT]
    jax.config.update(_SHORTEST_KEPT, math.inf)
    try:
        yield
    finally:
        jax.config.update(_SHORTEST_KEPT, usual)


def read(name: str) -> Any:
    """What `write` has stored under `name`, or None if that is missing or damaged."""
    try:
        return pickle.loads(zlib.decompress(Path(_folder or "", f"{name}-cache").read_bytes()))
    except (OSError, zlib.error):
        return None


def write(name: str, content: object) -> None:
    """Store `content` whole or not at all. A failure only costs a compilation."""
    draft = Path(_folder or "", f"{uuid.uuid4().hex}-cache")
    with suppress(OSError):
        draft.write_bytes(zlib.compress(pickle.dumps(content), level=1))
        draft.replace(draft.with_name(f"{name}-cache"))
