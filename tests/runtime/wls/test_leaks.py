"""Leaks beside biased meters, in one snapshot and over rows."""

import numpy as np
import pytest
from helpers import codes, message, model
from pytest import approx

NODES = ["outside", "Pump", "Heater", "Pipeline", "Cooler", "Tank", "outside"]
FLOWS = "; ".join(f"flow {name}: {a} -> {b}" for name, a, b in zip("abcdef", NODES, NODES[1:]))
LINE = f"{FLOWS}; " + "; ".join(f"{name} ~ 100 +- 1" for name in "abcdef")
LOST = dict.fromkeys("def", 90)


def test_a_leak_is_the_difference_of_the_means_on_both_sides(algebra):
    result = model(LINE).wls(LOST | {"a": 100.6}, eliminate=True)
    assert (result.eliminated, result.global_test.dof, result["f"].value) == ([], 4, approx(90))
    assert result.to_dict()["leaks"] == [
        {"equation": "Pipeline", "size": approx(10.2), "sd": approx((2 / 3) ** 0.5)}
    ]
    assert "Pipeline is leaking: it loses 10.20 ± 0.82" in str(result)


def test_no_leak_is_reported_without_elimination_or_for_a_biased_meter():
    assert model(LINE).wls(LOST).to_dict()["leaks"] == []
    result = model(LINE).wls({"c": 110}, eliminate=True)
    assert (result.eliminated, result.leaks) == (["c"], [])


def test_at_a_boundary_meter_the_leak_is_only_an_alternative():
    result = model(LINE).wls({"a": 110}, eliminate=True)
    assert (result.eliminated, result.leaks) == (["a"], [])
    assert "A leak at Pump would look the same" in message(result, "eliminated")


def test_a_leak_and_a_bias_together():
    result = model(LINE).wls(LOST | {"b": 112}, eliminate=True)
    assert (result.eliminated, result.leaks) == (["b"], [("Pipeline", approx(10), approx((5 / 6) ** 0.5))])


def test_a_leak_has_the_unit_of_its_first_flow_and_leaves_other_equations_alone(backend):
    text = FLOWS.replace("; ", ' unit "t/h"; ') + ' unit "kg/h"; f ~ 90000 +- 1000; '
    text += "; ".join(f"{name} ~ {LOST.get(name, 100)} +- 1" for name in "abcde")
    result = model(f'{text}; const k = 2; var y unit "t/h"; x ~ 3 +- 0.1; y = k*x*e', backend).wls(
        eliminate=True
    )
    assert (result.leaks[0].size, result["y"].value) == approx((10, 540))


def test_a_leak_that_makes_no_meter_suspect():
    nodes = ["outside", *(f"N{k}" for k in range(19)), "outside"]
    flows = (
        f"flow f{k}: {a} -> {b}; f{k} ~ {100 - 3 * (k > 9)} +- 1"
        for k, (a, b) in enumerate(zip(nodes, nodes[1:]))
    )
    plant = model("; ".join(flows))
    assert "suspect" not in codes(plant.wls())
    assert plant.wls(eliminate=True).leaks == [("N9", approx(3), approx(0.2**0.5))]


def rows_with(loss, count=400):
    rng = np.random.default_rng(0)
    flow = 100 + 10 * np.sin(np.arange(count) / 20)
    columns = {name: flow - loss * (name in LOST) + rng.standard_normal(count) for name in "abcdef"}
    for column in columns.values():
        column[rng.random(count) < 0.02] = np.nan
    return columns


@pytest.mark.parametrize("options", [{}, {"eliminate": True}, {"loss": "fair"}], ids=str)
@pytest.mark.parametrize("loss", [2, 15, np.linspace(0, 6, 400)], ids=["small", "large", "growing"])
def test_over_rows_the_balance_is_blamed_and_not_its_meters(loss, options):
    rows = model(LINE).wls_rows(rows_with(loss), **options)
    assert [name for name, balance in rows.balances.items() if balance["finding"] == "leaking"] == [
        "Pipeline"
    ]
    assert rows.balances["Pipeline"]["size"] == approx(np.mean(loss), rel=0.06)
    assert [meter["finding"] for meter in rows.meters.values()] == [None] * 6
    assert "Pipeline is leaking" in str(rows)


def test_over_rows_a_biased_meter_is_still_found_beside_a_leak():
    columns = rows_with(4)
    columns["e"] += 3
    rows = model(LINE).wls_rows(columns)
    assert (next(iter(rows.meters)), rows.meters["e"]["finding"], rows.meters["b"]["finding"]) == (
        "e",
        "biased",
        None,
    )
    assert rows.balances["Pipeline"]["size"] == approx(4, rel=0.06)


def test_over_rows_a_biased_meter_is_no_leak():
    columns = rows_with(0)
    columns["c"] += 3
    assert [balance["finding"] for balance in model(LINE).wls_rows(columns).balances.values()] == [None] * 5


def test_rows_find_the_leaks_that_single_solves_do(backend):
    plant, columns = model(LINE + "; x ~ 2 +- 0.1; var y; y = x*f", backend), rows_with(5, 2000)
    rows = plant.wls_rows(columns, eliminate=True)
    assert rows.general_share < 0.05 and rows.balances["Pipeline"]["leak_rows"] > 1750
    for row in range(0, 400, 40):
        one = plant.wls({name: column[row] for name, column in columns.items()}, eliminate=True)
        assert (rows.values["y"][row], rows.sd["y"][row]) == approx((one["y"].value, one["y"].sd))


def test_a_leak_that_began_on_the_way_is_called_a_mean_and_growing():
    steady, late = (str(model(LINE).wls_rows(rows_with(loss))) for loss in (3, 6.0 * (np.arange(400) > 200)))
    assert "on average." in steady and "grown" not in steady and "on average. It has grown" in late


def test_a_small_leak_is_not_announced_as_consistent():
    text = " ".join(str(model(LINE).wls_rows(rows_with(1.2), alpha=1e-6)).split())
    assert "together they show a fault" in text and "Pipeline is leaking" in text
