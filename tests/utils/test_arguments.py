import numpy as np
import pytest

import skr2
from tests.support import regress, regression, screen


def test_percentages_suggest_fractions():
    X, y = regression()
    with pytest.raises(ValueError, match=r"pass 0\.05"):
        screen(X, y, q=5)
    for call in [
        lambda: regress(X, y, confidence_level=95),
        lambda: regress(X, y).confidence_interval(95),
        lambda: skr2.lmg_r2(X, y, confidence_level=95),
        lambda: skr2.gaussian_r2_interval(0.2, 100, 2, 95),
    ]:
        with pytest.raises(ValueError, match=r"pass 0\.95"):
            call()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("q", 0),
        ("q", np.nan),
        ("q", "0.05"),
        ("mode", "FDR"),
        ("k", 0),
        ("k", 2.5),
        ("min_features", -1),
        ("method", "hc3"),
        ("target_type", "binary"),
        ("nan_policy", "propagate"),
        ("engine", "cython"),
        ("chunk_size", 0),
        ("n_jobs", 0),
        ("verbose", "yes"),
    ],
)
def test_bad_options_are_named(name, value):
    with pytest.raises((TypeError, ValueError), match=rf"^{name}\b.* must"):
        screen(*regression(), **{name: value})
