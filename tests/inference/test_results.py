import numpy as np
import pytest
from numpy.testing import assert_allclose

import skr2
from tests.support import regression, screen

X, Y = regression(200)


def test_one_quantity_gives_floats_and_several_give_arrays():
    one, several = skr2.multiple_r2(X, Y), skr2.marginal_r2(X[:, 0], Y)
    assert one.names is None
    assert all(
        type(x) is float
        for x in (one.estimate, one.standard_error, one.pvalue, *one.ci)
    )
    assert several.estimate.shape == several.ci.low.shape == several.names.shape == (1,)


def test_simultaneous_intervals_split_the_level():
    result = skr2.lmg_r2(X, Y)
    low, high = result.confidence_interval(0.8, simultaneous=True)
    assert_allclose((low, high), result.ci)
    assert result.contains((low + high) / 2, 0.8)
    assert not result.contains(high + 1e-6, 0.8)
    with pytest.raises(ValueError, match="4 coordinates"):
        result.contains([0.1, 0.2])


@pytest.mark.parametrize("function", [skr2.multiple_r2, skr2.lmg_r2])
def test_every_frame_has_the_same_columns(function):
    pytest.importorskip("pandas")
    result = function(X, Y)
    frame = result.to_frame()
    assert list(frame) == [
        "name",
        "estimate",
        "standard_error",
        "ci_low",
        "ci_high",
        "pvalue",
        "corrected",
    ]
    assert_allclose(frame["ci_high"], result.ci.high)


def test_displays_name_the_method_and_the_dependence(method):
    options = {"method": method, "clusters": np.arange(200) % 25}
    for shown in (
        skr2.marginal_r2(X[:, 0], Y, **options),
        screen(X, Y, **options).summary(),
    ):
        for text in (repr(shown), shown._repr_html_()):
            assert method in text
            assert "25 independent clusters" in text


def test_names_are_plain_text_in_html():
    frame = pytest.importorskip("pandas").DataFrame(
        X, columns=["<b>", "=A1", "a&b", "d"]
    )
    for shown in (
        screen(frame, Y).summary(),
        skr2.RobustR2Regressor().fit(frame, Y).summary(),
        skr2.lmg_r2(frame, Y),
    ):
        html = shown._repr_html_()
        assert "<b>" not in html
        assert all(
            f"<td>{name}</td>" in html for name in ("&lt;b&gt;", "=A1", "a&amp;b")
        )


def test_the_corrected_column():
    pytest.importorskip("pandas")
    shares, held_out = skr2.lmg_r2(X, Y), skr2.prediction_r2(Y, X[:, 0])
    assert (shares.to_frame()["corrected"] == shares.corrected).all()
    assert held_out.to_frame()["corrected"].isna().all()
