"""Runs checks in another process. A thread would hold up hover and completion, and could not be stopped."""

import asyncio
import contextlib
import os
import pickle
import subprocess
import sys

from . import worker
from .check import Findings
from .names import Model

# -P leaves the current folder, which is the user's, off the path: a numpy.py there must not run.
_COMMAND = (sys.executable, "-P", "-m", worker.__name__)
_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)  # on Windows


class Checker:
    """One check at a time. To cancel a check ends the process, and the next check starts another."""

    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None

    async def start(self) -> None:
        """Returns when the process is ready for a model, or has ended."""
        if self._process is None or self._process.returncode is not None:
            self._process = await asyncio.create_subprocess_exec(
                *_COMMAND,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                creationflags=_NO_WINDOW,
            )
            await self._exchange(b"")

    async def check(self, model: Model) -> Findings:
        await self.start()
        unsaved = {own.key: own.raw for own in model.documents[1:] if own.version is not None}
        return await self._exchange(pickle.dumps((model.root.path, model.root.raw, unsaved)))

    async def _exchange(self, job: bytes) -> Findings:
        process = self._process
        assert process and process.stdin and process.stdout
        try:
            process.stdin.write(job)
            await process.stdin.drain()
            length = int.from_bytes(await process.stdout.readexactly(worker.HEADER))
            findings: Findings = pickle.loads(await process.stdout.readexactly(length))
        except (OSError, asyncio.IncompleteReadError):
            await self.stop()
            return worker.failure(f"its process ended with status {process.returncode}")
        except asyncio.CancelledError:
            await self.stop()
            raise
        return findings

    async def stop(self) -> None:
        if self._process:
            with contextlib.suppress(ProcessLookupError):
                self._process.kill()
            await self._process.communicate()
