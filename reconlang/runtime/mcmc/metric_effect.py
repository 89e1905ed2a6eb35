"""How far the other metric would move the means, found by weighting the draws anew."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..problem.diagnostics import Diagnostic
from ..structure.volume import log_volume_ratio
from .subsample import with_hidden_variables
from .target import Target

_NOTABLE = 0.1  # standard deviations
_STANDARD_ERRORS = 3.5  # so that among hundreds of variables, none is named by chance
_FIRST_LOOK = 48  # draws, which give the spread of the weights to a tenth; mostly that settles it
_LEAST_EFFICIENCY = 0.1  # with weights more uneven, only the shift to first order can be estimated


def metric_warnings(
    target: Target, draws: Array, moving: Array, name: str, sd: Array
) -> Iterator[Diagnostic]:
    """Warns if the choice of the metric matters.

    Args:
        target: What was sampled, which is not linear.
        draws: Some draws of the visible variables, one in each row.
        moving: The variables that vary in them.
        name: The metric that was used.
        sd: The stated standard deviation of each measured variable.
    """
    other_name, units = ("standardized", sd + (sd == 0)) if name == "euclidean" else ("euclidean", 1.0)
    other = np.where(np.isinf(target.metric), np.inf, units)
    for chosen in (draws[:: max(1, len(draws) // _FIRST_LOOK)], draws):
        x = with_hidden_variables(target.system, chosen, target.splitting.constants[None])
        logs = log_volume_ratio(target.splitting, x, other, target.metric)
        values, logs = chosen[np.isfinite(logs)][:, moving], logs[np.isfinite(logs)]
        # No mean moves by more standard deviations than the weights have, by Cauchy and Schwarz's inequality.
        if not values.size or logs.std() < _NOTABLE / 2:
            return
    excess = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).mean() - 1
    if 1 / (1 + excess.var()) < _LEAST_EFFICIENCY:
        excess = logs - logs.mean()
    spread = values.std(axis=0)
    parts = excess[:, None] * (values - values.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
    shifts, errors = np.abs(parts.mean(axis=0)), parts.std(axis=0) / np.sqrt(len(parts))
    shifts[shifts < _STANDARD_ERRORS * errors] = 0
    if shifts.max() > _NOTABLE:
        system = target.system
        message = (
            f"The result depends on the metric, which is '{name}'. With --metric {other_name}, the mean of "
            f"{system.names[moving[shifts.argmax()]]} would move by {shifts.max():.2f} sd. "
            "To need no metric, mark the inputs of the model with 'prior'."
        )
        yield system.report("warning", "metric", message)
