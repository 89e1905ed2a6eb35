"""The matrix J J' of many Jacobians with one pattern: its determinant, and projections on the null space of J.

Columns B of J may form a border. The matrix is then [[J J', B], [B', 0]], and its determinant is the same with
or without B's own part of J J'. Arrays have a row for each Jacobian.
"""

from types import ModuleType
from typing import NamedTuple, cast

import numpy as np

from ..arrays import Array, largest
from ..problem.system import System
from .dense import solve_each
from .engine import operations
from .engine.plan import layouts
from .engine.sums import Sums

_LONGEST_COLUMN = 16  # entries; each column fills a square of that size in J J'


class Pattern(NamedTuple):
    rows: Array
    columns: Array
    shape: tuple[int, int]


class Factorized(NamedTuple):
    factor: Array  # for `least_norm` and `tangent`, which take no border; NaN if the matrix is singular
    slopes: Array  # of `log_root`, by each entry of J
    log_root: Array | float  # half the log determinant, up to a constant; it may be left 0 if not asked for


class DenseGram:
    """For a small matrix, or one whose factor is nearly full."""

    def __init__(self, pattern: Pattern, border: Array) -> None:
        self.pattern, self.border = pattern, border

    def _matrices(self, values: Array) -> tuple[Array, Array]:
        """J and its solver side by side, with only J filled in; and the matrix."""
        (rows, columns, (height, width)), size = self.pattern, self.pattern.shape[0] + len(self.border)
        factor = np.zeros((len(values), 2, height, width))
        jacobian = factor[:, 0]
        jacobian[:, rows, columns] = values
        gram = jacobian @ jacobian.transpose(0, 2, 1)
        if not len(self.border):
            return factor, gram
        matrix, border = np.zeros((len(values), size, size)), jacobian[:, :, self.border]
        matrix[:, :height, :height] = gram
        matrix[:, :height, height:], matrix[:, height:, :height] = border, border.transpose(0, 2, 1)
        return factor, matrix

    def factorize(self, values: Array, with_determinant: bool) -> Factorized:
        (factor, matrix), (rows, columns, (height, _)) = self._matrices(values), self.pattern
        inverse = solve_each(matrix, np.broadcast_to(np.eye(matrix.shape[1]), matrix.shape))
        solver = np.matmul(inverse[:, :height, :height], factor[:, 0], out=factor[:, 1])
        if len(self.border):
            solver[:, :, self.border] += inverse[:, :height, height:]
        log_root = np.linalg.slogdet(matrix)[1] / 2 if with_determinant else 0.0
        return Factorized(factor, solver[:, rows, columns], log_root)

    def condition(self, values: Array) -> Array:
        return np.asarray(np.linalg.cond(self._matrices(values)[1]))

    def least_norm(self, factor: Array, residuals: Array) -> Array:
        """The shortest v for which J v is the residual."""
        return cast(Array, (residuals[:, None, :] @ factor[:, 1])[:, 0])

    def tangent(self, factor: Array, vectors: Array) -> Array:
        """The part of each vector that J maps to 0."""
        return cast(Array, vectors - self.least_norm(factor, (factor[:, 0] @ vectors[:, :, None])[:, :, 0]))


class _Split(NamedTuple):
    """Long columns cut into pieces, which extra rows hold equal (Vanderbei 1991). Those entries come last."""

    pattern: Pattern
    origins: Array  # of each column
    weights: Array  # of each entry of J
    links: Array  # the values of the extra entries


def _split(pattern: Pattern) -> _Split:
    rows, columns, (height, width) = pattern
    counts = np.bincount(columns, minlength=width)
    pieces = np.maximum(1, -(-counts // _LONGEST_COLUMN))
    position = np.argsort(np.lexsort((rows, columns))) - (np.cumsum(counts) - counts)[columns]
    own = (np.cumsum(pieces) - pieces)[columns] + position // _LONGEST_COLUMN
    origins = np.repeat(np.arange(width), pieces)
    linked = np.flatnonzero(origins[1:] == origins[:-1])
    extra = height + np.arange(len(linked))
    shape = height + len(linked), len(origins)
    split = Pattern(np.r_[rows, extra, extra], np.r_[own, linked, linked + 1], shape)
    return _Split(split, origins, np.sqrt(pieces)[columns], np.repeat([1.0, -1.0], len(linked)))


class SparseGram:
    """By the engine's L D L' and selected inverse. It raises TooDense where their tables would be too large."""

    def __init__(self, pattern: Pattern, border: Array, system: System) -> None:
        """The compiled engine is used if `system` has it."""
        self._system, self._split = system, (split := _split(pattern))
        rows, columns, shape = split.pattern
        self._layout = layout = layouts(rows, columns, shape, np.flatnonzero(np.isin(split.origins, border)))[
            1
        ]
        tables, entries = layout.tables, np.arange(len(pattern.rows))
        self._nodes, nodes = layout.equation_nodes[: pattern.shape[0]], layout.equation_nodes[pattern.rows]
        self._times = Sums.of(tables.size, nodes, entries, pattern.columns)
        self._transposed_times = Sums.of(pattern.shape[1], pattern.columns, entries, nodes)
        self._in_border = np.flatnonzero(np.isin(pattern.columns, border))
        border_nodes = layout.border_nodes[np.searchsorted(layout.border, columns[self._in_border])]
        self._border_places = tables.place(nodes[self._in_border], border_nodes)
        self._ends = len(entries), len(entries) + len(tables.rows)

    @property
    def products(self) -> int:
        """In one factorisation and its selected inverse."""
        return len(self._layout.tables.updates.left) + len(self._layout.tables.inverse.left)

    @property
    def _engine(self) -> ModuleType:
        return self._system.kernels.engine(0.0) or operations

    def _sums(self, sums: Sums, a: Array, b: Array) -> Array:
        self._engine.sum_products(sums, a, b, out := np.empty((len(sums.starts) - 1, a.shape[1])))
        return out

    def _parts(self, factor: Array) -> tuple[Array, Array, Array]:
        """J, L and the inverse of D, with a column for each Jacobian."""
        columns, (first, second) = np.ascontiguousarray(factor.T), self._ends
        return columns[:first], columns[first:second], columns[second:]

    def _invert(self, values: Array) -> tuple[Array, Array, Array]:
        """The factor; the entries of the split Jacobian, and the selected inverse, by columns."""
        layout, (_, _, weights, links), count = self._layout, self._split, len(values)
        factor = np.empty((self._ends[1] + layout.tables.size, count)).T
        jacobian, lower, inverse_pivots = self._parts(factor)
        jacobian[:] = values.T
        split = np.ones((len(weights) + len(links) + len(layout.border), count))
        np.multiply(jacobian, weights[:, None], out=split[: len(weights)])
        split[len(weights) : len(weights) + len(links)] = links[:, None]
        matrix = self._sums(layout.assembly, split, split)
        self._engine.invert(layout, matrix, lower, inverse_pivots, inverse := np.empty_like(matrix))
        is_singular = (inverse_pivots == 0).any(axis=0)
        inverse_pivots[:, is_singular] = inverse[:, is_singular] = np.nan
        return factor, split, inverse

    def factorize(self, values: Array, with_determinant: bool) -> Factorized:
        (factor, split, inverse), weights = self._invert(values), self._split.weights
        slopes = self._sums(self._layout.quadratic, split, inverse)[: len(weights)]
        slopes[self._in_border] += inverse[self._border_places]
        log_root = -np.log(np.abs(self._parts(factor)[2])).sum(axis=0) / 2 if with_determinant else 0.0
        return Factorized(factor, slopes.T * weights, log_root)

    def condition(self, values: Array) -> Array:
        """A lower bound, where the rows of J have a length of 1 or more."""
        return largest(self._invert(values)[2].T)

    def _normal(self, parts: tuple[Array, Array, Array], right: Array) -> Array:
        self._engine.substitute(self._layout, *parts[1:], right)
        return self._sums(self._transposed_times, parts[0], right).T

    def least_norm(self, factor: Array, residuals: Array) -> Array:
        right = np.zeros((self._layout.tables.size, len(residuals)))
        right[self._nodes] = residuals.T
        return self._normal(self._parts(factor), right)

    def tangent(self, factor: Array, vectors: Array) -> Array:
        parts = self._parts(factor)
        right = self._sums(self._times, parts[0], np.ascontiguousarray(vectors.T))
        return cast(Array, vectors - self._normal(parts, right))
