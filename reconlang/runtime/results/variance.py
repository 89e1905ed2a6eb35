"""Measurement variances, as estimated from a time series."""

from dataclasses import dataclass
from typing import NamedTuple

from ..arrays import Array, number, numbers
from ..problem.codes import CLASSES
from .base import VariableResult


class VarianceEstimate(NamedTuple):
    """The noise of one meter. Its figures are None if the series cannot tell.

    Attributes:
        kind: The class: "redundant", "nonredundant", "observable" or "unobservable".
        variance: The estimated variance.
        sd: Its square root. It is None for a variance of 0 too, since an sd of 0 would mean exact.
        unit: The unit of `sd`.
        standard_error: The uncertainty of the variance.
    """

    kind: str
    variance: float | None
    sd: float | None
    unit: str | None
    standard_error: float | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VarianceResult(VariableResult[VarianceEstimate]):
    """What `variance` returns: a `VarianceEstimate` for each name. With a window, it is that of the last.

    Attributes:
        estimator: "indirect" or "direct".
        window: The rows in a moving window, or None for the whole series.
        meters: The variables that the series measures.
        covariances: The estimate for each pair that was asked for.
    """

    method = "variance"
    _printed = ("variance", "standard_error", "sd", "unit")

    estimator: str
    window: int | None
    meters: list[str]
    covariances: dict[tuple[str, str], float | None]
    _classes: Array
    _variances: Array  # window by variable
    _standard_errors: Array

    @property
    def windows(self) -> dict[str, Array]:
        """For each meter, its variance in the windows that end at rows `window`, `window` + 1, ..."""
        if not self.window:
            return {}
        return {name: self._variances[:, self.system.index[name]] for name in self.meters}

    def _item(self, position: int) -> VarianceEstimate:
        variance, unit = number(self._variances[-1, position]), self.system.spec.variables[position].unit
        return VarianceEstimate(
            CLASSES[self._classes[position]],
            variance,
            variance**0.5 if variance else None,
            unit,
            number(self._standard_errors[position]),
        )

    def _summary(self) -> dict[str, object]:
        return {
            "estimator": self.estimator,
            "window": self.window,
            "windows": {name: numbers(values) for name, values in self.windows.items()},
            "covariances": [
                {"pair": list(pair), "covariance": value} for pair, value in self.covariances.items()
            ],
        }
