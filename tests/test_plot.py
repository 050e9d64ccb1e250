import numpy as np
import pytest
from numpy.testing import assert_allclose

import skr2
from skr2 import plot
from tests.support import regress, regression, screen

plt = pytest.importorskip("matplotlib.pyplot")
X, Y = regression(300)


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()
    plt.close("all")


def test_intervals(ax):
    shares, model = skr2.lmg_r2(X, Y), regress(X, Y)
    assert plot.intervals({"LMG": shares, "$x^$": model}, ax=ax) is ax
    limits = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert_allclose(limits, np.vstack([np.transpose(shares.ci), model.r2_ci_]))
    assert [label.get_text() for label in ax.get_yticklabels()][-2:] == [
        "LMG x3",
        "$x^$",
    ]


def test_intervals_of_many_columns_show_the_largest(ax):
    result = skr2.marginal_r2(*regression(50, 100))
    assert_allclose(
        plot.intervals(result).lines[-1].get_xdata(), np.sort(result.estimate)[:-41:-1]
    )


def test_the_joint_region_is_that_of_contains(ax, method):
    pair = skr2.marginal_r2(X[:, [0, 3]], Y, method=method)
    assert (
        plot.joint_region(skr2.marginal_r2(X, Y, method=method), ("x0", 3), ax=ax) is ax
    )
    outline = ax.collections[0].get_paths()[0]
    points = (
        pair.estimate
        + np.random.default_rng(0).normal(size=(500, 2)) * 2 * pair.standard_error
    )
    assert np.mean(outline.contains_points(points) == pair.contains(points)) > 0.97
    with pytest.raises(ValueError, match="two different"):
        plot.joint_region(pair, (0, "age"))


def test_volcano_and_qq(ax):
    screener = screen(np.column_stack([X, np.ones(300), Y]), Y)
    evidence = np.delete(-screener.log_pvalues_ / np.log(10), 4)
    assert plot.volcano(screener, n_labels=2, ax=ax) is ax
    selected = np.delete(screener.get_support(), 4)
    correlation = np.append(np.corrcoef(Y, X.T)[0, 1:], 1)
    assert_allclose(
        ax.lines[1].get_xydata(), np.column_stack([correlation, evidence])[selected]
    )
    assert [text.get_text() for text in ax.texts] == ["x5", "x0"]
    points = plot.qq(screener).lines[-1].get_xydata()
    assert_allclose(points.T, [-np.log10(np.arange(1, 6) / 6), np.sort(evidence)[::-1]])


@pytest.mark.parametrize("draw", [plot.volcano, plot.qq])
def test_many_features_are_thinned_but_keep_their_extremes(ax, draw):
    rng = np.random.default_rng(0)
    screener = screen(rng.normal(size=(30, 200_000)), np.tile(list("abc"), 10))
    heights = np.concatenate(
        [
            line.get_ydata()
            for line in draw(screener, ax=ax).lines
            if line.get_marker() == "."
        ]
    )
    assert len(heights) < 200_000 / 4
    assert heights.max() == pytest.approx(-np.log10(screener.pvalues_.min()), rel=0.003)
