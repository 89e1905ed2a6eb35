"""The smallest case of each kind of fault that `fuzz.py` has found."""

import math

import pytest
from scipy import special, stats

import reconlang


@pytest.mark.parametrize("reading", [200, 1e4])
def test_a_posterior_pressed_hard_against_a_bound_is_sampled(reading):
    text = f"a ~ 100 +- 1\nb ~ {reading} +- 1\nc ~ 50 +- 2\nd ~ 20 +- 1\na = b + c + d\nc >= 0"
    mean, sd = 50 + 4 / 7 * (100 - reading - 70), (4 * 3 / 7) ** 0.5  # of c, without its bound
    expected = stats.truncnorm(-mean / sd, float("inf"), mean, sd)
    expected_mean = mean + sd * (2 / math.pi) ** 0.5 / special.erfcx(-mean / sd / 2**0.5)
    posterior = reconlang.loads(text).mcmc(seed=1)
    assert posterior.min_ess > 400
    assert posterior["c"].value == pytest.approx(expected_mean, rel=0.1)
    assert posterior["c"].quantiles["0.5"] == pytest.approx(expected.median(), rel=0.1)


def test_a_posterior_far_from_its_priors_is_sampled():
    posterior = reconlang.loads("a ~ 100 +- 3\nb ~ 1e6 +- 4\na = b").mcmc(seed=1, sampler="hamiltonian")
    assert posterior["a"].value == pytest.approx((16 * 100 + 9 * 1e6) / 25, abs=0.2)
    assert posterior["a"].sd == pytest.approx(2.4, rel=0.05)


@pytest.mark.parametrize("bound", ["", "a >= 0"])
def test_equations_that_no_point_satisfies_end_in_a_diagnostic(bound):
    model = reconlang.loads(f"a ~ 3 +- 1\nb ~ 1 +- 0.1\nexp(a) <= b\nb = -a^2\n{bound}")
    with pytest.raises((reconlang.InfeasibleError, reconlang.ConvergenceError), match="line"):
        model.wls()


def test_a_header_that_names_a_variable_only_over_its_times(tmp_path):
    (path := tmp_path / "rows.csv").write_text(
        "feed Time,feed ValueY,other\nnan-03-13 08:00,time.5,60.5\n2026-03-13 09:00,111.5,66.5\n"
    )
    with pytest.raises(reconlang.InputError, match="no column holds its values"):
        reconlang.loads("feed ~ ? +- 1\ntop ~ ? +- 1\nfeed = top").wls_rows(path)
