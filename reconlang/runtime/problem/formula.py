"""Expressions as plain data, for what must be worked out again when data replace a constant.

A formula is a number, ["const", index], or [operation, operand, ...]. In a standard deviation, ["reading"] is
the measured value. There and in the range of a function, ["var", index] is a variable.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from statistics import NormalDist
from typing import Any, cast

import numpy as np

from ..arrays import Array, Numbers
from .functions import FUNCTIONS

Formula = Any


def _coverage_factor(level: Numbers) -> Array:
    """Standard deviations in the half-width of a central normal interval."""
    factor = np.vectorize(lambda p: NormalDist().inv_cdf((1 + p) / 2) if 0 < p < 1 else np.nan)
    return np.asarray(factor(level))


OPERATIONS: dict[str, Callable[..., Numbers]] = {
    "add": lambda *terms: reduce(np.add, terms),
    "mul": lambda *factors: reduce(np.multiply, factors),
    "pow": np.float_power,
    "pi": lambda: np.pi,
    "coverage": _coverage_factor,
    **{name: function.value for name, function in FUNCTIONS.items()},
}


def evaluate(
    formula: Formula,
    constants: Sequence[Numbers] | Array,
    reading: Numbers = np.nan,
    variables: Sequence[Numbers] | Array = (),
) -> Numbers:
    """Constants, variables and the reading may be numbers, or arrays with an entry for each row."""
    if not isinstance(formula, list):
        return cast(float, formula)
    if formula[0] == "const":
        return constants[formula[1]]
    if formula[0] == "var":
        return variables[formula[1]]
    if formula[0] == "reading":
        return reading
    with np.errstate(all="ignore"):
        value = OPERATIONS[formula[0]](
            *(evaluate(operand, constants, reading, variables) for operand in formula[1:])
        )
    return value[()] if isinstance(value, np.ndarray) else value  # a number, not an array with no axis


def variables_in(formula: Formula) -> set[int]:
    if not isinstance(formula, list):
        return set()
    return {formula[1]} if formula[0] == "var" else set().union(*map(variables_in, formula[1:]))


def uses_reading(formula: Formula) -> bool:
    """Whether `reading` stands anywhere in the formula."""
    return isinstance(formula, list) and (formula[0] == "reading" or any(map(uses_reading, formula[1:])))
