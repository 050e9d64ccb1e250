import numpy as np
import pytest
from numpy.testing import assert_allclose

from skr2 import gaussian_r2_interval
from tests.support import assert_rate


def test_it_equals_r_s_mbess():
    assert_allclose(gaussian_r2_interval(0.2, 131, 3), (0.07639, 0.31693), atol=2e-5)


@pytest.mark.parametrize(("n", "p", "r2"), [(20, 5, 0.3), (10**6, 2, 0.999)])
def test_it_covers_under_the_exact_gaussian_law(n, p, r2):
    rng = np.random.default_rng(0)
    signal = r2 / (1 - r2) * rng.chisquare(n - 1, 300)
    odds = rng.noncentral_chisquare(p, signal) / rng.chisquare(n - p - 1, 300)
    low, high = np.transpose([gaussian_r2_interval(f / (1 + f), n, p) for f in odds])
    assert_rate((low <= r2) & (r2 <= high), 0.95, 0.95)


def test_the_ends_and_beyond():
    assert gaussian_r2_interval(0, 50, 2) == (0, 0)
    assert gaussian_r2_interval(1, 50, 2) == (1, 1)
    for arguments, message in [
        ((20, 50, 2), "percentage"),
        ((0.2, 3, 2), "n must"),
        ((0.2, 9, 0), "p must"),
    ]:
        with pytest.raises(ValueError, match=message):
            gaussian_r2_interval(*arguments)
