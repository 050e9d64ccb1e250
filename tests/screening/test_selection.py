import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import skr2
from skr2._screening.results.selection import adjust_pvalues
from tests.support import regression, screen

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
