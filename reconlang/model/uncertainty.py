"""Reads an uncertainty: an expression in which `reading` is the measured value, and a percentage needs care."""

from typing import NamedTuple

from ..syntax import tree
from . import expression as ex
from .evaluation import PLACEHOLDER, Evaluator
from .expression import READING, Expr
from .scope import Bindings, Consequence

_LARGEST_COVERAGE = 4  # a number up to this, as in 2 * 1%, is a coverage factor, and a larger one a span
WHERE_VARIABLES = (
    " A variable can stand only in the sd of a normal observation, as in '105 +- noise * reading', "
    "and it needs a prior."
)


class _Loose(Expr):
    """A value that holds a percentage of nothing, as max(0.5, 2%) does. Its class alone says so."""

    __slots__ = ()


class Uncertainty(NamedTuple):
    value: Expr
    has_loose_percent: bool


class UncertaintyReader(Evaluator):
    """Follows each percentage on its way to a standard deviation, through constants and functions."""

    def __init__(self, plain: Evaluator) -> None:
        super().__init__(plain.scope)
        self._operands: list[list[Expr]] = [[]]  # for each node now being evaluated, those it has so far
        self._expansions = None  # percentages are followed through each call anew
        self._loose_constants: list[bool] = []
        self._has_percent = "%" in plain.scope.source.text

    def read(self, node: tree.Node, bindings: Bindings, what: str, may_vary: bool = False) -> Uncertainty:
        """`what` names the place, for a message. With `may_vary`, it may hold variables."""
        self._classify_constants()
        self._operands = [[]]
        value = (
            self.value(node, bindings)
            if may_vary
            else self.constant_value(node, bindings, what, WHERE_VARIABLES)
        )
        if value.varying and PLACEHOLDER in ex.leaves(value):
            raise Consequence
        return Uncertainty(Expr(*value), isinstance(value, _Loose))

    def _classify_constants(self) -> None:
        """In order, so that each meets only constants that are done, and a long chain does not recurse."""
        scope, steps = self.scope, self.scope.steps
        for node, bindings in scope.constant_sources[len(self._loose_constants) :]:
            self._loose_constants.append(self._has_percent and isinstance(self.value(node, bindings), _Loose))
            scope.steps = steps  # this work was counted when the constant was defined

    def value(self, node: tree.Node, bindings: Bindings) -> Expr:
        self._operands.append([])
        try:
            value = super().value(node, bindings)
        finally:
            operands = self._operands.pop()
        value = (_Loose if self._is_loose(node, value, operands) else Expr)(*value)
        self._operands[-1].append(value)
        return value

    def _reference(self, node: tree.Reference, bindings: Bindings) -> Expr:
        if node.name == "reading" and not (
            node.indices or node.name in bindings or node.name in self.scope.kinds
        ):
            return READING
        return super()._reference(node, bindings)

    def _is_loose(self, node: tree.Node, value: Expr, operands: list[Expr]) -> bool:
        if isinstance(node, tree.Percent):
            return True
        if isinstance(node, tree.Reference):
            is_known = value.op == "const" and value.value < len(self._loose_constants)
            return isinstance(value, _Loose) or (is_known and self._loose_constants[value.value])
        if isinstance(node, tree.Product):
            above = [operand for (divides, _), operand in zip(node.factors, operands) if not divides]
            shares = [operand for operand in above if isinstance(operand, _Loose)]
            return bool(shares) and not any(map(_is_quantity, above))
        if isinstance(node, tree.Power):
            return isinstance(operands[0], _Loose)
        if isinstance(node, tree.Call) and self.scope.kinds.get(node.name) == "function":
            return isinstance(operands[-1], _Loose)  # the body
        return any(isinstance(operand, _Loose) for operand in operands)

    def may_be_relative(self, product: Expr) -> bool:
        """Whether a product such as `2% * k` has no factor that is surely a quantity."""
        for leaf in ex.leaves(product):
            if leaf == READING or leaf.varying or self.scope.constants[leaf.value].unit:
                return False
            if abs(self.nominal(leaf)) > _LARGEST_COVERAGE:
                return False
        return True


def _is_quantity(factor: Expr) -> bool:
    if isinstance(factor, _Loose):
        return False
    return abs(factor.value) > _LARGEST_COVERAGE if factor.op == "num" else any(ex.leaves(factor))


def share_of_reading(sd: Expr) -> Expr | None:
    """The 2% of `2% * reading`; None if the sd is not such a product."""
    factors = list(sd.args) if sd.op == "mul" else [sd]
    if READING not in factors:
        return None
    factors.remove(READING)
    share = ex.mul(factors)
    return None if ex.uses_reading(share) else share


def by_size(sd: Expr) -> Expr:
    """A share of a negative reading is a share of its size. In `reading + 273.15` it keeps its sign."""
    if not sd.args:
        return sd
    args = list(map(by_size, sd.args))
    is_multiple = len(args) == 2 and args[0].op == "num" and abs(args[0].value) >= 1  # as in 100 - reading
    if sd.op == "mul" and not is_multiple:
        args = [ex.node("abs", [arg]) if arg == READING else arg for arg in args]
    return ex.node(sd.op, args)
