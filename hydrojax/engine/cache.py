"""The command line's store of compiled programs, so that a second run starts at once."""

import hashlib
import os
import platform
import warnings
from pathlib import Path

import jax
import numpy as np
import platformdirs

_MOST_BYTES = 2**28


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
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.02)
