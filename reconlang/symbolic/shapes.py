"""Sorts the terms of all equations by shape, and describes the model as plain data.

A plant has thousands of equations but a handful of shapes (x, x*y, ...), so sympy sees each shape once.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import Any, TypeVar

import numpy as np

from ..model import expression as ex
from ..model.expression import Expr
from ..model.flat import Equation, FlatModel
from ..model.lowering import residual_terms
from ..runtime.problem import spec
from ..runtime.problem.formula import Formula
from ..runtime.problem.spec import Shape, Spec

Record = TypeVar("Record", bound=tuple[Any, ...])
_Key = tuple[object, ...]  # a formula in tuples, so that it can be hashed
_VARIABLE: _Key = ("v", 0)
_LONG_PRODUCT = 40  # nodes; a shorter one stays as it is written, as cp * (hot - cold) does


def merged_terms(equation: Equation) -> dict[Expr, ex.Exact]:
    """Like terms are added exactly, so that 0.1*x + 0.2*x - 0.3*x leaves nothing."""
    terms = residual_terms(equation)
    merged = {term: coefficient for coefficient, term in terms}
    if len(merged) == len(terms):
        return merged
    merged = {}
    for coefficient, term in terms:
        merged[term] = merged.get(term, 0) + coefficient
    return {term: coefficient for term, coefficient in merged.items() if coefficient}


def _multiplied_out(terms: Iterable[tuple[Expr, ex.Exact]]) -> Iterator[tuple[Expr, ex.Exact]]:
    """Constants times a long sum, term by term. Left whole, each length of sum would be a shape of its own."""
    for term, coefficient in terms:
        is_long = term.size > _LONG_PRODUCT and term.op == "mul"
        varying = [factor for factor in term.args if factor.varying] if is_long else ()
        if len(varying) == 1 and varying[0].op == "add":
            constants = [factor for factor in term.args if not factor.varying]
            parts = ex.terms(varying[0], coefficient)
            yield from _multiplied_out([(ex.mul([*constants, part]), own) for own, part in parts])
        else:
            yield term, coefficient


def _in_order(expr: Expr, seen: dict[int, int]) -> Iterable[Expr]:
    """The operands, so that all shares x / (a + x + b) of as many parts have one shape, wherever x stands."""
    if expr.op == "add" and seen:
        return sorted(
            expr.args, key=lambda arg: seen.get(arg.value, len(seen)) if arg.op == "var" else len(seen)
        )
    if expr.op == "mul" and expr.size > len(expr.args) + 1:
        return sorted(expr.args, key=lambda arg: arg.size > 1)
    return expr.args


class _Sorter:
    def __init__(self, model: FlatModel) -> None:
        self.first_constant = len(model.variables)
        self.first_literal = self.first_constant + len(model.constants)
        self.literals: dict[float, int] = {}
        self.tables: dict[_Key, tuple[int, bool, list[tuple[Any, ...]]]] = {}

    def add(self, row: int, coefficient: ex.Exact, term: Expr) -> bool:
        """Files a term under its shape, and says whether it is linear."""
        if term.op == "var" and (known := self.tables.get(_VARIABLE)):
            known[2].append((row, float(coefficient), term.value))
            return True
        variables: dict[int, int] = {}
        parameters: list[int] = []
        key = self._key(term, variables, parameters)
        if (known := self.tables.get(key)) is None:
            known = self.tables[key] = len(variables), ex.is_linear(term), []
        _, linear, table = known
        table.append((row, float(coefficient), *variables, *parameters))
        return linear

    def _key(self, expr: Expr, variables: dict[int, int], parameters: list[int]) -> _Key:
        if expr.op == "var":
            return ("v", variables.setdefault(expr.value, len(variables)))
        if expr.op == "const":
            parameters.append(self.first_constant + expr.value)
        elif expr.op == "num":
            parameters.append(
                self.first_literal + self.literals.setdefault(float(expr.value), len(self.literals))
            )
        elif expr.op == "pow" and expr.args[1].op == "num":
            return ("pow", self._key(expr.args[0], variables, parameters), float(expr.args[1].value))
        else:
            return (expr.op, *[self._key(arg, variables, parameters) for arg in _in_order(expr, variables)])
        return ("p", len(parameters) - 1)

    def finish(self) -> tuple[list[Shape], list[int], list[int]]:
        """The shapes, and the row and column of each Jacobian entry."""
        width = self.first_constant
        columns = [list(map(list, zip(*table))) for _, _, table in self.tables.values()]
        places = [
            np.array(table[0], dtype=np.int64) * width
            + np.array(table[2 : 2 + count], dtype=np.int64).reshape(count, len(table[0]))
            for (count, _, _), table in zip(self.tables.values(), columns)
        ]
        pattern = np.unique(np.concatenate([np.zeros(0, np.int64), *(place.ravel() for place in places)]))
        shapes = [
            Shape(
                _as_lists(key),
                count,
                linear,
                table[0],
                table[1],
                table[2:],
                np.searchsorted(pattern, place).tolist(),
            )
            for (key, (count, linear, _)), table, place in zip(self.tables.items(), columns, places)
        ]
        return shapes, (pattern // width).tolist(), (pattern % width).tolist()


def _as_lists(key: object) -> Formula:
    return [_as_lists(part) for part in key] if isinstance(key, tuple) else key


def _records(kind: type[Record], *columns: Iterable[object]) -> list[Record]:
    """Made column by column, with no call of Python code for each."""
    return list(map(tuple.__new__, repeat(kind), zip(*columns, strict=True)))


def _formulas(column: Iterable[Expr | None], default: float | None = None) -> list[Formula]:
    return [default if expr is None else ex.to_formula(expr) for expr in column]


def _variables(model: FlatModel) -> list[spec.Variable]:
    names, places, lower, upper, start, units, labels, tags = zip(*model.variables)
    return _records(
        spec.Variable,
        names,
        *model.source.positions(places),
        _formulas(lower, -math.inf),
        _formulas(upper, math.inf),
        _formulas(start),
        [unit and unit.value for unit in units],
        labels,
        tags,
    )


def _observations(model: FlatModel) -> list[spec.Observation]:
    if not model.observations:
        return []
    variables, places, forms, arguments, _, factors, offsets, _, *roles = zip(*model.observations)
    lines, columns = model.source.positions(places)
    return _records(
        spec.Observation,
        variables,
        lines,
        columns,
        forms,
        map(_formulas, arguments),
        factors,
        offsets,
        *roles,
    )


def describe(model: FlatModel) -> Spec:
    position = model.source.position
    sorter = _Sorter(model)
    equations = []
    for row, equation in enumerate(model.equations):
        terms = _multiplied_out(merged_terms(equation).items())
        linear = [sorter.add(row, coefficient, term) for term, coefficient in terms]
        roles = equation.slack, equation.defines, equation.is_balance
        line, column = position(equation.at)
        equations.append(spec.Equation(equation.name, line, column, all(linear), *roles))
    shapes, rows, columns = sorter.finish()
    variables = _variables(model)
    constants = [
        spec.Constant(
            c.name,
            model.line(c.at),
            ex.to_formula(c.value),
            c.unit.value if c.unit else None,
            i in model.structural,
        )
        for i, c in enumerate(model.constants)
    ]
    observations = _observations(model)
    correlations = [
        spec.Correlation(c.first, c.second, *position(c.at), c.is_covariance, ex.to_formula(c.value))
        for c in model.correlations
    ]
    rows_by_name = {e.name: row for row, e in enumerate(equations)} if model.dirichlets else {}
    dirichlets = [
        spec.Dirichlet(d.members, _formulas(d.concentrations), rows_by_name[d.equation])
        for d in model.dirichlets
    ]
    valid_ranges = [
        spec.ValidRange(
            r.function,
            *position(r.at),
            r.condition,
            ex.to_formula(r.low),
            ex.to_formula(r.high),
            [(name, ex.to_formula(value), unit) for name, value, unit in r.arguments],
        )
        for r in model.valid_ranges
    ]
    return Spec(
        title=model.title,
        visible=model.visible,
        variables=variables,
        constants=constants,
        observations=observations,
        correlations=correlations,
        equations=equations,
        flows=model.flows,
        index_sets=model.index_sets,
        shapes=shapes,
        literals=list(sorter.literals),
        jacobian_rows=rows,
        jacobian_columns=columns,
        warnings=[(w.code, w.message, *position(w.at)) for w in model.warnings],
        dirichlets=dirichlets,
        valid_ranges=valid_ranges,
        included=model.source.included,
    )
