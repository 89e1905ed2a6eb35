"""What many rows say of each meter and each balance, so that a bad meter or a leak stands out."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, TypedDict

import numpy as np

from ..arrays import Array, number
from ..problem.leaks import sites
from ..problem.system import System
from .block import Block, Remarks
from .frozen import Repeats
from .trends import OUTLYING, Explanation, Leaks, SeriesOfTests, Trend

_LEAST_BIAS = 0.5  # a mean of the test statistic that matters in practice
_LEAST_DRIFT = 2 * _LEAST_BIAS  # from first row to last, so each end is as far from the mean
_SIGNIFICANT = 4.5  # standard errors; chance gives that to one meter in 150,000
_OFTEN_REMOVED = 0.05  # of the rows; false alarms at the usual alpha remove a meter less often
_SAME_TEST = 1e-3  # relative; meters that cannot be told apart have the same mean test
_NEARLY_ZERO = 0.05  # of a meter's usual reading
_MANY_METERS = 1 / 3  # of all; in a shutdown the flows fall to 0, but the temperatures do not

Explain = Callable[[Array, Array, float], Explanation]  # from mean values, tests, and their limit


class Meter(TypedDict):
    """One meter over all rows, as a dictionary.

    Attributes:
        readings: The number of rows in which it has a reading.
        mean_correction, sd_correction: The mean and the scatter of reconciled minus measured.
        mean_test: The mean of its test, which is positive where the meter reads high.
        drift: The change of the test from the first row to the last.
        suspect_rows, eliminated_rows: The number of rows in which it is suspect, and in which it was removed.
        outlier_rows: The number of rows that are far off, with this meter as the worst.
        frozen_rows: The first and the last row of each frozen stretch, counted from 1.
        finding: "frozen", "drifting", "biased" or None.
    """

    readings: int
    mean_correction: float | None
    sd_correction: float | None
    mean_test: float | None
    drift: float | None
    suspect_rows: int
    eliminated_rows: int
    outlier_rows: int
    frozen_rows: list[list[int]]
    finding: str | None


class Balance(TypedDict):
    """One balance of a flowsheet over all rows, as a dictionary.

    Attributes:
        size, sd: If it is leaking, the mean loss and its standard deviation, in the unit of its first flow.
        leak_rows: The number of rows in which elimination found a leak.
        finding: "leaking" or None.
    """

    size: float | None
    sd: float | None
    leak_rows: int
    finding: str | None


class SeriesOfRows(NamedTuple):
    """What a block adds to the findings. Tests are signed, and not distorted by bounds that come and go."""

    measured: Array
    tests: Array
    plain_tests: Array | None  # without elimination or a robust loss, where leaks are sought and those differ
    meters: list[int]  # the variables that have a column
    explain: Explain


class Summary(NamedTuple):
    meters: dict[str, Meter]  # the most doubtful first
    balances: dict[str, Balance]
    causes: list[list[str]]  # of each bias or drift: the meter, and those that would do about as well
    leak_drifts: dict[str, float]  # the change of a loss from the first row to the last, where it is clear


def _idle_rows(given: SeriesOfRows) -> int:
    is_outlying = (np.abs(given.tests) > OUTLYING).any(axis=0)
    if is_outlying.all() or not is_outlying.any():
        return 0
    sizes = np.abs(given.measured[given.meters])
    ordinary = sizes[:, ~is_outlying]
    usual = np.nansum(ordinary, axis=1) / np.maximum((~np.isnan(ordinary)).sum(axis=1), 1)
    idle_meters = (sizes[:, is_outlying] < _NEARLY_ZERO * usual[:, None]).sum(axis=0)
    return int(np.count_nonzero(idle_meters >= max(2, _MANY_METERS * len(sizes))))


def _limit(least: float, errors: Array) -> float:
    return max(least, _SIGNIFICANT * float(np.nanmedian(errors)))


class RowFindings:
    """Sums over rows, to which blocks are added in order."""

    def __init__(self, system: System) -> None:
        self.system, self.series = system, SeriesOfTests(system.visible)
        self._plain: SeriesOfTests | None = None
        self._repeats: Repeats | None = None
        self._explain: Explain | None = None
        self._corrections = np.zeros((3, system.visible))  # count, sum and sum of squares
        self._suspect, self._removed = np.zeros(system.visible, dtype=int), Counter[int]()
        self._leaks = Counter[int]()
        self.idle_rows = 0  # those that are far off while many meters read nearly 0
        self._summary: Summary | None = None

    def add(self, block: Block, remarks: Remarks, given: SeriesOfRows) -> "RowFindings":
        corrections = block.values - given.measured
        is_known = ~np.isnan(corrections)
        corrections[~is_known] = 0
        self._corrections += [
            is_known.sum(axis=1),
            corrections.sum(axis=1),
            np.einsum("ij,ij->i", corrections, corrections),
        ]
        self._suspect += (block.tests > block.critical).sum(axis=1)
        self._removed.update(j for variables in remarks.eliminated.values() for j in variables)
        self._leaks.update(row for equations in remarks.leaks.values() for row in equations)
        self.series.add(given.tests, block.values)
        if given.plain_tests is not None:
            self._plain = self._plain or SeriesOfTests(self.system.visible)
            self._plain.add(given.plain_tests, block.values)
        tests = given.tests
        self.idle_rows += _idle_rows(given)
        if remarks.eliminated:  # a removed reading has no test, but still its distance from the others
            with np.errstate(all="ignore"):
                tests = np.where(
                    np.isnan(tests) & (corrections != 0) & (block.sd > 0),
                    -corrections / block.sd / np.sqrt(2),
                    tests,
                )
        self._repeats = self._repeats or Repeats(given.meters)
        self._repeats.add(given.measured, tests)
        self._explain, self._summary = given.explain, None
        return self

    @property
    def summary(self) -> Summary:
        self._summary = self._summary or self._summarise()
        return self._summary

    @property
    def blamed(self) -> list[str]:
        """The meters whose findings are their own. The others may only be pulled along."""
        frozen = [name for name, meter in self.summary.meters.items() if meter["finding"] == "frozen"]
        return frozen + [names[0] for names in self.summary.causes]

    @property
    def run_ends(self) -> set[int]:
        """The rows at which a frozen stretch may yet prove to begin or end."""
        return self._repeats.ends if self._repeats else set()

    def _without_leaks(self, trend: Trend) -> tuple[Trend, Leaks, Leaks]:
        """The trends that are left when leaks are allowed for; each mean loss with its sd; and their drifts."""
        series = self._plain or self.series
        plain = series.trend() if self._plain else trend
        if not (self._explain and sites(self.system) and np.isfinite(plain.drift_error).any()):
            return trend, {}, {}
        values, error = series.mean_values(), np.nanmedian(plain.level_error)
        leaks, level, _ = self._explain(values, plain.level, _limit(_LEAST_BIAS, plain.level_error))
        if not leaks:
            return trend, {}, {}
        drifts, drift, _ = self._explain(values, plain.drift, _limit(_LEAST_DRIFT, plain.drift_error))
        rest = plain._replace(
            level=level, drift=drift, rms=np.hypot(level, np.nan_to_num(drift) / np.sqrt(12))
        )
        return rest, {row: (size, sd * error) for row, (size, sd) in leaks.items()}, drifts

    def _causes(self, trend: Trend, findings: Array, order: list[int]) -> list[list[int]]:
        """One fault gives many meters a finding. Elimination on the trends tells how many faults it takes."""
        doubtful = [j for j in order if findings[j] in ("biased", "drifting")]
        if (len(doubtful) < 2 and "frozen" not in findings) or not self._explain:
            return [[j] for j in doubtful]
        groups, values = list[list[int]](), self.series.mean_values()
        for finding, tests, least, errors in (
            ("drifting", trend.drift, _LEAST_DRIFT, trend.drift_error),
            ("biased", trend.level, _LEAST_BIAS, trend.level_error),
        ):
            found = self._explain(values, tests, _limit(least, errors)).biased if finding in findings else []
            for meters in found:
                is_new = not any(set(meters) & set(group) for group in groups)
                if is_new and finding in findings[meters] and "frozen" not in findings[meters]:
                    groups.append([j for j in doubtful if j in meters])
        if doubtful and not groups and "frozen" not in findings:  # elimination never spends the last check
            sizes = np.abs(trend.level)
            groups = [[j for j in doubtful if np.isclose(sizes[j], sizes[doubtful[0]], rtol=_SAME_TEST)]]
        return sorted(groups, key=lambda group: doubtful.index(group[0]))

    @np.errstate(all="ignore")
    def _summarise(self) -> Summary:
        system, trend, (readings, total, squares) = self.system, self.series.trend(), self._corrections
        spread = np.sqrt(np.maximum(squares - total**2 / readings, 0) / (readings - 1))
        rest, leaks, drifts = self._without_leaks(trend)
        biased = np.abs(rest.level) > np.maximum(_LEAST_BIAS, _SIGNIFICANT * rest.level_error)
        drifting = np.abs(rest.drift) > np.maximum(_LEAST_DRIFT, _SIGNIFICANT * rest.drift_error)
        frozen = [self._repeats.frozen_rows(j) if self._repeats else [] for j in range(system.visible)]
        is_frozen, removed = np.array(list(map(bool, frozen))), np.zeros(system.visible, dtype=int)
        removed[list(self._removed)] = list(self._removed.values())
        findings = np.select([is_frozen, drifting, biased], ["frozen", "drifting", "biased"], "")
        often_removed = np.where(removed > _OFTEN_REMOVED * self.series.rows, removed, 0)
        alone_outlying = self.series.worst * (not leaks and not (biased | drifting).any())
        order = np.lexsort(
            (
                -np.nan_to_num(rest.rms),
                -alone_outlying,
                -often_removed,
                ~is_frozen,
            )
        )
        meters = {
            system.names[j]: Meter(
                readings=int(readings[j]),
                mean_correction=number(total[j] / readings[j]),
                sd_correction=number(spread[j]),
                mean_test=number(trend.level[j]),
                drift=number(trend.drift[j]),
                suspect_rows=int(self._suspect[j]),
                eliminated_rows=int(removed[j]),
                outlier_rows=int(self.series.worst[j]),
                frozen_rows=frozen[j],
                finding=str(findings[j]) or None,
            )
            for j in order.tolist()
            if readings[j]
        }
        balances = {}
        for row, *_ in sites(system):
            size, sd = map(number, leaks.get(row, (np.nan, np.nan)))
            finding = "leaking" if row in leaks else None
            balances[system.spec.equations[row].name] = Balance(
                size=size, sd=sd, leak_rows=self._leaks[row], finding=finding
            )
        causes = self._causes(rest, findings, [j for j in order.tolist() if readings[j]])
        return Summary(
            meters,
            balances,
            [[system.names[j] for j in group] for group in causes],
            {system.spec.equations[row].name: size for row, (size, _) in drifts.items() if row in leaks},
        )
