"""Nonlinear models without `prior` that are too large for dense matrices."""

import tracemalloc

import networks
import numpy as np
import pytest
from helpers import assert_posterior, kernels, message, model
from pytest import approx
from scipy import stats

import reconlang
from reconlang.runtime.linalg.gram import SparseGram
from reconlang.runtime.mcmc import robust
from reconlang.runtime.mcmc.geometry import Surface
from reconlang.runtime.mcmc.target import make_target
from reconlang.runtime.problem.data import Revision
from reconlang.runtime.problem.measurements import snapshot
from reconlang.runtime.structure.chart import Chart

pytestmark = pytest.mark.filterwarnings("ignore::reconlang.ReconWarning")


def copies(text, count):
    return "; ".join(text.replace("#", str(k)) for k in range(count))


def target_of(text):
    measurements = snapshot(kernels(text).system, Revision())
    priors = robust.dilated(measurements.priors, np.ones(len(measurements.priors)))
    return make_target(measurements, *priors, False)


def test_many_copies_of_a_curved_surface_equal_quadrature():
    one = "a# ~ gamma(shape=25, scale=0.04); b# ~ 1 +- 0.6; var u#; u# = a#^2; u# = b# / 2 + 0.5"
    draws = model(copies(one, 100)).mcmc(seed=1, draws=480, chains=8).draws
    means, squares = np.array([[np.mean(draws[f"a{k}"] ** n) for k in range(100)] for n in (1, 2)])
    a = np.linspace(0, 3, 4000)
    density = stats.gamma.pdf(a, 25, scale=0.04) * stats.norm.pdf(2 * a**2 - 1, 1, 0.6) * np.hypot(1, 4 * a)
    for found, values in ((means, a), (squares, a**2)):
        assert stats.sem(found) < 0.002 * found.mean()  # without V, the mean would be lower by 1.5%
        assert found.mean() == approx(np.average(values, weights=density), abs=4 * stats.sem(found))


def test_the_force_is_the_slope_of_the_density_where_one_variable_is_in_every_equation():
    one = "v# ~ lognormal(mean=2, sd=0.5); m# ~ 9 +- 2; var u#; u# = rho * v#^2; m# = u# + sqrt(u#)"
    surface = Surface(target := target_of("rho ~ uniform(1, 2); " + copies(one, 90)))
    assert isinstance(surface.gram, SparseGram) and isinstance(surface.k, SparseGram)
    scale = surface.first_scale
    here = surface.point(surface.fold(target.starts()) / scale, scale, True)
    step = 1e-4 * surface.gram.tangent(here.factor, np.random.default_rng(0).standard_normal(here.u.shape))
    above, below = (surface.point(here.u + sign * step, scale, True).log_density[0] for sign in (1, -1))
    assert np.sum(here.force * step) == approx((above - below) / 2, rel=1e-5)


def test_the_sparse_volume_has_its_closed_form():
    target = target_of(
        copies("a# ~ 2 +- 0.1; b# ~ 3 +- 0.2; c# ~ 6 +- 1; var u#; u# = a# * b#; c# = u#", 130)
    )
    index, units = target.system.index, np.random.default_rng(0).uniform(0.01, 100, target.system.shape[1])
    a, b, c = (np.array([index[f"{name}{k}"] for k in range(130)]) for name in "abc")
    chart = Chart(target.splitting, sorted([*a, *b]), None)
    found = chart.complete(np.random.default_rng(1).uniform(1, 4, (260, 3)), units)
    x, units = found.x, units[:, None]
    assert x[c] == approx(x[a] * x[b])
    squares = 1 + ((x[b] * units[a]) ** 2 + (x[a] * units[b]) ** 2) / units[c] ** 2
    assert found.log_volume == approx(np.log(squares).sum(axis=0) / 2)


def test_a_step_of_a_large_plant_takes_little_memory():
    target = target_of(networks.plant(400, bilinear=True, unmeasured=0.1)[2])
    tracemalloc.start()
    surface = Surface(target)
    point = surface.point(surface.fold(target.starts()) / surface.first_scale, surface.first_scale, True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(point.log_density).all() and len(surface.moving) > 1900
    assert peak < 8 * len(surface.equations) * len(surface.moving)  # one dense Jacobian


def test_modes_are_weighed_where_only_some_variables_are_mapped(monkeypatch):
    monkeypatch.setattr("reconlang.runtime.mcmc.mode_weights._MOST_MAPPED", 2)
    text = "a ~ student_t(df=4, loc=100, scale=1); b ~ student_t(df=4, loc=140, scale=1.3); a = b; "
    posterior = model(copies("p# ~ 5 +- 1; ", 5) + text + "q ~ 0 +- 30; q = a - 24 * p0").mcmc(seed=1)
    a = np.linspace(60, 180, 20_000)
    density = stats.t.pdf(a, 4, 100) * stats.t.pdf(a, 4, 140, 1.3) * stats.norm.pdf(a, 120, np.hypot(30, 24))
    assert posterior.converged
    assert_posterior(posterior["a"], a, density)


def test_the_independence_sampler_says_that_it_is_hopeless_at_any_size():
    with pytest.warns(reconlang.ReconWarning, match="not converged"):
        posterior = model(networks.plant(2500)[2]).mcmc(sampler="independence", draws=16, seed=1)
    assert len(posterior) > 6000 and "almost no proposal" in message(posterior, "sampler")
