"""Holds docs/diagnostics.md to the codes in the source, in both directions."""

import ast
import re
from collections import defaultdict

import pytest
from helpers import ROOT

CODE = re.compile(r"[a-z]+(-[a-z]+)*")
SEVERITIES = {"error", "warning", "note"}


def parameters(definition):
    """Of a function, or of a class's constructor, each with its default."""
    if isinstance(definition, ast.FunctionDef):
        names = [argument.arg for argument in definition.args.args if argument.arg != "self"]
        defaults = [None] * len(names) + definition.args.defaults
        return dict(zip(names, defaults[len(defaults) - len(names) :]))
    for member in definition.body:
        if isinstance(member, ast.FunctionDef) and member.name == "__init__":
            return parameters(member)
    return {
        ast.unparse(field.target): field.value
        for field in definition.body
        if isinstance(field, ast.AnnAssign)
    }


def last_name(node):
    return getattr(node, "id", getattr(node, "attr", ""))


def codes_in(sources):
    """Each code that is given to something with the parameters `code` and `message`, and one place where it is."""
    positions, constants, calls, given = defaultdict(set), {}, [], []
    for file, text in sources.items():
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Call):
                calls.append((file, node))
            elif isinstance(node, ast.Assign) and last_name(node.targets[0]).isupper():
                constants[last_name(node.targets[0])] = node.value
            elif isinstance(node, ast.FunctionDef | ast.ClassDef):
                own = parameters(node)
                if "code" in own and "message" in own:
                    positions[node.name].add(list(own).index("code"))
                    given.append((file, own["code"]))
    for file, call in calls:
        if at := positions.get(last_name(call.func)):
            is_shifted = any(isinstance(argument, ast.Starred) for argument in call.args)
            given += [(file, argument) for k, argument in enumerate(call.args) if k in at or is_shifted]
            given += [(file, keyword.value) for keyword in call.keywords if keyword.arg == "code"]
    found = {}
    for file, argument in given:
        for choice in [argument.body, argument.orelse] if isinstance(argument, ast.IfExp) else [argument]:
            value = constants.get(choice.id) if isinstance(choice, ast.Name) else choice
            if (
                isinstance(value, ast.Constant)
                and isinstance(value.value, str)
                and CODE.fullmatch(value.value)
            ):
                found[value.value] = f"{file}:{choice.lineno}"
    # Methods of one name have the code in different places, so a severity may have been taken for one.
    return {code: place for code, place in found.items() if code not in SEVERITIES}


@pytest.fixture(scope="module")
def in_source():
    files = (ROOT / "reconlang").rglob("*.py")
    return codes_in({file.relative_to(ROOT): file.read_text(encoding="utf-8") for file in files})


@pytest.fixture(scope="module")
def in_manual():
    page = (ROOT / "docs" / "diagnostics.md").read_text(encoding="utf-8")
    return re.findall(r"^\| `([a-z-]+)` \| \S.* \| \S.* \|$", page, re.MULTILINE)


def test_each_way_to_give_a_code_is_found():
    source = """
def fail(message, code="by-default"): ...
class Mistake:
    def __init__(self, code, message): ...
NAMED = "by-name"
fail("text", code="by-keyword"), Mistake(NAMED, "text"), errors.Mistake("this" if x else "that", "text")
print("no-code")
"""
    assert set(codes_in({"file": source})) == {"by-default", "by-name", "by-keyword", "this", "that"}


def test_every_code_is_explained(in_source, in_manual):
    missing = [
        f"| `{code}` | The cause. | What to do. |    for {place}"
        for code, place in sorted(in_source.items())
        if code not in in_manual
    ]
    assert not missing, "Add these rows to the fitting tables of docs/diagnostics.md:\n" + "\n".join(missing)


def test_every_explained_code_exists_once(in_source, in_manual):
    stale = {code for code in in_manual if code not in in_source or in_manual.count(code) > 1}
    assert not stale, f"docs/diagnostics.md repeats these codes, or the source no longer has them: {stale}"
