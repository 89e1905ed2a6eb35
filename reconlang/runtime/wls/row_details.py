"""What is worked out for a table of rows only when it is read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..problem.codes import STATUSES
from ..problem.diagnostics import ReconError
from ..problem.leaks import sites
from ..problem.least_squares import Problem
from ..results.block import Block, Remarks
from ..results.meters import SeriesOfRows
from ..results.trends import Explanation
from ..results.wls import WlsResult
from .inspection import Inspection
from .relative import reconcile_measurements
from .result import result_of
from .rows import RowJob, part_of, solve_blocks, spans_of
from .solver import general_rows
from .steady_faults import explain

_ROWS_AT_ONCE = 16_384  # when readings are gathered, so that little memory is needed beside the result
_STEADY_BOUND = 0.9  # of the rows; a bound that is active in more acts as an equation, and picks out no noise


def _signed(block: Block, measured: Array) -> Array:
    signed: Array = np.copysign(block.tests, measured - block.values)
    return signed


@dataclass(frozen=True)
class RowDetails:
    job: RowJob
    columns: dict[str, Array]
    status: Array
    remarks: Remarks

    def measured(self) -> Array:
        table = np.full((self.job.system.visible, len(self.status)), np.nan)
        for rows in spans_of(len(self.status), _ROWS_AT_ONCE):
            with np.errstate(all="ignore"):
                problem = Problem.of(
                    self.job.measurements(part_of(self.columns, rows), rows.stop - rows.start)
                )
                if problem.has_repeats:
                    table[:, rows] = problem.prior.mean.T[: len(table)]
                else:
                    shown = problem.observed < len(table)
                    table[problem.observed[shown], rows] = problem.reading.T[shown]
        return table

    def _tests_again(self, job: RowJob, rows: Array, measured: Array) -> Array:
        block, _ = solve_blocks(job, (part_of(self.columns, rows), len(rows), None))
        return _signed(block, measured[:, rows])

    def series(self, block: Block, measured: Array) -> SeriesOfRows:
        """A bound is active just where the noise points one way. Such rows are solved again without it."""
        job, system, tests, plain = self.job, self.job.system, _signed(block, measured), None
        if self.remarks.bounds:
            variables, rows = np.unique(np.hstack(self.remarks.bounds), axis=1)
            comes_and_goes = np.bincount(variables)[variables] < _STEADY_BOUND * len(self.status)
            job = replace(job, unbounded=tuple(np.unique(variables[comes_and_goes]).tolist()))
            if len(rows := np.unique(rows[comes_and_goes])):
                tests[:, rows] = self._tests_again(job, rows, measured)
        if sites(system) and (job.options.eliminate or job.options.loss != "squares"):
            job = replace(job, options=replace(job.options, eliminate=False, loss="squares", tuning=None))
            plain = self._tests_again(job, np.arange(len(self.status)), measured)
        meters = [system.index[name] for name in self.columns if name in system.index]
        return SeriesOfRows(measured, tests, plain, meters, self._explain)

    def _explain(self, values: Array, tests: Array, limit: float) -> Explanation:
        """The typical row holds the mean values, for the meters that have a test."""
        index, typical = self.job.system.index, {}
        for name, column in self.columns.items():
            if name in index:
                is_read = not np.isnan(tests[index[name]]) or not np.isnan(column).all()
                typical[name] = values[[index[name]]] if is_read else np.full(1, np.nan)
            else:  # a constant, or an sd
                known = column[~np.isnan(column)]
                typical[name] = np.full(1, np.median(known) if len(known) else np.nan)
        problem = Problem.of(self.job.measurements(typical, 1))
        return explain(self.job.options.without_dropped(problem), tests, limit)

    def mean_constants(self) -> list[float]:
        if not self.job.system.spec.constants:
            return []
        constants = self.job.measurements(self.columns, len(self.status)).constants
        return [float(np.nanmean(values)) for values in constants]

    def in_full(self, rows: Array) -> Iterator[WlsResult | ReconError]:
        for span in spans_of(len(rows), general_rows(self.job.system)):
            batch = rows[span].tolist()
            solved = np.array([row for row in batch if row not in self.remarks.faults], dtype=int)
            if len(solved):
                measurements = self.job.measurements(part_of(self.columns, solved), len(solved))
                inspection = Inspection(reconcile_measurements(measurements, self.job.options))
            members = iter(range(len(solved)))
            for row in batch:
                try:
                    yield (
                        self._error(row)
                        if row in self.remarks.faults
                        else result_of(inspection, next(members), None)
                    )
                except ReconError as error:
                    yield error

    def _error(self, row: int) -> ReconError:
        status = STATUSES[self.status[row]]
        return next(kind for kind in ReconError.__subclasses__() if kind.status == status)(
            self.remarks.faults[row]
        )
