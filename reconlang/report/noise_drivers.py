"""Outliers that hide by driving an unknown noise up, and their own sd with it."""

import numpy as np

from ..runtime.problem.formula import variables_in
from ..runtime.results.posterior import Fit, Posterior

_RAISED = 2.0  # the normal score, in its prior, of the noise's posterior median
_STANDS_OUT = 4.0  # times the root mean square of the lesser misfits; the largest of 1,000 normal ones is 3.4
_MOST_OUTLIERS = 0.25  # of the observations; with more, the noise is simply large


def _is_raised(result: Posterior, noise: str) -> bool:
    if noise not in result.free or noise not in result.priors:
        return False
    median = (result[noise].quantiles or {}).get("0.5")
    return median is not None and float(result.priors[noise].normal_score(median)) > _RAISED


def _standing_out(fits: list[Fit]) -> list[str]:
    fits = sorted(fits, key=lambda fit: -abs(fit.misfit or 0))
    squares = np.array([fit.misfit or 0.0 for fit in fits]) ** 2
    for count in range(max(1, int(_MOST_OUTLIERS * len(fits))), 0, -1):
        if count < len(fits) and squares[count - 1] > _STANDS_OUT**2 * squares[count:].mean():
            return list(dict.fromkeys(fit.name for fit in fits[:count]))
    return []


def noise_drivers(result: Posterior) -> dict[str, list[str]]:
    """For each noise that has risen far, the variables whose observations account for that, worst first."""
    system, users = result.system, dict[str, set[str]]()
    for observation in system.spec.observations:
        for j in variables_in(observation.arguments[1]) if observation.sd_variable is not None else ():
            users.setdefault(system.names[j], set()).add(system.names[observation.variable])
    drivers = {
        noise: _standing_out([fit for fit in result.fits if fit.name in names])
        for noise, names in users.items()
        if _is_raised(result, noise)
    }
    return {noise: names for noise, names in drivers.items() if names}
