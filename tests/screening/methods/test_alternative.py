"""One-sided screens."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skr2._inference.summary import summary_table
from tests.support import assert_rate, screen

RNG = np.random.default_rng(0)
Y = RNG.normal(size=100)
X = RNG.normal(size=(100, 40)) + np.outer(Y, np.linspace(-3, 0.6, 40))


def test_each_side_has_half_the_two_sided_pvalue(method):
    both, up, down = (
        screen(X, Y, method=method, alternative=side)
        for side in ("two-sided", "greater", "less")
    )
    half, positive = both.pvalues_ / 2, both.slopes_ > 0
    assert_allclose(up.pvalues_, np.where(positive, half, 1 - half))
    assert_allclose(down.pvalues_, np.where(positive, 1 - half, half))
    assert_allclose(down.scores_, stats.norm.isf(down.pvalues_ / 2))
    assert_array_equal(up.get_support(), up.pvalues_ <= 0.05)
    assert_array_equal(up.get_support(), up.scores_ >= up.threshold_)
    assert_array_equal(up.effect_se_, both.effect_se_)


@pytest.mark.parametrize("method", ["calibrated", "asymptotic", "permutation"])
def test_rankings_follow_the_sign_where_p_is_one(method):
    options = {"method": method, "alternative": "greater", "n_resamples": 200}
    found = screen(X[:, :10], Y, mode="k_best", k=3, **options)
    order = np.argsort(-found.statistics_)
    assert (found.pvalues_ == 1).all()
    assert set(found.get_support(indices=True)) == set(order[:3])
    assert list(summary_table(found.summary())["name"]) == [f"x{j}" for j in order]
    largest = np.argsort(-np.corrcoef(Y, X.T)[0, 1:])[:21]
    assert set(screen(X, Y, mode="sis", **options).get_support(True)) == set(largest)


@pytest.mark.parametrize(("alternative", "target"), [("greater", "a"), ("less", "c")])
def test_the_strongest_target_follows_the_sign(alternative, target):
    y = np.tile(list("abc"), 30)
    x = X[:90, [33]] + (1.0 * (y == "a") - 4 * (y == "c"))[:, None]
    table = summary_table(screen(x, y, alternative=alternative).summary())
    alone = screen(x, y == target, alternative=alternative)
    assert table["target"][0] == target
    assert_allclose(table["pvalue"], np.minimum(3 * alone.pvalues_, 1))


@pytest.mark.parametrize("method", ["calibrated", "permutation"])
@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_rates_on_skewed_columns(method, alternative):
    noise = np.random.default_rng(0).lognormal(size=(120, 4000))
    found = screen(noise, np.arange(120) < 12, method=method, alternative=alternative)
    assert_rate(found.pvalues_ <= 0.05, high=0.055)
    assert_rate(found.pvalues_ <= 0.001, high=0.002)
