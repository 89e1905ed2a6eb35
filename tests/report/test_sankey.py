import itertools
import re
from xml.etree import ElementTree

import networks
import pytest
from helpers import SAMPLES, load, model, recon

import reconlang
from reconlang.report.sankey import figures
from reconlang.report.sankey.columns import End, Link, is_recycle
from reconlang.report.sankey.crossings import arrange

SVG = "{http://www.w3.org/2000/svg}"
LONG_NAMES = [
    "Hot rolled coil",
    "WWW MMM WWW",
    "Шахтная печь",
    "End of life vehicles and other durable goods",
    "高炉",
]
PIPELINE = """
flow a: outside -> Pump
flow b: Pump -> Pipeline
flow c: Pipeline -> Tank
flow d: Tank -> outside
a ~ 100 +- 1
b ~ 100 +- 1
c ~ 80 +- 1
d ~ 80 +- 1
"""
TWO_LAYERS = """
flow waste: outside -> Plant unit "t/a"
flow ash: Plant -> outside unit "kt/a"
flow gas: Plant -> outside unit "t/a"
flow fuel: outside -> Plant unit "MW"
flow heat: Plant -> outside unit "MW"
waste ~ 4000 +- 300
ash ~ 1 +- 0.4
fuel ~ 7 +- 1
"""


def network(processes, seed=0, names=("P",)):
    """With true readings, but for one that is 60% too high."""
    net, lines = networks.network(processes, seed), []
    for k, column in enumerate(net.incidence.toarray().T):
        source, target = (
            next((f'"{names[i % len(names)]} {i}"' for i in range(processes) if column[i] == sign), "outside")
            for sign in (-1, 1)
        )
        lines += [
            f'flow m{k}: {source} -> {target} unit "t/h"',
            f"m{k} ~ {net.mass[k] * (1.6 if k == 9 else 1):.5g} +- {2 + k % 9}%",
        ]
    return model("\n".join(lines)).wls()


@pytest.fixture
def figure(tmp_path):
    def drawn(result, **options):
        reconlang.save(result, tmp_path / "figure.svg", **options)
        return ElementTree.parse(tmp_path / "figure.svg").getroot()

    return drawn


def texts(svg):
    return [text.text for text in svg.iter(f"{SVG}text")]


def widths(svg):
    bands = (path for path in svg.iter(f"{SVG}path") if path.get("class") == "flow")
    return {band[0].text.split(":")[0]: float(band.get("stroke-width")) for band in bands}


FIGURES = {
    "150 flows": lambda: network(60),
    "long names": lambda: network(25, 1, LONG_NAMES),
    "few flows": lambda: network(12, 2, LONG_NAMES),
    "stocks": lambda: load("metals").wls(SAMPLES / "metals.csv"),
    "two layers": lambda: model(TWO_LAYERS).wls(),
}


@pytest.mark.parametrize("kind", FIGURES)
def test_no_text_overlaps_or_leaves_the_frame_in_a_browser(browser, figure, tmp_path, kind):
    svg, page = figure(FIGURES[kind]()), browser.new_page()
    page.goto((tmp_path / "figure.svg").as_uri())
    boxes = page.evaluate(
        """() => [...document.querySelectorAll("text")].map((text) => {
            const { left, top, right, bottom } = text.getBoundingClientRect();
            return [text.textContent, left, top, right, bottom];
        })"""
    )
    page.close()
    assert len(boxes) > 10
    for text, left, top, right, bottom in boxes:
        assert 0 <= left < right <= int(svg.get("width")) and 0 <= top < bottom <= int(svg.get("height")), (
            text
        )
    rounding = 1  # a browser rounds the height of a line up to whole pixels
    overlaps = [
        (a[0], b[0])
        for a, b in itertools.combinations(boxes, 2)
        if min(a[3], b[3]) > max(a[1], b[1]) and min(a[4], b[4]) > max(a[2], b[2]) + rounding
    ]
    assert overlaps == []


def test_large_and_suspect_flows_show_their_values_on_a_page(figure):
    result = network(60)
    svg = figure(result)
    shown = [
        float(text.split(" ±")[0].replace(",", "")) for text in texts(svg) if re.match(r"[\d.,]+ ±", text)
    ]
    largest = max(record.value for record in result.values())
    for name, record in result.items():
        if record.value > largest / 10:
            assert any(abs(value - record.value) <= record.sd / 20 for value in shown), name
    assert result["m9"].suspect and len(widths(svg)) == len(result)
    assert texts(svg).count("suspect") == 1 + sum(record.suspect for record in result.values())  # and the key
    assert 0.5 < int(svg.get("width")) / int(svg.get("height")) < 3


def test_widths_follow_the_scale_across_units(figure):
    svg = figure(model(TWO_LAYERS).wls(), substance="t/a", scale=5000)
    assert widths(svg) == {"waste": 80, "ash": 20, "gas": 60}
    assert {"4000 ± 300", "1.00 ± 0.40 kt/a", "3000 ± 500", "1000 t/a"} <= set(texts(svg))


def test_each_dimension_has_its_own_diagram(figure):
    svg = figure(model(TWO_LAYERS).wls())
    assert [re.findall(r"Values are in (\S+)\.", " ".join(texts(own))) for own in svg.findall(f"{SVG}g")] == [
        ["t/a"],
        ["MW"],
    ]


def test_a_leak_is_a_marked_loss(figure):
    svg = figure(model(PIPELINE).wls(eliminate=True), scale=100)
    assert widths(svg) == {"a": 100, "b": 100, "c": 80, "d": 80, "leak at Pipeline": 20}
    assert {"Leak", "20.0 ± 1.0"} <= set(texts(svg))


def test_a_leak_over_many_rows_is_drawn(figure):
    noise = [(-1) ** row * 0.3 for row in range(60)]
    rows = {
        name: [mean + k * e for e in noise] for k, (name, mean) in enumerate(zip("abcd", (100, 100, 80, 80)))
    }
    assert widths(figure(model(PIPELINE).wls_rows(rows), scale=100))["leak at Pipeline"] == pytest.approx(
        20, 0.01
    )


@pytest.mark.parametrize(
    ("losses", "eliminate", "caveat"),
    [
        ((20, 20), False, "The flows are reconciled without the leak"),
        ((20, 2), True, "In some rows the flows are reconciled without the leak"),
        ((20, 20), True, None),
    ],
)
def test_the_caption_says_when_the_flows_leave_out_the_leak(figure, losses, eliminate, caveat):
    before = [100 + 0.01 * row for row in range(60)]
    after = [flow - losses[row % 2] for row, flow in enumerate(before)]
    rows = {"a": before, "b": before, "c": after, "d": after}
    svg = figure(model(PIPELINE).wls_rows(rows, eliminate=eliminate), scale=100)
    drawn, caption = widths(svg), " ".join(texts(svg))
    adds_up = drawn["b"] == pytest.approx(drawn["c"] + drawn["leak at Pipeline"], abs=0.05)
    assert adds_up == (caveat is None) == ("without the leak" not in caption)
    assert (caveat or "") in caption


def test_a_fuzzy_flow_shows_its_support(figure):
    text = "flow a: outside -> P\nflow b: P -> outside\nflow rest: P -> outside\n"
    shown = texts(figure(model(text + "a ~ triangular(80, 100, 170)\nb ~ triangular(49, 84, 120)").fuzzy()))
    assert "16 (0 to 121)" in shown and not any("±" in own for own in shown)  # 100 - 84, and 170 - 49


def test_a_posterior_shows_its_uncertainty(figure):
    pipe = model("flow a: outside -> P\nflow b: P -> outside\na ~ 100 +- 15\nb ~ 100 +- 20")
    shown = texts(figure(pipe.mcmc(seed=1, draws=200_000)))
    assert shown.count("100 ± 12") == 2 and "5 to 15%" in shown  # 15 * 20 / 25


def test_unknown_negative_and_circling_flows(figure):
    text = (
        "flow a: outside -> P\nflow b: P -> outside\nstock s: P\nflow loop: P -> P\na ~ 10 +- 3\nb ~ 30 +- 4"
    )
    svg = figure(model(text).wls(), scale=100)
    assert widths(svg)["s"] == 20 and {"-20.0 ± 5.0", "unknown"} <= set(texts(svg))


def test_the_command_draws_the_chosen_member(tmp_path):
    target, data = tmp_path / "figure.svg", SAMPLES / "metals.csv"
    arguments = ["wls", SAMPLES / "metals.recon", "--data", data, "-o", target]
    assert recon(*arguments, "--member", "year=2020", "--substance", "Zn", "--scale", "100").status == 0
    sold = load("metals").wls(data)["sold[Zn,2020]"].value
    assert widths(ElementTree.parse(target).getroot())["sold"] == pytest.approx(sold, abs=0.01)


@pytest.mark.parametrize(
    ("name", "file", "options", "words"),
    [
        ("flowsheet_flows", "f.svg", {"member": 1999}, "No diagram is of '1999'"),
        ("flowsheet_flows", "f.html", {"substance": "Cd"}, "flows in kt"),
        ("flowsheet_flows", "f.svg", {"scale": 0}, "above 0"),
        ("flowsheet_flows", "f.svg", {"scale": 1e-3}, "too small"),
        ("flowsheet_flows", "f.csv", {"scale": 1}, "applies to a Sankey"),
        ("pai_fisher", "f.svg", {}, "no flows to draw"),
    ],
)
def test_a_choice_that_cannot_be_drawn_is_refused(tmp_path, name, file, options, words):
    with pytest.raises(reconlang.InputError, match=words):
        reconlang.save(load(name).wls(), tmp_path / file, **options)
    assert not (tmp_path / file).exists()


def test_a_huge_diagram_shows_the_surroundings_of_a_suspect(figure):
    svg = figure(network(200))
    assert "m9" in widths(svg) and 100 <= len(widths(svg)) < 120
    assert "around a suspect one" in " ".join(texts(svg))


def test_a_report_of_many_years_stays_small_and_keeps_the_suspect_one(opened, monkeypatch):
    monkeypatch.setattr(figures, "_REPORT_FLOWS", 120)
    study = model(
        "set year = 1901..2000\nflow a[year]: outside -> P\nflow b[year]: P -> outside\n"
        "a[t] ~ 100 +- 1 for t in year\nb[t] ~ 100 +- 1 for t in year"
    )
    page = opened(study.wls({"a[1952]": 150}))
    assert (
        page.get_by_label("year").input_value() == "1952"
        and "suspect" in page.locator(".sankey").text_content()
    )
    assert page.get_by_label("year").locator("option").count() == 20
    assert "80 diagrams are left out" in page.locator(".chart").first.inner_text()


def test_the_small_flow_of_a_loop_is_the_recycle_and_a_tree_has_no_crossings():
    pairs = [
        ("B", "A", 0.3),
        ("A", "B", 1),
        *((f"B{k // 3 or ''}", f"B{k}", 1) for k in (3, 7, 1, 4, 8, 2, 5, 6)),
    ]
    columns, routes, _ = arrange(tuple(Link(End(a, False), End(b, False), w) for a, b, w in pairs))
    assert [is_recycle(route) for route in routes] == [True] + [False] * 9
    leaves = [int(node.name[1:]) // 3 for node in columns[3]]
    assert [f"B{k}" for k, _ in itertools.groupby(leaves)] == [node.name for node in columns[2]]


def test_regions_that_trade_share_a_diagram_and_years_do_not(figure):
    study = model(
        """
        set region = {N, S}
        set year = 2020..2021
        flow made[r, t]: outside -> Market[r, t]  for r in region, t in year
        flow used[r, t]: Market[r, t] -> outside  for r in region, t in year
        flow trade[t]: Market[N, t] -> Market[S, t]  for t in year
        made[r, t] ~ t - 2000 +- 1  for r in region, t in year
        trade[t] ~ 5 +- 1  for t in year
        """
    )
    assert widths(figure(study.wls(), member=2020, scale=100)) == {
        "made[N]": 20,
        "made[S]": 20,
        "used[N]": 15,
        "used[S]": 25,
        "trade": 5,
    }


def test_a_substance_is_chosen_by_its_symbol(figure):
    result = model(TWO_LAYERS.replace("MW", "kg Cd/a")).wls()
    assert widths(figure(result, substance="Cd", scale=10)) == {"fuel": 70, "heat": 70}
    assert widths(figure(result, substance="t/a", scale=5000)) == {"waste": 80, "ash": 20, "gas": 60}
