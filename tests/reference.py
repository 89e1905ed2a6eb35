"""Textbook dense reconciliation by projection and pseudo-inverse. It shares no code with reconlang."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, orth


class Reference(NamedTuple):
    value: np.ndarray
    covariance: np.ndarray
    test: np.ndarray
    classes: list
    statistic: float
    dof: int


def reconcile(equations, readings, covariance, start):
    """`equations(x)` gives residuals and Jacobian. `readings` is NaN where there is none."""
    measured, x = ~np.isnan(readings), start.copy()
    q = covariance[np.ix_(measured, measured)]
    for _ in range(500):
        residual, jacobian = equations(x)
        a, b = jacobian[:, measured], jacobian[:, ~measured]
        projection = null_space(b.T, rcond=1e-11).T if b.size else np.eye(len(a))
        projected = projection @ a
        projected[np.abs(projected) < 1e-11] = 0
        projection = orth(projected, rcond=1e-10).T @ projection if projected.any() else projection[:0]
        c, imbalance = projection @ a, projection @ (residual + a @ (readings[measured] - x[measured]))
        inverse = np.linalg.inv(c @ q @ c.T)
        step = np.zeros(len(x))
        step[measured] = readings[measured] - q @ c.T @ inverse @ imbalance - x[measured]
        step[~measured] = -np.linalg.pinv(b, rcond=1e-11) @ (residual + a @ step[measured])
        x += step
        if np.abs(step / (np.abs(x) + 1e-9)).max() < 1e-11:
            break
    influence = np.zeros((len(x), measured.sum()))
    influence[measured], influence[~measured] = np.eye(measured.sum()), -np.linalg.pinv(b, rcond=1e-11) @ a
    hidden, redundant, test = np.zeros(len(x), bool), np.zeros(len(x), bool), np.full(len(x), np.nan)
    hidden[~measured] = np.abs(null_space(b, rcond=1e-11)).max(axis=1, initial=0) > 1e-8 if b.size else False
    redundant[measured] = np.abs(c).max(axis=0, initial=0) > 1e-8
    with np.errstate(all="ignore"):
        test[measured] = np.abs(c.T @ inverse @ imbalance) / np.sqrt(np.diag(c.T @ inverse @ c))
    names = np.where(
        measured,
        np.where(redundant, "redundant", "nonredundant"),
        np.where(hidden, "unobservable", "observable"),
    )
    reconciled = influence @ (q - q @ c.T @ inverse @ c @ q) @ influence.T
    return Reference(
        x,
        reconciled,
        np.where(redundant, test, np.nan),
        names.tolist(),
        imbalance @ inverse @ imbalance,
        len(c),
    )


def of_network(net, readings, bilinear, correlations=(), start=None):
    """The names, and the reference for a network of `networks`."""
    incidence, flows = net.incidence.toarray(), net.mass.size
    names = [f"{letter}{k}" for letter in "mc"[: 1 + bilinear] for k in range(flows)]
    mean, sd = np.array([readings.get(name, (np.nan, 0)) for name in names]).T
    covariance = np.diag(sd**2)
    for first, second, value in correlations:
        i, j = names.index(first), names.index(second)
        covariance[i, j] = covariance[j, i] = value * sd[i] * sd[j]

    def equations(x):
        if not bilinear:
            return incidence @ x, incidence
        m, c = x[:flows], x[flows:]
        return np.r_[incidence @ m, incidence @ (m * c)], np.block(
            [[incidence, 0 * incidence], [incidence * c, incidence * m]]
        )

    return names, reconcile(equations, mean, covariance, np.r_[net.mass, net.grade][: len(names)])


def assert_agrees(result, names, expected, tolerance=1e-6):
    assert [result[name].kind for name in names] == expected.classes
    assert result.global_test.dof == expected.dof
    assert abs(result.global_test.statistic - expected.statistic) < tolerance * (1 + expected.statistic)
    for j, name in enumerate(names):
        estimate, sd = result[name], np.sqrt(max(expected.covariance[j, j], 0))
        if estimate.kind == "unobservable":
            assert estimate.value is None and estimate.sd is None
            continue
        assert abs(estimate.value - expected.value[j]) <= tolerance * (
            sd + 1e-3 * abs(expected.value[j]) + 1e-6
        ), name
        assert abs(estimate.sd - sd) <= tolerance * (sd + 1), name
        assert (estimate.test is None) == np.isnan(expected.test[j]), name
        assert estimate.test is None or abs(estimate.test - expected.test[j]) < 10 * tolerance, name
