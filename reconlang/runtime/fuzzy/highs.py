"""One linear program in HiGHS, with every status checked and the work counted."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array, Numbers
from ..problem.diagnostics import ConvergenceError, bad_input
from ..problem.system import System

try:
    import highspy
except ImportError:
    raise bad_input("missing-extra", "Fuzzy reconciliation needs the package highspy.") from None

TOLERANCE = 1e-9  # HiGHS's, for feasibility; it accepts little less
NEGLIGIBLE = 1e-12  # a smaller coefficient or value is a rounded zero; also the least that HiGHS keeps
# Work is rows times simplex iterations, and a unit takes about 10 ns. The rest of a run is counted like this:
_SETUP_ROWS, _SETUP_ITERATIONS, _SETUP_WORK = 300, 50, 100_000
_ITERATIONS_PER_ROW = 100  # a simplex method that needs more is cycling
_PRIMAL, _DUAL = 4, 1  # values of the option simplex_strategy
_OPTIONS: dict[str, bool | str | float] = {
    "output_flag": False,
    "presolve": "off",
    "parallel": "off",  # `threads` is left alone: it must agree with what the caller's program has used
    "simplex_scale_strategy": 0,
    "small_matrix_value": NEGLIGIBLE,
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
}
_Status = highspy.HighsModelStatus


class Unbounded(Exception):
    """The objective has no limit."""


def release_scheduler() -> None:
    """Lets the caller's program run HiGHS afterwards, with any number of threads."""
    highspy.Highs.resetGlobalScheduler(True)


class LinearProgram:
    """Each solution starts from the basis of the last."""

    def __init__(self, system: System) -> None:
        self.system, self.work = system, 0
        self._highs: Any = highspy.Highs()
        self.solution: Any = None
        for name, value in _OPTIONS.items():
            self._set_option(name, value)

    def _failure(self, what: str) -> ConvergenceError:
        message = f"The linear programming solver {what}."
        return ConvergenceError(self.system.report("error", "not-converged", message))

    def _check(self, status: object, what: str) -> None:
        """A warning only says that negligible entries were dropped, which the check of each answer covers."""
        if status == highspy.HighsStatus.kError:
            raise self._failure(f"refused {what}")

    def _set_option(self, name: str, value: bool | str | float) -> None:
        self._check(self._highs.setOptionValue(name, value), f"the option {name}")

    def use_primal_simplex(self, primal: bool) -> None:
        """The primal method is the faster one while the last solution stays feasible."""
        self._set_option("simplex_strategy", _PRIMAL if primal else _DUAL)

    @property
    def column_count(self) -> int:
        return int(self._highs.getNumCol())

    def add_columns(self, count: int, low: Numbers, high: Numbers, cost: float = 0.0) -> Array:
        first, starts, none = self.column_count, np.zeros(count, dtype=np.int32), np.zeros(0, dtype=np.int32)
        low, high, costs = (np.full(count, value, dtype=float) for value in (low, high, cost))
        self._check(self._highs.addCols(count, costs, low, high, 0, starts, none, np.zeros(0)), "a variable")
        return np.arange(first, first + count, dtype=np.int32)

    def add_rows(self, matrix: sparse.csr_array, low: Numbers, high: Numbers) -> Array:
        first, count = self._highs.getNumRow(), matrix.shape[0]
        low, high = (np.full(count, limit, dtype=float) for limit in (low, high))
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        status = self._highs.addRows(count, low, high, matrix.nnz, starts, columns, matrix.data)
        self._check(status, "a constraint whose numbers differ too much in size")
        return np.arange(first, first + count, dtype=np.int32)

    def add_pairs(self, terms: list[tuple[Array, Numbers]], low: Numbers, high: Numbers) -> Array:
        """Rows of a few terms each; a term is the columns and coefficients for all the rows."""
        count = len(terms[0][0])
        columns, values = (
            np.column_stack([np.broadcast_to(term[part], count) for term in terms]).ravel() for part in (0, 1)
        )
        starts = np.arange(count + 1) * len(terms)
        matrix = sparse.csr_array((values.astype(float), columns, starts), (count, self.column_count))
        return self.add_rows(matrix, low, high)

    def set_entries(self, rows: Array, columns: Array, values: Array) -> None:
        for status in set(map(self._highs.changeCoeff, rows.tolist(), columns.tolist(), values.tolist())):
            self._check(status, "a coefficient")

    def set_costs(self, columns: Array, costs: Array) -> None:
        self._check(self._highs.changeColsCost(len(columns), columns, costs), "an objective")

    def bound_rows(self, rows: Array, low: Numbers, high: Numbers) -> None:
        limits = (np.full(len(rows), limit, dtype=float).tolist() for limit in (low, high))
        for status in set(map(self._highs.changeRowBounds, rows.tolist(), *limits)):
            self._check(status, "the limits of a constraint")

    def bound_columns(self, columns: Array, low: Numbers, high: Numbers) -> None:
        low, high = (np.full(len(columns), limit, dtype=float) for limit in (low, high))
        status = self._highs.changeColsBounds(len(columns), columns.astype(np.int32), low, high)
        self._check(status, "the bounds of a variable")

    def _iterations(self) -> int:
        """After a failed run HiGHS has no count, and gives whatever was in its memory."""
        status, count = self._highs.getInfoValue("simplex_iteration_count")
        return max(int(count), 0) if status == highspy.HighsStatus.kOk else 0

    def solve(self, is_right: Callable[[Array], bool]) -> Array | None:
        """All columns at the optimum, or None if there is no feasible point. `is_right` checks an answer."""
        rows = self._highs.getNumRow() + _SETUP_ROWS
        self._set_option("simplex_iteration_limit", _ITERATIONS_PER_ROW * rows)
        for is_afresh in (False, True):  # a warm start can mislead
            if is_afresh:
                self._check(self._highs.clearSolver(), "to start afresh")
            has_failed = self._highs.run() == highspy.HighsStatus.kError
            status = _Status.kSolveError if has_failed else self._highs.getModelStatus()
            self.work += _SETUP_WORK + rows * (self._iterations() + _SETUP_ITERATIONS)
            if status == _Status.kUnbounded:
                raise Unbounded
            if status == _Status.kOptimal:
                self.solution = self._highs.getSolution()
                if is_right(values := np.array(self.solution.col_value)):
                    return values
        if status == _Status.kInfeasible:
            return None
        if status == _Status.kUnboundedOrInfeasible:
            raise Unbounded
        if status == _Status.kOptimal:
            raise self._failure("gave values that do not satisfy the equations")
        raise self._failure(f"gave up: {self._highs.modelStatusToString(status)}")
