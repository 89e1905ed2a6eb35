"""Runs the examples in the README and the manual, and checks that the pages are complete and linked."""

import re
import shlex
import shutil
import sys

import api_page
import pytest
from helpers import ROOT, SAMPLES, execute, recon

import reconlang

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", SAMPLES / "README.md", *sorted(DOCS.rglob("*.md"))]
NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")
SAMPLING = ("mcmc", "compare")


def read(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def squeezed(text):
    return " ".join(text.split())


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE)


def is_printed(shown, output):
    return squeezed(shown) in squeezed(output)


def is_printed_but_for_chance(shown, output):
    """Draws differ between machines. So the words must match, and a mean and its sd within a fifth of that sd."""

    def estimates(line):
        return [(float(mean), float(sd)) for mean, sd in re.findall(r"(\S+) ± (\S+)", line)]

    return any(
        is_printed(NUMBER.sub("0", shown), NUMBER.sub("0", line))
        and all(
            ours == pytest.approx(theirs, abs=theirs[1] / 5)
            for ours, theirs in zip(estimates(shown), estimates(line))
        )
        for line in output.splitlines()
    )


@pytest.mark.parametrize(
    "page", [p for p in PAGES if re.search("```(recon|console|python)", read(p))], ids=name_of
)
def test_examples(page, tmp_path, monkeypatch):
    """A block whose first line is a comment with a file name is saved under it. Output that is shown must appear."""
    shutil.copytree(SAMPLES, tmp_path / "samples")
    monkeypatch.chdir(tmp_path)
    for text in blocks(page, "recon") + blocks(page, "csv"):
        if name := re.match(r"# (\w+\.\w+)\n", text):
            (tmp_path / name[1]).write_text(text, encoding="utf-8")
    for text in blocks(page, "recon"):
        # An example must teach nothing that the compiler warns of.
        assert [str(d) for d in reconlang.loads(text).check().diagnostics if d.severity != "note"] == []
    for text in blocks(page, "console"):
        for example in text.split("$ recon ")[1:]:
            line, *shown = example.splitlines()
            arguments = shlex.split(line, comments=True)
            done = recon(*arguments)
            assert done.status == (2 if "error:" in example else 0), done.err
            appears = is_printed_but_for_chance if arguments[0] in SAMPLING else is_printed
            missing = [own for own in shown if own.strip() != "..." and not appears(own, done.out + done.err)]
            assert missing == [], done.out
    if script := "\n".join(blocks(page, "python")):
        done = execute([sys.executable, "-c", script])
        assert done.status == 0, done.err


@pytest.mark.parametrize(("guide", "sample"), [("bayesian", "bottles"), ("historian", "column")])
def test_a_guide_shows_its_sample_as_it_is(guide, sample):
    assert blocks(DOCS / "how-to" / f"{guide}.md", "recon")[0] in read(SAMPLES / f"{sample}.recon")


def links(page):
    """The file and the anchor of each link that stays inside the project."""
    text = re.sub(r"```.*?```|`.*?`", "", read(page), flags=re.DOTALL)
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text)
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", read(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere_in_plain_markdown(page):
    broken = [
        (file, anchor)
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


@pytest.mark.parametrize("contents", [ROOT / "README.md", DOCS / "index.md"], ids=name_of)
def test_every_page_is_listed(contents):
    unlisted = set(DOCS.rglob("*.md")) - {file for file, _ in links(contents)} - {contents}
    assert not unlisted, f"Link to these pages from {name_of(contents)}: {sorted(map(name_of, unlisted))}"


def test_the_site_builds_with_every_page_and_no_broken_link(tmp_path):
    done = execute([sys.executable, "-m", "mkdocs", "build", "-f", ROOT / ".mkdocs.yml", "-d", tmp_path])
    assert done.status == 0, done.err
    assert (tmp_path / "how-to" / "historian.html").exists()


def test_the_api_page_is_current():
    assert read(api_page.PAGE) == api_page.page(), "Run: python tests/api_page.py"


def test_the_api_page_describes_every_export_and_every_field_of_a_record():
    assert set(reconlang.__all__) <= set(api_page.NAMES), "Add the name to PARTS in tests/api_page.py."
    for name in api_page.NAMES:
        record = api_page.described(name)
        fields = getattr(record, "_fields", getattr(record, "__required_keys__", ()))
        text = "\n".join(api_page.entry(name, record))
        assert [field for field in fields if f"`{field}`" not in text] == [], name
