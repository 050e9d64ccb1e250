"""The covariates as columns, and the largest factor as codes."""

import numpy as np
import pytest

from skr2._data.rows.columns import read_columns
from skr2._data.rows.covariates import encode_covariates
from skr2._utils import memory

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
