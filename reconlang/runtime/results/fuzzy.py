"""The result of fuzzy reconciliation."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ..arrays import Array
from .base import VariableResult, position_of

Interval = tuple[float | None, float | None]  # None for a side with no limit


class FuzzyEstimate(NamedTuple):
    """One variable, as a fuzzy number. A range is a pair, with None for a side that has no limit.

    Attributes:
        kind: The class: "redundant", "nonredundant", "observable" or "unobservable".
        value: The most possible value.
        possibility: The possibility of that value, from 0 to 1.
        unique: False if other values are just as possible.
        limiting: Whether this variable's data hold the consistency down.
        given: The support that the model states.
        core: The range of the most possible values. A solution reaches each end.
        support: The range of all possible values. A solution reaches each end.
        core_enclosure, support_enclosure: Ranges that no solution leaves. If they equal the two above, those
            are proven.
        cuts: The level, the low end and the high end of each cut, from the support up to the core.
        unit, label: As the model gives them.
    """

    kind: str
    value: float | None
    possibility: float | None
    unique: bool
    limiting: bool
    given: Interval | None
    core: Interval
    support: Interval
    core_enclosure: Interval
    support_enclosure: Interval
    cuts: list[list[float | None]]
    unit: str | None
    label: str | None


class FuzzyDetails(Protocol):
    """What the solver works out only when it is read."""

    def estimate(self, position: int) -> FuzzyEstimate: ...

    def memberships(self, position: int) -> list[tuple[Array, Array]]: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FuzzyResult(VariableResult[FuzzyEstimate]):
    """What `fuzzy` returns: a `FuzzyEstimate` for each name.

    Attributes:
        consistency: The possibility of the best solution that was found, from 0 to 1.
        consistency_bound: No solution is more possible than this.
        limiting: The data that hold the consistency down.
        tnorm, shape: The options of the run.
        levels: The possibility at each cut, from the support to the core.
    """

    method = "fuzzy"
    _printed = ("value", "possibility", "core", "support", "unit")

    consistency: float
    consistency_bound: float
    limiting: list[str]
    tnorm: str
    shape: str
    levels: list[float]
    constants: Array
    _details: FuzzyDetails

    @property
    def proven(self) -> bool:
        """Whether no solution can be more possible than the one found."""
        return self.consistency_bound == self.consistency

    def memberships(self, name: str) -> list[tuple[Array, Array]]:
        """The membership function of each observation of a variable, as points to draw: x and possibility."""
        return self._details.memberships(position_of(self.system, name))

    def _item(self, position: int) -> FuzzyEstimate:
        return self._details.estimate(position)

    def _summary(self) -> dict[str, object]:
        names = "consistency", "consistency_bound", "proven", "limiting", "tnorm", "shape"
        return {name: getattr(self, name) for name in names}
