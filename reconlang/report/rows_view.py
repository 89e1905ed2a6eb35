"""A summary of many rows, gathered block by block so that the rows need not be kept."""

from typing import Literal

import numpy as np

from ..runtime.problem.codes import OK, STATUSES
from ..runtime.problem.diagnostics import Diagnostic, counted, envelope, in_order, listing
from ..runtime.problem.system import System
from ..runtime.results.meters import Meter, RowFindings
from ..runtime.results.rows import RowsResult, as_objects, failed_rows, table_status
from .digits import fixed, plain, with_sd
from .document import Document, Paragraph, Section, Table, new_document
from .leaks import leak_paragraph

_ROWS_SHOWN = 12
_ROWS_IN_FULL = 6
_BEYOND_CHANCE = 3  # standard deviations of the number of rows that fail by chance
_MANY_GENERAL_ROWS = 100  # fewer take no time that anyone would notice
_CAUSES_SHOWN = 5


class RowsDigest:
    def __init__(self, system: System) -> None:
        self.system = system
        self.notes: list[Diagnostic] = []
        self.counts = np.zeros(len(STATUSES), dtype=int)
        self.checked = self.inconsistent = self.revised = 0
        self.findings = RowFindings(system)
        self.first_fault: dict[int, Diagnostic] = {}
        self.worst: list[tuple[float, list[str]]] = []
        self.values: Table | None = None
        self.alpha, self.general = 0.05, 0
        self._labels: dict[int, str] = {}  # of the rows at which a meter may freeze or thaw

    def add(self, result: RowsResult) -> "RowsDigest":
        before, block = int(self.counts.sum()), result.block
        self.notes = list(dict.fromkeys([*self.notes, *result.notes]))
        self.counts += np.bincount(block.status, minlength=len(STATUSES))
        self.checked += int(np.count_nonzero(result.dof))
        self.revised += len(result.remarks.eliminated.keys() | result.remarks.leaks.keys())
        self.inconsistent += int(np.count_nonzero(~result.passed & (block.status == OK)))
        result.add_to(self.findings)
        if result.labels:
            ends = (row for row in self.findings.run_ends if row >= before)
            self._labels |= {row: _row_name(result, row - before, before) for row in ends}
        self.alpha = result.alpha
        self.general += len(result.remarks.general)
        if result.remarks.faults and not self.first_fault:
            row = min(result.remarks.faults)
            self.first_fault = {before + row: result.remarks.faults[row]}
        badness = np.where(block.status == OK, result.statistic, np.inf)
        failing = np.flatnonzero(~result.passed)
        for row in failing[np.argsort(-badness[failing], kind="stable")[:_ROWS_SHOWN]]:
            suspects = [
                self.system.names[j] for j in np.flatnonzero(block.tests[:, row] > block.critical[row])
            ]
            outcome = (
                listing(suspects, 4)
                if block.status[row] == OK
                else STATUSES[block.status[row]].replace("_", " ")
            )
            self.worst.append(
                (-badness[row], [_row_name(result, row, before), plain(result.statistic[row], 3), outcome])
            )
        self.worst = sorted(self.worst, key=lambda entry: entry[0])[:_ROWS_SHOWN]
        self.values = _all_values(result) if before == 0 and len(result) <= _ROWS_IN_FULL else None
        return self

    @property
    def status(self) -> str:
        return table_status(self.counts)

    @property
    def meters(self) -> dict[str, Meter]:
        return self.findings.summary.meters

    @property
    def diagnostics(self) -> list[Diagnostic]:
        total = int(self.counts.sum())
        failed = failed_rows(self.first_fault, total - int(self.counts[OK]), total)
        return in_order([*self.system.warnings(), *self.notes, *failed])

    def heading(self) -> dict[str, object]:
        """The JSON document, but for its rows."""
        return envelope(self.status, self.diagnostics) | {
            "method": "wls",
            "title": self.system.spec.title,
            "general_share": self.general / max(int(self.counts.sum()), 1),
            "meters": self.meters,
            "balances": self.findings.summary.balances,
        }

    def _consistency(self, has_faults: bool) -> list[Paragraph]:
        if not self.checked:
            return [Paragraph("The readings cannot be checked: no equation relates them to each other.")]
        expected, outlying = self.alpha * self.checked, self.findings.series.outlying_rows
        if self.inconsistent > expected + _BEYOND_CHANCE * np.sqrt(expected):
            first = Paragraph("The data are not consistent with the equations.", "bad")
        elif outlying:
            first = Paragraph(
                f"The data are consistent with the equations, except in {counted(outlying, 'row')}.", "bad"
            )
        elif self.revised:
            first = Paragraph("With the gross errors allowed for, the data are consistent.", "good")
        elif has_faults:
            first = Paragraph("The single rows look consistent, but together they show a fault.", "bad")
        else:
            first = Paragraph("The data are consistent with the equations.", "good")
        share = (
            f"{self.inconsistent:,} of {counted(self.checked, 'row')} fail the global test; "
            f"chance alone would fail {self.alpha:.0%}."
        )
        return [first, Paragraph(share)]

    def _most_often(self, field: Literal["outlier_rows", "eliminated_rows"]) -> str:
        counts = sorted(((-meter[field], name) for name, meter in self.meters.items() if meter[field]))
        return listing([f"{name} in {counted(-count, 'row')}" for count, name in counts], 4)

    def _leaks(self) -> list[Paragraph]:
        found, summary = [], self.findings.summary
        for name, balance in summary.balances.items():
            if (size := balance["size"]) is not None:
                growth = size * summary.leak_drifts.get(name, 0)
                change = f" It has {'grown' if growth > 0 else 'shrunk'} over these rows." * bool(growth)
                found.append(leak_paragraph(self.system, name, size, balance["sd"], f" on average.{change}"))
        return found

    def _stretch(self, first: int, last: int) -> str:
        names = [self._labels.get(row - 1) for row in (first, last)]
        return f"{first:,} to {last:,}" + f" ({names[0]} to {names[1]})" * all(names)

    def _frozen(self) -> list[Paragraph]:
        found = []
        for name, meter in self.meters.items():
            if stretches := [self._stretch(*own) for own in meter["frozen_rows"]]:
                text = f"The meter {name} is frozen in rows {listing(stretches, 4)}: it repeats one value."
                found.append(Paragraph(text, "bad"))
        return found[:_ROWS_SHOWN]

    def _biased(self) -> list[Paragraph]:
        causes, sentences = self.findings.summary.causes, []
        for names in causes[:_CAUSES_SHOWN]:
            subject = (
                f"One of {listing(names, last='or')} (the data cannot tell which)"
                if len(names) > 1
                else f"The meter {names[0]}"
            )
            sentences.append(f"{subject} stands out as {self.meters[names[0]]['finding']}.")
        if further := [names[0] for names in causes[_CAUSES_SHOWN:]]:
            sentences.append(f"Also biased or drifting: {listing(further, 6)}.")
        named = {name for names in causes for name in names}
        pulled = [
            n for n, m in self.meters.items() if m["finding"] in ("biased", "drifting") and n not in named
        ]
        if pulled and not causes:
            return [Paragraph(f"Biased or drifting, or only pulled along by that: {listing(pulled, 6)}.")]
        if pulled:
            is_alone = len(self.findings.blamed) == 1
            sentences[-1] += (
                " Other meters in its balances are pulled along with it."
                if is_alone
                else " Other meters are pulled along by these faults."
            )
        return [Paragraph(sentence, "bad") for sentence in sentences]

    def _verdict(self) -> list[Paragraph]:
        total, solved = int(self.counts.sum()), int(self.counts[OK])
        faults = self._leaks() + self._frozen() + self._biased()
        verdict = self._consistency(bool(faults)) if solved else []
        if solved < total:
            verdict.append(
                Paragraph(f"{total - solved:,} of {counted(total, 'row')} could not be solved.", "bad")
            )
        verdict += faults
        if self.findings.series.outlying_rows and (self.findings.series.rows_set_aside or not faults):
            verdict.append(Paragraph(f"Far off: {self._most_often('outlier_rows')}.", "bad"))
        if self.findings.idle_rows:
            text = (
                f"In {counted(self.findings.idle_rows, 'row')} far off, many meters read nearly 0, as in a shutdown. "
                "A percentage is then too small an uncertainty. Give it a floor, as in '+- max(0.1, 1% * reading)'."
            )
            verdict.append(Paragraph(text))
        if any(meter["eliminated_rows"] for meter in self.meters.values()):
            verdict.append(Paragraph(f"Removed: {self._most_often('eliminated_rows')}."))
        if self.general >= _MANY_GENERAL_ROWS:
            slow = f"{self.general:,} rows ({self.general / total:.1%}) needed the general solver, which is slow."
            verdict.append(Paragraph(slow, "muted"))
        return verdict

    def view(self) -> Document:
        meters, blamed = self.meters, self.findings.blamed

        def finding(name: str) -> str:
            own = meters[name]["finding"] or ""
            return own if name in blamed or not own else f"{own}, or pulled along"

        rows = [
            [
                name,
                *with_sd(m["mean_correction"], m["sd_correction"] or None),
                fixed(m["mean_test"]),
                fixed(m["drift"]),
            ]
            + [
                f"{m['suspect_rows']:,}",
                f"{m['eliminated_rows']:,}" if m["eliminated_rows"] else "",
                finding(name),
            ]
            for name, m in meters.items()
        ]
        headers = ["Meter", "Correction", "", "Mean test", "Drift", "Suspect rows", "Removed", "Finding"]
        flagged = frozenset(i for i, name in enumerate(meters) if name in blamed)
        key = (
            "A correction is reconciled minus measured. The test is positive where a meter reads high; "
            "drift is its change from the first row to the last."
        ) + " Both leave out the rows that are far off." * bool(self.findings.series.rows_set_aside)
        sections = [
            Section(
                "Meters",
                [Table(headers, "lrlrrrrl", rows, flagged).without_empty_columns(), Paragraph(key, "muted")],
            )
        ]
        if self.values:
            sections = [Section("Results", [self.values])]
        if self.worst:
            table = Table(["Row", "Global test", "Suspects"], "lrl", [cells for _, cells in self.worst])
            sections.append(Section("Worst rows", [table.without_empty_columns()]))
        return new_document(
            self.system,
            self.diagnostics,
            f"Weighted least squares, {counted(int(self.counts.sum()), 'row')}",
            self._verdict(),
            sections,
        )


def _row_name(result: RowsResult, row: int, before: int) -> str:
    labels = [str(as_objects(column[row : row + 1])[0]) for column in result.labels.values()]
    return " ".join(labels[:2]).strip() or f"Row {before + row + 1}"


def _all_values(result: RowsResult) -> Table:
    rows = range(len(result))
    cells = [
        [
            name,
            *(
                cell
                for row in rows
                for cell in with_sd(
                    float(result.values[name][row]), float(np.nan_to_num(result.sd[name][row]))
                )
            ),
        ]
        for name in result.values
    ]
    for own in cells:
        own[2::2] = [sd if value else "" for value, sd in zip(own[1::2], own[2::2])]
    headers = ["Variable", *(title for row in rows for title in (_row_name(result, row, 0), ""))]
    return Table(headers, "l" + "rl" * len(result), cells)
