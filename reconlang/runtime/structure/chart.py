"""The constraints as a function of the free variables: u = h(w), y = k(w) and log V(w) (Cencic 2018, section 2.3)."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse

from ..arrays import Array, sum_by
from ..linalg.pivoted import SquareMatrices
from ..linalg.rounding import TINY
from ..problem.measurements import Measurements
from ..problem.system import System
from .splitting import Splitting
from .volume import sparse_log_volume

_NEWTON_STEPS = 30
_STAGES = 12  # of the path from the reference point, for a point where Newton's method fails
_DENSE_VOLUME = 150  # variables, up to which V is found faster from H than from sparse determinants
_DENSE_MAP = 2**20  # entries, up to which a linear h is applied faster as a matrix than by a sparse solve
_NEWTON_TOLERANCE, _NEWTON_FLOOR = 1e-9, 1e-12  # of the value, and of the reference value for one near 0
_SAME_VOLUME = 1e-8  # in log V; far below what sampling can show
# Of the value, and of its scale: a hundred times a solve's tolerance.
_SAME_VALUE, _SAME_VALUE_FLOOR = 1e-7, 1e-6


class Completed(NamedTuple):
    """A column for each point."""

    x: Array
    valid: Array
    failed: Array  # points where Newton's method found no solution; they are not valid either
    log_volume: Array | None


def _finite(metric: Array) -> Array:
    return np.where(np.isinf(metric), 1.0, metric)


class Chart:
    """With no generated `module`, everything is solved by Newton's method on the generated Jacobian."""

    def __init__(self, splitting: Splitting, free: Sequence[int], module: ModuleType | None) -> None:
        self.system: System = splitting.system
        self.free, self.dependent = np.array(free, dtype=int), np.array(splitting.dependent(free), dtype=int)
        self.solved = np.concatenate([self.dependent, splitting.basic]).astype(int)
        self.equations, self.reference, self.constants = (
            splitting.equations,
            splitting.x.copy(),
            splitting.constants,
        )
        self.scale, self.module = splitting.scale, module
        self.is_implicit = not self.system.is_linear and (module is None or bool(module.IMPLICIT))
        self.unrolled_volume = module is not None and module.HAS_VOLUME
        self._splitting, self._linear_map = splitting, cast(Array | None, None)
        self._entries, rows, columns = splitting.entries_of(self.solved)
        self._square = SquareMatrices(rows, columns, len(self.solved))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {
            "module": self.module and self.module.REQUEST,
            "_generated": self.module is not None,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        generated = state.pop("_generated")
        self.__dict__.update(state)
        self.module = self.system.kernels.reduction(state["module"], 0.0) if generated else None

    @property
    def numbers(self) -> int:
        """About how many the largest array holds for each point that is completed."""
        height, width = self.system.shape
        if self.unrolled_volume or (self.system.is_linear and self.module is None):
            return width
        return (
            width * (height + 1)
            if width <= _DENSE_VOLUME
            else width + max(len(self.system.rows), self._square.numbers)
        )

    def complete(self, w: Array, metric: Array | None = None) -> Completed:
        """With `metric`, the unit in which each variable's length is measured, log V is computed too."""
        x = np.empty((len(self.reference), w.shape[1]))
        x[:] = self.reference[:, None]
        x[self.free] = w
        with np.errstate(all="ignore"):
            valid, failed, log_volume = self._solve(x, metric)
            if len(retry := np.flatnonzero(failed)):
                x[:, retry], valid[retry], failed[retry] = self._walk(w[:, retry])
            if metric is not None and not self.unrolled_volume:
                log_volume = np.zeros(w.shape[1])
                log_volume[valid] = self.log_volume(
                    x[:, valid][:, : 1 if self.system.is_linear else None], metric
                )
        return Completed(x, valid, failed, None if metric is None else log_volume)

    def check_volume(self, metric: Array) -> None:
        """The unrolled log V forms I + H'H, which fails where units differ widely. QR then takes over.

        It does so too where the data have changed which measured expressions count in V.
        """
        if self.module is not None and np.flatnonzero(np.isinf(metric)).tolist() != self.module.LIKELIHOODS:
            self.unrolled_volume = False
        if self.unrolled_volume:
            here = self.complete(self.reference[self.free, None], metric)
            self.unrolled_volume = bool(
                np.abs(here.log_volume - self.log_volume(here.x, metric))[0] < _SAME_VOLUME
            )

    def _solve(self, x: Array, metric: Array | None) -> tuple[Array, Array, Array]:
        doubts, log_volume = np.zeros((2, x.shape[1]))
        if self.module is not None:
            units = np.ones(len(x)) if metric is None else _finite(metric)
            self.module.complete(x, np.ascontiguousarray(self.constants), units, log_volume, doubts)
        elif self.system.is_linear:
            if self._linear_map is None and len(self.free) * len(x) <= _DENSE_MAP:
                self._linear_map = self.response(np.eye(len(self.free)))
            changes = x[self.free] - self.reference[self.free, None]
            x[self.solved] += (
                self.response(changes) if self._linear_map is None else self._linear_map @ changes
            )
        else:
            self._newton(x)
        finite = np.isfinite(x.sum(axis=0))
        return finite & (doubts == 0), ~finite & self.is_implicit, log_volume

    def _walk(self, w: Array) -> tuple[Array, Array, Array]:
        """In small steps from the reference point, each starting where the last ended."""
        x, live = np.repeat(self.reference[:, None], w.shape[1], axis=1), np.arange(w.shape[1])
        valid = np.zeros(w.shape[1], dtype=bool)
        for share in np.arange(1, _STAGES + 1) / _STAGES:
            part = np.ascontiguousarray(x[:, live])
            part[self.free] = share * w[:, live] + (1 - share) * self.reference[self.free, None]
            valid[live], failed, _ = self._solve(part, None)
            x[:, live], live = part, live[~failed]
        return x, valid, ~np.isin(np.arange(w.shape[1]), live)

    def _divide(self, jacobian: Array, right: Array) -> Array:
        """The inverse of the Jacobian by the solved variables, times `right`; a matrix for each point."""
        square, scale = self._square, self.scale[self.solved]
        values = jacobian[:, self._entries] * scale[square.columns]
        sizes = sum_by(np.abs(values), square.rows, square.size) + TINY
        solutions = square.solve(values / sizes[:, square.rows], right / sizes[:, :, None])
        return cast(Array, solutions * scale[:, None])

    def _newton(self, x: Array) -> None:
        live, floor = np.arange(x.shape[1]), _NEWTON_FLOOR * np.abs(self.reference[self.solved]) + TINY
        for _ in range(_NEWTON_STEPS):
            residual, _, jacobian = self.system.evaluate(x[:, live].T, self.constants[None])
            change = self._divide(jacobian, residual[:, self.equations, None])[:, :, 0]
            x[np.ix_(self.solved, live)] -= change.T
            live = live[
                (np.abs(change) > _NEWTON_TOLERANCE * np.abs(x[np.ix_(self.solved, live)].T) + floor).any(
                    axis=1
                )
            ]
            if not len(live):
                return
        x[np.ix_(self.solved, live)] = np.nan

    def response(self, changes: Array) -> Array:
        """Of the solved variables to each column of changes in the free ones, to first order at the reference."""
        jacobian = self.system.evaluate(self.reference[None], self.constants[None]).jacobian
        entries, rows, columns = self._splitting.entries_of(self.free)
        by_free = sparse.csr_array(
            (jacobian[0, entries], (rows, columns)), (len(self.solved), len(self.free))
        )
        return cast(Array, -self._divide(jacobian, (by_free @ changes)[None])[0])

    def _derivatives(self, x: Array) -> Array:
        """Of the solved variables by the free ones, by implicit differentiation. The first rows are H."""
        jacobian = self.system.evaluate(x.T, self.constants[None]).jacobian
        return -self._divide(jacobian, self.system.dense(jacobian)[:, self.equations[:, None], self.free])

    def log_volume(self, x: Array, metric: Array) -> Array:
        """log sqrt(det(I + H'H)) (Cencic 2018, Eq. 2.28), by QR: forming H'H would lose the I in unlike units.

        A variable whose unit is infinite has no row in H or in I.
        """
        if len(x) > _DENSE_VOLUME:
            return sparse_log_volume(self._splitting, x.T, metric, self.free, self.solved)
        units, counts = _finite(metric)[self.free], np.isfinite(metric[self.free])
        slopes = self._derivatives(x)[:, : len(self.dependent)] * units / metric[self.dependent, None]
        identity = np.broadcast_to(np.diag(counts * 1.0), (len(slopes), len(self.free), len(self.free)))
        stacked = np.concatenate([np.nan_to_num(slopes), identity], axis=1)
        diagonal = np.diagonal(np.linalg.qr(stacked, mode="r"), axis1=1, axis2=2)
        return np.where(np.isfinite(slopes).all(axis=(1, 2)), np.log(np.abs(diagonal)).sum(axis=1), np.nan)


def generated_chart(
    splitting: Splitting, free: tuple[int, ...] | None, limits: Array, seconds: float = 0.0
) -> Chart | None:
    """The compiler's chart, if the data have left the structure as the compiler found it."""
    module = splitting.system.kernels.reduction(free, seconds)
    if module is None or (free is not None and tuple(module.FREE) != tuple(sorted(free))):
        return None
    same_roles = sorted(module.FREE + module.DEPENDENT) == splitting.measured.tolist()
    same_branches = all(limits[0, j] >= 0 if sign > 0 else limits[1, j] <= 0 for j, sign in module.SIGNS)
    if (
        not same_roles
        or not same_branches
        or splitting.unobservable.tolist() != module.UNOBSERVABLE
        or splitting.fault_in(module.FREE)
    ):
        return None
    chart = Chart(splitting, module.FREE, module)
    here = chart.complete(splitting.x[chart.free, None])
    agrees = np.all(
        np.abs(here.x[:, 0] - splitting.x)
        <= _SAME_VALUE * np.abs(splitting.x) + _SAME_VALUE_FLOOR * chart.scale
    )
    return chart if here.valid[0] and agrees else None


def support_limits(measurements: Measurements) -> Array:
    """The lowest and highest value that bounds and priors allow each variable."""
    limits = measurements.attributes[:2, 0].copy()
    for j, prior in zip(measurements.observed.tolist(), measurements.priors):
        low, high = prior.support
        limits[:, j] = max(limits[0, j], low), min(limits[1, j], high)
    return cast(Array, limits)
