"""A Dirichlet for least squares: it tells only the ratios of its shares, since their sum is 1 in any case.

The prior of a share t with the mean p becomes a reading of the hidden variable t + p * scale, and each
Dirichlet has one unknown scale. With independent errors whose variances are proportional to p, that is exactly
the Dirichlet's singular covariance. So the sum is no evidence, and without one reading the others keep their
ratios, as they do in a Dirichlet.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from .formula import evaluate
from .least_squares import Problem
from .spec import Equation, Observation, Spec, Variable
from .system import Evaluation, System


def _with_stand_ins(spec: Spec, priors: list[Observation], columns: Array) -> Spec:
    """The scales follow the model's variables, and then the stand-ins, each with the name of its share."""
    names = [f"the scale of {spec.equations[own.equation].name}" for own in spec.dirichlets]
    places = [spec.variables[own.members[0]] for own in spec.dirichlets]
    places += [spec.variables[prior.variable] for prior in priors]
    names += [place.name for place in places[len(names) :]]
    variables = [
        Variable(name, place.line, place.column, -np.inf, np.inf, None, None, None)
        for name, place in zip(names, places)
    ]
    equations = [
        Equation(f"the prior of {spec.variables[p.variable].name}", p.line, p.column, True, None, stand_in)
        for p, stand_in in zip(priors, columns[:, -1].tolist())
    ]
    shapes = [
        shape._replace(
            slots=shape.slots[: shape.variables]
            + [[slot + len(variables) for slot in own] for own in shape.slots[shape.variables :]]
        )
        for shape in spec.shapes
    ]
    rows = np.repeat(len(spec.equations) + np.arange(len(priors)), columns.shape[1])
    return replace(
        spec,
        variables=spec.variables + variables,
        equations=spec.equations + equations,
        shapes=shapes,
        jacobian_rows=spec.jacobian_rows + rows.tolist(),
        jacobian_columns=spec.jacobian_columns + columns.ravel().tolist(),
    )


class _ScaledSystem(System):
    def __init__(self, plain: System, shares: Array, groups: Array) -> None:
        spec, width = plain.spec, plain.shape[1]
        stated = {own.variable: own for own in spec.observations if own.form == "dirichlet"}
        self.plain, self.priors = plain, [stated[j] for j in shares.tolist()]
        self.stand_ins = width + len(spec.dirichlets) + np.arange(len(shares))
        self.terms = np.column_stack([shares, width + groups, self.stand_ins])
        self.following = [
            i for i, own in enumerate(self.priors) if any(isinstance(a, list) for a in own.arguments)
        ]
        unknown = np.full(len(spec.constants), np.nan)
        self.means = np.array([self._mean(own, unknown) for own in self.priors], dtype=float)
        super().__init__(_with_stand_ins(spec, self.priors, self.terms), plain.file, plain.kernels)

    @staticmethod
    def _mean(prior: Observation, constants: Array) -> Array:
        own, total = (evaluate(formula, constants) for formula in prior.arguments)
        return np.asarray(prior.factor * own / total)

    def evaluate(self, x: Array, constants: Array, tables: object = None) -> Evaluation:
        slopes = np.tile([-1.0, 0.0, 1.0], (len(x), len(self.priors), 1))
        slopes[:, :, 1] = -self.means
        for i in self.following:
            slopes[:, i, 1] = -self._mean(self.priors[i], constants.T)
        terms = slopes * x[:, self.terms]
        added = terms.sum(axis=2), np.abs(terms).sum(axis=2), slopes.reshape(len(x), self.terms.size)
        own = self.plain.evaluate(x[:, : self.plain.shape[1]], constants)
        return Evaluation(*(np.hstack(parts) for parts in zip(own, added)))


def with_share_scales(problem: Problem) -> Problem:
    """The observations keep their places. `Problem.subjects` still gives the variables that they speak of."""
    if problem.shares is None:
        return problem
    observations, variables, groups = problem.shares
    memo, key = problem.system.memo, f"scaled {variables.tolist()}"
    if key not in memo:
        memo[key] = _ScaledSystem(problem.system, variables, groups)
    system, observed = memo[key], problem.observed.copy()
    observed[observations] = system.stand_ins

    def longer(table: Array, value: float) -> Array:
        return np.pad(table, ((0, 0), (0, system.shape[1] - table.shape[1])), constant_values=value)

    start = longer(problem.start, 0.0)
    given = start[:, variables]
    start[:, variables] = np.where(np.isnan(given), problem.reading[:, observations], given)
    start[:, system.stand_ins] = start[:, variables]
    lower, upper = longer(problem.lower, -np.inf), longer(problem.upper, np.inf)
    return replace(problem, system=system, lower=lower, upper=upper, start=start, observed=observed)
