"""The share of the posterior in each mode, by bridge sampling (Bennett 1976; Meng and Schilling 2002).

The posterior is divided into regions, one around each mode. A linear map carries the draws of one region into
another. Where two modes differ in a corner of a large model, the map changes only that corner, so the
estimate does not get worse with the size of the model.
"""

from itertools import chain, islice
from typing import NamedTuple, cast

import numpy as np

from ..arrays import TINY, Array
from ..structure.chart import Chart
from .target import Target

_MOST_MAPPED = 400  # free variables that the map stretches; it only shifts the others, so it stays narrow
# The least and the most points from each region; and those times variables cubed, which is a second's work.
_POINTS, _WORK = (400, 16_000), 4e9
_NUMBERS_AT_ONCE = 2**22
_CHOICES_TRIED = 8  # of the free variables, beside the first choice of each mode
_SAME_POINT = 1e-3  # standard deviations: far above Newton's error, far below the gap to another root
_LOST_SHARE = 0.005  # of a region's draws; if the free variables miss more, the surface folds there
_LOG_RATIOS, _BISECTIONS = 200.0, 50  # the range in which a ratio is sought


class Weights(NamedTuple):
    shares: Array
    errors: Array  # the standard error of the logarithm of each


def regions_of(modes: list[Target], x: Array) -> Array:
    """The mode that each column of `x` belongs to."""
    centres = np.array([mode.splitting.x[: mode.system.visible] for mode in modes])
    return nearest_mode(centres, np.array([mode.spread[: mode.system.visible] for mode in modes]), x)


def nearest_mode(centres: Array, spreads: Array, x: Array) -> Array:
    """For each column of `x`, judged by the variables in which the modes differ. Each mode has a row."""
    gaps = np.ptp(centres, axis=0) / np.where(spreads.all(axis=0), spreads.min(axis=0), np.inf)
    telling = np.flatnonzero(gaps >= min(1, gaps.max() / 2))
    distances = [
        (((x[telling].T - centre) / spread) ** 2 / 2 + np.log(spread)).sum(axis=1)
        for centre, spread in zip(centres[:, telling], spreads[:, telling] + (spreads[:, telling] == 0))
    ]
    return cast(Array, np.argmin(distances, axis=0))


def _most_different(modes: list[Target], free: tuple[int, ...]) -> Array:
    """Places among the free variables. Their own centres or spreads differ most, or those of an equation's."""
    system = modes[0].system
    centres, spreads = np.array([[mode.splitting.x, mode.spread] for mode in modes]).transpose(1, 0, 2)
    gaps = (np.ptp(centres, axis=0) + np.ptp(spreads, axis=0)) / (spreads.max(axis=0) + TINY)
    by_equation = np.zeros(system.shape[0])
    np.maximum.at(by_equation, system.rows, (gaps * spreads.all(axis=0))[system.columns])
    np.maximum.at(gaps, system.columns, by_equation[system.rows])
    return np.sort(np.argsort(-gaps[list(free)], kind="stable")[:_MOST_MAPPED])


class _Region:
    """Under the least squares approximation of its mode, the `mapped` coordinates are standard normal.

    They are then independent of the others, which are plain distances from the mode.
    """

    def __init__(self, modes: list[Target], number: int, free: tuple[int, ...], mapped: Array) -> None:
        self.modes, self.number, self.target, self.mapped = modes, number, modes[number], mapped
        self.chart = chart = Chart(self.target.splitting, free, None)
        self.centre = chart.reference[chart.free, None]
        basis, root = np.linalg.qr(self._errors((np.arange(len(free))[:, None] == mapped) * 1.0))
        signs = np.sign(np.diag(root))
        self.basis, self.root = basis * signs, root * signs[:, None]
        self.inverse = np.linalg.inv(self.root)

    def _errors(self, changes: Array) -> Array:
        """What changes of the free variables do to all measured ones, in their standard deviations."""
        chart, sd = self.chart, self.target.splitting.sd
        moved = np.vstack([chart.response(changes)[: len(chart.dependent)], changes])
        return cast(Array, moved / sd[np.concatenate([chart.dependent, chart.free]), None])

    def coordinates(self, draws: Array) -> Array:
        z: Array = draws[self.chart.free] - self.centre
        z[self.mapped] = self.basis.T @ self._errors(z)
        return z

    def _free_variables(self, z: Array) -> Array:
        changes = z.copy()
        changes[self.mapped] = 0
        changes[self.mapped] = self.inverse @ (z[self.mapped] - self.basis.T @ self._errors(changes))
        return cast(Array, self.centre + changes)

    @np.errstate(all="ignore")
    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """The points, and the logarithm of the density in these coordinates, which is 0 outside the region."""
        target, points, logs = self.target, [], []
        is_linear, at_once = target.system.is_linear, max(1, _NUMBERS_AT_ONCE // self.chart.numbers)
        for first in range(0, z.shape[1], at_once):
            w = self._free_variables(z[:, first : first + at_once])
            x, valid, _, log_volume = self.chart.complete(w, None if is_linear else target.metric)
            log = target.prior.log_density(x.T) + (0 if log_volume is None else log_volume)
            valid &= target.inside(x) & np.isfinite(log) & (regions_of(self.modes, x) == self.number)
            points.append(x)
            logs.append(np.where(valid, log, -np.inf))
        return np.hstack(points), np.concatenate(logs) - np.log(np.diag(self.root)).sum()

    def log_density_of(self, draws: Array) -> Array | None:
        """Of its own draws. None if the free variables do not reach them."""
        x, logs = self.evaluate(self.coordinates(draws))
        spread = self.target.spread[: len(draws), None]
        reached = ((np.abs(x[: len(draws)] - draws) < _SAME_POINT * spread) | (spread == 0)).all(axis=0)
        reached &= np.isfinite(logs)
        return np.where(reached, logs, np.nan) if reached.mean() >= 1 - _LOST_SHARE else None


def _bridge(forward: Array, backward: Array, counts: tuple[float, float]) -> tuple[float, float]:
    """log(Z1 / Z0) and its standard error, from log(q1 / q0) at the draws of q0 and at those of q1."""
    from scipy.special import expit

    forward, backward = forward[~np.isnan(forward)], backward[~np.isnan(backward)]
    low, high = -_LOG_RATIOS, _LOG_RATIOS
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        there, back = expit(forward - middle), expit(middle - backward)
        low, high = (middle, high) if there.mean() > back.mean() else (low, middle)
    if not (there.any() and back.any()):
        return middle, np.inf
    variance = sum(terms.var() / terms.mean() ** 2 / count for terms, count in zip((there, back), counts))
    return middle, float(np.sqrt(variance))


def _weights_with(
    modes: list[Target], draws: dict[int, Array], counts: Array, free: tuple[int, ...]
) -> Weights | None:
    mapped = _most_different([modes[k] for k in draws], free)
    regions, own = {k: _Region(modes, k, free, mapped) for k in draws}, {}
    for k, region in regions.items():
        if (logs := region.log_density_of(draws[k])) is None:
            return None
        own[k] = logs
    first, *others = draws
    ratios, errors = np.full(len(modes), -np.inf), np.zeros(len(modes))
    ratios[first] = 0
    for k in others:
        forward = regions[k].evaluate(regions[first].coordinates(draws[first]))[1] - own[first]
        backward = own[k] - regions[first].evaluate(regions[k].coordinates(draws[k]))[1]
        ratios[k], errors[k] = _bridge(forward, backward, (counts[first], counts[k]))
    shares = np.exp(ratios - ratios.max())
    return Weights(shares / shares.sum(), errors) if np.isfinite(errors).all() else None


def bridge_weights(modes: list[Target], pools: dict[int, Array], counts: Array) -> Weights | None:
    """The shares of the regions, or None if they cannot be found.

    Args:
        modes: The posterior, with each mode in turn as its reference point.
        pools: For each region that has draws, those of the visible variables, one in each column.
        counts: How many independent draws each region's pool is worth.
    """
    system, splittings = modes[0].system, [modes[k].splitting for k in pools]
    most = _POINTS[1] if system.is_linear else int(np.clip(_WORK / system.shape[1] ** 3, *_POINTS))
    draws = {k: pool[:, :: -(-pool.shape[1] // most)] for k, pool in pools.items()}
    counts = np.minimum(counts, [draws[k].shape[1] if k in draws else 0 for k in range(len(modes))])
    alternatives = islice(splittings[0].alternatives(_CHOICES_TRIED), 1, None)
    for free in chain(dict.fromkeys(splitting.by_variance for splitting in splittings), alternatives):
        if not any(splitting.fault_in(free) for splitting in splittings) and (
            weights := _weights_with(modes, draws, counts, free)
        ):
            return weights
    return None
