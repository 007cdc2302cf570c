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
from typing import TypeVar

from hydrojax.machine import usable_cores

Value = TypeVar("Value")

_HELPERS = 2
_pool: ProcessPoolExecutor | None = None


def _end_with_the_command() -> None:
    """A command that is killed cannot stop its helpers, so each watches for that itself."""
    if command := multiprocessing.parent_process():
        command.join()
        os._exit(0)


def _start_helper() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the command's to answer.
    threading.Thread(target=_end_with_the_command, daemon=True).start()
    from hydrojax.report import canvas

    canvas.warm_up()


@contextmanager
def helping(wanted: bool = True) -> Iterator[None]:
    """Have helpers within the block, if they are `wanted`, a core is spare, and the process can be forked.

    Forking is safe only on Linux, and only before JAX has started its threads.
    """
    global _pool
    if wanted and sys.platform == "linux" and "jax" not in sys.modules and usable_cores() > 1:
        with suppress(OSError, NotImplementedError):  # Some containers have no shared memory for the locks.
            pool = ProcessPoolExecutor(_HELPERS, multiprocessing.get_context("fork"), _start_helper)
            pool.submit(os.getpid)  # The first job starts them all.
            _pool = pool
    try:
        yield
    finally:
        if _pool:
            _pool.shutdown(cancel_futures=True)
        _pool = None


def started(job: Callable[[], Value]) -> Callable[[], Value]:
    """Give `job` to a helper, and return a function that waits for its value. With no helper, that function runs it."""
    future: Future[Value] | None = None
    with suppress(BrokenExecutor):
        future = _pool.submit(job) if _pool else None

    @cache
    def value() -> Value:
        with suppress(BrokenExecutor):
            if future:
                return future.result()
        return job()

    return value
