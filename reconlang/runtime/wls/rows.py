"""Least squares for a block of rows. Each row takes the fastest of three solvers that can vouch for it."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..optimize.terms import has_kinks
from ..problem.codes import ERROR, OK, UNOBSERVABLE
from ..problem.data import Revision, column_readings, revise
from ..problem.diagnostics import Diagnostic
from ..problem.leaks import sites
from ..problem.least_squares import Problem
from ..problem.measurements import Measurements, resolve
from ..problem.system import System
from ..results import chi_square
from ..results.block import Block, Remarks
from .driver import Options, Outcome, reconcile
from .relative import follows_estimates, reconcile_measurements
from .solution import critical_values
from .solver import Solver, general_rows
from .unrolled import Pattern, fill_by_kernel, find_pattern

if TYPE_CHECKING:
    from .engine import Engine

_LEAST_ROWS = 32  # fewer do not repay preparing a fast solver
_LEAST_ENGINE_CELLS = 1000  # left by the unrolled kernel; fewer do not repay importing scipy
_SAMPLE_CELLS, _SAMPLE_ROWS = 30_000, (64, 4096)  # from which a job is prepared
# Seconds on numpy, roughly. They decide whether a C build pays.
_UNROLLED_SECONDS, _UNROLLED_GROWTH = 6e-9, 1.7  # for a row: this, times the Jacobian's entries to this power
_ENGINE_SECONDS = 1e-6  # for one variable in one row
# Variables times rows in a block, and the least and most rows.
_UNROLLED_BLOCK = 200_000, (2000, 20_000)
_ENGINE_BLOCK = 2_500_000, (8, 20_000)


@dataclass(frozen=True)
class RowJob:
    system: System
    revision: Revision
    options: Options
    expected_rows: int = 0  # in all, where they come in several tables
    pattern: Pattern | None = None
    engine: "Engine | None" = None
    seconds: float = 0.0  # what the unrolled kernel would take on numpy
    incomplete: float = 1.0  # about what share of the rows that kernel cannot take
    unbounded: tuple[int, ...] = ()  # variables whose bounds are left out

    def measurements(self, columns: dict[str, Array], rows: int) -> Measurements:
        revision = revise(self.system, self.revision, column_readings(columns))
        return replace(resolve(self.system, revision, rows), unbounded=self.unbounded)

    @property
    def backend(self) -> str | None:
        """Of the first fast solver, if there is one."""
        if self.pattern and (kernel := self.system.kernels.rows(self.seconds)):
            return str(kernel.BACKEND)
        return self.engine.backend if self.engine else None

    @property
    def block_rows(self) -> int:
        if not self.pattern and not self.engine:
            return general_rows(self.system)
        cells, limits = _UNROLLED_BLOCK if self.pattern else _ENGINE_BLOCK
        return int(np.clip(cells // self.system.shape[1], *limits))


def usable_rows(measurements: Measurements) -> tuple[Array, dict[int, Diagnostic]]:
    usable, faults = np.ones(measurements.batch, dtype=bool), dict[int, Diagnostic]()
    for where, diagnostic in measurements.all_faults():
        bad = usable & where
        faults |= dict.fromkeys(np.flatnonzero(bad).tolist(), diagnostic)
        usable &= ~bad
    return usable, faults


def prepared(job: RowJob, columns: dict[str, Array], rows: int) -> RowJob:
    """The job with the fast solvers that suit a sample of these rows."""
    system, options, total = job.system, job.options, max(rows, job.expected_rows)
    if job.engine or rows < _LEAST_ROWS or options.starts > 1:
        return job
    count = min(rows, int(np.clip(_SAMPLE_CELLS // system.shape[1], *_SAMPLE_ROWS)))
    picked = np.linspace(0, rows - 1, count).astype(int)
    measurements = job.measurements({name: values[picked] for name, values in columns.items()}, count)
    sample = options.without_dropped(Problem.of(measurements)).take(
        np.flatnonzero(usable_rows(measurements)[0])
    )
    if not len(sample) or sample.has_repeats or sample.shares is not None:
        return job
    complete = np.flatnonzero(sample.present.all(axis=1))
    is_plain = options.loss == "squares" and options.relative == "reading" and not has_kinks(system)
    if is_plain and not job.pattern and len(complete):
        job = replace(job, seconds=total * _UNROLLED_SECONDS * (len(system.rows) + 5) ** _UNROLLED_GROWTH)
        if kernel := system.kernels.rows(job.seconds):
            job = replace(job, pattern=find_pattern(kernel, sample.take(complete), options.alpha))
    if not job.pattern:
        return _with_engine(job, sample, total)
    job = replace(job, incomplete=1 - len(complete) / len(sample))
    has_bounds = np.isfinite(sample.lower).any() or np.isfinite(sample.upper).any()
    left = max(job.incomplete, options.alpha if options.eliminate or has_bounds else 1 / len(sample)) * total
    return _with_engine(job, sample, left) if left * system.shape[1] > _LEAST_ENGINE_CELLS else job


def _with_engine(job: RowJob, sample: Problem, rows: float) -> RowJob:
    from .engine_rows import engine_for  # loads scipy

    seconds = rows * job.system.shape[1] * _ENGINE_SECONDS
    return replace(job, engine=engine_for(sample, job.options.seed, seconds))


def _store(outcome: Outcome, rows: Array, out: Block, remarks: Remarks) -> None:
    tests, estimates, given = outcome.tests, outcome.estimates, outcome.given
    visible, solved = given.system.visible, estimates.status == OK
    largest_test = np.full(estimates.x.shape[::-1], np.nan)
    if given.has_repeats or given.shares is not None:
        np.fmax.at(largest_test, given.subjects, np.abs(estimates.test).T)
    else:
        largest_test[given.observed] = np.abs(estimates.test).T
    values = np.where(estimates.classes == UNOBSERVABLE, np.nan, estimates.x).T
    for target, table in zip(out, (values, np.sqrt(estimates.variance).T, largest_test)):
        target[:, rows] = np.where(solved, table[:visible], np.nan)
    out.classes[:, rows] = np.where(solved, estimates.classes.T[:visible], -1)
    out.statistic[rows], out.dof[rows] = np.where(solved, tests.statistic, np.nan), tests.dof * solved
    out.critical[rows] = np.where(
        solved, critical_values(outcome.options.alpha, tests.distinct_tests), np.nan
    )
    out.status[rows] = estimates.status
    held, variables = np.nonzero(~np.isnan(tests.active) & solved[:, None])
    remarks.note_bounds(variables, rows[held])
    remarks.general.extend(rows[~(tests.by_engine & estimates.by_engine)].tolist())
    remarks.faults.update(zip(rows[~solved].tolist(), estimates.faults[~solved]))
    for member in (member for member, removals in enumerate(outcome.removals or []) if removals):
        meters, leaks = outcome.removed(member)
        if meters:
            remarks.eliminated[int(rows[member])] = [int(given.subjects[r.observation]) for r in meters]
        if leaks:
            remarks.leaks[int(rows[member])] = [equation for equation, _ in leaks]


def _needs_more(problem: Problem, options: Options, out: Block, has_suspect: Array) -> Array:
    """Where `reconcile` goes on from a suspect: to remove it, to search further, or to test a dead meter."""
    if not options.eliminate and options.loss_function.is_convex:
        rows = np.flatnonzero(has_suspect)
        has_suspect[rows] = (problem.relative & (problem.sd[rows] == 0)).any(axis=1)
    elif options.eliminate and sites(problem.system):
        has_suspect |= out.statistic > chi_square.limits(options.alpha, out.dof)
    return has_suspect


def solve_block(job: RowJob, columns: dict[str, Array], out: Block) -> Remarks:
    options, count = job.options, len(out.status)
    measurements = job.measurements(columns, count)
    usable, faults = usable_rows(measurements)
    given, remarks = Problem.of(measurements), Remarks(faults)
    problem, is_plain = options.without_dropped(given), not follows_estimates(measurements, options)
    solved, has_suspect = np.zeros((2, count), dtype=bool)

    # 1. The unrolled kernel, for complete rows of a small model.
    if is_plain and job.pattern and (kernel := job.system.kernels.rows(job.seconds)):
        solved = fill_by_kernel(kernel, job.pattern, problem, out)
        if options.eliminate or len(job.pattern.exact):
            has_suspect = np.asarray((out.tests > out.critical).any(axis=0))

    # 2. The sparse engine.
    if is_plain and job.engine and len(rows := np.flatnonzero(~solved)):
        from .engine_rows import fill_by_engine

        part = out if len(rows) == count else Block.empty(job.system.visible, len(rows))
        found = fill_by_engine(job.engine, problem.take(rows), options.alpha, options.loss_function, part)
        solved[rows], has_suspect[rows], (variables, held) = found
        remarks.note_bounds(variables, rows[held])
        for whole, own in zip(out, part) if part is not out else ():
            whole[..., rows] = own

    # 3. The whole procedure, for what is left: on the engine again where it can, and else on the general solver.
    left = np.flatnonzero(usable & (~solved | _needs_more(problem, options, out, has_suspect)))
    size, solver = count if job.engine else general_rows(job.system), Solver(options.seed, job.engine)
    for rows in (left[span] for span in spans_of(len(left), size)):
        if is_plain:
            outcome = reconcile(given.take(rows), options, solver)
        else:
            own_rows = job.measurements(part_of(columns, rows), len(rows))
            outcome = reconcile_measurements(own_rows, options, solver)
        _store(outcome, rows, out, remarks)
    if faults:
        for target, value in zip(out, (np.nan, np.nan, np.nan, -1, np.nan, 0, np.nan, ERROR)):
            target[..., ~usable] = value
    return remarks


def spans_of(count: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def part_of(columns: dict[str, Array], rows: slice | Array) -> dict[str, Array]:
    return {name: column[rows] for name, column in columns.items()}


def solve_blocks(job: RowJob, task: tuple[dict[str, Array], int, Block | None]) -> tuple[Block, Remarks]:
    columns, count, out = task
    out, remarks = out or Block.empty(job.system.visible, count), Remarks()
    for rows in spans_of(count, job.block_rows):
        remarks.include(solve_block(job, part_of(columns, rows), out.columns(rows)), rows.start)
    return out, remarks
