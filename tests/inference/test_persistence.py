"""The warning for series that are too slow for `hac`."""

import numpy as np
import pytest
from scipy.signal import lfilter

import skr2
from skr2._inference.long_run import diagnose
from tests.support import assert_rate, regress, screen


def autoregressive(rho, n, count=300, seed=0):
    shocks = np.random.default_rng(seed).normal(size=(n + 100, count))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks, axis=0)[100:]


def absolute_garch(n):
    values, variance = autoregressive(0, n + 200), 1.0
    for row in values:
        row *= np.sqrt(variance)
        variance = 0.02 + 0.08 * row**2 + 0.9 * variance
    return np.abs(values[200:])


def flagged(series):
    return [diagnose(column[:, None]) is not None for column in series.T]


def test_most_failing_series_are_flagged():
    hidden = autoregressive(0.95, 250) + autoregressive(0, 250, seed=1)
    for series in (hidden, absolute_garch(1000), autoregressive(0.8, 200)):
        assert np.mean(flagged(series)) > 0.5


@pytest.mark.parametrize("n", [200, 1000])
@pytest.mark.parametrize("rho", [-0.5, 0, 0.5, 0.7])
def test_few_ordinary_series_are_flagged(rho, n):
    assert_rate(flagged(autoregressive(rho, n)), high=0.07)


def test_many_targets_raise_no_more_false_alarms():
    studies = np.split(autoregressive(0.3, 100, count=5000), 100, axis=1)
    assert_rate([diagnose(targets) is not None for targets in studies], high=0.02)


@pytest.mark.parametrize("hac", ["auto", 4])
def test_every_use_of_hac_warns(hac):
    X = autoregressive(0, 1000, 3, seed=1)
    y = 0.5 * np.sin(np.arange(1000) / 50) + X[:, 2]
    X = X[:, :2]
    for call, arguments in [
        (regress, (X, y)),
        (screen, (X, y)),
        (skr2.multiple_r2, (X, y + 20 * X[:, 0])),  # in the errors alone
        (skr2.marginal_r2, (X, y)),
        (skr2.lmg_r2, (X, y)),
        (skr2.wald_test, (X, y)),
        (skr2.prediction_r2, (y, X[:, 0])),
        (skr2.prediction_r2, (y + 20 * X[:, 0], 20 * X[:, 0])),
        (skr2.autoregression_r2, (y, 1)),
    ]:
        with pytest.warns(skr2.InferenceWarning, match="drifts slowly"):
            call(*arguments, hac=hac)
