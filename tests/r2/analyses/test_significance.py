import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skr2
from tests.support import numbers, regression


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
