"""The steam tables as source text, for a generated module that calls them."""

import ast
import inspect
import textwrap
from collections.abc import Callable
from functools import cache

from ..runtime.problem import if97
from ..runtime.problem.functions import FUNCTIONS, Function
from . import printer

_HIGHEST_POWER = 58  # in any table, also after two derivatives
_WIDTH = 100


def _constant(name: str, value: float | tuple[float, ...], backend: str) -> str:
    if backend == "numpy":
        return textwrap.fill(f"{name} = {value!r}", _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    if not isinstance(value, tuple):
        return f"cdef {'int' if isinstance(value, int) else 'double'} {name} = {value!r}"
    line = f"cdef double[{len(value)}] {name} = {list(map(float, value))!r}"
    return textwrap.fill(line, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)


def _formula(function: Callable[..., object], backend: str) -> str:
    """Its source without the annotations, from which Cython takes the types."""
    source = inspect.getsource(function)
    definition = ast.parse(source).body[0]
    assert isinstance(definition, ast.FunctionDef)
    summary = definition.body[0]
    head = f"    # {inspect.getdoc(function)}\n"
    body = "\n".join(source.splitlines()[summary.end_lineno :])
    parameters = inspect.signature(function).parameters
    if backend == "numpy":
        return f"def {definition.name}({', '.join(parameters)}):\n{head}{body}"
    names = (node for node in ast.walk(definition) if isinstance(node, ast.Name))
    assigned = dict.fromkeys(name.id for name in names if isinstance(name.ctx, ast.Store))
    typed = ", ".join(
        f"{'int' if own.annotation is int else 'double'} {own.name}" for own in parameters.values()
    )
    declaration = f"    cdef double {', '.join(assigned)}"
    return f"cdef double {definition.name}({typed}) noexcept nogil:\n{head}{declaration}\n{body}"


def _entry(function: Function, backend: str) -> str:
    parameters = "ab"[: function.arity]
    body = f"    # By IAPWS-IF97, in bar and degrees Celsius.\n    return {function.c}"
    if backend == "numpy":
        return f"def {function.code}({', '.join(parameters)}):\n{body}"
    typed = ", ".join(f"double {parameter}" for parameter in parameters)
    return f"cdef inline double {function.code}({typed}) noexcept nogil:\n{body}"


@cache
def definitions(backend: str, fill: Callable[..., str]) -> dict[str, str]:
    """The text of every constant and function, by its name. `fill` renders a template."""
    found = {
        name: _constant(name, own, backend) for name, own in vars(if97).items() if name.startswith("IF97")
    }
    found |= {name: _formula(own, backend) for name, own in vars(if97).items() if name.startswith("if97")}
    if backend == "cython":
        found |= printer.functions_in(fill("cython/if97_sum.pyx", highest=_HIGHEST_POWER))
    return found | {own.code: _entry(own, backend) for own in FUNCTIONS.values() if own.in_library}
