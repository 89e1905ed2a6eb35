import csv
import datetime
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import SAMPLES, codes, find, load, message, model, recon, values
from pytest import approx
from workbooks import write_workbook

import reconlang

PLANT = 'feed ~ ? +- 10 unit "kg/h"; Öl ~ ? +- 2 unit "kg/h"; var rest unit "kg/h"; feed = Öl + rest'
CLEAN = "time,feed,Öl\nNA,1234.5,20.25\n007,1100,\n"
FORMS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows code page": CLEAN.encode("cp1252"),
    "DOS code page": CLEAN.encode("cp850"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": "time;feed;Öl\nNA;1234,5;20,25\n007;1100;\n".encode(),
    "thousands with points": "sep=;\ntime;feed;Öl\nNA;1.234,5;20,25\n007;1.100;\n".encode(),
    "thousands with commas": 'time,feed,Öl\nNA,"1,234.5",20.25\n007,"1,100",\n'.encode(),
    "thousands with spaces": "time;feed;Öl\nNA;1\u202f234,5;20,25\n007;1 100;\n".encode(),
    "title": ("Plant report, March\nfeed\n\n" + CLEAN).encode(),
    "empty rows and columns": ",,,,\n,time,,feed,Öl,\n\n,NA,,1234.5,20.25,\n,,,,\n,007,,1100,,\n\n".encode(),
    "stray spaces": ' time , "feed" ,Öl\u00a0\nNA , 1234.5 , 20.25 \n 007,1100, \n'.encode(),
    "letter case": CLEAN.replace("feed,Öl", "FEED,öl").encode(),
    "units in the header": "time,feed (t/h),Öl [g/h]\nNA,1.2345,20250\n007,1.1,\n".encode(),
    "units in capitals": "time,FEED (KG/H),ÖL (KG/H)\nNA,1234.5,20.25\n007,1100,\n".encode(),
    "full-width signs": "time,feed（t/h）,Öl\nNA,１．２３４５,20.25\n007,1.1,\n".encode(),
    "units row": "time,feed,Öl\n,t/h,[kg/h]\nNA,1.2345,20.25\n007,1.1,\n".encode(),
    "repeated header": CLEAN.replace("007", "time,feed,Öl\n007").encode(),
    **{word: f"{CLEAN[:-1]}{word}\n".encode() for word in ("n/a", "-", "#N/A", "Bad", "I/O Timeout")},
}


def rows_from(tmp_path, content, name="data.csv", text=PLANT, **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return model(text).wls_rows(reconlang.DataFile(tmp_path / name, **options))


def snapshot_from(tmp_path, content, text=PLANT):
    (tmp_path / "data.csv").write_text(content, encoding="utf-8")
    return model(text).wls(tmp_path / "data.csv")


def assert_clean(rows):
    assert rows.values["rest"] == approx([1214.25, np.nan], nan_ok=True)
    assert rows.values["feed"] == approx([1234.5, 1100])
    assert {name: list(column) for name, column in rows.labels.items()} == {"time": ["NA", "007"]}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(tmp_path, form):
    assert_clean(rows_from(tmp_path, FORMS[form]))


TABLE = [
    ["Plant report"],
    [],
    [None, "time", "feed", "Öl"],
    [None, "NA", 1234.5, "20.25"],
    [None, "007", 1100, None],
]


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_workbooks_and_the_choice_of_sheet(tmp_path, suffix):
    assert_clean(
        model(PLANT).wls_rows(
            write_workbook(tmp_path / f"one.{suffix}", {"Notes": [["About"]], "March": TABLE})
        )
    )
    path = write_workbook(tmp_path / f"two.{suffix}", {"February": TABLE[:4], "March": TABLE})
    with pytest.raises(reconlang.InputError, match="February and March.*--sheet"):
        model(PLANT).wls_rows(path)
    assert_clean(model(PLANT).wls_rows(reconlang.DataFile(path, sheet="march")))


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_an_sd_cell_formatted_as_a_percentage_is_relative(tmp_path, suffix):
    rows = [[], [None, "name", "value", "sd"], [None, "feed", 200, 0.05], [None, "Öl", 20, 0.05]]
    result = model(PLANT).wls(write_workbook(tmp_path / f"d.{suffix}", {"Data": rows}, percent=[(2, 3)]))
    assert (result["feed"].sd, result["Öl"].sd) == approx((10, 0.05))


def test_dates_in_a_workbook(tmp_path):
    rows = [
        ["time", "day", "year", "feed"],
        *([datetime.datetime(2026, 3, 1, hour), datetime.date(2026, 3, 1), 2026, 1] for hour in (0, 8)),
    ]
    labels = model(PLANT).wls_rows(write_workbook(tmp_path / "d.xlsx", {"Data": rows})).labels
    assert labels == {
        "time": ["2026-03-01 00:00", "2026-03-01 08:00"],
        "day": ["2026-03-01"] * 2,
        "year": ["2026"] * 2,
    }


def test_dataframes():
    frame = pd.DataFrame({"time": ["NA", "007"], "feed (t/h)": [1.2345, 1.1], "Öl": [20.25, None]})
    for variant in (
        frame,
        frame.set_index("time"),
        frame.convert_dtypes(),
        frame.astype(object).fillna("Bad"),
    ):
        assert_clean(model(PLANT).wls_rows(variant))
    snapshot = pd.DataFrame({"name": ["feed", "Öl"], "value": [100, 20], "sd": ["5%", None]})
    assert model(PLANT).wls(snapshot).to_frame().loc[["feed", "Öl"], "sd"].tolist() == approx([5, 2])
    assert model(PLANT).wls_rows(frame).to_frame()["rest (kg/h)"][0] == approx(1214.25)


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [("1,234", "point", 1234), ("1,234", "comma", 1.234), ("1.234", "comma", 1234)],
)
def test_an_ambiguous_number_names_the_cell_and_the_option(tmp_path, cell, decimal, value):
    content = f"Öl;feed\n20;{cell}\n"
    with pytest.raises(reconlang.InputError, match=r"data.csv:2:2.*cell B2.*--decimal"):
        rows_from(tmp_path, content)
    assert rows_from(tmp_path, content, decimal=decimal).values["feed"][0] == approx(value)


def test_a_guess_that_later_rows_contradict_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("reconlang.tables.cells.BLOCK_CELLS", 64)
    with pytest.raises(reconlang.InputError, match="--decimal"):
        rows_from(tmp_path, "feed\tÖl\n" + "1.234\t20\n" * 40 + "1.234\t20,5\n")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("feed,Öl\n12O,1\n", "'12O' in cell A2 is not a number"),
        ("feed,Öl\n1_000,1\n", "not a number"),
        ("feed,Öl\n12,5,1\n", "3 cells, but the header has 2"),
        ("feed,feed\n1,2\n", "two columns"),
        ("feed (kW),Öl\n1,2\n", "cannot be converted"),
        ("fed,Oel\n1,2\n", "Did you mean 'feed'"),
        ("feed (MT/H),Öl\n1,2\n", "ambiguous"),
        ("feed,Öl\n10²,1\n", "not a number"),
        ("feed,Öl\n", "no rows"),
        ("name,value\n", "no rows"),
        ("Gauge,Level\nfeed,1\nÖl,2\n", "Head it 'name'"),
        ("", "empty"),
        ('time,feed\n"a,1\nb,2\nc,3\n', "never closed"),
        (b"\x89PNG\0\0\0\0\0\0\1\2", "not a text file"),
        (b"PK\x03\x04 and no more", "not a workbook"),
    ],
)
def test_bad_tables_name_the_cause(tmp_path, content, words):
    with pytest.raises(reconlang.InputError, match=words):
        rows_from(tmp_path, content)


def test_further_markers_of_a_missing_value(tmp_path):
    assert rows_from(tmp_path, "feed,Öl\n-999,Störung\n5,1\n", missing=["-999", "Störung"]).values[
        "feed"
    ] == approx([np.nan, 5], nan_ok=True)


def test_a_near_miss_is_reported(tmp_path):
    rows = rows_from(tmp_path, "time,feeed,Öl\n1,100,20\n")
    assert "'feeed' is taken as a label. Did you mean 'feed'?" in message(rows, "near-miss")
    assert codes(rows).count("near-miss") == 1


def test_a_row_of_totals_is_skipped(tmp_path):
    rows = rows_from(tmp_path, CLEAN + "TOTAL:,2334.5,20.25\n")
    assert [(d.line, d.column) for d in rows.diagnostics if d.code == "summary-row"] == [(4, 1)]
    assert_clean(rows)
    assert "summary-row" not in codes(rows_from(tmp_path, CLEAN))


def test_mixed_units_need_units_in_the_model(tmp_path):
    with pytest.raises(reconlang.InputError, match="no units to convert to"):
        rows_from(tmp_path, "a (t/h),b (kg/h)\n1,1000\n", text="a ~ ? +- 1; b ~ ? +- 1; a = b")


def test_snapshot_rows_keep_what_they_leave_out(tmp_path):
    text = (
        'const k = 1; a ~ 1 +- 10%; b ~ 2 +- 2; c ~ 3 +- 3; d ~ 4 +- 4; e ~ 5 +- 5; f ~ 6 +- 6 unit "kg"; '
        "var g; g = k"
    )
    content = (
        "Name,Value,SD,Unit,Distribution\nk,7,,,\na,50,,,\nb,,,,\nc,10,1,,\nc,13,2,,\nd,,,,uniform(0, "
        "6)\nf,2,0.1,t,\n"
    )
    result = snapshot_from(tmp_path, content, text)
    expected = [(50, 5), (None, None), (10.6, 0.8**0.5), (3, 3**0.5), (5, 5), (2000, 100), (7, 0)]
    assert [result[name][1:3] for name in "abcdefg"] == [approx(pair) for pair in expected]


def test_a_series_in_the_shape_of_a_snapshot_is_warned_of(tmp_path):
    content = "{},name,value\nMonday,feed,99\nTuesday,feed,101\n"
    assert "merged-rows" in codes(snapshot_from(tmp_path, content.format("shift")))
    assert "merged-rows" not in codes(snapshot_from(tmp_path, content.format("source")))


def test_years_across_the_columns_need_a_name_that_runs_over_them(tmp_path):
    with pytest.raises(reconlang.InputError, match="'k' has no index that runs over 2020"):
        snapshot_from(tmp_path, "name,2020,2021\nk,1,2\n", INDEXED + "; k ~ 1 +- 1")


def test_snapshot_reports_several_faults(tmp_path):
    with pytest.raises(reconlang.InputError) as raised:
        snapshot_from(tmp_path, "name,value,sd\nfead,1,1\nÖl,1,-1\nfeed,x,1\n")
    assert [(d.line, d.column) for d in raised.value.diagnostics] == [(2, 1), (3, 3), (4, 2)]


INDEXED = "set gas = {N2, H2}; set year = 2020..2021; f[g, t] ~ ? +- 1 for g in gas, t in year"


@pytest.mark.parametrize(
    "content",
    [
        'name,value\n"f[N2, 2020]",1\nf[N2,2021],2\nf[H2,2020],3\nf[H2,2021],4\n',
        "name,year,gas,value\nf,2020,N2,1\nf,2021,N2,2\nf,2020,H2,3\nf,2021,H2,4\n",
        "gas,year,f\n,,-\nN2,2020.0,1\nN2,2021.0,2\nH2,2020.0,3\nH2,2021.0,4\n",
        "gas,year,f\nN2,2.02E+03,1\nN2,2.021E+03,2\nH2,2.02E+03,3\nH2,2.021E+03,4\n",
        "gas;year;f\nN2;2,020000e+03;1\nN2;2,021000e+03;2\nH2;2020;3\nH2;2021;4\n",
        "name,gas,2020,2021\nf,N2,1,2\nf,H2,3,4\n",
        "name,gas,2020.0,2021.0\nf,N2,1,2\nf,H2,3,4\n",
        "Flow,year,N2,H2\nf,2020,1,3\nf,2021,2,4\n",
        "Tag,Value,Std Dev\nf[N2,2020],1,1\nf[N2,2021],2,1\nf[H2,2020],3,1\nf[H2,2021],4,1\n",
        "Jahr,Stoff,f\n2020,N2,1\n2021,N2,2\n2020,H2,3\n2021,H2,4\n",
        "f[N2,2020],f[N2,2021],f[H2,2020],f[H2,2021]\n1,2,3,4\n",
    ],
)
def test_indexed_variables(tmp_path, content):
    assert values(
        snapshot_from(tmp_path, content, INDEXED), "f[N2,2020]", "f[N2,2021]", "f[H2,2020]", "f[H2,2021]"
    ) == approx([1, 2, 3, 4])


@pytest.mark.parametrize(
    ("content", "cell"),
    [
        ("gas,year,f\nN2,2020,1\nN2,2.02E+03,2\n", "B3"),
        ("name,gas,year,value\nf,N2,2.02E+03,1\nf,N2,2.02E+03,2\n", "C2"),
        ("name,gas,2.02E+03\nf,N2,1\n", "C1"),
    ],
)
def test_a_year_that_may_have_been_rounded_is_refused(tmp_path, content, cell):
    with pytest.raises(reconlang.InputError, match=f"in cell {cell} may be 2020, or another number"):
        snapshot_from(tmp_path, content, INDEXED)


@pytest.mark.parametrize(
    "content", ["gas,year,f\nN2,2020,1\nO2,2020,2\n", "gas,year,name,value\nN2,2020,f,1\nO2,2020,f,2\n"]
)
def test_an_unknown_index_names_its_cell(tmp_path, content):
    with pytest.raises(reconlang.InputError, match="Cell A3 holds 'O2'. Expected N2 or H2."):
        snapshot_from(tmp_path, content, INDEXED)


@pytest.mark.parametrize("suffix", ["xlsx", "csv"])
@pytest.mark.parametrize(
    "name",
    ["flowsheet_flows", "substance_splitter", "vdi2048", "ammonia", "repeated_readings", "expert_ranges"],
)
def test_an_untouched_template_changes_nothing(tmp_path, name, suffix):
    assert recon("template", find(f"{name}.recon"), "-o", tmp_path / f"t.{suffix}").status == 0
    before, after = load(name).wls(), load(name).wls(tmp_path / f"t.{suffix}")
    assert [record[1:3] for record in after.values()] == [approx(record[1:3]) for record in before.values()]
    assert recon("template", find(f"{name}.recon"), "-o", tmp_path / f"t.{suffix}").status == 2


def test_a_label_is_never_a_formula(tmp_path):
    rows = rows_from(tmp_path, "tag,feed\n=1+1,1\n@x,1\n-5,1\nhttp://a.invalid,1\n")
    for suffix in ("xlsx", "csv"):
        reconlang.save(rows, tmp_path / f"out.{suffix}")
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx")["Results"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as stream:
        assert [row["tag"] for row in csv.DictReader(stream)] == ["'=1+1", "'@x", "-5", "http://a.invalid"]


@pytest.mark.parametrize("method", ["check", "wls", "mcmc", "fuzzy", "compare"])
def test_result_files_hold_the_json_values(tmp_path, method):
    done = recon(
        method, SAMPLES / "flowsheet.recon", "--json", "-o", tmp_path / "r.csv", "-o", tmp_path / "r.xlsx"
    )
    for table in (
        pd.read_csv(tmp_path / "r.csv", index_col="name"),
        pd.read_excel(tmp_path / "r.xlsx", index_col="name", engine="openpyxl"),
    ):
        assert table["class"].to_dict() == {
            name: record["class"] for name, record in done.json["variables"].items()
        }
        if method != "check":
            assert table.loc["m1", "wls_value" if method == "compare" else "value"] == approx(102.4, abs=1.5)


def test_output_never_replaces_an_input(tmp_path):
    (data := tmp_path / "data.csv").write_bytes((SAMPLES / "mixer_rows.csv").read_bytes())
    (os.link if os.name == "nt" else os.symlink)(data, tmp_path / "link.csv")  # there, few may make symlinks
    assert recon("wls", SAMPLES / "mixer.recon", "--data", data, "-o", tmp_path / "link.csv").status == 2
    with pytest.raises(reconlang.InputError, match="is an input"):
        reconlang.save(load("mixer").wls_rows(data), data)
    assert data.read_bytes() == (SAMPLES / "mixer_rows.csv").read_bytes()
