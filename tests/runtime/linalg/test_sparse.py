"""The sparse factorisation keeps its digits, and does no needless work."""

import pytest
from helpers import count_calls, model
from pytest import approx

from reconlang.runtime.linalg import sparse


@pytest.fixture(autouse=True)
def always_sparse(monkeypatch):
    monkeypatch.setattr("reconlang.runtime.linalg.kkt.is_dense", lambda shape, batch: False)


def test_a_variable_in_every_equation_does_not_fill_the_matrix(monkeypatch):
    calls = count_calls(monkeypatch, sparse, "splu")
    model("k ~ 2 +- 1; y[i] ~ 3 +- 1 for i in 1..300; y[i] = k for i in 1..300").wls()
    assert max(matrix.nnz for matrix, _ in calls) < 10 * 300


def test_an_ill_conditioned_model_is_not_searched_for_a_basis_at_every_step(monkeypatch):
    calls = count_calls(monkeypatch, sparse, "eliminate")
    model(
        "a ~ 1 +- 0.1; b ~ 2 +- 0.1; c ~ 3.1 +- 0.1; d ~ 1 +- 0.1; "
        "a * d + b = c; a * d + 1.00001 * b = c + 0.00002"
    ).wls(uncertainty=False)
    assert len(calls) <= 2  # once for the descent, and once to verify it


@pytest.mark.parametrize("rows_per_solve", [0, 1000], ids=["by solves", "by a new inverse"])
def test_a_variance_far_below_its_prior_keeps_its_digits(monkeypatch, rows_per_solve):
    monkeypatch.setattr(sparse, "_ROWS_PER_SOLVE", rows_per_solve)
    # Each reading is like its neighbours, so none counts as vague, yet the first fixes them all.
    result = model("a ~ 1 +- 1e-7; b ~ 1 +- 1; c ~ 1 +- 1; d ~ 1 +- 1; a = b; b = c; c = d").wls()
    assert result["d"].sd == approx(1e-7, rel=1e-4)
