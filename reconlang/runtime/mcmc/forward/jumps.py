"""Metropolis jumps between modes, which give each its right share of the draws.

Every point belongs to the mode whose normal approximation is the highest there. A jump carries it to the like
place in another mode, by the linear map between their approximations.
"""

import numpy as np

from ...arrays import Array
from ..hmc.trajectory import point_of
from .dynamics import ForwardDynamics
from .laplace import Mode

_EVEN_SHARE = 0.5  # of the proposals go to all modes alike, since Laplace's weights may be far off


def _regions(modes: list[Mode], position: Array) -> Array:
    offsets = (mode.mass.whitened(position - mode.position[:, None]) for mode in modes)
    heights = [mode.log_density - np.square(own).sum(axis=0) / 2 for mode, own in zip(modes, offsets)]
    return np.asarray(np.argmax(heights, axis=0))


def jump(dynamics: ForwardDynamics, modes: list[Mode], points: Array, rng: np.random.Generator) -> None:
    """Offers each chain one jump. `points` has the rows of `point_of`, and is changed in place."""
    here, log_weights = point_of(dynamics, points), np.array([mode.log_weight for mode in modes])
    weights = np.exp(log_weights - log_weights.max())
    chances = _EVEN_SHARE / len(modes) + (1 - _EVEN_SHARE) * weights / weights.sum()
    # What a mode adds to the ratio: the volume of its approximation, over the chance that it is proposed.
    factors = log_weights - [mode.log_density for mode in modes] - np.log(chances)
    origins, goals = _regions(modes, here.position), rng.choice(len(modes), points.shape[1], p=chances)
    thresholds = here.log_density + factors[origins] - factors[goals] - rng.standard_exponential(len(goals))
    normals = np.empty(here.position.shape)
    for k in np.unique(origins):
        offsets = here.position[:, origins == k] - modes[k].position[:, None]
        normals[:, origins == k] = modes[k].mass.whitened(offsets)
    for k in np.unique(goals[goals != origins]):
        chains = np.flatnonzero((goals == k) & (origins != k))
        there = dynamics.at(
            modes[k].position[:, None] + modes[k].mass.root_times(normals[:, chains]), modes[k].x
        )
        can_return = _regions(modes, there.position) == k
        accepted = can_return & (there.outside == 0) & (there.log_density > thresholds[chains])
        for own, new in zip(here, there):
            own[..., chains[accepted]] = new[..., accepted]
