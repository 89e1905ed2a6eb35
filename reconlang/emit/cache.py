"""Generated files, kept between runs.

An entry is published by rename and carries a checksum, so a killed or parallel build, or a damaged disk,
costs a rebuild and nothing more. If the cache cannot be written, work goes on without it.
"""

import contextlib
import hashlib
import os
from functools import cache
from pathlib import Path

from .. import resources
from ..files import scratch_name
from ..version import __version__


def folder() -> Path:
    if chosen := os.environ.get("RECONLANG_CACHE"):
        return Path(chosen)
    import platformdirs

    return platformdirs.user_cache_path("reconlang", appauthor=False)


def digest(*parts: str | bytes) -> str:
    hasher = hashlib.sha256()
    for part in parts:
        data = part.encode("utf-8", "surrogatepass") if isinstance(part, str) else part
        hasher.update(len(data).to_bytes(8, "little") + data)
    return hasher.hexdigest()[:32]


@cache
def compiler_stamp() -> str:
    """Changes with any file of the compiler, so that an edited checkout never meets stale output."""
    stamps = []
    for root in (resources.PACKAGE, resources.CODEGEN, resources.GRAMMAR):
        for parent, folders, files in os.walk(root):
            folders[:] = [name for name in folders if name != "__pycache__"]
            states = ((name, os.stat(os.path.join(parent, name))) for name in files)
            stamps += [f"{name} {state.st_size} {state.st_mtime_ns}" for name, state in states]
    return digest(__version__, *sorted(set(stamps)))


def read(name: str) -> bytes | None:
    try:
        content = (folder() / name).read_bytes()
    except OSError:
        return None
    payload, checksum = content[:-35], content[-35:]
    return payload if checksum == _checksum(payload) else None


def _checksum(payload: bytes) -> bytes:
    return f"\n# {digest(payload)}".encode()


def write(name: str, payload: bytes) -> None:
    publish(name, payload + _checksum(payload))


def publish(name: str, content: bytes) -> Path | None:
    """The file's path, or None if the cache cannot take it."""
    path = folder() / name
    scratch = scratch_name(path)
    try:
        folder().mkdir(parents=True, exist_ok=True, mode=0o700)
        scratch.touch(mode=0o600, exist_ok=False)
        scratch.write_bytes(content)
        os.replace(scratch, path)
        return path
    except OSError:
        return None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
