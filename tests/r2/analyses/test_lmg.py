from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skr2
from skr2._r2.least_squares import subsets
from tests.support import r_squared, regression

X, Y = regression(120, 6)


@pytest.mark.parametrize("batch", [2**18, 40])
def test_groups_equal_the_average_over_orderings(monkeypatch, batch):
    monkeypatch.setattr(subsets, "_MAX_CELLS", batch)
    members, expected = [[0, 3], [1, 4, 5], [2]], np.zeros(3)
    for order in permutations(range(3)):
        entered = [[j for g in order[:k] for j in members[g]] for k in range(4)]
        expected[list(order)] += np.diff([r_squared(X[:, e], Y) for e in entered]) / 6
    for groups in [{"a": [0, "x3"], "b": (1, 4, -1)}, ["a", "b", "x2", "a", "b", "b"]]:
        result = skr2.lmg_r2(X, Y, groups)
        assert list(result.names) == ["a", "b", "x2"]
        assert_allclose(result.estimate, expected)


def test_sixteen_shares_sum_to_r2():
    X, y = regression(200, 16)
    shares, whole = skr2.lmg_r2(X, y), skr2.multiple_r2(X, y, method="calibrated")
    assert shares.estimate.sum() == pytest.approx(whole.estimate)
    assert shares.pvalue is None


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"a": [0, 1], "b": [1]}, "more than one"),
        ({"a": ["age"]}, "'age'"),
        ({"a": []}, "at least one"),
        ([[0], [1]], "must map"),
    ],
)
def test_bad_groups(groups, message):
    with pytest.raises(ValueError, match=message):
        skr2.lmg_r2(X, Y, groups)


def test_too_many_columns():
    X, y = regression(100, 40)
    with pytest.raises(ValueError, match=r"limited to 20.*groups="):
        skr2.lmg_r2(X, y)
    assert len(skr2.lmg_r2(X, y, np.arange(40) % 4).estimate) == 4
