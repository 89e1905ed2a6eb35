import re

import networks
import pytest
from benchmarks.rows import NAMES, readings
from helpers import SAMPLES, find, load, model, recon

import reconlang
from reconlang.report import digits

HOSTILE = "</script><img src=x onerror=alert(1)>"
REPORTS = {
    "wls": lambda: load("flowsheet_flows").wls(),
    "indexed": lambda: load("metals").wls(SAMPLES / "metals.csv"),
    "rows": lambda: load("steam_plant").wls_rows(SAMPLES / "steam_plant.csv"),
    "many rows": lambda: load("mixer").wls_rows(dict(zip(NAMES, readings(100_000)))),
    "large": lambda: model(networks.plant(400, bilinear=True)[2]).wls(),
    "mcmc": lambda: load("nine_flows").mcmc(seed=1),
    "fuzzy": lambda: load("recycle").fuzzy(levels=5),
    "compare": lambda: load("flowsheet").compare(seed=1),
    "variance": lambda: load("ramp").variance(find("ramp.csv"), window=100),
    "audit": lambda: load("ammonia").audit(),
}


@pytest.mark.parametrize("kind", REPORTS)
def test_report_draws_offline_with_the_verdict_first(opened, tmp_path, kind):
    page = opened(REPORTS[kind]())
    assert page.locator("main > :nth-child(2)").get_attribute("class").startswith("verdict")
    assert page.locator(".chart").count() == page.locator(".chart:has(svg)").count()
    assert page.locator("math mfrac" if kind == "audit" else ".chart").count() > 0
    assert "NaN" not in page.locator("main").inner_html().replace("isNaN", "")
    assert (tmp_path / "report.html").stat().st_size < 7e6


def test_sankey_follows_the_chosen_year(opened):
    result = REPORTS["indexed"]()
    page = opened(result)
    page.get_by_label("year").select_option("2023")
    assert f"{result['refined[Cu,2023]'].value:.1f} ±" in page.locator(".sankey").text_content()


def test_a_long_table_can_be_searched(opened):
    page = opened(REPORTS["large"]())
    page.get_by_label("Search").first.fill("c777")
    assert page.locator(".long tbody tr td:first-child").first.inner_text() == "c777"


@pytest.mark.parametrize("method", ["compare", "audit", "wls_rows"])
def test_a_users_text_stays_text(opened, method):
    plant = reconlang.loads(
        f'title "{HOSTILE}"\nset s = {{"{HOSTILE}"}}\nflow a[s]: outside -> "{HOSTILE}" label "{HOSTILE}"\n'
        f'flow b[s]: "{HOSTILE}" -> outside\na[k] ~ 1 +- 0.1 for k in s\nb[k] ~ 1 +- 0.1 for k in s'
    )
    result = (
        plant.wls_rows({HOSTILE: [HOSTILE, "b"], f"a[{HOSTILE}]": [1, 9]})
        if method == "wls_rows"
        else getattr(plant, method)()
    )
    page = opened(result)
    assert (page.locator("h1").inner_text(), page.locator("img").count()) == (HOSTILE, 0)
    assert "<img" not in result._repr_html_()


@pytest.mark.parametrize(
    ("value", "sd", "cells"),
    [
        (102.426, 7.8826, ("102.4", "± 7.9")),
        (302.4162, 22.6, ("302", "± 23")),
        (0.496, 0.0377, ("0.496", "± 0.038")),
        (102425.96, 7882.6, ("102,400", "± 7,900")),
        (1.434379e12, 2.9e10, ("1.434e12", "± 0.029e12")),
        (3.158e-9, 1.79e-10, ("3.16e-9", "± 0.18e-9")),
        (-0.001, 9.96, ("0", "± 10")),
        (50.0, 0.0, ("50", "exact")),
    ],
)
def test_digits_fit_the_uncertainty(value, sd, cells):
    assert digits.with_sd(value, sd) == cells


def test_terminal_table():
    done = recon("wls", SAMPLES / "flowsheet.recon")
    verdict = done.out.splitlines()[2]
    assert "are consistent with the equations" in verdict
    assert re.search(r"m1 +100 ± 10 +102\.4 ± 7\.9", done.out) and re.search(r"m6 +unobservable", done.out)


def test_text_cannot_steer_the_terminal():
    shown = repr(reconlang.loads('title "\x1b[2J[bold]x"\na ~ 1 +- 1').wls())
    assert "\x1b" not in shown and "[bold]x" in shown
