"""A model's text, and positions in it."""

import re
import unicodedata
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ..runtime.problem.diagnostics import Diagnostic
from ..runtime.problem.spec import beside, line_name, locate


class Mistake(Exception):
    """Something wrong at an offset in the source. Caught for each statement, so that the next is still read."""

    def __init__(self, code: str, message: str, at: int) -> None:
        super().__init__(message)
        self.code, self.message, self.at = code, message, at


class Source:
    def __init__(self, text: str, file: str, included: Sequence[tuple[str, int]] = ()) -> None:
        """`included` has the name of each file that follows in `text`, and the number of lines before it."""
        text = text.removeprefix("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
        self.text = unicodedata.normalize("NFC", text)
        self.file, self.included = file, list(included)

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer("\n", self.text))]

    def position(self, offset: int) -> tuple[int, int]:
        """Line and column. Lines run on through the included files."""
        line = bisect_right(self._line_starts, offset)
        return line, offset - self._line_starts[line - 1] + 1

    def positions(self, offsets: Sequence[int]) -> tuple[list[int], list[int]]:
        """The lines and the columns of many offsets at once."""
        starts, places = np.array(self._line_starts), np.array(offsets, dtype=np.int64)
        lines = np.searchsorted(starts, places, side="right")
        return lines.tolist(), (places - starts[lines - 1] + 1).tolist()

    def line_name(self, offset: int) -> str:
        """As a message names the place, and as an equation with no name is called."""
        return line_name(self.included, self.position(offset)[0])

    def parts(self) -> Iterator[tuple[int, str]]:
        """The offset and the text of each file."""
        starts = [0, *(self._line_starts[before] for _, before in self.included)]
        for start, end in zip(starts, [*starts[1:], len(self.text)]):
            yield start, self.text[start:end]

    def excerpt(self, file: str | None, line: int) -> str | None:
        """A line of the model or of an included file; None for any other file."""
        before = {beside(self.file, name): lines for name, lines in self.included} | {self.file: 0}
        return self.line(before[file] + line) if file in before else None

    def line(self, number: int) -> str:
        start = self._line_starts[number - 1]
        end = self.text.find("\n", start)
        return self.text[start : end if end >= 0 else None]

    def diagnostic(self, mistake: Mistake, severity: str = "error") -> Diagnostic:
        line, column = self.position(mistake.at)
        name, own_line = locate(self.included, line)
        place = beside(self.file, name), own_line, column
        return Diagnostic(severity, mistake.code, mistake.message, *place, self.line(line))
