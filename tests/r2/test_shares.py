"""The calibrated interval, against its recipe written with n × n matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.datasets import load_diabetes

import skr2
from tests.support import hat_matrix, numbers, regress, regression


def recipe(X, y, Z, tail):
    n, p = X.shape
    H, H0 = hat_matrix(X, Z), hat_matrix(Z)
    e, e0, h, h0 = y - H @ y, y - H0 @ y, H.diagonal(), H0.diagonal()
    S, T = e @ e, e0 @ e0
    d = np.arctanh(np.sqrt(1 - (S - e**2 / (1 - h)) / (T - e0**2 / (1 - h0))))
    df = min(2 * n / (stats.kurtosis(d, fisher=False) - 1), n - round(h.sum()))
    f2, b = T / S - 1, np.sum((h - h0) * e**2 / (1 - h)) / S
    c0 = max((n - 1) * d.var() * T / S, b / p)
    c = c0 * (stats.t.ppf(tail, df) / stats.norm.ppf(tail)) ** 2

    def limit(x, probability):
        def excess(noncentrality):
            return stats.ncx2.cdf(x, b / c, noncentrality) - probability

        root = optimize.brentq(excess, 1e-12, 1e5) if excess(1e-12) > 0 else 0
        return root * c / (1 + b + root * c)

    low, high = (
        limit(f2 / c, 1 - tail),
        limit(max(f2 / c, stats.chi2.median(b / c)), tail),
    )
    g = max(f2 - b, 0) / (1 + b)
    return low, high, stats.f.sf(f2 / b, b / c0, df), g / (1 + g)


@pytest.mark.parametrize("tested", [slice(0, 4), slice(2, 5), slice(1, 7)])
def test_the_recipe(tested):
    X, y = regression(60, 8)
    X, Z = X[:, tested], np.delete(X, tested, axis=1)
    result = skr2.partial_r2(X, y, Z)
    assert_allclose(
        [*result.ci, result.pvalue, result.corrected], recipe(X, y, Z, 0.025), rtol=1e-6
    )
    low, high = recipe(X, y, Z, 0.1)[:2]
    assert_allclose(result.confidence_interval(0.9, "greater"), (low, 1), rtol=1e-6)
    assert_allclose(result.confidence_interval(0.9, "less"), (0, high), rtol=1e-6)


def test_diabetes():
    X, y = load_diabetes(return_X_y=True)
    assert_allclose(regress(X, y).r2_ci_, (0.439909, 0.567945), atol=1e-6)
    assert_allclose(
        regress(X, y, method="asymptotic").r2_ci_, (0.456075, 0.579422), atol=1e-6
    )


def test_no_association_at_all_still_has_an_upper_limit():
    x, y = np.tile([1, 1, -1, -1], 10), np.tile([1, -1], 20)
    result = skr2.multiple_r2(x, y)
    assert result.estimate == pytest.approx(0, abs=1e-15)
    assert result.ci.low == 0 < 0.05 < result.ci.high


def test_singleton_clusters_and_zero_lags_are_independent_rows(analysis):
    X, y = regression(400)
    y += X[:, 1] + X[:, 2]
    for options in [{"clusters": np.arange(400)}, {"hac": 0}]:
        assert_allclose(
            numbers(analysis(X, y, **options)),
            numbers(analysis(X, y)),
            rtol=1e-7,
            atol=1e-12,
        )
