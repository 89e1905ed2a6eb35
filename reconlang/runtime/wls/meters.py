"""Each meter's corrections over many rows, so that a biased or drifting one stands out."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, number
from .rows import Block

_STANDS_OUT = 0.5  # a mean or a drift of the test statistic that matters in practice
_CERTAIN = 5  # standard errors
_OUTLYING = 6  # a test that chance never gives; one such row would tilt every trend
_LASTING = 0.25  # outliers in a larger share of the rows are a trend themselves


class MeterSums(NamedTuple):
    """Sums over rows, with a column for each variable; those of consecutive blocks can be joined."""

    rows: int
    outlying_rows: int
    corrections: Array  # count, sum and sum of squares of (reconciled - measured)
    # Count and sums of t, t^2, z, z t and z^2, for the signed test z in row t: in ordinary and in outlying rows.
    tests: Array
    flagged: Array  # how often suspect, eliminated, and the worst meter of an outlying row

    @classmethod
    def of(cls, block: Block, measured: Array, removed: Mapping[int, int]) -> "MeterSums":
        variables, rows = measured.shape
        corrections, flagged = np.zeros((2, 3, variables))
        tests, outlying_rows = np.zeros((6, variables, 2)), 0
        for first in range(0, rows, 8192):
            part = slice(first, first + 8192)
            correction, size = block.values[:, part] - measured[:, part], block.tests[:, part]
            has_test, t = ~np.isnan(size), np.arange(rows, dtype=float)[part, None]
            z = np.where(has_test, np.where(correction > 0, -size, size), 0.0)
            worst = np.abs(z).max(axis=0, initial=0)
            is_outlying = worst > _OUTLYING
            kind = np.column_stack([~is_outlying, is_outlying]) * 1.0
            corrections += [
                (~np.isnan(correction)).sum(axis=1),
                np.nansum(correction, axis=1),
                np.nansum(correction**2, axis=1),
            ]
            tests += [
                *(has_test @ (kind * t**power) for power in range(3)),
                z @ kind,
                z @ (kind * t),
                z**2 @ kind,
            ]
            flagged[0] += (size > block.critical[part]).sum(axis=1)
            flagged[2] += (size[:, is_outlying] > worst[is_outlying] * (1 - 1e-6)).sum(axis=1)
            outlying_rows += int(is_outlying.sum())
        flagged[1, list(removed)] = list(removed.values())
        return cls(rows, outlying_rows, corrections, tests, flagged)

    def followed_by(self, later: "MeterSums") -> "MeterSums":
        count, t, tt, z, zt, zz = later.tests
        shift = self.rows
        shifted = np.array(
            [count, t + shift * count, tt + 2 * shift * t + shift**2 * count, z, zt + shift * z, zz]
        )
        return MeterSums(
            self.rows + later.rows,
            self.outlying_rows + later.outlying_rows,
            self.corrections + later.corrections,
            self.tests + shifted,
            self.flagged + later.flagged,
        )

    @property
    def rows_set_aside(self) -> int:
        return self.outlying_rows if self.outlying_rows <= _LASTING * self.rows else 0

    def summary(self, names: list[str]) -> dict[str, dict[str, Any]]:
        readings, total, squares = self.corrections
        count, t, tt, z, zt, zz = self.tests[..., 0] if self.rows_set_aside else self.tests.sum(axis=2)
        with np.errstate(all="ignore"):
            mean, spread = (
                total / readings,
                np.sqrt(np.maximum(squares - total**2 / readings, 0) / (readings - 1)),
            )
            level, leverage = z / count, tt - t**2 / count
            slope = (zt - z * t / count) / leverage
            drift, rms = slope * (self.rows - 1), np.sqrt(zz / count)
            noise = np.sqrt(np.fmax((zz - z**2 / count - slope**2 * leverage) / count, 1))
            biased = (np.abs(level) > _STANDS_OUT) & (np.abs(level) * np.sqrt(count) > _CERTAIN * noise)
            drifting = (np.abs(drift) > 2 * _STANDS_OUT) & (
                np.abs(slope) * np.sqrt(leverage) > _CERTAIN * noise
            )
        often_removed = np.where(self.flagged[1] > 0.05 * self.rows, self.flagged[1], 0)
        alone_outlying = self.flagged[2] * (not (biased | drifting).any())
        order = np.lexsort((-np.nan_to_num(rms), -alone_outlying, -often_removed))
        return {
            names[j]: {
                "readings": int(readings[j]),
                "mean_correction": number(mean[j]),
                "sd_correction": number(spread[j]),
                "mean_test": number(level[j]),
                "drift": number(drift[j]),
                "suspect_rows": int(self.flagged[0, j]),
                "eliminated_rows": int(self.flagged[1, j]),
                "outlier_rows": int(self.flagged[2, j]),
                "finding": "drifting" if drifting[j] else "biased" if biased[j] else None,
            }
            for j in order.tolist()
            if readings[j]
        }
