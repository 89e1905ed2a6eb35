"""Second derivatives of the equations, from differences of the Jacobian.

Variables of one colour are nudged together, since no entry of the Jacobian depends on two of them (Curtis,
Powell and Reid 1974). Flows times grades need two colours, whatever the size of the plant.
"""

import numpy as np

from ..arrays import Array, sum_by
from ..linalg.colouring import greedy_colours
from ..problem.system import System

_DIFFERENCE_STEP = 1e-6  # standard deviations; the error of the difference is about as small


def _dependencies(system: System) -> Array:
    """Pairs of an entry of the Jacobian and a variable that may change it, one in each row."""
    pairs = [np.zeros((0, 2), dtype=int)]
    for shape, (_, _, slots, entries) in zip(system.spec.shapes, system.tables[1]):
        if not shape.linear:
            both = np.broadcast_arrays(entries[:, None], slots[None, : shape.variables])
            pairs.append(np.stack(both, axis=-1).reshape(-1, 2))
    return np.unique(np.vstack(pairs), axis=0)


class Curvature:
    """It is false if the entries are constant."""

    def __init__(self, system: System, variables: Array, entries: Array, spread: Array) -> None:
        """Only these variables move, with this spread, and only these entries of the Jacobian count."""
        self._system, self._entries, self._width = system, entries, len(variables)
        entry_of, column_of = np.full(len(system.rows), -1), np.full(system.shape[1], -1)
        entry_of[entries], column_of[variables] = np.arange(len(entries)), np.arange(len(variables))
        changed, causes = _dependencies(system).T
        counts = (entry_of[changed] >= 0) & (column_of[causes] >= 0)
        self._changed, self._causes = entry_of[changed[counts]], column_of[causes[counts]]
        colours = greedy_colours(self._changed, self._causes, len(variables))
        self._nudges = np.zeros((colours.max(initial=-1) + 2, system.shape[1]))  # the first is none
        self._nudges[colours + 1, variables] = _DIFFERENCE_STEP * spread * (colours >= 0)
        self._nudge_of, self._steps = colours[self._causes] + 1, _DIFFERENCE_STEP * spread[self._causes]

    def __bool__(self) -> bool:
        return bool(len(self._changed))

    def evaluate(self, x: Array, constants: Array) -> tuple[Array, Array]:
        """The entries at each row of `x`, and their changes for `gradient`."""
        nudged = (x + self._nudges[:, None]).reshape(-1, x.shape[1])
        jacobians = self._system.evaluate(nudged, constants).jacobian.T.reshape(-1, len(self._nudges), len(x))
        values = jacobians[self._entries, 0]
        changes = jacobians[self._entries[self._changed], self._nudge_of] - values[self._changed]
        return values.T, changes.T

    def gradient(self, weights: Array, changes: Array) -> Array:
        """Of the weighted sum of the entries, by the variables that move."""
        return sum_by(weights[:, self._changed] * changes / self._steps, self._causes, self._width)
