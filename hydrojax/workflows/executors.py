"""Run independent jobs on this machine's cores or on a Dask cluster, each on one core or one GPU.

Each `run_*` function gives `(job, function(job))` as the jobs end. Where a job fails in another process, its exception
stands in place of its value. This module imports no JAX, so that a worker can limit its threads before JAX starts.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING, Protocol, TypeVar

import cloudpickle

from hydrojax.engine.startup import collect_garbage_seldom
from hydrojax.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

Job = TypeVar("Job")
Value = TypeVar("Value")
Value_co = TypeVar("Value_co", covariant=True)

# The environment in which JAX and the libraries of linear algebra use a single thread.
_ONE_CORE = dict.fromkeys(("JAX_NUM_CPU_DEVICES", "PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_CONNECT_SECONDS = 20
_IDLE_WORKER_SECONDS = 60
# An adaptive cluster grows only while jobs are waiting, so it is sent more than it can run at once.
_DASK_JOBS_PER_THREAD = 4
_DASK_EXTRA_JOBS = 16


class _JobFuture(Protocol[Value_co]):
    """What the futures of Python and those of Dask have in common."""

    def exception(self) -> BaseException | None: ...

    def result(self) -> Value_co: ...


def _payload(function: Callable[[Job], object], job: Job, platform: str | None) -> bytes:
    """Pack a job for `_run_payload`. As bytes, it imports no JAX in the worker before that function is ready for it."""
    from hydrojax.engine.cache import keeps_compilations

    return cloudpickle.dumps((function, job, platform, keeps_compilations()))


def _run_payload(payload: bytes) -> object:
    """In a worker, run a packed job on one device, and keep its compiled programs if the sender keeps its own."""
    os.environ.setdefault("PJRT_NPROC", "1")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # Workers may share a GPU.
    from hydrojax.engine import hardware
    from hydrojax.engine.cache import keep_compilations

    function, job, platform, uses_cache = cloudpickle.loads(payload)
    if uses_cache:
        keep_compilations()
    platform = platform or hardware.current().devices[0].platform
    with hardware.use_device(f"{platform}:1"):
        return function(job)


def _as_they_end(
    jobs: Iterable[Job],
    submit: Callable[[Job], _JobFuture[Value]],
    wait: Callable[..., tuple[Iterable[_JobFuture[Value]], object]],
    max_in_flight: Callable[[], int],
) -> Iterator[tuple[Job, Value | BaseException]]:
    """Give each job with its value or its exception. Only a few are in flight, so that their data never pile up.

    Args:
        jobs: they are taken only as there is room for them.
        submit: starts a job.
        wait: the function `wait` of Python's futures or of Dask's.
        max_in_flight: says how many jobs may have been started and not yet ended. It changes as a cluster grows.
    """
    jobs = iter(jobs)
    in_flight: dict[_JobFuture[Value], Job] = {}
    while True:
        room = max(max_in_flight() - len(in_flight), 0)
        for job in islice(jobs, room):
            in_flight[submit(job)] = job
        if not in_flight:
            return
        ended, _ = wait(list(in_flight), return_when="FIRST_COMPLETED")
        for future in ended:
            yield in_flight.pop(future), future.exception() or future.result()


def run_here(function: Callable[[Job], Value], jobs: Iterable[Job]) -> Iterator[tuple[Job, Value]]:
    """Run the jobs one after another in this process. An exception is raised as usual."""
    for job in jobs:
        yield job, function(job)


def run_in_processes(
    function: Callable[[Job], Value], jobs: Iterable[Job], workers: int, platform: str = "cpu"
) -> Iterator[tuple[Job, Value | BaseException]]:
    """Run the jobs in so many local processes, each of which uses one device of the `platform`, "cpu" or "gpu".

    A worker that dies takes the jobs of the other workers with it, so all those are tried again, each alone.
    """
    import loky

    def attempt(jobs: Iterable[Job], workers: int) -> Iterator[tuple[Job, Value | BaseException]]:
        def submit(job: Job) -> _JobFuture[Value]:
            # Asking for the pool each time replaces one that has broken.
            pool = loky.get_reusable_executor(
                workers, env=_ONE_CORE, timeout=_IDLE_WORKER_SECONDS, initializer=collect_garbage_seldom
            )
            return pool.submit(_run_payload, _payload(function, job, platform))

        # With one worker, this leaves a single job in flight.
        return _as_they_end(jobs, submit, futures.wait, max_in_flight=lambda: 2 * workers - 1)

    lost_jobs = []
    try:
        for job, outcome in attempt(jobs, workers):
            if isinstance(outcome, futures.BrokenExecutor):
                lost_jobs.append(job)
            else:
                yield job, outcome
        yield from attempt(lost_jobs, workers=1)
    finally:
        loky.get_reusable_executor(reuse=True).shutdown(wait=True, kill_workers=True)


@contextmanager
def _dask_client(scheduler: "str | Client") -> Iterator["Client"]:
    """Connect to the address of a scheduler for the time of the block. A user's own client is left open."""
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


def run_on_dask(
    function: Callable[[Job], Value], jobs: Iterable[Job], scheduler: "str | Client", platform: str | None = None
) -> Iterator[tuple[Job, Value | BaseException]]:
    """Run the jobs on a Dask cluster, each on one device of the `platform`, or by default of the best its worker has.

    Dask gives the jobs of a lost worker to another. Data and results travel with the jobs, and not by disk.
    """
    with _dask_client(scheduler) as client, client.as_current():
        from distributed import wait

        def submit(job: Job) -> _JobFuture[Value]:
            payload = _payload(function, job, platform)
            return client.submit(_run_payload, payload, pure=False)  # type: ignore[arg-type]  # Bytes hide the type.

        def max_in_flight() -> int:
            return _DASK_JOBS_PER_THREAD * sum(client.nthreads().values()) + _DASK_EXTRA_JOBS

        yield from _as_they_end(jobs, submit, wait, max_in_flight)
