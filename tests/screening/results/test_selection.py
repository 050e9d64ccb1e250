import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import skr2
from skr2._screening.results.selection import adjust_pvalues
from tests.reference.answers import answers, assert_same_answers
from tests.support import quiet, regression, screen

RNG = np.random.default_rng(0)
Y = RNG.normal(size=100)
X = RNG.normal(size=(100, 60)) + np.outer(Y, np.linspace(0, 0.7, 60))


def test_each_mode(method):
    def kept(mode, **options):
        return screen(X, Y, method=method, mode=mode, **options).get_support()

    fitted = screen(X, Y, method=method)
    p, ranks = fitted.pvalues_, stats.rankdata(fitted.pvalues_)
    assert fitted.threshold_ == pytest.approx(1.959964)
    assert_array_equal(kept("fpr"), p <= 0.05)
    assert_array_equal(kept("fdr"), ranks <= ranks[p <= 0.05 * ranks / 60].max())
    assert_array_equal(kept("fwe"), ranks < ranks[p > 0.05 / (61 - ranks)].min())
    assert_array_equal(kept("k_best", k=7), ranks <= 7)
    correlations = np.abs(np.corrcoef(Y, X.T)[0, 1:])
    assert_array_equal(kept("sis"), stats.rankdata(-correlations) <= 21)


def test_a_pvalue_on_the_benjamini_hochberg_line_is_kept():
    assert (
        adjust_pvalues(np.array([0.0125, 0.025, np.nan, 0.5, 0.9]), "fdr")[:2] <= 0.05
    ).all()
    line = stats.false_discovery_control(screen(X, Y).pvalues_)
    assert screen(X, Y, mode="fdr", q=line[20]).get_support()[20]


@pytest.mark.parametrize("mode", ["fpr", "fdr", "fwe"])
def test_min_features_keeps_the_best_few(mode):
    assert not screen(X, Y, mode=mode, q=1e-100).get_support().any()
    best = screen(X, Y, mode="k_best", k=3).get_support()
    assert_array_equal(
        screen(X, Y, mode=mode, q=1e-100, min_features=3).get_support(), best
    )
    assert_array_equal(
        screen(X, Y, mode=mode, min_features=3).get_support(),
        screen(X, Y, mode=mode).get_support(),
    )


def test_k_above_the_testable_features():
    X, y = regression()
    X[:, 1] = 0
    with pytest.warns(skr2.InferenceWarning, match="k=4 is more than the 3"):
        assert list(screen(X, y, mode="k_best", k=4).get_support(indices=True)) == [
            0,
            2,
            3,
        ]


@pytest.mark.parametrize("chunk_size", [None, 1, 7])
def test_ties_go_to_the_earlier_column(engine, chunk_size):
    copies = X[:, [59] * 30] * np.geomspace(1, 9, 30)
    for mode, count in (("k_best", 10), ("sis", 21)):
        found = screen(copies, Y, mode=mode, engine=engine, chunk_size=chunk_size)
        assert_array_equal(found.get_support(indices=True), np.arange(count))


def test_holm_equals_statsmodels():
    multitest = pytest.importorskip("statsmodels.stats.multitest")
    p = screen(X, Y).pvalues_
    assert_allclose(
        adjust_pvalues(p, "fwe"), multitest.multipletests(p, method="holm")[1]
    )


CLASSES = np.digitize(Y, [-1, 0.5]).astype(str)


@pytest.mark.parametrize(
    "options",
    [
        {"reference": "0"},
        {"method": "permutation", "n_resamples": 3000},
        {"method": "moderated", "joint": True, "ranks": True},
    ],
)
def test_reselect_equals_a_fresh_fit(options):
    fitted = screen(X, CLASSES, q=0.2, min_features=2, **options)
    before = str(fitted.summary())
    for rule in (
        {},
        {"mode": "fdr", "min_features": 0},
        {"mode": "k_best", "k": 5},
        {"mode": "sis"},
        {"mode": "fwe" if "joint" in options else "k_per_target", "k": 10},
    ):
        with quiet():
            found = fitted.reselect(**rule)
            fresh = clone(fitted).set_params(**rule).fit(X, CLASSES)
        assert found.get_params() == fresh.get_params()
        assert_same_answers(answers(found, X), answers(fresh, X), rtol=1e-12)
        assert str(found.summary()) == str(fresh.summary())
    assert str(fitted.summary()) == before


def test_reselect_checks_and_warns_as_fit_does():
    with pytest.raises(NotFittedError):
        skr2.RobustMarginalScreener().reselect(q=0.1)
    fitted = screen(X, Y, method="permutation", n_resamples=200, q=0.1)
    with pytest.raises(ValueError, match="q must"):
        fitted.reselect(q=5)
    with pytest.warns(skr2.InferenceWarning, match="too few for this rule"):
        fitted.reselect(mode="fwe")
    fitted.reselect(mode="k_best")  # the q that is now idle was not the caller's doing


def test_k_all_keeps_every_feature_that_can_be_tested():
    data = np.column_stack([X, np.ones(100)])
    for mode in ("k_best", "k_per_target"):
        assert screen(data, CLASSES, mode=mode, k="all").get_support().sum() == 60
    with pytest.raises(ValueError, match="unless it is 'all'"):
        screen(X, Y, k="some")


def test_the_summary_names_a_class_without_a_selected_feature():
    data = X + 9 * np.outer(CLASSES == "1", np.arange(60) < 20)
    assert "class '0', '2' as" in str(screen(data, CLASSES, mode="k_best").summary())
    assert "No selected" not in str(screen(data, CLASSES, q=0.9).summary())
