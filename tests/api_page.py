"""Writes docs/api.md from the docstrings: python tests/api_page.py"""

import inspect
import re
import textwrap
from functools import cached_property
from pathlib import Path

import reconlang
from reconlang.runtime.results.base import VariableResult
from reconlang.runtime.results.meters import Balance, Meter
from reconlang.runtime.solvers import Solvers
from reconlang.symbolic.audit import Explanation

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
INTRODUCTION = """\
<!-- Written by tests/api_page.py from the docstrings. Edit those, and run it again. -->

# Python API

This page describes each function and class. [Commands and results](interface.md#python) has a short tour of them.
The examples need `import reconlang` and `from pathlib import Path`, and use the `model` under [Solvers](#solvers).
"""
PARTS = {
    "Loading and saving": "load loads import_model save DataFile",
    "Solving": "Solvers Model",
    "Any result": "Result VariableResult",
    "Least squares": "CheckResult Classification WlsResult Estimate GlobalTest Leak",
    "Time series": "RowsResult Meter Balance VarianceResult VarianceEstimate",
    "MCMC": "Posterior Marginal Fit",
    "Fuzzy reconciliation and comparison": "FuzzyResult FuzzyEstimate Comparison",
    "Audits": "Audit Explanation Derivation",
    "Errors and warnings": "Diagnostic ReconError InputError InfeasibleError ConvergenceError ReconWarning",
}
NAMES = [name for names in PARTS.values() for name in names.split()]
# A user meets these through the exported classes, and has no need to import them.
NOT_EXPORTED = {own.__name__: own for own in (Solvers, VariableResult, Meter, Balance, Explanation)}
# Other modules of ours use these members, so they have no underscore. They are not promised to users.
INTERNAL = {
    "Model": {"wls_blocks"},
    "Result": {"overall_status"},
    "RowsResult": {"add_to", "constants", "documents", "findings", "overall_status", "table"},
    "FuzzyResult": {"memberships"},
    "Comparison": {"overall_status"},
    "Audit": {"choice", "constants", "dependencies"},
    "Derivation": {"traced_redundancy"},
}


def prose(text):
    """On one line for each paragraph, with a link for each class that the page describes."""
    text = re.sub(r"(?<!\n)\n(?!\n) *", " ", text.strip())
    return re.sub(r"`([A-Z]\w+)`", lambda m: f"[{m[0]}](#{m[1].lower()})" if m[1] in NAMES else m[0], text)


def sections(documented):
    """A docstring in Google's style: the text before the first heading, and the text under each heading."""
    summary, *rest = re.split(r"^(\w+):\n", inspect.cleandoc(documented.__doc__), flags=re.MULTILINE)
    return summary, dict(zip(rest[::2], map(textwrap.dedent, rest[1::2])))


def entries(text):
    return re.findall(r"^(\w[\w, ]*): (.*(?:\n +.*)*)", text, re.MULTILINE)


def table(title, rows):
    lines = [f"| `{names.replace(', ', '`, `')}` | {prose(meaning)} |" for names, meaning in rows]
    return "\n".join([f"| {title} | Meaning |", "|---|---|", *lines]) if lines else ""


def call(name, function):
    signature = inspect.signature(function)
    plain = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    text = f"{name}{signature.replace(parameters=plain, return_annotation=signature.empty)}"
    return "```py\n" + textwrap.fill(text, 88, subsequent_indent="    ") + "\n```"


def example(text):
    words, prompt, code = text.partition(">>>")
    return [prose(words), f"```pycon\n{prompt}{code.rstrip()}\n```"] if code else []


def members(name, documented):
    own = vars(documented).items() if inspect.isclass(documented) else ()
    return {
        key: member
        for key, member in own
        if not key.startswith("_") and key not in INTERNAL.get(name, ()) and member.__doc__
    }


def entry(name, documented, level="###"):
    """The paragraphs on one function or class, and then on each of its methods."""
    summary, parts = sections(documented)
    own = members(name, documented)
    properties = [(key, p.__doc__) for key, p in own.items() if isinstance(p, property | cached_property)]
    yield f"{level} {name}"
    if inspect.isfunction(documented) or "Args" in parts:
        yield call(name.split(".")[-1], documented)
    yield prose(summary)
    yield table("Argument", entries(parts.get("Args", "")))
    yield table("Attribute", entries(parts.get("Attributes", "")) + properties)
    if "Returns" in parts:
        yield f"**Returns:** {prose(parts['Returns'])}"
    yield from example(parts.get("Example", ""))
    for key, method in own.items():
        if inspect.isfunction(method):
            yield from entry(f"{'Model' if name == 'Solvers' else name}.{key}", method, "####")


def described(name):
    return NOT_EXPORTED.get(name) or getattr(reconlang, name)


def page():
    paragraphs = [INTRODUCTION.rstrip()]
    for title, names in PARTS.items():
        paragraphs.append(f"## {title}")
        for name in names.split():
            paragraphs += entry(name, described(name))
    return "\n\n".join(filter(None, paragraphs)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
