"""Flat expressions as sympy expressions, with their derivatives and numeric values."""

import math
from collections.abc import Callable, Container, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache, partial
from types import ModuleType, SimpleNamespace
from typing import Any

import mpmath
import sympy

from ..model.expression import Expr
from ..runtime.problem.formula import Formula
from ..runtime.problem.functions import FUNCTIONS, Function

Sym = Any  # a sympy expression

REMEMBERED = 4096  # results of each costly function; the equations of a model share many parts


class _Registered(sympy.Function):  # type: ignore[misc]  # sympy is untyped
    """A function of the registry that does not come from sympy.

    sympy's own Abs, Min and Max reason about complex values and can be very slow on large arguments.
    """

    entry: Function

    @classmethod
    def eval(cls, *args: Sym) -> Sym:
        if cls.entry.exact and all(arg.is_Number and arg.is_finite for arg in args):
            return sympy.sympify(cls.entry.exact(*args))
        return None

    @classmethod
    def precise(cls, *args: Sym) -> mpmath.mpf:
        assert cls.entry.precise
        return _precise(cls.entry.precise, mpmath.mp.prec, *args)

    def fdiff(self, argindex: int = 1) -> Sym:
        return _partial(self, argindex - 1) if self.entry.derivatives else super().fdiff(argindex)

    def _eval_evalf(self, precision: int) -> Sym:
        args = [arg.evalf(precision) for arg in self.args]
        if self.entry.exact or not all(arg.is_Number for arg in args):
            return self.eval(*args)
        with mpmath.workprec(precision):
            return sympy.Float(self.precise(*args), precision=precision)


@lru_cache(REMEMBERED, typed=True)
def _precise(function: Callable[..., mpmath.mpf], precision: int, *args: Sym) -> mpmath.mpf:
    """`precision` is here so that each has its own place in the cache."""
    with mpmath.workdps(3 * mpmath.mp.dps):  # enough to outlast a cancellation, as in 0 / 0
        return function(mpmath, *map(mpmath.mpf, args))


def _in_sympy(function: Function) -> Callable[..., Sym]:
    if function.rewritten:
        return partial(function.rewritten, _CALLS)
    if function.exact or function.precise:
        own = type(function.code, (_Registered,), {"entry": function, "__module__": __name__})
        globals()[function.code] = own  # where pickle looks for it
        return own
    found: Callable[..., Sym] = getattr(sympy, function.name)
    return found


_CALLS = SimpleNamespace(pi=sympy.pi)  # the `f` of the registry's rules
SYMPY_FUNCTIONS = {name: _in_sympy(function) for name, function in FUNCTIONS.items()}
vars(_CALLS).update(SYMPY_FUNCTIONS)
step, absolute, maximum = _CALLS.step, _CALLS.abs, _CALLS.max

# The entry of each class that sympy itself cannot print.
OWN_FUNCTIONS = {own: own.entry for own in _Registered.__subclasses__()}
_DERIVATIVES = {SYMPY_FUNCTIONS[name]: function.derivatives for name, function in FUNCTIONS.items()}
_OPERATIONS: dict[str, Callable[..., Sym]] = {
    "add": sympy.Add,
    "mul": sympy.Mul,
    "pow": sympy.Pow,
    "pi": lambda: sympy.pi,
    **SYMPY_FUNCTIONS,
}


def rational(value: int | Fraction) -> Sym:
    return sympy.Rational(value.numerator, value.denominator)


def to_sympy(expr: Expr, variables: Sequence[Sym], constants: Sequence[Sym]) -> Sym:
    if expr.op == "num":
        return rational(expr.value)
    if expr.op in ("var", "const"):
        return (variables if expr.op == "var" else constants)[expr.value]
    return _OPERATIONS[expr.op](*(to_sympy(arg, variables, constants) for arg in expr.args))


def shape_to_sympy(formula: Formula, variables: Sequence[Sym], parameters: Sequence[Sym]) -> Sym:
    if not isinstance(formula, list):
        simple = Fraction(formula).limit_denominator(10**6)
        return rational(simple if float(simple) == formula else Fraction(formula))
    if formula[0] in ("v", "p"):
        return (variables if formula[0] == "v" else parameters)[formula[1]]
    return _OPERATIONS[formula[0]](*(shape_to_sympy(part, variables, parameters) for part in formula[1:]))


def gradient(expr: Sym, wanted: Container[Sym]) -> dict[Sym, Sym]:
    """The nonzero derivatives by all wanted symbols, in one pass instead of one for each symbol."""
    if not expr.args:
        return {expr: sympy.S.One} if expr in wanted else {}
    parts: dict[Sym, list[Sym]] = {}
    for position, arg in enumerate(expr.args):
        if inner := gradient(arg, wanted):
            outer = _partial(expr, position)
            for symbol, derivative in inner.items():
                parts.setdefault(symbol, []).append(derivative if expr.is_Add else _times(outer, derivative))
    derivatives = {symbol: sympy.Add(*terms) for symbol, terms in parts.items()}
    return {symbol: derivative for symbol, derivative in derivatives.items() if derivative != 0}


@lru_cache(REMEMBERED)
def _times(first: Sym, second: Sym) -> Sym:
    return first * second


@lru_cache(REMEMBERED)
def _partial(expr: Sym, position: int) -> Sym:
    if expr.is_Add:
        return sympy.S.One
    if expr.is_Mul:
        return sympy.Mul(*expr.args[:position], *expr.args[position + 1 :])
    if expr.is_Pow:
        base, exponent = expr.args
        return expr * sympy.log(base) if position else exponent * base ** (exponent - 1)
    if derivatives := _DERIVATIVES.get(type(expr)):
        return sympy.sympify(derivatives(_CALLS, *expr.args)[position])
    return expr.fdiff(position + 1)


def numeric(expr: Sym, values: Mapping[Sym, object], library: ModuleType = math) -> Any:
    """The value by `math` or `mpmath`, and NaN where it is not real. Far quicker than sympy's substitution."""
    try:
        return _numeric(expr, values, library)
    except (ArithmeticError, ValueError, TypeError):
        return library.nan


def _numeric(expr: Sym, values: Mapping[Sym, object], library: ModuleType) -> Any:
    if expr.is_Symbol:
        return values[expr]
    if expr.is_Rational:
        return expr.p / expr.q if library is math else library.mpf(expr.p) / expr.q
    if not expr.args:
        return +library.pi if expr is sympy.pi else +library.e if expr is sympy.E else float(expr)
    args = [_numeric(arg, values, library) for arg in expr.args]
    if expr.is_Add:
        return library.fsum(args)
    if expr.is_Mul:
        return math.prod(args)
    if isinstance(expr, _Registered) and expr.entry.exact:
        return expr.entry.exact(*args)
    function = expr.precise if isinstance(expr, _Registered) else pow if expr.is_Pow else None
    result = (function or getattr(library, type(expr).__name__))(*args)
    if result.imag:
        raise ValueError("not real")
    return float(result) if library is math else result
