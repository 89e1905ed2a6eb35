"""Writes a standalone package: the generated modules, what they need of the runtime, and a thin front."""

import hashlib
import keyword
import os
import re
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path

from .emit import render
from .emit.extension import LONGEST_SOURCE
from .emit.library import METHODS, runtime_files
from .files import scratch_name
from .kernels import CompiledKernels
from .runtime.problem.diagnostics import bad_input, listing, require, require_choice
from .runtime.problem.system import ENGINES, ONE_ROW_VARIABLES, SHARED_PARTS
from .runtime.solvers import Names

MANIFEST = ".reconlang-package"  # the files that were written, one a line
_TAKEN = {"numpy", "scipy", "highspy", "reconlang", "setuptools", "Cython", *sys.stdlib_module_names}
_LEFTOVERS = re.compile(r"(^|/)__pycache__/|^(build|_generated|_runtime|[^/]*\.egg-info)/")
_LARGEST_REDUCED = 300  # variables; the runtime solves larger models with the Jacobian


def _chosen(solvers: Names) -> tuple[str, ...]:
    """In their usual order."""
    given = solvers.split(",") if isinstance(solvers, str) else solvers
    require(isinstance(given, Iterable), f"solvers must be names, such as 'wls,mcmc'; not {solvers!r}.")
    names = [name for name in (str(own).strip() for own in given) if name]
    require(bool(names), f"solvers must name at least one of {listing(list(METHODS))}.")
    for name in names:
        require_choice("Each solver", name, METHODS)
    return tuple(name for name in METHODS if name in names)


def _modules(kernels: CompiledKernels, solvers: tuple[str, ...]) -> dict[str, str]:
    """The generated modules that these solvers call."""
    variables = kernels.system.shape[1]
    is_needed = {
        "equations": True,
        "rows": "wls" in solvers,
        "reduction": variables <= _LARGEST_REDUCED,  # for h, k and log V, which every package has
        ENGINES[False]: "wls" in solvers,
        ENGINES[True]: "wls" in solvers and variables >= ONE_ROW_VARIABLES,
        "sampler": "mcmc" in solvers,
    }
    files = {}
    for backend in ("numpy", "cython") if kernels.backend == "cython" else ("numpy",):
        for part in filter(is_needed.get, is_needed):
            text = kernels.text((part, None), backend)
            if text and (backend == "numpy" or len(text) <= LONGEST_SOURCE):
                folder = "_runtime" if part in SHARED_PARTS else "_generated"
                files[f"{folder}/{part}_{backend}.{render.SUFFIXES[backend]}"] = text
    return files


def _contents(kernels: CompiledKernels, name: str, solvers: tuple[str, ...]) -> dict[str, str]:
    source, spec = kernels.source, kernels.system.spec
    files = {
        "model.recon": source.text,
        "model.json": spec.to_json(),
        "_generated/__init__.py": '"""The code that was written for this model."""\n',
        **_modules(kernels, solvers),
        **{f"_runtime/{path}": text for path, text in runtime_files(solvers, spec.has_priors).items()},
    }
    values = {
        "name": name,
        "model_hash": hashlib.sha256(source.text.encode()).hexdigest(),
        "solvers": solvers,
        "methods": METHODS,
        "lines": {path: len(text.splitlines()) for path, text in files.items()},
        "library_files": sum(path.startswith("_runtime/") for path in files),
        "by_shape": render.is_by_shape(kernels.analysed[0]),
        "has_priors": spec.has_priors,
        "subpackages": [path.removesuffix("/__init__.py") for path in files if path.endswith("/__init__.py")],
        "compiled": [path.removesuffix(".pyx") for path in files if path.endswith(".pyx")],
    }
    for template in ("__init__.py", "kernels.py", "setup.py", "pyproject.toml", "README.md"):
        files[template] = render.fill(f"package/{template}", **values)
    return files | {MANIFEST: "".join(f"{path}\n" for path in sorted(files))}


def _own_files_of_user(folder: Path) -> list[Path]:
    """What has been put in an earlier package since it was written."""
    if not folder.exists():
        return []
    if not folder.is_dir() or (any(folder.iterdir()) and not (folder / MANIFEST).is_file()):
        raise bad_input(
            "overwrite",
            "This exists and was not written by recon build, so it is left alone. Choose another name.",
            str(folder),
        )
    ours = (
        {MANIFEST, *(folder / MANIFEST).read_text(encoding="utf-8", errors="replace").splitlines()}
        if any(folder.iterdir())
        else set()
    )
    found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
    return [path for path in found if path.as_posix() not in ours and not _LEFTOVERS.search(path.as_posix())]


def write_package(kernels: CompiledKernels, folder: Path, solvers: Names) -> Path:
    chosen = _chosen(solvers)
    folder = Path(os.path.realpath(folder))
    name = folder.name
    if (
        not (name.isascii() and name.isidentifier())
        or keyword.iskeyword(name)
        or name in _TAKEN
        or name.strip("_") != name
    ):
        better = re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_0123456789") or "plant"
        message = (
            f"The package takes the folder's name, and Python could not import '{name}' as yours. "
            f"Try '{better + '_model' * (better == name)}'."
        )
        raise bad_input("bad-option", message, str(folder))
    if any(folder in Path(os.path.realpath(path)).parents for path in kernels.system.inputs):
        raise bad_input(
            "overwrite",
            "This folder holds the model itself, so it is not replaced. Choose another.",
            str(folder),
        )
    draft = scratch_name(folder)
    retired = draft.with_suffix(".old")
    try:
        kept = _own_files_of_user(folder)
        for path, text in _contents(kernels, name, chosen).items():
            (draft / path).parent.mkdir(parents=True, exist_ok=True)
            (draft / path).write_text(text, encoding="utf-8", newline="\n")
        for own in kept:
            (draft / own).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(folder / own, draft / own, follow_symlinks=False)
        try:
            if folder.exists():
                folder.rename(retired)
            draft.rename(folder)
        finally:
            if retired.exists() and not folder.exists():
                retired.rename(folder)
        shutil.rmtree(retired, ignore_errors=True)
    except OSError as error:
        raise bad_input(
            "unwritable",
            f"The package cannot be written: {error.strerror}. Nothing was changed.",
            str(folder),
        ) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return folder
