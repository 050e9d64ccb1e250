"""method="asymptotic" against the paper's matrices, written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import trapezoid
from scipy.linalg import block_diag

import skr2
from tests.support import regress, regression, residuals

PAPER = {"method": "asymptotic"}


def paper_variance(X, y, inner=lambda a, b: a * b):
    """R̂² and V̂ = (θ, α) B A B (θ, α)ᵗ, for centred data or any inner product."""
    columns = [X[:, j] for j in range(X.shape[1])]
    M = np.array([[inner(a, b).mean() for a in columns] for b in columns])
    moments, total = np.array([inner(x, y).mean() for x in columns]), inner(y, y).mean()
    alpha, theta = np.linalg.solve(M, moments), moments / total
    epsilon = y - sum(a * x for a, x in zip(alpha, columns, strict=True))
    scores = [inner(x, epsilon) for x in columns]
    scores += [inner(y, x - t * y) for x, t in zip(columns, theta, strict=True)]
    A = np.array(scores) @ np.transpose(scores) / len(y)
    B = block_diag(np.linalg.inv(M), np.eye(len(M)) / total)
    gradient = np.append(theta, alpha)
    return theta @ alpha, gradient @ B @ A @ B @ gradient


@pytest.mark.parametrize("p", [1, 2, 5])
def test_the_interval(p):
    X, y = regression(300, p)
    y += X[:, 0]
    r2, V = paper_variance(X - X.mean(0), y - y.mean())
    model = regress(X, y, **PAPER)
    margin = stats.t.ppf(0.975, 300) * np.sqrt(V / 300)
    assert_allclose([model.r2_, model.r2_se_], [r2, np.sqrt(V / 300)], rtol=1e-9)
    assert_allclose(model.r2_ci_, [r2 - margin, r2 + margin], rtol=1e-9)


def test_partial_correlation():
    X, y = regression(300)
    r2, V = paper_variance(
        residuals(X[:, 1:], X[:, 0])[:, None], residuals(X[:, 1:], y)
    )
    result = skr2.partial_r2(X[:, 0], y, X[:, 1:], **PAPER)
    assert_allclose(
        [result.estimate, result.standard_error**2], [r2, V / 300], rtol=1e-9
    )


def test_the_joint_law_of_individual_r2():
    X, y = regression(300)
    X, y = X - X.mean(0), (y - y.mean() + X[:, 1] - X[:, 1].mean())[:, None]
    tau, theta = (X * y).mean(0) / X.var(0), (X * y).mean(0) / y.var()
    scores = np.hstack([X * (y - tau * X), y * (X - theta * y)])
    C = scores.T @ scores / 300
    D = np.diag(1 / np.append(X.var(0), [y.var()] * 4))
    H = np.hstack([np.diag(theta), np.diag(tau)])
    covariance = H @ D @ C @ D @ H.T / 300
    result = skr2.marginal_r2(X, y, **PAPER)
    assert_allclose(result.estimate, tau * theta, rtol=1e-9)
    assert_allclose(result.covariance, covariance, rtol=1e-9)

    step = np.linalg.cholesky(covariance)[:, 3] * np.sqrt(stats.chi2.ppf(0.95, 4))
    assert result.contains(result.estimate + 0.999 * step)
    assert not result.contains(result.estimate + 1.001 * step)


@pytest.mark.parametrize("grid", [None, np.array([0, 0.1, 0.15, 0.7, 2.0])])
def test_vectors_and_curves(grid):
    rng = np.random.default_rng(0)
    X = rng.normal(1, 1, size=(150, 3, 5))
    Y = (
        X[:, 0]
        - 0.5 * X[:, 2]
        + rng.normal(2, 1, size=(150, 1))
        + rng.normal(size=(150, 5))
    )
    r2, V = paper_variance(
        X, Y, lambda a, b: (a * b).sum(1) if grid is None else trapezoid(a * b, grid)
    )
    result = skr2.vector_r2(X, Y, grid, **PAPER)
    assert_allclose(
        [result.estimate, result.standard_error**2], [r2, V / 150], rtol=1e-9
    )
    assert_allclose(result.ci.high, r2 + stats.t.ppf(0.975, 150) * np.sqrt(V / 150))


@pytest.mark.parametrize("tested", [[1], [1, 3], [0, 1, 2, 3]])
def test_the_wald_statistic(tested):
    X, y = regression(300)
    design = np.column_stack([X, np.ones(300)])
    bread = np.linalg.inv(design.T @ design)
    covariance = bread @ (design.T * residuals(X, y) ** 2) @ design @ bread
    alpha = (bread @ design.T @ y)[tested]
    statistic = alpha @ np.linalg.solve(covariance[np.ix_(tested, tested)], alpha)
    test = skr2.wald_test(X, y, tested, **PAPER)
    assert test.df == len(tested)
    assert_allclose(
        [test.statistic, test.pvalue],
        [statistic, stats.chi2.sf(statistic, test.df)],
        rtol=1e-9,
    )
    if len(tested) == 4:
        assert regress(X, y, **PAPER).r2_pvalue_ == test.pvalue
