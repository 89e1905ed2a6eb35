"""What `recon check` finds, for text that is not saved. Nothing is written to the cache of modules."""

import linecache
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .. import compiler, limits
from ..kernels import PortableKernels
from ..runtime.problem.diagnostics import Diagnostic, ReconError, bad_input, in_order
from ..runtime.problem.spec import beside
from ..runtime.problem.system import System
from ..runtime.results.check import CheckResult
from ..runtime.solvers import Solvers
from ..syntax import includes
from ..syntax.source import Source
from .paths import file_key


class Fact(NamedTuple):
    """Of one element: a variable's class, a constant's value, or what kind of equation it is."""

    text: str
    unit: str | None = None
    label: str | None = None


Facts = dict[
    tuple[str, str], dict[str, Fact]
]  # by kind and name, and then by indices, such as "[N2,1]" or ""


@dataclass
class Findings:
    diagnostics: list[Diagnostic]
    facts: Facts = field(default_factory=dict)  # none if there is an error


def check(path: str, text: str, unsaved: dict[str, str]) -> Findings:
    """Compiles and checks a model.

    Args:
        path: Of the model's file, which need not exist.
        text: The model.
        unsaved: The text of files that it may include, by `file_key`. Others are read from the disk.
    """
    notes: list[Diagnostic] = []
    paths: dict[str | None, str] = {}
    facts: Facts = {}
    try:
        if len(text) > limits.MODEL_BYTES:
            raise bad_input("limit", includes.TOO_LONG, path)
        inclusion = includes.Inclusion(Source(text, path), None, lambda own: unsaved.get(file_key(own)))
        source = inclusion.source()
        # A diagnostic names a library as if it lay beside the model.
        _, *included = inclusion.texts
        paths = {beside(path, name): real for (name, _), real in zip(source.included, included)}
        system = _compiled(source)
        notes = [*system.warnings(), *inclusion.notes]
        result = Solvers(system).check()
        notes += [_placed(note, result) for note in result.notes]
        facts = _facts(result)
    except ReconError as error:
        notes = [*error.diagnostics, *notes]
    finally:
        linecache.clearcache()  # or it would keep the generated source of every version
    # A new file, or one of formulas alone, is no mistake.
    shown = (note for note in in_order(notes) if note.code != "empty-model")
    return Findings([replace(note, file=paths.get(note.file, note.file)) for note in shown], facts)


def _compiled(source: Source) -> System:
    model, spec = compiler.analyse(source)
    kernels = PortableKernels({}, {})
    system = System(spec, source.file, kernels)
    kernels.sources["equations", None] = compiler.generate("equations", "numpy", model, system)
    return system


def _placed(note: Diagnostic, result: CheckResult) -> Diagnostic:
    """An editor needs a line. The note on unobservable variables has none, so it goes to the first of them."""
    if note.code != "unobservable" or note.line:
        return note
    first = next(
        own for own, record in zip(result.system.spec.variables, result.values()) if record.kind == note.code
    )
    return result.system.report(note.severity, note.code, note.message, first)


def _facts(result: CheckResult) -> Facts:
    facts: Facts = {}

    def add(kind: str, element: str, fact: Fact) -> None:
        name = element.partition("[")[0].partition(" (")[0]
        facts.setdefault((kind, name), {})[element[len(name) :]] = fact

    for name, record in result.items():
        add("variable", name, Fact(record.kind, record.unit, record.label))
    for constant, value in zip(result.system.spec.constants, result.system.constants({})):
        add("constant", constant.name, Fact(f"{float(value):.10g}", constant.unit))
    dependent = set(result.dependent_equations)
    for equation in result.system.spec.equations:
        shape = "dependent" if equation.name in dependent else "linear" if equation.linear else "nonlinear"
        add("node" if equation.is_balance else "equation", equation.name, Fact(shape))
    return facts
