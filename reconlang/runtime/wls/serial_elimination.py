"""Serial elimination (Ripps 1965) that reconsiders, as stepwise regression does (Efroymson 1960).

The worst suspect is removed. Then each earlier one is put back, to see whether it is still needed or another
would do better. That is repeated while any is suspect. Last, a smaller set is sought from other suspects.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..problem.codes import OK
from ..problem.least_squares import Problem
from ..results.chi_square import sidak
from .solution import Solution, critical_values
from .solver import Solver

_MOST_EQUIVALENTS = 12  # tried for one removal; each costs a solve
_MOST_RECONSIDERED = 4  # after one change: those whose estimates it moved most
_MOVED = 0.05  # standard deviations; a removal that a change moved less has nothing to do with it
_MOST_EXCHANGES = 4  # after one removal; each lowers the statistic or the number removed, so more are rare
_RESTARTED_SIZES = 3, 6  # removals; two cannot shrink, and more are errors in separate places
_MOST_RESTARTS = 6  # each from another suspect
_AS_GOOD = 2.0  # statistics this close have likelihoods within a factor e. A leak must beat a meter by more.
_DECIMALS = 6  # of a logarithm; biases that agree so far are equal


class Removal(NamedTuple):
    """Judged with all other removals made, as far as they concern it."""

    observation: int
    test: float
    critical: float
    bias: float
    bias_sd: float
    equivalents: list[int]  # observations whose removal would explain the imbalance exactly as well
    rivals: list[int]  # and those that would do so about as well
    spares_a_bound: bool = False


class _Change(NamedTuple):
    """One removal undone, and perhaps another made. The best comes first in their order."""

    is_exchange: bool
    statistic: float
    member: int
    returned: int
    solution: Solution
    removal: Removal | None


class SerialElimination:
    """Observations from `meters` on are leaks. `removals` and `solution` hold the outcome of a run."""

    def __init__(
        self, problem: Problem, solution: Solution, alpha: float, solver: Solver, meters: int
    ) -> None:
        self.problem, self.solution, self.alpha, self.solver = problem, solution, alpha, solver
        self.is_leak = np.arange(len(problem.observed)) >= meters
        self.removed = np.zeros(problem.reading.shape, dtype=bool)
        self.removals: list[dict[int, Removal]] = [{} for _ in range(len(problem))]

    def run(self, first: Array | None = None) -> "SerialElimination":
        """`first` gives each member an observation to begin with, in place of its worst."""
        live = np.arange(len(self.problem))
        for turn in range(2 * len(self.problem.observed)):
            part, before = self._problem(live, self.removed[live]), self.solution.take(live)
            after, found = self._remove(part, before, first if turn == 0 else None)
            changed = np.array(list(found), dtype=int)
            if not len(live := live[changed]):
                break
            self.solution.put(live, after.take(changed))
            for member, removal in zip(live, found.values()):
                self._note(member, removal)
            members, earlier = live, before.x[changed]
            for _ in range(_MOST_EXCHANGES):
                members, earlier = self._reconsider(members, earlier)
        return self

    def run_from_other_suspects(self) -> "SerialElimination":
        """Two errors can make a sound meter the worst, and then three removals mimic the two."""
        origin = self.solution.take(np.arange(len(self.problem)))
        sizes = self.run().removed.sum(axis=1)
        gains, owners, firsts = np.where(self.removed, -np.inf, self.gains(origin)), list[int](), list[int]()
        for member in np.flatnonzero(
            (sizes >= _RESTARTED_SIZES[0]) & (sizes <= _RESTARTED_SIZES[1])
        ).tolist():
            ranked = [
                k for k in np.argsort(-gains[member], kind="stable").tolist() if gains[member, k] > -np.inf
            ]
            one_of_each = list({origin.groups[member, k]: k for k in ranked}.values())[:_MOST_RESTARTS]
            owners, firsts = owners + [member] * len(one_of_each), firsts + one_of_each
        if not owners:
            return self
        meters, start = int((~self.is_leak).sum()), origin.take(np.array(owners))
        other = SerialElimination(self.problem.take(owners), start, self.alpha, self.solver, meters)
        explains = np.isinf(other.run(np.array(firsts)).gains(other.solution)).all(axis=1)
        explains &= other.solution.statistic < self.solution.statistic[owners] + sidak(self.alpha, 1) ** 2
        for trial in sorted(np.flatnonzero(explains), key=other.solution.statistic.__getitem__):
            if len(other.removals[trial]) < len(self.removals[member := owners[trial]]):
                self.solution.put(np.array([member]), other.solution.take(np.array([trial])))
                self.removed[member], self.removals[member] = other.removed[trial], other.removals[trial]
        return self

    def _problem(self, members: Array, removed: Array) -> Problem:
        return self.problem.take(members).without(removed)

    def _note(self, member: int, removal: Removal) -> None:
        self.removed[member, removal.observation], self.removals[member][removal.observation] = True, removal

    def _limits(self, solution: Solution) -> Array:
        """For each test. The meters' limit is the same with and without leaks."""
        limits = critical_values(self.alpha, solution.distinct_tests)[:, None]
        if not self.is_leak.any():
            return np.broadcast_to(limits, solution.test.shape)
        labels = np.sort(solution.groups[:, ~self.is_leak], axis=1)
        distinct = (np.diff(labels, axis=1, prepend=-1) > 0).sum(axis=1)
        return np.where(self.is_leak, limits, critical_values(self.alpha, distinct)[:, None])

    def gains(self, solution: Solution) -> Array:
        """By how much the removal of each suspect would lower the statistic; minus infinity for the others."""
        is_suspect = np.abs(solution.test) > self._limits(solution)
        return np.where(is_suspect, solution.test**2 - _AS_GOOD * self.is_leak, -np.inf)

    def _describe(self, solution: Solution, limits: Array, row: int, k: int) -> Removal:
        tests, sd = solution.test[row], solution.bias_sd[row, k]
        is_same = solution.groups[row] == solution.groups[row, k]
        equivalents = [other for other in np.flatnonzero(is_same).tolist() if other != k]
        rivals = np.flatnonzero(
            ~is_same & (tests**2 > tests[k] ** 2 - _AS_GOOD) & (np.abs(tests) > limits[row])
        )
        return Removal(k, abs(tests[k]), limits[row, k], tests[k] * sd, sd, equivalents, rivals.tolist())

    def _remove(
        self, problem: Problem, before: Solution, worst: Array | None = None
    ) -> tuple[Solution, dict[int, Removal]]:
        """The new solution, and what was removed from each member that has changed.

        The last degree of freedom is never spent: every meter would explain it equally.
        """
        gains, everyone = self.gains(before), np.arange(len(problem))
        worst = gains.argmax(axis=1) if worst is None else worst
        may_remove = (before.status == OK) & (before.dof > 1) & np.isfinite(gains).any(axis=1)
        is_worst = (before.groups == before.groups[everyone, worst, None]) & may_remove[:, None]
        is_worst &= ~(self.is_leak & (is_worst & ~self.is_leak).any(axis=1, keepdims=True))
        # Of equivalent meters: the one that leaves the fewest bounds active, and then needs the smallest bias.
        with np.errstate(all="ignore"):
            in_sds = before.bias_sd / problem.sd * np.sqrt(problem.own_part)
            size = np.where(is_worst, np.round(np.log(in_sds), _DECIMALS), np.inf)
        after, candidates, limits = before.take(everyone), is_worst.sum(axis=1), self._limits(before)
        fewest_bounds, found = np.full(len(problem), np.inf), {}
        for rank in range(_MOST_EQUIVALENTS):
            if not len(trying := np.flatnonzero((candidates > rank) & (fewest_bounds > 0))):
                break
            chosen = size[trying].argmin(axis=1)
            size[trying, chosen] = np.inf
            without = problem.take(trying).without(np.arange(size.shape[1]) == chosen[:, None])
            trial = self.solver.solve(without, start=before.x[trying])
            bounds = np.where(trial.status == OK, (~np.isnan(trial.active)).sum(axis=1), np.inf)
            better = bounds < fewest_bounds[trying]
            after.put(trying, trial, better)
            fewest_bounds[trying[better]] = bounds[better]
            for row, k in zip(trying[better].tolist(), chosen[better].tolist()):
                found[row] = self._describe(before, limits, row, k)._replace(spares_a_bound=rank > 0)
        return after, found

    def _affected(self, members: Array, earlier: Array) -> tuple[Array, Array]:
        """The members and observations to reconsider, where the solution has just moved from `earlier`."""
        several = self.removed[members].sum(axis=1) > 1
        members, of = members[several], self.problem.observed
        with np.errstate(all="ignore"):
            spread = np.sqrt(
                np.nan_to_num(self.solution.variance[members][:, of]) + self.problem.sd[members] ** 2
            )
            shift = np.abs(self.solution.x[members] - earlier[several])[:, of] / spread
        shift = np.where(self.removed[members], shift, 0.0)
        ranked = np.argsort(-shift, axis=1, kind="stable")[:, : _MOST_RECONSIDERED + 1]  # one is the newest
        rows, ranks = np.nonzero(np.take_along_axis(shift, ranked, axis=1) > _MOVED)
        return members[rows], ranked[rows, ranks]

    def _changes(self, owners: Array, observations: Array) -> Iterator[_Change]:
        """Puts each of these back in turn. That also shows what else could stand in for it."""
        trials, removed = np.arange(len(owners)), self.removed[owners]
        removed[trials, observations] = False
        problem = self._problem(owners, removed)
        back = self.solver.solve(problem, start=self.solution.x[owners])
        gains, limits, tests = self.gains(back), self._limits(back), back.test[trials, observations]
        for trial in np.flatnonzero(~np.isnan(tests)).tolist():
            old = self.removals[owners[trial]][observations[trial]]
            new = self._describe(back, limits, trial, old.observation)
            self._note(owners[trial], new._replace(spares_a_bound=old.spares_a_bound))

        # A removal has been earned, so it is undone only if even a single test would not have found it.
        is_needless = (
            (back.status == OK) & np.isinf(gains).all(axis=1) & ~(np.abs(tests) > sidak(self.alpha, 1))
        )
        for trial in np.flatnonzero(is_needless).tolist():
            yield _Change(
                False,
                back.statistic[trial],
                owners[trial],
                observations[trial],
                back.take(trials[[trial]]),
                None,
            )
        own_gain = np.nan_to_num(tests**2) - _AS_GOOD * self.is_leak[observations]
        # An exchange is worth its risk where it can save a further removal. Otherwise it only fits the noise.
        now = self.solution.take(owners)
        is_unfinished = np.isfinite(self.gains(now)).any(axis=1) & (now.dof > 1)
        outdone = np.flatnonzero(is_unfinished & (gains.max(axis=1) > own_gain + _AS_GOOD))
        after, found = self._remove(problem.take(outdone), back.take(outdone))
        for row, removal in found.items():
            member, returned = owners[outdone[row]], observations[outdone[row]]
            if after.statistic[row] < self.solution.statistic[member]:
                yield _Change(
                    True, after.statistic[row], member, returned, after.take(np.array([row])), removal
                )

    def _reconsider(self, members: Array, earlier: Array) -> tuple[Array, Array]:
        """Makes the best change in each member. Returns those that changed, and their old values."""
        owners, observations = self._affected(members, earlier)
        old: dict[int, Array] = {}
        for change in sorted(self._changes(owners, observations) if len(owners) else [], key=lambda c: c[:2]):
            if (member := change.member) not in old:
                old[member] = self.solution.x[member].copy()
                self.solution.put(np.array([member]), change.solution)
                self.removed[member, change.returned] = False
                del self.removals[member][change.returned]
                if change.removal:
                    self._note(member, change.removal)
        return np.array(list(old), dtype=int), np.array(list(old.values())).reshape(-1, earlier.shape[1])
