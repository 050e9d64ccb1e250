import numpy as np
import pytest
from numpy.testing import assert_allclose

import skr2
from tests.support import numbers

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 2, 4))
Y = X[:, 0] + RNG.normal(size=(60, 4))


def test_it_is_uncentred_but_free_of_scale(method):
    plain = skr2.vector_r2(X, Y, method=method)
    assert skr2.vector_r2(X, Y + 10).estimate < plain.estimate / 10
    assert_allclose(
        numbers(skr2.vector_r2(X * 1e180, Y * 1e-180, method=method)), numbers(plain)
    )


def test_observations_of_zero_weight_are_absent():
    weights = np.arange(60) % 3
    kept = weights > 0
    found = skr2.vector_r2(X, Y, sample_weight=weights)
    assert_allclose(
        numbers(found),
        numbers(skr2.vector_r2(X[kept], Y[kept], sample_weight=weights[kept])),
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X[:, 0], Y), "must have shape"),
        ((X[1:], Y), "inconsistent"),
        ((X[:1], Y[:1]), "n_samples=1"),
        ((X, Y, [0, 1, 1, 2]), "increasing"),
        ((X, Y, [0, 1]), "one point for each"),
        ((X, np.where(Y > 2, np.nan, Y)), "Y contains NaN"),
        ((np.ma.masked_greater(X, 2), Y), "X contains NaN"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        skr2.vector_r2(*arguments)
