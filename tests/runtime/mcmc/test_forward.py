"""Models with `prior`, against closed forms, quadrature and importance sampling."""

import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import model, recon
from pytest import approx
from scipy import stats

import reconlang

SHOP = (
    "flow ore: outside -> Melt; flow metal: Melt -> Shop; flow goods: Shop -> outside >= 0; "
    "flow scrap: Shop -> Melt >= 0; flow dust: Shop -> outside >= 0; split t: Shop; "
)
ORE = "prior ore ~ lognormal(median=100, gsd=1.3); "
DATA = "metal ~ 220 +- 60; t[dust] ~ 0.05 +- 0.05"
RECYCLE = SHOP + ORE + "prior t ~ dirichlet(goods=3, scrap=3, dust=0.5); " + DATA


def assert_weighted(marginal, values, weights):
    """Mean and sd, within five and eight standard errors of the mean."""
    values, weights = (own.ravel() for own in np.broadcast_arrays(values, weights))
    mean = np.average(values, weights=weights)
    sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    error = sd / np.sqrt(marginal.ess)
    assert marginal.ess > 600
    assert (marginal.value, marginal.sd) == (approx(mean, abs=5 * error), approx(sd, abs=8 * error))


@pytest.fixture(scope="module")
def recycle_by_importance():
    rng = np.random.default_rng(0)
    ore, (_, scrap, dust) = 100 * 1.3 ** rng.standard_normal(500_000), rng.dirichlet([3, 3, 0.5], 500_000).T
    metal = ore / (1 - scrap)
    weights = stats.norm(220, 60).pdf(metal) * stats.norm(0.05, 0.05).pdf(dust)
    return {"ore": ore, "metal": metal, "dust": metal * dust}, weights


@pytest.mark.parametrize(
    "text",
    [
        RECYCLE,
        # The same, with the shares as ratios of gammas, and the loop's balance scaled and turned round
        "var metal, dust, s, d; prior a ~ gamma(shape=3, scale=1); prior b ~ gamma(shape=3, scale=1); "
        "prior c ~ gamma(shape=0.5, scale=1); prior ore ~ lognormal(median=100, gsd=1.3); s = b / (a + b + c); "
        "d = c / (a + b + c); 1000 * ore / metal = 1000 * (1 - s); dust = d * metal; metal ~ 220 +- 60; "
        "d ~ 0.05 +- 0.05",
    ],
    ids=["dirichlet", "gammas"],
)
def test_a_recycle_loop_adds_no_determinant(text, recycle_by_importance):
    posterior, (values, weights) = model(text).mcmc(seed=1), recycle_by_importance
    assert posterior.converged and posterior.sampler == "hamiltonian"
    for name, own in values.items():
        assert_weighted(posterior[name], own, weights)


def test_with_no_data_the_shares_keep_their_dirichlet_even_where_they_vanish():
    text = SHOP + ORE + "prior t ~ dirichlet(dust=0.1, goods=2, scrap=0.3)"
    posterior = model(text).mcmc(seed=1, draws=16_000)
    for name, alpha in {"dust": 0.1, "goods": 2, "scrap": 0.3}.items():
        ranks = stats.beta(alpha, 2.4 - alpha).cdf(posterior.draws[f"t[{name}]"])
        assert stats.kstest(ranks.ravel(), "uniform").statistic < 0.04
    draws = posterior.draws
    assert draws["t[dust]"].min() < 1e-20 and draws["dust"].min() >= 0
    assert draws["goods"] + draws["dust"] == approx(draws["ore"], rel=1e-9)


def test_unknown_noise():
    readings = [88, 104, 97, 115, 92]
    text = "prior q ~ uniform(50, 150); prior noise ~ lognormal(median=0.05, gsd=2)"
    posterior = model(text + "".join(f"; q ~ {y} +- noise * reading" for y in readings)).mcmc(seed=1)
    q, noise = np.meshgrid(np.linspace(50, 150, 500), np.linspace(0.005, 0.8, 800))
    weights = stats.lognorm(np.log(2), scale=0.05).pdf(noise)
    weights *= np.prod([stats.norm(y, noise * y).pdf(q) for y in readings], axis=0)
    assert_weighted(posterior["q"], q, weights)
    assert_weighted(posterior["noise"], noise, weights)


def test_bounds_and_ranges_cut_the_posterior_off():
    text = "prior a ~ 10 +- 3 <= 11; prior b ~ 4 +- 2; var c >= 8; c = a - b; p ~ triangular(0, 5, 30); p = a * b"
    posterior = model(text).mcmc(seed=1)
    a, b = np.meshgrid(np.linspace(7, 11, 900), np.linspace(0, 4, 900))
    weights = (
        stats.norm(10, 3).pdf(a)
        * stats.norm(4, 2).pdf(b)
        * (a - b >= 8)
        * stats.triang(1 / 6, 0, 30).pdf(a * b)
    )
    assert_weighted(posterior["c"], a - b, weights)
    assert_weighted(posterior["p"], a * b, weights)
    assert posterior.draws["c"].min() >= 8 and posterior.draws["a"].max() <= 11


def test_an_implicit_equation_a_kink_and_a_constant():
    text = "prior x ~ 3 +- 2; var spill, k; y ~ 1 +- 0.5; y + y^3 = x; spill = max(0, y - 1.3); k + y^3 = x - y + 7"
    posterior, y = model(text).mcmc(seed=1), np.linspace(-3, 4, 20_000)
    weights = stats.norm(3, 2).pdf(y + y**3) * (1 + 3 * y**2) * stats.norm(1, 0.5).pdf(y)
    assert_weighted(posterior["y"], y, weights)
    assert_weighted(posterior["spill"], np.maximum(0, y - 1.3), weights)
    assert (posterior["k"].value, posterior["k"].sd, posterior.converged) == (approx(7), 0, True)


def test_a_bound_chooses_among_the_roots():
    posterior, x = model("prior x ~ uniform(1, 9); var y <= 0; y^2 = x").mcmc(seed=1), np.linspace(1, 9, 4000)
    assert_weighted(posterior["y"], -np.sqrt(x), 1.0)
    assert not posterior.diagnostics
    with pytest.warns(reconlang.ReconWarning, match="more than one solution for y"):
        model("prior x ~ uniform(1, 9); var y; y^2 = x").mcmc(seed=1, draws=3200)


def test_exact_values_are_given_and_not_sampled():
    posterior = model("prior a ~ 2 +- 0; b ~ 5 +- 1; b = 3 * a").mcmc(seed=1, draws=64)
    assert posterior["b"][1:3] == (approx(6), 0)
    posterior = model("prior a ~ 2 +- 1; k ~ 3 +- 0; var b; b = k * a").mcmc(seed=1)
    assert posterior["b"][1:3] == (approx(6, abs=0.2), approx(3, rel=0.05))


def test_precise_and_correlated_readings_far_from_a_vague_prior():
    text = "prior a ~ 0 +- 1000; prior b ~ 0 +- 1000; u ~ 500 +- 0.001; v ~ 90 +- 2; "
    text += "corr(u, v) = 0.5; u = a + b; v = a - b"
    posterior = model(text).mcmc(seed=1)
    assert posterior["u"][1:3] == (approx(500, abs=1e-4), approx(0.001, rel=0.06))
    assert posterior["a"][1:3] == (approx(295, abs=0.1), approx(1, rel=0.06))
    assert posterior.correlation(["u", "v"])[0, 1] == approx(0.5, abs=0.06)


def test_calibration_by_simulation():
    """Talts and others (2018). The plants are independent, so one run samples all their posteriors."""
    count, rng = 60, np.random.default_rng(0)
    ore, (_, scrap, dust) = 100 * 1.3 ** rng.standard_normal(count), rng.dirichlet([6, 3, 0.7], count).T
    metal = ore / (1 - scrap)
    readings = metal + 15 * rng.standard_normal(count), metal * dust + 4 * rng.standard_normal(count)
    one = SHOP + ORE + "prior t ~ dirichlet(goods=6, scrap=3, dust=0.7); metal ~ {} +- 15; dust ~ {} +- 4"
    for word in ("ore", "metal", "goods", "scrap", "dust", "Melt", "Shop", " t"):
        one = one.replace(word, word + "_K")
    text = "; ".join(one.replace("_K", f"_{k}").format(*own) for k, own in enumerate(zip(*readings)))
    with pytest.warns(reconlang.ReconWarning, match="not converged"):  # short chains do for ranks
        draws = model(text).mcmc(seed=1, chains=8, draws=320).draws
    for name, truth in {"ore": ore, "metal": metal, "scrap": metal * scrap, "dust": metal * dust}.items():
        ranks = np.array([np.mean(draws[f"{name}_{k}"] < truth[k]) for k in range(count)])
        assert stats.kstest(ranks, "uniform").pvalue > 0.005  # a shift
        assert stats.kstest(np.abs(2 * ranks - 1), "uniform").pvalue > 0.005  # too wide, or too narrow


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (SHOP + ORE + DATA, r"too little.*goods"),
        ("prior a ~ 1 +- 1; b ~ 2 +- 1; c ~ 3 +- 1; var d; a + b = c; d = 2 * a", r"too little.* b and c\."),
        (
            "prior a ~ 1 +- 1; prior b ~ 2 +- 1; prior z ~ 1 +- 1; var c; c = a + 1; c = b",
            r"too much.* a and b ",
        ),
        ("prior a ~ 4 +- 1; prior b ~ 2 +- 1; var c; c^3 = a; exp(c) = b", r"too much.* a and b "),
        (RECYCLE + "; prior goods ~ 90 +- 10", r"too much.*goods"),
    ],
)
def test_priors_that_fix_too_little_or_too_much(text, said):
    with pytest.raises(reconlang.InputError, match=said):
        model(text).mcmc(seed=1)


def test_limits_that_no_prior_can_meet():
    with pytest.raises(reconlang.InfeasibleError, match="c >= 5"):
        model("prior a ~ uniform(0, 1); prior b ~ uniform(0, 2); var c >= 5; c = a + b").mcmc()


def test_divergences_are_counted():
    with pytest.warns(reconlang.ReconWarning, match="diverged"):
        posterior = model("prior x ~ 1 +- 1; var y; y = sqrt(x)").mcmc(seed=1)
    assert posterior.to_dict()["divergences"] == posterior.divergences > 80
    x = np.linspace(0, 7, 7000)
    assert_weighted(posterior["y"], np.sqrt(x), stats.norm(1, 1).pdf(x))


def test_options_of_the_other_form():
    plant = model("prior a ~ 1 +- 1; var b; b = 2 * a")
    with pytest.warns(reconlang.ReconWarning, match="hamiltonian sampler was chosen"):
        posterior = plant.mcmc(seed=1, sampler="manifold")
    assert posterior.free == ["a"] and posterior["b"].sd == approx(2, rel=0.05)
    for options in ({"robust": True}, {"free": "a"}):
        with pytest.raises(reconlang.InputError, match="prior"):
            plant.mcmc(**options)


def test_a_long_run_tells_the_time_left(tmp_path, monkeypatch):
    monkeypatch.setattr("reconlang.cli.console._PLAIN_INTERVAL", 0)
    (tmp_path / "m.recon").write_text("prior a ~ 1 +- 1\n")
    said = recon("mcmc", tmp_path / "m.recon", "--seed", 1, "--draws", 1600, "--backend", "numpy").err
    assert re.search(r"Warming up: \d+%, about \d+ s left", said) and "Sampling (hamiltonian): " in said


def test_a_built_package_samples(tmp_path):
    model("prior a ~ 10 +- 2; b ~ 26 +- 4; b = 2 * a").build(tmp_path / "plant")
    script = "import sys; sys.modules['reconlang'] = None; import plant; print(*plant.mcmc(seed=1)['a'][1:3])"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert list(map(float, done.stdout.split())) == approx([11.5, 2**0.5], abs=0.08), done.stderr
