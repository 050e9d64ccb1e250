"""The statistics against statsmodels, R, n × n formulas and exact arithmetic."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from skr2.datasets import make_screening_study
from tests.support import (
    assert_rate,
    cluster_labels,
    from_r,
    hat_matrix,
    quiet,
    regression,
    screen,
)

N = 80
COVARIATES = np.column_stack([np.sin(np.arange(N)), np.arange(N) % 4 == 0])


def skewed():
    X, y = regression(N, 6)
    X[:, 1:3] = np.exp(X[:, 1:3]) * (X[:, 3:5] > 0)
    return X, np.exp(y / 2)


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("adjusted", [False, True])
@pytest.mark.parametrize("dependence", ["HC0", "cluster", "HAC"])
@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
def test_asymptotic_equals_statsmodels(engine, layout, dependence, adjusted, holes):
    sm = pytest.importorskip("statsmodels.api")
    (X, y), Z, clusters = skewed(), COVARIATES[:, : 2 * adjusted], cluster_labels(N)
    X[np.random.default_rng(0).random(X.shape) < 0.15 * holes] = np.nan
    options = {"HC0": {}, "cluster": {"clusters": clusters}, "HAC": {"hac": 3}}[
        dependence
    ]
    with quiet():
        found = screen(
            layout(X),
            y,
            Z,
            method="asymptotic",
            engine=engine,
            nan_policy="omit",
            **options,
        )
    for j, x in enumerate(X.T):
        rows = ~np.isnan(x)
        settings = {
            "HC0": {},
            "cluster": {"groups": clusters[rows], "use_correction": False},
            "HAC": {"maxlags": 3},
        }
        design = np.column_stack([x, np.ones(N), Z])[rows]
        fit = sm.OLS(y[rows], design).fit(
            cov_type=dependence, cov_kwds=settings[dependence]
        )
        ours = [
            found.slopes_,
            found.slope_variances_,
            found.statistics_,
            found.scores_,
            found.pvalues_,
        ]
        theirs = [
            fit.params,
            fit.nobs * fit.bse**2,
            fit.tvalues,
            abs(fit.tvalues),
            fit.pvalues,
        ]
        assert_allclose([a[j] for a in ours], [a[0] for a in theirs], rtol=1e-9)


@pytest.mark.parametrize("n_covariates", [0, 2])
def test_calibrated_equals_its_formula(engine, n_covariates):
    (X, y), Z = skewed(), COVARIATES[:, :n_covariates]
    found = screen(X, y, Z, engine=engine)
    outside, M = np.eye(N) - hat_matrix(Z), np.eye(N) - hat_matrix(Z, y)
    u, x = (v / np.linalg.norm(v, axis=0) for v in (outside @ y, outside @ X))
    r, w = u @ x, u**2 / M.diagonal()
    guard = np.maximum(0, -r * np.sum(x**3, 0) * np.sum(u**3))
    statistics = r / np.sqrt(w @ (M @ x) ** 2 + guard)
    assert guard.max() > 0
    assert_allclose(found.statistics_, statistics, rtol=1e-10)
    assert_allclose(
        found.pvalues_, 2 * stats.t.sf(abs(statistics), 1 / (w @ M**2 @ w)), rtol=1e-9
    )
    assert_allclose(found.scores_, stats.norm.isf(found.pvalues_ / 2))
    assert_allclose(found.r2_, r**2)
    assert_allclose(
        found.statistics_, np.sqrt(N / found.slope_variances_) * found.slopes_
    )


def test_clusters_equal_r_s_cr2(monkeypatch):
    monkeypatch.setattr("skr2._screening.methods.calibrated.skew_guard", lambda *_: 0)
    data, from_club_sandwich = from_r()
    error, df = from_club_sandwich["cr2_error_and_df"]
    design = np.column_stack([data["y"], data["b"], np.ones(len(data))])
    t = np.linalg.lstsq(design, data["a"], rcond=None)[0][0] / error
    found = screen(data["a"][:, None], data["y"], data["b"], data["cluster"])
    assert_allclose(
        [found.statistics_[0], found.pvalues_[0]],
        [t, 2 * stats.t.sf(abs(t), df)],
        rtol=1e-9,
    )


@mpmath.workdps(80)
def exact_statistic(x, y, method):
    x, u = (mpmath.matrix(v) - mpmath.fsum(v) / len(v) for v in (x, y))
    x, u = (np.array(list(v / mpmath.norm(v))) for v in (x, u))
    r = x @ u
    if method == "asymptotic":
        return float(r / mpmath.sqrt(sum((x * (u - r * x)) ** 2)))
    w = u**2 / (1 - mpmath.mpf(1) / len(u) - u**2)
    return float(
        r / mpmath.sqrt(w @ (x - r * u) ** 2 + max(0, -r * sum(x**3) * sum(u**3)))
    )


@pytest.mark.parametrize("y_outlier", [0, 1e5, 1e8])
def test_accuracy_where_the_sums_cancel(method, engine, y_outlier):
    X, y = regression(N)
    noise = X[:, 1]
    y[7] += y_outlier
    near = [] if y_outlier else [y + scale * noise for scale in (1e-2, 1e-4, 1e-7)]
    X = np.column_stack(
        [*near, noise, noise + 1e9, np.append(1e8, noise[1:]), np.arange(N) == 3]
    )
    with quiet():
        found = screen(X, y, method=method, engine=engine)
    assert_allclose(
        found.statistics_, [exact_statistic(x, y, method) for x in X.T], rtol=1e-6
    )


@pytest.mark.parametrize(
    "options",
    [{}, {"covariates": COVARIATES}, {"clusters": cluster_labels(N)}, {"hac": "auto"}],
)
@pytest.mark.parametrize("two_classes", [False, True])
def test_perfect_predictors(method, engine, two_classes, options):
    X, y = regression(N)
    y = (y > 0).astype(float) if two_classes else y
    X = np.column_stack([X, y + 1e-9 * X[:, 1], y, 0.1 - 3 * y])
    found = screen(X, y, method=method, engine=engine, **options)
    assert np.isfinite([found.scores_, found.log_pvalues_, found.statistics_]).all()
    assert (
        found.scores_[-1]
        == found.scores_[-2]
        > found.scores_[-3]
        > found.scores_[:-3].max()
    )
    assert found.pvalues_[-1] < 1e-50
    assert found.get_support()[-3:].all()


@pytest.mark.parametrize("method", ["calibrated", "permutation"])
def test_a_column_of_subnormal_numbers(method):
    y = np.arange(40) % 2
    x = (y + (np.arange(40) % 7 == 0))[:, None]
    tiny, plain = (screen(x * unit, y, method=method) for unit in (2.0**-1040, 1))
    assert_allclose(tiny.pvalues_, plain.pvalues_)


def test_ranking_where_pvalues_underflow(method):
    X, y = regression(3000, 5)
    X = y[:, None] + np.array([0.03, 0.01, 0.02, 0.001]) * X[:, 1:2]
    found = screen(X, y, method=method, mode="k_best", k=2)
    assert (found.pvalues_ == 0).all()
    assert list(np.argsort(found.log_pvalues_)) == [3, 1, 2, 0]
    assert list(found.get_support(indices=True)) == [1, 3]


def test_a_feature_that_the_covariates_explain(method, engine):
    X, y = regression(N)
    X[:, 1], X[:, 2] = COVARIATES @ [2, -1] + 7, COVARIATES[:, 0] + 1e9
    found = screen(X, y, COVARIATES, method=method, engine=engine, q=0.999)
    assert list(found.status_) == ["ok", *["explained_by_covariates"] * 2, "ok"]
    assert_array_equal(found.get_support(), [True, False, False, True])


def test_a_donor_level_feature_says_nothing_of_a_paired_treatment(method, engine):
    donors = np.arange(N) // 2
    X = np.random.default_rng(0).normal(size=(N // 2, 50))[donors] / 3
    assert (
        screen(
            X, np.arange(N) % 2, clusters=donors, method=method, engine=engine
        ).pvalues_
        == 1
    ).all()


@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
@pytest.mark.parametrize("z", [None, np.arange(108) % 9 // 5], ids=np.ndim)
def test_clusters_that_agree_by_accident(engine, layout, z):
    rng, (clusters, place) = np.random.default_rng(0), np.divmod(np.arange(108), 9)
    y = clusters < 6
    once = 1.0 * (y & (place == 0))
    accidents = [
        once,
        once / rng.uniform(9000, 10_000, 108),
        once + (np.arange(108) == 0),
        once + 1e-4 * rng.normal(size=108),
        place < 4 + 2 * y,
    ]
    X = np.column_stack(
        [*accidents, 9 * y + rng.normal(size=108), 5 * y + rng.poisson(1, 108)]
    )
    found, rows = screen(layout(X), y, z, clusters, engine=engine), screen(X, y, z)
    assert (found.pvalues_[:5] > rows.pvalues_[:5]).all()
    assert (found.pvalues_[:4] < 5 * rows.pvalues_[:4]).all()
    means = X.reshape(12, 9, -1).mean(axis=1)[:, 5:]
    assert_allclose(found.pvalues_[5:], stats.ttest_ind(means[:6], means[6:]).pvalue)


def test_pairs_may_agree_far_better_than_their_rows():
    rng, (pairs, y) = np.random.default_rng(0), np.divmod(np.arange(24), 2)
    X = (
        (rng.integers(2, size=(12, 20)) * 1000)[pairs]
        + y[:, None]
        + rng.integers(2, size=(24, 20))
    )
    expected = stats.ttest_rel(X[1::2], X[::2]).pvalue
    assert_allclose(screen(X, y, clusters=pairs).pvalues_, expected, rtol=1e-6)


def test_a_target_on_one_cluster_is_refused(method):
    clusters = cluster_labels(N)
    with pytest.raises(ValueError, match="single cluster"):
        screen(regression(N)[0], clusters == 3, clusters=clusters, method=method)


def test_rare_variants_give_no_discovery():
    rng = np.random.default_rng(0)
    X = np.zeros((200, 2000))
    X[rng.integers(200, size=(2, 2000)), np.arange(2000)] = 1
    X[:, :200] = np.eye(200)
    for y in (rng.normal(size=200), rng.lognormal(size=200), np.arange(200) < 20):
        assert not screen(X, y).get_support().any()


@pytest.mark.parametrize(
    "design", ["plain", "covariates", "pairs", "donors", "three classes"]
)
@pytest.mark.parametrize("columns", ["normal", "skewed", "sparse"])
def test_false_positive_rates(columns, design):
    rng, n = np.random.default_rng(0), 120
    X, y, options = rng.normal(size=(n, 10_000)), np.arange(n) < 12, {}
    if design == "covariates":
        z = rng.normal(size=n)
        y, options = z + np.abs(z) * rng.normal(size=n), {"covariates": z}
        X += z[:, None]
    elif design == "three classes":
        y = np.repeat(list("abc"), [12, 36, 72])
    elif design != "plain":
        labels = np.arange(n) // (2 if design == "pairs" else 10)
        y, options = (
            np.arange(n) < (12 if design == "pairs" else 60),
            {"clusters": labels},
        )
        X += rng.normal(size=X.shape)[labels]
    X = {"normal": X, "skewed": np.exp(X), "sparse": np.maximum(X - 1, 0)}[columns]
    pvalues = screen(X, y, **options).pvalues_
    assert_rate(pvalues <= 0.05, low=0.02 * (columns == "normal"), high=0.06)
    assert_rate(pvalues <= 0.001, high=0.002)


def test_the_paper_s_screening_study(method):
    rng, kept = np.random.default_rng(0), []
    for _ in range(150):
        X, y, _ = make_screening_study(500, 100, random_state=rng)
        kept.append(screen(X, y, q=0.15, method=method).get_support())
    kept = np.array(kept)
    assert kept[:, [0, 1, 6, 7, 8, 9, 10]].mean() > 0.99
    assert_rate(kept[:, 5], 0.6, 0.75)  # 0.673 in the paper
    assert_rate(
        kept[:, 14::10].ravel(), 0.14, 0.16
    )  # far enough apart to be independent
