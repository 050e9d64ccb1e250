import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skr2
from tests.support import cluster_labels, numbers, quiet, regression


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"hac": "auto"},
        {"clusters": cluster_labels(80)},
        {"sample_weight": np.arange(80)},
    ],
)
def test_each_column_gets_its_own_regression(method, options):
    X, y = regression()
    X[:, 1] = np.arange(80) == 7
    with quiet():
        together = numbers(skr2.marginal_r2(X, y, method=method, **options))
        alone = np.transpose(
            [numbers(skr2.multiple_r2(x, y, method=method, **options)) for x in X.T]
        )
    # The cosine estimate of the bias is prewhitened for one score here, and two there.
    assert_allclose(
        together, alone, rtol=0.02 if "hac" in options else 1e-5, atol=1e-12
    )


def test_many_columns_lose_only_the_covariance():
    X, y = regression(30, 2500)
    result = skr2.marginal_r2(X, y)
    assert_allclose(
        numbers(result)[:, -3:], numbers(skr2.marginal_r2(X[:, -3:], y)), atol=1e-12
    )
    for refused in (
        lambda: result.covariance,
        lambda: result.contains(result.estimate),
    ):
        with pytest.raises(ValueError, match=r"limited to 2,000.*simultaneous"):
            refused()


def test_the_region_is_hotelling_s_on_the_fisher_scale():
    X, y = regression(200)
    X = X[:, [0, 3]] * [1, -1]

    def fisher(rows):
        return np.arctanh(np.corrcoef(y[rows], X[rows].T)[0, 1:])

    left_out = np.array([fisher(np.arange(200) != i) for i in range(200)])
    df = np.mean(np.minimum(400 / (stats.kurtosis(left_out, fisher=False) - 1), 199))
    limit = 2 * df / (df - 1) * stats.f.ppf(0.95, 2, df - 1)
    step = np.linalg.cholesky(np.cov(left_out.T) * 199**2 / 200)[:, 0] * np.sqrt(limit)
    points = np.tanh(fisher(slice(None)) + np.outer([0.999, 1.001], step)) ** 2
    assert list(skr2.marginal_r2(X, y).contains(points)) == [True, False]


def test_a_region_with_duplicate_columns(method):
    X, y = regression(300)
    result = skr2.marginal_r2(X[:, [0, 0]], y, method=method)
    assert result.contains(result.estimate + 0.01)
    assert not result.contains(result.estimate + np.array([0.01, 0]))
