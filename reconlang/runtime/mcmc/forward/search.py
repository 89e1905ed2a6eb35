"""Looks for more modes along lines through those that are known, so that a corner of a large model is searched too.

There is a line for each coordinate, and two for each observed variable. One changes it at the least cost to the
posterior, and so keeps the other observations. One does so at the least cost to the priors, and so leads through
their middle to the opposite signs of a product.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ...arrays import Array
from ..mode_search import MOST_MODES
from .dynamics import ForwardDynamics
from .laplace import Mode

# Distances along a line, in standard deviations of the mode. The slope up to another root spans half the way
# to it, so these meet it twice.
_DISTANCES = 2.0 ** np.arange(0.5, 30, 0.5)
_FURTHEST = 64  # scales of a prior; only a heavy tail reaches even so far
_BISECTIONS = 10  # of the step across a peak, which is then found to a 2,000th of its distance
_VALLEY = np.log(2)  # in the logarithm of the density; chains cross a shallower one freely
_HOPELESS = 40  # a peak on a line that is lower by more stays negligible, even once it has been climbed
_MOST_CLIMBS = 8  # from the peaks around one mode; the modes that they give lead on to the others
_NEGLIGIBLE = 7  # a mode whose log weight is lower by more holds under 0.1% of the posterior
_SAME_MODE = 1.0  # standard deviations
_NUMBERS_AT_ONCE = 2**14  # lines times variables; each line has some tens of points

Climb = Callable[[Array, Array], Mode]  # from a position, and a guess at the variables


def is_new(position: Array, modes: list[Mode]) -> bool:
    """Whether it is clear of them all."""
    offsets = (own.mass.whitened((position - own.position)[:, None]) for own in modes)
    return all(np.abs(offset).max() > _SAME_MODE for offset in offsets)


def notable(modes: list[Mode]) -> list[Mode]:
    """The heaviest first."""
    ordered = sorted(modes, key=lambda mode: -mode.log_weight)
    return [mode for mode in ordered if mode.log_weight > ordered[0].log_weight - _NEGLIGIBLE]


def _gradients(dynamics: ForwardDynamics, mode: Mode, variables: Array) -> Array:
    """Of each variable by the coordinates, in a column."""
    coordinates, count = dynamics.coordinates, len(variables) + 1
    position, x = (np.repeat(own[:, None], count, axis=1) for own in (mode.position, mode.x))
    slopes, gradients = np.zeros(x.shape), np.empty(position.shape)
    slopes[variables, np.arange(1, count)] = 1
    dynamics.equations.pull_back(dynamics.equations.solve(x[: coordinates.width]), slopes)
    coordinates.pull_back(position, x, slopes, gradients)
    return gradients[:, 1:] - gradients[:, :1]  # the first is that of the coordinates' own density


def _lines(dynamics: ForwardDynamics, mode: Mode, observed: Array) -> Iterator[Array]:
    """Some at a time, in columns."""
    size, at_once = dynamics.dimensions, max(1, _NUMBERS_AT_ONCE // dynamics.width)
    for first in range(0, size, at_once):
        yield np.eye(size, min(at_once, size - first), -first)
    for first in range(0, len(observed) if size > 1 else 0, at_once):
        gradients = _gradients(dynamics, mode, observed[first : first + at_once])
        yield mode.mass.times(gradients)
        yield dynamics.coordinates.scale[:, None] ** 2 * gradients


def _heights(dynamics: ForwardDynamics, mode: Mode, offsets: Array) -> tuple[Array, Array]:
    """The log density at these offsets from the mode, and whether it rises outward."""
    point = dynamics.at(mode.position[:, None] + offsets, mode.x)
    is_inside = (point.outside == 0) & np.isfinite(point.log_density)
    rises = np.einsum("ij,ij->j", point.gradient, offsets) > 0
    return np.where(is_inside, point.log_density, -np.inf), rises & is_inside


def _peaks(dynamics: ForwardDynamics, mode: Mode, lines: Array) -> Iterator[tuple[float, Array]]:
    """The height and position of each that lies beyond a valley."""
    lines = np.hstack([lines, -lines])
    lines /= np.linalg.norm(mode.mass.whitened(lines), axis=0)
    reach = np.abs(lines / dynamics.coordinates.scale[:, None]).max(axis=0)[:, None] * _DISTANCES
    line, step = np.nonzero(is_tried := reach < _FURTHEST)
    if not len(line):
        return
    heights, rises = np.full(reach.shape, -np.inf), np.zeros(reach.shape, dtype=bool)
    heights[is_tried], rises[is_tried] = _heights(dynamics, mode, lines[:, line] * _DISTANCES[step])
    # The density stops rising or meets a limit, or else it falls from where the line comes back inside.
    is_outside = np.isinf(heights)
    comes_back = is_outside[:, :-1] & ~is_outside[:, 1:]
    line, step = np.nonzero((rises[:, :-1] | comes_back) & ~rises[:, 1:] & is_tried[:, 1:])
    if not len(line):
        return
    valleys = np.minimum.accumulate(heights, axis=1)[line, step]
    near, far, higher = _DISTANCES[step], _DISTANCES[step + 1], step + comes_back[line, step]
    tops, places = heights[line, higher], _DISTANCES[higher]
    for _ in range(_BISECTIONS):
        height, is_short = _heights(dynamics, mode, lines[:, line] * (middle := (near + far) / 2))
        is_short |= comes_back[line, step] & np.isinf(height)
        near, far = np.where(is_short, middle, near), np.where(is_short, far, middle)
        tops, places = np.maximum(tops, height), np.where(height > tops, middle, places)
    is_apart = valleys < np.minimum(tops, mode.log_density) - _VALLEY
    for k in np.flatnonzero(is_apart & (tops > mode.log_density - _HOPELESS)):
        yield float(tops[k]), mode.position + places[k] * lines[:, line[k]]


def with_further_modes(
    dynamics: ForwardDynamics, modes: list[Mode], observed: Array, climb: Climb
) -> tuple[list[Mode], bool]:
    """The notable modes, and whether each of them was searched from.

    Args:
        dynamics: The posterior.
        modes: Those that are known.
        observed: The variables that have an observation.
        climb: Goes to the nearest mode.
    """
    found, searched = list(modes), list[Mode]()
    while len(modes := notable(found)) <= MOST_MODES and len(searched) <= 2 * MOST_MODES:
        fresh = [mode for mode in modes if not any(mode is own for own in searched)]
        if not fresh:
            return modes, True
        searched.append(mode := fresh[0])
        peaks = [peak for lines in _lines(dynamics, mode, observed) for peak in _peaks(dynamics, mode, lines)]
        highest_first = (position for _, position in sorted(peaks, key=lambda peak: -peak[0]))
        for _, position in zip(range(_MOST_CLIMBS), (own for own in highest_first if is_new(own, found))):
            top = climb(position, mode.x)
            if np.isfinite(top.log_density) and is_new(top.position, found):
                found.append(top)
    return modes[:MOST_MODES], False
