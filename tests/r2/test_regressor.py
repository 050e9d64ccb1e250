import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skr2
from tests.support import numbers, regress, regression


def test_it_agrees_with_multiple_r2(method):
    X, y = regression()
    model = regress(X, y, method=method)
    assert_array_equal(numbers(model), numbers(skr2.multiple_r2(X, y, method=method)))
    assert model.score(X, y) == pytest.approx(model.r2_)


def test_any_level_without_a_refit(method):
    X, y = regression()
    model, narrow = (
        regress(X, y, method=method, confidence_level=c) for c in (0.95, 0.8)
    )
    assert model.confidence_interval(0.8) == narrow.r2_ci_
    assert_allclose(model.confidence_interval(0.9, "greater"), (narrow.r2_ci_.low, 1))
    assert_allclose(model.confidence_interval(0.9, "less"), (0, narrow.r2_ci_.high))
    with pytest.raises(ValueError, match="alternative"):
        model.confidence_interval(alternative="larger")


def test_the_summary_describes_the_fit_and_not_later_parameters():
    model = regress(*regression(), hac=3, confidence_level=0.9)
    text = str(
        model.set_params(method="asymptotic", hac=None, confidence_level=0.5).summary()
    )
    for part in ("calibrated", "Newey–West, 3 lags", "90% interval", "intercept"):
        assert part in text


def test_the_summary_says_why_r2_is_above_its_interval():
    rng = np.random.default_rng(0)
    model = regress(rng.normal(size=(100, 50)), rng.normal(size=100))
    assert model.r2_ > model.r2_ci_.high
    assert "biased upwards" in str(model.summary())


def test_nothing_the_size_of_the_rows_is_kept(method):
    small, large = (
        len(pickle.dumps(regress(*regression(n), method=method))) for n in (300, 30_000)
    )
    assert large - small < 10
