"""Blocks of work on a Dask cluster, and a clear message for each way in which a cluster can fail."""

import hashlib
import logging
import math
import os
import pickle
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from .problem.diagnostics import bad_input, listing, require

_PACKAGE = __name__.rsplit(".", 2)[0]  # reconlang, or a built package
_CONNECT_SECONDS = 10
_WAIT_VARIABLE, _WAIT_SECONDS = "RECONLANG_WORKER_WAIT", 30.0  # time for a worker to start again
_POLL_SECONDS = 1.0  # between counts of the workers, while a block is awaited
_BLOCKS_PER_THREAD = 3  # one at work, one on its way there and one on its way back

# Dask's scheduler unpacks each task, and a worker may unpack one outside any handler. So a task holds only
# text and bytes, and imports this module when it runs: a failure to do so is then an ordinary exception.
_IMPORT = f"__import__('importlib').import_module('{__name__}')"
_RUN_BLOCK, _FINGERPRINT = f"{_IMPORT}.run_block(*arguments)", f"{_IMPORT}.fingerprint()"

unpack = lru_cache(maxsize=1)(pickle.loads)  # what all blocks share is unpacked once in each process


@cache
def fingerprint() -> str:
    """Of the solvers' source, which two commits of one version do not share, and of a built package's model."""
    hasher = hashlib.sha256(getattr(sys.modules[_PACKAGE], "MODEL_HASH", "").encode())
    for source in sorted(path.read_text("utf-8") for path in Path(__file__).parent.rglob("*.py")):
        hasher.update(source.encode())
    return hasher.hexdigest()


def run_block(expected: str, shared: bytes, block: bytes) -> Any:
    """On a worker. Each block checks the version, since a worker may join at any time."""
    if fingerprint() != expected:
        raise ImportError(f"another version of {_PACKAGE}")
    work, task = pickle.loads(block)
    return work(unpack(shared), task)


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A Dask client for an address. A client, or None, passes through."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise bad_input("missing-extra", "A scheduler needs Dask: install the extra 'dask'.") from None
    if isinstance(scheduler, Client):
        require(scheduler.status != "closed", "The Dask client that was given as scheduler is closed.")
        yield scheduler
        return
    require(
        isinstance(scheduler, str) and bool(scheduler.strip()),
        f"scheduler must be a Dask client, or an address such as tcp://HOST:8786; not {scheduler!r}.",
    )
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        message = (
            f"No Dask scheduler answers at {scheduler}. Give the address that it printed as it started, "
            f"such as tcp://HOST:8786. Cause: {error}"
        )
        raise bad_input("scheduler", message) from None
    try:
        yield client
    finally:
        # If the scheduler is gone, Dask would log a traceback for its attempt to connect again.
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True
        try:
            client.close()
        finally:
            log.disabled = was_disabled


def _longest_wait() -> float:
    text = os.environ.get(_WAIT_VARIABLE) or str(_WAIT_SECONDS)
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    require(seconds >= 0, f"{_WAIT_VARIABLE} must be a number of seconds, or inf; not '{text}'.")
    return seconds


def _fault(answer: object) -> str:
    """What is wrong with a worker that gave this fingerprint, or raised this when asked for it."""
    if isinstance(answer, Exception):
        missing = str(getattr(answer, "name", ""))
        if missing == _PACKAGE:
            return f"{_PACKAGE} is not installed"
        if not missing.startswith(f"{_PACKAGE}."):
            return f"{_PACKAGE} cannot be imported ({answer})"
    return f"Another version of {_PACKAGE} is installed"


class ClusterRun:
    """work(shared, task) for some tasks, on whichever workers the cluster has at the time."""

    def __init__(self, client: Any, work: Callable[[Any, Any], Any], shared: object) -> None:
        self.client, self.work, self.longest_wait = client, work, _longest_wait()
        self.name = (
            f"The Dask cluster at {client.scheduler.address}" if client.scheduler else "The Dask cluster"
        )
        with self._explaining():
            # Sent as a task rather than scattered, so that it can be made again when a worker dies.
            self.shared = client.submit(bytes, pickle.dumps(shared), pure=False)
            self._count_threads()

    def _count_threads(self) -> None:
        self.threads, self.counted_at = sum(self.client.nthreads().values()), time.monotonic()

    def window(self) -> int:
        """How many blocks to keep under way. With no workers, the first few make an adaptive cluster grow."""
        return _BLOCKS_PER_THREAD * max(1, self.threads)

    def submit(self, task: object) -> Any:
        arguments = [fingerprint(), self.shared, pickle.dumps((self.work, task), pickle.HIGHEST_PROTOCOL)]
        with self._explaining():
            return self.client.submit(eval, _RUN_BLOCK, {"arguments": arguments}, pure=False)

    def result(self, future: Any) -> Any:
        """Dask's own timeout ends once a block is done, and its worker may still die before it is fetched."""
        import asyncio

        async def fetch() -> Any:
            return await self.client.gather(future, asynchronous=True)

        empty_since = None
        with self._explaining():
            fetching = asyncio.run_coroutine_threadsafe(fetch(), self.client.loop.asyncio_loop)
            while not fetching.done():
                with suppress(TimeoutError):
                    fetching.exception(_POLL_SECONDS)
                if time.monotonic() - self.counted_at >= _POLL_SECONDS:
                    self._count_threads()
                    is_stuck = not (self.threads or fetching.done())
                    empty_since = self._wait_for_workers(empty_since) if is_stuck else None
            return fetching.result()

    def _wait_for_workers(self, since: float | None) -> float:
        """Says that there are none, and gives up in time. Returns since when there have been none."""
        are_ordered = bool(getattr(self.client.cluster, "plan", None))  # they may stand in a queue for hours
        if since is None:
            how_long = (
                "" if are_ordered or math.isinf(self.longest_wait) else f" up to {self.longest_wait:g} s"
            )
            logging.getLogger(_PACKAGE).warning("%s has no workers. Waiting%s for one.", self.name, how_long)
            since = time.monotonic()
        if not are_ordered and time.monotonic() - since >= self.longest_wait:
            message = (
                f"{self.name} has had no workers for {self.longest_wait:g} s. Start one with 'dask worker "
                f"{self.client.scheduler.address}'. If workers need longer to start, set the environment "
                f"variable {_WAIT_VARIABLE} to the seconds to wait."
            )
            raise bad_input("scheduler", message)
        return since

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        import asyncio

        from distributed import KilledWorker
        from distributed.comm.core import CommClosedError

        try:
            yield
        except KilledWorker:
            message = (
                f"{self.name} lost several workers in turn to one block of work. "
                "They may have too little memory; their logs say more."
            )
            raise bad_input("scheduler", message) from None
        except ImportError as error:
            raise bad_input("scheduler", self._unfit_workers(error)) from None
        except (Exception, asyncio.CancelledError) as error:
            cut_off = CancelledError, asyncio.CancelledError, CommClosedError
            if self.client.status == "running" and not isinstance(error, cut_off):
                raise
            message = f"{self.name} stopped answering, or cancelled the work. Its log says more."
            raise bad_input("scheduler", message) from None

    def _unfit_workers(self, error: ImportError) -> str:
        addresses = defaultdict(list)
        for address, answer in sorted(self.client.run(eval, _FINGERPRINT, {}, on_error="return").items()):
            if answer != fingerprint():
                addresses[_fault(answer)].append(address)
        faults = [
            f"{fault} on the Dask worker{'s' * (len(own) > 1)} at {listing(own, most=3)}."
            for fault, own in addresses.items()
        ]
        said = " ".join(faults) or f"A Dask worker cannot run {_PACKAGE}: {error}."
        return f"{said} Install the same {_PACKAGE} there as here, and start the workers again."
