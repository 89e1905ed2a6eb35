"""sympy expressions as source text. numpy and Cython modules define the same function names."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from ..runtime.problem.functions import FUNCTIONS

if TYPE_CHECKING:  # a model of plain products is printed without loading sympy
    from ..symbolic.algebra import Sym
    from ..symbolic.program import Assignment

_SUM, _PRODUCT, _ATOM = range(3)
_GROUP = 16  # longer sums are bracketed in groups, since compilers recurse on a chain of operators
_FUNCTIONS = {function.code for function in FUNCTIONS.values()}
_WIDTH = 110
_COMMENT, _DOCSTRING = re.compile("#.*"), re.compile('""".*?"""', re.DOTALL)
_IDENTIFIER = re.compile(r"(?<![\w.$?])[^\W\d]\w*")  # neither an attribute nor a placeholder
_LONG_ASSIGNMENT = re.compile(rf"^(?=.{{{_WIDTH + 1}}})( +)([^#=\n]+ \+?=) ([^#=\n]+)$", re.MULTILINE)


def code(expr: Sym) -> str:
    """With a placeholder, such as `$x3`, for each symbol. `names.py` fills them in."""
    return _print(expr)[0]


def numbered(expr: Sym | str) -> str:
    """With the symbols as they are, for a shape, which serves many variables. Text is ready as code."""
    return expr if isinstance(expr, str) else code(expr).replace("$", "")


def _operand(expr: Sym, level: int) -> str:
    text, own = _print(expr)
    return text if own >= level else f"({text})"


def _print(expr: Sym) -> tuple[str, int]:
    if expr.is_Symbol:
        return f"${expr.name}", _ATOM
    if expr.is_number and (not expr.args or type(expr).__name__ not in _FUNCTIONS or not expr.is_real):
        return _number(expr)
    if expr.is_Add:
        return _sum(expr), _SUM
    if expr.is_Mul or (expr.is_Pow and expr.exp.is_negative):
        return _product(expr)
    if expr.is_Pow:
        return _power(*expr.args)
    if type(expr).__name__ not in _FUNCTIONS:
        raise NotImplementedError(f"no code for {type(expr).__name__}")
    return f"{type(expr).__name__}({', '.join(map(code, expr.args))})", _ATOM


def _number(expr: Sym) -> tuple[str, int]:
    try:
        value = float(expr)
    except (TypeError, OverflowError):
        return "NAN", _ATOM
    return (repr(value), _ATOM if value >= 0 else _SUM) if abs(value) < float("inf") else ("NAN", _ATOM)


def _is_negative(term: Sym) -> bool:
    return bool(term.as_coeff_Mul()[0].is_negative)


def _sum(expr: Sym) -> str:
    terms = sorted(expr.args, key=lambda term: (_is_negative(term), term.is_number))
    parts = [
        ("-", _operand(-t, _PRODUCT)) if _is_negative(t) else ("+", _operand(t, _PRODUCT)) for t in terms
    ]
    while len(parts) > _GROUP:
        parts = [("+", f"({_join(parts[i : i + _GROUP])})") for i in range(0, len(parts), _GROUP)]
    return _join(parts)


def _join(parts: list[tuple[str, str]]) -> str:
    (sign, first), *rest = parts
    return ("-" if sign == "-" else "") + first + "".join(f" {sign} {text}" for sign, text in rest)


def _product(expr: Sym) -> tuple[str, int]:
    lead, rest = expr.as_coeff_Mul()
    above, below = [_operand(abs(lead), _ATOM)] if abs(lead) != 1 else [], []
    for factor in rest.args if rest.is_Mul else [rest]:
        if factor.is_Pow and factor.exp.is_negative:
            text, level = _power(factor.base, -factor.exp)
            below.append(text if level == _ATOM else f"({text})")
        else:
            above.append(_operand(factor, _PRODUCT))
    text = " / ".join([" * ".join(above) or "1.0", *below])
    return (f"-{text}", _SUM) if lead.is_negative else (text, _PRODUCT)


def _power(base: Sym, exponent: Sym) -> tuple[str, int]:
    if exponent == 1:
        return _print(base)
    if 2 * exponent == 1:
        return f"sqrt({code(base)})", _ATOM
    if exponent == 2:
        return f"square({code(base)})", _ATOM
    if exponent in (3, 4) and base.is_Symbol:
        return " * ".join([code(base)] * int(exponent)), _PRODUCT
    return f"power({code(base)}, {code(exponent)})", _ATOM


def comment(text: str) -> str:
    """A user's text on one line, unable to end a comment in Python or in C, or to hold a placeholder."""
    kept = "".join(c if c.isprintable() and c not in "\\$" else "?" for c in text)
    return "# " + re.sub(r"\?+", "?", kept).replace("*/", "* /").replace("/*", "/ *")  # ?? starts a trigraph


def comments(text: str) -> list[str]:
    """The same for a text that may need several lines."""
    lines = (textwrap.wrap(line, _WIDTH - 10, subsequent_indent="    ") for line in text.split("\n"))
    return [comment(part) for parts in lines for part in parts]


def statements(assignments: Iterable[Assignment], printed: Callable[[Sym], str] = code) -> list[str]:
    """Lines of code, each under its comment unless the line before has the same."""
    lines, last = list[str](), ""
    for target, value, remark, _ in assignments:
        if remark and remark != last:
            lines += ["", *comments(remark)]
        last = remark
        lines.append(f"{printed(target)} = {printed(value)}")
    return lines


def identifiers(text: str) -> set[str]:
    """The names that the code in a text uses."""
    return set(_IDENTIFIER.findall(_DOCSTRING.sub("", _COMMENT.sub("", text))))


def functions_in(text: str) -> dict[str, str]:
    """The functions of a text that holds nothing else, by name."""
    return {own.partition("(")[0].split()[-1]: own for own in text.strip().split("\n\n\n")}


def _broken(assignment: re.Match[str]) -> str:
    """Before a sign."""
    indent, target, value = assignment.groups()
    lines = [""]
    for term in re.split(r"(?= [-+] )", value):
        if lines[-1] and len(indent + lines[-1] + term) > _WIDTH - 4:
            lines.append("")
        lines[-1] += term
    return f"{indent}{target} (\n" + "".join(f"{indent}    {line.strip()}\n" for line in lines) + f"{indent})"


def laid_out(text: str) -> str:
    """With long assignments on several lines, and no spaces on empty ones."""
    return re.sub(r"(?m)^ +$", "", _LONG_ASSIGNMENT.sub(_broken, text))
