"""The cores and the memory that this process may use, within the limits of its container, job or shell.

On Linux, containers and the jobs of a cluster are limited through *control groups*. Each group is a folder of small
files. There are two versions of them, whose files have different names, and both are read here.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# The folder that holds all control groups.
_GROUPS = Path("/sys/fs/cgroup")
# The file that lists the groups of this process, each as "number:controllers:path".
_MEMBERSHIP = Path("/proc/self/cgroup")
_ROOT_GROUP = "0::/"
# A quota of processor time and its period. Version 2 has both in the first file, and version 1 a file for each.
_CPU_QUOTA_FILES = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
# The limit in bytes, in version 2 and in version 1.
_MEMORY_LIMIT_FILES = ("memory.max", "memory.limit_in_bytes")


def _words_in(*paths: Path) -> list[str]:
    """Return the words of these files, passing over any that cannot be read."""
    words = []
    for path in paths:
        with suppress(OSError):
            words += path.read_text().split()
    return words


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of the groups that limit this process's "cpu" or "memory": its own, and all above it."""
    for entry in _words_in(_MEMBERSHIP) or [_ROOT_GROUP]:
        _, _, controllers_and_path = entry.partition(":")
        controllers, _, path = controllers_and_path.partition(":")
        if not controllers:  # Version 2 has one tree of groups for all controllers, and names none.
            tree = _GROUPS
        elif controller in controllers.split(","):
            tree = _GROUPS / controller
        else:
            continue
        own_group = Path(path.lstrip("/"))
        for group in (own_group, *own_group.parents):
            yield tree / group


def usable_cores() -> int:
    """Count the cores that the process may run on. There are fewer if it has a quota of processor time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else (os.cpu_count() or 1)
    for group in _control_groups("cpu"):
        words = _words_in(*(group / name for name in _CPU_QUOTA_FILES))
        if len(words) == 2 and all(word.isdecimal() for word in words):  # Without a quota there is "max" or -1.
            quota, period = map(int, words)
            cores = min(cores, math.ceil(quota / period))
    return max(cores, 1)


def available_memory() -> int:
    """Return the bytes of memory that this process can still take."""
    import psutil

    used = psutil.Process().memory_info()
    free = psutil.virtual_memory().available
    for group in _control_groups("memory"):
        for limit in _words_in(*(group / name for name in _MEMORY_LIMIT_FILES)):
            if limit.isdecimal():
                free = min(free, int(limit) - used.rss)
    if sys.platform == "linux":
        import resource

        # A shell sets these limits with `ulimit -v` and `ulimit -d`.
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            soft_limit, _ = resource.getrlimit(kind)
            if soft_limit != resource.RLIM_INFINITY:
                free = min(free, soft_limit - taken)
    return max(free, 0)
