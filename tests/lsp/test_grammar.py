"""The editor's grammar and vocabulary, against the parser's grammar and the compiler's tables."""

import json
import re

import pytest
from helpers import ROOT
from lark import Lark

import reconlang
from reconlang.lsp import vocabulary
from reconlang.model.attributes import OF_MEASUREMENTS
from reconlang.model.measurements import DISTRIBUTIONS
from reconlang.runtime.problem.codes import CLASSES
from reconlang.runtime.problem.functions import CALLABLE
from reconlang.syntax.builder import STATEMENT_WORDS

FOLDER = ROOT / "grammar"
LARK = (FOLDER / "recon.lark").read_text(encoding="utf-8")
RESERVED = set(re.findall(r'"([a-z]+)"', re.sub(r"(?m)^//.*", "", LARK)))
BY_POSITION = set(re.findall(r"\w+", re.search(r"Others with a meaning \((.*?)\)", LARK, re.DOTALL)[1]))


def read(name):
    return json.loads((FOLDER / name).read_text(encoding="utf-8"))


RULES = [(re.compile(rule["match"]), rule["name"]) for rule in read("recon.tmLanguage.json")["patterns"]]


def scopes(line):
    """As TextMate reads a line: the earliest match wins, and of those the first rule."""
    found, at = {}, 0
    while matches := [(match, name) for pattern, name in RULES if (match := pattern.search(line, at))]:
        match, name = min(matches, key=lambda pair: pair[0].start())
        found[match[0].strip()], at = name, match.end()
    return found


def test_every_word_of_the_language_is_explained():
    explained = vocabulary.STATEMENTS | vocabulary.KEYWORDS
    assert {"prior", "split", "valid"} <= BY_POSITION and {"const", "not"} <= RESERVED
    assert {*explained, "inf"} == RESERVED | BY_POSITION >= set(filter(str.isalpha, OF_MEASUREMENTS))
    assert set(vocabulary.STATEMENTS) == set(STATEMENT_WORDS)
    assert set(vocabulary.FUNCTIONS) == {*CALLABLE, "sum"}
    assert tuple(vocabulary.CLASSES) == CLASSES


@pytest.mark.parametrize("word", sorted(RESERVED | BY_POSITION))
def test_every_word_is_coloured_in_its_example(word):
    entry = (vocabulary.STATEMENTS | vocabulary.KEYWORDS | vocabulary.VALUES)[word]
    assert scopes(entry.usage)[word].startswith(("storage", "keyword.control", "constant.language"))


@pytest.mark.parametrize("word", sorted(BY_POSITION))
def test_a_free_word_is_not_coloured_where_it_is_a_name(word):
    lines = [f"{word} ~ 1 +- 1", f"var y, z\n{word} = 2 * y", f"z = {word} for i in 1..1"]
    assert word in reconlang.loads("\n".join(lines)).variables
    assert [line for line in "\n".join(lines).split("\n") if word in scopes(line)] == []


def test_every_operator_of_the_parser_is_coloured_whole():
    terminals = Lark(LARK, start="statement", parser="lalr").terminals
    unused = ("NAME", "NUMBER", "STRING", "UNKNOWN")
    patterns = [
        own.pattern.to_regexp() for own in terminals if own.name not in unused and "IGNORE" not in own.name
    ]
    is_token = re.compile("|".join(patterns)).fullmatch
    signs = {sign for sign in "".join(patterns) if not sign.isalpha() and sign not in "()[]{},:"}
    operators = [*filter(is_token, signs | {a + b for a in "+-*.<>=!" for b in signs})]
    assert {"+-", "*/", "->", "≤", "²"} <= set(operators)
    assert {own: scopes(f"a {own} b") for own in operators} == {
        own: {own: "keyword.operator.recon"} for own in operators
    }


def test_the_other_kinds_of_token():
    assert {scopes(f"x ~ {name}(")[name] for name in DISTRIBUTIONS} == {"support.function.distribution.recon"}
    line = 'react[g]: m3 ~ sqrt(2.5e-3) label "a # b" # a "c"'
    assert {text: name.rsplit(".", 1)[0] for text, name in scopes(line).items()} == {
        "react": "entity.name.type.label",
        "~": "keyword.operator",
        "sqrt": "support.function",
        "2.5e-3": "constant.numeric",
        "label": "storage.modifier",
        '"a # b"': "string.quoted",
        '# a "c"': "comment.line.number-sign",
    }


def test_the_extension_packs_every_file_that_it_names():
    manifest = read("package.json")
    (language,), (grammar,) = manifest["contributes"]["languages"], manifest["contributes"]["grammars"]
    named = {
        path.removeprefix("./") for path in (manifest["main"], language["configuration"], grammar["path"])
    }
    assert named <= set(manifest["files"]) & {path.name for path in FOLDER.iterdir()}
    assert grammar["scopeName"] == read(grammar["path"])["scopeName"]
    assert read(language["configuration"])["comments"] == {"lineComment": "#"}
