"""Tables that give one set of readings: by name, or with a column for each index."""

import math
import re
from collections.abc import Callable, Iterator

import numpy as np

from ..runtime.problem.data import Entry, Place, Reading
from ..runtime.problem.diagnostics import Diagnostic, InputError, counted, listing, suggestion
from . import words
from .body import Body
from .cells import Chunk
from .grid import Row, cell_name, text_of
from .layout import Readings
from .members import member_of, perhaps_rounded, rounding_message

_COLUMNS = ("value", "sd", "unit", "distribution")
_SDMX = (
    "dataflow",
    "structure",
    "structure_id",
    "last update",
    "freq",
    "obs_flag",
    "obs_status",
    "conf_status",
)
_OURS = ("label", "comment", "comments", "note", "notes", "source", "description", "class", "variance")


def parse_distribution(text: str, place: Place) -> Entry:
    """A distribution written as in the language, such as '100 +- 5%'."""
    from ..compiler import analyse
    from ..syntax.source import Source

    try:
        if "\n" in text.strip() or "\r" in text.strip():
            raise InputError(Diagnostic("error", "syntax", "Write it on one line."))
        _, spec = analyse(Source(f"x ~ {text.strip()}", ""))
        variable = spec.variables[0]
        if (
            variable.unit
            or variable.lower > -math.inf
            or variable.upper < math.inf
            or len(spec.observations) != 1
        ):
            raise InputError(
                Diagnostic("error", "syntax", "Bounds belong in the model, and a unit in the unit column.")
            )
    except InputError as error:
        message = f"The distribution '{text[:60]}' cannot be read. {error.diagnostics[0].message}"
        raise InputError(place.report("error", "bad-data", message)) from None
    return Entry(spec.observations[0].form, spec.observations[0].arguments, place=place)


class SnapshotReader:
    def __init__(self, body: Body) -> None:
        self.body, self.grid, self.vocabulary, self.values = body, body.grid, body.vocabulary, body.values
        self.header_line, self.header = body.heading.line, list(body.heading.titles)
        self.rows = body.rows()
        self._chunk = Chunk.of(self.rows)
        self.values.survey(self._chunk)
        self.errors: list[Diagnostic] = []
        self._index_columns: dict[str, list[int]] = {}
        self._rounded: dict[int, tuple[int, str] | None] = {}  # the first such line and cell of each column
        self._members_by_axis: dict[tuple[str, int], dict[str, str]] = {}
        self._unknown: dict[str, None] = {}  # the members or names that were skipped
        self._skipped_lines: set[int] = set()

    def _bad_lines(self, readings: Readings) -> set[int]:
        return set(self._chunk.lines[self.values.is_bad(self._chunk, readings)].tolist())

    def by_name(self, skips_names: bool) -> list[Reading]:
        """Columns name, value, sd, unit and distribution, and any that hold indices."""
        layout = self.body.layout
        spare, first, bad_lines = list(layout.labels), layout.readings[0], self._bad_lines(layout.readings[0])
        has_members = first.value is not None and not words.role_of(self.header[first.value])
        columns = [first] * len(self.rows)
        if has_members:  # as if each cell had a row of its own, with its member in one more column
            by_member = self._once_each(layout.readings, lambda own: self.header[own.numeric[0]].casefold())
            spare = [*self._without_unknown_members(spare), len(self.header)]
            columns = by_member * len(self.rows)
            self.rows = [
                (line, [*cells, self.header[own.numeric[0]]])
                for line, cells in self.rows
                for own in by_member
            ]
            self.header.append("")
        readings = []
        for (line, cells), own in zip(self.rows, columns):
            try:
                if not (name := self._name(line, cells, own, spare, skips_names)):
                    continue
                if has_members and spare[-1] not in self._index_columns.get(name.partition("[")[0], ()):
                    message = f"'{name}' has no index that runs over {self.header[first.numeric[0]]}."
                    raise self.grid.error(line, layout.tag or 0, message)
                readings.append(self._reading(name, line, cells, own, line in bad_lines))
            except InputError as error:
                self._note(error)
        self._warn_of_merged_rows(readings, spare)
        given = first.value, first.sd, first.unit_column, layout.distribution
        return self._finish(
            readings, spare, [word for word, column in zip(_COLUMNS, given) if column is None]
        )

    def by_index(self) -> list[Reading]:
        """A column for each index, and one for each indexed name, with 'NAME sd' beside it if wanted."""
        layout, readings = self.body.layout, []
        qualifiers = {j for own in layout.readings for j in (own.unit_column, *own.quality)}
        times = {j for own in layout.readings for j in own.time}
        spare = sorted({*layout.labels, *times} - qualifiers)
        for own in self._once_each(layout.readings, lambda own: own.name):
            if own.name not in self.vocabulary.families:
                message = (
                    f"'{own.name}' has no index, so it cannot share a table with indexed names. "
                    "Put it in a second file."
                )
                raise self.grid.error(self.header_line, own.numeric[0], message)
            bad_lines = self._bad_lines(own)
            for line, cells in self.rows:
                try:
                    name = self._element(own.name, line, cells, spare, self.rows)
                    if name in self.vocabulary.names or not self._is_passed_over(own.name, line, cells, own):
                        known = self._known(name, line, own.numeric[0])
                        readings.append(self._reading(known, line, cells, own, line in bad_lines))
                except InputError as error:
                    self._note(error)
        return self._finish(readings, spare, list(self.vocabulary.families))

    def _once_each(self, columns: list[Readings], key: Callable[[Readings], str]) -> list[Readings]:
        """A column may stand twice only with the same cells."""
        firsts: dict[str, Readings] = {}
        for own in columns:
            first = firsts.setdefault(key(own), own)
            for j, k in zip(first.numeric, own.numeric) if first is not own else ():
                same = (
                    text_of(cells[j]) == text_of(cells[k]) and first.unit == own.unit
                    for _, cells in self.rows
                )
                differs = ~np.fromiter(same, dtype=bool)
                self.values.refuse_difference(self.header[j], self._chunk.lines, k, differs)
        return list(firsts.values())

    def _without_unknown_members(self, spare: list[int]) -> list[int]:
        """Under --skip-unknown, a column such as 2019 beside 2020 is one more member."""
        first = self.body.layout.readings[0].numeric[0]
        unknown = [j for j in spare if self.header[j] and (j > first or self.header[j].isdigit())]
        unknown = [j for j in unknown if all(map(self._is_reading, self.body.heading.texts(j)))]
        if not self.body.options.skip_unknown:
            return spare
        self._unknown |= dict.fromkeys(self.header[j] for j in unknown)
        return [j for j in spare if j not in unknown]

    def _is_reading(self, text: str) -> bool:
        return words.is_figure(text) or self.values.numbers.is_missing(text)

    def _is_summary(self, line: int, cells: list[object], column: int) -> bool:
        is_summary = bool(re.match(words.SUMMARY_LABEL, label := text_of(cells[column])))
        if is_summary:
            self.body.mender.skip_summary(line, column, label)
        return is_summary

    def _is_passed_over(self, family: str, line: int, cells: list[object], own: Readings) -> bool:
        """For a row whose indices name no element: whether to skip it. Raises if one is no member."""
        strangers = [
            (axis, column)
            for axis, column in enumerate(self._index_columns[family])
            if member_of(cells[column]).casefold() not in self._members(family, axis)
        ]
        texts = [text_of(cells[j]) for j in own.numeric]
        is_footnote = len(strangers) == len(self._index_columns[family]) and not any(
            map(words.is_figure, texts)
        )
        if own.name and (is_footnote or all(map(self.values.numbers.is_missing, texts[:1]))):
            return True
        if any(self._is_summary(line, cells, column) for _, column in strangers):
            return True
        for axis, column in strangers:
            index, members = member_of(cells[column]), list(self._members(family, axis).values())
            if index and self.body.options.skip_unknown:
                self._unknown[index] = None
                self._skipped_lines.add(line)
                continue
            found = f"holds {index[:40]!r}" if index else "is empty"
            cure = " To leave out members that the model lacks, give --skip-unknown." * bool(index)
            message = f"Cell {cell_name(line, column)} {found}. Expected {listing(members, 6, 'or')}.{cure}"
            raise self.grid.error(line, column, message)
        return bool(strangers)

    def _warn_of_merged_rows(self, readings: list[Reading], spare: list[int]) -> None:
        """A historian's long export, with a time on each row, is no snapshot."""
        indices = {column for columns in self._index_columns.values() for column in columns}
        others = [j for j in spare if j not in indices and self.header[j].casefold() not in ("", *_OURS)]
        rows, seen = dict(self.rows), dict[str, list[object]]()
        for reading in readings:
            cells = rows[reading.place.line or 0]
            first = seen.setdefault(reading.name, cells)
            if differing := [j for j in others if text_of(first[j]) != text_of(cells[j])]:
                message = (
                    f"The rows of '{reading.name}' differ in '{self.header[differing[0]]}', but are merged as "
                    "readings of one value. For a series, give each variable a column."
                )
                self.grid.notes.append(reading.place.report("warning", "merged-rows", message))
                return

    def _note(self, error: InputError) -> None:
        self.errors += [found for found in error.diagnostics if found not in self.errors]
        if len(self.errors) >= 20:
            raise InputError(self.errors)

    def _finish(self, readings: list[Reading], spare: list[int], expected: list[str]) -> list[Reading]:
        if self.errors:
            raise InputError(self.errors)
        indices = {column for columns in self._index_columns.values() for column in columns}
        for column in spare:
            title = self.header[column].casefold()
            if column not in indices and title and title.split()[0] not in _OURS and title not in _SDMX:
                message = f"The column '{self.header[column]}' is not used.{suggestion(title, expected)}"
                self.grid.warn(self.header_line, column, "unused-column", message)
        if self._unknown:
            rows = f", in {counted(len(self._skipped_lines), 'row')}" * bool(self._skipped_lines)
            message = (
                f"Skipped {counted(len(self._unknown), 'member or tag', 'members or tags')} that the model "
                f"lacks{rows}: {listing(list(self._unknown), 6)}."
            )
            if not readings:
                raise self.grid.error(self.header_line, 0, f"{message} No reading is left.")
            self.grid.note("skipped-unknown", message)
        self.body.finish()
        return readings

    def _name(
        self, line: int, cells: list[object], own: Readings, spare: list[int], skips: bool
    ) -> str | None:
        column = self.body.layout.tag or 0
        written = text_of(cells[column])
        name = self.vocabulary.find(written)
        others = (own.value, own.sd, own.unit_column, self.body.layout.distribution)
        if name is None and any(self._is_summary(line, cells, j) for j in ([column] if written else spare)):
            return None
        is_element = (
            "[" in written and self.vocabulary.find(written.partition("[")[0]) in self.vocabulary.families
        )
        if name is None and written and (skips or (is_element and self.body.options.skip_unknown)):
            self._unknown[written] = None
            self._skipped_lines.add(line)
            return None
        if name is None and not any(text_of(cells[j]) for j in others if j is not None):
            message = (
                f"This row is skipped: '{written[:40]}' is no name of the model, and it has no "
                f"value.{self.vocabulary.near_miss(written)}"
            )
            self.grid.warn(line, column, "skipped-row", message)
            return None
        if name in self.vocabulary.families:
            peers = (row for row in self.rows if text_of(row[1][column]) == written)
            element = self._element(str(name), line, cells, spare, peers)
            if element not in self.vocabulary.names and self._is_passed_over(str(name), line, cells, own):
                return None
            return self._known(element, line, column)
        return self._known(written, line, column)

    def _cure_for_unknown(self, written: str) -> str:
        is_element = self.vocabulary.find(written.partition("[")[0]) in self.vocabulary.families
        if is_element or "time" in map(words.role_of, self.header):
            return " To leave out such rows, give --skip-unknown."
        return " Remove the row, or add the name to the model."

    def _known(self, written: str, line: int, column: int) -> str:
        name = self.vocabulary.find(written)
        if name is None or name not in self.vocabulary.names:
            hint = suggestion(written, self.vocabulary.names) or self._cure_for_unknown(written)
            message = (
                f"The model has no variable or constant called '{written[:60]}'.{hint}"
                if written
                else "This row has no name."
            )
            raise self.grid.error(line, column, message)
        return name

    def _element(
        self, family: str, line: int, cells: list[object], spare: list[int], peers: Iterator[Row] | list[Row]
    ) -> str:
        if family not in self._index_columns:
            self._index_columns[family] = self._find_index_columns(family, line, spare, list(peers))
        for column in self._index_columns[family]:
            self._refuse_rounded(column)
        written = f"{family}[{','.join(member_of(cells[column]) for column in self._index_columns[family])}]"
        return self.vocabulary.find(written) or written

    def _refuse_rounded(self, column: int) -> None:
        if column not in self._rounded:
            texts = {text_of(cells[column]): line for line, cells in reversed(self.rows)}
            self._rounded[column] = min(
                ((texts[text], text) for text in perhaps_rounded(texts)), default=None
            )
        if first := self._rounded[column]:
            line, text = first
            if text in self.header:  # the members stand in the header
                line, column = self.header_line, self.header.index(text)
            raise self.grid.error(line, column, rounding_message(text, line, column), "ambiguous-number")

    def _members(self, family: str, axis: int) -> dict[str, str]:
        """By their names in lower case."""
        if (family, axis) not in self._members_by_axis:
            names = (name for name in self.vocabulary.names if name.startswith(family + "["))
            members = (name[len(family) + 1 : -1].split(",")[axis] for name in names)
            self._members_by_axis[family, axis] = {member.casefold(): member for member in members}
        return self._members_by_axis[family, axis]

    def _find_index_columns(self, family: str, line: int, spare: list[int], rows: list[Row]) -> list[int]:
        """For each index, the column named after its set, or else the one that holds its members."""
        sets, chosen = self.vocabulary.families[family], list[int]()
        titled = {self.header[column].casefold(): column for column in spare}
        reserved = {titled.get(name.casefold()) for name in sets if name}
        for axis, set_name in enumerate(sets):
            members = self._members(family, axis)
            open_columns = [column for column in spare if column not in chosen and column not in reserved]
            fits = {
                c: sum(member_of(cells[c]).casefold() in members for _, cells in rows) for c in open_columns
            }
            best = [column for column, count in fits.items() if count == max(fits.values()) > 0]
            if set_name and titled.get(set_name.casefold()) not in (None, *chosen):
                best = [titled[set_name.casefold()]]
            if not best:
                example = f"'{set_name}'" if set_name else f"index {axis + 1}"
                raise self.grid.error(line, 0, f"'{family}' is indexed, but no column holds its {example}.")
            if len(best) > 1:
                message = (
                    f"{listing([self.header[c] for c in best])} all fit the indices of '{family}'; "
                    "they are taken from left to right."
                )
                self.grid.notes.append(
                    self.grid.place(self.header_line, best[0]).report("warning", "index-order", message)
                )
            chosen.append(best[0])
        return chosen

    def _number(
        self, name: str, line: int, cells: list[object], column: int
    ) -> tuple[float, bool, str | None]:
        """A cell's number, whether it is a percentage, and the unit that follows it."""
        cell = (
            re.sub(r"^\s*\+-", "", cell) if isinstance(cell := cells[column], str) and "+-" in cell else cell
        )
        number, suffix = self.values.numbers.read(cell, line, column)
        if suffix in ("", "%"):
            return number, suffix == "%", None
        return number, False, self.values.unit_after(name, suffix, cell, self.grid.place(line, column))

    def _reading(self, name: str, line: int, cells: list[object], own: Readings, is_bad: bool) -> Reading:
        def text(column: int | None) -> str:
            return "" if column is None else text_of(cells[column])

        place, distribution = self.grid.place(line, own.value or 0), self.body.layout.distribution
        if is_bad:
            return Reading(name, math.nan, place=place, has_unit=True)
        unit_place = self.grid.place(line, own.unit_column or 0)
        unit = self.values.unit_of(name, own, text(own.unit_column), unit_place)
        factor, offset = self.values.scale(name, unit, unit_place)
        value = sd = written = None
        relative = False
        if distribution is not None and not self.values.numbers.is_missing(text(distribution)):
            written = parse_distribution(text(distribution), self.grid.place(line, distribution))
            written = written._replace(factor=factor, offset=offset)
        if own.value is not None and not (
            written and not text(own.value) and written.arguments[0] is not None
        ):
            number, is_percent, own_unit = self._number(name, line, cells, own.value)
            unit = own_unit or unit
            factor, offset = self.values.value_scale(name, unit, is_percent, place)
            value = factor * number + offset
        if own.sd is not None:
            number, is_percent, own_unit = self._number(name, line, cells, own.sd)
            if number < 0:
                raise self.grid.error(line, own.sd, f"The standard deviation of '{name}' cannot be negative.")
            if not math.isnan(number):
                sd_place = self.grid.place(line, own.sd)
                factor, relative = self.values.sd_scale(
                    name, own_unit or own.sd_unit, unit, is_percent, sd_place
                )
                sd = factor * number
        return Reading(name, value, sd, relative, written, place, has_unit=bool(unit))
