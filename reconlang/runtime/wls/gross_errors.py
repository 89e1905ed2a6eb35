"""Removes the biased meters and the leaks that explain the data."""

import numpy as np

from ..arrays import Array, sum_by
from ..problem.codes import OK
from ..problem.leaks import sites, with_leaks
from ..problem.least_squares import Problem
from ..results import chi_square
from .serial_elimination import Removal, SerialElimination
from .solution import Solution, critical_values
from .solver import Solver

_LEAK_SD = (
    1e-3  # of a balance's own, while leaks are weighed: it makes them testable, and moves no test by 1e-6
)
_BALANCE_SD = 0.01  # of its terms, for a balance of which nothing is known


def _leak_sd(problem: Problem, solution: Solution) -> Array:
    system = problem.system
    _, size, jacobian = system.evaluate(solution.x, problem.constants)
    variance = np.where(problem.prior.unknown, np.nan_to_num(solution.variance), problem.prior.variance)
    spread = np.sqrt(sum_by(jacobian**2 * variance[:, system.columns], system.rows, system.shape[0]))
    spread = np.where(spread > 0, spread, _BALANCE_SD * size)
    rows, _, _, coefficients = zip(*sites(system))
    sd: Array = _LEAK_SD * spread[:, list(rows)] / coefficients
    return sd


def _with_final_biases(
    problem: Problem, solution: Solution, removals: list[list[Removal]]
) -> list[list[Removal]]:
    """Unlike a test's own estimate, these do not hang on later removals, or on bounds that the error made active."""
    stated = problem.as_stated()

    def revised(member: int, removal: Removal) -> Removal:
        k, j = removal.observation, stated.observed[removal.observation]
        if np.isnan(variance := solution.variance[member, j]) or k in problem.pairs:
            return removal
        bias = problem.reading[member, k] - solution.x[member, j]
        return removal._replace(bias=bias, bias_sd=np.sqrt(variance + stated.sd[member, k] ** 2))

    return [[revised(member, removal) for removal in own] for member, own in enumerate(removals)]


def eliminate(
    problem: Problem, solution: Solution, alpha: float, solver: Solver
) -> tuple[Problem, Solution, list[list[Removal]]]:
    """The problem without what was removed, and its solution. With a leak, both are of the leaky model."""
    meters, has_sites = len(problem.observed), bool(sites(problem.system))
    doubtful = (np.abs(solution.test) > critical_values(alpha, solution.distinct_tests)[:, None]).any(axis=1)
    if has_sites:  # in a long line a leak is shared among many meters, and none of them need be suspect
        doubtful |= solution.statistic > chi_square.limits(alpha, solution.dof)
    removals: list[list[Removal]] = [[] for _ in range(len(problem))]
    if not len(members := np.flatnonzero(doubtful & (solution.status == OK))):
        return problem, solution, removals

    part, first = problem.take(members), solution.take(members)
    if has_sites:
        part = with_leaks(part, _leak_sd(part, first))
        first = solver.solve(part, start=_padded(first.x, part))
    search = SerialElimination(part, first, alpha, solver, meters).run_from_other_suspects()
    removed = np.zeros((len(problem), len(part.observed)), dtype=bool)
    removed[members] = search.removed
    for member, own in zip(members.tolist(), search.removals):
        removals[member] = list(own.values())

    changed = np.flatnonzero(search.removed.any(axis=1))
    if not has_sites:
        solution.put(members, search.solution)
    elif removed[:, meters:].any():
        problem = with_leaks(problem)
        start = _padded(solution.x, problem)
        start[members] = search.solution.x
        solution = solver.solve(problem.without(removed), start=start)
    elif len(changed):
        removed, start = removed[:, :meters], search.solution.x[changed, : problem.system.shape[1]]
        solution.put(
            members[changed], solver.solve(problem.without(removed).take(members[changed]), start=start)
        )
    return (
        problem.without(removed[:, : len(problem.observed)]),
        solution,
        _with_final_biases(problem, solution, removals),
    )


def _padded(x: Array, leaky: Problem) -> Array:
    return np.pad(x, ((0, 0), (0, leaky.system.shape[1] - x.shape[1])))
