"""The result of least squares for many rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..arrays import Array
from ..problem.codes import CLASSES, OK, STATUSES
from ..problem.diagnostics import Diagnostic, ReconError, counted, in_order
from ..problem.leaks import sites
from . import chi_square
from .base import ROWS_PRINTED, Columns, Result, import_pandas, position_of
from .block import Block, Remarks
from .meters import Balance, Meter, RowFindings, SeriesOfRows
from .wls import WlsResult

if TYPE_CHECKING:
    import pandas

Column = Sequence[Any] | Array


class RowsDetails(Protocol):
    """What the solver works out only when it is read."""

    def measured(self) -> Array:
        """The readings, with a row for each variable."""

    def series(self, block: Block, measured: Array) -> SeriesOfRows: ...

    def mean_constants(self) -> list[float]: ...

    def in_full(self, rows: Array) -> Iterator[WlsResult | ReconError]:
        """Solves these rows again, for all that the result of a single row has."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RowsResult(Result):
    """What `wls_rows` returns. Arrays have an entry for each row, with NaN where there is no number.

    `rows.values["m1"]` is one variable in all rows, and `rows[i]` is the `WlsResult` of one row.

    Attributes:
        labels: The columns that are not variables or constants, as they were given.
        alpha: The chance of a false alarm in each kind of test.
        eliminate: Whether serial elimination was asked for.
    """

    method = "wls"

    labels: dict[str, Column]
    alpha: float
    eliminate: bool
    kernel: str | None  # the back end of the fast path, or None if the general solver took every row
    block: Block
    remarks: Remarks
    _details: RowsDetails

    def __len__(self) -> int:
        return len(self.statistic)

    def __getitem__(self, row: int) -> WlsResult:
        """One row in full. A row that failed raises its error."""
        (result,) = self._details.in_full(np.array([range(len(self))[row]]))
        if isinstance(result, ReconError):
            raise result
        return result

    @cached_property
    def values(self) -> Columns:
        """The reconciled values, by name."""
        return Columns(self.system, self.block.values)

    @cached_property
    def sd(self) -> Columns:
        """Their standard deviations, by name."""
        return Columns(self.system, self.block.sd)

    @cached_property
    def tests(self) -> Columns:
        """The measurement tests, by name."""
        return Columns(self.system, self.block.tests)

    @cached_property
    def suspect(self) -> Columns:
        """Where the measurement test fails, by name."""
        return Columns(self.system, self.block.tests > self.block.critical)

    @cached_property
    def measured(self) -> Columns:
        """The readings, by name."""
        return Columns(self.system, self._details.measured())

    @property
    def statistic(self) -> Array:
        """The statistic of each row's global test."""
        return self.block.statistic

    @property
    def dof(self) -> Array:
        """Each row's degrees of freedom."""
        return self.block.dof

    @cached_property
    def status(self) -> Array:
        """For each row: "ok", "infeasible", "not_converged" or "error"."""
        return np.array(STATUSES, dtype=object)[self.block.status]

    @property
    def overall_status(self) -> str:
        """The status of the JSON document."""
        return table_status(np.bincount(self.block.status, minlength=len(STATUSES)))

    @cached_property
    def passed(self) -> Array:
        """Whether each row was solved and passed the global test."""
        return self.statistic <= chi_square.limits(self.alpha, self.dof)

    @property
    def general_share(self) -> float:
        """The share of the rows that the fast solvers left to the general one, which is far slower."""
        return len(self.remarks.general) / max(len(self), 1)

    def add_to(self, findings: RowFindings) -> RowFindings:
        """For a table that is solved block by block: these rows follow those that `findings` has."""
        return findings.add(self.block, self.remarks, self._details.series(self.block, self.measured.table))

    @cached_property
    def findings(self) -> RowFindings:
        """What `meters` and `balances` are made from."""
        return self.add_to(RowFindings(self.system))

    @property
    def meters(self) -> dict[str, Meter]:
        """A `Meter` for each meter, with the most doubtful first."""
        return self.findings.summary.meters

    @property
    def balances(self) -> dict[str, Balance]:
        """A `Balance` for each balance that `flow` made, which says whether it leaks."""
        return self.findings.summary.balances

    @property
    def constants(self) -> list[float]:
        """The mean of each constant over the rows."""
        return self._details.mean_constants()

    @cached_property
    def diagnostics(self) -> list[Diagnostic]:
        """Errors, warnings and notes, in that order."""
        faults = self.remarks.faults
        return in_order([*self.system.warnings(), *self.notes, *failed_rows(faults, len(faults), len(self))])

    def classes(self, name: str) -> Array:
        """The class of a variable, which changes where readings are missing.

        Args:
            name: The variable.

        Returns:
            Its class in each row, and None where the row failed.

        Example:
            >>> model.wls_rows({"a": [12.0, float("nan")]}).classes("a").tolist()
            ['redundant', 'observable']
        """
        codes = self.block.classes[position_of(self.system, name)]
        names: Array = np.array([*CLASSES, None], dtype=object)[codes]
        return names

    def documents(self) -> Iterator[dict[str, object]]:
        """The JSON document of each row in turn."""
        labels = {
            name: column if isinstance(column, Sequence) else list(column)
            for name, column in self.labels.items()
        }
        blank = {name: {"class": None, "value": None, "sd": None} for name in self.system.index}
        for row, result in enumerate(self._details.in_full(np.arange(len(self)))):
            own = {str(name): _json_label(column[row]) for name, column in labels.items()}
            yield {"labels": own, "variables": blank} | result.to_dict()

    def _body(self) -> dict[str, object]:
        return {
            "general_share": self.general_share,
            "meters": self.meters,
            "balances": self.balances,
            "rows": list(self.documents()),
        }

    def table(self) -> list[tuple[str, Column]]:
        """Headers and columns: labels, the row's tests, then each variable."""
        names, block = self.system.names, self.block
        table = [
            *self.labels.items(),
            ("status", self.status),
            ("statistic", self.statistic),
            ("dof", self.dof),
            ("passed", self.passed),
            ("suspects", _names_by_row(names, block.tests > block.critical)),
        ]
        if self.eliminate:
            removed = (self.remarks.eliminated.get(row, []) for row in range(len(self)))
            table.append(("eliminated", [" ".join(names[j] for j in meters) for meters in removed]))
        if self.eliminate and sites(self.system):
            found = (self.remarks.leaks.get(row, []) for row in range(len(self)))
            table.append(("leaks", [" ".join(self.system.equation_names(own)) for own in found]))
        for j, variable in enumerate(self.system.spec.variables[: len(block.values)]):
            unit = f" ({variable.unit})" if variable.unit else ""
            table += [
                (names[j] + unit, block.values[j]),
                (f"{names[j]} sd{unit}", block.sd[j]),
                (f"{names[j]} test", block.tests[j]),
            ]
        return table

    def _plain_table(self) -> list[Sequence[object]]:
        headers, columns = zip(*self.table())
        return [headers, *islice(zip(*columns), ROWS_PRINTED + 1)]

    def to_frame(self) -> "pandas.DataFrame":
        """The results as a table. This needs pandas.

        Returns:
            A DataFrame with a row for each row of data, and the columns of `-o FILE.csv`.

        Example:
            >>> model.wls_rows({"a": [10.0, 13.0]}).to_frame()["c"].round(1).tolist()
            [32.0, 33.0]
        """
        headers, columns = zip(*self.table())
        frame = import_pandas().DataFrame({k: np.asarray(column) for k, column in enumerate(columns)})
        return frame.set_axis(list(headers), axis=1)


def as_objects(column: Column) -> list[Any]:
    """A column as Python objects. numpy would give times in nanoseconds as whole numbers."""
    kind = getattr(column, "dtype", None)
    if isinstance(kind, np.dtype) and kind.kind == "M" and np.datetime_data(kind)[0] == "ns":
        return list(np.asarray(column).astype("datetime64[us]").tolist())
    return list(column.tolist() if isinstance(column, np.ndarray) else column)


def _names_by_row(names: Sequence[str], flags: Array) -> Array:
    """The flagged names of each row, as one text. `flags` has a row for each name."""
    texts = np.full(flags.shape[1], "", dtype=object)
    for j in np.flatnonzero(flags.any(axis=1)).tolist():
        rows = np.flatnonzero(flags[j])
        texts[rows] = np.where(texts[rows] == "", names[j], texts[rows] + f" {names[j]}")
    return texts


def _json_label(label: object) -> object:
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if label is None or (isinstance(label, float) and not np.isfinite(label)):
        return None
    return label if isinstance(label, str | int | float) else str(label)


def table_status(counts: Array) -> str:
    """From the number of rows with each status. A table is solved if any row is."""
    return STATUSES[OK if counts[OK] or not counts.any() else int(np.argmax(counts))]


def failed_rows(faults: dict[int, Diagnostic], failed: int, count: int) -> list[Diagnostic]:
    """One message for all of them. `faults` must hold the first."""
    if not failed:
        return []
    first = min(faults)
    message = (
        f"{failed:,} of {counted(count, 'row')} could not be solved. The first is row {first + 1}: "
        f"{faults[first].message}"
    )
    return [Diagnostic("error" if failed == count else "warning", "failed-rows", message)]
