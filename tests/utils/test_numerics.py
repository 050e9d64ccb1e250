"""Hard numbers: far shifts and scales, outliers, constants, infinity and NaN."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import skr2
from tests.support import (
    cluster_labels,
    numbers,
    quiet,
    r_squared,
    regress,
    regression,
    screen,
)

pytestmark = pytest.mark.filterwarnings("ignore:The estimate's bias")

# The change, and how many digits it leaves in the input.
UNITS = {
    "shift 1e9": (lambda v: v + 1e9, 1e-5),
    "scale 1e180": (lambda v: v * 1e180, 1e-9),
    "scale 1e-180": (lambda v: v * 1e-180, 1e-9),
}
DESIGNS = [
    {},
    {"covariates": np.sin(np.arange(80))},
    {"clusters": cluster_labels(80)},
    {"hac": "auto"},
]


def changed(change, where):
    X, y = regression()
    if where == "y":
        return X, change(y)
    X[:, where] = change(X[:, where])
    return X, y


@pytest.mark.parametrize("where", [0, 3, "y"])
def test_units_do_not_move_r2(analysis, where):
    expected = numbers(analysis(*regression()))
    for units, (change, tolerance) in UNITS.items():
        found = numbers(analysis(*changed(change, where)))
        assert_allclose(found, expected, tolerance, tolerance, err_msg=units)


@pytest.mark.parametrize("where", [0, "y"])
@pytest.mark.parametrize("units", UNITS)
def test_units_do_not_move_the_screen(method, engine, units, where):
    change, tolerance = UNITS[units]
    X, y = changed(change, where)
    for options in DESIGNS:
        expected = screen(*regression(), method=method, **options)
        for data in (X, sparse.csr_array(X)):
            found = screen(data, y, method=method, engine=engine, **options)
            assert_allclose(
                found.statistics_, expected.statistics_, tolerance, tolerance
            )
            assert_array_equal(found.get_support(), expected.get_support())


@pytest.mark.parametrize("units", UNITS)
def test_units_do_not_move_the_other_functions(method, units):
    change, tolerance = UNITS[units]
    X, y = regression()
    for function in [
        lambda v: skr2.prediction_r2(v(y), v(X[:, 0]), method=method),
        lambda v: skr2.autoregression_r2(v(y[1:] + y[:-1]), 2, method=method),
        lambda v: skr2.white_test(v(X), v(y)),
    ]:
        with quiet():
            assert_allclose(
                numbers(function(change)),
                numbers(function(np.array)),
                tolerance,
                tolerance,
            )


@pytest.mark.parametrize("scale", [1e-180, 1e7, 1e180])
def test_coefficients_follow_the_units(method, scale):
    X, y = regression()
    factors = np.array([scale, 1, 1, 1])
    plain, scaled = regress(X, y, method=method), regress(X * factors, y, method=method)
    assert scaled.r2_ == pytest.approx(r_squared(X, y))
    assert_allclose(scaled.coef_ * factors, plain.coef_)
    assert_allclose(scaled.coef_se_ * factors, plain.coef_se_)
    assert_allclose(scaled.predict(X * factors), plain.predict(X))


def with_an_outlier(where):
    """The same rows, with the outlier first, inside and last."""
    X, y = changed(lambda v: np.append(1e9, v[1:]), where)
    return [(np.roll(X, k, 0), np.roll(y, k)) for k in (0, 31, 40, 79)]


@pytest.mark.parametrize("where", [0, "y"])
def test_an_outlier_may_be_in_any_row_of_a_regression(analysis, where):
    with quiet():
        first, *others = (numbers(analysis(*data)) for data in with_an_outlier(where))
    for found in others:
        assert_allclose(found, first, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("where", [0, "y"])
def test_an_outlier_may_be_in_any_row_of_a_screen(method, engine, where):
    with quiet():
        first, *others = (
            screen(*data, method=method, engine=engine).statistics_
            for data in with_an_outlier(where)
        )
    for found in others:
        assert_allclose(found, first, rtol=1e-4)


@pytest.mark.parametrize("value", [0, 0.1, 1e9 + 0.1, 1e-200])
def test_a_constant_column_changes_nothing(method, engine, value):
    X, y = regression()
    padded = np.insert(X, 2, value, axis=1)
    for options in DESIGNS:
        expected = screen(X, y, method=method, mode="fdr", **options)
        for data in (padded, sparse.csc_array(padded)):
            found = screen(data, y, method=method, engine=engine, mode="fdr", **options)
            assert list(found.status_) == ["ok", "ok", "constant", "ok", "ok"]
            assert_allclose(found.pvalues_, np.insert(expected.pvalues_, 2, np.nan))
            assert_array_equal(
                found.get_support(), np.insert(expected.get_support(), 2, False)
            )

    found, expected = regress(padded, y, method=method), regress(X, y, method=method)
    assert found.rank_ == 4
    assert_allclose(numbers(found), numbers(expected))
    assert_allclose(found.coef_, np.insert(expected.coef_, 2, 0))
    for function in (skr2.marginal_r2, skr2.lmg_r2):
        found, expected = (function(data, y, method=method) for data in (padded, X))
        assert_allclose(
            numbers(found)[:4], np.insert(numbers(expected)[:4], 2, 0, 1), atol=1e-9
        )


def test_exact_shifts_cost_no_digits_with_covariates(method, engine):
    X, y = regression()
    shifted = np.round(8 * X[:, :1]) + 10.0 ** np.arange(13)
    found = screen(shifted, y, covariates=X[:, 1:], method=method, engine=engine)
    assert_allclose(found.statistics_, found.statistics_[0], rtol=1e-10)


def test_a_tiny_balanced_column_is_not_constant(engine):
    column = np.tile([0, 1e-180, -1e-180, 0], 5)
    for data in (column[:, None], sparse.csr_array(column[:, None])):
        assert screen(data, np.tile([0, 1, 1, 0], 5), engine=engine).status_[0] == "ok"


@pytest.mark.parametrize(
    ("value", "word"), [(np.inf, "inf"), (-np.inf, "inf"), (np.nan, "NaN")]
)
def test_non_finite_values_are_named(analysis, value, word):
    X, y = regression()
    bad = X.copy()
    bad[9, 0] = value
    with pytest.raises(ValueError, match=f"{word}.* column 0"):
        analysis(bad, y)
    with pytest.raises(ValueError, match=f"{word}.* y, at row 9"):
        analysis(X, bad[:, 0])


@pytest.mark.parametrize("row", [0, 9, 79])
@pytest.mark.parametrize(
    "layout",
    [np.array, np.asfortranarray, np.float32, sparse.csr_array, sparse.csc_array],
)
def test_the_screener_finds_non_finite_values(engine, layout, row):
    X, y = regression()
    for value, word, policy in [
        (np.nan, "NaN", "raise"),
        (np.inf, "inf", "raise"),
        (np.inf, "inf", "omit"),
    ]:
        X[row, 2] = value
        for options in DESIGNS:
            with pytest.raises(ValueError, match=f"{word}.* column 2"):
                screen(
                    layout(X),
                    y,
                    engine=engine,
                    nan_policy=policy,
                    **options,
                )


def test_a_single_row_is_reported_before_all_else(analysis):
    for fit in (analysis, screen):
        with pytest.raises(ValueError, match="n_samples=1"):
            fit(np.array([[np.nan, 1, 1, 1]]), ["a"], hac=-3)


def test_a_constant_target(analysis, method, request):
    X, y = regression()[0], np.full(80, 0.1)
    with pytest.raises(ValueError, match="y is constant"):
        screen(X, y, method=method)
    if "wald_test" in request.node.name:
        with pytest.raises(ValueError, match="y is constant"):
            analysis(X, y)
        return
    with pytest.warns(skr2.InferenceWarning, match="y is constant") as caught:
        result = analysis(X, y)
    assert len(caught) == 1
    assert np.isnan(numbers(result)).all()
    if hasattr(result, "predict"):
        assert_array_equal(result.predict(X), y)
