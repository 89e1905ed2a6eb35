"""Models with `prior` whose posterior has several modes, against quadrature."""

import numpy as np
import pytest
from helpers import assert_posterior, message, model
from scipy import stats

import reconlang

X, normal = np.linspace(-30, 30, 120_001), stats.norm.pdf
SKEWED = stats.lognorm(np.log(1.25) ** 0.5, scale=1.25**-0.5).pdf  # mean 1 and sd 0.5
MANY_OTHERS = "".join(f"; prior p{k} ~ 5 +- 1" for k in range(60))
ROOTS = "prior x ~ 1 +- 2; y: x^2 ~ 4 +- 0.1"
CASES = {
    "roots": (ROOTS, normal(X, 1, 2) * normal(X**2, 4, 0.1)),
    "outliers": (
        "prior x ~ 0 +- 100; x ~ student_t(df=4, loc=10, scale=0.1); x ~ student_t(df=4, loc=14, scale=0.13)",
        normal(X, 0, 100) * stats.t.pdf(X, 4, 10, 0.1) * stats.t.pdf(X, 4, 14, 0.13),
    ),
    "signs of a product": (
        "prior x ~ 0.5 +- 1; prior b ~ 0.3 +- 1; y: x * b ~ 4 +- 0.5",
        normal(X, 0.5, 1) * normal(4, 0.3 * X, np.hypot(X, 0.5)),
    ),
    "skewed observations": (
        "prior x ~ 10 +- 50; var b; b = 20 - x; x ~ lognormal(mean=1, sd=0.5); b ~ lognormal(mean=1.1, sd=0.55)",
        normal(X, 10, 50) * SKEWED(X) * SKEWED((20 - X) / 1.1),
    ),
}


def assert_weighed(text, density, backend):
    with pytest.warns(reconlang.ReconWarning, match="modes"):
        posterior = model(text, backend).mcmc(seed=1)
    assert posterior.converged and "2 modes" in message(posterior, "modes")
    assert_posterior(posterior["x"], X, density)


def test_two_roots_get_their_shares(backend):
    assert_weighed(*CASES["roots"], backend)


@pytest.mark.parametrize("name", CASES)
def test_modes_in_a_corner_of_a_larger_model(name):
    text, density = CASES[name]
    assert_weighed(text + MANY_OTHERS, density, "numpy")


@pytest.mark.filterwarnings("ignore::reconlang.ReconWarning")
@pytest.mark.parametrize("chains", [1, 16])
def test_modes_that_the_chains_cannot_pass_between_are_not_converged(monkeypatch, chains):
    monkeypatch.setattr("reconlang.runtime.mcmc.forward.sampler.jump", lambda *_: None)
    posterior = model(ROOTS).mcmc(seed=1, draws=1600, chains=chains)
    assert not posterior.converged and "could not be weighed" in str(posterior.diagnostics)


@pytest.mark.filterwarnings("ignore::reconlang.ReconWarning")
def test_modes_without_end_are_not_converged():
    posterior = model("prior x ~ 0 +- 30; y: sin(x) ~ 0.5 +- 0.01").mcmc(seed=1, draws=160)
    assert not posterior.converged and "number over 16" in str(posterior.diagnostics)
