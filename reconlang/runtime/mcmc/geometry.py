"""The constraints as a smooth surface with no edges: coordinates, density and gradient for the manifold sampler.

Limits are mapped away, by exp for one and by the logistic function for two. On the surface in those
coordinates u, the posterior has the density

    prior(x) * |dx/du| * sqrt(|det K| / det(J_u J_u')),   K = [[A S A', B], [B', 0]],

with A and B the Jacobian's measured and unknown columns and S the squared metric. The root converts between
surface measures, and does the work of V(w) without a choice of free variables.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, sum_by
from ..linalg.engine.symbolic import TooDense
from ..linalg.gram import DenseGram, Pattern, SparseGram
from ..problem.diagnostics import bad_input
from ..problem.system import System
from .curvature import Curvature
from .target import Target

_WORST_CONDITION = 1e13  # of K; beyond it, fewer than three digits of its inverse are left
_UNKNOWN_WIDTH = 3  # times its sd under least squares; the first scale of a variable that has no prior
_WIDEST_LOGARITHM = 1.3  # the first scale of a limited variable; the logarithm of an exponential has this sd
# Equations times variables, up to which dense algebra is faster than the engine: compiled, and on numpy.
_DENSE_ENTRIES, _DENSE_ENTRIES_ON_NUMPY = 1000, 30_000
_DENSE_GAIN = 30  # BLAS multiplies so many times faster than the engine, which must look up each factor
_MOST_DENSE_ENTRIES = 2**24  # a point of eight chains then takes 2 GiB
_SECONDS_PER_VARIABLE = 0.05  # of a whole run on numpy


class Point(NamedTuple):
    """A row for each chain."""

    u: Array
    x: Array
    factor: Array  # of J_u J_u'
    force: Array  # along the surface
    leverage: Array
    log_density: Array

    def where(self, chosen: Array, other: "Point") -> "Point":
        return Point(*(np.where(chosen.reshape(-1, *[1] * (a.ndim - 1)), a, b) for a, b in zip(self, other)))


def _gram(system: System, pattern: Pattern, border: Array) -> DenseGram | SparseGram:
    """The faster of the two."""
    height, width = pattern.shape
    if height * width > _DENSE_ENTRIES and (
        system.kernels.engine(_SECONDS_PER_VARIABLE * width) or height * width > _DENSE_ENTRIES_ON_NUMPY
    ):
        try:
            gram = SparseGram(pattern, border, system)
            if gram.products * _DENSE_GAIN < height**2 * width:
                return gram
        except TooDense:
            if height * width > _MOST_DENSE_ENTRIES:
                message = (
                    f"The {height:,} equations of this model are too closely interlinked for the manifold "
                    "sampler: its matrices would be nearly full. Mark the inputs of the model with 'prior'."
                )
                raise bad_input("limit", message, system.file) from None
    return DenseGram(pattern, border)


class Surface:
    def __init__(self, target: Target) -> None:
        self.target, self.system, splitting = target, target.system, target.splitting
        system = self.system
        counts = np.isfinite(target.metric[splitting.measured])  # in V, the others are like unknowns
        counted = splitting.measured[counts]
        self.moving = np.concatenate([counted, splitting.measured[~counts], splitting.basic]).astype(int)
        self.equations = splitting.equations
        self.reference, self.constants = splitting.x, splitting.constants[None]
        low, high = target.limits[:, self.moving]
        self.between = np.flatnonzero(np.isfinite(low) & np.isfinite(high))
        self.one_sided = np.flatnonzero(np.isfinite(low) ^ np.isfinite(high))
        self.edge, self.span = np.where(np.isfinite(low), low, high), (high - low)[self.between]
        self.side = np.where(np.isfinite(low), 1.0, -1.0)[self.one_sided]

        self.entries, self.rows, self.columns = splitting.entries_of(self.moving)
        spread = np.where(target.spread > 0, target.spread, splitting.scale)[self.moving]
        self.curvature = Curvature(system, self.moving, self.entries, spread)
        system.kernels.equations(_SECONDS_PER_VARIABLE * len(self.moving))
        values = system.evaluate(self.reference[None], self.constants).jacobian[0, self.entries]
        self.row_scale = 1 / self._row_norms(values, spread)

        pattern = Pattern(self.rows, self.columns, (len(self.equations), len(self.moving)))
        unknowns = np.arange(len(counted), len(self.moving))
        self.gram = _gram(system, pattern, unknowns[:0])
        self.k = _gram(system, pattern, unknowns) if len(unknowns) and self.curvature else self.gram
        self.k_scale = self._k_scale(values, target.metric[counted], spread)
        self.is_well_conditioned = (
            not self.curvature or self.k.condition(values[None] * self.k_scale)[0] < _WORST_CONDITION
        )

        slope = self.unfold(self.fold(self.reference[None]))[1][0]
        wanted = np.where(
            splitting.is_measured[self.moving], splitting.sd[self.moving], _UNKNOWN_WIDTH * spread
        )
        limited = np.isfinite(self.edge)
        self.first_scale = np.minimum(wanted / np.abs(slope), np.where(limited, _WIDEST_LOGARITHM, np.inf))

    def _row_norms(self, values: Array, units: Array) -> Array:
        return np.sqrt(np.bincount(self.rows, (values * units[self.columns]) ** 2, len(self.equations)))

    def _k_scale(self, values: Array, lengths: Array, spread: Array) -> Array:
        """For each entry. Rescaling K's rows and its border only shifts its log determinant by a constant."""
        own = self._row_norms(values, np.pad(lengths, (0, len(spread) - len(lengths))))
        usual = np.median(lengths / spread[: len(lengths)])
        by_row = np.where(own > 0, 1 / np.where(own > 0, own, 1), self.row_scale / usual)[self.rows]
        greatest = np.full(len(spread), TINY)
        np.maximum.at(greatest, self.columns, np.abs(values * by_row))
        return np.asarray(by_row * np.concatenate([lengths, 1 / greatest[len(lengths) :]])[self.columns])

    def fold(self, x: Array) -> Array:
        """The coordinates, before scaling, of points inside the limits."""
        t = x[:, self.moving].copy()
        share = (t[:, self.between] - self.edge[self.between]) / self.span
        t[:, self.between] = np.log(share / (1 - share))
        t[:, self.one_sided] = np.log(self.side * (t[:, self.one_sided] - self.edge[self.one_sided]))
        return t

    def unfold(self, t: Array) -> tuple[Array, Array, Array]:
        """The points, dx/dt, and the derivative of its logarithm."""
        values, slope, bend = t.copy(), np.ones(t.shape), np.zeros(t.shape)
        if len(self.one_sided):
            slope[:, self.one_sided] = distance = self.side * np.exp(t[:, self.one_sided])
            values[:, self.one_sided], bend[:, self.one_sided] = self.edge[self.one_sided] + distance, 1
        if len(self.between):
            share = 1 / (1 + np.exp(-t[:, self.between]))
            values[:, self.between] = self.edge[self.between] + self.span * share
            slope[:, self.between], bend[:, self.between] = self.span * share * (1 - share), 1 - 2 * share
        x = np.empty((len(t), len(self.reference)))
        x[:] = self.reference
        x[:, self.moving] = values
        return x, slope, bend

    def residual(self, u: Array, scale: Array) -> Array:
        residual: Array = (
            self.system.evaluate(self.unfold(u * scale)[0], self.constants).residual[:, self.equations]
            * self.row_scale
        )
        return residual

    def point(self, u: Array, scale: Array, with_density: bool) -> Point:
        x, slope, bend = self.unfold(u * scale)
        slope = slope * scale
        values, changes = self.curvature.evaluate(x, self.constants)
        entry_scale = slope[:, self.columns] * self.row_scale[self.rows]
        gram = self.gram.factorize(values * entry_scale, with_density)
        by_entry = gram.slopes * entry_scale
        leverage = sum_by(by_entry * values, self.columns, u.shape[1])
        gradient = self.target.prior.gradient(x)[:, self.moving]
        log_density = np.zeros(len(u))
        if self.curvature:  # else K is constant
            k = self.k.factorize(values * self.k_scale, with_density)
            gradient += self.curvature.gradient(k.slopes * self.k_scale - by_entry, changes)
            log_density += k.log_root
        if with_density:
            log_density += (
                self.target.prior.log_density(x) + np.log(np.abs(slope)).sum(axis=1) - gram.log_root
            )
            log_density[~(self.target.inside(x.T) & np.isfinite(log_density))] = -np.inf
        force = self.gram.tangent(gram.factor, gradient * slope + (1 - leverage) * bend * scale)
        return Point(u, x, gram.factor, force, leverage, log_density)
