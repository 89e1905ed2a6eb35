"""Leaves the solvers with short equations and bounds only, by adding hidden variables."""

from dataclasses import replace

from .. import limits
from ..syntax.source import Mistake
from . import expression as ex
from .build import refuse
from .expression import Expr
from .flat import Equation, FlatModel, Variable

LONG_SUM = 40  # terms; a longer sum inside a product or a function gets a variable of its own


def lower(model: FlatModel) -> FlatModel:
    variables, equations = list(model.variables), []
    definitions: list[Equation] = []
    stand_ins: dict[Expr, Expr] = {}

    def hidden(name: str, at: int, lower: Expr | None = None) -> int:
        variables.append(Variable(name, at, lower))
        return len(variables) - 1

    def shorten(expr: Expr, owner: Equation) -> Expr:
        if expr.size <= LONG_SUM:
            return expr
        if expr.op != "add" or sum(1 for _ in ex.terms(expr)) <= LONG_SUM:
            return ex.rebuild(expr, [shorten(arg, owner) for arg in expr.args])
        if expr not in stand_ins:
            total = side(expr, owner)
            name = f"sum {len(stand_ins) + 1} in {owner.name}"
            stand_ins[expr] = stand_in = ex.variable(hidden(name, owner.at))
            definitions.append(Equation(name, owner.at, stand_in, "=", total, defines=stand_in.value))
        return stand_ins[expr]

    def side(expr: Expr, owner: Equation) -> Expr:
        if expr.size <= LONG_SUM:
            return expr
        parts = [ex.mul([ex.number(factor), shorten(term, owner)]) for factor, term in ex.terms(expr)]
        if max(part.size for part in parts) > limits.TERM_NODES:
            message = f"A term here has more than {limits.TERM_NODES:,} parts. Give some of them a variable."
            raise refuse(model.source, [Mistake("limit", message, owner.at)])
        return ex.add(parts)

    for equation in model.equations:
        if max(equation.left.size, equation.right.size) > LONG_SUM:
            equation = equation._replace(
                left=side(equation.left, equation), right=side(equation.right, equation)
            )
        if equation.relation != "=":
            equation = equation._replace(slack=hidden(f"slack of {equation.name}", equation.at, ex.ZERO))
        equations.append(equation)
    return replace(model, variables=variables, equations=equations + definitions)


def residual_terms(equation: Equation) -> list[tuple[ex.Exact, Expr]]:
    """Left minus right, with the slack that makes an inequality an equation."""
    terms = [*ex.terms(equation.left), *ex.terms(equation.right, -1)]
    if equation.slack is not None:
        terms.append((1 if equation.relation == "<=" else -1, ex.variable(equation.slack)))
    return [term for term in terms if term[0]]
