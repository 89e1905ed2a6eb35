"""Finds what a word refers to, in a model and the files that it includes."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .document import LOCAL_KINDS, Document, Word
from .statements import Statement

_VALUES = ("variable", "constant", "set")


class Model(NamedTuple):
    """The files of one model as they are now. Two are equal until one of the files changes."""

    documents: tuple[Document, ...]  # the model's own file comes first
    links: dict[tuple[Document, int], Document]  # from each `include` line, by its offset, to its file

    @property
    def root(self) -> Document:
        return self.documents[0]

    def declarations(self, name: str, kinds: Iterable[str]) -> list[Word]:
        """All of the first of these kinds that has any. A measurement comes after `var` and `flow`."""
        named = [word for document in self.documents for word in document.declarations.get(name, ())]
        for kind in kinds:
            if found := [word for word in named if word.kind == kind]:
                return sorted(found, key=is_measurement)
        return []

    def all_declarations(self) -> Iterator[Word]:
        for document in self.documents:
            for words in document.declarations.values():
                yield from words

    def resolve(self, word: Word) -> list[Word]:
        """Where the word is declared. Nothing for a keyword, a built-in name or an unknown one."""
        statement, index = word.statement, word.token_index
        if word.kind in LOCAL_KINDS:
            return [word]
        if word.kind:
            return self.declarations(word.name, [word.kind])
        opening = statement.opening_bracket(index)
        is_index = opening is not None and statement.text_of(opening) != "("
        if word.token.kind == "text":
            return self.declarations(word.name, ["member"] if is_index else [])
        if word.token.kind != "name" or is_positional_keyword(statement, index):
            return []
        if statement.text_of(index + 1) == "(":
            return self.declarations(word.name, ["function"])
        if is_argument_name(statement, index):
            return []
        return _local(word) or self.declarations(
            word.name, ("set", "member", *_VALUES) if is_index else (*_VALUES, "member", "function")
        )

    def definitions(self, word: Word) -> list[Word]:
        """Where to go: the `var` or `flow` line if there is one, and the line of this very element if it has one."""
        found = self.resolve(word)
        if found and found[0].kind in ("node", "member"):
            return found[:1]
        found = [own for own in found if not is_measurement(own)] or found
        return [own for own in found if own.indices == word.indices] or found


def is_measurement(word: Word) -> bool:
    return word.kind in ("variable", "member") and word.statement.word in ("", "prior")


def ends_operand(statement: Statement, index: int) -> bool:
    """Whether an operator or a keyword must follow this token, and no value."""
    is_expected = True  # a value, as at the start
    for token in statement.tokens[bool(statement.word) : index + 1]:
        if token.kind == "name":  # after a value it is a word such as `start`, which expects another
            is_expected = not is_expected
        else:
            closes = token.text in (")", "]", "}", "%", "?", "²", "³", "inf")
            is_expected = not (closes or token.kind in ("number", "text"))
    return not is_expected


def is_positional_keyword(statement: Statement, index: int) -> bool:
    """Whether a name is a word of the language by its place, as `flow` and `unit` are."""
    return ends_operand(statement, index - 1) if index else bool(statement.word)


def is_argument_name(statement: Statement, index: int) -> bool:
    """As `sd` is in `beta(mean=0.6, sd=0.1)`. Those of a Dirichlet are names of the model."""
    opening = statement.opening_bracket(index)
    is_named = statement.text_of(index + 1) == "=" and statement.text_of(index - 1) in ("(", ",")
    return is_named and opening is not None and statement.text_of(opening - 1) not in ("dirichlet", "if")


def _local(word: Word) -> list[Word]:
    """The index or parameter of this name whose brackets are the closest around the word."""
    statement, around = word.statement, [word.token_index]
    while (opening := statement.opening_bracket(around[-1])) is not None:
        around.append(opening)
    local = [own for own in statement.declarations if own.name == word.name and own.kind in LOCAL_KINDS]
    for opening in [*around[1:], None]:
        for own in local:
            if opening == (statement.opening_bracket(own.token) if own.kind == "index" else None):
                return [word._replace(token_index=own.token, kind=own.kind)]
    return []
