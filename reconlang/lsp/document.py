"""One version of one file: its statements, the names it declares, and positions as an editor counts them."""

from bisect import bisect_right
from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

from lsprotocol import types

from ..syntax.includes import included_names
from ..syntax.source import Source
from . import statements
from .paths import file_key
from .statements import Statement, Token

_CODECS = {"utf-8": ("utf-8", 1), "utf-16": ("utf-16-le", 2), "utf-32": ("utf-32-le", 4)}  # and bytes a unit
LOCAL_KINDS = ("index", "parameter")


class Word(NamedTuple):
    """A token in its place."""

    document: "Document"
    offset: int  # of its statement
    statement: Statement
    token_index: int
    kind: str = ""  # of the name, if it is declared here

    @property
    def token(self) -> Token:
        return self.statement.tokens[self.token_index]

    @property
    def name(self) -> str:
        return self.token.value

    @property
    def indices(self) -> str:
        return self.statement.indices(self.token_index)

    @property
    def range(self) -> types.Range:
        return self.document.range(self.offset + self.token.start, self.offset + self.token.end)

    @property
    def statement_range(self) -> types.Range:
        return self.document.range(self.offset, self.offset + len(self.statement.text))


class Document:
    """Offsets count in `text`, which is what the compiler reads: accents composed, and lines ended by LF."""

    def __init__(self, uri: str, path: str, raw: str, encoding: str, version: int | None = None) -> None:
        """`encoding` is the one in whose units the editor counts columns."""
        self.uri, self.path, self.raw, self.version = uri, path, raw, version
        self.key, self.source = file_key(path), Source(raw, path)
        self.text = self.source.text
        self._codec, self._unit = _CODECS[encoding]

    @cached_property
    def _raw_lines(self) -> list[str]:
        return self.raw.replace("\r\n", "\n").replace("\r", "\n").split("\n")

    @cached_property
    def _line_starts(self) -> list[int]:
        starts = [0]
        for line in self.text.split("\n"):
            starts.append(starts[-1] + len(line) + 1)
        return starts

    def offset_of(self, line: int, column: int) -> int:
        """Both count from 0. What lies past the end of a line, or of the text, is at that end."""
        if line >= len(self._raw_lines):
            return len(self.text)
        return min(self._line_starts[line] + column, self._line_starts[line + 1] - 1)

    def offset(self, position: types.Position) -> int:
        raw = "".join(self._raw_lines[position.line : position.line + 1])
        before = raw.encode(self._codec, "replace")[: position.character * self._unit]
        return self.offset_of(position.line, _compiled_length(before.decode(self._codec, "ignore")))

    def position(self, offset: int) -> types.Position:
        line = bisect_right(self._line_starts, offset) - 1
        raw, column = self._raw_lines[line], offset - self._line_starts[line]
        if not raw.isascii():
            length = bisect_right(range(len(raw) + 1), column, key=lambda k: _compiled_length(raw[:k])) - 1
            column = len(raw[:length].encode(self._codec, "replace")) // self._unit
        return types.Position(line, column)

    def range(self, start: int, end: int) -> types.Range:
        return types.Range(self.position(start), self.position(end))

    @cached_property
    def spans(self) -> list[tuple[int, int]]:
        return list(statements.spans(self.text))

    def span_before(self, offset: int) -> tuple[int, int] | None:
        """Of the last statement that starts at the offset, or before it."""
        count = bisect_right(self.spans, offset, key=lambda span: span[0])
        return self.spans[count - 1] if count else None

    def word_at(self, offset: int) -> Word | None:
        """The token at the offset. A cursor just after a name is still on that name."""
        start, end = self.span_before(offset) or (0, 0)
        statement = statements.read(self.text[start:end])
        touching = [
            k for k, token in enumerate(statement.tokens) if token.start <= offset - start <= token.end
        ]
        if not touching:
            return None
        index = max(touching, key=lambda k: (statement.tokens[k].kind in ("name", "keyword", "text"), k))
        kind = next((own.kind for own in statement.declarations if own.token == index), "")
        return Word(self, start, statement, index, kind)

    @cached_property
    def declarations(self) -> dict[str, list[Word]]:
        """By name, in the order of the text. Names that hold in one statement only are left out."""
        found = defaultdict(list)
        for start, end in self.spans:
            statement = statements.read(self.text[start:end])
            for name, kind, token in statement.declarations:
                if kind not in LOCAL_KINDS:
                    found[name].append(Word(self, start, statement, token, kind))
        return dict(found)

    @cached_property
    def includes(self) -> list[tuple[str, int]]:
        """What each `include` line names, and its offset."""
        return list(included_names(self.text))


def _compiled_length(raw: str) -> int:
    return len(Source(raw, "").text)
