"""Least squares with a Dirichlet, against the algebra of its singular covariance."""

import numpy as np
import pytest
from scipy import stats

from reconlang import loads

NAMES, ALPHA = ["x[a]", "x[b]", "x[c]", "x[d]"], np.array([40.0, 30, 20, 10])
MODEL = """
set s = {a, b, c, d}
var x[s]
const k = 40
prior x ~ dirichlet(a=k, b=30, c=20, d=10)
p ~ 0.65 +- 0.02
q ~ 0.11 +- 0.02
r ~ 0.33 +- 0.02
p = x[a]
q = x[c]
r = x[b] + 2 * x[d]
"""
SEEN, READ = np.array([[1.0, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 2]]), np.array([0.65, 0.11, 0.33])
YEARS = """
set year = 1..3
flow ore[year]: outside -> Shop
flow goods[year]: Shop -> outside
flow scrap[year]: Shop -> outside
split t: Shop
prior ore[y] ~ 100 +- 5 for y in year
goods[3] ~ 55 +- 2
"""


def expected(alpha=ALPHA, seen=(0, 1, 2), free=()):
    """The statistic, and the tests of the shares. Each of `free` may be off, at the cost of all others."""
    prior, rows = stats.dirichlet(alpha), list(seen)
    imbalance, directions = READ[rows] - SEEN[rows] @ prior.mean(), SEEN[rows] @ prior.cov()
    weight = np.linalg.inv(directions @ SEEN[rows].T + 0.02**2 * np.eye(len(rows)))
    for i in free:
        pull = weight @ directions[:, i]
        weight = weight - np.outer(pull, pull) / (pull @ directions[:, i])
    with np.errstate(all="ignore"):
        tests = np.abs(imbalance @ weight @ directions) / np.sqrt(np.diag(directions.T @ weight @ directions))
    return imbalance @ weight @ imbalance, tests


def test_the_tests_are_those_of_the_singular_covariance():
    model, (statistic, tests) = loads(MODEL), expected()
    result = model.wls()
    assert (result.global_test.dof, model.check().redundancy) == (3, 3)
    assert result.global_test.statistic == pytest.approx(statistic)
    assert [result[name].test for name in NAMES] == pytest.approx(tests)
    assert [result[name].measured_sd ** 2 for name in NAMES] == pytest.approx(stats.dirichlet(ALPHA).var())


def test_a_nodal_test_has_the_variance_of_the_share():
    result = loads(MODEL).wls({"q": None, "r": None})
    assert list(result.nodal_tests.values()) == pytest.approx([0.25 / np.sqrt(0.24 / 101 + 0.02**2)])
    assert result.measurement_critical == pytest.approx(stats.norm.isf(0.025))


@pytest.mark.parametrize("free", [(0,), (0, 3), (0, 1, 2)])
def test_dropped_shares_leave_the_ratios_of_the_others(free):
    test = loads(MODEL).wls(drop=[NAMES[i] for i in free]).global_test
    assert (test.dof if test else 0) == 3 - len(free)
    if len(free) < 3:
        assert test.statistic == pytest.approx(expected(free=free)[0])


def test_elimination_removes_the_share_that_is_off():
    result = loads(MODEL).wls(eliminate=True)
    assert result.eliminated == ["x[a]"]
    assert (result.global_test.statistic, result.global_test.dof) == pytest.approx((expected(free=[0])[0], 2))
    assert result["x[a]"].bias == pytest.approx(0.4 - result["x[a]"].value)


def test_rows_with_gaps_and_a_changing_concentration():
    data = {"q": np.tile([0.11, np.nan], 20), "k": np.tile([40.0, 90.0], 20)}
    rows = loads(MODEL).wls_rows(data)
    wanted = expected(), expected(np.array([90.0, 30, 20, 10]), seen=(0, 2))
    assert rows.dof[:2].tolist() == [3, 2]
    assert rows.statistic[:2] == pytest.approx([statistic for statistic, _ in wanted])
    assert rows.tests["x[b]"][:2] == pytest.approx([tests[1] for _, tests in wanted])


@pytest.mark.parametrize("options", [{}, {"drop": ["t[goods,3]"]}, {"eliminate": True}])
def test_two_shares_are_a_beta(options):
    text = YEARS + "scrap[3] ~ 44 +- 2\n"
    ours = loads(text + "prior t ~ dirichlet(goods=80, scrap=20)").wls(**options)
    beta = loads(text + "prior t[goods, y] ~ beta(a=80, b=20) for y in year").wls(**options)
    assert ours.global_test == pytest.approx(beta.global_test, rel=1e-5)
    assert ours.measurement_critical == beta.measurement_critical
    for name in ("t[goods,1]", "t[goods,3]", "ore[3]"):
        for field, value in beta[name]._asdict().items():
            wanted = pytest.approx(value, rel=1e-5) if isinstance(value, float) else value
            assert getattr(ours[name], field) == wanted, (name, field)
