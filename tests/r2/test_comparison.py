import pytest
from numpy.testing import assert_allclose

import skr2
from tests.support import regression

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
        f(X[:, 3], Y, X[:, :3], method=method).pvalue
        for f in (skr2.incremental_r2, skr2.partial_r2)
    ]
    assert_allclose(pvalues, skr2.wald_test(X, Y, 3, method=method).pvalue)
