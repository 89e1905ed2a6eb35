"""Recognises (a - b) / log(a / b), which is 0 / 0 in a balanced heat exchanger, and noise close to that."""

from collections import Counter

from . import expression as ex
from .expression import Expr


def _is_reciprocal(expr: Expr) -> bool:
    return expr.op == "pow" and expr.args[1] == ex.MINUS_ONE


def _ends(logarithm: Expr) -> tuple[Expr, Expr] | None:
    """a and b, from log(a / b) or log(a) - log(b)."""
    if logarithm.op == "log" and (ratio := logarithm.args[0]).op == "mul" and _is_reciprocal(ratio.args[-1]):
        return ex.mul(ratio.args[:-1]), ratio.args[-1].args[0]
    if logarithm.op == "add" and len(logarithm.args) == 2:
        logs = {sign: term.args[0] for sign, term in ex.terms(logarithm) if term.op == "log"}
        if logs.keys() == {1, -1} and len(list(ex.terms(logarithm))) == 2:
            return logs[1], logs[-1]
    return None


def _cancel(*signed: tuple[int, Expr]) -> bool:
    total: Counter[Expr] = Counter()
    for sign, expr in signed:
        for coefficient, term in ex.terms(expr, sign):
            total.update({term: coefficient})
    return not any(total.values())


def with_logmeans(product: Expr) -> Expr:
    if product.op != "mul":
        return product
    factors = [(f.args[0], -1) if _is_reciprocal(f) else (f, 1) for f in product.args]
    for i, (logarithm, below) in enumerate(factors):
        if not (ends := _ends(logarithm)):
            continue
        for j, (difference, power) in enumerate(factors):
            for sign in (1, -1) if power == -below and difference.op == "add" else ():
                if _cancel((sign, difference), (-1, ends[0]), (1, ends[1])):
                    mean = ex.power(ex.node("logmean", ends), ex.number(power))
                    others = [factor for k, factor in enumerate(product.args) if k not in (i, j)]
                    return with_logmeans(ex.mul([ex.number(sign), *others, mean]))
    return product
