"""The KKT system of a small model, by Gauss-Jordan elimination (Madron 1992; Cencic 2018, Eq. 2.7).

Columns are measured in standard deviations and pivoting is complete, so the vaguest variables become the
dependent ones and what is left to invert is well conditioned whatever the units.

This eliminates unknowns as `elimination` does, but on a whole batch at once, with pivots of its own for each
member. It needs no scipy, whose import would double the time of a small run.
"""

from typing import cast

import numpy as np

from ..arrays import Array, jitter, largest
from ..problem.least_squares import Prior
from .linearized import Basis, Linearized, Merged
from .rounding import CANCELLED, WEAK_PIVOT, drop_cancelled, perturb, surviving_share


def _apply(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[:, :, None])[:, :, 0]


class DenseKkt:
    least_conditioning: Array | float = 0.0  # cancellations are set to exactly zero

    def __init__(self, linearized: Linearized, prior: Prior, x: Array, lenient: Array | None = None) -> None:
        """In the members that are marked `lenient`, equations that nearly follow from others are left out too."""
        self.linearized, self.prior = linearized, prior
        self._tolerance = (
            CANCELLED if lenient is None else np.where(lenient, WEAK_PIVOT, CANCELLED)[:, None, None]
        )
        batch, (height, width) = len(x), linearized.shape
        self.unknown = prior.unknown
        self.scale = np.where(self.unknown, np.abs(x) + (x == 0), prior.sd)
        # [J | I]: the right half records which equations each row combines.
        table = np.zeros((batch, height, width + height), dtype=complex)
        table[:, linearized.rows, linearized.columns] = linearized.traced * self.scale[:, linearized.columns]
        table[:, np.arange(height), width + np.arange(height)] = 1
        sizes = largest(table.real[:, :, :width])
        table /= np.where(sizes > 0, sizes, 1)[:, :, None]
        self.pivots = np.full((batch, height), -1)
        self.weakest_pivot = np.ones(batch)

        self._eliminate(table, self.unknown)
        self._holds_no_unknown = self.pivots < 0
        self._merging = table.real[:, :, width:].copy()
        self._eliminate(table, ~self.unknown)

        reduced, self.combination = table.real[:, :, :width], table.real[:, :, width:].copy()
        self.is_balance = self._holds_no_unknown & (self.pivots >= 0)
        self.balances = reduced * self.is_balance[:, :, None]
        self.placement = (self.pivots[:, None, :] == np.arange(width)[:, None]) * 1.0  # variable by pivot row
        self.is_pivot = self.placement.any(axis=2)
        self.dependence = -reduced * ~self.is_pivot[:, None, :]  # of each row's pivot on the free variables
        self.basis = Basis(self.pivots >= 0, self.is_pivot & self.unknown)
        self.spread = self._times_correlation(self.balances)
        gram = self.spread @ self.balances.transpose(0, 2, 1)
        gram[:, np.arange(height), np.arange(height)] += ~self.is_balance
        self.inverse = np.linalg.inv(gram)

    def _eliminate(self, table: Array, eligible: Array) -> None:
        batch, height, _ = table.shape
        width, members = eligible.shape[1], np.arange(batch)
        for turn in range(height if eligible.any() else 0):
            score = np.abs(table.real[:, :, :width]) * (eligible[:, None, :] & (self.pivots < 0)[:, :, None])
            flat = score.reshape(batch, -1)  # of equal pivots the first is taken, whatever rounding says
            i, j = np.divmod(
                (flat >= (1 - CANCELLED) * flat.max(axis=1, keepdims=True)).argmax(axis=1), width
            )
            found = score[members, i, j] > 0
            if not found.any():
                return
            pivot = np.where(found, table[members, i, j], 1)
            self.weakest_pivot = np.minimum(self.weakest_pivot, surviving_share(pivot))
            row = table[members, i] / pivot[:, None]
            weights = table[members, :, j] * found[:, None]
            perturb(row, jitter(row.shape[1] + turn, 4)[turn:])
            row[members[found], j[found]] = 1
            table -= weights[:, :, None] * row[:, None, :]
            table[members, i] = row
            drop_cancelled(table, self._tolerance)
            self.pivots[members[found], i[found]] = j[found]

    def _times_correlation(self, matrices: Array) -> Array:
        product = matrices.copy()
        for position, (first, second) in enumerate(self.prior.pairs):
            correlation = self.prior.correlation[:, position, None]
            product[:, :, first] += correlation * matrices[:, :, second]
            product[:, :, second] += correlation * matrices[:, :, first]
        return product

    def solve(self, residual: Array, offset: Array) -> tuple[Array, Array]:
        combined = _apply(self.combination, residual)
        wanted = offset / np.where(self.scale > 0, self.scale, np.inf)
        multipliers = _apply(self.inverse, combined * self.is_balance + _apply(self.balances, wanted))
        free = wanted - _apply(self.spread.transpose(0, 2, 1), multipliers)
        change = np.where(
            self.is_pivot, _apply(self.placement, _apply(self.dependence, free) - combined), free
        )
        return change * self.scale, _apply(self.combination.transpose(0, 2, 1), multipliers)

    def classes(self) -> tuple[Array, Array]:
        nonbasic = self.unknown & ~self.is_pivot
        follows_nonbasic = _apply(self.placement, _apply(np.abs(self.dependence), nonbasic * 1.0)) > 0
        return (self.balances != 0).any(axis=1), nonbasic | follows_nonbasic

    def _influence(self) -> tuple[Array, Array]:
        """L, the dependence of every variable on the free measured ones, and L times their covariance."""
        free = ~self.is_pivot & ~self.unknown
        influence = (self.placement @ self.dependence + np.eye(free.shape[1])) * free[:, None, :]
        explained = influence @ self.spread.transpose(0, 2, 1) @ self.inverse @ self.spread
        return influence, self._times_correlation(influence) - explained

    def variances(self) -> tuple[Array, Array]:
        influence, weighted = self._influence()
        information = (self.inverse @ self.balances * self.balances).sum(axis=1)
        variance = np.maximum((influence * weighted).sum(axis=2), 0) * self.scale**2
        return variance, information / np.where(self.scale > 0, self.scale, np.inf) ** 2

    def covariance_times(self, vector: Array) -> Array:
        free = ~self.is_pivot & ~self.unknown
        scaled = vector * self.scale
        force = (
            scaled
            + _apply(self.dependence.transpose(0, 2, 1), _apply(self.placement.transpose(0, 2, 1), scaled))
        ) * free
        return self.solve(
            np.zeros(self.pivots.shape), self._times_correlation(force[:, None])[:, 0] * self.scale
        )[0]

    def covariance(self, variables: list[int]) -> Array:
        influence, weighted = (
            matrix[0, variables] * self.scale[0, variables, None] for matrix in self._influence()
        )
        return cast(Array, weighted @ influence.T)

    def signatures(self) -> Array:
        height = self.balances.shape[1]
        return cast(Array, self.balances.transpose(0, 2, 1) @ jitter(3 * height, 5).reshape(height, 3))

    def merged(self, values: Array, residual: Array) -> list[Merged]:
        linearized = self.linearized
        jacobian = np.zeros((len(values), *linearized.shape))
        jacobian[:, linearized.rows, linearized.columns] = values * self.prior.sd[:, linearized.columns]
        rows, imbalance = self._merging @ jacobian, _apply(self._merging, residual)
        variance = (rows * self._times_correlation(rows)).sum(axis=2)
        gross = ((np.abs(self._merging) @ np.abs(jacobian)) ** 2).sum(axis=2)
        return [
            Merged(
                member,
                np.flatnonzero(self._merging[member, i]).tolist(),
                imbalance[member, i],
                variance[member, i],
            )
            for member, i in np.argwhere(self._holds_no_unknown & (variance > CANCELLED**2 * gross)).tolist()
        ]

    def dependency(self, member: int, row: int) -> Array:
        return cast(Array, self.combination[member, row] / self.combination[member, row, row])


def solve_each(matrices: Array, right: Array) -> Array:
    """NaN for a singular member, where numpy would give up on the whole batch."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(matrices)[0] == 0
        regular = np.where(singular[:, None, None], np.eye(matrices.shape[1]), matrices)
        return np.where(singular[:, None, None], np.nan, np.linalg.solve(regular, right))
