"""The compiled sampler against its twin on numpy, and what both owe to the sparse algebra."""

import networks
import numpy as np
import pytest
from helpers import kernels, model, needs_compiler
from pytest import approx
from scipy import stats

from reconlang.runtime.mcmc import convergence
from reconlang.runtime.mcmc.forward.start import find_start, with_depth
from reconlang.runtime.mcmc.forward.study import study_of
from reconlang.runtime.mcmc.hmc.trajectory import Chains, Schedule, point_of, points_at
from reconlang.runtime.problem.data import Revision
from reconlang.runtime.problem.measurements import snapshot

EVERY_KIND = (
    "flow feed: outside -> Mix; flow mixed: Mix -> Cut; flow top: Cut -> outside <= 70; flow back: Cut -> Mix; "
    "flow waste: Cut -> outside; split t: Cut; prior t ~ dirichlet(top=5, back=2, waste=1); "
    "prior feed ~ lognormal(median=100, gsd=1.2); prior noise ~ gamma(shape=3, scale=0.05); "
    "prior k ~ beta(a=2, b=3); prior shift ~ laplace(loc=0, scale=2); prior cap ~ 3 +- 1 <= 4; var y; "
    "y + y^3 = k * mixed + shift + cap; y ~ student_t(df=4, loc=3.5, scale=0.5); mixed ~ 130 +- noise * reading; "
    "back ~ trapezoidal(0, 20, 40, 300); waste ~ 15 +- 10"
)


@needs_compiler
def test_the_gradient_is_that_of_the_density_on_both_back_ends():
    start = find_start(study_of(snapshot(kernels(EVERY_KIND, "cython").system, Revision())))
    dynamics, mode = start.dynamics, start.modes[0]
    vars(dynamics)["walls"] = with_depth(dynamics.walls, start.spread)
    assert dynamics.compiled()
    position = mode.position[:, None] + mode.mass.root_times(
        np.random.default_rng(0).uniform(-1, 1, (dynamics.dimensions, 16))
    )
    compiled = dynamics.at(position, mode.x)
    plain = point_of(dynamics, points_at(dynamics, np.tile(mode.x[:, None], 16), position))
    dynamics.evaluate(plain, True)
    assert 0 < compiled.outside.sum() < 16 and np.array_equal(compiled.outside, plain.outside)
    assert compiled.x == approx(plain.x, rel=1e-9) and np.ptp(compiled.log_density - plain.log_density) < 1e-8
    assert compiled.acceleration == approx(plain.acceleration, abs=1e-7)
    for k, step in enumerate(1e-4 * np.eye(dynamics.dimensions)):
        above, below = (dynamics.at(position + sign * step[:, None], mode.x).log_density for sign in (1, -1))
        assert compiled.gradient[k] == approx((above - below) / 2e-4, abs=1e-4, rel=1e-4)


@needs_compiler
def test_both_back_ends_and_any_threads_follow_the_same_trajectories():
    def visited(backend, threads):
        start = find_start(study_of(snapshot(kernels(EVERY_KIND, backend).system, Revision())))
        dynamics, mode, chains = start.dynamics, start.modes[0], Chains(np.random.default_rng(0), 16)
        chains.points = points_at(dynamics, *(np.tile(own[:, None], 16) for own in (mode.x, mode.position)))
        out = np.empty((dynamics.width, 16, 6))
        trace = chains.advance(dynamics, Schedule(np.full(6, 3), np.full(6, 0.2), 0.5), out, threads)
        assert 0.3 < trace.accepted.mean() < 1
        return out

    compiled = visited("cython", 1)
    assert np.array_equal(compiled, visited("cython", 2))
    assert compiled == approx(visited("numpy", 1), rel=1e-3, abs=1e-3)


@needs_compiler
@pytest.mark.parametrize(
    "priors", ["a ~ 10 +- 1; b ~ gamma(shape=30, scale=0.2)", "a ~ uniform(8, 12); b ~ 6 +- 3 >= 5"]
)
def test_a_linear_model_gets_the_same_draws_on_both_back_ends(priors):
    text = f"{priors}; c ~ 15 +- 2; var d; a + b = c; d = a - b"
    plain, compiled = (
        model(text, backend).mcmc(sampler="hamiltonian", seed=1, jobs=2) for backend in ("numpy", "cython")
    )
    assert compiled.draws["d"][:, :5] == approx(plain.draws["d"][:, :5], abs=1e-4)


@needs_compiler
@pytest.mark.parametrize("length", [5, 501, 5000])
@pytest.mark.parametrize("kind", ["ties", "wide", "crowded", "slow"])
def test_compiled_ranks(kind, length):
    module, normal = (
        kernels("a ~ 1 +- 1", "cython").sampler(0),
        np.random.default_rng(0).normal(size=(2, 4, length)),
    )
    draws = {
        "ties": normal.round(1),
        "wide": np.exp(40 * normal),
        "crowded": 1 + 1e-11 * normal,
        "slow": normal.cumsum(axis=2),
    }[kind]
    draws[0, 0, 0] = -1e9  # "crowded" then has one key for all others, and the radix sort gives up
    module.sort_rows(ordered := draws.reshape(2, -1).copy())
    assert np.array_equal(ordered, np.sort(draws.reshape(2, -1)))
    assert convergence.diagnose(draws, module) == approx(convergence.diagnose(draws), rel=1e-9)


@pytest.mark.filterwarnings("ignore:The chains have not converged")
def test_a_model_too_large_for_dense_matrices():
    plant = model(networks.plant(2600)[2])
    posterior, expected = plant.mcmc(seed=1, draws=320, chains=8), plant.wls()
    names = list(expected)[::20]
    errors = np.array([(posterior.draws[name] - expected[name].value) / expected[name].sd for name in names])
    assert len(posterior) > 6000 and stats.kstest(errors.ravel(), "norm").statistic < 0.01


def test_balances_that_differ_only_in_their_smallest_flows():
    plant = model("a ~ 1e6 +- 1e5; b ~ 1e6 +- 1e5; c ~ 2e-3 +- 1e-3; d ~ 4e-3 +- 1e-3; a = b + c; a = b + d")
    posterior = plant.mcmc(sampler="hamiltonian", seed=1)
    assert posterior["c"][1:3] == (approx(3e-3, abs=5e-5), approx(1e-3 / 2**0.5, rel=0.05))
    assert posterior.draws["c"] == approx(posterior.draws["d"], abs=1e-8)
