"""What the results of all methods have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

from ..arrays import Array
from ..problem.data import compact
from ..problem.diagnostics import Diagnostic, bad_input, envelope, in_order, suggestion
from ..problem.system import System

if TYPE_CHECKING:
    import pandas

Item = TypeVar("Item")
Record = TypeVar("Record", bound=NamedTuple)

ROWS_PRINTED = 60  # about a screen

# The full package adds "text" and "html" here. A built package has neither, and prints a plain table.
VIEWS: dict[str, Callable[["Result"], str]] = {}


def position_of(system: System, name: str) -> int:
    found = system.index.get(name, system.index.get(compact(name)) if isinstance(name, str) else None)
    if found is None:
        if elements := [other for other in system.index if other.startswith(f"{name}[")]:
            raise KeyError(f"'{name}' has indices. Name one element, such as '{elements[0]}'.")
        raise KeyError(f"There is no variable '{name}'.{suggestion(str(name), system.index)}")
    return found


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def import_pandas() -> ModuleType:
    try:
        import pandas
    except ImportError:
        raise bad_input("missing-extra", "A DataFrame needs pandas: install the extra 'pandas'.") from None
    module: ModuleType = pandas
    return module


def _json_fields(record: NamedTuple) -> dict[str, object]:
    """`class` cannot be an attribute in Python, so there it is `kind`."""
    fields = {
        key: list(value) if isinstance(value, tuple) else value for key, value in record._asdict().items()
    }
    return {"class": fields.pop("kind"), **fields}


def _cell(value: object) -> str:
    if isinstance(value, tuple):
        return " to ".join(_cell(end) or "?" for end in value)
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _aligned(rows: Sequence[Sequence[object]]) -> list[str]:
    cells = [[_cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


class ByName(Mapping[str, Item]):
    """Something for each variable of the model, in the model's order."""

    system: System

    @abstractmethod
    def _item(self, position: int) -> Item: ...

    def __getitem__(self, name: str) -> Item:
        return self._item(position_of(self.system, name))

    def __iter__(self) -> Iterator[str]:
        return iter(self.system.index)

    def __len__(self) -> int:
        return self.system.visible


@dataclass(frozen=True, eq=False, repr=False)
class Columns(ByName[Array]):
    """An array for each variable: the rows of `table`, by name."""

    system: System
    table: Array

    def _item(self, position: int) -> Array:
        column: Array = self.table[position]
        return column

    def __repr__(self) -> str:
        return f"<arrays for {self.system.listing(range(len(self)))}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ABC):
    """Any result. It shows as a table when printed, and in a notebook."""

    method: ClassVar[str]  # as the JSON document names it

    system: System
    notes: Sequence[Diagnostic] = ()  # what was known when the record was made; `diagnostics` has all

    @property
    def overall_status(self) -> str:
        """The status of the JSON document."""
        return "ok"

    @cached_property
    def diagnostics(self) -> list[Diagnostic]:
        """Errors, warnings and notes, in that order."""
        return in_order([*self.system.warnings(), *self.notes])

    @abstractmethod
    def _body(self) -> dict[str, object]:
        """The JSON document below its heading."""

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data.

        Returns:
            The document that `--json` prints. What is unknown or infinite is None.

        Example:
            >>> model.wls().to_dict()["global_test"]["dof"]
            1
        """
        heading = {"method": self.method, "title": self.system.spec.title}
        return envelope(self.overall_status, self.diagnostics) | heading | self._body()

    def _plain_table(self) -> list[Sequence[object]]:
        """Headers, and up to one row more than is printed."""
        return []

    def __repr__(self) -> str:
        if "text" in VIEWS:
            return VIEWS["text"](self)
        table = self._plain_table()
        lines = _aligned(table[: 1 + ROWS_PRINTED])
        if len(table) > len(lines):
            lines.append("... and more. Use to_dict() for all.")
        return "\n".join(lines + [str(diagnostic) for diagnostic in self.diagnostics])

    def _repr_html_(self) -> str | None:
        return VIEWS["html"](self) if "html" in VIEWS else None


class VariableResult(Result, ByName[Record]):
    """Any result but `RowsResult` and `Comparison`. It maps each name to a record, as in `result["m1"]`."""

    _printed: ClassVar[tuple[str, ...]]  # the fields of a record that the plain table shows

    @property
    def status(self) -> str:
        """Always "ok", since a failure raises an error."""
        return self.overall_status

    @abstractmethod
    def _summary(self) -> dict[str, object]:
        """The figures for the whole, as in the JSON document."""

    def _records(self) -> list[dict[str, object]]:
        return [_json_fields(self._item(j)) for j in range(len(self))]

    def _body(self) -> dict[str, object]:
        return self._summary() | {"variables": dict(zip(self, self._records()))}

    def _plain_table(self) -> list[Sequence[object]]:
        shown = islice(self.items(), ROWS_PRINTED + 1)
        rows = ([name, *(getattr(record, field) for field in self._printed)] for name, record in shown)
        return [["variable", *self._printed], *rows]

    def to_frame(self) -> "pandas.DataFrame":
        """The records as a table. This needs pandas.

        Returns:
            A DataFrame with a row for each variable, and the JSON fields as columns.

        Example:
            >>> model.wls().to_frame()["value"].round(1).tolist()
            [11.0, 21.0, 32.0]
        """
        pandas = import_pandas()
        return pandas.DataFrame(self._records(), index=pandas.Index(list(self), name="name"))
