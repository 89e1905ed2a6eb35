"""The balance of every node in a flowsheet."""

import itertools
from collections import defaultdict
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from ..runtime.problem.diagnostics import listing, suggestion
from ..syntax import tree
from ..syntax.source import Mistake
from . import expression as ex
from .flat import Equation, Key, Member, element_name
from .scope import Scope
from .streams import Element, Node, Stream
from .unit_algebra import Unit, combine

_DEAD_ENDS = {"in": "only receives", "out": "only sends", "stock": "has a stock and no flow"}
_VERBS = {"in": "receives", "out": "sends", "stock": "stores"}
_TRACE_RATIO = 10**6  # units this far apart, as kt and kg are, suggest goods and a substance in them
_PER_AMOUNT = {  # what turns each into a mass, and a unit for it
    ("length", 3): ("a density", "kg/m3"),
    ("normal_volume", 1): ("a density", "kg/Nm3"),
    ("substance", 1): ("a molar mass", "kg/kmol"),
}


class End(NamedTuple):
    """The elements of one stream that meet a node in one role: "in", "out" or "stock"."""

    role: str
    stream: Stream
    elements: list[Element]
    kept: list[int]  # the axes with a balance for each member, in an order that all ends share

    @property
    def at(self) -> int:
        statement = self.stream.statement
        return (statement.destination if statement.destination and self.role == "in" else statement.source).at

    @property
    def index_sets(self) -> tuple[frozenset[Member], ...]:
        return tuple(frozenset(self.stream.axes[i].members) for i in self.kept)


class Balance(NamedTuple):
    node: Node
    key: Key
    at: int
    terms: list[tuple[End, Element]]


def _written(node: Node) -> str:
    """As a `balance` line names it."""
    return node.name if node.name.isidentifier() else f'"{node.name}"'


def _balance_line(node: Node, groups: list[list[End]]) -> str:
    """The line that sums these flows to the index sets that they share."""
    ends = [end for group in groups for end in group]
    shared = [
        axis.name
        for axis in ends[0].stream.axes
        if axis.name.isidentifier()
        and not (axis.picks_node and node.key)
        and all(any(own.name == axis.name for own in end.stream.axes) for end in ends)
    ]
    return f"balance {_written(node)}" + (f" by {', '.join(shared)}" if shared else "")


class Flowsheet:
    """Flows balance together if they have the same dimension and, without a `balance` line, the same sets."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.streams: list[Stream] = []
        self.boundary = {Node("outside")}
        self.rules: dict[Node, tree.Balance] = {}

    def _fault(self, message: str, at: int) -> None:
        self.scope.report(Mistake("flowsheet", message, at))

    def _kept_axes(self, node: Node, stream: Stream) -> list[int]:
        axes, rule = stream.axes, self.rules.get(node) or self.rules.get(Node(node.name))
        if rule is None:  # sorted, so that [year, metal] and [metal, year] balance together
            free = [i for i, axis in enumerate(axes) if not axis.picks_node]
            return sorted(free, key=lambda i: sorted(map(str, axes[i].members)))
        kept = []
        for name in rule.kept:
            found = [i for i, axis in enumerate(axes) if axis.name == name.value]
            if len(found) != 1:
                fault = "more than one index" if found else "no index"
                message = f"'{node}' cannot balance by {name.value}: '{stream.name}' has {fault} of that set."
                raise Mistake("flowsheet", message, name.at)
            kept += found
        return kept

    @cached_property
    def ends(self) -> dict[Node, list[End]]:
        """What meets each node, on the boundary or not. Read it only when all streams are known."""
        by_node: dict[Node, list[End]] = defaultdict(list)
        for stream in self.streams:
            met: dict[tuple[Node, str], list[Element]] = defaultdict(list)
            for element in stream.elements:
                met[element.source, "out" if element.destination else "stock"].append(element)
                if element.destination:
                    met[element.destination, "in"].append(element)
            for (node, role), elements in met.items():
                by_node[node].append(End(role, stream, elements, self._kept_axes(node, stream)))
        return by_node

    def groups(self, node: Node, ends: list[End]) -> dict[str, list[list[End]]]:
        """For each dimension, the ends that balance together: one list for each choice of index sets."""
        by_sets: dict[object, list[End]] = defaultdict(list)
        for end in ends:
            by_sets[end.index_sets].append(end)
        groups: dict[str, list[list[End]]] = defaultdict(list)
        for alike in by_sets.values():
            streams = [end.stream for end in alike]
            dimensions = list(dict.fromkeys(s.dimension for s in streams if s.dimension is not None))
            bare = [stream for stream in streams if stream.dimension is None]
            if bare and len(dimensions) > 1:
                message = f"This needs a unit: flows of several dimensions meet at '{node}'."
                self._fault(message, bare[0].statement.at)
            if len(dimensions) > 1 and (mistake := _unknown_dimension(node, streams)):
                self.scope.report(mistake)
                continue
            for dimension in dimensions or [""]:
                groups[dimension].append([end for end in alike if end.stream.dimension in (dimension, None)])
        return groups

    def equations(self) -> list[Equation]:
        by_node = self.ends
        self._check_nodes(by_node)
        equations: dict[str, Equation] = {}
        for node, ends in by_node.items():
            if node.is_among(self.boundary):
                continue
            groups = self.groups(node, ends)
            self._check_groups(node, groups, by_node)
            for group in itertools.chain.from_iterable(groups.values()):
                for balance in balances_of(node, group):
                    self._check_terms(balance, group)
                    equation = _equation(balance)
                    if equation.name in equations:  # a second balance, of another dimension
                        line = self.scope.source.line_name(equation.at)
                        equation = equation._replace(name=f"{equation.name} ({line})")
                    equations[equation.name] = equation
        return list(equations.values())

    def _check_terms(self, balance: Balance, group: list[End]) -> None:
        """A loop's condition can leave one member with flows on one side only."""
        end = balance.terms[0][0]
        if all(own.role == end.role for own, _ in balance.terms) and any(
            own.role != end.role for own in group
        ):
            members = ", ".join(map(str, balance.key))
            message = f"For {members}, the node '{balance.node}' {_DEAD_ENDS[end.role]}. Add a flow or a stock there."
            self._fault(message, end.at)

    def _check_nodes(self, by_node: dict[Node, list[End]]) -> None:
        first: dict[str, Node] = {}
        for node, ends in by_node.items():
            if len(first.setdefault(node.name, node).key) != len(node.key):
                message = (
                    f"The node '{node}' is also written as '{first[node.name]}'. Give both the same indices."
                )
                self._fault(message, ends[0].at)
            for end in ends:
                if end.role == "stock" and node.is_among(self.boundary):
                    message = f"'{node}' is on the boundary: it has no balance, so it can have no stock."
                    self._fault(message, end.at)
        for node, rule in self.rules.items():
            if node.is_among(self.boundary):
                self._fault(f"'{node}' is on the boundary, so it has no balance.", rule.at)
            elif node not in by_node and (node.key or node.name not in first):
                self._fault(f"No flow meets a node called '{node}'.{suggestion(node.name, first)}", rule.at)

    def _check_groups(
        self, node: Node, groups: dict[str, list[list[End]]], by_node: dict[Node, list[End]]
    ) -> None:
        every = [group for own in groups.values() for group in own]
        is_ruled = node.is_among(self.rules)
        for dimension, own in groups.items():
            # Flows with no unit may be of any dimension.
            alike = own + groups.get("", []) if dimension else own
            advice = f" To sum its flows into one balance, write '{_balance_line(node, alike)}'."
            for group in own:
                if len({end.role for end in group}) == 1:
                    others = {str(other) for other in [*by_node, *self.boundary] if other.name != node.name}
                    message = _unlike_dimensions(node, group[0], every) or _dead_end(
                        node, group[0], others, len(every) == 1
                    )
                    self._fault(message + advice * (len(alike) > 1), group[0].at)
                elif len(every) > 1 and not any(end.role == "in" for end in group):
                    self._warn_of_no_inflow(node, group, advice * (len(alike) > 1))
                self._warn_of_trace(node, group)
            if len(alike) > 1 and not is_ruled:
                names = listing([f"'{group[0].stream.name}'" for group in alike])
                message = f"At '{node}', {names} have unlike index sets, so they balance apart."
                self.scope.warn("unlike-indices", message + advice, alike[1][0].at)

    def _warn_of_no_inflow(self, node: Node, group: list[End], advice: str) -> None:
        names = listing([end.stream.name for end in group])
        message = f"'{node}' has several balances, and that of {names} has no inflow."
        advice = advice or " If these belong with its other flows, give them all units of one dimension."
        self.scope.warn("no-inflow", message + advice, group[0].at)

    def _warn_of_trace(self, node: Node, group: list[End]) -> None:
        sized = [(end.stream.unit, end) for end in group if end.stream.unit]
        sized.sort(key=lambda pair: pair[0].factor)
        if sized and sized[-1][0].factor >= _TRACE_RATIO * sized[0][0].factor:
            (small, end), (large, _) = sized[0], sized[-1]
            message = (
                f"At '{node}', flows in {large.text} and in {small.text} share one balance. If the small ones "
                'are a substance in the others, name it in their unit, as in "kg Cd/a".'
            )
            self.scope.warn("mixed-layers", message, end.at)


def balances_of(node: Node, group: list[End]) -> list[Balance]:
    """One for each member of the index sets, named in the order of the first flow's indices."""
    terms: dict[Key, list[tuple[End, Element]]] = defaultdict(list)
    for end in group:
        for element in end.elements:
            terms[tuple(element.key[i] for i in end.kept)].append((end, element))
    first = group[0]
    order = sorted(range(len(first.kept)), key=first.kept.__getitem__)
    at = first.stream.statement.at
    return [Balance(node, tuple(key[i] for i in order), at, own) for key, own in terms.items()]


def _equation(balance: Balance) -> Equation:
    inflows, others = (
        ex.add([ex.variable(e.variable) for end, e in balance.terms if (end.role == "in") == entering])
        for entering in (True, False)
    )
    name = element_name(balance.node.name, balance.node.key + balance.key)
    return Equation(name, balance.at, inflows, "=", others, is_balance=True)


def _unknown_dimension(node: Node, streams: list[Stream]) -> Mistake | None:
    """Flows of unlike dimensions balance apart. With an unknown word, nobody can say whether they are unlike."""
    for stream in streams:
        if stream.unit and (doubt := stream.unit.doubt_of_dimension):
            other = next(s.unit for s in streams if s.unit and s.dimension != stream.dimension)
            message = (
                f"'{doubt.word}' is {doubt.fault}, so it is unclear whether this flow balances with those "
                f"in {other.text} at '{node}'.{doubt.advice}"
            )
            return Mistake(
                "unit", message, next(a.value.at for a in stream.statement.attributes if a.name == "unit")
            )
    return None


def _conversion_advice(first: Unit, second: Unit) -> str:
    for mass, other in ((first, second), (second, first)):
        ratio = set(combine([(mass, Fraction(1)), (other, Fraction(-1))]).exponents)
        for (amount, power), (factor, unit) in _PER_AMOUNT.items():
            if ratio == {("mass", Fraction(1)), (amount, Fraction(-power))}:
                return (
                    f"declare both in {mass.text}, and convert the reading in {other.text} with "
                    f"{factor} in {unit}, as in 'FLOW = FACTOR * METER'"
                )
    return "declare both in one dimension, and convert the reading in an equation"


def _unlike_dimensions(node: Node, end: End, groups: list[list[End]]) -> str | None:
    """For a dead end whose other side has another dimension. To call it a boundary would lose the balance."""
    unit = end.stream.unit
    if unit is None or end.role == "stock":
        return None
    # A group that is a dead end too is the likeliest partner.
    for group in sorted(groups, key=lambda group: len({own.role for own in group})):
        for other in group:
            own = other.stream.unit
            if own and own.dimension != unit.dimension and other.role != end.role:
                return (
                    f"The node '{node}' {_VERBS[end.role]} '{end.stream.name}' in {unit.text}, but "
                    f"{_VERBS[other.role]} '{other.stream.name}' in {own.text}. Flows of unlike dimensions "
                    f"cannot share a balance. If these should, {_conversion_advice(unit, own)}. "
                    f"If not, add the missing flow or stock in {unit.text}."
                )
    return None


def _dead_end(node: Node, end: End, other_nodes: set[str], alone: bool) -> str:
    among = "" if alone else f" among flows with the index sets and dimension of '{end.stream.name}'"
    hint = suggestion(str(node), sorted(other_nodes)) if alone else ""
    if end.role == "stock" and not alone:
        hint = " A stock is a net addition, so it has the unit and the indices of the flows."
    remedy = (
        hint or f" Add a flow or a stock, or declare 'boundary {element_name(_written(node), node.key)}'."
    )
    return f"The node '{node}' {_DEAD_ENDS[end.role]}{among}.{remedy}"
