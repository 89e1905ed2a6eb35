"""The stages from text to generated source, in order. Importing this loads lark; sympy comes when needed."""

from collections.abc import Callable
from contextlib import suppress
from types import ModuleType
from typing import TYPE_CHECKING

from .interpreter import collect_earlier_models, room_to_work
from .model import substances
from .model.build import build_model
from .model.flat import FlatModel
from .model.lowering import lower
from .model.units import apply_units
from .runtime.problem.data import Revision
from .runtime.problem.diagnostics import InputError, ReconError
from .runtime.problem.spec import Spec
from .runtime.problem.system import Request, System
from .symbolic.shapes import describe
from .syntax.parser import parse
from .syntax.source import Source

if TYPE_CHECKING:
    from .symbolic.audit import Audit


@room_to_work()
def analyse(source: Source) -> tuple[FlatModel, Spec]:
    collect_earlier_models()
    model = lower(_with_units(source))
    return model, describe(model)


def _with_units(source: Source) -> FlatModel:
    """In `kg K/s`, K is potassium, unless the equations agree only if it is the kelvin."""
    try:
        return apply_units(build_model(source, parse(source)))
    except InputError as error:
        if all(diagnostic.code in ("unit", "flowsheet") for diagnostic in error.diagnostics):
            for symbols in substances.other_readings(source.text):
                with suppress(InputError), substances.read_as_units(symbols):
                    return apply_units(build_model(source, parse(source)))
        raise


@room_to_work()
def generate(
    part: str, backend: str, model: FlatModel, system: System, request: Request = None
) -> str | None:
    """The source of one module, or None if the model does not lend itself to that part."""
    from .emit import render

    if part == "equations":
        return render.equations_module(backend, model, system.spec)
    if part == "rows":
        from .runtime.structure.probe import generic_probe
        from .symbolic import unrolled

        probe = generic_probe(system) if unrolled.pays(model) else None
        kernel = probe and unrolled.unroll_step(model, probe)
        return kernel and render.rows_module(backend, model, kernel)
    from .symbolic.reduction import reduce_model

    try:
        reduction = reduce_model(model, system, Revision(), request)
    except ReconError:  # the data may yet allow what the model alone does not
        return None
    return render.reduction_module(backend, reduction, request)


@room_to_work()
def audit(
    model: FlatModel,
    system: System,
    revision: Revision,
    free: Request,
    focus: tuple[int, ...],
    load: Callable[[Callable[[str], str | None]], ModuleType | None],
) -> "Audit":
    """`load` turns a function that gives source for a back end into a module."""
    from .emit import render
    from .symbolic.audit import Audit
    from .symbolic.reduction import reduce_model

    reduction = reduce_model(model, system, revision, free)
    module = load(lambda backend: render.reduction_module(backend, reduction, free))
    return Audit(system=system, reduction=reduction, module=module, focus=focus)
