"""What is to be sampled: the prior, the region it is restricted to, and a point well inside that region."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..arrays import Array, jitter
from ..optimize.driver import minimize
from ..problem.codes import INFEASIBLE, OK
from ..problem.diagnostics import ConvergenceError, Diagnostic, InfeasibleError
from ..problem.distributions import Distribution
from ..problem.least_squares import Problem
from ..problem.measurements import Measurements
from ..problem.system import System
from ..structure.analysis import Structure, analyse
from ..structure.splitting import Splitting
from .copula import copula_correlations
from .implied_inequalities import Inequalities, implied_inequalities
from .plateaus import ON_LIMIT, find_plateaus, with_closed_ends
from .prior import JointPrior

_MARGINS = (0.2, 0.02, 1e-3, 1e-5)  # standard deviations between the first point and the nearest edge
_PLAUSIBLE = 25  # how much higher than the best a minimum's statistic may be and still matter
_BESIDE = 0.3  # standard deviations from an optimum at which the equations lose rank
_NO_ROOM = 1e-9  # of a variable's scale; below the tolerance of least squares
_UNKNOWN_SCALE = 1e-3  # of its value, for a variable that has no prior
_ADVICE = "If a reading may be wrong, try --robust, which widens the priors that do not fit."


class NoOverlap(InfeasibleError):
    """The priors leave no room, although the equations and bounds do."""


@dataclass(frozen=True)
class Target:
    system: System
    prior: JointPrior
    splitting: Splitting
    limits: Array  # low and high, from bounds and supports; none for unobservable or fixed variables
    inequalities: Inequalities
    metric: Array  # the unit in which each variable's length counts in V; infinite if it does not count
    spread: Array  # each variable's standard deviation under least squares
    problem: Problem  # that least squares problem, inside the limits
    notes: list[Diagnostic]
    priors: list[Distribution]  # of its first observations
    plateaus: Array  # marks the variables that may be constant in a part of the posterior, or in all

    def inside(self, by_variable: Array) -> Array:
        inside = np.ones(by_variable.shape[1], dtype=bool)
        for limits, compare in zip(self.limits, (np.greater, np.less)):
            if len(limited := np.flatnonzero(np.isfinite(limits))):
                inside &= compare(by_variable[limited], limits[limited, None]).all(axis=0)
        if len(self.inequalities.floors):
            inside &= (self.inequalities.normals @ by_variable >= self.inequalities.floors[:, None]).all(
                axis=0
            )
        return inside

    def starts(self) -> Array:
        """Where chains begin. Another mode has a target of its own."""
        return np.array([self.splitting.x])

    def at(self, problem: Problem, x: Array) -> "Target":
        """The same posterior, with the reference point `x`, where `problem` approximates it."""
        structure = _structure_at(problem, x[None])
        spread = _spread(structure)
        is_usable = (spread > _NO_ROOM * self.spread) & (self.spread > 0) & ~self.plateaus
        spread = np.where(is_usable, spread, self.spread)
        return replace(self, splitting=Splitting(structure), spread=spread, problem=problem)


def _failure(problem: Problem, fault: Diagnostic, status: int) -> Exception:
    """Blames the priors only if the model can be solved without their limits."""
    if status != INFEASIBLE:
        return ConvergenceError(fault)
    unlimited = minimize(problem)
    if unlimited.status[0] != OK:
        return InfeasibleError(unlimited.faults[0])
    return NoOverlap(
        replace(fault, code="no-overlap", message=f"The priors cannot overlap. {fault.message} {_ADVICE}")
    )


def _with_exact(problem: Problem, variables: Array, values: Array) -> Problem:
    return replace(
        problem,
        observed=np.concatenate([problem.observed, variables]),
        reading=np.hstack([problem.reading, values[None]]),
        sd=np.hstack([problem.sd, np.zeros((1, len(variables)))]),
    )


def _fixed_by_limits(problem: Problem, x: Array, scale: Array) -> Array:
    """The variables that the linear equations and the limits leave no room to move off a limit."""
    from scipy import sparse
    from scipy.optimize import linprog

    from ..optimize.infeasibility import scaled_matrix

    system, lower, upper = problem.system, problem.lower[0], problem.upper[0]
    unit = np.where(
        problem.prior.variance[0] == 0,
        0.0,
        np.where(scale > 0, scale, np.abs(x) + np.median(scale[scale > 0]) if scale.any() else 1),
    )
    jacobian = system.evaluate(x[None], problem.constants).jacobian[0] * system.linear_rows[system.rows]
    matrix = sparse.csr_array(scaled_matrix(system, jacobian, unit)[0])
    # From a feasible point, a limit can be left exactly if some direction in the cone of feasible ones leaves it.
    at_low, at_high = (np.abs(x - limit) <= _NO_ROOM * unit for limit in (lower, upper))
    edge = np.flatnonzero((at_low | at_high) & (unit > 0))
    cone = np.column_stack([np.where(at_low, 0, -np.inf), np.where(at_high, 0, np.inf)])
    leaving = sparse.csr_array(
        (np.where(at_low, -1.0, 1.0)[edge], (np.arange(len(edge)), edge)), (len(edge), len(x))
    )
    answer = linprog(
        np.concatenate([np.zeros(len(x)), -np.ones(len(edge))]),
        A_ub=sparse.hstack([leaving, sparse.eye_array(len(edge))]),
        b_ub=np.zeros(len(edge)),
        A_eq=sparse.hstack([matrix, sparse.csr_array((matrix.shape[0], len(edge)))]),
        b_eq=np.zeros(matrix.shape[0]),
        bounds=np.vstack([cone, np.tile([0, 1], (len(edge), 1))]),
    )
    return edge[answer.x[len(x) :] < 0.5] if answer.status == 0 else edge[:0]


def _structure_at(problem: Problem, x: Array) -> Structure:
    """Readings moved to x make x itself the solution, with no bound in play."""
    moved = replace(problem.without_bounds(), reading=x[:, problem.observed])
    return analyse(moved, minimize(moved, x))


def _spread(structure: Structure) -> Array:
    return cast(Array, np.sqrt(np.nan_to_num(structure.variance[0])))


def _lost_rank(structure: Structure) -> int:
    return int(structure.optimum.undetermined.sum() + (~structure.kkt.basis.independent).sum())


def _regular_near(problem: Problem, structure: Structure) -> Structure:
    """At a shut line, dp = q^2 seems to fix dp and to say nothing of q. A point beside it shows the truth."""
    system, x, best = problem.system, structure.optimum.x, structure
    if system.is_linear or not _lost_rank(structure):
        return structure
    shift = _BESIDE * problem.sd * jitter(len(problem.observed), 29)
    for _ in range(2):
        found = minimize(replace(problem, reading=x[:, problem.observed] + shift))
        beside = _structure_at(problem, found.x) if found.status[0] == OK else structure
        best = min(best, beside, key=_lost_rank)
        has_followed = np.abs(beside.optimum.x - x)[:, problem.observed] > _NO_ROOM * problem.sd
        shift = np.where(has_followed, shift, -shift)  # a square cannot follow a reading below 0
        if not _lost_rank(best):
            break
    return best


def _with_limits(inequalities: Inequalities, limits: Array, closed: Array, spread: Array) -> Inequalities:
    """A sampler may take a limit for out of reach. One that a draw can lie on must be an inequality."""
    sides, variables = np.nonzero(closed)
    signs, normals = 1 - 2 * sides, np.zeros((len(sides), len(spread)))
    normals[np.arange(len(sides)), variables] = signs
    floors = signs * limits[closed] - ON_LIMIT * spread[variables]
    return inequalities._replace(
        normals=np.vstack([inequalities.normals, normals]), floors=np.append(inequalities.floors, floors)
    )


def make_target(
    measurements: Measurements, priors: list[Distribution], supports: Array, standardized: bool
) -> Target:
    """`supports` has the low and high end for each observation."""
    system, declared = measurements.system, Problem.of(measurements)
    units = np.where(standardized & (declared.prior.sd[0] > 0), declared.prior.sd[0], 1.0)
    declared = replace(declared, sd=np.array([[float(prior.sd) for prior in priors]]).reshape(1, -1))
    lower, upper = declared.lower[0].copy(), declared.upper[0].copy()
    np.maximum.at(lower, declared.observed, supports[0])
    np.minimum.at(upper, declared.observed, supports[1])
    if len(crossed := np.flatnonzero(lower > upper)):
        message = f"The priors and bounds of {system.listing(crossed)} cannot overlap. {_ADVICE}"
        raise NoOverlap(system.report("error", "no-overlap", message, system.spec.variables[crossed[0]]))
    problem, notes = replace(declared, lower=lower[None], upper=upper[None]), []
    first = minimize(problem)
    if first.status[0] != OK:
        raise _failure(declared, first.faults[0], first.status[0])
    structure = Structure(problem, first) if np.isnan(first.active).all() else _structure_at(problem, first.x)
    regular = _regular_near(problem, structure)
    x, spread = first.x if regular is structure else regular.optimum.x, _spread(regular)
    if ((x == lower) | (x == upper)).any() and len(fixed := _fixed_by_limits(problem, x[0], spread)):
        if len(
            touching := fixed[
                (x[0, fixed] != declared.lower[0, fixed]) & (x[0, fixed] != declared.upper[0, fixed])
            ]
        ):
            message = f"The priors of {system.listing(touching)} cannot overlap: they only touch. {_ADVICE}"
            raise NoOverlap(system.report("error", "no-overlap", message, system.spec.variables[touching[0]]))
        problem = _with_exact(problem, fixed, x[0, fixed])
        regular = _structure_at(problem, x)
        if len(shown := fixed[fixed < system.visible]):
            notes.append(
                system.report("note", "pinned", f"The bounds leave {system.listing(shown)} only one value.")
            )
    spread, plateaus, closed = find_plateaus(problem, x[0], np.sqrt(regular.variance[0]), priors)
    moving = spread > _NO_ROOM * (problem.prior.sd[0] + _UNKNOWN_SCALE * np.abs(x[0]))
    for margin in _MARGINS:
        room = np.where(moving, margin * np.minimum(spread, (upper - lower) / 3), 0.0)
        above, below = room * ~closed
        inner = replace(problem, lower=(lower + above)[None], upper=(upper - below)[None])
        is_inside = ((x >= inner.lower) & (x <= inner.upper)).all()
        found = replace(first, x=x) if is_inside else minimize(inner, x)
        # Where the data press hard against an edge, the posterior lies much nearer to it.
        is_typical = found.statistic[0] < first.statistic[0] + _PLAUSIBLE + 2 * np.count_nonzero(room)
        if found.status[0] == OK and (is_typical or margin == _MARGINS[-1]):
            break
    else:
        message = (
            "The bounds and priors leave no room to sample in. "
            "If a bound fixes a variable, state that as an equation."
        )
        raise ConvergenceError(system.report("error", "no-interior", message))
    splitting = Splitting(_regular_near(inner, _structure_at(problem, found.x)))
    limits = np.where(moving & ~closed, [lower, upper], [[-np.inf], [np.inf]])
    inequalities = implied_inequalities(splitting, np.stack([lower, upper]), spread)
    if inequalities.ignored:
        message = (
            f"The bounds of {system.listing(inequalities.ignored)} may not hold in every draw: "
            "they are unobservable, and their equations are nonlinear or too entangled."
        )
        notes.append(system.report("warning", "bounds-ignored", message))
    inequalities = _with_limits(inequalities, np.stack([lower, upper]), closed, spread)
    rests = (closed[0] | closed[1])[measurements.observed]
    priors = [with_closed_ends(prior) if may_rest else prior for prior, may_rest in zip(priors, rests)]
    # A variable that cannot move adds only a constant, which may be -inf on the edge of its support.
    prior = JointPrior(measurements.observed, priors, copula_correlations(measurements))
    prior.terms = [(j, term) for j, term in prior.terms if moving[j]]
    metric = splitting.metric(units)
    return Target(
        system,
        prior,
        splitting,
        limits,
        inequalities,
        metric,
        spread * moving,
        inner,
        notes,
        priors,
        plateaus,
    )
