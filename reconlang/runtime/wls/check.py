"""Checks a model: classifies its variables, and finds the equations that add nothing."""

import numpy as np

from ..problem.data import Revision
from ..problem.least_squares import Problem
from ..problem.share_scales import with_share_scales
from ..problem.system import System
from ..results.check import CheckResult
from ..structure.analysis import analyse_model
from ..structure.notes import dependent_equations, unobservable_variables


def check_model(system: System, revision: Revision) -> CheckResult:
    structure, notes = analyse_model(system, revision, lambda stated: with_share_scales(Problem.of(stated)))
    classes, dependencies = structure.classes[0, : system.shape[1]], structure.dependencies()
    posed = structure.problem.system
    notes = [*notes, *dependent_equations(posed, dependencies), *unobservable_variables(system, classes)]
    if system.shape[0] and len(unused := np.setdiff1d(np.arange(system.visible), system.columns)):
        message = f"No equation uses {system.listing(unused)}."
        notes.append(system.report("note", "unused", message, system.spec.variables[unused[0]]))
    return CheckResult(
        system=system,
        notes=notes,
        redundancy=int(structure.optimum.dof[0]),
        dependent_equations=posed.equation_names(dependencies),
        _classes=classes,
    )
