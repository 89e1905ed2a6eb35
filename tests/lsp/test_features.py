"""Hover, definitions, completion, the outline and diagnostics, without a process. `|` marks the cursor."""

import ntpath
import random

import pytest
from editor import span
from helpers import SAMPLES, load
from pygls import uris

from reconlang.lsp import diagnostics, paths
from reconlang.lsp.check import check
from reconlang.lsp.completion import complete
from reconlang.lsp.hover import hover
from reconlang.lsp.outline import outline
from reconlang.lsp.workspace import Workspace

STUDY = """\
set gas = {N2, "inert gas"}
const rate = 2 * 21  unit "kg/s"
const nu[gas] = {N2: -1,
    "inert gas": 0.5}
# Doubles its argument.
def twice(x) = 2 * x
var f[gas] unit "kg/s" label "Gas *flow*"
flow ore: outside -> Mill
flow metal: Mill -> "Far East"
boundary "Far East"
f[N2] ~ 30 +- 1 unit "t/h"
ore ~ 5 +- 1
prior noise ~ 1 +- 0.1
total: sum(f[g] for g in gas) = rate
"""
END = STUDY.count("\n")


def opened(marked, uri="untitled:1", files=None):
    files = files or Workspace()
    document = files.put(uri, marked.replace("|", ""))
    return document, marked.find("|"), files.model_of(document)


@pytest.fixture(scope="module")
def facts():
    return check("study.recon", STUDY, {}).facts


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("|f[N2] =", "**f[N2]** (variable, in kg/s): Gas \\*flow\\*\n\nClass: **nonredundant**."),
        ('|f["inert gas"]', "Class: **observable**."),
        ("|f[g]", "Class **nonredundant**: f[N2].\n\nClass **observable**: f[inert gas]."),
        ("1 + metal|", "**metal** (flow)\n\nClass: **observable**"),
        ("ra|te", "**rate** (constant, in kg/s)\n\nrate = 42\n"),
        ("|nu[g]", "nu[N2] = -1 and nu[inert gas] = 0.5"),
        ("x = 1 for g in |gas", '**gas** (set)\n\n```recon\nset gas = {N2, "inert gas"}\n```'),
        ("|twice(", "# Doubles its argument.\ndef twice(x) = 2 * x"),
        ("|total: ", "**total** (equation)\n\n1 equation: linear."),
        ("stock s: |Mill", "**Mill** (node)\n\n1 balance: linear."),
        ("stock s: |outside", "always on the boundary"),
        ("x = |log(", "natural logarithm"),
        ("x ~ |lognormal(", "lognormal(median=, gsd=)"),
        ("x ~ lognormal(|median=", "lognormal(median=, gsd=)"),
        ("x ~ 1 +- 2% * |reading", "measured value"),
        ("x ~ 1 +- 2 |at 95%", "confidence interval"),
        ("|split t", "shares add up to 1"),
        ("var start, x |start 3", "first guess"),
        ("var start\nx = |start", "**start** (variable)"),
        ("|flow = 2", None),
        ("x = |unknown", None),
        ("# |rate", None),
        ('var x label "|rate"', None),
    ],
)
def test_hover(line, expected, facts):
    document, offset, own = opened(STUDY + line)
    word = document.word_at(offset)
    text = word and hover(word, own, facts, True)
    assert expected in text if expected else text is None


def test_before_any_check_hover_gives_the_variables_unit_and_not_that_of_a_reading():
    document, offset, own = opened(STUDY + "|f[N2]")
    assert hover(document.word_at(offset), own, {}, False).startswith(
        "**f** (variable, in kg/s): Gas \\*flow\\*\n\n```"
    )


@pytest.mark.parametrize(
    ("line", "places"),
    [
        ("1 = |ore", [(7, 5)]),
        ("1 = |noise", [(12, 6)]),
        ("1 = f[|N2]", [(0, 11)]),
        ('1 = f["inert |gas"]', [(0, 15)]),
        ("balance |Mill", [(7, 21)]),
        ("def g(rate) = |rate", [(END, 6)]),
        ("1 = sum(f[g] for g in gas) + sum(f[|g] for g in gas)", [(END, 42)]),
        ("|rate = sum(1 for rate in 1..2)", [(1, 6)]),
        ("r[1] ~ 1 +- 1\nr[2] ~ 1 +- 1\n1 = |r[2]", [(END + 1, 0)]),
        ("r[1] ~ 1 +- 1\nr[2] ~ 1 +- 1\n1 = |r[i]", [(END, 0), (END + 1, 0)]),
        ("prior t ~ dirichlet(|ore=", [(7, 5)]),
        ("1 = (|late +\nflow late: Mill -> Mill", [(END + 1, 5)]),
        ("1 = |late +\nflow late: Mill -> Mill", [(END + 1, 5)]),
        ('var a,\n  b unit "\n|b', [(END + 1, 2)]),
        ("1 = |sqrt(2)", []),
    ],
)
def test_definitions(line, places):
    document, offset, own = opened(STUDY + line)
    assert [span(word.range)[:2] for word in own.definitions(document.word_at(offset))] == places


@pytest.mark.parametrize(
    ("line", "offered", "not_offered"),
    [
        ("|", "flow prior split ore corr", "unit lognormal Mill"),
        ("ore = me|", "metal", "ore flow"),
        ("ore = (2 * tw| + ", "twice", "ore"),
        ("ore = 2 +\n  |", "metal rate sqrt pi", "flow reading"),
        ("ore = 2\n|", "flow", "for"),
        ("x ~ |", "lognormal samples rate", "ore"),
        ("x ~ 1 +- |", "reading rate noise max", "ore lognormal"),
        ("x ~ beta(|", "a= mean= mode=", "rate"),
        ("x ~ beta(mean=0.3, |", "sd=", "b= mean="),
        ("x ~ uniform(|", "rate", "a="),
        ("prior t ~ dirichlet(|", "ore= N2=", "ore"),
        ("x ~ 1 +- 2 |", "at unit label tag for", "ore"),
        ('var x unit "t" |', "label start", "unit at"),
        ("var x start |", "rate", "ore unit"),
        ("var x >= -|", "inf", "ore"),
        ('var x unit "k|', "kg/s kPa", "t/h"),
        ('var x unit "t/|"', "t/h", "t/"),
        ("flow x: |", 'Mill outside "Far_East"', "ore"),
        ("flow x: Mill -> Mi|", "Mill", "Mi"),
        ('flow x: Mill -> "F|', "Far_East", "Mill"),
        ("balance Mill |", "by", "unit"),
        ("balance Mill by |", "gas", "Mill"),
        ("f[|] = 1 for g in gas", 'g gas N2 "inert_gas"', "ore"),
        ("x = sum(f[g] |", "for", "unit"),
        ("x = f[g] for g |", "in", "if"),
        ("x = f[g] for g in |", "gas", "N2"),
        ("x = f[g] for g in gas |", "if", "in"),
        ("def g(T) = |", "T twice", "flow"),
        ("def g(T) = T |", "valid", "for"),
        ("prior |", "ore", "rate"),
        ('include "|', "steam", "ore"),
    ],
)
def test_completion(line, offered, not_offered):
    labels = {item.label.replace(" ", "_") for item in complete(*opened(STUDY + line)).items}
    assert (set(offered.split()) - labels, set(not_offered.split()) & labels) == (set(), set())


@pytest.mark.parametrize(
    "line", ["# o|", "var |", "var a, o|", "def g(|", "x ~ 1|", 'var x label "o|', "x = 1 for |"]
)
def test_nothing_is_offered_where_the_user_must_invent(line):
    assert complete(*opened(STUDY + line)).items == []


def test_completion_of_files(tmp_path):
    (tmp_path / "parts").mkdir()
    for name in ("main.recon", "other.recon", "data.csv", "parts/mill.recon"):
        (tmp_path / name).touch()

    def labels(text):
        return [item.label for item in complete(*opened(text, (tmp_path / "main.recon").as_uri())).items]

    assert labels('include "|"') == ["steam", "other.recon", "parts/"]
    assert labels('include "parts/|') == ["parts/mill.recon"]


def test_the_outline_has_each_name_once():
    assert [
        (own.name, own.kind.name, own.range.start.line) for own in outline(opened(STUDY + "var (")[0])
    ] == [
        ("gas", "Enum", 0),
        ("rate", "Constant", 1),
        ("nu", "Constant", 2),
        ("twice", "Function", 5),
        ("f", "Variable", 6),
        ("ore", "Variable", 7),
        ("metal", "Variable", 8),
        ("noise", "Variable", 12),
        ("total", "Operator", 13),
    ]


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.recon")), ids=lambda path: path.stem)
def test_the_outline_has_the_compilers_variables_and_constants(path):
    text = path.read_text(encoding="utf-8")
    compiled, symbols = load(path.stem), outline(opened(text)[0])
    for kind, names in (("Variable", compiled.variables), ("Constant", compiled.system.constant_index)):
        plain = {name.partition("[")[0] for name in names}
        assert {own.name for own in symbols if own.kind.name == kind} == {
            name for name in plain if " " not in name
        }


def shown(files, document):
    own = files.model_of(document)
    found = check(own.root.path, own.root.raw, {part.key: part.raw for part in files.open.values()})
    return [
        (part.uri, note.code, span(note.range)) for part, note in diagnostics.located(own, found.diagnostics)
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", []),
        ("def f(x) = x", []),
        ('var a unit "kg"\nvar b unit "s"\na = b  # no', [("unit", (2, 0, 2, 5))]),
        ("typo = a\na ~ 1 +- 1", [("undefined-name", (0, 0, 0, 4))]),
        ("a ~ 1 +- 1\na = 1\n  2 * a = 2", [("dependent-equation", (2, 2, 2, 11))]),
        ('\ufeffinclude "none.recon"\r', [("include", (0, 1, 0, 21))]),
    ],
)
def test_what_is_underlined(text, expected):
    files = Workspace()
    assert [own[1:] for own in shown(files, files.put("untitled:1", text))] == expected


def test_files_that_were_never_saved_and_a_circle(tmp_path):
    files, (a, b, c) = Workspace(), ((tmp_path / f"{name}.recon").as_uri() for name in "abc")
    files.put(b, 'include "c.recon"')
    files.put(c, "y = x +")
    first = files.put(a, 'x ~ 1 +- 1\ninclude "b.recon"')
    assert [own.root.uri for own in files.models()] == [a]
    assert shown(files, first) == [(c, "syntax", (0, 7, 0, 7)), (a, "syntax", (1, 0, 1, 17))]
    files.put(c, 'include "a.recon"')
    assert len(files.models()) == 3 and shown(files, first)[0] == (c, "cycle", (0, 0, 0, 17))


def test_an_error_in_a_library_is_shown_there(tmp_path):
    files = Workspace()
    document = files.put((tmp_path / "m.recon").as_uri(), 'include "steam"\ndef steam_h(x) = x\nvar a')
    (uri, code, _), _ = shown(files, document)
    assert uri.endswith("/reconlang/library/steam.recon") and code == "duplicate"


def test_the_uris_of_windows(monkeypatch):
    monkeypatch.setattr(uris, "IS_WIN", True)
    monkeypatch.setattr(paths, "os", type("os", (), {"path": ntpath}))
    spellings = ["file:///c%3A/My%20Plant/a.recon", "file:///C:/my%20plant/parts/../A.recon"]
    assert {paths.file_key(paths.path_from(uri)) for uri in spellings} == {r"c:\my plant\a.recon"}
    assert paths.path_from(share := "file://server/share/a%23.recon") == r"\\server\share\a#.recon"
    assert paths.uri_from(r"\\server\share\a#.recon") == share


def exercise(text, offset):
    """Every request at one place. Each range that comes back must lie in the text."""
    files = Workspace()
    document = files.put("untitled:1", text)
    own, offset = files.model_of(document), min(offset, len(document.text))
    places = [item.text_edit.range for item in complete(document, offset, own).items[:1]]
    places += [symbol.selection_range for symbol in outline(document)[-1:]]
    if word := document.word_at(offset):
        hover(word, own, {}, False)
        places += [
            word.range,
            *(found.range for found in own.definitions(word) if found.document is document),
        ]
    for place in places:
        assert document.range(document.offset(place.start), document.offset(place.end)) == place


def mutated(text, dice):
    at, other = dice.randrange(len(text)), dice.randrange(len(text))
    inserted = dice.choice(
        [*"()[]{}\"',:~=#\n\r\t\0|é𝛼\u0301\ufeff", " for ", "def ", "->", text[other : other + 9]]
    )
    return text[:at] + inserted + text[at + dice.choice([0, 0, 1, 7]) :], at + dice.randrange(3)


def test_half_typed_and_damaged_text():
    dice = random.Random(0)
    for end in range(len(STUDY) + 1):
        exercise(STUDY[:end], end)
        exercise(*mutated(STUDY, dice))
