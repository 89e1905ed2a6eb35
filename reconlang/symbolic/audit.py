"""A derivation with its verification: the result of `recon audit`."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import NamedTuple

from ..runtime.problem.codes import CLASSES, NONREDUNDANT, OBSERVABLE, REDUNDANT
from ..runtime.problem.diagnostics import Diagnostic, in_order, listing
from ..runtime.results.base import VariableResult
from ..runtime.structure.analysis import EXPLAINED
from .derivation import Derivation
from .notation import as_recon
from .reduction import Implicit, Reduction
from .verification import Check, verify

_MOST_NAMES = 6  # in one reason


class Explanation(NamedTuple):
    """The part that one variable plays in the derivation.

    Attributes:
        kind: The class: "redundant", "nonredundant", "observable" or "unobservable".
        role: "free", "dependent", "exact", "computed" or "set aside".
        reason: Why it has its class, in words.
    """

    kind: str
    role: str
    reason: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Audit(VariableResult[Explanation]):
    """What `audit` returns: an `Explanation` for each name."""

    method = "audit"
    _printed = ("kind", "role", "reason")

    reduction: Reduction
    module: ModuleType | None  # the generated code that is checked
    focus: tuple[int, ...] = ()  # if any, reports show only what concerns these variables

    @cached_property
    def derivation(self) -> Derivation:
        """The reduction to free variables, as sympy objects."""
        return Derivation(self.reduction)

    @property
    def constants(self) -> list[float]:
        """The value of each constant."""
        return [float(value) for value in self.reduction.splitting.constants]

    @property
    def choice(self) -> str:
        """Why these variables are the free ones."""
        return self.reduction.reason

    @property
    def dependencies(self) -> dict[int, list[int] | None]:
        """Each dependent equation, with those it follows from; None where there were too many to trace."""
        found = self.reduction.splitting.dependencies
        return {row: sources if len(found) <= EXPLAINED else None for row, sources in found.items()}

    @cached_property
    def checks(self) -> list[Check]:
        """What was verified, how, and with what outcome."""
        return verify(self.derivation, self.module)

    @property
    def verified(self) -> bool:
        """Whether every check passed."""
        return all(check.passed for check in self.checks)

    @property
    def implicit(self) -> list[list[str]]:
        """The groups of variables that Newton's method solves for together."""
        return [
            [target.name for target in step.targets]
            for step in self.derivation.steps
            if isinstance(step, Implicit)
        ]

    @cached_property
    def diagnostics(self) -> list[Diagnostic]:
        """Warnings and notes, in that order."""
        found = [*self.system.warnings(), *self.reduction.notes]
        for check in self.checks:
            if not check.passed:
                message = (
                    f"This could not be verified: {check.subject[0].lower()}{check.subject[1:]}. "
                    f"{check.detail}"
                ).strip()
                found.append(self.system.report("warning", "not-verified", message))
        return in_order(found)

    def _names(self, rows: Iterable[int]) -> list[str]:
        return [self.system.spec.equations[row].name for row in rows]

    @cached_property
    def _reasons(self) -> dict[int, str]:
        system, reduction, reasons = self.system, self.reduction, dict[int, str]()
        for balance in reversed(reduction.splitting.balances()):
            merged = " + ".join(self._names(balance.equations[:_MOST_NAMES])) + " + ..." * (
                len(balance.equations) > _MOST_NAMES
            )
            reasons |= dict.fromkeys(
                balance.coefficients, f"the other readings also give it, through {merged}"
            )
        for step in reduction.steps:
            for target in step.targets if isinstance(step, Implicit) else [step.target]:
                j = reduction.index.get(target)
                if j is not None and reduction.splitting.classes[j] == OBSERVABLE:
                    reasons[j] = f"it follows from {listing(self._names(step.equations), _MOST_NAMES)}"
        hidden = set(reduction.splitting.unobservable.tolist())
        for row in reduction.differentiated:
            sharing = [j for j in row.derivatives if j in hidden and j < system.visible]
            for j in sharing if len(sharing) > 1 else ():
                others = listing([system.names[other] for other in sharing[:_MOST_NAMES] if other != j])
                reasons.setdefault(j, f"it can change along with {others} and break no equation")
        return reasons

    @cached_property
    def _roles(self) -> dict[int, str]:
        return dict.fromkeys(self.reduction.free, "free") | dict.fromkeys(
            self.reduction.dependent, "dependent"
        )

    def _item(self, position: int) -> Explanation:
        kind = self.reduction.splitting.classes[position]
        role = self._roles.get(
            position, "exact" if kind <= NONREDUNDANT else "computed" if kind == OBSERVABLE else "set aside"
        )
        default = {
            REDUNDANT: "it is measured more than once",
            NONREDUNDANT: "no other reading bears on it once the unknowns are eliminated",
        }
        reason = (
            "it is given exactly"
            if role == "exact"
            else self._reasons.get(position) or default.get(kind, "no equation determines it")
        )
        return Explanation(CLASSES[kind], role, reason)

    def _summary(self) -> dict[str, object]:
        derivation = self.derivation
        steps: list[dict[str, object]] = [
            {"solves": [t.name for t in step.targets], "value": None, "assumes": []}
            if isinstance(step, Implicit)
            else {
                "solves": [step.target.name],
                "value": as_recon(step.value),
                "assumes": [f"{as_recon(s)} {r} 0" for s, r in step.assumptions],
            }
            for step in derivation.steps
        ]
        return {
            "free": [symbol.name for symbol in derivation.free],
            "explicit": {
                s.name: None if form is None else as_recon(form)
                for s, form in (derivation.h | derivation.k).items()
            },
            "implicit": self.implicit,
            "volume": None if derivation.V is None else as_recon(derivation.V),
            "verified": self.verified,
            "checks": [check._asdict() for check in self.checks],
            "steps": [
                own | {"equations": self._names(step.equations)} for own, step in zip(steps, derivation.steps)
            ],
            "dependent_equations": self._names(self.reduction.splitting.dependencies),
        }
