import copy
import doctest
import importlib
import inspect
import pickle
import sys
import typing
from dataclasses import FrozenInstanceError, fields
from pathlib import Path

import numpy as np
import pytest
from helpers import execute

import reconlang
from reconlang.runtime.results import base

# The imbalance of 3 is shared equally: 11 + 21 = 32, each with a variance of 2/3.
TEXT = "a ~ 10 +- 1\nb ~ 20 +- 1\nc ~ 33 +- 1\na + b = c"
SERIES = {"a": [8.0, 10.0, 12.0]}
CALLS = {
    "CheckResult": lambda model: model.check(),
    "WlsResult": lambda model: model.wls(),
    "RowsResult": lambda model: model.wls_rows(SERIES),
    "VarianceResult": lambda model: model.variance(SERIES, estimator="direct"),
    "Posterior": lambda model: model.mcmc(draws=8000, seed=1),
    "FuzzyResult": lambda model: model.fuzzy(),
    "Comparison": lambda model: model.compare(draws=8000, seed=1),
    "Audit": lambda model: model.audit(),
}


@pytest.fixture(scope="module")
def mixer():
    return reconlang.loads(TEXT, "numpy")


@pytest.mark.parametrize("kind", CALLS)
def test_a_result_has_a_public_type_and_is_frozen(mixer, kind):
    result = CALLS[kind](mixer)
    assert type(result) is getattr(reconlang, kind) and isinstance(result, reconlang.Result)
    for name in ["diagnostics", "status", "anything", *(field.name for field in fields(result))]:
        with pytest.raises(FrozenInstanceError):
            setattr(result, name, None)


@pytest.mark.parametrize("kind", CALLS)
def test_a_result_shows_its_table(mixer, kind):
    result = CALLS[kind](mixer)
    assert any(line.split()[:1] == ["a"] for line in str(result).splitlines())
    assert '<td class="l">a</td>' in result._repr_html_()  # noqa: SLF001  # Jupyter's name


def test_without_the_reports_a_result_prints_a_plain_table(mixer, monkeypatch):
    """As in a built package."""
    monkeypatch.setattr(base, "VIEWS", {})
    header, first, *rest = str(mixer.wls({"c": 36})).splitlines()
    assert header.split()[:4] == ["variable", "measured", "value", "sd"]
    assert first.split()[:4] == ["a", "10", "12", "0.816497"]
    assert any("warning: The readings do not fit" in line for line in rest)
    rows = str(mixer.wls_rows({"a": np.full(100, 13.0)})).splitlines()
    assert rows[1].split()[0] == "ok" and rows[61].startswith("... and more")
    for kind in "CheckResult", "VarianceResult", "Posterior", "FuzzyResult":
        assert [line.split()[0] for line in str(CALLS[kind](mixer)).splitlines()[:4]] == ["variable", *"abc"]


@pytest.mark.parametrize("kind", [kind for kind in CALLS if kind != "Audit"])
def test_a_result_can_be_copied(mixer, kind):
    result = CALLS[kind](mixer)
    assert copy.deepcopy(result).to_dict() == result.to_dict()


@pytest.mark.parametrize("kind", ["CheckResult", "RowsResult", "VarianceResult", "FuzzyResult"])
def test_a_result_can_be_pickled(mixer, kind):
    result = CALLS[kind](mixer)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_a_result_cannot_change_its_model():
    model = reconlang.loads("const k = 2\na ~ 10 +- 1\nvar b\nb = k * a", "numpy")
    for result in model.wls(), model.fuzzy(), model.mcmc(draws=8000, seed=1):
        with pytest.raises(ValueError, match="read-only"):
            result.constants[0] = 3


def test_a_program_may_still_fill_the_gaps_in_its_rows(mixer):
    measured = mixer.wls_rows({"a": [12.0, np.nan]}).measured["a"]
    measured[np.isnan(measured)] = 0
    assert measured.tolist() == [12, 0]


def test_an_editor_can_follow_the_types():
    assert typing.get_args(reconlang.WlsResult.__orig_bases__[0]) == (reconlang.Estimate,)
    assert inspect.signature(reconlang.Model.wls).return_annotation == reconlang.WlsResult.__name__
    assert typing.get_type_hints(reconlang.Estimate)["sd"] == float | None


def test_the_types_load_nothing_heavy():
    program = (
        "import sys; from reconlang import *; sys.exit(bool({'sympy', 'scipy', 'rich'} & set(sys.modules)))"
    )
    assert execute([sys.executable, "-c", program]).status == 0


DOCUMENTED = [
    "api",
    "runtime.solvers",
    *(f"runtime.results.{m}" for m in ("base", "wls", "rows", "posterior")),
]


@pytest.mark.parametrize("module", DOCUMENTED)
def test_the_examples_in_docstrings_hold(mixer, module, tmp_path, monkeypatch):
    assert TEXT.replace("\n", "\\n") in reconlang.Model.__base__.__doc__
    monkeypatch.chdir(tmp_path)
    names = {"reconlang": reconlang, "model": mixer, "Path": Path}
    failed, tried = doctest.testmod(importlib.import_module(f"reconlang.{module}"), globs=names)
    assert tried and not failed


METHODS = [own for name, own in inspect.getmembers(reconlang.Model, inspect.isfunction) if name[0] != "_"]
METHODS.remove(reconlang.Model.wls_blocks)  # only for the command line


@pytest.mark.parametrize(
    "function", [reconlang.load, reconlang.loads, reconlang.save, reconlang.DataFile, *METHODS]
)
def test_a_public_function_describes_every_parameter(function):
    described, _, example = inspect.getdoc(function).partition("Example:")
    heads = [line.split(":")[0] for line in described.partition("Args:")[2].splitlines() if ":" in line]
    names = {name.strip() for head in heads for name in head.split(",")}
    assert set(inspect.signature(function).parameters) - {"self"} <= names and ">>>" in example
