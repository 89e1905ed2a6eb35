"""The imports and the small functions that a generated module calls, and no others."""

import ast
import inspect
import re
import textwrap
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..runtime.problem.functions import FUNCTIONS, Function
from . import printer, steam

Fill = Callable[..., str]  # renders a template

_WIDTH = 110
_FROM_BUFFER = (
    "PyBUF_C_CONTIGUOUS",
    "PyBUF_FORMAT",
    "PyBUF_RECORDS_RO",
    "PyBuffer_Release",
    "PyObject_GetBuffer",
)
# For each name: the start of the statement that imports it, and what it is called there.
_IMPORTS = {
    "numpy": {
        "np": ("import", "numpy"),
        "NAN": ("from numpy import", "nan"),
        "power": ("from numpy import", "float_power"),
        **{name: ("from numpy import", name) for name in ("divide", "square", "where")},
    },
    "cython": {
        "np": ("import", "numpy"),
        "NAN": ("from libc.math cimport", "NAN"),
        "power": ("from libc.math cimport", "pow"),
        "int64_t": ("from libc.stdint cimport", "int64_t"),
        "memcpy": ("from libc.string cimport", "memcpy"),
        **{name: ("from cpython.buffer cimport", name) for name in _FROM_BUFFER},
    },
}


class Prelude(NamedTuple):
    imports: str
    definitions: str  # for the end of the module, so that a reader meets the model first


def _parsed(function: Function) -> tuple[list[str], str, list[str]]:
    """The parameters, the indented body and the local variables of a function written in Python."""
    source = re.sub(r"  # type: ignore.*", "", inspect.getsource(function.value))
    definition = ast.parse(source).body[0]
    assert isinstance(definition, ast.FunctionDef)
    body = "\n".join(source.splitlines()[definition.body[0].lineno - 1 :])
    names = (node for node in ast.walk(definition) if isinstance(node, ast.Name))
    assigned = dict.fromkeys(name.id for name in names if isinstance(name.ctx, ast.Store))
    return [parameter.arg for parameter in definition.args.args], body, list(assigned)


def _numpy(function: Function) -> str:
    parameters, body, _ = _parsed(function)
    return f"def {function.code}({', '.join(parameters)}):\n{body}"


def _cython(function: Function) -> str:
    if function.c is None:
        parameters, body, assigned = _parsed(function)
        # A C function has no docstring, and must declare its variables.
        summary = inspect.getdoc(function.value) or ""
        declaration = f"cdef double {', '.join(assigned)}" if assigned else ""
        body = body.split('"""', 2)[2].lstrip("\n") if summary else body
        body = textwrap.indent(f"{textwrap.indent(summary, '# ')}\n{declaration}\n", "    ") + body
    else:
        parameters, body = list("ab"[: function.arity]), f"    return {function.c}"
    signature = ", ".join(f"double {parameter}" for parameter in parameters)
    return f"cdef inline double {function.code}({signature}) noexcept nogil:\n{body}"


@cache
def _on_offer(backend: str, fill: Fill) -> tuple[dict[str, tuple[str, str]], dict[str, str]]:
    """Every import and every definition, by the name that it gives."""
    imports, definitions = dict(_IMPORTS[backend]), dict[str, str]()
    for function in FUNCTIONS.values():
        if function.in_library:
            continue
        if backend == "numpy" and isinstance(function.value, np.ufunc):
            imports[function.code] = "from numpy import", function.code
        elif backend == "cython" and function.c and function.c.isidentifier():
            imports[function.code] = "from libc.math cimport", function.c
        else:
            definitions[function.code] = _numpy(function) if backend == "numpy" else _cython(function)
    if backend == "cython":
        definitions |= printer.functions_in(fill("cython/helpers.pyx"))
    return imports, definitions


def _statement(start: str, names: list[str]) -> str:
    line = f"{start} {', '.join(names)}"
    if len(line) <= _WIDTH:
        return line
    return f"{start} (\n" + "".join(f"    {name},\n" for name in names) + ")"


def prelude(module: str, backend: str, fill: Fill) -> Prelude:
    """What the text `module` needs. The model's own names must not be in its code yet."""
    imports, definitions = _on_offer(backend, fill)
    used = printer.identifiers(module)
    if any(name.startswith("if97_") for name in used):
        definitions = definitions | steam.definitions(backend, fill)
    pending = used & definitions.keys()
    while pending:
        called = printer.identifiers(definitions[pending.pop()]) - used
        pending |= called & definitions.keys()
        used |= called
    statements: dict[str, list[str]] = {}
    for name in sorted(used & imports.keys()):
        start, original = imports[name]
        statements.setdefault(start, []).append(name if name == original else f"{original} as {name}")
    in_order = sorted(statements, key=lambda start: (start != "import", start))
    kept = [text for name, text in definitions.items() if name in used]
    return Prelude(
        "\n".join(_statement(start, statements[start]) for start in in_order),
        "".join(f"\n\n{text}\n" for text in kept),
    )
