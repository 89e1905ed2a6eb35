"""Bounds and inequalities, as a true constrained optimum.

A bound that is broken is pinned, and one that pulls the wrong way is released, until the optimality
conditions hold. That takes a round or two as a rule. Where it does not settle, a linear program looks for a
conflict, and failing that an interior point method finds the active bounds.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, largest
from ..diagnostics import Diagnostic, listing
from .descent import descend, make_step, newton
from .linearized import Linearized, linearize
from .problem import Prior, Problem

_ROUNDS = 12
_IDLE = 1e-7  # a multiplier, per unit of the variable's scale, that holds nothing


class Conflict(NamedTuple):
    diagnostic: Diagnostic
    proven: bool  # it involves linear equations only, so no other start can help


class Located(NamedTuple):
    x: Array
    pins: Array
    converged: Array
    conflicts: dict[int, Conflict]


def _broken(problem: Problem, x: Array, slack: Array | float) -> Array:
    """The bound that each variable breaks, and NaN where there is none."""
    return np.where(
        x < problem.lower - slack, problem.lower, np.where(x > problem.upper + slack, problem.upper, np.nan)
    )


def _try_pins(problem: Problem, x: Array, pins: Array) -> tuple[Array, Array, Array, Array]:
    """The solution with these pins; whether there is one; the bounds it breaks; how hard each pin pushes."""
    x, converged = descend(problem, np.where(np.isnan(pins), x, pins), pins)
    with np.errstate(all="ignore"):
        step = make_step(linearize(problem.system, x, problem.constants, pins), problem.prior, x)
        move = newton(step, problem.prior, x)
    scale = np.where(problem.prior.unknown, _reach_if_free(problem, step.linearized, x), problem.prior.sd)
    push = np.zeros_like(x)
    push[:, step.linearized.pinned] = move.multipliers[:, problem.system.shape[0] :]
    push *= scale * np.where(pins == problem.lower, -1, 1)
    push = np.where(problem.lower == problem.upper, np.abs(push), push)
    slack = 1e-9 * problem.prior.sd + 1e-12 * (np.abs(x) + move.reach)
    return x, converged & (largest(move.violation) <= 1), _broken(problem, x, slack), push


def _reach_if_free(problem: Problem, linearized: Linearized, x: Array) -> Array:
    """About how far an unknown could move: the least, over its equations, of their size in its own unit."""
    sizes = (linearized.size + linearized.magnitude_times(problem.prior.sd))[:, linearized.rows]
    with np.errstate(all="ignore"):
        ratio = np.where((linearized.values != 0) & (sizes > 0), sizes / np.abs(linearized.values), np.inf)
    least = np.full(x.shape, np.inf)
    np.minimum.at(least, (np.arange(len(x))[:, None], linearized.columns), ratio)
    return np.where(np.isfinite(least), least, np.abs(x) + (x == 0))


def locate(problem: Problem, start: Array, with_care: int | None = None) -> Located:
    """Only the first `with_care` members get the slow search, where pinning does not settle."""
    pins = np.full(start.shape, np.nan)
    x, converged = descend(problem, start, pins)
    # A descent that stalls beside a bound, as at the edge of a square root, has met that bound.
    broken = _broken(
        problem, x, np.where(converged[:, None], 0.0, -1e-4 * (problem.prior.sd + np.abs(start)))
    )
    live = np.flatnonzero(~np.isnan(broken).all(axis=1))
    if not len(live):
        return Located(x, pins, converged, {})
    unbounded, hard = x.copy(), []
    pins[live] = broken[live]
    for _ in range(_ROUNDS):
        x[live], converged[live], broken, push = _try_pins(problem.take(live), x[live], pins[live])
        settled = converged[live] & np.isnan(broken).all(axis=1) & (push > -_IDLE).all(axis=1)
        released = push < np.where(settled, _IDLE, -_IDLE)[:, None]
        pins[live] = np.where(np.isnan(broken), np.where(released, np.nan, pins[live]), broken)
        hard += live[~converged[live]].tolist()
        live = live[converged[live] & ~settled]
        if not len(live):
            break
    conflicts: dict[int, Conflict] = {}
    converged[live] = False
    for member in (member for member in hard + live.tolist() if with_care is None or member < with_care):
        one = _locate_carefully(problem.take([member]), unbounded[[member]])
        x[member], pins[member], converged[member] = one.x[0], one.pins[0], one.converged[0]
        if one.conflicts:
            conflicts[member] = one.conflicts[0]
    return Located(
        np.where(converged[:, None], np.clip(x, problem.lower, problem.upper), x), pins, converged, conflicts
    )


def _locate_carefully(problem: Problem, x: Array) -> Located:
    pins = np.full(x.shape, np.nan)
    failures = 0
    for _ in range(8):
        x = np.where(
            problem.prior.variance == 0, problem.prior.mean, np.clip(x, problem.lower, problem.upper)
        )
        linearized = linearize(problem.system, x, problem.constants)
        scale = np.where(
            problem.prior.unknown, 0.1 * _reach_if_free(problem, linearized, x), problem.prior.sd
        )
        if conflict := _conflict(problem, linearized, x[0], scale[0]):
            return Located(x, pins, np.array([False]), {0: conflict})
        before = pins
        with np.errstate(all="ignore"):
            x, pins = _interior_point(problem, linearized, x, scale)
        for _ in range(4):
            trial, converged, broken, push = _try_pins(problem, x, pins)
            if not converged[0] or np.isnan(broken).all():
                break
            pins = np.where(np.isnan(broken), pins, broken)
        failures += not converged[0]
        if failures > 2 and not problem.system.is_multilinear:  # each has crawled for long already
            break
        if converged[0]:
            x = trial
            # Where active bounds depend on each other, the signs of their multipliers prove nothing.
            confirmed = problem.system.is_linear or np.array_equal(before, pins, equal_nan=True)
            if np.isnan(broken).all() and (confirmed or (push > -_IDLE).all()):
                return Located(x, np.where(np.abs(push) < _IDLE, np.nan, pins), converged, {})
    return Located(x, pins, np.array([False]), {})


def _conflict(problem: Problem, linearized: Linearized, x: Array, scale: Array) -> Conflict | None:
    from . import linear_programs

    system, lower, upper = problem.system, problem.lower[0], problem.upper[0]
    rows, lows, highs = (
        np.zeros(0, dtype=np.int64),
        *(np.flatnonzero(outside) for outside in (x < lower, x > upper)),
    )
    if not len(lows) + len(highs):  # else an exact value lies outside its own bounds
        matrix, sizes = linear_programs.scaled_matrix(system, linearized.values[0], scale)
        room = ((side - x) / np.where(scale > 0, scale, 1) for side in (lower, upper))
        found = linear_programs.conflict(matrix, -linearized.residual[0] / sizes, *room)
        if found is None:
            return None
        rows, lows, highs = found
    names = [system.bound_name(j, lower[j], True) for j in lows] + [
        system.bound_name(j, upper[j], False) for j in highs
    ]
    involved = {*system.columns[np.isin(system.rows, rows)], *lows, *highs}
    exact = [f"{system.names[j]} = {x[j]:g}" for j in sorted(involved) if scale[j] == 0]
    proven = bool(system.linear_rows[rows].all())
    parts = listing(list(dict.fromkeys(names + system.equation_names(rows) + exact)), most=20)
    message = (
        f"These cannot all hold: {parts}."
        if proven
        else f"From every start that was tried, these conflict: {parts}."
    )
    place = system.spec.equations[rows[0]] if len(rows) else system.spec.variables[[*lows, *highs][0]]
    return Conflict(system.report("error", "infeasible-bounds", message, place), proven)


def _interior_point(problem: Problem, linearized: Linearized, x: Array, scale: Array) -> tuple[Array, Array]:
    """The optimum of the linearised problem, and its active bounds. The barrier acts as extra readings."""
    prior, (height, width) = problem.prior, linearized.shape
    bounded = np.flatnonzero((np.isfinite(problem.lower) | np.isfinite(problem.upper))[0] & (scale[0] > 0))
    count, unit, extra = len(bounded), scale[0, bounded], np.arange(len(bounded))
    extended = Linearized(
        np.concatenate([linearized.rows, np.repeat(height + extra, 2)]),
        np.concatenate([linearized.columns, np.column_stack([bounded, width + extra]).ravel()]),
        (height + count, width + count),
        np.hstack([linearized.values, np.tile([[1.0, -1.0]], count)]),
        linearized.residual,
        linearized.size,
        linearized.pinned,
        lambda: 0.0,
        linearized.undefined,
    )
    limits = np.stack([problem.lower[0, bounded], problem.upper[0, bounded]])
    side, exists = np.array([[1.0], [-1.0]]), np.isfinite(limits)
    margin = np.minimum(unit, (limits[1] - limits[0]) / 2)
    z = x.copy()
    z[0, bounded] = np.clip(z[0, bounded], limits[0] + margin, limits[1] - margin)
    gap = np.where(exists, side * (z[0, bounded] - limits) + 1e-9 * unit, 1.0)
    force, unmet = exists * 10 / gap, 1.0
    for _ in range(100):
        barrier = 0.2 * (gap * force).sum() / exists.sum()
        stiffness = (force / gap).sum(axis=0) + barrier / (
            100 * unit
        ) ** 2  # the last term keeps loops finite
        wanted = (exists * side * barrier / gap).sum(axis=0) / stiffness
        both = Prior(prior.mean, np.hstack([prior.variance, [1 / stiffness]]), prior.pairs, prior.correlation)
        step = make_step(extended, both, np.hstack([np.abs(z) + scale, [unit]]))
        residual = np.hstack([linearized.residual + linearized.times(z - x), np.zeros((1, count))])
        change = step.solve(residual, np.hstack([prior.offset(z), [wanted]]))[0][:, :width]
        gap_change = exists * side * change[0, bounded]
        force_change = exists * (barrier - force * gap_change) / gap - force
        shrink = max((-gap_change / gap).max(), (-force_change / force)[exists].max(), 1e-300)
        if not np.isfinite(shrink):
            break
        length = min(1.0, 0.99 / shrink)
        z, gap, force = z + length * change, gap + length * gap_change, force + length * force_change
        unmet *= 1 - length
        if barrier < 1e-10 and unmet < 1e-10:
            break
    active = exists & (force * unit > gap / unit)
    pins = np.full(x.shape, np.nan)
    pins[0, bounded] = np.where(active[0], limits[0], np.where(active[1], limits[1], np.nan))
    return z, pins
