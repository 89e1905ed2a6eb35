"""Which columns of a table belong together: a value, with its sd, unit, quality and time."""

import re
from dataclasses import dataclass, field, replace

from . import words
from .conversion import is_unit
from .grid import Grid
from .headers import BY_NAME, Title, Vocabulary, snapshot_column
from .heading import Heading
from .quality import is_verdict

_SERIAL_DATE = re.compile(r"[3-5]\d{4}(?:[.,]\d+)?")  # a spreadsheet's count of days, from 1982 to 2064


@dataclass
class Readings:
    """A column of values, and the columns that qualify it."""

    name: str  # empty where each row names its own variable
    value: int | None
    unit: str | None = None
    sd: int | None = None
    sd_unit: str | None = None
    unit_column: int | None = None
    shares_unit: bool = False  # that column serves other values too, so it may not be meant for these
    quality: list[int] = field(default_factory=list)
    time: list[int] = field(default_factory=list)  # one column, or a date and a time of day

    @property
    def numeric(self) -> list[int]:
        return [column for column in (self.value, self.sd) if column is not None]


@dataclass
class Layout:
    readings: list[Readings]
    labels: list[int]
    quality_titles: dict[int, str]
    tag: int | None = None  # where each row names its own variable
    distribution: int | None = None

    @property
    def has_own_times(self) -> bool:
        return len({tuple(own.time) for own in self.readings}) > 1


def _holds_times(heading: Heading, column: int) -> bool:
    texts = heading.texts(column)[:10]
    return 2 * sum(map(words.is_time, texts)) > len(texts)


def _row_time(heading: Heading, columns: list[int]) -> list[int]:
    """Of these columns, the one with the time of a row; or the two with its date and its time of day."""
    titled = [j for j in columns if words.role_of(heading.subtitles.get(j, heading.titles[j])) == "time"]
    titled.sort(key=lambda j: words.rank_of(heading.titles[j]))
    candidates = [j for j in dict.fromkeys(titled + columns) if _holds_times(heading, j)]
    firsts = {j: heading.texts(j)[0] for j in candidates}
    clocks = [j for j in candidates if re.match(r"\d\d?:\d\d", firsts[j])]
    dates = [j for j in candidates if j not in clocks]
    if full := [j for j in dates if re.search(r"\d:\d\d", firsts[j]) and not clocks]:
        return full[:1]
    return dates[:1] + clocks[:1] or titled[:1]


def _is_index(heading: Heading, column: int, vocabulary: Vocabulary) -> bool:
    """Whether a column such as 'state' or 'unit' holds the members of a set."""
    texts = heading.texts(column)
    is_filled_with_members = bool(texts) and all(map(vocabulary.is_member, texts))
    return vocabulary.is_set(heading.titles[column]) or is_filled_with_members


def _preferred_quality(columns: list[int], kinds: dict[int, str]) -> list[int]:
    """AVEVA's QualityDetail has codes of its own, and says no more than the columns beside it."""
    return [j for j in columns if words.letters_of(kinds[j]) != "qualitydetail"] or columns


def long_layout(heading: Heading, vocabulary: Vocabulary) -> Layout | None:
    """A row for each reading, with its tag, its value and perhaps its time."""
    titles = heading.titles
    by_role: dict[str | None, list[int]] = {}
    for column in sorted(range(len(titles)), key=lambda j: words.rank_of(titles[j])):
        by_role.setdefault(words.role_of(titles[column]), []).append(column)
    if "tag" not in by_role or "value" not in by_role or vocabulary.score(titles) < BY_NAME:
        return None
    tag = max(by_role["tag"], key=lambda j: any(map(vocabulary.find, heading.texts(j))))
    value = next((j for j in by_role["value"] if heading.texts(j)), by_role["value"][0])
    # Ignition's own tables have a column for each type of number.
    typed = [j for j in by_role["value"] if words.letters_of(titles[j]) in ("floatvalue", "intvalue")]
    sd, unit = (by_role.get(role, [None])[0] for role in ("sd", "unit"))
    kinds = {j: titles[j] for j in by_role.get("quality", [])}
    readings = Readings(
        "",
        value,
        unit=words.split_unit(titles[value])[1] or heading.units.get(value),
        sd=sd,
        sd_unit=None if sd is None else words.split_unit(titles[sd])[1] or heading.units.get(sd),
        unit_column=unit,
        quality=_preferred_quality(list(kinds), kinds),
        time=_row_time(heading, [j for j in range(len(titles)) if j not in (tag, value, sd)]),
    )
    each = [replace(readings, value=j) for j in typed] if value in typed else [readings]
    return Layout(each, [*readings.time, tag], {j: kinds[j] for j in readings.quality}, tag)


def named_layout(grid: Grid, heading: Heading, vocabulary: Vocabulary) -> Layout:
    """A snapshot with a row for each name. In place of the value there may be a column for each member of a set."""
    titles, roles = vocabulary.retitled(list(heading.titles)), dict[str, int]()
    for column in sorted(range(len(titles)), key=lambda j: words.rank_of(str(titles[j]))):
        role, letters = snapshot_column(titles[column])[0], words.letters_of(str(titles[column]))
        first = roles.setdefault(role, column) if role else column
        # Of AVEVA's Value and vValue, the first will do.
        if first != column and (
            role not in ("value", "unit") or letters == words.letters_of(str(titles[first]))
        ):
            raise grid.error(heading.line, column, f"There are two '{role}' columns. Remove one.")
    kinds = {j: title for j, title in enumerate(heading.titles) if words.role_of(title) == "quality"}
    quality = _preferred_quality([j for j in kinds if not _is_index(heading, j, vocabulary)], kinds)

    def unit(column: int | None) -> str | None:
        return None if column is None else snapshot_column(titles[column])[1] or heading.units.get(column)

    sd = roles.get("sd")
    values: list[int | None] = [*vocabulary.member_columns(titles)] or [roles.get("value")]
    readings = [
        Readings("", value, unit(value), sd, unit(sd), roles.get("unit"), quality=quality) for value in values
    ]
    taken = {*roles.values(), *quality, *(own.value for own in readings)}
    labels = [j for j in range(len(titles)) if j not in taken]
    return Layout(readings, labels, {j: kinds[j] for j in quality}, roles["name"], roles.get("distribution"))


class _Wide:
    """Works out the layout of a table with a column for each variable."""

    def __init__(self, grid: Grid, heading: Heading, vocabulary: Vocabulary) -> None:
        self.grid, self.heading, self.vocabulary = grid, heading, vocabulary
        self.titles = [self._title(j) for j in range(len(heading.titles))]
        self._move_names_off_times()
        self._prefer_exact_names()
        self.by_column = {
            j: Readings(title.name, j, title.unit)
            for j, title in enumerate(self.titles)
            if title.name and title.role == "value"
        }
        self.readings = list(self.by_column.values())
        self.taken = set(self.by_column)
        self.kinds: dict[int, str] = {}

    def _title(self, column: int) -> Title:
        text, under = self.heading.titles[column], self.heading.subtitles.get(column, "")
        title = self.vocabulary.title(text)
        if not title.name:
            title = Title(None, words.role_of(text), words.split_unit(text)[1], text)
            if title.role != "time" and _is_index(self.heading, column, self.vocabulary):
                title = Title(None, None)
            elif not text and not under:
                title = self._untitled(column)
        if title.role == "quality" and not self._is_quality(column, title.word):
            title = Title(None, None)
        if role := words.role_of(under):
            title = Title(title.name, role, title.unit or words.split_unit(under)[1], under)
        return title._replace(unit=title.unit or self.heading.units.get(column))

    def _untitled(self, column: int) -> Title:
        """A column with no title may still hold the qualities or the units of its neighbour."""
        texts = set(self.heading.texts(column))
        if 2 * sum(map(is_verdict, texts)) >= len(texts) > 0:
            return Title(None, "quality", None, "quality")
        if texts and not any(map(words.is_figure, texts)) and all(map(is_unit, texts)):
            return Title(None, "unit", None, "unit")
        return Title(None, None)

    def _is_quality(self, column: int, title: str) -> bool:
        """A column such as 'state' is a label, unless it says Good or Bad."""
        is_loose = words.letters_of(title) in ("state", "q", "qc")
        return not is_loose or any(map(is_verdict, self.heading.texts(column)))

    def _move_names_off_times(self) -> None:
        """A tag may stand over its times, with its values in the next column."""
        for j, (title, following) in enumerate(zip(self.titles, self.titles[1:])):
            is_open = following.name == title.name or not following.name
            is_value = following.role == "value" or not self.heading.titles[j + 1]
            if not (title.name and title.role in ("value", "time") and is_open and is_value):
                continue
            texts = self.heading.texts(j)
            is_serial = texts and all(map(_SERIAL_DATE.fullmatch, texts)) and self.heading.texts(j + 1)
            if title.role == "time" or _holds_times(self.heading, j) or is_serial:
                self.titles[j] = Title(title.name, "time")
                self.titles[j + 1] = Title(title.name, "value", following.unit or title.unit)

    def _prefer_exact_names(self) -> None:
        """Beside the column 'T', one headed 't' is a label."""
        exact = {self.vocabulary.exact(text) for text in self.heading.titles}
        for j, (text, title) in enumerate(zip(self.heading.titles, self.titles)):
            if title.name and title.name in exact and title.name != text and title.role == "value":
                is_respelt = text.casefold() == title.name.casefold() or title.word
                self.titles[j] = Title(None, None) if is_respelt else title

    def _neighbour(self, column: int, step: int) -> Readings | None:
        """The values beside a column, past others that qualify them."""
        for j in range(column + step, len(self.titles) if step > 0 else -1, step):
            if j in self.by_column or self.titles[j].role not in ("sd", "unit", "quality"):
                return self.by_column.get(j)
        return None

    def _owners(self, column: int) -> list[Readings]:
        """A lone column before or after all values serves the whole row. Others serve their neighbour."""
        title = self.titles[column]
        if title.name:
            return [own for own in self.readings if own.name == title.name]
        word = words.letters_of(title.word)
        alike = [
            j
            for j, other in enumerate(self.titles)
            if not other.name and words.letters_of(other.word) == word
        ]
        is_before = bool(self.by_column) and alike[0] < min(self.by_column)
        if len(alike) == 1 and title.role != "sd" and (is_before or column > max(self.by_column, default=0)):
            return self.readings
        # Where they come first, each is followed by its value, and none is left over at the end.
        leads = is_before and self._neighbour(alike[0], 1) and alike[-1] < max(self.by_column)
        neighbour = self._neighbour(column, 1 if leads else -1)
        is_lone_sd = title.role == "sd" and len(alike) == 1 and column > max(self.by_column, default=0)
        return [neighbour] if neighbour and not (is_lone_sd and len(self.by_column) > 1) else []

    def _attach(self, column: int) -> None:
        title, owners = self.titles[column], self._owners(column)
        is_shared = owners is self.readings
        if title.role == "sd" and title.name and not owners:
            owners = [Readings(title.name, None)]
            self.readings += owners
        for own in owners:
            if title.role == "quality":
                own.quality.append(column)
                self.kinds[column] = title.word
            elif title.role == "sd" and own.sd is not None:
                self.readings.append(replace(own, sd=column, sd_unit=title.unit))  # compared as any repeat is
                break
            elif title.role == "sd":
                own.sd, own.sd_unit = column, title.unit
            elif not is_shared or not (own.unit or own.unit_column is not None):
                own.unit_column, own.shares_unit = column, is_shared
        if owners and (title.role == "sd" or not is_shared):
            self.taken.add(column)

    def _own_times(self, times: list[int]) -> dict[int, int]:
        """The column of times of each column of values; or nothing, if all share one."""
        values = sorted(self.by_column)
        filled = {k for k in times if self.heading.texts(k)}
        if values and times and min(times) > values[0]:  # each follows its values
            nearest = {j: min((k for k in times if k > j), default=-1) for j in values}
        else:
            nearest = {
                j: max((k for k in times if k == j - 1 or (k < j and k in filled)), default=-1)
                for j in values
            }
        used = set(nearest.values())
        if len(used) < 2 or -1 in used:
            return {}
        is_beside = all(abs(k - j) == 1 for j, k in nearest.items())
        is_alike = len({words.letters_of(self.titles[k].word) for k in used}) == 1
        return nearest if is_beside or is_alike else {}

    def _attach_times(self) -> None:
        heading, free = self.heading, [j for j in range(len(self.titles)) if j not in self.taken]
        titled = [j for j in free if self.titles[j].role == "time"]
        times = [j for j in free if j in titled or _holds_times(heading, j)]
        if len(times) > 1:  # a tag with no readings has an empty column of times
            times += [j for j in free if not heading.titles[j] and not heading.texts(j)]
        if not (own_times := self._own_times(times)):
            shared = _row_time(heading, free) or titled[:1]
            for own in self.readings:
                own.time = shared
            return
        for own in self.readings:
            time = own_times[min(own_times) if own.value is None else own.value]
            # A date may stand in a column of its own, before the time of day.
            own.time = sorted(_row_time(heading, [k for k in (time - 1, time) if k in times])) or [time]
        self.taken.update(times)

    def layout(self) -> Layout:
        for column, title in enumerate(self.titles):
            if title.role in ("sd", "unit", "quality"):
                self._attach(column)
        if not self.readings:
            message = (
                "A header names a variable, but no column holds its values. Head them with the name alone."
            )
            raise self.grid.error(self.heading.line, 0, message)
        self._attach_times()
        for own in self.readings:
            own.quality = _preferred_quality(own.quality, self.kinds)
        kinds = {j: self.kinds[j] for own in self.readings for j in own.quality}
        return Layout(self.readings, [j for j in range(len(self.titles)) if j not in self.taken], kinds)


def wide_layout(grid: Grid, heading: Heading, vocabulary: Vocabulary) -> Layout:
    return _Wide(grid, heading, vocabulary).layout()
