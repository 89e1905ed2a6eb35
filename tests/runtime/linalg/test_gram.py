"""The dense and the sparse form of J J', on both back ends, against numpy's own algebra."""

import numpy as np
import pytest
from helpers import kernels
from pytest import approx

from reconlang.runtime.linalg.gram import DenseGram, Pattern, SparseGram

HEIGHT, WIDTH = 40, 90


def jacobians(count):
    """A band, and two columns that are in every row."""
    used = np.abs(2 * np.arange(HEIGHT)[:, None] - np.arange(WIDTH) + 3) < 4
    used[:, [10, -1]] = True
    matrices = np.random.default_rng(0).standard_normal((count, HEIGHT, WIDTH)) * used
    return Pattern(*np.nonzero(used), used.shape), matrices, matrices[:, used]


@pytest.fixture(params=["dense", "sparse"])
def make(request, backend):
    if request.param == "dense":
        return DenseGram
    system = kernels("a ~ 1 +- 1", backend).system
    return lambda pattern, border: SparseGram(pattern, border, system)


@pytest.mark.parametrize("count", [1, 8, 11])
def test_projections(make, count):
    pattern, matrices, values = jacobians(count)
    gram, vectors = make(pattern, np.arange(0)), np.random.default_rng(1).standard_normal((count, WIDTH))
    factor, inverses = gram.factorize(values, False).factor, np.linalg.pinv(matrices)
    assert gram.least_norm(factor, vectors[:, :HEIGHT]) == approx(
        np.einsum("kij,kj->ki", inverses, vectors[:, :HEIGHT])
    )
    assert gram.tangent(factor, vectors) == approx(
        vectors - np.einsum("kij,kj->ki", inverses @ matrices, vectors)
    )


@pytest.mark.parametrize("border", [[], [10, 30, 31, 50]])
def test_the_determinant_and_its_slopes(make, border):
    def log_root(matrix):
        a, b = np.delete(matrix, border, axis=1), matrix[:, border]
        return np.linalg.slogdet(np.block([[a @ a.T, b], [b.T, np.zeros((len(border),) * 2)]]))[1] / 2

    pattern, matrices, values = jacobians(3)
    found = make(pattern, np.array(border, dtype=int)).factorize(values, True)
    assert np.diff(found.log_root) == approx(np.diff([log_root(matrix) for matrix in matrices]))
    step = 1e-6 * matrices[1]
    change = (log_root(matrices[0] + step) - log_root(matrices[0] - step)) / 2e-6
    assert found.slopes[0] @ values[1] == approx(change, rel=1e-5)


def test_a_singular_matrix_spoils_only_its_own_row(make):
    pattern, _, values = jacobians(2)
    values[0, pattern.rows == 5] = 0
    gram = make(pattern, np.arange(0))
    with np.errstate(all="ignore"):
        steps = gram.least_norm(gram.factorize(values, True).factor, np.ones((2, HEIGHT)))
    assert np.isnan(steps[0]).any() and np.isfinite(steps[1]).all()
