"""`recon lsp` as an editor meets it: in a process of its own, over standard input and output."""

import sys

import pytest
from editor import Editor, span
from helpers import execute, recon
from lsprotocol import types
from networks import plant
from pygls import uris

from reconlang import resources

MIXER = """\
a ~ 10 +- 1  unit "t/h"  label "Feed"
b ~ 20 +- 1  unit "t/h"
c ~ 31 +- 1  unit "t/h"
lone ~ 5 +- 1
var twice, x, y
mixer: a + b = c
twice = 2 * c
x + y = lone
"""


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    folder = tmp_path_factory.mktemp("editor")
    editor = Editor(RECONLANG_CACHE=str(folder / "cache"))
    yield editor
    assert editor.leave() == (0, "")
    assert not (folder / "cache").exists()


@pytest.fixture
def editor(session):
    yield session
    for uri in list(session.version):
        session.close(uri)


def errors(diagnostics):
    return [own for own in diagnostics if own.severity == types.DiagnosticSeverity.Error]


def test_diagnostics_are_those_of_check_and_go_when_mended(editor, tmp_path):
    path = tmp_path / "mixer.recon"
    path.write_text(text := MIXER + "a = fead + 1\nb = (c\nc ~ 3 +-\n", encoding="utf-8")
    editor.write(uri := path.as_uri(), text)
    shown, expected = editor.diagnostics(uri), recon("check", path, "--json").json["diagnostics"]
    assert [
        (own.code, own.message, own.range.start.line + 1, own.range.start.character + 1) for own in shown
    ] == [(own["code"], own["message"], own["line"], own["column"]) for own in expected]
    assert [span(own.range) for own in errors(shown)] == [(8, 4, 8, 8), (9, 4, 9, 5), (10, 8, 10, 8)]
    editor.write(uri, MIXER)
    assert [(own.code, own.severity, span(own.range)) for own in editor.diagnostics(uri)] == [
        ("unobservable", types.DiagnosticSeverity.Information, (4, 11, 4, 12))
    ]
    editor.close(uri)
    assert editor.diagnostics(uri) == []


def test_hover_gives_unit_label_and_class_and_says_when_the_class_is_old(editor):
    editor.write(uri := "untitled:Untitled-1", MIXER)
    editor.diagnostics(uri)
    places = {"a": (5, 7), "lone": (7, 9), "twice": (6, 0), "x": (7, 0)}
    texts = {name: editor.hover(uri, *place).contents.value for name, place in places.items()}
    assert texts["a"].startswith("**a** (variable, in t/h): Feed\n\nClass: **redundant**.")
    assert texts["twice"].startswith("**twice** (variable, in t/h)\n\nClass: **observable**.")
    assert "**nonredundant**" in texts["lone"] and "**unobservable**" in texts["x"]
    assert "has changed" not in texts["a"]
    editor.write(uri, MIXER.replace("Feed", "Ore") + "a = ")
    editor.diagnostics(uri)
    text = editor.hover(uri, 8, 0).contents.value
    assert ": Ore" in text and "**redundant**" in text and "has changed since" in text


def test_columns_count_in_utf_16_with_crlf_and_a_windows_uri(editor):
    uri = "file:///c%3A/My%20Plant/mod%C3%A8le.recon"
    # The first name takes two units, and the second is written with a combining accent.
    editor.write(uri, "𝛼 ~ 1 +- 1 # \x0c\u2028\r\nde\u0301bit ~ 2 +- 1\r\n𝛼 + de\u0301bit = oops\r\n")
    assert [span(own.range) for own in editor.diagnostics(uri)] == [(2, 14, 2, 18)]
    assert span(editor.hover(uri, 2, 6).range) == (2, 5, 2, 11)
    assert [(own.uri, span(own.range)) for own in editor.definition(uri, 2, 0)] == [(uri, (0, 0, 0, 2))]
    (item,) = editor.completion(uri, 2, 8).items
    assert (item.text_edit.new_text, span(item.text_edit.range)) == ("débit", (2, 5, 2, 8))
    assert [(own.name, span(own.range)) for own in editor.outline(uri)] == [
        ("𝛼", (0, 0, 0, 11)),
        ("débit", (1, 0, 1, 15)),
    ]


def uri_of(path):
    """Of a file that the editor has not named. Unlike pathlib, the protocol writes a drive in lower case."""
    return uris.from_fs_path(str(path))


def test_included_files_saved_and_unsaved(editor, tmp_path):
    (tmp_path / "my parts").mkdir()
    part, main = tmp_path / "my parts" / "part.recon", (tmp_path / "main.recon").as_uri()
    part.write_bytes(b"# Formulas\r\ndef twice(x) = 2 * x\r\nb = twice(typo)\r\n")
    editor.write(main, 'a ~ 1 +- 1\ninclude "my parts/part.recon"\nb ~ 2 +- 1\nb = twice(a)')
    (pointer,) = editor.diagnostics(main)
    assert span(pointer.range) == (1, 0, 1, 29) and pointer.message.startswith(
        "In part.recon, line 3: 'typo'"
    )
    assert [span(own.range) for own in editor.diagnostics(uri_of(part))] == [(2, 10, 2, 14)]
    assert [(own.uri, span(own.range)) for own in editor.definition(main, 3, 6)] == [
        (uri_of(part), (1, 4, 1, 9))
    ]
    assert editor.definition(main, 1, 12)[0].uri == uri_of(part)

    # The editor's text counts, and the part sees the names of the model that includes it.
    editor.write(uri_of(part), "def twice(x) = 2 * x\nvar c\nc = a")
    assert editor.diagnostics(uri_of(part)) == editor.diagnostics(main, lambda found: not found)
    assert editor.definition(uri_of(part), 2, 4)[0].uri == main
    editor.close(uri_of(part))
    assert editor.diagnostics(main, bool)[0].message == pointer.message

    part.write_text("def twice(x) = 2 * x", encoding="utf-8")
    editor.hover(main, 0, 0)  # this editor does not watch files
    editor.diagnostics(main, lambda found: not found)


def test_a_definition_in_the_steam_library(editor, tmp_path):
    editor.write(uri := (tmp_path / "m.recon").as_uri(), 'include "steam"\nh = steam_h(')
    (found,) = editor.definition(uri, 1, 6)
    library = resources.LIBRARY / "steam.recon"
    line = library.read_text(encoding="utf-8").split("\n")[found.range.start.line]
    assert (found.uri, line[:12], found.range.start.character) == (uri_of(library), "def steam_h(", 4)


def test_a_large_model_answers_between_keystrokes_and_only_its_last_text_is_reported(editor, tmp_path):
    text, uri = plant(402, bilinear=True)[2], (tmp_path / "plant.recon").as_uri()
    line, typed = text.count("\n"), "m7 = 2 * m19 + typo"
    for end in range(1, len(typed) + 1):
        editor.write(uri, text + typed[:end])
    offers = editor.completion(uri, line, 10)
    assert (offers.is_incomplete, len(offers.items), offers.items[0].label) == (True, 100, "m0")
    assert editor.definition(uri, line, 0)[0].range.start.line == 7
    assert len(editor.outline(uri)) == text.count("~") >= 2000
    assert [span(own.range) for own in editor.diagnostics(uri)] == [(line, 15, line, 19)]
    assert len([own for own in editor.published if own.uri == uri]) < len(typed)


def test_a_client_that_counts_in_utf_8_and_leaves_without_a_shutdown():
    editor = Editor(encodings=["utf-8", "utf-16"])
    editor.write("untitled:1", "é ~ 1 +- 1\né + é = 2")
    assert (editor.capabilities.position_encoding, span(editor.hover("untitled:1", 1, 5).range)) == (
        "utf-8",
        (1, 5, 1, 7),
    )
    assert editor.hover("untitled:never-opened", 0, 0) is None
    assert editor.leave(shut_down=False) == (1, "")


def test_without_the_extra():
    script = "import sys; sys.modules['pygls'] = None; import reconlang.cli; reconlang.cli.main()"
    done = execute([sys.executable, "-c", script, "lsp"])
    assert (done.status, done.out) == (2, "") and "install the extra 'lsp'" in done.err
