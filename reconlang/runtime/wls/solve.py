"""Solves a batch of problems, trying again from other starts where one fails or may not be the best."""

import numpy as np

from ..arrays import Array
from ..results import INFEASIBLE, OK, UNOBSERVABLE
from .bounds import Located, locate
from .problem import Problem
from .solution import Solution, assess
from .starts import starting_point

_RESTARTS, _RESTARTS_IF_LARGE, _LARGE = 24, 3, 500
_ESCAPES = 4


def _attempt(problem: Problem, start: Array, uncertainty: bool) -> Solution:
    try:
        return assess(problem, locate(problem, start), uncertainty)
    except np.linalg.LinAlgError:
        if len(problem) == 1:  # report it as a point that was not reached, with no equations in the way
            nowhere = np.full(start.shape, np.nan)
            return assess(problem, Located(nowhere, nowhere, np.array([False]), {}), False)
    solution = _attempt(problem.take([0]), start[:1], uncertainty).take(np.zeros(len(problem), dtype=int))
    for half in np.array_split(np.arange(len(problem)), 2):
        solution.put(half, _attempt(problem.take(half), start[half], uncertainty))
    return solution


def _is_better(new: Solution, old: Solution) -> Array:
    lower = new.statistic < old.statistic - 1e-7 * (1 + old.statistic)
    explains_more = new.final | ((new.status == INFEASIBLE) & (old.status != INFEASIBLE))
    return np.where(old.status == OK, (new.status == OK) & lower, (new.status == OK) | explains_more)


def _on_a_ridge(problem: Problem, solution: Solution) -> Array:
    """Where a derivative vanishes, as that of x^2 at 0, Gauss-Newton can stop on a maximum."""
    system = problem.system
    jacobian = system.evaluate(solution.x, problem.constants).jacobian
    flat = (jacobian == 0) & ~system.linear_rows[system.rows] & (solution.x == 0)[:, system.columns]
    return (flat & np.isnan(solution.pins)[:, system.columns]).any(axis=1) & (solution.statistic > 1e-9)


def solve(problem: Problem, uncertainty: bool = True, start: Array | None = None, seed: int = 0) -> Solution:
    system = problem.system
    solution = _attempt(problem, starting_point(problem) if start is None else start, uncertainty)
    restarts = 1 if system.is_linear else _RESTARTS if system.shape[1] < _LARGE else _RESTARTS_IF_LARGE
    doubtful = np.zeros(len(problem), dtype=bool) if system.is_linear else _on_a_ridge(problem, solution)
    for attempt in range(restarts + 1):
        failed = (solution.status != OK) & ~solution.final
        members = np.flatnonzero(failed | (doubtful & (0 < attempt <= _ESCAPES)))
        if len(members):
            part = problem.take(members)
            # First go on from where it stopped: the rank may only have become clear there.
            again = (
                solution.x[members] if attempt == 0 and start is None else starting_point(part, attempt, seed)
            )
            other = _attempt(part, np.where(np.isfinite(again), again, 1.0), uncertainty)
            solution.put(members, other, _is_better(other, solution.take(members)))
        elif attempt >= _ESCAPES or not doubtful.any():
            break
    return solution


def search(
    problem: Problem, starts: int, uncertainty: bool, seed: int
) -> tuple[Solution, list[list[tuple[float, Array]]]]:
    """The best solution from several starts, and each member's distinct minima, best first."""
    best = solve(problem, uncertainty, seed=seed)
    minima: list[list[tuple[float, Array]]] = [[] for _ in range(len(problem))]

    def note(solution: Solution) -> None:
        for member in np.flatnonzero(solution.status == OK):
            x = np.where(solution.classes[member] == UNOBSERVABLE, np.nan, solution.x[member])
            tolerance = 1e-4 * (problem.prior.sd[member] + np.abs(x) * problem.prior.unknown[member]) + 1e-12
            if not any(not (np.abs(x - other) > tolerance).any() for _, other in minima[member]):
                minima[member].append((float(solution.statistic[member]), x))

    note(best)
    for attempt in range(1, 1 if problem.system.is_linear else starts):
        other = _attempt(problem, starting_point(problem, 2 + attempt, seed), uncertainty)
        note(other)
        best.put(np.arange(len(problem)), other, _is_better(other, best))
    return best, [sorted(found, key=lambda minimum: round(minimum[0], 7)) for found in minima]
