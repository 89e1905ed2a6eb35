"""Turns the draws of a run into a posterior. Summaries are worked out when they are first read."""

import operator
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from ..arrays import Array, number, numbers
from ..parallel import Workers
from ..problem.codes import CLASSES, NONREDUNDANT, OBSERVABLE, REDUNDANT, UNOBSERVABLE
from ..problem.diagnostics import Diagnostic, ReconWarning
from ..problem.distributions import Distribution
from ..problem.least_squares import Problem
from ..problem.measurements import Measurements
from ..problem.valid_ranges import out_of_range_in_draws
from ..results.base import Columns, read_only
from ..results.posterior import Convergence, Fit, Marginal, Posterior
from ..structure.notes import unobservable_variables
from . import convergence
from .chains import Outline
from .fit import fits_of
from .marginals import figures_of
from .plateaus import ON_LIMIT
from .subsample import thinned

_SQUEEZED = 0.03  # of the sd that least squares would give; only ranges that barely overlap leave so little
_STUCK = 0.2  # of the median acceptance rate; healthy chains differ far less
_MANY_DIVERGENCES = 0.01  # of the trajectories; more point to a part of the posterior that is missed
_MANY_FAILURES = 0.05  # of the proposals; more may have cut off part of the posterior
_NUMBERS_AT_ONCE = 2**17  # draws of several variables that are summarised together, and stay in the cache

Found = TypeVar("Found")


@dataclass
class Run:
    """Draws of shape (variables, chains, length), and how they were made."""

    outline: Outline
    sampler: str
    free: list[int]
    draws: Array
    acceptance: Array  # of each chain
    proposals: int
    newton_failures: int
    notes: list[Diagnostic]
    threads: int = 1
    divergences: int = 0
    has_all_modes: bool = True  # each in its right share
    late_warnings: Callable[[], Iterable[Diagnostic]] = list  # those that wait until they are read

    @cached_property
    def moving(self) -> Array:
        rounding = self.outline.rounding[: len(self.draws)]
        moves = rounding < 0
        for j in np.flatnonzero(~moves & np.isfinite(rounding)):  # only the draws can tell
            moves[j] = np.ptp(self.draws[j]) > rounding[j]
        return np.flatnonzero(moves)

    @property
    def _compiled(self) -> ModuleType | None:
        return self.outline.system.kernels.sampler(0.0)

    def ordered(self, variables: Array) -> Array:
        """A row for each, with all its draws sorted."""
        table: Array = self.draws[variables].reshape(len(variables), -1)
        if self._compiled:
            self._compiled.sort_rows(table)
        else:
            table.sort()
        return table

    def in_parts(self, work: Callable[[Array], Found], variables: Array) -> Iterator[tuple[Array, Found]]:
        """Some of the variables at a time, with what `work` finds for them. It runs on the threads."""
        size = max(1, _NUMBERS_AT_ONCE // self.draws[0].size)
        parts = [variables[first : first + size] for first in range(0, len(variables), size)]
        workers = Workers(min(self.threads, max(1, len(parts))), None, True, False)
        return zip(parts, workers.run(operator.call, work, parts))

    def _diagnose(self, variables: Array) -> Array:
        return convergence.diagnose(self.draws[variables], self._compiled)

    @cached_property
    def mixing(self) -> Array:
        """Effective sample size and R-hat of each variable."""
        table = np.full((len(self.draws), 2), np.nan)
        for part, figures in self.in_parts(self._diagnose, self.moving):
            table[part] = figures
        return table

    @property
    def poorly_mixed(self) -> Array:
        ess, rhat = self.mixing[self.moving].T
        return cast(Array, self.moving[~((ess >= convergence.GOOD_ESS) & (rhat < convergence.GOOD_RHAT))])

    @property
    def stuck_chains(self) -> int:
        rates = self.acceptance
        return int(np.count_nonzero((rates == 0) | (rates < _STUCK * np.median(rates))))

    @property
    def diverges_often(self) -> bool:
        return self.divergences > _MANY_DIVERGENCES * self.proposals

    def is_clearly_good(self) -> bool:
        return not self.diverges_often and all(
            convergence.is_clearly_good(self.draws[j]) for j in self.moving
        )


def _has_heavy_tails(own: Marginal) -> bool:
    """An overflow that is mostly 0 has a short interval too, but some of its quantiles are equal."""
    if not (own.sd and own.hpd and own.quantiles) or own.sd <= own.hpd[1] - own.hpd[0]:
        return False
    return bool(np.diff(list(own.quantiles.values())).min() > ON_LIMIT * own.sd)


def posterior_of(
    measurements: Measurements, run: Run, weights: Array | None, seed: int, metric: str, is_diagnosed: bool
) -> Posterior:
    """Warns of what should not be trusted. Unless the run `is_diagnosed`, a quick screen may spare that work."""
    system, details = measurements.system, _Details(measurements, run, weights)
    run.draws[details.classes == UNOBSERVABLE] = np.nan
    doubts = list(details.doubts()) if is_diagnosed or not run.is_clearly_good() else []
    for doubt in doubts + [note for note in run.notes + run.outline.notes if note.severity == "warning"]:
        warnings.warn(doubt.message, ReconWarning, stacklevel=4)
    return Posterior(
        system=system,
        notes=measurements.notes
        + out_of_range_in_draws(measurements.system, run.draws, measurements.constants),
        draws=Columns(system, run.draws),
        priors={system.names[j]: prior for j, prior in details.priors.items()},
        sampler=run.sampler,
        free=[system.names[j] for j in run.free],
        seed=seed,
        metric=metric,
        robust=weights is not None,
        acceptance_rate=float(run.acceptance.mean()),
        newton_failures=run.newton_failures,
        divergences=run.divergences,
        constants=read_only(measurements.constant_table[0]),
        _classes=details.classes,
        _varying=run.moving,
        _details=details,
    )


class _Details:
    def __init__(self, measurements: Measurements, run: Run, weights: Array | None) -> None:
        self.system, self.observed = measurements.system, measurements.observed
        self.run, self.weights, self.stated = run, weights, Problem.of(measurements).prior
        observations = list(zip(self.observed.tolist(), measurements.priors))
        self.priors = {j: prior for j, prior in reversed(observations) if prior.sd > 0}  # the first of each
        self.priors |= {
            j: own
            for (j, own), is_prior in zip(observations, measurements.is_prior)
            if is_prior and own.sd > 0
        }
        self.measurements, self.classes = measurements, self._classes()

    def _classes(self) -> Array:
        """Of the variables as they were stated, not as the sampler's target has them."""
        outline, visible = self.run.outline, self.system.visible
        classes: Array = outline.classes[:visible].copy()
        fixed_by_bounds = (classes == NONREDUNDANT) & self.stated.unknown[0, :visible]
        repeated = np.bincount(self.observed, minlength=visible)[:visible] > 1
        classes[fixed_by_bounds] = OBSERVABLE
        classes[repeated & (outline.spread[:visible] > 0)] = REDUNDANT
        return classes

    def convergence(self) -> Convergence:
        run = self.run
        ess, rhat = run.mixing[run.moving].T
        converged = not len(run.poorly_mixed) and not run.stuck_chains and run.has_all_modes
        return Convergence(number(ess.min(initial=np.inf)), number(rhat.max(initial=-np.inf)), converged)

    def fits(self) -> list[Fit]:
        return fits_of(self.measurements, thinned(self.run.draws), self.marginal)

    def marginal(self, position: int) -> Marginal:
        return self._marginals[position]

    @cached_property
    def _figures(self) -> dict[int, dict[str, Any]]:
        """Those fields of a `Marginal` that come from the draws, for each variable that has any."""
        run, known = self.run, np.flatnonzero(self.classes != UNOBSERVABLE)
        moving, constant = np.intersect1d(known, run.moving), np.setdiff1d(known, run.moving)

        def priors(variables: Array) -> list[Distribution | None]:
            return [self.priors.get(j) for j in variables.tolist()]

        parts = list(run.in_parts(lambda part: figures_of(run.ordered(part), priors(part)), moving))
        if len(constant):
            parts.append((constant, figures_of(run.outline.x[constant, None], priors(constant))))
        mixing = numbers(run.mixing)
        return {
            j: own | {"ess": mixing[j][0], "rhat": mixing[j][1]}
            for part, found in parts
            for j, own in zip(part.tolist(), found)
        }

    @cached_property
    def _marginals(self) -> list[Marginal]:
        weights = np.full(self.stated.mean.shape[1], np.nan)
        np.fmin.at(weights, self.observed, 1.0 if self.weights is None else self.weights)
        measured, sd = numbers(self.stated.mean[0]), numbers(np.sqrt(self.stated.variance[0]))
        for j in self.priors.keys() & self.observed[self.measurements.is_prior].tolist():
            measured[j], sd[j] = (
                float(self.priors[j].mean),
                float(self.priors[j].sd),
            )  # without its observations
        return [
            Marginal(
                CLASSES[kind],
                weight=number(weights[j]),
                measured=measured[j],
                measured_sd=sd[j],
                unit=variable.unit,
                label=variable.label,
                **self._figures.get(j, {}),
            )
            for j, (kind, variable) in enumerate(zip(self.classes.tolist(), self.system.spec.variables))
        ]

    def doubts(self) -> Iterator[Diagnostic]:
        """Reasons not to trust the draws."""
        system, run = self.system, self.run
        if len(poor := run.poorly_mixed):
            ess, rhat, _ = self.convergence()
            figures = (
                f" (smallest effective sample size {ess:.0f}, largest R-hat {rhat:.3f})"
                if ess and rhat
                else ""
            )
            message = (
                f"The chains have not converged for {system.listing(poor)}{figures}; good is over "
                f"{convergence.GOOD_ESS} and under {convergence.GOOD_RHAT}. Take more draws, or another sampler."
            )
            yield system.report("warning", "not-converged", message)
        if stuck := run.stuck_chains:
            message = f"{stuck} of {len(run.acceptance)} chains are stuck: they accept next to nothing."
            yield system.report("warning", "stuck", message)
        if run.diverges_often:
            yield self._divergences()

    def _divergences(self) -> Diagnostic:
        run = self.run
        message = f"{run.divergences:,} of {run.proposals:,} trajectories diverged, and were rejected."
        if run.diverges_often:
            message += (
                " The posterior has a narrow part that the chains may miss, or the equations have no solution"
                " for some values of the priors. Narrower priors or bounds may help."
            )
        return self.system.report("warning" if run.diverges_often else "note", "divergences", message)

    def _misleading_spreads(self) -> Iterator[Diagnostic]:
        system, moving, expected = self.system, self.run.moving, self.run.outline.spread
        if self.weights is not None and (
            squeezed := [j for j in moving if (self.marginal(j).sd or 0) < _SQUEEZED * expected[j]]
        ):
            message = (
                f"The widened ranges barely overlap, so the small standard deviations of {system.listing(squeezed)} "
                "mean nothing. Widen the ranges, or state them as 'v +- sd'."
            )
            yield system.report("warning", "sliver", message)
        records = {} if system.is_linear else {j: self.marginal(j) for j in moving}
        if heavy_tailed := [j for j, own in records.items() if _has_heavy_tails(own)]:
            message = (
                f"A few extreme draws rule the mean and sd of {system.listing(heavy_tailed)}, as when a divisor "
                "can be near 0. Use the median and the interval."
            )
            yield system.report("warning", "heavy-tails", message)

    def diagnostics(self) -> Iterator[Diagnostic]:
        system, run = self.system, self.run
        yield from self.doubts()
        yield from self._misleading_spreads()
        yield from run.late_warnings()
        yield from run.outline.notes + run.notes
        if run.divergences and not run.diverges_often:
            yield self._divergences()
        if run.newton_failures:
            message = (
                f"Newton's method found no solution at {run.newton_failures:,} of {run.proposals:,} "
                "proposals, which were rejected."
            )
            are_many = run.newton_failures / run.proposals > _MANY_FAILURES
            yield system.report("warning" if are_many else "note", "newton-failed", message)
        yield from unobservable_variables(system, self.classes)
