"""A model's least squares problems, handed to the sparse engine of `linalg/engine/`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..arrays import Array, by_column
from ..linalg.engine import kernel
from ..linalg.engine.plan import (
    DOF,
    DOUBTS,
    IMPRECISE,
    LARGEST_TEST,
    STATISTIC,
    Fit,
    Layout,
    Plan,
    Rows,
    layouts,
    make_plan,
)
from ..linalg.engine.symbolic import TooDense
from ..linalg.engine.tolerances import MOST_GAPS
from ..linalg.losses import SQUARES, Loss
from ..optimize.driver import fits_badly
from ..optimize.kinks import across_kinks
from ..optimize.local import fits_better
from ..optimize.starts import starting_point
from ..optimize.terms import has_kinks
from ..problem.codes import REDUNDANT, UNOBSERVABLE
from ..problem.leaks import with_leaks
from ..problem.least_squares import Problem
from ..problem.system import System
from .engine_bounds import hold_bounds

_MOST_LAYOUTS = 6
_KINK_ROWS = 256  # at once; each may have a start for every kink
_RESCALING = 1.37  # anything but a power of two
_AGREEMENT = 2e-6  # relative; five digits are promised, and the two errors may partly agree by chance


def _by_variable(problem: Problem, table: Array) -> Array:
    """From a row for each observation. NaN for a variable that has none."""
    width = problem.system.shape[1]
    if np.array_equal(problem.observed, np.arange(width)):
        return table
    spread = np.full((width, table.shape[1]), np.nan)
    spread[problem.observed] = table
    return spread


def _with_whole_lines(table: Array) -> Array:
    """Some columns of a wider array will do."""
    return table if table.strides[1] == table.itemsize else np.ascontiguousarray(table)


def _layouts(system: System, border: Array) -> tuple[Layout, Layout]:
    """The analysis depends on the pattern alone, so a model keeps the last few."""
    kept, key = system.memo.setdefault("layouts", {}), border.tobytes()
    if (found := kept.get(key)) is None:
        if len(kept) >= _MOST_LAYOUTS:
            kept.clear()
        found = kept[key] = layouts(system.rows, system.columns, system.shape, border)
    return cast(tuple[Layout, Layout], found)


@dataclass(frozen=True)
class Engine:
    typical: Problem  # one row
    plan: Plan
    start: Array  # about its solution
    seconds: float  # what the job would take on numpy
    one_row: bool = False

    @staticmethod
    def serves(problem: Problem) -> bool:
        is_independent = not len(problem.pairs) and problem.shares is None
        return is_independent and not problem.has_repeats and len(problem.system.rows) > 0

    @classmethod
    def prepare(
        cls, typical: Problem, x: Array, border: Array, implied: Array, seconds: float
    ) -> "Engine | None":
        """For rows like the one of `typical`, which `x` about solves. None if the factor would be too full."""
        system = typical.system
        try:
            both = _layouts(system, border)
        except TooDense:
            return None
        jacobian = np.nan_to_num(system.evaluate(x[None], typical.constants).jacobian[0], posinf=0, neginf=0)
        return cls(
            typical, make_plan(system, both, jacobian, typical.prior.variance[0], x, implied), x, seconds
        )

    @classmethod
    def from_readings(cls, typical: Problem, border: Array, seconds: float) -> "Engine | None":
        """With no solve. None where unknowns inside functions would need the search for a start."""
        system = typical.system
        if typical.prior.unknown.any() and not system.is_multilinear:
            return None
        none_implied = np.zeros(system.shape[0], dtype=bool)
        return cls.prepare(typical, starting_point(typical)[0], border, none_implied, seconds)

    @property
    def system(self) -> System:
        return self.typical.system

    def with_leaks(self) -> "Engine | None":
        typical, plan = with_leaks(self.typical), self.plan
        start = np.pad(self.start, (0, typical.system.shape[1] - len(self.start)))
        leaky = self.prepare(typical, start, np.flatnonzero(plan.in_border), plan.implied, self.seconds)
        return leaky and replace(leaky, one_row=self.one_row)

    @property
    def backend(self) -> str:
        return "numpy" if self._kernel is kernel.reconcile else "cython"

    @property
    def _kernel(self) -> Callable[[System, Plan, Rows, Loss, bool, Fit], None]:
        kernels = self.system.kernels
        compiled = kernels.equations(self.seconds).BACKEND == "cython" and kernels.engine(
            self.seconds, self.one_row
        )
        return compiled.reconcile if compiled else kernel.reconcile

    def run(self, rows: Rows, loss: Loss, warm: bool, out: Fit | None = None) -> Fit:
        """With no regard to bounds."""
        out = out or Fit.empty(*rows.reading.shape)
        self._kernel(self.system, self.plan, rows, loss, warm, out)
        if len(imprecise := np.flatnonzero(out.is_certain & (out.totals[IMPRECISE] > 0))):
            out.totals[DOUBTS, imprecise] = ~self._survives_rounding(rows, loss, out, imprecise)
        doubtful = np.flatnonzero(out.totals[DOUBTS])
        gaps = np.isnan(rows.reading[:, doubtful][~self.plan.in_border]).sum(axis=0)
        if len(crowded := doubtful[gaps >= MOST_GAPS]) and (wider := self._with_full_border()):
            out.put(crowded, wider.run(rows.take(crowded), loss, warm))
        return out

    def _survives_rounding(self, rows: Rows, loss: Loss, fit: Fit, which: Array) -> Array:
        """Scaling every sd changes every rounding, and no result. Digits that agree are right (Vignes 1993)."""
        part, again = rows._replace(start=fit.x).take(which), Fit.empty(len(fit.x), len(which))
        scaled = loss if loss is SQUARES else loss._replace(tuning=loss.tuning / _RESCALING)
        self._kernel(self.system, self.plan, part._replace(sd=part.sd * _RESCALING), scaled, True, again)
        agrees = again.classes == fit.classes[:, which]
        agrees &= np.isclose(again.sd / _RESCALING, fit.sd[:, which], _AGREEMENT, 0, equal_nan=True)
        agrees &= np.isclose(
            again.test * _RESCALING, fit.test[:, which], _AGREEMENT, _AGREEMENT, equal_nan=True
        )
        is_missing = np.isnan(again.sd) != (again.classes == UNOBSERVABLE)
        is_missing |= np.isnan(again.test) & (again.classes == REDUNDANT)
        survives: Array = (
            (agrees & ~is_missing).all(axis=0)
            & again.is_certain
            & (again.totals[DOF] == fit.totals[DOF, which])
        )
        return survives

    def _with_full_border(self) -> "Engine | None":
        try:
            bordered = _layouts(self.system, np.arange(self.plan.shape[1]))[1]
        except TooDense:
            return None
        return replace(self, plan=replace(self.plan, bordered=bordered))

    def fit(
        self, problem: Problem, loss: Loss = SQUARES, start: Array | None = None, out: Fit | None = None
    ) -> tuple[Fit, tuple[Array, Array]]:
        """The fit within the bounds, and the variable and row of each active bound.

        `start` has a column for each row. A row whose doubts are not 0 needs the general solver.
        """
        rows = Rows(
            _by_variable(problem, np.ascontiguousarray(problem.reading.T)),
            _by_variable(problem, by_column(problem.sd)),
            by_column(problem.constants),
            self.start[:, None] if start is None else _with_whole_lines(start),
        )
        fit = self.run(rows, loss, start is not None, out)
        bounds = by_column(problem.lower), by_column(problem.upper)
        active = hold_bounds(lambda held: self.run(held, loss, True), self.plan, rows, bounds, loss, fit)
        if not self.system.is_multilinear and loss is SQUARES:
            # The general solver would look for a better minimum. That is no use where one meter explains it.
            unexplained = fit.totals[STATISTIC] - fit.totals[LARGEST_TEST] ** 2
            fit.totals[DOUBTS] += fits_badly(unexplained, fit.totals[DOF])
        if has_kinks(problem.system) and loss is SQUARES:
            fit.totals[DOUBTS, self._better_beyond_kinks(problem, rows, fit)] = 1
        return fit, active

    @np.errstate(all="ignore")
    def _better_beyond_kinks(self, problem: Problem, rows: Rows, fit: Fit) -> Array:
        """The rows in which a start on the other side of a kink ends lower, or nowhere."""
        statistic, found = fit.totals[STATISTIC], [np.zeros(0, dtype=np.int64)]
        for some in np.array_split(np.arange(len(problem)), -(-len(problem) // _KINK_ROWS)):
            points, members = across_kinks(problem.take(some), fit.x.T[some], statistic[some])
            if len(owners := some[members]):
                other = self.run(
                    rows.take(owners)._replace(start=np.ascontiguousarray(points.T)), SQUARES, True
                )
                found.append(
                    owners[~other.is_certain | fits_better(other.totals[STATISTIC], statistic[owners])]
                )
        return np.concatenate(found)
