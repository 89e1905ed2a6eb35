"""A batch of least squares problems on one model. Every array has a row for each member of the batch."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, sum_by
from .measurements import Measurements
from .system import System


class Prior(NamedTuple):
    """What is known of each variable before reconciling. Variance 0 is exact, and infinity unmeasured."""

    mean: Array
    variance: Array
    pairs: Array  # (p, 2) variables
    correlation: Array

    @property
    def unknown(self) -> Array:
        return np.isinf(self.variance)

    @property
    def sd(self) -> Array:
        """0 where the variable is not adjusted against a reading."""
        return np.sqrt(np.where(self.unknown, 0.0, self.variance))

    def offset(self, x: Array) -> Array:
        return np.where(self.unknown, 0.0, self.mean - x)


class Shares(NamedTuple):
    """The observations that Dirichlet priors make."""

    observations: Array
    variables: Array
    groups: Array  # positions in `spec.dirichlets`

    @classmethod
    def of(cls, measurements: Measurements) -> "Shares | None":
        if not (dirichlets := measurements.system.spec.dirichlets):
            return None
        group_of = {j: group for group, dirichlet in enumerate(dirichlets) for j in dirichlet.members}
        observations = np.flatnonzero([entry.form == "dirichlet" for entry in measurements.entries])
        variables = measurements.observed[observations]
        return cls(observations, variables, np.array([group_of[j] for j in variables.tolist()]))


@dataclass(frozen=True)
class Problem:
    system: System
    constants: Array
    lower: Array
    upper: Array
    start: Array  # NaN where none is given
    observed: Array  # (k,) the variable of each observation
    reading: Array  # NaN where not measured
    sd: Array
    pairs: Array  # (p, 2) observations
    correlation: Array
    relative: Array  # (k,) whether the sd is a share of the reading
    shares: Shares | None = None

    @classmethod
    def of(cls, measurements: Measurements) -> "Problem":
        def full(table: Array) -> Array:
            return np.broadcast_to(table, (measurements.batch, table.shape[1]))

        lower, upper, start = measurements.attributes
        pairs, values, _ = measurements.correlations
        tables = full(measurements.mean), full(measurements.sd), pairs, full(values)
        return cls(
            measurements.system,
            full(measurements.constant_table),
            lower,
            upper,
            start,
            measurements.observed,
            *tables,
            measurements.relative,
            Shares.of(measurements),
        )

    def __len__(self) -> int:
        return len(self.reading)

    def standardized_errors(self, x: Array) -> Array:
        errors: Array = self.reading - x[:, self.observed]
        return errors / np.where(self.sd > 0, self.sd, np.inf)

    def take(self, members: Array | list[int]) -> "Problem":
        if len(members) == len(self) and np.array_equal(members, np.arange(len(self))):
            return self
        names = "constants", "lower", "upper", "start", "reading", "sd", "correlation"
        return replace(self, **{name: getattr(self, name)[members] for name in names})

    def without(self, observations: Array) -> "Problem":
        reading = np.where(observations, np.nan, self.reading)
        if self.shares is not None:  # the last share of a Dirichlet has no ratio to tell
            own, _, groups = self.shares
            left = sum_by(1.0 - np.isnan(reading[:, own]), groups, groups.max() + 1)[:, groups]
            reading[:, own] = np.where(left > 1, reading[:, own], np.nan)
        return replace(self, reading=reading)

    def without_bounds(self) -> "Problem":
        endless = np.full(self.lower.shape, np.inf)
        return replace(self, lower=-endless, upper=endless)

    def reweighted(self, weights: Array) -> "Problem":
        return replace(self, sd=self.sd / np.sqrt(weights))

    @cached_property
    def present(self) -> Array:
        return ~np.isnan(self.reading)

    @cached_property
    def subjects(self) -> Array:
        """The variable that each observation speaks of, even where `observed` has a hidden stand-in."""
        subjects = self.observed.copy()
        if self.shares is not None:
            subjects[self.shares.observations] = self.shares.variables
        return subjects

    @cached_property
    def own_part(self) -> Array:
        """How much of an error in each reading shows in its subject. The scale of a Dirichlet takes the rest."""
        if self.shares is None:
            return np.broadcast_to(1.0, self.reading.shape)
        observations, _, groups = self.shares
        part, means = np.ones(self.reading.shape), np.nan_to_num(self.reading[:, observations])
        totals = sum_by(means, groups, groups.max() + 1)[:, groups]
        part[:, observations] -= means / np.where(totals > 0, totals, 1)
        return part

    def as_stated(self) -> "Problem":
        """For showing: each reading on its subject, and a share with the sd that it has by itself."""
        if self.shares is None:
            return self
        return replace(self, observed=self.subjects, sd=self.sd * np.sqrt(self.own_part), shares=None)

    @cached_property
    def has_repeats(self) -> bool:
        return bool(np.bincount(self.observed).max(initial=0) > 1)

    def per_variable(self, values: Array) -> Array:
        """The sum over each variable's observations."""
        return sum_by(np.where(self.present, values, 0.0), self.observed, self.system.shape[1])

    @cached_property
    def counts(self) -> Array:
        """How many readings each variable has."""
        return self.per_variable(np.ones(1))

    @cached_property
    def prior(self) -> Prior:
        """Several observations of a variable count as their weighted mean."""
        mean, variance = np.full(self.lower.shape, np.nan), np.full(self.lower.shape, np.inf)
        if self.has_repeats:
            exact = self.per_variable(self.sd == 0) > 0
            weights = np.where(
                exact[:, self.observed], self.sd == 0, 1 / np.where(self.sd > 0, self.sd, 1) ** 2
            )
            total = self.per_variable(weights)
            np.divide(self.per_variable(weights * self.reading), total, out=mean, where=total > 0)
            np.divide(~exact, total, out=variance, where=total > 0)
        else:
            mean[:, self.observed] = self.reading
            variance[:, self.observed] = np.where(self.present, self.sd**2, np.inf)
        usable = (self.present & (self.sd > 0))[:, self.pairs].all(axis=2)
        return Prior(mean, variance, self.observed[self.pairs], np.where(usable, self.correlation, 0.0))
