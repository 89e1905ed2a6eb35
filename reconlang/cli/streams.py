"""Makes standard output and standard error behave the same on every system."""

import errno
import io
import os
import stat
import sys
from typing import Any, TextIO


class _Pipe(io.RawIOBase):
    """Windows reports a pipe that its reader has closed as an invalid argument, and not as a broken pipe."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._descriptor

    def write(self, content: Any) -> int:
        try:
            return os.write(self._descriptor, content)
        except OSError as error:
            if error.errno == errno.EINVAL:
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
            raise


def _is_pipe(stream: TextIO) -> bool:
    try:
        return stat.S_ISFIFO(os.fstat(stream.fileno()).st_mode)
    except OSError:
        return False


def _prepared(stream: TextIO | None) -> TextIO:
    if stream is None:  # pythonw.exe has none
        stream = open(os.devnull, "w", encoding="utf-8")  # noqa: SIM115  # it lasts as long as the process
    if isinstance(stream, io.TextIOWrapper):
        if _is_pipe(stream):
            stream.flush()
            at_once = stream.line_buffering or stream.write_through
            stream = io.TextIOWrapper(
                io.BufferedWriter(_Pipe(stream.fileno())), "utf-8", line_buffering=at_once
            )
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    return stream


def prepare() -> None:
    """Both streams then exist, write UTF-8, and raise `BrokenPipeError` when their reader has gone."""
    sys.stdout, sys.stderr = _prepared(sys.stdout), _prepared(sys.stderr)
