"""What a reader of a least squares result should be told, in words."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..problem.codes import UNOBSERVABLE
from ..problem.diagnostics import Diagnostic, counted, listing
from ..problem.leaks import sites
from ..problem.valid_ranges import out_of_range
from ..results.wls import WlsResult
from ..structure.notes import dependent_equations, unobservable_variables
from .doubts import Doubts
from .inspection import Inspection
from .serial_elimination import Removal

_MOST_NOTES = 10  # of one kind


class Findings:
    """On `result`, which is one member of a solved batch."""

    def __init__(self, result: WlsResult, inspection: Inspection, member: int) -> None:
        self.result, self.inspection, self.member = result, inspection, member
        self.system, self.outcome = inspection.system, inspection.outcome

    def all(
        self, suspects: list[str], dependencies: dict[int, list[int]], only_enclosed: Array
    ) -> Iterator[Diagnostic]:
        """`suspects` has the worst first. `only_enclosed` marks the ranges that may be too wide."""
        system, result = self.system, self.result
        yield from self._gross_errors(suspects)
        yield from self._removals()
        if result.active_bounds:
            message = (
                f"Active at the solution: {listing(result.active_bounds)}. Each counts as an equation: "
                "it adds a degree of freedom, and the standard deviations hold only while it stays active. "
                "MCMC gives the one-sided uncertainty."
            )
            yield system.report("note", "active-bound", message)
        yield from out_of_range(system, self._values(), self.outcome.given.constants[self.member])
        yield from dependent_equations(system, dependencies)
        yield from Doubts(result, self.inspection, self.member).all()
        yield from unobservable_variables(system, self.outcome.estimates.classes[self.member])
        if len(loose := np.flatnonzero(only_enclosed[: system.visible])):
            message = f"The ranges of {system.listing(loose)} enclose the possible values, but may be wider."
            yield system.report("note", "range-encloses", message)

    def _values(self) -> Array:
        estimates = self.outcome.estimates
        return np.where(estimates.classes[self.member] == UNOBSERVABLE, np.nan, estimates.x[self.member])

    def _gross_errors(self, suspects: list[str]) -> Iterator[Diagnostic]:
        system, result, test = self.system, self.result, self.result.global_test
        if not test.passed:
            message = (
                f"The readings do not fit the equations: the global test gives {test.statistic:.4g} "
                f"with {counted(test.dof, 'degree of freedom', 'degrees of freedom')}, above {test.critical:.4g}."
            )
            yield system.report("warning", "global-test", message)
        if not suspects:
            return
        yield system.report("warning", "suspect", f"Suspect readings, worst first: {listing(suspects)}.")
        for group in [group for group in result.indistinguishable if result[group[0]].suspect][:_MOST_NOTES]:
            message = (
                f"An error in any one of {listing(group)} would look the same; "
                "the equations cannot tell which it is."
            )
            yield system.report("note", "indistinguishable", message)
        if self.outcome.options.eliminate:
            is_last = test.dof <= 1
            why = (
                "it would use up the last degree of freedom"
                if is_last
                else "no solution was found without them"
            )
            yield system.report("note", "not-eliminated", f"The remaining suspects were not removed: {why}.")

    def _alternatives(self, observations: list[int]) -> str:
        """Observations past the readings are leaks."""
        tight, observed = self.result.system, self.outcome.given.subjects
        readings = np.count_nonzero(observed < tight.shape[1])
        meters = [tight.names[observed[k]] for k in observations if k < readings]
        balances = tight.equation_names(
            sites(tight)[k - readings].equation for k in observations if k >= readings
        )
        kinds = (("an error in", meters), ("a leak at", balances))
        return ", or ".join(f"{kind} {listing(names, last='or')}" for kind, names in kinds if names)

    def _with_alternatives(self, code: str, message: str, removal: Removal) -> Diagnostic:
        for others, how in ((removal.equivalents, "look the same"), (removal.rivals, "fit about as well")):
            if text := self._alternatives(others):
                message += f" {text[0].upper()}{text[1:]} would {how}."
        if removal.spares_a_bound:
            message += " This removal leaves fewer bounds in the way."
        is_sure = code == "eliminated" and not removal.equivalents and not removal.rivals
        return self.system.report("note" if is_sure else "warning", code, message)

    def _removals(self) -> Iterator[Diagnostic]:
        meters, leaks = self.outcome.removed(self.member)
        for name, removal in zip(self.result.eliminated, meters):
            message = (
                f"Removed {name}: its test was {removal.test:.2f}, above {removal.critical:.2f}. "
                f"It reads about {abs(removal.bias):.3g} ± {removal.bias_sd:.2g} too "
                f"{'high' if removal.bias > 0 else 'low'}."
            )
            yield self._with_alternatives("eliminated", message, removal)
        for leak, (_, removal) in zip(self.result.leaks, leaks):
            what = "leaks: it loses" if leak.size > 0 else "has an inflow that the model lacks: it gains"
            message = (
                f"{leak.equation} {what} about {abs(leak.size):.3g} ± {leak.sd:.2g}. "
                f"The test was {removal.test:.2f}, above {removal.critical:.2f}."
            )
            yield self._with_alternatives("leak", message, removal)
