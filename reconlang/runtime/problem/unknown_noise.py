"""Standard deviations that depend on variables, as in `q ~ 88 +- noise * reading`.

The sampler takes such an sd from a hidden variable. Least squares and fuzzy need a number, so the observation's
distribution has the sd that the means of those variables' priors give, as their bounds cut them off.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Numbers
from .data import Entry
from .diagnostics import Diagnostic, InputError, listing
from .distributions import Distribution, Normal
from .formula import Formula, evaluate, variables_in
from .system import System

FIXED_SD = "fixed-sd"
_NODES = 64  # of the quadrature over quantiles; it gives the mean of a half-normal to four digits
_NEGATIVES = -1e-30, -1.0, -1e30  # at which an sd is tried
_HEAVY_END = 0.05  # of the mean deviation; if the outermost node carries more, there is no mean
_ONE_SD = 0.1587, 0.5, 0.8413  # the ranks of a normal distribution's mean, and of one sd to each side
_LEAST_MASS = 1e-9  # within the bounds; with less, the quantiles are lost in rounding


class VariableSd(NamedTuple):
    """The sd of a normal observation is `factor` times the value of the hidden `variable`."""

    observation: int
    variable: int
    factor: Numbers


class NoiseLevels(NamedTuple):
    """For the variables in sds."""

    means: dict[int, Numbers]
    cut: dict[int, Normal]  # least squares reads these in place of priors whose centre is no possible value
    scales: set[int]  # an sd vanishes at their 0
    positive: set[int]  # an sd has no valid value below their 0


def variable_sd(observation: int, entry: Entry, reading: Numbers) -> VariableSd:
    """`reading` is in the unit of the observed variable."""
    assert entry.sd_variable is not None
    factor = np.abs(reading - entry.offset) if entry.form == "relative" else entry.factor
    return VariableSd(observation, entry.sd_variable, factor)


def with_variables_as(formula: Formula, replacement: Callable[[int], Formula]) -> Formula:
    """The formula with something else in the place of each variable."""
    if not isinstance(formula, list):
        return formula
    if formula[0] == "var":
        return replacement(formula[1])
    return [formula[0], *(with_variables_as(part, replacement) for part in formula[1:])]


def _scales(sds: list[Formula], constants: list[Numbers]) -> set[int]:
    """The variables at whose 0 an sd vanishes, alone or else together. Only their positive values count."""

    def vanishes(sd: Formula, zeros: set[int]) -> bool:
        fixed = with_variables_as(sd, lambda j: float(j not in zeros))
        return bool(np.all(evaluate(fixed, constants, 1.0) == 0))

    scales: set[int] = set()
    for sd in sds:
        used = variables_in(sd)
        scales |= {j for j in used if vanishes(sd, {j})} or (used if vanishes(sd, used) else set())
    return scales


def _positive(sds: list[Formula], constants: list[Numbers]) -> set[int]:
    def is_valid(sd: Formula, value: float) -> bool:
        return bool(np.any(evaluate(with_variables_as(sd, lambda _: value), constants, 1.0) >= 0))

    alone = [sd for sd in sds if len(variables_in(sd)) == 1]
    return {j for sd in alone if not any(is_valid(sd, v) for v in _NEGATIVES) for j in variables_in(sd)}


@np.errstate(all="ignore")
def _cut_off(prior: Distribution, low: Numbers, high: Numbers) -> Normal:
    """The mean and the sd of what lies between the bounds. A half-Cauchy has none, and gives its median."""
    if np.all((low <= prior.support[0]) & (high >= prior.support[1])):
        return Normal(prior.mean, prior.sd)
    below = np.where(low > prior.support[0], prior.cdf(low), 0.0)
    mass = np.where(high < prior.support[1], prior.cdf(high), 1.0) - below
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    values = np.array([prior.ppf(below + mass * (node + 1) / 2) for node in nodes])
    mean = np.average(values, 0, weights)
    sd = np.sqrt(np.average((values - mean) ** 2, 0, weights))
    left, median, right = (prior.ppf(below + mass * rank) for rank in _ONE_SD)
    deviations = np.abs(values - median)
    has_mean = weights[0] / 2 * deviations.max(axis=0) < _HEAVY_END * np.average(deviations, 0, weights)
    mean, sd = np.where(has_mean, mean, median), np.where(has_mean, sd, (right - left) / 2)
    # Far out in a tail, the density falls off from the nearer bound as an exponential does.
    edge = np.clip(prior.mean, low, high)
    decay = -1 / prior.slope(np.asarray(edge))
    cases = [~(np.asarray(prior.sd) > 0) | (mass > 1 - _LEAST_MASS), mass < _LEAST_MASS]
    return Normal(
        np.select(cases, [prior.mean, np.clip(edge + decay, low, high)], mean)[()],
        np.select(cases, [prior.sd, np.abs(decay)], sd)[()],
    )


@np.errstate(all="ignore")
def noise_levels(
    system: System,
    entries: dict[int, list[Entry]],
    constants: list[Numbers],
    first_of: Callable[[int, list[Entry]], tuple[Distribution, bool]],
) -> NoiseLevels:
    """`first_of` gives the distribution that speaks for a variable, and whether that is a prior."""
    formulas = (a for own in entries.values() for entry in own for a in entry.arguments[1:2])
    sds = [formula for formula in formulas if variables_in(formula)]
    in_use = [e.arguments[1] for own in entries.values() for e in own if e.sd_variable is not None]
    levels = NoiseLevels({}, {}, _scales(in_use, constants), _positive(in_use, constants))
    for j in sorted(set().union(*map(variables_in, sds))):
        stated, is_prior = first_of(j, entries[j])
        levels.means[j], variable = stated.mean, system.spec.variables[j]
        if not is_prior:
            continue
        low, high = evaluate(variable.lower, constants), evaluate(variable.upper, constants)
        if j in levels.scales:
            low = np.where((stated.mean >= 0) & (high > 0), np.maximum(low, 0), low)[()]
        cut = _cut_off(stated, low, high)
        levels.means[j] = cut.mean
        if np.any(is_out := (stated.mean <= low) | (stated.mean >= high)):
            mean, sd = np.where(is_out, cut.mean, stated.mean), np.where(is_out, cut.sd, stated.sd)
            levels.cut[j] = Normal(mean[()], sd[()])
    return levels


def hand_over_readings(system: System, entries: dict[int, list[Entry]], constants: list[Numbers]) -> None:
    """Where the equation of an sd holds `reading`, a hidden constant stands for it. Data set that here."""
    for variable, own in entries.items():
        held = [entry for entry in own if entry.reading_constant is not None]
        if len({entry.reading_constant for entry in held}) < len(held):
            message = (
                f"'{system.names[variable]}' is given more readings than the model has lines for it. "
                "With an sd of this form, write one line for each."
            )
            raise InputError(held[-1].place.report("error", "bad-data", message))
        for entry in held:
            if entry.value is not None and entry.reading_constant is not None:
                reading = (entry.value - entry.offset) / entry.factor
                constants[entry.reading_constant] = np.nan_to_num(reading, nan=1.0)[()]


def fixed_sd_warning(system: System, observed: list[int]) -> Diagnostic:
    """For the methods that cannot estimate an sd."""
    names = listing([system.names[j] for j in dict.fromkeys(observed)])
    message = (
        f"The sd of {names} depends on a variable. Only MCMC can estimate that. "
        "Here the sd is held at the value that the mean of the variable's prior gives, within its bounds."
    )
    return system.report("warning", FIXED_SD, message)
