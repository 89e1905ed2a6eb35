"""Splits the measured variables into free ones, w, and dependent ones, u, by the rank at a solution."""

import heapq
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, jitter
from ..linalg.elimination import Sparse, eliminate, eliminate_unknowns
from ..linalg.rounding import TINY
from ..optimize.linearization import linearize
from ..problem.codes import UNOBSERVABLE
from ..problem.diagnostics import bad_input, counted, listing
from ..problem.system import System
from .analysis import Structure

_MOST_FOR_SEARCH = 80  # measured variables; each choice costs a dense solve
_LEAST_PIVOT = 1e-6  # a smaller one would give a choice that is singular but for rounding
_DIRECTIONS, _RADIUS = 24, 2.5  # points at which a choice is tried, in posterior standard deviations
_SAFE_MARGIN = 0.3  # of the determinant at the solution; choices that keep this much are equally safe
_LONGEST_EXAMPLE = 500  # characters


class Balance(NamedTuple):
    """A row of C: what is left of some equations once their unknowns are eliminated."""

    equations: list[int]
    coefficients: dict[int, float]


def _measured_expressions(system: System) -> list[int]:
    """The variables that are measured only by statements like `y: exp(x) ~ 10 +- 1`.

    Such a statement makes an equation at its own place, and names it after the variable.
    """
    equations = {(equation.name, equation.line) for equation in system.spec.equations}
    direct = {
        own.variable
        for own in system.spec.observations
        if (system.names[own.variable], own.line) not in equations
    }
    return sorted({own.variable for own in system.spec.observations} - direct)


class Splitting:
    """Variables and equations by index. Unobservable variables that are `nonbasic` stay where they are."""

    def __init__(self, structure: Structure) -> None:
        problem, optimum = structure.problem, structure.optimum
        self.system = system = problem.system
        self.x, self.constants, self.sd = optimum.x[0], problem.constants[0], problem.prior.sd[0]
        self.classes, self.dependencies = structure.classes[0], structure.dependencies()
        self.unknown, self.is_measured = problem.prior.unknown[0], self.sd > 0
        self.measured = np.flatnonzero(self.is_measured)
        self.equations = np.setdiff1d(np.arange(system.shape[0]), list(self.dependencies))
        self.scale = np.where(self.unknown, np.abs(self.x) + (self.x == 0), self.sd)
        traced = linearize(system, optimum.x, problem.constants).traced[0] * self.scale[system.columns]
        self.matrix = sparse.csr_array((traced, (system.rows, system.columns)), system.shape)[self.equations]
        self.matrix.eliminate_zeros()
        elimination, _, self._balances, self._merging = eliminate_unknowns(self.matrix, self.unknown)
        self.basic = np.sort(elimination.pivots()[1])
        self.nonbasic = np.setdiff1d(np.flatnonzero(self.unknown), self.basic)
        self.unobservable = np.flatnonzero(self.classes == UNOBSERVABLE)

    def _mask(self, variables: Sequence[int] | Array) -> Array:
        mask = np.zeros(self.system.shape[1], dtype=bool)
        mask[np.asarray(variables, dtype=int)] = True
        return mask

    def _free(self, dependent: Sequence[int] | Array) -> tuple[int, ...]:
        return tuple(np.setdiff1d(self.measured, dependent).tolist())

    def dependent(self, free: Sequence[int]) -> list[int]:
        return list(self._free(list(free)))

    def entries_of(self, variables: Array) -> tuple[Array, Array, Array]:
        """The Jacobian's entries by these variables in the independent equations, with row and column there."""
        system = self.system
        column, row = np.full(system.shape[1], -1), np.full(system.shape[0], -1)
        column[variables], row[self.equations] = np.arange(len(variables)), np.arange(len(self.equations))
        entries = np.flatnonzero((column[system.columns] >= 0) & (row[system.rows] >= 0))
        return entries, row[system.rows[entries]], column[system.columns[entries]]

    def balances(self) -> list[Balance]:
        def rows(matrix: Sparse) -> Iterator[tuple[Array, Array]]:
            matrix = matrix.sorted_indices()
            return (
                (matrix.indices[a:b], matrix.data[a:b].real) for a, b in zip(matrix.indptr, matrix.indptr[1:])
            )

        return [
            Balance(
                self.equations[parts].tolist(),
                dict(zip(columns.tolist(), (values / self.scale[columns]).tolist())),
            )
            for (parts, _), (columns, values) in zip(rows(self._merging), rows(self._balances))
        ]

    @cached_property
    def by_variance(self) -> tuple[int, ...]:
        """The vaguest variable of each balance becomes dependent, which leaves the narrowest priors free."""
        return self._free(eliminate(self._balances, self.is_measured, threshold=1.0).pivots()[1])

    @cached_property
    def likelihoods(self) -> list[int]:
        """The measured expressions that the other readings determine. They are observations, and add no volume.

        Where only expressions determine an unknown, the narrowest of them stay free variables.
        """
        is_expression = self._mask(_measured_expressions(self.system)) & self.is_measured
        if not is_expression.any():
            return []
        return sorted(eliminate(self._balances, is_expression, threshold=1.0).pivots()[1].tolist())

    def metric(self, units: Array | float = 1.0) -> Array:
        """The unit in which each variable's length counts in V: `units`, and infinity for `likelihoods`."""
        return np.where(self._mask(self.likelihoods), np.inf, units)

    def by_layers(self) -> tuple[int, ...]:
        """Linear equations give flows, and the others give what is in no linear equation, such as grades."""
        linear = self.matrix[self.system.linear_rows[self.equations]]
        first = eliminate(eliminate(linear, self.unknown).rest, self.is_measured, threshold=1.0).pivots()[1]
        rest, dependent = self._balances, list[int]()
        for eligible in (self._mask(first), self.is_measured & ~self._mask(linear.indices), self.is_measured):
            stage = eliminate(rest, eligible, threshold=1.0)
            rest, dependent = stage.rest, dependent + stage.pivots()[1].tolist()
        return self._free(dependent)

    def alternatives(self, most: int) -> Iterator[tuple[int, ...]]:
        """Valid choices, from the narrowest priors on, found by exchanging one variable at a time."""
        yield self.by_variance
        if len(self.measured) > _MOST_FOR_SEARCH:
            return
        matrix = self._balances[:, self.measured].toarray().real
        matrix = matrix / np.abs(matrix).max(axis=1, initial=TINY)[:, None]
        start = tuple(np.searchsorted(self.measured, self.dependent(self.by_variance)).tolist())
        queue, seen = [(0.0, start)], {start}
        for turn in range(most if len(start) == len(matrix) > 0 else 0):
            if not queue:
                return
            cost, basis = heapq.heappop(queue)
            if turn:
                yield self._free(self.measured[list(basis)])
            tableau = np.abs(np.linalg.solve(matrix[:, basis], matrix))
            for i, j in np.argwhere(tableau > _LEAST_PIVOT).tolist():
                if (other := tuple(sorted({*basis, j} - {basis[i]}))) not in seen and len(other) == len(
                    basis
                ):
                    seen.add(other)
                    heapq.heappush(queue, (round(cost - np.log(tableau[i, j]), 6), other))

    def least_likely_to_fold(self, most: int) -> Iterator[tuple[int, ...]]:
        """Choices whose dependent block stays furthest from singular around the solution, best first."""
        choices, system = list(self.alternatives(most)), self.system
        if len(choices) == 1 or not choices[0]:
            yield from choices
            return
        moving = np.concatenate([self.measured, self.basic])
        tangent = np.linalg.svd(
            self.matrix[:, moving].toarray().real / abs(self.matrix).max(axis=1).toarray().reshape(-1, 1)
        )[2][len(self.equations) :].T
        tangent = tangent @ np.linalg.inv(
            np.linalg.qr(tangent[: len(self.measured)], mode="r")
        )  # now in posterior sd
        directions = jitter(_DIRECTIONS * tangent.shape[1], 19).reshape(_DIRECTIONS, -1) ** 3
        directions *= _RADIUS / np.linalg.norm(directions, axis=1)[:, None]
        points = np.tile(self.x, (1 + 2 * _DIRECTIONS, 1))
        points[1:, moving] += np.vstack([directions, -directions]) @ tangent.T * self.scale[moving]
        jacobians = system.dense(system.evaluate(points, self.constants[None]).jacobian)[:, self.equations]
        jacobians = jacobians[np.isfinite(jacobians).all(axis=(1, 2))] * self.scale

        def margin(free: tuple[int, ...]) -> float:
            signs, logs = np.linalg.slogdet(jacobians[:, :, np.setdiff1d(moving, free)])
            return min(_SAFE_MARGIN, float(np.min(signs * signs[0] * np.exp(np.minimum(logs - logs[0], 5)))))

        yield from sorted(choices, key=lambda free: -round(margin(free), 2))

    def fault_in(self, free: Sequence[int]) -> str | None:
        """Why these cannot be the free variables."""
        system, wanted = self.system, len(self.by_variance)
        if others := [j for j in free if not self.is_measured[j]]:
            return (
                "only measured variables with an uncertainty can be free, which rules out "
                f"{system.listing(others)}"
            )
        elimination = eliminate(self._balances, self.is_measured & ~self._mask(free))
        if len(tied := np.flatnonzero(np.diff(elimination.rest.indptr))):
            variables = np.sort(elimination.rest[tied[:1]].indices)
            fault = (
                "is fixed by the equations"
                if len(variables) == 1
                else "are tied to each other by the equations"
            )
            return f"{system.listing(variables)} {fault}"
        if len(free) != wanted:
            return (
                f"the model has {counted(wanted, 'free variable')}, and {len(free)} cannot determine the rest"
            )
        return None

    def require_valid(self, free: Sequence[int], instead: Sequence[int]) -> None:
        if fault := self.fault_in(free):
            names = ",".join(self.system.names[j] for j in instead)
            example = names if len(names) < _LONGEST_EXAMPLE else "the one made when free is left out"
            chosen = listing([self.system.names[j] for j in free]) or "Nothing"
            raise bad_input(
                "bad-free",
                f"{chosen} cannot be the free variables: {fault}. A choice that works is {example}.",
                self.system.file,
            )
