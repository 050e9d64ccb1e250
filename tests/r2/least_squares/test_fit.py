"""Degenerate and ill-conditioned designs, checked against exact arithmetic."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import skr2
from skr2 import InferenceWarning
from tests.support import numbers, quiet, regress, regression

pytestmark = pytest.mark.filterwarnings("ignore:The estimate's bias")


@mpmath.workdps(80)
def exact_fit(X, y):
    """The coefficients, 1 − R², and the paper's standard error of R²."""
    A, b = mpmath.matrix(np.column_stack([X, np.ones(len(y))])), mpmath.matrix(y)
    coef = mpmath.lu_solve(A.T * A, A.T * b)
    e, centred = b - A * coef, b - mpmath.fsum(b) / len(y)
    total = mpmath.norm(centred) ** 2
    left = mpmath.norm(e) ** 2 / total
    error = (
        mpmath.norm([left * c**2 - r**2 for c, r in zip(centred, e, strict=True)])
        / total
    )
    return np.array(coef.tolist(), float)[:-1, 0], float(left), float(error)


def hard_design(name):
    X, y = regression(50, 3)
    t = np.linspace(1, 2, 50)
    return {
        "polynomial": (t[:, None] ** np.arange(1, 8), np.sin(9 * t) + y / 10),
        "nearly collinear": (np.column_stack([X, X[:, 0] + 1e-8 * np.sin(50 * t)]), y),
        "mildly collinear": (np.column_stack([X, X[:, 0] + 0.03 * np.sin(50 * t)]), y),
        "timestamps": (X * [1, 1e-9, 1e9] + [1e9, 0, 0], y + 1e9),
        "near perfect": (X, X.sum(1) + 1e-6 * np.sin(50 * t)),
    }[name]


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("polynomial", 1e-6),
        ("nearly collinear", 1e-6),
        ("mildly collinear", 1e-10),
        ("timestamps", 1e-11),
        ("near perfect", 1e-7),
    ],
)
@pytest.mark.parametrize("blocked", [False, True])
def test_accuracy(name, tolerance, blocked, request):
    if blocked:
        request.getfixturevalue("small_blocks")
    X, y = hard_design(name)
    coef, unexplained, error = exact_fit(X, y)
    model = regress(X, y, method="asymptotic")
    assert model.rank_ == X.shape[1]
    assert_allclose(
        model.coef_, coef, rtol=tolerance, atol=tolerance * np.std(y) / X.std(0).max()
    )
    assert_allclose(1 - model.r2_, unexplained, rtol=tolerance, atol=2e-16)
    assert_allclose(model.r2_se_, error, rtol=tolerance)


@pytest.mark.parametrize("kind", ["duplicate", "sum", "shifted copy", "all dummies"])
def test_redundant_columns(method, kind):
    X, y = regression()
    X = np.column_stack([X, np.arange(80) % 3 == 0, np.arange(80) % 3 == 1])
    extra = {
        "duplicate": X[:, 0],
        "sum": X[:, 0] - 3 * X[:, 1],
        "shifted copy": X[:, 0] + 1e9,
        "all dummies": np.arange(80) % 3 == 2,
    }[kind]
    padded, plain = np.column_stack([X, extra]), regress(X, y, method=method)
    with pytest.warns(InferenceWarning, match="'x6' are not identified"):
        model = regress(padded, y, method=method)
    assert model.rank_ == 6
    assert_allclose(numbers(model), numbers(plain), rtol=1e-6)
    assert_allclose(model.predict(padded), plain.predict(X), atol=1e-6)
    assert_allclose(model.coef_se_[2:4], plain.coef_se_[2:4], rtol=1e-6)
    assert skr2.lmg_r2(padded, y, method=method).estimate.sum() == pytest.approx(
        plain.r2_
    )
    for function in (skr2.incremental_r2, skr2.partial_r2):
        with quiet():
            assert function(extra, y, X, method=method).ci == (0, 0)
    assert skr2.compare_r2(padded, X, y, method=method).ci == (0, 0)


def test_a_row_of_leverage_one(analysis):
    X, y = regression()
    X[:, 1] = np.arange(80) == 7
    assert np.isfinite(numbers(analysis(X, y))).all()


def test_the_error_of_a_single_row_dummy_includes_that_row_s_noise():
    X, y = regression()
    X[:, 1] = np.arange(80) == 7
    model = regress(X, y)
    assert model.coef_se_[1] > np.std(y - model.predict(X))


def test_an_exact_fit(method):
    X = regression()[0]
    y = 0.3 + X @ [0.1, 2, 0, -1]
    model = regress(X, y, method=method)
    assert (model.r2_, model.r2_ci_, model.r2_se_, model.r2_pvalue_) == (
        1,
        (1, 1),
        0,
        0,
    )
    assert skr2.partial_r2(X[:, :2], y, X[:, 2:], method=method).ci == (1, 1)
    assert skr2.prediction_r2(y, y, method=method).ci == (1, 1)
    assert skr2.lmg_r2(X, y, method=method).estimate.sum() == pytest.approx(1)
    result = skr2.marginal_r2(X, 3 * X[:, 0] + 1, method=method)
    assert (result.ci.low[0], result.ci.high[0], result.pvalue[0]) == (1, 1, 0)
    added = skr2.incremental_r2(X[:, :2], y, X[:, 2:], method=method)
    assert 0 < added.ci.low < added.estimate < added.ci.high < 1


@pytest.mark.parametrize("p", [9, 30])
def test_no_residual_degrees_of_freedom(method, p):
    X, y = regression(10, p)
    X *= np.geomspace(1, 1e6, p)
    weights = np.linspace(1, 3, 10)
    with pytest.warns(InferenceWarning, match="as many independent columns") as caught:
        model = regress(X, y, weights, method=method)
    assert len(caught) == 1
    assert (model.r2_, model.r2_ci_, model.rank_) == (1, (0, 1), 9)
    assert np.isnan(model.coef_se_).all()
    assert_allclose(model.predict(X), y)
    centred = (X - np.average(X, 0, weights)) * np.sqrt(weights)[:, None]
    norms = np.linalg.norm(centred, axis=0)
    assert_allclose(
        model.coef_,
        np.linalg.pinv(centred / norms, 1e-12) @ (y * np.sqrt(weights)) / norms,
    )


@pytest.mark.parametrize("function", [skr2.multiple_r2, skr2.lmg_r2, skr2.relative_r2])
def test_functions_without_residual_degrees_of_freedom(method, function):
    with pytest.warns(InferenceWarning, match="as many independent columns"):
        low, high = function(*regression(6, 5), method=method).ci
    assert np.all(low == 0)
    assert np.all(high == 1)


def test_only_constant_columns(method):
    y = regression()[1]
    with quiet():
        model = regress(np.ones((80, 2)), y, method=method)
    assert (model.r2_, model.rank_, model.r2_pvalue_) == (0, 0, 1)
    assert model.intercept_ == pytest.approx(y.mean())
