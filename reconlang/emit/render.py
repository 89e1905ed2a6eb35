"""Fills the templates. Each part of a model becomes one module, with the same functions on both back ends."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache, partial
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import jinja2

from .. import resources
from ..model.flat import FlatModel
from ..runtime.problem.diagnostics import listing
from ..runtime.problem.spec import Spec
from ..runtime.problem.system import ONE_ROW_VARIABLES, Request
from ..symbolic.shape_kernels import differentiate_shape
from ..version import __version__
from . import printer
from .examples import shape_examples
from .names import Names
from .prelude import prelude

if TYPE_CHECKING:  # these load sympy
    from ..symbolic.algebra import Sym
    from ..symbolic.program import Assignment
    from ..symbolic.reduction import Reduction
    from ..symbolic.unrolled import RowKernel

SUFFIXES = {"numpy": "py", "cython": "pyx"}
UNROLLED_SIZE = 200  # nodes in all equations; past this, loops over shapes are quicker to build and to run
# The arrays that generated functions read, by the letter of the symbols for their entries.
_ARRAYS = {
    "x": "values",
    "c": "constants",
    "y": "readings",
    "q": "variances",
    "v": "weights",
    "r": "covariances",
    "m": "units",
}


class Input(NamedTuple):
    """One entry of such an array. `name` and `remark` are placeholders."""

    name: str
    array: str
    row: int
    remark: str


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
        code=printer.code,
        numbered=printer.numbered,
        comments=printer.comments,
        named=_named,
        statements=printer.statements,
        numbered_statements=partial(printer.statements, printed=printer.numbered),
        targets=lambda assignments: [assignment.target for assignment in assignments],
    )
    environment.globals.update(version=__version__)
    return environment


def _named(variables: list[int]) -> str:
    """A comment that names the first few, in placeholders."""
    return f"  # {listing([f'$x{j}' for j in variables], most=6)}" if variables else ""


def fill(template: str, **values: object) -> str:
    return _environment().get_template(f"{template}.j2").render(**values)


def _module(backend: str, part: str, names: Names | None, **values: object) -> str:
    text = fill(f"{backend}/{part}.{SUFFIXES[backend]}", **values)
    imports, definitions = prelude(text, backend, fill)
    text = text.replace("$IMPORTS", imports) + definitions
    return printer.laid_out(names.filled_in(text) if names else text)


def _inputs(expressions: Iterable[Sym], letters: str) -> list[Input]:
    """The entries of those input arrays that the expressions read."""
    used = {symbol.name for expression in expressions for symbol in expression.free_symbols}
    return [
        Input(f"${letter}{index}", _ARRAYS[letter], index, f"$?{letter}{index}" if letter in "xc" else "")
        for letter in letters
        for index in sorted(int(name[1:]) for name in used if name[0] == letter)
    ]


def _values(assignments: Iterable[Assignment]) -> list[Sym]:
    return [assignment.value for assignment in assignments]


def is_by_shape(model: FlatModel) -> bool:
    """Whether its equations are loops over shapes, and are not written out."""
    return model.size > UNROLLED_SIZE


def equations_module(backend: str, model: FlatModel, spec: Spec) -> str:
    is_small = not is_by_shape(model)
    # The compiled engine evaluates by shape, whatever the size.
    shapes = [
        (differentiate_shape(shape), shape_examples(shape, model, spec))
        for shape in spec.shapes
        if not is_small or backend == "cython"
    ]
    if not is_small:
        return _module(backend, "shapes", None, shapes=shapes, for_one_row=True)
    from ..symbolic.equations import unroll_equations

    shared, equations = unroll_equations(model, spec)
    assignments = [*shared, *(term for equation in equations for term in equation.named_terms)]
    results = [value for e in equations for value in (e.residual, e.size, *(slope for *_, slope in e.slopes))]
    sizes = {"variables": len(spec.variables), "constants": len(spec.constants)}
    sizes |= {"equations": len(spec.equations), "entries": len(spec.jacobian_rows)}
    return _module(
        backend,
        "equations",
        Names(model, assignments),
        read=_inputs([*_values(assignments), *results], "xc"),
        assignments=assignments,
        shared=shared,
        equations=equations,
        sizes=sizes,
        shapes=shapes,
        for_one_row=len(spec.variables) >= ONE_ROW_VARIABLES,
    )


def _numbers_in(*modules: ModuleType) -> dict[str, float]:
    """Their public numerical constants."""
    found = (item for source in modules for item in vars(source).items())
    return {name: value for name, value in found if name[0].isupper() and isinstance(value, int | float)}


def _shared_module(part: str, numbers: dict[str, float], **values: object) -> str:
    """Of the numbers, it defines those that it uses."""
    used = printer.identifiers(fill(f"cython/{part}.pyx", numbers={}, **values))
    return fill(f"cython/{part}.pyx", numbers={k: v for k, v in numbers.items() if k in used}, **values)


def sampler_module() -> str:
    """Like the engine, it is the same for every model."""
    from ..runtime.linalg.engine import sampling

    return _shared_module("sampler", _numbers_in(sampling))


def engine_module(one_row: bool) -> str:
    """It takes its numbers from its twin on numpy. For `one_row`, the other lanes would only fill memory."""
    from ..runtime.linalg import losses
    from ..runtime.linalg.engine import plan, tolerances
    from ..runtime.problem import codes

    numbers: dict[str, float] = {name.upper(): loss.code for name, loss in losses.LOSSES.items()}
    numbers |= _numbers_in(tolerances, losses, plan, codes)
    return _shared_module("engine", numbers, one_row=one_row)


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
        "advance": _inputs([*_values(kernel.advance), *kernel.moved.values(), kernel.distance], "xyqvrc"),
        "finish": _inputs([*_values(kernel.finish), *results], "xyqvrc"),
    }
    sizes = {"variables": len(model.variables), "constants": len(model.constants), "pairs": len(kernel.pairs)}
    names = Names(model, [*kernel.advance, *kernel.finish], kernel.pairs)
    return _module(backend, "rows", names, kernel=kernel, stages=stages, sizes=sizes, settled=float(SETTLED))


def reduction_module(backend: str, reduction: Reduction, request: Request) -> str | None:
    from ..symbolic.chart_kernel import chart_kernel

    if (kernel := chart_kernel(reduction)) is None:
        return None
    model, splitting = reduction.model, reduction.splitting
    steps = [assignment for stage in kernel.stages for assignment in stage.assignments]
    in_blocks = [reduction.x[j] for block in kernel.blocks for j in block.indices]
    given = [symbol for block in kernel.blocks for symbol in block.given]
    volume = [] if kernel.log_volume is None else [*_values(kernel.volume_steps), kernel.log_volume]
    read = _inputs([*_values(steps), *in_blocks, *given, kernel.doubts, *volume], "xcm")
    return _module(
        backend,
        "reduction",
        Names(model, [*steps, *kernel.volume_steps, *(a for block in kernel.blocks for a in block.shared)]),
        kernel=kernel,
        read=[own for own in read if own.array != "values" or own.row not in kernel.solved],
        assignments=[*steps, *kernel.volume_steps],
        sizes={"variables": len(model.variables), "constants": len(model.constants)},
        request=request,
        free=list(reduction.free),
        dependent=reduction.dependent,
        unobservable=splitting.unobservable.tolist(),
        likelihoods=splitting.likelihoods,
        signs=sorted(reduction.branches.items()),
    )
