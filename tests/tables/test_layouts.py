"""Each file says the same as a clean table, the way some historian or office writes it."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import codes, message, model, recon
from layouts import CLEAN, GAP, INDEXED, MEAN_OF_HOUR, PLANT, REFUSED, WASTE, WITH_GAP
from pytest import approx

import reconlang
from reconlang import DataFile

FULL = {"feed": [101.5, 111.5], "top": [60.5, 66.5]}


@pytest.fixture(params=["csv module", "polars"])
def write(request, tmp_path, monkeypatch):
    if request.param == "polars":
        monkeypatch.setattr("reconlang.tables.cells.MANY_CELLS", 0)

    def written(content, name="data.csv", **options):
        (tmp_path / name).write_text(content, encoding="utf-8")
        return DataFile(tmp_path / name, **options)

    return written


def rows_of(data, text=PLANT):
    return model(text).wls_rows(data)


def assert_readings(rows, expected):
    assert {name: rows.measured[name].tolist() for name in expected} == {
        name: approx(values, nan_ok=True) for name, values in expected.items()
    }


def labels(rows):
    return list(next(iter(rows.labels.values())))


@pytest.mark.parametrize("form", CLEAN)
def test_layouts_of_rows(write, form):
    rows = rows_of(write(CLEAN[form]))
    assert_readings(rows, FULL)
    assert ("summary-row" in codes(rows)) == ("summary" in form)
    assert [d for d in rows.diagnostics if d.severity != "note" and d.code != "summary-row"] == []


@pytest.mark.parametrize("form", WITH_GAP)
def test_a_bad_reading_is_a_gap(write, form):
    assert_readings(rows_of(write(WITH_GAP[form], missing=-9999)), GAP)


@pytest.mark.parametrize("form", MEAN_OF_HOUR)
def test_means_over_periods(write, form):
    rows = rows_of(write(MEAN_OF_HOUR[form], every="1h"))
    assert_readings(rows, FULL)
    assert [label[:16] for label in labels(rows)] == ["2026-03-13 08:00", "2026-03-13 09:00"]


@pytest.mark.parametrize(("content", "every", "words"), REFUSED)
def test_what_is_ambiguous_is_refused_with_the_cure(write, content, every, words):
    with pytest.raises(reconlang.InputError, match=words):
        rows_of(write(content, every=every))


@pytest.mark.parametrize("form", INDEXED)
def test_layouts_with_indices(write, form):
    result = model(WASTE).wls(write(INDEXED[form], skip_unknown="unknown" in form))
    assert [record.measured for record in result.values()] == approx([100, 110, 50, None])
    assert ("skipped-unknown" in codes(result)) == ("unknown" in form)
    assert [
        d for d in result.diagnostics if d.severity != "note" and d.code not in ("summary-row", "no-value")
    ] == []


def test_unknown_members_are_refused_or_counted(write):
    content = INDEXED["unknown members"]
    with pytest.raises(reconlang.InputError, match="Expected AT or NA.*--skip-unknown"):
        model(WASTE).wls(write(content))
    assert "2 members" in message(model(WASTE).wls(write(content, skip_unknown=True)), "skipped-unknown")


@pytest.mark.parametrize(
    "content", ["geo,year,made,made\nAT,2020,1,2\n", "name,geo,2020,2020\nmade,AT,1,2\n"]
)
def test_an_indexed_column_twice(write, content):
    with pytest.raises(reconlang.InputError, match="two columns.*cell D2"):
        model(WASTE).wls(write(content))


@pytest.mark.parametrize(
    "content",
    [
        "Timestamp,Tag,Value\n2026-03-01 08:00,FT-1.PV,101.5\n2026-03-01 08:00,other,3\n",
        "name,value,quality\nfeed,101.5,Good\ntop,0,Bad\n",
        "name,value\n,kg/h\nfeed,101500\n",
        "Unit: kg/h\n\nname,value\nfeed,101500\nTotal,101500\n",
        "name,value\nfeed,101500 kg/h\n",
        "name,value,quality\nfeed,101.5,2\ntop,,0\n",
        "name,value\nfeed,101.5\n\nSummary\nname,value\nfeed,5\n",
        "code,value\nfeed,101.5\n",
    ],
)
def test_snapshots(write, content):
    result = model(PLANT).wls(write(content))
    assert (result["feed"].measured, result["top"].measured) == (approx(101.5), None)


def test_other_tags_get_one_note(write):
    rows = rows_of(write(CLEAN["PI, by time"]))
    assert [d.message for d in rows.diagnostics if "tag" in d.message] == [
        "Skipped 1 tag that the model does not use: 'TI-9.PV'."
    ]


@pytest.mark.parametrize("tag", ["1001", "[default]Area 1/Flow (raw)", "a,b;c", "top", "Value"])
def test_a_tag_can_be_any_text(write, tag):
    tags = write(f'Name,Tag\nfeed,"{tag}"\ntop,T\n', "tags.csv")
    wide = f'time,"{tag}",T\n1,101.5,60.5\n2,111.5,66.5\n'
    long = f'time,tag,val\n1,"{tag}",101.5\n1,T,60.5\n2,"{tag}",111.5\n2,T,66.5\n'
    for content in (wide, long):
        assert_readings(rows_of(write(content, tags=tags)), FULL)


@pytest.mark.parametrize("content", ["name,tag\n", "name,tag\n,X\n"])
def test_a_table_that_gives_no_tag_is_refused(write, content):
    with pytest.raises(reconlang.InputError, match="has both a name and a tag"):
        rows_of(write("time,feed,top\n1,101.5,60.5\n", tags=write(content, "tags.csv").source))


def test_the_command_takes_the_options_and_keeps_the_table_of_tags(write, tmp_path):
    (tmp_path / "m.recon").write_text(PLANT.replace("; ", "\n"))
    data = write(
        "time,tag,value,quality\n01/02/2026 08:10,X,5,1\n02/01/2026 08:20,X,7,1\n02/01/2026 08:30,X,9,0\n"
    )
    tags = write("name,tag\nfeed,X\n", "tags.csv").source
    arguments = (
        "wls",
        tmp_path / "m.recon",
        "--data",
        data.source,
        "--tags",
        tags,
        "--every",
        "1d",
        "--good",
        1,
    )
    rows = recon(*arguments, "--dates", "day-first", "--json").json["rows"]
    assert [(row["labels"]["time"], row["variables"]["feed"]["value"]) for row in rows] == [
        ("2026-01-02", 7),
        ("2026-02-01", 5),
    ]
    assert "is an input" in recon(*arguments, "-o", tags).err


@pytest.mark.parametrize(
    ("times", "every", "expected"),
    [
        ("2026-10-25T02:10+02:00|2026-10-25T02:10+01:00|2026-10-25T02:40+01:00", "1h", [1, 2.5]),
        ("2026-10-25T02:10+02:00|2026-10-25T02:10+01:00|2026-10-25T23:40+01:00", "1d", [2]),
        (
            "25.10.2026 02:10|25.10.2026 02:40|25.10.2026 02:10|25.10.2026 02:50|25.10.2026 03:00",
            "1h",
            [1.5, 3.5, 5],
        ),
        ("25.10.2026 01:00|25.10.2026 02:00|25.10.2026 02:00|25.10.2026 03:00", None, [1, 2, 3, 4]),
        ("25.10.2026 02:00|25.10.2026 02:30|25.10.2026 02:00|25.10.2026 02:30", None, [1, 2, 3, 4]),
        ("Sun Nov 01 01:30:00 EDT 2026|Sun Nov 01 01:30:00 EST 2026", "1h", [1, 2]),
        ("2026-03-01T08:10+05:30|2026-03-01T08:50+05:30|2026-03-01T09:10+05:30", "1h", [1.5, 3]),
        ("2026-03-01T08:10+02:00|2026-03-01T06:20Z|2026-03-01T09:10+02:00", "1h", [1.5, 3]),
        ("01/03/2026 08:00|02/03/2026 08:00|28/02/2026 08:00", "1d", [3, 1, 2]),
        ("01/03/2026 08:10|01/03/2026 08:20|01/03/2026 08:14", "15min", [2, 2]),
        ("2026-03-01 23:00|2026-03-01 24:00|2026-03-02 00:30", "1h", [1, 2.5]),
        ("2026-03-01|2026-03-02|2026-03-08", "1w", [1, 2.5]),
        ("2026-01-31|2026-02-01|2026-02-28", "1mo", [1, 2.5]),
        ("08:10|08:20|09:00", "1h", [1.5, 3]),
        ("10|9|11", None, [2, 1, 3]),
        ("Monday|Friday", None, [1, 2]),
        ("2026-06-01 08:00|2026-06-01 08:00|2026-06-01 09:00", None, [1, 2, 3]),
    ],
)
def test_times(write, times, every, expected):
    lines = (f"{time},feed,{k}\n" for k, time in enumerate(times.split("|"), start=1))
    assert_readings(rows_of(write("time,tag,value\n" + "".join(lines), every=every)), {"feed": expected})


def test_labels_claim_no_more_than_the_file_shows(write):
    assert labels(rows_of(write("time,feed\n01/03/2026 08:10,1\n", every="1h"))) == ["01/03/2026 08:00"]
    content = "time,feed\n2026-10-25T02:10+02:00,1\n2026-10-25T02:10+01:00,1\n"
    assert labels(rows_of(write(content, every="1h"))) == ["2026-10-25 02:00+02:00", "2026-10-25 02:00+01:00"]


def test_a_long_table_over_many_blocks_and_files(write, monkeypatch):
    monkeypatch.setattr("reconlang.tables.cells.BLOCK_CELLS", 64)
    start = datetime.datetime(2026, 3, 11)
    times = [f"{start + datetime.timedelta(minutes=20 * k):%d/%m/%Y %H:%M}" for k in range(300)]
    files = [
        write(
            "time,tag,value\n" + "".join(f"{t},{name},{k}\n" for k, t in enumerate(times)), name, every="1h"
        )
        for name in FULL
    ]
    rows = rows_of(files)
    assert_readings(rows, dict.fromkeys(FULL, list(range(1, 300, 3))))
    assert labels(rows)[0] == "2026-03-11 00:00"


@pytest.mark.parametrize(
    "content",
    [
        "feed,feed sd,top\n200,1,60\n200,,60\n200,2%,60\n",
        "feed (kg/h),FT-1.PV StdDev,top\n200000,1000,60\n200000,,60\n200000,4 t/h,60\n",
        "feed,feed_sd (%),top\n200,0.5,60\n200,,60\n200,2,60\n",
        "time,tag,value,sd\n1,feed,200,1\n2,feed,200,\n3,feed,200,2%\n",
    ],
)
def test_an_sd_for_each_row(write, content):
    assert rows_of(write(content)).sd["feed"] == approx([1, 2, 4])


def test_a_constant_in_a_long_table_with_sds(write):
    content = "time,tag,value,sd\n1,a,5,3\n1,k,2,\n2,a,6,\n2,k,3,\n"
    rows = rows_of(write(content), "const k = 1; a ~ ? +- 1; var b; b = k * a")
    assert (rows.values["b"], rows.sd["b"]) == (approx([10, 18]), approx([6, 3]))


def test_one_row_with_an_sd_is_a_snapshot(write):
    assert model(PLANT).wls(write("feed,feed sd\n200,2%\n"))["feed"].sd == approx(4)


def test_columns_that_only_look_like_a_unit_or_a_quality(write):
    rows = rows_of(write("time,unit,status,by,feed,top\n1,1,running,Max,101.5,60.5\n2,2,0,Li,111.5,66.5\n"))
    assert_readings(rows, FULL)
    assert list(rows.labels) == ["time", "unit", "status", "by"]


def test_a_unit_for_the_row_passes_over_what_it_cannot_measure(write):
    rows = rows_of(write("feed,T,unit\n1000,20,kg/h\n"), PLANT + '; T ~ ? +- 1 unit "°C"')
    assert_readings(rows, {"feed": [1], "T": [20]})
    assert "no unit for T" in message(rows, "unit")


def test_a_unit_in_a_title_is_warned_of(write):
    assert "'Unit: kg/h'" in message(rows_of(write("All flows in kg/h\ntime,feed,top\n1,2,3\n")), "unit")
    assert "not read here" in message(rows_of(write("time,feed\n08:00,1\nUnit: kg/h\n09:00,9\n")), "unit")


def test_many_cells_with_units(write):
    content = "time;feed\n" + "".join(f"{k};{k},5 kg/h\n" for k in range(300)) + "300;2 t/h\n301;Bad\n"
    assert_readings(rows_of(write(content)), {"feed": [*((np.arange(300) + 0.5) / 1000), 2, np.nan]})


@pytest.mark.parametrize("header", ["a (T/H),b (KG/H)", "a (t/h),b (KG/H)", "a (KT),b (t)", "a (oz),b (koz)"])
def test_unlike_units_for_a_model_with_none(write, header):
    text = "a ~ ? +- 1; b ~ ? +- 1; a = b"
    with pytest.raises(reconlang.InputError, match="no units to convert to"):
        rows_of(write(header + "\n1,1\n"), text)
    assert "wt%" in message(rows_of(write("a (T/H),b (wt%)\n1,1\n"), text), "unit")
    assert "unit" not in codes(rows_of(write("a (T/H),b (t/h)\n1,1\n"), text))


def test_frames_and_mappings():
    times = pd.to_datetime(["2026-03-13 08:00"] * 2 + ["2026-03-13 09:00"] * 2)
    long = {"time": times.to_numpy(), "tag": ["FT-1.PV", "top"] * 2, "value": [101.5, 60.5, 111.5, 66.5]}
    zoned = pd.DataFrame(long).assign(time=times.tz_localize("Europe/Vienna"))
    for table in (long, pd.DataFrame(long), pd.DataFrame(long).set_index("time"), pl.DataFrame(long), zoned):
        assert_readings(rows_of(table), FULL)
        assert_readings(rows_of(DataFile(table, every=datetime.timedelta(days=1))), {"feed": [106.5]})
    assert_readings(
        rows_of({"FT-1.PV": [101.5, 111.5], "top": [60.5, 0], "top quality": ["Good", "Bad"]}), GAP
    )
    assert_readings(rows_of(DataFile({"X": FULL["feed"], "top": FULL["top"]}, tags={"feed": "X"})), FULL)
    assert rows_of({"feed": [200, 200], "feed sd": ["2%", None]}).sd["feed"] == approx([4, 2])
    assert model(PLANT).wls({"FT-1.PV": 5, "top": np.ma.masked})["feed"].value == 5


@pytest.mark.parametrize("name", ["feed", "FT-1.PV"])
def test_masks_and_dates_are_kept(tmp_path, name):
    times = np.array(["2026-03-13T08:00", "2026-03-13T09:00"], dtype="datetime64[ns]")
    rows = rows_of({"time": times, name: FULL["feed"], "top": np.ma.array([60.5, 0], mask=[False, True])})
    assert_readings(rows, GAP)
    assert rows.to_frame()["time"].tolist() == list(pd.to_datetime(times))
    reconlang.save(rows, tmp_path / "out.xlsx")
    reconlang.save(rows, tmp_path / "out.csv")
    written = pd.read_excel(tmp_path / "out.xlsx")["time"][0], pd.read_csv(tmp_path / "out.csv")["time"][0]
    for label in (*written, rows.to_dict()["rows"][0]["labels"]["time"]):
        assert pd.Timestamp(label) == times[0] and "2026-03-13" in str(label)
    assert "2026-03-13" in repr(rows)
