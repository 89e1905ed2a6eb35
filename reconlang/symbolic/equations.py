"""The kernel that every solver uses: residuals and the sparse Jacobian."""

from typing import NamedTuple

import sympy

from ..model.flat import FlatModel
from ..model.origin import origin
from ..runtime.problem.formula import Formula
from ..runtime.problem.spec import Spec
from .algebra import Sym, absolute, gradient, shape_to_sympy
from .program import Assignment, Program, differentiate, symbols


class UnrolledEquation(NamedTuple):
    comment: str
    named_terms: list[Assignment]  # those that no earlier equation has worked out
    residual: Sym
    size: Sym
    slopes: list[tuple[int, int, Sym]]  # the entry of the Jacobian, the variable and the derivative


def unroll_equations(model: FlatModel, spec: Spec) -> tuple[list[Assignment], list[UnrolledEquation]]:
    """The parts that several terms or derivatives share, and then each equation."""
    rows = differentiate(model, symbols("x", len(model.variables)), symbols("c", len(model.constants)))
    places = list(zip(spec.jacobian_rows, spec.jacobian_columns))
    program = Program()
    entries, *terms = program.share(
        [[rows[i].derivatives.get(j, sympy.S.Zero) for i, j in places], *(row.terms for row in rows)]
    )
    shared, equations = program.assignments, []
    for row, parts in enumerate(terms):
        program.assignments, program.comment = [], ""
        split = [part.as_coeff_Mul() for part in parts]
        named = [(factor, program.let(rest)) for factor, rest in split]
        equations.append(
            UnrolledEquation(
                origin(model, row),
                program.assignments,
                # Not evaluated, so that the terms keep the order in which they were written.
                sympy.Add(*(factor * rest for factor, rest in named), evaluate=False),
                sympy.Add(*(abs(factor) * absolute(rest) for factor, rest in named), evaluate=False),
                [(k, j, entries[k]) for k, (i, j) in enumerate(places) if i == row],
            )
        )
    return shared, equations


def differentiate_formula(
    formula: Formula, variables: int, parameters: int
) -> tuple[list[Assignment], Sym, list[Sym]]:
    """The shared parts, the value and the derivatives of a shape with so many variables and parameters."""
    names = symbols("v", variables)
    value = shape_to_sympy(formula, names, symbols("p", parameters))
    derivatives = gradient(value, names)
    program = Program()
    (value,), partials = program.share([[value], [derivatives.get(name, sympy.S.Zero) for name in names]])
    return program.assignments, value, partials
