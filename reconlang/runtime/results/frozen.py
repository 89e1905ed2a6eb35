"""Meters that repeat one value while the plant moves."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Array

_SHORTEST = 12  # readings; rounding and a historian's compression often give shorter runs
_MOVING, _SIGNIFICANT = (
    1.5,
    5,
)  # the test's variance in a run: at most 1 from noise; so many standard errors more
_SHORTEST_UNTESTED = 24  # readings, where no balance can show that the plant moved
_LIVELY = 0.9  # the share of its other readings in which such a meter must have changed


class Run(NamedTuple):
    first: int
    last: int
    value: float
    sums: Array  # readings; tests, their sum and squares; rows in which most other meters changed

    def is_frozen(self, is_lively: bool) -> bool:
        readings, tests, total, squares, moving_rows = self.sums
        if tests >= _SHORTEST:
            return bool(squares / tests - (total / tests) ** 2 > _MOVING + _SIGNIFICANT * np.sqrt(2 / tests))
        # A zero is a closed valve, and when all readings stand still it is the plant or the historian.
        return bool(
            is_lively and self.value != 0 and readings >= _SHORTEST_UNTESTED and 2 * moving_rows > readings
        )


@dataclass
class _Meter:
    readings: int = 0
    changes: int = 0
    runs: list[Run] = field(default_factory=list)  # the long ones, and the last


class Repeats:
    """Runs of equal readings, to which blocks are added in order. A gap does not end a run."""

    def __init__(self, meters: list[int]) -> None:
        self._meters, self._rows = {j: _Meter() for j in meters}, 0
        self._latest = np.full((len(meters), 1), np.nan)

    def add(self, measured: Array, tests: Array) -> None:
        readings = np.hstack([self._latest, measured[list(self._meters)]])
        is_moving = 2 * (readings[:, 1:] == readings[:, :-1]).sum(axis=0) <= len(readings)
        for (j, meter), own in zip(self._meters.items(), readings[:, 1:]):
            if len(rows := np.flatnonzero(~np.isnan(own))):
                self._add_runs(meter, rows, own[rows], tests[j], is_moving)
        self._rows, self._latest = self._rows + measured.shape[1], readings[:, -1:].copy()

    def _add_runs(self, meter: _Meter, rows: Array, values: Array, tests: Array, is_moving: Array) -> None:
        edges = np.r_[0, np.flatnonzero(values[1:] != values[:-1]) + 1, len(values)]
        meter.readings, meter.changes = meter.readings + len(values), meter.changes + len(edges) - 2
        # The first and the last run may go on in the blocks beside this one.
        for run in sorted({0, len(edges) - 2, *np.flatnonzero(np.diff(edges) >= _SHORTEST).tolist()}):
            own, value = rows[edges[run] : edges[run + 1]], values[edges[run]]
            z = tests[own][~np.isnan(tests[own])]
            sums = np.array([len(own), len(z), z.sum(), z @ z, is_moving[own].sum()])
            first, before = self._rows + int(own[0]), meter.runs[-1] if meter.runs else None
            if before and run == 0 and before.value == value:
                first, sums = before.first, sums + meter.runs.pop().sums
            elif before:
                meter.changes += run == 0
                if before.sums[0] < _SHORTEST:
                    meter.runs.pop()
            meter.runs.append(Run(first, self._rows + int(own[-1]), value, sums))

    @property
    def ends(self) -> set[int]:
        """The first and last rows of the runs that are kept, counted from 0."""
        return {row for meter in self._meters.values() for run in meter.runs for row in (run.first, run.last)}

    def frozen_rows(self, variable: int) -> list[list[int]]:
        """The first and last row of each stretch, counted from 1."""
        meter, found = self._meters.get(variable, _Meter()), []
        for run in meter.runs:
            others = meter.readings - run.sums[0]
            if run.is_frozen(others >= _SHORTEST_UNTESTED and meter.changes >= _LIVELY * others):
                found.append([run.first + 1, run.last + 1])
        return found
