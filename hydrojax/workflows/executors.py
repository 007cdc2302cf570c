"""Run independent jobs on this machine's cores or on a Dask cluster, each on one core or one GPU.

This module imports no JAX, so that a worker can limit its threads before JAX starts.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from itertools import islice
from typing import Any

import cloudpickle

from hydrojax.engine.startup import collect_seldom
from hydrojax.errors import InputError

_ONE_CORE = dict.fromkeys(("JAX_NUM_CPU_DEVICES", "PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_CONNECT_SECONDS = 20
Outcomes = Iterator[tuple[Any, Any]]


def _on_one_core(payload: bytes) -> Any:
    os.environ.setdefault("PJRT_NPROC", "1")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # Workers may share a GPU.
    from hydrojax.engine import hardware
    from hydrojax.engine.cache import keep_compilations

    function, job, platform, cached = cloudpickle.loads(payload)
    if cached:
        keep_compilations()
    with hardware.use_device(f"{platform or hardware.current().devices[0].platform}:1"):
        return function(job)


def _payload(function: Callable, job: Any, platform: str | None) -> bytes:
    from hydrojax.engine.cache import keeps_compilations

    return cloudpickle.dumps((function, job, platform, keeps_compilations()))


def _as_they_end(
    submit: Callable[[Any], Any], wait: Callable, jobs: Iterable[Any], room: Callable[[], int]
) -> Outcomes:
    """Each job with its result or its exception. Only a few are in flight, so their data never pile up."""
    jobs = iter(jobs)
    running: dict[Any, Any] = {}
    while True:
        running |= {submit(job): job for job in islice(jobs, max(room() - len(running), 0))}
        if not running:
            return
        for future in wait(list(running), return_when="FIRST_COMPLETED").done:
            yield running.pop(future), future.exception() or future.result()


def run_here(function: Callable, jobs: Iterable[Any]) -> Outcomes:
    for job in jobs:
        yield job, function(job)


def run_in_processes(function: Callable, jobs: Iterable[Any], workers: int, platform: str = "cpu") -> Outcomes:
    """Each of the `workers` uses one device of the `platform`.

    A worker that dies takes its neighbours' jobs with it, so those are tried again, each alone.
    """
    import loky

    def attempt(jobs: Iterable[Any], workers: int) -> Outcomes:
        def submit(job: Any) -> Any:  # The executor is replaced if it has broken.
            pool = loky.get_reusable_executor(workers, env=_ONE_CORE, timeout=60, initializer=collect_seldom)
            return pool.submit(_on_one_core, _payload(function, job, platform))

        return _as_they_end(submit, futures.wait, jobs, lambda: 2 * workers - 1)

    lost = []
    try:
        for job, outcome in attempt(jobs, workers):
            if isinstance(outcome, futures.BrokenExecutor):
                lost.append(job)
            else:
                yield job, outcome
        yield from attempt(lost, 1)
    finally:
        loky.get_reusable_executor(reuse=True).shutdown(wait=True, kill_workers=True)


@contextmanager
def _client(scheduler: Any) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Run `pip install distributed` (hydrojax's extra `cluster`)."
        ) from None
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Give the address of a running one."
        ) from error
    with client:
        yield client


def run_on_dask(function: Callable, jobs: Iterable[Any], scheduler: Any, platform: str | None = None) -> Outcomes:
    """Each job uses one device of the `platform`; with None, of the best that its worker has.

    Dask gives the jobs of a lost worker to another. Data and results travel with the jobs, not by disk.
    """
    with _client(scheduler) as client, client.as_current():
        from distributed import wait

        def submit(job: Any) -> Any:
            return client.submit(_on_one_core, _payload(function, job, platform), pure=False)

        # An adaptive cluster grows only while jobs are waiting.
        yield from _as_they_end(submit, wait, jobs, lambda: 4 * sum(client.nthreads().values()) + 16)
