"""The sparse operations one at a time, for a caller with a loop of its own. The compiled engine has the same.

Arrays have a column for each matrix.
"""

import numpy as np

from ...arrays import Array
from .ldl import Factor, factorize
from .plan import Layout
from .sums import Sums


def sum_products(sums: Sums, a: Array, b: Array, out: Array) -> None:
    out[:] = sums(a, b)


def invert(layout: Layout, matrix: Array, lower: Array, inverse_pivots: Array, inverse: Array) -> None:
    """Fills the last three arrays. Only a pivot of exactly 0 is skipped."""
    factor = factorize(layout.tables, matrix, 0.0)
    lower[:], inverse_pivots[:], inverse[:] = factor.lower, factor.inverse_pivots, factor.selected_inverse()


def substitute(layout: Layout, lower: Array, inverse_pivots: Array, right: Array) -> None:
    """Solves in place."""
    Factor(layout.tables, lower, inverse_pivots, np.ones(right.shape[1])).solve(right)
