"""What may be typed at the cursor. Only the words before it decide, so the rest of the line may be anything."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from lsprotocol import types
from lsprotocol.types import CompletionItemKind as Kind

from .. import resources
from ..syntax.includes import SUFFIX
from . import hover, statements, vocabulary
from .document import LOCAL_KINDS, Document, Word
from .names import Model, ends_operand
from .statements import Statement, Token

MOST_ITEMS = 100  # more would be slow to send; the editor asks again as the word grows
_COMMON_UNITS = "kg/s kg/h t/h t/a kt/a m3/h kmol/h bar kPa °C K kW MW kJ/kg %"
_ICONS = {
    "variable": Kind.Variable,
    "constant": Kind.Constant,
    "set": Kind.Enum,
    "member": Kind.EnumMember,
    "function": Kind.Function,
    "node": Kind.Module,
}
_OF_VARIABLES = ("unit", "label", "tag", "start", "for")
_AFTER_A_VALUE = {
    **dict.fromkeys(("var", "flow", "stock", "split"), _OF_VARIABLES),
    "prior": (*_OF_VARIABLES, "at"),
    "const": ("unit", "label", "for"),
    "balance": ("by",),
    "": ("for",),
}


class Offer(NamedTuple):
    text: str
    icon: Kind
    about: vocabulary.Entry | Word | None = None


def complete(document: Document, offset: int, model: Model) -> types.CompletionList:
    """The offers that fit the word being typed, the likeliest first."""
    start = _statement_start(document, offset)
    tokens = list(statements.tokenize(document.text[start:offset]))
    last = tokens[-1] if tokens and tokens[-1].end == offset - start else None
    if last and last.kind in ("comment", "number", "text"):
        return types.CompletionList(is_incomplete=False, items=[])
    typed = last if last and last.kind in ("name", "keyword", "open_text") else None
    before = statements.read(document.text[start : start + typed.start if typed else offset])
    if typed and typed.kind == "open_text":
        offers = _in_quotes(before, typed, document, model)
    else:
        whole = statements.read(
            document.text[start : max(offset, (document.span_before(offset) or (0, 0))[1])]
        )
        offers = _offers(before, whole, model)
    letters = typed.value if typed else ""
    # A half-typed node, or the name before `~`, declares itself. That is no reason to offer it.
    under_cursor = document.word_at(offset) if typed else None
    fitting = _fitting(
        (offer for offer in offers if not under_cursor or offer.about != under_cursor), letters
    )
    place = document.range(offset - len(letters), offset)
    items = [_item(offer, rank, place, model) for rank, offer in enumerate(fitting[:MOST_ITEMS])]
    return types.CompletionList(is_incomplete=len(fitting) > MOST_ITEMS, items=items)


def _statement_start(document: Document, offset: int) -> int:
    """A new line belongs to the statement above only if that ends in an operator or a comma."""
    line_start = document.text.rfind("\n", 0, offset) + 1
    start, end = document.span_before(offset) or (line_start, line_start)
    if end >= line_start:
        return start
    above = statements.read(document.text[start:end])
    is_next_line = document.text.count("\n", end, line_start) == 1
    goes_on = above.tokens and above.tokens[-1].kind != "name" and not ends_operand(above, len(above.tokens))
    return start if is_next_line and goes_on else line_start


def _fitting(offers: Iterator[Offer], letters: str) -> list[Offer]:
    """Those that start with the letters, and then those that hold them in this order."""
    folded = letters.casefold()
    holds = re.compile("".join(f"[^{re.escape(c)}]*+{re.escape(c)}" for c in folded)).match
    each_once: dict[str, Offer] = {}
    for offer in offers:
        if offer.text not in each_once and holds(offer.text.casefold()):
            each_once[offer.text] = offer
    return sorted(each_once.values(), key=lambda offer: not offer.text.casefold().startswith(folded))


def _item(offer: Offer, rank: int, place: types.Range, model: Model) -> types.CompletionItem:
    item = types.CompletionItem(
        offer.text, kind=offer.icon, sort_text=f"{rank:03}", text_edit=types.TextEdit(place, offer.text)
    )
    if isinstance(offer.about, vocabulary.Entry):
        item.detail = offer.about.usage.partition("\n")[0]
        item.documentation = types.MarkupContent(types.MarkupKind.Markdown, hover.described(offer.about))
    elif offer.about:
        item.detail = hover.summary(model.declarations(offer.about.name, [offer.about.kind]))
    return item


def _entries(entries: dict[str, vocabulary.Entry], icon: Kind, *only: str) -> Iterator[Offer]:
    return (Offer(name, icon, entries[name]) for name in only or entries)


def _declared(model: Model, *kinds: str, in_quotes: bool = False) -> Iterator[Offer]:
    words = [word for word in model.all_declarations() if word.kind in kinds]
    for word in sorted(words, key=lambda word: kinds.index(word.kind)):
        yield Offer(word.name if in_quotes else word.token.text, _ICONS[word.kind], word)


def _in_quotes(before: Statement, typed: Token, document: Document, model: Model) -> Iterator[Offer]:
    last = len(before.tokens) - 1
    if before.word == "include":
        yield from _files(document, typed.value)
    elif before.text_of(last) == "unit":
        used = (word.statement.attribute("unit") for word in model.all_declarations())
        yield from (
            Offer(unit, Kind.Unit) for unit in (*used, *_COMMON_UNITS.split()) if unit and unit != typed.value
        )
    elif before.tokens and statements.is_before_node(before.word, before.tokens, last):
        yield from _declared(model, "node", in_quotes=True)
    elif before.opening_bracket(last + 1) is not None:
        yield from _declared(model, "member", in_quotes=True)


def _files(document: Document, typed: str) -> Iterator[Offer]:
    folder = typed[: typed.rfind("/") + 1]
    yield from (Offer(path.stem, Kind.Module) for path in sorted(resources.LIBRARY.glob(f"*{SUFFIX}")))
    with contextlib.suppress(OSError, ValueError):
        for path in sorted(Path(os.path.dirname(document.path), folder).iterdir()):
            if path.suffix.lower() == SUFFIX and path != Path(document.path):
                yield Offer(folder + path.name, Kind.File)
            elif path.is_dir() and not path.name.startswith("."):
                yield Offer(f"{folder}{path.name}/", Kind.Folder)


def _offers(before: Statement, whole: Statement, model: Model) -> Iterator[Offer]:
    last = len(before.tokens) - 1
    previous, word = before.text_of(last), before.word
    if not before.tokens:
        yield from _entries(vocabulary.STATEMENTS, Kind.Keyword)
        yield from _entries(vocabulary.CORRELATIONS, Kind.Function)
        yield from _values(before, whole, model)
    elif statements.is_before_node(word, before.tokens, last):
        yield from _entries(vocabulary.NODES, Kind.Module)
        yield from _declared(model, "node")
    elif ends_operand(before, last):
        if keywords := _keywords(before):
            yield from _entries(vocabulary.KEYWORDS, Kind.Keyword, *keywords)
    elif previous == "in" or word in ("balance", "boundary"):
        yield from _declared(model, "set")
    elif word == "prior" and not last:
        yield from _declared(model, "variable")
    elif not _is_new_name(before):
        yield from _values(before, whole, model)


def _is_new_name(before: Statement) -> bool:
    """Whether the user must now think of a name, or write a text."""
    last, texts = before.tokens[-1], [token.text for token in before.tokens]
    if last.kind == "name" and last.text in ("unit", "label", "tag"):
        return True
    if before.word == "def" and "=" not in texts:
        return True
    is_in_list = last.text == "," and (_is_in_loop(before) or (before.word == "var" and not last.depth))
    return last.text == "for" or is_in_list or bool(before.word and len(texts) == 1)


def _is_in_loop(before: Statement) -> bool:
    """Whether `for` stands before the cursor, inside the same brackets."""
    opening = before.opening_bracket(len(before.tokens))
    depth = 0 if opening is None else before.tokens[opening].depth + 1
    return any((token.text, token.depth) == ("for", depth) for token in before.tokens[opening or 0 :])


def _keywords(before: Statement) -> tuple[str, ...]:
    """Those that may follow a complete value."""
    texts, opening = [token.text for token in before.tokens], before.opening_bracket(len(before.tokens))
    if _is_in_loop(before):
        if texts[-2] in ("for", ","):
            return ("in",)
        return ("and", "or", "in", "not") if "if" in texts else ("if", "for")
    if before.word == "def" and "=" not in texts:
        return ("unit",)
    if opening is not None:
        return ("for",) if before.text_of(opening - 1) in ("sum", "min", "max") else ()
    if before.word == "def":
        return ("and",) if "valid" in texts else ("valid",)
    fitting = _AFTER_A_VALUE.get("prior" if "~" in texts else before.word, ())
    return tuple(keyword for keyword in fitting if keyword not in texts[2:] or keyword == "for")


def _values(before: Statement, whole: Statement, model: Model) -> Iterator[Offer]:
    texts, opening = [token.text for token in before.tokens], before.opening_bracket(len(before.tokens))
    bracket, called = ("", "") if opening is None else (texts[opening], before.text_of(opening - 1))
    if bracket == "(" and texts[-1] in ("(", ","):
        if called == "dirichlet":
            yield from (
                offer._replace(text=f"{offer.text}=") for offer in _declared(model, "member", "variable")
            )
            return
        if ways := vocabulary.argument_names(called):
            given = {name for name, sign in zip(texts[opening:], texts[opening:][1:]) if sign == "="}
            names = (name for way in ways if given <= set(way) for name in way if name not in given)
            yield from (Offer(f"{name}=", Kind.Property) for name in names)
            return
    yield from (Offer(own.name, Kind.TypeParameter) for own in whole.declarations if own.kind in LOCAL_KINDS)
    if bracket in ("[", "{") or _is_in_loop(before):
        if before.word != "set" or bracket != "{":
            yield from _declared(model, "set", "member", "constant")
        return
    if texts[-1:] == ["~"]:
        yield from _entries(vocabulary.DISTRIBUTIONS, Kind.Class)
    is_uncertainty = "sd" in texts or any(token.kind == "spread" for token in before.tokens)
    if is_uncertainty:
        yield from _entries(vocabulary.VALUES, Kind.Constant, "reading")
    if before.word in ("", "def") and "~" not in texts:
        yield from _declared(model, "variable")
    elif is_uncertainty:  # it may depend on a variable that has a prior
        yield from (
            o
            for o in _declared(model, "variable")
            if isinstance(o.about, Word) and o.about.statement.word == "prior"
        )
    yield from _declared(model, "constant", "function", *["set"] * (before.word == "set"))
    yield from _entries(vocabulary.FUNCTIONS, Kind.Function)
    yield from _entries(vocabulary.VALUES, Kind.Constant, "pi")
    if before.word and texts[-1] in (">=", "<=", "-"):
        yield from _entries(vocabulary.VALUES, Kind.Constant, "inf")
