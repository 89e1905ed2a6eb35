"""A reduction laid out for code: runs of assignments, Newton blocks between them, and log V at the end."""

from typing import NamedTuple

import sympy
from sympy import S

from ..model.origin import origin
from .algebra import Sym, gradient, step
from .program import Assignment, Program, TooLarge, symbols
from .reduction import Implicit, Reduction, Step

_LARGEST_BLOCK = 150
_MOST_SOURCES = 6  # equations quoted above one step
_VOLUME_BUDGET = 6000  # operations; past this the runtime gets H by solving with the Jacobian


class NewtonBlock(NamedTuple):
    number: int
    indices: list[int]
    given: list[Sym]
    shared: list[Assignment]
    residuals: list[Sym]
    jacobian: list[tuple[int, int, Sym]]
    sources: list[str]  # of its equations


class Stage(NamedTuple):
    assignments: list[Assignment]
    block: NewtonBlock | None


class ChartKernel(NamedTuple):
    stages: list[Stage]
    blocks: list[NewtonBlock]
    solved: dict[int, None]
    volume_steps: list[Assignment]
    log_volume: Sym | None
    doubts: Sym  # how many assumptions fail


def _newton_block(number: int, block: Implicit, reduction: Reduction, program: Program) -> NewtonBlock:
    program.forget()
    position = {target: k for k, target in enumerate(block.targets)}
    entries = [
        (i, position[v], d)
        for i, residual in enumerate(block.residuals)
        for v, d in gradient(residual, position).items()
    ]
    residuals, derivatives = program.share([block.residuals, [derivative for *_, derivative in entries]])
    given = sorted(
        set().union(*(residual.free_symbols for residual in block.residuals)) - position.keys(), key=str
    )
    sources = [origin(reduction.model, i) for i in block.equations]
    jacobian = sorted((i, k, derivative) for (i, k, _), derivative in zip(entries, derivatives))
    indices = [reduction.index[target] for target in block.targets]
    return NewtonBlock(number, indices, given, program.assignments, residuals, jacobian, sources)


def _log_volume(reduction: Reduction, steps: list[Step]) -> tuple[list[Assignment], Sym]:
    """H by the chain rule through the steps, then half the log determinant of I + H'H by L D L'."""
    program, units = Program(budget=_VOLUME_BUDGET), symbols("m", len(reduction.x))
    x, likelihoods = reduction.x, set(reduction.splitting.likelihoods)
    program.comment = "H = dh/dw, with each variable in its unit of length"
    slopes: dict[Sym, dict[int, Sym]] = {x[j]: {j: units[j]} for j in reduction.free}
    for target, value, *_ in steps:
        terms: dict[int, list[Sym]] = {}
        for symbol, partial in gradient(value, slopes).items():
            partial = program.let(partial, "d", "partial", target, "by", symbol)
            for j, slope in slopes[symbol].items():
                terms.setdefault(j, []).append(partial * slope)
        slopes[target] = {
            j: program.let(sympy.Add(*parts), "d", "d", target, "d", x[j])
            for j, parts in sorted(terms.items())
        }
    labels = [i for i in reduction.dependent if i not in likelihoods]
    rows = [
        {j: program.let(slope / units[i], "h", "H", x[i], x[j]) for j, slope in slopes[x[i]].items()}
        for i in labels
    ]
    identity = [1] * len(rows)
    # det(I + H'H) = det(I + HH'), so take the smaller, unless a free variable has no row in I.
    if len(rows) > len(reduction.free) or likelihoods.intersection(reduction.free):
        rows = [{i: row[j] for i, row in enumerate(rows) if j in row} for j in reduction.free]
        identity = [int(j not in likelihoods) for j in reduction.free]
        labels = list(reduction.free)
    program.comment = "log V = log sqrt(det(G)), with G = I + H'H or I + HH', by Gaussian elimination"
    gram = [
        [
            program.let(
                identity[i] * (i == k) + sympy.Add(*(v * other[j] for j, v in row.items() if j in other)),
                "g",
                "G",
                x[labels[i]],
                x[labels[k]],
            )
            for k, other in enumerate(rows[: i + 1])
        ]
        for i, row in enumerate(rows)
    ]
    for i in range(len(gram)):
        for k in range(i + 1, len(gram)):
            factor = program.let(gram[k][i] / gram[i][i], "g", "L", x[labels[k]], x[labels[i]])
            for j in range(i + 1, k + 1):
                gram[k][j] = program.let(
                    gram[k][j] - factor * gram[j][i], "g", "G", x[labels[k]], x[labels[j]]
                )
    pivots = [gram[i][i] for i in range(len(gram))]
    result = sympy.Add(*(sympy.log(sympy.Mul(*pivots[i : i + 3])) for i in range(0, len(pivots), 3))) / 2
    return program.needed_for([result]), result


def chart_kernel(reduction: Reduction) -> ChartKernel | None:
    """None where a Newton block is too large to unroll."""
    stages, blocks, run = [], list[NewtonBlock](), list[Assignment]()
    in_blocks = Program()  # one for all, so that no two of their parts have the same symbol
    explicit = [own for own in reduction.steps if isinstance(own, Step)]
    for own in reduction.steps:
        if isinstance(own, Step):
            sources = "\n".join(origin(reduction.model, i) for i in own.equations[:_MOST_SOURCES])
            if len(own.equations) > _MOST_SOURCES:
                sources += f"\nand {len(own.equations) - _MOST_SOURCES} more"
            run.append(Assignment(own.target, own.value, sources or "Gaussian elimination"))
        elif len(own.targets) > _LARGEST_BLOCK or len(own.targets) != len(own.residuals):
            return None
        else:
            blocks.append(_newton_block(len(blocks), own, reduction, in_blocks))
            stages.append(Stage(run, blocks[-1]))
            run = []
    stages.append(Stage(run, None))
    volume_steps, log_volume = list[Assignment](), None
    if not blocks and not reduction.splitting.system.is_linear and len(reduction.free) <= 40:
        try:
            volume_steps, log_volume = _log_volume(reduction, explicit)
        except TooLarge:
            volume_steps, log_volume = [], None
    signs = [step(a.subject) for own in explicit for a in own.assumptions if a.relation == ">="]
    solved = dict.fromkeys(reduction.index[own.target] for own in explicit if own.target in reduction.index)
    return ChartKernel(
        stages, blocks, solved, volume_steps, log_volume, len(signs) - sympy.Add(S.Zero, *signs)
    )
