"""Successive linearisation (thesis 2.2.2) with step control, for a batch of problems."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, jitter, largest
from .dense import DenseStep
from .linearized import Linearized, Step, linearize, pin_residuals
from .problem import Prior, Problem

MOST_ITERATIONS = 150
_HALVINGS = 30


def is_dense(shape: tuple[int, int], batch: int) -> bool:
    """Sparse algebra has a high fixed cost, which a batch shares."""
    height, width = shape
    work = (height + 2) ** 2 * (height + width) + width**2 * height // 4 + width**2
    return work <= max(40_000, 600_000 // batch)


def make_step(linearized: Linearized, prior: Prior, x: Array, hint: Any = None) -> Step:
    if is_dense(linearized.shape, len(x)) or (not linearized.shape[0] and x.shape[1] < 1000):
        return DenseStep(linearized, prior, x)
    from .sparse import SparseStep

    return SparseStep(linearized, prior, x, hint)


class Newton(NamedTuple):
    """One linear solve, and how it compares with what rounding allows."""

    change: Array
    multipliers: Array
    reach: Array  # how far each variable moves if every equation changes by the size of its terms
    distance: Array  # the longest change, in tolerances
    violation: Array  # of each equation, in tolerances


def newton(step: Step, prior: Prior, x: Array, reach: Array | None = None) -> Newton:
    linearized, sd = step.linearized, prior.sd
    change, multipliers = step.solve(linearized.residual, prior.offset(x))
    size = linearized.size + linearized.magnitude_times(x)
    if reach is None:
        reach = np.abs(step.solve(size * jitter(size.shape[1], 12), np.zeros_like(x))[0])
        reach = np.where(prior.unknown, reach, np.minimum(reach, 1e8 * sd))
    tolerance = np.where(prior.unknown, 1e-9 * np.abs(x), 1e-8 * sd) + 1e-13 * (np.abs(x) + reach) + 1e-300
    allowed = 1e-9 * size + 1e-12 * linearized.magnitude_times(reach + sd) + 1e-300
    return Newton(change, multipliers, reach, largest(change / tolerance), np.abs(linearized.residual) / allowed)


def _without_noise(x: Array, reach: Array, prior: Prior, pins: Array) -> Array:
    """A flow that is zero to within rounding is zero: what it multiplies must not seem observable."""
    x = np.where((np.abs(x) < 1e-14 * (reach + prior.sd)) & (prior.variance > 0), 0.0, x)
    return np.where(np.isnan(pins) | ~(np.abs(x - pins) <= 1e-9 * (np.abs(x) + reach)) | (prior.variance == 0), x, pins)


def _damped(problem: Problem, step: Step, x: Array, change: Array, pins: Array, reach: Array) -> tuple[Array, Array]:
    """The longest part of the step over which the linearisation still holds, and which part that is.

    The test is Deuflhard's: the next correction must be shorter than the step. It does not depend on how
    the equations are scaled.
    """
    linearized, prior = step.linearized, problem.prior
    length, moved = np.ones(len(x)), x.copy()
    waiting = np.ones(len(x), dtype=bool)
    for _ in range(_HALVINGS):
        trial = x + length[:, None] * change
        residual = problem.system.evaluate(trial, problem.constants).residual
        residual = np.hstack([residual, pin_residuals(trial, pins, linearized.pinned)])
        defined = (np.abs(residual) < 1e150).all(axis=1)
        excess = np.where(defined[:, None], residual - (1 - length[:, None]) * linearized.residual, 0.0)
        correction = step.solve(excess, np.zeros_like(x))[0]
        scale = np.where(prior.unknown, 0.2 * (np.abs(x) + np.abs(trial)), prior.sd + 0.05 * np.abs(trial - x)) + 1e-9 * reach + 1e-300
        error, stride = np.linalg.norm(correction / scale, axis=1), np.linalg.norm((trial - x) / scale, axis=1)
        accepted = waiting & defined & (error <= 0.6 * stride + 1e-4)
        # Close to the solution the correction is as good as another iteration.
        moved[accepted] = (trial + correction * (error < 0.1 * stride)[:, None])[accepted]
        waiting &= ~accepted
        if not waiting.any():
            break
        length[waiting] *= 0.5
    return moved, np.where(waiting, 0.0, length)


class _Pace:
    """Stretches or shortens the step along the constraints, where their curvature makes it crawl or swing.

    The factor is Barzilai and Borwein's secant estimate of the curvature that Gauss-Newton leaves out.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.x, self.change = np.full(shape, np.nan), np.full(shape, np.nan)

    def adjust(self, live: Array, step: Step, prior: Prior, x: Array, change: Array) -> Array:
        weight = 1 / np.where(prior.sd > 0, prior.sd, np.inf)
        travelled, turned = (x - self.x[live]) * weight, (change - self.change[live]) * weight
        slow = np.linalg.norm(change * weight, axis=1) > 0.3 * np.linalg.norm(self.change[live] * weight, axis=1)
        self.x[live], self.change[live] = x, change
        agreement, turning = -(travelled * turned).sum(axis=1), (turned**2).sum(axis=1)
        slow &= (agreement > 0) & (turning > 0)
        if not slow.any():
            return change
        factor = np.where(slow, np.clip(agreement / np.where(slow, turning, 1), 0.01, 5), 1)
        along = step.solve(np.zeros_like(step.linearized.residual), prior.offset(x))[0]
        return change + (factor[:, None] - 1) * along


def descend(problem: Problem, x: Array, pins: Array, limit: int = MOST_ITERATIONS) -> tuple[Array, Array]:
    """The least squares solution with some variables pinned, and for which members it converged."""
    system = problem.system
    x = np.where(problem.prior.variance == 0, problem.prior.mean, x)
    converged, last_distance = np.zeros(len(x), dtype=bool), np.full(len(x), np.inf)
    live, part, pace = np.arange(len(x)), problem, _Pace(x.shape)
    hint: Any = None
    with np.errstate(all="ignore"):
        for iteration in range(limit):
            here, held = x[live], pins[live]
            step = make_step(linearize(system, here, part.constants, held), part.prior, here, hint)
            move = newton(step, part.prior, here)
            # Once the steps stop shrinking, what is left of them is rounding.
            done = (move.distance <= 1) | ((move.distance < 1e3) & (move.distance > 0.9 * last_distance[live]))
            last_distance[live] = move.distance
            failed = step.linearized.undefined | ~np.isfinite(move.distance)
            change = np.where(failed[:, None], 0.0, move.change)
            if done.all():
                moved = here + change
            else:
                if iteration >= 3 and not system.is_linear:
                    change = pace.adjust(live, step, part.prior, here, change)
                moved, length = _damped(part, step, here, change, held, move.reach)
                failed |= ~done & (length == 0)
                done |= system.is_linear & (length == 1) & (largest(here) <= 1e3 * largest(moved))
            x[live] = np.where(failed[:, None], here, _without_noise(moved, move.reach, part.prior, held))
            converged[live] = done & ~failed
            going = ~(done | failed)
            if not going.any():
                break
            hint = step
            if not going.all():
                live, part = live[going], part.take(np.flatnonzero(going))
                same_rows = np.array_equal(np.flatnonzero(~np.isnan(pins[live]).all(axis=0)), step.linearized.pinned)
                hint = step.selection.take(going) if same_rows else None
    return x, converged
