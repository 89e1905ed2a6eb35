"""Several variables at once, each against scipy or a closed form."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from reconlang.runtime.problem.distributions import Normal
from reconlang.runtime.results import summaries

SHAPES = stats.norm(1, 2), stats.gamma(4, scale=1e-9), stats.expon(1e6)


@pytest.fixture(scope="module")
def ordered():
    """Evenly spaced quantiles, so that there is no sampling noise."""
    return np.array([shape.ppf((np.arange(20_000) + 0.5) / 20_000) for shape in SHAPES])


def test_moments_and_quantiles(ordered):
    expected = ordered.mean(axis=1), ordered.std(axis=1, ddof=1), stats.skew(ordered, axis=1)
    assert np.array(summaries.moments(ordered))[:2] == approx(np.array(expected[:2]), rel=1e-9, abs=0)
    assert summaries.moments(ordered)[2] == approx(expected[2], abs=1e-3)
    shares = summaries.QUANTILES
    assert summaries.quantiles(ordered, shares) == approx(np.quantile(ordered, shares, axis=1).T, abs=0)


def test_modes_and_shortest_intervals(ordered):
    sd = ordered.std(axis=1)
    assert (summaries.modes(ordered, sd) - [1, 3e-9, 1e6]) / sd == approx([0, 0, 0], abs=0.05)
    intervals = summaries.shortest_intervals(ordered)
    assert intervals[0] == approx([1 - 2 * 1.96, 1 + 2 * 1.96], abs=0.01)
    assert intervals[2] - 1e6 == approx([0, -np.log(0.05)], abs=0.01)


def test_distances_from_the_priors():
    draws = np.sort(np.random.default_rng(0).normal(size=(3, 20_000)))
    draws[2] = np.clip(draws[2], -1, 0.5)  # ties at both ends, as at a capacity
    means = 0, 1, 0
    ks, bhattacharyya = summaries.distances(draws, [Normal(mean, 1) for mean in means])
    assert ks == approx(
        [stats.kstest(own, stats.norm(mean).cdf).statistic for own, mean in zip(draws, means)]
    )
    assert bhattacharyya == approx(
        [0, 1 - np.exp(-1 / 8), stats.norm.sf(0.5) + stats.norm.cdf(-1)], abs=0.015
    )


def test_a_constant_beside_a_variable_that_moves(ordered):
    table = np.vstack([ordered[0], np.full(20_000, 7.0)])
    _, sd, skewness = summaries.moments(table)
    assert summaries.modes(table, sd) == approx([1, 7], abs=0.05) and sd[1] == 0 and np.isnan(skewness[1])
