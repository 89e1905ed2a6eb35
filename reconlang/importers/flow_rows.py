"""Reads the rows of a table of source, target and value."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..runtime.problem.diagnostics import bad_input, counted, listing
from ..tables.cells import ListedCells
from ..tables.grid import Grid, ReadOptions, Row, cell_name, is_blank, text_of
from ..tables.headers import HEADER_SEARCH
from ..tables.members import member_of, perhaps_rounded, rounding_message
from ..tables.numbers import NumberReader
from ..tables.opening import open_source
from ..tables.unit_texts import is_like_unit, unit_in
from ..tables.words import is_figure, split_unit
from .flow_columns import NEEDED, FlowHeader, read_columns, role_in_flows
from .model_text import one_line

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


def _cell(cells: list[Any], column: int) -> Any:
    return cells[column] if column < len(cells) else ""


class _Reader:
    def __init__(self, grid: Grid, header: Row, body: list[Row], options: ReadOptions) -> None:
        columns = read_columns(grid, header)
        self.grid, (self.titles, self.labels, self.values) = grid, columns
        self.understood = {*self.labels.values(), *columns.numeric}
        self.numbers = NumberReader(grid, options)
        self.numbers.survey(
            ListedCells([cells[j] for _, cells in body if j < len(cells)]) for j in columns.numeric
        )
        self.rounded_years = perhaps_rounded(self.text(cells, "year") for _, cells in body)

    def text(self, cells: list[Any], role: str) -> str:
        return one_line(text_of(_cell(cells, self.labels.get(role, len(cells)))))

    def header_unit(self, column: int) -> str:
        return split_unit(self.titles[column])[1] or ""

    def number(
        self, line: int, cells: list[Any], column: int, suffixes: tuple[str, ...]
    ) -> tuple[float, bool]:
        """And whether it had a percent sign. Nothing may follow it but one of `suffixes`."""
        cell = _cell(cells, column)
        value, suffix = self.numbers.read(cell, line, column)
        if math.isinf(value) or suffix.strip() not in ("", *suffixes):
            message = (
                f"'{text_of(cell)[:40]}' in cell {cell_name(line, column)} is not a plain number. "
                "A unit goes in the header, as in 'value (t/a)', or in a column 'unit'."
            )
            raise self.grid.error(line, column, message)
        return value, suffix == "%"

    def sd(self, line: int, cells: list[Any], column: int, value: float, unit: str) -> float:
        sd, is_relative = self.number(line, cells, column, (unit, "%"))
        own_unit = self.header_unit(column) or "%" * ("%" in self.titles[column])
        if sd < 0 or own_unit not in ("", "%", unit):
            fault = (
                "is negative" if sd < 0 else f"is in {own_unit}, but must be in % or in the unit of the value"
            )
            raise self.grid.error(line, column, f"This standard deviation {fault}.")
        return sd * abs(value) if is_relative else sd * abs(value) / 100 if own_unit == "%" else sd

    def is_no_flow(self, line: int, cells: list[Any]) -> bool:
        """A total, a footnote or a repeated header."""
        source, target = (self.text(cells, role).casefold() for role in ("source", "target"))
        values = [_cell(cells, own.value) for own in self.values]
        if not (source and target):
            return (source or target).rstrip(":") in _TOTALS or is_blank(values)
        if tuple(map(role_in_flows, (source, target, values[0]))) != NEEDED:
            return False
        for j in sorted(self.understood):
            if (
                member_of(one_line(text_of(_cell(cells, j)))).casefold()
                != member_of(self.titles[j]).casefold()
            ):
                message = (
                    f"This header differs from the first, which has '{self.titles[j]}' here. "
                    "Join the tables under one header."
                )
                raise self.grid.error(line, j, message)
        return True

    def rows(self, line: int, cells: list[Any]) -> Iterator[FlowRow]:
        """One for each column of values."""
        width = max(j for j, title in enumerate(self.titles) if title) + 1
        if self.grid.delimiter and not is_blank(cells[width:]):
            message = (
                "This row has more cells than the header. Put quotes around a cell that holds the delimiter."
            )
            raise self.grid.error(line, width, message)
        first = self.values[0].value
        cell = text_of(_cell(cells, first))
        if not self.text(cells, "source") and not is_figure(cell) and is_like_unit(cell):
            message = (
                "This row holds units. Put them in the header, as in 'value (t/a)', or in a column 'unit'."
            )
            raise self.grid.error(line, first, message)
        for role in ("source", "target", "year"):
            if role in self.labels and not self.text(cells, role):
                cure = "" if role == "year" else " Write 'outside' for what lies beyond the system."
                raise self.grid.error(line, self.labels[role], f"This flow has no {role}.{cure}")
        others = {
            title or f"column {j + 1}": text_of(cell)
            for j, (title, cell) in enumerate(itertools.zip_longest(self.titles, cells))
            if j not in self.understood and text_of(cell)
        }
        source, target, kind, year = (self.text(cells, role) for role in ("source", "target", "type", "year"))
        if year in self.rounded_years:
            column = self.labels["year"]
            raise self.grid.error(line, column, rounding_message(year, line, column), "ambiguous-number")
        for own in self.values:
            unit = unit_in(self.text(cells, "unit") or self.header_unit(own.value))
            value, _ = self.number(line, cells, own.value, (unit,))
            sd = math.nan if own.sd is None else self.sd(line, cells, own.sd, value, unit)
            yield FlowRow(line, source, target, kind, own.year or member_of(year), unit, value, sd, others)


def read_flow_rows(table: Any, options: ReadOptions) -> tuple[Grid, list[FlowRow]]:
    """The grid holds the notes on what was skipped."""
    words = FlowHeader()
    source = open_source(table, words, options)
    grid, rows = source.grid, [row for row in source.rows() if not is_blank(row[1])]
    header = max(rows[:HEADER_SEARCH], key=lambda row: words.score(row[1]), default=(1, []))
    if missing := [f"'{role}'" for role in NEEDED if role not in map(role_in_flows, header[1])]:
        message = (
            "This is neither a solver trace of STAN nor a table of flows: no header has the columns 'source', "
            f"'target' and 'value'. It lacks {listing(missing)}."
        )
        message += " The values may also have a column for each year, headed as '2020'." * (
            "'value'" in missing
        )
        raise bad_input("bad-data", message, grid.file)
    body = [row for row in rows if row[0] > header[0]]
    reader, flows, skipped = _Reader(grid, header, body, options), list[FlowRow](), list[str]()
    for line, cells in body:
        if reader.is_no_flow(line, cells):
            skipped.append(str(line))
        else:
            flows += reader.rows(line, cells)
    reader.numbers.finish()
    if skipped:
        grid.note(
            "import",
            f"Left out {counted(len(skipped), 'row')} without a flow: {listing(skipped, 6)}.",
            "warning",
        )
    return grid, flows
