"""A posterior with several modes: each is sampled apart, and the draws are merged in the modes' shares."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from ..arrays import Array
from ..problem.diagnostics import Diagnostic, listing
from . import convergence
from .chains import Outline
from .mode_search import MOST_MODES, Search
from .mode_weights import Weights, bridge_weights, regions_of
from .posterior import Run
from .target import Target

_FIRST, _DOUBLINGS = 8000, 3  # with no number of draws given
_LEAST_DRAWS = 3200  # from each mode, however light, so that it can be weighed
_SPARE = 1.2  # times the draws that a mode's share calls for, since the share is not yet known exactly
_LEAST_POOL = 100  # draws; a region with fewer has been left by the chains that began in it
_PARTS = 4  # into which a region's draws are cut, to be compared like chains
_NOTABLE_SHARE = 0.001  # a lighter mode is sampled, and not spoken of
_DIP = 0.5  # between two modes, of the draws at the lower one
_BINS = 7, (-0.2, 1.2)  # of a histogram with the outer modes at 0 and 1; few, so that noise makes no dip
_AGREEMENT = 1.02  # R-hat of being in a region; chains that stay where they began have a far larger one
_LISTED = 4  # modes in a warning

RunFrom = Callable[[Target, int, int], Run]  # from a mode, so many draws, with the random numbers of a key


def _mixing(pool: Array, variables: Array) -> Array:
    """Effective sample size and R-hat within one region, where a variable may be constant."""
    length = pool.shape[1] // _PARTS
    parts = pool[variables, : _PARTS * length].reshape(len(variables), _PARTS, length)
    table, varies = np.tile([np.inf, 1.0], (len(variables), 1)), np.ptp(parts, axis=(1, 2)) > 0
    for k in np.flatnonzero(varies):
        table[k] = convergence.diagnose(parts[k : k + 1])[0]
    return table


def counted_weights(labels: list[Array], modes: int) -> Weights | None:
    """The shares of the draws, if chains that began in different modes agree on them."""
    length = min(own.shape[1] for own in labels)
    chains = np.vstack([own[:, :length] for own in labels])
    shares: Array = np.bincount(chains.ravel(), minlength=modes) / chains.size
    errors: Array = np.zeros(modes)
    for k in np.flatnonzero((shares > 0) & (shares < 1)):
        ess, rhat = convergence.diagnose((chains == k)[None] * 1.0)[0]
        if not rhat < _AGREEMENT:
            return None
        errors[k] = np.sqrt(1 / (shares[k] * ess))
    return Weights(shares, errors)


class _Mixture:
    """The draws of all runs, sorted into regions and weighed."""

    def __init__(self, search: Search, runs: list[Run]) -> None:
        self.search, self.runs, self.modes = search, runs, [mode.target for mode in search.modes]
        flat = [run.draws.reshape(len(run.draws), -1) for run in runs]
        labels = [regions_of(self.modes, draws) for draws in flat]
        pools = {}
        for k in range(len(runs)):
            order = np.roll(np.arange(len(runs)), -k)  # its own run first
            pools[k] = np.hstack([flat[i][:, labels[i] == k] for i in order])
        self.pools = {k: pool for k, pool in pools.items() if pool.shape[1] >= _LEAST_POOL}
        by_chain = [own.reshape(run.draws.shape[1:]) for own, run in zip(labels, runs)]
        weights = counted_weights(by_chain, len(runs))
        if weights is None:
            counts = np.zeros(len(runs))
            for k, pool in self.pools.items():
                counts[k] = np.median(_mixing(pool, self._some(runs[k].moving))[:, 0])
            weights = bridge_weights(self.modes, self.pools, counts)
        self.is_weighed = weights is not None
        shares, self.errors = weights or Weights(_laplace_shares(search), np.zeros(len(runs)))
        shares = shares * np.isin(np.arange(len(runs)), list(self.pools))
        self.shares = shares / shares.sum()

    def _some(self, variables: Array) -> Array:
        """Those that differ most between the modes."""
        centres = np.array([mode.splitting.x[variables] for mode in self.modes])
        return variables[np.argsort(-np.ptp(centres, axis=0) / self.modes[0].spread[variables])[:_PARTS]]

    def shortage(self, total: int) -> Array:
        """Marks the regions that have too few draws for their share of `total`."""
        sizes = [self.pools[k].shape[1] if k in self.pools else 0 for k in range(len(self.runs))]
        return np.asarray(np.floor(self.shares * total) > sizes)

    def merged(self, chains: int, length: int, rng: np.random.Generator) -> Run:
        """Each draw comes from a region taken at random, and each region's draws keep their order."""
        total, runs = chains * length, self.runs
        sizes = np.diff(np.round(np.cumsum([0, *self.shares]) * total).astype(int))
        labels = rng.permutation(np.repeat(np.arange(len(runs)), sizes))
        draws = np.empty((len(runs[0].draws), total))
        for k, pool in self.pools.items():
            draws[:, labels == k] = pool[:, np.arange(sizes[k]) % pool.shape[1]]
        run = replace(
            runs[0],
            draws=draws.reshape(-1, chains, length),
            acceptance=np.concatenate([runs[k].acceptance for k in self.pools]),
            proposals=sum(own.proposals for own in runs),
            newton_failures=sum(own.newton_failures for own in runs),
            divergences=sum(own.divergences for own in runs),
            notes=[
                *runs[0].notes,
                *mode_warnings(
                    runs[0].outline, draws, self.pools, self.shares, self.is_weighed, self.search.is_complete
                ),
            ],
            has_all_modes=self.is_weighed and self.search.is_complete,
        )
        self._limit_mixing(run, sizes)
        return run

    def _limit_mixing(self, run: Run, sizes: Array) -> None:
        """The random order hides slow mixing within a mode, and the error of the shares."""
        moving, mixing = run.moving, run.mixing
        mean, variance = run.draws[moving].mean(axis=(1, 2)), run.draws[moving].var(axis=(1, 2))
        noise = variance / mixing[moving, 0]
        for k, pool in self.pools.items():
            share = self.shares[k]
            noise += (share * self.errors[k] * (pool[moving].mean(axis=1) - mean)) ** 2
            if sizes[k] >= _LEAST_POOL:
                ess, rhat = _mixing(pool[:, : sizes[k]], moving).T
                noise = np.fmax(noise, share * variance / ess)
                mixing[moving, 1] = np.fmax(mixing[moving, 1], 1 + share * (rhat - 1))
        mixing[moving, 0] = variance / noise


def _has_dip(draws: Array, j: int, centres: Array) -> bool:
    places = (draws[j] - centres.min()) / np.ptp(centres)
    heights = np.histogram(places, *_BINS)[0]
    around = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    return bool((heights < _DIP * around).any())


def mode_warnings(
    outline: Outline,
    draws: Array,
    pools: dict[int, Array],
    shares: Array,
    is_weighed: bool,
    is_complete: bool,
) -> Iterator[Diagnostic]:
    """Names the modes if the draws show a valley between them, and says if their shares cannot be trusted.

    Args:
        outline: Of the posterior.
        draws: All of them, one in each column.
        pools: Those of each mode.
        shares: Of the posterior in each mode.
        is_weighed: Whether those could be found.
        is_complete: Whether the search for modes came to an end.
    """
    system, order = outline.system, np.argsort(-shares, kind="stable")
    notable = [k for k in order.tolist() if shares[k] >= _NOTABLE_SHARE]
    centres = np.array([pools[k].mean(axis=1) for k in notable])
    widths = np.mean([pools[k].std(axis=1) for k in notable], axis=0)
    spread = outline.spread[: len(draws)]
    gaps = np.ptp(centres, axis=0) / np.where(spread > 0, widths + _NOTABLE_SHARE * spread, np.inf)
    j = int(np.argmax(gaps))
    if gaps[j] > 0 and _has_dip(draws, j, centres[:, j]):
        digits = int(np.clip(np.log10(np.abs(centres[:, j]).max() / np.ptp(centres[:, j])) + 3.5, 3, 12))
        places = [f"{x:.{digits}g} ({shares[k]:.1%})" for x, k in zip(centres[:, j], notable)]
        message = (
            f"The posterior has {len(notable)} modes, with {system.names[j]} near {listing(places, _LISTED)}. "
            "A mean may lie between them, where no draw does. If you can rule one out, add a bound."
        )
        yield system.report("warning", "modes", message)
    if not (is_weighed and is_complete):
        fault = "could not be weighed" if is_complete else f"number over {MOST_MODES}"
        message = (
            f"The run has not converged: the modes of the posterior {fault}, so the draws do not have "
            "them in their right shares. Add bounds that leave one mode, and sample each in turn."
        )
        yield system.report("warning", "not-converged", message)


def _laplace_shares(search: Search) -> Array:
    masses = np.exp([mode.log_mass - search.modes[0].log_mass for mode in search.modes])
    return np.asarray(masses / masses.sum())


def sample_modes(
    search: Search, run_from: RunFrom, draws: int | None, chains: int, rng: np.random.Generator
) -> Run:
    """Samples from each mode, and merges the runs.

    Args:
        search: The modes.
        run_from: Samples from one of them.
        draws: How many are wanted in all. With None, they double until the diagnostics are good.
        chains: How many chains the merged draws are to form.
        rng: For the order of the merged draws.
    """
    keys, shares, runs = count(), _laplace_shares(search), dict[int, Run]()
    is_short = np.ones(len(shares), dtype=bool)
    for doubling in range(1 if draws else _DOUBLINGS + 1):
        length = max(4, -(-(draws or _FIRST * 2**doubling) // chains))
        for _ in range(2):  # the second time with the true shares
            for k in np.flatnonzero(is_short).tolist():
                wanted = max(_SPARE * shares[k] * chains * length, _LEAST_DRAWS * 2**doubling)
                rounded = _LEAST_DRAWS * int(np.ceil(wanted / _LEAST_DRAWS))
                runs[k] = run_from(search.modes[k].target, rounded, next(keys))
            mixture = _Mixture(search, list(runs.values()))
            shares, is_short = mixture.shares, mixture.shortage(chains * length)
            if not is_short.any():
                break
        run = mixture.merged(chains, length, rng)
        if not len(run.poorly_mixed) or not run.has_all_modes:
            break
        is_short[:] = True
    return run
