"""The forms that y can take."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import DataConversionWarning

import skr2
from tests.support import numbers, regress, regression, screen

X, Y = regression(90)
THIRDS = np.digitize(Y, [-1, 0.5])


@pytest.mark.parametrize(
    "labels", [("case", "control"), (False, True), (1, 2), (-1, 1), (0.5, 9.5)]
)
def test_two_classes_in_any_coding(method, labels):
    codes = (Y > 0).astype(int)
    found, expected = (
        screen(X, y, method=method) for y in (np.array(labels)[codes], codes)
    )
    assert_allclose(found.scores_, expected.scores_)
    assert_array_equal(found.classes_, labels)
    assert_array_equal(found.slopes_ > 0, X[codes == 1].mean(0) > X[codes == 0].mean(0))


def test_more_classes_are_each_against_the_rest(method):
    found = screen(X, np.array(list("abc"))[THIRDS], method=method)
    alone = [screen(X, np.equal(THIRDS, k), method=method) for k in range(3)]
    assert_array_equal(found.classes_, list("abc"))
    assert_allclose(found.statistics_, [one.statistics_ for one in alone])
    assert_allclose(
        found.pvalues_, np.minimum(3 * np.min([one.pvalues_ for one in alone], 0), 1)
    )
    for y, options in [
        (np.array(list("zax"))[THIRDS], {}),
        (THIRDS, {"target_type": "categorical"}),
    ]:
        assert_allclose(screen(X, y, method=method, **options).scores_, found.scores_)


@pytest.mark.parametrize("codes", [THIRDS, (Y > 0).astype(int)])
def test_categoricals_with_unused_categories(method, codes):
    pandas = pytest.importorskip("pandas")
    y = pandas.Series(pandas.Categorical(codes, categories=[7, 2, 1, 0]))
    expected = screen(X, codes.astype(str), method=method)
    assert_allclose(screen(X, y, method=method).scores_, expected.scores_)


def test_a_class_of_one_row(method):
    y = np.array(list("abc"))[THIRDS]
    y[5] = "z"
    with pytest.warns(
        skr2.InferenceWarning, match="'z' rests on a single row"
    ) as caught:
        found = screen(X, y, method=method)
    assert len(caught) == 1
    assert np.isnan(found.statistics_[3]).all()
    best = np.min([screen(X, y == label, method=method).pvalues_ for label in "abc"], 0)
    assert_allclose(found.pvalues_, np.minimum(3 * best, 1))
    with pytest.raises(ValueError, match="single row"):
        screen(X, y == "z", method=method)


@pytest.mark.parametrize("first", [0, 1])
def test_class_codes_are_numbers_with_a_warning(method, first):
    with pytest.warns(skr2.InferenceWarning, match="target_type"):
        found = screen(X, THIRDS + first, method=method)
    assert_allclose(
        found.scores_, screen(X, THIRDS, method=method, target_type="numeric").scores_
    )
    assert not hasattr(found, "classes_")


@pytest.mark.parametrize("digits", [1, 6])
def test_numbers_typed_as_text(analysis, digits):
    for fit in (analysis, screen):
        with pytest.raises(ValueError, match="typed as text"):
            fit(X, Y.round(digits).astype(str))


@pytest.mark.filterwarnings("ignore:The estimate's bias")
def test_objects_that_are_numbers(analysis):
    assert_allclose(numbers(analysis(X, Y.astype(object))), numbers(analysis(X, Y)))
    assert_allclose(screen(X, Y.astype(object)).scores_, screen(X, Y).scores_)


@pytest.mark.parametrize("framed", [False, True])
def test_a_column_is_a_vector(method, framed):
    y = pytest.importorskip("pandas").DataFrame({"y": Y}) if framed else Y[:, None]
    assert_array_equal(
        screen(X, y, method=method).slopes_, screen(X, Y, method=method).slopes_
    )
    assert skr2.multiple_r2(X, y).ci == skr2.multiple_r2(X, Y).ci
    with pytest.warns(DataConversionWarning):
        assert (
            regress(X, y, method=method).r2_ci_ == regress(X, Y, method=method).r2_ci_
        )


def test_a_wider_target(method):
    both = np.column_stack([Y, X[:, 1] + Y[::-1]])
    found = screen(X, both, method=method)
    alone = [screen(X, y, method=method) for y in both.T]
    for name in ("slopes_", "slope_variances_", "statistics_", "r2_"):
        assert_allclose(getattr(found, name), [getattr(one, name) for one in alone])
    assert_allclose(
        found.pvalues_, np.minimum(2 * np.minimum(*(one.pvalues_ for one in alone)), 1)
    )
    with pytest.raises(ValueError, match="1d"):
        regress(X, both, method=method)


def test_unusable_labels():
    with pytest.raises(TypeError, match="mix types"):
        screen(X, np.array([1, "a", "b"] * 30, dtype=object))
    with pytest.raises(ValueError, match="Expected numbers"):
        screen(X, ["a", "b"] * 45, target_type="numeric")
