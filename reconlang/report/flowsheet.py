"""The flows of a model, sorted into diagrams, and their values in a result."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..runtime.arrays import numbers
from ..runtime.problem.leaks import sites
from ..runtime.problem.spec import Constant, Flow, Variable
from ..runtime.problem.system import System
from ..runtime.results.base import Result
from ..runtime.results.comparison import Comparison
from ..runtime.results.fuzzy import FuzzyEstimate, FuzzyResult, Interval
from ..runtime.results.posterior import Posterior
from ..runtime.results.rows import RowsResult
from ..runtime.results.wls import WlsResult
from .posterior_view import doubted

_OUTSIDE = "outside"

Members = tuple[str, ...]  # one of each set of a layer
FlowEstimate = tuple[float | None, float | None, bool]  # the value, its sd, and whether it is suspect


class Layer(NamedTuple):
    """Flows of one substance or dimension. They make a diagram for each choice of members of `sets`."""

    dimension: str
    unit: str
    sets: tuple[str, ...]
    flows: dict[Members, list[Flow]]


class Stream(NamedTuple):
    """A flow as it is drawn."""

    name: str
    label: str | None
    kind: Literal["flow", "stock", "leak"]
    source: str  # empty for the unnamed outside
    target: str
    enters: bool  # its source is on the boundary
    leaves: bool  # its target is
    value: float | None
    sd: float | None  # for a fuzzy flow, half the width of its support; that sets its colour and digits
    suspect: bool
    unit: str | None
    factor: float  # to the base unit of its dimension
    typical: float = 0.0  # its mean size over the diagrams of its layer
    support: Interval | None = None  # of a fuzzy flow; it need not be centred on the value

    @property
    def size(self) -> float:
        return (self.value or 0.0) * self.factor


class Values(NamedTuple):
    """What a result says of the flows."""

    caption: str
    uncertainty: str  # what follows each value
    estimates: Sequence[FlowEstimate]  # of each variable
    constants: Iterable[float]
    leaks: Sequence[tuple[str, float, float | None]] = ()  # the balance, the loss and its sd
    leak_caveat: str = ""  # for a diagram with a leak that the flows do not allow for
    supports: Sequence[Interval] = ()  # of each variable, in a fuzzy result


def _inferred(system: System) -> list[Flow]:
    """With no flow statements, each equation `inflows = outflows` is taken as a process."""
    spec = system.spec
    terms: list[list[tuple[int, float]]] = [[] for _ in spec.equations]
    others = set()
    for shape in spec.shapes:
        for t, (row, coefficient) in enumerate(zip(shape.rows, shape.coefficients)):
            named = {"v": spec.visible, "p": len(spec.variables) + len(spec.constants)}.get(
                shape.formula[0], 0
            )
            if named and abs(coefficient) == 1 and shape.slots[0][t] < named:
                terms[row].append((shape.slots[0][t], coefficient))
            else:
                others.add(row)
    ends: dict[int, dict[float, str]] = {}
    for row, own in enumerate(terms):
        if row in others or len({sign for _, sign in own}) < 2:
            continue
        # Either side may be the inflows; one way or the other must fit the balances so far.
        for turn in (1, -1):
            if all(sign * turn not in ends.get(j, {}) for j, sign in own):
                for j, sign in own:
                    ends.setdefault(j, {})[sign * turn] = spec.equations[row].name
                break
    records: list[Variable | Constant] = [*spec.variables, *spec.constants]
    return [
        Flow(j, records[j].name, own.get(-1, _OUTSIDE), own.get(1, _OUTSIDE), [], records[j].unit or "", 1.0)
        for j, own in ends.items()
    ]


def _balanced_together(system: System, flows: list[Flow]) -> list[list[Flow]]:
    """The groups of flows that balances connect. The years of a study are apart; trading regions are not."""
    spec, position = system.spec, {flow.variable: i for i, flow in enumerate(flows)}
    pairs = [
        (position[slot], len(flows) + row)
        for shape in spec.shapes
        if shape.formula[0] in ("v", "p")
        for row, slot in zip(shape.rows, shape.slots[0])
        if spec.equations[row].is_balance and slot in position
    ]
    size = len(flows) + len(spec.equations)
    graph = sparse.coo_array((np.ones(len(pairs)), np.array(pairs, dtype=int).reshape(-1, 2).T), (size, size))
    groups = defaultdict(list)
    for flow, group in zip(flows, connected_components(graph, directed=False)[1].tolist()):
        groups[group].append(flow)
    return list(groups.values())


def _common_members(flows: list[Flow]) -> dict[str, str]:
    common = set(flows[0].members).intersection(*(flow.members for flow in flows))
    members: dict[str, str] = {}
    for name, member in flows[0].members:
        if (name, member) in common:
            members[f"second {name}" if name in members else name] = member
    return members


def layers_of(system: System) -> list[Layer]:
    """Empty if the model has nothing to draw."""
    flows = system.spec.flows or _inferred(system)
    records: list[Variable | Constant] = [*system.spec.variables, *system.spec.constants]
    layers: dict[tuple[str, tuple[str, ...]], dict[Members, list[Flow]]] = defaultdict(dict)
    for group in _balanced_together(system, flows) if system.spec.flows else _by_dimension(flows):
        members = _common_members(group)
        sets, dimension = tuple(sorted(members)), max(flow.dimension for flow in group)
        layers[dimension, sets].setdefault(tuple(map(members.__getitem__, sets)), []).extend(group)
    found = []
    for (dimension, sets), diagrams in layers.items():
        units = Counter(records[flow.variable].unit or "" for flow in next(iter(diagrams.values())))
        found.append(Layer(dimension, units.most_common(1)[0][0], sets, diagrams))
    return found


def _by_dimension(flows: list[Flow]) -> list[list[Flow]]:
    """Inferred flows in different units have no known factor between them, so they cannot share a scale."""
    groups = defaultdict(list)
    for flow in flows:
        groups[flow.dimension].append(flow)
    return list(groups.values())


def _half_support(record: FuzzyEstimate) -> float | None:
    low, high = record.support
    return None if low is None or high is None else (high - low) / 2


def _leak_caveat(result: RowsResult) -> str:
    """A leak is found from all rows together, but each row is solved alone, and most often without it."""
    rows_with_leak = [own["leak_rows"] for own in result.balances.values() if own["size"] is not None]
    if all(count >= len(result) - len(result.remarks.faults) for count in rows_with_leak):
        return ""
    if any(rows_with_leak):
        return (
            "In some rows the flows are reconciled without the leak, so its node does not add up here. "
            "A loss flow in the model includes it in every row."
        )
    return (
        "The flows are reconciled without the leak, so its node does not add up here. "
        "A loss flow in the model includes it; so does --eliminate, in the rows where it stands out."
    )


def _mean_of_rows(result: RowsResult) -> Values:
    with warnings.catch_warnings(action="ignore"):  # a variable may have no value in any row
        means = {
            name: numbers(np.array([np.nanmean(result.values[name]), np.nanmean(result.sd[name])]))
            for name in result.values
        }
    suspects = result.findings.blamed
    estimates = [(value, sd, name in suspects) for name, (value, sd) in means.items()]
    leaks = [
        (name, own["size"], own["sd"]) for name, own in result.balances.items() if own["size"] is not None
    ]
    uncertainty = "± standard deviation of one row"
    return Values(
        "Mean reconciled flows", uncertainty, estimates, result.constants, leaks, _leak_caveat(result)
    )


def values_of(result: Result) -> Values | None:
    """None for a result that has no values of flows."""
    estimates: list[FlowEstimate]
    match result:
        case WlsResult():
            estimates = [(record.value, record.sd, record.suspect) for record in result.values()]
            return Values(
                "Reconciled flows", "± standard deviation", estimates, result.constants, result.leaks
            )
        case Posterior():
            suspects = set(doubted(result))
            estimates = [(record.value, record.sd, name in suspects) for name, record in result.items()]
            return Values("Posterior mean flows", "± standard deviation", estimates, result.constants)
        case FuzzyResult():
            estimates = [(record.value, _half_support(record), False) for record in result.values()]
            supports = [record.support for record in result.values()]
            uncertainty = "with the support (all possible values) in brackets"
            return Values("Reconciled flows", uncertainty, estimates, result.constants, supports=supports)
        case RowsResult():
            return _mean_of_rows(result)
        case Comparison():
            results = result.results
            solved = results.get("wls") or results.get("mcmc") or results.get("fuzzy")
            return values_of(solved) if solved else None
    return None


def streams_of(system: System, values: Values, layer: Layer) -> dict[Members, list[Stream]]:
    spec = system.spec
    records: list[Variable | Constant] = [*spec.variables, *spec.constants]
    estimates = dict(enumerate(values.estimates))
    estimates |= {len(spec.variables) + k: (float(c), 0.0, False) for k, c in enumerate(values.constants)}
    supports = dict(enumerate(values.supports))
    balances = {spec.equations[site.equation].name: site for site in sites(system)}
    processes = {site.node for site in balances.values()}

    def is_boundary(node: str | None) -> bool:
        return node not in processes if spec.flows else node == _OUTSIDE

    def stream(flow: Flow, shown: Members) -> Stream:
        record = records[flow.variable]
        source, target = (
            "" if node in (_OUTSIDE, None) else str(node) for node in (flow.source, flow.target)
        )
        chosen = set(zip(layer.sets, shown))
        others = ",".join(member for name, member in flow.members if (name, member) not in chosen)
        name = f"{flow.name}[{others}]" if others else flow.name
        kind: Literal["flow", "stock"] = "stock" if flow.target is None else "flow"
        ends = source, target, is_boundary(flow.source), is_boundary(flow.target)
        label = getattr(record, "label", None)
        estimate, support = estimates[flow.variable], supports.get(flow.variable)
        return Stream(name, label, kind, *ends, *estimate, record.unit, flow.factor, support=support)

    leaks = defaultdict(list)
    for equation, size, sd in values.leaks:
        _, node, flow, _ = balances[equation]
        unit = records[flow.variable].unit
        leak = Stream(
            f"leak at {node}", None, "leak", node, "", False, True, size, sd, False, unit, flow.factor
        )
        leaks[flow.variable].append(leak)
    diagrams = {
        members: [
            *(stream(flow, members) for flow in flows),
            *(leak for flow in flows for leak in leaks.get(flow.variable, ())),
        ]
        for members, flows in layer.flows.items()
    }
    totals: dict[tuple[str, str, str], float] = defaultdict(float)
    for own in (own for streams in diagrams.values() for own in streams):
        totals[own.name, own.source, own.target] += abs(own.size) / len(diagrams)
    return {
        members: [own._replace(typical=totals[own.name, own.source, own.target]) for own in streams]
        for members, streams in diagrams.items()
    }
