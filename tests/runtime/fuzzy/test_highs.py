"""What we assume of HiGHS, and what happens where it lets us down."""

import highspy
import numpy as np
import pytest
from helpers import kernels, model, values
from pytest import approx
from scipy import sparse

import reconlang
from reconlang.runtime.fuzzy.highs import LinearProgram

PAIR = "a ~ 10 +- 1; b ~ 14 +- 1; a = b"


def run_with_threads(count):
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", count)
    solver.addVar(0, 1)
    return solver.run()


def test_the_caller_may_use_highs_with_any_number_of_threads():
    for count in (3, 2):
        assert run_with_threads(count) == highspy.HighsStatus.kOk
        assert model(PAIR).fuzzy()["a"].value == approx(12)


@pytest.mark.parametrize("tnorm", ["min", "product", "lukasiewicz"])
@pytest.mark.parametrize("sd", [1e6, 1e10, 1e13, 1e18])
def test_a_very_vague_measurement_does_not_hide_its_equations(sd, tnorm):
    plant = model(
        f"a ~ 11 +- 1; b ~ 12 +- 1; a = b; c ~ 20 +- {sd}; d ~ 7 +- {sd}; var e; c = b; d = c; e = d * a"
    )
    result = plant.fuzzy(tnorm=tnorm)
    assert values(result, *"abcde") == approx([11.5] * 4 + [11.5**2], rel=1e-4)
    assert result["d"].support == approx((10, 13) if tnorm == "lukasiewicz" else (9, 14), rel=1e-6)


def test_bounds_limit_what_two_vague_measurements_can_absorb():
    result = model("a ~ 4 +- 1; b ~ 20 +- 1e13; c ~ 3 +- 1e13; b >= 0; c <= 5; a + b = c").fuzzy()
    assert result["a"].support == approx((1, 5))


def test_values_balance_where_vague_measurements_stay_vague():
    result = model(f"{PAIR.replace('14 +- 1', '16 +- 2')}; c ~ 20 +- 1e13; d ~ 25 +- 1e13; a + c = d").fuzzy()
    a, c, d = values(result, *"acd")
    assert (a, d - c) == approx((12, 12), rel=1e-5)


def test_a_refused_row_is_an_error():
    program = LinearProgram(kernels(PAIR).system)
    program.add_columns(1, 0, 1)
    with pytest.raises(reconlang.ConvergenceError, match="refused a constraint"):
        program.add_rows(sparse.csr_array(np.array([[1e16]])), 0, 1)


def test_a_wrong_answer_of_the_solver_is_an_error(monkeypatch):
    right = highspy.Highs.getSolution

    def wrong(solver):
        solution = right(solver)
        solution.col_value = [solution.col_value[0] + 0.01, *solution.col_value[1:]]
        return solution

    monkeypatch.setattr(highspy.Highs, "getSolution", wrong)
    with pytest.raises(reconlang.ConvergenceError, match="do not satisfy the equations"):
        model(PAIR).fuzzy()


@pytest.mark.filterwarnings("ignore::reconlang.ReconWarning")
def test_a_count_that_highs_does_not_have_is_not_taken_for_work(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "getInfoValue", lambda *_: (highspy.HighsStatus.kWarning, 2**30))
    result = model("a ~ 2 +- 0.1; b ~ 3 +- 0.1; var c; c = a * b").fuzzy()
    assert result["c"].support == approx((1.7 * 2.7, 2.3 * 3.3))
