"""What a model with `prior` states, sorted by the part that it plays."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...problem.diagnostics import InputError
from ...problem.distributions import Distribution, Normal
from ...problem.measurements import Measurements
from ...problem.system import System
from ...structure.chart import support_limits
from ..prior import JointPrior


class Dirichlet(NamedTuple):
    members: Array
    concentrations: Array
    total: float  # 1, or 100 for shares in per cent


class UnknownNoise(NamedTuple):
    """Normal observations whose sd is a multiple of a variable."""

    variables: Array
    readings: Array
    sds: Array
    factors: Array


@dataclass(frozen=True)
class Study:
    measurements: Measurements
    priors: dict[int, Distribution]  # the narrowest of each free variable that is in no Dirichlet
    dirichlets: list[Dirichlet]
    exact: dict[int, float]
    densities: JointPrior  # the priors and the likelihood, but for the Dirichlets and the unknown noise
    noise: UnknownNoise
    limits: Array  # low and high, from bounds and supports
    is_observed: Array  # for each variable

    @property
    def system(self) -> System:
        return self.measurements.system

    @property
    def constants(self) -> Array:
        return self.measurements.constant_table

    @property
    def free(self) -> Array:
        shares = [j for dirichlet in self.dirichlets for j in dirichlet.members]
        return np.array(sorted([*self.priors, *shares]), dtype=int)

    @property
    def given(self) -> Array:
        """The variables that the equations need not give."""
        return np.union1d(self.free, np.array(list(self.exact), dtype=int))


def _refusal(measurements: Measurements, observations: Array | list[int], complaint: str) -> InputError:
    system, variables = measurements.system, np.unique(measurements.observed[observations])
    message = complaint.format(system.listing(variables))
    return InputError(measurements.entries[observations[0]].place.report("error", "prior", message))


def _dirichlets(measurements: Measurements, marginals: dict[int, int]) -> list[Dirichlet]:
    """`marginals` has the observation that stands for each share."""
    found = []
    for stated, concentrations in zip(measurements.system.spec.dirichlets, measurements.concentrations):
        own = [marginals[j] for j in stated.members]
        units = {(measurements.entries[k].factor, measurements.entries[k].offset) for k in own}
        (factor, offset), *others = units
        if others or offset or not measurements.is_prior[own].all():
            raise _refusal(
                measurements, own, "The Dirichlet of {} must be a prior, with all shares in one unit."
            )
        found.append(Dirichlet(np.array(stated.members), concentrations, factor))
    return found


def _exact_values(
    measurements: Measurements, observations: list[int], shares: dict[int, int]
) -> dict[int, float]:
    exact: dict[int, float] = {}
    for k in observations:
        j, value = int(measurements.observed[k]), float(measurements.priors[k].mean)
        if j in shares:
            raise _refusal(
                measurements, [k], "{} is a share in a Dirichlet, so its observation needs an uncertainty."
            )
        if exact.setdefault(j, value) != value:
            raise _refusal(measurements, [k], "{} has two exact values that differ.")
    return exact


def study_of(measurements: Measurements) -> Study:
    observed, stated = measurements.observed.tolist(), measurements.priors
    marginals = {observed[k]: k for k, entry in enumerate(measurements.entries) if entry.form == "dirichlet"}
    exact = _exact_values(measurements, [k for k, own in enumerate(stated) if own.sd == 0], marginals)
    noisy = [own for own in measurements.variable_sds if stated[own.observation].sd > 0]
    apart = {*marginals.values(), *(own.observation for own in noisy)}
    if tied := sorted(apart.intersection(measurements.correlations.pairs.flat)):
        complaint = "A share in a Dirichlet, or a reading with an unknown sd, cannot be correlated: {}."
        raise _refusal(measurements, tied, complaint)
    others = [
        Normal(own.mean, 0.0) if k in apart else own for k, own in enumerate(stated)
    ]  # sd 0 is left out
    by_width = sorted(np.flatnonzero(measurements.is_prior).tolist(), key=lambda k: -stated[k].sd)
    priors = {
        observed[k]: stated[k] for k in by_width if observed[k] not in marginals and observed[k] not in exact
    }
    noise = UnknownNoise(
        np.array([observed[own.observation] for own in noisy], dtype=int),
        np.array([stated[own.observation].mean for own in noisy], dtype=float),
        np.array([own.variable for own in noisy], dtype=int),
        np.array([own.factor for own in noisy], dtype=float),
    )
    limits = support_limits(measurements)
    positive = [*noise.sds, *(measurements.noise.positive if noisy else ())]
    limits[0, positive] = np.maximum(limits[0, positive], 0)
    signless = [j for j in measurements.noise.scales if j in priors and limits[0, j] < priors[j].mean == 0]
    if noisy and signless:  # the chains would start at an sd of 0
        complaint = "An sd is 0 at the centre of the prior of {}. Write '>= 0' after each such prior."
        raise _refusal(measurements, np.flatnonzero(np.isin(observed, signless)), complaint)
    is_observed = np.isin(np.arange(limits.shape[1]), measurements.observed[~measurements.is_prior])
    densities = JointPrior(measurements.observed, others, measurements.correlations)
    dirichlets = _dirichlets(measurements, marginals)
    return Study(
        measurements, dict(sorted(priors.items())), dirichlets, exact, densities, noise, limits, is_observed
    )
