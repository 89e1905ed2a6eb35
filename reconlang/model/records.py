"""The variables, observations and equations of a model while it is being built."""

from collections.abc import Callable
from typing import Any

from ..syntax import tree
from ..syntax.source import Mistake
from . import attributes, flat
from . import expression as ex
from .evaluation import Evaluator
from .flat import Key, element_name
from .scope import Bindings, Consequence, Family


class Records:
    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.scope, self.source = evaluator, evaluator.scope, evaluator.scope.source
        self.variables: list[flat.Variable] = []
        self.observations: list[flat.Observation] = []
        self.equations: dict[str, flat.Equation] = {}

    def family(self, name: str) -> Family:
        if self.scope.kinds[name] != "variable":
            raise Consequence
        if name not in self.scope.families:
            self.scope.families[name] = Family(name)
        return self.scope.families[name]

    def add_variable(self, family: Family, key: Key, at: int) -> int:
        family.add(key, ex.variable(len(self.variables)), at)
        self.variables.append(flat.Variable(element_name(family.name, key), at))
        return len(self.variables) - 1

    def add_scalar(self, name: str, at: int) -> None:
        """Like `add_variable`, for a name with no index and no family yet."""
        if self.scope.kinds[name] != "variable":
            raise Consequence
        self.scope.families[name] = Family(name, {(): ex.variable(len(self.variables))}, [])
        self.variables.append(flat.Variable(name, at))

    def declarer(
        self, statement: tree.Flow | tree.Split, given: dict[str, tree.Node]
    ) -> Callable[[Key, Bindings], int]:
        """A function that makes one element of the statement's variable."""
        family, at = self.family(statement.target.name), statement.target.at

        def declare(key: Key, bindings: Bindings) -> int:
            self.amend(
                index := self.add_variable(family, key, at), self.attribute_values(given, bindings), at
            )
            return index

        return declare

    def attribute_values(self, given: dict[str, tree.Node], bindings: Bindings) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        for name, field, open_end in ((">=", "lower", -1), ("<=", "upper", 1), ("start", "start", None)):
            if name in given and attributes.infinite_sign(given[name]) != open_end:
                what = "A start value" if open_end is None else "A bound"
                changes[field] = self.evaluator.constant_value(given[name], bindings, what)
        if "unit" in given:
            changes["unit"] = given["unit"]
        for name in ("label", "tag"):
            if name in given:
                changes[name] = given[name].value
        return changes

    def amend(self, index: int, changes: dict[str, Any], at: int) -> None:
        """Gives a variable attributes. Of two bounds on one side, the tighter holds."""
        if not changes:
            return
        old = self.variables[index]
        if old.tag is not None and changes.get("tag", old.tag) != old.tag:
            message = (
                f"'{old.name}' already has the tag \"{old.tag}\". Give the second meter a name of its own, "
                f"as in 'second: {old.name} ~ ? +- 2% tag \"{changes['tag']}\"'."
            )
            raise Mistake("attribute", message, at)
        for side, tighter in (("lower", "max"), ("upper", "min")):
            if side in changes and getattr(old, side) not in (None, changes[side]):
                changes = changes | {side: ex.node(tighter, [getattr(old, side), changes[side]])}
        new = self.variables[index] = old._replace(**changes)
        if (
            new.lower
            and new.upper
            and new.lower.op == new.upper.op == "num"
            and new.lower.value > new.upper.value
        ):
            bounds = f"{float(new.lower.value):g} and at most {float(new.upper.value):g}"
            raise Mistake("bounds", f"'{new.name}' cannot be both at least {bounds}.", at)

    def add_equation(self, equation: flat.Equation) -> None:
        if equation.name in self.equations:
            line = self.source.line_name(self.equations[equation.name].at)
            message = f"An equation called '{equation.name}' already comes from {line}."
            raise Mistake("duplicate", message, equation.at)
        self.scope.spend(equation.left.size + equation.right.size, equation.at)
        self.equations[equation.name] = equation
