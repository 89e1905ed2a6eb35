"""Least squares for a table of rows: shares its blocks among workers, and gathers them into a result."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from ..arrays import Array, Progress
from ..parallel import Workers
from ..problem.data import SD_SUFFIX, column_key, model_entries
from ..problem.diagnostics import Diagnostic, InputError, bad_input, suggestion
from ..problem.system import System
from ..problem.valid_ranges import out_of_range
from ..results.block import Block, Remarks
from ..results.rows import Column, RowsResult
from .row_details import RowDetails
from .rows import RowJob, part_of, prepared, solve_blocks, spans_of

if TYPE_CHECKING:
    from distributed import Client

_THREADS_SHARE = (
    0.002  # of rows for the general solver, which holds the interpreter's lock; more need processes
)
_BUNDLED_SHARE = 0.1  # with more such rows, a single block is work enough for a round trip
_GENERAL_SECONDS = 1e-5  # what the general solver takes, roughly, for one variable in one row
_STARTING_SECONDS = 1  # what it takes to start processes
_REMOTE_BLOCKS = 8  # sent to a worker at once, so that the round trip is small beside the work
_REMOTE_CELLS = 1_000_000  # but no more than this, since Dask warns of a task over 10 MB


def split_columns(
    system: System, data: Mapping[str, object]
) -> tuple[dict[str, Array], dict[str, Column], list[Diagnostic], int]:
    """The columns that the model knows, the labels, warnings, and the number of rows."""
    known = [*system.index, *system.constant_index]
    numeric, labels, notes = dict[str, Array](), {}, []
    for name, column in data.items():
        if (key := column_key(system, str(name))) is None:
            labels[name] = cast(Column, column)
            if hint := suggestion(str(name), known):
                notes.append(
                    Diagnostic("warning", "near-miss", f"The column '{name}' is taken as a label.{hint}")
                )
            continue
        if key in numeric:
            raise bad_input("bad-data", f"Two columns stand for '{key}'; the second is '{name}'. Keep one.")
        try:
            numeric[key] = np.asarray(column, dtype=float)
            if isinstance(column, np.ma.MaskedArray):
                numeric[key] = np.where(np.ma.getmaskarray(column), np.nan, numeric[key])
        except (TypeError, ValueError) as error:
            raise bad_input(
                "bad-data", f"The column '{name}' must hold numbers, with NaN for none: {error}"
            ) from None
    lengths = {np.shape(column) for column in numeric.values() if column.ndim} | {
        (len(c),) for c in labels.values() if np.ndim(c)
    }
    if all(name.endswith(SD_SUFFIX) for name in numeric):
        message = "No column is named after a variable or constant of the model."
        raise InputError([Diagnostic("error", "bad-data", message), *notes])
    if len(lengths) != 1 or len(shape := lengths.pop()) != 1:
        raise bad_input("bad-data", "The columns must be one-dimensional and of one length.")
    labels = {name: column if np.ndim(column) else [column] * shape[0] for name, column in labels.items()}
    return {name: np.broadcast_to(column, shape) for name, column in numeric.items()}, labels, notes, shape[0]


def _without_column(job: RowJob, columns: Mapping[str, Array]) -> list[Diagnostic]:
    """A meter whose column has another name would otherwise go unnoticed."""
    system = job.system
    stated = [
        j
        for j, entries in model_entries(system).items()
        if system.names[j] not in columns
        and j not in job.revision.entries
        and entries[0].form in ("normal", "relative")
        and entries[0].arguments[0] is not None
    ]
    if not stated:
        return []
    message = f"There is no column for {system.listing(stated)}, so the model's reading stands in every row."
    return [system.report("note", "no-column", message)]


def _notes_on_data(job: RowJob, columns: dict[str, Array]) -> list[Diagnostic]:
    """One row stands for all, with a 0 wherever a column holds one that has no sd of its own."""
    sample = {name: column[:1] for name, column in columns.items()}
    for name, column in columns.items():
        own_sd = columns.get(name + SD_SUFFIX)
        if (
            not name.endswith(SD_SUFFIX)
            and not (column if own_sd is None else column[np.isnan(own_sd)]).all()
        ):
            sample[name] = np.zeros(1)
            sample |= {} if own_sd is None else {name + SD_SUFFIX: np.full(1, np.nan)}
    return job.measurements(sample, 1).notes + _without_column(job, columns)


@dataclass
class TableSolver:
    """Keeps what it has prepared for one table, so that the next with the same columns starts at once."""

    job: RowJob
    jobs: int
    client: "Client | None"
    progress: Progress
    rows_done: int = 0

    def solve(self, data: Mapping[str, object]) -> RowsResult:
        system, options = self.job.system, self.job.options
        columns, labels, notes, count = split_columns(system, data)
        notes += _notes_on_data(self.job, columns) if count else []
        said_with_place = {note.message for note in notes if note.file}
        system.kernels.equations()
        self.job = prepared(self.job, columns, count)
        block, remarks = self._run(columns, count)
        if system.spec.valid_ranges and count:
            notes += out_of_range(
                system, block.values, self.job.measurements(columns, count).constants, "rows"
            )
        return RowsResult(
            system=system,
            notes=[note for note in notes if note.file or note.message not in said_with_place],
            labels=labels,
            alpha=options.alpha,
            eliminate=options.eliminate,
            kernel=self.job.backend,
            block=block,
            remarks=remarks,
            _details=RowDetails(self.job, columns, block.status, remarks),
        )

    def solve_each(self, tables: Iterable[Mapping[str, object]]) -> Iterator[RowsResult]:
        """For the blocks of a file, whose reader warns of misspelt columns itself."""
        for result in map(self.solve, tables):
            yield replace(result, notes=[note for note in result.notes if note.code != "near-miss"])

    def _run(self, columns: dict[str, Array], count: int) -> tuple[Block, Remarks]:
        job = self.job
        share = 0.0 if job.engine else job.incomplete  # of the rows, for the general solver
        is_compiled = share < _THREADS_SHARE and job.backend == "cython"
        seconds = job.seconds + share * max(count, job.expected_rows) * _GENERAL_SECONDS * job.system.shape[1]
        seconds += job.engine.seconds if job.engine else 0
        workers = Workers(self.jobs, self.client, is_compiled, seconds > _STARTING_SECONDS)
        size, in_place = job.block_rows, workers.share_memory
        if not in_place and share < _BUNDLED_SHARE:
            size *= int(np.clip(_REMOTE_CELLS // (size * len(columns)), 1, _REMOTE_BLOCKS))
        whole, remarks, spans = (
            Block.empty(job.system.visible, count),
            Remarks(),
            spans_of(count, size),
        )
        tasks = (
            (part_of(columns, rows), rows.stop - rows.start, whole.columns(rows) if in_place else None)
            for rows in spans
        )
        for rows, (block, own) in zip(spans, workers.run(solve_blocks, job, tasks)):
            if not in_place:
                for target, source in zip(whole.columns(rows), block):
                    target[...] = source
            remarks.include(own, rows.start)
            self.progress("Reconciling rows", self.rows_done + rows.stop, job.expected_rows or count)
        self.rows_done += count
        return whole, remarks
