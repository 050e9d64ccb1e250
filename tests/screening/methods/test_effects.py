"""Effects against limma, least squares and Welch; and their intervals' coverage."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from skr2._inference.summary import summary_table
from tests.support import assert_rate, cluster_labels, from_r, quiet, regression, screen


def intervals(screener):
    table = summary_table(screener.summary())
    order = np.argsort([int(name[1:]) for name in table["name"]])
    return table["effect_ci_low"][order], table["effect_ci_high"][order]


@pytest.mark.parametrize("method", ["calibrated", "asymptotic", "permutation"])
def test_effects_equal_limma_s_log_fold_change(method):
    data, from_limma = from_r("screening")
    X = np.column_stack([data[gene] for gene in "abc"])
    batch = (data["cluster"] % 3).astype(str)
    found = screen(X, data["y"] > 3, batch, method=method, n_resamples=100)
    assert_allclose(found.effects_, from_limma["log_fold_change"], rtol=1e-10)


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("dependence", ["HC0", "cluster", "HAC"])
@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
def test_asymptotic_errors_equal_statsmodels(engine, layout, dependence, holes):
    sm = pytest.importorskip("statsmodels.api")
    (X, y), z, clusters = regression(), np.sin(np.arange(80)), cluster_labels(80)
    X[np.random.default_rng(0).random(X.shape) < 0.15 * holes] = np.nan
    options = {"HC0": {}, "cluster": {"clusters": clusters}, "HAC": {"hac": 3}}
    options = options[dependence] | {"engine": engine, "nan_policy": "omit"}
    with quiet():
        found = screen(layout(X), y, z, method="asymptotic", **options)
    for j, x in enumerate(X.T):
        rows = ~np.isnan(x)
        settings = {
            "HC0": {},
            "cluster": {"groups": clusters[rows], "use_correction": False},
            "HAC": {"maxlags": 3},
        }
        fit = sm.OLS(x[rows], np.column_stack([y, np.ones(80), z])[rows]).fit(
            cov_type=dependence, cov_kwds=settings[dependence]
        )
        ours = [found.effects_, found.effect_se_, *intervals(found)]
        theirs = [fit.params[0], fit.bse[0], *fit.conf_int()[0]]
        assert_allclose([values[j] for values in ours], theirs, rtol=1e-9)


@pytest.mark.parametrize("labels", [(0, 1), (-1, 1), (2.5, 9), ("a", "b")])
def test_two_classes_get_the_difference_of_means_and_welch_s_error(labels):
    X, y = regression(p=30)
    high = y > 1
    found = screen(X, np.where(high, *labels[::-1]))
    difference = X[high].mean(axis=0) - X[~high].mean(axis=0)
    assert_allclose(found.effects_, difference)
    welch = difference / stats.ttest_ind(X[high], X[~high], equal_var=False).statistic
    guarded = difference * stats.skew(X) < 0
    assert 0 < guarded.sum() < 30
    assert_allclose(found.effect_se_[~guarded], welch[~guarded])
    assert (found.effect_se_[guarded] > welch[guarded]).all()


@pytest.mark.parametrize("options", [{}, {"clusters": cluster_labels(80)}, {"hac": 2}])
def test_the_interval_agrees_with_the_calibrated_test(options):
    X, y = regression(p=400)
    with quiet():
        found = screen(X, y + X[:, 1], **options)
    low, high = intervals(found)
    assert 0 < found.get_support().sum() < 400
    assert_array_equal((low > 0) | (high < 0), found.pvalues_ < 0.05)


@pytest.mark.parametrize("design", ["ten", "unequal spreads", "12 clusters"])
@pytest.mark.parametrize("columns", ["normal", "log counts"])
def test_coverage(columns, design):
    rng, rows = np.random.default_rng(0), np.arange(120)
    clusters = rows // 10 if design == "12 clusters" else None
    y = rows < (10 if clusters is None else 60)
    X = rng.normal(size=(120, 5000))
    if columns == "log counts":
        X = np.log1p(rng.negative_binomial(5, 0.2, size=X.shape))
        X -= stats.nbinom(5, 0.2).expect(np.log1p)
    if design == "unequal spreads":
        X[y] *= 3
    if clusters is not None:
        X += rng.normal(size=(12, 5000))[clusters]
    low, high = intervals(screen(X + 0.5 * y[:, None], y, clusters=clusters))
    # The guard for skew widens the intervals of skewed columns.
    assert_rate((low <= 0.5) & (high >= 0.5), 0.93, 0.97 if columns == "normal" else 1)
