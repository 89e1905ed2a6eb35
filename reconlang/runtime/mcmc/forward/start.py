"""Finds where the chains start: at the modes, inside all limits, in coordinates that suit the data."""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import TINY, Array, jitter, sum_by
from ...problem.diagnostics import ConvergenceError, InfeasibleError
from ...problem.distributions import Normal
from .coordinates import Coordinates
from .determination import determine
from .dynamics import Densities, ForwardDynamics, Walls
from .laplace import Mode, curvature, find_mode
from .mass import Mass
from .search import is_new, notable, with_further_modes
from .study import Dirichlet, Study, UnknownNoise

_ROUNDING = 1e-14  # of the terms beside a variable
_DEPTHS = (0.3, 0.03, 1e-3, 1e-5)  # of a variable's spread: ever harder walls, until the mode is inside
_STARTS, _MOST_FOR_SEARCH = 9, 50  # a model with no more coordinates gets so many random starts
_PILOT = 32  # draws from the normal approximation


class Start(NamedTuple):
    dynamics: ForwardDynamics
    modes: list[Mode]  # the heaviest first
    spread: Array  # a rough sd of each variable
    rounding: Array  # the error that solving leaves in each
    has_all_modes: bool = True  # there were not too many to search from each


def _rounding(study: Study, x: Array) -> Array:
    """For each variable, from the size of its equations. Those in which its slope is large count most."""
    system = study.system
    _, size, jacobian = system.evaluate(x[None], study.constants)
    weighted, weights = (
        sum_by(np.nan_to_num(np.abs(jacobian) * own), system.columns, system.shape[1])[0]
        for own in (size[:, system.rows], np.abs(jacobian))
    )
    return np.asarray(_ROUNDING * weighted / (weights + TINY))


def _walls(study: Study, coordinates: Coordinates, rounding: Array) -> Walls:
    """A limit that is broken only by rounding is kept."""
    limited = np.flatnonzero(np.isfinite(coordinates.walls).any(axis=0)).astype(np.int32)
    low, high = coordinates.walls[:, limited]
    ending = [j for j, own in study.densities.terms if np.isfinite(np.array(own.support)).any()]
    kept = 1.0 - np.isin(limited, [*ending, *study.noise.sds])
    return Walls(limited, low - rounding[limited], high + rounding[limited], np.zeros(len(limited)), kept)


def with_depth(walls: Walls, depth: Array) -> Walls:
    """`depth` has an entry for every variable."""
    own = depth[walls.variables]
    return walls._replace(stiffness=np.where(own > 0, own, np.inf) ** -2.0)


def _smoothed(study: Study, x: Array, keeps_supports: bool = False) -> Densities:
    """For the search alone: unknown noise is as in `x`, and by default observations have a density everywhere.

    With the noise free, the highest point may be one where it is 0 and a reading is met exactly.
    """
    joint, (variables, readings, sds, factors) = copy(study.densities), study.noise
    vars(joint).pop("_stacks", None)
    joint.copulas = [own for own in joint.copulas if all(j in study.priors for j, _ in own[0])]
    joint.terms = [
        (
            j,
            own
            if keeps_supports or j in study.priors or not np.isfinite(np.array(own.support)).any()
            else Normal(own.mean, own.sd),
        )
        for j, own in joint.terms
    ]
    widths = np.abs(x[sds]) * factors + TINY
    joint.terms += [(j, Normal(y, sd)) for j, y, sd in zip(variables.tolist(), readings, widths)]
    return Densities(joint, UnknownNoise(*(own[:0] for own in study.noise)))


def points_around(dynamics: ForwardDynamics, mode: Mode) -> Array:
    """The variables at some points around a mode."""
    offsets = mode.mass.root_times(np.sign(jitter(len(mode.position) * _PILOT, 37)).reshape(-1, _PILOT))
    x = dynamics.at(mode.position[:, None] + offsets / 2, mode.x).x
    return np.column_stack([mode.x, x[:, np.isfinite(x).all(axis=0)]])


def _mode_inside(exact: ForwardDynamics, smooth: ForwardDynamics, position: Array, x: Array) -> Mode:
    """If there is no such point, the last one that was tried."""
    mode = find_mode(smooth, position, x)
    if not np.isfinite(mode.log_density):
        return mode
    spread = 2 * points_around(smooth, mode).std(axis=1)
    for depth in _DEPTHS:
        if not exact.at(mode.position[:, None], mode.x).outside[0]:
            break
        walls = with_depth(smooth.walls, depth * spread)
        margin = np.minimum(depth * spread[walls.variables], (walls.high - walls.low) / 3)
        walls = walls._replace(
            low=walls.low + margin, high=walls.high - margin, stiffness=walls.stiffness / depth
        )
        mode = find_mode(replace(smooth, walls=walls), mode.position, mode.x)
    return mode


def _no_start(study: Study, dynamics: ForwardDynamics, x: Array) -> Exception:
    system, (limited, low, high, *_) = study.system, dynamics.walls
    broken = [(j, study.limits[0, j], True) for j in limited[x[limited] <= low]]
    broken += [(j, study.limits[1, j], False) for j in limited[x[limited] >= high]]
    if not broken:
        message = "No values of the priors were found at which the equations and all densities have a value."
        return ConvergenceError(system.report("error", "no-start", message))
    names = ", ".join(system.bound_name(*bound) for bound in broken[:8])
    message = f"No values of the priors were found that keep these limits of bounds or observations: {names}."
    return InfeasibleError(system.report("error", "no-overlap", message, system.spec.variables[broken[0][0]]))


def _modes(study: Study, exact: ForwardDynamics, smooth: ForwardDynamics, x: Array) -> list[Mode]:
    coordinates = exact.coordinates
    count = _STARTS if len(coordinates) <= _MOST_FOR_SEARCH else 1
    offsets = jitter(len(coordinates) * (count // 2), 41).reshape(len(coordinates), -1) * np.arange(
        count // 2
    )
    offsets = np.column_stack([np.zeros(len(coordinates)), offsets + np.sign(offsets + TINY) / 2])
    offsets = np.column_stack([offsets, -offsets[:, 1:]])
    found = [
        _mode_inside(exact, smooth, coordinates.centre + coordinates.scale * own, x) for own in offsets.T
    ]
    modes: list[Mode] = []
    for mode in sorted(
        (own for own in found if np.isfinite(own.log_density)), key=lambda own: -own.log_density
    ):
        point = exact.at(mode.position[:, None], mode.x)
        if not point.outside[0] and np.isfinite(point.log_density[0]) and is_new(mode.position, modes):
            modes.append(mode._replace(log_density=float(point.log_density[0])))
    if not modes:
        raise _no_start(study, exact, found[0].x)
    return notable(modes)


def _all_modes(study: Study, exact: ForwardDynamics, modes: list[Mode], x: Array) -> tuple[list[Mode], bool]:
    """A normal density in place of a skewed one would hide a mode, so this search keeps inside the limits."""
    steady = replace(exact, densities=_smoothed(study, x, keeps_supports=True))

    def climb(position: Array, guess: Array) -> Mode:
        mode = find_mode(steady, position, guess, stays_inside=True)
        return mode._replace(log_density=float(exact.at(mode.position[:, None], mode.x).log_density[0]))

    return with_further_modes(exact, modes, np.flatnonzero(study.is_observed), climb)


def _in_order(dirichlet: Dirichlet, order: Array) -> Dirichlet:
    return Dirichlet(dirichlet.members[order], dirichlet.concentrations[order], dirichlet.total)


@np.errstate(all="ignore")
def find_start(study: Study) -> Start:
    coordinates = Coordinates(study, study.dirichlets)
    equations, samples = determine(study, coordinates)
    rounding = _rounding(study, samples[:, 0])
    walls, densities = _walls(study, coordinates, rounding), Densities(study.densities, study.noise)
    exact = ForwardDynamics(coordinates, equations, densities, walls, Mass.diagonal(coordinates.scale))
    x = np.concatenate([samples[:, 0], coordinates.template[coordinates.width :]])
    if not len(coordinates):
        if exact.at(coordinates.centre[:, None], x).outside[0]:
            raise _no_start(study, exact, x)
        return Start(exact, [Mode(coordinates.centre, x, 0.0, exact.mass)], np.zeros(len(x)), rounding)
    smooth = replace(
        exact, densities=_smoothed(study, x), walls=walls._replace(kept=np.ones(len(walls.kept)))
    )
    modes = _modes(study, exact, smooth, x)
    if any(len(own.members) > 2 for own in study.dirichlets):
        # A share that the data fix well has a coordinate to itself if it is broken off first.
        doubt = np.log(np.abs(points_around(exact, modes[0])) + TINY).std(axis=1)
        ordered = [_in_order(own, np.argsort(doubt[own.members], kind="stable")) for own in study.dirichlets]
        exact, smooth = (replace(own, coordinates=Coordinates(study, ordered)) for own in (exact, smooth))
        for k, mode in enumerate(modes):
            position = exact.coordinates.position_like(coordinates, mode.position[:, None])[:, 0]
            modes[k] = mode._replace(position=position, mass=curvature(smooth, position, mode.x)[1])
    modes, has_all_modes = _all_modes(study, exact, modes, x)
    if not modes:
        raise _no_start(study, exact, x)
    spread = 2 * points_around(exact, modes[0]).std(axis=1)
    return Start(replace(exact, mass=modes[0].mass), modes, spread, rounding, has_all_modes)
