"""`split`, `prior` and their distributions, as least squares and fuzzy read them."""

import numpy as np
import pytest
from scipy import stats

import reconlang
from reconlang import InputError
from reconlang.runtime.problem.data import Revision, readings_of, revise
from reconlang.runtime.problem.measurements import snapshot

SHOP = """
flow ore: outside -> Shop
flow goods: Shop -> outside
flow scrap: Shop -> outside
flow dust: Shop -> outside
split t: Shop
"""
NOISE = "prior q ~ 100 +- 30\nprior noise ~ uniform(0.05, 0.15)\n"


def loads(text):
    return reconlang.loads(text, "numpy")


def measurements(text, data=None):
    model = loads(text)
    return snapshot(model.system, revise(model.system, Revision(), readings_of(data or {})))


def test_a_split_gives_flows_from_shares():
    result = loads(SHOP + "ore ~ 100 +- 10\nt[goods] ~ 0.3 +- 0.03\nt[dust] ~ 0.1 +- 0").wls()
    assert (result["scrap"].value, result["t[scrap]"].value) == pytest.approx((60, 0.6))
    assert result["scrap"].sd == pytest.approx(np.hypot(6, 3))


def test_shares_in_percent_of_flows_in_several_units():
    text = """
    flow a: outside -> P unit "t/a"
    flow b: P -> outside unit "kt/a"
    flow c: P -> outside unit "t/a"
    split t: P unit "%"
    a ~ 4000 +- 10
    prior t ~ dirichlet(c=3, b=1)
    """
    result = loads(text).wls()
    assert [result[name].value for name in ("b", "c", "t[b]")] == pytest.approx([1, 3000, 25])
    assert result["t[b]"].sd == pytest.approx(100 * stats.beta(1, 3).std())


def test_least_squares_reads_the_mean_and_covariance_of_a_dirichlet():
    exact = stats.dirichlet([3, 2, 0.5])
    text = (
        SHOP
        + "prior ore ~ 100 +- 0\nprior t ~ dirichlet(dust=0.5, goods=3, scrap=2)\nvar d\nd = goods - dust"
    )
    result = loads(text).wls()
    shares = [result[f"t[{name}]"] for name in ("goods", "scrap", "dust")]
    assert [share.value for share in shares] == pytest.approx(exact.mean())
    assert [share.sd**2 for share in shares] == pytest.approx(exact.var())
    weights = np.array([100, 0, -100])
    assert result["d"].sd ** 2 == pytest.approx(weights @ exact.cov() @ weights)


def test_a_dirichlet_on_a_plain_variable_adds_up_to_one():
    result = loads("set s = {a, b}\nvar x[s]\nprior x ~ dirichlet(a=2, b=6)\nx[a] ~ 0.5 +- 0").wls()
    assert result["x[b]"].value == pytest.approx(0.5)


def test_indexed_flows_have_shares_for_each_member():
    text = """
    set year = 1..2
    flow a[year]: outside -> P
    flow b[year]: P -> outside
    flow c[year]: P -> outside
    split t: P
    prior a[y] ~ 100 +- 1 for y in year
    prior t[y] ~ dirichlet(b=y, c=3) for y in year
    """
    result = loads(text).wls()
    assert [result[name].value for name in ("b[1]", "b[2]", "t[c,2]")] == pytest.approx([25, 40, 0.6])


@pytest.mark.parametrize(
    ("line", "share"),
    [("split t: Market", "t[trade_S,N]"), ("split t[r]: Market[r] for r in region", "t[N,trade_S]")],
)
def test_indexed_nodes_have_shares(line, share):
    text = f"""
    set region = {{N, S}}
    flow made[r]: outside -> Market[r] for r in region
    flow used[r]: Market[r] -> outside for r in region
    flow trade[a, b]: Market[a] -> Market[b] for a in region, b in region if a != b
    {line}
    made[r] ~ 100 +- 1 for r in region
    trade[S, N] ~ 20 +- 1
    prior t[N] ~ dirichlet(used=3, trade_S=1)
    """
    result = loads(text).wls()
    assert (result[share].value, result["used[S]"].value) == pytest.approx((0.25, 110))


@pytest.mark.parametrize(
    ("written", "level"), [("100 */ 2", 0.95), ("100 */ 2 at 68%", 0.68), ("? */ 2", 0.95)]
)
def test_a_factor_spans_its_level(written, level):
    prior = measurements(f"x ~ {written}", {"x": 100}).priors[0]
    assert prior.ppf(np.array([1 - level, 1, 1 + level]) / 2) == pytest.approx([50, 100, 200])


def test_data_replace_the_median_and_the_sd():
    text = "x ~ lognormal(median=100, gsd=1.3)"
    assert measurements(text, {"x": 7}).priors[0].sd == pytest.approx(
        stats.lognorm(np.log(1.3), scale=7).std()
    )
    prior = measurements(text, {"x": (7, 3)}).priors[0]
    assert (prior.ppf(0.5), prior.sd) == pytest.approx((7, 3))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("prior x ~ 1 +- 1\nx ~ 2 +- 1", [(True, 1), (False, 9)]),
        ("prior x ~ ? +- 1\nx ~ 2 +- 1", [(False, 2), (True, 9)]),
        ("prior x ~ 1 +- 1", [(True, 9)]),
    ],
)
def test_what_data_revise(text, expected):
    found = measurements(text, {"x": 9})
    assert list(zip(found.is_prior, found.mean[0])) == expected


@pytest.mark.parametrize(
    ("sd", "expected"), [("noise * reading", 8), ("2 + noise * reading", 10), ("noise", 0.1)]
)
def test_an_sd_that_depends_on_a_prior(sd, expected):
    text = NOISE + f"q ~ ? +- {sd}"
    result = loads(text).wls({"q": 80})
    assert result["q"].sd == pytest.approx((30**-2 + expected**-2) ** -0.5)
    assert "fixed-sd" in [note.code for note in result.diagnostics]
    found = measurements(text, {"q": 80})
    (own,) = found.variable_sds
    x = np.array([[100, 0.1, expected / own.factor]])
    assert own.variable == 2
    assert found.system.evaluate(x, found.constant_table).residual == pytest.approx(0)


def test_rows_and_fuzzy_read_a_prior_as_an_observation():
    model = loads(NOISE + "q ~ ? +- noise * reading")
    assert model.wls_rows({"q": [100.0, 300.0]}).values["q"] == pytest.approx([100, 200])
    assert model.fuzzy({"q": 100})["q"].value == pytest.approx(100)


def test_the_new_words_are_still_names():
    result = loads("prior ~ 1 +- 1\nsplit ~ 2 +- 1\nvar balance\nbalance = prior + split").wls()
    assert result["balance"].value == pytest.approx(3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHOP + "prior t ~ dirichlet(goods=1, scrap=1)", "no concentration for dust"),
        (SHOP + "prior t ~ dirichlet(goods=1, scrap=1, dusk=1)", "no share called 'dusk'"),
        (SHOP + "prior t ~ dirichlet(1, 1, 1)", "by name"),
        (SHOP + "prior t ~ dirichlet(goods=1, scrap=1, dust=0)", "above 0"),
        (SHOP + "split s: Shopp", "No flow leaves"),
        ("prior x ~ 1 +- 1\nprior x ~ 2 +- 1", "already has a prior"),
        ("prior x ~ 1 +- 1\npryor y ~ 2 +- 1", "cannot start with 'pryor'"),
        ("s ~ 1 +- 1\nx ~ 1 +- s", "has no prior"),
        ("x ~ 100 */ 0.5", "factor above 1"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        loads(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NOISE + "q ~ student_t(df=4, loc=105, scale=noise * 105)", "only in the sd of a normal observation"),
        ("prior noise ~ lognormal(median=0,05, gsd=2)", "decimal comma, write 0.05"),
        ("a ~ normal(10, 2,5)", "decimal comma, write 2.5"),
        (SHOP + "prior t ~ dirichlet(goods=1,5, scrap=1, dust=1)", "decimal comma, write 1.5"),
        ("a ~ lognormal(100,2)", "keywords are required"),
    ],
)
def test_a_slip_in_a_distribution_is_named(text, message):
    with pytest.raises(InputError, match=message):
        loads(text)


def test_a_result_suggests_an_element_of_an_indexed_variable():
    result = loads("set year = 2015..2016\nsold[y] ~ 1 +- 1 for y in year").wls()
    with pytest.raises(KeyError, match=r"such as 'sold\[2015\]'"):
        result["sold"]
