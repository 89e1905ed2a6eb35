"""Means of --every over readings that are uneven in time; and tags where no table is read."""

import numpy as np
import pytest
from helpers import codes, message, model, recon

import reconlang

PAIR = 'a ~ ? +- 1% tag "FI-1.PV"; b ~ ? +- 1% tag "FI-2.PV"; a = b'


def export(tmp_path, readings):
    """From a tag, minutes and a value for each reading."""
    start = np.datetime64("2026-03-17T00:00")
    lines = [f"{start + np.timedelta64(int(minutes), 'm')},{tag},{value}" for tag, minutes, value in readings]
    (path := tmp_path / "export.csv").write_text("\n".join(["Timestamp,TagName,Value", *lines]))
    return path


@pytest.mark.parametrize(
    ("gaps", "is_warned"), [((), False), ((2, 3), True), ((0, 1), True), ((20, 21), True)]
)
def test_gaps_on_the_day_of_a_shutdown(tmp_path, gaps, is_warned):
    """The plant runs for 8 hours of 24, so the mean over time is a third of 100."""
    hours = [(tag, hour) for tag in "ab" for hour in range(24) if tag == "a" or hour not in gaps]
    path = export(tmp_path, [(tag, 60 * hour, 100 * (hour < 8)) for tag, hour in hours])
    rows = model(PAIR).wls_rows(reconlang.DataFile(path, every="1d"))
    assert ("uneven-readings" in codes(rows)) == is_warned
    if is_warned:
        text = message(rows, "uneven-readings")
        over_time = float(text.partition(", but ")[2].split()[0])
        assert "'b' for 2026-03-17" in text and over_time == pytest.approx(100 / 3, rel=0.03)


def test_uneven_readings_of_a_steady_plant_raise_no_warning(tmp_path):
    rng = np.random.default_rng(0)
    times = [(tag, minutes) for tag in "ab" for minutes in np.flatnonzero(rng.random(30_000) < 0.1)]
    path = export(tmp_path, [(*own, rng.normal(100, 3)) for own in times])
    assert "uneven-readings" not in codes(model(PAIR).wls_rows(reconlang.DataFile(path, every="1h")))


def test_rows_that_cannot_be_checked_are_warned_of_once_and_before_they_are_solved(tmp_path, monkeypatch):
    (tmp_path / "m.recon").write_text(PAIR.replace("; ", "\n"))
    job = "wls", tmp_path / "m.recon", "--data", export(tmp_path, [("ab"[k % 2], k, 100) for k in range(20)])
    assert recon(*job).err.count("Few readings share a time") == 1

    def fail(*_, **__):
        raise MemoryError

    monkeypatch.setattr("reconlang.runtime.wls.table.TableSolver.solve_each", fail)
    assert "Few readings share a time" in recon(*job).err


def test_a_tag_stands_for_its_name_in_options_and_in_a_package():
    from reconlang.runtime.solvers import Solvers

    packaged = Solvers(model(PAIR).system)
    assert packaged.wls({"FI-1.PV": 100, "FI-2.PV": 90}, drop="FI-2.PV")["b"].value == pytest.approx(100)
    assert packaged.wls_rows({"FI-1.PV": [100.0], "b": [np.nan]}).values["b"] == pytest.approx([100])
    with pytest.raises(reconlang.InputError, match="Two columns stand for 'a'"):
        packaged.wls_rows({"FI-1.PV": [100.0], "a": [90.0], "b": [95.0]})
