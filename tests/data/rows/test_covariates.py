"""The covariates as columns, and the largest factor as codes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skr2
from skr2._data.rows.columns import read_columns
from skr2._data.rows.covariates import encode_covariates
from skr2._utils import memory
from tests.support import numbers, regression, screen

pd = pytest.importorskip("pandas")


def encode(frame, keep=None):
    keep = np.ones(len(frame), bool) if keep is None else keep
    return encode_covariates(read_columns(frame, "covariates"), keep)


def test_the_largest_factor_stays_codes_and_dense_puts_it_back_in_place():
    row = np.arange(60)
    frame = pd.DataFrame(
        {
            "sex": np.array(["f", "m"])[row % 2],
            "age": row**1.5,
            "site": np.array(list("edcba"))[row % 5],
            "lot": np.array(list("xyz"))[row % 3],
        }
    )
    keep = (frame.site != "b").to_numpy()
    found, kept = encode(frame, keep), frame[keep]
    coded = [pd.get_dummies(kept[[name]], drop_first=True) for name in ("sex", "site")]
    lots = pd.get_dummies(kept.lot, drop_first=True)
    others = np.column_stack([coded[0], kept.age, lots])
    whole = np.column_stack([coded[0], kept.age, coded[1], lots])
    np.testing.assert_array_equal(found.levels, pd.factorize(kept.site, sort=True)[0])
    np.testing.assert_array_equal(found.columns, others, strict=True)
    np.testing.assert_array_equal(found.dense(), whole, strict=True)
    assert encode(frame[["age"]]).levels is None


def test_only_the_dummies_that_are_made_must_fit_in_memory(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 2**27)
    row = np.arange(20_000)
    frame = pd.DataFrame({"pair": row // 2, "day": row % 999}).astype("category")
    pairs = encode(frame[["pair"]])
    assert pairs.columns.shape == (20_000, 0)
    with pytest.raises(MemoryError, match=r"9,999 coded columns.*128 MiB.*'pair'"):
        pairs.dense()
    with pytest.raises(MemoryError, match=r"998 coded.*128 MiB.*most levels.*'day'"):
        encode(frame)


FITS = {
    "screen": lambda *data, **options: screen(*data, **options).scores_,
    "R²": lambda *data, **options: numbers(skr2.partial_r2(*data, **options)),
}
X, Y = regression(200)
FIRMS = np.arange(200) // 5


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
@pytest.mark.parametrize("dtype", ["float64", "Float64", "Int64"])
def test_firm_codes_with_holes_as_text_are_their_categories(fit, dtype):
    firms = pd.Series(1001 + 7 * FIRMS, dtype=dtype).mask(np.arange(200) % 90 == 3)
    known = firms.notna().to_numpy()
    expected = fit(X[known], Y[known], FIRMS[known].astype(str), clusters=FIRMS[known])
    for held in (firms.astype(str), firms.astype("string"), firms.astype("category")):
        assert_allclose(fit(X, Y, held, clusters=held, nan_policy="omit"), expected)
    text = firms.dropna().astype(str)
    assert_allclose(fit(X[known], Y[known], text, clusters=FIRMS[known]), expected)


def test_nan_is_a_hole_only_among_integer_codes():
    codes = np.where(FIRMS == 0, np.nan, FIRMS % 3).astype(str)
    found = skr2.multiple_r2(pd.Series(codes), Y, nan_policy="omit")
    assert_allclose(
        numbers(found), numbers(skr2.multiple_r2(pd.Series(codes[5:]), Y[5:]))
    )
    names = np.where(FIRMS == 0, "nan", np.array(["ann", "bob"])[FIRMS % 2])
    with pytest.warns(skr2.InferenceWarning, match="'nan' counted as a label"):
        assert screen(X, Y, names, nan_policy="omit").n_observations_[0] == 200


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_labels_that_are_also_the_clusters_are_labels(fit):
    expected = fit(X, Y, FIRMS.astype(str), clusters=FIRMS)
    sections = 1.25 + FIRMS / 2
    with pytest.raises(ValueError, match="typed as text"):
        fit(X, Y, sections.astype(str))
    for clusters in (sections, sections.astype(str)):
        assert_allclose(fit(X, Y, sections.astype(str), clusters=clusters), expected)


def test_a_second_factor_that_would_take_minutes_is_refused(monkeypatch):
    monkeypatch.setattr("skr2._utils.memory.available_memory", lambda: float("inf"))
    i = np.arange(40_000)
    labels = np.column_stack([i // 8, i % 2000]).astype(str)
    with pytest.raises(ValueError, match=r"limited to 1,581 levels; got 2,000.*Merge"):
        skr2.partial_r2(np.sin(i), np.cos(i), labels)
