"""Fills the templates. Each part of a model becomes one module, with the same functions on both back ends."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING

import jinja2

from .. import resources
from ..model.flat import FlatModel
from ..runtime.problem.diagnostics import listing
from ..runtime.problem.spec import Spec
from ..runtime.problem.system import Request
from ..symbolic.shape_kernels import differentiate_shape
from ..version import __version__
from . import prelude, printer, steam

if TYPE_CHECKING:  # these load sympy
    from ..symbolic.algebra import Sym
    from ..symbolic.program import Assignment
    from ..symbolic.reduction import Reduction
    from ..symbolic.unrolled import RowKernel

SUFFIXES = {"numpy": "py", "cython": "pyx"}
UNROLLED_SIZE = 200  # nodes in all equations; past this, loops over shapes are quicker to build and to run


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(resources.CODEGEN),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        code=printer.code, comment=printer.comment, statements=printer.statements, locals=_locals
    )
    environment.globals.update(version=__version__, functions=prelude.functions)
    return environment


def _locals(assignments: Iterable[Assignment]) -> list[str]:
    return [assignment.target.name for assignment in assignments]


def fill(template: str, **values: object) -> str:
    return _environment().get_template(f"{template}.j2").render(**values)


def module(backend: str, part: str, **values: object) -> str:
    text = fill(f"{backend}/{part}.{SUFFIXES[backend]}", **values)
    return text + steam.definitions(text, backend, fill)


def inputs(model: FlatModel, expressions: Iterable[Sym]) -> dict[str, list[tuple[int, str]]]:
    """For each input array, the entries that the expressions read, each with its name as a comment."""
    used = {symbol.name for expression in expressions for symbol in expression.free_symbols}
    variables = [variable.name for variable in model.variables]
    arrays = {
        "x": variables,
        "y": variables,
        "q": variables,
        "v": variables,
        "c": [constant.name for constant in model.constants],
    }
    return {
        array: [(i, printer.comment(name)) for i, name in enumerate(names) if f"{array}{i}" in used]
        for array, names in arrays.items()
    }


def equations_module(backend: str, model: FlatModel, spec: Spec) -> str:
    sizes = {"variables": len(spec.variables), "constants": len(spec.constants)}
    sizes |= {"equations": len(spec.equations), "entries": len(spec.jacobian_rows)}
    is_small = model.size <= UNROLLED_SIZE
    # The compiled engine evaluates by shape, whatever the size.
    kernels = [
        differentiate_shape(shape, spec) for shape in spec.shapes if not is_small or backend == "cython"
    ]
    shapes = [(shape, f"Model lines {listing(list(map(str, shape.lines)), most=8)}") for shape in kernels]
    if not is_small:
        return module(backend, "shapes", shapes=shapes)
    from ..symbolic.equations import unroll_equations

    shared, outputs = unroll_equations(model, spec)
    slot = "{}[{}]" if backend == "numpy" else "{}[{} * points + point]"
    stores = printer.commented(
        (f"{slot.format(o.array, o.row)} = {printer.code(o.value)}", o.comment) for o in outputs
    )
    read = inputs(model, [*(a.value for a in shared), *(o.value for o in outputs)])
    return module(
        backend, "equations", shared=shared, stores=list(stores), read=read, sizes=sizes, shapes=shapes
    )


def _numbers_in(*modules: ModuleType) -> dict[str, float]:
    """Their public numerical constants."""
    found = (item for source in modules for item in vars(source).items())
    return {name: value for name, value in found if name[0].isupper() and isinstance(value, int | float)}


def sampler_module() -> str:
    """Like the engine, it is the same for every model."""
    from ..runtime.linalg.engine import sampling

    return module("cython", "sampler", numbers=_numbers_in(sampling))


def engine_module(one_row: bool) -> str:
    """It takes its numbers from its twin on numpy. For `one_row`, the other lanes would only fill memory."""
    from ..runtime.linalg import losses
    from ..runtime.linalg.engine import plan, tolerances
    from ..runtime.problem import codes

    numbers: dict[str, float] = {name.upper(): loss.code for name, loss in losses.LOSSES.items()}
    numbers |= _numbers_in(tolerances, losses, plan, codes)
    return module("cython", "engine", numbers=numbers, one_row=one_row)


def rows_module(backend: str, model: FlatModel, kernel: RowKernel) -> str:
    from ..symbolic.unrolled import SETTLED

    results = [
        *kernel.moved.values(),
        *kernel.sd.values(),
        *kernel.test.values(),
        kernel.statistic,
        kernel.doubts,
    ]
    stages = {
        "advance": inputs(
            model, [*(a.value for a in kernel.advance), *kernel.moved.values(), kernel.distance]
        ),
        "finish": inputs(model, [*(a.value for a in kernel.finish), *results]),
    }
    sizes = {"variables": len(model.variables), "constants": len(model.constants), "pairs": len(kernel.pairs)}
    return module(backend, "rows", kernel=kernel, stages=stages, sizes=sizes, settled=float(SETTLED))


def reduction_module(backend: str, reduction: Reduction, request: Request) -> str | None:
    from ..symbolic.chart_kernel import chart_kernel

    if (kernel := chart_kernel(reduction)) is None:
        return None
    model, splitting = reduction.model, reduction.splitting
    names = [printer.comment(variable.name) for variable in model.variables]
    roles: dict[str, object] = {
        "REQUEST": request,
        "FREE": list(reduction.free),
        "DEPENDENT": reduction.dependent,
    }
    roles |= {"UNOBSERVABLE": splitting.unobservable.tolist(), "SIGNS": sorted(reduction.branches.items())}
    roles |= {
        "IMPLICIT": [block.indices for block in kernel.blocks],
        "HAS_VOLUME": kernel.log_volume is not None,
        "LIKELIHOODS": splitting.likelihoods,
    }
    given = [(j, name) for j, name in enumerate(names) if j not in kernel.solved]
    constants = [(k, printer.comment(constant.name)) for k, constant in enumerate(model.constants)]
    return module(
        backend, "reduction", kernel=kernel, roles=roles, given=given, constants=constants, names=names
    )
