"""A strong fit with a few outliers keeps a useful lower limit."""

import numpy as np
import pytest
from scipy import optimize, stats

import skr2
from tests.support import assert_rate, covers, regress

N = 10_000
X, NOISE, OTHER = np.random.default_rng(0).normal(size=(3, N))
Y = X + 0.05 * NOISE + 15 * (np.arange(N) == 0)
BOTH = np.column_stack([X, OTHER])
CALLS = {
    "multiple_r2": lambda **o: skr2.multiple_r2(X, Y, **o),
    "partial_r2": lambda **o: skr2.partial_r2(X, Y, OTHER, **o),
    "incremental_r2": lambda **o: skr2.incremental_r2(X, Y, OTHER, **o),
    "compare_r2": lambda **o: skr2.compare_r2(X, OTHER, Y, **o),
    "marginal_r2": lambda **o: skr2.marginal_r2(BOTH, Y, **o),
    "relative_r2": lambda **o: skr2.relative_r2(BOTH, Y, **o),
    "lmg_r2": lambda **o: skr2.lmg_r2(BOTH, Y, **o),
    "prediction_r2": lambda **o: skr2.prediction_r2(Y, X, **o),
}
ROWS = [
    {"hac": "auto"},
    {"clusters": np.arange(N) % 50},
    {"sample_weight": 1.0 + np.arange(N) % 2},
]


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, {}) for name in CALLS]
    + [
        (name, rows)
        for name in ("multiple_r2", "marginal_r2", "lmg_r2", "prediction_r2")
        for rows in ROWS
    ],
)
def test_one_outlier_in_ten_thousand(name, options):
    result = CALLS[name](**options)
    # The cosines of hac="auto" peak at the first row, and so count it twice.
    least = 0.55 if "hac" in options else 0.6
    assert least < np.ravel(result.ci.low)[0] < np.ravel(result.estimate)[0]
    assert result.pvalue is None or np.ravel(result.pvalue)[0] < 0.05


def test_the_floor_is_three_margins_and_the_test_follows_it():
    model = regress(X[:, None], Y)
    margins = [
        model.r2_corrected_ - model.confidence_interval(level).low
        for level in (0.9, 0.95)
    ]
    # One margin gives the degrees of freedom, which must then explain the other.
    df = optimize.brentq(
        lambda df: 3 * stats.t.isf(0.05, df) * model.r2_se_ - margins[0], 1, 100
    )
    assert margins[1] == pytest.approx(3 * stats.t.isf(0.025, df) * model.r2_se_)
    assert model.confidence_interval(1 - 1.01 * model.r2_pvalue_).low > 0
    assert model.confidence_interval(1 - 0.99 * model.r2_pvalue_).low == 0


def test_small_gaussian_samples_seldom_get_a_floor():
    rng, floored = np.random.default_rng(0), []
    for _ in range(200):
        X = rng.normal(size=(30, 4))
        rule = skr2.multiple_r2(X[:, :3], X @ [6, 6, 6, 1])._state["rule"]
        floored.append(np.isfinite(rule["floor"]["centre"][0]))
    assert_rate(floored, high=0.02)


def test_one_wild_cluster_of_fifteen():
    result = skr2.multiple_r2(X, Y, clusters=np.arange(N) % 15)
    assert result.ci.low > 0.6


def test_a_copy_with_a_few_flips():
    rng, results = np.random.default_rng(0), []
    while len(results) < 200:
        x, flipped = rng.random((2, 100)) < [[0.5], [0.03]]
        if flipped.any():  # a perfect copy is an exact fit
            results.append(skr2.multiple_r2(x, x ^ flipped))
    assert min(result.ci.low for result in results) > 0
    assert_rate([covers(result, 0.94**2) for result in results], low=0.95)
