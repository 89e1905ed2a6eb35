"""Solves equations in closed form, by steps whose cost is known."""

from collections.abc import Callable, Container, Sequence
from typing import NamedTuple

import sympy
from sympy import S

from .algebra import Sym, absolute, gradient, step
from .bounded import cancelled, size, tidy
from .program import Program

_INLINE = 24  # nodes; anything longer gets a name


class Assumption(NamedTuple):
    subject: Sym
    relation: str  # to zero


class Solved(NamedTuple):
    value: Sym
    assumptions: tuple[Assumption, ...]
    branch: tuple[tuple[Sym, int], ...] = ()  # a variable whose sign settled which root is meant


def nonzero(expr: Sym) -> tuple[Assumption, ...]:
    factors = (factor.as_base_exp()[0] for factor in sympy.Mul.make_args(expr) if not factor.is_number)
    return tuple(Assumption(factor, "!=") for factor in factors)


def solve_linear(residual: Sym, unknown: Sym) -> Solved | None:
    slope = gradient(residual, {unknown}).get(unknown)
    if slope is None or unknown in slope.free_symbols:
        return None
    rest = -residual.xreplace({unknown: S.Zero})
    if slope.could_extract_minus_sign():
        rest, slope = -rest, -slope
    return Solved(rest / slope, nonzero(slope))


def solve_single(residual: Sym, unknown: Sym, sign: int) -> Solved | None:
    """The one solution, if there is a closed form. `sign` is that of the unknown where its bounds fix it."""
    if solved := solve_linear(residual, unknown) or _invert(residual, unknown, sign):
        return solved
    fraction = cancelled(residual)  # such as y = x / (1 + x)
    return None if fraction is None else solve_linear(fraction.as_numer_denom()[0], unknown)


def _invert(inside: Sym, unknown: Sym, sign: int) -> Solved | None:
    """Undoes one operation after another, from the outside in."""
    value, assumptions = S.Zero, list[Assumption]()
    branch: tuple[tuple[Sym, int], ...] = ()
    while inside != unknown:
        holding = [arg for arg in inside.args if unknown in arg.free_symbols]
        others = [arg for arg in inside.args if unknown not in arg.free_symbols]
        if inside.is_Add and len(holding) > 1:
            factors, cores = zip(*(term.as_independent(unknown, as_Add=False) for term in holding))
            if linear := solve_linear(inside - value, unknown):
                return Solved(linear.value, (*assumptions, *linear.assumptions), branch)
            if len(set(cores)) > 1:
                return None
            assumptions += nonzero(sympy.Add(*factors))
            value, inside = (value - sympy.Add(*others)) / sympy.Add(*factors), cores[0]
            continue
        if len(holding) != 1:
            return None
        if inside.is_Add:
            value -= sympy.Add(*others)
        elif inside.is_Mul:
            assumptions += nonzero(sympy.Mul(*others))
            value /= sympy.Mul(*others)
        elif isinstance(inside, sympy.log):
            value = sympy.exp(value)
        elif isinstance(inside, sympy.exp) or (inside.is_Pow and holding[0] is inside.exp):
            assumptions.append(Assumption(value, ">"))
            value = sympy.log(value) / (sympy.log(inside.base) if inside.is_Pow else 1)
        elif inside.is_Pow and inside.exp == -1:
            assumptions += nonzero(value)
            value = 1 / value
        elif inside.is_Pow and inside.exp.is_odd and not (sign > 0 and inside.base == unknown):
            value = (2 * step(value) - 1) * absolute(value) ** (1 / inside.exp)
        elif inside.is_Pow:
            has_two_roots = not (inside.exp.is_Rational and inside.exp.q > 1)
            if has_two_roots and not (inside.base == unknown and (sign > 0 or (sign and inside.exp.is_even))):
                return None
            assumptions.append(Assumption(value, ">="))
            value, branch = (
                (sign if has_two_roots else 1) * value ** (1 / inside.exp),
                ((unknown, sign),) * has_two_roots,
            )
        else:
            return None
        inside = holding[0]
    if value.has(S.NaN, S.ComplexInfinity, S.ImaginaryUnit):
        return None
    return Solved(value, tuple(a for a in assumptions if not a.subject.is_number), branch)


def is_linear_in(derivatives: dict[Sym, Sym], unknowns: Container[Sym]) -> bool:
    return not any(
        s in unknowns
        for v, derivative in derivatives.items()
        if v in unknowns
        for s in derivative.free_symbols
    )


def solve_system(
    residuals: Sequence[Sym],
    unknowns: Sequence[Sym],
    program: Program,
    record: Callable[[int, Sym, Solved], None],
) -> bool:
    """Sparse Gaussian elimination. Coefficients that are numbers stay exact; pivots are judged at the probe.

    `record(position, unknown, solved)` is called for each unknown, last eliminated first.
    """

    def short(value: Sym) -> Sym:
        if size(value, _INLINE) > _INLINE:
            return program.let(value)
        return tidy(value) if len(residuals) <= 8 else value

    order = {unknown: position for position, unknown in enumerate(unknowns)}
    rows = {i: gradient(residual, order) for i, residual in enumerate(residuals)}
    rests = {i: residual.xreplace(dict.fromkeys(rows[i], S.Zero)) for i, residual in enumerate(residuals)}
    sizes = {(i, v): abs(program.at_probe(entry)) for i, row in rows.items() for v, entry in row.items()}
    holders: dict[Sym, set[int]] = {unknown: set() for unknown in unknowns}
    for i, v in sizes:
        holders[v].add(i)
    pivots = []
    while rows:
        v = min(holders, key=lambda unknown: len(holders[unknown]))
        column = sorted(holders.pop(v))
        largest = max((sizes[i, v] for i in column), default=0)
        usable = [
            i for i in column if sizes[i, v] > 0 and (rows[i][v].is_number or sizes[i, v] >= 1e-3 * largest)
        ]
        if not usable:
            return False
        i = min(usable, key=lambda i: (not rows[i][v].is_number, len(rows[i])))
        row = rows.pop(i)
        pivot, rest = row.pop(v), short(rests.pop(i))
        for other in row:
            holders[other].discard(i)
        for k in (k for k in column if k != i):
            factor = short(rows[k].pop(v) / pivot)
            rests[k] = short(rests[k] - factor * rest)
            for other, entry in row.items():
                rows[k][other] = new = short(rows[k].get(other, S.Zero) - factor * entry)
                magnitude = abs(program.at_probe(new))
                sizes[k, other] = magnitude if magnitude > 1e-9 * sizes.get((k, other), 0) else 0.0
                holders[other].add(k)
                if new == 0:
                    del rows[k][other]
                    holders[other].discard(k)
        pivots.append((i, v, pivot, rest + sympy.Add(*(entry * other for other, entry in row.items()))))
    for i, v, pivot, rest in reversed(pivots):
        rest, pivot = (rest, -pivot) if pivot.could_extract_minus_sign() else (-rest, pivot)
        record(i, v, Solved(rest / pivot, nonzero(pivot)))
    return True
