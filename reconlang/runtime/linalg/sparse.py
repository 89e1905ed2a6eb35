"""The KKT system of a large model. A batch is solved as one block-diagonal system.

With G the Jacobian in units of each variable's uncertainty, and R the correlations, the system is

    [ G R G'   G_b ] [ multipliers ]   [ imbalance ]
    [ G_b'    -H   ] [ border      ] = [     0     ]

Most variables are condensed into G R G'. The border holds the unknowns, with H = 0; readings too vague to
condense without losing digits; and dense columns, which would fill the matrix. Unknown and vague variables
keep some variance in G R G' too, which changes no result and keeps that block regular (Golub and Greif 2003).
"""

from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Array, jitter
from ..problem.least_squares import Prior
from .elimination import Projection, Sparse, eliminate, eliminate_unknowns, row_indices, row_reduce
from .linearized import Basis, Kkt, Linearized, Merged
from .selected_inverse import PIVOT_THRESHOLD, quadratic_diagonal, selected_inverse

_VAGUE = 1e5  # a reading's variance over what the balances allow; condensing loses that many digits
_DENSE_COLUMN = 60  # equations that hold one variable
_ILL_CONDITIONED = 1e9  # growth in a solve that calls for a search for dependent equations
_GROWTH_MARGIN = 100  # if that search leaves the growth high, it is not repeated until this much more
_SINGULAR = 1e13  # growth that leaves three digits, and is never tolerated
_NEARLY_DEPENDENT = 1e-6  # the normal equations square this, which leaves four digits
_RESOLVED = 1e-14  # the least share of a sum of squares that a subtraction still shows
_SCALING_ROUNDS = 4  # equations through which an unknown looks for a reading to take its scale from
_LONE_SCALE = 0.01  # of its value, for an unknown that finds none
_ROUNDING_SCALE = 1e-6  # of that scale: how far rounding elsewhere reaches an unknown whose own terms are 0
_CANCELLED_VARIANCE = 1e-7  # of the condensed variance; a smaller result has lost half of its digits
_ZERO_VARIANCE = 1e-13  # of the condensed variance; rounding alone leaves this much
_UNRESOLVED_INFORMATION = 1e-9  # the selected inverse gives noise below this
_MOST_SOLVES = 500  # for such readings, one each; the others get no test
_ROWS_PER_SOLVE = 1000  # with fewer variances to mend than one in so many, solves beat a new selected inverse
_NEGLIGIBLE_WEIGHT = 1e-7  # of the largest, in a combination of equations
_COLUMNS_AT_ONCE = 64  # of a covariance matrix, to bound the memory


def _diagonal(values: Array) -> Sparse:
    return sparse.diags_array(values, format="csr")


class SparseKkt:
    condensed: Array  # the variance with which each variable enters G R G'
    in_border: Array
    is_dense: Array
    ordering: Array | None  # reduces fill; found once, and kept while the pattern stays

    def __init__(self, linearized: Linearized, prior: Prior, x: Array, previous: Kkt | Basis | None) -> None:
        self.linearized, self.prior, self.batch = linearized, prior, len(x)
        height, width = linearized.shape
        members = np.arange(self.batch)[:, None]
        self.rows = (linearized.rows + height * members).ravel()
        self.columns = (linearized.columns + width * members).ravel()
        self.shape = self.batch * height, self.batch * width
        self.indptr = np.concatenate([[0], np.cumsum(np.bincount(self.rows, minlength=self.shape[0]))])
        self.unknown, self.variance = prior.unknown.ravel(), prior.variance.ravel()
        first, second = ((prior.pairs[:, side] + width * members).ravel() for side in (0, 1))
        half = sparse.coo_array((prior.correlation.ravel(), (first, second)), (self.shape[1],) * 2)
        self.correlation = (half + half.T).tocsr() if len(first) else None
        self.uncorrelated = np.bincount(np.concatenate([first, second]), minlength=self.shape[1]) == 0
        self.weakest_pivot = np.ones(self.batch)
        self.tolerated_growth: float = getattr(previous, "tolerated_growth", _ILL_CONDITIONED)

        # From the cheapest guess at a basis to the dearest search for one.
        if isinstance(previous, SparseKkt):
            self.condensed, self.in_border = previous.condensed, previous.in_border
            self.is_dense, self.ordering = previous.is_dense, previous.ordering
            if self._factorize(previous.basis) < self.tolerated_growth:
                return
        self._partition(x)
        if isinstance(previous, Basis) and self._factorize(previous) < self.tolerated_growth:
            return
        if self._factorize(self._find_basis(check_rows=False)) < self.tolerated_growth:
            return
        growth = self._factorize(self._find_basis(check_rows=True))
        if not np.isfinite(growth):
            raise np.linalg.LinAlgError("no part of full rank could be factorised")
        self.tolerated_growth = max(_ILL_CONDITIONED, min(_GROWTH_MARGIN * growth, _SINGULAR))

    def _matrix(self, values: Array) -> Sparse:
        return sparse.csr_array((values.ravel(), self.columns, self.indptr), self.shape)

    def _row_sums(self, values: Array) -> Array:
        return np.bincount(self.rows, values, self.shape[0])

    def _allowed_variance(self, variance: Array) -> Array:
        """For each variable, the least variance that one equation and the others in it would give it."""
        squares = self.linearized.values.ravel() ** 2
        own = squares * variance[self.columns]
        others = self._row_sums(own)[self.rows] - own
        usable = (squares > 0) & (others + own > 0)
        least = np.full(self.shape[1], np.inf)
        np.minimum.at(
            least, self.columns[usable], np.maximum(others, _RESOLVED * own)[usable] / squares[usable]
        )
        return least

    def _partition(self, x: Array) -> None:
        """Decides which variables go in the border."""
        variance = np.where(self.unknown, 0.0, self.variance)
        for _ in range(_SCALING_ROUNDS):
            if not (waiting := self.unknown & (variance == 0)).any():
                break
            variance = np.where(waiting, np.nan_to_num(self._allowed_variance(variance), posinf=0), variance)
        typical = np.where(np.isfinite(x) & (x != 0), np.abs(x), 1.0).ravel()
        variance = np.where(self.unknown & (variance == 0), (_LONE_SCALE * typical) ** 2, variance)
        allowed = self._allowed_variance(variance)
        vague = ~self.unknown & self.uncorrelated & (variance > _VAGUE * allowed)
        entries = np.bincount(self.columns, minlength=self.shape[1])
        self.is_dense = (entries > _DENSE_COLUMN) & self.uncorrelated & (variance > 0)
        self.condensed = np.where(vague, allowed, variance)
        self.in_border, self.ordering = self.unknown | vague | self.is_dense, None

    @cached_property
    def _projection(self) -> Projection:
        scale = np.sqrt(np.where(self.variance > 0, self.condensed, 0.0))
        return eliminate_unknowns(
            self._matrix(self.linearized.traced.ravel() * scale[self.columns]), self.unknown
        )

    def _find_basis(self, check_rows: bool) -> Basis:
        """Without `check_rows`, every row of C that is not empty is taken to be independent."""
        independent, basic = np.zeros(self.shape[0], dtype=bool), np.zeros(self.shape[1], dtype=bool)
        self.ordering = None
        if not check_rows and not self.unknown.any():
            weighted = np.abs(self.linearized.values.ravel()) * self.condensed[self.columns]
            independent = self._row_sums(weighted) > 0
        else:
            elimination, rest, balances, _ = self._projection
            rows, columns = elimination.pivots()
            independent[rows] = basic[columns] = True
            useful = np.diff(balances.indptr) > 0
            if check_rows:
                useful = eliminate(balances, ~self.unknown, tolerance=_NEARLY_DEPENDENT).pivots()[0]
            independent[rest[useful]] = True
        return Basis(independent.reshape(self.batch, -1), basic.reshape(self.batch, -1))

    def _factorize(self, basis: Basis) -> float:
        """Returns the growth in a solve, which estimates the condition number. NaN if singular."""
        self.basis, kept = basis, basis.independent.ravel()
        nonbasic = self.unknown & ~basis.basic.ravel()
        self.scale = np.sqrt(np.where(nonbasic, 0.0, self.condensed))
        self.least_conditioning: Array | float = _ROUNDING_SCALE * np.sqrt(self.condensed).reshape(
            self.batch, -1
        )
        values = self.linearized.values.ravel() * self.scale[self.columns]
        lengths = np.sqrt(self._row_sums(values**2))
        self.row_scale = np.where(kept & (lengths > 0), 1 / np.where(lengths > 0, lengths, 1), 0.0)
        self.scaled = self._matrix(values * self.row_scale[self.rows])
        self.spread = self.scaled.T.tocsr()  # R G', for the condensed part of each variable
        self.border = np.flatnonzero(self.in_border & ~nonbasic)
        border_rows = self.spread[self.border] if len(self.border) else None
        if self.is_dense.any():
            self.spread = _diagonal(~self.is_dense * 1.0) @ self.spread
        if self.correlation is not None:
            self.spread = self.spread + self.correlation @ self.spread
        matrix = self.scaled @ self.spread
        if not kept.all():
            matrix = matrix + _diagonal(~kept * 1.0)
        if border_rows is not None:
            rest = (self.variance - self.condensed * ~self.is_dense)[self.border]
            corner = _diagonal(-self.condensed[self.border] / rest)
            matrix = sparse.block_array(
                [[matrix, border_rows.T.tocsr()], [border_rows, corner]], format="csr"
            )
        self.matrix = matrix
        try:
            self._decompose()
            return float(np.abs(self._solve(jitter(matrix.shape[0], 10))).max(initial=0))
        except RuntimeError:
            return np.nan

    def _decompose(self) -> None:
        options = {"SymmetricMode": True, "Equil": False}
        settings = {"diag_pivot_thresh": PIVOT_THRESHOLD, "relax": 1, "panel_size": 1, "options": options}
        self.order = self.ordering
        if self.order is None:
            self.factor = splu(self.matrix.T, "MMD_AT_PLUS_A", **settings)
            self.ordering = np.argsort(self.factor.perm_c)
        else:
            self.factor = splu(self.matrix[self.order][:, self.order].T, "NATURAL", **settings)

    def _solve(self, right: Array) -> Array:
        if self.order is None:
            return cast(Array, self.factor.solve(right))
        solution = np.empty_like(right)
        solution[self.order] = self.factor.solve(right[self.order])
        return solution

    def _solve_refined(self, right: Array) -> Array:
        """Beside a vague reading the multipliers are small differences; one refinement restores their digits."""
        solution = self._solve(right)
        if self.unknown[self.border].all():
            return solution
        return solution + self._solve(right - self.matrix @ solution)

    def solve(self, residual: Array, offset: Array) -> tuple[Array, Array]:
        imbalance = residual + self.linearized.times(offset) if offset.any() else residual
        solution = self._solve_refined(np.pad(imbalance.ravel() * self.row_scale, (0, len(self.border))))
        multipliers = solution[: self.shape[0]]
        adjustment = self.spread @ multipliers
        adjustment[self.border] += solution[self.shape[0] :]
        change = offset - (adjustment * self.scale).reshape(self.batch, -1)
        return change, (multipliers * self.row_scale).reshape(self.batch, -1)

    def classes(self) -> tuple[Array, Array]:
        return self._classes

    @cached_property
    def _classes(self) -> tuple[Array, Array]:
        in_balance = np.zeros(self.shape[1], dtype=bool)
        if not self.unknown.any():  # C is then the Jacobian itself
            in_balance[self.columns[self.linearized.traced.ravel() != 0]] = True
            return (in_balance & (self.variance > 0)).reshape(self.batch, -1), self.prior.unknown
        in_balance[self._projection.balances.indices] = True
        undetermined = self._projection.undetermined(self.unknown)
        return in_balance.reshape(self.batch, -1), undetermined.reshape(self.batch, -1)

    def _influence(self) -> Sparse:
        """T, with a row for each variable: the scaled covariance is R - T K^-1 T'."""
        count = len(self.border)
        own = sparse.csr_array((np.ones(count), (self.border, np.arange(count))), (self.shape[1], count))
        return sparse.hstack([self.spread, own], format="csr")

    def _scaled_variances(self) -> tuple[Array, Array]:
        influence = self._influence()
        columns = _diagonal(~self.in_border * 1.0) @ self.scaled.T.tocsr()
        columns.resize(influence.shape)
        pattern = abs(influence) + abs(columns)
        pattern.data[:] = 1
        inverse = selected_inverse(self.matrix, pattern.T.tocsr() @ pattern)
        explained = quadratic_diagonal(inverse, influence)
        information = explained if self.correlation is None else quadratic_diagonal(inverse, columns)
        return ~self.is_dense - explained, information

    def _scaled_variances_by_solves(self, variables: Array) -> Array:
        rows = (row.toarray().ravel() for row in self._influence()[variables])
        explained = np.array([row @ self._solve_refined(row) for row in rows])
        return cast(Array, ~self.is_dense[variables] - explained)

    def _move_to_border(self, variables: Array, remaining: Array) -> bool:
        """Condenses these variables with only about the variance that remains of them, if that can be done."""
        before = self.condensed, self.in_border
        smaller = self.condensed * np.maximum(remaining, _CANCELLED_VARIANCE / 10)
        self.condensed = np.where(variables, smaller, self.condensed)
        self.in_border, self.ordering = self.in_border | variables, None
        if self._factorize(self.basis) < self.tolerated_growth:
            return True
        (self.condensed, self.in_border), self.ordering = before, None
        self._factorize(self.basis)
        return False

    def variances(self) -> tuple[Array, Array]:
        remaining, information = self._scaled_variances()
        for _ in range(2):  # a variance far below its prior is a small difference of large numbers
            cancelled = (
                (remaining < _CANCELLED_VARIANCE) & (self.scale > 0) & ~self.is_dense & self.uncorrelated
            )
            if not cancelled.any() or not self._move_to_border(cancelled, remaining):
                break
            if cancelled.sum() * _ROWS_PER_SOLVE < self.matrix.shape[0]:
                remaining[cancelled] = self._scaled_variances_by_solves(np.flatnonzero(cancelled))
            else:
                remaining, information = self._scaled_variances()
        # The selected inverse cannot resolve a reading far more precise than its balances, but a solve can.
        in_balance = self.classes()[0].ravel()
        unresolved = np.flatnonzero(in_balance & ~self.in_border & (information < _UNRESOLVED_INFORMATION))
        information[unresolved[_MOST_SOLVES:]] = np.nan
        for j, column in zip(unresolved, self.scaled[:, unresolved[:_MOST_SOLVES]].T.tocsr()):
            right = np.pad(column.toarray().ravel(), (0, len(self.border)))
            information[j] = right @ self._solve_refined(right)
        variance = np.where(remaining > _ZERO_VARIANCE, remaining, 0.0) * self.scale**2
        own = np.where(self.unknown | (self.variance == 0), np.inf, self.variance)
        information = np.where(self.in_border, 1 - variance / own, information) / own
        return variance.reshape(self.batch, -1), information.reshape(self.batch, -1)

    def covariance_times(self, vector: Array) -> Array:
        scaled = vector.ravel() * self.scale
        solution = self._solve(np.concatenate([self.spread.T @ scaled, scaled[self.border]]))
        result = scaled * ~self.is_dense - self.spread @ solution[: self.shape[0]]
        result[self.border] -= solution[self.shape[0] :]
        if self.correlation is not None:
            result += self.correlation @ scaled
        return cast(Array, (result * self.scale).reshape(self.batch, -1))

    def covariance(self, variables: list[int]) -> Array:
        influence, scale = self._influence()[variables], self.scale[variables]
        covariance = (np.equal.outer(variables, variables) & ~self.is_dense[variables]) * 1.0
        if self.correlation is not None:
            covariance += self.correlation[variables][:, variables].toarray()
        for first in range(0, len(variables), _COLUMNS_AT_ONCE):
            block = slice(first, first + _COLUMNS_AT_ONCE)
            covariance[:, block] -= influence @ self._solve(influence[block].T.toarray())
        return cast(Array, covariance * np.outer(scale, scale))

    def signatures(self) -> Array:
        balances, height = self._projection.balances.real, self.linearized.shape[0]
        sizes = row_reduce(np.maximum, np.abs(balances.data), balances.indptr, 1.0)
        weights = jitter(3 * height, 5).reshape(height, 3)[self._projection.rows % height] / sizes[:, None]
        return cast(Array, (balances.T @ weights).reshape(self.batch, -1, 3))

    def merged(self, values: Array, residual: Array) -> list[Merged]:
        height = self.linearized.shape[0]
        filled = np.flatnonzero(np.diff(self._projection.balances.indptr))
        merging = sparse.csr_array(self._projection.merging[filled].real)
        merging.sort_indices()
        rows = merging @ self._matrix(values.ravel() * self.prior.sd.ravel()[self.columns])
        variances = np.bincount(row_indices(rows), rows.data**2, len(filled)).astype(float)
        if self.correlation is not None:
            variances += quadratic_diagonal(self.correlation, rows)
        members, imbalances = self._projection.rows[filled] // height, merging @ residual.ravel()
        parts, ends = (merging.indices % height).tolist(), merging.indptr.tolist()
        each = zip(members.tolist(), ends, ends[1:], imbalances.tolist(), variances.tolist())
        return [
            Merged(member, parts[start:end], imbalance, variance)
            for member, start, end, imbalance, variance in each
            if variance > 0
        ]

    def dependency(self, member: int, row: int) -> Array:
        height = self.linearized.shape[0]
        gradient = self._matrix(self.linearized.values)[[member * height + row]].toarray()[0] * self.scale
        multipliers = self._solve(self._influence().T @ gradient)[: self.shape[0]]
        multipliers[np.abs(multipliers) < _NEGLIGIBLE_WEIGHT * np.abs(multipliers).max(initial=0)] = 0
        weights = -(multipliers * self.row_scale).reshape(self.batch, -1)[member]
        weights[row] = 1
        return cast(Array, weights)
