"""Turns one member of a solved batch into a result. Records and tests are worked out when they are read."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array, number, numbers
from ..problem.codes import CLASSES, UNOBSERVABLE
from ..problem.diagnostics import Diagnostic
from ..results import chi_square
from ..results.base import read_only
from ..results.wls import Estimate, Leak, Minimum, WlsResult
from .driver import Outcome
from .findings import Findings
from .inspection import Inspection

_VDI_FLOOR = 10  # VDI 2048 takes an adjustment's variance as at least the reading's over this


def result_of(inspection: Inspection, member: int, notes: list[Diagnostic] | None) -> WlsResult:
    """Raises if the member was not solved. `notes` is None for one of many rows, which say them once for all."""
    system, outcome = inspection.system, inspection.outcome
    given, tests, estimates = outcome.given, outcome.tests, outcome.estimates
    estimates.require_solved(member, notes)
    distinct_tests = int(tests.groups[member].max(initial=-1)) + 1
    critical = number(chi_square.sidak(outcome.options.alpha, distinct_tests))
    removals, leaks = outcome.removed(member)
    minima = outcome.minima[member] if outcome.minima else []
    bounds, lower = estimates.active[member], given.lower[member]
    return WlsResult(
        system=outcome.system,
        notes=[] if notes is None else [*system.warnings(), *notes],
        alpha=outcome.options.alpha,
        loss=outcome.options.loss,
        measurement_critical=critical,
        eliminated=[system.names[given.observed[removal.observation]] for removal in removals],
        leaks=[Leak(system.spec.equations[row].name, -float(r.bias), float(r.bias_sd)) for row, r in leaks],
        active_bounds=[
            system.bound_name(j, bounds[j], bounds[j] == lower[j])
            for j in np.flatnonzero(~np.isnan(bounds)).tolist()
        ],
        max_residual=float(estimates.max_residual[member]),
        minima=[Minimum(statistic, read_only(x)) for statistic, x in minima],
        constants=read_only(given.constants[member]),
        _statistic=float(tests.statistic[member]),
        _dof=int(tests.dof[member]),
        _details=_Details(inspection, member, critical),
    )


def _alone(outcome: Outcome, member: int) -> Outcome:
    """One member of a batch, as a batch of its own."""
    names = "given", "tested", "tests", "fitted", "estimates"
    return replace(outcome, **{name: getattr(outcome, name).take(np.array([member])) for name in names})


class _Details:
    def __init__(self, inspection: Inspection, member: int, critical: float | None) -> None:
        self.inspection, self.member, self.critical = inspection, member, critical
        self.system, self.outcome = inspection.system, inspection.outcome

    def nodal_tests(self) -> dict[str, float]:
        return self.inspection.nodal_tests[self.member] if self.outcome.options.uncertainty else {}

    def indistinguishable(self) -> list[list[str]]:
        labels = self.outcome.tests.groups[self.member]
        shared = np.flatnonzero((labels >= 0) & (np.bincount(labels + 1)[labels + 1] > 1))
        groups: dict[int, dict[str, None]] = {}
        for j, label in zip(self.outcome.given.observed[shared].tolist(), labels[shared].tolist()):
            groups.setdefault(label, {})[self.system.names[j]] = None
        return [list(names) for names in groups.values() if len(names) > 1]

    @cached_property
    def _dependencies(self) -> dict[int, list[int]]:
        return self.inspection.tested.dependencies(self.member)

    def dependent_equations(self) -> list[str]:
        return self.system.equation_names(self._dependencies)

    def covariance(self, positions: list[int]) -> Array:
        inspection = self.inspection
        if len(self.outcome.given) > 1:
            inspection = Inspection(_alone(self.outcome, self.member))
        with np.errstate(all="ignore"):
            matrix = inspection.fitted.kkt.covariance(positions)
        known = self.outcome.estimates.classes[self.member, positions] != UNOBSERVABLE
        return np.where(np.outer(known, known), (matrix + matrix.T) / 2, np.nan)

    @cached_property
    def _ranges(self) -> tuple[Array, Array]:
        return self.inspection.fitted.ranges(self.member)

    def diagnostics(self, result: WlsResult) -> Iterator[Diagnostic]:
        tests, suspect = self._fields["test"], self._fields["suspect"]
        worst_first = np.argsort(-np.nan_to_num(tests), kind="stable")
        suspects = [self.system.names[j] for j in worst_first[suspect[worst_first]]]
        findings = Findings(result, self.inspection, self.member)
        return findings.all(suspects, self._dependencies, only_enclosed=self._ranges[1])

    @cached_property
    def _fields(self) -> dict[str, Array]:
        """Those of `Estimate`, in its order. Of several observations, the largest test speaks for a variable."""
        outcome, member = self.outcome, self.member
        given, estimates = self.inspection.stated, outcome.estimates
        order = np.argsort(np.nan_to_num(np.abs(estimates.test[member])), kind="stable")

        def by_variable(values: Array) -> Array:
            spread = np.full(self.system.shape[1], np.nan)
            spread[given.observed[order]] = values[order]
            return spread

        x, sd = estimates.x[member], np.sqrt(estimates.variance[member])
        known, is_used = estimates.classes[member] != UNOBSERVABLE, outcome.tested.present[member]
        test, bias_sd = by_variable(estimates.test[member]), by_variable(estimates.bias_sd[member])
        suspect = np.abs(test) > (self.critical or np.inf)
        bias_sd = bias_sd * by_variable(outcome.tested.own_part[member])
        bias, bias_sd = np.where(suspect, test * bias_sd, np.nan), np.where(suspect, bias_sd, np.nan)
        for k in np.flatnonzero(given.present[member] & ~is_used):
            if known[j := given.observed[k]]:
                bias[j], bias_sd[j] = given.reading[member, k] - x[j], np.hypot(given.sd[member, k], sd[j])
        adjustment = np.abs(given.reading[member] - estimates.x[member, outcome.given.observed])
        vdi_variance = np.maximum(estimates.adjustment_variance[member], given.sd[member] ** 2 / _VDI_FLOOR)
        weights = np.nan if outcome.weights is None else outcome.weights[member]
        return {
            "value": np.where(known, x, np.nan),
            "sd": sd,
            "measured": given.prior.mean[member],
            "measured_sd": np.sqrt(given.prior.variance[member]),
            "test": np.abs(test),
            "vdi_test": by_variable(adjustment / np.sqrt(vdi_variance)),
            "suspect": suspect,
            "bias": bias,
            "bias_sd": bias_sd,
            "weight": by_variable(np.where(is_used, weights, np.nan)),
            "at_bound": known & ((x == given.lower[member]) | (x == given.upper[member])),
        }

    @cached_property
    def _lists(self) -> list[list[float | None]]:
        return [own.tolist() if own.dtype == bool else numbers(own) for own in self._fields.values()]

    def estimate(self, position: int) -> Estimate:
        kind = self.outcome.estimates.classes[self.member, position]
        limits = tuple(numbers(self._ranges[0][:, position])) if kind == UNOBSERVABLE else None
        variable, figures = self.system.spec.variables[position], (own[position] for own in self._lists)
        return Estimate._make([CLASSES[kind], *figures, limits, variable.unit, variable.label])
