"""Chooses the files of the runtime that a built package needs, by following their imports."""

import ast
from collections.abc import Collection, Iterable, Iterator
from functools import cache
from pathlib import Path

from .. import runtime

# The methods of `Solvers` that each solver brings. `check` is in every package.
METHODS = {"wls": ("wls", "wls_rows", "variance"), "mcmc": ("mcmc",), "fuzzy": ("fuzzy",)}

_ROOT = Path(runtime.__file__).parent
_ENTRIES = ("solvers.py", "standalone.py")  # what the package's own files import
_FOR_PRIORS = _ROOT / "mcmc" / "forward"


def _files_of(statement: ast.ImportFrom, file: Path) -> Iterator[Path]:
    """Those that a relative import in `file` runs, the `__init__.py` of each folder on the way included."""
    module = file.parents[statement.level - 1].joinpath(*(statement.module or "").split("."))
    folders = [folder for folder in module.parents if folder.is_relative_to(_ROOT)]
    for path in (*folders, module, *(module / alias.name for alias in statement.names)):
        yield from (own for own in (path / "__init__.py", path.parent / f"{path.name}.py") if own.is_file())


def _imports(node: ast.AST, skipped: Collection[str], is_late: bool) -> Iterator[tuple[ast.ImportFrom, bool]]:
    """The relative imports that can run, each with whether it waits for a function to be called."""
    if isinstance(node, ast.ImportFrom) and node.level:
        yield node, is_late
    if isinstance(node, ast.FunctionDef) and node.name in skipped:
        return
    children: Iterable[ast.AST] = ast.iter_child_nodes(node)
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        children = node.orelse
    for child in children:
        if not isinstance(child, ast.expr):
            yield from _imports(child, skipped, is_late or isinstance(node, ast.FunctionDef))


@cache
def _imports_of(text: str, skipped: tuple[str, ...]) -> list[tuple[ast.ImportFrom, bool]]:
    return list(_imports(ast.parse(text), skipped, False))


def runtime_files(solvers: Collection[str], has_priors: bool) -> dict[str, str]:
    """The unchanged text of each file that these solvers can import, by its path in the runtime."""
    left_out = [method for solver, methods in METHODS.items() if solver not in solvers for method in methods]
    texts, pending = dict[Path, str](), {_ROOT / name for name in ("__init__.py", *_ENTRIES)}
    while pending:
        file = pending.pop()
        texts[file] = file.read_text(encoding="utf-8")
        skipped = tuple(left_out) if file == _ROOT / "solvers.py" else ()
        for statement, is_late in _imports_of(texts[file], skipped):
            found = set(_files_of(statement, file))
            if has_priors or not is_late or all(path.parent != _FOR_PRIORS for path in found):
                pending |= found - texts.keys()
    return dict(sorted((path.relative_to(_ROOT).as_posix(), text) for path, text in texts.items()))
