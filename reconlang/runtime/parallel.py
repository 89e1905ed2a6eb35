"""Runs fixed blocks of work here, on threads, or on a Dask cluster. Results come back in order."""

import os
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from .diagnostics import bad_input, require


def thread_count(jobs: int) -> int:
    """0 or -1 asks for every core."""
    require(
        isinstance(jobs, int) and jobs >= -1, f"jobs must be a number of cores, or 0 for all; not {jobs!r}."
    )
    return jobs if jobs > 0 else os.cpu_count() or 1


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A Dask client for an address. A client, or None, passes through."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise bad_input("missing-extra", "A scheduler needs Dask: install the extra 'dask'.") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise bad_input("scheduler", f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        yield client


def _windowed(submit: Callable[[Any], Any], tasks: Iterable[Any], window: int) -> Iterator[Any]:
    """Only a few blocks are under way at once, so memory does not grow with their number."""
    pending: deque[Any] = deque()
    try:
        for task in tasks:
            pending.append(submit(task))
            if len(pending) >= window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def run_blocks(
    work: Callable[[Any, Any], Any], shared: Any, tasks: Iterable[Any], jobs: int, client: Any
) -> Iterator[Any]:
    """work(shared, task) for each task."""
    threads = thread_count(jobs)
    if client is not None:
        # Sent as a task rather than scattered, so that it can be made again when a worker dies.
        remote = client.submit(pickle.loads, pickle.dumps(shared), pure=False)
        window = 3 * max(1, sum(client.nthreads().values()))
        yield from _windowed(lambda task: client.submit(work, remote, task, pure=False), tasks, window)
    elif threads == 1:
        yield from (work(shared, task) for task in tasks)
    else:
        with ThreadPoolExecutor(threads) as pool:
            yield from _windowed(lambda task: pool.submit(work, shared, task), tasks, 2 * threads)
