"""Makes ready to sample a model with `prior`."""

import numpy as np

from ...arrays import Array, jitter
from ...linalg.engine.sampling import NONLINEAR
from ...problem.codes import NONREDUNDANT, OBSERVABLE, REDUNDANT
from ...problem.diagnostics import Diagnostic, require
from ..chains import Outline
from ..choice import Choice
from .sampler import ForwardSampler
from .start import Start, find_start
from .study import Study

_SECONDS_PER_ENTRY = 0.03  # of the Jacobian, for a whole run on numpy
_OTHER_STARTS = np.array([-1, -10, -0.1, 10, 0.1, 3, 1 / 3, -3])  # times the solution
_DISTINCT = 1e-3  # of a value and its sd; Newton's method ends far closer to the same solution
_CONSTANT = 1000  # roundings; a variable whose draws lie closer together is fixed by the equations


def _classes(study: Study, start: Start) -> Array:
    """A prior is redundant if some observation depends on it."""
    equations, width = start.dynamics.equations, study.system.shape[1]
    slopes = (study.is_observed * jitter(width, 43))[:, None]
    equations.pull_back(equations.solve(start.modes[0].x[:width, None].copy()), slopes)
    classes = np.full(width, OBSERVABLE)
    classes[study.given] = NONREDUNDANT
    classes[study.free[slopes[study.free, 0] != 0]] = classes[study.is_observed] = REDUNDANT
    return classes


@np.errstate(all="ignore")
def _other_solutions(study: Study, start: Start) -> list[Diagnostic]:
    """A warning if Newton's method, from other starts, finds another solution inside the limits."""
    system, equations, (limited, low, high, *_) = study.system, start.dynamics.equations, start.dynamics.walls
    if equations.linearity != NONLINEAR:
        return []
    solved, here = equations.lu.columns, start.modes[0].x[: system.shape[1], None]
    x = np.repeat(here, len(_OTHER_STARTS), axis=1)
    x[solved] *= _OTHER_STARTS
    equations.solve(x)
    residual, size, _ = equations.evaluate(x)
    holds = (np.abs(residual) <= _DISTINCT**2 * size).all(axis=0)
    is_inside = ((x[limited] >= low[:, None]) & (x[limited] <= high[:, None])).all(axis=0)
    differs = np.abs(x - here) > _DISTINCT * (np.abs(here) + start.spread[: len(x), None])
    if not len(variables := np.flatnonzero((differs & holds & is_inside)[: system.visible].any(axis=1))):
        return []
    message = (
        f"For the same values of the priors, the equations have more than one solution for "
        f"{system.listing(variables)}. Only one was sampled. Give bounds that say which you mean."
    )
    return [system.report("warning", "other-solutions", message, system.spec.variables[variables[0]])]


def prepare(study: Study, name: str, has_free: bool, robust: bool) -> tuple[Outline, Choice, Start]:
    """`name` is the sampler that was asked for."""
    system, notes = study.system, []
    require(not has_free, "In a model with 'prior', those variables are the free ones. Leave out free.")
    require(
        not robust, "robust is not for a model with 'prior'. Write doubtful observations as student_t(...)."
    )
    if name not in ("auto", ForwardSampler.name):
        message = (
            f"The {name} sampler does not take a model with 'prior'. The hamiltonian sampler was chosen."
        )
        notes.append(system.report("warning", "sampler", message))
    seconds = _SECONDS_PER_ENTRY * len(system.rows)
    if system.kernels.sampler(seconds):
        system.kernels.equations(seconds)
    start = find_start(study)
    width, rounding = system.shape[1], _CONSTANT * start.rounding
    rounding[study.free] = -1
    x, spread = start.modes[0].x[:width], start.spread[:width]
    outline = Outline(system, _classes(study, start), x, spread, _other_solutions(study, start), rounding)
    return outline, Choice(ForwardSampler(study, start), study.free.tolist(), notes), start
