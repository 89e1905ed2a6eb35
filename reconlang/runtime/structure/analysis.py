"""The structure of a problem at its optimum: classes, variances and dependent equations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..linalg.linearized import Kkt
from ..optimize.driver import minimize
from ..optimize.linearization import factorize_at
from ..optimize.optimum import Optimum
from ..problem.codes import NONREDUNDANT, OBSERVABLE, OK, REDUNDANT, UNOBSERVABLE
from ..problem.data import Revision
from ..problem.diagnostics import Diagnostic
from ..problem.least_squares import Problem
from ..problem.measurements import Measurements, snapshot
from ..problem.system import System

EXPLAINED = 50  # dependent equations traced to their sources; each costs a solve
_CANCELLED_WEIGHT = 1e-7  # weights come from a solve, which leaves more rounding than elimination does


@dataclass(frozen=True)
class Structure:
    """For a batch. Each part is worked out when it is first read."""

    problem: Problem
    optimum: Optimum

    @cached_property
    def kkt(self) -> Kkt:
        optimum = self.optimum
        solved = np.where((optimum.status == OK)[:, None], optimum.x, np.nan)
        return optimum.kkt or factorize_at(self.problem, solved, optimum.active)

    @cached_property
    def classes(self) -> Array:
        """As Stanley and Mah (1981) define them. A variable that is read twice is redundant too."""
        prior, optimum = self.problem.prior, self.optimum
        redundant = optimum.in_balance | (self.problem.counts > 1) & (prior.variance > 0)
        classes = np.where(
            prior.unknown,
            np.where(optimum.undetermined, UNOBSERVABLE, OBSERVABLE),
            np.where(redundant, REDUNDANT, NONREDUNDANT),
        ).astype(np.int8)
        if self.problem.shares is not None:  # a share with no reading of its own has the class of its prior
            observations, shares, _ = self.problem.shares
            is_stated = self.problem.present[:, observations] & (classes[:, shares] == OBSERVABLE)
            of_prior = classes[:, self.problem.observed[observations]]
            classes[:, shares] = np.where(is_stated, of_prior, classes[:, shares])
        return classes

    @cached_property
    def variance_and_information(self) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return self.kkt.variances()

    @property
    def variance(self) -> Array:
        """Of each estimate: 0 at an active bound, and NaN where unobservable."""
        variance = np.where(np.isnan(self.optimum.active), self.variance_and_information[0], 0.0)
        return np.where(self.classes == UNOBSERVABLE, np.nan, variance)

    def dependencies(self, member: int = 0) -> dict[int, list[int]]:
        """Each equation that adds nothing, with those it follows from. Of a dependent set, the last is named."""
        height = self.problem.system.shape[0]
        dropped = np.flatnonzero(~self.kkt.basis.independent[member, :height]).tolist()
        if len(dropped) > EXPLAINED:
            return {row: [] for row in dropped}
        echelon: dict[int, Array] = {}
        for row in dropped:
            weights = self.kkt.dependency(member, row)
            if weights[height:].any():
                continue  # it repeats an active bound, not the other equations
            while weights.any() and (last := int(np.flatnonzero(weights)[-1])) in echelon:
                reduced = weights - weights[last] / echelon[last][last] * echelon[last]
                weights = np.where(np.abs(reduced) > _CANCELLED_WEIGHT * np.abs(weights), reduced, 0.0)
            if weights.any():
                echelon[last] = weights
        return {row: np.flatnonzero(echelon[row])[:-1].tolist() for row in sorted(echelon)}

    def ranges(self, member: int = 0) -> tuple[Array, Array]:
        """Low and high for every variable, and which of them only enclose the true range."""
        problem, unobservable = self.problem, self.classes[member] == UNOBSERVABLE
        bounds = np.stack([problem.lower[member], problem.upper[member]])
        if not np.isfinite(bounds[:, unobservable]).any():
            return bounds, np.zeros(len(unobservable), dtype=bool)
        from .ranges import ranges  # loads scipy.optimize

        return ranges(problem.system, self.optimum.x[member], problem.constants[member], bounds, unobservable)


def analyse(problem: Problem, optimum: Optimum, notes: list[Diagnostic] | None = None) -> Structure:
    """For a batch of one, with no bound active, since the class of a variable should not turn on one.

    If there is no solution, raises the error, with `notes` added.
    """
    optimum.require_solved(0, notes)
    if not np.isnan(optimum.active).all():
        released = minimize(problem.without_bounds(), optimum.x)
        if released.status[0] == OK:
            return Structure(problem.without_bounds(), released)
    return Structure(problem, optimum)


def analyse_model(
    system: System, revision: Revision, pose: Callable[[Measurements], Problem] = Problem.of
) -> tuple[Structure, list[Diagnostic]]:
    """The structure, and notes on the data. With no data, plausible values stand in for them."""
    measurements = snapshot(system, revision, generic=not revision.has_data)
    problem = pose(measurements)
    return analyse(problem, minimize(problem), measurements.notes), measurements.notes
