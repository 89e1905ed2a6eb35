"""Flat expressions. Far cheaper to build than sympy's, which matters at 200,000 variables."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from .. import limits
from ..runtime.problem.formula import Formula

Exact = int | Fraction
_SHORT_NUMBER = 100  # characters; with no exponent, such a number is within every limit


class Expr(NamedTuple):
    """`op` is "num", "var", "const", "reading", "add", "mul", "pow" or a function's name."""

    op: str
    args: tuple["Expr", ...] = ()
    value: Any = None  # the number, or the index of the variable or constant
    varying: bool = False  # it holds a variable
    size: int = 1  # nodes, were it written out in full
    percent: bool = False  # a number written with %, which no neighbour's unit rescales


_new = tuple.__new__  # twice as fast as calling the class; it takes every field


def as_float(value: Exact) -> float:
    """Three times as fast as float() on a Fraction."""
    above, below = value.as_integer_ratio()
    return above / below


def number(value: Exact, percent: bool = False) -> Expr:
    above, below = value.as_integer_ratio()
    if (abs(above) | below).bit_length() > limits.NUMBER_BITS:
        raise OverflowError
    return Expr("num", (), value, False, 1, percent)


def short_number(text: str) -> Expr | None:
    """Digits with at most a point, which need no check against any limit. None for any other number."""
    if len(text) >= _SHORT_NUMBER or "e" in text or "E" in text:
        return None
    whole, _, decimals = text.partition(".")
    value = Fraction(int(whole + decimals), 10 ** len(decimals)) if decimals else int(whole)
    return _new(Expr, ("num", (), value, False, 1, False))


ZERO, ONE, MINUS_ONE = number(0), number(1), number(-1)
READING = Expr("reading")  # in an uncertainty, the measured value
NAMED = ("var", "const", "reading")


def variable(index: int) -> Expr:
    return _new(Expr, ("var", (), index, True, 1, False))


def constant(index: int) -> Expr:
    return Expr("const", (), index)


def node(op: str, args: Sequence[Expr]) -> Expr:
    varying, size = False, 1
    for arg in args:
        varying |= arg.varying
        size += arg.size
    return _new(Expr, (op, tuple(args), None, varying, size, False))


def add(terms: Sequence[Expr]) -> Expr:
    if len(terms) == 1:
        return terms[0]
    if not (terms and terms[0].varying) and all(term.op == "num" for term in terms):
        total = ZERO
        for term in terms:
            total = number(total.value + term.value, total.percent or term.percent)
        return total
    return node("add", terms)


def mul(factors: Sequence[Expr]) -> Expr:
    """Numbers are folded into one leading factor."""
    lead, rest = ONE, []
    for factor in factors:
        for part in factor.args if factor.op == "mul" else (factor,):
            if part.op != "num":
                rest.append(part)
            else:
                lead = part if lead is ONE else number(lead.value * part.value, lead.percent or part.percent)
    if not rest or lead.value == 0:
        return lead
    if lead.value != 1:
        rest.insert(0, lead)
    return rest[0] if len(rest) == 1 else node("mul", rest)


def negative(operand: Expr) -> Expr:
    return mul([MINUS_ONE, operand])


def power(base: Expr, exponent: Expr) -> Expr:
    if exponent.op != "num":
        return node("pow", [base, exponent])
    degree = abs(exponent.value)
    if degree > limits.EXPONENT:
        raise OverflowError
    if base.op == "num" and exponent.value.denominator == 1:
        return number(Fraction(base.value) ** int(exponent.value))
    if exponent.value == 1:
        return base
    # Counting a power as a product keeps towers of powers within the limits on size.
    return node("pow", [base, exponent])._replace(size=base.size * max(1, int(degree)) + 2)


def rebuild(expr: Expr, args: Sequence[Expr]) -> Expr:
    """The same operation on other operands."""
    if expr.op == "pow":
        return power(*args)
    return mul(args) if expr.op == "mul" else node(expr.op, args)


def leaves(expr: Expr) -> Iterator[Expr]:
    """The variables, constants and readings, as often as they occur."""
    pending = [expr]
    while pending:
        current = pending.pop()
        if current.op in NAMED:
            yield current
        pending.extend(reversed(current.args))


def replaced(expr: Expr, old: Expr, new: Expr) -> Expr:
    """With one leaf in the place of another."""
    if not expr.args:
        return new if expr == old else expr
    return rebuild(expr, [replaced(arg, old, new) for arg in expr.args])


def uses_reading(expr: Expr) -> bool:
    return READING in leaves(expr)


def terms(expr: Expr, coefficient: Exact = 1) -> Iterator[tuple[Exact, Expr]]:
    """The expression as a sum of numbers times terms that are not sums."""
    for term in expr.args if expr.op == "add" else (expr,):
        if term.op == "add":
            yield from terms(term, coefficient)
        elif term.op == "num":
            yield coefficient * term.value, ONE
        elif term.op == "mul" and term.args[0].op == "num":
            rest = term.args[1] if len(term.args) == 2 else node("mul", term.args[1:])
            yield from terms(rest, coefficient * term.args[0].value)
        else:
            yield coefficient, term


def is_linear(expr: Expr) -> bool:
    if not expr.varying or expr.op == "var":
        return True
    if expr.op == "mul" and sum(arg.varying for arg in expr.args) > 1:
        return False
    return expr.op in ("add", "mul") and all(map(is_linear, expr.args))


def to_formula(expr: Expr) -> Formula:
    if expr.op == "num":
        return as_float(expr.value)
    if expr.op in ("const", "var"):
        return [expr.op, expr.value]
    return [expr.op, *map(to_formula, expr.args)]
