"""Helper processes that draw a page's figures while the command does its other work.

Importing matplotlib and drawing are a third of a short command, and a thread cannot take them over.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import TYPE_CHECKING, TypeVar

from hydrojax.machine import usable_cores

if TYPE_CHECKING:
    from multiprocessing.synchronize import Lock

Value = TypeVar("Value")

_HELPER_COUNT = 2
# The helpers, within a block of `helping` that has any.
_pool: ProcessPoolExecutor | None = None


def _exit_with_the_command() -> None:
    """Wait for the command to end, and then end this helper. A command that is killed cannot stop its helpers."""
    command = multiprocessing.parent_process()
    if command is not None:
        command.join()
        os._exit(0)


def _start_helper(turn: "Lock") -> None:
    """Prepare a new helper process, before it takes its first job.

    The helpers take turns at this, by holding the lock `turn`, so that the command keeps a core for its own imports.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # It is for the command to answer Ctrl-C.
    threading.Thread(target=_exit_with_the_command, daemon=True).start()
    with turn:
        from hydrojax.report.images import warm_up

        warm_up()


@contextmanager
def helping(wanted: bool = True) -> Iterator[None]:
    """Keep helper processes within the block, if they are `wanted`, a core is spare, and the process can be forked.

    Forking is safe only on Linux, and only before JAX has started its threads.
    """
    global _pool
    can_fork = sys.platform == "linux" and "jax" not in sys.modules
    if wanted and can_fork and usable_cores() > 1:
        # Some containers have no shared memory for the locks, and some builds of Python have no locks at all.
        with suppress(OSError, ImportError, NotImplementedError):
            context = multiprocessing.get_context("fork")
            pool = ProcessPoolExecutor(_HELPER_COUNT, context, _start_helper, (context.Lock(),))
            pool.submit(os.getpid)  # The first job starts all the helpers.
            _pool = pool
    try:
        yield
    finally:
        if _pool is not None:
            _pool.shutdown(cancel_futures=True)
        _pool = None


def submit(job: Callable[[], Value]) -> Callable[[], Value]:
    """Give a job to a helper, and return a function that waits for its value.

    If there is no helper, or it has died, that function runs the job itself when it is first called.
    """
    future: Future[Value] | None = None
    if _pool is not None:
        with suppress(BrokenExecutor):
            future = _pool.submit(job)

    @cache
    def wait_for_value() -> Value:
        if future is not None:
            with suppress(BrokenExecutor):
                return future.result()
        return job()

    return wait_for_value
