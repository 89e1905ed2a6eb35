"""Square matrices with one pattern, each factorised with pivots of its own. Arrays have a row for each."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array
from .dense import solve_each

_DENSE = 120  # rows, up to which dense algebra is the faster


class SquareMatrices:
    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        self.rows, self.columns, self.size = rows, columns, size
        self.numbers = size**2 if size <= _DENSE else len(rows)  # that each matrix takes

    def _dense(self, values: Array) -> Array:
        matrices = np.zeros((len(values), self.size, self.size))
        matrices[:, self.rows, self.columns] = values
        return matrices

    def _factors(self, values: Array) -> Iterator[tuple[int, Any]]:
        """Of those that are regular, each with its number."""
        from scipy.sparse.linalg import splu

        matrix = sparse.csc_array((np.arange(len(self.rows)), (self.rows, self.columns)), (self.size,) * 2)
        order = matrix.data
        for k in np.flatnonzero(np.isfinite(values).all(axis=1)).tolist():
            matrix.data = values[k, order]
            try:
                yield k, splu(matrix, relax=1, panel_size=1)  # a plant has no dense blocks to gain from
            except RuntimeError:
                continue

    def solve(self, values: Array, right: Array) -> Array:
        """`right` has a matrix for each. NaN where one is singular."""
        if self.size <= _DENSE:
            return solve_each(self._dense(values), right)
        solutions = np.full(right.shape, np.nan)
        for k, factor in self._factors(values):
            solutions[k] = factor.solve(right[k])
        return solutions

    def log_determinants(self, values: Array) -> Array:
        """Of their magnitudes; minus infinity where one is singular."""
        if self.size <= _DENSE:
            return np.asarray(np.linalg.slogdet(self._dense(values))[1])
        found = np.full(len(values), -np.inf)
        for k, factor in self._factors(values):
            found[k] = np.log(np.abs(factor.U.diagonal())).sum()
        return found
