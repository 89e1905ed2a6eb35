"""The table of `--tags`, which gives variables the tags that they have in a historian."""

import itertools
import os
from collections.abc import Mapping
from typing import Any

from ..runtime.problem.data import Place
from ..runtime.problem.diagnostics import InputError, bad_input, suggestion
from ..runtime.problem.system import System
from .grid import ReadOptions, text_of
from .headers import HEADER_SEARCH, Vocabulary
from .opening import open_source
from .text import rejoined
from .words import letters_of, role_of

_NAME_TITLES = ("name", "variable", "variablename", "stream", "flow", "meter")


def _columns(cells: list[object]) -> tuple[int, int] | None:
    """Those of the names and of the tags, if this row is the header."""
    titles = [text_of(cell) for cell in cells[:100]]
    names = [j for j, title in enumerate(titles) if letters_of(title) in _NAME_TITLES]
    tags = [j for j, title in enumerate(titles) if role_of(title) == "tag" and j not in names]
    return (names[0], tags[0]) if names and tags else None


class _TagTitles(Vocabulary):
    def score(self, cells: Any) -> int:
        return 2 * bool(_columns(list(cells)))


def _pairs(table: Any, system: System, options: ReadOptions) -> list[tuple[str, str, Place]]:
    if isinstance(table, Mapping):
        return [(str(name), text_of(tag), Place()) for name, tag in table.items()]
    source = open_source(table, _TagTitles(system), ReadOptions(encoding=options.encoding))
    grid, rows, pairs = source.grid, source.rows(), []
    header = next((cells for _, cells in itertools.islice(rows, HEADER_SEARCH) if _columns(cells)), [])
    if not (columns := _columns(header)):
        raise bad_input(
            "bad-data", "A table of tags needs a header with the columns 'name' and 'tag'.", grid.file
        )
    for line, cells in rows:
        cells = rejoined(cells, grid.delimiter) if grid.delimiter else cells
        if grid.delimiter and any(map(text_of, cells[len(header) :])):
            raise grid.error(
                line,
                len(header),
                f"This row has too many cells. Put a tag that holds '{grid.delimiter}' in quotes.",
            )
        name, tag = (text_of(cells[j]) if j < len(cells) else "" for j in columns)
        if name and tag and cells != header:
            pairs.append((name, tag, grid.place(line, columns[0])))
    if not pairs:
        raise bad_input("bad-data", "No row of this table of tags has both a name and a tag.", grid.file)
    return pairs


def tagged_vocabulary(system: System, options: ReadOptions) -> Vocabulary:
    plain = Vocabulary(system)
    if options.tags is None:
        return plain
    if isinstance(options.tags, str | os.PathLike):
        system.inputs.add(os.path.abspath(options.tags))
    tags, owners = dict[str, str](), dict[str, str]()
    for written, tag, place in _pairs(options.tags, system, options):
        if (name := plain.find(written)) is None:
            fault = f"The model has no variable or constant called '{written[:60]}'.{suggestion(written, plain.names)}"
        elif tags.setdefault(name, tag) != tag:
            fault = (
                f"'{name}' has two tags, '{tags[name]}' and '{tag}'. Give a second meter a name of its own."
            )
        elif owners.setdefault(tag, name) != name:
            fault = f"The tag '{tag}' is given to both '{owners[tag]}' and '{name}'. Keep one."
        else:
            continue
        raise InputError(place.report("error", "bad-data", fault))
    return Vocabulary(system, tags)
