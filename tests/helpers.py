"""Paths, and ways to run the program."""

import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import NamedTuple

import pytest

import reconlang
from reconlang.cli import run
from reconlang.kernels import CompiledKernels
from reconlang.syntax.source import Source

ROOT = Path(__file__).parents[1]
SAMPLES, CASES = ROOT / "samples", ROOT / "tests" / "cases"

_COMPILER = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cl").split()[0]
_HEADER = Path(sysconfig.get_path("include"), "Python.h")
needs_compiler = pytest.mark.skipif(
    not (shutil.which(_COMPILER) and _HEADER.exists()), reason="needs a C compiler and Python's headers"
)


def find(name):
    return next(path for path in (SAMPLES / name, CASES / name) if path.exists())


def load(name, backend="numpy"):
    return reconlang.load(find(f"{name}.recon"), backend)


def model(text, backend="numpy"):
    """Statements may be separated by semicolons, to keep a test on few lines."""
    return reconlang.loads(text.replace("; ", "\n"), backend)


def kernels(text, backend="numpy"):
    """What lies behind a model: its generated sources and modules, and the system that they evaluate."""
    return CompiledKernels(Source(text.replace("; ", "\n"), "<string>"), backend)


def values(result, *names):
    return [result[name].value for name in names]


def codes(result):
    return [diagnostic.code for diagnostic in result.diagnostics]


def message(result, code):
    return next(diagnostic.message for diagnostic in result.diagnostics if diagnostic.code == code)


def assert_posterior(marginal, values, density):
    """Against quadrature on an even grid: the mean within five standard errors, and the sd within seven."""
    mean = (values * density).sum() / density.sum()
    sd = (((values - mean) ** 2 * density).sum() / density.sum()) ** 0.5
    assert marginal.ess > 400
    assert marginal.value == pytest.approx(mean, abs=5 * sd / marginal.ess**0.5)
    assert marginal.sd == pytest.approx(sd, abs=7 * sd / marginal.ess**0.5)


def count_calls(monkeypatch, owner, name):
    """A list that gains the positional arguments of each call."""
    calls, original = [], getattr(owner, name)

    def counted(*arguments, **options):
        calls.append(arguments)
        return original(*arguments, **options)

    monkeypatch.setattr(owner, name, counted)
    return calls


def _refuse_constant(name):
    raise AssertionError(f"{name} is not strict JSON")


class Finished(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=_refuse_constant)


def recon(*arguments):
    """In this process."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        status = run(list(map(str, arguments)))
    return Finished(status, out.getvalue(), err.getvalue())


def command(*arguments):
    return [sys.executable, "-m", "reconlang", *map(str, arguments)]


def execute(arguments, env=None, timeout=240, **options):
    environment = os.environ | {name: str(value) for name, value in (env or {}).items()}
    done = subprocess.run(
        list(map(str, arguments)),
        env=environment,
        capture_output=True,
        encoding="utf-8",
        timeout=timeout,
        **options,
    )
    return Finished(done.returncode, done.stdout, done.stderr)


def bare_environment(folder, packages):
    """A virtual environment that holds links to these installed packages, and nothing else."""
    import importlib.util
    import venv

    if os.name == "nt":
        pytest.skip("Windows lets few users make links")
    venv.create(folder, symlinks=True)
    site = next(folder.glob("lib/python*/site-packages"))
    for name in packages:
        source = Path(importlib.util.find_spec(name).origin).parent
        for path in (source, source.with_name(f"{name}.libs")):
            if path.exists():
                (site / path.name).symlink_to(path)
    return folder / "bin" / "python"
