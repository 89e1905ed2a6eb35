"""Builds the flat model from the statements, collecting every mistake on the way."""

from collections.abc import Callable, Iterable
from typing import Any

from .. import limits
from ..runtime.problem.diagnostics import Diagnostic, InputError
from ..syntax import tree
from ..syntax.parser import Parsed
from ..syntax.source import Mistake, Source
from . import attributes, flat, flows, priors, shares, streams, unit_names
from . import expression as ex
from .evaluation import Evaluator
from .flat import FlatModel, Key, element_name
from .measurements import DistributionReader
from .records import Records
from .scope import Bindings, Consequence, Family, Scope


def refuse(source: Source, mistakes: Iterable[Mistake]) -> InputError:
    ordered = sorted(mistakes, key=lambda mistake: mistake.at)[: limits.ERRORS_SHOWN]
    return InputError(source.diagnostic(mistake) for mistake in ordered)


def build_model(source: Source, parsed: Parsed) -> FlatModel:
    builder = _ModelBuilder(source, parsed)
    model = builder.build()
    builder.scope.release()
    if mistakes := [*parsed.mistakes, *builder.scope.mistakes.values()]:
        raise refuse(source, mistakes)
    if not model.variables:
        message = "The model has no variables. Measure one with 'x ~ 100 +- 5', or declare one with 'var x'."
        raise InputError(Diagnostic("error", "empty-model", message, source.file, 1, 1))
    return model


class _ModelBuilder:
    def __init__(self, source: Source, parsed: Parsed) -> None:
        self.source, self.statements = source, parsed.statements
        self.kinds_of_statement = set(map(type, self.statements))
        self.scope = Scope(source, parsed.doubtful_names)
        self.evaluator = Evaluator(self.scope)
        self.indexer = self.evaluator.indexer
        self.distributions = DistributionReader(self.evaluator)
        self.title: str | None = None
        self.explicit: set[str] = set()  # declared by var, flow or stock, not by a measurement
        self.correlations: dict[frozenset[int], flat.Correlation] = {}
        self.flowsheet = flows.Flowsheet(self.scope)
        self.records = Records(self.evaluator)
        self.shares = shares.ShareBuilder(self.records, self.flowsheet)

    def build(self) -> FlatModel:
        named = tree.Title, tree.SetDefinition, tree.Function, tree.Constant
        self._for_each((*named, tree.Variables, tree.Flow, tree.Split), self._register)
        self._for_each((tree.Measurement,), self._register_measured)
        self._for_each((tree.SetDefinition, tree.Constant), self._resolve)
        self._for_each((tree.Variables, tree.Flow, tree.Measurement), self._declare)
        self._for_each((tree.Boundary, tree.Balance), self._mark_nodes)
        self._balance()
        self._for_each((tree.Split,), self.shares.split)
        self._for_each((tree.Measurement, tree.Equation), self._relate)
        self.shares.tie_to_flows()
        if not self.scope.mistakes:
            for mistake in priors.mistakes(self.records.observations, self.records.variables, self.source):
                self.scope.report(mistake)
        self._for_each((tree.Function,), self._check_unused_function)
        self._check_correlations()
        self._check_tags()
        return FlatModel(
            self.source,
            self.title,
            len(self.records.variables),
            self.records.variables,
            self.scope.constants,
            frozenset(self.scope.structural),
            self.records.observations,
            list(self.correlations.values()),
            list(self.records.equations.values()),
            streams.drawn_flows(self.flowsheet.streams),
            self._index_sets(),
            list(self.scope.warnings.values()),
            self.shares.dirichlets,
            list(self.scope.valid_ranges),
            list(self.scope.function_units),
        )

    def _mark_nodes(self, statement: tree.Boundary | tree.Balance) -> None:
        for place in statement.nodes:
            for key in self.indexer.declared_keys(place, {}):
                node = streams.Node(place.name, key)
                if isinstance(statement, tree.Boundary):
                    self.flowsheet.boundary.add(node)
                elif self.flowsheet.rules.setdefault(node, statement) is not statement:
                    raise Mistake("duplicate", f"'{node}' already has a 'balance' line.", place.at)

    def _balance(self) -> None:
        if not self.scope.mistakes and not self.scope.doubtful_names:
            try:
                self.records.equations |= {equation.name: equation for equation in self.flowsheet.equations()}
            except Mistake as mistake:
                self.scope.report(mistake)

    def _declare_flow(self, statement: tree.Flow) -> None:
        given = attributes.by_name(statement.attributes, attributes.OF_VARIABLES, "a variable")
        if statement.destination is not None:
            given.setdefault(">=", tree.Number(statement.at, "0"))
        unit = unit_names.look_up(given["unit"]) if "unit" in given else None
        self.flowsheet.streams.append(
            streams.expand(statement, unit, self.indexer, self.records.declarer(statement, given))
        )

    def _index_sets(self) -> dict[str, list[str]]:
        sets = {frozenset(members): name for name, members in reversed(self.scope.sets.items())}
        indexed = (family for family in self.scope.families.values() if family.axes)
        return {family.name: [sets.get(frozenset(axis), "") for axis in family.axes] for family in indexed}

    def _for_each(self, kinds: tuple[type, ...], action: Callable[[Any], None]) -> None:
        if self.kinds_of_statement.isdisjoint(kinds):
            return
        scope = self.scope
        for statement in [statement for statement in self.statements if type(statement) in kinds]:
            if len(scope.mistakes) >= limits.ERRORS_SHOWN or scope.steps > limits.EXPANSION_STEPS:
                return
            scope.repeats = 1
            try:
                action(statement)
                if scope.steps > limits.EXPANSION_STEPS:
                    scope.spend(0, statement.at)
                continue
            except Mistake as mistake:
                scope.report(mistake)
            except RecursionError:
                scope.report(Mistake("limit", "This statement is nested too deeply.", statement.at))
            except ArithmeticError:
                scope.report(Mistake("expression", "A number here does not come out finite.", statement.at))
            except Consequence:
                pass
            for name in self._declared_names(statement):
                scope.doubtful_names.add(name)
                if scope.kinds.get(name) == "variable":
                    scope.families.setdefault(name, Family(name))

    def _measured_target(self, statement: tree.Measurement) -> tree.Reference:
        """What a measurement observes: its subject if that is a plain name, else a variable named after it."""
        if statement.label is None and isinstance(statement.subject, tree.Reference):
            return statement.subject
        return statement.label or tree.Reference(statement.at, self.source.line_name(statement.at), ())

    def _declared_names(self, statement: tree.Statement) -> list[str]:
        if isinstance(statement, tree.Variables):
            return [target.name for target in statement.targets]
        if isinstance(statement, tree.Flow | tree.Split):
            return [statement.target.name]
        if isinstance(statement, tree.Measurement):
            return [name for name in [self._measured_target(statement).name] if name not in self.explicit]
        return []

    def _register(self, statement: tree.Statement) -> None:
        if isinstance(statement, tree.Title):
            if self.title is not None:
                raise Mistake("duplicate", "The model already has a title.", statement.at)
            self.title = statement.text
        elif isinstance(statement, tree.SetDefinition):
            self.scope.define(statement.name, "set", statement, statement.at)
        elif isinstance(statement, tree.Function):
            self.scope.define(statement.name, "function", statement, statement.at)
            attributes.declared_unit(statement)
            for parameter in statement.parameters:
                attributes.declared_unit(parameter)
            if len({parameter.name for parameter in statement.parameters}) < len(statement.parameters):
                raise Mistake(
                    "duplicate", "Two of this function's parameters have the same name.", statement.at
                )
        elif isinstance(statement, tree.Constant):
            self.scope.define(statement.target.name, "constant", statement, statement.at)
        elif isinstance(statement, tree.Variables | tree.Flow | tree.Split):
            for target in statement.targets if isinstance(statement, tree.Variables) else [statement.target]:
                self.scope.define(target.name, "variable", statement, target.at)
                self.explicit.add(target.name)

    def _register_measured(self, statement: tree.Measurement) -> None:
        target = self._measured_target(statement)
        self.scope.define(target.name, "variable", statement, target.at)

    def _resolve(self, statement: tree.SetDefinition | tree.Constant) -> None:
        name = statement.name if isinstance(statement, tree.SetDefinition) else statement.target.name
        if self.scope.definitions[name][0] is not statement:
            return
        if isinstance(statement, tree.SetDefinition):
            self.indexer.named_set(name, statement.at)
        else:
            family = self.evaluator.constant_family(name, statement.at)
            for key in family.elements:
                self.evaluator.constant(family, key, statement.at)

    def _declare(self, statement: tree.Variables | tree.Flow | tree.Measurement) -> None:
        if isinstance(statement, tree.Measurement):
            self._declare_measured(statement)
            return
        if isinstance(statement, tree.Flow):
            self._declare_flow(statement)
            return
        given = attributes.by_name(statement.attributes, attributes.OF_VARIABLES, "a variable")
        for _, bindings in self.indexer.each(statement.loop, {}):
            changes = self.records.attribute_values(given, bindings)
            for target in statement.targets:
                family = self.records.family(target.name)
                for key in self.indexer.declared_keys(target, bindings):
                    self.records.amend(self.records.add_variable(family, key, target.at), changes, target.at)

    def _measured_key(
        self,
        statement: tree.Measurement,
        target: tree.Reference,
        family: Family,
        turn: Key,
        bindings: Bindings,
    ) -> Key:
        if target is not statement.subject and not target.indices:
            return turn
        return self.evaluator.key(target, family, bindings) if target.indices or family.axes else ()

    def _declare_measured(self, statement: tree.Measurement) -> None:
        target = self._measured_target(statement)
        if target.name in self.explicit or shares.is_dirichlet(statement):
            return
        if not (statement.loop or target.indices or target.name in self.scope.families):
            self.records.add_scalar(target.name, target.at)
            return
        family = self.records.family(target.name)
        for turn, bindings in self.indexer.each(statement.loop, {}):
            if (key := self._measured_key(statement, target, family, turn, bindings)) not in family.elements:
                self.records.add_variable(family, key, target.at)

    def _observe_scalar(self, statement: tree.Measurement) -> bool:
        """Takes the usual line of a large model, `name ~ distribution` and no more. False for any other."""
        at, label, subject, distribution, given, loop, prior = statement
        if label or given or loop or prior or type(subject) is not tree.Reference or subject.indices:
            return False
        family = self.scope.families.get(subject.name)
        if not (family and type(observed := family.elements.get(())) is ex.Expr and observed.varying):
            return False
        form, arguments, loose = self.distributions.read(distribution, None, {})
        self.records.observations.append(
            flat.Observation(observed.value, at, form, arguments, None, loose_percent=loose)
        )
        return True

    def _relate(self, statement: tree.Measurement | tree.Equation) -> None:
        if type(statement) is tree.Measurement and self._observe_scalar(statement):
            return
        for turn, bindings in self.indexer.each(statement.loop, {}):
            if isinstance(statement, tree.Measurement) and shares.is_dirichlet(statement):
                self.shares.dirichlet(statement, bindings)
            elif isinstance(statement, tree.Measurement):
                self._observe(statement, turn, bindings)
            elif self._is_correlation(statement):
                self._correlate(statement, bindings)
            else:
                self._equate(statement, turn, bindings)

    def _observe(self, statement: tree.Measurement, turn: Key, bindings: Bindings) -> None:
        target = self._measured_target(statement)
        family = self.records.family(target.name)
        key = self._measured_key(statement, target, family, turn, bindings)
        if key not in family.elements and target.name in self.scope.doubtful_names:
            raise Consequence
        family.check_arity(len(key), target.at)
        observed = family.find(key, target)
        given = attributes.by_name(statement.attributes, attributes.OF_MEASUREMENTS, "a measurement")
        form, arguments, loose = self.distributions.read(statement.distribution, given.get("at"), bindings)
        is_prior = statement.prior is not None
        self.records.observations.append(
            flat.Observation(
                observed.value,
                statement.at,
                form,
                arguments,
                given.get("unit"),
                loose_percent=loose,
                is_prior=is_prior,
            )
        )
        if given:
            if (own := self.records.variables[observed.value].unit) and "unit" in given:
                if own.value != given["unit"].value and given.keys() & {">=", "<=", "start"}:
                    message = (
                        f"Put bounds and start values where '{target.name}' is declared: it has another unit."
                    )
                    raise Mistake("attribute", message, statement.at)
                del given["unit"]
            self.records.amend(observed.value, self.records.attribute_values(given, bindings), target.at)
        if target is not statement.subject:
            subject = self.evaluator.value(statement.subject, bindings)
            equation = flat.Equation(element_name(target.name, key), statement.at, observed, "=", subject)
            if (
                self.records.equations.get(equation.name, equation)[2:] != equation[2:]
                or equation.name not in self.records.equations
            ):
                self.records.add_equation(equation)

    def _equate(self, statement: tree.Equation, turn: Key, bindings: Bindings) -> None:
        label = statement.label
        if label and label.indices:
            turn = tuple(self.indexer.member(index, bindings) for index in label.indices)
        name = element_name(label.name if label else self.source.line_name(statement.at), turn)
        sides = [self.evaluator.value(side, bindings) for side in statement.sides]
        for part, (left, relation, right) in enumerate(zip(sides, statement.relations, sides[1:])):
            if label or not self._as_bound(left, relation, right, statement.at):
                full_name = name if len(sides) == 2 else f"{name} ({('left', 'right')[part]})"
                self.records.add_equation(flat.Equation(full_name, statement.at, left, relation, right))

    def _as_bound(self, left: ex.Expr, relation: str, right: ex.Expr, at: int) -> bool:
        """An unnamed `x >= 0` is the same as declaring that bound."""
        if relation == "=" or {left.op, right.op} != {"var", "num"}:
            return False
        subject, limit = (left, right) if left.op == "var" else (right, left)
        if subject.value >= 0:
            self.records.amend(
                subject.value, {"lower" if (relation == ">=") == (subject is left) else "upper": limit}, at
            )
        return True

    def _is_correlation(self, statement: tree.Equation) -> bool:
        left = statement.sides[0]
        is_call = isinstance(left, tree.Call) and left.name in ("corr", "cov")
        return is_call and self.scope.kinds.get(left.name) != "function"

    def _correlate(self, statement: tree.Equation, bindings: Bindings) -> None:
        call = statement.sides[0]
        pair = [self.evaluator.value(argument, bindings) for argument in call.arguments]
        if any(part.op == "var" and part.value < 0 for part in pair):
            raise Consequence
        if (
            statement.relations != ["="]
            or len(pair) != 2
            or any(p.op != "var" for p in pair)
            or pair[0] == pair[1]
        ):
            message = f"Write {call.name}(a, b) = VALUE, with two different measured variables."
            raise Mistake("correlation", message, call.at)
        value = self.evaluator.constant_value(statement.sides[1], bindings, "A correlation")
        if call.name == "corr" and not -1 < self.evaluator.nominal(value) < 1:
            raise Mistake(
                "correlation", "A correlation lies strictly between -1 and 1.", statement.sides[1].at
            )
        new = flat.Correlation(pair[0].value, pair[1].value, call.at, call.name == "cov", value)
        old = self.correlations.setdefault(frozenset(new[:2]), new)
        if old[3:] != new[3:]:
            line = self.source.line_name(old.at)
            raise Mistake("correlation", f"This pair is given another correlation on {line}.", call.at)

    def _check_correlations(self) -> None:
        if not self.correlations or self.scope.mistakes or self.scope.doubtful_names:
            return
        counts = [0] * len(self.records.variables)
        for observation in self.records.observations:
            counts[observation.variable] += 1
        for correlation in self.correlations.values():
            for index in correlation[:2]:
                if counts[index] != 1:
                    fault = "is measured several times" if counts[index] else "is not measured"
                    message = (
                        f"A correlation is between two measurements, but '{self.records.variables[index].name}' "
                        f"{fault}."
                    )
                    self.scope.report(Mistake("correlation", message, correlation.at))

    def _check_tags(self) -> None:
        owners: dict[str, str] = {}
        for variable in self.records.variables:
            if variable.tag and (owner := owners.setdefault(variable.tag, variable.name)) != variable.name:
                message = (
                    f"'{owner}' and '{variable.name}' have the same tag, \"{variable.tag}\". "
                    "Give each its own, on a line of its own."
                )
                self.scope.report(Mistake("attribute", message, variable.at))

    def _check_unused_function(self, function: tree.Function) -> None:
        """Recursion is an error even in a function that nothing calls."""
        pending, seen = [function.body], set()
        while pending:
            node = pending.pop()
            if isinstance(node, tree.Call) and self.scope.kinds.get(node.name) == "function":
                if node.name == function.name:
                    raise Mistake(
                        "cycle", f"'{function.name}' calls itself; recursion is not allowed.", node.at
                    )
                if node.name not in seen:
                    seen.add(node.name)
                    pending.append(self.scope.definitions[node.name][0].body)
            if isinstance(node, tuple | list):
                pending.extend(node)
