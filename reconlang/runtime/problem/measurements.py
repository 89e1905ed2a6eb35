"""The model's observations with the data applied: a distribution for each, checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from ..arrays import Array, Mask, Numbers, jitter
from . import forms
from .collector import collector_paused
from .correlations import Correlations, correlations_of
from .data import Entry, Revision, model_entries
from .diagnostics import MOST_ERRORS, Diagnostic, InputError, listing
from .distributions import Distribution, Normal, stretched
from .formula import Formula, evaluate
from .system import System
from .unknown_noise import (
    FIXED_SD,
    NoiseLevels,
    VariableSd,
    fixed_sd_warning,
    hand_over_readings,
    noise_levels,
    variable_sd,
    with_variables_as,
)

_LARGEST = 1e150  # so that squares stay finite
_MOST_ZEROS = 5  # that get a warning each


@dataclass(frozen=True)
class Measurements:
    """For many rows, a distribution's parameters are arrays, and `faults` marks the rows that are unusable."""

    system: System
    batch: int
    constants: list[Numbers]
    observed: Array  # the variable of each observation
    priors: list[Distribution]
    faults: list[tuple[Mask, Diagnostic]]
    notes: list[Diagnostic]
    entries: list[Entry]  # what each observation was made from
    noise: NoiseLevels  # the formulas of `entries` find its means after the constants
    unbounded: tuple[int, ...] = ()  # variables whose bounds are left out

    def _table(self, values: list[Numbers]) -> Array:
        """A row for each member of the batch; where they are all alike, one row stands for all."""
        if self.batch == 1 and all(type(value) is float for value in values):
            return np.array(values, dtype=float).reshape(1, -1)
        table = np.empty((len(values), self.batch if any(map(np.ndim, values)) else 1))
        for position, value in enumerate(values):
            table[position] = value
        return table.T

    @cached_property
    def _as_read(self) -> list[Distribution]:
        if not self.noise.cut:
            return self.priors
        stated = zip(self.observed.tolist(), self.priors, self.entries)
        return [self.noise.cut.get(j, own) if entry.is_prior else own for j, own, entry in stated]

    @cached_property
    def mean(self) -> Array:
        with np.errstate(all="ignore"):
            return self._table([prior.mean for prior in self._as_read])

    @cached_property
    def sd(self) -> Array:
        """As least squares reads them."""
        with np.errstate(all="ignore"):
            sds = [prior.sd for prior in self._as_read]
            # Independent errors of these sizes have the Dirichlet's covariance: see `share_scales`.
            for k, entry in enumerate(self.entries if self.system.spec.dirichlets else ()):
                if entry.form == "dirichlet":
                    sds[k] = sds[k] / np.sqrt(1 - (self.priors[k].mean - entry.offset) / entry.factor)
            return self._table(sds)

    @cached_property
    def is_prior(self) -> Array:
        """For each observation, whether `prior` states it."""
        return np.array([entry.is_prior for entry in self.entries], dtype=bool)

    @cached_property
    def concentrations(self) -> list[Array]:
        """Of each of `spec.dirichlets`, for one set of readings."""
        return [
            np.array([evaluate(formula, self.constants) for formula in dirichlet.concentrations], dtype=float)
            for dirichlet in self.system.spec.dirichlets
        ]

    @cached_property
    def variable_sds(self) -> list[VariableSd]:
        """The observations whose sd depends on variables. In `priors` they have a fixed one."""
        return [
            variable_sd(k, entry, self.priors[k].mean)
            for k, entry in enumerate(self.entries)
            if entry.sd_variable is not None
        ]

    def for_sampling(self) -> "Measurements":
        """Without the warning that is meant for the methods that cannot estimate an sd."""
        notes = [note for note in self.notes if note.code != FIXED_SD]
        return self if len(notes) == len(self.notes) else replace(self, notes=notes)

    @cached_property
    def follows_reading(self) -> Array:
        """For each observation, whether its sd is a percentage or a formula of its reading."""
        return np.array([entry.follows_reading for entry in self.entries], dtype=bool)

    @cached_property
    def relative(self) -> Array:
        """The observations whose sd follows a value that the data gave."""
        return np.array([entry.value is not None and entry.follows_reading for entry in self.entries], bool)

    def sd_at(self, values: Array) -> Array:
        """The sds as they would be if `values` had been read.

        Args:
            values: A row for each member of the batch, and a column for each observation.

        Returns:
            An array of that shape. An sd that does not follow its reading is as in `sd`, and so is one that
            a table gives for its row. So is one whose formula has no valid result at the value, as at NaN.
        """
        table = np.array(np.broadcast_to(self.sd, values.shape), order="F")
        with np.errstate(all="ignore"):
            for k in np.flatnonzero(self.follows_reading).tolist():
                entry = self.entries[k]
                sd = _sd_of_reading(entry, values[:, k], [*self.constants, *self.noise.means.values()])
                applies = (sd >= 0) & (sd < _LARGEST)
                if entry.row_sd is not None:
                    applies = applies & np.isnan(entry.row_sd)
                np.copyto(table[:, k], sd, where=applies)
        return table

    @cached_property
    def constant_table(self) -> Array:
        return self._table(self.constants)

    @cached_property
    def correlations(self) -> Correlations:
        return correlations_of(self.system, self.constants, self.observed, self.sd)

    @cached_property
    def attributes(self) -> Array:
        """Lower bounds, upper bounds and start values."""
        table = self.system.attributes(self.constants, self.batch)
        if self.unbounded:
            table = table.copy()
            table[0][:, self.unbounded], table[1][:, self.unbounded] = -np.inf, np.inf
        return table

    def all_faults(self) -> list[tuple[Mask, Diagnostic]]:
        system, faults = self.system, self.faults + self.correlations.faults
        lower, upper, _ = self.attributes[:, :1] if self.attributes.strides[1] == 0 else self.attributes
        crossed = ~(lower <= upper)
        for j in np.flatnonzero(crossed.any(axis=0)):
            message = f"The bounds of '{system.names[j]}' leave it no value."
            faults.append(
                (crossed[:, j], system.report("error", "bounds", message, system.spec.variables[j]))
            )
        return faults


def snapshot(system: System, revision: Revision, generic: bool = False) -> Measurements:
    """One set of readings. With `generic`, whatever is left to the data gets an arbitrary plausible value."""
    key = f"snapshot {generic}"
    if not revision.has_data and key in system.memo:
        return cast(Measurements, system.memo[key])
    measurements = resolve(system, revision, 1, generic)
    if faults := measurements.all_faults():
        raise InputError([diagnostic for _, diagnostic in faults[:MOST_ERRORS]])
    if not revision.has_data:
        system.memo[key] = measurements
    return measurements


@collector_paused()
def resolve(system: System, revision: Revision, batch: int, generic: bool = False) -> Measurements:
    constants = system.constants(revision.constants)
    faults: list[tuple[Mask, Diagnostic]] = [
        (
            ~np.isfinite(value),
            system.report("error", "bad-data", f"The constant '{constant.name}' has no finite value."),
        )
        for constant, value in zip(system.spec.constants, constants)
        if not np.all(np.isfinite(value))
    ]
    observed, priors, awaited, used, zeros = [], [], [], [], []
    stated = model_entries(system) | revision.entries
    levels = NoiseLevels({}, {}, set(), set())
    if any(entry.sd_variable is not None for entries in model_entries(system).values() for entry in entries):
        hand_over_readings(system, stated, constants)
        first = partial(_first_distribution, system, constants=constants, generic=generic)
        levels = noise_levels(system, stated, constants, first)
        places = {j: ["const", len(constants) + i] for i, j in enumerate(levels.means)}
        stated = {
            j: [_with_fixed_sd(entry, places.__getitem__) for entry in own] for j, own in stated.items()
        }
    values = [*constants, *levels.means.values()]
    with np.errstate(all="ignore"):
        for variable, entries in stated.items():
            name = system.names[variable]
            for entry in entries:
                if generic:
                    entry = _with_plausible_values(entry, variable)
                if entry.value is None and entry.arguments[:1] == [None]:
                    awaited.append(variable)
                elif not (isinstance(entry.value, float) and math.isnan(entry.value)):
                    if entry.row_sd is None:
                        prior, invalid = _distribution(name, entry, values)
                    else:
                        prior, invalid, unstated = _with_row_sd(name, entry, entry.row_sd, values)
                        faults += [(unstated, _no_sd(name, entry))] if np.any(unstated) else []
                    if invalid is not False and np.any(invalid):
                        faults.append((invalid, _complaint(name, entry)))
                    observed.append(variable)
                    priors.append(prior)
                    used.append(entry)
                    if entry.value is not None and entry.follows_reading and _is_exact_zero(entry, prior):
                        zeros.append(name)
    notes = revision.notes + _awaited(system, awaited, revision.has_data) + _exact_zeros(zeros)
    noisy = [j for j, entry in zip(observed, used) if entry.sd_variable is not None]
    if noisy and not generic:  # a check of the structure estimates nothing
        notes.append(fixed_sd_warning(system, noisy))
    return Measurements(
        system, batch, constants, np.array(observed, np.int64), priors, faults, notes, used, levels
    )


def _with_fixed_sd(entry: Entry, replacement: Callable[[int], Formula]) -> Entry:
    if entry.form not in ("normal", "relative"):
        return entry
    return entry._replace(arguments=[with_variables_as(a, replacement) for a in entry.arguments])


def _first_distribution(
    system: System, variable: int, entries: list[Entry], constants: list[Numbers], generic: bool
) -> tuple[Distribution, bool]:
    """A variable's prior, or else its first reading; and whether it is a prior."""
    for entry in sorted(entries, key=lambda entry: not entry.is_prior):
        entry = _with_plausible_values(entry, variable) if generic else entry
        if entry.value is not None or entry.arguments[:1] != [None]:
            fixed = _with_fixed_sd(entry, lambda _: 1.0)
            return _distribution(system.names[variable], fixed, constants)[0], entry.is_prior
    message = f"An sd depends on '{system.names[variable]}', so the data must give it a value."
    raise InputError(system.report("error", "no-value", message, system.spec.variables[variable]))


def _is_exact_zero(entry: Entry, prior: Distribution) -> bool:
    """Whether a reading of 0 has, by that, an sd of 0."""
    is_zero = np.asarray(entry.value) == 0
    return bool(is_zero.any() and np.any(is_zero & (prior.sd == 0)))


def _exact_zeros(names: list[str]) -> list[Diagnostic]:
    subjects = [f"'{name}'" for name in names] if len(names) <= _MOST_ZEROS else [f"each of {listing(names)}"]
    advice = "If the meter was dead, leave the reading empty; if not, give it an absolute sd."
    return [
        Diagnostic(
            "warning",
            "exact",
            f"A reading of {subject} is 0, and so is a percentage of it: it is taken as exact. {advice}",
        )
        for subject in subjects
    ]


def _with_plausible_values(entry: Entry, variable: int) -> Entry:
    """Well away from zero, and unlike any other, so that nothing cancels by chance."""
    if entry.value is None and entry.arguments[:1] == [None]:
        width = entry.arguments[1] if entry.form == "normal" and isinstance(entry.arguments[1], float) else 0
        entry = entry._replace(
            value=float(30 * width or 1) * (1 + 0.3 * float(jitter(variable + 1, 7)[variable]))
        )
    if entry.sd is None and entry.arguments[1:2] == [None]:
        entry = entry._replace(sd=0.1, relative=True)
    return entry


def _awaited(system: System, variables: list[int], has_data: bool) -> list[Diagnostic]:
    if not variables:
        return []
    names, place = (
        listing([system.names[j] for j in dict.fromkeys(variables)]),
        system.spec.variables[variables[0]],
    )
    if has_data:
        return [
            system.report(
                "warning", "no-value", f"The data give no value for {names}: taken as not measured.", place
            )
        ]
    raise InputError(
        system.report(
            "error", "no-value", f"The model leaves {names} to a data file. Give one with --data.", place
        )
    )


def _sd_of_reading(entry: Entry, value: Numbers, constants: list[Numbers]) -> Numbers:
    """An sd that follows the reading. It is worked out in the unit in which the measurement was written."""
    is_converted = (entry.factor, entry.offset) != (1, 0)
    reading = (value - entry.offset) / entry.factor if is_converted else value
    sd: Numbers
    if entry.sd is not None:
        sd = np.abs(reading) * entry.sd
    elif entry.form == "relative":
        sd = np.abs(reading) * evaluate(entry.arguments[1], constants)
    else:
        sd = evaluate(entry.arguments[1], constants, reading)
    return sd * entry.factor if is_converted else sd


def _with_row_sd(
    name: str, entry: Entry, row_sd: Array, constants: list[Numbers]
) -> tuple[Distribution, Mask, Mask]:
    """The distribution, where it is invalid, and where neither the row nor the model states an sd."""
    is_empty, unstated = np.isnan(row_sd), cast(Mask, False)
    if entry.sd is None and entry.arguments[1:2] == [None]:
        unstated = is_empty if entry.value is None else is_empty & ~np.isnan(entry.value)
        usual: Numbers = 1.0  # for rows that are left out in any case
    else:
        usual = _distribution(name, entry, constants)[0].sd
    revised = entry._replace(sd=np.where(is_empty, usual, row_sd), relative=False)
    return *_distribution(name, revised, constants), unstated


def _range_of(values: Numbers) -> tuple[float, float]:
    """The least and the greatest, passing over NaN."""
    if isinstance(values, np.ndarray):
        return np.fmin.reduce(values, None, initial=np.inf), np.fmax.reduce(values, None, initial=-np.inf)
    return values, values


def _normal_column(entry: Entry, values: Array, constants: list[Numbers]) -> Normal | None:
    """A column of normal readings, in few passes. None if it needs a closer look, row by row."""
    if entry.follows_reading:
        sd = _sd_of_reading(entry, values, constants)
    elif entry.sd is not None:
        sd = entry.sd
    elif entry.arguments[1] is not None:
        sd = evaluate(entry.arguments[1], constants) * entry.factor
    else:
        return None
    (low, high), (least_sd, largest_sd) = _range_of(values), _range_of(sd)
    if not (max(-low, high, largest_sd) < _LARGEST and least_sd >= 0):
        return None
    if isinstance(sd, np.ndarray) and (np.isnan(sd) > np.isnan(values)).any():
        return None
    return Normal(values, sd)


def _distribution(name: str, entry: Entry, constants: list[Numbers]) -> tuple[Distribution, Mask]:
    """The distribution, and where it is invalid."""
    form, arguments, factor, offset, _, value, sd, relative, ready = entry[:9]
    if form == "normal" and factor == 1 and offset == 0 and not relative:  # the common case, without numpy
        centre, width = arguments[0] if value is None else value, arguments[1] if sd is None else sd
        if type(centre) is float and type(width) is float:
            return Normal(centre, width), not (abs(centre) < _LARGEST and 0 <= width < _LARGEST)
    is_normal = form in ("normal", "relative")
    if is_normal and isinstance(value, np.ndarray) and (column := _normal_column(entry, value, constants)):
        return column, False
    if ready is not None:
        mean = ready.mean if value is None else value
        scale = 1 if sd is None else sd * (np.abs(mean) if relative else 1) / ready.sd
        return stretched(ready, scale, mean - scale * ready.mean), not ready.sd > 0
    if sd is None and arguments[1:2] == [None]:
        if value is not None and np.all(np.isnan(value)):
            return Normal(value, 1.0), False
        raise InputError(_no_sd(name, entry))
    # Data are in the variable's unit, and the form's arguments in the unit in which they were written.
    if value is not None:
        value = np.subtract(value, offset) / factor if (factor, offset) != (1, 0) else np.asarray(value)[()]
    if sd is not None and not relative:
        sd = np.divide(sd, factor)
    reading = evaluate(arguments[0], constants) if value is None else value
    known = [
        np.asarray(evaluate(a, constants, reading), dtype=float)[()] for a in arguments
    ]  # None gives NaN
    prior, valid = forms.revise(form, known, value, sd, relative)
    prior = stretched(prior, factor, offset)
    invalid = ~(valid & (np.abs(prior.mean) < _LARGEST) & (prior.sd < _LARGEST))
    return prior, invalid if value is None else invalid & ~np.isnan(value)


def _no_sd(name: str, entry: Entry) -> Diagnostic:
    message = (
        f"'{name}' has a value but no uncertainty. Write '{name} ~ ? +- SD' in the model, or give an sd."
    )
    return entry.place.report("error", "no-sd", message)


def _complaint(name: str, entry: Entry) -> Diagnostic:
    rule = forms.FORMS[entry.form].rule if entry.form in forms.FORMS else "it needs a positive width"
    return entry.place.report(
        "error", "bad-data", f"'{name}' has no valid distribution: values must be finite, and {rule}."
    )
