"""What the words of a header refer to."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

from ..runtime.problem.data import compact
from ..runtime.problem.diagnostics import suggestion
from ..runtime.problem.system import System
from .grid import FULL_WIDTH, text_of
from .members import member_of
from .words import rank_of, role_of, split_unit

BY_NAME = 100_000  # the least score of a header whose rows each name their variable
HEADER_SEARCH = 100  # lines
_ONLY_DIGITS = re.compile(r"[-+\d.,;|\s]*")
_SERVER = re.compile(r"^\\\\[^\\]+\\|^\[[^\]]*\]")  # before a tag: PI's \\server\, Ignition's [provider]
_WORD_BREAK = re.compile(r"[\s_.:/|-]+")


class Title(NamedTuple):
    """What the header of a column says."""

    name: str | None  # of a variable, a constant or an indexed family
    role: str | None  # "value", or what the column says of the value, such as "sd"
    unit: str | None = None
    word: str = ""  # that gave the role


def letters_and_digits(text: str) -> str:
    """What is left of a name without its case, its punctuation and the width of its letters."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())


def _folded(names: Iterable[str]) -> dict[str, str | None]:
    """None where two names differ only in case."""
    folded: dict[str, str | None] = {}
    for name in names:
        folded[name.casefold()] = None if name.casefold() in folded else name
    return folded


def snapshot_column(cell: object) -> tuple[str | None, str | None]:
    """The role that a header cell names in a snapshot, and its unit."""
    word, unit = split_unit(text_of(cell))
    if word.casefold() in ("name", "distribution"):
        return word.casefold(), unit
    role = role_of(word)
    return role if role in ("value", "sd", "unit") and not word[-1].isdigit() else None, unit


class HeaderWords(Protocol):
    """What it takes to find a table's encoding, delimiter and sheet."""

    @property
    def names(self) -> Iterable[str]: ...

    def score(self, cells: Sequence[object]) -> int: ...

    def percent_matters(self, texts: list[str]) -> bool: ...


class Vocabulary:
    """The names that data may use for one model."""

    def __init__(self, system: System, tags: Mapping[str, str] | None = None) -> None:
        """`tags` gives names a tag, in place of the one in the model."""
        self.system, spec = system, system.spec
        self.units = {v.name: v.unit for v in spec.variables[: spec.visible]} | {
            c.name: c.unit for c in spec.constants
        }
        self.names = self.units.keys()
        self.families = spec.index_sets
        self._set_names = {name.casefold() for sets in self.families.values() for name in sets if name}
        by_name = {
            v.name: v.tag for v in spec.variables[: spec.visible] if v.tag and v.name not in (tags or ())
        }
        self.tags = {text_of(tag): name for name, tag in [*by_name.items(), *(tags or {}).items()]}
        self._folded_tags = _folded(self.tags)
        self._titles: dict[str, Title] = {}

    @cached_property
    def _by_fold(self) -> dict[str, str | None]:
        return _folded([*self.names, *self.families])

    def exact(self, text: str) -> str | None:
        if text in self.tags:
            return self.tags[text]
        text = unicodedata.normalize("NFC", text)
        return next(
            (name for name in (text, compact(text)) if name in self.names or name in self.families), None
        )

    def find(self, text: str) -> str | None:
        """A variable, constant or indexed family, by name or tag, in any letter case that is unambiguous."""
        if not text.isascii() and text not in self.tags:
            text = text.translate(FULL_WIDTH)
        if name := self.exact(text) or self._by_fold.get(
            compact(unicodedata.normalize("NFC", text)).casefold()
        ):
            return name
        tag = self._folded_tags.get(text.casefold()) or self._folded_tags.get(
            _SERVER.sub("", text).casefold()
        )
        return self.tags[tag] if tag else None

    def _title(self, text: str) -> Title:
        if found := self.find(text):
            return Title(found, "value")
        bare, unit = split_unit(text)
        if found := self.find(bare):
            if found in self.families and text.startswith(bare + "["):
                return Title(None, None)
            role = role_of(unit or "")
            return (
                Title(found, role, None, unit or "")
                if role in ("sd", "quality")
                else Title(found, "value", unit)
            )
        if bare.endswith("%") and not unit:
            bare, unit = bare[:-1].strip(), "%"
        for gap in _WORD_BREAK.finditer(bare[:200]):
            before, after = bare[: gap.start()], bare[gap.end() :]
            for owner, word in ((before, after), (after, before)):
                role = role_of(word)
                is_qualifier = role in ("value", "sd", "unit", "quality", "time") and not word[-1].isdigit()
                if is_qualifier and (found := self.find(owner) or self.find(split_unit(owner)[0])):
                    return Title(
                        found, role, unit or (split_unit(owner)[1] if role == "value" else None), word
                    )
        return Title(None, None)

    def title(self, cell: object) -> Title:
        """Such as 'feed (t/h)', '21FIC1001.PV Quality' or 'feed sd'."""
        text = text_of(cell)
        if text not in self.tags and _ONLY_DIGITS.fullmatch(text):  # most cells of a table's first rows
            return Title(None, None)
        if text not in self._titles:
            self._titles[text] = self._title(text)
        return self._titles[text]

    def is_snapshot(self, cells: Sequence[object]) -> bool:
        roles = {snapshot_column(cell)[0] for cell in cells[:1000]}
        return "name" in roles and any(
            role in roles and role not in self.names for role in ("value", "sd", "distribution")
        )

    def retitled(self, cells: list[object]) -> list[object]:
        """A header such as Tag, Value, with the title of its names as 'name'."""
        texts = [text_of(cell) for cell in cells[:50]]
        columns = [j for j, text in enumerate(texts) if role_of(text) == "tag" and not self.find(text)]
        if not columns or "name" in map(str.casefold, texts):
            return cells
        column = min(columns, key=lambda j: rank_of(texts[j]))
        renamed = [*cells[:column], "name", *cells[column + 1 :]]
        return renamed if self.is_snapshot(renamed) or self.member_columns(renamed) else cells

    @cached_property
    def _members(self) -> set[str]:
        keys = (name.partition("[")[2][:-1].casefold() for name in self.names)
        return {member for key in keys if key for member in key.split(",")}

    def is_set(self, text: str) -> bool:
        return text.casefold() in self._set_names

    def is_member(self, cell: object) -> bool:
        return text_of(cell).casefold() in self._members

    def member_columns(self, cells: Sequence[object]) -> list[int]:
        """In a header such as name, 2020, 2021, the columns that stand for members of a set."""
        if self.find("name") or not any(snapshot_column(cell)[0] == "name" for cell in cells[:50]):
            return []
        if any(self.title(cell).name or snapshot_column(cell)[0] == "value" for cell in cells):
            return []
        return [j for j, cell in enumerate(cells) if self.is_member(cell) or self.is_member(member_of(cell))]

    def score(self, cells: Sequence[object]) -> int:
        """How much a row looks like the header."""
        texts = [
            text for text in map(text_of, cells) if text in self.tags or not _ONLY_DIGITS.fullmatch(text)
        ]
        names = {title.name for title in map(self.title, texts) if title.role == "value"}
        # Beside several variables, a column such as 'point' is a label.
        keys = [text.casefold() for text in texts[:50] if role_of(text) == "tag"]
        if keys and (len(names) < 2 or "name" in keys):
            titles = self.retitled(list(cells))
            if self.is_snapshot(titles) or self.member_columns(titles):
                return BY_NAME + sum(snapshot_column(title)[0] is not None for title in titles)
        return len(names)

    @cached_property
    def _by_letters(self) -> dict[str, str]:
        return {letters_and_digits(text): text for text in [*self.names, *self.tags]}

    def lookalike(self, text: str) -> str | None:
        """The name or tag that differs from a text only in its punctuation."""
        return self._by_letters.get(letters_and_digits(text)) if letters_and_digits(text) else None

    def near_miss(self, text: str) -> str:
        """A suggestion, if the text looks meant for a name of the model."""
        bare = split_unit(text)[0]
        if tag := self.lookalike(text):
            return f" Did you mean '{tag}'?"
        parts = [found for part in re.split(r"[\s_.:]+", bare) if (found := self.exact(part))]
        if bare in self.families:
            return f" '{bare}' has no such element."
        return suggestion(bare, self.names) or (f" Did you mean '{parts[0]}'?" if parts else "")

    def percent_matters(self, texts: list[str]) -> bool:
        """Whether a workbook's 5% could mean anything but the 0.05 that is stored."""
        scaled = ("%", "percent", "ppm", "g/t", "‰")
        units = {unit for unit in self.units.values() if unit}
        has_sd = any("sd" in (role_of(text), self.title(text).role) for text in texts)
        return has_sd or any(word in text for word in scaled for text in [*units, *texts])
