"""Compiles Cython source to an extension module, and finds it again."""

import atexit
import importlib.util
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from functools import cache as memoize
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType

from . import cache

LONGEST_SOURCE = 400_000  # characters; gcc takes minutes over longer straight-line code
_loaded: dict[Path, ModuleType] = {}


class BuildError(Exception):
    """The C compiler is missing or failed."""


def _flags() -> list[str]:
    if sys.platform == "win32":
        return ["/O2"]
    # No fast-math: these two only let sqrt and comparisons be vectorised.
    flags = ["-O2", "-ftree-vectorize", "-fno-math-errno", "-fno-trapping-math", "-g0", "-w"]
    return [*flags, "-march=native", "-mprefer-vector-width=512"] if platform.machine() == "x86_64" else flags


@memoize
def _machine() -> str:
    """The ABI and the processor's features, since a cache may be shared by unlike machines."""
    # numpy's public summary names too few features to tell what -march=native may have used.
    from numpy._core._multiarray_umath import __cpu_features__ as features

    # The user's flags count too: modules that call each other must agree on the length of a vector.
    flags = [*_flags(), os.environ.get("CFLAGS", "")]
    return f"{EXTENSION_SUFFIXES[0]} {sorted(name for name, has in features.items() if has)} {flags}"


def _module_name(source: str) -> str:
    """Comments between functions are left out, so that models with the same shapes share one build."""
    directives, *lines = source.splitlines()
    code = [directives, *(line for line in lines if not line.startswith("# "))]
    return f"recon_{cache.digest(*code, _machine())}"


def _import(name: str, path: Path) -> ModuleType:
    if path not in _loaded:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        _loaded[path] = module
    return _loaded[path]


def cached(source: str) -> ModuleType | None:
    """The checksum is verified first, since loading a damaged library can crash the process."""
    name = _module_name(source)
    checksum = cache.read(f"{name}.built")
    if checksum is None:
        return None
    path = cache.folder() / f"{name}-{checksum.decode()}{EXTENSION_SUFFIXES[0]}"
    try:
        return _import(name, path) if cache.digest(path.read_bytes()) == checksum.decode() else None
    except (OSError, ImportError):
        return None


def build(source: str) -> ModuleType:
    if len(source) > LONGEST_SOURCE:
        raise BuildError("it is too long to compile in reasonable time")
    name = _module_name(source)
    try:
        workshop = Path(tempfile.mkdtemp(prefix="reconlang-"))
        atexit.register(shutil.rmtree, workshop, ignore_errors=True)
        (workshop / f"{name}.pyx").write_text(source, encoding="utf-8")
        command = [sys.executable, "-P", str(Path(__file__).with_name("compile_c.py")), name, *_flags()]
        environment = os.environ | {"PYTHONIOENCODING": "utf-8"}
        done = subprocess.run(command, cwd=workshop, env=environment, capture_output=True, errors="replace")
        if done.returncode:
            raise BuildError((done.stderr.strip() or done.stdout.strip() or "no output").splitlines()[-1])
        library = workshop / f"{name}{EXTENSION_SUFFIXES[0]}"
        content = library.read_bytes()
        checksum = cache.digest(content)
        if cache.publish(f"{name}-{checksum}{EXTENSION_SUFFIXES[0]}", content):
            cache.write(f"{name}.built", checksum.encode())
        return cached(source) or _import(name, library)
    except (OSError, ImportError) as error:
        raise BuildError(str(error)) from None
