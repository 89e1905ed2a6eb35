"""A model as the solvers see it: its description, and the generated kernels that evaluate it."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from operator import attrgetter
from types import ModuleType
from typing import Any, NamedTuple, Protocol, SupportsIndex

import numpy as np

from ..arrays import Array, Numbers
from .diagnostics import Diagnostic, listing
from .formula import Formula, evaluate
from .spec import Located, Spec, beside, locate

Request = tuple[int, ...] | None  # the free variables of a reduction; None lets the compiler choose
ENGINES = {False: "engine", True: "engine_for_one"}  # the modules, by whether they take one row at a time
SHARED_PARTS = (*ENGINES.values(), "sampler")  # modules that are the same for every model
ONE_ROW_VARIABLES = 1000  # the general solver takes a single smaller problem in milliseconds


class Kernels(Protocol):
    """Where generated modules come from. `seconds` is what the job would cost on numpy."""

    notes: list[Diagnostic]

    def equations(self, seconds: float = 0.0) -> ModuleType: ...

    def rows(self, seconds: float) -> ModuleType | None: ...

    def engine(self, seconds: float, one_row: bool = False) -> ModuleType | None:
        """The compiled sparse engine. Without it, the runtime has its own on numpy."""

    def sampler(self, seconds: float) -> ModuleType | None:
        """The compiled Hamiltonian sampler, which also has a twin on numpy."""

    def reduction(self, request: Request, seconds: float) -> ModuleType | None: ...

    def portable(self) -> "Kernels":
        """A picklable copy of what has been used so far, which needs no C compiler and no disk."""
        ...


class Evaluation(NamedTuple):
    """A row for each point."""

    residual: Array
    size: Array  # the sum of the magnitudes of each equation's terms
    jacobian: Array  # entries at System.rows, System.columns


def _variables_if_multilinear(formula: Formula) -> set[int] | None:
    if not isinstance(formula, list) or formula[0] in ("v", "p"):
        return {formula[1]} if isinstance(formula, list) and formula[0] == "v" else set()
    parts = [_variables_if_multilinear(part) for part in formula[1:]]
    found = [variable for part in parts for variable in part or ()]
    is_fine = formula[0] == "add" or not found or (formula[0] == "mul" and len(found) == len(set(found)))
    return set(found) if is_fine and None not in parts else None


class System:
    def __init__(self, spec: Spec, file: str, kernels: Kernels) -> None:
        self.spec, self.file, self.kernels = spec, file, kernels
        self.names = [variable.name for variable in spec.variables]
        self.visible = spec.visible
        self.shape = len(spec.equations), len(spec.variables)
        self.rows = np.array(spec.jacobian_rows, dtype=np.int64)
        self.columns = np.array(spec.jacobian_columns, dtype=np.int64)
        self.linear_rows = np.array([equation.linear for equation in spec.equations], dtype=bool)
        self.is_linear = bool(self.linear_rows.all())
        self.inputs: set[str] = set()  # files that were read, which no output may replace
        self.memo: dict[str, Any] = {}  # what solvers may reuse from one call to the next

    def __reduce__(self) -> tuple[type, tuple[Spec, str, Kernels]]:
        return System, (self.spec, self.file, self.kernels.portable())

    @cached_property
    def is_multilinear(self) -> bool:
        """Whether every term is linear in each of its variables, as flow times grade is."""
        return all(_variables_if_multilinear(shape.formula) is not None for shape in self.spec.shapes)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names[: self.visible])}

    @cached_property
    def tagged(self) -> dict[str, str]:
        """The name of the variable that has each tag."""
        return {own.tag: own.name for own in self.spec.variables[: self.visible] if own.tag}

    @cached_property
    def constant_index(self) -> dict[str, int]:
        return {constant.name: position for position, constant in enumerate(self.spec.constants)}

    @cached_property
    def tables(self) -> tuple[Array, list[tuple[Array, Array, Array, Array]]]:
        def integers(lists: list[list[int]], width: int) -> Array:
            return np.array(lists, dtype=np.int64).reshape(len(lists), width)

        shapes = [
            (
                np.array(s.rows, np.int64),
                np.array(s.coefficients),
                integers(s.slots, len(s.rows)),
                integers(s.entries, len(s.rows)),
            )
            for s in self.spec.shapes
        ]
        return np.array(self.spec.literals, dtype=float), shapes

    def evaluate(self, x: Array, constants: Array, tables: object = None) -> Evaluation:
        """`tables` may hold fewer terms than the model's own, where only some equations are wanted."""
        points = len(x)
        if len(constants) != points:
            constants = np.broadcast_to(constants, (points, constants.shape[-1]))
        outputs = [np.empty((height, points)) for height in (self.shape[0], self.shape[0], len(self.rows))]
        with np.errstate(all="ignore"):
            given = np.ascontiguousarray(x.T, dtype=float), np.ascontiguousarray(constants.T, dtype=float)
            self.kernels.equations().evaluate(*given, tables or self.tables, *outputs)
        return Evaluation(outputs[0].T, outputs[1].T, outputs[2].T)

    def dense(self, jacobian: Array) -> Array:
        matrices = np.zeros((len(jacobian), *self.shape))
        matrices[:, self.rows, self.columns] = jacobian
        return matrices

    def constants(self, replaced: dict[int, Numbers]) -> list[Numbers]:
        values: list[Numbers] = []
        for position, constant in enumerate(self.spec.constants):
            values.append(replaced[position] if position in replaced else evaluate(constant.formula, values))
        return values

    @cached_property
    def _attributes(self) -> tuple[Array, list[tuple[int, int, Formula]]]:
        """Lower bounds, upper bounds and start values: the fixed ones, and those that follow constants."""
        fixed = np.full((3, self.shape[1]), np.nan)
        following = []
        for kind, field in enumerate(("lower", "upper", "start")):
            column = list(map(attrgetter(field), self.spec.variables))
            fixed[kind] = [value if isinstance(value, float) else np.nan for value in column]
            following += [(kind, j, value) for j, value in enumerate(column) if isinstance(value, list)]
        return fixed, following

    def attributes(self, constants: Sequence[Numbers], batch: int) -> Array:
        """Lower bounds, upper bounds and start values, each with a row for every member of a batch."""
        fixed, following = self._attributes
        table = np.broadcast_to(fixed[:, None, :], (3, batch, self.shape[1]))
        if following:
            table = table.copy()
            for kind, j, formula in following:
                table[kind, :, j] = evaluate(formula, constants)
        return table

    @cached_property
    def slack_of(self) -> dict[int, int]:
        """The inequality that each slack variable belongs to."""
        return {e.slack: row for row, e in enumerate(self.spec.equations) if e.slack is not None}

    @cached_property
    def definitions(self) -> list[tuple[int, int]]:
        """The equation and the hidden variable of each long sum."""
        return [(row, e.defines) for row, e in enumerate(self.spec.equations) if e.defines is not None]

    def bound_name(self, variable: SupportsIndex, value: float, is_lower: bool) -> str:
        if (row := self.slack_of.get(int(variable))) is not None:
            return self.spec.equations[row].name
        return f"{self.names[variable]} {'>=' if is_lower else '<='} {value:g}"

    def equation_names(self, rows: Iterable[SupportsIndex]) -> list[str]:
        """Hidden definitions are left out."""
        equations = (self.spec.equations[row] for row in rows)
        return [equation.name for equation in equations if equation.defines is None]

    def listing(self, variables: Iterable[SupportsIndex]) -> str:
        return listing([self.names[j] for j in variables])

    def report(self, severity: str, code: str, message: str, place: Located | None = None) -> Diagnostic:
        if place is None:
            return Diagnostic(severity, code, message, self.file)
        return Diagnostic(severity, code, message, *self.file_and_line(place.line), place.column)

    def file_and_line(self, line: int) -> tuple[str, int]:
        """Where a line of the spec stands, in the model or in a file that it includes."""
        name, line = locate(self.spec.included, line)
        return beside(self.file, name), line

    def warnings(self) -> list[Diagnostic]:
        own = [
            Diagnostic("warning", code, text, *self.file_and_line(line), column)
            for code, text, line, column in self.spec.warnings
        ]
        return own + self.kernels.notes
