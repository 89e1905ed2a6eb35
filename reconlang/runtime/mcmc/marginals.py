"""The figures that describe the draws of each variable."""

from collections.abc import Sequence
from typing import Any

from ..arrays import Array, numbers
from ..problem.distributions import Distribution
from ..results import summaries


def figures_of(ordered: Array, priors: Sequence[Distribution | None]) -> list[dict[str, Any]]:
    """Fields of a `Marginal`, for each row of sorted draws. One with a prior gets its distances from that."""
    mean, sd, skewness = summaries.moments(ordered)
    shares = list(map(str, summaries.QUANTILES))
    quantiles = summaries.quantiles(ordered, summaries.QUANTILES).tolist()
    columns = {
        "value": mean.tolist(),
        "sd": sd.tolist(),
        "mode": summaries.modes(ordered, sd).tolist(),
        "skewness": numbers(skewness),
        "quantiles": [dict(zip(shares, own)) for own in quantiles],
        "hpd": list(map(tuple, summaries.shortest_intervals(ordered).tolist())),
    }
    figures = [dict(zip(columns, own)) for own in zip(*columns.values())]
    if stated := {k: prior for k, prior in enumerate(priors) if prior is not None}:
        rows = ordered if len(stated) == len(ordered) else ordered[list(stated)]
        for k, ks, bhattacharyya in zip(stated, *summaries.distances(rows, list(stated.values()))):
            figures[k] |= {"ks": float(ks), "bhattacharyya": float(bhattacharyya)}
    return figures
