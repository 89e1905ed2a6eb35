"""Which leaks and meters explain the mean tests over many rows. Those tests are treated as one row of data."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..problem.codes import OK
from ..problem.leaks import sites, with_leaks
from ..problem.least_squares import Problem
from ..results.trends import Explanation
from .gross_errors import eliminate
from .solution import critical_values
from .solver import Solver

_ALPHA = 0.05  # any will do, since the uncertainties are scaled to suit it


def explain(typical: Problem, tests: Array, limit: float) -> Explanation:
    """`tests` has a signed test for each variable. One that stays under `limit` needs no explanation."""
    solver, typical = Solver(), typical.without_bounds()
    centre, of = solver.solve(typical), typical.observed
    if centre.status[0] != OK or not centre.distinct_tests[0]:
        return Explanation({}, tests, [])
    reading = centre.x[:, of] + np.nan_to_num(tests[of] * np.sqrt(centre.adjustment_variance))
    problem = replace(typical, reading=np.where(typical.present, reading, np.nan))
    scaled = replace(problem, sd=problem.sd * limit / critical_values(_ALPHA, centre.distinct_tests)[0])
    (removals,) = eliminate(scaled, solver.solve(scaled, start=centre.x), _ALPHA, solver)[2]
    biased = [
        [int(of[k]) for k in (removal.observation, *removal.equivalents, *removal.rivals) if k < len(of)]
        for removal in removals
        if removal.observation < len(of)
    ]
    if not (leaks := [removal.observation for removal in removals if removal.observation >= len(of)]):
        return Explanation({}, tests, biased)
    leaky = with_leaks(problem)
    rest = solver.solve(leaky.without(np.isin(np.arange(len(leaky.observed)), leaks)))
    remaining = np.zeros(leaky.system.shape[1])
    remaining[leaky.observed] = np.nan_to_num(rest.test[0])
    # Sizes are taken without the biased meters too, and their sd is that of a single row.
    removed = np.isin(np.arange(len(leaky.observed)), [removal.observation for removal in removals])
    final, places = solver.solve(leaky.without(removed)), sites(typical.system)
    found = {
        places[k - len(of)].equation: (
            final.x[0, leaky.observed[k]],
            np.sqrt(final.variance[0, leaky.observed[k]]),
        )
        for k in leaks
    }
    return Explanation(found, remaining[: len(tests)], biased)
