"""Looks for the modes of the posterior. R-hat says nothing of a mode that no chain has seen.

Modes come from equations with several roots, from kinks, and from heavy-tailed readings that disagree. Each
start changes one such place in a mode that is known, so that a small corner of a large model is searched too.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, jitter
from ..linalg.colouring import greedy_colours
from ..optimize.driver import multistart
from ..optimize.kinks import across_kinks
from ..optimize.linearization import factorize_at
from ..optimize.local import fits_better, local_minimum
from ..optimize.minima import loose_variables
from ..optimize.optimum import Optimum, by_bisection
from ..optimize.terms import has_kinks
from ..optimize.verification import unsolved, verify
from ..problem.codes import OK
from ..problem.least_squares import Problem
from ..structure.volume import log_volume_ratio
from .heavy_tails import HeavyTails
from .target import Target

MOST_MODES = 16
_NEGLIGIBLE = np.log(1e4)  # a mode with less mass than the best by this, in the logarithm, is left out
_HOPELESS = 30  # the same for the density, before the widths are known
_STARTS, _MULTISTART_VARIABLES = 12, 60  # a model no larger also gets random starts
_MOST_STARTS = 48  # of one kind, from one mode
_SAME_MODE = 0.5  # standard deviations
_REWEIGHTINGS, _SETTLED = 60, 0.01  # until no logarithm of a standard deviation changes by more
# Valleys, in the logarithm of the density. A gradient sampler crosses a shallow one freely, so that one counts
# only while there are few modes, for the sake of the warning.
_SLIGHT, _SHALLOW, _FEW_MODES = np.log(2), 2.0, 3
_ALONG_VALLEY = np.linspace(0, 1, 21)[:, None]
_LENGTHS = 2.0 ** np.arange(-7, 7.1, 1 / 3)  # of a scan, as the largest relative change of a variable
_SCAN_ERROR = 0.25  # of the distance, since those lengths are coarse; a root may seem so far outside a limit
_UNEQUAL = 1.1  # the largest factor between a standard deviation and the one that breaks a tie
_ASIDE, _PROJECTIONS = 0.2, 4  # standard deviations from a point, and steps back to the surface
_FAR_FROM_READINGS = 100  # added to the statistic; a root that fits worse is not followed
_NUMBERS_AT_ONCE = 2**20


class Mode(NamedTuple):
    target: Target  # with the mode as its reference point
    log_mass: float  # by Laplace's approximation, up to a constant


class Search(NamedTuple):
    modes: list[Mode]  # the heaviest first
    is_complete: bool
    has_far_tails: bool  # the posterior reaches where proposals from the priors do not


def _descend(problem: Problem, starts: Array) -> Optimum:
    """To the nearest minimum. `minimize` would go on to a better one."""

    def work(members: Array) -> Optimum:
        part = problem.take(members)
        return verify(part, local_minimum(part, starts[members], thorough=0))

    return by_bisection(work, np.arange(len(starts)), lambda members: unsolved(problem.take(members)))


def _unrelated_equations(target: Target) -> Iterator[Array]:
    """The nonlinear equations, in sets that share no variable."""
    system, equations = target.system, target.splitting.equations
    counts = np.isin(system.rows, equations[~system.linear_rows[equations]])
    colours = greedy_colours(system.columns[counts], system.rows[counts], system.shape[0])
    at_once = max(1, _NUMBERS_AT_ONCE // system.shape[1])
    for colour in range(colours.max(initial=-1) + 1):
        rows = np.flatnonzero(colours == colour)
        yield from np.split(rows, range(at_once, len(rows), at_once))


def _roots_along(target: Target, rows: Array, lines: Array) -> Array:
    """Of each equation along its own line. They share no variable, so one scan serves them all."""
    system, x = target.system, target.splitting.x
    lengths, own, direction = np.r_[-_LENGTHS[::-1], _LENGTHS], np.isin(system.rows, rows), np.zeros(len(x))
    direction[system.columns[own]] = lines[np.searchsorted(rows, system.rows[own]), system.columns[own]]
    residuals = system.evaluate(x + lengths[:, None] * direction, target.problem.constants).residual
    secants = residuals[:, rows].T / lengths  # which takes out the root that is known
    line, k = np.nonzero(secants[:, :-1] * secants[:, 1:] < 0)
    share = secants[line, k] / (secants[line, k] - secants[line, k + 1])
    return np.asarray(x + (lengths[k] + share * np.diff(lengths)[k])[:, None] * lines[line])


@np.errstate(all="ignore")
def _other_roots(target: Target) -> Array:
    """Scans each nonlinear equation along the line on which Newton's method would change only its residual."""
    system, problem, x = target.system, target.problem, target.splitting.x
    kkt = factorize_at(problem, x[None], np.full((1, len(x)), np.nan))
    size, roots = np.abs(x) + target.spread, np.zeros((0, len(x)))
    worst = (problem.standardized_errors(x[None]) ** 2).sum() + _FAR_FROM_READINGS
    for rows in _unrelated_equations(target):
        units = (np.arange(system.shape[0]) == rows[:, None]) * 1.0
        lines = np.array([kkt.solve(unit[None], np.zeros((1, len(x))))[0][0] for unit in units])
        lines /= (np.abs(lines) / np.where(size > 0, size, np.inf)).max(axis=1, keepdims=True)
        roots = np.vstack([roots, _roots_along(target, rows, lines)])
        misfit, slack = (problem.standardized_errors(roots) ** 2).sum(axis=1), _SCAN_ERROR * np.abs(roots - x)
        inside = ((roots + slack >= problem.lower) & (roots - slack <= problem.upper)).all(axis=1)
        chosen = np.flatnonzero(inside & (misfit < worst))
        roots = roots[chosen[np.argsort(misfit[chosen], kind="stable")[:_MOST_STARTS]]]
    return roots


@np.errstate(all="ignore")
def _is_worst_fit(candidate: Target, known: Target) -> bool:
    """Across a circle lies the worst fit. It is stationary, so Newton's method may end there."""
    x, problem = candidate.splitting.x, candidate.problem
    differs = np.abs(x - known.splitting.x) > _SAME_MODE * known.spread
    points = x + np.array([[0], [1], [-1]]) * _ASIDE * candidate.spread * differs * jitter(len(x), 37)
    batch, active = problem.take([0] * len(points)), np.full(points.shape, np.nan)
    for _ in range(_PROJECTIONS):
        kkt = factorize_at(batch, points, active)
        points += kkt.solve(kkt.linearized.residual, np.zeros(points.shape))[0]
    here, *beside = (problem.standardized_errors(points) ** 2).sum(axis=1)
    return bool(fits_better(np.max(beside), here))


class _Searcher:
    def __init__(self, target: Target) -> None:
        self.target, self.system, self.tails = target, target.system, HeavyTails(target)
        self.modes: list[Mode] = []
        self.seen: list[Target] = []
        self.has_far_tails = False
        self.is_loose = not self.system.is_linear and bool(loose_variables(target.problem).any())

    def _log_density(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.target.prior.log_density(x), nan=-np.inf)

    def _climb(self, problem: Problem, x: Array) -> list[tuple[Problem, Array]]:
        """From each start to a mode, and the normal readings that stand in for the priors there."""
        for _ in range(_REWEIGHTINGS):
            found = _descend(problem, np.clip(x, problem.lower, problem.upper))
            # To switch a stream off always fits well, and it hides variables. That is no mode of a running plant.
            hides_more = found.undetermined.sum(axis=1) > len(self.target.splitting.unobservable)
            if not len(solved := np.flatnonzero((found.status == OK) & ~hides_more)):
                return []
            before, x = problem.take(solved), found.x[solved]
            problem = self.tails.reweighted(before, x)
            if np.allclose(problem.sd, before.sd, rtol=_SETTLED, atol=0):
                break
        return [(problem.take([k]), x[k]) for k in np.argsort(-self._log_density(x), kind="stable")]

    def _is_near(self, x: Array, known: Target) -> bool:
        return bool((np.abs(x - known.splitting.x) <= _SAME_MODE * known.spread)[known.spread > 0].all())

    def _is_shoulder(self, x: Array, known: Target) -> bool:
        heights = self._log_density(x + _ALONG_VALLEY * (known.splitting.x - x))
        depth = min(heights[0], heights[-1]) - heights.min()
        return bool(depth < (_SLIGHT if len(self.modes) < _FEW_MODES else _SHALLOW))

    def _add(self, problem: Problem, x: Array, from_tails: bool) -> None:
        if any(self._is_near(x, known) for known in self.seen):
            return
        self.has_far_tails |= from_tails and bool(self.seen)
        height, *others = self._log_density(np.array([x, *(known.splitting.x for known in self.seen)]))
        if height < max(others, default=-np.inf) - _HOPELESS:
            return
        self.seen.append(target := self.target.at(problem, x))
        if from_tails:  # of points with no real valley between them, the highest stands for all
            joined = [self._is_shoulder(x, mode.target) for mode in self.modes]
            peaks = np.array([mode.target.splitting.x for mode in self.modes]).reshape(-1, len(x))
            if (self._log_density(peaks) >= height)[joined].any():
                return
            self.modes = [mode for mode, is_joined in zip(self.modes, joined) if not is_joined]
        elif _is_worst_fit(target, self.target):
            return
        self.modes.append(Mode(target, float(height) + self._log_width(target)))

    def _log_width(self, target: Target) -> float:
        splitting = target.splitting
        units = np.where(splitting.is_measured, splitting.sd, np.inf)
        return float(np.nan_to_num(log_volume_ratio(splitting, splitting.x[None], target.metric, units)[0]))

    def _follow(self, problem: Problem, starts: Array, from_tails: bool = False) -> None:
        if count := len(starts := starts[:_MOST_STARTS]):
            members = np.arange(count) % len(problem)
            for own, x in self._climb(problem.take(members), starts):
                self._add(own, x, from_tails)

    def _look_around(self, mode: Target) -> None:
        problem, x = mode.problem, mode.splitting.x
        if len(sd := self.tails.other_explanations(mode)):
            batch = replace(problem.take([0] * len(sd)), sd=sd)
            self._follow(batch, np.tile(x, (len(sd), 1)), from_tails=True)
        if self.is_loose or not self.system.is_multilinear:
            self._follow(problem, _other_roots(mode))
        if has_kinks(self.system):
            statistic = (problem.standardized_errors(x[None]) ** 2).sum(axis=1)
            self._follow(problem, across_kinks(problem, x[None], statistic + _NEGLIGIBLE)[0])

    def _notable(self) -> list[Mode]:
        ordered = sorted(self.modes, key=lambda mode: -mode.log_mass)
        return [mode for mode in ordered if mode.log_mass >= ordered[0].log_mass - _NEGLIGIBLE]

    def run(self) -> Search:
        target, problem, x = self.target, self.target.problem, self.target.splitting.x
        if self.tails.are_in_conflict:
            # Least squares may end in the valley between two modes, and unequal weights lead out of it.
            start = self.tails.at_peaks(problem)
            self._follow(replace(start, sd=start.sd * _UNEQUAL ** jitter(start.sd.size, 31)), x[None], True)
        if not self.modes:
            self.seen.append(target)
            self.modes.append(Mode(target, np.nan))
        if self.is_loose and self.system.shape[1] <= _MULTISTART_VARIABLES:
            minima = np.array([minimum.x for minimum in multistart(problem, _STARTS)[1][0]]).reshape(
                -1, len(x)
            )
            self._follow(problem, np.where(np.isnan(minima), x, minima)[: 0 if len(minima) < 2 else None])
        searched = [self.modes[0].target]
        self._look_around(searched[0])
        if [mode.target is searched[0] for mode in self.modes] == [True]:
            return Search(self.modes, True, self.has_far_tails)
        if self.modes[0].target is target:  # only now is its mass worth working out
            self.modes[0] = Mode(target, float(self._log_density(x[None])[0]) + self._log_width(target))
        while len(modes := self._notable()) <= MOST_MODES and len(searched) <= 2 * MOST_MODES:
            fresh = [mode.target for mode in modes if not any(mode.target is own for own in searched)]
            if not fresh:
                return Search(modes, True, self.has_far_tails)
            searched.append(fresh[0])
            self._look_around(fresh[0])
        return Search(modes[:MOST_MODES], False, self.has_far_tails)


def find_modes(target: Target) -> Search:
    """The modes that hold a notable share of the posterior.

    Args:
        target: The posterior, with the least squares optimum as its reference point.
    """
    if not target.spread.any():
        return Search([Mode(target, 0.0)], True, False)
    return _Searcher(target).run()
