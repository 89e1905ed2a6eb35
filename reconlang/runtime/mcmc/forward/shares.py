"""Checks that the chains have passed between the modes, and says what modes there are."""

import numpy as np

from ..mode_weights import nearest_mode
from ..modes import counted_weights, mode_warnings
from ..posterior import Run
from .start import Start, points_around

_MISSED = 0.01  # a mode with this share by Laplace's method has draws, unless the chains could not get there


def judge_modes(run: Run, start: Start) -> None:
    """Adds the warnings to `run`, and marks it if the modes may not have their right shares."""
    if len(start.modes) == 1 and start.has_all_modes:
        return
    visible, count = len(run.draws), len(start.modes)
    draws, centres = run.draws.reshape(visible, -1), np.array([mode.x[:visible] for mode in start.modes])
    spreads = np.array(
        [2 * points_around(start.dynamics, mode).std(axis=1)[:visible] for mode in start.modes]
    )
    labels = nearest_mode(centres, spreads * (spreads > run.outline.rounding[:visible]), draws)
    shares = np.bincount(labels, minlength=count) / len(labels)
    expected = np.exp([mode.log_weight - start.modes[0].log_weight for mode in start.modes])
    is_weighed = bool(
        shares[expected > _MISSED * expected.sum()].all()
        and counted_weights([labels.reshape(run.draws.shape[1:])], count)
    )
    pools = {k: draws[:, labels == k] for k in range(count)}
    run.has_all_modes = is_weighed and start.has_all_modes
    run.notes += mode_warnings(run.outline, draws, pools, shares, is_weighed, start.has_all_modes)
