"""Data given at run time, and how it revises what the model says."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import NamedTuple, cast

import numpy as np

from ..arrays import Array, Numbers
from .diagnostics import MOST_ERRORS, Diagnostic, InputError, bad_input, listing, suggestion
from .distributions import Distribution, FromScipy
from .formula import Formula, uses_reading
from .system import System

SD_SUFFIX = " sd"  # the column "feed sd" holds a standard deviation of feed for each row


class Place(NamedTuple):
    file: str | None = None
    line: int | None = None
    column: int | None = None

    def report(self, severity: str, code: str, message: str) -> Diagnostic:
        return Diagnostic(severity, code, message, *self)


class Reading(NamedTuple):
    """What data say of one name, in its own unit. None keeps what the model says; NaN is not measured."""

    name: str
    value: Numbers | None = None  # a number, or an array with one for each row
    sd: float | None = None
    relative: bool = False
    written: "Entry | None" = None  # a whole new distribution
    place: Place = Place()
    has_unit: bool = False
    row_sd: Array | None = None  # absolute, one for each row; NaN keeps the sd that holds otherwise


class Entry(NamedTuple):
    """One observation: the form in which it was written, and what has since replaced its value or sd."""

    form: str
    arguments: list[Formula | None]
    factor: float = 1.0
    offset: float = 0.0
    place: Place = Place()
    value: Numbers | None = None
    sd: Numbers | None = None
    relative: bool = False
    ready: Distribution | None = None
    row_sd: Array | None = None
    is_prior: bool = False
    sd_variable: int | None = None  # these two as in `spec.Observation`
    reading_constant: int | None = None

    @property
    def follows_reading(self) -> bool:
        """Whether the sd is a percentage or a formula of the measured value."""
        if self.sd is not None:
            return self.relative
        return self.form == "relative" or (len(self.arguments) > 1 and uses_reading(self.arguments[1]))


@dataclass(frozen=True)
class Revision:
    """The observations and constants in which data differ from the model."""

    entries: dict[int, list[Entry]] = field(default_factory=dict)
    constants: dict[int, Numbers] = field(default_factory=dict)
    notes: list[Diagnostic] = field(default_factory=list)
    has_data: bool = False


def model_entries(system: System) -> dict[int, list[Entry]]:
    if "entries" not in system.memo:
        entries: dict[int, list[Entry]] = {}
        for variable, line, column, form, arguments, factor, offset, *roles in system.spec.observations:
            entry = Entry(form, arguments, factor, offset, Place(*system.file_and_line(line), column))
            if roles != [False, None, None]:
                entry = entry._replace(**dict(zip(("is_prior", "sd_variable", "reading_constant"), roles)))  # type: ignore[arg-type]
            entries.setdefault(variable, []).append(entry)
        system.memo["entries"] = entries
    return cast(dict[int, list[Entry]], system.memo["entries"])


def compact(name: str) -> str:
    """'f[N2, 1]' as results name it."""
    base, bracket, rest = name.strip().partition("[")
    if not bracket or not rest.endswith("]"):
        return name.strip()
    members = (member.strip().strip('"') for member in rest[:-1].split(","))
    return f"{base.strip()}[{','.join(members)}]"


def model_name(system: System, text: str) -> str:
    """A name or a tag, as the model names it."""
    return text if text in system.index else system.tagged.get(text.strip()) or compact(text)


def column_key(system: System, name: str) -> str | None:
    """A column's name as the model spells it, such as 'f[N2,1]' or 'feed sd'; None if it has no such name."""
    for suffix in ("", SD_SUFFIX):
        stem = model_name(system, name.removesuffix(suffix))
        if stem in system.index or stem in system.constant_index:
            return stem + suffix
    return None


def column_readings(columns: Mapping[str, Array]) -> list[Reading]:
    """What a table's columns say, each variable's values together with its column of sds."""
    names = dict.fromkeys(name.removesuffix(SD_SUFFIX) for name in columns)
    return [
        Reading(name, columns.get(name), has_unit=True, row_sd=columns.get(name + SD_SUFFIX))
        for name in names
    ]


def variable_indices(system: System, names: str | Iterable[str], option: str) -> list[int]:
    """Names from an option. In one string they are separated by commas outside brackets."""
    if isinstance(names, str):
        parts, depth = [""], 0
        for character in names:
            depth += (character == "[") - (character == "]")
            if character == "," and not depth:
                parts.append("")
            else:
                parts[-1] += character
        names = [part for part in parts if part.strip()]
    indices = []
    for name in names:
        name = model_name(system, str(name))
        if name not in system.index:
            hint = suggestion(name, system.index) or f" The model has {listing(list(system.index), most=6)}."
            raise bad_input("bad-option", f"{option}: '{name}' is not a variable.{hint}")
        indices.append(system.index[name])
    return list(dict.fromkeys(indices))


def revise(system: System, revision: Revision, readings: Iterable[Reading]) -> Revision:
    """One source of data laid over what is known so far."""
    by_name: dict[str, list[Reading]] = {}
    for reading in readings:
        by_name.setdefault(model_name(system, reading.name), []).append(reading)
    new = Revision(dict(revision.entries), dict(revision.constants), list(revision.notes), True)
    errors = []
    for name, group in by_name.items():
        if name in system.index:
            _revise_variable(system, new, system.index[name], group)
        elif fault := _constant_fault(system, name, group):
            errors.append(group[-1].place.report("error", "bad-data", fault))
        elif group[0].value is not None:
            new.constants[system.constant_index[name]] = group[0].value
    if errors:
        raise InputError(errors[:MOST_ERRORS])
    return new


def _constant_fault(system: System, name: str, group: list[Reading]) -> str | None:
    if name not in system.constant_index:
        hint = suggestion(name, [*system.index, *system.constant_index])
        return f"The model has no variable or constant called '{name}'.{hint}"
    if system.spec.constants[system.constant_index[name]].structural:
        return f"The constant '{name}' shapes a set or an index, so data cannot replace it."
    if len(group) > 1:
        return f"The constant '{name}' is given twice."
    if group[0].sd or group[0].written or group[0].row_sd is not None:
        return f"'{name}' is a constant, so it has no uncertainty. Make it a measurement in the model."
    if group[0].value is not None and np.ndim(group[0].value) == 0 and not np.isfinite(group[0].value):
        return f"The constant '{name}' needs a value. Leave it out to keep the model's."
    return None


def open_to_data(entries: list[Entry]) -> list[bool]:
    """Which of a variable's entries data revise. A prior stays if it has no `?` and there is an observation."""
    if len(entries) == 1 and not entries[0].is_prior:  # a plant has thousands of these
        return [True]
    awaited = [entry.arguments[:1] == [None] for entry in entries]
    if any(entry.is_prior and waits for entry, waits in zip(entries, awaited)):
        return awaited
    if any(not entry.is_prior for entry in entries):
        return [not entry.is_prior for entry in entries]
    return [entry.form != "dirichlet" for entry in entries]


def _revise_variable(system: System, revision: Revision, variable: int, group: list[Reading]) -> None:
    known = revision.entries.get(variable) or model_entries(system).get(variable) or []
    is_open = open_to_data(known)
    entries = [entry for entry, opens in zip(known, is_open) if not opens]
    old = [entry for entry, opens in zip(known, is_open) if opens] or [Entry("normal", [None, None])]
    if len(group) == 1 and group[0].value is None and group[0].written is None:
        group = group * len(old)  # only the uncertainty changes, for every observation
    for position, reading in enumerate(group):
        entry = reading.written or old[min(position, len(old) - 1)]
        if entry.is_prior != (is_prior := position < len(old) and old[position].is_prior):
            entry = entry._replace(is_prior=is_prior)
        if (entry.factor, entry.offset) != (1, 0) and not reading.has_unit:
            unit = system.spec.variables[variable].unit
            message = (
                f"The data for '{reading.name}' are read in {unit}, although the model measures it in "
                "another unit."
            )
            revision.notes.append(reading.place.report("warning", "unit", message))
        if reading.value is not None:
            entry = entry._replace(value=reading.value, place=reading.place)
        if reading.sd is not None:
            entry = entry._replace(
                sd=reading.sd, relative=reading.relative, place=reading.place, sd_variable=None
            )
        if reading.row_sd is not None:
            entry = entry._replace(row_sd=reading.row_sd)
        entries.append(entry)
    revision.entries[variable] = entries


def _reading(name: str, given: object) -> Reading:
    if given is None or isinstance(given, Real) and not isinstance(given, bool):
        return Reading(name, np.nan if given is None else float(given))
    if isinstance(given, Reading):
        return given
    if hasattr(given, "logpdf") and hasattr(given, "ppf"):
        return Reading(name, written=Entry("ready", [], ready=FromScipy(given)), has_unit=True)
    fields = dict(zip(("value", "sd"), given)) if isinstance(given, tuple) and len(given) == 2 else given
    try:
        if not isinstance(fields, Mapping) or fields.keys() - {"value", "sd"}:
            raise TypeError
        value = _reading(name, fields["value"]).value if "value" in fields else None
        sd = fields.get("sd")
        relative = isinstance(sd, str) and sd.strip().endswith("%")
        return Reading(
            name, value, float(str(sd).strip()[:-1]) / 100 if relative else sd and float(sd), relative
        )
    except (TypeError, ValueError):
        forms = (
            "a number, None, (value, sd), a frozen continuous scipy.stats distribution, or a list of these"
        )
        raise bad_input("bad-data", f"The data for '{name}' must be {forms}; not {given!r:.60}.") from None


def readings_of(data: object) -> list[Reading]:
    """A list under one name holds several observations of it."""
    if not isinstance(data, Mapping):
        raise bad_input("bad-data", f"Data must map names to readings; this is a {type(data).__name__}.")
    return [
        _reading(str(name), one)
        for name, given in data.items()
        for one in (given or [None] if isinstance(given, list) else [given])
    ]
