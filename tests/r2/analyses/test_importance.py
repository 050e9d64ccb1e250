import numpy as np
import pytest
from numpy.testing import assert_allclose

import skr2
from tests.support import regression


def test_a_total_index_mirrors_the_interval_without_its_column(method):
    X, y = regression(400)
    total, without = (
        skr2.total_r2(X, y, method=method),
        skr2.multiple_r2(X[:, 1:], y, method=method),
    )
    assert_allclose([total.ci.high[0], total.ci.low[0]], 1 - np.array(without.ci))


def test_a_lone_column_has_it_all(method):
    X, y = regression(400)
    assert_allclose(skr2.relative_r2(X[:, 0], y, method=method).ci, [[1], [1]])
    assert_allclose(skr2.total_r2(X[:, 0], y, method=method).ci, [[1], [1]])


@pytest.mark.parametrize("function", [skr2.relative_r2, skr2.total_r2])
def test_too_many_columns(function):
    with pytest.raises(ValueError, match=r"limited to 300 columns.*marginal_r2"):
        function(*regression(20, 301))
