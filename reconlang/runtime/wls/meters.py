"""Each meter's corrections over many rows, so that a biased or drifting one stands out."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, number
from .rows import Block

_STANDS_OUT = 0.5  # a mean or a drift of the test statistic that matters in practice
_CERTAIN = 5  # standard errors


class MeterSums(NamedTuple):
    """Sums over rows, with a column for each variable; those of consecutive blocks can be joined."""

    rows: int
    corrections: Array  # count, sum and sum of squares of (reconciled - measured)
    tests: Array  # count and sums of t, t^2, z, z t and z^2, for the signed test z in row t
    flagged: Array  # how often suspect, and how often eliminated

    @classmethod
    def of(cls, block: Block, measured: Array, removed: Mapping[int, int]) -> "MeterSums":
        variables, rows = measured.shape
        corrections, tests, flagged = (
            np.zeros((3, variables)),
            np.zeros((6, variables)),
            np.zeros((2, variables)),
        )
        for first in range(0, rows, 8192):
            part = slice(first, first + 8192)
            correction, size = block.values[:, part] - measured[:, part], block.tests[:, part]
            has_test, t = ~np.isnan(size), np.arange(rows, dtype=float)[part]
            z = np.where(has_test, -np.sign(correction) * size, 0.0)
            corrections += [
                (~np.isnan(correction)).sum(axis=1),
                np.nansum(correction, axis=1),
                np.nansum(correction**2, axis=1),
            ]
            tests += [
                has_test.sum(axis=1),
                has_test @ t,
                has_test @ t**2,
                z.sum(axis=1),
                z @ t,
                (z**2).sum(axis=1),
            ]
            flagged[0] += (size > block.critical[part]).sum(axis=1)
        flagged[1, list(removed)] = list(removed.values())
        return cls(rows, corrections, tests, flagged)

    def followed_by(self, later: "MeterSums") -> "MeterSums":
        count, t, tt, z, zt, zz = later.tests
        shift = self.rows
        shifted = np.array(
            [count, t + shift * count, tt + 2 * shift * t + shift**2 * count, z, zt + shift * z, zz]
        )
        return MeterSums(
            self.rows + later.rows,
            self.corrections + later.corrections,
            self.tests + shifted,
            self.flagged + later.flagged,
        )

    def summary(self, names: list[str]) -> dict[str, dict[str, Any]]:
        readings, total, squares = self.corrections
        count, t, tt, z, zt, zz = self.tests
        with np.errstate(all="ignore"):
            mean, spread = (
                total / readings,
                np.sqrt(np.maximum(squares - total**2 / readings, 0) / (readings - 1)),
            )
            level, leverage = z / count, tt - t**2 / count
            slope = (zt - z * t / count) / leverage
            drift, rms = slope * (self.rows - 1), np.sqrt(zz / count)
            biased = (np.abs(level) > _STANDS_OUT) & (np.abs(level) * np.sqrt(count) > _CERTAIN)
            drifting = (np.abs(drift) > 2 * _STANDS_OUT) & (np.abs(slope) * np.sqrt(leverage) > _CERTAIN)
        often_removed = np.where(self.flagged[1] > 0.05 * self.rows, self.flagged[1], 0)
        order = np.lexsort((-np.nan_to_num(rms), -often_removed))
        return {
            names[j]: {
                "readings": int(readings[j]),
                "mean_correction": number(mean[j]),
                "sd_correction": number(spread[j]),
                "mean_test": number(level[j]),
                "drift": number(drift[j]),
                "suspect_rows": int(self.flagged[0, j]),
                "eliminated_rows": int(self.flagged[1, j]),
                "finding": "drifting" if drifting[j] else "biased" if biased[j] else None,
            }
            for j in order.tolist()
            if readings[j]
        }
