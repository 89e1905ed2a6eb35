"""The structure of a model: what is redundant, what is observable, and which equations add nothing."""

from dataclasses import dataclass
from typing import NamedTuple

from ..arrays import Array
from ..problem.codes import CLASSES
from .base import VariableResult


class Classification(NamedTuple):
    """The class of one variable.

    Attributes:
        kind: The class: "redundant", "nonredundant", "observable" or "unobservable".
        unit, label: As the model gives them.
    """

    kind: str
    unit: str | None
    label: str | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CheckResult(VariableResult[Classification]):
    """What `check` returns: a `Classification` for each name.

    Attributes:
        redundancy: The degrees of freedom of the global test.
        dependent_equations: The equations that follow from others.
    """

    method = "check"
    _printed = ("kind", "unit")

    redundancy: int
    dependent_equations: list[str]
    _classes: Array

    @property
    def equations(self) -> int:
        """How many equations the model states."""
        return self.system.shape[0] - len(self.system.definitions)

    @property
    def linear(self) -> bool:
        """Whether every equation is linear."""
        return self.system.is_linear

    def _item(self, position: int) -> Classification:
        variable = self.system.spec.variables[position]
        return Classification(CLASSES[self._classes[position]], variable.unit, variable.label)

    def _summary(self) -> dict[str, object]:
        return {
            "equations": self.equations,
            "linear": self.linear,
            "redundancy": self.redundancy,
            "dependent_equations": self.dependent_equations,
        }
