import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from skr2._inference.long_run import Bartlett, Cosine, QuadraticSpectral, Uncorrelated

ESTIMATORS = [
    Uncorrelated(),
    Cosine(),
    Bartlett(5, False),
    Bartlett(5, True),
    QuadraticSpectral(),
]


def series(rho, n, k):
    values = lfilter(
        [1 - rho], [1, -rho], np.random.default_rng(0).normal(size=(n, k)), axis=0
    )
    return values - values.mean(axis=0)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_digests_join_and_agree_with_the_variances(estimator):
    values = series(0.5, 100, 1)
    digest = estimator.digest(values[:30]) + estimator.digest(values[30:])
    assert_allclose(estimator.covariance(digest)[0], estimator.variances(values))


def test_the_cosine_estimator_written_out():
    values, terms = series(-0.3, 125, 2), np.arange(1, 11)  # ν = 0.4 · 125^(2/3)
    components = (
        np.sqrt(2)
        * np.cos(np.pi * np.outer(terms, np.arange(125) + 0.5) / 125)
        @ values
    )
    assert_allclose(Cosine().covariance([values]), components.T @ components / 10)


@pytest.mark.parametrize(
    ("estimator", "rho"), [(Cosine(), 0), (Cosine(), 0.7), (Bartlett(40, True), 0)]
)
def test_the_calibrated_estimators_are_nearly_unbiased(estimator, rho):
    # The long-run variance of the series is 1.
    assert estimator.variances(series(rho, 200, 4000)).mean() / 200 == pytest.approx(
        1, abs=0.04
    )
