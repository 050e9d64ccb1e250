import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import skr2
from tests.support import assert_rate, covers, numbers


def series(rng, n):
    return lfilter([1], [1, -0.5], rng.normal(size=n + 50))[50:]


def test_autoregression_is_a_regression_on_the_lags(method):
    s = series(np.random.default_rng(0), 300)
    expected = skr2.multiple_r2(
        np.column_stack([s[1:-1], s[:-2]]), s[2:], hac="auto", method=method
    )
    found = numbers(skr2.autoregression_r2(s, 2, method=method))
    same = [0, 1, 4] if method == "calibrated" else [0, 1, 2, 3, 4]
    assert_allclose(found[same], numbers(expected)[same])


def test_autoregression_covers():
    rng = np.random.default_rng(0)
    assert_rate(
        [covers(skr2.autoregression_r2(series(rng, 200), 1), 0.25) for _ in range(400)],
        low=0.92,
    )


@pytest.mark.parametrize(
    ("values", "lags", "message"),
    [
        ([1.0], 1, "n_samples=1"),
        (np.arange(9), 0, "lags must"),
        (np.ones((9, 2)), 1, "one column"),
        ([1, np.nan, 2, 3], 1, "NaN"),
    ],
)
def test_bad_series(values, lags, message):
    with pytest.raises(ValueError, match=message):
        skr2.autoregression_r2(values, lags)


def test_the_corrected_estimate_allows_for_persistence():
    noise = np.random.default_rng(0).normal(size=(400, 250))
    results = [
        skr2.autoregression_r2(s[50:], 1) for s in lfilter([1], [1, -0.65], noise)
    ]
    errors = np.array([(r.estimate, r.corrected) for r in results]) - 0.65**2
    raw, corrected = errors.mean(axis=0) / errors.std(axis=0) * 20  # in standard errors
    assert raw < -3 < corrected < 3
