"""sympy expressions in the syntax of a .recon file."""

from decimal import Decimal
from functools import lru_cache

import sympy
from sympy.printing.str import StrPrinter

from .algebra import OWN_FUNCTIONS, REMEMBERED, Sym

FUNCTION_NAMES = {own: function.name for own, function in OWN_FUNCTIONS.items()}


def decimal_text(number: Sym) -> str | None:
    """A fraction as the short decimal it was written as, if it is one."""
    if number.q == 1 or 10**18 % number.q or abs(number.p) > 10**18:
        return None
    return format((Decimal(int(number.p)) / Decimal(int(number.q))).normalize(), "f")


@lru_cache(REMEMBERED)
def with_decimals(expr: Sym) -> Sym:
    """0.7*x rather than 7*x/10. Exponents stay fractions. Only for printing."""
    if expr.is_Rational:
        text = decimal_text(expr)
        return sympy.Float(text, 18) if text else expr
    if expr.is_Pow:
        return sympy.Pow(with_decimals(expr.base), expr.exp, evaluate=False)
    if not expr.args:
        return expr
    args = [with_decimals(arg) for arg in expr.args]
    return expr.func(*args, evaluate=False)


def float_text(number: Sym) -> str:
    return f"{float(number):.15g}" if number._prec > 53 else f"{float(number):.6g}"  # noqa: SLF001  # sympy has no public precision


class _ReconPrinter(StrPrinter):  # type: ignore[misc]  # sympy is untyped
    def __init__(self, order: str | None) -> None:
        super().__init__({"order": order})
        self._print = lru_cache(REMEMBERED, typed=True)(super()._print)

    def _print_Symbol(self, symbol: Sym) -> str:
        base, bracket, members = symbol.name.partition("[")
        if not bracket or not base.isidentifier():
            return str(symbol.name)
        quoted = (
            m if m.isidentifier() or m.removeprefix("-").isdecimal() else f'"{m}"'
            for m in members[:-1].split(",")
        )
        return f"{base}[{','.join(quoted)}]"

    def _print_Float(self, number: Sym) -> str:
        return float_text(number)

    def _print_Exp1(self, _: Sym) -> str:
        return "exp(1)"

    def _print_Function(self, call: Sym) -> str:
        return f"{FUNCTION_NAMES.get(type(call), type(call).__name__)}({self.stringify(call.args, ', ')})"


_SORTING, _AS_IT_STANDS = _ReconPrinter(None), _ReconPrinter("none")


def as_recon(expr: Sym) -> str:
    long = len(expr.args) > 200  # sorting a long sum takes longer than deriving it
    text: str = (_AS_IT_STANDS if long else _SORTING).doprint(with_decimals(expr))
    return text.replace("**", "^")
