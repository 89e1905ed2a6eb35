"""Checks that the priors fix every variable, and nothing twice."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...arrays import Array, jitter
from ...linalg.elimination import Projection, eliminate_unknowns
from ...linalg.engine.sampling import NONLINEAR
from ...optimize.driver import minimize
from ...optimize.linearization import linearize
from ...problem.codes import OK
from ...problem.diagnostics import ConvergenceError, InputError, counted, listing
from ...problem.least_squares import Problem
from .coordinates import Coordinates
from .equations import Equations, linearity
from .study import Study

_SAMPLES = 4  # points near the middle of the prior; more than one, so that nothing cancels by chance
_HOLDS, _HOLDS_FLOOR = 1e-6, 1e-9  # of an equation's terms, and of their largest at any point
_GIVE = 3  # times the range of those points: the sd of a prior that must give way to the equations or bounds


def _sample_points(coordinates: Coordinates) -> Array:
    offsets = jitter(len(coordinates) * _SAMPLES, 29).reshape(-1, _SAMPLES) * np.linspace(0.1, 0.5, _SAMPLES)
    scale = coordinates.scale.copy()
    scale[len(coordinates.plain) :] = np.minimum(scale[len(coordinates.plain) :], 1)
    return coordinates.rows_at(coordinates.centre[:, None] + scale[:, None] * offsets)[: coordinates.width]


def _solutions(study: Study, x: Array) -> Array:
    """By least squares, whose start values and bounds choose among several. It may move the given variables."""
    stated, given, count = Problem.of(study.measurements), study.given, x.shape[1]
    exact = replace(
        stated.take([0] * count),
        observed=given,
        reading=x[given].T,
        sd=np.zeros((count, len(given))),
        pairs=stated.pairs[:0],
        correlation=np.zeros((count, 0)),
        relative=np.zeros(len(given), dtype=bool),
        shares=None,
    )
    found = minimize(exact.without_bounds())
    is_inside = ((found.x >= exact.lower) & (found.x <= exact.upper)).all(axis=1)
    if np.count_nonzero(is_inside & (found.status == OK)) > 1:
        return np.array(found.x[is_inside & (found.status == OK)].T)
    loose = minimize(replace(exact, sd=np.tile(_GIVE * np.ptp(x[given], axis=1), (count, 1))))
    found = loose if (loose.status == OK).any() else found
    found.require_solved(int(np.argmax(found.status == OK)))
    return np.array(found.x[found.status == OK].T)


def broken_equations(equations: Equations, x: Array) -> Array:
    """Those that fail at some of these points."""
    residual, size, _ = equations.evaluate(x)
    largest = np.fmax.reduce(size, axis=1, keepdims=True)
    return np.flatnonzero((np.abs(residual) > _HOLDS * size + _HOLDS_FLOOR * largest).any(axis=1))


def _projection(study: Study, x: Array, is_solved: Array) -> Projection:
    system = study.system
    traced = linearize(system, x[None], study.constants).traced[0]
    return eliminate_unknowns(
        sparse.csr_array((traced, (system.rows, system.columns)), system.shape), is_solved
    )


def _too_little(study: Study, x: Array, is_solved: Array, unpivoted: Array) -> InputError:
    system = study.system
    loose = np.union1d(np.flatnonzero(_projection(study, x, is_solved).undetermined(is_solved)), unpivoted)
    loose = loose[loose < system.visible] if loose[0] < system.visible else loose
    message = (
        f"The priors fix too little: the equations do not determine {system.listing(loose)}. "
        f"That takes {counted(len(unpivoted), 'more prior')} among them, or as many equations. "
        "An observation cannot stand in for a prior."
    )
    return InputError(system.report("error", "too-few-priors", message, system.spec.variables[loose[0]]))


def _too_much(study: Study, x: Array, is_solved: Array, broken: Array) -> InputError:
    system, (_, _, balances, merging) = study.system, _projection(study, x, is_solved)
    involved = np.flatnonzero(np.diff(merging[:, broken].indptr))
    rows, tied = np.union1d(merging[involved].indices, broken), np.unique(balances[involved].indices)
    names, priors = listing(system.equation_names(rows)), np.intersect1d(tied, study.free)
    if len(priors):
        message = (
            f"The priors fix too much: the equations ({names}) leave {system.listing(priors)} no room to vary "
            "freely. Remove the word 'prior' from one, which makes it an observation."
        )
    else:
        message = f"The equations ({names}) and the exact values contradict each other."
    return InputError(system.report("error", "too-many-priors", message, system.spec.equations[broken[0]]))


@np.errstate(all="ignore")
def determine(study: Study, coordinates: Coordinates) -> tuple[Equations, Array]:
    """The equations, ready to solve, and a few solutions near the middle of the prior."""
    system, x = study.system, _sample_points(coordinates)
    is_solved = ~np.isin(np.arange(len(x)), study.given)
    samples = _solutions(study, x) if linearity(system, is_solved) == NONLINEAR else x
    is_finite = np.isfinite(system.evaluate(samples.T, study.constants).jacobian)
    if not is_finite.all(axis=1).any():
        names = listing(system.equation_names(np.unique(system.rows[~is_finite[0]])))
        message = (
            f"The equations ({names}) have no value near the middle of the priors. Give the priors bounds."
        )
        raise ConvergenceError(system.report("error", "no-start", message))
    samples = samples[:, is_finite.all(axis=1)]
    equations = Equations(system, study.constants, is_solved, samples)
    x[is_solved] = samples[is_solved][:, np.arange(x.shape[1]) % samples.shape[1]]
    equations.solve(x)
    x = x[:, np.isfinite(x).all(axis=0)] if np.isfinite(x).all(axis=0).any() else samples
    if len(unpivoted := np.setdiff1d(np.flatnonzero(is_solved), equations.lu.columns)):
        raise _too_little(study, x[:, 0], is_solved, unpivoted)
    if len(broken := broken_equations(equations, x)):
        raise _too_much(study, x[:, 0], is_solved, broken)
    return equations, x
