"""Every analysis's per-row values, against numerical derivatives and real refits."""

from itertools import combinations, permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skr2
from tests.support import (
    ANALYSES,
    cluster_labels,
    quiet,
    r_squared,
    regression,
    residuals,
)

N = 36
X, Y = regression(N)
WEIGHTS = np.random.default_rng(1).uniform(0.5, 2, N)
ALL = range(4)


def r2(columns, w, y=Y):
    return r_squared(X[:, list(columns)], y, w)


def lmg(w):
    shares, known = (
        np.zeros(4),
        {s: r2(s, w) for k in range(5) for s in combinations(ALL, k)},
    )
    for order in permutations(ALL):
        shares[list(order)] += np.diff(
            [known[tuple(sorted(order[:k]))] for k in range(5)]
        )
    return shares / 24


def products(w, means=None):
    centred = X - (np.average(X, 0, w) if means is None else means)
    terms = [*combinations(ALL, 1), *combinations(ALL, 2), *combinations(ALL, 3)]
    return [r_squared(centred[:, term].prod(1, keepdims=True), Y, w) for term in terms]


def vector(w):
    rows, Ys = np.vstack([X[:, :2], X[:, 2:]]), np.append(Y, Y[::-1])
    root = np.sqrt(np.tile(w, 2))
    left = np.linalg.lstsq(rows * root[:, None], Ys * root, rcond=None)[1][0]
    return 1 - left / np.sum((Ys * root) ** 2)


# For each analysis: the call, and its estimate by brute force as a function of weights.
CASES = {
    "multiple_r2": lambda w: r2(ALL, w),
    "partial_r2": lambda w: 1 - (1 - r2(ALL, w)) / (1 - r2([2, 3], w)),
    "incremental_r2": lambda w: r2(ALL, w) - r2([2, 3], w),
    "compare_r2": lambda w: r2([0, 1], w) - r2([1, 2, 3], w),
    "marginal_r2": lambda w: [r2([j], w) for j in ALL],
    "relative_r2": lambda w: [r2([j], w) / r2(ALL, w) for j in ALL],
    "total_r2": lambda w: [1 - r2(set(ALL) - {j}, w) for j in ALL],
    "lmg_r2": lmg,
    "estimated means": products,
    "known means": lambda w: products(w, np.arange(4) / 10),
    "prediction_r2": lambda w: (
        1 - w @ (Y - X[:, 0]) ** 2 / np.sum(residuals(X[:, :0], Y, w) ** 2)
    ),
    "vector_r2": vector,
}
CALLS = ANALYSES | {
    "estimated means": lambda X, y, **o: skr2.sensitivity_r2(X, y, 3, **o),
    "known means": lambda X, y, **o: skr2.sensitivity_r2(
        X, y, 3, np.arange(4) / 10, **o
    ),
    "prediction_r2": lambda X, y, **o: skr2.prediction_r2(y, X[:, 0], **o),
    "vector_r2": lambda X, y, **o: skr2.vector_r2(
        np.stack([X[:, :2], X[:, 2:]], 2), np.column_stack([y, y[::-1]]), **o
    ),
}
LAGS = np.abs(np.subtract.outer(np.arange(N), np.arange(N)))
CLUSTERS = cluster_labels(N, 12)


@pytest.mark.parametrize("name", CASES)
def test_influences_are_derivatives_in_the_weights(name):
    estimate, steps = CASES[name], 1e-5 * np.diag(WEIGHTS)
    influence = np.array(
        [np.subtract(estimate(WEIGHTS + h), estimate(WEIGHTS - h)) for h in steps]
    )
    influence = influence.reshape(N, -1) / 2e-5
    for options, kernel in [
        ({}, np.eye(N)),
        ({"clusters": CLUSTERS}, np.equal.outer(CLUSTERS, CLUSTERS)),
        ({"hac": 3}, np.maximum(1 - LAGS / 4, 0)),
    ]:
        with quiet():
            result = CALLS[name](
                X, Y, method="asymptotic", sample_weight=WEIGHTS, **options
            )
        covariance = influence.T @ kernel @ influence
        assert_allclose(result.estimate, estimate(WEIGHTS), rtol=1e-9)
        assert_allclose(result.covariance, covariance, rtol=1e-6, atol=1e-11)
        assert_allclose(result.standard_error**2, covariance.diagonal(), rtol=1e-6)


# The two that are missing leave rows out to first order only.
@pytest.mark.parametrize(
    "name", [name for name in CASES if name not in ("lmg_r2", "estimated means")]
)
@pytest.mark.parametrize("clusters", [None, CLUSTERS])
def test_left_out_values_are_real_refits(name, clusters):
    units = np.arange(N) if clusters is None else clusters
    refits = np.array(
        [CASES[name](WEIGHTS * (units != unit)) for unit in np.unique(units)]
    )
    g = len(refits)
    result = CALLS[name](X, Y, sample_weight=WEIGHTS, clusters=clusters)
    jackknife = np.cov(refits.reshape(g, -1).T) * (g - 1) ** 2 / g
    assert_allclose(result.covariance, jackknife, rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize("function", [skr2.multiple_r2, skr2.marginal_r2])
def test_a_row_that_holds_nearly_all_the_variance_is_refitted(function):
    y = np.append(1e9, Y[1:])
    refits = [r_squared(np.delete(X[:, :1], i, 0), np.delete(y, i)) for i in range(N)]
    assert_allclose(
        function(X[:, :1], y).standard_error,
        np.sqrt((N - 1) * np.var(refits)),
        rtol=1e-6,
    )
