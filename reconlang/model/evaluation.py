"""Turns expression trees into flat expressions: names looked up, sums and functions expanded."""

import math
from collections.abc import Callable, Container, Sequence
from fractions import Fraction
from typing import cast

from .. import limits
from ..runtime.problem.diagnostics import counted
from ..runtime.problem.formula import evaluate
from ..runtime.problem.functions import CALLABLE, FUNCTIONS
from ..syntax import tree
from ..syntax.source import Mistake
from . import attributes, flat
from . import expression as ex
from .expression import Expr
from .flat import Key, Member, element_name
from .function_units import ARGUMENT, RESULT, marked, unit_text
from .indexing import Indexer
from .logmean import with_logmeans
from .scope import Bindings, Consequence, Family, Scope

PLACEHOLDER = ex.variable(-1)  # stands for an undeclared name, so that the rest is still checked
_TOO_LARGE = (
    f"This number is too large or too long to hold exactly (limits: 1e±300, {limits.NUMBER_BITS:,} bits, "
    f"exponents up to {limits.EXPONENT:,})."
)


def _exact(text: str) -> ex.Exact:
    digits, _, exponent = text.lower().partition("e")
    whole, _, decimals = digits.partition(".")
    if len(text) > 1000 or abs(shift := int(exponent or 0) - len(decimals)) > 1400:
        raise OverflowError
    return int(whole + decimals) * 10**shift if shift >= 0 else Fraction(int(whole + decimals), 10**-shift)


class Evaluator:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.indexer = Indexer(scope, self.value)
        self._expansions: dict[tuple[object, ...], Expr] | None = {}  # of calls with constant arguments
        self._limits_met = 0
        self._handlers: dict[type, Callable[[tree.Node, Bindings], Expr]] = {
            tree.Number: lambda node, _: ex.number(_exact(node.text)),
            tree.Reference: self._reference,
            tree.Sum: self._sum,
            tree.Product: self._product,
            tree.Power: self._power,
            tree.Percent: self._percent,
            tree.Call: self._call,
            tree.Aggregate: self._aggregate,
        }

    def value(self, node: tree.Node, bindings: Bindings) -> Expr:
        self.scope.steps += 1
        kind = type(node)
        # Nine nodes in ten are a plain name or a short number, and need no checks.
        if kind is tree.Reference and not (bindings or node.indices):
            family = self.scope.families.get(node.name)
            if family and type(scalar := family.elements.get(())) is Expr:
                return scalar
        elif kind is tree.Number and (number := ex.short_number(node.text)):
            return number
        handler = self._handlers.get(kind)
        if handler is None:
            raise Mistake("expression", _misplaced(node), node.at)
        try:
            result = handler(node, bindings)
            if result.op == "num" and not 1e-300 <= abs(ex.as_float(result.value)) <= 1e300 and result.value:
                raise OverflowError
        except OverflowError:
            raise Mistake("limit", _TOO_LARGE, node.at) from None
        except ZeroDivisionError:
            raise Mistake("expression", "This divides by zero.", node.at) from None
        return result

    def constant_value(self, node: tree.Node, bindings: Bindings, what: str, hint: str = "") -> Expr:
        expr = self.value(node, bindings)
        if expr.varying:
            if any(leaf == PLACEHOLDER for leaf in ex.leaves(expr)):
                raise Consequence
            message = f"{what} can use numbers and constants, but no variable.{hint}"
            raise Mistake("not-constant", message, node.at)
        if expr.size > 1:
            self.scope.spend(expr.size, node.at)
        return expr

    def nominal(self, expr: Expr, reading: float = math.nan) -> float:
        """The value of a constant expression before any data is given."""
        if expr.op == "num":
            return ex.as_float(expr.value)
        return float(evaluate(ex.to_formula(self.indexer.substituted(expr)), [], reading))

    def key(self, reference: tree.Reference, family: Family, bindings: Bindings) -> Key:
        family.check_arity(len(reference.indices), reference.at)
        axes: Sequence[Container[Member]] = family.axes or [()] * len(reference.indices)
        return tuple(self.indexer.member(i, bindings, axis) for i, axis in zip(reference.indices, axes))

    def _reference(self, node: tree.Reference, bindings: Bindings) -> Expr:
        family = self.scope.families.get(node.name)
        if node.name in bindings and not node.indices:
            bound = bindings[node.name]
            if isinstance(bound, str):
                raise Mistake(
                    "expression", f"'{node.name}' stands for {bound} here, which is no number.", node.at
                )
            return bound
        kind = self.scope.kinds.get(node.name)
        if kind is None:
            if node.name in ("pi", "π") and not node.indices:
                return Expr("pi")
            if isinstance(problem := self.scope.undefined(node.name, node.at, "name", bindings), Mistake):
                self.scope.report(problem)
            return PLACEHOLDER
        if kind in ("set", "function"):
            raise Mistake("expression", f"'{node.name}' is a {kind}, not a value.", node.at)
        if family is None and kind == "variable":  # variables are declared after sets and constants
            raise Mistake(
                "not-constant", f"'{node.name}' is a variable, but this must be a constant.", node.at
            )
        family = family or self.constant_family(node.name, node.at)
        key = self.key(node, family, bindings) if node.indices or family.axes else ()
        if key not in family.elements and node.name in self.scope.doubtful_names:
            raise Consequence
        element = family.find(key, node)
        return element if kind == "variable" else self.constant(family, key, node.at)

    def constant_family(self, name: str, at: int) -> Family:
        """The elements of a constant, each with its formula still to be evaluated."""
        if name not in self.scope.families:
            family = Family(name)
            with self.scope.resolving(f"{name}[...]", at):
                for statement in self.scope.definitions[name]:
                    for _, bindings in self.indexer.each(statement.loop, {}):
                        axes = self.indexer.declared_axes(statement.target, bindings)
                        for key, node in self._table(statement.value, axes, bindings):
                            family.add(key, (statement, node, bindings), statement.at)
            self.scope.families[name] = family
        return self.scope.families[name]

    def _table(
        self, node: tree.Node, axes: list[list[Member]], bindings: Bindings
    ) -> list[tuple[Key, tree.Node]]:
        if not axes:
            return [((), node)]
        members = axes[0]
        if not isinstance(node, tree.Braces):
            given = dict.fromkeys(members, node)
        elif not any(isinstance(entry, tree.Pair) for entry in node.entries):
            if len(node.entries) != len(members):
                raise Mistake(
                    "table", f"Expected {len(members)} values, but found {len(node.entries)}.", node.at
                )
            given = dict(zip(members, node.entries))
        else:
            given, allowed = {}, set(members)
            for entry in node.entries:
                if not isinstance(entry, tree.Pair):
                    raise Mistake("table", "Write 'member: value', like the other entries.", entry.at)
                member = self.indexer.member(entry.key, bindings, allowed)
                if member not in allowed or member in given:
                    fault = "is given twice" if member in given else "is not in this constant's set"
                    raise Mistake("table", f"{member} {fault}.", entry.at)
                given[member] = entry.value
            if missing := [member for member in members if member not in given]:
                raise Mistake("table", f"This table gives no value for {missing[0]}.", node.at)
        return [((m, *key), leaf) for m in members for key, leaf in self._table(given[m], axes[1:], bindings)]

    def constant(self, family: Family, key: Key, at: int) -> Expr:
        element = family.elements[key]
        if isinstance(element, Expr):
            return element
        statement, node, bindings = element
        name, outer = element_name(family.name, key), self.scope.repeats
        self.scope.repeats = 1
        with self.scope.resolving(name, at):
            value = self.constant_value(node, bindings, "A constant")
        self.scope.repeats = outer
        try:
            resolved = self.indexer.substituted(value)
            if resolved.op != "num":  # a float, so that chains of constants do not pile up
                resolved = ex.number(Fraction(self.nominal(resolved)))
            float(resolved.value)
        except (ArithmeticError, ValueError):
            raise Mistake("expression", f"'{name}' does not come out as a finite number.", node.at) from None
        unit = attributes.by_name(statement.attributes, ("unit", "label"), "a constant").get("unit")
        self.scope.constants.append(flat.Constant(name, statement.at, value, unit))
        self.scope.constant_values.append(resolved)
        self.scope.constant_sources.append((node, bindings))
        family.elements[key] = ex.constant(len(self.scope.constants) - 1)
        return cast(Expr, family.elements[key])

    def _sum(self, node: tree.Sum, bindings: Bindings) -> Expr:
        terms = [self.value(term, bindings) for _, term in node.terms]
        for position, (minus, _) in enumerate(node.terms):
            if minus:
                terms[position] = ex.negative(terms[position])
        return ex.add(terms)

    def _product(self, node: tree.Product, bindings: Bindings) -> Expr:
        factors, is_quotient = [], False
        for divides, factor in node.factors:
            value = self.value(factor, bindings)
            factors.append(ex.power(value, ex.MINUS_ONE) if divides else value)
            is_quotient |= divides
        return with_logmeans(ex.mul(factors)) if is_quotient else ex.mul(factors)

    def _power(self, node: tree.Power, bindings: Bindings) -> Expr:
        return self._finite(
            ex.power(self.value(node.base, bindings), self.value(node.exponent, bindings)), node
        )

    def _percent(self, node: tree.Percent, bindings: Bindings) -> Expr:
        return ex.mul([ex.number(Fraction(1, 100), percent=True), self.value(node.operand, bindings)])

    def _finite(self, expr: Expr, node: tree.Node) -> Expr:
        """Refuses sqrt(-1) and the like. With a constant in it, data may yet mend it."""
        if expr.size > limits.EXPANSION_STEPS:
            self.scope.spend(expr.size, node.at)
        if not expr.varying and expr.op != "num" and next(ex.leaves(expr), None) is None:
            self.scope.spend(expr.size, node.at)
            if not math.isfinite(self.nominal(expr)):
                raise Mistake("expression", "This does not come out as a finite, real number.", node.at)
        return expr

    def _call(self, node: tree.Call, bindings: Bindings) -> Expr:
        if self.scope.kinds.get(node.name) == "function":
            return self._expand(node, bindings)
        if node.name != "sum" and (node.name not in FUNCTIONS or FUNCTIONS[node.name].internal):
            raise self._not_a_function(node)
        arguments = [self.value(argument, bindings) for argument in node.arguments]
        if node.name in ("min", "max", "sum"):
            return self._combine(node, arguments)
        if len(arguments) != (wanted := FUNCTIONS[node.name].arity):
            message = f"{node.name} takes {counted(wanted, 'argument')}, but is given {len(arguments)}."
            raise Mistake("call", message, node.at)
        return self._finite(ex.node(node.name, arguments), node)

    def _not_a_function(self, node: tree.Call) -> Exception:
        if kind := self.scope.kinds.get(node.name):
            return Mistake(
                "call", f"'{node.name}' is a {kind}. Index with [ ], or multiply with '*'.", node.at
            )
        if node.name == "ln":
            return Mistake("call", "The natural logarithm is written 'log'.", node.at)
        if node.name in ("pow", "power"):
            return Mistake("call", "A power is written 'a^b'.", node.at)
        return self.scope.undefined(node.name, node.at, "function", CALLABLE)

    def _aggregate(self, node: tree.Aggregate, bindings: Bindings) -> Expr:
        if node.name not in ("sum", "min", "max"):
            raise Mistake("call", "Only sum, min and max can run over a set.", node.at)
        return self._combine(
            node, [self.value(node.body, b) for _, b in self.indexer.each(node.loop, bindings)]
        )

    def _combine(self, node: tree.Call | tree.Aggregate, values: list[Expr]) -> Expr:
        if node.name == "sum":
            return ex.add(values)
        if not values:
            raise Mistake("call", f"{node.name} needs at least one value.", node.at)
        if all(value.op == "num" for value in values):
            return (min if node.name == "min" else max)(values, key=lambda value: value.value)
        while len(values) > 1:  # pairwise, which keeps the tree shallow
            pairs = [values[i : i + 2] for i in range(0, len(values), 2)]
            values = [ex.node(node.name, pair) if len(pair) == 2 else pair[0] for pair in pairs]
        return values[0]

    def _argument(self, node: tree.Node, bindings: Bindings) -> Expr | str:
        """A function's argument may also be a set's member, for use as an index."""
        if isinstance(node, tree.Reference) and not node.indices:
            if node.name in bindings:
                return bindings[node.name]
            if node.name not in self.scope.kinds and self.indexer.is_member(node.name):
                return node.name
        return self.value(node, bindings)

    def _expand(self, node: tree.Call, bindings: Bindings) -> Expr:
        function: tree.Function = self.scope.definitions[node.name][0]
        if len(node.arguments) != len(function.parameters):
            signature = f"{node.name}({', '.join(parameter.name for parameter in function.parameters)})"
            raise Mistake("call", f"{signature} is given {len(node.arguments)} arguments here.", node.at)
        arguments = {
            parameter.name: self._with_unit(
                ARGUMENT, self._argument(argument, bindings), parameter, argument.at
            )
            for parameter, argument in zip(function.parameters, node.arguments)
        }
        if self._expansions is None or any(isinstance(a, Expr) and a.varying for a in arguments.values()):
            return self._body(function, arguments, node)
        # In a sum over cohorts, a survival curve meets each age a hundred times.
        key, limits_met = (node.name, *arguments.values()), self._limits_met
        if known := self._expansions.get(key):
            self.scope.spend(known.size, node.at)
            return known
        result = self._body(function, arguments, node)
        if self._limits_met == limits_met:  # each call must note its own range
            self._expansions[key] = result
        return result

    def _body(self, function: tree.Function, arguments: Bindings, node: tree.Call) -> Expr:
        scope = self.scope
        outer = scope.call_deadline, scope.call_at
        scope.call_deadline = scope.call_deadline or scope.steps + limits.CALL_STEPS
        scope.call_at = node.at if scope.call_at is None else scope.call_at
        try:
            with scope.resolving(node.name, node.at):
                if function.limits:
                    self._note_range(function, arguments, scope.call_at)
                result = self.value(function.body, arguments)
            scope.spend(result.size, node.at)
        finally:
            scope.call_deadline, scope.call_at = outer
        return cast(Expr, self._with_unit(RESULT, result, function, node.at))

    def _with_unit(
        self, mark: str, value: Expr | str, owner: tree.Function | tree.Parameter, at: int
    ) -> Expr | str:
        if not owner.attributes or not (unit := attributes.declared_unit(owner)):
            return value
        if isinstance(value, str):
            raise Mistake("call", f"'{owner.name}' is in {unit.value}, but {value} is no number.", at)
        self.scope.function_units[unit] = None
        return marked(mark, value, unit)

    def _note_range(self, function: tree.Function, arguments: Bindings, at: int) -> None:
        """Keeps the limits of one call. Those of the functions that a limit itself calls do not count."""
        self._limits_met += 1
        ranges, self.scope.valid_ranges = self.scope.valid_ranges, {}
        try:
            sides = [
                (self.value(low, arguments), self.value(high, arguments)) for _, low, high in function.limits
            ]
        finally:
            self.scope.valid_ranges = ranges
        shown = tuple(
            (name, value, unit_text(value) if value.op == ARGUMENT else "")
            for name, value in arguments.items()
            if not isinstance(value, str)
        )
        if not any(ex.uses_reading(value) for _, value, _ in shown):  # no result depends on a reading alone
            for low, high in sides:
                ranges[flat.ValidRange(function.name, at, function.condition, low, high, shown)] = None


def _misplaced(node: tree.Node) -> str:
    return {
        tree.Infinity: "'inf' can only be a bound, as in 'var x >= -inf'.",
        tree.Keyword: "Only distributions take arguments by keyword.",
        tree.Unknown: "'?' cannot stand here.",
        tree.Text: "Expected a value, but found text.",
        tree.Braces: "Expected a value, but found a list in { }. A table needs a set, as in 'const c[SET]'.",
    }.get(type(node), "Expected a single value, but found a range.")
