import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_diabetes

import skr2
from tests.support import quiet, regression

X, Y = regression(200)


def test_swapping_the_sets_mirrors_the_result(method):
    a, b = X[:, :2], X[:, 1:]
    forward, backward = (
        skr2.compare_r2(*sets, Y, method=method) for sets in ((a, b), (b, a))
    )
    assert_allclose(forward.ci, [-backward.ci.high, -backward.ci.low])
    assert forward.pvalue == pytest.approx(backward.pvalue)


def test_nested_sets_give_the_increment(method):
    compared = skr2.compare_r2(X, X[:, :3], Y, method=method)
    assert_allclose(
        compared.ci, skr2.incremental_r2(X[:, 3], Y, X[:, :3], method=method).ci
    )


def test_the_pvalue_is_where_the_interval_reaches_zero(method):
    result = skr2.compare_r2(X[:, :2], X[:, 1:], Y, method=method)
    assert 1e-6 < result.pvalue < 0.9
    assert min(map(abs, result.confidence_interval(1 - result.pvalue))) < 1e-7


def test_the_increment_shares_the_partial_test(method):
    pvalues = [
        f(X[:, 2:4], Y, X[:, :2], method=method).pvalue
        for f in (skr2.incremental_r2, skr2.partial_r2)
    ]
    assert_allclose(pvalues, skr2.wald_test(X, Y, [2, 3], method=method).pvalue)


def test_nested_sets_that_add_nothing_are_not_significant():
    X, y = load_diabetes(return_X_y=True)
    result = skr2.compare_r2(X, X[:, :9], y)
    assert result.ci.low == 0
    # Two-sided, where the increment's test has one side.
    assert 0.28 < result.pvalue < 0.6


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"hac": 2},
        {"clusters": np.arange(200) % 40},
        {"sample_weight": 2 + np.sin(Y)},
    ],
)
def test_the_pvalue_and_the_interval_agree_at_every_level(options, method):
    rng = np.random.default_rng(0)
    for effect in np.linspace(0, 0.3, 8):
        extra = rng.normal(size=(200, 1))
        both, y = np.hstack([X, extra]), Y + effect * extra[:, 0]
        for a, b in [(both, X), (X, both), (both[:, 1:], both[:, [0, 3]])]:
            with quiet():
                result = skr2.compare_r2(a, b, y, method=method, **options)
            for alpha in (0.5, 0.05, 0.001):
                low, high = result.confidence_interval(1 - alpha)
                assert (result.pvalue < alpha) == (low > 0 or high < 0)
