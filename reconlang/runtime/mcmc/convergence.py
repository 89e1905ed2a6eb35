"""Rank-normalised split R-hat and bulk effective sample size (Vehtari and others, 2021)."""

from functools import lru_cache
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

from ..arrays import Array

GOOD_RHAT, GOOD_ESS = 1.01, 400  # as they recommend
_FIRST_LAGS = 64  # a chain that mixes well has forgotten by then
_BATCHES, _SHORTEST_BATCH = 64, 100  # enough of both to judge the variance of batch means
_BATCH_AGREEMENT = (
    1 / 80
)  # of the variance: each batch then holds 80 effective draws, and R-hat is under 1.01
_SPREAD_TO_MEAN = 2.75  # for normal draws, the variance of a mean over that of a mean absolute deviation
_SPREAD_SAMPLE = 2000  # draws of a batch that give its spread well enough


class RankMoments(NamedTuple):
    """Of the normal scores of the draws' ranks. The first axis runs over variables."""

    bulk: Array  # the scores, centred in each chain
    variances: Array  # within chains and in all; then those two for the distances from the median
    autocovariance: Array  # at the first lags


def _split(draws: Array) -> Array:
    """Each chain as two, without its middle draw."""
    half, is_odd = divmod(draws.shape[2], 2)
    kept = np.delete(draws, half, axis=2) if is_odd else draws
    return np.ascontiguousarray(kept).reshape(len(draws), -1, half)


@lru_cache(maxsize=1)
def _normal_scores(size: int) -> Array:
    """Of the ranks 1, 1.5, 2, ..., size."""
    lower = ndtri((np.arange(size) / 2 + 1 - 3 / 8) / (size + 1 / 4))
    return np.concatenate([lower, -lower[-2::-1]])


def _normal_ranks(draws: Array) -> tuple[Array, Array]:
    """And each variable's median. Ties, of which a Metropolis chain has many, share their mean rank."""
    count, size = len(draws), draws[0].size
    order = np.argsort(draws.reshape(count, size))
    order += size * np.arange(count)[:, None]
    ordered, table = draws.take(order), _normal_scores(size)
    in_order = np.tile(table[::2], count)
    is_tied = np.zeros((count, size + 1), dtype=bool)  # with the draw before
    np.equal(ordered[:, 1:], ordered[:, :-1], out=is_tied[:, 1:-1])
    first, last = np.flatnonzero(is_tied[:, 1:] != is_tied[:, :-1]).reshape(-1, 2).T
    lengths = last - first + 1
    tied = np.flatnonzero(is_tied[:, 1:] | is_tied[:, :-1])
    in_order[tied] = np.repeat(table[2 * (first % size) + lengths - 1], lengths)
    scores = np.empty(draws.size)
    scores[order.ravel()] = in_order
    return scores.reshape(draws.shape), (ordered[:, (size - 1) // 2] + ordered[:, size // 2]) / 2


def _centre(chains: Array) -> tuple[Array, Array]:
    """In place. Returns the variance within chains, and the estimate of the whole variance."""
    _, count, length = chains.shape
    means = chains.mean(axis=2)
    chains -= means[:, :, None]
    within = np.einsum("ijk,ijk->i", chains, chains) / (count * (length - 1))
    return within, within * (length - 1) / length + means.var(axis=1, ddof=1)


def _autocovariance(centred: Array, lags: int) -> Array:
    _, count, length = centred.shape
    size = fft.next_fast_len(length + lags, real=True)
    parts = fft.rfft(centred, size).view(float)
    squares = np.einsum("ijk,ijk->ik", parts, parts)
    covariance: Array = fft.irfft(squares[:, ::2] + squares[:, 1::2], size)[:, :lags] / (count * length)
    return covariance


def _rank_moments(draws: Array, compiled: ModuleType | None) -> RankMoments:
    lags = min(_FIRST_LAGS, draws.shape[2])
    if compiled:
        found = RankMoments(np.empty(draws.shape), np.empty((len(draws), 4)), np.empty((len(draws), lags)))
        if compiled.rank_moments(draws, _normal_scores(draws[0].size), *found):
            return found
    bulk, median = _normal_ranks(draws)
    folded = _normal_ranks(np.abs(draws - median[:, None, None]))[0]
    variances = np.column_stack([*_centre(bulk), *_centre(folded)])
    return RankMoments(bulk, variances, _autocovariance(bulk, lags))


def _ess(moments: RankMoments) -> Array:
    """With Geyer's initial monotone sequence. It looks at more lags only where that has not ended."""
    bulk, variances, autocovariance = moments
    (variables, lags), size, length = autocovariance.shape, bulk[0].size, bulk.shape[2]
    rho = 1 - (variances[:, :1] - autocovariance) / variances[:, 1:2]
    rho[:, 0] = 1
    pairs = rho[:, : max(2, (lags - 1) // 2 * 2)].reshape(len(rho), -1, 2).sum(axis=2)
    has_ended = (pairs <= 0).any(axis=1)
    count = np.where(has_ended, np.argmax(pairs <= 0, axis=1), pairs.shape[1] - 1)
    total = np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=np.arange(pairs.shape[1]) < count[:, None])
    time = -1 + 2 * total + np.maximum(rho[np.arange(variables), 2 * count], 0)
    ess: Array = size / np.maximum(time, 1 / np.log10(size))
    if lags < length and len(slow := np.flatnonzero(~has_ended)):
        ess[slow] = _ess(RankMoments(bulk[slow], variances[slow], _autocovariance(bulk[slow], length)))
    return ess


@np.errstate(all="ignore")
def diagnose(draws: Array, compiled: ModuleType | None = None) -> Array:
    """A row of effective sample size and R-hat for each variable, from draws (variables, chains, length)."""
    if draws.shape[2] < 4:
        return np.full((len(draws), 2), np.nan)
    halves = _split(draws)
    moments = _rank_moments(halves, compiled)
    within, whole, folded_within, folded_whole = moments.variances.T
    figures = np.column_stack([_ess(moments), np.sqrt(np.fmax(whole / within, folded_whole / folded_within))])
    figures[halves.min(axis=(1, 2)) == halves.max(axis=(1, 2))] = 1.0, np.inf  # the chains never moved
    return figures


def is_clearly_good(draws: Array) -> bool:
    """A screen in a few passes with no sorting, from the means and spreads of batches."""
    chains, length = draws.shape
    batches = max(2, _BATCHES // chains)
    if length < _SHORTEST_BATCH * batches:
        return False
    parts = draws[:, : length // batches * batches].reshape(chains, batches, -1)
    means = parts.mean(axis=2)
    deviations = parts[:, :, :: 1 + parts.shape[2] // _SPREAD_SAMPLE] - means.mean()
    spreads = np.abs(deviations, out=deviations).mean(axis=2)
    variance = np.pi / 2 * spreads.mean() ** 2
    return bool(max(means.var(), _SPREAD_TO_MEAN * spreads.var()) < _BATCH_AGREEMENT * variance)
