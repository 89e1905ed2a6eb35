"""Runs fixed blocks of work here, on more cores, or on a Dask cluster. Results come back in order."""

import os
import pickle
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import lru_cache
from importlib.util import find_spec
from typing import Any, TypeVar

from .cluster import ClusterRun, unpack
from .problem.diagnostics import require

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def thread_count(jobs: int) -> int:
    """0 or -1 asks for every core."""
    require(
        isinstance(jobs, int) and jobs >= -1, f"jobs must be a number of cores, or 0 for all; not {jobs!r}."
    )
    return jobs if jobs > 0 else usable_cores()


def usable_cores() -> int:
    """Those that this process may run on, and no more than its container's limit."""
    try:
        from loky import cpu_count
    except ImportError:  # a built package may lack it, and then knows of no container
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(cpu_count())


def _windowed(
    futures: Iterable[Future[Outcome]],
    window: Callable[[], int],
    result: Callable[[Future[Outcome]], Outcome] = Future.result,
) -> Iterator[Outcome]:
    """Only a few blocks are under way at once, so memory does not grow with their number."""
    pending: deque[Future[Outcome]] = deque()
    try:
        for future in futures:
            pending.append(future)
            if len(pending) >= window():
                yield result(pending[0])
                pending.popleft()
        while pending:
            yield result(pending[0])
            pending.popleft()
    finally:
        for future in pending:
            with suppress(Exception):  # a cluster that is gone must not hide the error that said so
                future.cancel()


class Workers:
    """Where blocks run: in this thread, on threads, in other processes, or on a Dask cluster.

    Compiled loops and large array operations run side by side on threads. Work made of many small
    operations holds the interpreter's lock, and gains only from processes.
    """

    def __init__(self, jobs: int, client: Any, threads_will_do: bool, worth_processes: bool) -> None:
        self.count, self.client = thread_count(jobs), client
        self.in_processes = (
            client is None
            and self.count > 1
            and not threads_will_do
            and worth_processes
            and bool(find_spec("loky"))
        )
        self.in_threads = client is None and self.count > 1 and threads_will_do

    @property
    def share_memory(self) -> bool:
        return self.client is None and not self.in_processes

    def run(
        self, work: Callable[[Shared, Task], Outcome], shared: Shared, tasks: Iterable[Task]
    ) -> Iterator[Outcome]:
        """work(shared, task) for each task."""
        if self.client is not None:
            cluster = ClusterRun(self.client, work, shared)
            yield from _windowed(map(cluster.submit, tasks), cluster.window, cluster.result)
        elif self.in_processes:
            # Unlike multiprocessing, loky does not run the user's script again.
            from loky import get_reusable_executor

            pool = get_reusable_executor(self.count, timeout=60, initializer=_start_worker)
            packed = pickle.dumps(shared)
            futures = (pool.submit(_unpack_and_work, work, packed, task) for task in tasks)
            yield from _windowed(futures, lambda: 2 * self.count)
        elif self.in_threads:
            with ThreadPoolExecutor(self.count) as threads:
                futures = (threads.submit(work, shared, task) for task in tasks)
                yield from _windowed(futures, lambda: 2 * self.count)
        else:
            yield from (work(shared, task) for task in tasks)


def one_blas_thread() -> AbstractContextManager[object]:
    """On small matrices more threads only get in each other's way, and they change the rounding."""
    return _blas_controller().limit(limits=1) if find_spec("threadpoolctl") else nullcontext()


@lru_cache(maxsize=1)
def _blas_controller() -> Any:
    import scipy.linalg  # noqa: F401  # so that its own BLAS is found too
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle


def _unpack_and_work(work: Callable[[Shared, Task], Outcome], packed: bytes, task: Task) -> Outcome:
    return work(unpack(packed), task)
