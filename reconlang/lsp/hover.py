"""What is shown, in Markdown, when one points at a word."""

import os
import re
from collections import Counter

from ..runtime.problem.diagnostics import counted, listing
from . import vocabulary
from .check import Fact, Facts
from .document import Word
from .names import Model, is_argument_name, is_measurement, is_positional_keyword

_MOST_STATEMENTS = 4
_MOST_LINES = 8  # of one statement with its comments
_LONGEST_LINE = 200  # characters
_MOST_ELEMENTS = 6
_WITH_ATTRIBUTES = ("variable", "constant", "function")
_KINDS = {"index": "index of a loop", "member": "member of a set"}
_VARIABLE_KINDS = {"flow": "flow", "stock": "addition to stock", "split": "shares of a split"}
_SHAPES = {"dependent": "left out, as following from other equations"}
_OUT_OF_DATE = "*From the last check without errors. The text has changed since.*"


def hover(word: Word, model: Model, facts: Facts, is_current: bool) -> str | None:
    """The text for a word, if there is anything to say.

    Args:
        word: What is pointed at.
        model: The model that it stands in.
        facts: From the last check that found no error.
        is_current: Whether that check was of the present text.
    """
    if word.kind == "node" and word.name in vocabulary.NODES:
        return described(vocabulary.NODES[word.name])
    declarations = model.resolve(word)
    if not declarations:
        entry = _built_in(word)
        return described(entry) if entry else None
    kind = declarations[0].kind
    elements = facts.get((kind, word.name), {})
    name = word.name
    if word.indices in elements and (word.indices or len(elements) == 1):
        of_others = elements.keys() - {word.indices}
        declarations = [own for own in declarations if own.indices not in of_others] or declarations
        name, elements = name + word.indices, {"": elements[word.indices]}
    findings = _findings(kind, name, elements)
    paragraphs = [
        _heading(name, declarations, list(elements.values()) if is_current else []),
        *findings,
        *[_OUT_OF_DATE] * (bool(findings) and not is_current),
        *_statements(word, declarations),
    ]
    return "\n\n".join(paragraphs)


def described(entry: vocabulary.Entry) -> str:
    return f"{_code(entry.usage)}\n\n{entry.meaning}"


def _code(text: str) -> str:
    fence = "`" * max([2, *map(len, re.findall("`+", text))]) + "`"
    return f"{fence}recon\n{text}\n{fence}"


def _escaped(text: str) -> str:
    """An underscore inside a word means nothing to Markdown, and some editors would show its backslash."""
    return re.sub(r"[\\`*<&~$]|(?<![^\W_])_|_(?![^\W_])|(?<=\])\(", r"\\\g<0>", text)


def _built_in(word: Word) -> vocabulary.Entry | None:
    statement, index, text = word.statement, word.token_index, word.token.text
    if not index and statement.word:
        return vocabulary.STATEMENTS[text]
    if word.token.kind == "keyword" or is_positional_keyword(statement, index):
        return (vocabulary.KEYWORDS | vocabulary.VALUES).get(text)
    if is_argument_name(statement, index):
        return vocabulary.DISTRIBUTIONS.get(statement.text_of((statement.opening_bracket(index) or 0) - 1))
    if statement.text_of(index + 1) == "(":
        return (vocabulary.FUNCTIONS | vocabulary.CORRELATIONS | vocabulary.DISTRIBUTIONS).get(text)
    return vocabulary.VALUES.get("pi" if text == "π" else text)


def _written(attribute: str, declarations: list[Word]) -> list[str]:
    """Each unit or label that the text gives. A reading may have another unit than its variable, which holds."""
    given = [
        word for word in declarations if word.kind in _WITH_ATTRIBUTES and word.statement.attribute(attribute)
    ]
    first_of_element = {
        word.indices: word for word in reversed([w for w in given if not is_measurement(w)] or given)
    }
    return sorted({word.statement.attribute(attribute) or "" for word in first_of_element.values()})


def _kind_of(word: Word) -> str:
    by_statement = _VARIABLE_KINDS.get(word.statement.word) if word.kind == "variable" else None
    return by_statement or _KINDS.get(word.kind, word.kind)


def summary(declarations: list[Word]) -> str:
    """One line of plain text, for a list of names."""
    first = declarations[0]
    if first.kind == "function":
        return " ".join(first.statement.text.partition("=")[0].split()[1:])
    return ", ".join(
        [
            _kind_of(first),
            *_written("unit", declarations)[:_MOST_ELEMENTS],
            *_written("label", declarations)[:1],
        ]
    )


def _heading(name: str, declarations: list[Word], elements: list[Fact]) -> str:
    """The compiler also knows the units that follow from equations. Until it has run, the text must do."""
    units, labels = _written("unit", declarations), _written("label", declarations)
    if elements:
        units = list(dict.fromkeys(fact.unit for fact in elements if fact.unit))
        labels = list(dict.fromkeys(fact.label for fact in elements if fact.label)) or labels
    in_unit = f", in {listing(units, _MOST_ELEMENTS, 'or')}" if units else ""
    label = f": {listing(labels, _MOST_ELEMENTS)}" if labels else ""
    return f"**{_escaped(name)}** ({_kind_of(declarations[0])}{_escaped(in_unit)}){_escaped(label)}"


def _findings(kind: str, name: str, elements: dict[str, Fact]) -> list[str]:
    counts = Counter(fact.text for fact in elements.values())
    if not counts:
        return []
    if kind == "constant":
        values = [f"{name}{indices} = {fact.text}" for indices, fact in elements.items()]
        return [_escaped(listing(values, _MOST_ELEMENTS))]
    if kind != "variable":
        shapes = [f"{count:,} " * (len(counts) > 1) + _SHAPES.get(own, own) for own, count in counts.items()]
        return [f"{counted(len(elements), 'balance' if kind == 'node' else 'equation')}: {listing(shapes)}."]
    paragraphs = []
    for own, meaning in vocabulary.CLASSES.items():
        members = [name + indices for indices, fact in elements.items() if fact.text == own]
        if len(members) == len(elements):
            how_many = f", all {len(members):,} elements" * (len(members) > 1)
            paragraphs.append(f"Class: **{own}**{how_many}. {meaning}")
        elif members:
            paragraphs.append(f"Class **{own}**: {_escaped(listing(members, _MOST_ELEMENTS))}.")
    return paragraphs


def _statements(word: Word, declarations: list[Word]) -> list[str]:
    """The lines that declare the name, and their files if those are others."""
    each_once = list({(own.document, own.offset): own for own in declarations}.values())
    shown = each_once[: 1 if declarations[0].kind == "member" else _MOST_STATEMENTS]
    text = "\n".join(map(_with_comments, shown))
    if declarations[0].kind != "member" and (more := len(each_once) - len(shown)):
        text += f"\n# and {counted(more, 'more statement')}"
    files = [os.path.basename(own.document.path) for own in shown if own.document is not word.document]
    return [_code(text), *[f"In {_escaped(listing(list(dict.fromkeys(files))))}."] * bool(files)]


def _with_comments(word: Word) -> str:
    """A statement with the comment after it. Comments above a function describe it, so they come too."""
    source = word.document.source
    first, last = (source.position(at)[0] for at in (word.offset, word.offset + len(word.statement.text)))
    top = max(1, first - _MOST_LINES // 2) if word.kind == "function" else first
    while first > top and source.line(first - 1).startswith("#"):
        first -= 1
    lines = [source.line(number).rstrip() for number in range(first, min(last + 1, first + _MOST_LINES))]
    lines = [line if len(line) <= _LONGEST_LINE else line[:_LONGEST_LINE] + " ..." for line in lines]
    return "\n".join(lines + ["..."] * (last >= first + _MOST_LINES))
