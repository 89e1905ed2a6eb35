import tracemalloc
import warnings

import networks
import numpy as np
import pytest
from helpers import codes, find, load, message, model, needs_compiler, recon
from pytest import approx
from scipy import stats

import reconlang
from reconlang.runtime.mcmc import convergence, independence

DRAWS = {"independence": 100_000, "hamiltonian": 32_000, "manifold": 12_800}


def sample(plant, sampler, data=None, **options):
    return plant.mcmc(data, sampler=sampler, draws=DRAWS[sampler], seed=1, **options)


def assert_moments(marginal, mean, sd):
    """Within five standard errors; the sd of a bounded, skewed variable is given a little more room."""
    error = sd / np.sqrt(marginal.ess)
    assert marginal.ess > 1000
    assert (marginal.value, marginal.sd) == (approx(mean, abs=5 * error), approx(sd, abs=7 * error))


def moments(values, density):
    mean = np.sum(values * density) / density.sum()
    return mean, np.sqrt(np.sum((values - mean) ** 2 * density) / density.sum())


@pytest.mark.parametrize("sampler", DRAWS)
@pytest.mark.parametrize("name", ["unmeasured_loop", "repeated_readings", "vdi2048"])
def test_equals_least_squares_on_linear_normal_models(sampler, name):
    plant = load(name)
    posterior, expected = sample(plant, sampler), plant.wls()
    assert posterior.sampler == sampler
    for variable, estimate in expected.items():
        assert posterior[variable].kind == estimate.kind
        if estimate.value is None:
            assert posterior[variable].value is None and np.isnan(posterior.draws[variable]).all()
        else:
            assert_moments(posterior[variable], estimate.value, estimate.sd)


@pytest.mark.parametrize("sampler", ["independence", "manifold"])
@pytest.mark.parametrize("metric", ["euclidean", "standardized"])
def test_equals_quadrature_on_a_curved_surface(sampler, metric):
    priors = stats.gamma(2, scale=2), stats.gamma(3, scale=1.5), stats.gamma(6, scale=1.7)
    s1, s2, s3 = [prior.std() if metric == "standardized" else 1 for prior in priors]
    x1, x2 = np.meshgrid(*[np.linspace(0.02, 40, 1000)] * 2)
    volume = np.sqrt(1 + (0.2 * x2 * s1 / s3) ** 2 + (0.2 * x1 * s2 / s3) ** 2)
    density = priors[0].pdf(x1) * priors[1].pdf(x2) * priors[2].pdf(0.2 * x1 * x2) * volume
    posterior = sample(load("curved_surface"), sampler, metric=metric)
    assert_moments(posterior["x1"], *moments(x1, density))
    assert_moments(posterior["x3"], *moments(0.2 * x1 * x2, density))


@pytest.mark.parametrize("sampler", ["independence", "manifold"])
def test_unknowns_add_no_volume_and_their_bounds_truncate(sampler):
    plant = model("a ~ uniform(1, 3); b ~ 5 +- 2; var u <= 15; u = exp(a); u = b + 1")
    a = np.linspace(1, np.log(15), 4000)
    assert_moments(
        sample(plant, sampler)["a"], *moments(a, stats.norm(5, 2).pdf(np.exp(a) - 1) * np.hypot(1, np.exp(a)))
    )


@pytest.mark.parametrize("sampler", DRAWS)
def test_hard_edges(sampler):
    x1, x2 = np.meshgrid(np.linspace(10, 20, 1001), np.linspace(5, 15, 1001))
    plant = model("x1 ~ uniform(10, 20); x2 ~ triangular(5, 14, 15); var gap >= 0 <= 6; gap = x1 - x2")
    posterior = sample(plant, sampler)
    assert_moments(
        posterior["gap"], *moments(x1 - x2, stats.triang(0.9, 5, 10).pdf(x2) * ((x1 >= x2) & (x1 - x2 <= 6)))
    )
    assert posterior.draws["gap"].min() >= 0 and posterior.draws["gap"].max() <= 6


@pytest.mark.parametrize("sampler", DRAWS)
def test_bounds_of_unobservable_variables_truncate_the_others(sampler):
    posterior = sample(model("total ~ 0.5 +- 1; var a, b >= 0 <= 1; total = a + b"), sampler)
    expected = stats.truncnorm(-0.5, 1.5, 0.5, 1)
    assert_moments(posterior["total"], expected.mean(), expected.std())


@pytest.mark.parametrize("sampler", DRAWS)
def test_gaussian_copula(sampler):
    posterior = sample(model("a ~ lognormal(mean=1, sd=0.5); b ~ uniform(0, 1); corr(a, b) = 0.7"), sampler)
    assert_moments(posterior["a"], 1, 0.5)
    assert stats.spearmanr(posterior.draws["a"].ravel(), posterior.draws["b"].ravel())[0] == approx(
        6 / np.pi * np.arcsin(0.35), abs=0.03
    )


@pytest.mark.parametrize("sampler", DRAWS)
def test_a_frozen_scipy_distribution(sampler):
    frozen, x = stats.weibull_min(2.5, scale=3), np.linspace(0, 15, 3000)
    posterior = sample(model("a ~ ?; b ~ student_t(df=4, loc=3, scale=1); a = b"), sampler, {"a": frozen})
    assert_moments(posterior["b"], *moments(x, frozen.pdf(x) * stats.t(4, 3, 1).pdf(x)))


@pytest.mark.parametrize("free", ["x1,x2", "x3,t3", "x2,t2", "x2,x3"])
def test_the_choice_of_free_variables_changes_nothing(free):
    x3, t3 = np.meshgrid(np.linspace(30, 50, 801), np.linspace(0.3, 0.5, 801))
    volume = np.sqrt(3 * x3**2 + 4 * t3**4 - 4 * t3**3 + 4 * t3**2) / t3**2
    density = (
        stats.trapezoid(0.25, 0.75, 80, 40).pdf(x3 / t3)
        * stats.triang(0.5, 40, 40).pdf(x3 / t3 - x3)
        * volume
    )
    posterior = sample(load("transfer_coefficients"), "independence", free=free)
    assert posterior.free == free.split(",")
    assert_moments(posterior["x3"], *moments(x3, density))


def test_widely_different_units():
    plant = load("wide_scales")
    posterior, expected = plant.mcmc(seed=1, metric="standardized"), plant.wls()
    assert posterior["s1"].value == approx(expected["s1"].value, abs=0.1 * expected["s1"].sd)
    assert plant.mcmc(seed=1)["s1"].sd == approx(expected["s1"].sd, rel=0.05)


def test_a_fold_is_detected_and_mended():
    with pytest.warns(reconlang.ReconWarning, match="fold"):
        posterior = sample(load("pai_fisher"), "independence", free="x1,x4")
    assert posterior["x2"].value == approx(5.737, abs=0.059) and posterior.free != ["x1", "x4"]


def test_a_circle_has_no_free_variable_that_does_not_fold():
    with pytest.warns(reconlang.ReconWarning, match="manifold sampler was used"):
        posterior = model("x ~ 0.3 +- 1; y ~ 0.2 +- 1; x^2 + y^2 = 1").mcmc(seed=1, draws=12_800)
    angle = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
    assert_moments(posterior["x"], *moments(np.cos(angle), np.exp(0.3 * np.cos(angle) + 0.2 * np.sin(angle))))


def test_points_where_newton_fails_are_counted():
    posterior = model("x ~ 0.8 +- 0.2; var y; tanh(y) + tanh(2 * y) = 2 * x").mcmc(
        seed=1, draws=8000, sampler="independence"
    )
    assert posterior.newton_failures / 8000 == approx(stats.norm.sf(1), abs=0.02)
    assert "newton-failed" in codes(posterior)


def test_summaries():
    prior, expected = (
        stats.gamma(3, scale=2),
        stats.gamma(5, scale=1),
    )  # the product of two equal gamma densities
    posterior = model("a ~ gamma(shape=3, scale=2); b ~ gamma(shape=3, scale=2); var c; a = b; c = -a").mcmc(
        draws=400_000, seed=1
    )
    a, x = posterior["a"], np.linspace(0, 40, 20_000)
    assert (a.mode, a.skewness, a.quantiles["0.95"]) == (
        approx(4, abs=0.15),
        approx(2 / 5**0.5, abs=0.03),
        approx(expected.ppf(0.95), abs=0.06),
    )
    low = np.linspace(0, 0.05, 2000)[1:-1]
    low = low[np.argmin(expected.ppf(low + 0.95) - expected.ppf(low))]
    assert a.hpd == approx(expected.ppf([low, low + 0.95]), abs=0.1)
    assert a.ks == approx(np.abs(expected.cdf(x) - prior.cdf(x)).max(), abs=0.005)
    assert a.bhattacharyya == approx(1 - np.trapezoid(np.sqrt(expected.pdf(x) * prior.pdf(x)), x), abs=0.003)
    assert posterior.correlation(["a", "c"])[0, 1] == approx(-1)
    assert posterior.representative == approx({"a": 5, "b": 5, "c": -5}, abs=0.03)


@pytest.mark.parametrize("memory", [0, 0.5, 0.98, -0.4])
def test_diagnostics_equal_arviz(memory):
    with warnings.catch_warnings(action="ignore"):
        import arviz
    draws = np.random.default_rng(0).standard_t(3, (4, 1001)) + 0.1 * np.arange(4)[:, None] * (memory == 0.5)
    for step in range(1, draws.shape[1]):
        draws[:, step] += memory * draws[:, step - 1]
    draws = draws.round(1)  # ties, as rejections make
    expected = float(arviz.ess(draws)), float(arviz.rhat(draws))
    assert convergence.diagnose(draws[None])[0] == approx(expected, rel=1e-6)


@pytest.mark.parametrize("spread", [0.3, 1, 8])
def test_blockwise_acceptance_equals_the_plain_loop(spread):
    rng = np.random.default_rng(0)
    weights, uniforms = (
        np.where(rng.random(3000) < 0.2, -np.inf, -np.abs(spread * rng.standard_normal(3000))),
        np.log(rng.random(3000)),
    )
    current, expected = -0.5, []
    for weight, uniform in zip(weights, uniforms):
        expected.append(uniform < weight - current)
        current = weight if expected[-1] else current
    assert independence.acceptances(weights, uniforms, -0.5).tolist() == expected


def test_stuck_chains_are_never_silent():
    with pytest.warns(reconlang.ReconWarning, match="not converged"):
        posterior = model(networks.plant(60, error=0.1)[2]).mcmc(sampler="independence", draws=4000, seed=1)
    assert not posterior.converged and "not-converged" in codes(posterior)


def test_priors_that_cannot_overlap_point_to_robust():
    with pytest.raises(reconlang.InfeasibleError, match=r"x2 >= 185.*--robust"):
        load("outlier_100").mcmc()
    with pytest.raises(reconlang.InfeasibleError, match="only touch"):
        model("a ~ uniform(0, 1); b ~ uniform(1, 2); a = b").mcmc()


@needs_compiler  # in so thin a sliver the chains bounce very often, which takes numpy a minute
def test_robust_ranges_that_only_come_to_touch_are_not_trusted():
    posterior = model("a ~ uniform(10, 20); b ~ uniform(22, 30); a = b", "cython").mcmc(robust=True, seed=1)
    assert "sliver" in codes(posterior) and "not consistent" in str(posterior)
    assert "trusted" not in str(posterior)
    with pytest.raises(reconlang.InfeasibleError, match="even when widened"):
        model("a ~ uniform(10, 20); b ~ triangular(5, 8, 10); c ~ uniform(35, 50); a + b = c", "cython").mcmc(
            robust=True, seed=1
        )


@pytest.mark.parametrize(("sd", "is_warned"), [(1, True), (0.2, False)])
def test_a_ratio_with_no_mean_is_warned_of(sd, is_warned):
    posterior = model(f"a ~ 10 +- 1; b ~ 2 +- {sd}; var r; r = a / b").mcmc(seed=1)
    assert ("heavy-tails" in codes(posterior)) == is_warned


def test_dilation_keeps_a_positive_prior_positive():
    plant = model("a ~ lognormal(mean=30, sd=2); b ~ 0.5 +- 0.5; c ~ 0.5 +- 0.5; a = b; b = c")
    posterior = plant.mcmc(robust=True, seed=1)
    assert posterior["a"].weight < 0.01 and posterior.draws["a"].min() > 0


def test_a_model_with_nothing_to_sample():
    assert model("a ~ 2 +- 1; var b; a = 3; b = a^2").mcmc(seed=1)["b"][:3] == ("observable", approx(9), 0)


@pytest.mark.parametrize(("sampler", "chains"), [("independence", 4), ("hamiltonian", 80)])
def test_a_seed_gives_the_same_draws_whatever_the_jobs(sampler, chains):
    first, second, other = (
        load("nine_flows")
        .mcmc(sampler=sampler, draws=40_000, chains=chains, seed=seed, jobs=jobs)
        .draws["x3"]
        for seed, jobs in ((1, 1), (1, 2), (2, 1))
    )
    assert first.shape == (chains, 40_000 // chains)
    assert np.array_equal(first, second) and not np.array_equal(first, other)


@pytest.mark.parametrize("form", ["lognormal(mean={0}, sd={1})", "uniform({0} - 3*{1}, {0} + 3*{1})"])
def test_auto_converges_on_a_network(form):
    net, readings, _ = networks.plant(45, lognormal=True, error=0.15)
    posterior = model(networks.model_text(net, readings, False, form)).mcmc(seed=1)
    assert (posterior.sampler, posterior.converged) == ("hamiltonian", True) and "hamiltonian" in str(
        posterior.diagnostics
    )
    assert np.abs(net.incidence @ np.array([draws[0] for draws in posterior.draws.values()])).max() < 1e-8
    assert "balances" in message(posterior, "sampler")


def test_memory_is_the_draws_and_a_fixed_block():
    plant = load("substance_splitter")
    plant.mcmc(draws=40_000, seed=1)
    tracemalloc.start()
    plant.mcmc(draws=2_000_000, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2_000_000 * 9 * 8 + 8e6


def test_draws_can_be_saved_and_handed_to_arviz(tmp_path):
    arguments = (
        "mcmc",
        find("nine_flows.recon"),
        "--draws",
        8000,
        "--seed",
        1,
        "--backend",
        "numpy",
        "--save-draws",
    )
    posterior = load("nine_flows").mcmc(draws=8000, seed=1)
    assert recon(*arguments, tmp_path / "d.npz").status == recon(*arguments, tmp_path / "d.csv").status == 0
    assert np.array_equal(np.load(tmp_path / "d.npz")["x3"], posterior.draws["x3"])
    assert np.array_equal(
        np.genfromtxt(tmp_path / "d.csv", delimiter=",", names=True)["x3"], posterior.draws["x3"].ravel()
    )
    assert posterior.to_arviz().posterior["x3"].shape == (4, 2000)
