"""The result of least squares for one set of readings."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

from ..arrays import Array, number, numbers
from ..problem.data import variable_indices
from ..problem.diagnostics import Diagnostic, in_order
from . import chi_square
from .base import VariableResult


class Estimate(NamedTuple):
    """One variable, reconciled. What does not exist, such as the value of an unobservable variable, is None.

    Attributes:
        kind: The class: "redundant", "nonredundant", "observable" or "unobservable".
        value, sd: The reconciled value and its standard deviation.
        measured, measured_sd: The reading and its standard deviation.
        test: The measurement test.
        vdi_test: The same test by the guideline VDI 2048.
        suspect: Whether the test is over its limit.
        bias, bias_sd: How much too high a suspect or removed meter reads, and the standard deviation of that.
        weight: The reading's weight under a robust loss.
        at_bound: Whether the value lies on a bound.
        range: The lowest and the highest value that the bounds allow an unobservable variable.
        unit, label: As the model gives them.
    """

    kind: str
    value: float | None
    sd: float | None
    measured: float | None
    measured_sd: float | None
    test: float | None
    vdi_test: float | None
    suspect: bool
    bias: float | None
    bias_sd: float | None
    weight: float | None
    at_bound: bool
    range: tuple[float | None, float | None] | None
    unit: str | None
    label: str | None


class GlobalTest(NamedTuple):
    """The chi-square test of all readings together.

    Attributes:
        statistic: The weighted sum of the squared corrections.
        dof: The degrees of freedom.
        critical: The limit for the statistic.
        p_value: The probability that noise alone gives so large a statistic.
        passed: Whether the statistic is within the limit.
    """

    statistic: float
    dof: int
    critical: float | None
    p_value: float | None
    passed: bool


class Leak(NamedTuple):
    """A loss at a balance that `flow` made.

    Attributes:
        equation: The name of the balance.
        size, sd: The loss and its standard deviation, in the unit of the balance's first flow. A gain is
            negative.
    """

    equation: str
    size: float
    sd: float


class Minimum(NamedTuple):
    """One of the minima that a search from several starts found."""

    statistic: float
    x: Array


class WlsDetails(Protocol):
    """What the solver works out only when it is read."""

    def estimate(self, position: int) -> Estimate: ...

    def nodal_tests(self) -> dict[str, float]: ...

    def indistinguishable(self) -> list[list[str]]: ...

    def dependent_equations(self) -> list[str]: ...

    def covariance(self, positions: list[int]) -> Array: ...

    def diagnostics(self, result: "WlsResult") -> Iterable[Diagnostic]: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WlsResult(VariableResult[Estimate]):
    """What `wls` returns: an `Estimate` for each name.

    Attributes:
        alpha: The chance of a false alarm in each kind of test.
        loss: "squares", or the name of a robust loss.
        measurement_critical: A meter whose test exceeds this is suspect.
        eliminated: The readings that serial elimination removed, in order.
        leaks: The leaks that it found.
        active_bounds: The bounds and inequalities that hold with equality.
        max_residual: By how much the worst equation is off.
        minima: The minima that a search from several starts found, each with its statistic and values.
    """

    method = "wls"
    _printed = ("measured", "value", "sd", "test", "kind", "unit")

    alpha: float
    loss: str
    measurement_critical: float | None
    eliminated: list[str]
    leaks: list[Leak]
    active_bounds: list[str]
    max_residual: float
    minima: list[Minimum]
    constants: Array
    _statistic: float
    _dof: int
    _details: WlsDetails

    @cached_property
    def global_test(self) -> GlobalTest:
        """Whether the readings as a whole fit the equations. With no degree of freedom it passes."""
        statistic, dof = self._statistic, self._dof
        if not dof:
            return GlobalTest(0.0, 0, None, None, True)
        critical = chi_square.critical(self.alpha, dof)
        return GlobalTest(
            statistic, dof, critical, chi_square.survival(statistic, dof), statistic <= critical
        )

    @cached_property
    def nodal_tests(self) -> dict[str, float]:
        """For each balance, its imbalance at the readings in standard deviations."""
        return self._details.nodal_tests()

    @property
    def nodal_critical(self) -> float | None:
        """A balance whose test exceeds this does not close."""
        return number(chi_square.sidak(self.alpha, len(self.nodal_tests)))

    @cached_property
    def indistinguishable(self) -> list[list[str]]:
        """Groups of meters whose errors the equations cannot tell apart."""
        return self._details.indistinguishable()

    @cached_property
    def dependent_equations(self) -> list[str]:
        """The equations that follow from others."""
        return self._details.dependent_equations()

    @cached_property
    def diagnostics(self) -> list[Diagnostic]:
        """Warnings and notes, in that order."""
        return in_order([*self.notes, *self._details.diagnostics(self)])

    def covariance(self, names: Iterable[str] | None = None) -> Array:
        """The covariance matrix of the reconciled values.

        Args:
            names: The variables, in the order wanted. By default, all.

        Returns:
            A square array, with NaN where a variable is unobservable.

        Example:
            >>> model.wls().covariance(["a", "c"]).round(2).tolist()
            [[0.67, 0.33], [0.33, 0.67]]
        """
        if names is None:
            return self._details.covariance(list(range(len(self))))
        return self._details.covariance([variable_indices(self.system, [n], "covariance")[0] for n in names])

    def _item(self, position: int) -> Estimate:
        return self._details.estimate(position)

    def _summary(self) -> dict[str, object]:
        return {
            "alpha": self.alpha,
            "loss": self.loss,
            "global_test": self.global_test._asdict(),
            "measurement_critical": self.measurement_critical,
            "nodal_tests": self.nodal_tests,
            "nodal_critical": self.nodal_critical,
            "eliminated": self.eliminated,
            "leaks": [leak._asdict() for leak in self.leaks],
            "indistinguishable": self.indistinguishable,
            "active_bounds": self.active_bounds,
            "dependent_equations": self.dependent_equations,
            "minima": [
                {"statistic": statistic, "values": dict(zip(self, numbers(x)))}
                for statistic, x in self.minima
            ],
            "max_residual": self.max_residual,
        }
