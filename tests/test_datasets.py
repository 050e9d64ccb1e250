import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skr2.datasets import R2_MODELS, make_r2_model, make_screening_study
from tests.support import r_squared


@pytest.mark.parametrize("model", R2_MODELS)
def test_the_true_r2(model):
    X, y, r2 = make_r2_model(model, 400_000, random_state=0)
    assert r_squared(X, y) == pytest.approx(r2, abs=0.005)


def test_the_screening_study():
    X, y, associated = make_screening_study(100_000, 18, random_state=0)
    correlations = np.corrcoef(X.T, y)
    assert_array_equal(np.abs(correlations[-1, :-1]) > 0.02, associated)
    assert_allclose(
        [correlations[0, 2], correlations[14, 15]], [0.57**2, 0.7], atol=0.01
    )


def test_seeds_and_bad_names():
    for make in (make_r2_model, make_screening_study):
        first, again, other = (make(random_state=seed)[0] for seed in (1, 1, 2))
        assert_array_equal(first, again)
        assert not np.array_equal(first, other)
    with pytest.raises(ValueError, match="'poisson'"):
        make_r2_model("linear")
