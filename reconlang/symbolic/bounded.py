"""Simplification with a known cost. sympy's `simplify` and `solve` can run for hours on ordinary input."""

import math

import sympy

from .algebra import Sym

_MOST_TERMS = 400
_MOST_SYMBOLS = 12


def size(expr: Sym, limit: int = 10**9) -> int:
    """Nodes in the tree, counted no further than `limit`."""
    count, pending = 0, [expr]
    while pending and count <= limit:
        count += 1
        pending += pending.pop().args
    return count


def _terms(expr: Sym) -> tuple[int, int]:
    """At most how many terms the numerator and denominator have when expanded. Huge if it is not rational."""
    if expr.is_Symbol or expr.is_Rational:
        return 1, 1
    parts = [_terms(arg) for arg in expr.args]
    if expr.is_Add:
        below = math.prod(d for _, d in parts)
        above, below = sum(n * below // d for n, d in parts), below
    elif expr.is_Mul:
        above, below = math.prod(n for n, _ in parts), math.prod(d for _, d in parts)
    elif expr.is_Pow and expr.exp.is_Integer and abs(expr.exp) <= 8:
        above, below = (math.comb(count + abs(int(expr.exp)) - 1, count - 1) for count in parts[0])
        above, below = (above, below) if expr.exp > 0 else (below, above)
    else:
        above = below = 10**6
    return min(above, 10**6), min(below, 10**6)


def cancelled(expr: Sym) -> Sym | None:
    """One fraction in lowest terms, or None where that might take long."""
    if size(expr, 1500) > 1500 or len(expr.free_symbols) > _MOST_SYMBOLS:
        return None
    above, below = _terms(expr)
    if above > _MOST_TERMS or below > 12:
        return None
    _, fraction = sympy.sfield(expr, domain=sympy.QQ) if expr.free_symbols else (None, None)
    return expr if fraction is None else fraction.as_expr()


def is_flat(expr: Sym) -> bool:
    """A sum of products of powers of symbols, in which nothing can cancel."""
    factors = (factor for term in sympy.Add.make_args(expr) for factor in sympy.Mul.make_args(term))
    return all(factor.is_number or factor.as_base_exp()[0].is_Symbol for factor in factors)


def tidy(expr: Sym) -> Sym:
    """The shorter of the expression and its cancelled form; the latter if a symbol drops out of it."""
    other = None if is_flat(expr) else cancelled(expr)
    return (
        other
        if other is not None and (other.free_symbols < expr.free_symbols or size(other) < size(expr))
        else expr
    )
