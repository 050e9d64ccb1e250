"""One quantity of a result, and the difference of two."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skr2
from tests.support import assert_rate, covers, numbers, quiet, regression

X, Y = regression(150)
FUNCTIONS = [skr2.marginal_r2, skr2.lmg_r2, skr2.relative_r2, skr2.total_r2]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_parts_and_differences_of_a_saved_result(function, method):
    with quiet():
        result = pickle.loads(pickle.dumps(function(X, Y, method=method)))
    for key in ("x3", 3, np.int64(-1)):
        assert_allclose(numbers(result[key]), numbers(result)[:, 3])
    one = result["x3"].confidence_interval(0.8)
    assert_allclose(one, np.array(result.confidence_interval(0.8))[:, 3])

    found, swapped = result.difference("x0", 3), result.difference(3, 0)
    contrast = np.array([1, 0, 0, -1])
    assert found.estimate == pytest.approx(contrast @ result.estimate)
    assert found.covariance.item() == pytest.approx(
        contrast @ result.covariance @ contrast
    )
    assert_allclose(swapped.ci[::-1], np.negative(found.ci))
    assert "x0 − x3" in str(pickle.loads(pickle.dumps(found)))
    limits = [found.confidence_interval(level) for level in np.linspace(0.1, 0.999, 12)]
    assert (np.diff(limits, axis=0) * [-1, 1] >= 0).all()
    at_p = found.confidence_interval(1 - found.pvalue)
    assert np.abs(at_p).min() == pytest.approx(0, abs=1e-6)


def test_the_paper_s_difference_of_two_columns_is_that_of_compare_r2():
    with quiet():
        found = skr2.marginal_r2(X, Y, method="asymptotic", hac=2).difference(0, 3)
    expected = skr2.compare_r2(X[:, 0], X[:, 3], Y, method="asymptotic", hac=2)
    assert_allclose(numbers(found)[:5], numbers(expected)[:5], rtol=1e-6)


def test_a_repeated_column_differs_by_nothing(method):
    result = skr2.marginal_r2(X[:, [0, 0]] * [1, 3], Y, method=method)
    for found in (result.difference(0, 1), result.difference(1, 1)):
        assert (found.estimate, found.ci, found.pvalue) == (0, (0, 0), 1)


def test_the_errors_of_similar_columns_cancel():
    rng, events, ratios = np.random.default_rng(0), [], []
    for a, b, e in rng.normal(size=(150, 3, 200)):
        result = skr2.marginal_r2(np.column_stack([a, a + b / 4]), a + e)
        found = result.difference(0, 1)
        events.append(covers(found, 0.5 - 0.5 * 16 / 17))
        ratios.append(np.ptp(found.ci) / np.ptp(result[0].ci))
    assert_rate(events, low=0.95)
    assert np.median(ratios) < 0.5


def test_keys_that_name_no_single_quantity():
    frame = pytest.importorskip("pandas").DataFrame(X, columns=["a", "a", 1, "bmi"])
    result = skr2.marginal_r2(frame, Y)
    for key, error, message in [
        ("age", KeyError, "No quantity.*'bmi'"),
        ("a", KeyError, "Several.*position"),
        (1, KeyError, "For the name"),
        (4, IndexError, "4 quantities"),
    ]:
        with pytest.raises(error, match=message):
            result.difference("bmi", key)
    with pytest.raises(TypeError, match="single quantity"):
        result["bmi"][0]
    with pytest.raises(TypeError, match="not iterable"):
        list(result)
