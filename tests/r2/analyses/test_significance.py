import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skr2
from skr2._inference.summary import summary_table
from tests.support import (
    assert_rate,
    cluster_labels,
    numbers,
    quiet,
    regress,
    regression,
)


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize("dummies", [False, True])
def test_white_equals_statsmodels(dummies):
    sm = pytest.importorskip("statsmodels.api")
    X, y = regression(150)
    if dummies:
        X[:, 1], X[:, 2] = np.arange(150) % 3 == 0, np.arange(150) % 3 == 1
    design = sm.add_constant(X)
    expected = sm.stats.diagnostic.het_white(sm.OLS(y, design).fit().resid, design)
    test = skr2.white_test(X, y)
    assert test.df == (11 if dummies else 14)
    assert_allclose([test.statistic, test.pvalue], expected[:2], rtol=1e-9)
    assert_allclose(numbers(skr2.white_test(X / 3 + 1e6, y)), numbers(test), rtol=1e-6)


@pytest.mark.parametrize("shape", [(200, 20), (300, 150)])
def test_white_refuses_too_many_terms(shape):
    with pytest.raises(ValueError, match="fewer columns"):
        skr2.white_test(*regression(*shape))


def test_features_by_position_name_or_mask(method):
    X, y = regression()
    expected = skr2.wald_test(X, y, [1, 3], method=method)
    for features in (
        ["x3", "x1"],
        [False, True, False, True],
        np.array([1, -1]),
        slice(1, None, 2),
    ):
        assert skr2.wald_test(X, y, features, method=method) == expected


def test_the_calibrated_statistic_is_an_f():
    test = skr2.wald_test(*regression(), [1, 2])
    assert test.pvalue == pytest.approx(stats.f.sf(test.statistic, *test.df))


@pytest.mark.parametrize(
    "rows",
    [
        {},
        {"hac": "auto"},
        {"hac": 2, "sample_weight": np.arange(80) % 4},
        {"clusters": cluster_labels(80), "sample_weight": np.arange(1, 81)},
    ],
)
def test_one_column_has_the_test_of_the_regressor_s_table(rows):
    X, y = regression()
    X[:, 1] = np.exp(X[:, 1])
    table = summary_table(regress(X, y, **rows).summary())
    tests = [skr2.wald_test(X, y, j, **rows) for j in range(4)]
    assert_allclose([test.pvalue for test in tests], table["pvalue"][1:])
    assert_allclose([test.statistic for test in tests], table["statistic"][1:] ** 2)
    twice = skr2.wald_test(X[:, [0, 1, 1, 2, 3]], y, [1, 2], **rows)
    assert_allclose(numbers(twice), numbers(tests[1]))


@pytest.mark.parametrize("tested", [[2], [1, 2]])
def test_the_size_where_a_few_rows_carry_the_columns(tested):
    rng = np.random.default_rng(0)
    X = np.exp((rng.normal(size=(32, 3)) + rng.normal(size=(32, 1))) / 2)
    with quiet():
        tests = [
            skr2.wald_test(X, X[:, 0] + np.sqrt(X[:, 2]) * noise, tested)
            for noise in rng.normal(size=(400, 32))
        ]
    assert_rate([test.pvalue < 0.05 for test in tests], high=0.05)


def test_hypotheses_that_cannot_be_tested():
    X, y = regression()
    with pytest.raises(ValueError, match="not identified"):
        skr2.wald_test(X[:, [0, 0, 1]], y, [0])
    with pytest.raises(ValueError, match="No residual degrees"):
        skr2.wald_test(X[:5], y[:5])
    with pytest.warns(skr2.InferenceWarning, match="singular"):
        test = skr2.wald_test(
            *regression(80, 12), method="asymptotic", clusters=np.arange(80) % 10
        )
    assert np.isnan(test.pvalue)


def test_an_integer_that_is_both_a_label_and_a_position():
    X, y = regression()
    frame = pytest.importorskip("pandas").DataFrame(X, columns=[1, 2, 3, 4])
    with pytest.raises(ValueError, match="pass '1'"):
        skr2.wald_test(frame, y, [1])
    by_label, by_position = skr2.wald_test(frame, y, ["1"]), skr2.wald_test(X, y, [0])
    assert by_label.statistic == pytest.approx(by_position.statistic, rel=1e-12)
