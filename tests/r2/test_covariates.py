"""Covariates in every model, and columns of which nothing is left."""

from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skr2
from tests.support import (
    assert_rate,
    cluster_labels,
    covers,
    numbers,
    quiet,
    r_squared,
    regress,
    regression,
)

X, Y = regression(120, 6)
WEIGHTS = np.arange(120) % 7 + 0.5
UNITS = np.arange(120) // 5


def gain(columns, weights=None):
    both = np.column_stack([X[:, 4:], X[:, list(columns)]])
    return r_squared(both, Y, weights) - r_squared(X[:, 4:], Y, weights)


def test_shares_are_the_average_gain_over_orders():
    expected = np.zeros(4)
    for order in permutations(range(4)):
        steps = [gain(order[:k], WEIGHTS) for k in range(5)]
        expected[list(order)] += np.diff(steps) / 24
    result = skr2.lmg_r2(X[:, :4], Y, covariates=X[:, 4:], sample_weight=WEIGHTS)
    assert_allclose(result.estimate, expected)


def test_the_shares_errors_add_up_to_that_of_the_increment():
    options = {"covariates": X[:, 4:], "method": "asymptotic", "clusters": UNITS}
    with quiet():
        shares = skr2.lmg_r2(X[:, :4], Y, **options)
    whole = skr2.incremental_r2(X[:, :4], Y, **options)
    assert shares.covariance.sum() == pytest.approx(whole.standard_error**2)


def test_a_comparison_is_the_difference_of_two_increments():
    result = skr2.compare_r2(X[:, :2], X[:, 1:4], Y, covariates=X[:, 4:])
    assert result.estimate == pytest.approx(gain([0, 1]) - gain([1, 2, 3]))
    repeated = skr2.compare_r2(X[:, [0, 1, 4, 5]], X[:, 1:], Y)
    assert_allclose(numbers(result), numbers(repeated), rtol=1e-6)


@pytest.mark.parametrize(
    "rows",
    [{"sample_weight": WEIGHTS}, {"hac": "auto"}, {"clusters": cluster_labels(120)}],
)
def test_each_column_has_its_own_increment(rows, method):
    frame = pytest.importorskip("pandas").DataFrame(X[:, :3]).assign(kind=[*"abc"] * 40)
    options = rows | {"covariates": X[:, 4:], "method": method}
    with quiet():
        found = numbers(skr2.marginal_r2(frame, Y, **options))
        singly = [numbers(skr2.incremental_r2(frame[c], Y, **options)) for c in frame]
    assert_allclose(found.T, singly, rtol=1e-7, atol=1e-12)


def test_shares_cover_within_pairs():
    rng, pair, events = np.random.default_rng(0), np.arange(120) // 2, []
    for _ in range(200):
        X = rng.normal(size=(120, 2))
        y = X[:, 0] + rng.normal(size=120) + np.resize([-1, 1], 60)[pair]
        result = skr2.lmg_r2(X, y, covariates=pair.astype(str))
        events.append(covers(result, np.array([1 / 3, 0])))
    for covered in np.transpose(events):
        assert_rate(covered, low=0.95)


@pytest.mark.parametrize("covariates", [None, X[:, 5]])
def test_a_constant_column_has_a_share_of_exactly_zero(covariates):
    for seed in range(10):
        X, y = regression(120, 3, seed)
        X[:, seed % 3] = 0.1 * seed
        for function in (skr2.lmg_r2, skr2.marginal_r2):
            result = function(X, y, covariates=covariates)
            found = [result.estimate, result.corrected, *result.ci]
            assert not np.array(found)[:, seed % 3].any()


@pytest.mark.parametrize("covariates", [UNITS.astype(str), 3.0 - UNITS % 2 / 7])
def test_covariates_that_leave_nothing_of_a_column(covariates):
    treated = UNITS % 2
    y, both = Y + 3 * treated, np.column_stack([X[:, 0], treated])
    for function, arguments, name in [
        (skr2.partial_r2, (treated, y), "X"),
        (skr2.incremental_r2, (treated, y), "X"),
        (skr2.compare_r2, (X, treated, y), "X_b"),
        (skr2.marginal_r2, (both, y), "'x1'"),
        (skr2.lmg_r2, (both, y), "'x1'"),
    ]:
        with pytest.warns(skr2.InferenceWarning, match=f"leave nothing of {name} "):
            function(*arguments, covariates=covariates)
    skr2.partial_r2(both, y, covariates)  # something is left, so this does not warn


@pytest.mark.parametrize("as_text", [False, True])
def test_a_column_that_varies_only_in_dropped_rows(as_text):
    treated = (UNITS % 4 == 0)[:, None]
    column = treated
    if as_text:
        column = pytest.importorskip("pandas").DataFrame(np.where(treated, "a", "b"))
    holes = np.where(treated[:, 0], np.nan, Y)
    for function in (skr2.multiple_r2, skr2.marginal_r2, skr2.lmg_r2, skr2.relative_r2):
        with pytest.warns(skr2.InferenceWarning, match="rows that are left"):
            function(column, holes, nan_policy="omit")
    with pytest.warns(skr2.InferenceWarning, match="leave nothing"):
        skr2.partial_r2(column, holes, X[:, 0], nan_policy="omit")
    with pytest.warns(skr2.InferenceWarning, match="zero weights"):
        regress(treated, Y, sample_weight=~treated[:, 0])
    skr2.marginal_r2(X * [1, 1, 0, 1, 1, 1], holes, nan_policy="omit")
