"""The value and the derivatives of each shape of term.

Most plants hold only products, such as flow times grade. Those are written down without sympy, whose import
takes longer than solving 20,000 variables.
"""

from typing import TYPE_CHECKING, NamedTuple

from ..runtime.problem.formula import Formula
from ..runtime.problem.spec import Shape

if TYPE_CHECKING:
    from .algebra import Sym
    from .program import Assignment


class ShapeKernel(NamedTuple):
    variables: list[str]
    parameters: list[str]
    shared: list["Assignment"]
    value: "Sym | str"  # text is ready as code
    derivatives: list["Sym | str"]


def _plain_factors(formula: Formula) -> list[str] | None:
    """The names in a product of different variables and parameters; None for any other shape."""
    factors = formula[1:] if formula[0] == "mul" else [formula]
    names = [f"{factor[0]}{factor[1]}" for factor in factors if factor[0] in ("v", "p")]
    return names if len(set(names)) == len(factors) else None


def differentiate_shape(shape: Shape) -> ShapeKernel:
    """What a template needs to write the function for one shape."""
    variables = [f"v{k}" for k in range(shape.variables)]
    parameters = [f"p{k}" for k in range(len(shape.slots) - shape.variables)]
    if factors := _plain_factors(shape.formula):
        slopes = [" * ".join(name for name in factors if name != variable) or "1.0" for variable in variables]
        return ShapeKernel(variables, parameters, [], " * ".join(factors), slopes)
    from .equations import differentiate_formula

    shared, value, derivatives = differentiate_formula(shape.formula, len(variables), len(parameters))
    return ShapeKernel(variables, parameters, shared, value, derivatives)
