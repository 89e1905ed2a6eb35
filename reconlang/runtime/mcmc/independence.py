"""The independence sampler (Cencic 2018, Algorithm 1), in logarithms and a block of proposals at a time."""

import numpy as np

from ..arrays import Array
from ..structure.chart import Chart
from .chains import Group
from .target import Target

BLOCK, _LEAST_BLOCK = (
    8192,
    256,
)  # proposals; more leave the cache, and fewer do not repay a loop over variables
_BLOCK_ENTRIES = 2_000_000  # numbers in the largest array of a block
_QUICK_BLOCKS, _SLOW_BLOCKS = 32, 2  # between reports of progress
_LONG_STRETCH = 40  # proposals between sure acceptances; for longer stretches a plain loop is faster
_FIRST_PROPOSALS = 2048  # among which a chain's start is drawn; a useful run accepts at least ten of them


def acceptances(log_weights: Array, log_uniforms: Array, current: float) -> Array:
    """Proposal i is accepted if the current state's weight is below its threshold."""
    thresholds = log_weights - log_uniforms
    # Some are accepted whatever the state, so the chain starts afresh there.
    accepted = thresholds > max(current, log_weights.max())
    sure = np.flatnonzero(accepted)
    if len(sure) < len(accepted) // _LONG_STRETCH:
        for i, (weight, threshold) in enumerate(zip(log_weights.tolist(), thresholds.tolist())):
            if threshold > current:
                accepted[i], current = True, weight
        return accepted
    # All the stretches between sure acceptances are walked side by side.
    stop = np.append(accepted, True)
    place, weight = np.append(sure, -1) + 1, np.append(log_weights[sure], current)
    while len(going := np.flatnonzero(~stop[place])):
        place, weight = place[going], weight[going]
        accepted[place] = takes = thresholds[place] > weight
        place, weight = place + 1, np.where(takes, log_weights[place], weight)
    return accepted


class IndependenceSampler:
    name, group_size, is_compiled = "independence", 1, False

    def __init__(self, target: Target, chart: Chart) -> None:
        self.target, self.chart = target, chart
        terms = sorted(enumerate(target.prior.terms), key=lambda term: -term[1][1].sd)
        narrowest = {j: position for position, (j, _) in terms}
        self.proposals = [target.prior.terms[narrowest[j]][1] for j in chart.free]
        drawn = {narrowest[j] for j in chart.free}
        self.factors = [term for position, term in enumerate(target.prior.terms) if position not in drawn]
        chart.check_volume(target.metric)
        self.block = int(np.clip(_BLOCK_ENTRIES // chart.numbers, _LEAST_BLOCK, BLOCK))
        self.chunk = _QUICK_BLOCKS * BLOCK if self.block == BLOCK else _SLOW_BLOCKS * self.block
        self.metric = None if target.system.is_linear else target.metric

    def weigh(self, w: Array) -> tuple[Array, Array, int]:
        """The full points, the posterior over the proposal density (Eq. 2.49), and how often Newton failed."""
        x, valid, failed, log_volume = self.chart.complete(w, self.metric)
        with np.errstate(all="ignore"):
            weights = np.zeros(w.shape[1]) if log_volume is None else log_volume
            for j, prior in self.factors:
                weights += prior.logpdf(x[j])
            weights += self.target.prior.log_copula(x)
            weights[~(valid & self.target.inside(x) & np.isfinite(weights))] = -np.inf
        return x, weights, int(np.count_nonzero(failed))

    def propose(self, rng: np.random.Generator, count: int) -> tuple[Array, Array, int]:
        w = np.empty((len(self.proposals), count))
        for row, prior in zip(w, self.proposals):
            row[:] = prior.sample(rng, count)
        return self.weigh(w)

    def efficiency(self, rng: np.random.Generator) -> float:
        """The share of proposals that count, by the effective size of their importance weights."""
        weights = np.concatenate([self.propose(rng, self.block)[1] for _ in range(BLOCK // self.block)])
        if not np.isfinite(weights).any():
            return 0.0
        weights = np.exp(weights - weights.max())
        return float(weights.sum() ** 2 / (weights**2).sum() / len(weights))

    def _first_state(self, rng: np.random.Generator) -> tuple[Array, float]:
        """Resampled by weight, so that it is already close to a draw from the posterior."""
        x, weights, _ = self.propose(rng, min(self.block, _FIRST_PROPOSALS))
        if not np.isfinite(weights).any():
            x, weights, _ = self.weigh(self.chart.reference[self.chart.free, None])
        best = int(np.argmax(weights + rng.gumbel(size=len(weights))))
        return x[:, best], float(weights[best])

    def advance(self, group: Group, out: Array) -> None:
        point, weight = group.state or self._first_state(group.rng)
        for first in range(0, out.shape[2], self.block):
            kept = out[:, 0, first : first + self.block]
            count: int = kept.shape[1]
            x, weights, failures = self.propose(group.rng, count)
            accepted = acceptances(weights, -group.rng.standard_exponential(count), weight)
            source = np.maximum.accumulate(np.where(accepted, np.arange(count), -1))
            for row, values in zip(kept, x):
                values.take(source, out=row, mode="clip")
            kept[:, : np.count_nonzero(source < 0)] = point[: len(kept), None]
            if source[-1] >= 0:
                point, weight = x[:, source[-1]].copy(), float(weights[source[-1]])
            group.accepted += np.count_nonzero(accepted)
            group.proposed += count
            group.newton_failures += failures
        group.state = point, weight
