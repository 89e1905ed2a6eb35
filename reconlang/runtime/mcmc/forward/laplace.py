"""The modes of the posterior and the normal approximation there, from which the chains start."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, jitter
from ...linalg.engine.sampling import BLOCK
from .dynamics import ForwardDynamics
from .mass import MOST_DENSE, Mass

_NEWTON_STEPS = 60
_SETTLED = 0.002  # a gain in the log density, for each coordinate, that is not worth another step
_DIFFERENCE = 1e-6  # of a coordinate's scale under the prior
_LEAST_CURVATURE = 0.3  # in that scale; a flatter direction is hardly wider than the prior
_LONGEST_STEP = 4.0  # in that scale
_STEP_LENGTHS = 2.0 * 3.0 ** -np.arange(BLOCK) * np.r_[1, np.full(BLOCK - 1, 1.5)]  # 2, 1, 1/3, 1/9, ...
_PROBES = 32  # random directions, which give the size of a large Hessian's diagonal


class Mode(NamedTuple):
    position: Array
    x: Array
    log_density: float
    mass: Mass

    @property
    def log_weight(self) -> float:
        """Of the probability around it, by Laplace's method."""
        return float(self.log_density + np.log(self.mass.scale).sum() + np.log(self.mass.variances).sum() / 2)


def curvature(dynamics: ForwardDynamics, position: Array, x: Array) -> tuple[Array, Mass]:
    """The gradient, and the inverse of the Hessian from differences of it."""
    scale, size = dynamics.coordinates.scale, len(position)
    probes = np.eye(size) if size <= MOST_DENSE else np.sign(jitter(size * _PROBES, 31)).reshape(size, -1)
    offsets = np.column_stack([np.zeros(size), _DIFFERENCE * scale[:, None] * probes])
    gradients = dynamics.at(position[:, None] + offsets, x).gradient
    changes = np.nan_to_num(
        scale[:, None] * (gradients[:, 1:] - gradients[:, :1]) / _DIFFERENCE, posinf=0, neginf=0
    )
    if size <= MOST_DENSE:
        return gradients[:, 0], Mass.from_hessian(scale, changes, _LEAST_CURVATURE)
    diagonal = np.maximum(np.sqrt(np.square(changes).mean(axis=1)), _LEAST_CURVATURE)
    return gradients[:, 0], Mass.diagonal(scale / np.sqrt(diagonal))


def find_mode(dynamics: ForwardDynamics, position: Array, x: Array, stays_inside: bool = False) -> Mode:
    """By Newton's method, with several step lengths tried at once. Its density is NaN if the start has none."""
    dynamics = replace(dynamics, mass=Mass.diagonal(dynamics.coordinates.scale))
    start = dynamics.at(position[:, None], x)
    mode = Mode(position, start.x[:, 0], float(start.log_density[0]), dynamics.mass)
    for _ in range(_NEWTON_STEPS if np.isfinite(mode.log_density) else 0):
        gradient, mass = curvature(dynamics, mode.position, mode.x)
        step = mass.times(gradient[:, None])
        step /= max(1.0, np.abs(step[:, 0] / dynamics.coordinates.scale).max() / _LONGEST_STEP)
        tried = dynamics.at(mode.position[:, None] + step * _STEP_LENGTHS, mode.x)
        tried.log_density[(tried.outside != 0) & stays_inside] = -np.inf
        best = int(np.argmax(np.nan_to_num(tried.log_density, nan=-np.inf)))
        gain, mode = tried.log_density[best] - mode.log_density, mode._replace(mass=mass)
        if gain > 0:
            mode = Mode(tried.position[:, best], tried.x[:, best], float(tried.log_density[best]), mass)
        if not gain > _SETTLED * len(position):
            break
    return mode
