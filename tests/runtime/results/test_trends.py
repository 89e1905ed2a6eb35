"""Findings over rows, where noise is slow, a bound comes and goes, or a meter freezes."""

import numpy as np
import pytest
from helpers import model, recon
from scipy.signal import lfilter

CHAIN = "a ~ ? +- 1; b ~ ? +- 1; c ~ ? +- 1; d ~ ? +- 1; a = b; b = c; c = d"


def slow_noise(seed, rows=600, correlation=0.9):
    shocks = np.random.default_rng(seed).standard_normal((4, rows + 100)) * (1 - correlation**2) ** 0.5
    return dict(zip("abcd", 100 + lfilter([1], [1, -correlation], shocks)[:, 100:]))


def findings(plant, columns):
    return {name: meter["finding"] for name, meter in plant.wls_rows(columns).meters.items()}


def test_slow_noise_accuses_few_meters_and_hides_no_drift():
    plant, accused, found = model(CHAIN), 0, 0
    for seed in range(100):
        columns = slow_noise(seed)
        accused += any(findings(plant, columns).values())
        columns["b"] = columns["b"] + np.linspace(0, 6, 600)
        found += next(iter(findings(plant, columns).items())) == ("b", "drifting")
    assert accused <= 8 and found >= 90


@pytest.mark.parametrize("first", [300, 540])
def test_a_step_is_not_taken_for_slow_noise(first):
    columns = slow_noise(0, correlation=0)
    columns["c"][first:] += 4
    assert findings(model(CHAIN), columns)["c"] == "drifting"


@pytest.mark.parametrize("rows", [20, 600])
def test_a_bound_that_comes_and_goes_accuses_nobody(rows, backend):
    plant = model("a ~ ? +- 1; b ~ ? +- 1; c ~ ? +- 1; var loss >= 0; a = b + loss; b = c", backend)
    columns = {name: np.tile(column, 10) for name, column in slow_noise(1, rows, 0).items() if name != "d"}
    if rows == 600:
        assert findings(plant, columns) == dict.fromkeys("abc")
    columns["a"] -= 5  # now it is always active, and a does read low
    assert findings(plant, columns)["a"] == "biased"


def moving_plant(rows=300):
    return {
        name: column + 8 * np.sin(np.arange(rows) / 15) for name, column in slow_noise(2, rows, 0).items()
    }


@pytest.mark.parametrize("eliminate", [False, True])
def test_a_frozen_meter_is_named_with_its_rows(eliminate):
    columns = moving_plant()
    columns["b"][120:200] = columns["b"][120]
    columns["b"][150] = np.nan
    rows = model(CHAIN).wls_rows(columns, eliminate=eliminate)
    assert (next(iter(rows.meters)), rows.meters["b"]["finding"]) == ("b", "frozen")
    assert [meter["frozen_rows"] for meter in rows.meters.values()] == [[[121, 200]], [], [], []]
    assert "b is frozen in rows 121 to 200" in str(rows)


def test_one_value_in_a_steady_plant_is_not_frozen():
    columns = slow_noise(3, 300, 0)
    columns["b"][100:] = 100
    assert findings(model(CHAIN), columns) == dict.fromkeys("abcd")


@pytest.mark.parametrize(("value", "finding"), [(7.0, "frozen"), (0.0, None)])
def test_a_meter_in_no_balance_is_frozen_unless_it_is_shut(value, finding):
    columns = moving_plant() | {"e": np.random.default_rng(0).normal(7, 1, 300)}
    columns["e"][200:] = value
    assert findings(model(CHAIN + "; e ~ ? +- 1"), columns)["e"] == finding


def test_blocks_of_a_file_give_the_findings_of_the_whole(tmp_path, monkeypatch):
    columns = moving_plant()
    columns["b"][120:200], columns["d"] = 100, columns["d"] + 2
    (tmp_path / "m.recon").write_text(CHAIN.replace("; ", "\n"))
    np.savetxt(
        tmp_path / "d.csv",
        np.column_stack(list(columns.values())),
        "%.17g",
        ",",
        header="a,b,c,d",
        comments="",
    )
    monkeypatch.setattr("reconlang.tables.cells.BLOCK_CELLS", 200)
    streamed = recon("wls", tmp_path / "m.recon", "--data", tmp_path / "d.csv", "--json").json["meters"]
    for name, meter in model(CHAIN).wls_rows(columns).meters.items():
        assert streamed[name].pop("frozen_rows") == meter.pop("frozen_rows")
        assert streamed[name] == pytest.approx(meter)


TWO_CHAINS = CHAIN + "; " + CHAIN.translate(str.maketrans("abcd", "wxyz"))


def two_plants(seed):
    others = dict(zip("wxyz", slow_noise(seed + 1000, 300, 0).values()))
    wave = 8 * np.sin(np.arange(300) / 15)
    return {name: column + wave for name, column in (slow_noise(seed, 300, 0) | others).items()}


def test_each_separate_fault_is_named_and_its_neighbours_are_not():
    plant, right = model(TWO_CHAINS), 0
    for seed in range(20):
        columns = two_plants(seed)
        columns["b"] += 4
        columns["y"] += np.linspace(0, 5, 300)
        right += sorted(plant.wls_rows(columns).findings.blamed) == ["b", "y"]
    text = str(plant.wls_rows(columns))
    assert right >= 19 and "meter b stands out as biased" in text and "meter y stands out as drifting" in text


@pytest.mark.parametrize("drop", [(), "b"])
def test_a_frozen_meter_does_not_hide_a_bias_elsewhere(drop):
    columns = two_plants(0) | {"hour": [f"h{k}" for k in range(300)]}
    columns["b"][120:200], columns["y"] = columns["b"][120], columns["y"] + 3
    rows = model(TWO_CHAINS).wls_rows(columns, drop=drop)
    assert rows.findings.blamed == ["b", "y"] and "The meter y stands out as biased" in str(rows)
    assert "rows 121 to 200 (h120 to h199)" in str(rows)


def test_a_shutdown_is_told_from_a_dead_meter():
    plant, columns = model(CHAIN.replace("+- 1", "+- 1%")), slow_noise(4, 300, 0)
    columns["a"][50:60] = 0.01
    assert "shutdown" not in str(plant.wls_rows(columns))
    for name, stray in zip("bcd", (0.1, 0.2, 0.3)):
        columns[name][50:60] = stray
    assert "In 10 rows far off, many meters read nearly 0" in str(plant.wls_rows(columns))
