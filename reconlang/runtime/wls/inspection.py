"""What is worked out only when someone reads a result: the structure at its optimum, and nodal tests."""

from functools import cached_property

import numpy as np

from ..optimize.linearization import linearize
from ..problem.least_squares import Problem
from ..structure.analysis import Structure
from .driver import Outcome

_LONGEST_NAME = 12  # equations


class Inspection:
    def __init__(self, outcome: Outcome) -> None:
        self.outcome, self.system = outcome, outcome.given.system
        self.tested = Structure(outcome.tested, outcome.tests)
        self.fitted = self.tested if outcome.weights is None else Structure(outcome.fitted, outcome.estimates)

    @cached_property
    def stated(self) -> Problem:
        return self.outcome.given.as_stated()

    @cached_property
    def nodal_tests(self) -> list[dict[str, float]]:
        """Each imbalance at the readings over its standard deviation. Unknowns are merged away first."""
        system, problem, solution = self.system, self.outcome.tested, self.outcome.tests
        at_readings = solution.x
        for prior in (problem.as_stated().prior, problem.prior):
            at_readings = np.where(prior.unknown, at_readings, prior.mean)
        linearized = linearize(system, at_readings, problem.constants, solution.active)
        equations, height = system.spec.equations, system.shape[0]
        tests: list[dict[str, float]] = [{} for _ in range(len(problem))]
        for member, parts, imbalance, variance in self.tested.kkt.merged(
            linearized.values, linearized.residual
        ):
            if parts[-1] >= height:
                continue  # it holds only while a bound is active
            names = [equations[parts[0]].name] if len(parts) == 1 else system.equation_names(parts)
            name = (
                " + ".join(names)
                if len(names) <= _LONGEST_NAME
                else f"{' + '.join(names[:3])} + ... + {names[-1]} ({len(names)} equations)"
            )
            while name in tests[member]:
                name += "'"
            tests[member][name] = float(abs(imbalance) / variance**0.5)
        return tests
