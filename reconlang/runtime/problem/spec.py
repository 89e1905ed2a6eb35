"""A compiled model as plain data: everything the solvers need besides the generated kernels."""

import json
import os
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from .collector import collector_paused
from .formula import Formula


class Variable(NamedTuple):
    name: str
    line: int
    column: int
    lower: Formula
    upper: Formula
    start: Formula | None
    unit: str | None
    label: str | None
    tag: str | None = None  # its name in a plant historian


class Constant(NamedTuple):
    name: str
    line: int
    formula: Formula  # of earlier constants only
    unit: str | None
    structural: bool  # it shaped a set or an index, so data cannot replace it


class Observation(NamedTuple):
    """A measurement as written. An argument is None where the model leaves it to the data."""

    variable: int
    line: int
    column: int
    form: str
    arguments: list[Formula | None]
    factor: float  # value in the variable's unit = factor * value as written + offset
    offset: float
    is_prior: bool = False
    # Where arguments[1] holds variables, this hidden one equals it: an sd, or in the form "relative" a share.
    sd_variable: int | None = None
    reading_constant: int | None = None  # the hidden constant that stands for `reading` in its equation


class Dirichlet(NamedTuple):
    """Each member also has a prior of the form "dirichlet", which is its marginal distribution."""

    members: list[int]
    concentrations: list[Formula]
    equation: int  # makes the members add up to 1, so it holds by itself for every draw of this prior


class Correlation(NamedTuple):
    first: int
    second: int
    line: int
    column: int
    is_covariance: bool
    formula: Formula


class Equation(NamedTuple):
    name: str
    line: int
    column: int
    linear: bool
    slack: int | None  # an inequality is an equation with a hidden variable that is at least 0
    defines: int | None  # the hidden variable that stands for a long sum, or for an sd
    is_balance: bool = False  # `flow` statements made it, so it can leak


class Shape(NamedTuple):
    """All terms of one form. Term t adds coefficients[t] * formula(slots[:, t]) to equation rows[t].

    A slot indexes the variables, constants and literals laid end to end; the first `variables` slots
    hold variables. The derivative by slot s adds to Jacobian entry entries[s][t].
    """

    formula: Formula
    variables: int
    linear: bool
    rows: list[int]
    coefficients: list[float]
    slots: list[list[int]]
    entries: list[list[int]]


class Flow(NamedTuple):
    variable: int
    name: str
    source: str
    target: str | None  # None for an addition to stock
    members: list[tuple[str, str]]  # (set, member) for each index
    dimension: str
    factor: float  # to the base unit of its dimension


class ValidRange(NamedTuple):
    """One inequality that a call of a function should meet: low <= high."""

    function: str
    line: int
    column: int
    condition: str  # as the function states it
    low: Formula
    high: Formula
    arguments: list[tuple[str, Formula, str]]  # name, value and unit


Located = Variable | Observation | Correlation | Equation | ValidRange  # the records with a line and a column


def locate(included: list[tuple[str, int]], line: int) -> tuple[str | None, int]:
    """The included file that holds a line of the whole text, if any, and the line in that file."""
    for name, before in reversed(included):
        if line > before:
            return name, line - before
    return None, line


def line_name(included: list[tuple[str, int]], line: int) -> str:
    """Such as 'line 3 of formulas.recon'."""
    name, line = locate(included, line)
    return f"line {line} of {name}" if name else f"line {line}"


def beside(file: str, name: str | None) -> str:
    """The path of an included file."""
    return os.path.normpath(os.path.join(os.path.dirname(file), name)) if name else file


@dataclass(frozen=True)
class Spec:
    """Hidden variables come after the first `visible`, and hidden equations after the user's."""

    title: str | None
    visible: int
    variables: list[Variable]
    constants: list[Constant]
    observations: list[Observation]
    correlations: list[Correlation]
    equations: list[Equation]
    flows: list[Flow]
    index_sets: dict[str, list[str]]  # for each indexed name, what its indices run over; "" if unnamed
    shapes: list[Shape]
    literals: list[float]
    jacobian_rows: list[int]
    jacobian_columns: list[int]
    warnings: list[tuple[str, str, int, int]]  # code, message, line, column
    dirichlets: list[Dirichlet]
    valid_ranges: list[ValidRange]
    included: list[tuple[str, int]]  # lines run on through these files: each name, and the lines before it

    @property
    def has_priors(self) -> bool:
        return any(observation.is_prior for observation in self.observations)

    def line_name(self, line: int) -> str:
        return line_name(self.included, line)

    @collector_paused()
    def to_plain(self) -> dict[str, Any]:
        """The fields, in built-in types alone."""
        document = {field.name: getattr(self, field.name) for field in fields(self)}
        return document | {name: list(map(tuple, document[name])) for name in _RECORDS}

    @classmethod
    @collector_paused()
    def from_plain(cls, document: dict[str, Any]) -> "Spec":
        """The reverse of `to_plain`."""
        records: dict[str, Any] = {
            name: list(map(kind._make, document[name])) for name, kind in _RECORDS.items()
        }
        return cls(**document | records)

    def to_json(self) -> str:
        """For a person to read: a line for each record, which names its fields and leaves out the empty ones."""
        parts = []
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in _RECORDS and value:
                text = ",\n".join(f"    {_compact(_filled_fields(record))}" for record in value)
                parts.append(f'  "{field.name}": [\n{text}\n  ]')
            else:
                parts.append(f'  "{field.name}": {_compact(value)}')
        return "{\n" + ",\n".join(parts) + "\n}\n"

    @classmethod
    def from_json(cls, text: str) -> "Spec":
        """The reverse of `to_json`."""
        document = json.loads(text)
        for name, kind in _RECORDS.items():
            empty = dict.fromkeys(kind._fields) | kind._field_defaults
            document[name] = [(empty | record).values() for record in document[name]]
        return cls.from_plain(document)


_compact = json.JSONEncoder(ensure_ascii=False).encode


def _filled_fields(record: NamedTuple) -> dict[str, Any]:
    defaults = record._field_defaults
    return {name: value for name, value in zip(record._fields, record) if value is not defaults.get(name)}


_RECORDS: dict[str, type[NamedTuple]] = {
    "variables": Variable,
    "constants": Constant,
    "observations": Observation,
    "correlations": Correlation,
    "equations": Equation,
    "flows": Flow,
    "valid_ranges": ValidRange,
    "dirichlets": Dirichlet,
    "shapes": Shape,
}
