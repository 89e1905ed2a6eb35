"""Reads the rows of a table of source, target and value."""

import itertools
import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from ..runtime.problem.diagnostics import bad_input, counted, listing
from ..tables.cells import ListedCells
from ..tables.grid import Grid, ReadOptions, Row, cell_name, is_blank, text_of
from ..tables.headers import HEADER_SEARCH
from ..tables.members import member_of, perhaps_rounded, rounding_message
from ..tables.numbers import NumberReader
from ..tables.opening import open_source
from ..tables.unit_texts import unit_in
from ..tables.words import role_of, split_unit
from .model_text import one_line

_TITLES = {
    "source": ("source", "from", "origin", "quelle", "von"),
    "target": ("target", "to", "destination", "ziel", "nach"),
    "value": ("value", "values", "amount", "quantity", "wert", "menge"),
    "type": ("type", "material", "typ"),
    "year": ("year", "period", "time", "date", "jahr", "periode"),
}
_NEEDED = ("source", "target", "value")
_TOTALS = ("total", "sum", "grand total", "summe", "gesamt")


class FlowRow(NamedTuple):
    line: int
    source: str
    target: str
    type: str
    year: str
    unit: str
    value: float  # NaN if it is missing
    sd: float  # NaN if the table gives none
    others: dict[str, str]  # the cells of the columns that are not understood


def _role(cell: object) -> str | None:
    word = split_unit(text_of(cell))[0].casefold()
    shared = role_of(word) if role_of(word) in ("sd", "unit") else None
    return next((role for role, titles in _TITLES.items() if word in titles), shared)


class _FlowHeader:
    """Tells the readers of tables which line, delimiter and sheet hold the header."""

    names: Collection[str] = ()

    def score(self, cells: Sequence[object]) -> int:
        return len(set(map(_role, cells[:200])) & set(_NEEDED))

    def percent_matters(self, texts: list[str]) -> bool:
        return True


class _Reader:
    def __init__(self, grid: Grid, header: Row, body: list[Row], options: ReadOptions) -> None:
        self.grid, self.titles = grid, [one_line(text_of(cell)) for cell in header[1]]
        self.columns: dict[str, int] = {}
        for j, title in enumerate(self.titles):
            if (role := _role(title)) and (first := self.columns.setdefault(role, j)) != j:
                message = (
                    f"Both '{self.titles[first]}' and '{title}' could be the {role}. Rename one of them."
                )
                raise grid.error(header[0], j, message)
        self.numbers = NumberReader(grid, options)
        numeric = [self.columns[role] for role in ("value", "sd") if role in self.columns]
        self.numbers.survey(ListedCells([cells[j] for _, cells in body if j < len(cells)]) for j in numeric)
        self.rounded_years = perhaps_rounded(self.cell(cells, "year") for _, cells in body)

    def cell(self, cells: list[Any], role: str) -> Any:
        return cells[j] if (j := self.columns.get(role, len(cells))) < len(cells) else ""

    def text(self, cells: list[Any], role: str) -> str:
        return one_line(text_of(self.cell(cells, role)))

    def header_unit(self, role: str) -> str:
        return split_unit(self.titles[self.columns[role]])[1] or ""

    def number(self, line: int, cells: list[Any], role: str, unit: str) -> tuple[float, bool]:
        """And whether it had a percent sign. Nothing else may follow it but the unit of its row."""
        cell, column = self.cell(cells, role), self.columns[role]
        value, suffix = self.numbers.read(cell, line, column)
        if math.isinf(value) or suffix.strip() not in ("", unit, "%" * (role == "sd")):
            message = (
                f"'{text_of(cell)[:40]}' in cell {cell_name(line, column)} is not a plain number. "
                "A unit goes in the header, as in 'value (t/a)', or in a column 'unit'."
            )
            raise self.grid.error(line, column, message)
        return value, suffix == "%"

    def sd(self, line: int, cells: list[Any], value: float, unit: str) -> float:
        if "sd" not in self.columns:
            return math.nan
        (sd, is_relative), own_unit = self.number(line, cells, "sd", unit), self.header_unit("sd")
        if sd < 0 or own_unit not in ("", "%", unit):
            fault = (
                "is negative" if sd < 0 else f"is in {own_unit}, but must be in % or in the unit of the value"
            )
            raise self.grid.error(line, self.columns["sd"], f"This standard deviation {fault}.")
        return sd * abs(value) if is_relative else sd * abs(value) / 100 if own_unit == "%" else sd

    def is_no_flow(self, cells: list[Any]) -> bool:
        """A total, a footnote or a repeated header."""
        source, target = (self.text(cells, role).casefold() for role in ("source", "target"))
        if source and target:
            return (_role(source), _role(target), _role(self.cell(cells, "value"))) == _NEEDED
        return (source or target).rstrip(":") in _TOTALS or not self.text(cells, "value")

    def row(self, line: int, cells: list[Any]) -> FlowRow:
        width = max(j for j, title in enumerate(self.titles) if title) + 1
        if self.grid.delimiter and not is_blank(cells[width:]):
            message = (
                "This row has more cells than the header. Put quotes around a cell that holds the delimiter."
            )
            raise self.grid.error(line, width, message)
        for role in ("source", "target", "year"):
            if role in self.columns and not self.text(cells, role):
                cure = "" if role == "year" else " Write 'outside' for what lies beyond the system."
                raise self.grid.error(line, self.columns[role], f"This flow has no {role}.{cure}")
        unit = unit_in(self.text(cells, "unit") or self.header_unit("value"))
        value, _ = self.number(line, cells, "value", unit)
        others = {
            title or f"column {j + 1}": text_of(cell)
            for j, (title, cell) in enumerate(itertools.zip_longest(self.titles, cells))
            if j not in self.columns.values() and text_of(cell)
        }
        source, target, kind, year = (self.text(cells, role) for role in ("source", "target", "type", "year"))
        if year in self.rounded_years:
            column = self.columns["year"]
            raise self.grid.error(line, column, rounding_message(year, line, column), "ambiguous-number")
        sd = self.sd(line, cells, value, unit)
        return FlowRow(line, source, target, kind, member_of(year), unit, value, sd, others)


def read_flow_rows(table: Any, options: ReadOptions) -> tuple[Grid, list[FlowRow]]:
    """The grid holds the notes on what was skipped."""
    words = _FlowHeader()
    source = open_source(table, words, options)
    grid, rows = source.grid, [row for row in source.rows() if not is_blank(row[1])]
    header = max(rows[:HEADER_SEARCH], key=lambda row: words.score(row[1]), default=(1, []))
    if missing := [f"'{role}'" for role in _NEEDED if role not in map(_role, header[1])]:
        message = (
            "This is neither a solver trace of STAN nor a table of flows: no header has the columns 'source', "
            f"'target' and 'value'. It lacks {listing(missing)}."
        )
        raise bad_input("bad-data", message, grid.file)
    body = [row for row in rows if row[0] > header[0]]
    reader, flows, skipped = _Reader(grid, header, body, options), list[FlowRow](), list[str]()
    for line, cells in body:
        if reader.is_no_flow(cells):
            skipped.append(str(line))
        else:
            flows.append(reader.row(line, cells))
    reader.numbers.finish()
    if skipped:
        grid.note(
            "import",
            f"Left out {counted(len(skipped), 'row')} without a flow: {listing(skipped, 6)}.",
            "warning",
        )
    return grid, flows
