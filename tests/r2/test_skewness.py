"""Rejections that skewness or heavy tails can explain come with a warning."""

import warnings

import numpy as np
import pytest

import skr2
from tests.support import assert_rate


def outcomes(test, draw, times):
    """Whether each sample is rejected at 5%, and whether it warned."""
    rng, found = np.random.default_rng(0), []
    for _ in range(times):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", skr2.InferenceWarning)
            pvalue = np.ravel(test(*draw(rng)).pvalue)[0]
        found.append((pvalue < 0.05, bool(caught)))
    return np.transpose(found)


def log_normal(rng):
    x, e = (rng.lognormal(size=(2, 200)) - np.exp(0.5)) / np.sqrt(np.e**2 - np.e)
    return x, e * np.sqrt(0.2 + 0.8 * x**2)


def gaussian_and_borderline(rng):
    x, e = rng.normal(size=(2, 200))
    return x, e - 0.15 * x


@pytest.mark.parametrize("test", [skr2.multiple_r2, skr2.marginal_r2])
def test_false_rejections_on_skewed_data_are_flagged(test):
    rejected, warned = outcomes(test, log_normal, 400)
    assert rejected[warned].all()
    assert warned.sum() > rejected.sum() / 2
    assert_rate(rejected & ~warned, high=0.05)
    assert not outcomes(test, gaussian_and_borderline, 50)[1].any()


@pytest.mark.parametrize("larger_first", [False, True])
def test_a_nested_comparison_is_flagged_too(larger_first):
    other = np.random.default_rng(1).normal(size=200)

    def draw(rng):
        x, y = log_normal(rng)
        sets = [other, np.column_stack([x, other])]
        return *(sets[::-1] if larger_first else sets), y

    rejected, warned = outcomes(skr2.compare_r2, draw, 80)
    assert warned.any()
    assert rejected[warned].all()


def test_white_s_false_rejections_on_skewed_data_are_flagged():
    def draw(rng):
        return rng.exponential(size=(200, 6)), rng.exponential(size=200)

    rejected, warned = outcomes(skr2.white_test, draw, 400)
    assert rejected[warned].all()
    assert warned.sum() > rejected.sum() / 3
    assert_rate(rejected & ~warned, high=0.06)
