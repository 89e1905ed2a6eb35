"""The mean and the drift of each meter's test over many rows, with standard errors that allow for slow noise."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array

OUTLYING = 6  # a test that chance never gives; one such row would tilt every trend
_LASTING = 0.25  # outliers in a larger share of the rows are a trend themselves
_TIE = 1e-6  # relative; the tests of indistinguishable meters differ only by rounding
_BATCHES = 128  # at most, and at least half as many; enough to estimate their correlation
_FEWEST_INDEPENDENT = 10  # noise that wanders more slowly than this many times in a series is a fault itself
_ROWS_AT_ONCE = 8192  # so that temporary arrays stay small

Leaks = dict[int, tuple[float, float]]  # by equation: the size, and its sd in a single row


class Trend(NamedTuple):
    """For each variable, in units of its test."""

    level: Array
    level_error: Array
    drift: Array  # from the first row to the last
    drift_error: Array
    rms: Array


class Explanation(NamedTuple):
    leaks: Leaks
    remaining: Array  # each variable's test once those leaks are allowed for
    biased: list[list[int]]  # each meter that was needed besides, with those that would do about as well


def _variance_of_mean(counts: Array, sums: Array) -> Array:
    """By batch means, taken as a first-order autoregression (Schmeiser 1982; Fishman 1978).

    A line or one step is taken out first, whichever fits better, so that a fault does not pass for noise.
    """
    used = counts > 0
    batches = used.sum(axis=1, keepdims=True)

    def centred(table: Array) -> Array:
        return np.where(used, table - np.where(used, table, 0).sum(axis=1, keepdims=True) / batches, 0.0)

    means, time = centred(sums / counts), centred(np.arange(counts.shape[1]) * used)
    before = np.cumsum(used, axis=1)
    split = np.nan_to_num(np.cumsum(means, axis=1) ** 2 / (before * (batches - before)), posinf=0).argmax(
        axis=1
    )
    residuals = [
        means - shape * np.nan_to_num((means * shape).sum(axis=1) / (shape**2).sum(axis=1))[:, None]
        for shape in (time, centred(np.arange(counts.shape[1]) > split[:, None]))
    ]
    line, step = ((own**2).sum(axis=1) for own in residuals)
    noise, squares = np.where((step < line)[:, None], residuals[1], residuals[0]), np.minimum(line, step)
    correlation = np.clip(np.nan_to_num((noise[:, 1:] * noise[:, :-1]).sum(axis=1) / squares), 0, 1)
    independent = np.maximum(batches[:, 0] * (1 - correlation) / (1 + correlation), _FEWEST_INDEPENDENT)
    variance: Array = np.minimum(squares / batches[:, 0], 1) / independent  # the test's own variance is 1
    return variance


class SeriesOfTests:
    """Sums over rows, to which blocks are added in order. Each is kept for ordinary and for outlying rows."""

    def __init__(self, variables: int) -> None:
        self.rows = self.outlying_rows = 0
        self.worst = np.zeros(variables, dtype=int)  # how often a meter is the worst of an outlying row
        self._moments = np.zeros(
            (8, variables, 2)
        )  # 1, t, t^2, z, z t, z^2 for the test z in row t; 1, value
        self._batches, self._width = np.zeros((2, 2, variables, _BATCHES)), 1  # kind; count and sum of z

    def add(self, tests: Array, values: Array) -> None:
        """Signed tests and reconciled values, with a column for each row."""
        for first in range(0, tests.shape[1], _ROWS_AT_ONCE):
            self._add(tests[:, first : first + _ROWS_AT_ONCE], values[:, first : first + _ROWS_AT_ONCE])

    def _add(self, tests: Array, values: Array) -> None:
        t = self.rows + np.arange(tests.shape[1])
        has_test, has_value = (~np.isnan(tests)).astype(float), ~np.isnan(values)
        z = np.where(has_test, tests, 0.0)
        worst = np.abs(z).max(axis=0, initial=0)
        is_outlying = worst > OUTLYING
        kind, time = np.column_stack([~is_outlying, is_outlying]) * 1.0, t[:, None] * 1.0
        self._moments += [
            *(has_test @ (kind * time**power) for power in range(3)),
            *(z @ kind, z @ (kind * time), z**2 @ kind),
            *(has_value.astype(float) @ kind, np.where(has_value, values, 0.0) @ kind),
        ]
        self.worst += (np.abs(z[:, is_outlying]) > worst[is_outlying] * (1 - _TIE)).sum(axis=1)
        self.rows, self.outlying_rows = self.rows + len(t), self.outlying_rows + int(is_outlying.sum())
        while self.rows > self._width * _BATCHES:
            merged = self._batches[..., ::2] + self._batches[..., 1::2]
            self._batches, self._width = (
                np.concatenate([merged, np.zeros_like(merged)], axis=-1),
                2 * self._width,
            )
        for own, rows in zip(self._batches, (~is_outlying, is_outlying)):
            batches, starts = np.unique(t[rows] // self._width, return_index=True)
            for target, table in zip(own, (has_test, z)) if len(starts) else ():
                target[:, batches] += np.add.reduceat(table if rows.all() else table[:, rows], starts, axis=1)

    @property
    def rows_set_aside(self) -> int:
        return self.outlying_rows if self.outlying_rows <= _LASTING * self.rows else 0

    @property
    def _kinds(self) -> slice:
        return slice(1 if self.rows_set_aside else 2)

    @np.errstate(all="ignore")
    def mean_values(self) -> Array:
        count, total = self._moments[6:, :, self._kinds].sum(axis=2)
        means: Array = total / count
        return means

    @np.errstate(all="ignore")
    def trend(self) -> Trend:
        count, t, tt, z, zt, zz = self._moments[:6, :, self._kinds].sum(axis=2)
        leverage = tt - t**2 / count
        slope, span = (zt - z * t / count) / leverage, self.rows - 1
        white = np.fmax((zz - z**2 / count - slope**2 * leverage) / count, 1) / count
        error = np.sqrt(np.fmax(white, _variance_of_mean(*self._batches[self._kinds].sum(axis=0))))
        return Trend(
            z / count, error, slope * span, error * np.sqrt(count / leverage) * span, np.sqrt(zz / count)
        )
