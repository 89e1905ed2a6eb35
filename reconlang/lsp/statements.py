"""The words of one statement, and the names that it declares. Unlike the parser, this accepts any text."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from .. import resources
from ..syntax import statements
from ..syntax.builder import STATEMENT_WORDS
from ..syntax.messages import RESERVED
from ..syntax.source import Mistake

_REMEMBERED = 100_000  # statements; after a keystroke, only the changed one is read again
_TERMINALS = dict(
    re.findall(r"^(\w+)[.\d]*: /(.*)/$", (resources.GRAMMAR / "recon.lark").read_text("utf-8"), re.MULTILINE)
)
_TOKEN = re.compile(
    rf"""(?P<comment>#.*)|(?P<text>{_TERMINALS["STRING"]})|(?P<open_text>["“„”'‘‚’].*)"""
    rf"|(?P<number>{_TERMINALS['NUMBER']})|(?P<name>{_TERMINALS['NAME']})"
    rf"|(?P<spread>{_TERMINALS['PLUS_MINUS']}|{_TERMINALS['TIMES_DIVIDE']})"
    r"|(?P<sign>->|\.\.|[<>!=]=|\*\*|[^\s\u200b\ufeff])"
)
# A line that ends in an operator swallows the next. If that is plainly a statement, its name should not be lost.
_NEW_STATEMENT = re.compile(
    rf"\n(?=(?:{'|'.join(STATEMENT_WORDS)}) +(?!(?:for|in|if|and|or|not)\b)[\w\"]|\w+ *:.*=)"
)
_LINE = re.compile(r"\S(?:.*\S)?")
OPENING, CLOSING = ("(", "[", "{"), (")", "]", "}")
_KINDS = {"const": "constant", "set": "set", "def": "function"}
_DECLARING_VARIABLES = ("var", "flow", "stock", "split", "prior")


class Token(NamedTuple):
    """`start` and `end` count from the start of the statement."""

    kind: str  # name, keyword, number, text, open_text, spread, sign or comment
    text: str
    start: int
    end: int
    depth: int  # of brackets; a bracket itself is outside

    @property
    def value(self) -> str:
        """Without quotes."""
        return {"text": self.text[1:-1], "open_text": self.text[1:]}.get(self.kind, self.text)


class Declaration(NamedTuple):
    name: str
    kind: str  # variable, constant, set, function, equation, node, member, parameter or index
    token: int


class Statement(NamedTuple):
    text: str
    word: str  # that it starts with, such as "flow"; empty for an equation or a measurement
    tokens: list[Token]  # without comments
    declarations: list[Declaration]

    def text_of(self, index: int) -> str:
        """Of a token, or nothing where there is none."""
        return self.tokens[index].text if 0 <= index < len(self.tokens) else ""

    def attribute(self, name: str) -> str | None:
        """The text after `unit`, `label` or `tag`."""
        pairs = zip(self.tokens, self.tokens[1:])
        return next((b.value for a, b in pairs if (a.text, a.depth, b.kind) == (name, 0, "text")), None)

    def indices(self, index: int) -> str:
        """What stands in square brackets after a name, as results write it: `[N2,1]`."""
        if self.text_of(index + 1) != "[":
            return ""
        written = ""
        for token in self.tokens[index + 1 :]:
            written += token.value
            if token.text == "]" and token.depth == self.tokens[index].depth:
                break
        return written

    def opening_bracket(self, index: int) -> int | None:
        """The innermost bracket that is still open before a token."""
        closed = 0
        for earlier in reversed(range(index)):
            closed += (self.text_of(earlier) in CLOSING) - (self.text_of(earlier) in OPENING)
            if closed < 0:
                return earlier
        return None


def tokenize(text: str) -> Iterator[Token]:
    depth = 0
    for match in _TOKEN.finditer(text):
        word = match[0]
        if word in CLOSING:
            depth = max(0, depth - 1)
        yield Token("keyword" if word in RESERVED else match.lastgroup or "", word, *match.span(), depth)
        depth += word in OPENING


def spans(text: str) -> Iterator[tuple[int, int]]:
    """The start and end of each statement. Where brackets do not match, each line counts as one."""
    done, is_broken = 0, False
    for span in statements.split(text):
        if isinstance(span, Mistake):
            is_broken = True
            continue
        start, end = span
        if is_broken:
            yield from _lines(text, done, start)
        for cut in _NEW_STATEMENT.finditer(text, start, end):
            yield start, cut.start()
            start = cut.end()
        yield start, end
        done, is_broken = end, False
    if is_broken:
        yield from _lines(text, done, len(text))


def _lines(text: str, start: int, end: int) -> Iterator[tuple[int, int]]:
    return (line.span() for line in _LINE.finditer(text, start, end) if not line[0].startswith("#"))


@lru_cache(_REMEMBERED)
def read(text: str) -> Statement:
    tokens = [token for token in tokenize(text) if token.kind != "comment"]
    word = _statement_word(tokens)
    found = [*_subjects(word, tokens), *_nodes(word, tokens), *_local_names(word, tokens)]
    return Statement(text, word, tokens, [Declaration(tokens[k].value, kind, k) for k, kind in found])


def _statement_word(tokens: list[Token]) -> str:
    """Most of these words are free as names, as in `flow = 2 * feed`."""
    if not tokens or tokens[0].text not in STATEMENT_WORDS:
        return ""
    is_followed_by_word = len(tokens) == 1 or tokens[1].kind in ("name", "text", "open_text")
    return tokens[0].text if is_followed_by_word or tokens[0].kind == "keyword" else ""


def _before_loop(tokens: list[Token]) -> list[int]:
    """The tokens outside brackets, up to `for`."""
    outer = [k for k, token in enumerate(tokens) if not token.depth]
    return outer[: next((n for n, k in enumerate(outer) if tokens[k].text == "for"), None)]


def _subjects(word: str, tokens: list[Token]) -> Iterator[tuple[int, str]]:
    """The names that the statement is about."""
    outer = _before_loop(tokens)
    if word in _KINDS or word in _DECLARING_VARIABLES:
        for before, k in zip(outer, outer[1:]):
            if tokens[k].kind == "name" and (k == 1 or (word, tokens[before].text) == ("var", ",")):
                yield k, _KINDS.get(word, "variable")
    elif not word and tokens and tokens[0].kind == "name":
        signs = [tokens[k].text for k in outer[1:] if tokens[k].text not in ("[", "]")]
        if signs[:1] in (["~"], [":"]):
            yield 0, "variable" if "~" in signs else "equation"


def _nodes(word: str, tokens: list[Token]) -> Iterator[tuple[int, str]]:
    outer = _before_loop(tokens) if word else []
    for before, k in zip(outer, outer[1:]):
        if tokens[k].kind in ("name", "text") and is_before_node(word, tokens, before):
            yield k, "node"


def is_before_node(word: str, tokens: list[Token], index: int) -> bool:
    """Whether the name of a node follows this token."""
    if tokens[index].depth or any(token.text == "for" for token in tokens[:index]):
        return False
    if word in ("flow", "stock", "split"):
        return tokens[index].text in (":", "->")
    is_after_by = any(token.text == "by" for token in tokens[2:index])
    return word in ("boundary", "balance") and (not index or tokens[index].text == ",") and not is_after_by


def _local_names(word: str, tokens: list[Token]) -> Iterator[tuple[int, str]]:
    """Indices of loops, parameters, and members of sets."""
    texts = [token.text for token in tokens]
    if not word and "for" not in texts and "[" not in texts:
        return
    head = texts.index("=") if "=" in texts else len(texts)
    measured = texts.index("~") if "~" in texts else 0
    for k, token in enumerate(tokens[1:], start=1):
        before, after = texts[k - 1], "".join(texts[k + 1 : k + 2])
        if token.kind == "name" and (before == "for" or (before, after) == (",", "in")):
            yield k, "index"
        elif token.kind == "name" and word == "def" and k < head and before in ("(", ","):
            yield k, "parameter"
        elif token.kind in ("name", "text") and token.depth and after in (",", "}", "]", ""):
            # A measurement makes members too, as in `recovery[Cu] ~ 0.6 +- 0.1`.
            is_measured = k < measured and "for" not in texts and texts[1] == "[" and before in ("[", ",")
            if is_measured or (word in ("set", "var") and before in ("{", ",") and "{" in texts[:k]):
                yield k, "member"
