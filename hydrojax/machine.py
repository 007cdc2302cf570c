"""The cores and the memory that this process may use, within the limits of its container, job or shell."""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _words_in(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of Linux's control groups that limit this process: its own, and all above it."""
    for entry in _words_in(_MEMBERSHIP) or ["0::/"]:
        controllers, _, group = entry.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):  # Version 2 names no controller.
            own = Path(group.lstrip("/"))
            yield from (_GROUPS / (controllers and controller) / folder for folder in (own, *own.parents))


def usable_cores() -> int:
    """Those that the process may run on, or fewer if it has a quota of processor time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups("cpu"):
        words = [
            word for name in ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us") for word in _words_in(group / name)
        ]
        if len(words) == 2 and all(word.isdecimal() for word in words):
            quota, period = map(int, words)
            cores = min(cores, math.ceil(quota / period))
    return max(cores, 1)


def available_memory() -> int:
    """The bytes that this process can still take."""
    import psutil

    used, free = psutil.Process().memory_info(), psutil.virtual_memory().available
    for group in _control_groups("memory"):
        for limit in (*_words_in(group / "memory.max"), *_words_in(group / "memory.limit_in_bytes")):
            if limit.isdecimal():
                free = min(free, int(limit) - used.rss)
    if sys.platform == "linux":
        import resource

        # `ulimit -v` and `ulimit -d`.
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free = min(free, most - taken)
    return max(free, 0)
