"""V from sparse determinants, with no need for H.

With J the Jacobian and W the inverse squares of the metric, det [[W, J'], [J, 0]] is V squared times the
squared determinant of J by the solved variables. That factor does not depend on the metric.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import TINY, Array, sum_by
from ..linalg.pivoted import SquareMatrices
from .splitting import Splitting

_NUMBERS_AT_ONCE = 2**20


class _Saddle:
    """That matrix, with each variable in its own scale and each equation scaled to 1."""

    def __init__(self, splitting: Splitting) -> None:
        self.splitting, moving = splitting, np.concatenate([splitting.measured, splitting.basic]).astype(int)
        self.entries, self.rows, columns = splitting.entries_of(moving)
        diagonal, border = np.arange(len(splitting.measured)), len(moving) + self.rows
        pattern = np.r_[diagonal, border, columns], np.r_[diagonal, columns, border]
        self.matrices = SquareMatrices(*pattern, len(moving) + len(splitting.equations))
        self.freedom = len(moving) - len(splitting.equations)

    def jacobians(self, x: Array) -> Iterator[tuple[slice, Array]]:
        """For some rows of `x` at a time."""
        splitting, system = self.splitting, self.splitting.system
        at_once = max(1, _NUMBERS_AT_ONCE // self.matrices.numbers)
        for span in (slice(first, first + at_once) for first in range(0, len(x), at_once)):
            jacobian = system.evaluate(x[span], splitting.constants[None]).jacobian[:, self.entries]
            jacobian = np.nan_to_num(jacobian) * splitting.scale[system.columns[self.entries]]
            sizes = sum_by(np.abs(jacobian), self.rows, len(splitting.equations))
            yield span, jacobian / (sizes[:, self.rows] + TINY)

    def log_root(self, jacobian: Array, metric: Array) -> Array:
        """Half the logarithm of the determinant."""
        weights = (self.splitting.scale / metric)[self.splitting.measured] ** 2
        largest = weights.max()
        values = np.hstack([np.tile(weights / largest, (len(jacobian), 1)), jacobian, jacobian])
        logs: Array = self.matrices.log_determinants(values) + self.freedom * np.log(largest)
        return logs / 2


@np.errstate(all="ignore")
def log_volume_ratio(splitting: Splitting, x: Array, metric: Array, other: Array) -> Array:
    """The logarithm of V in `metric` over V in `other`, which is the same for any free variables.

    Args:
        splitting: It says which variables and equations make up the surface.
        x: Points on the surface, one in each row.
        metric: The unit in which each measured variable's length counts; infinite if it does not count.
        other: Likewise.

    Returns:
        A value for each point, which is not finite where the surface is singular.
    """
    saddle, ratio = _Saddle(splitting), np.zeros(len(x))
    for span, jacobian in saddle.jacobians(x) if saddle.freedom else ():
        ratio[span] = saddle.log_root(jacobian, metric) - saddle.log_root(jacobian, other)
    return ratio


@np.errstate(all="ignore")
def sparse_log_volume(splitting: Splitting, x: Array, metric: Array, free: Array, solved: Array) -> Array:
    """log V for these free variables. The other arguments and the result are as in `log_volume_ratio`."""
    saddle, logs = _Saddle(splitting), np.zeros(len(x))
    entries, rows, columns = splitting.entries_of(solved)
    square, own = SquareMatrices(rows, columns, len(solved)), np.searchsorted(saddle.entries, entries)
    for span, jacobian in saddle.jacobians(x) if saddle.freedom else ():
        logs[span] = saddle.log_root(jacobian, metric) - square.log_determinants(jacobian[:, own])
    units = np.where(np.isinf(metric[free]), 1.0, metric[free])
    return np.asarray(logs + np.log(units / splitting.scale[free]).sum())
