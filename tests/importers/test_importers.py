import json
import math
import re

import pytest
from helpers import recon
from workbooks import write_workbook

import reconlang

TRACE = """\
Vector of variables (Value | Key | Info) =
[
   ?            | FV:2   | F3:Mass flow:Good:2031,
   ?            | FV:20  | F4:Mass flow:Good:2031,
   ?            | BI:0   | P0:Total import:Good:2031,
   60±3         | FV:0   | F1:Mass flow:Good:2031,
   40.5±4       | FV:1   | F2:Mass flow:Good:2031,
   2.5E-01      | TC:1   | P1:Transfer coefficient ∑ -> F3:Good:2031
]

Vector of results (Value | Key | Info) =
[
   1.3±0.2      | FV:0   | F1:Mass flow:Good:2031
]

*** Output of equations (F-Matrix) ***

Legend (Key | Info):
[
   FV:0         | F1:Mass flow:Good:2031
]

Equations:
BI:0 - FV:0 - FV:1 = 0
FV:0 + FV:1 - FV:2 - FV:20 = 0
-FV:2 + 0.5 * TC:1 * BI:0 = 0

Number of iterations: 2

Vector of results (Value | Key | Info) =
[
   77±7         | FV:0   | F1:Mass flow:Good:2031
]
"""
GERMAN_TRACE = (
    TRACE.replace("Vector of variables", "Variablenvektor")
    .replace("Vector of results", "Ergebnisvektor")
    .replace("Legend", "Legende")
    .replace("Equations:", "Gleichungen:")
    .replace("Number of iterations", "Anzahl der Iterationen")
    .replace(".", ",")
)
# Each has 100 ± 5 into the mill, and 90 ± 4.5 out of it.
FLOW_TABLES = {
    "plain": "source,target,value\nOpen pit,Mill,100\nMill,Port-1,90\n",
    "from and to": "Ore in 2031\n\nFrom;To;Amount (t/a)\nOpen pit;Mill;100,0\nMill;Port-1;90,0\nTotal;;190\n",
    "rows add up": "source,target,type,value\nOpen pit,Mill,ore,70\nMill,Port-1,ore,90\nOpen pit,Mill,ore,30\n",
    "matrix": "source,target,value\nMill,Mill,7\nOpen pit,Mill,100\nPort-1,Mill,0\nMill,Port-1,90\n",
    "own sds": "source,target,value,sd\nOpen pit,Mill,70,3\nOpen pit,Mill,30,4\nMill,Port-1,90,\n",
    "percent": "source,target,value,sd (%),unit\nOpen pit,Mill,100,5,t\nMill,Port-1,0.09,5%,kt\n",
    "years": "source,target,year,value\nOpen pit,Mill,2031,100\nMill,Port-1,2031,90\n",
    "a citation": "Source,From,To,Value\nCensus,Open pit,Mill,100\nSurvey,Mill,Port-1,90\n",
    "a year's column": "from,to,2031 (t)\nOpen pit,Mill,100\nfrom,to,2031 (t)\nMill,Port-1,90\nTotal,,190\n",
    "percent with no brackets": "source,target,value,sd %\nOpen pit,Mill,100,5\nMill,Port-1,90,5\n",
}
IN_THE_MILL = (100 / 25 + 90 / 20.25) / (1 / 25 + 1 / 20.25)


@pytest.fixture
def imported(tmp_path):
    def model_of(content, encoding="utf-8", **options):
        (tmp_path / "file.txt").write_text(content, encoding=encoding, newline="\r\n")
        return reconlang.loads(reconlang.import_model(tmp_path / "file.txt", **options), "numpy")

    return model_of


@pytest.mark.parametrize(("trace", "encoding"), [(TRACE, "utf-8"), (GERMAN_TRACE, "utf-16")])
def test_a_trace_becomes_a_model(imported, trace, encoding):
    result = imported(trace, encoding).wls()
    assert (result["FV_2"].value, result["FV_2"].sd) == pytest.approx((100.5 / 8, 5 / 8))
    assert result["FV_20"].value == pytest.approx(100.5 * 7 / 8)
    assert result["TC_1"].label == "P1:Transfer coefficient ∑ -> F3:Good:2031"


def test_a_trace_gets_no_bounds_and_its_keys_stay_apart(imported):
    trace = TRACE.replace("60±3", "-60±3").replace("FV:20", "FV_2").replace("TC:1", "in")
    result = imported(trace).wls()
    assert (result["FV_2_2"].value, result["in_2"].value) == pytest.approx((-19.5 * 7 / 8, 0.25))


@pytest.mark.parametrize(
    ("old", "new", "words", "line"),
    [
        ("Equations:", "Legend", "Display Equations", None),
        ("60±3", "60±", "found '60±'", 6),
        ("60±3", "60,5±3", "another decimal mark", 7),
        ("| FV:1 ", "| FV:0 ", "listed twice", 7),
        ("- FV:20 =", "- FV:21 =", "'FV:21' is not among", 25),
        ("- FV:20 = 0", "- ", "sum of products", 25),
        ("Number of iterations: 2", "Equations:", "second calculation", 28),
    ],
)
def test_a_bad_trace_is_refused_at_its_line(imported, old, new, words, line):
    with pytest.raises(reconlang.InputError, match=words) as refusal:
        imported(TRACE.replace(old, new))
    assert refusal.value.diagnostics[0].line == line


def test_a_trace_that_is_cut_short_is_warned_of(imported):
    with pytest.warns(reconlang.ReconWarning, match="cut short"):
        imported(TRACE.partition("-FV:2")[0])


@pytest.mark.filterwarnings("ignore::reconlang.ReconWarning")
@pytest.mark.parametrize("form", FLOW_TABLES)
def test_a_table_becomes_a_flowsheet(imported, form):
    result = imported(FLOW_TABLES[form], sd="5%").wls()
    assert [name.removesuffix("[2031]") for name in result] == ["Open_pit_to_Mill", "Mill_to_Port_1"]
    assert next(iter(result.values())).value == pytest.approx(IN_THE_MILL)


def test_a_workbook_is_read_from_its_sheet_of_flows(tmp_path):
    rows = [["source", "target", "value"], ["Pit", "Mill", 100], ["Mill", "Port", 90]]
    book = write_workbook(tmp_path / "flows.xlsx", {"Notes": [["About", "this"]], "Flows": rows})
    flow = reconlang.loads(reconlang.import_model(book, sd="5%", unit="t/a")).wls()["Mill_to_Port"]
    assert (flow.value, flow.unit) == (pytest.approx(IN_THE_MILL), "t/a")


def test_years_balance_apart_and_gaps_are_unmeasured(imported):
    table = "source,target,year,value\nA,B,1,10\nB,C,1,\nA,B,2,20\nB,C,2,\nD,B,2,5\n"
    with pytest.warns(reconlang.ReconWarning, match="exactly 0"):
        result = imported(table, sd=1).wls()
    assert [(result[f"B_to_C[{year}]"].value, result[f"B_to_C[{year}]"].sd) for year in (1, 2)] == [
        pytest.approx((10, 1)),
        pytest.approx((25, math.sqrt(2))),
    ]


def test_each_year_may_have_a_column(imported):
    table = "from,to,2020,2021,sd,2021 sd\nA,B,10,20,10%,3\nB,C,,,,\nD,B,0,5,,4\n"
    result = imported(table).wls()
    assert [(result[f"B_to_C[{year}]"].value, result[f"B_to_C[{year}]"].sd) for year in (2020, 2021)] == [
        pytest.approx((10, 1)),
        pytest.approx((25, 5)),
    ]
    with pytest.warns(reconlang.ReconWarning, match="'2021e' is left out"):
        imported("from,to,2020,2021e\nA,B,1,2\n", sd=1)


@pytest.mark.parametrize("title", ["Uncertainty", "Error (%)", "CV", "+/-", "rel_sd"])
def test_an_uncertainty_that_is_not_read_is_named(imported, title):
    table, words = f"from,to,value,{title}\nA,B,10,2\n", re.escape(f"'{title}' is not read")
    with pytest.raises(reconlang.InputError, match=words):
        imported(table)
    with pytest.warns(reconlang.ReconWarning, match=f"{words}, and 5% is used"):
        imported(table, sd="5%")


def test_labels_stay_text():
    nodes = ['a" -> b\nconst k = 1 #', "a“ -> b const k = 1 #", "for", "1 [x]\\", "\x1b[2J高炉", "outside"]
    table = {"source": nodes[:-1], "target": nodes[1:], "type": ['" >= 9 label "'] * 5, "value": [5] * 5}
    result = reconlang.loads(reconlang.import_model(table, sd=1)).wls()
    assert [(record.value, record.label) for record in result.values()] == [(5, "'' >= 9 label ''")] * 5
    assert result.global_test.dof == 4


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("A,B,9,x\nA,B,1,y\nB,C,10,x", "differ in 'case'"),
        ("A,B,9,x\nB,C,5,x", r"B \(9 in, 5 out\)"),
        ("A,Mill,9,x\nmill,C,9,x", "'Mill' and 'mill'"),
        ("A,B,-9,x", "either sign"),
    ],
)
def test_what_may_be_a_mistake_is_warned_of(imported, rows, words):
    with pytest.warns(reconlang.ReconWarning, match=words):
        imported(f"source,target,value,case\n{rows}\n", sd="5%")


@pytest.mark.parametrize(
    ("table", "sd", "words"),
    [
        ("source,target,value\nA,B,1", None, "--sd 5%"),
        ("source,target,value\nA,B,1", "5 +- x", "written as 5%"),
        ("source,target,size\nA,B,1", 1, "lacks 'value'"),
        ("source,from,target,value\nA,A,B,1", 1, "could be the source"),
        ("from,to,2020\n,,t/a\nA,B,1", 1, "holds units"),
        ("from,to,2020\n,B,1", 1, "no source"),
        ("from,to,2020,2020\nA,B,1,2", 1, "could be the value"),
        ("from,to,2020\nA,B,1\nfrom,to,2021\nA,B,2", 1, "header differs"),
        ("source,target,value\nA,,1", 1, "no target"),
        ("source,target,value\nA,B,1,5", 1, "more cells"),
        ("source,target,value\nA,B,5%", 1, "not a plain number"),
        ("source;target;value\nA;B;1.234", 1, "--decimal"),
        ("source,target,value\nA,B,0", 1, "no flows"),
    ],
)
def test_a_bad_table_is_refused(imported, table, sd, words):
    with pytest.raises(reconlang.InputError, match=words):
        imported(table, sd=sd)


def test_the_command_says_what_it_assumed_and_keeps_a_model_that_exists(tmp_path):
    (tmp_path / "flows.csv").write_text(FLOW_TABLES["matrix"])
    target = tmp_path / "model.recon"
    target.write_text("mine")
    arguments = ["import", tmp_path / "flows.csv", "--sd", "5%", "-o", target]
    assert (recon(*arguments).status, target.read_text()) == (2, "mine")
    notes = [
        own["message"] for own in json.loads(recon(*arguments, "--overwrite", "--json").out)["diagnostics"]
    ]
    assert "Left out 1 row with the value 0." in notes and "# - Left out 1 row" in target.read_text()
    assert reconlang.load(target).wls()["Open_pit_to_Mill"].value == pytest.approx(IN_THE_MILL)


def flows_in(years, targets=("Mill", "Mill")):
    return {"source": ["Pit", "Pit"], "target": list(targets), "year": years, "value": [100, 90]}


@pytest.mark.parametrize("years", [["2020.0", "2021.0"], ["2.02E+03", "2.021E+03"]])
def test_years_saved_as_decimals_are_whole_numbers(years):
    assert "set year = {2020, 2021}" in reconlang.import_model(flows_in(years), sd="5%")


def test_years_rise_whatever_their_order_in_the_table():
    assert "set year = {2020, 2021}" in reconlang.import_model(flows_in([2021, 2020]), sd="5%")


def test_years_that_may_have_been_rounded_are_not_added_up():
    with pytest.raises(reconlang.InputError, match="may be 2020, or another number"):
        reconlang.import_model(flows_in(["2.02E+03", "2.02E+03"]), sd="5%")


@pytest.mark.parametrize("other", ["MILL", "Mill.", "Ｍｉｌｌ"])
def test_nodes_that_differ_only_in_spelling_are_warned_of(other):
    with pytest.warns(reconlang.ReconWarning, match=f"'Mill' and '{other}' are taken as different nodes"):
        reconlang.import_model(flows_in([2020, 2020], ["Mill", other]), sd="5%")
