"""A flowsheet from a table of source, target and value."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..runtime.problem.diagnostics import bad_input, counted, listing, require
from ..tables.grid import Grid, ReadOptions
from ..tables.headers import letters_and_digits
from .flow_columns import may_be_uncertainty, names_a_year
from .flow_rows import FlowRow, read_flow_rows
from .model_text import Imported, Names, aligned, assembled, listed, quoted

_OUTSIDE = "outside"
_RENAME_TO_SD = (
    "If it holds standard deviations, head it 'sd', or 'sd (%)' for plain numbers that are percentages. "
    "If it holds 95% limits, first divide them by 1.96."
)
_FAR_FROM_BALANCE = 0.1  # of a node's throughput; more than rounding explains, so a stock may be missing


class _Flow(NamedTuple):
    source: str
    target: str
    type: str
    unit: str


Flows = dict[_Flow, dict[str, list[FlowRow]]]  # the rows of each year


def _digits(value: float) -> str:
    return f"{value:.15g}"  # all that a sum of decimals can keep


def _uncertainty(sd: str | float) -> str:
    """As the language writes it."""
    match = re.fullmatch(r"\s*([0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)\s*(%?)\s*", str(sd))
    if not match or not 0 < float(match[1]) < math.inf:
        raise bad_input("bad-option", f"sd must be above 0, and written as 5% or 0.2, not '{sd}'.")
    return match[1] + match[2]


def _total(rows: list[FlowRow]) -> float:
    return float(_digits(sum(row.value for row in rows)))


def _lines(rows: Iterable[FlowRow]) -> str:
    """With a column for each year, several of the rows share a line."""
    return listing([str(line) for line in dict.fromkeys(row.line for row in rows)], 6)


def _unread_uncertainty(rows: Iterable[FlowRow]) -> str | None:
    """The title of a column that may give these rows the uncertainty that they lack."""
    titles = dict.fromkeys(title for row in rows if math.isnan(row.sd) for title in row.others)
    return next(filter(may_be_uncertainty, titles), None)


def _grouped(grid: Grid, rows: list[FlowRow], unit: str) -> Flows:
    flows: Flows = defaultdict(lambda: defaultdict(list))
    for row in rows:
        flows[_Flow(row.source, row.target, row.type, row.unit or unit)][row.year].append(row)
    zeros, loops = 0, list[str]()
    for flow, years in list(flows.items()):
        own = [row for parts in years.values() for row in parts]
        if all(row.value == 0 and not row.sd > 0 for row in own):
            zeros += len({row.line for row in own})
        elif flow.source == flow.target:
            loops.append(flow.source)
        else:
            continue
        del flows[flow]
    if zeros:
        grid.note("import", f"Left out {counted(zeros, 'row')} with the value 0.")
    if loops:
        grid.note(
            "import", f"Left out flows from a node to itself, which change no balance: {listing(loops, 6)}."
        )
    return flows


def _note_assumptions(grid: Grid, flows: Flows) -> None:
    groups = [rows for years in flows.values() for rows in years.values()]
    sums = [rows for rows in groups if len(rows) > 1]
    if sums:
        lines = _lines(sums[0])
        grid.note(
            "import",
            f"Rows of the same flow are added up, in {counted(len(sums), 'case')}, such as rows {lines}.",
        )
    for title in dict.fromkeys(title for rows in groups for row in rows for title in row.others):
        if any(len({row.others.get(title) for row in rows}) > 1 for rows in sums):
            cure = "To keep them apart, head that column 'type' or 'year'."
            grid.note("import", f"Rows that differ in '{title}' are added up. {cure}", "warning")
        elif names_a_year(title) and not may_be_uncertainty(title):
            cure = "The values of a year are read if its title is only the year, and no column is headed 'value'."
            grid.note("import", f"The column '{title}' is left out. {cure}", "warning")
        else:
            grid.note("import", f"The column '{title}' is left out.")
    if gaps := [row for rows in groups for row in rows if math.isnan(row.value)]:
        grid.note("import", f"A flow is not measured if one of its rows has no value: row {_lines(gaps)}.")
    if negative := [rows[0] for rows in groups if _total(rows) < 0]:
        grid.note(
            "import",
            f"A flow with a negative value may take either sign: row {_lines(negative)}.",
            "warning",
        )
    spellings = defaultdict(list)
    for node in dict.fromkeys(node for flow in flows for node in flow[:2]):
        spellings[letters_and_digits(node) or node].append(f"'{node}'")
    for alike in (own for own in spellings.values() if len(own) > 1):
        grid.note("import", f"{listing(alike)} are taken as different nodes.", "warning")


def _note_imbalances(grid: Grid, flows: Flows, boundary: list[str]) -> None:
    if len({flow.unit for flow in flows}) > 1:
        return
    totals: dict[tuple[str, str], list[float]] = defaultdict(lambda: [0.0, 0.0])
    for flow, years in flows.items():
        for year, rows in years.items():
            totals[flow.target, year][0] += _total(rows)
            totals[flow.source, year][1] += _total(rows)
    far = {
        node: f"{node} ({inflow:.6g} in, {outflow:.6g} out{year and ' in '}{year})"
        for (node, year), (inflow, outflow) in totals.items()
        if node not in (*boundary, _OUTSIDE)
        and abs(inflow - outflow) > _FAR_FROM_BALANCE * max(inflow, outflow)
    }
    if far:
        cure = "If such a node stores or loses something, add a 'stock' or a flow, or put it on the boundary."
        grid.note("import", f"Far from balance: {listing(list(far.values()), 6)}. {cure}", "warning")


def _reading(grid: Grid, rows: list[FlowRow], sd: str | None) -> str | None:
    """None if the flow is not measured."""
    value = _total(rows)
    if math.isinf(value):
        raise grid.error(rows[0].line, 0, "The rows of this flow add up to too large a number.")
    lacking = [row for row in rows if math.isnan(row.sd) and row.value]
    if math.isnan(value):
        return None
    if not lacking:
        return f"{_digits(value)} +- {math.hypot(*(row.sd for row in rows if row.sd > 0)):.6g}"
    if sd is None:
        message = (
            "This flow has no uncertainty. Give one for all such flows, as in --sd 5%, or add a column 'sd'."
        )
        if title := _unread_uncertainty(lacking):
            message = (
                f"The column '{title}' is not read, as its title does not say what it holds. {_RENAME_TO_SD}"
            )
        raise grid.error(lacking[0].line, 0, message)
    if value and all(math.isnan(row.sd) for row in rows):
        return f"{_digits(value)} +- {sd}"
    supplied = [float(sd[:-1]) / 100 * row.value if sd.endswith("%") else float(sd) for row in lacking]
    return f"{_digits(value)} +- {math.hypot(*supplied, *(row.sd for row in rows if row.sd > 0)):.6g}"


def _texts(words: list[str], is_bare: str) -> dict[str, str]:
    """Each as it is written in a model. Quotes within them are replaced, which must not make two alike."""
    written, uses = {}, Counter[str]()
    for word in words:
        text = word if re.fullmatch(is_bare, word) else quoted(word)
        uses[text] += 1
        written[word] = text if uses[text] == 1 else quoted(f"{word} ({uses[text]})")
    return written


def _years(rows: list[FlowRow]) -> list[str]:
    """Numbers rise, though a table may have the newest first. Other periods keep the table's order."""
    years = list(dict.fromkeys(row.year for row in rows if row.year))
    return sorted(years, key=float) if all(year.isdecimal() for year in years) else years


def import_flow_table(table: Any, sd: str | float | None, unit: str | None, options: ReadOptions) -> Imported:
    default_sd = None if sd is None else _uncertainty(sd)
    grid, rows = read_flow_rows(table, options)
    require(
        not unit or not all(row.unit for row in rows), "unit is not needed: this table gives its own units."
    )
    flows = _grouped(grid, rows, unit or "")
    if not flows:
        raise bad_input("bad-data", "This table has no flows, but for zeros and loops.", grid.file)
    nodes = _texts(list(dict.fromkeys(node for flow in flows for node in flow[:2])), _OUTSIDE)
    years = _texts(_years(rows), r"0|[1-9][0-9]{0,8}")
    inner = {flow.source for flow in flows} & {flow.target for flow in flows}
    boundary = [node for node in nodes if node not in inner and node != _OUTSIDE]
    names, parallel = Names(nodes), Counter(flow[:2] for flow in flows)
    declarations, readings, absent = [], [], 0
    for flow, by_year in flows.items():
        name = names.new(f"{flow.source} to {flow.target} {flow.type * (parallel[flow[:2]] > 1)}")
        declarations.append(
            [
                f"flow {name}{'[year]' * bool(years)}: {nodes[flow.source]} -> {nodes[flow.target]}",
                ">= -inf" * any(_total(own) < 0 for own in by_year.values()),
                f"unit {quoted(flow.unit)}" * bool(flow.unit),
                f"label {quoted(flow.type)}" * bool(flow.type),
            ]
        )
        for year in years or [""]:
            absent += year not in by_year
            if reading := _reading(grid, by_year.get(year, []), default_sd):
                readings.append([f"{name}[{years[year]}]" if years else name, f"~ {reading}"])
    if default_sd and any(math.isnan(row.sd) for row in rows):
        how = "" if default_sd.endswith("%") else " That is absolute; write a share with a percent sign."
        grid.note("import", f"Where the table gives no standard deviation, it is taken as {default_sd}.{how}")
        if title := _unread_uncertainty(rows):
            message = (
                f"The column '{title}' is not read, and {default_sd} is used in its place. {_RENAME_TO_SD}"
            )
            grid.note("import", message, "warning")
    if boundary:
        grid.note(
            "import", f"A node that only sends or only receives is on the boundary: {listing(boundary, 6)}."
        )
    if any(flow.type for flow in flows):
        grid.note("import", "Types are only labels: all the flows of a node share one balance.")
    if absent:
        grid.note(
            "import",
            f"A flow with no row in a year is exactly 0 there, in {counted(absent, 'case')}.",
            "warning",
        )
    _note_assumptions(grid, flows)
    _note_imbalances(grid, flows, boundary)
    sections = {
        "Each year has its own balances": [f"set year = {{{', '.join(years.values())}}}"] * bool(years),
        "Nodes without a balance": listed("boundary", [nodes[node] for node in boundary]) if boundary else [],
        "Flows": aligned(declarations),
        "Readings": aligned(readings),
    }
    return assembled(grid.file, "a table of flows", grid.notes, sections)
