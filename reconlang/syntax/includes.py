"""Reads a model's file, and the files that it includes. This needs no parser, so a cached model starts fast."""

import io
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from .. import files, limits, resources
from ..runtime.problem.diagnostics import Diagnostic, InputError, bad_input, listing, suggestion
from .source import Mistake, Source

SUFFIX = ".recon"
_TEXT = r"""(?:["“„”]([^"“”\n]*)["“”]|['‘‚’]([^'‘’\n]*)['‘’])"""
_INCLUDE = re.compile(rf"^[^\S\n]*(include)[^\S\n]*{_TEXT}[^\S\n]*(?:#.*)?$", re.MULTILINE)
_TITLE = re.compile(rf"^[^\S\n]*title[^\S\n]*{_TEXT}", re.MULTILINE)
TOO_LONG = f"A model can be at most {limits.MODEL_BYTES // 2**20} MiB long, with all that it includes."

Unsaved = Callable[[str], str | None]  # gives the text that an editor holds for a path, if it holds any


def read(file: str, encoding: str | None) -> tuple[str, list[Diagnostic]]:
    """The text of a file, with a warning if its encoding is a guess."""
    try:
        with open(file, "rb") as stream:
            content = stream.read(limits.MODEL_BYTES + 1)
    except OSError as error:
        raise files.unreadable(Path(file), error) from None
    if len(content) > limits.MODEL_BYTES:
        raise bad_input("limit", TOO_LONG, file)
    encoding, notes = files.detect_encoding(io.BytesIO(content), file, encoding)
    try:
        return content.decode(encoding), notes
    except UnicodeError as error:
        raise files.undecodable(file, error) from None


def included_names(text: str) -> Iterator[tuple[str, int]]:
    """What each `include` line names, and where the line's first word stands."""
    for match in _INCLUDE.finditer(text) if "include" in text else ():
        yield match[2] or match[3] or "", match.start(1)


def path_of(name: str, including: str, at: int, unsaved: Unsaved) -> str:
    """A plain word names a library that comes with reconlang. Any other name is relative to the including file."""
    if name.isidentifier():
        known = sorted(path.stem for path in resources.LIBRARY.glob(f"*{SUFFIX}"))
        if name in known:
            return str(resources.LIBRARY / f"{name}{SUFFIX}")
        hint = suggestion(name, known) or f" The libraries are: {listing(known) or 'none'}."
        message = f'There is no library called "{name}".{hint} For a file of yours, write "{name}{SUFFIX}".'
        raise Mistake("include", message, at)
    path = os.path.normpath(os.path.join(os.path.dirname(including), name.replace("\\", "/")))
    if "\0" in path or not all(own.lower().endswith(SUFFIX) for own in (path, os.path.realpath(path))):
        raise Mistake("include", f"Only {SUFFIX} files can be included. Give a table with --data.", at)
    if not os.path.isfile(path) and unsaved(path) is None:
        siblings = [sibling.name for sibling in Path(path).parent.glob(f"*{SUFFIX}")]
        raise Mistake("include", f"There is no file {path}.{suggestion(Path(path).name, siblings)}", at)
    return path


class Inclusion:
    """Lays the included files after the model, which gives one text that is a complete model by itself."""

    def __init__(self, model: Source, encoding: str | None, unsaved: Unsaved = lambda path: None) -> None:
        self.model, self.encoding, self.unsaved = model, encoding, unsaved
        self.notes: list[Diagnostic] = []
        self.texts: dict[str, tuple[str, str]] = {}  # by real path: the path as written, and the text
        self._size = 0
        self._visit(model, [])

    def _visit(self, source: Source, including: list[str]) -> None:
        real = os.path.realpath(source.file)
        names = list(included_names(source.text))
        text = _INCLUDE.sub(r"# \g<0>", source.text) if names else source.text
        self.texts[real] = source.file, _TITLE.sub(r"# \g<0>", text) if including else text
        self._size += len(text)
        for name, at in names:
            try:
                self._include(name, source, at, [*including, real])
            except Mistake as mistake:
                raise InputError(source.diagnostic(mistake)) from None

    def _include(self, name: str, source: Source, at: int, including: list[str]) -> None:
        path = path_of(name, source.file, at, self.unsaved)
        if (real := os.path.realpath(path)) in including:
            circle = [os.path.basename(own) for own in [*including[including.index(real) :], real]]
            raise Mistake("cycle", f"These files include each other: {' -> '.join(circle)}.", at)
        if real in self.texts:
            return
        if len(including) > limits.NESTING:
            raise Mistake("limit", f"Files are included more than {limits.NESTING} deep.", at)
        if (text := self.unsaved(path)) is None:
            text, notes = read(path, None if name.isidentifier() else self.encoding)
            self.notes += notes
        if self._size + len(text) > limits.MODEL_BYTES:
            raise Mistake("limit", TOO_LONG, at)
        self._visit(Source(text, path), including)

    def source(self) -> Source:
        (_, whole), *others = self.texts.values()
        included = []
        for path, text in others:
            is_library = Path(path).parent == resources.LIBRARY
            try:
                name = Path(path).name if is_library else os.path.relpath(path, Path(self.model.file).parent)
            except ValueError:  # on Windows, no relative path leads to another drive
                name = path
            whole += f"\n\n# Included from {Path(name).as_posix()!r}\n"
            included.append((Path(name).as_posix(), whole.count("\n")))
            whole += text
        return Source(whole, self.model.file, included) if others else self.model
