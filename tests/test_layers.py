"""The directions of imports between folders. pyproject.toml gives those inside the runtime."""

import ast
import graphlib
import sys

import grimp
import pytest
from helpers import ROOT, execute

ALLOWED = {
    "runtime": set(),
    "syntax": {"runtime", "limits", "files", "resources"},
    "model": {"runtime", "limits", "syntax"},
    "symbolic": {"runtime", "model"},
    "emit": {"runtime", "files", "model", "symbolic", "version", "resources"},
    "tables": {"runtime", "limits", "files", "model", "syntax", "compiler"},
    "importers": {"runtime", "limits", "files", "syntax", "tables"},
    "lsp": {"runtime", "limits", "resources", "syntax", "model", "compiler", "kernels", "version"},
    "report": {"runtime", "files", "symbolic", "tables", "version"},
}


@pytest.mark.parametrize("folder", ALLOWED)
def test_imports_run_one_way(folder):
    ours, others = set(), set()
    for path in (ROOT / "reconlang" / folder).rglob("*.py"):
        depth = len(path.relative_to(ROOT / "reconlang").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                ours |= {node.module.split(".")[0]} if node.module else {alias.name for alias in node.names}
            elif isinstance(node, ast.Import) or (isinstance(node, ast.ImportFrom) and not node.level):
                others |= {
                    name.split(".")[0]
                    for name in ([node.module] if hasattr(node, "module") else [a.name for a in node.names])
                }
    assert ours <= ALLOWED[folder] and "reconlang" not in others
    assert not others & {"fcntl", "resource", "pwd", "termios"}
    if folder == "runtime":  # those after highspy are optional
        assert others - sys.stdlib_module_names == {
            "numpy",
            "scipy",
            "highspy",
            "pandas",
            "arviz",
            "distributed",
            "loky",
            "threadpoolctl",
        }


def test_the_contracts_of_import_linter_hold():
    script = "import sys, importlinter.cli as cli; sys.exit(cli.lint_imports(no_cache=True))"
    done = execute([sys.executable, "-c", script], cwd=ROOT)
    assert (done.status, " 0 broken" in done.out) == (0, True), done.out + done.err


def test_no_import_runs_in_a_circle():
    """Imports inside functions, and those for type checking, count too."""
    graph = grimp.build_graph("reconlang", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())  # its error names the circle
    assert order.index("reconlang.compiler") < order.index("reconlang.kernels")
