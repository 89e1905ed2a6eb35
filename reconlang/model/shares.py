"""Shares that add up to 1: those that `split` makes, and their Dirichlet priors."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..runtime.problem.diagnostics import listing, suggestion
from ..syntax import tree
from ..syntax.source import Mistake
from . import attributes, flat
from . import expression as ex
from .evaluation import Evaluator
from .flat import Equation, Key, Member, element_name
from .flows import End, Flowsheet, balances_of
from .measurements import reject_decimal_comma
from .records import Records
from .scope import Bindings, Consequence, Family
from .streams import Element, Node, node_at

WHOLE = ex.number(1, percent=True)  # 100%, in whatever unit the shares have


class Shares(NamedTuple):
    """The elements of one variable that add up to 1."""

    key: Key  # their indices, without the one that tells them apart
    variables: dict[Member, int]
    flows: dict[Member, int]  # the flow that each is the share of, if `split` made them
    at: int

    def sum_equation(self, name: str) -> Equation:
        total = ex.add([ex.variable(j) for j in self.variables.values()])
        first = element_name(name, self.key)
        return Equation(f"sum of {first}", self.at, total, "=", WHOLE)

    def flow_equations(self, names: Callable[[int], str], implied: Member) -> Iterator[Equation]:
        """flow = share * total outflow. That of `implied` follows from the others and the sum."""
        total = ex.add([ex.variable(j) for j in self.flows.values()])
        for member, flow in self.flows.items():
            if member != implied:
                share = self.variables[member]
                part = ex.mul([ex.variable(share), total])
                yield Equation(f"split {names(share)}", self.at, ex.variable(flow), "=", part)


def _outflow_names(outflows: list[tuple[End, Element]]) -> list[str]:
    """Where a flow has several elements in one balance, their members follow its name: trade_S, trade_W."""
    names = []
    for end, element in outflows:
        indices = end.stream.statement.target.indices
        of_node = {getattr(index, "name", None) for index in end.stream.statement.source.indices} - {None}
        summed = [
            str(member)
            for i, member in enumerate(element.key)
            if i not in end.kept and getattr(indices[i], "name", None) not in of_node
        ]
        names.append("_".join([end.stream.name, *summed]))
    return names


def _of_node(
    statement: tree.Split, flowsheet: Flowsheet, evaluator: Evaluator, declare: Callable[[Key, Bindings], int]
) -> Iterator[Shares]:
    """The shares of each balance. Their indices are the statement's own, the flow, and then the balance's."""
    indexer, by_node = evaluator.indexer, flowsheet.ends
    for _, bindings in indexer.each(statement.loop, {}):
        named = node_at(statement.node, bindings, indexer)
        own = tuple(indexer.member(index, bindings) for index in statement.target.indices)
        nodes = [named] if named in by_node else [node for node in by_node if Node(node.name) == named]
        nodes = [node for node in nodes if any(end.role == "out" for end in by_node[node])]
        if not nodes:
            hint = suggestion(str(named), [str(node) for node in by_node if node != named])
            raise Mistake("flowsheet", f"No flow leaves a node called '{named}'.{hint}", statement.node.at)
        for node in nodes:
            groups = flowsheet.groups(node, [end for end in by_node[node] if end.role == "out"])
            for balance in (b for alike in groups.values() for g in alike for b in balances_of(node, g)):
                rest = balance.key if own and named.key else node.key + balance.key
                if own and not named.key:  # as in `split t[y]: Shop for y in year`
                    if Counter(own) - Counter(rest):
                        continue
                    rest = tuple((Counter(rest) - Counter(own)).elements())
                names = _outflow_names(balance.terms)
                flows: dict[Member, int] = {n: e.variable for n, (_, e) in zip(names, balance.terms)}
                variables: dict[Member, int] = {n: declare((*own, n, *rest), bindings) for n in names}
                yield Shares(own + rest, variables, flows, statement.at)


def _of_variable(family: Family, names: list[Member], at: int) -> list[Shares]:
    """The shares in a variable that `var` declares, along the index that has these members."""
    axis = max(range(len(family.axes)), key=lambda i: len(family.axes[i].keys() & names))
    found: dict[Key, Shares] = {}
    for key, element in family.elements.items():
        rest = key[:axis] + key[axis + 1 :]
        found.setdefault(rest, Shares(rest, {}, {}, at)).variables[key[axis]] = element.value
    return list(found.values())


def _concentrations(call: tree.Call, evaluator: Evaluator, bindings: Bindings) -> dict[Member, ex.Expr]:
    """The arguments of `dirichlet`, by name."""
    found: dict[Member, ex.Expr] = {}
    for argument in call.arguments:
        if not isinstance(argument, tree.Keyword):
            if isinstance(call.arguments[0], tree.Keyword):
                reject_decimal_comma(call)
            message = "Give each concentration by name, as in dirichlet(goods=3, scrap=1)."
            raise Mistake("distribution", message, argument.at)
        if argument.name in found:
            raise Mistake("distribution", f"'{argument.name}' is given twice.", argument.at)
        value = found[argument.name] = evaluator.constant_value(argument.value, bindings, "A concentration")
        if not 0 < evaluator.nominal(value) < float("inf"):
            raise Mistake("distribution", "A concentration must be above 0.", argument.value.at)
    if len(found) < 2:
        raise Mistake("distribution", "A Dirichlet needs two or more shares.", call.at)
    return found


def _matching(candidates: list[Shares], key: Key, names: list[Member], name: str, at: int) -> list[Shares]:
    """Those under `key` that have these members. Each must be named in full."""
    chosen = [shares for shares in candidates if shares.key[: len(key)] == key]
    if not chosen:
        raise Mistake("index", f"There are no shares {element_name(name, key)}.", at)
    chosen = [shares for shares in chosen if shares.variables.keys() & names] or chosen
    for shares in chosen:
        known = list(map(str, shares.variables))
        if unknown := [str(member) for member in names if member not in shares.variables]:
            hint = suggestion(unknown[0], known) or f" It has {listing(known)}."
            message = f"{element_name(name, shares.key)} has no share called '{unknown[0]}'.{hint}"
            raise Mistake("distribution", message, at)
        if missing := [member for member in known if member not in names]:
            raise Mistake("distribution", f"This gives no concentration for {listing(missing)}.", at)
    return chosen


def is_dirichlet(statement: tree.Measurement) -> bool:
    if statement.prior is None:
        return False
    centre, spread = statement.distribution.centre, statement.distribution.spread
    return isinstance(centre, tree.Call) and centre.name == "dirichlet" and spread is None


class ShareBuilder:
    """Takes the `split` statements, and then the Dirichlet priors."""

    def __init__(self, records: Records, flowsheet: Flowsheet) -> None:
        self.records, self.flowsheet, self.scope = records, flowsheet, records.scope
        self.evaluator, self.indexer = records.evaluator, records.evaluator.indexer
        self.by_name: dict[str, list[Shares]] = {}
        self.sums: dict[int, str] = {}  # the equation that adds up shares, by the first of them
        self.dirichlets: list[flat.Dirichlet] = []

    def split(self, statement: tree.Split) -> None:
        if self.scope.mistakes or self.scope.doubtful_names:  # the flows may be incomplete
            raise Consequence
        given = attributes.by_name(statement.attributes, attributes.OF_VARIABLES, "a share")
        given.setdefault(">=", tree.Number(statement.at, "0"))
        made = list(
            _of_node(statement, self.flowsheet, self.evaluator, self.records.declarer(statement, given))
        )
        if not made:
            message = f"No balance of '{statement.node.name}' has the indices of these shares."
            raise Mistake("flowsheet", message, statement.at)
        self.by_name.setdefault(statement.target.name, []).extend(made)
        for own in made:
            self._sum_of(own, statement.target.name)

    def _sum_of(self, own: Shares, name: str) -> str:
        """The name of the equation that makes the shares add up to 1."""
        first = next(iter(own.variables.values()))
        if first not in self.sums:
            equation = own.sum_equation(name)
            if equation.name in self.records.equations:  # those of a second substance
                equation = equation._replace(
                    name=f"{equation.name} with {self.records.variables[first].name}"
                )
            self.records.add_equation(equation)
            self.sums[first] = equation.name
        return self.sums[first]

    def tie_to_flows(self) -> None:
        """One flow of each split is what the others leave. It is the largest, where known, to limit rounding."""
        sizes = {
            member: self.evaluator.nominal(concentration)
            for dirichlet in self.dirichlets
            for member, concentration in zip(dirichlet.members, dirichlet.concentrations)
        }
        for own in (own for made in self.by_name.values() for own in made):
            implied = max(reversed(own.variables), key=lambda member: sizes.get(own.variables[member], 0))
            self.records.equations |= {
                e.name: e for e in own.flow_equations(lambda j: self.records.variables[j].name, implied)
            }

    def dirichlet(self, statement: tree.Measurement, bindings: Bindings) -> None:
        target, family = statement.subject, self.records.family(statement.subject.name)
        given = _concentrations(statement.distribution.centre, self.evaluator, bindings)
        if target.name in self.scope.doubtful_names:
            raise Consequence
        if not family.axes:
            message = (
                f"Declare the shares first, with 'split {target.name}: NODE' or 'var {target.name}[SET]'."
            )
            raise Mistake("distribution", message, target.at)
        candidates = self.by_name.get(target.name) or _of_variable(family, list(given), statement.at)
        key = tuple(self.indexer.member(index, bindings) for index in target.indices)
        written = attributes.by_name(statement.attributes, (">=", "<=", "label"), "a Dirichlet")
        changes, total = (
            {"lower": ex.ZERO} | self.records.attribute_values(written, bindings),
            ex.add(list(given.values())),
        )
        for own in _matching(candidates, key, list(given), target.name, statement.distribution.at):
            members = [own.variables[name] for name in given]
            self.dirichlets.append(
                flat.Dirichlet(members, list(given.values()), self._sum_of(own, target.name))
            )
            for member, concentration in zip(members, given.values()):
                self.records.amend(member, changes, target.at)
                self.records.observations.append(
                    flat.Observation(
                        member, statement.at, "dirichlet", [concentration, total], None, is_prior=True
                    )
                )
