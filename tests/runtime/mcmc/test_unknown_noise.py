import numpy as np
import pytest
from pytest import approx
from scipy import stats

from reconlang import InputError, loads


def study(prior, readings=(90, 104, 111), sd="noise * reading"):
    lines = [f"prior noise ~ {prior}", "prior q ~ 100 +- 20", *(f"q ~ {r} +- {sd}" for r in readings)]
    return loads("\n".join(lines))


@pytest.mark.parametrize(
    ("prior", "level"),
    [
        ("normal(0, 0.1) >= 0", 0.1 * np.sqrt(2 / np.pi)),
        ("normal(0, 0.1)", 0.1 * np.sqrt(2 / np.pi)),
        ("normal(-0.05, 0.1) >= 0", stats.truncnorm(0.5, np.inf, -0.05, 0.1).mean()),
        ("normal(-1, 0.1) >= 0", stats.truncnorm(10, np.inf, -1, 0.1).mean()),
        ("normal(0.5, 0.2) >= 0 <= 0.2", stats.truncnorm(-2.5, -1.5, 0.5, 0.2).mean()),
        ("student_t(df=3, loc=0, scale=0.1) >= 0", 0.2 * np.sqrt(3) / np.pi),
        ("student_t(df=1, loc=0, scale=0.1) >= 0", 0.1),  # the median
        ("uniform(0, 0.3)", 0.15),
    ],
)
def test_least_squares_takes_the_mean_within_the_bounds(prior, level):
    result = study(prior, [100]).wls()
    assert result["q"].sd == approx((20**-2 + (100 * level) ** -2) ** -0.5, rel=0.02)
    assert (result["noise"].value, result.global_test.dof) == (approx(level, rel=0.02), 1)


def test_the_logarithm_of_a_noise_is_not_cut_at_zero():
    assert study("normal(0, 2)", [100], "exp(noise)").wls()["q"].sd == approx((20**-2 + 1) ** -0.5)


def test_a_half_normal_noise_agrees_with_quadrature():
    noise, q = np.linspace(0.005, 0.6, 300)[:, None], np.linspace(40, 160, 300)
    density = stats.norm(0, 0.1).pdf(noise) * stats.norm(100, 20).pdf(q)
    for reading in (90, 104, 111):
        density = density * stats.norm(reading, noise * reading).pdf(q)
    posterior = study("normal(0, 0.1)").mcmc(seed=1, draws=8000)
    assert posterior["noise"].value == approx((noise * density).sum() / density.sum(), rel=0.03)


def test_a_noise_of_either_sign_needs_a_bound():
    with pytest.raises(InputError, match="Write '>= 0'"):
        study("normal(0, 5)", sd="abs(noise)").mcmc(seed=1)


@pytest.mark.parametrize(("last", "is_named"), [((101, 99, 1050), True), ((60, 150, 190), False)])
def test_an_outlier_that_drives_the_noise_up_is_named(last, is_named):
    lines = [f"{name} ~ {value} +- noise * reading\n{name} = q" for name, value in zip("abc", last)]
    text = "\n".join(["prior noise ~ lognormal(median=0.05, gsd=2)", "prior q ~ 100 +- 5", *lines])
    shown = str(loads(text).mcmc(seed=1, draws=2000))
    assert "far from the prior of noise" in shown
    assert ("Check the observations of c: they drive noise up" in shown) == ("Check" in shown) == is_named
