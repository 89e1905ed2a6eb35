"""Quotes the statement that an equation comes from, for a comment in generated code."""

import re

from ..syntax import statements
from . import expression as ex
from .flat import FlatModel

_SEARCHED = 2000  # characters, for the end of a statement
_QUOTED = 300  # characters of a statement; the line number leads to the rest
_TEXT_OR_COMMENT = re.compile(r'("[^"\n]*")|#.*')


def _shortened(text: str) -> str:
    return text if len(text) <= _QUOTED else f"{text[:_QUOTED]} ..."


def _statement(model: FlatModel, at: int) -> str:
    """From the start of the line, with any lines that continue it."""
    text = model.source.text
    start = text.rfind("\n", 0, at) + 1
    text = text[start : start + _SEARCHED]
    span = next(statements.split(text), None)
    text = text[: span[1]] if isinstance(span, tuple) else text
    return _shortened(" ".join(_TEXT_OR_COMMENT.sub(lambda match: match[1] or "", text).split()))


def _sum(model: FlatModel, side: ex.Expr) -> str:
    """Units may have given the flows factors."""
    terms = [
        (factor, model.variables[term.value].name) for factor, term in ex.terms(side) if term.op == "var"
    ]
    return " + ".join(name if factor == 1 else f"{float(factor):g} * {name}" for factor, name in terms) or "0"


def origin(model: FlatModel, row: int) -> str:
    """Such as 'Line 12: P1: a + b = c'."""
    equation = model.equations[row]
    line = model.line(equation.at)
    if equation.is_balance:  # many statements make it, and none is an equation
        sides = _sum(model, equation.left), _sum(model, equation.right)
        return f"Balance of {equation.name} (line {line}): {_shortened(' = '.join(sides))}"
    text = _statement(model, equation.at)
    is_plain = equation.name == f"line {line}" or text.startswith(f"{equation.name}:")
    return f"Line {line}: {text}" if is_plain else f"Line {line}, as {equation.name}: {text}"
