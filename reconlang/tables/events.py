"""Readings that each have a time of their own, gathered into rows: long tables, and any table under --every."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from ..runtime.arrays import Array
from ..runtime.problem.data import SD_SUFFIX, Place
from ..runtime.problem.diagnostics import InputError, counted, listing, require_choice, suggestion
from . import periods, words
from .body import Body
from .cells import Chunk, Coded, chunk_height
from .columnar import Labels
from .coverage import uneven_means
from .grid import cell_name, text_of
from .layout import Readings
from .periods import MINUTE, Period
from .times import UNREAD, TimeReader, Times, time_texts
from .wide import WideTable

_ORDERS = ("day-first", "month-first")
_LEAST_FILLED = 0.5  # of a table's cells; with fewer, the tags were hardly read at common times


class EventTable:
    """Its files are pooled, so that each may hold other tags or another span of time."""

    def __init__(self, body: Body) -> None:
        self.bodies, self.grid, self.size = [body], body.grid, 0
        self.vocabulary, self.options = body.vocabulary, body.options
        self.period = None if body.options.every is None else Period.of(body.options.every)
        if body.options.dates is not None:
            require_choice("dates", body.options.dates, _ORDERS)
        self._times = TimeReader()
        self._names: dict[str, int] = {}
        self._with_sd: set[str] = set()
        self._parts: list[pl.DataFrame] = []
        self._unread: dict[str, tuple[Place, str]] = {}  # the first cell that each order of dates cannot read
        self._open: tuple[Place, str] | None = None  # the first that they read differently
        self._spellings: dict[tuple[str, str], str] = {}
        self._skipped_tags: dict[str, None] = {}
        self._rows: tuple[pl.DataFrame, pl.Series] | None = None

    def continues(self, table: object) -> bool:
        """Whether it can be pooled with that table."""
        return isinstance(table, EventTable) and (table.period, table.options.dates) == (
            self.period,
            self.options.dates,
        )

    def _read_times(self, body: Body, chunk: Chunk, columns: list[int]) -> tuple[pl.Series, Times]:
        if not columns:
            message = "--every needs a column of dates and times, and none was found. Head it 'time'."
            raise body.grid.error(body.heading.line, 0, message)
        texts = time_texts([chunk.columns[j] for j in columns])
        times = self._times.read(texts)

        def first(where: Array) -> Iterator[tuple[Place, str]]:
            for row in np.flatnonzero(where & (texts != "").to_numpy())[:1].tolist():
                yield body.grid.place(int(chunk.lines[row]), columns[0]), texts[row]

        for order, counts in zip(_ORDERS, times):
            for found in first(counts == UNREAD):
                self._unread.setdefault(order, found)
        self._open = self._open or next(first(times.day_first != times.month_first), None)
        return texts, times

    def _add(
        self, body: Body, chunk: Chunk, readings: Readings, names: Coded, when: tuple[pl.Series, Times]
    ) -> tuple[Array, Array | None]:
        (texts, times), (values, sds) = when, body.values.read(chunk, readings, names)
        has_time = (texts != "").to_numpy()
        for row in np.flatnonzero(~has_time & ~np.isnan(values))[:1].tolist():
            line, column = int(chunk.lines[row]), readings.time[0]
            raise body.grid.error(
                line, column, f"Cell {cell_name(line, column)} is empty, so this reading has no time."
            )
        numbers = np.array([self._names.setdefault(name, len(self._names)) for name in names.items], np.int32)
        columns: dict[str, Any] = {
            "time": times.day_first,
            "form": times.form,
            "name": np.repeat(numbers, len(values)) if names.codes is None else numbers[names.codes],
            "value": values,
        }
        if (times.day_first != times.month_first).any():
            columns["month_first"] = times.month_first
        if sds is not None:
            columns["sd"] = sds
            stated = np.unique(columns["name"][~np.isnan(sds)]).tolist()
            self._with_sd.update(name for name in names.items if self._names[name] in stated)
        if not self.period:
            columns["text"] = texts.cast(pl.Categorical)
        self._parts.append(pl.DataFrame(columns).filter(has_time))
        return values, sds

    def _name_of(self, body: Body, tag: str, line: int) -> str | None:
        name = body.vocabulary.find(tag)
        if name not in self.vocabulary.names:
            if tag not in self._skipped_tags and (meant := body.vocabulary.lookalike(tag)):
                message = f"The tag '{tag}' is skipped. Did you mean '{meant}'?"
                body.grid.warn(line, body.layout.tag or 0, "near-miss", message)
            self._skipped_tags[tag] = None
            return None
        first = self._spellings.setdefault((body.grid.file, str(name)), tag)
        if first.casefold().replace(" ", "") != tag.casefold().replace(" ", ""):
            message = f"'{first}' and '{tag}' both stand for '{name}'. Give a second meter a name of its own."
            raise body.grid.error(line, body.layout.tag or 0, message)
        return name

    def _read_long(self, body: Body, column: int) -> None:
        for whole in body.chunks():
            tags = Coded(*whole.columns[column].distinct())
            places = tags.with_rows(len(whole.lines))
            names = [self._name_of(body, text_of(tag), int(whole.lines[row])) for tag, row, _ in places]
            codes = np.array([-1 if name is None else k for k, name in enumerate(names)])[tags.codes]
            if len(rows := np.flatnonzero(codes >= 0)):
                chunk = whole if len(rows) == len(codes) else whole.take(rows)
                body.values.survey(chunk)
                when = self._read_times(body, chunk, body.layout.readings[0].time)
                renumbered = np.cumsum([name is not None for name in names]) - 1
                used = Coded(list(filter(None, names)), renumbered[codes[rows]])
                for readings in body.layout.readings:
                    self._add(body, chunk, readings, used, when)

    def _read_wide(self, body: Body) -> None:
        WideTable(body)  # for what it says of the header
        for chunk in body.chunks():
            body.values.survey(chunk)
            times, seen = dict[tuple[int, ...], tuple[pl.Series, Times]](), dict[str, Array]()
            for own in body.layout.readings:
                if own.name in seen:
                    values = body.values.read(chunk, own, Coded([own.name]))[0]
                    body.values.require_same(own.name, chunk.lines, own.numeric[0], seen[own.name], values)
                    continue
                if tuple(own.time) not in times:
                    times[tuple(own.time)] = self._read_times(body, chunk, own.time)
                seen[own.name] = self._add(body, chunk, own, Coded([own.name]), times[tuple(own.time)])[0]

    def _report_skipped_tags(self) -> None:
        tags = [tag for tag in self._skipped_tags if tag]
        tagged = {name: tag for tag, name in self.vocabulary.tags.items()}
        absent = [tagged.get(name, name) for name in self.vocabulary.names if name not in self._names]
        hints = (f" For '{tag}':{hint}" for tag in tags[:200] if (hint := suggestion(tag, absent[:500])))
        found = listing([f"'{tag[:60]}'" for tag in tags], 4)
        if not self._names:
            message = (
                f"No tag of this table is in the model; found {found}. Give each variable its tag in the "
                f"model, or give --tags FILE with the columns 'name' and 'tag'.{next(hints, '')}"
            )
            raise self.grid.error(self.bodies[0].heading.first_line, self.bodies[0].layout.tag or 0, message)
        if tags:
            self.grid.note(
                "skipped-tags", f"Skipped {counted(len(tags), 'tag')} that the model does not use: {found}."
            )

    def _clocks(self, events: pl.DataFrame) -> list[Array]:
        """The local times; or both ways to read them, if the dates leave their order open."""
        orders = [self.options.dates] if self.options.dates else _ORDERS
        readable = [order for order in orders if order not in self._unread][: 2 if self._open else 1]
        if not readable and self.period:
            place, text = max((self._unread[order] for order in orders), key=lambda found: found[0].line or 0)
            rule = (
                f" with --dates {self.options.dates}"
                if self.options.dates
                else " like the others" * bool(self._open)
            )
            message = f"'{text[:40]}' cannot be read as a time{rule}. Write it as 2026-03-01 08:00."
            raise InputError(place.report("error", "bad-time", message))
        other = pl.coalesce("month_first", "time") if "month_first" in events.columns else pl.col("time")
        by_order = dict(zip(_ORDERS, (pl.col("time"), other)))
        return [events.select(by_order[order]).to_series().to_numpy() for order in readable]

    def _offsets(self, forms: Array) -> Array | None:
        """From universal time. None where no zone is given, or one for all."""
        formats = self._times.formats
        used = [formats[k] for k in np.flatnonzero(np.bincount(forms))]
        if len(zones := {form.zone for form in used}) == 1:
            return None
        if "" in zones or any(form.offset is None for form in used):
            message = (
                f"The times are in zones that cannot be compared: {listing(sorted(z or 'none' for z in zones), 5)}. "
                "Write each with its offset, as in 2026-03-01 08:00+01:00."
            )
            raise self.grid.error(self.bodies[0].heading.first_line, 0, message, "bad-time")
        return np.array([(form.offset or 0) * MINUTE for form in formats])[forms]

    def _require_one_day(self, events: pl.DataFrame) -> None:
        if events.select((pl.col("time").diff() < 0).over("name").any()).item():
            message = (
                "The times have no date, and they step back, so their days cannot be told. Add the dates."
            )
            raise self.grid.error(self.bodies[0].heading.first_line, 0, message, "bad-time")

    def _period_labels(self, starts: Array, forms: Array, is_open: bool, shows_zone: bool) -> pl.Series:
        """Where the order of day and month stays open, the dates are written as the file writes them."""
        assert self.period
        formats = self._times.formats
        date = next(filter(None, (form.open_date for form in formats))) if is_open else "%Y-%m-%d"
        pattern = f"{date * formats[forms[0]].has_date} {self.period.clock_pattern}".strip() or "%H:%M"
        zones = np.array([" " * form.zone[1:2].isalpha() + form.zone for form in formats])[forms]
        labels = pl.Series(starts.astype("datetime64[us]")).dt.to_string(pattern)
        return labels + pl.Series(zones) if shows_zone and self.period.clock_pattern else labels

    def _by_time(self, events: pl.DataFrame, clocks: list[Array]) -> tuple[Array, pl.Series | None]:
        """The row of each reading, and the labels of periods."""
        forms, names = events["form"].to_numpy(), events["name"].to_numpy()
        offsets = self._offsets(forms)
        if offsets is not None and not periods.is_one_clock(clocks[0], offsets):
            clocks = [times - offsets + offsets[0] for times in clocks]
            forms, offsets = np.full_like(forms, forms[0]), np.full_like(offsets, offsets[0])
        elif offsets is None and (form := self._times.formats[forms[0]]).zone and form.offset is not None:
            offsets = np.zeros(len(forms), dtype=np.int8)
        rows, *other = (periods.ranks(periods.positions(t, offsets, names, self.period)) for t in clocks)
        if other and self._open and not np.array_equal(rows, other[0]):
            # Without periods, only the order of the rows is in doubt; a file in order shows it.
            in_order = [
                own for own in (rows, other[0]) if (np.diff(np.maximum.accumulate(own), prepend=0) <= 1).all()
            ]
            if self.period or not in_order:
                message = (
                    f"In '{self._open[1]}' either the day or the month comes first, and no date shows which. "
                    "Settle it with --dates day-first or --dates month-first."
                )
                raise InputError(self._open[0].report("error", "ambiguous-date", message))
            rows = in_order[0]
        if not self.period:
            return rows, None
        firsts = _first_of_each(rows)
        starts = self.period.start(clocks[0][firsts])
        labels = self._period_labels(starts, forms[firsts], bool(other), offsets is not None)
        self._report_uneven(uneven_means(events, clocks[0], rows), labels)
        return rows, labels

    def _report_uneven(self, uneven: pl.DataFrame, labels: pl.Series) -> None:
        for name, row, plain, over_time in uneven.head(1).iter_rows():
            others = f" In all, {len(uneven):,} means are like this." * (len(uneven) > 1)
            message = (
                f"The mean of '{list(self._names)[name]}' for {labels[row]} may mislead: the value changed, and its "
                f"good readings are uneven in time. It is {plain:.4g}, but {over_time:.4g} if weighted by time."
                f"{others} Use a shorter period, or export interpolated values."
            )
            self.grid.note("uneven-readings", message, "warning")

    def _apart(self, events: pl.DataFrame) -> pl.DataFrame:
        """A second reading of a variable at one time gets a row of its own, unless it says nothing new."""
        cell = pl.col("row") * len(self._names) + pl.col("name")
        if events.select(cell.n_unique()).item() == len(events):
            return events
        is_idle = pl.col("value").is_nan() & pl.col("value").is_not_nan().any().over("row", "name")
        events = events.filter(~is_idle).unique(["row", "name", "value"], keep="first", maintain_order=True)
        turns = events.select(pl.int_range(pl.len()).over("row", "name")).to_series().to_numpy()
        for row in np.flatnonzero(turns)[:1].tolist():
            message = (
                f"'{list(self._names)[events['name'][row]]}' has two readings at {events['text'][row]}. Each such "
                f"reading gets a row of its own ({np.count_nonzero(turns):,} in all). To average them, use --every."
            )
            self.grid.note("repeated-time", message, "warning")
        return events.with_columns(row=periods.ranks(events["row"].to_numpy() * (turns.max() + 1) + turns))

    def _arranged(self) -> tuple[pl.DataFrame, pl.Series]:
        """The readings in the order of their rows, and a label for each row."""
        for body in self.bodies:
            if body.layout.tag is None:
                self._read_wide(body)
            else:
                self._read_long(body, body.layout.tag)
            body.finish()
        self._report_skipped_tags()
        events, self._parts = pl.concat(self._parts, how="diagonal", rechunk=False), []
        if events.is_empty():
            raise self.grid.error(self.bodies[0].heading.line, 0, "No row of the table has a time.")
        clocks = self._clocks(events)
        has_dates = all(form.has_date for form in self._times.formats)
        if self.period and not has_dates:
            self._require_one_day(events)
        rows, labels = (
            self._by_time(events, clocks)
            if self.period or (clocks and has_dates)
            else (_as_listed(events), None)
        )
        events = events.drop("time", "month_first", "form", strict=False).with_columns(row=rows)
        if labels is None:
            events = self._apart(events)
            labels = events["text"].gather(_first_of_each(events["row"].to_numpy())).cast(pl.String)
            if len(events) < _LEAST_FILLED * len(labels) * len(self._names) + 1 and len(labels) > 2:
                message = "Few readings share a time, so most rows cannot be checked. Average them, as with --every 1h."
                self.grid.note("sparse-rows", message, "warning")
        return events if events["row"].is_sorted() else events.sort("row", maintain_order=True), labels

    def prepare(self) -> tuple[pl.DataFrame, pl.Series]:
        self._rows = self._rows or self._arranged()
        self.size = len(self._rows[1])
        return self._rows

    def _time_title(self) -> str:
        body = self.bodies[0]
        title, *others = (body.heading.titles[j] for j in body.layout.readings[0].time)
        if title and not others and (words.role_of(title) or not self.vocabulary.title(title).name):
            return title
        return "Time" if self.vocabulary.exact("time") else "time"

    def blocks(self) -> Iterator[dict[str, Any]]:
        """Each cell is the mean of the good readings that fall into it."""
        events, labels = self.prepare()
        width, height = len(self._names), chunk_height(len(self._names) + 1)
        firsts = np.arange(0, len(labels) + height, height)
        ends = np.searchsorted(events["row"].to_numpy(), firsts).tolist()
        for first, begin, end in zip(firsts.tolist(), ends, ends[1:]):
            part, own_labels = events[begin:end], labels[first : first + height]
            cells = (
                part["name"].to_numpy().astype(np.int64) * len(own_labels) + part["row"].to_numpy() - first
            )
            block: dict[str, Any] = {self._time_title(): Labels(own_labels)}
            values, shape = part["value"].to_numpy(), (width, len(own_labels))
            block |= dict(zip(self._names, _means(cells, values, shape)))
            if self._with_sd:
                sds = _means(cells, np.where(np.isnan(values), np.nan, part["sd"].to_numpy()), shape)
                block |= {
                    name + SD_SUFFIX: own for name, own in zip(self._names, sds) if name in self._with_sd
                }
            yield block


def _first_of_each(rows: Array) -> Array:
    firsts = np.empty(rows.max() + 1, dtype=int)
    firsts[rows[::-1]] = np.arange(len(rows))[::-1]
    return firsts


def _as_listed(events: pl.DataFrame) -> Array:
    """Rows for times that are no dates: in the order of their numbers, or else as the file has them."""
    texts = events["text"].cast(pl.String)
    distinct = texts.unique(maintain_order=True)
    if not (numbers := distinct.cast(pl.Float64, strict=False)).has_nulls():
        distinct = distinct.gather(numbers.arg_sort())
    return np.asarray(texts.replace_strict(distinct, pl.int_range(len(distinct), eager=True)).to_numpy())


def _means(cells: Array, values: Array, shape: tuple[int, int]) -> Array:
    is_given, size = ~np.isnan(values), shape[0] * shape[1]
    sums, counts = (np.bincount(cells[is_given], weights, size) for weights in (values[is_given], None))
    means: Array = np.divide(sums, counts, out=np.full(size, np.nan), where=counts > 0)
    return means.reshape(shape)
