import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import skr2
from tests.support import assert_rate, covers, numbers, quiet


def series(rng, n, rho=0.5):
    return lfilter([1], [1, -rho], rng.normal(size=n + 50))[50:]


def test_autoregression_is_a_regression_on_the_lags(method):
    s = series(np.random.default_rng(0), 300)
    expected = skr2.multiple_r2(
        np.column_stack([s[1:-1], s[:-2]]), s[2:], hac="auto", method=method
    )
    found = numbers(skr2.autoregression_r2(s, 2, method=method))
    same = slice(1 if method == "calibrated" else 5)
    assert_allclose(found[same], numbers(expected)[same])


@pytest.mark.parametrize("hac", ["auto", 0])
@pytest.mark.parametrize("lags", [1, 3])
def test_the_standard_error_is_that_of_rho_squared(lags, hac):
    n, rho = 100_000, 0.8
    result = skr2.autoregression_r2(
        series(np.random.default_rng(0), n, rho), lags, hac=hac
    )
    expected = 2 * rho * np.sqrt((1 - rho**2) / n)
    assert result.standard_error == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("lags", [1, 4, 12])
@pytest.mark.parametrize(
    "values",
    [
        np.arange(60.0) ** 3,
        1.5 ** np.arange(60),
        np.arange(60) % 2,
        np.eye(60)[30],
        np.append(np.sin(np.arange(59) ** 2), 1e9),
        np.sin(np.arange(60) ** 2) * 1e180,
    ],
)
def test_degenerate_series_give_an_ordered_interval(values, lags):
    with quiet():
        low, high = skr2.autoregression_r2(values, lags).ci
    assert 0 <= low <= high <= 1


@pytest.mark.filterwarnings("ignore:The series is too persistent")
@pytest.mark.parametrize("rho", [0.5, 0.8])
def test_autoregression_covers(rho):
    rng = np.random.default_rng(0)
    results = [skr2.autoregression_r2(series(rng, 200, rho), 1) for _ in range(400)]
    assert_rate([covers(result, rho**2) for result in results], low=0.92)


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


@pytest.mark.filterwarnings("ignore:The series is too persistent")
def test_the_corrected_estimate_allows_for_persistence():
    noise = np.random.default_rng(0).normal(size=(400, 250))
    results = [
        skr2.autoregression_r2(s[50:], 1) for s in lfilter([1], [1, -0.65], noise)
    ]
    errors = np.array([(r.estimate, r.corrected) for r in results]) - 0.65**2
    raw, corrected = errors.mean(axis=0) / errors.std(axis=0) * 20  # in standard errors
    assert raw < -3 < corrected < 3
