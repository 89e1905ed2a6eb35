"""Derives u = h(w) and y = k(w) as a sequence of steps (thesis 2.3.1 and 2.3.2)."""

import heapq
from collections.abc import Collection, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..model.flat import FlatModel
from ..runtime.problem.data import Revision
from ..runtime.problem.diagnostics import Diagnostic
from ..runtime.problem.measurements import snapshot
from ..runtime.problem.system import Request, System
from ..runtime.structure.analysis import analyse_model
from ..runtime.structure.chart import support_limits
from ..runtime.structure.splitting import Splitting
from .algebra import Sym, gradient, numeric
from .bounded import is_flat, size, tidy
from .program import Program, TooLarge, differentiate, symbols
from .solving import Assumption, Solved, is_linear_in, solve_linear, solve_single, solve_system

_CHOICES_TRIED = 400
_WORK_PER_UNKNOWN = 400  # operations in eliminating one linear block
_LONGEST_SUBSTITUTION = 300  # nodes


class Step(NamedTuple):
    """`target` = `value`. With no equations it only names an intermediate result."""

    target: Sym
    value: Sym
    equations: tuple[int, ...] = ()
    assumptions: tuple[Assumption, ...] = ()


class Implicit(NamedTuple):
    """Equations with no closed form, to be solved together by Newton's method."""

    targets: tuple[Sym, ...]
    residuals: tuple[Sym, ...]
    equations: tuple[int, ...]


class Combined(NamedTuple):
    residual: Sym
    equations: tuple[int, ...]


def reduce_model(model: FlatModel, system: System, revision: Revision, free: Request) -> "Reduction":
    structure, notes = analyse_model(system, revision)
    limits = support_limits(snapshot(system, revision, generic=not revision.has_data))
    return Reduction(model, Splitting(structure), limits, free, notes)


class Reduction:
    """In the symbols x0, x1, ... and c0, c1, ..., which only `emit/names.py` turns into the model's names."""

    def __init__(
        self,
        model: FlatModel,
        splitting: Splitting,
        limits: np.ndarray,
        free: Request,
        notes: list[Diagnostic],
    ) -> None:
        self.model, self.splitting, self.notes = model, splitting, notes
        self.x, self.c = symbols("x", len(model.variables)), symbols("c", len(model.constants))
        self.index = {symbol: j for j, symbol in enumerate(self.x)}
        self.values = dict(zip(self.x + self.c, [*splitting.x.tolist(), *splitting.constants.tolist()]))
        self.signs = np.where(limits[0] >= 0, 1, np.where(limits[1] <= 0, -1, 0)).tolist()
        self.differentiated = differentiate(model, self.x, self.c)
        self.original = {
            i: Combined(self.differentiated[i].residual, (i,)) for i in splitting.equations.tolist()
        }
        self._solve_single = cache(
            lambda row, symbol: solve_single(self.rows[row].residual, symbol, self.signs[self.index[symbol]])
        )

        # Unobservable variables go first, so that they drop out of what is left.
        hidden = np.intersect1d(splitting.basic, splitting.unobservable).tolist()
        self.rows, self.set_aside = self.substitute_away(self.original, hidden)
        removed = {step.target for step in self.set_aside}
        self.unknowns = [j for j in splitting.basic.tolist() if self.x[j] not in removed]
        self.derivatives = {i: gradient(row.residual, self.index) for i, row in self.rows.items()}
        self._is_live = {
            (i, v): abs(numeric(d, self.values)) > 0
            for i, row in self.derivatives.items()
            for v, d in row.items()
        }

        if free is None:
            self.free, self.reason = self._choose()
        else:
            if splitting.fault_in(free):
                splitting.require_valid(free, self._choose()[0])
            self.free, self.reason = (
                tuple(sorted(free)),
                "They were asked for, and they determine all the others.",
            )
        self.dependent = splitting.dependent(self.free)
        self.steps: list[Step | Implicit] = []
        self.branches: dict[int, int] = {}
        self._program = Program(self.values)
        for rows, variables in self._blocks(self.free):
            self._solve_block(rows, variables)
        self.steps += reversed(self.set_aside)

    def substitute_away(
        self, rows: dict[int, Combined], variables: Sequence[int]
    ) -> tuple[dict[int, Combined], list[Step]]:
        """Eliminates each variable that some equation is linear in, as long as the others stay short."""
        rows, steps = dict(rows), []
        holders: dict[Sym, set[int]] = {self.x[j]: set() for j in variables}
        for i, row in rows.items():
            for symbol in row.residual.free_symbols & holders.keys():
                holders[symbol].add(i)
        budget = 200_000 + 300 * len(rows)
        for symbol in sorted(holders, key=lambda symbol: len(holders[symbol])):
            members = [
                i
                for i in sorted(holders.pop(symbol))
                if i in rows and symbol in rows[i].residual.free_symbols
            ]
            if budget < 0:
                break
            options = [(solve_linear(rows[i].residual, symbol), i) for i in members]
            usable = [
                (len(s.assumptions), size(s.value), i, s)
                for s, i in options
                if s and self._is_sound(s, symbol)
            ]
            if not usable:
                continue
            *_, i, solved = min(usable, key=lambda option: option[:3])
            changed = {k: tidy(rows[k].residual.xreplace({symbol: solved.value})) for k in members if k != i}
            budget -= sum(map(size, changed.values()))
            if any(
                size(residual, _LONGEST_SUBSTITUTION) > _LONGEST_SUBSTITUTION and not is_flat(residual)
                for residual in changed.values()
            ):
                continue
            used = rows.pop(i).equations
            steps.append(Step(symbol, solved.value, used, solved.assumptions))
            for k, residual in changed.items():
                rows[k] = Combined(residual, tuple(sorted({*rows[k].equations, *used})))
                for other in solved.value.free_symbols & holders.keys():
                    holders[other].add(k)
        return rows, steps

    def _is_sound(self, solved: Solved, symbol: Sym) -> bool:
        """Whether it reproduces the probe, as it will not if its divisor is what is left of a cancellation."""
        scale = self.splitting.scale[self.index[symbol]]
        return bool(
            abs(numeric(solved.value, self.values) - self.values[symbol])
            <= 1e-5 * (scale + abs(self.values[symbol]))
        )

    def _choose(self) -> tuple[tuple[int, ...], str]:
        splitting = self.splitting
        narrow = "have the narrowest priors, which raises the sampler's acceptance"
        if splitting.system.is_linear:
            return splitting.by_variance, f"Of the valid choices, they {narrow}."
        for free in splitting.alternatives(_CHOICES_TRIED):
            if self._is_explicit(free):
                return (
                    free,
                    f"They give every other variable in closed form; of the choices that do, they {narrow}.",
                )
        if self._is_explicit(free := splitting.by_layers()):
            return (
                free,
                "They give every other variable in closed form: "
                "linear equations first, then the rest. "
                "Within each layer, narrow priors are kept free.",
            )
        why = (
            "No choice that was tried gives a closed form. "
            "With these, the rest stay well determined around the solution."
        )
        return next(splitting.least_likely_to_fold(60)), why

    def _is_explicit(self, free: Sequence[int]) -> bool:
        blocks = self._blocks(free)
        return all(
            self._is_linear(rows, variables) or (len(rows) == 1 and self._solve_single(rows[0], variables[0]))
            for rows, variables in blocks
        )

    def _is_linear(self, rows: list[int], variables: Collection[Sym]) -> bool:
        unknowns = set(variables)
        return all(is_linear_in(self.derivatives[i], unknowns) for i in rows)

    def _blocks(self, free: Sequence[int]) -> list[tuple[list[int], list[Sym]]]:
        """The smallest sets of equations that must be solved together, each after those it needs."""
        variables = [self.x[j] for j in sorted(self.splitting.dependent(free) + self.unknowns)]
        rows, column_of = list(self.rows), {symbol: k for k, symbol in enumerate(variables)}
        if not rows or not variables:
            return []
        entries = [
            (r, column_of[v], self._is_live[i, v])
            for r, i in enumerate(rows)
            for v in self.derivatives[i]
            if v in column_of
        ]
        r, k, live = np.array(entries, dtype=np.int32).T
        shape = len(rows), len(variables)
        row_for = csgraph.maximum_bipartite_matching(
            sparse.csr_array((live[live > 0], (r[live > 0], k[live > 0])), shape)
        )
        if shape[0] != shape[1] or (row_for < 0).any():
            return [(rows, variables)]
        needs = sparse.csr_array((np.ones(len(r)), (r, row_for[k])), shape)
        count, block_of = csgraph.connected_components(needs, connection="strong")
        members: list[list[int]] = [[] for _ in range(count)]
        for column, row in enumerate(row_for):
            members[block_of[row]].append(column)
        waiting, followers = [set[int]() for _ in range(count)], [set[int]() for _ in range(count)]
        for later, earlier in zip(block_of[r].tolist(), block_of[row_for[k]].tolist()):
            if later != earlier:
                waiting[later].add(earlier)
                followers[earlier].add(later)
        ready, ordered = sorted((members[b][0], b) for b in range(count) if not waiting[b]), []
        while ready:
            _, block = heapq.heappop(ready)
            ordered.append(
                (
                    sorted(rows[row_for[column]] for column in members[block]),
                    [variables[column] for column in members[block]],
                )
            )
            for later in followers[block]:
                waiting[later].discard(block)
                if not waiting[later]:
                    heapq.heappush(ready, (members[later][0], later))
        return ordered

    def _solve_block(self, rows: list[int], variables: list[Sym]) -> None:
        residuals = [self.rows[i].residual for i in rows]
        equations = tuple(sorted({equation for i in rows for equation in self.rows[i].equations}))
        if len(rows) == len(variables) == 1 and (solved := self._solve_single(rows[0], variables[0])):
            self.steps.append(Step(variables[0], solved.value, equations, solved.assumptions))
            self.branches |= {self.index[symbol]: sign for symbol, sign in solved.branch}
            return
        if len(rows) == len(variables) and self._is_linear(rows, variables):
            program, found = self._program, list[Step]()
            program.assignments, program.budget = [], _WORK_PER_UNKNOWN * len(rows)

            def record(position: int, target: Sym, solved: Solved) -> None:
                sources = equations if len(equations) <= 6 else self.rows[rows[position]].equations
                found.append(Step(target, solved.value, sources, solved.assumptions))

            try:
                if solve_system(residuals, variables, program, record):
                    self.steps += [Step(a.target, a.value) for a in program.assignments] + found
                    return
            except TooLarge:
                pass
            program.forget()
        self.steps.append(Implicit(tuple(variables), tuple(residuals), equations))
